"""Tracks one plan's agents: who is alive, what each is to do, and why a report is missing.

Agents say in each heartbeat what they work on, so a lost assignment or a restart on either side
mends itself within a few heartbeats.
"""

import hashlib
import math
from collections import Counter, deque
from collections.abc import Container, Iterable, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from whichlink.collector.intake.clocks import Clocks
from whichlink.collector.intake.intervals import Fate
from whichlink.model import wire
from whichlink.model.reasons import Why
from whichlink.model.report import Result, StampResult, TapResult
from whichlink.model.task import Task
from whichlink.model.verdict import AgentHealth, Verdict

_BACKLOG_SHARE = 0.5  # of an interval; a busy collector may take so long to read a message
_MAX_FATES = 32
_HEARTBEATS_KEPT = 10
_REMIND_EVERY_S = 2.5 * wire.HEARTBEAT_S
_ADVICE: dict[Fate | None, str] = {
    "early": "its reports come too early. Its clock is ahead, so check its time service.",
    "other_plan": "it works on another plan. Give all its collectors the same plan.",
}
_LATE = "its reports come too late. Check its clock, its load, and its way to the collector."


class Outgoing(NamedTuple):
    peer: bytes
    data: bytes


@dataclass
class _Agent:
    task: Task | None = None
    revision: str = ""
    assignment: bytes = b""
    reminded_at: float = -math.inf
    peer: bytes | None = None
    began_at: float = -math.inf  # when it connected, or was moved to this plan
    last_heard: float | None = None
    last_fate: Fate | None = None
    reported_at: float = -math.inf
    heartbeat: wire.Heartbeat | None = None
    offsets_s: deque[float] = field(default_factory=lambda: deque(maxlen=_HEARTBEATS_KEPT))
    reports: Counter[str] = field(default_factory=Counter)
    frames: Counter[str] = field(default_factory=Counter)
    unanswered_probes: int = 0

    def was_heard_after(self, time: float) -> bool:
        return self.last_heard is not None and self.last_heard > time


