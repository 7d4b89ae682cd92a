"""Builds a network from OSPFv2 link-state advertisements (RFC 2328, 12.4), whoever printed them.

- A link counts only if both ends advertise it, as in OSPF's own calculation.
- A transit network with three routers or more is a LAN. As in OSPF, only entering it has a cost.
"""

import re
from bisect import bisect_left
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from ipaddress import IPv4Address, IPv4Network
from itertools import chain, product
from typing import NamedTuple

from whichlink.planner.formats.draft import Draft
from whichlink.planner.formats.source import Origin

_MAX_AGE_S = 3600
_MAX_PORTS = 256  # on one transit network, or between two routers
_INTERFACE_INDEXES = IPv4Network("0.0.0.0/8")  # what an unnumbered link gives for an address

# Reading on would give one router's links to another.
UNKNOWN_HEADER = "the first lines of this advertisement are missing, or have an unknown layout"
UNKNOWN_LINK = "a line of this link is missing, or has an unknown layout"

Area = tuple[str, str]
"""The process, where a dump names it, and the area."""


class Entry(NamedTuple):
    """One link in a router's advertisement."""

    origin: Origin
    kind: str  # in the printer's words, which hold "stub", "transit", "virtual" or "point"
    link_id: str
    data: str
    cost: str


@dataclass
class Advertisement:
    """A router's entries; or the routers attached to the network with this designated address."""

    origin: Origin
    area: Area
    id: str = ""
    age_s: int = 0
    entries: list[Entry] = field(default_factory=list)
    attached: list[str] = field(default_factory=list)
    promised: int = 0  # how many entries it says that it has

    def add(self, entry: Entry) -> None:
        if not (self.id and entry.link_id and entry.data):
            raise entry.origin.error(UNKNOWN_LINK if self.id else UNKNOWN_HEADER)
        self.entries.append(entry)

    def take_id(self, origin: Origin, own: str) -> None:
        if self.id:
            raise origin.error(UNKNOWN_HEADER)
        self.id = own

    def take_count(self, origin: Origin, count: int) -> None:
        if self.promised or self.entries or not self.id:
            raise origin.error(UNKNOWN_HEADER)
        self.promised = count


class _Port(NamedTuple):
    origin: Origin
    router: str
    address: IPv4Address
    cost: str | None


_NO_ADDRESS = _INTERFACE_INDEXES[0]


def add_database(draft: Draft, advertisements: Sequence[Advertisement]) -> None:
    live = {}  # the same database pasted twice counts once
    for lsa in advertisements:
        if lsa.age_s < _MAX_AGE_S:
            live[lsa.area, lsa.id, bool(lsa.attached)] = lsa
        else:
            draft.note("advertisements dropped because they are being withdrawn", lsa.id)
    lsas = list(live.values())
    if not lsas:
        return
    for lsa in (lsa for lsa in lsas if len(lsa.entries) < lsa.promised):
        draft.note("routers that list fewer links than they count; is the dump cut short?", lsa.id)
    draft.ecmp = True
    draft.note("OSPF splits traffic over equal-cost paths, so 'ecmp' is set")
    areas = dict.fromkeys(lsa.area for lsa in lsas)
    for process, area in areas if len(areas) > 1 else ():
        draft.note(
            "areas merged into one shortest-path domain, though OSPF prefers paths within an area",
            f"{area} of process {process}" if process else area,
        )
    listed = {lsa.id for lsa in advertisements}
    for _, entry in (one for one in _entries(lsas, "point") if one[1].link_id not in listed):
        draft.note("neighbours without an advertisement; is the dump cut short?", entry.link_id)
    for lsa, entry in _entries(lsas, "virtual"):
        draft.note("virtual links dropped", f"{lsa.id}->{entry.link_id}")
    for lsa in lsas:
        for router in lsa.attached or [lsa.id]:
            draft.node(lsa.origin, router)

    ports = [
        _port(lsa, entry) for kind in ("point", "transit") for lsa, entry in _entries(lsas, kind)
    ]
    users = Counter(address for _, address in {(port.router, port.address) for port in ports})
    networks = _transit(draft, lsas)
    pairs = [list(own.values()) for own in networks.values() if len(own) == 2]
    for link in chain(_point_to_point(draft, lsas), pairs):
        addresses = [port.address for port in link if port.address not in _INTERFACE_INDEXES]
        for shared in (address for address in addresses if users[address] > 1):
            draft.note("addresses dropped because several routers have them", str(shared))
        costs = [port.cost for port in link if port.cost is not None]
        draft.link(
            link[0].origin,
            link[0].router,
            link[1].router,
            weight=(costs[0], costs[-1]) if costs else None,
            addresses=addresses if [users[address] for address in addresses] == [1, 1] else None,
        )
    for (_, designated), own in networks.items():
        for port in own.values() if len(own) > 2 else ():
            _add_port(draft, port, designated, users[port.address] == 1)
    _add_stubs(draft, lsas, ports)


def check_last(advertisements: Sequence[Advertisement]) -> None:
    """Text that stops within an advertisement lacks the routers after it too."""
    if len((last := advertisements[-1]).entries) < last.promised:
        raise last.origin.error(
            f"the dump is cut short: {last.id} has {last.promised} links, "
            f"and {len(last.entries)} follow"
        )


