"""One interval's readings as arrays, beside the matrix of the links that each crosses."""

from collections.abc import Sequence
from functools import cached_property
from itertools import chain, repeat
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from whichlink.collector.reading import Reading

Floats = NDArray[np.float64]
Indexes = NDArray[np.intp]
Mask = NDArray[np.bool_]


class Routes:
    """Gives each measurement a lasting row, by which its history is kept."""

    def __init__(self, links: Sequence[str]) -> None:
        self.links = links
        self.columns = {link: column for column, link in enumerate(links)}
        self.rows: dict[str, int] = {}
        self.matrix = sparse.csr_array((0, len(links)))

    def table(self, readings: Sequence[Reading]) -> "Table":
        if new := [r for r in readings if r.measurement.id not in self.rows]:
            self.rows |= {r.measurement.id: row for row, r in enumerate(new, len(self.rows))}
            columns = [self.columns[link] for reading in new for link in reading.links]
            weights = chain.from_iterable(r.shares or repeat(1.0, len(r.links)) for r in new)
            starts = np.cumsum([0, *(len(reading.links) for reading in new)])
            block = sparse.csr_array(
                (np.fromiter(weights, float), columns, starts), (len(new), len(self.links))
            )
            block.sum_duplicates()
            self.matrix = sparse.vstack([self.matrix, block], format="csr")
        return Table(self, readings)


class Table:
    """A number that is not known is NaN."""

    def __init__(self, routes: Routes, readings: Sequence[Reading]) -> None:
        self.routes, self.readings = routes, readings
        self.rows: Indexes = np.array([routes.rows[r.measurement.id] for r in readings], np.intp)
        self.matrix: sparse.csr_array = routes.matrix[self.rows]
        self.sent: Floats = np.array([r.sent for r in readings], float)
        self.lost: Floats = np.array([r.lost for r in readings], float)
        self.broken: Mask = np.array([r.broken for r in readings], bool)
        self.delay_ms: Floats = np.array([r.delay_ms for r in readings], float)
        self.delay_samples: Floats = np.array([r.delay_samples for r in readings], float)
        self.added_ms: Floats = np.array([r.added_delay_ms for r in readings], float)
        self.noise_ms: Floats = np.array([r.delay_noise_ms for r in readings], float)

    @cached_property
    def by_link(self) -> sparse.csc_array:
        return self.matrix.tocsc()

    def set_added_delays(self, added_ms: Floats, noise_ms: Floats) -> None:
        self.added_ms, self.noise_ms = added_ms, noise_ms
        for reading, added in zip(self.readings, added_ms.tolist(), strict=True):
            reading.added_delay_ms = None if added != added else added

    def crossing(self, links: Sequence[str]) -> Mask:
        """The readings across any of these links."""
        chosen = np.zeros(len(self.routes.links))
        chosen[[self.routes.columns[link] for link in links]] = 1
        return np.asarray(self.matrix @ chosen > 0)

    def sum_by_link(self, values: Floats | Mask) -> Floats:
        """Over the readings across each link."""
        return np.asarray(self.matrix.T @ values.astype(float))

    def least_by_link(self, values: Floats) -> Floats:
        least, starts = np.full(len(self.routes.links), np.nan), self.by_link.indptr
        if (is_crossed := np.diff(starts) > 0).any():
            least[is_crossed] = np.fmin.reduceat(
                values[self.by_link.indices], starts[:-1][is_crossed]
            )
        return least


def grown(array: NDArray[Any], rows: int, fill: float) -> NDArray[Any]:
    """The array with at least so many rows."""
    if len(array) >= rows:
        return array
    return np.concatenate(
        [array, np.full((rows - len(array), *array.shape[1:]), fill, array.dtype)]
    )
