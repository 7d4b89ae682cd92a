"""A reading: what one measurement showed in one interval, whatever the method."""

from dataclasses import dataclass

from whichlink.model.plan import Measurement
from whichlink.model.verdict import RouteEvidence


@dataclass(eq=False, slots=True)
class Reading:
    """A measurement's id stands for its `links` and `responder`, which never change."""

    measurement: Measurement
    links: tuple[str, ...]  # once for each time that the route crosses one
    sent: int  # 0 where the reading speaks only of delay
    lost: int
    broken: bool = False  # nothing gets through, though it did before
    delay_ms: float | None = None
    delay_samples: int = 0
    added_delay_ms: float | None = None  # above the baseline, once there is one
    delay_noise_ms: float = 0.0  # the usual deviation from the baseline
    responder: str | None = None  # a router whose own processor answers the probes

    def as_evidence(self, sent: int | None = None, lost: int | None = None) -> RouteEvidence:
        """With other counts, if they were summed over several intervals."""
        return RouteEvidence(
            measurement=self.measurement.id,
            route=self.measurement.route,
            sent=self.sent if sent is None else sent,
            lost=self.lost if lost is None else lost,
            added_delay_ms=None if self.added_delay_ms is None else round(self.added_delay_ms, 3),
        )
