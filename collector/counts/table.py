"""Holds one interval's counts as arrays, beside the matrix of the links that each crosses."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from itertools import chain
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from whichlink.collector.evidence.counts import PathCount
from whichlink.collector.evidence.packed import Packed
from whichlink.collector.evidence.route_matrix import matrix_of, rows_in
from whichlink.model.plan import Measurement

Floats = NDArray[np.float64]

_NUMBERS = {  # a count's fields, with their usual values
    "sent": 0,
    "lost": 0,
    "excused": 0,
    "is_doubted": 0,
    "min_ms": np.nan,
    "median_ms": np.nan,
    "p99_ms": np.nan,
    "jitter_ms": np.nan,
}


class Places(NamedTuple):
    """Says where the packets of some counts went."""

    measurements: list[Measurement]
    links: list[tuple[str, ...]]
    off_route: set[int]  # the rows whose packets have left their route


class Layout:
    """This stays the same while the same measurements are counted, on the same routes."""

    def __init__(self, places: Places, columns: Mapping[str, int]) -> None:
        self.places = places
        self.columns = columns
        lengths = np.fromiter(map(len, places.links), np.intp)
        links = np.fromiter(map(columns.__getitem__, chain.from_iterable(places.links)), np.intp)
        # These two have a row for each link. The second has the shares of the routes' packets.
        self.crossings, self.shares = _by_link(places, links, lengths, len(columns))
        starts = np.append(0, lengths.cumsum())
        self.routes = matrix_of(np.ones(len(links)), links, starts, len(columns))
        self.routes.data[:] = 1
        self.by_link = self.routes.tocsc()

    @cached_property
    def rows(self) -> dict[str, int]:
        """These are by the measurements' names."""
        return {one.id: row for row, one in enumerate(self.places.measurements)}


def _by_link(
    places: Places, links: NDArray[np.intp], lengths: NDArray[np.intp], link_count: int
) -> tuple[sparse.csr_array, sparse.csr_array]:
    """Several measurements may count the same packets. Each link then takes the shortest."""
    rows = np.arange(len(lengths), dtype=np.int32).repeat(lengths)
    shares = np.ones(len(links))
    ends = lengths.cumsum().tolist()
    traffics = np.arange(len(lengths))  # each as the first row that counts it
    firsts: dict[object, int] = {}
    for row, (one, own) in enumerate(zip(places.measurements, places.links, strict=True)):
        traffics[row] = firsts.setdefault(one.traffic, row)
        if one.shares:
            shares[ends[row] - len(own) : ends[row]] = [one.shares[link] for link in own]
    order = lengths[rows].argsort(kind="stable")
    taken = order[np.unique((traffics[rows] * link_count + links)[order], return_index=True)[1]]
    entries = links[taken].astype(np.int32), rows[taken]
    shape = link_count, len(lengths)
    return (
        sparse.csr_array((np.ones(len(taken)), entries), shape),
        sparse.csr_array((shares[taken], entries), shape),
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
        self.counts = counts = Packed.of(counts)
        super().__init__(counts.numbers(_NUMBERS).T)
        made = counts.made()
        off_route = {row for row, count in made.items() if count.has_left_route}
        places = Places(counts.objects("measurement"), counts.objects("links"), off_route)
        is_same = last and last.columns is columns and last.places == places
        self.layout = last if last and is_same else Layout(places, columns)
        self.evidence_sent = self.unexcused_sent.copy()
        self.evidence_lost = self.unexcused_lost.copy()
        for row, count in made.items():
            if count.tested is not None:
                self.evidence_sent[row], self.evidence_lost[row] = count.tested
        self.loss_events = self.evidence_lost.copy()  # a run of lost probes is one
        for row in np.flatnonzero(self.evidence_lost).tolist():
            if runs := counts[row].loss_runs:
                self.loss_events[row] = min(runs, self.loss_events[row])

    def crossing(self, links: Sequence[str]) -> NDArray[np.bool_]:
        """Mark the counts that cross any of these links."""
        return rows_in(self.layout.by_link, (self.layout.columns[link] for link in links))
