"""The passive method: real traffic, counted and sampled at two taps."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from itertools import pairwise
from statistics import median

from whichlink.collector.evidence.passive import branches
from whichlink.collector.evidence.passive.clocks import clock_step
from whichlink.collector.evidence.passive.segment import SegmentMeter, Span
from whichlink.collector.evidence.reading import Reading
from whichlink.collector.evidence.source import EvidenceSource
from whichlink.collector.evidence.taps import TapTasks, tap_results
from whichlink.collector.profiles import Profile
from whichlink.collector.settings import Settings
from whichlink.model.plan import Measurement, Plan
from whichlink.model.report import FlowCount, Result, TapResult
from whichlink.model.route import nodes_of
from whichlink.model.task import Flow, TapTask
from whichlink.model.verdict import PathStatus, RouteChange
from whichlink.planner.routing import Routing

_SAMPLES_PER_FLOW = 32
_QUANTILES = (0.5, 0.9, 0.99)
_PACKETS_TO_BREAK = 3


class PassiveSource(EvidenceSource):
    def __init__(self, plan: Plan, settings: Settings, profile: Profile) -> None:
        self.measurements = _with_safeguards(plan)
        self.clock_watches = _clock_watches(self.measurements)
        self._plan, self._settings, self._taps = plan, settings, TapTasks(plan)
        self._meters = {measurement.id: SegmentMeter() for measurement in self.measurements}
        self._branch_meters = {
            m.flow: branches.BranchMeter(*m.flow)
            for m in self.measurements
            if m.flow and m.witnesses
        }
        self._maybe_bypassed: dict[str, Flow | None] = {}
        self._bypassed: dict[str, RouteChange] = {}  # those of them that are confirmed

    def obstacle(self, measurement: Measurement) -> str | None:
        return self._taps.obstacle(measurement)

    def recall(self, measurement: Measurement, delay_ms: float) -> None:
        self._meters[measurement.id].transit_ns = int(delay_ms * 1e6)

    def tasks(self, watched: Sequence[Measurement]) -> dict[str, TapTask]:
        flows: dict[str, set[Flow]] = {monitor.name: set() for monitor in self._plan.monitors}
        for measurement in watched:
            assert measurement.flow
            for tap in measurement.taps:
                flows[tap].add(measurement.flow)
        # A tap keeps to one size of sample, so that a flow that is added spoils no other's.
        splitting = {tap for m in self.measurements if m.witnesses for tap in m.taps}
        return {
            tap: self._taps.task(
                tap,
                sorted(own),
                branches.SAMPLES_PER_FLOW if tap in splitting else _SAMPLES_PER_FLOW,
            ).with_fields(microflows=bool(splitting))
            for tap, own in flows.items()
        }

    def read(self, watched: Sequence[Measurement], results: Mapping[str, Result]) -> list[Reading]:
        taps, counts = tap_results(results)
        # An edge tap that gets no frame at all has lost its mirror, which says nothing about any
        # link. A tap on a dead link gets none either, but there, paths that pass it are the check.
        counts = {
            (tap, flow): count
            for (tap, flow), count in counts.items()
            if taps[tap].frames or tap not in self._plan.network.nodes
        }
        self._update_branches(watched, taps, counts)
        readings = []
        for measurement in watched:
            if span := self._span(measurement, taps, counts):
                delay_ms = median(span.delays_ns) / 1e6 if span.delays_ns else None
                figures = span.sent, span.lost, not span.delays_ns, delay_ms, len(span.delays_ns)
                readings.append(Reading(measurement, self._plan.links_of(measurement), *figures))
        return self._without_rerouted(readings)

    def route_changes(self) -> list[RouteChange]:
        return list(self._bypassed.values())

    def clock_step(self, readings: Sequence[Reading]) -> tuple[str, float] | None:
        return clock_step(readings, self._settings.delay_threshold_ms, self._plan.network.link_hops)

    def paths(self) -> list[PathStatus]:
        meters = ((measurement, self._meters[measurement.id]) for measurement in self.measurements)
        return [_status(measurement, meter) for measurement, meter in meters if meter.total_sent]

    def _update_branches(
        self,
        watched: Sequence[Measurement],
        taps: Mapping[str, TapResult],
        counts: Mapping[tuple[str, Flow], FlowCount],
    ) -> None:
        witnesses = {m.flow: list(m.witnesses) for m in watched if m.witnesses}
        by_flow: defaultdict[Flow, dict[str, FlowCount]] = defaultdict(dict)
        for (tap, flow), count in counts.items() if witnesses else ():
            by_flow[flow][tap] = count
        for flow, meter in self._branch_meters.items():
            meter.update(by_flow[flow], witnesses.get(flow, ()), taps.get(flow[1]))

    def _span(
        self,
        measurement: Measurement,
        taps: Mapping[str, TapResult],
        counts: Mapping[tuple[str, Flow], FlowCount],
    ) -> Span | None:
        assert measurement.flow
        meter, (first, last) = self._meters[measurement.id], measurement.monitors
        if measurement.witnesses:
            branch = frozenset(tap for tap, passes in measurement.witnesses.items() if passes)
            span = self._branch_meters[measurement.flow].span(branch, first, last)
            has_worked = meter.transit_ns is not None
            if not span or not (span.delays_ns or (has_worked and span.sent >= _PACKETS_TO_BREAK)):
                return None
            meter.add(span)
            return span
        up, down = counts.get((first, measurement.flow)), counts.get((last, measurement.flow))
        if not up or not down:
            meter.restart()
            return None
        return meter.update(up, down, taps[last].start_ns, taps[last].end_ns)

    def _without_rerouted(self, readings: list[Reading]) -> list[Reading]:
        """A flow that misses a tap on its way, and still arrives, has taken another route.

        It must do so twice: just after a cut, the last packets are still arriving.
        """
        at_ends = [r for r in readings if r.measurement.monitors[1] in (r.measurement.flow or ())]
        arriving = {r.measurement.flow for r in at_ends if 2 * r.lost < r.sent}
        stopped = {r.measurement.flow for r in at_ends if r.broken}
        for reading in readings:
            measurement = reading.measurement
            if not reading.broken:
                self._bypassed.pop(measurement.id, None)
                self._maybe_bypassed.pop(measurement.id, None)
            elif measurement.flow in arriving and not measurement.witnesses:
                if measurement.id in self._maybe_bypassed:
                    self._bypassed[measurement.id] = RouteChange(
                        measurement=measurement.id,
                        route=measurement.route,
                        hop=len(measurement.links),
                        old=measurement.monitors[1],
                    )
                self._maybe_bypassed[measurement.id] = measurement.flow
            elif measurement.flow in stopped and measurement.id not in self._bypassed:
                self._maybe_bypassed.pop(measurement.id, None)
        if not self._maybe_bypassed:
            return readings
        rerouted = set(self._maybe_bypassed.values())
        return [reading for reading in readings if reading.measurement.flow not in rerouted]


def _status(measurement: Measurement, meter: SegmentMeter) -> PathStatus:
    delays_ns = sorted(meter.recent_delays_ns)
    changes_ns = [abs(a - b) for a, b in pairwise(meter.recent_delays_ns)]
    return PathStatus(
        measurement=measurement.id,
        route=measurement.route,
        sent=meter.total_sent,
        lost=max(0, meter.total_lost),
        delay_ms={
            str(q): delays_ns[int(q * len(delays_ns))] / 1e6 for q in _QUANTILES if delays_ns
        },
        jitter_ms=sum(changes_ns) / len(changes_ns) / 1e6 if changes_ns else None,
    )


def _clock_watches(measurements: Sequence[Measurement]) -> set[str]:
    """One for each tap that detection leaves idle. A step there would mislead a later diagnosis."""
    followed = {tap for m in measurements if "detect" in m.roles for tap in m.monitors}
    watches = set()
    for measurement in sorted(measurements, key=lambda m: -len(followed.intersection(m.monitors))):
        if not followed.issuperset(measurement.monitors):
            followed.update(measurement.monitors)
            watches.add(measurement.id)
    return watches


def _with_safeguards(plan: Plan) -> tuple[Measurement, ...]:
    """The plan's measurements, and two more for those that are only part of a flow's route.

    A dead link before the first tap starves a measurement just when it is needed; the lead-in shows
    it instead. A flow that no longer passes the last tap looks dead; the whole flow shows that it
    is not.
    """
    routing = Routing(plan.network)
    found = {(m.flow, m.links, str(m.witnesses)): m for m in plan.measurements}
    for measurement in plan.measurements:
        assert measurement.flow
        (source, target), (first, last) = measurement.flow, measurement.monitors
        extras = {"lead-in": (measurement.lead_in, first)}
        if last != target and (whole := routing.route(source, target)):
            extras["whole"] = tuple(hop.name for hop in whole), target
        for name, (links, end) in extras.items():
            if (
                links
                and (key := (measurement.flow, links, str(measurement.witnesses))) not in found
            ):
                found[key] = measurement.with_fields(
                    id=f"{measurement.id}-{name}",
                    route=nodes_of(tuple(plan.network.hops[link] for link in links)),
                    links=links,
                    roles=("diagnose",),
                    monitors=(source, end),
                    lead_in=None,
                )
    return tuple({m.id: m for m in (*plan.measurements, *found.values())}.values())
