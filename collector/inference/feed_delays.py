"""Tells the delay of a tap's own feed from that of links.

A tap times a frame when it gets it. A feed that holds frames back thus adds to the delay of all
routes that end at the tap, and takes as much from all that start there. No link makes packets
faster, so the routes that have become faster show how much is the feed's.

- The feed's *step* is the least fall of their medians. Its routes' baselines follow that.
- Its *jitter* is how much faster still their fastest packets were, as far as the packets of all the
  tap's routes differ that much.

Both are estimates, so the routes of a feed that varies get about that much noise.
"""

from collections import defaultdict, deque
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from whichlink.collector.inference.table import Floats, Routes, Table
from whichlink.model.verdict import AgentTrouble

_LEAST_DELAY = 0.4  # of the threshold
_LEAST_SHARE = 0.5  # of the fall, which the routes in the other direction must show as a rise
_NOISE_IN_A_RANGE = 0.5
_INTERVALS_KEPT = 20
_INTERVALS_TO_REPORT = 3
_QUEUES = (
    "Its mirror holds frames back for a time that varies, as a full queue does. Loss is measured "
    "as ever, but delay on its routes only roughly. Give the mirror port more capacity, or mirror "
    "less."
)


class _Delay(NamedTuple):
    step_ms: float = 0.0
    jitter_ms: float = 0.0

    @property
    def size_ms(self) -> float:
        return abs(self.step_ms) + self.jitter_ms


class _TapRows(NamedTuple):
    """These are the rows of one tap's readings."""

    starting: list[int]
    ending: list[int]


class FeedDelays:
    def __init__(self, routes: Routes, threshold_ms: float) -> None:
        self._last_added_ms = routes.per_row(0, dtype=np.float32)  # where that was above 0
        self._threshold_ms = threshold_ms
        self._recent: dict[str, deque[_Delay]] = {}  # of the taps that have had one lately

    def troubles(self) -> Iterator[AgentTrouble]:
        for tap in filter(self._varies, sorted(self._recent)):
            yield AgentTrouble(agent=tap, reason="mirror_queues", detail=_QUEUES)

    def update(self, table: Table, known_ms: Mapping[str, float]) -> dict[str, float]:
        """Take an interval's readings, and return the feeds' steps in milliseconds, by tap.

        `known_ms` are the steps that have been found otherwise, and that the readings are rid of.
        """
        least_ms = _LEAST_DELAY * self._threshold_ms
        lead_ms = np.nan_to_num(table.delay_ms - table.least_ms)  # of the fastest packet
        before_ms = self._last_added_ms.values[table.rows]
        is_faster = np.fmin(lead_ms, table.spread_ms) + before_ms - table.added_ms >= least_ms
        suspects = {tap for row in np.flatnonzero(is_faster).tolist() for tap in _ends(table, row)}
        taps = _routes_by_tap(table) if suspects else {}
        added_ms = table.added_ms.copy()
        found = {}
        for tap in sorted(suspects, key=lambda tap: self._rank(tap, taps[tap], table)):
            rows = taps[tap]
            delay = _delay_of(rows, added_ms, lead_ms, table.spread_ms)
            if abs(delay.step_ms) < least_ms:
                delay = delay._replace(step_ms=_opposite_change_ms(rows, added_ms - before_ms))
            if delay.size_ms >= least_ms:
                found[tap] = delay
                added_ms[rows.starting] += delay.step_ms
                added_ms[rows.ending] -= delay.step_ms
                lead_ms[[*rows.starting, *rows.ending]] = 0
        self._last_added_ms.values[:] = 0
        self._last_added_ms.values[table.rows] = np.fmax(added_ms, 0)
        self._remember({tap: _Delay(ms) for tap, ms in known_ms.items()} | found)
        return {tap: delay.step_ms for tap, delay in found.items() if delay.step_ms}

    def add_noise(self, table: Table) -> None:
        taps = _routes_by_tap(table) if self._recent else {}
        for tap in self._recent.keys() & taps.keys():
            rows = [*taps[tap].starting, *taps[tap].ending]
            table.noise_ms[rows] = np.fmax(table.noise_ms[rows], self._noise_ms(tap))

    def _rank(self, tap: str, routes: _TapRows, table: Table) -> tuple[object, ...]:
        """Between two taps alone, one's late frames look like the other's early ones.

        A queue only makes frames late. If it was there before the baselines, the clocks must tell.
        """
        rows = [*routes.starting, *routes.ending]
        is_usual = table.added_spread_ms[rows].sum() < table.spread_ms[rows].sum() / 2
        has_both_ways = routes.starting and routes.ending
        delays_ms = table.delay_ms if is_usual and has_both_ways else table.added_ms
        lateness_ms = delays_ms[routes.ending].sum() - delays_ms[routes.starting].sum()
        return not has_both_ways, -len(rows), tap not in self._recent, -lateness_ms, tap

    def _remember(self, found: dict[str, _Delay]) -> None:
        for tap in found.keys() - self._recent.keys():
            self._recent[tap] = deque([_Delay()], maxlen=_INTERVALS_KEPT)
        for tap, recent in list(self._recent.items()):
            recent.append(found.get(tap, _Delay()))
            if not any(one.size_ms for one in recent):
                del self._recent[tap]

    def _varies(self, tap: str) -> bool:
        """A steady delay does no harm, and nor does a clock that drifts one way."""
        recent = self._recent[tap]
        rises = sum(one.step_ms >= self._threshold_ms for one in recent)
        falls = sum(one.step_ms <= -self._threshold_ms for one in recent)
        jitters = sum(one.jitter_ms >= self._threshold_ms for one in recent)
        return max(jitters, rises + falls if rises and falls else 0) >= _INTERVALS_TO_REPORT

    def _noise_ms(self, tap: str) -> float:
        """A queue that has been seen to vary may do so again, while no route can show it."""
        recent = self._recent[tap]
        if not self._varies(tap):
            return _NOISE_IN_A_RANGE * max(one.jitter_ms for one in list(recent)[-2:])
        levels_ms = np.cumsum([one.step_ms for one in recent])
        return _NOISE_IN_A_RANGE * max(float(np.ptp(levels_ms)), *(d.jitter_ms for d in recent))


