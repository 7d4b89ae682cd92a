"""Writes and reads incidents. Each has a row with its record, and one with its log of sightings."""

import sqlite3
from typing import NamedTuple, Self

from whichlink.collector.incidents.incident import LoggedIncident
from whichlink.collector.incidents.records import Revision, from_record
from whichlink.model.verdict import EndReason, Fault, Incident, IncidentState

ALIASES = """
CREATE TABLE IF NOT EXISTS incident_aliases (
    plan TEXT NOT NULL, alias TEXT NOT NULL, id TEXT NOT NULL, PRIMARY KEY (plan, alias))
"""
# An earlier release changes an incident and not its log, so `seen` tells whether the two agree.
LOGS = """
CREATE TABLE IF NOT EXISTS incident_logs (
    plan TEXT NOT NULL, id TEXT NOT NULL, seen REAL NOT NULL, log TEXT NOT NULL,
    PRIMARY KEY (plan, id))
"""


class IncidentRow(NamedTuple):
    plan: str
    id: str
    opened: float
    seen: float  # when it closed; or while it is open, the time of the last verdict
    is_open: bool
    is_late: bool
    fault: str  # as JSON
    log: str | None = None  # likewise
    aliases: tuple[str, ...] = ()

    @classmethod
    def of(cls, plan: str, revision: Revision, now: float) -> Self:
        record, logged = revision
        return cls(
            plan,
            record.id,
            record.opened,
            now if record.closed is None else record.closed,
            record.closed is None,
            record.late,
            record.fault.model_dump_json(exclude_none=True),
            logged.to_json() if logged else None,
            logged.aliases if logged else (),
        )

    def record(self) -> Incident:
        fault = Fault.model_validate_json(self.fault)
        if not self.is_open and fault.state is not IncidentState.RESOLVED:
            # An earlier release has stored it, or the collector stopped while it was open.
            reason = fault.state and EndReason.NO_LONGER_SEEN
            fault = fault.with_fields(
                state=IncidentState.RESOLVED, end_reason=reason, no_evidence_since=None
            )
        elif not fault.state:
            fault = fault.with_fields(state=IncidentState.FIRING)
        closed = None if self.is_open else self.seen
        return Incident(
            id=self.id, opened=self.opened, closed=closed, late=self.is_late, fault=fault
        )

    def logged(self, interval_s: float) -> LoggedIncident:
        if not self.log:
            return from_record(self.record(), interval_s)
        incident = LoggedIncident.from_json(self.log).at_interval(interval_s)
        if incident.is_open and not self.is_open:
            return incident.ended(self.seen, EndReason.NO_LONGER_SEEN)
        return incident


def write(sql: sqlite3.Connection, row: IncidentRow) -> None:
    sql.execute(ALIASES)
    sql.execute(LOGS)
    sql.execute("REPLACE INTO incidents VALUES (?,?,?,?,?,?,?)", row[:7])
    if row.log:
        sql.execute("REPLACE INTO incident_logs VALUES (?,?,?,?)", (*row[:2], row.seen, row.log))
    sql.execute("DELETE FROM incident_aliases WHERE plan = ? AND alias = ?", row[:2])
    for alias in row.aliases:
        names = row.plan, alias, row.id
        sql.execute("DELETE FROM incidents WHERE plan = ? AND id = ?", names[:2])
        sql.execute("UPDATE incident_aliases SET id = ?3 WHERE plan = ?1 AND id = ?2", names)
        sql.execute("REPLACE INTO incident_aliases VALUES (?,?,?)", names)


def prune(sql: sqlite3.Connection, seen_before: float) -> None:
    sql.execute(ALIASES)
    sql.execute(LOGS)
    if not sql.execute("DELETE FROM incidents WHERE seen < ?", (seen_before,)).rowcount:
        return
    for table in ("incident_aliases", "incident_logs"):
        sql.execute(
            f"DELETE FROM {table} AS own WHERE NOT EXISTS "
            "(SELECT 1 FROM incidents WHERE plan = own.plan AND id = own.id)"
        )
