"""Builds a layout's namespaces, with their interfaces, addresses and static routes."""

from collections import defaultdict
from collections.abc import Iterator
from itertools import chain
from pathlib import Path

from whichlink.lab import namespaces
from whichlink.lab.addresses import MIRROR_INTERFACE, tunnel_address
from whichlink.lab.layout import Layout, Port, Strand
from whichlink.lab.routes import listed_routes, shortest_routes
from whichlink.model.network import Network
from whichlink.planner.routing import routing_of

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
        for name, value in (
            *(("rp_filter", 0), ("accept_source_route", 1), ("accept_local", 1)),
            ("ignore_routes_with_linkdown", 1),
        )
    },
    6: {"net.ipv6.fib_multipath_hash_policy": 1}
    | {
        f"net.ipv6.conf.{scope}.{name}": value
        for scope in ("all", "default")
        for name, value in (
            *(("forwarding", 1), ("seg6_enabled", 1), ("keep_addr_on_down", 1)),
            *(("disable_ipv6", 0), ("accept_dad", 0), ("ignore_routes_with_linkdown", 1)),
        )
    },
}
_LINK_LOCAL_SYSCTLS = {
    f"net.ipv6.conf.default.{name}": value
    for name, value in (("disable_ipv6", 0), ("accept_dad", 0), ("forwarding", 1))
}
_HASHED_FIELDS = {4: 0x37, 6: 0x3F}  # addresses, protocol and ports; and IPv6's flow label
_MTU, _MTU_UNDER_TUNNELS = 1500, 1600


def build(layout: Layout, with_routes: bool, is_unnumbered: bool = False) -> None:
    """Run in the hub, which gets the far end of every interface."""
    commands = _commands_by_namespace(layout, is_unnumbered)
    for name, line in _routes(layout) if with_routes else ():
        commands[layout.routers[name]].append(line)
    namespaces.set_sysctls(QUIET_SYSCTLS)
    namespaces.ip(f"netns add {namespace}" for namespace in commands)
    for namespace in commands:
        with namespaces.inside(namespace):
            namespaces.set_sysctls(_SYSCTLS[layout.ip_version])
            namespaces.set_sysctls(_LINK_LOCAL_SYSCTLS if is_unnumbered else {})
            _hash_as_routers_do(layout.ip_version)
    namespaces.ip(_hub_commands(layout))
    for namespace, lines in commands.items():
        with namespaces.inside(namespace):
            namespaces.ip(["link set lo up", *lines], layout.ip_version)


def reroute(layout: Layout, network: Network) -> None:
    """Replace the shortest routes by those of this network, one router after another."""
    lines: defaultdict[str, list[str]] = defaultdict(list)
    for node, line in shortest_routes(layout, routing_of(network)):
        lines[node].append(line)
    for node, own in lines.items():
        with namespaces.inside(layout.routers[node]):
            namespaces.ip(own, layout.ip_version)


def make_anew(layout: Layout, strand: Strand) -> None:
    """Bring back the sender's interface after it was deleted, and its routes with it."""
    namespace = strand.sender.namespace
    routes = [
        line
        for node, line in _routes(layout)
        if layout.routers[node] == namespace and line.startswith("route")
    ]
    namespaces.ip([_veth(layout, strand.sender)])
    with namespaces.inside(namespace):
        namespaces.ip([*_port_commands(layout, strand), *routes], layout.ip_version)


def usual_mtu(layout: Layout) -> int:
    return _MTU_UNDER_TUNNELS if layout.wiring.tunnels else _MTU


def _hash_as_routers_do(version: int) -> None:
    """Otherwise a socket's own hash survives a veth, and one flow may take several paths."""
    if Path(f"/proc/sys/net/ipv{version}/fib_multipath_hash_fields").exists():  # since Linux 5.14
        name = f"net.ipv{version}.fib_multipath_hash"
        namespaces.set_sysctls({f"{name}_fields": _HASHED_FIELDS[version], f"{name}_policy": 3})


def _routes(layout: Layout) -> Iterator[tuple[str, str]]:
    routing = routing_of(layout.network)
    return chain(shortest_routes(layout, routing), listed_routes(layout, routing))


def _hub_commands(layout: Layout) -> Iterator[str]:
    yield from (_veth(layout, strand.sender) for strand in layout.strands)
    for tap in layout.taps.values():
        yield (
            f"link add {tap.hub_interface} up type veth "
            f"peer name {MIRROR_INTERFACE} netns {tap.namespace}"
        )


def _veth(layout: Layout, port: Port) -> str:
    mtu = _MTU if port.namespace in layout.hosts.values() else usual_mtu(layout)
    return (
        f"link add {port.hub_interface} up mtu {mtu} type veth "
        f"peer name {port.interface} mtu {mtu} address {port.mac} netns {port.namespace}"
    )


def _commands_by_namespace(layout: Layout, is_unnumbered: bool) -> dict[str, list[str]]:
    commands: defaultdict[str, list[str]] = defaultdict(list)
    wiring, switches = layout.wiring, {layout.routers[lan] for lan in layout.wiring.lans}
    for name, node in layout.network.nodes.items():
        commands[layout.routers[name]].append(
            "link add switch up type bridge"
            if name in wiring.lans
            else f"address add {node.address} dev lo" + " nodad" * (layout.ip_version == 6)
        )
    unnumbered = set(layout.hop_strands.values() if is_unnumbered else ())
    for strand in layout.strands:
        port = strand.sender
        if port.namespace in switches:
            commands[port.namespace].append(f"link set {port.interface} master switch up")
        elif strand in unnumbered:
            commands[port.namespace].append(f"link set {port.interface} up")
        else:
            commands[port.namespace] += _port_commands(layout, strand)
    for name, strand in layout.host_strands.items():
        own = commands[strand.sender.namespace]
        own.append(f"route add default via {strand.receiver.address}")
        if wiring.has_arp:
            own.append(f"address add {wiring.host_address(name, 2)}/32 dev eth0")
    for number, tunnel in enumerate(wiring.tunnels):
        for end, name in enumerate(tunnel):
            commands[layout.routers[name]] += _tunnel_commands(number, end)
    for tap in layout.taps.values():
        commands[tap.namespace].append(f"link set {MIRROR_INTERFACE} up")
    return commands


def _port_commands(layout: Layout, strand: Strand) -> Iterator[str]:
    port, peer = strand.sender, strand.receiver
    flags = " nodad" * (layout.ip_version == 6)
    yield f"address add {port.address}/{port.prefix_length} dev {port.interface}{flags}"
    yield f"link set {port.interface} up" + " gso_max_segs 1" * (not layout.wiring.has_offloads)
    if not layout.wiring.has_arp:
        yield permanent_neighbour(port, peer)


def permanent_neighbour(port: Port, peer: Port) -> str:
    """Fix a neighbour's address, since with ARP a fault would outlast its healing."""
    return f"neighbour replace {peer.address} lladdr {peer.mac} dev {port.interface} nud permanent"


def _tunnel_commands(number: int, end: int) -> Iterator[str]:
    local, remote = (tunnel_address(number, side, is_inner=False) for side in (end, 1 - end))
    yield f"address add {local} dev lo"
    yield (
        f"link add tunnel{number} up mtu {_MTU} type vxlan id {number + 1} "
        f"local {local} remote {remote} dstport 4789 ttl 64"
    )
    yield f"address add {tunnel_address(number, end, is_inner=True)} dev tunnel{number} scope link"
