"""The store keeps reports, counts, incidents, baselines and each link's recent history.

A write that fails, as on a full disk, raises nothing. Verdicts go on, `problem` says what is wrong,
and agents get no receipts, so they keep their reports. Incidents wait in memory, are served from
there, and are written with the first verdict that the database takes again.

One thread writes. Any may read, and on a connection of their own readers never wait for a write.
"""

import json
import logging
import sqlite3
import threading
import zlib
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import msgpack
from isal import isal_zlib
from pydantic import ValidationError

from whichlink.collector.counts.figures import Figures
from whichlink.collector.counts.streams import KnownStreams
from whichlink.collector.incidents.incident import LoggedIncident
from whichlink.collector.incidents.records import Revision
from whichlink.collector.intake.intervals import Fate
from whichlink.collector.storage import (
    incident_rows,
    link_history,
    map_rows,
    plans,
    retention_clock,
    route_log,
    stream_rows,
    symptom_rows,
    thin_reports,
    window_rows,
)
from whichlink.collector.storage.count_reader import CountReader
from whichlink.collector.storage.count_writer import CountWriter
from whichlink.collector.storage.incident_rows import IncidentRow
from whichlink.collector.storage.link_history import Point
from whichlink.collector.storage.map_rows import MapTime, RouteMap
from whichlink.collector.storage.plans import StoredPlan
from whichlink.collector.storage.retention_clock import RetentionClock
from whichlink.collector.storage.unwritten import UnwrittenIncidents
from whichlink.collector.topology.names import Names
from whichlink.model import wire
from whichlink.model.database import DamagedError, Database, is_damage
from whichlink.model.errors import InputError
from whichlink.model.maintenance import Window
from whichlink.model.schema import PlacedError, describe, first_problem
from whichlink.model.symptom import SymptomGroup
from whichlink.model.verdict import Incident, LinkState, Verdict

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
# Later tables are made when they are first written, so the first release opens the same databases.
_MAPS = "CREATE TABLE IF NOT EXISTS maps (plan TEXT PRIMARY KEY, map BLOB)"
# An interval is pending from its first report on, until a verdict on all of them is in the history.
_PENDING = """
CREATE TABLE IF NOT EXISTS pending (
    plan TEXT NOT NULL, interval INTEGER NOT NULL, reports INTEGER NOT NULL,
    in_time INTEGER NOT NULL, stored REAL NOT NULL, PRIMARY KEY (plan, interval))
"""
_CLOSE_WITHIN_S = 3.0
_IN_MEMORY_S = 3600
_KEYS_IN_MEMORY_S = 120
_MOST_WAITING_BYTES = 32 << 20
_WAITING_POINTS_A_WRITE = 30
_NEARLY_FULL = 0.8  # of the size limit, as is the next
_SURE_TO_COUNTS = 0.25
_REMEDY = (
    "Put a backup in its place, or move it away to start with an empty one. "
    '"sqlite3 FILE .recover | sqlite3 NEW" may save its history.'
)


@dataclass(frozen=True)
class Retention:
    reports_s: float = 3600
    history_s: float = 2 * 86400
    incidents_s: float = 400 * 86400  # as long as the counts, since a report needs both
    most_bytes: int = 8 << 30
    counts_s: float = 400 * 86400  # 13 months


class Arrival(NamedTuple):
    """A report as it came. Its parsed form would take ten times the memory while it waits."""

    plan: str
    agent: str
    spool: str
    number: int
    interval: int
    data: bytes
    fate: Fate
    peer: bytes
    may_be_judged_late: bool
    counts: tuple[float, Figures] | None = None  # with their time, if no verdict will read them


