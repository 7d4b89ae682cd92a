"""Which measurements the agents are asked for."""

import logging
from collections.abc import Collection, Sequence

from whichlink.collector.evidence.source import EvidenceSource
from whichlink.model.plan import Measurement

log = logging.getLogger(__name__)

_CALM_INTERVALS_TO_STAND_DOWN = 3


class Watchlist:
    def __init__(self, source: EvidenceSource, watch_all: bool) -> None:
        self._source, self._watch_all = source, watch_all
        self._offered: Sequence[Measurement] = ()
        self._possible: list[Measurement] = []
        self._alarmed: set[str] = set()  # since the last calm
        self._calm_for = _CALM_INTERVALS_TO_STAND_DOWN
        self._said: set[str] = set()
        self.watched = self.possible

    @property
    def possible(self) -> list[Measurement]:
        """Those for which the plan holds all that it takes."""
        if self._offered is not self._source.measurements:
            self._offered = self._source.measurements
            obstacles = [self._source.obstacle(measurement) for measurement in self._offered]
            for obstacle in sorted(set(filter(None, obstacles)) - self._said):
                self._said.add(obstacle)
                log.warning("%s, so some links will stay unknown", obstacle)
            self._possible = [m for m, bar in zip(self._offered, obstacles, strict=True) if not bar]
        return self._possible

    @property
    def is_diagnosing(self) -> bool:
        return self._calm_for < _CALM_INTERVALS_TO_STAND_DOWN

    def can_diagnose(self, alarmed: Collection[str]) -> bool:
        """The detection set alone would name a whole path."""
        if len(self.watched) == len(self.possible):
            return True
        needed = self._source.follow_ups(alarmed)
        idle = {m.id for m in self.possible}.difference(m.id for m in self.watched)
        return needed is not None and idle.isdisjoint(needed)

    def update(
        self, alarmed: Collection[str], is_calm: bool, heard: Collection[str], unlearned: set[str]
    ) -> None:
        """Choose for the next interval."""
        self._calm_for = self._calm_for + 1 if is_calm else 0
        self._alarmed = self._alarmed.union(alarmed) if self.is_diagnosing else set()
        needed = self._source.follow_ups(self._alarmed) if self.is_diagnosing else ()
        before, possible = self.watched, self.possible
        detection = [m for m in possible if "detect" in m.roles]
        if needed is None or self._watch_all or len(detection) == len(possible):
            self.watched = possible
        else:
            # Where a detection path gives no reading, others across its links stand in.
            unobserved = {link for m in detection if m.id not in heard for link in m.links}
            unobserved -= {link for m in detection if m.id in heard for link in m.links}
            extra = unlearned.union(needed, self._source.clock_watches)
            self.watched = [
                m
                for m in possible
                if "detect" in m.roles or m.id in extra or not unobserved.isdisjoint(m.links)
            ]
        if self.watched == before:
            self.watched = before  # the same list, so that the tasks need not be made anew
