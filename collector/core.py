"""This collects for one plan: messages and time go in, and tasks and verdicts come out."""

import logging
from collections.abc import Callable, Collection, Mapping, Sequence
from functools import partial
from itertools import zip_longest

from whichlink.collector.counts.figures import Figures, Series
from whichlink.collector.counts.streams import Streams
from whichlink.collector.counts.totals import PairTotals
from whichlink.collector.evaluator import Evaluator
from whichlink.collector.evidence.counts import pair_of
from whichlink.collector.explainer import Explainer
from whichlink.collector.intake.agents import Agents, Outgoing
from whichlink.collector.intake.clocks import Clocks
from whichlink.collector.intake.counters.samples import Counters
from whichlink.collector.intake.intervals import Fate, Intervals
from whichlink.collector.intake.reports import Reports
from whichlink.collector.investigation.traces import TraceRequests
from whichlink.collector.link_tests.desk import Desk
from whichlink.collector.memory import Memory
from whichlink.collector.profiles import Profile
from whichlink.collector.settings import Settings, Thresholds
from whichlink.collector.topology.identities import Identities
from whichlink.collector.topology.state import PlanUpdate, RouteNews, TopologyState, TraceRequest
from whichlink.collector.topology.survey import Survey
from whichlink.model import wire
from whichlink.model.explanation import Explanation
from whichlink.model.maintenance import Window
from whichlink.model.plan import Plan
from whichlink.model.report import Result
from whichlink.model.route import Route
from whichlink.model.task import Task
from whichlink.model.verdict import EndReason, Verdict

log = logging.getLogger(__name__)

_UNJUDGED_TO_FAIL = 12  # intervals in a row
_STALE_INTERVALS = 4
_WINDOWS_MATTER_FOR_S = 7 * 86400  # after their end, to late reports and to open incidents


