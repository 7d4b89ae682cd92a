"""The probers' real bookkeeping, fed with simulated packets instead of sockets."""

from collections import defaultdict
from dataclasses import dataclass, field
from functools import partial
from itertools import count

from whichlink.agent.probing.schedule import Schedule
from whichlink.agent.probing.settings import ProbeSettings
from whichlink.agent.stamp import packets
from whichlink.agent.stamp.session import Session
from whichlink.agent.ttl.tracker import Flight, TtlTracker
from whichlink.lab.simulated_links import SimulatedLinks, nanoseconds
from whichlink.model.network_file import Address
from whichlink.model.plan import Plan
from whichlink.model.report import StampResult, TtlResult
from whichlink.model.route import Route
from whichlink.model.task import StampStream, StampTask, TtlTask
from whichlink.model.wire import Assignment

_LINUX_ERRORS_PER_S, _LINUX_BURST = 1.0, 6


@dataclass
class _RateLimit:
    rate: float
    tokens: float = _LINUX_BURST
    filled_at: float = 0.0

    def allows(self, now: float) -> bool:
        self.tokens = min(_LINUX_BURST, self.tokens + max(0, now - self.filled_at) * self.rate)
        self.filled_at = max(now, self.filled_at)
        self.tokens -= (is_allowed := self.tokens >= 1)
        return is_allowed


class SimulatedStations:
    """Routers limit their errors as Linux does by default."""

    def __init__(self, plan: Plan, links: SimulatedLinks, seed: int) -> None:
        self._network, self._links = plan.network, links
        self._nodes = {str(node.address): name for name, node in plan.network.nodes.items()}
        self._trackers: defaultdict[str, TtlTracker] = defaultdict(
            partial(TtlTracker, ProbeSettings.max_rate, seed)
        )
        self._limits: dict[tuple[str, str, bool], _RateLimit] = {}
        self.echo_rates: dict[str, float] = {}  # routers that answer just so many a second
        self.reply_delays_ms: dict[str, float] = {}  # routers whose processor is slow

    def assign(self, name: str, assignment: Assignment, now: float) -> None:
        assert isinstance(assignment.task, TtlTask)
        self._trackers[name].assign(assignment.task, now)

    def run(self, start: float, end: float) -> dict[str, TtlResult]:
        for station, tracker in self._trackers.items():
            routes: dict[tuple[str, int], tuple[Route, str]] = {}
            while (now := tracker.schedule.next_due) < end:
                for flight in tracker.due(now):
                    key = flight.prober.address, flight.prober.stream.hops - flight.is_near
                    if key not in routes:
                        routes[key] = self._there_and_back(station, *key)
                    self._send(station, flight, *routes[key], now)
        return {station: tracker.result(end) for station, tracker in self._trackers.items()}

    def _there_and_back(self, station: str, address: str, ttl: int) -> tuple[Route, str]:
        routing = self._links.routing
        there = (routing.route(station, self._nodes[address]) or ())[:ttl]
        return there + (routing.route(there[-1].head, station) or ()), there[-1].head

    def _send(self, station: str, flight: Flight, route: Route, replier: str, now: float) -> None:
        tracker, target = self._trackers[station], flight.prober.address
        is_echo = replier == self._nodes[target]
        rate = self.echo_rates.get(replier) if is_echo else _LINUX_ERRORS_PER_S
        if (rtt_ns := self._links.cross_once(route)) is None:
            return
        if rate is not None:
            limit = self._limits.setdefault((station, replier, is_echo), _RateLimit(rate))
            if not rate or not limit.allows(now):
                return
        rtt_ns += int(self.reply_delays_ms.get(replier, 0) * 1e6)
        if is_echo:
            tracker.echoed(flight.serial, rtt_ns)
        else:
            address = str(self._network.nodes[replier].address)
            tracker.bounced(flight.serial, target, "expired", address, rtt_ns)


@dataclass
class _Host:
    schedule: Schedule[Session]
    sessions: dict[str, Session] = field(default_factory=dict)
    timeout_s: float = 0


class SimulatedStampHosts:
    def __init__(self, plan: Plan, links: SimulatedLinks, seed: int) -> None:
        self._network, self._links = plan.network, links
        self._is_source_routed = plan.method == "source-routed"
        self._hosts: defaultdict[str, _Host] = defaultdict(
            lambda: _Host(Schedule(ProbeSettings.max_rate, seed))
        )
        self._sequences: defaultdict[Session, count[int]] = defaultdict(count)
        self._hops_to = {
            link.addresses[link.ends.index(hop.head)]: hop
            for name, link in plan.network.named_links.items()
            for hop in plan.network.link_hops[name]
            if link.addresses
        }

    def assign(self, name: str, assignment: Assignment, now: float) -> None:
        task = assignment.task
        assert isinstance(task, StampTask)
        host = self._hosts[name]
        host.timeout_s = task.timeout_s
        host.sessions = {s.id: host.sessions.get(s.id) or Session(s, 1) for s in task.streams}
        host.schedule.assign(host.sessions, now)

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
        target, routing = self._network.address_owners[stream.address], self._links.routing
        return routing.route(sender, target) or (), routing.route(target, sender) or ()

    def _send(self, session: Session, there: Route, back: Route, now: float) -> None:
        probe = session.next_probe(now, sent_ns := nanoseconds(now))
        if (there_ns := self._links.cross_once(there)) is not None:
            sequence, arrived_ns = next(self._sequences[session]), sent_ns + there_ns
            if (back_ns := self._links.cross_once(back)) is not None:
                reply = packets.reflection_header(probe, sequence, arrived_ns, arrived_ns, 0)
                session.reflected(reply, arrived_ns + back_ns)
