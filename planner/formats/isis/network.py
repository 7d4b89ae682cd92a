"""Builds a network from IS-IS databases (ISO 10589, RFC 1195, RFC 5305).

- A pseudonode with three routers or more is a LAN. As in IS-IS, only entering it has a cost.
- `planner/forwarding.py` has what the levels, the overload bit and the maximum metric do to routes.
"""

from collections import Counter, defaultdict
from collections.abc import Sequence
from typing import Any

from whichlink.model.errors import InputError
from whichlink.model.network_file import Address
from whichlink.planner.formats.draft import Draft
from whichlink.planner.formats.isis.database import databases_in
from whichlink.planner.formats.isis.levels import (
    UNUSED_METRIC,
    has_two_levels,
    levels_of,
    routing_keys,
)
from whichlink.planner.formats.isis.lsp import ROUTER, Database, Dumps, Lsp, Topology
from whichlink.planner.formats.isis.names import resolve_neighbours
from whichlink.planner.formats.isis.prefixes import add_prefixes
from whichlink.planner.formats.isis.segments import (
    Family,
    Found,
    Port,
    Segment,
    merged,
    segments_in,
)


def add_databases(draft: Draft, dumps: Dumps) -> None:
    databases = databases_in(dumps, draft)
    try:
        for database in databases.values():
            resolve_neighbours(database, dumps.hostnames, draft)
    except InputError:
        _refuse_if_cut(dumps)
        raise
    routers = [
        lsp for own in databases.values() for lsp in own.values() if lsp.vertex.pseudonode == ROUTER
    ]
    family, versions = _family(routers, draft)
    found = [segments_in(database, family) for database in databases.values()]
    _note_gaps(draft, dumps, list(zip(databases.values(), found, strict=True)))
    segments = merged({scope: each.segments for scope, each in zip(databases, found, strict=True)})

    draft.ecmp = True
    draft.note("IS-IS splits traffic over equal-cost paths, so 'ecmp' is set")
    processes = dict.fromkeys(scope.process for scope in databases if scope.process)
    for process in processes if len(processes) > 1 else ():
        draft.note("IS-IS processes merged into one network", process)
    origins = {lsp.vertex.system: lsp.origin for lsp in routers}
    for name, origin in origins.items():
        draft.node(origin, name)
    own = add_prefixes(draft, databases, segments, family, versions)
    for name, address in own.items():
        draft.node(origins[name], name, address=address)
    _drop_shared_addresses(draft, segments, own)
    overloaded = {lsp.vertex.system for lsp in routers if family.topology in lsp.overloaded}
    for name in sorted(overloaded):
        draft.node(origins[name], name, transit=False)
        draft.note("overloaded routers, which no route crosses", name)
    has_levels = has_two_levels(segments)
    for name, keys in routing_keys(databases, family.topology, own).items() if has_levels else ():
        draft.node(origins[name], name, **keys)
    for segment in segments:
        _add_segment(draft, segment, has_levels)


def _family(routers: Sequence[Lsp], draft: Draft) -> tuple[Family, set[int]]:
    """IPv4, unless more routers run IPv6. Also return the IP versions that take the same routes."""
    links: defaultdict[Topology, set[tuple[str, str, int]]] = defaultdict(set)
    for lsp in routers:
        for each in lsp.adjacencies:
            links[each.topology].add((lsp.vertex.system, str(each.neighbour), each.metric))
    standard, ipv6 = links[Topology.STANDARD], links[Topology.IPV6]
    running = Counter(version for lsp in routers for version in {p.version for p in lsp.prefixes})
    has_more = len({link[0] for link in ipv6}) > len({link[0] for link in standard})
    is_ipv6 = has_more and running[6] >= running[4]
    topology = Topology.IPV6 if is_ipv6 else Topology.STANDARD
    kept = {link[:2] for link in links[topology]}
    for other, own in links.items():
        for router, neighbour in sorted({link[:2] for link in own} - kept):
            draft.note(
                f"links dropped because they are only in the {other.value} topology",
                f"{router}->{neighbour}",
            )
    version = 6 if is_ipv6 or (not ipv6 and running[6] > running[4]) else 4
    return Family(topology, version), {4, 6} if ipv6 in (set(), standard) else {version}


