"""Writes incidents so that a fault is in the history once, however much of it was seen late.

The verdicts at the time and the late ones may each have seen any part of a fault. Such parts become
one row that spans them all. It keeps an id that was given at the time, if there is one, since
alerts link to those. Any other such id then leads to it.

- Two parts touch, or else the first is late and nothing between them has cleared its links.
- An open group takes in no late part that it could still narrow away from.
- A part that late reports have filled in replaces a vaguer one that it spans.
- A short outage is a part of heavy loss that could have made it by chance. Otherwise it replaces
  brief loss that it accounts for, since not every route can tell the two apart.
"""

import json
import sqlite3
from dataclasses import dataclass
from itertools import islice, permutations
from typing import NamedTuple, Self

from whichlink.collector.incidents.incident import QUIET_TO_CLOSE, SIGHTINGS_WITHIN
from whichlink.collector.storage import link_history
from whichlink.model.verdict import Fault, Verdict

ALIASES = """
CREATE TABLE IF NOT EXISTS incident_aliases (
    plan TEXT NOT NULL, alias TEXT NOT NULL, id TEXT NOT NULL, PRIMARY KEY (plan, alias))
"""
_NEAR = """
SELECT * FROM incidents WHERE plan = ? AND opened <= ? AND seen >= ? AND EXISTS (
    SELECT 1 FROM json_each(fault, '$.links') WHERE value IN (SELECT value FROM json_each(?)))
"""
# In intervals. A fault may go unnamed for so long between the late verdicts and those at the time.
_TOUCHING = 3
_LONGEST_GAP = 360  # without evidence; it bounds how much history is read
_P_VALUE_OF_AN_OUTAGE = 1e-6  # within a whole incident of loss


class IncidentRow(NamedTuple):
    plan: str
    id: str
    opened: float
    seen: float
    is_open: bool
    is_late: bool
    fault: str  # as JSON


def rows_of(plan: str, verdict: Verdict, is_late: bool) -> list[IncidentRow]:
    """A late verdict leaves nothing open, and its incidents end where they were last seen."""
    end = (verdict.interval + 1) * verdict.interval_s
    faults = [(fault, end, not is_late) for fault in verdict.faults]
    faults += [(incident.fault, incident.closed or end, False) for incident in verdict.ended]
    return [
        IncidentRow(
            plan,
            fault.incident or "",
            seen if fault.since is None else fault.since,
            (is_late and fault.last_seen) or seen,
            is_open,
            is_late,
            fault.model_dump_json(
                exclude_none=True, exclude=None if is_open else {"no_evidence_since"}
            ),
        )
        for fault, seen, is_open in faults
    ]


def write(sql: sqlite3.Connection, row: IncidentRow, interval_s: float) -> None:
    query = "SELECT * FROM incidents WHERE plan = ? AND id = ?"
    stored = None if row.is_late else sql.execute(query, row[:2]).fetchone()
    known = stored and _Part.of(IncidentRow._make(stored), interval_s)
    # Late reports may have shown that it began earlier.
    new = _Part.of(row._replace(opened=known.row.opened) if known else row, interval_s)
    is_as_before = known and known.row.is_open and row.is_open and known.links == new.links
    kept, joined = _joined([new] if is_as_before else [new, *_other_parts(sql, new)])
    sql.executemany("DELETE FROM incidents WHERE plan = ? AND id = ?", [one[:2] for one in joined])
    sql.execute("REPLACE INTO incidents VALUES (?,?,?,?,?,?,?)", kept)
    sql.execute(ALIASES)
    sql.execute("DELETE FROM incident_aliases WHERE plan = ? AND alias = ?", kept[:2])
    for one in (one for one in joined if one.id != kept.id):
        names = one.plan, one.id, kept.id
        sql.execute("UPDATE incident_aliases SET id = ?3 WHERE plan = ?1 AND id = ?2", names)
        if not one.is_late:
            sql.execute("REPLACE INTO incident_aliases VALUES (?,?,?)", names)


