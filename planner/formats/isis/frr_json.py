"""FRR's ``show isis database detail json``, and ``show isis mpls-te database json``."""

import re
from collections.abc import Iterator
from ipaddress import ip_interface

from whichlink.model.network_file import Address
from whichlink.model.schema import Place
from whichlink.planner.formats.isis.lsp import (
    Adjacency,
    Dumps,
    Listing,
    Lsp,
    Reach,
    Scope,
    Topology,
    Vertex,
    address_at,
    prefix_at,
)
from whichlink.planner.formats.source import Source

_ONLY_THE_LAST = (
    "this version of FRR, like 8.4, puts only the last LSP or neighbour into its JSON; use the "
    "text of vtysh -c 'show isis hostname' -c 'show isis database detail'"
)


class _Object:
    """FRR has spelt keys both as ``ext-reach`` and as ``extReach``. Here that is ``extreach``."""

    def __init__(self, source: Source, place: Place = ()) -> None:
        self._source, self._place, self.origin = source, place, source.at(place)
        self._values = source.get(dict, *place)
        self._keys = {key.replace("-", "").lower(): key for key in self._values}

    def __contains__(self, key: str) -> bool:
        return key in self._keys

    def child(self, key: str) -> "_Object":
        return _Object(self._source, self._at(key))

    def children(self, key: str) -> Iterator["_Object"]:
        if isinstance(self._values.get(self._keys.get(key)), dict):
            raise self.origin.error(_ONLY_THE_LAST)
        for index in range(len(self._source.get(list, *self._at(key), optional=True))):
            yield _Object(self._source, (*self._at(key), index))

    def text(self, key: str, optional: bool = False) -> str:
        return self._source.get(str, *self._at(key), optional=optional)

    def number(self, key: str) -> int:
        if not re.fullmatch(r"0x[\da-f]{1,8}|0|[1-9]\d{0,18}", text := self.text(key)):
            raise self._source.at(self._at(key)).error(f"{text!r} is no whole number")
        return int(text, 0)

    def flag(self, key: str) -> bool:
        return self._values.get(self._keys.get(key)) in (True, "true", "yes")

    def addresses(self, *keys: str) -> list[Address]:
        return [address_at(self.origin, self.text(key)) for key in keys if key in self]

    def _at(self, key: str) -> Place:
        return (*self._place, self._keys.get(key, key))


def read_json(source: Source, dumps: Dumps) -> None:
    root = _Object(source)
    if "ted" in root:
        dumps.listings.append(Listing(Scope(), _ted_lsps(root.child("ted"))))
    for area in root.children("areas"):
        for level in area.children("levels"):
            if "lsp" in level:
                raise level.origin.error(_ONLY_THE_LAST)
            scope = Scope(level.text("id", optional=True), area.child("area").text("name", True))
            lsps = [_lsp(each) for each in level.children("lsps")]
            dumps.listings.append(Listing(scope, lsps))
            if "count" in level and level.number("count") > len(lsps):
                dumps.cuts.append(
                    (level.origin, f"it holds {len(lsps)} of {level.text('count')} LSPs")
                )


def _lsp(item: _Object) -> Lsp:
    lsp_id = item.child("lsp").text("id")
    if not (found := re.fullmatch(r"(.+)\.([\da-f]{2})-([\da-f]{2})", lsp_id)):
        raise item.origin.error(f"{lsp_id!r} is no LSP id")
    life = item.text("holdtime").strip()
    lsp = Lsp(
        item.origin,
        Vertex(found[1], found[2]),
        int(found[3], 16),
        item.number("seqnumber"),
        is_purged=life == "0" or life.startswith("("),
        hostname=item.text("hostname", optional=True),
        router_ids=item.addresses("terouterid", "ipv6terouterid"),
        addresses=item.addresses("ipv4", "ipv6"),
    )
    bits = item.text("attpol")
    lsp.take_bits(Topology.STANDARD, bits.startswith("1"), bits.endswith("1"))
    for key, id_key in (("extreach", "id"), ("oldreachstyle", "isreach")):
        for reach in item.children(key):
            system, _, pseudonode = reach.text(id_key).rpartition(".")
            adjacency = Adjacency(
                reach.origin,
                Vertex(system, pseudonode),
                reach.number("metric"),
                Topology.named_in(reach.text("mtname", optional=True)),
                is_narrow=key == "oldreachstyle",
                local=reach.addresses("localifaceip", "localifaceipv6"),
                remote=reach.addresses("remoteifaceip", "remoteifaceipv6"),
            )
            lsp.adjacencies.append(adjacency)
    for key, prefix_key, metric_key in (
        ("extipreach", "ipreach", "ipreachmetric"),
        ("oldipreachstyle", "prefix", "metric"),
        ("ipv6reach", "prefix", "metric"),
    ):
        for reach in item.children(key):
            lsp.prefixes.setdefault(
                prefix_at(reach.origin, reach.text(prefix_key)),
                Reach(reach.number(metric_key), reach.flag("down") or reach.flag("external")),
            )
    lsp.is_summary = not (lsp.adjacencies or lsp.prefixes or "areaaddr" in item)
    return lsp


def _ted_lsps(ted: _Object) -> list[Lsp]:
    """The traffic-engineering database has an edge for each direction and IP version of a link."""
    routers = {}
    for vertex in ted.children("vertices"):
        ids = vertex.addresses("routerid", "routeridv6")
        name = vertex.text("name", optional=True) or str(ids[0] if ids else vertex.text("vertexid"))
        routers[vertex.text("vertexid")] = Lsp(vertex.origin, Vertex(name), router_ids=ids)
    for edge in ted.children("edges"):
        near, far = (edge.text(f"{end}vertexid", optional=True) for end in ("local", "remote"))
        if near not in routers:
            raise edge.origin.error("this edge starts at no vertex")
        attributes = edge.child("edgeattributes")
        adjacency = Adjacency(
            edge.origin,
            routers[far].vertex if far in routers else Vertex("an unknown router"),
            edge.number("metric"),
            Topology.STANDARD if "localaddress" in attributes else Topology.IPV6,
            local=attributes.addresses("localaddress", "localaddressv6"),
            remote=attributes.addresses("remoteaddress", "remoteaddressv6"),
        )
        routers[near].adjacencies.append(adjacency)
    for subnet in ted.children("subnets"):
        if router := routers.get(subnet.text("vertexid")):
            prefix = prefix_at(subnet.origin, text := subnet.text("subnetid"))
            router.prefixes[prefix] = Reach(subnet.number("metric"))
            router.addresses.append(ip_interface(text).ip)
    return list(routers.values())
