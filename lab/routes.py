"""The static routes of a layout's routers, as lines for `ip`."""

from collections.abc import Iterator
from functools import partial

from whichlink.lab.addresses import tunnel_address
from whichlink.lab.layout import Layout
from whichlink.model.network_file import Node
from whichlink.model.route import Hop
from whichlink.planner.routing import Routing

_FIRST_TABLE = 1000


def shortest_routes(layout: Layout, routing: Routing) -> Iterator[tuple[str, str]]:
    """Each router, with one of its routes."""
    network, wiring = layout.network, layout.wiring
    routers = [name for name in network.nodes if name not in wiring.lans]
    for node in routers:
        owners = {own: target for target in routers for own in _reached_as(network.nodes[target])}
        for link in (link for link in network.links if link.addresses and node not in link.ends):
            subnet = f"{min(link.addresses or ())}/{31 if layout.ip_version == 4 else 127}"
            ends = (end for end in link.ends if end not in wiring.lans)
            owners[subnet] = min(ends, key=partial(routing.distance, node))
        ways = {target: _ways(layout, routing, node, target, True) for target in routers}
        routes = {destination: ways[target] for destination, target in owners.items()}
        for number, tunnel in enumerate(wiring.tunnels):
            for end, target in enumerate(tunnel):
                outer = tunnel_address(number, end, is_inner=False)
                routes[outer] = _ways(layout, routing, node, target, False)
        for destination, own in routes.items():
            if own:
                yield node, f"route replace {destination} {_through(layout, node, own)}"


def listed_routes(layout: Layout, routing: Routing) -> Iterator[tuple[str, str]]:
    """Where a listed path leaves the shortest one, a rule on the source steers it."""
    network = layout.network
    tables: dict[Hop, int] = {}
    for (source, target), listed in network.explicit_routes.items():
        own = [address for address, owner in network.address_owners.items() if owner == source]
        selectors = [f"from {sender}" for sender in (*own, *network.nodes[source].prefixes)]
        for hop in listed:
            if (routing.shortest(hop.tail, target) or ())[:1] == (hop,):
                continue
            if hop not in tables:
                tables[hop] = _FIRST_TABLE + len(tables)
                way = _through(layout, hop.tail, [_way(layout, hop, hop)])
                yield hop.tail, f"route replace default {way} table {tables[hop]}"
            for selector in [*selectors, "iif lo"] if hop.tail == source else selectors:
                for destination in _reached_as(network.nodes[target]):
                    yield hop.tail, f"rule add {selector} to {destination} table {tables[hop]}"


def _ways(layout: Layout, routing: Routing, node: str, target: str, may_tunnel: bool) -> list[str]:
    wiring = layout.wiring
    is_tunnelled = may_tunnel and wiring.tunnels
    if is_tunnelled and (found := wiring.tunnel_at_start(routing.shortest(node, target) or ())):
        far_end = 1 - wiring.tunnels[found[0]].index(node)
        inner = tunnel_address(found[0], far_end, is_inner=True)
        return [f"via {inner} dev tunnel{found[0]} onlink"]
    return [
        _way(layout, hop, last)
        for hop in routing.next_hops(node, target)
        for last in (routing.next_hops(hop.head, target) if hop.head in wiring.lans else [hop])
    ]


def _way(layout: Layout, first: Hop, last: Hop) -> str:
    """The two hops differ where a switch lies between the router and the next one."""
    address = layout.hop_strands[last.name].receiver.address
    interface = layout.hop_strands[first.name].sender.interface
    return f"via {address} dev {interface}" + " onlink" * (first != last)


def _through(layout: Layout, node: str, ways: list[str]) -> str:
    source = layout.network.nodes[node].address
    return f"src {source} " + (" ".join(f"nexthop {way}" for way in ways) if ways[1:] else ways[0])


def _reached_as(node: Node) -> list[str]:
    return [str(node.address), *map(str, node.prefixes)]
