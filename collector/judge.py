"""Judges one interval after another, for one profile of one plan."""

import logging
from collections.abc import Mapping, Sequence
from functools import partial

import numpy as np
from scipy.special import pdtr

from whichlink.collector.baselines import Baselines
from whichlink.collector.history import INTERVALS_KEPT, History
from whichlink.collector.incidents import Incidents
from whichlink.collector.link_states import LinkStates
from whichlink.collector.locating.locator import Locator
from whichlink.collector.methods import make_observer
from whichlink.collector.profiles import Profile
from whichlink.collector.reading import Reading
from whichlink.collector.settings import Settings
from whichlink.collector.table import Floats, Mask, Table
from whichlink.collector.watchlist import Watchlist
from whichlink.model.plan import PROBING_METHODS, Measurement, Plan
from whichlink.model.report import Result
from whichlink.model.task import Task
from whichlink.model.verdict import Fault, Verdict

log = logging.getLogger(__name__)

_DOUBT_TO_DECIDE = 0.01


class Judge:
    def __init__(
        self, plan: Plan, settings: Settings, profile: Profile, watch_all: bool = False
    ) -> None:
        self._settings, self._profile, self._has_links = settings, profile, plan.method != "flows"
        self._observer = make_observer(plan, settings, profile)
        self._watchlist = Watchlist(self._observer, watch_all)
        self._locator = Locator(plan, settings.thresholds(plan, profile), settings.localizer)
        is_round_trip = plan.method in PROBING_METHODS
        self._baselines = Baselines(self._locator.routes, is_round_trip)
        self._history, self._states = History(self._locator.routes), LinkStates(is_round_trip)
        self._incidents = Incidents()
        self._leads: dict[Fault, int] = {}  # findings not yet ruled out, and their intervals
        self._clock_steps_ms: dict[str, float] = {}
        self._tasks: tuple[Sequence[Measurement] | None, Mapping[str, Task]] = None, {}

    @property
    def watched(self) -> Sequence[Measurement]:
        return self._watchlist.watched

    def tasks(self) -> Mapping[str, Task]:
        if self._tasks[0] is not self.watched:
            self._tasks = self.watched, self._observer.tasks(self.watched)
        return self._tasks[1]

    def judge(
        self, interval: int, results: Mapping[str, Result], agents: dict[str, bool]
    ) -> Verdict:
        return self.conclude(interval, self._observer.read(self.watched, results), agents)

    def conclude(
        self, interval: int, readings: Sequence[Reading], agents: dict[str, bool]
    ) -> Verdict:
        table = self._compared(readings)
        suspects = (*self._leads, *self._incidents.open)
        sums = self._history.add(table, (link for fault in suspects for link in fault.links))
        findings = self._locator.locate(table, sums)
        nothing = np.zeros(len(readings), bool)
        alarmed = np.any([nothing, *findings.alarmed.values()], axis=0)
        delayed = findings.alarmed.get("delay", nothing)
        self._baselines.learn(table, table.matrix @ (table.sum_by_link(delayed) > 0) > 0)

        is_undecided = partial(_is_undecided, table, sums, alarmed)
        before = self._incidents.open
        self._incidents.update(
            [
                fault if self._profile.is_default else fault.with_fields(profile=self._profile.name)
                for fault in findings.faults
                if self._watchlist.can_diagnose([item.measurement for item in fault.accusing])
            ],
            interval * self._settings.interval_s,
            lambda fault: (
                fault.kind == "loss" and not table.lost[table.crossing(fault.links)].any()
            ),
            is_undecided,
        )
        _log_changes(before, faults := self._incidents.open)
        new = [f for f in findings.faults if not any(map(f.overlaps, faults))]
        self._leads = dict.fromkeys(new, interval) | {
            lead: seen
            for lead, seen in self._leads.items()
            if interval - seen < INTERVALS_KEPT
            and is_undecided(lead)
            and not any(map(lead.overlaps, faults))
        }
        links, groups = self._states.update(table, sums, alarmed, faults)

        self._observer.adapt(faults)
        violations = tuple(readings[row].measurement.id for row in np.flatnonzero(alarmed).tolist())
        unlearned = self._baselines.unlearned([m.id for m in self._watchlist.possible])
        heard = {reading.measurement.id for reading in readings}
        is_calm = not (violations or faults or self._leads)
        self._watchlist.update(violations, is_calm, heard, unlearned)
        return Verdict(
            interval=interval,
            interval_s=self._settings.interval_s,
            mode="diagnosing" if self._watchlist.is_diagnosing else "detecting",
            watched=len(self.watched),
            learning=len(unlearned) * self._has_links,
            violations=violations,
            faults=faults,
            links=links,
            agents=agents,
            unexplained=tuple(findings.unexplained),
            sums=groups,
            clock_steps_ms=self._clock_steps_ms,
            paths=tuple(self._observer.paths()) if self._settings.path_figures else (),
            flows=tuple(self._observer.flows()),
        )

    def _compared(self, readings: Sequence[Reading]) -> Table:
        """Against the baselines, which move along with any clock that has stepped."""
        table = self._locator.routes.table(readings)
        self._baselines.compare(table)
        if found := self._observer.clock_step(readings):
            tap, step_ms = found
            log.warning(
                "the clock of %s has stepped by %+.1f ms; no link is at fault", tap, step_ms
            )
            self._clock_steps_ms[tap] = round(step_ms, 3)
            for measurement in self._watchlist.possible:
                first, last = measurement.monitors
                self._baselines.shift(measurement.id, step_ms * ((last == tap) - (first == tap)))
            self._baselines.compare(table)
        return table


def _is_undecided(table: Table, sums: tuple[Floats, Floats], alarmed: Mask, fault: Fault) -> bool:
    """Whether one of its links has had too few packets to show that it lacks half the loss."""
    if not fault.loss:
        return False
    columns = [table.routes.columns[link] for link in fault.links]
    sent, lost = (table.sum_by_link(count * ~alarmed)[columns] for count in sums)
    return bool(((sent > 0) & (pdtr(lost, sent * fault.loss / 2) > _DOUBT_TO_DECIDE)).any())


def _log_changes(before: Sequence[Fault], after: Sequence[Fault]) -> None:
    old, new = ({(fault.kind, fault.culprit) for fault in faults} for faults in (before, after))
    for kind, culprit in sorted(old - new):
        log.info("closed: %s on %s", kind, culprit)
    for kind, culprit in sorted(new - old):
        log.warning("fault: %s on %s", kind, culprit)
