"""The store keeps reports, incidents, baselines and each link's recent history.

A write that fails, as on a full disk, raises nothing. Verdicts go on, `problem` says what is wrong,
and agents get no receipts, so they keep their reports. Incidents wait in memory, are served from
there, and are written with the first verdict that the database takes again.
"""

import hashlib
import json
import logging
import sqlite3
import threading
import zlib
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple, get_args

import msgpack
import numpy as np

from whichlink.collector.storage.unwritten import IncidentRow, UnwrittenIncidents
from whichlink.model import wire
from whichlink.model.database import Database
from whichlink.model.verdict import Fault, Incident, LinkState, Verdict

log = logging.getLogger(__name__)

SCHEMA_VERSION = 1

_SCHEMA = """
CREATE TABLE reports (
    plan TEXT NOT NULL, agent TEXT NOT NULL, spool TEXT NOT NULL, number INTEGER NOT NULL,
    interval INTEGER NOT NULL, stored REAL NOT NULL, message BLOB,
    UNIQUE (plan, agent, spool, number));
CREATE INDEX reports_by_interval ON reports (plan, interval);
CREATE INDEX reports_by_age ON reports (stored);
CREATE TABLE incidents (
    plan TEXT NOT NULL, id TEXT NOT NULL, opened REAL NOT NULL, seen REAL NOT NULL,
    is_open INTEGER NOT NULL, late INTEGER NOT NULL, fault TEXT NOT NULL, PRIMARY KEY (plan, id));
CREATE INDEX open_incidents ON incidents (plan) WHERE is_open;
CREATE TABLE baselines (
    plan TEXT NOT NULL, profile TEXT NOT NULL, saved REAL NOT NULL, delays BLOB NOT NULL,
    PRIMARY KEY (plan, profile));
CREATE TABLE link_lists (id TEXT PRIMARY KEY, links TEXT NOT NULL);
CREATE TABLE history (
    plan TEXT NOT NULL, time REAL NOT NULL, link_list TEXT NOT NULL, figures BLOB NOT NULL,
    PRIMARY KEY (plan, time))
"""
_STATES = get_args(LinkState)
_MOST_POINTS = 360
_IN_MEMORY_S, _KEYS_IN_MEMORY_S = 3600, 120


@dataclass(frozen=True)
class Retention:
    reports_s: float = 3600
    history_s: float = 2 * 86400
    incidents_s: float = 90 * 86400
    most_bytes: int = 8 << 30


class Arrival(NamedTuple):
    plan: str
    report: wire.Report
    data: bytes


