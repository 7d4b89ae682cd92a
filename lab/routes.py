"""The static routes of a layout's routers, as lines for `ip`."""

from collections.abc import Iterator
from functools import partial

from whichlink.lab.addresses import tunnel_address
from whichlink.lab.guest_ports import VRF
from whichlink.lab.layout import Layout
from whichlink.model.network_file import Node
from whichlink.model.route import Hop
from whichlink.planner.routing import Routing

SPRAY_TABLES = range(900, 912)  # they can be split evenly over 2, 3, 4 or 6 next hops

_FIRST_TABLE = 1000
_FIRST_LABEL = 100  # each router on the core's rim has one, which is the same everywhere
_VPN_LABEL = 99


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
        for number, tunnel in enumerate(wiring.all_tunnels):
            for end, target in enumerate(tunnel):
                outer = tunnel_address(number, end, is_inner=False)
                routes[outer] = _ways(layout, routing, node, target, False)
        for destination, own in routes.items():
            if own:
                yield node, f"route replace {destination} {_through(layout, node, own)}"
            for table in SPRAY_TABLES if own and node in wiring.features.spray else ():
                yield node, f"route replace {destination} {own[table % len(own)]} table {table}"


def label_routes(layout: Layout, routing: Routing) -> Iterator[tuple[str, str]]:
    """Each router of an MPLS core, with one of its routes for `ip -M`."""
    wiring = layout.wiring
    for node in sorted(wiring.core) if wiring.features.mpls else ():
        for egress in sorted(wiring.rim - {node}):
            label = _label_of(layout, egress)
            ways = [
                f"nexthop {'' if hop.head == egress else f'as {label}'} {_via(layout, hop)}"
                for hop in routing.next_hops(node, egress)
            ]
            if ways:
                yield node, f"route replace {label} {' '.join(ways)}"
        if wiring.features.vpn_labels and node in wiring.rim:
            yield node, f"route replace {_VPN_LABEL} dev lo"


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
    is_tunnelled = may_tunnel and wiring.all_tunnels
    if is_tunnelled and (found := wiring.tunnel_at_start(routing.shortest(node, target) or ())):
        far_end = 1 - wiring.all_tunnels[found[0]].index(node)
        inner = tunnel_address(found[0], far_end, is_inner=True)
        return [f"via {inner} dev tunnel{found[0]} onlink"]
    if wiring.features.mpls and node in wiring.rim:
        route = routing.shortest(node, target) or ()
        if (places := wiring.label_switched(route)) and places[0] == 0:
            egress = route[places[-1]].head
            return [_labelled(layout, hop, egress) for hop in routing.next_hops(node, egress)]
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


def _labelled(layout: Layout, hop: Hop, egress: str) -> str:
    """The last router but one takes the egress's label off, so a neighbour gets none."""
    labels = [] if hop.head == egress else [_label_of(layout, egress)]
    if layout.wiring.features.vpn_labels:
        labels.append(_VPN_LABEL)
    way = _way(layout, hop, hop)
    return f"encap mpls {'/'.join(map(str, labels))} {way}" if labels else way


def _label_of(layout: Layout, egress: str) -> int:
    return _FIRST_LABEL + list(layout.routers).index(egress)


def _via(layout: Layout, hop: Hop) -> str:
    strand = layout.hop_strands[hop.name]
    family = "inet" if layout.ip_version == 4 else "inet6"
    return f"via {family} {strand.receiver.address} dev {strand.sender.interface}"


def _through(layout: Layout, node: str, ways: list[str]) -> str:
    """Linux sends its errors from a route's `src`, unless it is told to use the inbound address."""
    wiring = layout.wiring
    words = []
    if wiring.features.vrf and node in wiring.core:
        words.append(f"vrf {VRF}")
    if node not in wiring.core or wiring.features.error_source(node) != "outbound":
        words.append(f"src {layout.network.nodes[node].address}")
    words += [f"nexthop {way}" for way in ways] if ways[1:] else ways
    return " ".join(words)


def _reached_as(node: Node) -> list[str]:
    return [str(node.address), *map(str, node.prefixes)]
