"""Measures loss and delay between two taps, from their running counts and shared samples.

- A packet sampled at both taps gives a delay, and a *mark*: its position in both running counts.
- Between two marks, the packets lost are the difference of the counts. No clock is involved, and
  packets in flight at an interval's edge make no difference.
- Reordering shifts single marks either way. That cancels in the totals, which are exact whenever
  the flow pauses. A single span counts only the loss that reordering cannot explain.
- A black hole gives no marks. It shows as samples that are overdue at a tap that saw none of the
  flow. That counts only for a flow that has got through before: until then, a wrong mirror or a
  wrong route would look just the same.
"""

from array import array
from collections import deque
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from whichlink.collector.evidence.passive.outages import SegmentOutages
from whichlink.model.outages import Gap
from whichlink.model.report import EDGE_SAMPLES, FlowCount

_DIGEST, _TIME_NS, _POSITION = range(3)  # a sample's columns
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
    in_outage: bool = False  # its losses may be those of a short outage
    outages: Sequence[Gap] = ()  # those that are now sure, on the upstream tap's clock
    missing: int = 0  # like `lost`, but with no allowance for reordering, and negative for a gain
    until_ns: int = 0  # when its last packet left


class SegmentMeter:
    def __init__(self) -> None:
        self.total_sent = self.total_lost = 0
        self.recent_delays_ns = array("d")
        self.transit_ns: int | None = None  # includes the offset between the taps' clocks
        self.restart()

    def restart(self) -> None:
        """Let no span reach back before now."""
        self._since_ns: tuple[int, int] | None = None
        self._upstream: deque[bytes] = deque(maxlen=_REPORTS_KEPT)
        self._downstream: deque[bytes] = deque(maxlen=_REPORTS_KEPT)
        self._marks: deque[Mark] = deque(maxlen=_REPORTS_KEPT)
        self._matched_up_to = 0
        self._dark_since_ns: int | None = None  # since when nothing of the flow has arrived
        self._is_black_hole = False
        self._outages = SegmentOutages()

    def update(self, up: FlowCount, down: FlowCount, start_ns: int, end_ns: int) -> Span | None:
        """Take both taps' counts, and the times between which the downstream one was counting."""
        if self._since_ns != (up.since_ns, down.since_ns):
            self.restart()
            self._since_ns = up.since_ns, down.since_ns
        if up.oversized or down.oversized:
            self.restart()  # one tap may count as one packet what the other counts as many
            return None
        self._upstream.append(up.packed_samples)
        self._downstream.append(down.packed_samples)
        if down.packed_samples:
            self._dark_since_ns, self._is_black_hole = None, False
        elif self._dark_since_ns is None:
            self._dark_since_ns = max(start_ns, down.since_ns)
        if len(self._upstream) == _REPORTS_KEPT and not any((*self._upstream, *self._downstream)):
            if self.transit_ns is not None:  # the flow has paused, so nothing is in flight
                self._settle(Mark(up.packets - down.packets, up.packets))
            return None

        departed, arrived = _twins(self._upstream, self._downstream)
        ups, downs = departed[:, _POSITION], arrived[:, _POSITION]
        new = int(ups.searchsorted(self._matched_up_to, "right"))
        if new == len(ups):
            return self._black_hole(down.packets, start_ns, end_ns)

        delays_ns = (arrived[new:, _TIME_NS] - departed[new:, _TIME_NS]).tolist()
        self._keep(delays_ns)
        missing = (ups - downs)[new:]
        marks = list(zip(missing.tolist(), ups[new:].tolist(), strict=True))
        first, last = _middle(marks[:_MARKS_COMPARED]), _middle(marks[-_MARKS_COMPARED:])
        # At the ends of the counts every packet is a sample, so no order need be assumed there.
        first_up, self._matched_up_to = int(ups[0]), int(ups[-1])
        if first_up <= EDGE_SAMPLES and (first_down := int(downs.min())) <= EDGE_SAMPLES:
            first = Mark(first_up - first_down, first_up - 1)
        last_up, last_down = self._matched_up_to, int(downs.max())
        if max(up.packets - last_up, down.packets - last_down) < EDGE_SAMPLES:
            last = Mark(last_up - last_down, last_up)
        disorder = int((missing[:-1] - missing[1:]).max(initial=0))
        times_ns = departed[new:, _TIME_NS].tolist()
        outages = self._outages.update(marks, times_ns, lambda: _samples(self._upstream)[:, 1:])
        span = self._advance(first, last, delays_ns, disorder)
        return span and Span(*span[:3], *outages, span.missing, times_ns[-1])

    def add(self, span: Span) -> None:
        """Keep the totals of a span that was measured otherwise."""
        self.total_sent += span.sent
        self.total_lost += span.lost
        if span.delays_ns:
            self._keep(span.delays_ns)

    def _keep(self, delays_ns: Sequence[int]) -> None:
        self.recent_delays_ns.extend(delays_ns)
        del self.recent_delays_ns[:-_DELAYS_KEPT]
        self.transit_ns = sorted(delays_ns)[len(delays_ns) // 2]

    def _black_hole(self, arrived: int, start_ns: int, end_ns: int) -> Span | None:
        """Packets that go missing add up over intervals, since TCP soon sends very few."""
        if self.transit_ns is None or self._dark_since_ns is None:
            return None
        patience_ns = min(_MAX_PATIENCE_NS, (end_ns - start_ns) // 4)
        overdue = [
            position
            for _, time_ns, position in _samples(self._upstream).tolist()
            if self._dark_since_ns < time_ns + self.transit_ns < end_ns - patience_ns
        ]
        if len(overdue) < (1 if self._is_black_hole else _MIN_OVERDUE):
            return None
        self._is_black_hole = True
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
        missing = last.missing - self._marks[-1].missing
        self._settle(last)
        return Span(sent, min(max(lost, 0), sent), delays_ns, missing=missing)

    def _settle(self, mark: Mark) -> None:
        if self._marks:
            self.total_sent += mark.position - self._marks[-1].position
            self.total_lost += mark.missing - self._marks[-1].missing
        self._marks.append(mark)


def _middle(marks: list[tuple[int, int]]) -> Mark:
    return Mark(*sorted(marks)[(len(marks) - 1) // 2])


def _samples(reports: Iterable[bytes]) -> NDArray[np.int64]:
    return np.frombuffer(b"".join(reports), "<i8").reshape(-1, 3)


def _twins(
    upstream: Sequence[bytes], downstream: Sequence[bytes]
) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
    """Pair the samples in order. Those that a tap has twice could be mismatched, and are left."""
    samples = _samples((*upstream, *downstream))
    order = samples[:, _DIGEST].argsort()
    digests = samples[:, _DIGEST][order]
    repeats = np.zeros(len(order) + 1, bool)  # whether each digest is the same as the one before
    repeats[1:-1] = digests[1:] == digests[:-1]
    (pairs,) = (repeats[1:-1] > (repeats[:-2] | repeats[2:])).nonzero()
    one, other = order[pairs], order[pairs + 1]
    ups, downs, first_down = np.minimum(one, other), np.maximum(one, other), len(_samples(upstream))
    (twins,) = ((ups < first_down) & (downs >= first_down)).nonzero()
    twins = twins[samples[:, _POSITION][ups[twins]].argsort()]
    return samples.take(ups[twins], axis=0), samples.take(downs[twins], axis=0)
