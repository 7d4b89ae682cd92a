"""Loss and delay between two taps, from their running counts and shared samples.

- A packet sampled at both taps gives a delay, and a *mark*: its position in both running counts.
- Between two marks, the packets lost are the difference of the counts. No clock is involved, and
  packets in flight at an interval's edge make no difference.
- Reordering shifts single marks either way, so the median of a few is used, and loss is counted
  only above the highest recent mark.
- A black hole gives no marks. It shows as samples that are overdue at a tap that saw none of the
  flow. That counts only for a flow that has got through before: until then, a wrong mirror or a
  wrong route would look just the same.
"""

from collections import deque
from collections.abc import Iterable, Sequence
from statistics import median
from typing import NamedTuple

from whichlink.model.report import FlowCount, Sample

_REPORTS_KEPT = 4  # how long a sample waits for its twin
_MARKS_COMPARED = 5
_MIN_OVERDUE = 3
_MAX_PATIENCE_NS = 500_000_000


class Mark(NamedTuple):
    missing: int  # the upstream position less the downstream one
    position: int  # upstream


class Span(NamedTuple):
    sent: int
    lost: int
    delays_ns: Sequence[int]  # empty for a black hole


class SegmentMeter:
    def __init__(self) -> None:
        self._transit_ns: int | None = None  # includes the offset between the taps' clocks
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
        self._upstream.append(up.samples)
        self._downstream.append(down.samples)
        if not down.packed_samples:
            return self._black_hole(down.packets, max(start_ns, down.since_ns), end_ns)

        departed, arrived = _by_digest(self._upstream), _by_digest(self._downstream)
        twins = sorted(
            (departed[digest].position, departed[digest], arrived[digest])
            for digest in departed.keys() & arrived.keys()
            if departed[digest].position > self._matched_up_to
        )
        if not twins:
            return None
        self._matched_up_to = twins[-1][0]
        delays_ns = [arrival.time_ns - departure.time_ns for _, departure, arrival in twins]
        self._transit_ns = int(median(delays_ns))
        marks = [Mark(position - arrival.position, position) for position, _, arrival in twins]
        first, last = _middle(marks[:_MARKS_COMPARED]), _middle(marks[-_MARKS_COMPARED:])
        return self._advance(first, last, delays_ns)

    def _black_hole(self, arrived: int, start_ns: int, end_ns: int) -> Span | None:
        if self._transit_ns is None:
            return None
        patience_ns = min(_MAX_PATIENCE_NS, (end_ns - start_ns) // 4)
        overdue = [
            sample.position
            for samples in self._upstream
            for sample in samples
            if start_ns < sample.time_ns + self._transit_ns < end_ns - patience_ns
        ]
        if len(overdue) < _MIN_OVERDUE:
            return None
        before, last = min(overdue) - 1, max(overdue)
        return self._advance(Mark(before - arrived, before), Mark(last - arrived, last), ())

    def _advance(self, first: Mark, last: Mark, delays_ns: Sequence[int]) -> Span | None:
        if not self._marks:
            self._marks.append(first)
        sent = last.position - self._marks[-1].position
        if sent <= 0:
            return None
        lost = last.missing - max(mark.missing for mark in self._marks)
        self._marks.append(last)
        return Span(sent, min(max(lost, 0), sent), delays_ns)


def _middle(marks: list[Mark]) -> Mark:
    return sorted(marks)[(len(marks) - 1) // 2]


def _by_digest(reports: Iterable[list[Sample]]) -> dict[int, Sample]:
    """Samples whose digest came once. Look-alikes could be matched with the wrong twin."""
    seen: dict[int, Sample | None] = {}
    for samples in reports:
        for sample in samples:
            seen[sample.digest] = None if sample.digest in seen else sample
    return {digest: sample for digest, sample in seen.items() if sample}
