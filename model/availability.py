"""An availability report says how links have done over a period."""

from typing import Any

from pydantic import Field

from whichlink.model.schema import Record

TIMES = ("up_s", "degraded_s", "down_s", "unknown_s", "maintenance_s")


class Row(Record):
    """It is of one link, or of all that have one value of a label. The times do not overlap."""

    name: str  # of the link; or the label's value, which is empty for those that lack the label
    plan: str | None = None  # if the collector has several
    links: tuple[str, ...]
    labels: dict[str, str] = Field(default_factory=dict)  # that all its links have
    up_s: float
    degraded_s: float
    down_s: float
    unknown_s: float
    maintenance_s: float
    sent: int
    lost: int
    round_trip_ms: float | None
    incidents: int  # those that overlap count as one
    incident_ids: tuple[str, ...]

    @property
    def availability(self) -> float | None:
        """This is the share of the known time, outside windows, in which it was not down."""
        known_s = self.up_s + self.degraded_s + self.down_s
        return round(1 - self.down_s / known_s, 9) if known_s else None

    @property
    def loss(self) -> float | None:
        return round(self.lost / self.sent, 9) if self.sent else None


class ReportedIncident(Record):
    id: str
    link: str  # or the router
    kind: str
    began: float  # Unix time
    ended: float | None
    seconds: float  # that it counts with: within the period, and outside windows


class AvailabilityReport(Record):
    start: float  # Unix time
    end: float
    by: str | None = None  # the label
    rows: tuple[Row, ...]
    incidents: tuple[ReportedIncident, ...]
    simulated: bool = False

    def flat_rows(self) -> list[dict[str, Any]]:
        """Return the rows as `report --json` prints them."""
        return [
            {
                self.by or "link": row.name,
                "availability": row.availability,
                "loss": row.loss,
                **row.model_dump(mode="json", exclude={"name"} if row.plan else {"name", "plan"}),
                "start": self.start,
                "end": self.end,
            }
            for row in self.rows
        ]


ROW_KEYS = frozenset({*Row.model_fields, "availability", "loss", "start", "end"} - {"name"})