class Store:
    def __init__(self, path: Path | None, retention: Retention | None = None) -> None:
        """Without a path it is in memory, and holds no report's content."""
        self.keeps_reports, self._retention = path is not None, retention or Retention()
        self._database = Database(path, "a collector's database", b"wlCD", SCHEMA_VERSION, _SCHEMA)
        self._sql, self._lock = self._database.connection, threading.Lock()
        self._page_bytes = self._database.one("PRAGMA page_size")
        self._sql.execute(
            f"PRAGMA max_page_count = {self._retention.most_bytes // self._page_bytes}"
        )
        self._unwritten = UnwrittenIncidents()
        self.problem: str | None = None
        self.errors = self.used_bytes = 0

    def close(self) -> None:
        if self._unwritten.rows or self._unwritten.outdated_plans:
            with self._writing():
                self._commit_with_incidents()
        if lost := len(self._unwritten.rows):
            log.error("incidents that could not be written are lost: %d", lost)
        with self._lock:
            self._database.close()

    def add_reports(self, arrivals: Sequence[Arrival], now: float) -> list[bool] | None:
        """Return for each report whether it is new, or None if they could not be stored."""
        with self._writing():
            are_new = []
            for plan, report, data in arrivals:
                message = zlib.compress(data, 1) if self.keeps_reports else None
                row = plan, report.agent, report.spool, report.number, report.interval, now, message
                cursor = self._sql.execute(
                    "INSERT OR IGNORE INTO reports VALUES (?,?,?,?,?,?,?)", row
                )
                are_new.append(cursor.rowcount == 1)
            self._sql.commit()
            if self.problem and any(are_new):
                log.info("the database takes reports again")
                self.problem = None
            return are_new
        return None

    def reports(self, plan: str, interval: int) -> list[wire.Report]:
        rows = self._read(
            "SELECT message FROM reports WHERE plan = ? AND interval = ?", plan, interval
        )
        messages = (wire.decode(zlib.decompress(message)) for (message,) in rows if message)
        return [message for message in messages if isinstance(message, wire.Report)]

    def add_verdict(self, plan: str, verdict: Verdict, is_late: bool = False) -> None:
        """A late verdict opens nothing, and adds no incident that was seen at the time."""
        now, links = (verdict.interval + 1) * verdict.interval_s, json.dumps(list(verdict.links))
        key = hashlib.sha256(links.encode()).hexdigest()[:16]
        figures = [
            (_STATES.index(k.state), k.loss, k.delay_ms, k.added_delay_ms)
            for k in verdict.links.values()
        ]
        blob = zlib.compress(np.array(figures, np.float32).T.tobytes(), 1)
        faults = [(fault, now, not is_late) for fault in verdict.faults]
        faults += [(incident.fault, incident.closed or now, False) for incident in verdict.ended]
        rows = [
            IncidentRow(
                plan,
                f.incident or "",
                seen if f.since is None else f.since,
                seen,
                is_open,
                is_late,
                f.model_dump_json(exclude_none=True),
            )
            for f, seen, is_open in faults
            if not (is_late and self._was_seen(plan, f, seen))
        ]
        with self._lock:
            if not is_late:
                self._unwritten.close_all(plan)
            self._unwritten.add(rows)
        with self._writing():
            self._sql.execute("INSERT OR IGNORE INTO link_lists VALUES (?,?)", (key, links))
            self._sql.execute("REPLACE INTO history VALUES (?,?,?,?)", (plan, now, key, blob))
            self._commit_with_incidents()
        with self._lock:
            if lost := self._unwritten.trim():
                log.error("too many incidents wait for the database; the oldest are lost: %d", lost)

    def incidents(self, plan: str, most: int, name: str | None = None) -> list[Incident]:
        """Return the open incidents, and then the latest closed ones, written or not."""
        with self._lock:
            stored = self._sql.execute(
                "SELECT plan, id, opened, seen, is_open AND NOT ?4 AS still_open, late, fault "
                "FROM incidents WHERE plan = ?1 AND (?3 IS NULL OR id = ?3) "
                "ORDER BY still_open DESC, seen DESC LIMIT ?2",
                (plan, most, name, plan in self._unwritten.outdated_plans),
            )
            rows = {row.id: row for row in map(IncidentRow._make, stored)}
            rows |= {row.id: row for row in self._unwritten.of(plan) if name in (None, row.id)}
        return [
            Incident(
                id=row.id,
                opened=row.opened,
                closed=None if row.is_open else row.seen,
                late=row.is_late,
                fault=json.loads(row.fault),
            )
            for row in sorted(rows.values(), key=lambda row: (not row.is_open, -row.seen))[:most]
        ]

    def open_faults(self, plan: str, seen_after: float) -> list[Fault]:
        query = "SELECT fault FROM incidents WHERE plan = ? AND is_open AND seen > ?"
        return [
            Fault.model_validate_json(fault) for (fault,) in self._read(query, plan, seen_after)
        ]

    def history(self, plan: str, link: str, start: float, end: float) -> list[dict[str, Any]]:
        """Return the link's states and figures, evenly thinned out if there are many intervals."""
        within = "FROM history WHERE plan = ? AND time BETWEEN ? AND ?"
        times = self._read(f"SELECT time {within} ORDER BY time DESC", plan, start, end)
        columns: dict[str, int | None] = {}
        points = []
        for (time,) in times[:: 1 + len(times) // _MOST_POINTS][::-1]:
            for key, blob in self._read(f"SELECT link_list, figures {within}", plan, time, time):
                if key not in columns:
                    links = json.loads(
                        self._read("SELECT links FROM link_lists WHERE id = ?", key)[0][0]
                    )
                    columns[key] = links.index(link) if link in links else None
                if (column := columns[key]) is not None:
                    state, *figures = (
                        np.frombuffer(zlib.decompress(blob), np.float32)
                        .reshape(4, -1)[:, column]
                        .tolist()
                    )
                    named = zip(("loss", "delay_ms", "added_delay_ms"), figures, strict=True)
                    known = {name: round(value, 7) for name, value in named if value == value}
                    points.append({"time": time, "state": _STATES[int(state)], **known})
        return points

    def save_baselines(
        self, plan: str, baselines: Mapping[str, Mapping[str, float]], now: float
    ) -> None:
        with self._writing():
            rows = [(plan, profile, now, msgpack.packb(own)) for profile, own in baselines.items()]
            self._sql.executemany("REPLACE INTO baselines VALUES (?,?,?,?)", rows)

    def baselines(self, plan: str, saved_after: float) -> dict[str, dict[str, float]]:
        query = "SELECT profile, delays FROM baselines WHERE plan = ? AND saved > ?"
        return {name: msgpack.unpackb(blob) for name, blob in self._read(query, plan, saved_after)}

    def save_map(self, plan: str, text: str) -> None:
        """The table is made only now, so the first release still opens the same databases."""
        with self._writing():
            self._sql.execute("CREATE TABLE IF NOT EXISTS maps (plan TEXT PRIMARY KEY, map BLOB)")
            self._sql.execute(
                "REPLACE INTO maps VALUES (?,?)", (plan, zlib.compress(text.encode(), 1))
            )

    def map(self, plan: str) -> str | None:
        has_table = self._read("SELECT 1 FROM sqlite_schema WHERE name = 'maps'")
        rows = self._read("SELECT map FROM maps WHERE plan = ?", plan) if has_table else []
        return zlib.decompress(rows[0][0]).decode() if rows else None

    def prune(self, now: float) -> None:
        keep = self._retention
        reports_s = keep.reports_s if self.keeps_reports else _KEYS_IN_MEMORY_S
        history_s = keep.history_s if self.keeps_reports else min(keep.history_s, _IN_MEMORY_S)
        with self._writing():
            self._sql.execute("DELETE FROM reports WHERE stored < ?", (now - reports_s,))
            self._sql.execute("DELETE FROM history WHERE time < ?", (now - history_s,))
            self._sql.execute("DELETE FROM incidents WHERE seen < ?", (now - keep.incidents_s,))
            pages = self._database.one("PRAGMA page_count") - self._database.one(
                "PRAGMA freelist_count"
            )
            self.used_bytes = pages * self._page_bytes

    def _was_seen(self, plan: str, fault: Fault, now: float) -> bool:
        query = (
            "SELECT fault FROM incidents WHERE plan = ? AND NOT late AND opened <= ? AND seen >= ?"
        )
        others = [other for (other,) in self._read(query, plan, now, fault.since)]
        with self._lock:
            others += [
                row.fault
                for row in self._unwritten.of(plan)
                if not row.is_late and row.opened <= now and row.seen >= (fault.since or now)
            ]
        return any(fault.overlaps(Fault.model_validate_json(other)) for other in others)

    def _commit_with_incidents(self) -> None:
        """End a write. The incidents leave memory only once the commit has succeeded."""
        self._sql.executemany(
            "UPDATE incidents SET is_open = 0 WHERE plan = ? AND is_open",
            [(plan,) for plan in self._unwritten.outdated_plans],
        )
        self._sql.executemany(
            "REPLACE INTO incidents VALUES (?,?,?,?,?,?,?)", self._unwritten.rows.values()
        )
        self._sql.commit()
        self._unwritten.clear()

    def _read(self, query: str, *values: object) -> list[Any]:
        with self._lock:
            return self._sql.execute(query, values).fetchall()

    @contextmanager
    def _writing(self) -> Iterator[None]:
        try:
            with self._lock, self._sql:
                yield
        except sqlite3.DatabaseError as error:
            self.errors += 1
            if not self.problem:
                log.error("cannot write to the database: %s; agents keep their reports", error)
            self.problem = str(error)
