"""The passive method counts and samples real traffic at two taps."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from itertools import pairwise
from statistics import median

from whichlink.collector.evidence.passive import branches
from whichlink.collector.evidence.passive.bypasses import Bypasses
from whichlink.collector.evidence.passive.gaps import TapGaps
from whichlink.collector.evidence.passive.mirrors import Mirrors
from whichlink.collector.evidence.passive.segment import SegmentMeter, Span
from whichlink.collector.evidence.reading import Evidence, PathOutage, Reading, why_in_outage
from whichlink.collector.evidence.source import EvidenceSource
from whichlink.collector.evidence.taps import TapTasks
from whichlink.collector.intake.reports import Reports
from whichlink.collector.profiles import Profile
from whichlink.collector.settings import Settings
from whichlink.model.plan import Measurement, Plan
from whichlink.model.reasons import Why
from whichlink.model.report import FlowCount, TapResult
from whichlink.model.route import nodes_of
from whichlink.model.task import Flow, TapTask
from whichlink.model.verdict import PathStatus
from whichlink.planner.routing import Routing

_SAMPLES_PER_FLOW = 32
_QUANTILES = (0.5, 0.9, 0.99)
_PACKETS_TO_BREAK = 3


class PassiveSource(EvidenceSource):
    def __init__(self, plan: Plan, settings: Settings, profile: Profile) -> None:
        self.measurements = _with_safeguards(plan)
        self.clock_watches = _clock_watches(self.measurements)
        self._plan, self._taps = plan, TapTasks(plan)
        self._meters = {measurement.id: SegmentMeter() for measurement in self.measurements}
        self._branch_meters = {
            m.flow: branches.BranchMeter(*m.flow)
            for m in self.measurements
            if m.flow and m.witnesses
        }
        self._bypasses = Bypasses()
        # A tap on a dead link gets no frames either, but there, paths that pass it are the check.
        self._mirrors = Mirrors([monitor.name for monitor in plan.monitors if monitor.node])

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

    def read(self, watched: Sequence[Measurement], reports: Reports) -> Evidence:
        evidence, gaps = Evidence(reports.interval), TapGaps(reports, self._mirrors)
        counts = gaps.usable_counts
        self._update_branches(watched, reports, counts)
        readings = []
        for measurement in watched:
            links, meter = self._plan.links_of(measurement), self._meters[measurement.id]
            if span := self._span(measurement, reports, counts):
                readings.append(_reading(measurement, links, span))
            else:
                evidence.add(
                    measurement, links, gaps.why(measurement, meter.transit_ns is not None)
                )
            for outage in span.outages if span else ():
                first = reports.of(measurement.monitors[0], TapResult)
                assert isinstance(first, TapResult)
                times = outage.start - first.end_ns / 1e9, outage.end - outage.start
                evidence.outages.append(PathOutage(measurement, links, *times, outage.lost))
        rerouted = self._bypasses.update(readings)
        for reading in readings:
            outcome = rerouted.get(reading.measurement.flow, reading)
            evidence.add(reading.measurement, reading.links, outcome)
        evidence.outages = [o for o in evidence.outages if o.measurement.flow not in rerouted]
        evidence.route_changes = self._bypasses.changes()
        return evidence

    def paths(self) -> list[PathStatus]:
        meters = ((measurement, self._meters[measurement.id]) for measurement in self.measurements)
        return [_status(measurement, meter) for measurement, meter in meters if meter.total_sent]

    def _update_branches(
        self,
        watched: Sequence[Measurement],
        reports: Reports,
        counts: Mapping[tuple[str, Flow], FlowCount],
    ) -> None:
        witnesses = {m.flow: list(m.witnesses) for m in watched if m.witnesses}
        by_flow: defaultdict[Flow, dict[str, FlowCount]] = defaultdict(dict)
        for (tap, flow), count in counts.items() if witnesses else ():
            by_flow[flow][tap] = count
        for flow, meter in self._branch_meters.items():
            target = reports.of(flow[1], TapResult)
            meter.update(
                by_flow[flow], witnesses.get(flow, ()), None if isinstance(target, Why) else target
            )

    def _span(
        self,
        measurement: Measurement,
        reports: Reports,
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
        if not up or not down or isinstance(tap := reports.of(last, TapResult), Why):
            meter.restart()
            return None
        return meter.update(up, down, tap.start_ns, tap.end_ns)


def _reading(measurement: Measurement, links: tuple[str, ...], span: Span) -> Reading:
    if not (delays_ns := sorted(span.delays_ns)):
        sent = max(span.sent, _PACKETS_TO_BREAK)  # so many are overdue, if not all in this interval
        return Reading(measurement, links, sent, sent, broken=True)
    count = len(delays_ns)
    reading = Reading(
        measurement, links, span.sent, span.lost, False, median(delays_ns) / 1e6, count
    )
    reading.delay_spread_ms = (delays_ns[count * 9 // 10] - delays_ns[count // 4]) / 1e6
    if span.in_outage:
        reading.sent, reading.lost, reading.loss_withheld = 0, 0, why_in_outage(measurement)
    return reading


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
    """Keep a measurement on at each idle tap, or a step of its clock would mislead a diagnosis."""
    followed = {tap for m in measurements if "detect" in m.roles for tap in m.monitors}
    watches = set()
    for measurement in sorted(measurements, key=lambda m: -len(followed.intersection(m.monitors))):
        if not followed.issuperset(measurement.monitors):
            followed.update(measurement.monitors)
            watches.add(measurement.id)
    return watches


def _with_safeguards(plan: Plan) -> tuple[Measurement, ...]:
    """Add two measurements for each one that covers only a part of its flow's route.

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
