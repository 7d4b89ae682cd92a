"""A spell is a run of intervals in which one measurement has been over its threshold.

A spell of loss begins with a lost packet, and ends once its packets as a whole are within the
threshold again. Most spells never show. When the latest packets rule out the trouble, a spell is
paused and no longer shows. Trouble that soon comes back continues it, and so can raise an alert.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass

from whichlink.collector.evidence.counts import PathCount
from whichlink.collector.rate_tests import NOTHING_SENT, Tally
from whichlink.model.symptom import SymptomKind

LASTING_INTERVALS = 6
LASTING_S = 60.0

_GROSS = 10  # times the threshold, which needs no statistics if it comes twice in a row
_TRIES_BEFORE_AN_ALERT = 10_000  # with the error rate, chance then pages once in a million spells
_TWICE = 2
_CALM_INTERVAL = 1 / 3  # of a bad one, so trouble in a quarter of the intervals adds up to nothing


@dataclass(slots=True)
class Spell(ABC):
    count: PathCount  # the latest
    began: float  # Unix time
    last_seen: float
    threshold: float
    packets: Tally = NOTHING_SENT
    bad_intervals: float = 0.0  # less a share of those for which it was paused
    shows: bool = False  # as a symptom
    is_sure: bool = False  # beyond chance
    is_paused: bool = False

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

    def pause(self, end: float) -> bool:
        """Take an interval that rules the trouble out. Return whether the spell goes on."""
        self.is_paused = True
        self.shows = False
        self.bad_intervals -= _CALM_INTERVAL
        return self.is_sure and self.bad_intervals > 0 and end - self.last_seen < LASTING_S

    def _note_bad_interval(self, end: float) -> None:
        self.is_paused = False
        self.bad_intervals += 1
        self.last_seen = end


@dataclass(slots=True)
class LossSpell(Spell):
    evidence: Tally = NOTHING_SENT  # up to the last bad interval, as is `packets`
    _calm_packets: Tally = NOTHING_SENT  # since then
    _calm_evidence: Tally = NOTHING_SENT
    _was_gross: bool = False
    _explained: Tally = NOTHING_SENT  # the evidence when incidents last explained it
    _explained_by: frozenset[str | None] = frozenset()
    _settled: Tally = NOTHING_SENT  # what is explained by those that have closed

    @property
    def kind(self) -> SymptomKind:
        return self.count.cut or "loss"

    @property
    def may_alert(self) -> bool:
        return self.evidence.is_over(self.threshold, _TRIES_BEFORE_AN_ALERT)

    def is_explained_by(self, incidents: frozenset[str | None], most: float) -> bool:
        """They allow so much loss. What it has lost to one that has closed is not theirs."""
        if not self._explained_by <= incidents:
            self._settled = self._explained
        rest = Tally(
            self.evidence.sent - self._settled.sent, self.evidence.lost - self._settled.lost
        )
        is_explained = not rest.is_over(most)
        self._explained_by = incidents if is_explained else frozenset()
        if is_explained and incidents:
            self._explained = self.evidence
        return is_explained

    def take(self, count: PathCount, end: float) -> bool:
        """Take the count of the interval that ends at this time. Return whether it goes on."""
        self.count = count
        latest = count.evidence
        was_gross = self._was_gross
        self._was_gross = bool(latest.lost) and latest.share >= _GROSS * self.threshold
        self._calm_packets = self._calm_packets.plus(count.unexcused)
        self._calm_evidence = self._calm_evidence.plus(latest)
        whole = self.evidence.plus(self._calm_evidence)
        is_gross_twice = was_gross and self._was_gross
        if self.is_paused and not (is_gross_twice or latest.is_over(self.threshold)):
            return self.pause(end) or self._was_gross
        if latest.share <= self.threshold:
            if self._calm_evidence.is_under(self.evidence.share):
                return self.pause(end)
            return whole.share > self.threshold
        self.packets = self.packets.plus(self._calm_packets)
        self.evidence = whole
        self._calm_packets = NOTHING_SENT
        self._calm_evidence = NOTHING_SENT
        self._note_bad_interval(end)
        if not count.is_doubted:
            threshold = self.threshold
            self.is_sure = self.is_sure or latest.is_over(threshold) or whole.is_over(threshold)
            self.shows |= self.is_sure or is_gross_twice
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
        self._note_bad_interval(end)
        self.shows = True
        self.is_sure |= self.bad_intervals >= _TWICE or added_ms >= _TWICE * self.threshold
