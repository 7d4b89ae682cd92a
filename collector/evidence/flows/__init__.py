"""The flows method estimates each flow's packets and bytes from the share that taps sample.

A tap takes the packets whose digests fall in its range. The ranges of one flow's taps do not
overlap, so together they are one sample, in which each packet lies with the same chance.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import accumulate, pairwise
from math import sqrt
from typing import NamedTuple

from whichlink.collector.evidence.reading import Evidence
from whichlink.collector.evidence.source import EvidenceSource
from whichlink.collector.evidence.taps import TapTasks, tap_counts
from whichlink.collector.intake.reports import Reports
from whichlink.collector.profiles import Profile
from whichlink.collector.settings import Settings
from whichlink.model.plan import Measurement, Plan
from whichlink.model.reasons import Why
from whichlink.model.report import FlowCount, TapResult
from whichlink.model.task import Flow, TapTask
from whichlink.model.verdict import FlowEstimate

_NO_LINK = Why("traffic_only", "It counts a flow at one place, which says nothing of a link.")


class _Part(NamedTuple):
    """This is what one tap sampled of a flow in one interval."""

    share: float
    seconds: float
    packets: int
    bytes: int
    squared_bytes: float


@dataclass
class _Totals:
    """These are Horvitz and Thompson's estimates, and their variances."""

    seconds: float = 0
    packets: float = 0
    bytes: float = 0
    packets_variance: float = 0
    bytes_variance: float = 0

    def add(self, parts: Sequence[_Part]) -> None:
        """The taps that reported still make a fair sample, only a smaller one."""
        rate = sum(part.share for part in parts)
        spread = max(0, 1 - rate) / rate**2
        for part in parts:
            self.seconds += part.seconds * part.share / rate
            self.packets += part.packets / rate
            self.bytes += part.bytes / rate
            self.packets_variance += part.packets * spread
            self.bytes_variance += part.squared_bytes * spread


class FlowsSource(EvidenceSource):
    def __init__(self, plan: Plan, settings: Settings, profile: Profile) -> None:
        self.measurements = plan.measurements
        self._plan, self._taps = plan, TapTasks(plan)
        self._last: dict[tuple[str, Flow], FlowCount] = {}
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

    def read(self, watched: Sequence[Measurement], reports: Reports) -> Evidence:
        """There are no readings, since one sighting of a flow says nothing about a link."""
        evidence, counts = Evidence(reports.interval), tap_counts(reports)
        for measurement in watched:
            assert measurement.flow
            shares = zip(measurement.monitors, measurement.sampling_rates or (), strict=True)
            parts = [
                part
                for tap, share in shares
                if (count := counts.get((tap, measurement.flow)))
                and isinstance(result := reports.of(tap, TapResult), TapResult)
                and (part := self._since_last_report(tap, result, count, share))
            ]
            if parts:
                self._totals.setdefault(measurement.flow, _Totals()).add(parts)
            evidence.add(measurement, (), _NO_LINK)
        self._last = counts
        return evidence

    def _since_last_report(
        self, tap: str, result: TapResult, count: FlowCount, share: float
    ) -> _Part | None:
        seconds = (result.end_ns - max(result.start_ns, count.since_ns)) / 1e9
        if count.oversized or seconds <= 0 or not share:
            return None
        if count.since_ns >= result.start_ns:
            return _Part(share, seconds, count.packets, count.bytes, count.squared_bytes)
        before = self._last.get((tap, count.flow))
        if before is None or before.since_ns != count.since_ns:
            return None
        return _Part(
            share,
            seconds,
            count.packets - before.packets,
            count.bytes - before.bytes,
            count.squared_bytes - before.squared_bytes,
        )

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
