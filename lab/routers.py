"""Builds a layout's namespaces, with addresses and static routes."""

from collections import defaultdict
from collections.abc import Iterator
from functools import partial
from itertools import chain

from whichlink.lab import namespaces
from whichlink.lab.addresses import MIRROR_INTERFACE
from whichlink.lab.layout import Layout
from whichlink.model.network import Network
from whichlink.model.network_file import Node
from whichlink.model.route import Hop
from whichlink.planner.routing import Routing

QUIET_SYSCTLS = {"net.ipv6.conf.default.disable_ipv6": 1}
_SYSCTLS = {
    4: QUIET_SYSCTLS
    | {
        "net.ipv4.ip_forward": 1,
        "net.ipv4.fib_multipath_hash_policy": 1,  # by ports too
        "net.ipv4.icmp_errors_use_inbound_ifaddr": 1,  # as most routers do
    }
    | {
        f"net.ipv4.conf.{scope}.{name}": value
        for scope in ("all", "default")
        for name, value in (("rp_filter", 0), ("accept_source_route", 1), ("accept_local", 1))
    },
    6: {"net.ipv6.fib_multipath_hash_policy": 1}
    | {
        f"net.ipv6.conf.{scope}.{name}": value
        for scope in ("all", "default")
        for name, value in (
            *(("forwarding", 1), ("seg6_enabled", 1), ("keep_addr_on_down", 1)),
            *(("disable_ipv6", 0), ("accept_dad", 0)),
        )
    },
}
_FIRST_TABLE = 1000


def build(layout: Layout, with_routes: bool) -> None:
    """Run in the hub, which gets the far end of every interface."""
    commands = _commands_by_namespace(layout)
    routing = Routing(layout.plan.network)
    routes = chain(_shortest_routes(layout, routing), _listed_routes(layout, routing))
    for name, line in routes if with_routes else ():
        commands[layout.routers[name]].append(line)
    namespaces.set_sysctls(QUIET_SYSCTLS)
    namespaces.ip(f"netns add {namespace}" for namespace in commands)
    for namespace in commands:
        with namespaces.inside(namespace):
            namespaces.set_sysctls(_SYSCTLS[layout.ip_version])
    namespaces.ip(_hub_commands(layout))
    for namespace, lines in commands.items():
        with namespaces.inside(namespace):
            namespaces.ip(["link set lo up", *lines], layout.ip_version)


def reroute(layout: Layout, network: Network) -> None:
    """Replace the shortest routes by those of this network, one router after another."""
    lines: defaultdict[str, list[str]] = defaultdict(list)
    for node, line in _shortest_routes(layout, Routing(network)):
        lines[node].append(line)
    for node, own in lines.items():
        with namespaces.inside(layout.routers[node]):
            namespaces.ip(own, layout.ip_version)


def _hub_commands(layout: Layout) -> Iterator[str]:
    for port in (strand.sender for strand in layout.strands):
        yield (
            f"link add {port.hub_interface} up type veth "
            f"peer name {port.interface} address {port.mac} netns {port.namespace}"
        )
    for tap in layout.taps.values():
        yield (
            f"link add {tap.hub_interface} up type veth "
            f"peer name {MIRROR_INTERFACE} netns {tap.namespace}"
        )


def _commands_by_namespace(layout: Layout) -> dict[str, list[str]]:
    commands: defaultdict[str, list[str]] = defaultdict(list)
    flags = " nodad" * (layout.ip_version == 6)
    for name, node in layout.plan.network.nodes.items():
        commands[layout.routers[name]].append(f"address add {node.address} dev lo{flags}")
    for strand in layout.strands:
        port, peer = strand.sender, strand.receiver
        commands[port.namespace] += [
            f"address add {port.address}/{port.prefix_length} dev {port.interface}{flags}",
            f"link set {port.interface} up",
            # With ARP, a fault would outlast its healing.
            f"neighbour add {peer.address} lladdr {peer.mac} dev {port.interface} nud permanent",
        ]
    for strand in layout.host_strands.values():
        commands[strand.sender.namespace].append(f"route add default via {strand.receiver.address}")
    for tap in layout.taps.values():
        commands[tap.namespace].append(f"link set {MIRROR_INTERFACE} up")
    return commands


def _shortest_routes(layout: Layout, routing: Routing) -> Iterator[tuple[str, str]]:
    network = layout.plan.network
    for node in network.nodes:
        ways = {target: routing.next_hops(node, target) for target in network.nodes}
        destinations = {
            destination: hops
            for target, hops in ways.items()
            for destination in _reached_as(network.nodes[target])
        }
        for link in (link for link in network.links if link.addresses and node not in link.ends):
            subnet = f"{min(link.addresses or ())}/{31 if layout.ip_version == 4 else 127}"
            destinations[subnet] = ways[min(link.ends, key=partial(routing.distance, node))]
        for destination, hops in destinations.items():
            if hops:
                yield node, f"route replace {destination} {_through(layout, *hops)}"


def _listed_routes(layout: Layout, routing: Routing) -> Iterator[tuple[str, str]]:
    """Where a listed path leaves the shortest one, a rule on the source steers it."""
    network = layout.plan.network
    tables: dict[Hop, int] = {}
    for (source, target), listed in network.explicit_routes.items():
        own = [address for address, owner in network.address_owners.items() if owner == source]
        selectors = [f"from {sender}" for sender in (*own, *network.nodes[source].prefixes)]
        for hop in listed:
            if (routing.shortest(hop.tail, target) or ())[:1] == (hop,):
                continue
            if hop not in tables:
                tables[hop] = _FIRST_TABLE + len(tables)
                yield hop.tail, f"route add default {_through(layout, hop)} table {tables[hop]}"
            for selector in [*selectors, "iif lo"] if hop.tail == source else selectors:
                for destination in _reached_as(network.nodes[target]):
                    yield hop.tail, f"rule add {selector} to {destination} table {tables[hop]}"


def _reached_as(node: Node) -> list[str]:
    return [str(node.address), *map(str, node.prefixes)]


def _through(layout: Layout, *hops: Hop) -> str:
    strands = [layout.hop_strands[hop.name] for hop in hops]
    ways = [f"via {strand.receiver.address} dev {strand.sender.interface}" for strand in strands]
    source = layout.plan.network.nodes[hops[0].tail].address
    return f"src {source} " + (" ".join(f"nexthop {way}" for way in ways) if ways[1:] else ways[0])
