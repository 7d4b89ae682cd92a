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

    def __init__(self, oldest: NDArray[np.int64], newest: NDArray[np.int64]) -> None:
        """There has been no gap between these two marks."""
        self._finder = OutageFinder()
        self._last: list[int] = newest.tolist()
        lost, sent, _ = (newest - oldest).tolist()
        self._finder.passed(int(oldest[2]) / 1e9, sent, lost)

    def update(
        self, marks: NDArray[np.int64], departures: Callable[[], NDArray[np.int64]]
    ) -> tuple[bool, list[Gap]]:
        """Take the new marks, each its missing packets, its position and when it left.

        `departures` gives the time and the position of each recent upstream sample.
        """
        before, self._last = self._last, marks[-1].tolist()
        is_calm = self._last[0] - before[0] < LEAST_LOST
        for mark in [self._last] if is_calm else _in_order(marks).tolist():
            lost, sent = mark[0] - before[0], mark[1] - before[1]
            if gap := _gap(before, mark, departures) if LEAST_LOST <= lost <= sent else None:
                self._finder.passed(gap.start, sent - lost, 0)
                self._finder.gap(gap)
            else:
                self._finder.passed(mark[2] / 1e9, sent, lost)
            before = mark
        return self._finder.take()


def _in_order(marks: NDArray[np.int64]) -> NDArray[np.int64]:
    """Take out what reordering does to the marks.

    A packet that a gap took can seem to arrive after it, if it was sent again unchanged. And one
    that overtakes others makes them seem lost until they arrive.
    """
    arrivals = marks[:, 1] - marks[:, 0]
    kept: NDArray[np.int64] = marks[arrivals == _least_from_here_on(arrivals)]
    kept[:, 0] = _least_from_here_on(kept[:, 0])
    return kept


def _least_from_here_on(values: NDArray[np.int64]) -> NDArray[np.int64]:
    return np.minimum.accumulate(values[::-1])[::-1]


def _gap(
    before: Sequence[int],
    after: Sequence[int],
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
