"""Makes events happen in the namespace lab, each at its time."""

import heapq
import math
from collections.abc import Iterable, Iterator

from whichlink.lab import namespaces, nftables, routers, sysctls
from whichlink.lab.addresses import AGGREGATES
from whichlink.lab.events import faults
from whichlink.lab.events.base import Event
from whichlink.lab.events.deployment import deployment_of
from whichlink.lab.events.traffic import Traffic
from whichlink.lab.guest_ports import GuestPorts
from whichlink.lab.hosts.control import Hosts
from whichlink.lab.hub import Hub, WireEvent
from whichlink.lab.injection import avoiding
from whichlink.lab.kernels import Kernels
from whichlink.lab.layout import HOSTS_INTERFACE, Layout, Port
from whichlink.lab.processes import Processes

_BURST_BYTES = 3200  # two full frames
_RULES = (
    *(faults.Filter, faults.Policer, faults.MssClamp, faults.Nat, faults.HiddenHop),
    *(faults.StormControl, faults.Firewall, faults.SequenceShift, faults.SynProxy),
)


class Effects:
    def __init__(
        self,
        layout: Layout,
        hub: Hub,
        processes: Processes,
        kernels: Kernels,
        ports: GuestPorts | None,
    ) -> None:
        self._layout, self._hub, self._processes = layout, hub, processes
        self._kernels = kernels
        self._ports = ports
        self.hosts = Hosts(layout)
        self._events: list[Event] = []  # an event's place here is its number
        self._holding: set[int] = set()
        self._due: list[tuple[float, bool, int, Iterator[tuple[float, bool]]]] = []

    @property
    def next_due(self) -> float:
        return self._due[0][0] if self._due else math.inf

    def schedule(self, event: Event, start: float) -> None:
        """The event's times count from `start`, which is a Unix time."""
        self._events.append(event)
        self._await(len(self._events) - 1, ((start + at, on) for at, on in event.changes()))

    def begin(self, event: Event) -> None:
        """Start an event that holds from before whichlink starts. `play` schedules its end."""
        self._events.append(event)
        self._switch(len(self._events) - 1, True)

    def play(self, events: Iterable[Event], start: float) -> None:
        for number, event in enumerate(self._events):
            if event.until is not None:
                self._await(number, iter([(start + event.until, False)]))
        for event in events:
            if event.at is not None:
                self.schedule(event, start)

    def advance(self, now: float) -> None:
        while self.next_due <= now:
            _, is_on, number, changes = heapq.heappop(self._due)
            self._await(number, changes)
            self._switch(number, is_on)

    def end_faults(self) -> None:
        self._due.clear()
        for number in sorted(self._holding, reverse=True):
            if not isinstance(self._events[number], Traffic):
                self._switch(number, False)

    def _await(self, number: int, changes: Iterator[tuple[float, bool]]) -> None:
        if change := next(changes, None):
            heapq.heappush(self._due, (*change, number, changes))

    def _switch(self, number: int, is_on: bool) -> None:
        event = self._events[number]
        if is_on:
            self._holding.add(number)
        else:
            self._holding.discard(number)
        holding = [self._events[one] for one in sorted(self._holding)]
        if isinstance(event, WireEvent):
            self._hub.switch(event, is_on)
        elif isinstance(event, Traffic | faults.Responder):
            self.hosts.switch(number, event, is_on)
        elif isinstance(event, faults.ON_WHICHLINK):
            self._processes.follow(deployment_of(self._layout.plan, holding))
        elif isinstance(event, faults.Drain):
            drained = (one.link for one in holding if isinstance(one, faults.Drain))
            routers.reroute(self._layout, self._kernels, avoiding(self._layout.network, drained))
        elif isinstance(event, faults.Netem | faults.MemberLoss):
            self._switch_in_guest(event, is_on, holding)
        elif isinstance(event, _RULES):
            self._switch_rule(number, event, is_on)
        elif isinstance(event, faults.OnLink):
            self._switch_interfaces(event, is_on)
        elif isinstance(event, faults.OnNode):
            self._switch_node(number, event, is_on)
        else:
            raise TypeError(f"the lab has no way to make {event.kind} happen")

    def _switch_in_guest(
        self, event: faults.Netem | faults.MemberLoss, is_on: bool, holding: Iterable[Event]
    ) -> None:
        assert self._ports
        strands_named = self._layout.strands_named
        shaping = [one for one in holding if isinstance(one, faults.Netem)]
        for strand in strands_named(event.link):
            if isinstance(event, faults.MemberLoss):
                self._ports.break_member(strand, event.member, event.share if is_on else 0)
            else:
                own = [one for one in shaping if strand in strands_named(one.link)]
                self._ports.shape(strand, own)

    def _switch_rule(self, number: int, event: faults.OnNode | faults.Nat, is_on: bool) -> None:
        layout, table = self._layout, f"table inet lab{number}"
        if isinstance(event, faults.Nat):
            node = layout.network.hops_named(event.link)[0].tail
        else:
            node = event.node
        chains = nftables.router_chains(event, layout)
        with namespaces.inside(layout.routers[node]):
            nftables.run([f"{table} {{ {chains} }}" if is_on else f"delete {table}"])
        if is_on and (settings := sysctls.for_event(event)):
            self._kernels.set_sysctls(layout.routers[node], settings)

    def _switch_interfaces(self, event: faults.OnLink, is_on: bool) -> None:
        layout = self._layout
        first = (strands := layout.strands_named(event.link))[0]
        ends = (first.sender, first.receiver), (first.receiver, first.sender)
        match event:
            case faults.CarrierLoss():
                state = "down" if is_on else "up"
                namespaces.ip(f"link set {port.hub_interface} {state}" for port, _ in ends)
                for port, peer in () if is_on or layout.wiring.has_arp else ends:
                    self._ip(port.namespace, routers.permanent_neighbour(port, peer))
            case faults.Mtu():
                mtu = event.bytes if is_on else routers.usual_mtu(layout)
                for port, _ in ends:
                    self._ip(port.namespace, f"link set {port.interface} mtu {mtu}")
            case faults.Bottleneck():
                for strand in strands:
                    self._shape(strand.sender, event if is_on else None)
            case faults.InterfaceGone():
                if is_on:
                    namespaces.ip([f"link delete {first.sender.hub_interface}"])
                else:
                    routers.make_anew(layout, first)
                self._hub.plug(first, not is_on)

    def _switch_node(self, number: int, event: faults.OnNode, is_on: bool) -> None:
        layout, router = self._layout, self._layout.routers[event.node]
        if isinstance(event, faults.HostOff):
            # It answers nothing, not even ARP, and sends nothing.
            address = layout.wiring.host_address(event.node, event.host)
            chains = (
                f"chain in {{ type filter hook ingress device eth0 priority 0; "
                f"ip daddr {address} drop; arp daddr ip {address} drop; }}; "
                f"chain out {{ type filter hook egress device eth0 priority 0; "
                f"ip saddr {address} drop; arp saddr ip {address} drop; }};"
            )
            table = f"table netdev lab{number}"
            with namespaces.inside(layout.hosts[event.node]):
                nftables.run([f"{table} {{ {chains} }}" if is_on else f"delete {table}"])
            self._ip(router, f"neighbour flush to {address} dev {HOSTS_INTERFACE}")
        else:
            route = f"blackhole {AGGREGATES[layout.ip_version]} metric {number + 1}"
            self._ip(router, f"route {'add' if is_on else 'delete'} {route}")

    def _ip(self, namespace: str, line: str) -> None:
        self._kernels.ip(namespace, [line])

    def _shape(self, port: Port, bottleneck: faults.Bottleneck | None) -> None:
        # A queue that does nothing takes the shaper's place, whether or not there still is one.
        queue = "pfifo"
        if bottleneck:
            limit = _BURST_BYTES + round(bottleneck.rate / 8 * bottleneck.queue)
            queue = f"tbf rate {bottleneck.rate:.0f}bit burst {_BURST_BYTES} limit {limit}"
        command = "tc", "qdisc", "replace", "dev", port.interface, "root", *queue.split()
        self._kernels.run(port.namespace, *command)
