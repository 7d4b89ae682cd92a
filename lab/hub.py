"""The hub passes each frame along its wire: first loss, then delay, then the tap's copy."""

import socket
from collections.abc import Callable, Iterable, Iterator

from whichlink.lab import broker, namespaces, nftables, relay
from whichlink.lab.events import faults
from whichlink.lab.injection import Impairment, Injection
from whichlink.lab.layout import Layout, Strand, Tap

_TABLE = "netdev wires"

WireEvent = faults.Loss | faults.Down | faults.Delay | faults.Duplication | faults.OnFeed

StartRelay = Callable[[str, socket.socket, str], None]
"""Runs a module that hands back a socket's frames, with one more argument."""


class Hub:
    def __init__(self, layout: Layout, start_relay: StartRelay) -> None:
        self._layout = layout
        self._start_relay = start_relay
        self._impairments: dict[Strand, Impairment] = {}
        self._events: dict[Strand, list[WireEvent]] = {strand: [] for strand in layout.strands}
        self._with_sessions: set[Strand] = set()  # where a firewall remembers connections
        self._unplugged: set[Strand] = set()
        # A relay outlives its fault: it may still hold frames, and the fault may come back.
        self._relays: dict[Strand, dict[float, str]] = {strand: {} for strand in layout.strands}
        self._brokers: dict[tuple[Tap, tuple[faults.OnFeed, ...]], str] = {}
        nftables.run([f"add table {_TABLE}"])
        self._write(layout.strands)

    @property
    def impairments(self) -> dict[str, Impairment]:
        strands = self._layout.hop_strands
        return {hop: self._impairments.get(strand, Impairment()) for hop, strand in strands.items()}

    def inject(self, injection: Injection) -> None:
        strands = [self._layout.hop_strands[hop.name] for hop in injection.hops]
        for strand in strands:
            self._impairments[strand] = self._impairments.get(strand, Impairment()).after(injection)
        self._write(strands)

    def heal(self) -> None:
        """Remove what `inject` did."""
        strands, self._impairments = list(self._impairments), {}
        self._write(strands)

    def switch(self, event: WireEvent, is_on: bool) -> None:
        for strand in (strands := self._strands_of(event)):
            (self._events[strand].append if is_on else self._events[strand].remove)(event)
            if isinstance(event, faults.Down) and event.stale_sessions:
                self._with_sessions.add(strand)
        self._write(strands)

    def plug(self, strand: Strand, is_in: bool) -> None:
        """Rules hold an interface by its number, so one that is made anew needs new rules."""
        both = {strand, self._layout.reverse_of(strand)}
        self._unplugged = self._unplugged - both if is_in else self._unplugged | both
        self._write(both)

    def _strands_of(self, event: WireEvent) -> list[Strand]:
        if not isinstance(event, faults.OnFeed):
            return self._layout.strands_named(event.link)
        tap = self._layout.taps[event.tap]
        inward, outward = (strand for strand in self._layout.strands if strand.tap == tap)
        return {"in": [inward], "out": [outward], "both": [inward, outward]}[event.direction]

    def _write(self, strands: Iterable[Strand]) -> None:
        lines: list[str] = []
        for strand in (strand for strand in strands if strand not in self._unplugged):
            interface, events = strand.sender.hub_interface, self._events[strand]
            delay_ms = self._impairments.get(strand, Impairment()).delay_ms
            delay_ms += sum(1000 * event.by for event in events if isinstance(event, faults.Delay))
            delivery = list(self._delivery(strand))
            onward = [f'fwd to "{self._relay(strand, delay_ms)}"'] if delay_ms else delivery
            if strand in self._with_sessions:
                lines.append(f"add set {_TABLE} {interface} {{ type mark; flags dynamic; }}")
            lines += _chain(interface, [*self._drops(strand), *onward])
            for relayed in self._relays[strand].values():
                lines += _chain(relayed, delivery)
        nftables.run(lines)

    def _drops(self, strand: Strand) -> Iterator[str]:
        events = self._events[strand]
        sessions = f"@{strand.sender.hub_interface}" if strand in self._with_sessions else None
        if sessions or any(isinstance(event, faults.Loss) and event.flows < 1 for event in events):
            for version in self._layout.ip_versions:
                yield from nftables.flow_marks(version)
        if self._layout.wiring.features.drop_options:
            yield "ip hdrlength > 5 drop"
        if sessions:
            yield f"meta mark {sessions} drop"
        for event in events:
            if isinstance(event, faults.Loss):
                yield from nftables.loss_rules(event, self._layout)
            elif isinstance(event, faults.Down):
                if event.stale_sessions:
                    yield f"meta mark != 0 add {sessions} {{ meta mark }}"
                yield "drop"
        if loss := self._impairments.get(strand, Impairment()).loss:
            yield f"{nftables.by_chance(loss)} drop"

    def _delivery(self, strand: Strand) -> Iterator[str]:
        receiver, mirrored = f'"{strand.receiver.hub_interface}"', 1.0
        for event in self._events[strand]:
            if isinstance(event, faults.MirrorLoss):
                mirrored *= 1 - event.share
            elif isinstance(event, faults.Duplication):
                yield f"{nftables.by_chance(event.share)} dup to {receiver}"
        if strand.tap and mirrored:
            yield f'{nftables.by_chance(mirrored)} dup to "{self._feed(strand.tap, strand)}"'
        yield f"fwd to {receiver}"

    def _relay(self, strand: Strand, delay_ms: float) -> str:
        """An interface that hands back each frame after the delay."""
        if delay_ms not in self._relays[strand]:
            self._relays[strand][delay_ms] = self._start(relay.__name__, str(delay_ms))
        return self._relays[strand][delay_ms]

    def _feed(self, tap: Tap, strand: Strand) -> str:
        """Return the interface that takes the strand's copies: the tap's own, or a broker's."""
        on_feed = (one for one in self._events[strand] if isinstance(one, faults.OnFeed))
        events = tuple(one for one in on_feed if not isinstance(one, faults.MirrorLoss))
        if not events:
            return tap.hub_interface
        if (tap, events) not in self._brokers:
            near = self._start(broker.__name__, broker.EVENTS.dump_json([*events]).decode())
            nftables.run(_chain(near, [f'fwd to "{tap.hub_interface}"']))
            self._brokers[tap, events] = near
        return self._brokers[tap, events]

    def _start(self, module: str, argument: str) -> str:
        """Return the interface behind which the process stands."""
        number = sum(map(len, self._relays.values())) + len(self._brokers)
        near, far = f"delay{number}", f"relay{number}"
        pair = f"link add {near} up mtu 9000 type veth peer name {far} mtu 9000"
        namespaces.ip([pair, f"link set {far} up"])
        with relay.open_socket(far) as frames:
            self._start_relay(module, frames, argument)
        return near


def _chain(interface: str, rules: list[str]) -> Iterator[str]:
    chain = f"{_TABLE} {interface}"
    yield f'add chain {chain} {{ type filter hook ingress device "{interface}" priority 0; }}'
    yield f"flush chain {chain}"
    yield from (f"add rule {chain} {rule}" for rule in rules)
