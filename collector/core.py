"""The collector without its sockets: bytes and time go in; bytes and verdicts come out.

- An interval is judged once it is over and every live agent has reported, or at its deadline.
- Reports outside a small window around the open interval are refused, which bounds the memory.
- Agents say in each heartbeat what they work on, so a lost assignment or a restart on either side
  mends itself within a heartbeat.
"""

import hashlib
import logging
from collections import Counter
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

from whichlink.collector.panel import Panel
from whichlink.collector.settings import Settings
from whichlink.model import wire
from whichlink.model.errors import unknown
from whichlink.model.plan import Plan
from whichlink.model.report import Result, TapResult
from whichlink.model.task import Task

log = logging.getLogger(__name__)

_GRACE_SHARE = 0.8  # of an interval, for reports on the one before
_INTERVALS_AHEAD = 2
_MAX_FATES = 32
_LOG_EVERY_S = 60.0

Rejection = Literal[
    "malformed", "version", "unknown_agent", "other_plan", "late", "early", "repeat"
]


class Outgoing(NamedTuple):
    peer: bytes
    data: bytes


@dataclass
class _Agent:
    task: Task | None = None
    revision: str = ""
    assignment: bytes = b""
    peer: bytes | None = None
    last_heard: float = float("-inf")
    frames: Counter[str] = field(default_factory=Counter)


class Collector:
    def __init__(self, plan: Plan, settings: Settings, now: float) -> None:
        self.plan = plan
        self.rejected: Counter[Rejection] = Counter()
        self._interval_s = settings.interval_s
        self._panel = Panel(plan, settings)
        self._agents = {monitor.name: _Agent() for monitor in plan.monitors}
        self._interval = int(now // self._interval_s)
        self._results: dict[int, dict[str, Result]] = {}
        self._last_logged: dict[Rejection, float] = {}
        self.verdict = self._panel.judge(self._interval - 1, {}, dict.fromkeys(self._agents, False))
        self._reassign()

    @property
    def frames(self) -> dict[str, Counter[str]]:
        """For each tap, how many frames met each fate."""
        return {name: agent.frames for name, agent in self._agents.items() if agent.frames}

    def receive(self, peer: bytes, data: bytes, now: float) -> list[Outgoing]:
        try:
            message = wire.decode(data)
            if not isinstance(message, wire.Heartbeat | wire.Report):
                raise wire.WireError(f"agents send no {message.type}")
        except wire.VersionError as error:
            return self._refuse(peer, "version", str(error), now)
        except wire.WireError as error:
            self._reject("malformed", str(error), now)
            return []
        if message.agent not in self._agents:
            reason = unknown("monitor", message.agent[:200], self._agents)
            return self._refuse(peer, "unknown_agent", reason, now)

        agent = self._agents[message.agent]
        agent.peer, agent.last_heard = peer, now
        if isinstance(message, wire.Report):
            self._store(message, now)
            return []
        if message.revision == agent.revision:
            return [Outgoing(peer, wire.encode(wire.Acknowledgement()))]
        return [Outgoing(peer, agent.assignment)]

    def tick(self, now: float) -> list[Outgoing]:
        """Judge the open interval if it is due. `verdict` is then a new object."""
        current = int(now // self._interval_s)
        if not self._interval <= current <= self._interval + _INTERVALS_AHEAD:
            self._interval, self._results = current, {}  # the clock stepped, or the process stalled
        if current == self._interval:
            return []
        up = {name: now - agent.last_heard < wire.SILENCE_S for name, agent in self._agents.items()}
        results = self._results.get(self._interval, {})
        deadline = (self._interval + 1 + _GRACE_SHARE) * self._interval_s
        if now < deadline and not all(name in results for name in up if up[name]):
            return []

        for name in up:
            if up[name] != self.verdict.agents[name]:
                log.info("agent %s is %s", name, "up" if up[name] else "silent")
        self.verdict = self._panel.judge(self._interval, results, up)
        self._results.pop(self._interval, None)
        self._interval += 1
        return self._reassign()

    def _store(self, report: wire.Report, now: float) -> None:
        name = report.agent
        if report.plan != self.plan.fingerprint:
            self._reject("other_plan", f"{name} reports on another plan", now)
        elif report.interval < self._interval:
            self._reject(
                "late", f"{name} reports late; is it overloaded, or its clock behind?", now
            )
        elif report.interval > self._interval + _INTERVALS_AHEAD:
            self._reject("early", f"{name} reports early; is its clock ahead?", now)
        elif name in self._results.setdefault(report.interval, {}):
            self._reject("repeat", f"{name} reports twice; do two agents bear that name?", now)
        else:
            self._results[report.interval][name] = report.result
            if report.result.kind == "tap":
                self._count_frames(self._agents[name], report.result)

    @staticmethod
    def _count_frames(agent: _Agent, result: TapResult) -> None:
        used = result.frames - result.duplicates - sum(result.skipped.values())
        fates = {"used": max(0, used), "duplicate": result.duplicates, "dropped": result.dropped}
        frames = agent.frames.copy()  # replaced whole, since another thread reads it
        frames.update(fates | result.skipped if len(frames) < _MAX_FATES else fates)
        agent.frames = frames

    def _reassign(self) -> list[Outgoing]:
        outgoing = []
        for name, task in self._panel.tasks().items():
            agent = self._agents[name]
            if task == agent.task:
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

    def _refuse(self, peer: bytes, rejection: Rejection, reason: str, now: float) -> list[Outgoing]:
        self._reject(rejection, reason, now)
        return [Outgoing(peer, wire.encode(wire.Refusal(reason=reason)))]

    def _reject(self, rejection: Rejection, reason: str, now: float) -> None:
        self.rejected[rejection] += 1
        if abs(now - self._last_logged.get(rejection, float("-inf"))) >= _LOG_EVERY_S:
            self._last_logged[rejection] = now
            log.warning("rejected a message: %.300s", reason)
