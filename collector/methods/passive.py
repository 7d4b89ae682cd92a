"""The passive method: real traffic, counted and sampled at two taps."""

from collections.abc import Mapping, Sequence
from itertools import pairwise
from statistics import median

from whichlink.collector.clocks import clock_step
from whichlink.collector.methods.base import Observer
from whichlink.collector.methods.taps import TapTasks, tap_results
from whichlink.collector.reading import Reading
from whichlink.collector.segment import SegmentMeter
from whichlink.collector.settings import Settings
from whichlink.model.plan import Measurement, Plan
from whichlink.model.report import Result
from whichlink.model.route import nodes_of
from whichlink.model.task import Flow, TapTask
from whichlink.model.verdict import PathStatus

_SAMPLES_PER_FLOW = 32
_QUANTILES = (0.5, 0.9, 0.99)


class PassiveObserver(Observer):
    def __init__(self, plan: Plan, settings: Settings) -> None:
        self.measurements = (*plan.measurements, *_lead_ins(plan))
        self.clock_watches = _clock_watches(self.measurements)
        self._plan, self._settings, self._taps = plan, settings, TapTasks(plan)
        self._meters = {measurement.id: SegmentMeter() for measurement in self.measurements}

    def obstacle(self, measurement: Measurement) -> str | None:
        return self._taps.obstacle(measurement)

    def tasks(self, watched: Sequence[Measurement]) -> dict[str, TapTask]:
        flows: dict[str, set[Flow]] = {monitor.name: set() for monitor in self._plan.monitors}
        for measurement in watched:
            assert measurement.flow
            for tap in measurement.monitors:
                flows[tap].add(measurement.flow)
        return {tap: self._taps.task(tap, sorted(flows[tap]), _SAMPLES_PER_FLOW) for tap in flows}

    def read(self, watched: Sequence[Measurement], results: Mapping[str, Result]) -> list[Reading]:
        taps, counts = tap_results(results)
        # An edge tap that gets no frame at all has lost its mirror, which says nothing about any
        # link. A tap on a dead link gets none either, but there, paths that pass it are the check.
        blind = {
            name for name in taps if not taps[name].frames and name in self._plan.network.nodes
        }

        readings = []
        for measurement in watched:
            assert measurement.flow
            meter = self._meters[measurement.id]
            up, down = (counts.get((tap, measurement.flow)) for tap in measurement.monitors)
            if not up or not down or not blind.isdisjoint(measurement.monitors):
                meter.restart()
                continue
            last_tap = taps[measurement.monitors[1]]
            if span := meter.update(up, down, last_tap.start_ns, last_tap.end_ns):
                readings.append(
                    Reading(
                        measurement,
                        measurement.links,
                        span.sent,
                        span.lost,
                        broken=not span.delays_ns,
                        delay_ms=median(span.delays_ns) / 1e6 if span.delays_ns else None,
                        delay_samples=len(span.delays_ns),
                    )
                )
        return readings

    def clock_step(self, readings: Sequence[Reading]) -> tuple[str, float] | None:
        return clock_step(readings, self._settings.delay_threshold_ms, self._plan.network.link_hops)

    def paths(self) -> list[PathStatus]:
        meters = ((measurement, self._meters[measurement.id]) for measurement in self.measurements)
        return [_status(measurement, meter) for measurement, meter in meters if meter.total_sent]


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


def _lead_ins(plan: Plan) -> list[Measurement]:
    """From where a flow enters to the tap where a measurement of it starts.

    A dead link there starves that measurement just when it is needed. This one shows it instead.
    """
    found = {(m.flow, m.links): m for m in plan.measurements}
    for measurement in plan.measurements:
        flow, links = measurement.flow, measurement.lead_in
        if flow and links and (flow, links) not in found:
            found[flow, links] = Measurement(
                id=f"{measurement.id}-lead-in",
                route=nodes_of(tuple(plan.network.hops[name] for name in links)),
                links=links,
                roles=("diagnose",),
                monitors=(flow[0], measurement.monitors[0]),
                flow=flow,
            )
    planned = {measurement.id for measurement in plan.measurements}
    return [measurement for measurement in found.values() if measurement.id not in planned]
