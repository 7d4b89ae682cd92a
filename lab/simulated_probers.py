"""The probers' real bookkeeping, fed with simulated packets instead of sockets."""

import zlib
from collections import defaultdict
from dataclasses import dataclass, field
from functools import cache, partial
from itertools import count
from math import ceil

from whichlink.agent.probing.schedule import Schedule
from whichlink.agent.probing.settings import ProbeSettings
from whichlink.agent.stamp import packets
from whichlink.agent.stamp.session import Session
from whichlink.agent.ttl.tracker import OutstandingProbe, Prober, TtlTracker
from whichlink.lab.simulated_events import Packet, RateLimit, SimulatedEvents
from whichlink.lab.simulated_links import SimulatedLinks, nanoseconds
from whichlink.model.network import Network
from whichlink.model.network_file import Address
from whichlink.model.plan import Plan
from whichlink.model.report import ReplyKind, StampResult, TtlResult
from whichlink.model.route import Hop, Route
from whichlink.model.task import StampStream, StampTask, TtlTask
from whichlink.model.wire import Assignment

_LINUX_ERRORS_PER_S, _LINUX_BURST = 1.0, 6
_LEAST_PROBE_BYTES = 64
_TURN_S = 0.002  # stations take turns this long, so that they meet a shared policer in order


class SimulatedStations:
    """Routers limit their errors as Linux does by default."""

    def __init__(
        self, plan: Plan, links: SimulatedLinks, events: SimulatedEvents, seed: int
    ) -> None:
        self._network, self._links, self._events = events.wiring.network, links, events
        self._nodes = {str(own): name for own, name in self._network.address_owners.items()}
        self._hops_to = {str(address): hop for address, hop in _hops_to(self._network).items()}
        self._trackers: defaultdict[str, TtlTracker] = defaultdict(
            partial(TtlTracker, ProbeSettings.max_rate, seed)
        )
        self._limits: dict[tuple[str, str, bool], RateLimit] = {}
        self.echo_rates: dict[str, float] = {}  # routers that answer just so many a second
        self.reply_delays_ms: dict[str, float] = {}  # routers whose processor is slow

    def assign(self, name: str, assignment: Assignment, now: float) -> None:
        assert isinstance(assignment.task, TtlTask)
        self._trackers[name].assign(assignment.task, now)

    def forget(self, name: str) -> None:
        del self._trackers[name]

    def run(self, start: float, end: float) -> dict[str, TtlResult]:
        ways = cache(self._there_and_back)
        turns = ceil((end - start) / _TURN_S) if self._events.has_policers else 1
        for turn in reversed(range(turns)):
            for station, tracker in self._trackers.items():
                while (now := tracker.schedule.next_due) < end - turn * _TURN_S:
                    for probe in tracker.due(now):
                        self._send(station, probe, *ways(station, probe.prober, probe.ttl), now)
        return {station: tracker.result(end) for station, tracker in self._trackers.items()}

    def _there_and_back(self, station: str, prober: Prober, ttl: int) -> tuple[Route, Route]:
        """A link's addresses are reached by way of its nearer end."""
        links, stream = self._links, prober.stream
        target, last = self._nodes[prober.address], self._hops_to.get(prober.address)
        distance = partial(links.routing.distance, station)
        beyond = (last,) if last and distance(last.tail) < distance(target) else ()
        there = links.route(station, beyond[0].tail if beyond else target, stream.flow)
        ttls = self._events.wiring.ttls_to_reach(there)
        there = there[: ttls.index(ttl) + 1] if ttl in ttls else there + beyond
        if not there:  # one of the station's own
            return (), ()
        if first := self._hops_to.get(str(stream.source)):
            return there, (first,)
        return there, links.route(there[-1].head, station, stream.flow)

    def _send(
        self, station: str, probe: OutstandingProbe, there: Route, back: Route, now: float
    ) -> None:
        events, stream, target = self._events, probe.prober.stream, probe.prober.address
        size, name = max(stream.size, _LEAST_PROBE_BYTES), f"{station} {target} {stream.flow}"
        out = events.cross(there, request := Packet(now, "echo", 0, size, name))
        replier = there[-1].head if there else station
        kind: ReplyKind = "echo" if replier == self._nodes[target] else "expired"
        if out.lost_on:
            there = there[: there.index(out.lost_on)]
            if not (out.is_unreachable and there):
                return
            kind, replier = "unreachable", there[-1].head
            back = self._links.route(replier, station, stream.flow)
        if kind == "echo" and not events.lets(replier, "to", request):
            return
        reply = Packet(now, "time-exceeded" if kind == "expired" else "icmp", 0, size, f"re {name}")
        rtt_ns, home = self._links.cross_once(there + back), events.cross(back, reply)
        if rtt_ns is None or home.lost_on or not events.lets(replier, "from", reply):
            return
        if not self._answers(station, replier, kind == "echo", now):
            return
        rtt_ns += out.added_ns + home.added_ns + int(self.reply_delays_ms.get(replier, 0) * 1e6)
        if kind == "echo":
            self._trackers[station].echoed(probe.serial, rtt_ns)
        else:
            address = str(self._network.interface_addresses(there[-1])[1])
            self._trackers[station].bounced(probe.serial, target, kind, address, rtt_ns)

    def _answers(self, station: str, replier: str, is_echo: bool, now: float) -> bool:
        """Linux keeps its limit on errors for each sender. A scenario's policers are shared."""
        if (rate := self.echo_rates.get(replier) if is_echo else _LINUX_ERRORS_PER_S) is None:
            return True
        limit = self._limits.setdefault((station, replier, is_echo), RateLimit(rate, _LINUX_BURST))
        return bool(rate) and limit.allows(now)


