"""Holds changes to incidents until the database has taken them, as it cannot on a full disk."""

from collections.abc import Iterable
from typing import NamedTuple

MOST_CLOSED = 1000
"""How many closed incidents wait. Open ones need no limit, since a verdict replaces them all."""


class IncidentRow(NamedTuple):
    plan: str
    id: str
    opened: float
    seen: float
    is_open: bool
    is_late: bool
    fault: str  # as JSON


class UnwrittenIncidents:
    def __init__(self) -> None:
        self.rows: dict[tuple[str, str], IncidentRow] = {}
        # In these plans, a stored incident is no longer open unless `rows` says that it is.
        self.outdated_plans: set[str] = set()

    def close_all(self, plan: str) -> None:
        """Close the plan's incidents, both those here and those in the database."""
        self.outdated_plans.add(plan)
        self.add([row._replace(is_open=False) for row in self.of(plan) if row.is_open])

    def add(self, rows: Iterable[IncidentRow]) -> None:
        self.rows.update(((row.plan, row.id), row) for row in rows)

    def of(self, plan: str) -> list[IncidentRow]:
        return [row for row in self.rows.values() if row.plan == plan]

    def trim(self) -> int:
        """Forget the oldest closed incidents beyond the limit, and return how many they were."""
        closed = sorted((r for r in self.rows.values() if not r.is_open), key=lambda r: -r.seen)
        for row in closed[MOST_CLOSED:]:
            del self.rows[row.plan, row.id]
        return len(closed[MOST_CLOSED:])

    def clear(self) -> None:
        self.rows.clear()
        self.outdated_plans.clear()
