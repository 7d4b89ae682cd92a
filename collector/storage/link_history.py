"""Keeps each link's state and figures for each interval, as one compressed row a verdict.

Links go by their ids here.
"""

import hashlib
import json
import sqlite3
import zlib
from collections.abc import Callable, Collection, Iterator, Sequence
from typing import Any, NamedTuple, get_args

import numpy as np

from whichlink.collector.counts.figures import Figures
from whichlink.collector.topology.names import Names
from whichlink.model.symptom import SymptomGroup
from whichlink.model.verdict import LinkState, Verdict

Read = Callable[..., list[Any]]
"""Takes a query and its values, and returns the rows."""

_STATES = get_args(LinkState)
_FIGURES = "loss", "delay_ms", "added_delay_ms"
_WITHIN = "FROM history WHERE plan = ? AND time BETWEEN ? AND ?"
_STATES_OF = "SELECT links, figures FROM history JOIN link_lists ON id = link_list WHERE plan = ?"


class Point(NamedTuple):
    """What the links' history keeps of a verdict."""

    plan: str
    interval: int
    time: float
    links: str
    figures: bytes
    is_blank: bool  # all links are unknown
    route_changes: tuple[str, ...] = ()  # those that are new in it
    counts: Sequence[tuple[float, Figures]] = ()  # each with the start of its interval
    symptoms: Sequence[SymptomGroup] = ()  # those that have ended

    @property
    def size(self) -> int:
        return len(self.links) + len(self.figures) + sum(one.rows.nbytes for _, one in self.counts)

    @classmethod
    def of(cls, plan: str, verdict: Verdict, names: Names) -> "Point":
        figures = [
            (_STATES.index(k.state), k.loss, k.delay_ms, k.added_delay_ms)
            for k in verdict.links.values()
        ]
        blob = zlib.compress(np.array(figures, np.float32).T.tobytes(), 1)
        end = (verdict.interval + 1) * verdict.interval_s
        is_blank = all(link.state == "unknown" for link in verdict.links.values())
        ids = json.dumps(list(map(names.id_of, verdict.links)))
        return cls(plan, verdict.interval, end, ids, blob, is_blank)


def write(sql: sqlite3.Connection, point: Point) -> None:
    key = hashlib.sha256(point.links.encode()).hexdigest()[:16]
    sql.execute("INSERT OR IGNORE INTO link_lists VALUES (?,?)", (key, point.links))
    row = point.plan, point.time, key, point.figures
    # After its clock has stepped back, the collector passes the same times with no reports.
    verb = "INSERT OR IGNORE" if point.is_blank else "REPLACE"
    sql.execute(f"{verb} INTO history VALUES (?,?,?,?)", row)


def extent(read: Read, plan: str, start: float, end: float) -> tuple[int, float]:
    """Return how many verdicts are kept from between these times, and when the first one was."""
    [(count, first)] = read(f"SELECT count(*), min(time) {_WITHIN}", plan, start, end)
    return count, first or end


def series(read: Read, plan: str, link: str, start: float, end: float) -> list[dict[str, Any]]:
    """Return the link's state and figures by each verdict."""
    columns: dict[str, int | None] = {}
    points = []
    for (time,) in read(f"SELECT time {_WITHIN} ORDER BY time", plan, start, end):
        for key, blob in read(f"SELECT link_list, figures {_WITHIN}", plan, time, time):
            if key not in columns:
                links = json.loads(read("SELECT links FROM link_lists WHERE id = ?", key)[0][0])
                columns[key] = links.index(link) if link in links else None
            if (column := columns[key]) is not None:
                state, *figures = _unpacked(blob)[:, column].tolist()
                named = zip(_FIGURES, figures, strict=True)
                known = {name: round(value, 7) for name, value in named if value == value}
                points.append({"time": time, "state": _STATES[int(state)], **known})
    return points


def first_states(read: Read, plan: str, start: float, end: float) -> dict[str, LinkState] | None:
    rows = read(f"{_STATES_OF} AND time BETWEEN ? AND ? ORDER BY time LIMIT 1", plan, start, end)
    return _states(*rows[0]) if rows else None


def healthy_times(
    read: Read, plan: str, links: Collection[str], start: float, end: float
) -> Iterator[float]:
    """Yield the times of the verdicts in between that found all these links healthy."""
    query = _STATES_OF.replace("SELECT", "SELECT time,")
    for time, *row in read(f"{query} AND time > ? AND time <= ? ORDER BY time", plan, start, end):
        states = _states(*row)
        if all(states.get(link) == "healthy" for link in links):
            yield time


def last_links(read: Read, plan: str) -> tuple[str, ...]:
    rows = read(f"{_STATES_OF} ORDER BY time DESC LIMIT 1", plan)
    return tuple(_states(*rows[0])) if rows else ()


def prune(sql: sqlite3.Connection, before: float) -> None:
    """Delete the old rows, and the lists of links that only those had."""
    old = "FROM history WHERE time < ?"
    lists = {key for (key,) in sql.execute(f"SELECT DISTINCT link_list {old}", (before,))}
    sql.execute(f"DELETE {old}", (before,))
    sql.execute("CREATE INDEX IF NOT EXISTS history_by_links ON history (link_list)")
    sql.executemany(
        "DELETE FROM link_lists WHERE id = ?1 AND NOT EXISTS "
        "(SELECT 1 FROM history WHERE link_list = ?1)",
        [(key,) for key in lists],
    )


def _states(links: str, blob: bytes) -> dict[str, LinkState]:
    return {k: _STATES[int(n)] for k, n in zip(json.loads(links), _unpacked(blob)[0], strict=True)}


def _unpacked(blob: bytes) -> np.ndarray[Any, np.dtype[np.float32]]:
    return np.frombuffer(zlib.decompress(blob), np.float32).reshape(1 + len(_FIGURES), -1)
