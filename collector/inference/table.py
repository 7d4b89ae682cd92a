"""Holds one interval's readings as arrays, beside the matrix of the links that each crosses."""

from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from itertools import count, repeat
from operator import attrgetter
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, DTypeLike, NDArray
from scipy import sparse

from whichlink.collector.evidence.observed.readings import ReadingArray
from whichlink.collector.evidence.packed import Packed
from whichlink.collector.evidence.reading import Reading
from whichlink.collector.evidence.route_matrix import route_matrix, rows_in, rows_of
from whichlink.model.plan import Measurement, Plan
from whichlink.model.task import LIVE_FLOWS
from whichlink.model.verdict import RouteEvidence
from whichlink.model.view import View, covers

Floats = NDArray[np.float64]
Indexes = NDArray[np.intp]
Mask = NDArray[np.bool_]

_NUMBERS = {  # a reading's fields, each with its value where an array of readings lacks it
    "sent": 0,
    "lost": 0,
    "delay_ms": np.nan,
    "delay_samples": 0,
    "added_delay_ms": np.nan,
    "delay_noise_ms": 0,
    "broken": 0,
    "delay_spread_ms": 0,
    "packets_per_sample": 1,
    "retracts": 0,
    "delay_least_ms": np.nan,
    "delay_high_ms": np.nan,
    "new_flows": np.nan,
}


class Measuring(NamedTuple):
    """This is what all readings of a measurement have in common."""

    measurement: Measurement
    links: tuple[str, ...]
    responder: str | None


class _Part:
    """Holds what stays the same while the same measurements are read."""

    def __init__(
        self, names: list[str], rows: Indexes, matrix: sparse.csr_array, is_split: Mask
    ) -> None:
        self.names, self.rows, self.is_split = names, rows, is_split
        self.measurements: list[Measurement] = []
        self.matrix = matrix[rows]
        self.by_link = self.matrix.tocsc()
        self.transposed = self.by_link.T

    @cached_property
    def places(self) -> dict[str, int]:
        return dict(zip(self.names, count()))


class PerRow:
    """An array with an entry for each of the `Routes`' rows, which keeps in step with those."""

    def __init__(self, rows: int, fill: float, shape: tuple[int, ...], dtype: DTypeLike) -> None:
        self._fill = fill
        self.values: NDArray[Any] = np.full((rows, *shape), fill, dtype)

    def grow(self, more: int) -> None:
        added = np.full((more, *self.values.shape[1:]), self._fill, self.values.dtype)
        self.values = np.concatenate([self.values, added])

    def push(self, rows: Indexes, newest: ArrayLike) -> None:
        """Age the entries along the last axis."""
        flat = self.values.reshape(-1, copy=False)
        flat[1:] = flat[:-1]  # in one dimension, that takes no copy
        self.values[..., 0] = self._fill
        self.values[rows, ..., 0] = newest


class Routes:
    """Gives each measurement a row, by which all that is known of it outlasts a plan."""

    def __init__(self, links: Sequence[str]) -> None:
        self._arrays: list[PerRow] = []
        self._part: _Part
        self._by_link: sparse.csc_array | None  # the matrix, once it is needed in that form
        self._begin(links)
        self._serials = self.per_row(0, dtype=np.int64)
        self._next_serials = count()

    @property
    def serials(self) -> Indexes:
        """A number for each row that stays when another plan moves the rows."""
        return self._serials.values

    def per_row(self, fill: float, shape: tuple[int, ...] = (), dtype: DTypeLike = float) -> PerRow:
        self._arrays.append(PerRow(len(self.rows), fill, shape, dtype))
        return self._arrays[-1]

    def follow(self, plan: Plan, kept: Mapping[str, Measurement]) -> None:
        """Move to another plan. `kept` has the measurements that go on, by their old names."""
        old_rows = [row for name, row in self.rows.items() if name in kept]
        firsts = []
        for first in (self.firsts[row] for row in old_rows):
            measurement = kept[first.measurement.id]
            responder = first.responder and measurement.route[-1]
            firsts.append(Measuring(measurement, plan.links_of(measurement), responder))
        self._begin(plan.links)
        self._add_routes(firsts)
        for array in self._arrays:
            array.values = array.values[old_rows]

    def table(self, readings: Sequence[Reading] | ReadingArray) -> "Table":
        if isinstance(readings, ReadingArray):
            return self._table_alone(readings)
        readings = Packed.of(readings)
        measurements = readings.objects("measurement")
        if measurements != self._part.measurements:  # else the last table's matrices serve again
            names = [one.id for one in measurements]
            new = (readings[place] for place, name in enumerate(names) if name not in self.rows)
            self._add([Measuring(one.measurement, one.links, one.responder) for one in new])
            rows = np.array([self.rows[name] for name in names], np.intp)
            is_split = np.array([bool(one.shares) for one in measurements], bool)
            self._part = _Part(names, rows, self.matrix, is_split)
            self._part.measurements = measurements
        return Table(self, readings, self._part, list(readings.numbers(_NUMBERS)))

    def _table_alone(self, readings: ReadingArray) -> "Table":
        """Its rows are those of the readings' own list of routes, so no history can be kept."""
        listed, fields = readings.routes, readings.fields
        if not np.array_equal(rows := fields["measurement"], self._part.rows):
            names = list(map(listed.ids.__getitem__, rows.tolist()))
            self._part = _Part(names, rows, listed.matrix, listed.is_split[rows])
        columns = [
            np.full(len(rows), fields[key] if key in (fields.dtype.names or ()) else usual, float)
            for key, usual in _NUMBERS.items()
        ]
        return Table(self, readings, self._part, columns)

    def crossing(self, links: Sequence[str]) -> Floats:
        """Return for each row how often its route crosses one of these links, at the most."""
        if self._by_link is None:
            self._by_link = self.matrix.tocsc()
        times = np.zeros(len(self.rows))
        for column in map(self.columns.__getitem__, links):
            entries = slice(*self._by_link.indptr[column : column + 2])
            np.maximum.at(times, self._by_link.indices[entries], self._by_link.data[entries])
        return times

    def _begin(self, links: Sequence[str]) -> None:
        self.links = links
        self.columns = {link: column for column, link in enumerate(links)}
        # These two are replaced whole, so that other threads may read them.
        self.rows: Mapping[str, int] = {}
        self.firsts: Sequence[Measuring] = []  # by row
        self.matrix = sparse.csr_array((0, len(links)))
        self._by_link = None
        self._part = _Part([], np.zeros(0, np.intp), self.matrix, np.zeros(0, bool))

    def _add(self, new: Sequence[Measuring]) -> None:
        if new:
            self._add_routes(new)
            for array in self._arrays:
                array.grow(len(new))
            self.serials[-len(new) :] = [next(self._next_serials) for _ in new]

    def _add_routes(self, new: Sequence[Measuring]) -> None:
        added = {one.measurement.id: row for row, one in enumerate(new, len(self.rows))}
        self.rows = {**self.rows, **added}
        self.firsts = [*self.firsts, *new]
        block = route_matrix([r.measurement for r in new], [r.links for r in new], self.columns)
        self.matrix = sparse.vstack([self.matrix, block], format="csr")
        self._by_link = None


