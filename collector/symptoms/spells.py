"""A spell is a run of intervals in which one measurement has been over its threshold.

A spell of loss begins with a lost packet, and ends once its packets as a whole are within the
threshold again, or the latest ones rule out the loss that it had. Most spells never show.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field

from whichlink.collector.evidence.counts import PathCount
from whichlink.collector.rate_tests import Tally
from whichlink.model.symptom import SymptomKind

LASTING_INTERVALS = 6
LASTING_S = 60.0

_GROSS = 10  # times the threshold, which needs no statistics if it comes twice in a row
_TRIES_BEFORE_AN_ALERT = 10_000  # with the error rate, chance then pages once in a million spells
_TWICE = 2


@dataclass(slots=True)
class Spell(ABC):
    count: PathCount  # the latest
    began: float  # Unix time
    last_seen: float
    threshold: float
    packets: Tally = field(default_factory=Tally)
    bad_intervals: int = 0
    shows: bool = False  # as a symptom
    is_sure: bool = False  # beyond chance

    @property
    @abstractmethod
    def kind(self) -> SymptomKind: ...

    @property
    def may_alert(self) -> bool:
        return self.is_sure

    @property
    def is_lasting(self) -> bool:
        is_long = self.last_seen - self.began >= LASTING_S
        return is_long and self.bad_intervals >= LASTING_INTERVALS and self.may_alert


@dataclass(slots=True)
class LossSpell(Spell):
    evidence: Tally = field(default_factory=Tally)  # up to the last bad interval, as is `packets`
    _calm_packets: Tally = field(default_factory=Tally)  # since then
    _calm_evidence: Tally = field(default_factory=Tally)
    _was_gross: bool = False

    @property
    def kind(self) -> SymptomKind:
        return self.count.cut or "loss"

    @property
    def may_alert(self) -> bool:
        return self.evidence.is_over(self.threshold, _TRIES_BEFORE_AN_ALERT)

    def take(self, count: PathCount, end: float) -> bool:
        """Take the count of the interval that ends at this time. Return whether it goes on."""
        self.count = count
        latest = count.evidence
        was_gross = self._was_gross
        self._was_gross = bool(latest.lost) and latest.share >= _GROSS * self.threshold
        self._calm_packets = self._calm_packets.plus(count.unexcused)
        self._calm_evidence = self._calm_evidence.plus(latest)
        whole = self.evidence.plus(self._calm_evidence)
        if latest.share <= self.threshold:
            is_over = self._calm_evidence.is_under(self.evidence.share)
            return whole.share > self.threshold and not is_over
        self.packets = self.packets.plus(self._calm_packets)
        self.evidence = whole
        self._calm_packets = Tally()
        self._calm_evidence = Tally()
        self.bad_intervals += 1
        self.last_seen = end
        if not count.is_doubted:
            self.is_sure |= latest.is_over(self.threshold) or whole.is_over(self.threshold)
            self.shows |= self.is_sure or (was_gross and self._was_gross)
        return True


@dataclass(slots=True)
class DelaySpell(Spell):
    added_ms: float = 0.0

    @property
    def kind(self) -> SymptomKind:
        return "delay"

    def take(self, count: PathCount, added_ms: float, end: float) -> None:
        """Take an interval whose delay is over the threshold."""
        self.count = count
        self.added_ms = added_ms
        self.packets = self.packets.plus(count.unexcused)
        self.bad_intervals += 1
        self.last_seen = end
        self.shows = True
        self.is_sure |= self.bad_intervals >= _TWICE or added_ms >= _TWICE * self.threshold
