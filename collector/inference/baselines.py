"""Learns each measurement's normal delay, and how far the delay usually strays from it."""

from collections.abc import Sequence

import numpy as np

from whichlink.collector.inference.table import Floats, Indexes, Mask, Routes, Table, grown
from whichlink.collector.settings import Settings

_INTERVALS_NEEDED = 2
_INTERVALS_FOR_NOISE = 8
_INTERVALS_KEPT = 60
_WEIGHT_OF_A_RECALL = 5  # intervals
_MEDIANS_KEPT, _FEWEST_MEDIANS = 48, 3
_CREEP_WITHIN_S = 8 * 3600  # a slower rise than that is no fault
_INTERVALS_TO_FALL, _NOISES_TO_FALL = 15, 3
_QUARTILES_APART = 1.349  # standard deviations


class _Rings:
    """It keeps the last few values of each row."""

    def __init__(self, length: int) -> None:
        self.values = np.full((0, length), np.nan, np.float32)
        self.counts = np.zeros(0, np.int64)

    def grow(self, rows: int) -> None:
        self.values, self.counts = grown(self.values, rows, np.nan), grown(self.counts, rows, 0)

    def add(self, rows: Indexes, values: Floats) -> None:
        self.values[rows, self.counts[rows] % self.values.shape[1]] = values
        self.counts[rows] += 1

    def quantiles(self, rows: Indexes, *shares: float) -> list[Floats]:
        ordered = np.sort(self.values[rows], axis=1)  # NaN last
        last = np.clip(self.counts[rows], 1, ordered.shape[1]) - 1
        return [ordered[np.arange(len(rows)), (last * share).astype(int)] for share in shares]


