"""Holds changes to incidents until the database has taken them, as it cannot on a full disk.

The collector's loop adds them, the page reads them, and the storage thread takes them away.
"""

import logging
import threading
from collections.abc import Iterable
from typing import NamedTuple

from whichlink.collector.storage.incident_rows import IncidentRow

log = logging.getLogger(__name__)

MOST_CLOSED = 1000
"""How many closed incidents wait. Open ones need no limit, since a verdict replaces them all."""


class Changes(NamedTuple):
    rows: dict[tuple[str, str], IncidentRow]  # by plan and id
    # In these plans, a stored incident is no longer open unless `rows` says that it is. Each has
    # the number of the verdict that made it so.
    outdated_plans: dict[str, int]


class UnwrittenIncidents:
    def __init__(self) -> None:
        self._changes, self._lock, self._verdicts = Changes({}, {}), threading.Lock(), 0

    def replace(self, plan: str, rows: Iterable[IncidentRow]) -> None:
        """Take a verdict's incidents. The plan's others are closed, here and in the database."""
        with self._lock:
            waiting, outdated_plans = self._changes
            outdated_plans[plan] = self._verdicts = self._verdicts + 1
            for key, row in waiting.items():
                if row.plan == plan and row.is_open:
                    waiting[key] = row._replace(is_open=False)
            for row in rows:
                waiting[plan, row.id] = row
                for alias in row.aliases:
                    waiting.pop((plan, alias), None)
            closed = sorted((r for r in waiting.values() if not r.is_open), key=lambda r: -r.seen)
            for row in (lost := closed[MOST_CLOSED:]):
                del waiting[row.plan, row.id]
        if lost:
            log.error(
                "too many incidents wait for the database; the oldest are lost: %d", len(lost)
            )

    def changes(self) -> Changes:
        with self._lock:
            return Changes(dict(self._changes.rows), dict(self._changes.outdated_plans))

    def forget(self, written: Changes) -> None:
        """What has changed again since it was written stays."""
        with self._lock:
            rows, plans = self._changes
            self._changes = Changes(
                {key: row for key, row in rows.items() if written.rows.get(key) is not row},
                {plan: n for plan, n in plans.items() if written.outdated_plans.get(plan) != n},
            )