@dataclass
class _Host:
    schedule: Schedule[Session]
    sessions: dict[str, Session] = field(default_factory=dict)
    timeout_s: float = 0


class SimulatedStampHosts:
    def __init__(
        self, plan: Plan, links: SimulatedLinks, events: SimulatedEvents, seed: int
    ) -> None:
        self._network, self._links, self._events = events.wiring.network, links, events
        self._is_source_routed = plan.traits.chooses_route
        self._hosts: defaultdict[str, _Host] = defaultdict(
            lambda: _Host(Schedule(ProbeSettings.max_rate, seed))
        )
        self._sequences: defaultdict[Session, count[int]] = defaultdict(count)
        self._hops_to = _hops_to(self._network)

    def assign(self, name: str, assignment: Assignment, now: float) -> None:
        task = assignment.task
        assert isinstance(task, StampTask)
        host = self._hosts[name]
        host.timeout_s = task.timeout_s
        host.sessions = {s.id: host.sessions.get(s.id) or Session(s, 1) for s in task.streams}
        host.schedule.assign(host.sessions, now)

    def forget(self, name: str) -> None:
        del self._hosts[name]

    def run(self, start: float, end: float) -> dict[str, StampResult]:
        results = {}
        for name, host in self._hosts.items():
            ways = {session: self._ways(name, session.stream) for session in host.sessions.values()}
            while (now := host.schedule.next_due) < end:
                for session in host.schedule.due(now):
                    self._send(session, *ways[session], now)
            for session in host.sessions.values():
                session.settle(end - host.timeout_s)
            counts = {stream: session.take_count() for stream, session in host.sessions.items()}
            results[name] = StampResult(streams=counts, reflected_all=True)
        return results

    def _ways(self, sender: str, stream: StampStream) -> tuple[Route, Route]:
        if self._is_source_routed:
            hops: tuple[Address, ...] = (*stream.via, stream.address)
            there = tuple(self._hops_to[address] for address in hops)
            return there, tuple(self._network.hops[hop.reverse_name] for hop in there[::-1])
        target, port = self._network.address_owners[stream.address], zlib.crc32(stream.id.encode())
        return self._links.route(sender, target, port), self._links.route(target, sender, port)

    def _send(self, session: Session, there: Route, back: Route, now: float) -> None:
        probe, stream = session.next_probe(now, sent_ns := nanoseconds(now)), session.stream
        size = max(stream.size, _LEAST_PROBE_BYTES)
        there_ns = self._carry(there, Packet(now, "udp", stream.port, size, stream.id))
        if there_ns is None or self._events.is_killed(there[-1].head, now):
            return
        sequence, arrived_ns = next(self._sequences[session]), sent_ns + there_ns
        if (
            back_ns := self._carry(back, Packet(now, "udp", 0, size, f"re {stream.id}"))
        ) is not None:
            reply = packets.reflection_header(
                probe, sequence, arrived_ns, arrived_ns, 256 - len(there)
            )
            session.reflected(reply, arrived_ns + back_ns)

    def _carry(self, route: Route, packet: Packet) -> int | None:
        """The nanoseconds that the packet takes, unless it is lost."""
        crossing, taken_ns = self._events.cross(route, packet), self._links.cross_once(route)
        if (
            taken_ns is None
            or crossing.lost_on
            or not self._events.lets(route[-1].head, "to", packet)
        ):
            return None
        return taken_ns + crossing.added_ns


def _hops_to(network: Network) -> dict[Address, Hop]:
    ends = ((network.interface_addresses(hop)[1], hop) for hop in network.hops.values())
    return {address: hop for address, hop in ends if address}
