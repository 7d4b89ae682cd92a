"""The flows method: each flow's packets and bytes, estimated from the share that taps sample.

A tap takes the packets whose digests fall in its range. The ranges of one flow's taps do not
overlap, so together they are one sample, in which each packet lies with the same chance.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import accumulate, pairwise
from math import sqrt

from whichlink.collector.methods.base import Observer
from whichlink.collector.methods.taps import TapTasks, tap_results
from whichlink.collector.reading import Reading
from whichlink.collector.settings import Settings
from whichlink.model.plan import Measurement, Plan
from whichlink.model.report import FlowCount, Result
from whichlink.model.task import Flow, TapTask
from whichlink.model.verdict import FlowEstimate


@dataclass
class _Totals:
    """Horvitz and Thompson's estimates, and their variances."""

    seconds: float = 0
    packets: float = 0
    bytes: float = 0
    packets_variance: float = 0
    bytes_variance: float = 0


class FlowsObserver(Observer):
    def __init__(self, plan: Plan, settings: Settings) -> None:
        self.symptoms, self.measurements = (), plan.measurements
        self._plan, self._taps = plan, TapTasks(plan)
        self._last: dict[tuple[str, Flow], tuple[FlowCount, int]] = {}
        self._totals: dict[Flow, _Totals] = {}

    def obstacle(self, measurement: Measurement) -> str | None:
        return self._taps.obstacle(measurement)

    def tasks(self, watched: Sequence[Measurement]) -> dict[str, TapTask]:
        shares: dict[str, dict[Flow, tuple[float, float]]] = {
            m.name: {} for m in self._plan.monitors
        }
        for measurement in watched:
            assert measurement.flow
            ranges = pairwise(
                min(1.0, end) for end in accumulate((0.0, *(measurement.sampling_rates or ())))
            )
            for tap, share in zip(measurement.monitors, ranges, strict=True):
                shares[tap][measurement.flow] = share
        return {
            tap: self._taps.task(tap, list(own), shares=list(own.values()))
            for tap, own in shares.items()
        }

    def read(self, watched: Sequence[Measurement], results: Mapping[str, Result]) -> list[Reading]:
        """There are no readings, since one sighting of a flow says nothing about a link."""
        taps, counts = tap_results(results)
        last, self._last = (
            self._last,
            {key: (count, taps[key[0]].end_ns) for key, count in counts.items()},
        )
        for measurement in watched:
            assert measurement.flow
            rate = packets = byte_count = squares = weighted_ns = 0.0
            for tap, share in zip(
                measurement.monitors, measurement.sampling_rates or (), strict=True
            ):
                count = counts.get((tap, measurement.flow))
                if count is None or count.oversized:
                    continue
                before, from_ns = last.get((tap, measurement.flow), (None, count.since_ns))
                if before is None or before.since_ns != count.since_ns:
                    if count.since_ns < taps[tap].start_ns:
                        continue  # part of this count may be in the totals already
                    before, from_ns = (
                        count.with_fields(packets=0, bytes=0, squared_bytes=0),
                        count.since_ns,
                    )
                if taps[tap].end_ns > from_ns:
                    rate += share
                    weighted_ns += share * (taps[tap].end_ns - from_ns)
                    packets += count.packets - before.packets
                    byte_count += count.bytes - before.bytes
                    squares += count.squared_bytes - before.squared_bytes
            if rate:
                totals, unsampled = (
                    self._totals.setdefault(measurement.flow, _Totals()),
                    max(0, 1 - rate),
                )
                totals.seconds += weighted_ns / rate / 1e9
                totals.packets += packets / rate
                totals.bytes += byte_count / rate
                totals.packets_variance += packets * unsampled / rate**2
                totals.bytes_variance += squares * unsampled / rate**2
        return []

    def flows(self) -> list[FlowEstimate]:
        return [
            FlowEstimate(
                source=source,
                target=target,
                seconds=totals.seconds,
                packets=totals.packets,
                packets_error=sqrt(max(0, totals.packets_variance)),
                bytes=totals.bytes,
                bytes_error=sqrt(max(0, totals.bytes_variance)),
            )
            for (source, target), totals in self._totals.items()
        ]
