"""Builds a layout's namespaces, with addresses and static routes."""

from collections import defaultdict
from collections.abc import Iterator

from whichlink.lab import namespaces
from whichlink.lab.addresses import MIRROR_INTERFACE
from whichlink.lab.layout import Layout
from whichlink.model.route import Hop
from whichlink.planner.routing import Routing

QUIET_SYSCTLS = {"net.ipv6.conf.default.disable_ipv6": 1}
_SYSCTLS = QUIET_SYSCTLS | {
    "net.ipv4.ip_forward": 1,
    "net.ipv4.conf.all.rp_filter": 0,
    "net.ipv4.conf.default.rp_filter": 0,
    "net.ipv4.icmp_ratemask": 0,
    "net.ipv4.icmp_errors_use_inbound_ifaddr": 1,  # as most routers do
}
_FIRST_TABLE = 1000


def build(layout: Layout) -> None:
    """Run in the hub, which gets the far end of every interface."""
    commands = _commands_by_namespace(layout)
    namespaces.set_sysctls(QUIET_SYSCTLS)
    namespaces.ip(f"netns add {namespace}" for namespace in commands)
    for namespace in commands:
        with namespaces.inside(namespace):
            namespaces.set_sysctls(_SYSCTLS)
    namespaces.ip(_hub_commands(layout))
    for namespace, lines in commands.items():
        with namespaces.inside(namespace):
            namespaces.ip(["link set lo up", *lines])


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
    for name, node in layout.plan.network.nodes.items():
        commands[layout.routers[name]].append(f"address add {node.address}/32 dev lo")
    for strand in layout.strands:
        port, peer = strand.sender, strand.receiver
        commands[port.namespace] += [
            f"address add {port.address}/{port.prefix_length} dev {port.interface}",
            f"link set {port.interface} up",
            # With ARP, a fault would outlast its healing.
            f"neighbour add {peer.address} lladdr {peer.mac} dev {port.interface} nud permanent",
        ]
    for strand in layout.host_strands.values():
        commands[strand.sender.namespace].append(f"route add default via {strand.receiver.address}")
    for tap in layout.taps.values():
        commands[tap.namespace].append(f"link set {MIRROR_INTERFACE} up")
    for name, line in _routes(layout):
        commands[layout.routers[name]].append(line)
    return commands


def _routes(layout: Layout) -> Iterator[tuple[str, str]]:
    network = layout.plan.network
    routing = Routing(network)
    reached_as = {
        name: [f"{node.address}/32", *map(str, node.prefixes)]
        for name, node in network.nodes.items()
    }

    def through(hop: Hop) -> str:
        strand = layout.hop_strands[hop.name]
        source = network.nodes[hop.tail].address
        return f"via {strand.receiver.address} dev {strand.sender.interface} src {source}"

    for node in network.nodes:
        for target, destinations in reached_as.items():
            if route := routing.shortest(node, target):
                for destination in destinations:
                    yield node, f"route add {destination} {through(route[0])}"

    # Where a listed path leaves the shortest one, a rule on the source steers it.
    tables: dict[Hop, int] = {}
    for (source, target), listed in network.explicit_routes.items():
        own = [address for address, owner in network.address_owners.items() if owner == source]
        selectors = [f"from {sender}" for sender in (*own, *network.nodes[source].prefixes)]
        for hop in listed:
            if (routing.shortest(hop.tail, target) or ())[:1] == (hop,):
                continue
            if hop not in tables:
                tables[hop] = _FIRST_TABLE + len(tables)
                yield hop.tail, f"route add default {through(hop)} table {tables[hop]}"
            for selector in [*selectors, "iif lo"] if hop.tail == source else selectors:
                for destination in reached_as[target]:
                    yield hop.tail, f"rule add {selector} to {destination} table {tables[hop]}"
