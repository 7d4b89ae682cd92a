"""A reading: what one measurement showed in one interval, whatever the method."""

from dataclasses import dataclass

from whichlink.model.plan import Measurement
from whichlink.model.verdict import Evidence


@dataclass(frozen=True, eq=False)
class Reading:
    measurement: Measurement
    links: tuple[str, ...]  # those that the numbers speak of
    sent: int
    lost: int
    broken: bool = False  # nothing gets through, though it did before
    delay_ms: float | None = None
    delay_samples: int = 0
    added_delay_ms: float | None = None  # above the baseline, once there is one

    def as_evidence(self) -> Evidence:
        return Evidence(
            measurement=self.measurement.id,
            route=self.measurement.route,
            sent=self.sent,
            lost=self.lost,
            added_delay_ms=None if self.added_delay_ms is None else round(self.added_delay_ms, 3),
        )
