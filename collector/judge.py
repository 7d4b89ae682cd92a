"""Judges one interval after another, and chooses what to watch in the next."""

import logging
from collections.abc import Mapping, Sequence

from whichlink.collector.baselines import Baselines
from whichlink.collector.incidents import Incidents
from whichlink.collector.link_states import link_states
from whichlink.collector.methods import observer_for
from whichlink.collector.reading import Reading
from whichlink.collector.settings import Settings
from whichlink.model.plan import Measurement, Plan
from whichlink.model.report import Result
from whichlink.model.task import Task
from whichlink.model.verdict import Fault, Verdict

log = logging.getLogger(__name__)

_CALM_INTERVALS_TO_STAND_DOWN = 3


class Judge:
    def __init__(self, plan: Plan, settings: Settings, watch_all: bool = False) -> None:
        self._plan, self._settings, self._watch_all = plan, settings, watch_all
        self._clock_steps_ms: dict[str, float] = {}
        self._observer = observer_for(plan)(plan, settings)
        measurements = self._observer.measurements
        obstacles = {m.id: self._observer.obstacle(m) for m in measurements}
        for obstacle in dict.fromkeys(filter(None, obstacles.values())):
            log.warning("%s in the network file, so some links will stay unknown", obstacle)
        self._measurements = [m for m in measurements if not obstacles[m.id]]
        self._baselines = Baselines()
        self._incidents = Incidents()
        self._calm_for = _CALM_INTERVALS_TO_STAND_DOWN
        self._watched = self._measurements

    def tasks(self) -> Mapping[str, Task]:
        return self._observer.tasks(self._watched)

    def judge(
        self, interval: int, results: Mapping[str, Result], agents: dict[str, bool]
    ) -> Verdict:
        symptoms = self._observer.symptoms
        readings = self._compare(self._observer.read(self._watched, results))
        accusers = {s.kind: [r for r in readings if s.accuses(r)] for s in symptoms}
        violations = {reading for accusing in accusers.values() for reading in accusing}
        self._baselines.learn(
            readings, {link for r in accusers.get("delay", ()) for link in r.links}
        )

        # The detection set alone would name a whole path; wait for the diagnosis set's readings.
        can_diagnose = self._diagnosing or len(self._watched) == len(self._measurements)
        before = self._incidents.open
        self._incidents.update(self._observer.locate(readings) if can_diagnose else [])
        faults = self._incidents.open
        _log_changes(before, faults)

        self._calm_for = 0 if violations or faults else self._calm_for + 1
        self._watched = self._choose_watched(readings)
        return Verdict(
            interval=interval,
            interval_s=self._settings.interval_s,
            mode="diagnosing" if self._diagnosing else "detecting",
            watched=len(self._watched),
            learning=sum(not self._baselines.knows(m.id) for m in self._measurements)
            * ("delay" in accusers),
            violations=tuple(r.measurement.id for r in readings if r in violations),
            faults=faults,
            links=link_states(self._plan.links, readings, violations, faults, "loss" in accusers),
            agents=agents,
            clock_steps_ms=self._clock_steps_ms,
            paths=tuple(self._observer.paths()),
            flows=tuple(self._observer.flows()),
        )

    def _compare(self, raw: Sequence[Reading]) -> list[Reading]:
        """Against the baselines, which move along with any clock that has stepped."""
        readings = [self._baselines.compare(reading) for reading in raw]
        if found := self._observer.clock_step(readings):
            tap, step_ms = found
            log.warning(
                "the clock of %s has stepped by %+.1f ms; no link is at fault", tap, step_ms
            )
            self._clock_steps_ms[tap] = round(step_ms, 3)
            for measurement in self._measurements:
                first, last = measurement.monitors
                self._baselines.shift(measurement.id, step_ms * ((last == tap) - (first == tap)))
            readings = [self._baselines.compare(reading) for reading in raw]
        return readings

    @property
    def _diagnosing(self) -> bool:
        return self._calm_for < _CALM_INTERVALS_TO_STAND_DOWN

    def _choose_watched(self, readings: Sequence[Reading]) -> list[Measurement]:
        """The detection set, the clock watches, what lacks a baseline, and stand-ins."""
        if self._diagnosing or self._watch_all:
            return self._measurements
        heard = {reading.measurement.id for reading in readings}
        detection = [m for m in self._measurements if "detect" in m.roles]
        unobserved = {link for m in detection for link in m.links}
        unobserved -= {link for m in detection if m.id in heard for link in m.links}
        return [
            measurement
            for measurement in self._measurements
            if "detect" in measurement.roles
            or measurement.id in self._observer.clock_watches
            or not self._baselines.knows(measurement.id)
            or not unobserved.isdisjoint(measurement.links)
        ]


def _log_changes(before: Sequence[Fault], after: Sequence[Fault]) -> None:
    old, new = ({(f.kind, " or ".join(f.links)) for f in faults} for faults in (before, after))
    for kind, links in sorted(old - new):
        log.info("closed: %s on %s", kind, links)
    for kind, links in sorted(new - old):
        log.warning("fault: %s on %s", kind, links)
