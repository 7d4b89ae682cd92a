"""Judges one interval after another, for one profile of one plan."""

import logging
import math
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.special import pdtr

from whichlink.collector.evidence.link_evidence import LinkEvidence
from whichlink.collector.evidence.reading import Reading
from whichlink.collector.evidence.registry import SOURCES
from whichlink.collector.evidence.watchlist import Watchlist
from whichlink.collector.incidents.link_states import LinkStates
from whichlink.collector.inference.baselines import Baselines
from whichlink.collector.inference.locator import Locator
from whichlink.collector.inference.loss_window import INTERVALS_KEPT, LossWindow
from whichlink.collector.inference.table import Floats, Mask, Table
from whichlink.collector.memory import Memory, signature
from whichlink.collector.profiles import Profile
from whichlink.collector.settings import Settings
from whichlink.model.plan import Measurement, Plan
from whichlink.model.report import Result
from whichlink.model.task import Task
from whichlink.model.verdict import Fault, RouteChange, Verdict

log = logging.getLogger(__name__)

_DOUBT_TO_DECIDE = 0.01
_INTERVALS_TO_START = 8
_PLANS_REMEMBERED = 4


class RouteNews(NamedTuple):
    """What the routers themselves have said, where they are asked."""

    withdrawn: Sequence[str] = ()  # links
    are_current: bool = True  # if not, a fault may be a route that has changed unseen


_NO_NEWS = RouteNews()


