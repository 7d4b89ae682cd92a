"""Solves for links' own delay and loss, given that each round trip is the sum of its links'.

Whether the readings determine a link, or a sum of links, is tested by solving the same system for
random values: they come out again exactly where it does.
"""

from collections import defaultdict

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import cg, lsmr

from whichlink.collector.inference.table import Floats, Mask, Table

_PRECISION, _ANALYSIS_PRECISION, _SAME_WITHIN = 1e-6, 1e-11, 1e-6
_MOST_ITERATIONS = 3000
_TALL = 10  # routes for each link
_OF_PRODUCTS = 0.01  # the normal equations need a finer precision for the same result
_MOST_DENSE_ENTRIES = 20_000  # up to here, an inverse is quicker than setting up the iteration


class LinkSums:
    """It solves for one quantity, and keeps its analysis while the same measurements report."""

    def __init__(self) -> None:
        self._rows = b""
        self._system: _System | None = None
        self._is_identifiable: Mask = np.zeros(0, bool)
        self._groups: list[tuple[int, ...]] = []
        self._last: Floats | None = None
        # A value for each crossed link. They add up along routes even where none is identifiable.
        self.parts: Floats = np.zeros(0)

    def solve(self, table: Table, totals: Floats) -> tuple[Floats, dict[tuple[int, ...], float]]:
        """Return each link's value, which is NaN unless identifiable, and sums for the others."""
        is_known = ~np.isnan(totals) & ~table.is_split
        if not is_known.any():
            self.parts = np.full(table.matrix.shape[1], np.nan)
            return self.parts.copy(), {}
        if (rows := table.rows[is_known].tobytes()) != self._rows or not self._system:
            self._rows, self._last = rows, None
            self._system = _System(matrix := table.matrix[is_known])
            self._analyse(matrix, self._system)
        self._last = values = self._system.solve(totals[is_known], self._last, _PRECISION)
        self.parts = np.where(table.sum_by_link(is_known) > 0, values, np.nan)
        # Noise can leave a link below zero, or above a whole route that crosses it.
        ceilings = np.fmax(0, table.least_by_link(np.where(is_known, totals, np.nan)))
        values = np.round(values, 12)  # so that a link without loss has exactly none
        return (
            np.where(self._is_identifiable, np.clip(values, 0, ceilings), np.nan),
            {links: max(0.0, float(values[list(links)].sum())) for links in self._groups},
        )

    def _analyse(self, matrix: sparse.csr_array, system: "_System") -> None:
        truth = np.random.default_rng(0).uniform(1, 2, matrix.shape[1])
        errors = system.solve(matrix @ truth, None, _ANALYSIS_PRECISION) - truth
        self._is_identifiable = abs(errors) < _SAME_WITHIN
        others = np.flatnonzero(~self._is_identifiable)
        rest = matrix[:, others]
        alike: defaultdict[bytes, list[int]] = defaultdict(list)
        for link, rows in zip(others.tolist(), _lists(rest.tocsc()), strict=True):
            alike[rows.tobytes()].append(link)

        def is_determined(links: tuple[int, ...]) -> bool:
            return len(links) > 1 and abs(errors[list(links)].sum()) < _SAME_WITHIN

        self._groups = list(filter(is_determined, map(tuple, alike.values())))
        grouped = {link for links in self._groups for link in links}
        remainders = {
            tuple(sorted(set(others[row].tolist()) - grouped)) for row in _lists(rest) if len(row)
        }
        # As many as there are links in them, and the shortest, so that they do not grow with pairs.
        shortest = sorted(filter(is_determined, remainders), key=lambda links: (len(links), links))
        self._groups += shortest[: len(others)]


def _lists(matrix: sparse.csr_array | sparse.csc_array) -> list[np.ndarray]:
    return np.split(matrix.indices, matrix.indptr[1:-1]) if len(matrix.indptr) > 1 else []


class _System:
    """A least-squares problem, which is prepared once and solved in each interval."""

    def __init__(self, matrix: sparse.csr_array) -> None:
        # Columns of equal length make the iteration converge sooner.
        self._scale = 1 / np.sqrt(np.maximum(1e-9, matrix.multiply(matrix).sum(axis=0)))
        self._scaled = sparse.csr_array(matrix @ sparse.diags_array(self._scale))
        is_small = matrix.shape[0] * matrix.shape[1] <= _MOST_DENSE_ENTRIES
        self._inverse = np.linalg.pinv(self._scaled.toarray(), 1e-9) if is_small else None
        # With far more routes than links, the normal equations are the smaller system.
        is_tall = not is_small and matrix.shape[0] > _TALL * matrix.shape[1]
        self._products = sparse.csr_array(self._scaled.T @ self._scaled) if is_tall else None

    def solve(self, totals: Floats, start: Floats | None, precision: float) -> Floats:
        if self._inverse is not None:
            return np.asarray(self._inverse @ totals * self._scale)
        if not totals.any():
            return np.zeros(len(self._scale))
        first = None if start is None else start / self._scale
        if self._products is not None:
            slopes = self._scaled.T @ totals
            options = {"rtol": precision * _OF_PRODUCTS, "maxiter": _MOST_ITERATIONS}
            values, failure = cg(self._products, slopes, first, **options)
            if not failure:
                return np.asarray(values * self._scale)
        options = {"atol": precision, "btol": precision, "maxiter": _MOST_ITERATIONS}
        return np.asarray(lsmr(self._scaled, totals, x0=first, **options)[0] * self._scale)
