"""Builds a layout's namespaces, with their interfaces, addresses and static routes."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from itertools import chain

from whichlink.lab import namespaces, sysctls
from whichlink.lab.addresses import MIRROR_INTERFACE, tunnel_address
from whichlink.lab.guest_ports import VRF, GuestPorts
from whichlink.lab.kernels import Kernels
from whichlink.lab.layout import Layout, Port, Strand
from whichlink.lab.routes import SPRAY_TABLES, label_routes, listed_routes, shortest_routes
from whichlink.model.network import Network
from whichlink.planner.routing import routing_of

_MTU, _MTU_UNDER_TUNNELS = 1500, 1600


def build(
    layout: Layout,
    kernels: Kernels,
    ports: GuestPorts | None,
    with_routes: bool,
    is_unnumbered: bool = False,
) -> None:
    """Run in the hub, which gets the far end of every interface."""
    commands = _commands_by_namespace(layout, is_unnumbered)
    for name, line in _routes(layout) if with_routes else ():
        commands[layout.routers[name]].append(line)
    namespaces.ip(f"netns add {one}" for one in commands if one not in layout.in_guest)
    if ports:
        ports.guest.script(f"ip netns add {namespace}" for namespace in sorted(layout.in_guest))
    nodes = {namespace: name for name, namespace in layout.routers.items()}
    for namespace in commands:
        kernels.set_sysctls(namespace, sysctls.of_node(layout, nodes.get(namespace), is_unnumbered))
    namespaces.ip(_hub_commands(layout))
    if ports:
        _plug_in(layout, kernels, ports)
    for namespace, lines in commands.items():
        kernels.ip(namespace, ["link set lo up", *lines])
    for second in layout.families[1:] if with_routes else ():
        _add_family(second, kernels)
    _add_label_routes(layout, kernels, layout.network)
    for name in layout.wiring.features.spray:
        _spray(layout, layout.routers[name], kernels)


def reroute(layout: Layout, kernels: Kernels, network: Network) -> None:
    """Replace the shortest routes by those of this network, one router after another."""
    for family in layout.families:
        for node, own in _by_node(shortest_routes(family, routing_of(network))).items():
            kernels.ip(layout.routers[node], own, family.ip_version)
    _add_label_routes(layout, kernels, network)


def make_anew(layout: Layout, strand: Strand) -> None:
    """Bring back the sender's interface after it was deleted, and its routes with it."""
    namespace = strand.sender.namespace
    namespaces.ip([_veth(layout, strand.sender)])
    for family in layout.families:
        routes = [
            line
            for node, line in _routes(family)
            if layout.routers[node] == namespace and line.startswith("route")
        ]
        own = family.strands[layout.strands.index(strand)]
        with namespaces.inside(namespace):
            namespaces.ip([*_port_commands(family, own), *routes], family.ip_version)


def usual_mtu(layout: Layout) -> int:
    return _MTU_UNDER_TUNNELS if layout.wiring.tunnels else _MTU


def _plug_in(layout: Layout, kernels: Kernels, ports: GuestPorts) -> None:
    if layout.wiring.features.vrf:
        ports.add_vrfs()
    ports.plug_in(usual_mtu(layout))
    for namespace in layout.in_guest if layout.wiring.features.mpls else ():
        kernels.set_sysctls(namespace, sysctls.for_mpls(layout, namespace))


def _add_family(layout: Layout, kernels: Kernels) -> None:
    """Give routers that are up the addresses and routes of a second IP version."""
    commands = _commands_by_namespace(layout, is_unnumbered=False)
    routes = _by_node(_routes(layout))
    for name, namespace in layout.routers.items():
        if name not in layout.wiring.lans:
            kernels.ip(namespace, [*commands[namespace], *routes.get(name, ())], layout.ip_version)


def _add_label_routes(layout: Layout, kernels: Kernels, network: Network) -> None:
    for node, own in _by_node(label_routes(layout, routing_of(network))).items():
        kernels.run(layout.routers[node], "ip", "-M", "-batch", "-", lines=own)


def _spray(layout: Layout, namespace: str, kernels: Kernels) -> None:
    """Each packet gets a random mark, which picks a table with just one of the next hops."""
    mark = f"meta mark set numgen random mod {len(SPRAY_TABLES)} offset {SPRAY_TABLES[0]}"
    chain = f"chain marks {{ type filter hook prerouting priority 0; {mark}; }}"
    kernels.run(namespace, "nft", f"table inet spray {{ {chain}; }}")
    rules = [f"rule add fwmark {table} table {table}" for table in SPRAY_TABLES]
    for version in layout.ip_versions:
        kernels.ip(namespace, rules, version)


def _by_node(lines: Iterable[tuple[str, str]]) -> dict[str, list[str]]:
    found: defaultdict[str, list[str]] = defaultdict(list)
    for node, line in lines:
        found[node].append(line)
    return found


def _routes(layout: Layout) -> Iterator[tuple[str, str]]:
    routing = routing_of(layout.network)
    return chain(shortest_routes(layout, routing), listed_routes(layout, routing))


def _hub_commands(layout: Layout) -> Iterator[str]:
    ports = (strand.sender for strand in layout.strands)
    yield from (_veth(layout, port) for port in ports if port.namespace not in layout.in_guest)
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
        device = VRF if wiring.features.vrf and name in wiring.core else "lo"
        commands[layout.routers[name]].append(
            "link add switch up type bridge"
            if name in wiring.lans
            else f"address add {node.address} dev {device}" + " nodad" * (layout.ip_version == 6)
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
    for number, tunnel in enumerate(wiring.all_tunnels):
        for end, name in enumerate(tunnel):
            commands[layout.routers[name]] += _tunnel_commands(
                number, end, is_gre=number >= len(wiring.tunnels)
            )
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


def _tunnel_commands(number: int, end: int, is_gre: bool) -> Iterator[str]:
    local, remote = (tunnel_address(number, side, is_inner=False) for side in (end, 1 - end))
    kind = f"gre key {number + 1}" if is_gre else f"vxlan id {number + 1} dstport 4789"
    yield f"address add {local} dev lo"
    yield f"link add tunnel{number} up mtu {_MTU} type {kind} local {local} remote {remote} ttl 64"
    yield f"address add {tunnel_address(number, end, is_inner=True)} dev tunnel{number} scope link"
