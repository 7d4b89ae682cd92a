"""One plan's agents and intervals: messages and time go in; tasks and verdicts come out.

- An interval is judged once it is over and every live agent has reported, or at its deadline.
- Only reports in a small window around the open interval are judged. So memory is bounded, and an
  old report never opens an incident.
- Agents say in each heartbeat what they work on, so a lost assignment or a restart on either side
  mends itself within a few heartbeats.
"""

import hashlib
import logging
import math
from collections import Counter, deque
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

from whichlink.collector.evaluator import Evaluator
from whichlink.collector.memory import Memory
from whichlink.collector.pipeline import RouteNews
from whichlink.collector.settings import Settings
from whichlink.model import wire
from whichlink.model.plan import Plan
from whichlink.model.report import Result, TapResult
from whichlink.model.task import Task
from whichlink.model.verdict import AgentHealth, Topology, Verdict

log = logging.getLogger(__name__)

_GRACE_SHARE = 0.8  # of an interval, for reports on the one before
_BACKLOG_SHARE = 0.5
_INTERVALS_AHEAD = 2
_INTERVALS_TO_CONVERGE = 2  # routers list a change before they forward by it
_MAX_FATES = 32
_HEARTBEATS_KEPT = 10
_REMIND_EVERY_S = 2.5 * wire.HEARTBEAT_S
_ACKNOWLEDGEMENT = wire.encode(wire.Acknowledgement())

Fate = Literal["judged", "late", "early", "other_plan", "repeat"]


class Outgoing(NamedTuple):
    peer: bytes
    data: bytes


class PlanUpdate(NamedTuple):
    """What a look at the network has found. None means that it is as before."""

    looked_at: float
    plan: Plan | None = None
    lost_links: tuple[str, ...] = ()
    restored_by: tuple[str, ...] = ()
    withdrawn: tuple[str, ...] | None = None
    problem: str | None = None
    is_new_problem: bool = False


@dataclass
class _Agent:
    task: Task | None = None
    revision: str = ""
    assignment: bytes = b""
    reminded_at: float = -math.inf
    peer: bytes | None = None
    last_heard: float | None = None
    heartbeat: wire.Heartbeat | None = None
    offsets_s: deque[float] = field(default_factory=lambda: deque(maxlen=_HEARTBEATS_KEPT))
    reports: Counter[str] = field(default_factory=Counter)
    frames: Counter[str] = field(default_factory=Counter)

    def was_heard_after(self, time: float) -> bool:
        return self.last_heard is not None and self.last_heard > time