def _ends(table: Table, row: int) -> tuple[str, ...]:
    return table.readings[row].measurement.monitors


def _routes_by_tap(table: Table) -> dict[str, _TapRows]:
    taps = defaultdict[str, _TapRows](lambda: _TapRows([], []))
    for row in np.flatnonzero(~np.isnan(table.added_ms)).tolist():
        first, last = _ends(table, row)
        taps[first].starting.append(row)
        taps[last].ending.append(row)
    return taps


def _delay_of(routes: _TapRows, added_ms: Floats, lead_ms: Floats, spread_ms: Floats) -> _Delay:
    """Return the larger of the two that could be: that frames come later than usual, or sooner."""
    found = _Delay()
    least_spread_ms = spread_ms[[*routes.starting, *routes.ending]].min()
    for sign, faster, slower in ((1, *routes), (-1, *routes[::-1])):
        if not faster or not (slower or sign > 0):  # one way alone shows only that it is later
            continue
        fall_ms = max(0.0, -float(added_ms[faster].max()))
        jitter_ms = min(least_spread_ms, (lead_ms[faster] - added_ms[faster]).min() - fall_ms)
        jitter_ms = max(0.0, float(jitter_ms))
        if added_ms[slower].min(initial=np.inf) + least_spread_ms >= _LEAST_SHARE * fall_ms:
            found = max(found, _Delay(sign * fall_ms, jitter_ms), key=lambda one: one.size_ms)
    return found


def _opposite_change_ms(routes: _TapRows, changes_ms: Floats) -> float:
    """A link's delay hides a fall from the baseline, but not one from the last interval."""
    if not routes.starting or not routes.ending:
        return 0.0
    later_ms = np.append(changes_ms[routes.ending], -changes_ms[routes.starting])
    step_ms = float(np.median(later_ms))
    return step_ms if step_ms and (later_ms / step_ms >= _LEAST_SHARE).all() else 0.0
