"""Measures loss and delay between two taps, from their running counts and shared samples.

- A packet sampled at both taps gives a delay, and a *checkpoint*: its position in both counts.
- Between two checkpoints, the packets lost are the difference of the counts. No clock is involved,
  and packets in flight at an interval's edge make no difference.
- Reordering shifts single checkpoints either way. That cancels in the totals, which are exact
  whenever the flow pauses. A single span counts only the loss that reordering cannot explain.
- A black hole gives no checkpoints. It shows as samples that are overdue at a tap that saw none of
  the flow. That counts only for a flow that has got through before: until then, a wrong mirror or a
  wrong route would look just the same.

Each path is a row of one table, and each rule is applied to many rows at once.
"""

from array import array
from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import partial
from operator import attrgetter
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from whichlink.collector.evidence.passive.counting.checkpoints import (
    MISSING,
    POSITION,
    NewCheckpoints,
    new_checkpoints,
)
from whichlink.collector.evidence.passive.counting.outages import SegmentOutages
from whichlink.collector.evidence.passive.samples import matching
from whichlink.collector.evidence.passive.samples.matching import Ints, Samples
from whichlink.model.outages import LEAST_LOST, Gap
from whichlink.model.report import FlowCount

_REPORTS_KEPT = 4  # how long a sample waits for its match
_MIN_OVERDUE = 3
_MAX_PATIENCE_NS = 500_000_000
_DELAYS_KEPT = 200
_SAMPLES_AT_ONCE = 1 << 16  # so that they stay in the processor's cache
_NEVER = -1

_LASTING = np.dtype([("sent", "i8"), ("lost", "i8"), ("transit_ns", "i8"), ("has_transit", "?")])
# This is void once either tap counts anew.
_RUNNING = np.dtype(
    [
        ("since_ns", "i8", 2),
        ("reports", "i8"),
        ("sizes", "i8", (2, _REPORTS_KEPT)),  # the samples in each tap's last reports
        ("waiting", "i8", (2, _REPORTS_KEPT)),  # those of them that may yet be matched
        ("matched_up_to", "i8"),  # the newest checkpoint's position
        ("oldest", "i8", 3),  # these two are checkpoints with their times
        ("newest", "i8", 3),
        ("position", "i8"),  # where the last span ended
        ("missing", "i8", _REPORTS_KEPT),  # at the ends of the last spans
        ("dark_since_ns", "i8"),  # since when nothing of the flow has arrived
        ("is_dark", "?"),
        ("is_black_hole", "?"),
        ("has_span", "?"),
        ("finds_outages", "?"),
    ],
    align=True,
)


class Span(NamedTuple):
    sent: int
    lost: int
    delays_ns: Sequence[int]  # from the least up; empty for a black hole
    missing: int = 0  # like `lost`, but with no allowance for reordering, and negative for a gain
    until_ns: int = 0  # when its last packet left
    jitter_ns: int = 0  # the mean change in delay from one sample to the next
    in_outage: bool = False  # its losses may be those of a short outage
    outages: Sequence[Gap] = ()  # those that are now sure, on the upstream tap's clock


Counted = tuple[int, FlowCount, FlowCount, int, int]
"""A path's row, both taps' counts, and the times between which the last tap was counting."""