class Agents:
    def __init__(self, interval_s: float, clocks: Clocks) -> None:
        self._interval_s = interval_s
        self._clocks = clocks
        self._agents: dict[str, _Agent] = {}

    def __contains__(self, name: str) -> bool:
        return name in self._agents

    def expect(self, names: Iterable[str], now: float) -> None:
        """Take up a new plan's monitors. Those that stay keep their connections and counts."""
        self._agents = {name: self._agents.get(name) or _Agent() for name in names}
        for agent in self._agents.values():
            agent.task, agent.began_at = None, now

    def add(self, name: str, now: float) -> None:
        self._agents.setdefault(name, _Agent(began_at=now))

    def keep(self, names: Container[str]) -> None:
        self._agents = {name: agent for name, agent in self._agents.items() if name in names}

    def tell(self, name: str, message: wire.Message) -> list[Outgoing]:
        peer = self._agents[name].peer if name in self._agents else None
        return [Outgoing(peer, wire.encode(message))] if peer else []

    def hear(
        self,
        peer: bytes,
        heartbeat: wire.Heartbeat,
        now: float,
        answer: wire.Acknowledgement | None = None,
    ) -> Outgoing:
        agent = self._agents[heartbeat.agent]
        # Heartbeats that crossed a large assignment on its way must not each bring another.
        is_on_its_way = peer == agent.peer and abs(now - agent.reminded_at) < _REMIND_EVERY_S
        if peer != agent.peer:
            agent.began_at, agent.last_fate = now, None
        agent.peer, agent.last_heard, agent.heartbeat = peer, now, heartbeat
        if heartbeat.time is not None:
            agent.offsets_s.append(heartbeat.time - now)
            self._clocks.note_agent((id(self), heartbeat.agent), heartbeat.time, now)
        if heartbeat.revision == agent.revision or is_on_its_way:
            answer = answer or wire.Acknowledgement()
            if heartbeat.time is not None:
                answer = answer.model_copy(update={"time": self._clocks.time_of_day(now)})
            return Outgoing(peer, wire.encode(answer))
        agent.reminded_at = now
        return Outgoing(peer, agent.assignment)

    def note_report(self, report: wire.Report, fate: Fate, now: float) -> None:
        agent = self._agents[report.agent]
        agent.last_heard = now
        agent.reported_at = now
        if fate != "missed":  # which says nothing of the agent
            agent.last_fate = fate
        if fate == "judged" and isinstance(report.result, TapResult):
            _count_frames(agent, report.result)
        if fate == "judged" and isinstance(report.result, StampResult):
            agent.unanswered_probes += report.result.unanswered

    def count_stored(self, name: str, fate: str) -> None:
        if name in self._agents:
            self._agents[name].reports[fate] += 1

    def intervals_ahead(self, name: str) -> int:
        return self._clocks.intervals_ahead((id(self), name))

    def has_any_reported(self, now: float) -> bool:
        """Say whether a report has come lately, in time or not."""
        return any(one.reported_at > now - 2 * self._interval_s for one in self._agents.values())

    def is_any_awaited(self, results: Mapping[str, Result], now: float) -> bool:
        given_up_at = now - wire.SILENCE_S - _BACKLOG_SHARE * self._interval_s
        return any(
            name not in results and agent.was_heard_after(given_up_at)
            for name, agent in self._agents.items()
        )

    def up(self, results: Mapping[str, Result], now: float) -> dict[str, bool]:
        return {
            name: name in results or agent.was_heard_after(now - wire.SILENCE_S)
            for name, agent in self._agents.items()
        }

    def absences(self, results: Mapping[str, Result], now: float) -> dict[str, Why]:
        """Say why each agent without a result has none."""
        return {name: self._absence(name, now) for name in self._agents if name not in results}

    def assign(
        self, tasks: Mapping[str, Task], plan: str, shards: int | None = None
    ) -> list[Outgoing]:
        """Return the assignments that have changed, for the agents that are connected."""
        outgoing = []
        for name, task in tasks.items():
            agent = self._agents[name]
            if task is agent.task or task == agent.task:
                continue
            draft = wire.Assignment(
                revision="", plan=plan, interval_s=self._interval_s, task=task, shards=shards
            )
            agent.task = task
            agent.revision = hashlib.sha256(wire.encode(draft)).hexdigest()[:16]
            agent.assignment = wire.encode(draft.with_fields(revision=agent.revision))
            if agent.peer is not None:
                outgoing.append(Outgoing(agent.peer, agent.assignment))
        return outgoing

    def health(self, verdict: Verdict) -> list[AgentHealth]:
        troubled = {trouble.agent for trouble in verdict.troubles}
        return [
            AgentHealth(
                name=name,
                up=verdict.agents[name],
                last_heard=agent.last_heard and self._clocks.time_of_day(agent.last_heard),
                clock_offset_s=self._offset_s(agent),
                spooled=agent.heartbeat.spooled if agent.heartbeat else 0,
                dropped=agent.heartbeat.dropped if agent.heartbeat else 0,
                reports=agent.reports,
                frames=agent.frames,
                unanswered_probes=agent.unanswered_probes,
                troubles=tuple(t for t in verdict.troubles if t.agent == name)
                if name in troubled
                else (),
            )
            for name, agent in self._agents.items()
        ]

    def _offset_s(self, agent: _Agent) -> float | None:
        """Return how far its clock is ahead of this host's, by the least delayed heartbeat."""
        return max(agent.offsets_s) - self._clocks.wall_offset_s if agent.offsets_s else None

    def _absence(self, name: str, now: float) -> Why:
        agent = self._agents[name]
        is_up = agent.was_heard_after(now - wire.SILENCE_S)
        is_new = now <= agent.began_at + (2 * self._interval_s if is_up else 0)
        if is_new or (is_up and not agent.last_fate):
            return Why("learning", f"The first report of {name} is awaited.")
        if is_up:
            advice = _ADVICE.get(agent.last_fate, _LATE)
            return Why("no_report", f"The agent {name} is up, but {advice}")
        said = "has not connected yet" if agent.last_heard is None else "has fallen silent"
        return Why(
            "agent_silent",
            f"The agent {name} {said}. Check that it runs, that it can reach the collector, and "
            "that its key is enrolled.",
        )


def _count_frames(agent: _Agent, result: TapResult) -> None:
    used = result.frames - result.duplicates - sum(result.skipped.values())
    fates = {"used": max(0, used), "duplicate": result.duplicates, "dropped": result.dropped}
    agent.frames.update(fates | result.skipped if len(agent.frames) < _MAX_FATES else fates)
