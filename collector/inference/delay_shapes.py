"""Learns how each measurement's delays are spread among the packets of an interval.

A reading gives one quantile of those delays. Where they have two modes, as under reordering, that
quantile may leap from one to the other while nothing has changed. A fault moves at least one end of
the distribution too. So the least delay and the 90th percentile each give a further estimate, by
their usual distances from the reading, and the middle one of the three counts.
"""

import numpy as np

from whichlink.collector.inference.table import Floats, Mask, Routes, Table

_INTERVALS_AVERAGED = 8


class DelayShapes:
    def __init__(self, routes: Routes) -> None:
        # These are moving means, and NaN until a reading has had the two ends.
        self._below_ms = routes.per_row(np.nan, dtype=np.float32)
        self._above_ms = routes.per_row(np.nan, dtype=np.float32)
        self._scatter_ms = routes.per_row(np.nan, dtype=np.float32)
        self._samples = routes.per_row(0, dtype=np.float32)

    def steady_ms(self, table: Table) -> Floats:
        from_below = table.least_ms + self._below_ms.values[table.rows]
        from_above = table.high_ms - self._above_ms.values[table.rows]
        low, high = np.minimum(from_below, from_above), np.maximum(from_below, from_above)
        return np.where(np.isnan(low), table.delay_ms, np.clip(table.delay_ms, low, high))

    def scatter_ms(self, table: Table) -> Floats:
        """Return how far the reading usually lies above the least delay."""
        return np.asarray(np.nan_to_num(self._scatter_ms.values[table.rows]))

    def width_ms(self, table: Table) -> Floats:
        """Return how far the 90th percentile usually does."""
        rows = table.rows
        return np.asarray(np.nan_to_num(self._below_ms.values[rows] + self._above_ms.values[rows]))

    def learn(self, table: Table, steady_ms: Floats, is_normal: Mask) -> None:
        is_known = is_normal & ~np.isnan(table.least_ms)
        rows = table.rows[is_known]
        # A first interval may have so few packets that they all fall into one mode.
        new = np.maximum(table.delay_samples[is_known], 1)
        samples = np.minimum(self._samples.values[rows] + new, _INTERVALS_AVERAGED * new)
        self._samples.values[rows] = samples
        for means, values in (
            (self._below_ms, steady_ms - table.least_ms),
            (self._above_ms, table.high_ms - steady_ms),
            (self._scatter_ms, table.delay_ms - table.least_ms),
        ):
            before = np.nan_to_num(means.values[rows])
            means.values[rows] = before + (values[is_known] - before) * new / samples