class Collector:
    def __init__(
        self,
        plan: Plan,
        settings: Settings,
        now: float,
        memories: Mapping[str, Memory] | None = None,
    ) -> None:
        self._settings, self._interval_s = settings, settings.interval_s
        self._interval = int(now // self._interval_s)
        self._agents: dict[str, _Agent] = {}
        self._results: dict[int, dict[str, Result]] = {}
        self._withdrawn: tuple[str, ...] = ()
        self._routes_seen_at: float | None = None  # if the routers are asked
        self._topology = Topology(plan=plan.fingerprint, planned_at=now)
        self._take_up(plan, memories or {})
        self._converged_at = 0
        self.verdict = self._judge(self._interval - 1, {}, dict.fromkeys(self._agents, False))
        self.health = self._health()  # like the verdict, replaced whole for other threads
        self._reassign()

    def has_monitor(self, name: str) -> bool:
        return name in self._agents

    def memories(self) -> dict[str, Memory]:
        return self._evaluator.memories()

    def hear(self, peer: bytes, heartbeat: wire.Heartbeat, now: float) -> Outgoing:
        agent = self._agents[heartbeat.agent]
        # Heartbeats that crossed a large assignment on its way must not each bring another.
        is_on_its_way = peer == agent.peer and abs(now - agent.reminded_at) < _REMIND_EVERY_S
        agent.peer, agent.last_heard, agent.heartbeat = peer, now, heartbeat
        if heartbeat.time is not None:
            agent.offsets_s.append(heartbeat.time - now)
        if heartbeat.revision == agent.revision or is_on_its_way:
            return Outgoing(peer, _ACKNOWLEDGEMENT)
        agent.reminded_at = now
        return Outgoing(peer, agent.assignment)

    def take(self, report: wire.Report, now: float) -> Fate:
        agent = self._agents[report.agent]
        agent.last_heard = now
        if report.plan != self.plan.fingerprint:
            return "other_plan"
        if report.interval < self._interval:
            return "late"
        if report.interval > self._interval + _INTERVALS_AHEAD:
            return "early"
        if report.agent in self._results.setdefault(report.interval, {}):
            return "repeat"
        self._results[report.interval][report.agent] = report.result
        if isinstance(report.result, TapResult):
            _count_frames(agent, report.result)
        return "judged"

    def count_report(self, name: str, fate: str) -> None:
        if name in self._agents:
            self._agents[name].reports[fate] += 1

    def tick(self, now: float) -> list[Outgoing]:
        """Pipeline the open interval if it is due. `verdict` is then a new object."""
        current = int(now // self._interval_s)
        if not self._interval <= current <= self._interval + _INTERVALS_AHEAD:
            self._interval, self._results = current, {}  # the clock stepped, or the process stalled
        if current == self._interval:
            return []
        results, agents = self._results.get(self._interval, {}), self._agents.items()
        # A busy collector may take seconds to get round to an agent's messages.
        silent_at = now - wire.SILENCE_S
        given_up_at = silent_at - _BACKLOG_SHARE * self._interval_s
        if now < (self._interval + 1 + _GRACE_SHARE) * self._interval_s and any(
            name not in results and agent.was_heard_after(given_up_at) for name, agent in agents
        ):
            return []

        up = {name: name in results or agent.was_heard_after(silent_at) for name, agent in agents}
        for name in up:
            if up[name] != self.verdict.agents.get(name, False):
                log.info("agent %s is %s", name, "up" if up[name] else "silent")
        self.verdict = self._judge(self._interval, results, up)
        self.health = self._health()
        self._results.pop(self._interval, None)
        self._interval += 1
        return self._reassign()

    def follow(self, update: PlanUpdate, now: float, is_live: bool) -> list[Outgoing]:
        """`is_live` if the network is read from the routers."""
        errors = self._topology.read_errors + update.is_new_problem
        self._topology = self._topology.with_fields(problem=update.problem, read_errors=errors)
        # Were the routers not to answer, waiting for them would hold back every incident.
        self._routes_seen_at = update.looked_at if is_live and not update.problem else None
        if update.withdrawn is not None:
            self._withdrawn = update.withdrawn
        if not update.plan or update.plan.fingerprint == self.plan.fingerprint:
            return []
        self._take_up(update.plan, self.memories())
        self._topology = self._topology.with_fields(
            plan=update.plan.fingerprint,
            planned_at=now,
            lost_links=update.lost_links,
            restored_by=update.restored_by,
        )
        log.info(
            "moved to plan %s, of %d measurements",
            self.plan.fingerprint,
            len(self.plan.measurements),
        )
        if update.lost_links:
            advice = f"; a monitor at {' and '.join(update.restored_by)} would" * bool(
                update.restored_by
            )
            log.warning("the monitors no longer cover %s%s", ", ".join(update.lost_links), advice)
        return self._reassign()

    def _take_up(self, plan: Plan, memories: Mapping[str, Memory]) -> None:
        self.plan, self._evaluator = plan, Evaluator(plan, self._settings, memories)
        self._agents = {m.name: self._agents.get(m.name) or _Agent() for m in plan.monitors}
        for agent in self._agents.values():
            agent.task = None
        self._results = {}
        self._converged_at = self._interval + _INTERVALS_TO_CONVERGE

    def _judge(self, interval: int, results: Mapping[str, Result], up: dict[str, bool]) -> Verdict:
        seen_at = self._routes_seen_at
        is_checked = seen_at is None or seen_at >= interval * self._interval_s
        withdrawn = [link for link in self._withdrawn if link in self.plan.network.link_hops]
        news = RouteNews(withdrawn, is_checked and interval >= self._converged_at)
        verdict = self._evaluator.judge(interval, results, up, news)
        return verdict.model_copy(update={"topology": self._topology})

    def _health(self) -> list[AgentHealth]:
        return [
            AgentHealth(
                name=name,
                up=self.verdict.agents[name],
                last_heard=agent.last_heard,
                clock_offset_s=max(agent.offsets_s, default=None),  # the least delayed
                spooled=agent.heartbeat.spooled if agent.heartbeat else 0,
                dropped=agent.heartbeat.dropped if agent.heartbeat else 0,
                reports=agent.reports,
                frames=agent.frames,
            )
            for name, agent in self._agents.items()
        ]

    def _reassign(self) -> list[Outgoing]:
        outgoing = []
        for name, task in self._evaluator.tasks().items():
            agent = self._agents[name]
            if task is agent.task or task == agent.task:
                continue
            draft = wire.Assignment(
                revision="", plan=self.plan.fingerprint, interval_s=self._interval_s, task=task
            )
            agent.task = task
            agent.revision = hashlib.sha256(wire.encode(draft)).hexdigest()[:16]
            agent.assignment = wire.encode(draft.with_fields(revision=agent.revision))
            if agent.peer is not None:
                outgoing.append(Outgoing(agent.peer, agent.assignment))
        return outgoing


def _count_frames(agent: _Agent, result: TapResult) -> None:
    used = result.frames - result.duplicates - sum(result.skipped.values())
    fates = {"used": max(0, used), "duplicate": result.duplicates, "dropped": result.dropped}
    agent.frames.update(fates | result.skipped if len(agent.frames) < _MAX_FATES else fates)
