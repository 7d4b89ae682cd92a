"""Holds one interval's counts as arrays, beside the matrix of the links that each crosses."""

from collections.abc import Mapping, Sequence
from itertools import chain
from operator import attrgetter

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from whichlink.collector.evidence.counts import PathCount
from whichlink.collector.evidence.route_matrix import matrix_of, rows_in

Floats = NDArray[np.float64]

_NUMBERS = ("sent", "lost", "excused", "is_doubted", "min_ms", "median_ms", "p99_ms", "jitter_ms")
_numbers_of = attrgetter(*_NUMBERS)
_place_of = attrgetter("measurement.id", "links", "has_left_route")


class Layout:
    """This stays the same while the same measurements are counted, on the same routes."""

    def __init__(self, counts: Sequence[PathCount], columns: Mapping[str, int]) -> None:
        self.places = list(map(_place_of, counts))
        self.columns = columns
        starts = np.cumsum([0, *(len(count.links) for count in counts)])
        links = [columns[link] for count in counts for link in count.links]
        self.routes = matrix_of(np.ones(len(links)), links, starts, len(columns))
        self.routes.data[:] = 1
        self.by_link = self.routes.tocsc()
        # These two have a row for each link. The second has the shares of the routes' packets.
        self.crossings, self.shares = _by_link(counts, columns)


def _by_link(
    counts: Sequence[PathCount], columns: Mapping[str, int]
) -> tuple[sparse.csr_array, sparse.csr_array]:
    """Several measurements may count the same packets. Each link then takes the shortest."""
    taken: set[tuple[object, str]] = set()
    links = []
    rows = []
    shares = []
    for row in sorted(range(len(counts)), key=lambda row: len(counts[row].links)):
        measurement = counts[row].measurement
        traffic = measurement.traffic
        for link in counts[row].links:
            if (traffic, link) not in taken:
                taken.add((traffic, link))
                links.append(columns[link])
                rows.append(row)
                shares.append(measurement.shares[link] if measurement.shares else 1.0)
    shape = len(columns), len(counts)
    return (
        sparse.csr_array((np.ones(len(rows)), (links, rows)), shape),
        sparse.csr_array((np.array(shares, float), (links, rows)), shape),
    )


class CountArrays:
    """Each array has an entry for each count."""

    def __init__(self, numbers: Floats) -> None:
        """Each count's numbers are in the order of `_NUMBERS`."""
        by_name = numbers.reshape(-1, len(_NUMBERS)).T
        self.sent, self.lost, self.excused, is_doubted = by_name[:4]
        self.min_ms, self.median_ms, self.p99_ms, self.jitter_ms = by_name[4:]
        self.unexcused_sent = self.sent - self.excused
        self.unexcused_lost = self.lost - self.excused
        self.doubted = self.unexcused_lost * is_doubted


class CountTable(CountArrays):
    def __init__(
        self, counts: Sequence[PathCount], columns: Mapping[str, int], last: Layout | None
    ) -> None:
        super().__init__(np.fromiter(chain.from_iterable(map(_numbers_of, counts)), float))
        is_same = last and last.columns is columns and last.places == list(map(_place_of, counts))
        self.layout = last if last and is_same else Layout(counts, columns)
        self.counts = counts
        self.evidence_sent = self.unexcused_sent.copy()
        self.evidence_lost = self.unexcused_lost.copy()
        for row, count in enumerate(counts):
            if count.tested is not None:
                self.evidence_sent[row], self.evidence_lost[row] = count.tested
        self.loss_events = self.evidence_lost.copy()  # a run of lost probes is one
        for row in np.flatnonzero(self.evidence_lost).tolist():
            if runs := counts[row].loss_runs:
                self.loss_events[row] = min(runs, self.loss_events[row])

    def crossing(self, links: Sequence[str]) -> NDArray[np.bool_]:
        """Mark the counts that cross any of these links."""
        return rows_in(self.layout.by_link, (self.layout.columns[link] for link in links))
