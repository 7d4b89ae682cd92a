"""The evidence stage asks the method's source for readings, and holds it to three rules.

- A reading is used only as the status of its route allows.
- Every measurement that is watched, or that the plan cannot take, is read or withheld.
- "Learning" is a promise that waiting will help. If it has not helped, the reason says so.
"""

import logging
import math
from collections import defaultdict
from collections.abc import Collection, Container, Mapping, Sequence
from typing import NamedTuple

from whichlink.collector.evidence.link_evidence import LinkEvidence
from whichlink.collector.evidence.reading import Evidence, Withheld, route_text
from whichlink.collector.evidence.route_status import RouteStatuses
from whichlink.collector.evidence.source import EvidenceSource, PlanChange
from whichlink.collector.evidence.watchlist import Focus, Watchlist
from whichlink.collector.intake.reports import Reports
from whichlink.collector.topology.shard import Scope
from whichlink.collector.topology.state import RouteNews
from whichlink.model.plan import Measurement, Plan
from whichlink.model.reasons import Why
from whichlink.model.task import Task, with_extra_rates
from whichlink.model.verdict import RouteChange

log = logging.getLogger(__name__)

_INTERVALS_TO_LEARN = 5


class Watch(NamedTuple):
    """What is measured in the next interval."""

    watched: int
    learning: int
    is_diagnosing: bool


class _Heard(NamedTuple):
    watched: Sequence[Measurement]
    measurements: list[Measurement]  # that have a reading
    names: set[str]  # of those
    others: list[Measurement]


class Gatherer:
    def __init__(self, plan: Plan, source: EvidenceSource, watch_all: bool, scope: Scope) -> None:
        self._plan = plan
        self.source = source
        self._watchlist = Watchlist(plan, self.source, watch_all, scope)
        self._learning_for: dict[str, int] = {}  # intervals in a row, by measurement
        self._route_changes: Sequence[RouteChange] = ()
        self._heard = _Heard((), [], set(), [])
        source.routes = RouteStatuses()
        self._tasks: Mapping[str, Task] = {}
        self._tasks_are_for: tuple[Sequence[Measurement] | None, object] = None, None

    @property
    def possible(self) -> Sequence[Measurement]:
        return self._watchlist.possible

    @property
    def watched(self) -> Sequence[Measurement]:
        return self._watchlist.watched

    def continue_from(self, old: "Gatherer", change: PlanChange) -> None:
        kept = change.measurements
        if type(old.source) is type(self.source):  # a new plan may gain or lose an IP version
            self.source.continue_from(old.source, change)
        self._watchlist.continue_from(old._watchlist, change)
        self._learning_for = {kept[k].id: n for k, n in old._learning_for.items() if k in kept}
        self._route_changes = old._route_changes

    def gather(self, reports: Reports, routes: RouteNews, lossy: Container[str]) -> Evidence:
        self.source.routes = RouteStatuses(routes)
        evidence = self.source.read(self._watchlist.watched, reports)
        self.source.routes.apply(evidence, self._plan, lossy)
        evidence.withheld |= self._watchlist.impossible
        evidence.troubles = (*reports.troubles, *evidence.troubles)
        self._account_for_all(evidence)
        self._add_route_news(evidence, routes)
        return evidence

    def can_diagnose(self, alarmed: Collection[str]) -> bool:
        return self._watchlist.can_diagnose(alarmed)

    def choose_next(self, evidence: Evidence, focus: Focus) -> Watch:
        self.source.adapt(focus.faults)
        heard = self._heard_in(evidence).names
        unlearned = focus.unlearned(self._watchlist.possible_names)
        self._watchlist.update(focus, heard, unlearned)
        stuck = (
            name
            for name in unlearned.intersection(evidence.withheld).difference(heard)
            if evidence.withheld[name].why.reason != "learning"
        )
        # A router that answers only TCP gives no delay to learn.
        untimed = (
            r.measurement.id
            for r in evidence.readings.made().values()
            if r.sent and not r.delay_samples and not r.broken
        )
        learning = (
            len(unlearned.difference(stuck, untimed if unlearned else ()))
            * self._plan.traits.judges_links
        )
        return Watch(len(self._watchlist.watched), learning, self._watchlist.is_diagnosing)

    def tasks(self) -> Mapping[str, Task]:
        (watched, revision), now_watched = self._tasks_are_for, self._watchlist.watched
        if watched is not now_watched or revision != self.source.revision:
            self._tasks_are_for = now_watched, self.source.revision
            self._tasks = self.source.tasks(now_watched)
        return self._tasks

    def tasks_with(self, extra_rates: Mapping[Measurement, float]) -> Mapping[str, Task]:
        """Return the tasks with so many more probes a second for these measurements."""
        by_agent = defaultdict[str, dict[str, float]](dict)
        self.source.extra_rates = extra_rates
        for measurement, rate in extra_rates.items():
            streams = self.source.stream_names(measurement)
            by_agent[measurement.route[0]] |= dict.fromkeys(streams, rate / len(streams))
        tasks = self.tasks()
        faster = {name: with_extra_rates(tasks[name], own) for name, own in by_agent.items()}
        return {**tasks, **faster} if faster else tasks

    def streams(self) -> Mapping[str, Measurement]:
        return self.source.streams(self._watchlist.watched)

    def _heard_in(self, evidence: Evidence) -> _Heard:
        """Mostly they are the same as in the last interval, which is quick to see."""
        measurements = evidence.readings.objects("measurement")
        watched = self._watchlist.watched
        if watched is not self._heard.watched or measurements != self._heard.measurements:
            names = {one.id for one in measurements}
            others = [one for one in watched if one.id not in names]
            self._heard = _Heard(watched, measurements, names, others)
        return self._heard

    def _account_for_all(self, evidence: Evidence) -> None:
        withheld = evidence.withheld
        for measurement in self._heard_in(evidence).others:
            if measurement.id not in withheld:
                links = self._plan.links_of(measurement)
                withheld[measurement.id] = Withheld(measurement, links, _left_out(measurement))
        self._learning_for = {
            name: self._learning_for.get(name, 0) + 1
            for name, one in withheld.items()
            if one.why.reason == "learning"
        }
        for name, intervals in self._learning_for.items():
            if intervals > _INTERVALS_TO_LEARN:
                withheld[name] = withheld[name]._replace(why=_left_out(withheld[name].measurement))

    def _add_route_news(self, evidence: Evidence, routes: RouteNews) -> None:
        evidence.routers_were_asked = routes.withdrawn is not None
        evidence.link_evidence += [
            LinkEvidence(link, "down", math.inf, "the routers no longer advertise it")
            for name in routes.withdrawn or ()
            for link in sorted(self._plan.links_named(name))
        ]
        before, self._route_changes = set(self._route_changes), evidence.route_changes
        for change in (change for change in evidence.route_changes if change not in before):
            log.warning("route change: %s", change.description)


def _left_out(measurement: Measurement) -> Why:
    agents = " and ".join(dict.fromkeys(measurement.monitors))
    return Why(
        "no_report",
        f"The reports of {agents} hold nothing usable on {route_text(measurement)}, and do not say "
        "why. An older agent gives the cause only in its log, such as an address outside --allow.",
    )