class Table:
    """Each array has an entry for each reading. A number that is not known is NaN."""

    def __init__(
        self,
        routes: Routes,
        readings: Packed[Reading] | ReadingArray,
        part: _Part,
        columns: list[Floats],
    ) -> None:
        self.routes, self.readings, self._part = routes, readings, part
        self.rows, self.is_split = part.rows, part.is_split
        self.matrix, self.by_link = part.matrix, part.by_link
        self.names = part.names  # of the measurements
        # The other readings have only numbers, and to go through them would be slow.
        self._detailed = {} if isinstance(readings, ReadingArray) else readings.made()
        self.sent, self.lost, self.delay_ms, self.delay_samples = columns[:4]
        self.added_ms, self.noise_ms = columns[4:6]
        self.broken: Mask = columns[6] > 0
        self.spread_ms = self.added_spread_ms = columns[7]
        self.packets_per_sample = columns[8]
        self.retracts: Mask = columns[9] > 0
        self.least_ms, self.high_ms = columns[10:12]
        self._new_flows = columns[12]
        self.intervals_summed: Floats = np.ones(len(self.sent))  # each counts as the busiest one

    def __contains__(self, measurement: str) -> bool:
        return measurement in self._part.places

    def reading_of(self, measurement: str) -> Reading:
        return self.readings[self._part.places[measurement]]

    def readings_of(self, evidence: Iterable[RouteEvidence]) -> list[Reading]:
        """They come in the table's order."""
        rows = sorted({self._part.places[item.measurement] for item in evidence})
        return [self.readings[row] for row in rows]

    def added_ms_of(self, measurements: Iterable[str]) -> Floats:
        """Return their delays above the baseline, with NaN for those that have no reading."""
        rows = np.fromiter(map(self._part.places.get, measurements, repeat(-1)), np.intp)
        return np.append(self.added_ms, np.nan)[rows]

    @property
    def responders(self) -> dict[int, str]:
        return {row: one.responder for row, one in self._detailed.items() if one.responder}

    @cached_property
    def has_packets(self) -> bool:
        """Whether any reading comes with single packets."""
        takes_turns = not np.isnan(self._new_flows).all()
        return takes_turns or any(map(attrgetter("sampled"), self._detailed.values()))

    def probe_flows(self) -> Floats | None:
        """Return on how many flows each reading's sums rest, if all take turns on many flows."""
        if np.isnan(self._new_flows[self.sent > 0]).any():
            return None
        new_flows = np.nan_to_num(self._new_flows)
        return np.asarray(LIVE_FLOWS + new_flows * (self.intervals_summed - 1).clip(0))

    @cached_property
    def has_or_else(self) -> bool:
        return any(map(attrgetter("or_else"), self._detailed.values()))

    @cached_property
    def has_views(self) -> bool:
        return any(one.view for one in self._part.measurements[:1])

    def in_view(self, view: View | None) -> Mask:
        """Mark the readings that a fault would harm, if it is limited to this view."""
        if not view:
            return np.ones(len(self.rows), bool)
        return np.array([covers(view, one.measurement.view) for one in self.readings], bool)

    def set_added_delays(self, added_ms: Floats, noise_ms: Floats) -> None:
        self.added_ms, self.noise_ms = added_ms, noise_ms
        assert isinstance(self.readings, Packed)
        self.readings.set_numbers("added_delay_ms", added_ms)

    def crossing(self, links: Sequence[str]) -> Mask:
        """Mark the readings that cross any of these links."""
        return rows_in(self.by_link, (self.routes.columns[link] for link in links))

    def rows_across(self, column: int) -> list[int]:
        return list(rows_of(self.by_link, column).tolist())

    def sum_by_link(self, values: Floats | Mask) -> Floats:
        """Sum the values of the readings across each link."""
        return np.asarray(self._part.transposed @ values.astype(float))

    def least_by_link(self, values: Floats) -> Floats:
        least, starts = np.full(len(self.routes.links), np.nan), self.by_link.indptr
        if (is_crossed := np.diff(starts) > 0).any():
            least[is_crossed] = np.fmin.reduceat(
                values[self.by_link.indices], starts[:-1][is_crossed]
            )
        return least
