"""Decides when a reading shows loss, delay or a dead link, and when it rules one out.

A reading may do neither. Each judgement is a p-value: the chance that luck alone made the
readings look this way. It is acted on when it is below `MAX_P_VALUE`.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from statistics import median
from typing import Any, ClassVar

from scipy.special import bdtr, bdtrc

from whichlink.collector.evidence.reading import Reading
from whichlink.collector.inference.base import MAX_CONFIDENCE
from whichlink.collector.settings import Thresholds
from whichlink.model.verdict import Finding, Kind

MAX_P_VALUE = 0.01
_MIN_DELAY_SAMPLES = 3
# A reading clears a link only if it is this many times better than the link's accusers.
_LOSS_CONTRAST, _DELAY_CONTRAST = 5, 2


class Sign(ABC):
    kind: ClassVar[Kind]

    @abstractmethod
    def applies(self, reading: Reading) -> bool:
        """Tell whether the reading says anything about this sign."""

    @abstractmethod
    def accusing_p_value(self, readings: Sequence[Reading], links: Sequence[str]) -> float:
        """Test whether what these readings share is over the threshold of one of the links."""

    @abstractmethod
    def clearing_p_value(self, accusing: Sequence[Reading], others: Sequence[Reading]) -> float:
        """Test whether `others` are free of what `accusing` show."""

    def estimate(self, readings: Sequence[Reading]) -> dict[str, Any]:
        """Return the fields of a fault that say how bad it is."""
        return {}

    def accuses(self, reading: Reading) -> bool:
        return (
            self.applies(reading) and self.accusing_p_value([reading], reading.links) < MAX_P_VALUE
        )

    def fault(
        self,
        links: Sequence[str],
        p_value: float,
        accusing: Sequence[Reading],
        clearing: Sequence[Reading],
        crossing: Sequence[Reading] = (),
    ) -> Finding:
        """These rules cannot weigh what all accusers have tested beside links, so it gets half."""
        certainty = min(MAX_CONFIDENCE, max(0.0, 1 - p_value))
        tested = [one.or_else for one in accusing if self.kind != "delay"]
        or_else = [text for own in tested[:1] for text in own if all(text in o for o in tested)]
        return Finding(
            links=tuple(links),
            kind=self.kind,
            confidence=round(certainty / 2 if or_else else certainty, 3),
            or_else=", or ".join(or_else) or None,
            or_else_probability=round(certainty / 2, 3) if or_else else None,
            accusing=tuple(reading.as_evidence() for reading in accusing),
            clearing=tuple(reading.as_evidence() for reading in clearing),
            **self.estimate(crossing or accusing),
        )


@dataclass(frozen=True)
class Loss(Sign):
    kind = "loss"
    thresholds: Thresholds

    def applies(self, reading: Reading) -> bool:
        return reading.sent > 0 and not reading.broken

    def accusing_p_value(self, readings: Sequence[Reading], links: Sequence[str]) -> float:
        sent, lost = _totals(readings)
        threshold = min(map(self.thresholds.loss_on, links))
        return float(bdtrc(lost - 1, sent, threshold)) if lost else 1.0

    def clearing_p_value(self, accusing: Sequence[Reading], others: Sequence[Reading]) -> float:
        (bad_sent, bad_lost), (sent, lost) = _totals(accusing), _totals(others)
        if not sent or lost / sent * _LOSS_CONTRAST > bad_lost / bad_sent:
            return 1.0
        # Were the rate the same for all, each loss would fall on `others` by their share.
        return float(bdtr(lost, lost + bad_lost, sent / (sent + bad_sent)))

    def estimate(self, readings: Sequence[Reading]) -> dict[str, Any]:
        sent, lost = _totals(readings)
        return {"loss": round(lost / sent, 6)}


@dataclass(frozen=True)
class Delay(Sign):
    kind = "delay"
    thresholds: Thresholds

    def applies(self, reading: Reading) -> bool:
        # Far below its baseline, a reading shows only that the baseline or a clock is wrong.
        added_ms = reading.added_delay_ms
        is_sound = added_ms is not None and added_ms > -self.thresholds.delay_ms
        return is_sound and reading.delay_samples >= _MIN_DELAY_SAMPLES

    def accusing_p_value(self, readings: Sequence[Reading], links: Sequence[str]) -> float:
        # A link adds no more than the least delayed measurement across it shows.
        if min(_added_delays(readings)) <= min(map(self.thresholds.delay_ms_on, links)):
            return 1.0
        return _sample_p_value(sum(reading.delay_samples for reading in readings))

    def clearing_p_value(self, accusing: Sequence[Reading], others: Sequence[Reading]) -> float:
        limit_ms = min(_added_delays(accusing)) / _DELAY_CONTRAST
        return _sample_p_value(
            sum(
                reading.delay_samples
                for reading, added_ms in zip(others, _added_delays(others), strict=True)
                if added_ms < limit_ms
            )
        )

    def estimate(self, readings: Sequence[Reading]) -> dict[str, Any]:
        return {"delay_ms": round(median(_added_delays(readings)), 3)}


class Down(Sign):
    kind = "down"

    def applies(self, reading: Reading) -> bool:
        return True

    def accusing_p_value(self, readings: Sequence[Reading], links: Sequence[str]) -> float:
        all_broken = all(reading.broken for reading in readings)
        return _sample_p_value(_totals(readings)[0]) if all_broken else 1.0

    def clearing_p_value(self, accusing: Sequence[Reading], others: Sequence[Reading]) -> float:
        return 0.0 if any(not reading.broken for reading in others) else 1.0


def _totals(readings: Sequence[Reading]) -> tuple[int, int]:
    return sum(reading.sent for reading in readings), sum(reading.lost for reading in readings)


def _added_delays(readings: Sequence[Reading]) -> list[float]:
    return [reading.added_delay_ms or 0.0 for reading in readings]


def _sample_p_value(packets: int) -> float:
    """One packet in five is taken to mislead, so that three that agree are enough."""
    return 0.2**packets