class SegmentMeters:
    def __init__(self, keeps_delays: bool = True) -> None:
        self._rows: dict[object, int] = {}
        self._lasting, self._running = np.zeros(0, _LASTING), np.zeros(0, _RUNNING)
        self._packed = np.empty((0, 2, _REPORTS_KEPT), object)
        self._outages: dict[int, SegmentOutages] = {}  # for the rows that have had such loss
        self._keeps_delays = keeps_delays
        self.recent_delays_ns: defaultdict[int, array[int]] = defaultdict(partial(array, "q"))

    def row(self, key: object) -> int:
        row = self._rows.setdefault(key, len(self._rows))
        if row == len(self._lasting):
            more = row // 4 + 16
            self._lasting = np.append(self._lasting, np.zeros(more, _LASTING))
            self._running = np.append(self._running, np.zeros(more, _RUNNING))
            self._packed = np.append(self._packed, np.full((more, 2, _REPORTS_KEPT), b"", "O"), 0)
        return row

    def restart(self, row: int) -> None:
        """Let no span reach back before now."""
        self._running["since_ns"][row] = _NEVER

    def totals(self, row: int) -> tuple[int, int]:
        return int(self._lasting["sent"][row]), int(self._lasting["lost"][row])

    def transit_ns(self, row: int) -> int | None:
        """This includes the offset between the taps' clocks."""
        _, _, transit_ns, has_transit = self._lasting.item(row)
        return int(transit_ns) if has_transit else None

    def recall(self, row: int, transit_ns: int) -> None:
        self._lasting[row] = *self.totals(row), _within_64_bits(transit_ns), True

    def shift(self, row: int, step_ns: int) -> None:
        """Take it that the last tap's clock has gained so much on the first one's."""
        if (transit_ns := self.transit_ns(row)) is not None:
            self.recall(row, transit_ns + step_ns)
        self.restart(row)

    def add(self, row: int, sent: int, lost: int, delays_ns: Sequence[int]) -> None:
        """Keep the totals of a span that was measured otherwise."""
        self._lasting["sent"][row] += sent
        self._lasting["lost"][row] += lost
        if delays_ns:
            self.recall(row, sorted(delays_ns)[len(delays_ns) // 2])
            self._keep(row, [*map(_within_64_bits, delays_ns)])

    def update(self, counted: Sequence[Counted]) -> list[Span | None]:
        spans: list[Span | None] = []
        known = self._running[[one[0] for one in counted]]
        sizes = known["waiting"].sum(axis=(1, 2)) + known["sizes"][:, :, -1].sum(axis=1)
        for part in _parts(np.where(sizes, sizes, _SAMPLES_AT_ONCE // 256)):
            spans += self._update(counted[part])
        return spans

    def _update(self, counted: Sequence[Counted]) -> list[Span | None]:
        numbers, ups, downs, *times_ns = zip(*counted, strict=True)
        rows, (start_ns, end_ns) = np.array(numbers), np.array(times_ns)
        since_ns, packets, packed = (
            [*map(attrgetter(name), ups + downs)]
            for name in ("since_ns", "packets", "packed_samples")
        )
        counts = _by_tap(np.array(packets, np.uint64).clip(0, matching.MOST_PACKETS).view(np.int64))
        own, lasting = self._running.take(rows), self._lasting.take(rows)
        samples = self._take_samples(rows, own, _by_tap(np.array(since_ns)), packed, start_ns)
        # It can lie ahead only because the tap's clock has stepped back.
        own["dark_since_ns"] = np.minimum(own["dark_since_ns"], end_ns)

        # The flow has paused, so nothing is in flight.
        is_paused = (own["reports"] >= _REPORTS_KEPT) & ~own["sizes"].any(axis=(1, 2))
        if (is_paused := is_paused & lasting["has_transit"]).any():
            whole = np.column_stack((counts[:, 0] - counts[:, 1], counts[:, 0]))
            _begin(own, is_paused, whole)
            _settle(own, lasting, is_paused, whole)

        new = new_checkpoints(samples, own["matched_up_to"], counts)
        first, last = np.zeros((2, len(rows), 2), np.int64)
        disorder, until_ns, starts, ends, jitter_ns = np.zeros((5, len(rows)), np.int64)
        has_news = np.zeros(len(rows), bool)
        paths, delays_ns = new.paths, matching.sorted_in_runs(new.delays_ns, new.starts, new.counts)
        first[paths], last[paths], disorder[paths] = new.first, new.last, new.disorder
        starts[paths], ends[paths], has_news[paths] = new.starts, new.starts + new.counts, True
        lasting["transit_ns"][paths] = delays_ns[new.starts + new.counts // 2]
        lasting["has_transit"][paths] = True
        jitter_ns[paths] = _jitter_ns(new)
        outages = self._find_outages(rows, own, new, samples)
        own["matched_up_to"][paths] = own["newest"][paths, POSITION]
        until_ns[paths] = own["newest"][paths, -1]
        for path in paths.tolist() if self._keeps_delays else ():
            self._keep(numbers[path], new.delays_ns[starts[path] : ends[path]].tolist())

        if (may_be_dead := ~has_news & own["is_dark"] & lasting["has_transit"]).any():
            due_ns = end_ns - np.minimum(_MAX_PATIENCE_NS, (end_ns - start_ns) // 4)
            dead, *edges = _black_holes(own, may_be_dead, samples, lasting["transit_ns"], due_ns)
            for checkpoints, positions in zip((first, last), edges, strict=True):
                checkpoints[dead] = np.column_stack((positions - counts[dead, 1], positions))
            own["is_black_hole"][dead] = has_news[dead] = True

        _begin(own, has_news, first)
        sent = np.where(has_news, last[:, POSITION] - own["position"], 0)
        lost = (last[:, MISSING] - own["missing"].max(axis=1) - disorder).clip(0, sent)
        missing = last[:, MISSING] - own["missing"][:, -1]
        _settle(own, lasting, sent > 0, last)
        self._keep_waiting(rows, own, samples, new)
        self._running[rows], self._lasting[rows] = own, lasting

        delays = delays_ns.data
        table = np.array((sent, lost, starts, ends, missing, until_ns, jitter_ns))
        spans = [
            Span(sent, lost, delays[start:end], missing, until_ns, jitter) if sent > 0 else None
            for sent, lost, start, end, missing, until_ns, jitter in zip(
                *table.tolist(), strict=True
            )
        ]
        for path, (in_outage, gaps) in outages.items():
            if span := spans[path]:
                spans[path] = span._replace(in_outage=in_outage, outages=gaps)
        return spans

    def _take_samples(
        self, rows: Ints, own: NDArray[np.void], since_ns: Ints, packed: list[bytes], start_ns: Ints
    ) -> Samples:
        """Add the interval's samples, and return them with those of the reports before."""
        kept = self._packed[rows]
        if (is_new := (own["since_ns"] != since_ns).any(axis=1)).any():
            own[is_new], kept[is_new] = np.zeros((), _RUNNING), b""
        own["since_ns"], own["reports"] = since_ns, own["reports"] + 1
        sizes = _by_tap(np.array([*map(len, packed)]) // matching.SAMPLE_BYTES)
        newest_packed = _by_tap(np.array(packed, object))
        for window, newest in (own["sizes"], sizes), (own["waiting"], sizes), (kept, newest_packed):
            window[:, :, :-1] = window[:, :, 1:]
            window[:, :, -1] = newest
        is_dark, dark_since_ns = sizes[:, 1] == 0, np.maximum(start_ns, since_ns[:, 1])
        own["dark_since_ns"] = np.where(own["is_dark"], own["dark_since_ns"], dark_since_ns)
        own["is_dark"], own["is_black_hole"] = is_dark, own["is_black_hole"] & is_dark
        return Samples.of(kept, own["waiting"])

    def _keep_waiting(
        self, rows: Ints, own: NDArray[np.void], samples: Samples, new: NewCheckpoints
    ) -> None:
        """Keep only the samples that each tap has taken after the newest checkpoint."""
        passed = np.full((len(rows), 2), -1)
        passed[:, 0] = own["matched_up_to"]
        passed[new.paths, 1] = new.last_arrived
        positions = samples.rows[:, matching.POSITION] & matching.MOST_PACKETS
        waiting = np.flatnonzero(positions > passed.repeat(samples.sizes.ravel()))
        ends = waiting.searchsorted(own["waiting"].cumsum())
        sizes = np.diff(ends, prepend=0)
        packed = np.full(len(sizes), b"", object)
        for cell in np.flatnonzero(sizes).tolist():
            packed[cell] = samples.rows[waiting[ends[cell] - sizes[cell] : ends[cell]]].tobytes()
        own["waiting"] = sizes.reshape(-1, 2, _REPORTS_KEPT)
        self._packed[rows] = packed.reshape(-1, 2, _REPORTS_KEPT)

    def _find_outages(
        self, rows: Ints, own: NDArray[np.void], new: NewCheckpoints, samples: Samples
    ) -> dict[int, tuple[bool, list[Gap]]]:
        """A path gets a finder once it has lost enough for an outage. Until then, all was calm."""
        paths, found = new.paths, {}
        is_first = own["matched_up_to"][paths] == 0
        for name in ("oldest", "newest"):
            own[name][paths[is_first]] = new.checkpoints[new.starts[is_first]]
        newest = new.checkpoints[new.starts + new.counts - 1]
        may_be_out = newest[:, MISSING] - own["newest"][paths, MISSING] >= LEAST_LOST
        for n in np.flatnonzero(may_be_out | own["finds_outages"][paths]).tolist():
            row, state = int(rows[path := int(paths[n])]), own[path]
            if not state["finds_outages"]:
                state["finds_outages"] = True
                self._outages[row] = SegmentOutages(*state[["oldest", "newest"]].item())
            checkpoints = new.checkpoints[new.starts[n] :][: new.counts[n]]
            found[path] = self._outages[row].update(
                checkpoints, partial(_departures, samples, path)
            )
        own["newest"][paths] = newest
        return found

    def _keep(self, row: int, delays_ns: Sequence[int]) -> None:
        if self._keeps_delays:
            self.recent_delays_ns[row].extend(delays_ns)
            del self.recent_delays_ns[row][:-_DELAYS_KEPT]


def _jitter_ns(new: NewCheckpoints) -> Ints:
    changes = np.abs(np.diff(new.delays_ns.astype(float), prepend=0))
    changes[new.starts] = 0
    means = np.add.reduceat(changes, new.starts) / np.maximum(1, new.counts - 1)
    return np.asarray(means.clip(0, 2**62), np.int64)


def _parts(sizes: Ints) -> Iterator[slice]:
    start, sums = 0, sizes.cumsum()
    while start < len(sizes):
        end = int(sums.searchsorted(sums[start] + _SAMPLES_AT_ONCE))
        yield slice(start, start := min(end, start + matching.MOST_PATHS))


def _within_64_bits(number: int) -> int:
    return min(max(number, -(2**63)), 2**63 - 1)


def _by_tap(values: np.ndarray) -> np.ndarray:
    return values.reshape(2, -1).T


def _departures(samples: Samples, path: int) -> Ints:
    start, end = samples.sides.searchsorted(np.array([2 * path, 2 * path + 1], np.int16))
    return samples.rows[start:end, matching.TIME_NS :]


def _black_holes(
    own: NDArray[np.void],
    may_be: NDArray[np.bool_],
    samples: Samples,
    transit_ns: Ints,
    due_ns: Ints,
) -> tuple[Ints, Ints, Ints]:
    """Return the dead paths, with the positions before and at the end of what is overdue.

    Packets that go missing add up over intervals, since TCP soon sends very few.
    """
    rows = np.flatnonzero(np.column_stack((may_be, may_be & False)).ravel().take(samples.sides))
    paths = samples.sides[rows].astype(np.int64) >> 1
    times_ns = samples.column(matching.TIME_NS, rows) + transit_ns[paths]
    is_overdue = (own["dark_since_ns"][paths] < times_ns) & (times_ns < due_ns[paths])
    positions = samples.column(matching.POSITION, rows[is_overdue])
    paths, starts, counts = np.unique(paths[is_overdue], return_index=True, return_counts=True)
    is_dead = counts >= np.where(own["is_black_hole"][paths], 1, _MIN_OVERDUE)
    first, last = (how.reduceat(positions, starts)[is_dead] for how in (np.minimum, np.maximum))
    return paths[is_dead], first - 1, last


def _begin(own: NDArray[np.void], is_chosen: NDArray[np.bool_], checkpoints: Ints) -> None:
    """Let the first span of each chosen path start at its checkpoint."""
    paths = np.flatnonzero(is_chosen & ~own["has_span"])
    own["position"][paths], own["has_span"][paths] = checkpoints[paths, POSITION], True
    own["missing"][paths] = checkpoints[paths, MISSING, None]


def _settle(
    own: NDArray[np.void],
    lasting: NDArray[np.void],
    is_chosen: NDArray[np.bool_],
    checkpoints: Ints,
) -> None:
    """End each chosen path's span at its checkpoint."""
    paths = np.flatnonzero(is_chosen)
    lasting["sent"][paths] += checkpoints[paths, POSITION] - own["position"][paths]
    lasting["lost"][paths] += checkpoints[paths, MISSING] - own["missing"][paths, -1]
    own["position"][paths] = checkpoints[paths, POSITION]
    own["missing"][paths] = np.column_stack(
        (own["missing"][paths, 1:], checkpoints[paths, MISSING])
    )
