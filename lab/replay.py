"""Runs saved captures through the taps' and the collector's own code. Nothing is sent anywhere.

The captures are read twice. The first pass finds how far their clocks are apart, so that the
second can cut them all into the same intervals.
"""

import logging
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from itertools import pairwise
from pathlib import Path
from statistics import median

import numpy as np

from whichlink.agent.tap.capture_file import CaptureFile
from whichlink.agent.tap.flow_counters import FlowCounters
from whichlink.agent.tap.intake import FrameCounts, Intake
from whichlink.collector.intake.reports import Reports
from whichlink.collector.pipeline import Pipeline
from whichlink.collector.settings import MAX_INTERVAL_S, Settings
from whichlink.model.errors import InputError
from whichlink.model.plan import Plan
from whichlink.model.quantities import MIN_INTERVAL_S
from whichlink.model.report import TapResult
from whichlink.model.task import TapTask
from whichlink.model.verdict import Verdict

log = logging.getLogger(__name__)

_FEWEST_INTERVALS = 8  # two for a baseline and two for a verdict, with room for a fault to start
_MOST_INTERVALS = 100_000


@dataclass
class _Recording:
    path: Path
    task: TapTask
    udp_tunnels: Mapping[int, str]
    mtu: int
    names_traffic: bool
    first_ns: int = 0
    last_ns: int = 0

    def scan(self) -> TapResult:
        """The whole capture as one interval."""
        file, counters = CaptureFile(self.path), FlowCounters(self.task, 0, self.mtu)
        times_ns: list[int] = []
        for packets in filter(len, map(self._intake().packets, file.batches())):
            counters.add(packets)
            times_ns = [*times_ns, int(packets.times_ns.min()), int(packets.times_ns.max())]
            times_ns = [min(times_ns), max(times_ns)]
        if file.problem:
            log.warning("%s: %s; the frames before that are used", self.path, file.problem)
        if file.dropped:
            raise InputError(
                f"{self.path}: it lacks {file.dropped:,} dropped frames, which would look like loss"
            )
        if not times_ns or times_ns[0] < 0:
            raise InputError(f"{self.path}: holds no IP packets with a time since 1970")
        self.first_ns, self.last_ns = times_ns
        return counters.result(self.last_ns, FrameCounts())

    def results(self, edges_ns: list[int]) -> Iterator[TapResult | None]:
        """One for each interval between the edges, by the `task` of the time; None outside."""
        intake = self._intake()
        counters = FlowCounters(self.task, self.first_ns, self.mtu, self.names_traffic)
        batches = filter(len, CaptureFile(self.path).batches())
        waiting = next(batches, None)
        for number, (start_ns, end_ns) in enumerate(pairwise(edges_ns), 2):
            if counters.task != self.task:
                intake.follow(self.task)
                counters.assign(self.task, max(start_ns, self.first_ns))
            while waiting:
                is_later = (waiting.times_ns >= end_ns) & (number < len(edges_ns))
                cut = int(is_later.argmax()) if is_later.any() else len(waiting)
                if cut:
                    counters.add(intake.packets(waiting[:cut]))
                if cut < len(waiting):
                    waiting = waiting[cut:]
                    break
                waiting = next(batches, None)
            counts = intake.take_counts()
            is_inside = counts.frames or (waiting and end_ns > self.first_ns)
            yield (
                counters.result(end_ns if waiting else self.last_ns, counts) if is_inside else None
            )

    def _intake(self) -> Intake:
        intake = Intake(self.task.digest_key, self.udp_tunnels)
        intake.follow(self.task)
        return intake


def replay(
    plan: Plan,
    captures: Mapping[str, Path],
    settings: Settings,
    *,
    interval_s: float | None = None,
    udp_tunnels: Mapping[int, str],
    mtu: int,
    names_traffic: bool = False,
) -> Iterator[tuple[float, Verdict]]:
    """Each interval's verdict, and the seconds from the start of the captures to its end."""
    profile, recordings = settings.profiles[0], {}
    for tap, task in Pipeline(plan, settings, profile, watch_all=True).tasks().items():
        if not isinstance(task, TapTask):
            raise InputError(f"a {plan.method} plan has no taps, so there is nothing to replay")
        if tap in captures:
            recordings[tap] = _Recording(captures[tap], task, udp_tunnels, mtu, names_traffic)
    ahead_ns = _clock_offsets({tap: recording.scan() for tap, recording in recordings.items()})

    start_ns = min(r.first_ns - ahead_ns[tap] for tap, r in recordings.items())
    length_s = (max(r.last_ns - ahead_ns[tap] for tap, r in recordings.items()) - start_ns) / 1e9
    count = round(length_s / (interval_s or settings.interval_s))
    count = max(count, 1 if interval_s else _FEWEST_INTERVALS)
    if count > _MOST_INTERVALS:
        raise InputError(f"the captures span {length_s:,.0f} s; give a longer --interval")
    edges_s = np.linspace(0, length_s, count + 1).tolist()
    # Outages are placed by their times, so the pipeline must know how long these intervals are.
    pipeline = Pipeline(plan, _with_interval(settings, length_s / count), profile, watch_all=True)
    streams = {
        tap: recording.results([start_ns + ahead_ns[tap] + round(s * 1e9) for s in edges_s])
        for tap, recording in recordings.items()
    }
    for interval, end_s in enumerate(edges_s[1:]):
        for tap, task in pipeline.tasks().items():
            if tap in recordings and isinstance(task, TapTask):
                recordings[tap].task = task
        results = {tap: result for tap, stream in streams.items() if (result := next(stream))}
        yield end_s, pipeline.evaluate(Reports(interval, results))


def _with_interval(settings: Settings, interval_s: float) -> Settings:
    return replace(settings, interval_s=min(max(interval_s, MIN_INTERVAL_S), MAX_INTERVAL_S))


def _clock_offsets(scans: Mapping[str, TapResult]) -> dict[str, int]:
    """How much later each capture stamps the packets that it shares with those before it."""
    times = {
        tap: {sample.digest: sample.time_ns for flow in scan.flows for sample in flow.samples}
        for tap, scan in scans.items()
    }
    offsets: dict[str, int] = {}
    known: dict[int, int] = {}
    while times:
        tap = max(times, key=lambda tap: len(times[tap].keys() & known.keys()))
        own = times.pop(tap)
        offsets[tap] = int(
            median([own[digest] - known[digest] for digest in own.keys() & known.keys()] or [0])
        )
        known = {digest: time_ns - offsets[tap] for digest, time_ns in own.items()} | known
    return offsets
