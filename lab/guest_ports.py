"""The interfaces of the routers in the guest kernel, and netem on them.

    hub ─ tap ═ vecN ─ patchN ─ the router's interface

The guest's first namespace copies frames between `vecN` and `patchN`. So every wire still passes
the hub, and each direction has an interface in the guest that netem can shape. On a bonded link,
`patchN` and the router's interface are the two ends of an 802.3ad bond.
"""

from collections.abc import Iterator, Sequence
from pathlib import Path

from whichlink.lab import namespaces
from whichlink.lab.events import faults
from whichlink.lab.guest import MOST_PORTS, Guest, command_line
from whichlink.lab.layout import Layout, Port, Strand

MTU = 1600  # leaves room for labels and tunnels
VRF = "red"

_VLAN = 100
_VRF_TABLE = 10
_BOND = "type bond mode 802.3ad lacp_rate fast miimon 100 xmit_hash_policy layer3+4"
_LACP = "0x8809"
_AWAIT_BOND = (
    "until [ $(ip -d link show master {} | grep -c 'partner.*collecting,distributing') = {} ]; "
    "do sleep 0.2; done"
)
_QUEUE = "limit 100000"

_Device = tuple[str | None, str]
"""A namespace in the guest, or None for its first one, and an interface there."""


class GuestPorts:
    def __init__(self, layout: Layout, folder: Path) -> None:
        """Run in the hub. It starts the guest."""
        self._layout = layout
        own = [strand for strand in layout.strands if strand.sender.namespace in layout.in_guest]
        if len(own) > MOST_PORTS:
            raise namespaces.LabUnavailableError(
                f"the guest kernel has room for {MOST_PORTS} interfaces, and not for {len(own)}"
            )
        self._numbers = {strand.sender: number for number, strand in enumerate(own)}
        self._members: dict[Port, int] = {}
        for link, members in layout.wiring.features.bonds.items():
            strand = layout.strands_named(layout.network.hops_named(link)[0].link)[0]
            self._members[strand.sender if strand in own else strand.receiver] = members
        taps = [port.hub_interface for port in self._numbers]
        namespaces.ip(line for tap in taps for line in _tap_commands(tap))
        self.guest = Guest(folder, taps, MTU)
        self._strands = own

    def plug_in(self, usual_mtu: int) -> None:
        """Give the routers their interfaces. Their namespaces must exist."""
        script: list[str] = []
        for strand in self._strands:
            is_core = strand.receiver in self._numbers
            script += self._port_script(strand.sender, MTU if is_core else usual_mtu)
        for port, members in self._members.items():
            script.append(_AWAIT_BOND.format(f"patch{self._numbers[port]}", members))
        self.guest.script(script)

    def add_vrfs(self) -> None:
        lines = [f"link add {VRF} up type vrf table {_VRF_TABLE}"]
        self.guest.script(_ip(namespace, lines) for namespace in sorted(self._layout.in_guest))

    def shape(self, strand: Strand, events: Sequence[faults.Netem]) -> None:
        """Make one direction of a link as the last of these events says, or else plain."""
        queue = f"netem {_QUEUE} {_netem_options(events[-1])}" if events else "pfifo"
        namespace: str | None = None
        if strand.sender in self._numbers:
            namespace, device = strand.sender.namespace, self._wire_of(strand.sender)
        else:
            device = f"patch{self._numbers[strand.receiver]}"
        self.guest.run(namespace, ["tc", "qdisc", "replace", "dev", device, "root", *queue.split()])

    def break_member(self, strand: Strand, member: int, share: float) -> None:
        """LACP's own frames pass, so the bond goes on using the member, as with a bad chip."""
        if strand.sender in self._members:
            namespace, device = self._member(strand.sender, member)
        else:
            namespace, device = None, f"to-{self._member(strand.receiver, member)[1]}"
        lines = [f"qdisc replace dev {device} root handle 9: pfifo"]
        if share:
            lines += [
                f"qdisc replace dev {device} root handle 1: prio bands 2 priomap{' 1' * 16}",
                f"qdisc add dev {device} parent 1:2 netem loss {100 * share:f}%",
                f"filter add dev {device} parent 1: protocol {_LACP} matchall classid 1:1",
            ]
        self.guest.run(namespace, ["tc", "-batch", "-"], lines)

    def _member(self, port: Port, member: int) -> _Device:
        return port.namespace, f"m{self._numbers[port]}-{member}"

    def _wire_of(self, port: Port) -> str:
        """Under a VRF, the router's interface is a VLAN on this one."""
        has_vlan = self._layout.wiring.features.vrf and self._peer_of(port) in self._numbers
        return f"trunk{self._numbers[port]}" if has_vlan else port.interface

    def _peer_of(self, port: Port) -> Port:
        return next(strand.receiver for strand in self._strands if strand.sender == port)

    def _port_script(self, port: Port, mtu: int) -> Iterator[str]:
        number = self._numbers[port]
        patch, wire = f"patch{number}", self._wire_of(port)
        outside = [f"link set vec{number} up promisc on"]
        inside = []
        if members := self._members.get(port):
            outside.append(f"link add {patch} mtu {mtu} {_BOND}")
            inside.append(f"link add {wire} address {port.mac} mtu {mtu} {_BOND}")
            for member in range(1, members + 1):
                name = self._member(port, member)[1]
                outside += [
                    f"link add to-{name} type veth peer name {name} netns {port.namespace}",
                    f"link set to-{name} master {patch}",
                ]
                inside.append(f"link set {name} master {wire}")
        else:
            outside.append(
                f"link add {patch} mtu {mtu} type veth "
                f"peer name {wire} mtu {mtu} address {port.mac} netns {port.namespace}"
            )
        outside.append(f"link set {patch} up promisc on")
        inside.append(f"link set {wire} up")
        if wire != port.interface:
            inside.append(f"link add {port.interface} link {wire} type vlan id {_VLAN}")
        if self._layout.wiring.features.vrf:
            inside.append(f"link set {port.interface} master {VRF}")
        yield _ip(None, outside)
        yield _ip(port.namespace, inside)
        copies = (*_copy(f"vec{number}", patch), *_copy(patch, f"vec{number}"))
        yield command_line(None, ["tc", "-batch", "-"], copies)


def _tap_commands(tap: str) -> tuple[str, str]:
    return f"tuntap add {tap} mode tap vnet_hdr", f"link set {tap} up mtu {MTU}"


def _ip(namespace: str | None, lines: Sequence[str]) -> str:
    return command_line(namespace, ["ip", "-batch", "-"], lines)


def _copy(source: str, target: str) -> tuple[str, str]:
    return (
        f"qdisc add dev {source} ingress",
        f"filter add dev {source} ingress matchall action mirred egress redirect dev {target}",
    )


def _netem_options(event: faults.Netem) -> str:
    options = f"delay {event.delay * 1e6:.0f}us {event.jitter * 1e6:.0f}us"
    if event.reorder:
        options += f" reorder {100 * event.reorder:f}%"
    if event.loss:
        start, end = event.burst_chances
        options += f" loss gemodel {100 * start:f}% {100 * end:f}%"
    return options
