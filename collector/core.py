"""This collects for one plan: messages and time go in, and tasks and verdicts come out."""

import logging
from collections.abc import Mapping
from functools import partial

from whichlink.collector.evaluator import Evaluator
from whichlink.collector.intake.agents import Agents, Outgoing
from whichlink.collector.intake.intervals import Fate, Intervals
from whichlink.collector.intake.reports import Reports
from whichlink.collector.memory import Memory
from whichlink.collector.settings import Settings
from whichlink.collector.topology.state import PlanUpdate, TopologyState
from whichlink.model import wire
from whichlink.model.explanation import Explanation
from whichlink.model.plan import Plan
from whichlink.model.report import Result

log = logging.getLogger(__name__)


class Collector:
    """`verdict` and `health` are replaced whole, so that other threads may read them."""

    def __init__(
        self,
        plan: Plan,
        settings: Settings,
        now: float,
        memories: Mapping[str, Memory] | None = None,
    ) -> None:
        self._settings = settings
        self.agents = Agents(settings.interval_s)
        self._intervals = Intervals(settings.interval_s, now)
        self._topology = TopologyState(plan, now)
        self._take_up(memories or {}, now)
        self._evaluate(self._intervals.open - 1, {}, now)
        self._assign()

    @property
    def plan(self) -> Plan:
        return self._topology.plan

    def memories(self) -> dict[str, Memory]:
        return self._evaluator.memories()

    def explain(self, name: str) -> list[Explanation]:
        """Explain the last verdict on each link that the name stands for."""
        evaluator, verdict = self._explainer
        return evaluator.explain(name, verdict)

    def take(self, report: wire.Report, now: float) -> Fate:
        is_ours = report.plan == self.plan.fingerprint
        fate = self._intervals.add(report) if is_ours else "other_plan"
        self.agents.note_report(report, fate, now)
        return fate

    def tick(self, now: float) -> list[Outgoing]:
        """Evaluate the open interval if it is due. `verdict` is then a new object."""
        is_awaited = partial(self.agents.is_any_awaited, now=now)
        if not (closed := self._intervals.close_if_due(now, is_awaited)):
            return []
        before = self.verdict.agents
        self._evaluate(*closed, now)
        for name, is_up in self.verdict.agents.items():
            if is_up != before.get(name, False):
                log.info("agent %s is %s", name, "up" if is_up else "silent")
        return self._assign()

    def follow(self, update: PlanUpdate, now: float, is_live: bool) -> list[Outgoing]:
        """Take a look at the network. `is_live` says that it was read from the routers."""
        if self._topology.follow(update, now, self._intervals.open, is_live):
            self._take_up(self.memories(), now)
        if update.is_reload:  # the operator's way to end an incident that can get no evidence
            for memory in self.memories().values():
                memory.incidents.keep_links(self.plan.measured_links)
        return self._assign()

    def _take_up(self, memories: Mapping[str, Memory], now: float) -> None:
        self._evaluator = Evaluator(self.plan, self._settings, memories)
        self.agents.expect((monitor.name for monitor in self.plan.monitors), now)
        self._intervals.forget()

    def _evaluate(self, interval: int, results: Mapping[str, Result], now: float) -> None:
        reports = Reports(interval, results, self.agents.absences(results, now))
        verdict = self._evaluator.evaluate(reports, self._topology.news(interval))
        known = {"agents": self.agents.up(results, now), "topology": self._topology.summary}
        self.verdict = verdict.model_copy(update=known)
        self.health = self.agents.health(self.verdict)
        self._explainer = self._evaluator, self.verdict  # they match, even just after a new plan

    def _assign(self) -> list[Outgoing]:
        return self.agents.assign(self._evaluator.tasks(), self.plan.fingerprint)