def _note_gaps(draft: Draft, dumps: Dumps, found: Sequence[tuple[Database, Found]]) -> None:
    """Links that are missing from a dump would be taken for links that are down."""
    if any(each.one_sided for _, each in found):
        _refuse_if_cut(dumps)
    for origin, sign in dumps.cuts:
        draft.note("the dump may be cut short", f"{origin.source.name} ({sign})")
    last = {lsp.vertex for lsp in dumps.last_lsps}
    for database, each in found:
        for near, far in each.one_sided:
            if far not in database:
                draft.note("LSPs that are missing, as when the dump is cut short", str(far))
                draft.missing.append(str(far))
            elif far in last:
                draft.note("the dump may be cut short, since its last LSP lacks links", str(far))
            draft.note("links dropped because only one end advertises them", f"{near}->{far}")


def _refuse_if_cut(dumps: Dumps) -> None:
    for origin, sign in dumps.cuts:
        raise origin.error(f"the dump is cut short: {sign}; turn off paging, and copy all of it")


def _drop_shared_addresses(
    draft: Draft, segments: Sequence[Segment], own: dict[str, Address]
) -> None:
    ports = [(router, port) for segment in segments for router, port in segment.ports.items()]
    users = {(router, port.address) for router, port in ports if port.address} | set(own.items())
    counts = Counter(address for _, address in users)
    for _, port in ports:
        if port.address and counts[port.address] > 1:
            draft.note("addresses dropped because several routers have them", str(port.address))
            port.address = None


def _add_segment(draft: Draft, segment: Segment, has_levels: bool) -> None:
    for router, port in segment.ports.items():
        if _is_unused(port):
            draft.note("routers with a link at the maximum metric, which no route takes", router)
    ports = list(segment.ports.values())
    # Where addresses are not known, the subnet tells a link from those beside it.
    is_numbered = len(segment.addresses) == len(ports)
    fields: dict[str, Any] = (
        {"labels": {"subnet": str(segment.subnet)}} if segment.subnet and not is_numbered else {}
    )
    if not is_numbered:
        draft.note("links without both interfaces' addresses", "--".join(segment.ports))
    if len(ports) == 2:
        addresses = [port.address for port in ports] if is_numbered else None
        routing = _routing_keys(ports, has_levels)
        first, second = segment.ports
        draft.link(ports[0].origin, first, second, addresses=addresses, **routing, **fields)
        return
    lan = f"lan-{segment.subnet[0] if segment.subnet else segment.pseudonode}"
    draft.note("pseudonodes with three routers or more, taken as LANs", lan)
    for router, port in segment.ports.items():
        draft.node(port.origin, lan, lan=True)
        addresses = [port.address] if port.address else None
        way_out = Port(port.origin, 0, None, dict.fromkeys(port.metrics, 0))
        routing = _routing_keys([port, way_out], has_levels)
        draft.link(port.origin, router, lan, addresses=addresses, **routing, **fields)


def _routing_keys(ports: Sequence[Port], has_levels: bool) -> dict[str, Any]:
    """Return a link's weights and levels, given the ports at its two ends."""
    levels = levels_of(ports)
    weights = [tuple(port.metrics[level] for port in ports) for level in levels]
    keys: dict[str, Any] = {"weight": weights[0] if weights else tuple(p.metric for p in ports)}
    if any(map(_is_unused, ports)):
        keys["unused"] = tuple(map(_is_unused, ports))
    if has_levels and len(levels) == 1:
        keys["level"] = int(levels[0])
    elif has_levels and levels and weights[0] != weights[1]:
        keys["level_2_weight"] = weights[1]
    return keys


def _is_unused(port: Port) -> bool:
    return min(port.metrics.values()) == UNUSED_METRIC
