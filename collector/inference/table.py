"""Holds one interval's readings as arrays, beside the matrix of the links that each crosses."""

from collections.abc import Sequence
from itertools import chain, repeat
from operator import attrgetter
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from whichlink.collector.evidence.reading import Reading

Floats = NDArray[np.float64]
Indexes = NDArray[np.intp]
Mask = NDArray[np.bool_]

_NUMBERS = attrgetter(
    "sent",
    "lost",
    "delay_ms",
    "delay_samples",
    "added_delay_ms",
    "delay_noise_ms",
    "broken",
    "delay_spread_ms",
    "packets_per_sample",
    "retracts",
)


class _Part(NamedTuple):
    rows: Indexes
    matrix: sparse.csr_array
    by_link: sparse.csc_array
    transposed: sparse.csr_array
    is_split: Mask


class Routes:
    """Gives each measurement a lasting row, by which its history is kept."""

    def __init__(self, links: Sequence[str]) -> None:
        self.links = links
        self.columns = {link: column for column, link in enumerate(links)}
        self.rows: dict[str, int] = {}
        self.firsts: list[Reading] = []  # each row's first reading, which says what it measures
        self.matrix = sparse.csr_array((0, len(links)))
        self._names: list[str] = []
        self._part = _Part(
            np.zeros(0, np.intp), self.matrix, self.matrix.tocsc(), self.matrix.T, np.zeros(0, bool)
        )

    def table(self, readings: Sequence[Reading]) -> "Table":
        names = [reading.measurement.id for reading in readings]
        if names != self._names:  # else the last table's matrices serve again
            self._add([r for r, name in zip(readings, names, strict=True) if name not in self.rows])
            rows = np.array([self.rows[name] for name in names], np.intp)
            by_link = (by_row := self.matrix[rows]).tocsc()
            is_split = np.array([bool(r.measurement.shares) for r in readings], bool)
            self._names, self._part = names, _Part(rows, by_row, by_link, by_link.T, is_split)
        return Table(self, readings, self._part)

    def crossing(self, links: Sequence[str]) -> Floats:
        """Return for each row how often its route crosses one of these links, at the most."""
        columns = self.matrix[:, [self.columns[link] for link in links]]
        return np.asarray(columns.toarray().max(axis=1, initial=0))

    def _add(self, new: Sequence[Reading]) -> None:
        if new:
            self.firsts += new
            self.rows |= {r.measurement.id: row for row, r in enumerate(new, len(self.rows))}
            columns = [self.columns[link] for reading in new for link in reading.links]
            weights = chain.from_iterable(
                r.measurement.weights or repeat(1.0, len(r.links)) for r in new
            )
            starts = np.cumsum([0, *(len(reading.links) for reading in new)])
            block = sparse.csr_array(
                (np.fromiter(weights, float), columns, starts), (len(new), len(self.links))
            )
            block.sum_duplicates()
            self.matrix = sparse.vstack([self.matrix, block], format="csr")


class Table:
    """Each array has an entry for each reading. A number that is not known is NaN."""

    def __init__(self, routes: Routes, readings: Sequence[Reading], part: _Part) -> None:
        self.routes, self.readings = routes, readings
        self.rows, self.matrix, self.by_link, self._transposed, self.is_split = part
        numbers = np.array(list(chain.from_iterable(map(_NUMBERS, readings))), float)
        columns: list[Floats] = list(numbers.reshape(-1, 10).T.copy())
        self.sent, self.lost, self.delay_ms, self.delay_samples = columns[:4]
        self.added_ms, self.noise_ms = columns[4:6]
        self.broken: Mask = columns[6] > 0
        self.spread_ms = self.added_spread_ms = columns[7]
        self.packets_per_sample = columns[8]
        self.retracts: Mask = columns[9] > 0

    def set_added_delays(self, added_ms: Floats, noise_ms: Floats) -> None:
        self.added_ms, self.noise_ms = added_ms, noise_ms
        for reading, added in zip(self.readings, added_ms.tolist(), strict=True):
            reading.added_delay_ms = None if added != added else added

    def crossing(self, links: Sequence[str]) -> Mask:
        """Mark the readings that cross any of these links."""
        if not links:
            return np.zeros(len(self.rows), bool)
        chosen = np.zeros(len(self.routes.links))
        chosen[[self.routes.columns[link] for link in links]] = 1
        return np.asarray(self.matrix @ chosen > 0)

    def sum_by_link(self, values: Floats | Mask) -> Floats:
        """Sum the values of the readings across each link."""
        return np.asarray(self._transposed @ values.astype(float))

    def least_by_link(self, values: Floats) -> Floats:
        least, starts = np.full(len(self.routes.links), np.nan), self.by_link.indptr
        if (is_crossed := np.diff(starts) > 0).any():
            least[is_crossed] = np.fmin.reduceat(
                values[self.by_link.indices], starts[:-1][is_crossed]
            )
        return least


def grown(array: NDArray[Any], rows: int, fill: float) -> NDArray[Any]:
    """Return the array, filled up to at least so many rows."""
    if len(array) >= rows:
        return array
    return np.concatenate(
        [array, np.full((rows - len(array), *array.shape[1:]), fill, array.dtype)]
    )
