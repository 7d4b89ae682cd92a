"""Keeps the groups of symptoms that no incident has explained, for the timeline."""

import sqlite3
from collections.abc import Sequence

from whichlink.collector.storage.link_history import Read
from whichlink.model.symptom import SymptomGroup

_SCHEMA = """
CREATE TABLE IF NOT EXISTS symptoms (
    last_seen REAL NOT NULL, began REAL NOT NULL, plan TEXT NOT NULL, name TEXT NOT NULL,
    kind TEXT NOT NULL, record TEXT NOT NULL, PRIMARY KEY (last_seen, plan, name, kind))
"""


def write(sql: sqlite3.Connection, plan: str, groups: Sequence[SymptomGroup]) -> None:
    for one in groups:
        sql.execute(_SCHEMA)
        record = one.model_dump_json(exclude_none=True)
        row = one.last_seen, one.began, plan, one.name, one.kind, record
        sql.execute("REPLACE INTO symptoms VALUES (?,?,?,?,?,?)", row)


def between(read: Read, plan: str, start: float, end: float, most: int) -> list[SymptomGroup]:
    query = "SELECT record FROM symptoms WHERE last_seen >= ? AND began <= ? AND plan = ?"
    rows = read(f"{query} ORDER BY last_seen DESC LIMIT ?", start, end, plan, most)
    return [SymptomGroup.model_validate_json(record) for (record,) in rows]


def prune(sql: sqlite3.Connection, before: float) -> None:
    sql.execute(_SCHEMA)
    sql.execute("DELETE FROM symptoms WHERE last_seen < ?", (before,))