@dataclass(frozen=True, eq=False)
class _Part:
    row: IncidentRow
    fault: Fault
    links: frozenset[str]
    interval_s: float

    @classmethod
    def of(cls, row: IncidentRow, interval_s: float) -> Self:
        fault = Fault.model_validate_json(row.fault)
        return cls(row, fault, frozenset(fault.links), interval_s)

    def lasts_until(self, time: float) -> bool:
        return time <= self.row.seen + _TOUCHING * self.interval_s

    def is_late_part_of(self, other: Self) -> bool:
        may_narrow = other.row.is_open and not other.fault.node and not other.links <= self.links
        return self.row.is_late and self.fault.overlaps(other.fault) and not may_narrow

    def is_run_of(self, other: Self) -> bool:
        """Whether it is a short outage that the other's loss could have made by chance."""
        own, their = self.fault, other.fault
        if not (own.short and their.loss and self.links & other.links):
            return False
        length = (own.packets_lost or 0) / (own.outages or 1)
        chance: float = (their.packets_sent or 0) * (their.peak_loss or their.loss) ** length
        return chance > _P_VALUE_OF_AN_OUTAGE

    def replaces(self, other: Self) -> bool:
        """Whether it spans the other without a break, and says more exactly what was wrong."""
        own, their = self.fault, other.fault
        if own.flaps or their.node or other.row.is_open:
            return False
        last_seen = their.last_seen or other.row.seen
        if own.short:
            lost_s = (their.loss or 0) * (last_seen - other.row.opened)
            is_long_enough = their.kind == "loss" and lost_s <= (own.outage_s or 0)
            is_exacter = is_long_enough and not self.is_run_of(other)
        elif own.kind == their.kind:
            is_exacter = self.links < other.links
        else:  # a collector that returns just as a dead link heals takes the last packets for loss
            is_exacter = self.row.is_late and (own.kind, their.kind) == ("down", "loss")
        return (
            is_exacter
            and bool(self.links & other.links)
            and self.row.opened <= other.row.opened + _TOUCHING * self.interval_s
            and self.lasts_until(last_seen)
        )


def _other_parts(sql: sqlite3.Connection, new: _Part) -> list[_Part]:
    row, gap_s = new.row, _LONGEST_GAP * new.interval_s
    times, links = (row.seen + gap_s, row.opened - gap_s), json.dumps(new.fault.links)
    rows = sql.execute(_NEAR, (row.plan, *times, links)).fetchall()
    return [
        other
        for other in (_Part.of(IncidentRow._make(one), new.interval_s) for one in rows)
        if (row.is_late if other.row.id == row.id else _is_one_fault(sql, new, other))
    ]


def _is_one_fault(sql: sqlite3.Connection, *parts: _Part) -> bool:
    first, second = sorted(parts, key=lambda one: one.row.opened)
    if first.fault.profile != second.fault.profile:
        return False
    if first.lasts_until(second.row.opened):
        return any(
            one.is_late_part_of(other) or one.replaces(other) or one.is_run_of(other)
            for one, other in permutations(parts)
        )
    # Across a break a group must not narrow, since its fault may have been on another link.
    is_a_break = second.row.opened - first.row.seen > SIGHTINGS_WITHIN * first.interval_s
    if first.fault.short or not first.is_late_part_of(second):
        return False
    if is_a_break and not first.links <= second.links:
        return False
    gap = first.row.seen, second.row.opened
    healthy = filter(None, link_history.clearings(sql, first.row.plan, first.links, *gap))
    return sum(islice(healthy, QUIET_TO_CLOSE)) < QUIET_TO_CLOSE


def _joined(parts: list[_Part]) -> tuple[IncidentRow, list[IncidentRow]]:
    """Return the row that spans the parts, and the rows whose place it takes. The first is new."""
    replaced_by = {other: one for one, other in permutations(parts, 2) if one.replaces(other)}

    def rank(part: _Part) -> tuple[float, ...]:
        is_run, row = any(map(part.is_run_of, parts)), part.row
        is_vague = part in replaced_by or bool(part.fault.short)
        length_s = row.seen - row.opened
        return is_run, row.is_late, not row.is_open, is_vague, len(part.links), -length_s

    kept = min(parts, key=rank)
    rows = [
        one.row
        for one in parts
        if one in (kept, parts[0])
        or (one.row.is_late and one.links & kept.links)
        or one in replaced_by
        or one.is_run_of(kept)
        or (one.links == kept.links and not one.row.is_open)
    ]
    row = kept.row._replace(opened=min(r.opened for r in rows), seen=max(r.seen for r in rows))
    if better := replaced_by.get(kept):
        fault = better.fault.with_fields(incident=row.id, cause=kept.fault.cause)
        row = row._replace(fault=fault.model_dump_json(exclude_none=True))
    return row, rows
