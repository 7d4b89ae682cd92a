"""Reads a discovered plan that has both STAMP between agents and probes to outside targets."""

from collections.abc import Mapping, Sequence
from typing import Self

from whichlink.collector.evidence.packed import Packed
from whichlink.collector.evidence.reading import Evidence
from whichlink.collector.evidence.registry import SOURCES
from whichlink.collector.evidence.router_limits import Pace, Responder
from whichlink.collector.evidence.source import EvidenceSource, PlanChange
from whichlink.collector.evidence.views import SourceWithViews
from whichlink.collector.intake.reports import Reports
from whichlink.collector.profiles import Profile
from whichlink.collector.settings import Settings
from whichlink.model.plan import Measurement, Plan
from whichlink.model.task import Task
from whichlink.model.verdict import Fault, PathStatus


def source_for(plan: Plan, settings: Settings, profile: Profile) -> EvidenceSource:
    if plan.has_targets and not plan.traits.has_stations:
        return SourceWithTargets(plan, settings, profile)
    if views := settings.views_of(profile, plan):
        return SourceWithViews(plan, settings, profile, views)
    return SOURCES[plan.method](plan, settings, profile)


class SourceWithTargets(EvidenceSource):
    def __init__(self, plan: Plan, settings: Settings, profile: Profile) -> None:
        self.measurements = plan.measurements
        inside = plan.with_fields(measurements=_between_agents(plan.measurements))
        outside = plan.with_fields(method="ttl", measurements=_to_others(plan.measurements))
        self._stamp = SOURCES[inside.method](inside, settings, profile)
        self._echoes = SOURCES[outside.method](outside, settings, profile)

    @property
    def revision(self) -> object:
        return self._stamp.revision, self._echoes.revision

    def tasks(self, watched: Sequence[Measurement]) -> Mapping[str, Task]:
        echoes = self._echoes.tasks(_to_others(watched))
        tasks = self._stamp.tasks(_between_agents(watched))
        return {name: task.with_fields(echoes=echoes[name]) for name, task in tasks.items()}

    def read(self, watched: Sequence[Measurement], reports: Reports) -> Evidence:
        self._stamp.routes = self.routes
        self._echoes.routes = self.routes
        self._echoes.extra_rates = {m: r for m, r in self.extra_rates.items() if not m.monitors[1:]}
        inside = self._stamp.read(_between_agents(watched), reports)
        evidence = self._echoes.read(_to_others(watched), reports)
        evidence.readings += inside.readings
        evidence.withheld |= inside.withheld
        evidence.counts = Packed([*(evidence.counts or ()), *(inside.counts or ())])
        evidence.streams_counted |= inside.streams_counted
        evidence.outages += inside.outages
        evidence.full_size += inside.full_size
        evidence.route_changes = *evidence.route_changes, *inside.route_changes
        return evidence

    def obstacle(self, measurement: Measurement) -> str | None:
        return self._of(measurement).obstacle(measurement)

    def continue_from(self, old: Self, change: PlanChange) -> None:
        self._stamp.continue_from(old._stamp, change)
        self._echoes.continue_from(old._echoes, change)

    def recall(self, measurement: Measurement, delay_ms: float) -> None:
        self._of(measurement).recall(measurement, delay_ms)

    def adapt(self, faults: Sequence[Fault]) -> None:
        self._echoes.adapt(faults)

    def stream_names(self, measurement: Measurement) -> list[str]:
        return self._of(measurement).stream_names(measurement)

    def streams(self, watched: Sequence[Measurement]) -> dict[str, Measurement]:
        inside = self._stamp.streams(_between_agents(watched))
        return inside | self._echoes.streams(_to_others(watched))

    def most_extra_rate(self, measurement: Measurement) -> float:
        return self._of(measurement).most_extra_rate(measurement)

    def keep_to(self, paces: Mapping[Responder, Pace]) -> None:
        self._echoes.keep_to(paces)

    def paths(self) -> list[PathStatus]:
        return self._stamp.paths() + self._echoes.paths()

    def _of(self, measurement: Measurement) -> EvidenceSource:
        return self._stamp if measurement.monitors[1:] else self._echoes


def _between_agents(measurements: Sequence[Measurement]) -> list[Measurement]:
    return [one for one in measurements if one.monitors[1:]]


def _to_others(measurements: Sequence[Measurement]) -> list[Measurement]:
    return [one for one in measurements if not one.monitors[1:]]
