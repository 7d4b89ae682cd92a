"""Learns each measurement's normal delay, and how far the delay usually strays from it."""

from collections.abc import Sequence
from itertools import compress, repeat

import numpy as np

from whichlink.collector.inference.delay_shapes import DelayShapes
from whichlink.collector.inference.table import Floats, Indexes, Mask, Routes, Table
from whichlink.collector.settings import Settings

_INTERVALS_NEEDED = 2
_INTERVALS_FOR_NOISE = 8
_INTERVALS_KEPT = 60
_WEIGHT_OF_A_RECALL = 5  # intervals
_MEDIANS_KEPT = 48
_FEWEST_MEDIANS = 3
_CREEP_WITHIN_S = 8 * 3600  # a slower rise than that is no fault
_INTERVALS_TO_FALL = 15
_NOISES_TO_FALL = 3
_QUARTILES_APART = 1.349  # standard deviations
_LIKELY_JITTER = 0.02  # of a round trip, for one packet, until the baseline shows its own
_SHARE_OF_A_REPAIR = 0.75  # of an incident's delay, by which a route must become faster


class _Rings:
    """Keeps the last few values of each row."""

    def __init__(self, routes: Routes, length: int, interpolates: bool = False) -> None:
        self._interpolates = interpolates
        self._values = routes.per_row(np.nan, (length,), np.float32)
        self._counts = routes.per_row(0, dtype=np.int64)

    @property
    def values(self) -> Floats:
        return self._values.values

    @property
    def counts(self) -> Indexes:
        return self._counts.values

    def add(self, rows: Indexes, values: Floats) -> None:
        self.values[rows, self.counts[rows] % self.values.shape[1]] = values
        self.counts[rows] += 1

    def quantiles(self, rows: Indexes, *shares: float) -> list[Floats]:
        ordered = self.values[rows]
        ordered.sort(axis=1)  # NaN last
        last = np.clip(self.counts[rows], 1, ordered.shape[1]) - 1
        each = np.arange(len(rows))
        lower = [ordered[each, (last * share).astype(int)] for share in shares]
        if not self._interpolates:
            return lower
        upper = [ordered[each, np.ceil(last * share).astype(int)] for share in shares]
        return [(low + high) / 2 for low, high in zip(lower, upper, strict=True)]


