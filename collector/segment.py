"""Loss and delay between two taps, from their running counts and shared samples.

- A packet sampled at both taps gives a delay, and a *mark*: its position in both running counts.
- Between two marks, the packets lost are the difference of the counts. No clock is involved, and
  packets in flight at an interval's edge make no difference.
- Reordering shifts single marks either way. That cancels in the totals, which are exact whenever
  the flow pauses. A single span counts only the loss that reordering cannot explain.
- A black hole gives no marks. It shows as samples that are overdue at a tap that saw none of the
  flow. That counts only for a flow that has got through before: until then, a wrong mirror or a
  wrong route would look just the same.
"""

from collections import deque
from collections.abc import Iterable, Sequence
from itertools import pairwise
from statistics import median
from typing import NamedTuple

from whichlink.model.report import EDGE_SAMPLES, FlowCount, Sample

_REPORTS_KEPT = 4  # how long a sample waits for its twin
_MARKS_COMPARED = 5
_MIN_OVERDUE = 3
_MAX_PATIENCE_NS = 500_000_000
_DELAYS_KEPT = 200


class Mark(NamedTuple):
    missing: int  # the upstream position less the downstream one
    position: int  # upstream


class Span(NamedTuple):
    sent: int
    lost: int
    delays_ns: Sequence[int]  # empty for a black hole


class SegmentMeter:
    def __init__(self) -> None:
        self.total_sent = self.total_lost = 0
        self.recent_delays_ns: deque[int] = deque(maxlen=_DELAYS_KEPT)
        self.transit_ns: int | None = None  # includes the offset between the taps' clocks
        self.restart()

    def restart(self) -> None:
        """Let no span reach back before now."""
        self._since_ns: tuple[int, int] | None = None
        self._upstream: deque[list[Sample]] = deque(maxlen=_REPORTS_KEPT)
        self._downstream: deque[list[Sample]] = deque(maxlen=_REPORTS_KEPT)
        self._marks: deque[Mark] = deque(maxlen=_REPORTS_KEPT)
        self._matched_up_to = 0

    def update(self, up: FlowCount, down: FlowCount, start_ns: int, end_ns: int) -> Span | None:
        """Take both taps' counts, and the times between which the downstream one was counting."""
        if self._since_ns != (up.since_ns, down.since_ns):
            self.restart()
            self._since_ns = up.since_ns, down.since_ns
        if up.oversized or down.oversized:
            self.restart()  # one tap may count as one packet what the other counts as many
            return None
        self._upstream.append(up.samples)
        self._downstream.append(down.samples)
        if len(self._upstream) == _REPORTS_KEPT and not any((*self._upstream, *self._downstream)):
            if self.transit_ns is not None:  # the flow has paused, so nothing is in flight
                self._settle(Mark(up.packets - down.packets, up.packets))
            return None

        departed, arrived = _by_digest(self._upstream), _by_digest(self._downstream)
        shared = [
            (departed[digest], arrived[digest]) for digest in departed.keys() & arrived.keys()
        ]
        shared.sort(key=lambda twins: twins[0].position)
        new = [twins for twins in shared if twins[0].position > self._matched_up_to]
        if not new:
            if down.packed_samples:
                return None
            return self._black_hole(down.packets, max(start_ns, down.since_ns), end_ns)

        self._matched_up_to = new[-1][0].position
        delays_ns = [arrival.time_ns - departure.time_ns for departure, arrival in new]
        self.recent_delays_ns += delays_ns
        self.transit_ns = int(median(delays_ns))
        marks = [Mark(one.position - other.position, one.position) for one, other in new]
        first, last = _middle(marks[:_MARKS_COMPARED]), _middle(marks[-_MARKS_COMPARED:])
        # At the ends of the counts every packet is a sample, so no order need be assumed there.
        ups, downs = ([sample.position for sample in side] for side in zip(*shared, strict=True))
        if max(min(ups), min(downs)) <= EDGE_SAMPLES:
            first = Mark(min(ups) - min(downs), min(ups) - 1)
        if max(up.packets - max(ups), down.packets - max(downs)) < EDGE_SAMPLES:
            last = Mark(max(ups) - max(downs), max(ups))
        disorder = max((a.missing - b.missing for a, b in pairwise(marks)), default=0)
        return self._advance(first, last, delays_ns, max(0, disorder))

    def add(self, span: Span) -> None:
        """Keep the totals of a span that was measured otherwise."""
        self.total_sent += span.sent
        self.total_lost += span.lost
        self.recent_delays_ns += span.delays_ns
        if span.delays_ns:
            self.transit_ns = span.delays_ns[0]

    def _black_hole(self, arrived: int, start_ns: int, end_ns: int) -> Span | None:
        if self.transit_ns is None:
            return None
        patience_ns = min(_MAX_PATIENCE_NS, (end_ns - start_ns) // 4)
        overdue = [
            sample.position
            for samples in self._upstream
            for sample in samples
            if start_ns < sample.time_ns + self.transit_ns < end_ns - patience_ns
        ]
        if len(overdue) < _MIN_OVERDUE:
            return None
        before, last = min(overdue) - 1, max(overdue)
        return self._advance(Mark(before - arrived, before), Mark(last - arrived, last), ())

    def _advance(
        self, first: Mark, last: Mark, delays_ns: Sequence[int], disorder: int = 0
    ) -> Span | None:
        if not self._marks:
            self._marks.append(first)
        sent = last.position - self._marks[-1].position
        if sent <= 0:
            return None
        lost = last.missing - max(mark.missing for mark in self._marks) - disorder
        self._settle(last)
        return Span(sent, min(max(lost, 0), sent), delays_ns)

    def _settle(self, mark: Mark) -> None:
        if self._marks:
            self.total_sent += mark.position - self._marks[-1].position
            self.total_lost += mark.missing - self._marks[-1].missing
        self._marks.append(mark)


def _middle(marks: list[Mark]) -> Mark:
    return sorted(marks)[(len(marks) - 1) // 2]


def _by_digest(reports: Iterable[list[Sample]]) -> dict[int, Sample]:
    """Samples whose digest came once. Look-alikes could be matched with the wrong twin."""
    seen: dict[int, Sample | None] = {}
    for samples in reports:
        for sample in samples:
            seen[sample.digest] = None if sample.digest in seen else sample
    return {digest: sample for digest, sample in seen.items() if sample}
