"""Writes counts, rolls them up and deletes the old ones, all within the caller's transaction."""

import logging
import sqlite3
from collections.abc import Sequence
from itertools import pairwise
from math import inf

import numpy as np

from whichlink.collector.counts.figures import Column, Figures, Series, blank, combined
from whichlink.collector.counts.table import Floats
from whichlink.collector.storage.count_rows import (
    AS_MEASURED,
    BLOCK,
    DAY,
    FIVE_MINUTES,
    HOUR,
    SCHEMA,
    STEPS,
    Numbers,
    packed,
    route_text,
    unpacked,
)

log = logging.getLogger(__name__)

_FIVE_MINUTES_KEPT_S = 35 * DAY
_BUCKETS_A_CALL = 4  # of each step, so that a backlog holds up no report for long
_BLOCKS_AT_ONCE = 2000


class CountWriter:
    def __init__(self) -> None:
        self._numbers: dict[str, dict[Series, int]] = {}  # by plan
        self._rolled_until: dict[int, float] = {}  # by step; empty until the tables are there
        self._tidied_for: float | None = None
        self._hour = 0.0  # in which those numbers' series were marked as seen
        self._has_dropped = False

    def add(self, sql: sqlite3.Connection, plan: str, time: float, figures: Figures) -> None:
        """Add the figures of the interval that began at this time."""
        if not figures.series:
            return
        self._prepare(sql)
        numbers, rows = combined(self._numbers_of(sql, plan, figures.series, time), figures.rows)
        rows[:, Column.SECONDS] = rows[:, Column.SECONDS].clip(0, _longest(figures))
        for step in STEPS:
            self._merge(sql, step, _bucket(time, step), numbers, rows)
            if time >= self._rolled_until[step]:  # or else the next step has had this bucket
                break

    def fill_in(self, sql: sqlite3.Connection, plan: str, time: float, figures: Figures) -> None:
        """Add late figures, but only of the pairs and links that the interval still lacks.

        A pair may then have been taken to be on another route, so it does not go by series.
        """
        if not figures.series:
            return
        self._prepare(sql)
        numbers, rows = self._read(sql, AS_MEASURED, time, np.nextafter(time, inf))
        known = set(
            sql.execute(
                "SELECT profile, source, target FROM count_series "
                "WHERE number IN (SELECT value FROM json_each(?)) AND +plan = ?",
                (str(numbers[rows[:, Column.SENT] > 0].tolist()), plan),
            )
        )
        new = [row for row, series in enumerate(figures.series) if series[:3] not in known]
        self.add(sql, plan, time, Figures([figures.series[row] for row in new], figures.rows[new]))

    def tidy(
        self, sql: sqlite3.Connection, now: float, interval_s: float, raw_s: float, kept_s: float
    ) -> None:
        """Roll up what is complete. Keep intervals for `raw_s`, and the rest for `kept_s`."""
        complete_until = now - 2 * interval_s
        if self._tidied_for == _bucket(complete_until, FIVE_MINUTES):
            return
        self._prepare(sql)
        is_done = [self._roll_up(sql, *steps, complete_until) for steps in pairwise(STEPS)]
        self._tidied_for = _bucket(complete_until, FIVE_MINUTES) if all(is_done) else None
        lives_s = {AS_MEASURED: raw_s, FIVE_MINUTES: _FIVE_MINUTES_KEPT_S}
        for step in STEPS:
            before = now - min(kept_s, lives_s.get(step, inf)) - step
            self._delete(sql, step, min(before, self._rolled_until[step]))
        query = "DELETE FROM count_series WHERE seen < ?"
        if sql.execute(query, (now - kept_s - 2 * HOUR,)).rowcount:
            self._numbers = {}

    def drop_oldest(self, sql: sqlite3.Connection, sure_bytes: float) -> bool:
        """Make room, at the cost of detail before that of age. Return whether there was any."""
        self._prepare(sql)
        if sql.execute("SELECT sum(bytes) FROM count_steps").fetchone()[0] <= sure_bytes:
            return False
        if not self._has_dropped:
            self._has_dropped = True
            log.warning("the database is nearly full, so old counts are kept in less detail")
        for step in STEPS:
            (oldest,) = sql.execute(
                "SELECT min(time) FROM counts WHERE step = ?", (step,)
            ).fetchone()
            if oldest is not None and oldest < self._rolled_until[step]:
                before = min(oldest + max(step, FIVE_MINUTES), self._rolled_until[step])
                self._delete(sql, step, before)
                return True
        return False

    def _prepare(self, sql: sqlite3.Connection) -> None:
        if self._rolled_until:
            return
        for statement in SCHEMA:
            sql.execute(statement)
        starts = [(step, 0.0) for step in STEPS[:-1]] + [(DAY, inf)]  # nothing follows the last
        sql.executemany("INSERT OR IGNORE INTO count_steps VALUES (?,?,0,0)", starts)
        self._rolled_until = dict(sql.execute("SELECT step, rolled_until FROM count_steps"))

    def _numbers_of(
        self, sql: sqlite3.Connection, plan: str, series: Sequence[Series], time: float
    ) -> Numbers:
        if abs(time - self._hour) > HOUR:
            self._hour = time
            self._numbers = {}
        known = self._numbers.setdefault(plan, {})
        numbers = list(map(known.get, series))
        for place in (place for place, number in enumerate(numbers) if number is None):
            one = series[place]
            key = plan, one.source, one.target, one.profile, route_text(one)
            where = "WHERE (plan, source, target, profile, route) = (?,?,?,?,?)"
            if found := sql.execute(f"SELECT number FROM count_series {where}", key).fetchone():
                sql.execute(f"UPDATE count_series SET seen = max(seen, ?) {where}", (time, *key))
            else:
                insert = "INSERT INTO count_series VALUES (NULL,?,?,?,?,?,?)"
                found = (sql.execute(insert, (*key, time)).lastrowid,)
            numbers[place] = known[one] = found[0]
        return np.array(numbers, np.int64)

    def _roll_up(self, sql: sqlite3.Connection, step: int, coarser: int, until: float) -> bool:
        """Return whether all complete buckets are now in the coarser step."""
        finer = STEPS[: STEPS.index(step)]
        until = _bucket(min([until, *map(self._rolled_until.__getitem__, finer)]), coarser)
        query = "SELECT min(time) FROM counts WHERE step = ? AND time >= ? AND time < ?"
        for _ in range(_BUCKETS_A_CALL):
            (first,) = sql.execute(query, (step, self._rolled_until[step], until)).fetchone()
            if first is None:
                self._mark_rolled(sql, step, max(until, self._rolled_until[step]))
                return True
            start = _bucket(first, coarser)
            numbers, rows = combined(*self._read(sql, step, start, start + coarser))
            for later in STEPS[STEPS.index(coarser) :]:
                self._merge(sql, later, _bucket(start, later), numbers, rows)
                if start >= self._rolled_until[later]:
                    break
            self._mark_rolled(sql, step, start + coarser)
        return False

    def _mark_rolled(self, sql: sqlite3.Connection, step: int, until: float) -> None:
        sql.execute("UPDATE count_steps SET rolled_until = ? WHERE step = ?", (until, step))
        self._rolled_until[step] = until

    def _delete(self, sql: sqlite3.Connection, step: int, before: float) -> None:
        old = "FROM counts WHERE step = ? AND time < ?"
        (size,) = sql.execute(f"SELECT sum(length(figures)) {old}", (step, before)).fetchone()
        if size:
            sql.execute(f"DELETE {old}", (step, before))
            change = "kept_from = max(kept_from, ?), bytes = bytes - ?"
            sql.execute(f"UPDATE count_steps SET {change} WHERE step = ?", (before, size, step))

    def _read(
        self, sql: sqlite3.Connection, step: int, start: float, end: float
    ) -> tuple[Numbers, Floats]:
        query = "SELECT block, figures FROM counts WHERE step = ? AND time >= ? AND time < ?"
        numbers = np.zeros(0, np.int64)
        rows = blank(0)
        blocks = sql.execute(query, (step, start, end))
        while parts := [unpacked(*row) for row in blocks.fetchmany(_BLOCKS_AT_ONCE)]:
            numbers = np.concatenate([numbers, *(part[0] for part in parts)])
            numbers, rows = combined(numbers, np.concatenate([rows, *(part[1] for part in parts)]))
        return numbers, rows

    def _merge(
        self, sql: sqlite3.Connection, step: int, time: float, numbers: Numbers, rows: Floats
    ) -> None:
        """`numbers` must be in order."""
        query = "SELECT block, figures FROM counts WHERE step = ? AND time = ?"
        stored = dict(sql.execute(query, (step, time)))
        blocks, starts = np.unique(numbers // BLOCK, return_index=True)
        written = []
        for block, (start, end) in zip(
            blocks.tolist(), pairwise([*starts.tolist(), len(numbers)]), strict=True
        ):
            own = numbers[start:end], rows[start:end]
            if block in stored:
                old = unpacked(block, stored[block])
                own = combined(np.concatenate([old[0], own[0]]), np.concatenate([old[1], own[1]]))
            written.append((step, time, block, packed(*own)))
        sql.executemany("REPLACE INTO counts VALUES (?,?,?,?)", written)
        growth = sum(len(blob) - len(stored.get(block, b"")) for _, _, block, blob in written)
        sql.execute("UPDATE count_steps SET bytes = bytes + ? WHERE step = ?", (growth, step))


def _bucket(time: float, step: int) -> float:
    return time // step * step if step else time


def _longest(figures: Figures) -> float:
    """Return the interval's length. Two measurements of one route do not make it longer."""
    return float(figures.rows[:, Column.SECONDS].max())