class Baselines:
    """A baseline is the median of the last intervals.

    That alone would follow a delay that creeps up, and be slow to follow one that falls. So round
    trips are also held to the median of earlier medians, and take up a lower level sooner.
    One-way delays do neither, since it may be the clocks that move.
    """

    def __init__(self, routes: Routes, is_round_trip: bool, settings: Settings) -> None:
        self._least_fall_ms = settings.delay_threshold_ms / 2
        medians = min(_MEDIANS_KEPT, int(_CREEP_WITHIN_S / (_INTERVALS_KEPT * settings.interval_s)))
        self._holds_creep = is_round_trip and medians >= _FEWEST_MEDIANS
        self._routes, self._is_round_trip = routes, is_round_trip
        self._recent, self._medians = _Rings(_INTERVALS_KEPT), _Rings(max(1, medians))
        self._origins_ms = np.zeros(0)  # the rings hold differences, as clocks may be years apart
        self._spreads_ms = np.zeros(0)  # among an interval's packets, as a moving mean
        self._below_for = np.zeros(0, np.int64)  # intervals in a row
        self._recalled_ms: dict[str, float] = {}  # until they have rows

    def recall(self, measurement: str, delay_ms: float) -> None:
        self._recalled_ms[measurement] = delay_ms

    def usual(self) -> dict[str, float]:
        rows = np.arange(len(self._origins_ms))
        usual_ms = self._origins_ms + self._usual(rows, self._recent.quantiles(rows, 0.5)[0])
        figures = zip(self._routes.rows, usual_ms.tolist(), self._recent.counts, strict=False)
        return self._recalled_ms | {name: ms for name, ms, n in figures if n >= _INTERVALS_NEEDED}

    def unlearned(self, measurements: list[str]) -> set[str]:
        rows, counts = self._routes.rows, self._recent.counts.tolist()
        return {
            name
            for name in measurements
            if (name not in rows or counts[rows[name]] < _INTERVALS_NEEDED)
            and name not in self._recalled_ms
        }

    def compare(self, table: Table) -> None:
        """Fill in the added delays, where there is a baseline."""
        self._origins_ms = grown(self._origins_ms, len(self._routes.rows), np.nan)
        self._spreads_ms = grown(self._spreads_ms, len(self._routes.rows), 0)
        self._below_for = grown(self._below_for, len(self._routes.rows), 0)
        for rings in (self._recent, self._medians):
            rings.grow(len(self._routes.rows))
        for name in (
            self._recalled_ms.keys() & self._routes.rows.keys() if self._recalled_ms else ()
        ):
            row = self._routes.rows[name]
            self._origins_ms[row] = self._recalled_ms.pop(name)
            self._recent.values[row, :_WEIGHT_OF_A_RECALL], self._recent.counts[row] = (
                0,
                _WEIGHT_OF_A_RECALL,
            )
        low, usual, high = self._recent.quantiles(table.rows, 0.25, 0.5, 0.75)
        usual = self._usual(table.rows, usual)
        counts = self._recent.counts[table.rows]
        added_ms = table.delay_ms - self._origins_ms[table.rows] - usual
        added_ms[counts < _INTERVALS_NEEDED] = np.nan
        table.added_spread_ms = table.spread_ms - self._spreads_ms[table.rows]
        table.set_added_delays(
            np.where(np.isnan(table.delay_ms), table.added_ms, added_ms),  # it may come compared
            np.where(counts >= _INTERVALS_FOR_NOISE, (high - low) / _QUARTILES_APART, 0),
        )

    def shift(self, measurement: str, change_ms: float) -> None:
        if measurement in self._routes.rows:
            self._origins_ms[self._routes.rows[measurement]] += change_ms
        elif measurement in self._recalled_ms:
            self._recalled_ms[measurement] += change_ms

    def shift_across(self, links: Sequence[str], change_ms: float) -> None:
        """Take it that one of these links has become slower for good."""
        crossings = self._routes.crossing(links)[: len(self._origins_ms)]
        self._origins_ms += change_ms * np.ceil(crossings)

    def learn(self, table: Table, may_be_delayed: Mask) -> None:
        """A baseline that absorbed a fault would later clear the faulty link."""
        is_normal = ~may_be_delayed & ~np.isnan(table.delay_ms)
        rows, delays_ms = table.rows[is_normal], table.delay_ms[is_normal]
        origins_ms = self._origins_ms[rows]
        self._origins_ms[rows] = np.where(np.isnan(origins_ms), delays_ms, origins_ms)
        self._recent.add(rows, delays_ms - self._origins_ms[rows])
        weights = 1 / np.minimum(self._recent.counts[rows], _INTERVALS_FOR_NOISE)
        self._spreads_ms[rows] += weights * table.added_spread_ms[is_normal]
        if self._is_round_trip:
            self._follow_falls(rows, table.added_ms[is_normal], table.noise_ms[is_normal])
        full = rows[self._recent.counts[rows] % _INTERVALS_KEPT == 0]
        self._medians.add(full, self._recent.quantiles(full, 0.5)[0])

    def _follow_falls(self, rows: Indexes, added_ms: Floats, noise_ms: Floats) -> None:
        """No fault makes a route faster, so a lower level is adopted as soon as it has lasted."""
        is_below = added_ms < -np.maximum(self._least_fall_ms, _NOISES_TO_FALL * noise_ms)
        self._below_for[rows] = (self._below_for[rows] + 1) * is_below
        for row in rows[self._below_for[rows] >= _INTERVALS_TO_FALL].tolist():
            values, own = self._recent.values[row], np.array([row])
            last = (self._recent.counts[row] - 1 - np.arange(_INTERVALS_TO_FALL)) % len(values)
            fall_ms = (
                np.median(values[last]) - self._usual(own, self._recent.quantiles(own, 0.5)[0])[0]
            )
            self._origins_ms[row] += fall_ms
            values[last] -= fall_ms
            self._below_for[row] = 0

    def _usual(self, rows: Indexes, recent: Floats) -> Floats:
        return (
            np.fmin(recent, self._medians.quantiles(rows, 0.5)[0]) if self._holds_creep else recent
        )