def count_in(text: str) -> int:
    found = re.search(r"\d{1,9}", text)
    return int(found[0]) if found else 0


def _add_port(draft: Draft, port: _Port, designated: str, is_unique: bool) -> None:
    draft.node(port.origin, lan := f"lan-{designated}", lan=True)
    addresses = [port.address] if is_unique and port.address not in _INTERFACE_INDEXES else None
    draft.link(port.origin, port.router, lan, weight=(port.cost or 1, 0), addresses=addresses)


def _entries(lsas: Sequence[Advertisement], kind: str) -> Iterator[tuple[Advertisement, Entry]]:
    return ((lsa, entry) for lsa in lsas for entry in lsa.entries if kind in entry.kind.lower())


def _port(lsa: Advertisement, entry: Entry) -> _Port:
    try:
        return _Port(entry.origin, lsa.id, IPv4Address(entry.data), entry.cost)
    except ValueError:
        raise entry.origin.error(f"{entry.data!r} is no interface address") from None


def _point_to_point(draft: Draft, lsas: Sequence[Advertisement]) -> Iterator[tuple[_Port, _Port]]:
    unmatched: defaultdict[tuple[Area, str, str], list[_Port]] = defaultdict(list)
    for lsa, entry in _entries(lsas, "point"):
        unmatched[lsa.area, lsa.id, entry.link_id].append(_port(lsa, entry))
    for (area, router, neighbour), near in unmatched.items():
        far = unmatched.get((area, neighbour, router), []) if neighbour != router else []
        _check_size(near)
        # Of parallel links, the two ends of one have the addresses that are most alike.
        for one, other in sorted(
            product(near, far), key=lambda p: int(p[0].address) ^ int(p[1].address)
        ):
            if one in near and other in far:
                near.remove(one)
                far.remove(other)
                yield one, other
        if near:
            draft.note(
                "links dropped because only one end advertises them", f"{router}->{neighbour}"
            )


def _transit(
    draft: Draft, lsas: Sequence[Advertisement]
) -> dict[tuple[Area, str], dict[str, _Port]]:
    """Return each transit network's ports, by its area and its designated router's address."""
    networks: defaultdict[tuple[Area, str], dict[str, _Port]] = defaultdict(dict)
    for lsa, entry in _entries(lsas, "transit"):
        networks[lsa.area, entry.link_id][lsa.id] = _port(lsa, entry)
    known = {(lsa.area, lsa.id) for lsa in lsas if not lsa.attached}
    for lsa in lsas:
        for router in lsa.attached:
            if (lsa.area, router) not in known:
                networks[lsa.area, lsa.id][router] = _Port(lsa.origin, router, _NO_ADDRESS, None)
    for (_, designated), ports in networks.items():
        _check_size(list(ports.values()))
        if len(ports) == 1:
            draft.note("transit networks dropped because only one router lists them", designated)
        elif len(ports) > 2:
            draft.note("transit networks with three routers or more, taken as LANs", designated)
    return networks


def _check_size(ports: Sequence[_Port]) -> None:
    if len(ports) > _MAX_PORTS:
        raise ports[0].origin.error(f"more than the limit of {_MAX_PORTS} interfaces meet here")


def _add_stubs(draft: Draft, lsas: Sequence[Advertisement], ports: Sequence[_Port]) -> None:
    """A router's own address and the prefixes behind it. The subnets of links are neither."""
    advertisers: defaultdict[IPv4Network, dict[str, Origin]] = defaultdict(dict)
    for lsa, entry in _entries(lsas, "stub"):
        try:
            prefix = IPv4Network(f"{entry.link_id}/{entry.data}", strict=False)
        except ValueError as error:
            raise entry.origin.error(f"no stub network: {error}") from None
        advertisers[prefix][lsa.id] = entry.origin

    interfaces = sorted({port.address for port in ports if port.address not in _INTERFACE_INDEXES})
    own: dict[str, tuple[Origin, IPv4Address]] = {}
    edges: dict[str, Origin] = {}
    for prefix, routers in advertisers.items():
        (router, origin), *rivals = routers.items()
        nearest = bisect_left(interfaces, prefix[0])
        if any(address in prefix for address in interfaces[nearest : nearest + 1]):
            if str(prefix) == f"{router}/32" and not rivals:
                own[router] = origin, prefix[0]
        elif rivals:
            draft.note("stub networks dropped because several routers have them", str(prefix))
        elif prefix.prefixlen < 32:
            draft.node(origin, router, prefixes=[prefix])
            edges[router] = origin
        else:
            if router in own:
                draft.note(
                    "routers with several /32 routes, of which one is kept as 'address'", router
                )
            if router not in own or str(prefix[0]) == router:
                own[router] = origin, prefix[0]
    for router, (origin, address) in own.items():
        draft.node(origin, router, address=address)
    if len(edges) == 1:
        draft.note("only one router has stub networks, so none is marked as an edge", *edges)
    for router, origin in edges.items() if len(edges) > 1 else ():
        draft.node(origin, router, edge=True)
        draft.note("routers with stub networks, marked as edges", router)
