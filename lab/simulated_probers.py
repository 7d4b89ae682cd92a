"""The probers' real bookkeeping, fed with simulated packets instead of sockets."""

import zlib
from collections import defaultdict
from dataclasses import dataclass, field
from functools import partial
from itertools import count

from whichlink.agent.probing.schedule import Schedule
from whichlink.agent.probing.settings import ProbeSettings
from whichlink.agent.stamp import packets
from whichlink.agent.stamp.session import Session
from whichlink.agent.ttl.tracker import OutstandingProbe, TtlTracker
from whichlink.lab.simulated_links import SimulatedLinks, nanoseconds
from whichlink.model.network import Network
from whichlink.model.network_file import Address
from whichlink.model.plan import Plan
from whichlink.model.report import StampResult, TtlResult
from whichlink.model.route import Hop, Route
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
        self._nodes = {str(own): name for own, name in plan.network.address_owners.items()}
        self._hops_to = {str(address): hop for address, hop in _hops_to(plan.network).items()}
        self._trackers: defaultdict[str, TtlTracker] = defaultdict(
            partial(TtlTracker, ProbeSettings.max_rate, seed)
        )
        self._limits: dict[tuple[str, str, bool], _RateLimit] = {}
        self.echo_rates: dict[str, float] = {}  # routers that answer just so many a second
        self.reply_delays_ms: dict[str, float] = {}  # routers whose processor is slow

    def assign(self, name: str, assignment: Assignment, now: float) -> None:
        assert isinstance(assignment.task, TtlTask)
        self._trackers[name].assign(assignment.task, now)

    def forget(self, name: str) -> None:
        del self._trackers[name]

    def run(self, start: float, end: float) -> dict[str, TtlResult]:
        for station, tracker in self._trackers.items():
            routes: dict[tuple[str, int], tuple[Route, Hop]] = {}
            while (now := tracker.schedule.next_due) < end:
                for probe in tracker.due(now):
                    if (key := (probe.prober.stream.id, probe.ttl)) not in routes:
                        routes[key] = self._there_and_back(station, probe)
                    self._send(station, probe, *routes[key], now)
        return {station: tracker.result(end) for station, tracker in self._trackers.items()}

    def _there_and_back(self, station: str, probe: OutstandingProbe) -> tuple[Route, Hop]:
        """With the last hop there. A link's addresses are reached by way of its nearer end."""
        links, stream = self._links, probe.prober.stream
        target, last = self._nodes[probe.prober.address], self._hops_to.get(probe.prober.address)
        distance = partial(links.routing.distance, station)
        if last and distance(last.tail) < distance(target):
            there = (*links.route(station, last.tail, stream.flow), last)[: probe.ttl]
        else:
            there = links.route(station, target, stream.flow)[: probe.ttl]
        if not there:  # one of the station's own
            return (), self._hops_to[probe.prober.address]
        if first := self._hops_to.get(str(stream.source)):
            return (*there, first), there[-1]
        return there + links.route(there[-1].head, station, stream.flow), there[-1]

    def _send(
        self, station: str, probe: OutstandingProbe, route: Route, last: Hop, now: float
    ) -> None:
        tracker, target = self._trackers[station], probe.prober.address
        is_echo = (replier := last.head) == self._nodes[target]
        rate = self.echo_rates.get(replier) if is_echo else _LINUX_ERRORS_PER_S
        if (rtt_ns := self._links.cross_once(route)) is None:
            return
        if rate is not None:
            limit = self._limits.setdefault((station, replier, is_echo), _RateLimit(rate))
            if not rate or not limit.allows(now):
                return
        rtt_ns += int(self.reply_delays_ms.get(replier, 0) * 1e6)
        if is_echo:
            tracker.echoed(probe.serial, rtt_ns)
        else:
            address = str(self._network.interface_addresses(last)[1])
            tracker.bounced(probe.serial, target, "expired", address, rtt_ns)


@dataclass
class _Host:
    schedule: Schedule[Session]
    sessions: dict[str, Session] = field(default_factory=dict)
    timeout_s: float = 0


class SimulatedStampHosts:
    def __init__(self, plan: Plan, links: SimulatedLinks, seed: int) -> None:
        self._network, self._links = plan.network, links
        self._is_source_routed = plan.traits.chooses_route
        self._hosts: defaultdict[str, _Host] = defaultdict(
            lambda: _Host(Schedule(ProbeSettings.max_rate, seed))
        )
        self._sequences: defaultdict[Session, count[int]] = defaultdict(count)
        self._hops_to = _hops_to(plan.network)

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
        probe = session.next_probe(now, sent_ns := nanoseconds(now))
        if (there_ns := self._links.cross_once(there)) is not None:
            sequence, arrived_ns = next(self._sequences[session]), sent_ns + there_ns
            if (back_ns := self._links.cross_once(back)) is not None:
                reply = packets.reflection_header(
                    probe, sequence, arrived_ns, arrived_ns, 256 - len(there)
                )
                session.reflected(reply, arrived_ns + back_ns)


def _hops_to(network: Network) -> dict[Address, Hop]:
    ends = ((network.interface_addresses(hop)[1], hop) for hop in network.hops.values())
    return {address: hop for address, hop in ends if address}
