"""Finds the links and LANs of the databases. Each counts only if both of its sides list it."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from itertools import product
from typing import NamedTuple

from whichlink.model.network_file import Address, Prefix
from whichlink.planner.formats.isis.lsp import (
    ROUTER,
    Adjacency,
    Database,
    Lsp,
    Scope,
    Topology,
    Vertex,
    is_host,
)
from whichlink.planner.formats.source import Origin

_MAX_PORTS = 256  # on one LAN, or between two routers


class Family(NamedTuple):
    """The topology and the IP version that the network is read for."""

    topology: Topology
    version: int

    def first(self, addresses: Iterable[Address]) -> Address | None:
        return next((a for a in addresses if a.version == self.version and not _is_local(a)), None)


@dataclass
class Port:
    origin: Origin
    metric: int
    address: Address | None
    metrics: dict[str, int] = field(default_factory=dict)  # by level, once those are merged


@dataclass
class Segment:
    """A link or a LAN."""

    ports: dict[str, Port]  # by router
    pseudonode: Vertex | None = None
    subnet: Prefix | None = None

    @property
    def addresses(self) -> set[Address]:
        return {port.address for port in self.ports.values() if port.address}


@dataclass
class Found:
    segments: list[Segment] = field(default_factory=list)
    one_sided: list[tuple[Vertex, Vertex]] = field(default_factory=list)


def segments_in(database: Database, family: Family) -> Found:
    found = Found()
    listed = {vertex: _adjacencies(lsp, family) for vertex, lsp in database.items()}
    lans: defaultdict[Vertex, dict[str, Port]] = defaultdict(dict)
    for vertex, own in listed.items():
        for neighbour, near in own.items():
            far = listed.get(neighbour, {}).get(vertex, []) if neighbour != vertex else []
            is_direct = vertex.pseudonode == neighbour.pseudonode == ROUTER
            if far and is_direct:
                ends = database[vertex], database[neighbour]
                found.segments += _point_to_point(ends, near, far, family)
            elif far and vertex.pseudonode == ROUTER:
                best = min(near, key=lambda adjacency: adjacency.metric)
                port = Port(best.origin, best.metric, family.first(best.local))
                lans[neighbour][vertex.system] = port
            if near and (is_direct or not far):
                found.one_sided.append((vertex, neighbour))
    for pseudonode, ports in lans.items():
        _check_size([port.origin for port in ports.values()])
        if len(ports) > 1:
            found.segments.append(Segment(ports, pseudonode))
    _find_subnets(found.segments, database, family)
    return found


def _adjacencies(lsp: Lsp, family: Family) -> dict[Vertex, list[Adjacency]]:
    """A pseudonode serves every topology. A router may list a link with both styles of metric."""
    topology = family.topology if lsp.vertex.pseudonode == ROUTER else Topology.STANDARD
    own: defaultdict[Vertex, list[Adjacency]] = defaultdict(list)
    for adjacency in lsp.adjacencies:
        if adjacency.topology is topology:
            own[adjacency.neighbour].append(adjacency)
    return {
        neighbour: [each for each in styles if not each.is_narrow] or styles
        for neighbour, styles in own.items()
    }


def _point_to_point(
    ends: tuple[Lsp, Lsp], near: list[Adjacency], far: list[Adjacency], family: Family
) -> Iterator[Segment]:
    """Pair the two sides of parallel links, and take each pair out of `near` and `far`."""
    _check_size([adjacency.origin for adjacency in max(near, far, key=len)])
    shared = ends[0].prefixes.keys() & ends[1].prefixes.keys() if near[1:] or far[1:] else ()
    metrics = {(ends[0].prefixes[p].metric, ends[1].prefixes[p].metric) for p in shared}

    def unlikeness(pair: tuple[Adjacency, Adjacency]) -> tuple[int, bool, bool]:
        one, other = (family.first(each.local + each.remote) for each in pair)
        own = pair[0].metric, pair[1].metric
        apart = int(one) ^ int(other) if one and other else 1 << 128
        is_told = {*pair[0].local} & {*pair[1].remote} or {*pair[0].remote} & {*pair[1].local}
        return 0 if is_told else apart, own not in metrics, own[0] != own[1]

    places = {id(adjacency): index for index, adjacency in enumerate(near)}
    pairs, used = [], set[int]()
    for one, other in sorted(product(near, far), key=unlikeness):
        if id(one) not in used and id(other) not in used:
            used |= {id(one), id(other)}
            pairs.append((one, other))
    for side in (near, far):
        # Some routers list one link twice, with other details each time.
        paired = [each.local for each in side if id(each) in used and each.local]
        side[:] = [each for each in side if id(each) not in used and each.local not in paired]
    for one, other in sorted(pairs, key=lambda pair: places[id(pair[0])]):
        yield Segment(
            {
                end.vertex.system: Port(
                    own.origin, own.metric, family.first(own.local + peer.remote)
                )
                for end, own, peer in ((ends[0], one, other), (ends[1], other, one))
            }
        )


def _find_subnets(segments: list[Segment], database: Database, family: Family) -> None:
    """Without traffic engineering, only a subnet ties a router's addresses to its links."""
    advertisers = Counter(prefix for lsp in database.values() for prefix in lsp.prefixes)
    used: set[Prefix] = set()
    for segment in sorted(segments, key=lambda each: (not each.addresses, -len(each.ports))):
        lsps = [database[Vertex(router)] for router in segment.ports]
        ranked = []
        for prefix in min((lsp.prefixes for lsp in lsps), key=len):
            if prefix.version != family.version or is_host(prefix) or prefix in used:
                continue
            reaches = [lsp.prefixes.get(prefix) for lsp in lsps]
            if all(reach and not reach.is_foreign for reach in reaches) and prefix.prefixlen:
                metrics = [reach.metric for reach in reaches if reach]
                if all(address in prefix for address in segment.addresses):
                    is_unlike = metrics != [port.metric for port in segment.ports.values()]
                    ranked.append((is_unlike, advertisers[prefix], -prefix.prefixlen, prefix))
        if ranked and (not (best := min(ranked))[0] or len(ranked) == 1):
            used.add(subnet := best[-1])
            segment.subnet = subnet
            for lsp, port in zip(lsps, segment.ports.values(), strict=True):
                port.address = port.address or next((a for a in lsp.addresses if a in subnet), None)