class Baselines:
    """A baseline is the median of the last calm intervals, however long ago those were.

    That alone would follow a delay that creeps up, and be slow to follow one that falls. So round
    trips are also held to the median of earlier medians, and take up a lower level sooner.
    One-way delays do neither, since it may be the clocks that move.
    """

    def __init__(self, routes: Routes, is_round_trip: bool, settings: Settings) -> None:
        self._routes = routes
        self._is_round_trip = is_round_trip
        self._least_fall_ms = settings.delay_threshold_ms / 2
        medians = min(_MEDIANS_KEPT, int(_CREEP_WITHIN_S / (_INTERVALS_KEPT * settings.interval_s)))
        self._holds_creep = is_round_trip and medians >= _FEWEST_MEDIANS
        # What moves a tap's clock or feed must cancel in the baselines of its two directions.
        self._calm = _Rings(routes, _INTERVALS_KEPT, interpolates=not is_round_trip)
        self._medians = _Rings(routes, max(1, medians))
        # The rings hold differences from these, as clocks may be years apart.
        self._origins_ms = routes.per_row(np.nan)
        self._spreads_ms = routes.per_row(0)  # among an interval's packets, as a moving mean
        self._shapes = DelayShapes(routes)
        self._below_for = routes.per_row(0, dtype=np.int64)  # intervals in a row
        self._first_delays_ms = routes.per_row(np.nan)
        self.recalled_ms: dict[str, float] = {}  # by measurement, until it has a row

    def usual(self) -> dict[str, float]:
        """Return the baselines that are known, by measurement."""
        rows = np.arange(len(self._routes.rows))
        usual_ms = self._origins_ms.values + self._usual(rows, self._calm.quantiles(rows, 0.5)[0])
        figures = zip(self._routes.rows, usual_ms.tolist(), self._calm.counts, strict=True)
        return self.recalled_ms | {name: ms for name, ms, n in figures if n >= _INTERVALS_NEEDED}

    def unlearned(self, measurements: list[str]) -> set[str]:
        rows = self._routes.rows
        own = np.fromiter(map(rows.get, measurements, repeat(-1)), np.intp)
        is_young = np.append(self._calm.counts, 0)[own] < _INTERVALS_NEEDED
        return set(compress(measurements, is_young.tolist())).difference(self.recalled_ms)

    def compare(self, table: Table) -> None:
        """Fill in the added delays, where there is a baseline."""
        for name in self.recalled_ms.keys() & self._routes.rows.keys() if self.recalled_ms else ():
            row = self._routes.rows[name]
            self._origins_ms.values[row] = self.recalled_ms.pop(name)
            self._calm.values[row, :_WEIGHT_OF_A_RECALL] = 0
            self._calm.counts[row] = _WEIGHT_OF_A_RECALL
        least, low, median, high, most = self._calm.quantiles(table.rows, 0, 0.25, 0.5, 0.75, 1)
        counts = self._calm.counts[table.rows]
        usual_ms = self._usual(table.rows, median)
        baseline_ms = self._origins_ms.values[table.rows] + usual_ms
        added_ms = self._shapes.steady_ms(table) - baseline_ms
        added_ms[counts < _INTERVALS_NEEDED] = np.nan
        table.added_spread_ms = table.spread_ms - self._spreads_ms.values[table.rows]
        noise_ms = np.where(counts >= _INTERVALS_FOR_NOISE, (high - low) / _QUARTILES_APART, 0)
        if self._is_round_trip:
            noise_ms = np.fmax(noise_ms, self._by_chance_ms(table, baseline_ms, most - least))
        is_compared = np.isnan(table.delay_ms)  # a reading may come so
        table.set_added_delays(np.where(is_compared, table.added_ms, added_ms), noise_ms)

    def shift(self, measurement: str, change_ms: float) -> None:
        if (row := self._routes.rows.get(measurement)) is not None:
            self._origins_ms.values[row] += change_ms
            self._first_delays_ms.values[row] += change_ms
        elif measurement in self.recalled_ms:
            self.recalled_ms[measurement] += change_ms

    def shift_across(self, links: Sequence[str], change_ms: float) -> None:
        """Take it that one of these links has become slower for good."""
        self._origins_ms.values += change_ms * np.ceil(self._routes.crossing(links))

    def repaired(self, table: Table, incidents_ms: Floats) -> Mask:
        """Mark the readings without a baseline that lack the delay which incidents would add.

        A measurement that begins during an incident has no earlier delay to compare with. But the
        repair makes it faster, and a round trip is never shorter than what a link adds to it.
        """
        firsts_ms = self._first_delays_ms.values
        is_first = np.isnan(firsts_ms[table.rows])
        firsts_ms[table.rows[is_first]] = table.delay_ms[is_first]
        least_ms = _SHARE_OF_A_REPAIR * incidents_ms
        is_faster = firsts_ms[table.rows] - table.delay_ms >= least_ms
        if self._is_round_trip:
            is_faster |= table.delay_ms < least_ms
        return np.asarray(is_faster & (self._calm.counts[table.rows] < _INTERVALS_NEEDED))

    def learn(self, table: Table, may_be_delayed: Mask) -> None:
        is_normal = ~may_be_delayed & ~np.isnan(table.delay_ms)
        rows = table.rows[is_normal]
        steady_ms = self._shapes.steady_ms(table)
        self._shapes.learn(table, steady_ms, is_normal)
        delays_ms = steady_ms[is_normal]
        origins_ms = self._origins_ms.values
        origins_ms[rows] = np.where(np.isnan(origins_ms[rows]), delays_ms, origins_ms[rows])
        self._calm.add(rows, delays_ms - origins_ms[rows])
        weights = 1 / np.minimum(self._calm.counts[rows], _INTERVALS_FOR_NOISE)
        self._spreads_ms.values[rows] += weights * table.added_spread_ms[is_normal]
        if self._is_round_trip:
            self._follow_falls(rows, table.added_ms[is_normal], table.noise_ms[is_normal])
        full = rows[self._calm.counts[rows] % _INTERVALS_KEPT == 0]
        self._medians.add(full, self._calm.quantiles(full, 0.5)[0])

    def _by_chance_ms(self, table: Table, baseline_ms: Floats, range_ms: Floats) -> Floats:
        """Return by about how much chance moves a quantile of so few round trips.

        A young baseline has not shown that yet, so any sign that its packets differ counts.
        """
        counts = self._calm.counts[table.rows]
        youth = _INTERVALS_FOR_NOISE / np.maximum(counts, _INTERVALS_FOR_NOISE)
        signs_ms = np.fmax(self._shapes.width_ms(table), range_ms / 2)
        likely_ms = youth * np.fmax(youth * signs_ms, _LIKELY_JITTER * baseline_ms)
        of_a_packet_ms = np.fmax(likely_ms, self._shapes.scatter_ms(table))
        return np.asarray(of_a_packet_ms / np.sqrt(table.delay_samples.clip(1)))

    def _follow_falls(self, rows: Indexes, added_ms: Floats, noise_ms: Floats) -> None:
        """No fault makes a route faster, so a lower level is adopted as soon as it has lasted."""
        below_for = self._below_for.values
        is_below = added_ms < -np.maximum(self._least_fall_ms, _NOISES_TO_FALL * noise_ms)
        below_for[rows] = np.where(is_below, below_for[rows] + 1, 0)
        for row in rows[below_for[rows] >= _INTERVALS_TO_FALL].tolist():
            values = self._calm.values[row]
            own = np.array([row])
            last = (self._calm.counts[row] - 1 - np.arange(_INTERVALS_TO_FALL)) % len(values)
            usual_ms = self._usual(own, self._calm.quantiles(own, 0.5)[0])[0]
            fall_ms = np.median(values[last]) - usual_ms
            self._origins_ms.values[row] += fall_ms
            values[last] -= fall_ms
            below_for[row] = 0

    def _usual(self, rows: Indexes, medians: Floats) -> Floats:
        if not self._holds_creep:
            return medians
        return np.fmin(medians, self._medians.quantiles(rows, 0.5)[0])