class Store:
    def __init__(self, path: Path | None, retention: Retention | None = None) -> None:
        """Without a path it is in memory, and holds no report's content."""
        self._path = path
        self.keeps_reports = path is not None
        self.retention = retention or Retention()
        self._lock = threading.Lock()
        self._reading = threading.Lock()
        self._reader: sqlite3.Connection | None = None
        self._counts = CountWriter()
        self._counts_kept_from = 0.0
        self._waiting_points: list[Point] = []
        self._waiting_bytes = 0
        self._unwritten = UnwrittenIncidents()
        self._route_logs: defaultdict[str, route_log.RouteLog] = defaultdict(route_log.RouteLog)
        with self.recalling():
            what = "a collector's database"
            self._database = Database(path, what, b"wlCD", SCHEMA_VERSION, _SCHEMA)
            self._take_connection()
            self._ages = RetentionClock(retention_clock.stored_time(self._sql))
        self.problem: str | None = None
        self.errors = 0
        self.used_bytes = 0

    @property
    def counts_kept_s(self) -> float:
        counts_s = self.retention.counts_s
        return counts_s if self.keeps_reports else min(counts_s, _IN_MEMORY_S)

    @contextmanager
    def recalling(self) -> Iterator[None]:
        """Turn any damage that is met into an error that says what to do."""
        try:
            yield
        except DamagedError as error:
            raise InputError(f"{error}. {_REMEDY}") from None
        except (sqlite3.DatabaseError, zlib.error, ValueError, TypeError) as error:
            if isinstance(error, InputError):
                raise
            raise InputError(f"{self._path}: {_damage(error)}") from None

    def close(self) -> None:
        if self._waiting_points and not self._lock.locked():
            self._add_waiting_points(len(self._waiting_points))
        if self._waiting_points:
            log.error("verdicts that could not be written are lost: %d", len(self._waiting_points))
        if not self._lock.acquire(timeout=_CLOSE_WITHIN_S):
            log.error("the database's disk does not answer, so it is left open")
            return
        with suppress(sqlite3.DatabaseError), self._sql:
            self._commit_with_incidents()
        if lost := len(self._unwritten.changes().rows):
            log.error("incidents that could not be written are lost: %d", lost)
        with self._reading:
            if self._reader:
                self._reader.close()
        self._database.close()
        self._lock.release()

    def fail(self, problem: str) -> None:
        self.errors += 1
        if not self.problem:
            log.error(
                "cannot write to the database: %s; agents keep their reports", problem.rstrip(".")
            )
        self.problem = problem

    def add_reports(self, arrivals: Sequence[Arrival], now: float) -> list[bool] | None:
        """Return for each report whether it is new, or None if they could not be stored."""
        with self._writing():
            self._sql.execute(_PENDING)
            are_new = [self._add_report(arrival, now) for arrival in arrivals]
            self._sql.commit()
            if self.problem and any(are_new):
                log.info("the database takes reports again")
                self.problem = None
            return are_new
        return None

    def pending(self, plan: str, before: int) -> dict[int, int]:
        """Return the intervals whose reports no verdict has seen in full, and their counts."""
        query = "SELECT interval, reports FROM pending WHERE plan = ? AND interval < ?"
        return dict(self._read(query, plan, before)) if self._has("pending") else {}

    def reports(self, plan: str, interval: int) -> list[wire.Report]:
        rows = self._read(
            "SELECT message FROM reports WHERE plan = ? AND interval = ?", plan, interval
        )
        return thin_reports.restored(zlib.decompress(message) for (message,) in rows if message)

    def add_verdict(self, plan: str, verdict: Verdict, revisions: Sequence[Revision]) -> None:
        self.add_point(self.note_verdict(plan, verdict, revisions, Names()))

    def note_verdict(
        self, plan: str, verdict: Verdict, revisions: Sequence[Revision], names: Names
    ) -> Point:
        """Serve its incidents from now on. This touches no disk; `add_point` writes them."""
        point = Point.of(plan, verdict, names)
        self._unwritten.replace(plan, [IncidentRow.of(plan, one, point.time) for one in revisions])
        return point._replace(route_changes=self._route_logs[plan].news(verdict))

    def add_point(self, point: Point) -> None:
        """Points that fail wait in memory, since their agents may be gone when there is room again.

        Those beyond the limit are dropped, and left to the reports that agents send again.
        """
        if self._add_current_point(point):
            self._add_waiting_points(_WAITING_POINTS_A_WRITE)
        elif self._waiting_bytes + point.size <= _MOST_WAITING_BYTES or not self._waiting_points:
            self._waiting_points.append(point)
            self._waiting_bytes += point.size

    def _add_current_point(self, point: Point) -> bool:
        with self._writing():
            self._sql.execute(_PENDING)
            self._write_point(point)
            query = "DELETE FROM pending WHERE plan = ? AND interval = ? AND in_time"
            self._sql.execute(query, (point.plan, point.interval))
            self._commit_with_incidents()
            return True
        return False

    def _add_waiting_points(self, most: int) -> None:
        if not (points := self._waiting_points[:most]):
            return
        with self._writing():
            for point in points:
                self._write_point(point, is_late=True)
            self._sql.commit()
            del self._waiting_points[: len(points)]
            self._waiting_bytes -= sum(point.size for point in points)

    def add_late_points(self, points: Iterable[Point]) -> None:
        with self._writing():
            for point in points:
                self._write_point(point, is_late=True)

    def reports_after_the_last_verdict(self, plan: str, interval_s: float) -> list[wire.Report]:
        """Return those of the interval that was open when the last run ended, and of the next."""
        [(end,)] = self._read("SELECT max(time) FROM history WHERE plan = ?", plan)
        if end is None:
            return []
        first = round(end / interval_s)
        return self.reports(plan, first) + self.reports(plan, first + 1)

    def add_late_counts(self, plan: str, time: float, figures: Figures) -> None:
        with self._writing():
            self._counts.fill_in(self._sql, plan, time, figures)
            self._sql.commit()

    def mark_judged(self, plan: str, judged: Mapping[int, int]) -> None:
        """`judged` is the part of `pending` that is done, and whose incidents have been noted."""
        with self._writing():
            self._sql.executemany(
                "DELETE FROM pending WHERE plan = ? AND interval = ? AND reports = ?",
                [(plan, *item) for item in judged.items()],
            )
            self._commit_with_incidents()

    def incidents(self, plan: str, most: int, name: str | None = None) -> list[Incident]:
        """Return the open incidents, and then the latest closed ones, written or not."""
        unwritten = self._unwritten.changes()  # first, so that none slips from here to there
        if name and self._has("incident_aliases"):
            query = "SELECT id FROM incident_aliases WHERE plan = ? AND alias = ?"
            [name] = next(iter(self._read(query, plan, name)), [name])
        stored = self._read(
            "SELECT plan, id, opened, seen, is_open AND NOT ?4 AS still_open, late, fault "
            "FROM incidents WHERE plan = ?1 AND (?3 IS NULL OR id = ?3) "
            "ORDER BY still_open DESC, seen DESC LIMIT ?2",
            *(plan, most, name, plan in unwritten.outdated_plans),
        )
        waiting = (
            row
            for row in unwritten.rows.values()
            if row.plan == plan and name in (None, row.id, *row.aliases)
        )
        rows = _overlaid(stored, waiting)
        rows.sort(key=lambda row: (not row.is_open, -row.seen))
        return [row.record() for row in rows[:most]]

    def incidents_between(
        self, plan: str, start: float, end: float, most: int, links: Collection[str] | None = None
    ) -> list[Incident]:
        """Return the latest ones whose faults lasted into this time. `links` are ids."""
        unwritten = self._unwritten.changes()
        stored = self._read(
            "SELECT plan, id, opened, seen, is_open AND NOT ?4, late, fault FROM incidents "
            "WHERE plan = ?1 AND (is_open OR seen >= ?2) "
            "AND coalesce(json_extract(fault, '$.began'), opened) <= ?3 AND (?5 IS NULL OR EXISTS ("
            "  SELECT 1 FROM json_each(coalesce(json_extract(fault, '$.link_ids'), "
            "  json_extract(fault, '$.links'))) WHERE value IN (SELECT value FROM json_each(?5))"
            ")) ORDER BY is_open DESC, seen DESC LIMIT ?6",
            *(plan, start, end, plan in unwritten.outdated_plans),
            *(None if links is None else json.dumps(list(links)), most),
        )
        rows = _overlaid(stored, (row for row in unwritten.rows.values() if row.plan == plan))
        rows.sort(key=lambda row: (not row.is_open, -row.seen))
        found = (one for one in map(IncidentRow.record, rows) if one.overlaps(start, end))
        return [one for one in found if links is None or one.fault.is_on(links)][:most]

    def logged_incidents(
        self, plan: str, start: float, end: float, interval_s: float
    ) -> list[LoggedIncident]:
        """Return the incidents that lasted into this time, as open ones do, with their logs."""
        unwritten = self._unwritten.changes()
        log = "NULL"
        if self._has("incident_logs"):
            log = "(SELECT log FROM incident_logs WHERE (plan, id, seen) = (i.plan, i.id, i.seen))"
        stored = self._read(
            f"SELECT plan, id, opened, seen, is_open AND NOT ?4, late, fault, {log} "
            "FROM incidents AS i WHERE plan = ?1 AND (is_open OR seen > ?2) AND opened <= ?3",
            *(plan, start, end, plan in unwritten.outdated_plans),
        )
        rows = _overlaid(stored, (row for row in unwritten.rows.values() if row.plan == plan))
        lasting = (row for row in rows if row.is_open or row.seen > start)
        return [row.logged(interval_s) for row in lasting if row.opened <= end]

    def healthy_times(
        self, plan: str, links: Collection[str], start: float, end: float
    ) -> Iterator[float]:
        return link_history.healthy_times(self._read, plan, links, start, end)

    def history(self, plan: str, link: str, start: float, end: float) -> list[dict[str, Any]]:
        """Return the link's state and figures by each verdict."""
        return link_history.series(self._read, plan, link, start, end)

    def history_extent(self, plan: str, start: float, end: float) -> tuple[int, float]:
        return link_history.extent(self._read, plan, start, end)

    def counts(self, plan: str) -> CountReader:
        return CountReader(self._read if self._has("counts") else lambda *_: [], plan)

    def symptoms(self, plan: str, start: float, end: float, most: int) -> list[SymptomGroup]:
        """Return the latest groups of symptoms that no incident explained, and that have ended."""
        is_there = self._has("symptoms")
        return symptom_rows.between(self._read, plan, start, end, most) if is_there else []

    def states_at(self, plan: str, time: float, within_s: float) -> dict[str, LinkState] | None:
        """Return the links' states by the first verdict from that time on, if one came so soon."""
        return link_history.first_states(self._read, plan, time, time + within_s)

    def route_changes(self, plan: str, start: float, most: int) -> list[tuple[float, str]]:
        """Return the latest ones since that time, each with its time."""
        query = "SELECT time, description FROM route_changes WHERE plan = ? AND time >= ?"
        is_there = self._has("route_changes")
        return (
            self._read(f"{query} ORDER BY time DESC LIMIT ?", plan, start, most) if is_there else []
        )

    def save_baselines(
        self, plan: str, baselines: Mapping[str, Mapping[str, float]], now: float
    ) -> None:
        with self._writing():
            rows = [(plan, profile, now, msgpack.packb(own)) for profile, own in baselines.items()]
            self._sql.executemany("REPLACE INTO baselines VALUES (?,?,?,?)", rows)

    def baselines(self, plan: str, saved_after: float) -> dict[str, dict[str, float]]:
        query = "SELECT profile, delays FROM baselines WHERE plan = ? AND saved > ?"
        return {name: msgpack.unpackb(blob) for name, blob in self._read(query, plan, saved_after)}

    def save_route_map(self, plan: str, time: float, route_map: RouteMap) -> bool:
        with self._writing():
            map_rows.write(self._sql, plan, time, route_map, self._counts_kept_from)
            self._sql.commit()
            return True
        return False

    def map_times(self, plan: str) -> list[MapTime]:
        return map_rows.times(self._read, plan) if self._has("route_map_times") else []

    def route_map(self, digest: str) -> RouteMap | None:
        return map_rows.stored(self._read, digest)

    def save_streams(self, plan: str, streams: KnownStreams) -> bool:
        with self._writing():
            stream_rows.write(self._sql, plan, streams)
            self._sql.commit()
            return True
        return False

    def streams(self, plan: str) -> KnownStreams:
        return stream_rows.stored(self._read, plan) if self._has("streams") else {}

    def save_plan(self, plan: str, record: StoredPlan) -> bool:
        blob = zlib.compress(record.model_dump_json().encode(), 1)
        with self._writing():
            self._sql.execute(plans.SCHEMA)
            self._sql.execute("REPLACE INTO plans VALUES (?,?)", (plan, blob))
            self._sql.commit()
            return True
        return False

    def plans(self) -> dict[str, StoredPlan]:
        """Return by id the plans that have rows here. Of an earlier release's, little is known."""
        known = {
            plan: StoredPlan(
                names=(plan,), label=plan, links=link_history.last_links(self._read, plan)
            )
            for (plan,) in self._read("SELECT plan FROM history UNION SELECT plan FROM incidents")
        }
        rows = self._read("SELECT plan, record FROM plans") if self._has("plans") else []
        return known | {
            k: StoredPlan.model_validate_json(zlib.decompress(blob)) for k, blob in rows
        }

    def save_map(self, plan: str, text: str) -> bool:
        with self._writing():
            self._sql.execute(_MAPS)
            self._sql.execute(
                "REPLACE INTO maps VALUES (?,?)", (plan, zlib.compress(text.encode(), 1))
            )
            self._sql.commit()
            return True
        return False

    def map(self, plan: str) -> str | None:
        rows = self._read("SELECT map FROM maps WHERE plan = ?", plan) if self._has("maps") else []
        return zlib.decompress(rows[0][0]).decode() if rows else None

    def save_window(self, id: str, by_plan: Mapping[str, Sequence[Window]]) -> bool:
        """Replace a window in each of these plans. Any thread may wait for this."""
        with self._writing():
            for plan, windows in by_plan.items():
                window_rows.replace(self._sql, plan, id, windows)
            self._sql.commit()
            return True
        return False

    def windows(self, plan: str) -> list[Window]:
        return window_rows.stored(self._read, plan) if self._has("windows") else []

    def prune(self, now: float, interval_s: float) -> None:
        """Call this after each verdict."""
        now = self._ages.advance(now, interval_s)
        keep = self.retention
        reports_s = keep.reports_s if self.keeps_reports else _KEYS_IN_MEMORY_S
        history_s = keep.history_s if self.keeps_reports else min(keep.history_s, _IN_MEMORY_S)
        with self._writing():
            self._sql.execute("DELETE FROM reports WHERE stored < ?", (now - reports_s,))
            self._sql.commit()  # on a full disk, this makes the room for all the rest
            self._sql.execute(_PENDING)
            self._sql.execute("DELETE FROM pending WHERE stored < ?", (now - reports_s,))
            retention_clock.store_time(self._sql, now)
            link_history.prune(self._sql, now - history_s)
            incident_rows.prune(self._sql, now - keep.incidents_s)
            self._sql.execute(route_log.SCHEMA)
            self._sql.execute("DELETE FROM route_changes WHERE time < ?", (now - keep.incidents_s,))
            symptom_rows.prune(self._sql, now - keep.incidents_s)
            window_rows.prune(self._sql, now - max(keep.incidents_s, keep.counts_s))
            self._counts_kept_from = now - self.counts_kept_s
            self._counts.tidy(self._sql, now, interval_s, history_s, self.counts_kept_s)
            self._make_room()

    def _make_room(self) -> None:
        """Old counts must not crowd out reports and incidents, nor the other way round."""
        most = self.retention.most_bytes
        self.used_bytes = self._bytes_in_use()
        while self.used_bytes > _NEARLY_FULL * most:
            if not self._counts.drop_oldest(self._sql, _SURE_TO_COUNTS * most):
                return
            self.used_bytes = self._bytes_in_use()

    def _bytes_in_use(self) -> int:
        one = self._database.one
        return (one("PRAGMA page_count") - one("PRAGMA freelist_count")) * self._page_bytes

    def _take_connection(self) -> None:
        self._sql = self._database.connection
        self._page_bytes = self._database.one("PRAGMA page_size")
        self._sql.execute(
            f"PRAGMA max_page_count = {self.retention.most_bytes // self._page_bytes}"
        )
        self._reader = self._database.connect() if self._database.is_shared else None

    def _add_report(self, one: Arrival, now: float) -> bool:
        # It writes zlib's format, five times as fast.
        message = isal_zlib.compress(one.data, 1) if self.keeps_reports else None
        row = one.plan, one.agent, one.spool, one.number, one.interval, now, message
        cursor = self._sql.execute("INSERT OR IGNORE INTO reports VALUES (?,?,?,?,?,?,?)", row)
        if cursor.rowcount == 1 and message and one.may_be_judged_late:
            self._sql.execute(
                "INSERT INTO pending VALUES (?1,?2,1,?3,?4) ON CONFLICT (plan, interval) "
                "DO UPDATE SET reports = reports + 1, in_time = in_time AND ?3, stored = ?4",
                (one.plan, one.interval, one.fate == "judged", now),
            )
        if cursor.rowcount == 1 and one.counts:
            self._counts.fill_in(self._sql, one.plan, *one.counts)
        return cursor.rowcount == 1

    def _write_point(self, point: Point, is_late: bool = False) -> None:
        link_history.write(self._sql, point)
        write = self._counts.fill_in if is_late else self._counts.add
        for time, figures in point.counts:
            write(self._sql, point.plan, time, figures)
        symptom_rows.write(self._sql, point.plan, point.symptoms)
        self._sql.execute(route_log.SCHEMA)
        changes = [(point.plan, point.time, text) for text in point.route_changes]
        self._sql.executemany("REPLACE INTO route_changes VALUES (?,?,?)", changes)

    def _commit_with_incidents(self) -> None:
        """End a write. The incidents leave memory only once the commit has succeeded."""
        changes = self._unwritten.changes()
        self._sql.executemany(
            "UPDATE incidents SET is_open = 0 WHERE plan = ? AND is_open",
            [(plan,) for plan in changes.outdated_plans],
        )
        for row in changes.rows.values():
            incident_rows.write(self._sql, row)
        self._sql.commit()
        self._unwritten.forget(changes)

    def _has(self, table: str) -> bool:
        return bool(self._read("SELECT 1 FROM sqlite_schema WHERE name = ?", table))

    def _read(self, query: str, *values: object) -> list[Any]:
        reader = self._reader
        with self._reading if reader else self._lock:
            return (reader or self._sql).execute(query, values).fetchall()

    @contextmanager
    def _writing(self) -> Iterator[None]:
        try:
            with self._lock:
                changes = self._sql.total_changes
                with self._sql:
                    yield
                if self._sql.total_changes > changes and self._database.share():
                    self._take_connection()
        except sqlite3.DatabaseError as error:
            self._counts = CountWriter()  # what it knew of the tables has been rolled back
            self.fail(problem_of(error))


def problem_of(error: sqlite3.DatabaseError) -> str:
    return _damage(error) if is_damage(error) else str(error)


def _damage(error: Exception) -> str:
    cause = str(error)
    if isinstance(error, ValidationError):
        cause = describe(*first_problem(error))
        if isinstance(error.errors()[0].get("ctx", {}).get("error"), PlacedError):
            return f"it holds what this release cannot read: {cause}"
    return f"the database is damaged ({cause:.200}). {_REMEDY}"


def _overlaid(
    stored: Iterable[Sequence[Any]], unwritten: Iterable[IncidentRow]
) -> list[IncidentRow]:
    rows = {row.id: row for row in (IncidentRow(*fields) for fields in stored)}
    for row in unwritten:
        rows[row.id] = row
        for alias in row.aliases:
            rows.pop(alias, None)
    return list(rows.values())