class Pipeline:
    def __init__(
        self,
        plan: Plan,
        settings: Settings,
        profile: Profile,
        memory: Memory | None = None,
        watch_all: bool = False,
    ) -> None:
        self._settings, self._profile, self._has_links = settings, profile, plan.traits.judges_links
        self._plan = plan
        self._source = SOURCES[plan.method](plan, settings, profile)
        self._watchlist = Watchlist(self._source, watch_all)
        self._locator = Locator(plan, settings.thresholds(plan, profile), settings.localizer)
        is_round_trip = plan.traits.sends_probes
        self._baselines = Baselines(self._locator.routes, is_round_trip)
        self._history, self._states = LossWindow(self._locator.routes), LinkStates(is_round_trip)
        self._memory = memory = memory or Memory()
        self._incidents = memory.incidents
        self._incidents.keep_links(plan.links)
        for measurement in self._watchlist.possible if memory.baselines_ms else ():
            if (delay_ms := memory.baselines_ms.get(signature(measurement, profile))) is not None:
                self._baselines.recall(measurement.id, delay_ms)
                self._source.recall(measurement, delay_ms)
        self._intervals_judged = 0 if self._incidents.open else _INTERVALS_TO_START
        self._signatures: dict[str, str] = {}
        self._route_changes: Sequence[RouteChange] = ()
        self._leads: dict[Fault, int] = {}  # findings not yet ruled out, and their intervals
        self._clock_steps_ms: dict[str, float] = {}
        self._tasks: Mapping[str, Task] = {}
        self._tasks_are_for: tuple[Sequence[Measurement] | None, object] = None, None

    @property
    def watched(self) -> Sequence[Measurement]:
        return self._watchlist.watched

    def tasks(self) -> Mapping[str, Task]:
        watched, revision = self._tasks_are_for
        if watched is not self.watched or revision != self._source.revision:
            self._tasks_are_for = self.watched, self._source.revision
            self._tasks = self._source.tasks(self.watched)
        return self._tasks

    def memory(self) -> Memory:
        """Baselines of other plans stay, for when the routes come back."""
        baselines_ms, known = self._memory.baselines_ms, self._baselines.usual()
        for measurement in (m for m in self._watchlist.possible if m.id in known):
            if measurement.id not in self._signatures:
                self._signatures[measurement.id] = signature(measurement, self._profile)
            baselines_ms.pop(key := self._signatures[measurement.id], None)
            baselines_ms[key] = known[measurement.id]
        for key in list(baselines_ms)[: -_PLANS_REMEMBERED * len(self._watchlist.possible)]:
            del baselines_ms[key]
        return self._memory

    def judge(
        self,
        interval: int,
        results: Mapping[str, Result],
        agents: dict[str, bool],
        routes: RouteNews = _NO_NEWS,
    ) -> Verdict:
        return self.conclude(interval, self._source.read(self.watched, results), agents, routes)

    def conclude(
        self,
        interval: int,
        readings: Sequence[Reading],
        agents: dict[str, bool],
        routes: RouteNews = _NO_NEWS,
    ) -> Verdict:
        self._intervals_judged += 1
        table = self._compared(readings)
        suspects = (*self._leads, *self._incidents.open)
        sums = self._history.add(table, (link for fault in suspects for link in fault.links))
        findings = self._locator.locate(table, sums, self._withdrawals(routes))
        nothing = np.zeros(len(readings), bool)
        alarmed = np.any([nothing, *findings.alarmed.values()], axis=0)
        delayed = findings.alarmed.get("delay", nothing)
        slow = [link for f in self._incidents.open if f.kind == "delay" for link in f.links]
        near_delay = table.matrix @ (table.sum_by_link(delayed) > 0) > 0
        self._baselines.learn(table, near_delay | table.crossing(slow))

        is_undecided = partial(_is_undecided, table, sums, alarmed)
        faults = self._update_incidents(interval, table, findings.faults, is_undecided, routes)
        new = [f for f in findings.faults if not any(map(f.overlaps, faults))]
        self._leads = dict.fromkeys(new, interval) | {
            lead: seen
            for lead, seen in self._leads.items()
            if interval - seen < INTERVALS_KEPT
            and is_undecided(lead)
            and not any(map(lead.overlaps, faults))
        }
        links, groups = self._states.update(table, sums, alarmed, faults)

        self._source.adapt(faults)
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
            route_changes=self._note_route_changes(),
            sums=groups,
            clock_steps_ms=self._clock_steps_ms,
            paths=tuple(self._source.paths()) if self._settings.path_figures else (),
            flows=tuple(self._source.flows()),
        )

    def _withdrawals(self, routes: RouteNews) -> list[LinkEvidence]:
        return [
            LinkEvidence(link, "down", math.inf, "the routers no longer advertise it")
            for name in routes.withdrawn
            for link in sorted(self._plan.links_named(name))
        ]

    def _update_incidents(
        self,
        interval: int,
        table: Table,
        findings: Sequence[Fault],
        is_undecided: Callable[[Fault], bool],
        routes: RouteNews,
    ) -> tuple[Fault, ...]:
        def cannot_open(fault: Fault) -> bool:
            is_stale = fault.kind == "loss" and not table.lost[table.crossing(fault.links)].any()
            return is_stale or not (routes.are_current or fault.withdrawn)

        before, name = self._incidents.open, self._profile.name
        self._incidents.update(
            [
                fault if self._profile.is_default else fault.with_fields(profile=name)
                for fault in findings
                if fault.withdrawn
                or self._watchlist.can_diagnose([item.measurement for item in fault.accusing])
            ],
            interval * self._settings.interval_s,
            cannot_open,
            # What was handed on stays open until there has been time to measure it again.
            lambda fault: self._intervals_judged <= _INTERVALS_TO_START or is_undecided(fault),
        )
        _log_changes(before, self._incidents.open)
        return self._incidents.open

    def _note_route_changes(self) -> tuple[RouteChange, ...]:
        before, self._route_changes = self._route_changes, self._source.route_changes()
        for change in (change for change in self._route_changes if change not in before):
            log.warning("route change: %s", change.description)
        return tuple(self._route_changes)

    def _compared(self, readings: Sequence[Reading]) -> Table:
        """Against the baselines, which move along with any clock that has stepped."""
        table = self._locator.routes.table(readings)
        self._baselines.compare(table)
        if found := self._source.clock_step(readings):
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
    old, new = ({(f.kind, f.culprit): f for f in faults} for faults in (before, after))
    for event, level, faults, others in (
        ("closed", logging.INFO, old, new),
        ("fault", logging.WARNING, new, old),
    ):
        for key in sorted(faults.keys() - others.keys()):
            fields = faults[key].model_dump(exclude={"accusing", "clearing"}, exclude_none=True)
            log.log(
                level, "%s: %s on %s", event, *key, extra={"fields": {"event": event, **fields}}
            )