def merged(databases: Mapping[Scope, list[Segment]]) -> list[Segment]:
    """Make one segment of each that several levels or processes list."""
    segments: list[Segment] = []
    at_router: defaultdict[str, list[int]] = defaultdict(list)
    for scope, own in databases.items():
        pairs = sorted(
            (-likeness, new, old)
            for new, segment in enumerate(own)
            for old in {old for router in segment.ports for old in at_router[router]}
            if (likeness := _likeness(segments[old], segment))
        )
        matches: dict[int, int] = {}
        taken = set()
        for _, new, old in pairs:
            if new not in matches and old not in taken:
                matches[new] = old
                taken.add(old)
        for new, segment in enumerate(own):
            if new not in matches:
                segments.append(Segment({}, segment.pseudonode))
            whole = segments[index := matches.get(new, len(segments) - 1)]
            whole.subnet = whole.subnet or segment.subnet
            for router, port in segment.ports.items():
                at_router[router].append(index)
                kept = whole.ports.setdefault(router, port)
                kept.address = kept.address or port.address
                kept.metrics.setdefault(scope.level, port.metric)
    return segments


def _likeness(one: Segment, other: Segment) -> int:
    """Zero if they cannot be the same. Each level elects its own router to speak for a LAN."""
    if bool(one.pseudonode) != bool(other.pseudonode) or not one.ports.keys() & other.ports:
        return 0
    if one.pseudonode and one.pseudonode == other.pseudonode and one.subnet == other.subnet:
        return 5
    if one.subnet and other.subnet:
        return 4 * (one.subnet == other.subnet)
    shared = [(one.ports[router], other.ports[router]) for router in one.ports.keys() & other.ports]
    if len(shared) < 2 or any(
        a.address and b.address and a.address != b.address for a, b in shared
    ):
        return 0
    return 1 + all(a.metric == b.metric for a, b in shared) + (len(one.ports) == len(other.ports))


def _is_local(address: Address) -> bool:
    return address.is_link_local or address.is_unspecified or address.is_loopback


def _check_size(origins: list[Origin]) -> None:
    if len(origins) > _MAX_PORTS:
        raise origins[0].error(f"more than the limit of {_MAX_PORTS} interfaces meet here")
