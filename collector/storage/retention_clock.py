"""The time by which old rows are deleted.

A clock that leapt a year ahead for a moment would wipe the history. So this one runs at twice the
speed at most, and follows a leap only when that has lasted.
"""

import sqlite3

_LEAP_IS_BELIEVED_AFTER_S = 86400
_SCHEMA = "CREATE TABLE IF NOT EXISTS retention (id INTEGER PRIMARY KEY, time REAL NOT NULL)"


def stored_time(sql: sqlite3.Connection) -> float | None:
    """Return where the clock stood. An earlier release has left only its last verdict's time."""
    has_own = sql.execute("SELECT 1 FROM sqlite_schema WHERE name = 'retention'").fetchall()
    table = "retention" if has_own else "history"
    time: float | None = sql.execute(f"SELECT max(time) FROM {table}").fetchall()[0][0]
    return time


def store_time(sql: sqlite3.Connection, time: float) -> None:
    sql.execute(_SCHEMA)
    sql.execute("REPLACE INTO retention VALUES (0, ?)", (time,))


class RetentionClock:
    def __init__(self, start: float | None) -> None:
        self._time, self._behind_for_s = start, 0.0

    def advance(self, now: float, interval_s: float) -> float:
        time = now if self._time is None else self._time + 2 * interval_s
        self._behind_for_s = self._behind_for_s + interval_s if time < now else 0
        is_believed = self._behind_for_s > _LEAP_IS_BELIEVED_AFTER_S
        self._time = now if is_believed else min(now, time)
        return self._time
