"""Chooses the measurements that the agents are asked for."""

import logging
from collections.abc import Callable, Collection, Sequence
from typing import NamedTuple

from whichlink.collector.evidence.reading import Withheld
from whichlink.collector.evidence.source import EvidenceSource, PlanChange
from whichlink.collector.topology.shard import Scope
from whichlink.model.plan import Measurement, Plan
from whichlink.model.reasons import Why
from whichlink.model.verdict import Fault

log = logging.getLogger(__name__)

_CALM_INTERVALS_TO_STAND_DOWN = 3


class Focus(NamedTuple):
    """What the later stages return, so that the next measurements can be chosen."""

    violations: tuple[str, ...]  # the measurements that show a fault
    faults: tuple[Fault, ...]  # the open incidents
    is_calm: bool  # nothing is wrong or suspected
    unlearned: Callable[[list[str]], set[str]]  # picks the measurements that lack a baseline


class Watchlist:
    def __init__(self, plan: Plan, source: EvidenceSource, watch_all: bool, scope: Scope) -> None:
        self._scope = scope
        self._plan, self._source, self._watch_all = plan, source, watch_all
        self._offered: Sequence[Measurement] = ()
        self._possible: list[Measurement] = []
        self._detection: list[Measurement] = []
        self._possible_names: list[str] = []
        self.impossible: dict[str, Withheld] = {}
        self._alarmed: set[str] = set()  # since the last calm
        self._calm_for = _CALM_INTERVALS_TO_STAND_DOWN
        self._said: set[str] = set()
        self.watched = self.possible

    @property
    def possible(self) -> list[Measurement]:
        """The measurements whose addresses and prefixes are all in the plan."""
        if self._offered is not self._source.measurements:
            self._offered = self._source.measurements
            needed = list(filter(self._scope.needs, self._offered))
            self.impossible = {
                m.id: Withheld(m, self._plan.links_of(m), self._why_impossible(obstacle))
                for m in needed
                if (obstacle := self._source.obstacle(m))
            }
            self._possible = [m for m in needed if m.id not in self.impossible]
            self._possible_names = [m.id for m in self._possible]
            self._detection = [m for m in self._possible if "detect" in m.roles]
        return self._possible

    @property
    def possible_names(self) -> list[str]:
        return self._possible_names if self.possible else []

    @property
    def is_diagnosing(self) -> bool:
        return self._calm_for < _CALM_INTERVALS_TO_STAND_DOWN

    def continue_from(self, old: "Watchlist", change: PlanChange) -> None:
        kept = change.measurements
        self._alarmed = {kept[name].id for name in old._alarmed if name in kept}
        self._calm_for = old._calm_for
        self._said = old._said

    def can_diagnose(self, alarmed: Collection[str]) -> bool:
        """Whether enough is watched to place these alarms. Detection alone names a whole path."""
        if len(self.watched) == len(self.possible):
            return True
        needed = self._source.follow_ups(alarmed)
        idle = {m.id for m in self.possible}.difference(m.id for m in self.watched)
        return needed is not None and idle.isdisjoint(needed)

    def update(self, focus: Focus, heard: Collection[str], unlearned: set[str]) -> None:
        """Choose the measurements for the next interval."""
        self._calm_for = self._calm_for + 1 if focus.is_calm else 0
        self._alarmed = self._alarmed.union(focus.violations) if self.is_diagnosing else set()
        needed = self._source.follow_ups(self._alarmed) if self.is_diagnosing else ()
        before, possible = self.watched, self.possible
        detection = self._detection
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

    def _why_impossible(self, obstacle: str) -> Why:
        if obstacle not in self._said:
            self._said.add(obstacle)
            log.warning("%s, so some links will stay unknown", obstacle)
        return Why(
            "plan_incomplete", f"It cannot be measured: {obstacle}. Mend that, and plan again."
        )
