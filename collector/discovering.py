"""This collects without a plan: any enrolled agent may come, and discovery makes the plans."""

from collections.abc import Collection, Mapping, Sequence

from whichlink.collector.core import Collector
from whichlink.collector.intake.agents import Outgoing
from whichlink.collector.intake.clocks import Clocks
from whichlink.collector.intake.intervals import Fate
from whichlink.collector.intake.reports import Reports
from whichlink.collector.memory import Memory
from whichlink.collector.settings import Settings
from whichlink.collector.targets.board import TargetBoard
from whichlink.collector.topology.discovery.discovery import Discovery
from whichlink.collector.topology.discovery.saved import SavedMap
from whichlink.collector.topology.identities import Identities
from whichlink.collector.topology.state import PlanUpdate, RouteNews
from whichlink.model import wire
from whichlink.model.maintenance import Window
from whichlink.model.route import Route
from whichlink.model.task import Task
from whichlink.model.verdict import AgentTrouble, EndReason, Verdict

DISCOVERED = "discovered"
"""The plan goes by this name. It is also the label of all tasks, so that a new plan leaves an
agent's unchanged streams running."""

_MOST_AGENTS = 20_000


class DiscoveringCollector(Collector):
    def __init__(
        self,
        discovery: Discovery,
        settings: Settings,
        clocks: Clocks,
        now: float,
        memories: Mapping[str, Memory],
        identities: Identities,
        windows: Sequence[Window] = (),
    ) -> None:
        self.discovery = discovery
        self._file_problem: str | None = None
        star = discovery.scheme.star
        self.board = TargetBoard(star, settings) if star else None
        super().__init__(discovery.plan, settings, clocks, now, memories, identities, windows)

    @property
    def label(self) -> str:
        return DISCOVERED

    @property
    def traced_routes(self) -> Collection[Route]:
        return self.discovery.atlas.routes.values()

    def admits(self, agent: str) -> bool:
        return agent in self.agents or len(self.discovery.roster.heard_at) < _MOST_AGENTS

    def saved_map(self) -> SavedMap:
        return self.discovery.saved(self._clocks.offset_s)

    def hear(self, peer: bytes, heartbeat: wire.Heartbeat, now: float) -> list[Outgoing]:
        self._welcome(heartbeat.agent, now)
        is_new = heartbeat.agent not in self.discovery.scheme.hosts
        answer = self.discovery.hear(heartbeat, now)
        if is_new and self.board:  # its targets need no trace, and so need not wait
            task = self._task_of(heartbeat.agent, None)
            self.agents.assign({heartbeat.agent: task}, self.label, self.shards)
        return [self.agents.hear(peer, heartbeat, now, answer)]

    def take(self, report: wire.Report, now: float) -> Fate:
        self._welcome(report.agent, now)
        return super().take(report, now)

    def follow(self, update: PlanUpdate, now: float, is_live: bool) -> list[Outgoing]:
        if update.file:
            self.discovery.take_file(update.file)
        self._file_problem = update.problem
        return super().follow(update._replace(plan=None), now, is_live=False)

    def keep_agents(self, enrolled: Collection[str], now: float) -> None:
        self.discovery.revoke([name for name in self._monitors() if name not in enrolled])

    def _welcome(self, name: str, now: float) -> None:
        self.discovery.roster.heard_at.setdefault(name, now)
        if name not in self.agents:
            self.agents.add(name, now)
            task = self.discovery.scheme.task(name, None)
            self.agents.assign({name: task}, self.label, self.shards)

    def _monitors(self) -> list[str]:
        return list(self.discovery.roster.heard_at)

    def _renamed(self) -> Mapping[str, str]:
        return self.discovery.atlas.renamed

    def _why_removed(self) -> EndReason:
        return self.discovery.why_removed

    def _news(self, now: float) -> RouteNews:
        checked_at = self._as_time_of_day(self.discovery.checked_at())
        moving = self.discovery.moving()
        return RouteNews(checked_at=checked_at, moving=moving, ends=self.discovery.trace_ends())

    def _of_the_network(self, verdict: Verdict) -> dict[str, object]:
        discovery = self.discovery
        summary = self._topology.summary(self._clocks.offset_s)
        topology = summary.with_fields(
            problem=discovery.problem or self._file_problem or summary.problem,
            exploring=discovery.explorer.is_exploring,
            unreached=discovery.unreached,
            warnings=() if discovery.explorer.is_exploring else summary.warnings,
        )
        troubles = [
            AgentTrouble(agent=name, reason="send_failed", detail=f"It cannot trace: {problem}.")
            for name, problem in sorted(discovery.explorer.problems.items())
        ]
        troubles += (
            AgentTrouble(agent=name, reason="agent_trouble", detail=_conflict(rival))
            for name, rival in sorted(discovery.roster.rivals.items())
        )
        return {"topology": topology, "troubles": (*verdict.troubles, *troubles)}

    def _choose_next(self, now: float) -> list[Outgoing]:
        discovery = self.discovery
        hurried = discovery.follow(self.verdict, self._trace_requests({}), now)
        if discovery.plan is not self.plan:
            self._take_update(PlanUpdate(now, discovery.plan), now, is_live=False)
        self.agents.keep(discovery.roster.heard_at)
        outgoing = self._assign()
        for name in hurried:
            outgoing += self.agents.tell(name, discovery.orders(name, now))
        return outgoing

    def _assign(self) -> list[Outgoing]:
        planned = self._planned_tasks()
        tasks = {name: self._task_of(name, planned.get(name)) for name in self._monitors()}
        return self.agents.assign(tasks, self.label, self.shards)

    def _task_of(self, agent: str, planned: Task | None) -> Task:
        task = self.discovery.scheme.task(agent, planned)
        return self.board.completed(agent, task) if self.board else task

    def _with_targets(self, verdict: Verdict, reports: Reports) -> Verdict:
        discovery = self.discovery
        if not self.board or not (star := discovery.scheme.star):
            return verdict
        traced = star.to_targets(discovery.explorer.flows.values(), discovery.atlas)
        return verdict.model_copy(update=self.board.update(reports, verdict, self.plan, traced))


def _conflict(rival: str) -> str:
    return (
        f"It has the same address as the agent {rival}, so it is left out. Stop one of the two, "
        "or give one another --source."
    )