class Collector:
    """`verdict`, `explainer` and `health` are replaced whole, so other threads may read them."""

    def __init__(
        self,
        plan: Plan,
        settings: Settings,
        clocks: Clocks,
        now: float,
        memories: Mapping[str, Memory],
        identities: Identities,
        windows: Sequence[Window] = (),
    ) -> None:
        self._settings = settings
        self.windows = windows  # of maintenance, by ids; any thread may replace them
        self._clocks = clocks
        self._offset_s = clocks.offset_s  # of the time of day, as the incidents have it
        self.counters: Counters | None = None  # the routers', as they were last read
        self.tasks: Mapping[str, Task] = {}  # the plan's, as they were last assigned
        self.agents = Agents(settings.interval_s, clocks)
        self._intervals = Intervals(settings.interval_s, clocks.time_of_day(now))
        self._topology = TopologyState(plan, now, settings.interval_s)
        self._failure: str | None = None
        self.streams = Streams(settings.interval_s)
        self._noted_streams: list[Mapping[str, Series]] = []
        self._figures: list[tuple[int, Figures]] = []  # with their intervals, until they are taken
        self.pairs = PairTotals()
        self.desk = Desk()  # for the tests of single links
        self._unjudged_for = 0  # intervals in a row in which reports came, but none in time
        self.identities = identities.after(plan.network, self._renamed())
        self.evaluator = Evaluator(plan, self._settings_for(plan), memories, self.identities.names)
        self._end_incidents_on_removed_links(now)
        self._survey = Survey(plan, settings.interval_s)
        self._traces = TraceRequests()
        self.agents.expect(self._monitors(), now)
        self._evaluate(self._intervals.open - 1, {}, now)
        self._assign()

    @property
    def plan(self) -> Plan:
        return self._topology.plan

    @property
    def label(self) -> str:
        """Tasks and reports bear this, so that evidence is never read against another plan."""
        return self.plan.fingerprint

    @property
    def shards(self) -> int | None:
        """This is the number of shards, if this collector is one."""
        return None if self._settings.shard is None else len(self.plan.shards or ())

    @property
    def suspects(self) -> list[str]:
        """These are the links whose counters are wanted."""
        return self.evaluator.suspects

    @property
    def traced_routes(self) -> Collection[Route]:
        """These are the routes that traces have shown, where the map's weights say nothing."""
        return ()

    @property
    def obstacle(self) -> str | None:
        """This says why no incident can open, while that is so."""
        if self._unjudged_for >= _UNJUDGED_TO_FAIL:
            return "reports come, but all are too late or are for another plan"
        return self._failure

    def is_stalled(self, now: float) -> bool:
        return now - self.judged_at > _STALE_INTERVALS * self._settings.interval_s

    def admits(self, agent: str) -> bool:
        return agent in self.agents

    def explain(self, name: str) -> list[Explanation]:
        """Explain the last verdict on each link that the name stands for."""
        return self.explainer.explain(name)

    def hear(self, peer: bytes, heartbeat: wire.Heartbeat, now: float) -> list[Outgoing]:
        answer = self._survey.hear(heartbeat, self._is_calm, now)
        return [self.agents.hear(peer, heartbeat, now, answer)]

    def take(self, report: wire.Report, now: float) -> Fate:
        fate: Fate = "other_plan"
        if report.plan == self.label:
            ahead = self.agents.intervals_ahead(report.agent)
            fate = self._intervals.add(report, ahead, self._clocks.time_of_day(now))
        self.agents.note_report(report, fate, now)
        return fate

    def take_figures(self) -> list[tuple[int, Figures]]:
        """Return all that has been counted since the last call, with the intervals."""
        figures = self._figures
        self._figures = []
        return figures

    def excuse(self, now: float) -> None:
        self._intervals.excuse(self._clocks.time_of_day(now))

    def resume(self, now: float, stalled_s: float) -> None:
        self._intervals.resume(self._clocks.time_of_day(now), stalled_s)

    def tick(self, now: float) -> list[Outgoing]:
        """Evaluate the open interval if it is due. `verdict` is then a new object."""
        if self.desk.start(self.plan, self._loss_threshold_of):
            return self._assign()
        is_awaited = partial(self.agents.is_any_awaited, now=now)
        if not (closed := self._intervals.close_if_due(self._clocks.time_of_day(now), is_awaited)):
            return []
        interval, results = closed
        is_unjudged = not results and self.agents.has_any_reported(now)
        self._unjudged_for = self._unjudged_for + 1 if is_unjudged else 0
        before = self.verdict.agents
        try:
            self._follow_the_clock(now)
            self._evaluate(interval, results, now)
            outgoing = self._choose_next(now)
        except Exception as error:  # one interval's input must not end the judging of all others
            log.exception("cannot judge an interval")
            self._failure = f"the last interval could not be judged ({type(error).__name__})"
            self._start_afresh()
            return self._assign()
        self._failure = None
        for name, is_up in self.verdict.agents.items():
            if is_up != before.get(name, False):
                log.info("agent %s is %s", name, "up" if is_up else "silent")
        return outgoing

    def follow(self, update: PlanUpdate, now: float, is_live: bool) -> list[Outgoing]:
        """Take a look at the network. `is_live` says that it was read from the routers."""
        self._take_update(update, now, is_live)
        if update.is_reload:  # the operator's way to end an incident that can get no evidence
            self._end_incidents_beyond(self.plan.measured_links, EndReason.NOT_MEASURED, now)
        return self._assign()

    def keep_agents(self, enrolled: Collection[str], now: float) -> None:
        """Take the monitors whose keys are enrolled, and end what only revoked ones could see."""
        if revoked := set(self._monitors()).difference(enrolled):
            plan = self.plan
            going_on = (one for one in plan.measurements if revoked.isdisjoint(one.taps))
            still_measured = {link for one in going_on for link in plan.links_of(one)}
            kept = set(plan.links) - (plan.measured_links - still_measured)
            self._end_incidents_beyond(kept, EndReason.NODE_REVOKED, now)

    def _take_update(self, update: PlanUpdate, now: float, is_live: bool) -> None:
        plan = update.plan or self.plan
        if plan.edition != self.plan.edition:
            try:
                self._move_to(plan, now)
            except Exception as error:  # the old plan must keep running, whatever went wrong
                log.exception("cannot take up the new plan, so the old one runs on")
                problem = f"the new plan cannot be used: {error}"
                update = PlanUpdate(update.looked_at, problem=problem, is_new_problem=True)
                self._start_afresh()
        label = self.label
        self._topology.follow(update, now, is_live)
        if self.label != label:  # so the agents begin anew
            self.agents.expect(self._monitors(), now)
            for interval, results in self._intervals.forget().items():
                self._figures.append((interval, self.streams.figures(label, results.values())))

    def _move_to(self, plan: Plan, now: float) -> None:
        identities = self.identities.after(plan.network, self._renamed())
        is_same = plan.fingerprint == self.plan.fingerprint
        is_same &= identities.names.ids == self.identities.names.ids
        if is_same and self._thresholds_of(plan) == self._thresholds_of(self.plan):
            self._settings_for(plan, identities)  # for its warnings
            self.identities = identities  # only ports or labels differ
            return
        survey = Survey(plan, self._settings.interval_s)
        self.evaluator.follow(plan, self._settings_for(plan, identities), identities.names)
        self.identities = identities
        self._survey = survey
        self.pairs.keep(set(map(pair_of, plan.measurements)))
        self._end_incidents_on_removed_links(now)

    def _start_afresh(self) -> None:
        """Give up all that an error may have left half done. Baselines and incidents stay."""
        self.evaluator = self.evaluator.afresh(self.plan, self.identities.names)
        self.desk.abandon("The collector has failed to judge an interval. Its log says why.")

    def _settings_for(self, plan: Plan, identities: Identities | None = None) -> Settings:
        settings = self._settings.renamed((identities or self.identities).names.current)
        warnings = tuple(settings.unknown_links(plan)) if plan.links else ()
        for warning in warnings:
            if warning not in self._topology.warnings and not plan.is_traced:
                log.warning("%s", warning)
        self._topology.warnings = warnings
        return settings

    def _end_incidents_on_removed_links(self, now: float) -> None:
        self.evaluator.merge_links(self.identities.merged)
        self._end_incidents_beyond(self.evaluator.plan.links, self._why_removed(), now)

    def _end_incidents_beyond(self, links: Collection[str], reason: EndReason, now: float) -> None:
        ids = set(map(self.identities.names.id_of, links))
        self.evaluator.end_incidents_beyond(ids, reason, now + self._offset_s)

    def _follow_the_clock(self, now: float) -> None:
        """When the time of day steps, so do the times of the open incidents."""
        interval_s = self._settings.interval_s
        if step_s := round((self._clocks.offset_s - self._offset_s) / interval_s) * interval_s:
            self._offset_s += step_s
            self.evaluator.shift_times(step_s, now + self._offset_s)

    def _evaluate(self, interval: int, results: Mapping[str, Result], now: float) -> None:
        reports = Reports(interval, results, self.agents.absences(results, now))
        oldest = interval * self._settings.interval_s - _WINDOWS_MATTER_FOR_S
        self.evaluator.describe(self.plan.network, [w for w in self.windows if w.end > oldest])
        news = self._news(now)._replace(strained_routers=self.desk.strained_routers)
        verdict = self.evaluator.evaluate(reports, news, self.counters)
        self._keep_counts(interval, results)
        known = {"agents": self.agents.up(results, now), **self._of_the_network(verdict)}
        known |= {"shard": self._settings.shard, "shards": self.shards}
        known["counters"] = self.counters and self.counters.status
        self.verdict: Verdict = self._with_targets(verdict.model_copy(update=known), reports)
        self._follow_the_test(reports, now)
        self.judged_at = now
        is_testing = any(link.reason == "rate_limited" for link in verdict.links.values())
        self._is_calm = verdict.mode == "detecting" and not is_testing
        self.health = self.agents.health(self.verdict)
        names = self.identities.names
        self.explainer = Explainer(self.plan, names, self.verdict, self.evaluator.workings())

    def _loss_threshold_of(self, link: str) -> float:
        return self._thresholds_of(self.plan).loss_on(link)

    def _thresholds_of(self, plan: Plan) -> Thresholds:
        """They may go by labels, and so change with those."""
        return self.evaluator.settings.thresholds(plan, Profile())

    def _follow_the_test(self, reports: Reports, now: float) -> None:
        if not self.desk.is_testing:
            return
        counts = (count for one in self.evaluator.measured for count in one.counts.counts)
        in_use = {count.measurement.id for count in counts if count.links}
        in_use -= {change.measurement for change in self.verdict.route_changes}
        in_use -= self._survey.differences.keys()
        end = partial(self.evaluator.end_incidents_after_a_test, time=now + self._offset_s)
        self.desk.take(reports, self.verdict, in_use, end)

    def _keep_counts(self, interval: int, results: Mapping[str, Result]) -> None:
        self.pairs.add([one.counts for one in self.evaluator.measured])
        figures = self.evaluator.figures(self.streams, self.label, results.values())
        self._figures.append((interval, figures))

    def _planned_tasks(self) -> Mapping[str, Task]:
        """Return the tasks, and remember what their streams are for."""
        streams = self.evaluator.streams()
        for new, old in zip_longest(streams, self._noted_streams):
            if new is not old:
                self.streams.add(self.label, new)
        self._noted_streams = streams
        return self.desk.with_probes(self.evaluator.tasks())

    def _monitors(self) -> list[str]:
        return [monitor.name for monitor in self.plan.monitors]

    def _renamed(self) -> Mapping[str, str]:
        """Return the new names of the last plan's nodes and links, where those are known."""
        return {}

    def _with_targets(self, verdict: Verdict, reports: Reports) -> Verdict:
        return verdict

    def _why_removed(self) -> EndReason:
        return EndReason.LINK_REMOVED

    def _news(self, now: float) -> RouteNews:
        return RouteNews(
            self._topology.withdrawn,
            self._as_time_of_day(partial(self._topology.checked_at, now=now)),
            traces=self._survey.traces(self._clocks.offset_s),
        )

    def _as_time_of_day(self, steady: Callable[[str], float]) -> Callable[[str], float]:
        return lambda measurement: self._clocks.time_of_day(steady(measurement))

    def _of_the_network(self, verdict: Verdict) -> dict[str, object]:
        """Return the verdict's fields that tell how well the network is known."""
        summary = self._topology.summary(self._clocks.offset_s)
        differences = tuple(self._survey.differences.values())
        return {"topology": summary.with_fields(differences=differences)}

    def _choose_next(self, now: float) -> list[Outgoing]:
        self._survey.take(self._trace_requests(self.evaluator.unverified))
        return self._assign()

    def _trace_requests(self, unverified: Mapping[str, bool]) -> dict[str, TraceRequest]:
        relied_on = dict.fromkeys(self.desk.planned_routes, False)
        return self._traces.update(self.plan, self.verdict, {**relied_on, **unverified})

    def _assign(self) -> list[Outgoing]:
        self.tasks = self._planned_tasks()
        return self.agents.assign(self.tasks, self.label, self.shards)
