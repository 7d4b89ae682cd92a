"""The stations' real bookkeeping, fed with simulated packets instead of sockets."""

from collections import defaultdict
from collections.abc import Mapping
from functools import partial
from heapq import heapify, heapreplace

from whichlink.agent.probing.probe import Probe
from whichlink.agent.probing.settings import ProbeSettings
from whichlink.agent.tracing.tracer import Tracer
from whichlink.agent.ttl.extensions import Extensions
from whichlink.agent.ttl.prober import Prober
from whichlink.agent.ttl.tracker import TtlTracker
from whichlink.lab.simulated_answers import MTU, SimulatedAnswers, packet_of
from whichlink.lab.simulated_events import SimulatedEvents
from whichlink.lab.simulated_links import SimulatedLinks
from whichlink.model.plan import Plan
from whichlink.model.report import TtlResult
from whichlink.model.route import Route
from whichlink.model.task import TtlTask
from whichlink.model.wire import Assignment


class SimulatedStations:
    def __init__(
        self, plan: Plan, links: SimulatedLinks, events: SimulatedEvents, seed: int
    ) -> None:
        self._network, self._links = events.wiring.network, links
        self.settings: ProbeSettings = ProbeSettings()
        self._trackers: defaultdict[str, TtlTracker] = defaultdict(
            lambda: TtlTracker(self.settings, seed + len(self._trackers))
        )
        self.answers = SimulatedAnswers(links, events)
        self.tracers: Mapping[str, Tracer] = {}  # by agent, if they trace

    def assign(self, name: str, assignment: Assignment, now: float) -> None:
        assert isinstance(assignment.task, TtlTask)
        self._trackers[name].assign(assignment.task, now)
        for prober in self._trackers[name].probers.values():
            prober.sizes.set_mtu(MTU)

    def forget(self, name: str) -> None:
        self._trackers.pop(name, None)

    def run(self, start: float, end: float) -> dict[str, TtlResult]:
        """All probes go in the order of time, as they would meet a shared policer."""
        ways = self._links.remembering(self._there_and_back)
        for name in self._trackers.keys() & self.tracers.keys():
            self._trackers[name].allowances = self.tracers[name].allowances
        queue = [(tracker.schedule.next_due, name) for name, tracker in self._trackers.items()]
        heapify(queue)
        while queue and queue[0][0] < end:
            now, station = queue[0]
            for prober, probe in self._trackers[station].due(now):
                self._send(station, prober, probe, partial(ways, station, prober))
            heapreplace(queue, (self._trackers[station].schedule.next_due, station))
        return {station: self._result(station, end) for station in self._trackers}

    def _result(self, station: str, end: float) -> TtlResult:
        tracker = self._trackers[station]
        result = tracker.result(end)
        if station not in self.tracers:
            return result
        stalled = self.tracers[station].take_stalled(tracker.targets)
        return result.model_copy(update={"stalled_traces": stalled})

    def _there_and_back(
        self, station: str, prober: Prober, address: str, ttl: int, flow: int
    ) -> tuple[Route, Route]:
        links, there = self._links, self.answers.way_to(station, address, ttl, flow)
        if not there:  # one of the station's own
            return (), ()
        if first := self.answers.hops_to.get(str(prober.stream.source)):
            return there, (first,)
        return there, links.route(there[-1].head, station, flow)

    def _send(
        self, station: str, prober: Prober, probe: Probe, ways: "partial[tuple[Route, Route]]"
    ) -> None:
        stream, tracker = prober.stream, self._trackers[station]
        address = str(prober.other_address) if probe.kind == "echo" else prober.address
        flow = stream.flow if stream.pinned or not self._network.ecmp else probe.flow or 0
        if stream.source_ports:
            flow = stream.source_ports[(probe.flow or 0) % len(stream.source_ports)]
        there, back = ways(address, probe.ttl or stream.hops, flow)
        protocol, port = ("echo", 0) if prober.is_icmp else (stream.protocol, stream.port)
        packet = packet_of(probe, protocol, port, f"{station} {address} {stream.flow}")
        packet = self.answers.in_family_of(stream.address, packet)
        answer = self.answers.to(packet, station, self._network.owners[address], there, back)
        if not answer:
            return
        if probe.kind and not answer.error:
            prober.checked(
                probe, self.answers.recorded(there, back) * (probe.kind == "record-route")
            )
        elif not answer.error and not probe.kind:
            tracker.echoed(probe.sequence, answer.round_trip_ns, answer.ttl)
        elif answer.error and not probe.kind:
            said = Extensions(answer.labels)
            tracker.bounced(probe.sequence, address, answer.error, answer.round_trip_ns, said)
