"""Writes and reads maintenance windows."""

import sqlite3
from collections.abc import Sequence

from whichlink.collector.storage.link_history import Read
from whichlink.model.maintenance import Window

_SCHEMA = """
CREATE TABLE IF NOT EXISTS windows (
    plan TEXT NOT NULL, id TEXT NOT NULL, end REAL NOT NULL, record TEXT NOT NULL,
    PRIMARY KEY (plan, id))
"""


def replace(sql: sqlite3.Connection, plan: str, id: str, windows: Sequence[Window]) -> None:
    """Put these in the place of any window with that id."""
    sql.execute(_SCHEMA)
    sql.execute("DELETE FROM windows WHERE plan = ? AND id = ?", (plan, id))
    rows = [(plan, one.id, one.end, one.model_dump_json(exclude_none=True)) for one in windows]
    sql.executemany("INSERT INTO windows VALUES (?,?,?,?)", rows)


def stored(read: Read, plan: str) -> list[Window]:
    rows = read("SELECT record FROM windows WHERE plan = ? ORDER BY end", plan)
    return [Window.model_validate_json(record) for (record,) in rows]


def prune(sql: sqlite3.Connection, ended_before: float) -> None:
    if sql.execute("SELECT 1 FROM sqlite_schema WHERE name = 'windows'").fetchone():
        sql.execute("DELETE FROM windows WHERE end < ?", (ended_before,))
