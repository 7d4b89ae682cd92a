"""Finds short outages between two taps, from the samples that did not arrive.

Between two neighbouring marks, the counts say how many packets were lost, and every sample that
left in that time is missing. If those samples were sent over a long enough time, it was a gap.
"""

from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import NDArray

from whichlink.model.outages import LEAST_LOST, SHORTEST_S, Gap, OutageFinder


class SegmentOutages:
    __slots__ = ("_finder", "_last")

    def __init__(self) -> None:
        self._finder = OutageFinder()
        self._last: tuple[int, int, int] | None = None  # a mark, and its time

    def update(
        self,
        marks: Sequence[tuple[int, int]],
        times_ns: Sequence[int],
        departures: Callable[[], NDArray[np.int64]],
    ) -> tuple[bool, list[Gap]]:
        """Take the new marks, each its missing packets and its position, and when they left.

        `departures` gives the time and the position of each recent upstream sample.
        """
        newest = *marks[-1], times_ns[-1]
        before, self._last = self._last or (*marks[0], times_ns[0]), newest
        self._finder.passed(before[2] / 1e9, 0, 0)
        is_calm = newest[0] - before[0] < LEAST_LOST
        for mark in [newest] if is_calm else _in_order(marks, times_ns):
            lost, sent = mark[0] - before[0], mark[1] - before[1]
            if gap := _gap(before, mark, departures) if LEAST_LOST <= lost <= sent else None:
                self._finder.passed(gap.start, sent - lost, 0)
                self._finder.gap(gap)
            else:
                self._finder.passed(mark[2] / 1e9, sent, lost)
            before = mark
        return self._finder.take()


def _in_order(
    marks: Sequence[tuple[int, int]], times_ns: Sequence[int]
) -> list[tuple[int, int, int]]:
    """Take out what reordering does to the marks.

    A packet that a gap took can seem to arrive after it, if it was sent again unchanged. And one
    that overtakes others makes them seem lost until they arrive.
    """
    missing, positions = np.array(marks).T
    kept = np.flatnonzero((arrivals := positions - missing) == _least_from_here_on(arrivals))
    steps = zip(_least_from_here_on(missing[kept]).tolist(), kept.tolist(), strict=True)
    return [(own, marks[n][1], times_ns[n]) for own, n in steps]


def _least_from_here_on(values: NDArray[np.int64]) -> NDArray[np.int64]:
    return np.minimum.accumulate(values[::-1])[::-1]


def _gap(
    before: tuple[int, int, int],
    after: tuple[int, int, int],
    departures: Callable[[], NDArray[np.int64]],
) -> Gap | None:
    lost, sent, start, end = (
        after[0] - before[0],
        after[1] - before[1],
        before[2] / 1e9,
        after[2] / 1e9,
    )
    # At a steady rate, the lost packets' share of the time is the gap's length.
    if (length_s := (end - start) * lost / sent) < SHORTEST_S:
        return None
    samples = departures()
    times_s = samples[(before[1] < samples[:, 1]) & (samples[:, 1] < after[1]), 0] / 1e9
    if not len(times_s) or np.ptp(times_s) < SHORTEST_S:
        return None
    length_s = max(length_s, float(np.ptp(times_s)))
    middle = float(times_s.min() + times_s.max()) / 2
    start = max(start, min(middle - length_s / 2, end - length_s))
    return Gap(start, start + length_s, lost)
