"""A router's own address and the prefixes behind it. The subnets of links are neither."""

from bisect import bisect_left
from collections import defaultdict
from collections.abc import Mapping, Sequence

from whichlink.model.network_file import Address, Prefix
from whichlink.planner.formats.draft import Draft
from whichlink.planner.formats.isis.lsp import ROUTER, Database, Lsp, Scope, is_host
from whichlink.planner.formats.isis.segments import Family, Segment


def add_prefixes(
    draft: Draft,
    databases: Mapping[Scope, Database],
    segments: Sequence[Segment],
    family: Family,
    versions: set[int],
) -> dict[str, Address]:
    """Add the prefixes of these IP versions, and return each router's own address."""
    lsps = [lsp for database in databases.values() for lsp in database.values()]
    on_links = {a for lsp in lsps for each in lsp.adjacencies for a in each.local + each.remote}
    interfaces = sorted((address.version, int(address)) for address in on_links)
    subnets = {segment.subnet for segment in segments}
    neighbourhoods = {frozenset(segment.ports) for segment in segments}
    hosts: defaultdict[str, list[Address]] = defaultdict(list)
    edges: dict[str, Lsp] = {}
    for prefix, routers in _advertisers(databases, draft).items():
        (router, lsp), *rivals = routers.items()
        first, last = ((prefix.version, int(prefix[end])) for end in (0, -1))
        nearest = bisect_left(interfaces, first)
        is_on_link = any(address <= last for address in interfaces[nearest : nearest + 1])
        if prefix in subnets or (is_on_link and not is_host(prefix)):
            continue
        if prefix.version != family.version and frozenset(routers) in neighbourhoods:
            continue
        if prefix.version not in versions:
            draft.note(
                f"IPv{prefix.version} prefixes dropped because they take routes of their own",
                str(prefix),
            )
        elif rivals:
            draft.note("prefixes dropped because several routers have them", str(prefix))
        elif not is_host(prefix):
            draft.node(lsp.origin, router, prefixes=[prefix])
            edges[router] = lsp
        else:
            hosts[router].append(prefix[0])
    for router, lsp in edges.items() if len(edges) > 1 else ():
        draft.node(lsp.origin, router, edge=True)
        draft.note("routers with stub networks, marked as edges", router)
    return _own_addresses(draft, lsps, hosts, family)


def _advertisers(databases: Mapping[Scope, Database], draft: Draft) -> dict[Prefix, dict[str, Lsp]]:
    """A router between the levels repeats its area's prefixes in level 2, but does not own them."""
    claims: defaultdict[Prefix, list[tuple[tuple[bool, bool, str], Lsp]]] = defaultdict(list)
    for scope, database in databases.items():
        for lsp in database.values():
            own = {*lsp.router_ids, *lsp.addresses}
            for prefix, reach in lsp.prefixes.items():
                is_own = is_host(prefix) and prefix[0] in own
                is_unrouted = prefix.is_link_local or not prefix.prefixlen
                is_foreign = (reach.is_foreign and not is_own) or is_unrouted
                claims[prefix].append(((is_foreign, not is_own, scope.level), lsp))
    advertisers = {}
    for prefix, ranked in sorted(claims.items(), key=lambda claim: claim[0].version):
        best = min(rank for rank, _ in ranked)
        if best[0]:
            draft.note("external, leaked, link-local and default routes dropped", str(prefix))
        else:
            advertisers[prefix] = {lsp.vertex.system: lsp for rank, lsp in ranked if rank == best}
    return advertisers


def _own_addresses(
    draft: Draft, lsps: Sequence[Lsp], hosts: Mapping[str, list[Address]], family: Family
) -> dict[str, Address]:
    """A host route, and best the router id. Failing that, any address that it says it has."""
    said: defaultdict[str, list[Address]] = defaultdict(list)
    users: defaultdict[Address, set[str]] = defaultdict(set)
    for lsp in (lsp for lsp in lsps if lsp.vertex.pseudonode == ROUTER):
        said[lsp.vertex.system] += lsp.router_ids + lsp.addresses
        for address in (*lsp.router_ids, *lsp.addresses, *hosts.get(lsp.vertex.system, ())):
            users[address].add(lsp.vertex.system)
    routed: defaultdict[str, list[Prefix]] = defaultdict(list)
    for lsp in lsps:
        routed[lsp.vertex.system] += lsp.prefixes
    origins = {lsp.vertex.system: lsp.origin for lsp in lsps}
    own = {}
    for router, addresses in said.items():
        routes = hosts.get(router, [])
        address = family.first([*(a for a in addresses if a in routes), *routes])
        if not address and (
            address := family.first(
                a for a in addresses if len(users[a]) == 1 and any(a in p for p in routed[router])
            )
        ):
            draft.note("routers without a host route, given an interface's address", router)
        if address:
            own[router] = address
        else:
            draft.note("routers that advertise no address of their own", router)
        second = next((a for a in (*addresses, *routes) if a in routes and a.version == 6), None)
        if second and address and address.version == 4:
            draft.node(origins[router], router, ipv6_address=second)
            routes = [route for route in routes if route != second]
        for version in {route.version for route in routes if route != address}:
            draft.note(f"IPv{version} host routes dropped, since a node has one 'address'", router)
    return own
