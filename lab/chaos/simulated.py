"""Plays a schedule in simulated time, against the real collector and a real database.

Faults begin and end at the edges of intervals, and the storage has no thread of its own.
"""

import os
import sqlite3
from collections import deque
from contextlib import closing
from pathlib import Path
from tempfile import TemporaryDirectory

from whichlink.collector.intake.agents import Outgoing
from whichlink.collector.service import Service
from whichlink.collector.settings import Settings
from whichlink.collector.storage.store import Retention, Store
from whichlink.lab.chaos import usage
from whichlink.lab.chaos.grading import Outcome, Sample
from whichlink.lab.chaos.schedule import COLLECTOR, ENDING, Mishap, Schedule, agents_of, plans_of
from whichlink.lab.chaos.simulated_agents import SimulatedFleet
from whichlink.model import wire
from whichlink.model.verdict import Incident

_START_S = 1_800_000_000  # in Unix time
_MOMENTS = 0.01, 0.3, 0.6, 0.9  # of an interval, at which messages pass and mishaps take effect
_CALM_INTERVALS = (
    130  # at the most, for the spools to empty and a flapping link's incident to close
)
_LAST_INTERVALS = 5  # at the least, for an incident to open late
_SAMPLES = 300
_REPORTS_KEPT = 360  # intervals, which by default are an hour
_KEPT_S = 2 * 86400  # history and incidents, so that the database levels off within a week
_MOST_INCIDENTS = 10**6


class _FailingStore(Store):
    def set_failing(self, is_failing: bool) -> None:
        """On a full disk or behind a lock, a write fails at the latest when it is committed."""

        def refuse_commits(action: int, what: str | None, *_: object) -> int:
            is_commit = (action, what) == (sqlite3.SQLITE_TRANSACTION, "COMMIT")
            return sqlite3.SQLITE_DENY if is_commit else sqlite3.SQLITE_OK

        self._sql.set_authorizer(refuse_commits if is_failing else None)


def simulate(schedule: Schedule) -> Outcome:
    """An exception here is a crash of the collector."""
    with TemporaryDirectory(dir="/dev/shm" if os.access("/dev/shm", os.W_OK) else None) as folder:
        return _Simulation(schedule, Path(folder, "collector.db")).run()


class _Simulation:
    def __init__(self, schedule: Schedule, database: Path) -> None:
        interval_s = schedule.interval_s
        faults = [
            one._replace(
                start=round(one.start / interval_s) * interval_s,
                end=round(one.end / interval_s) * interval_s,
            )
            for one in schedule.faults
        ]
        self._schedule = schedule.model_copy(update={"faults": tuple(faults)})
        self._database, self._plans = database, plans_of(schedule.methods)
        self._fleets = {
            name: SimulatedFleet(name, plan, interval_s, schedule.seed)
            for name, plan in self._plans.items()
        }
        self._agents = {
            process: self._fleets[plan].agents[monitor]
            for process, (plan, monitor) in agents_of(self._plans).items()
        }
        self._first = int(_START_S // interval_s)
        self._now = self._measured_until = self._began_at = self._first * interval_s
        self._active: list[Mishap] = []
        self._queued: list[tuple[bytes, bytes]] = []  # for a collector that is stopped
        self._incidents: dict[str, dict[str, Incident]] = {name: {} for name in self._plans}
        self._service: Service | None = None
        self._start_collector()

    def run(self) -> Outcome:
        schedule, interval_s = self._schedule, self._schedule.interval_s
        changes = deque(
            sorted((time, one) for one in schedule.mishaps for time in (one.start, one.end))
        )
        specs = {round(one.end / interval_s): "" for one in schedule.faults}
        specs |= {round(one.start / interval_s): one.spec for one in schedule.faults}
        intervals, samples = round(schedule.duration_s / interval_s), list[Sample]()
        reporting: set[tuple[str, str]] = set()
        for number in range(intervals + _CALM_INTERVALS):
            for moment in _MOMENTS:
                self._now = self._began_at + (time := (number + moment) * interval_s)
                while changes and changes[0][0] <= time:
                    self._switch(changes.popleft()[1])
                idle = [agent for agent in self._agents.values() if not agent.assignment]
                self._exchange(reporting)
                if any(agent.assignment for agent in idle):  # it checks its clock at once
                    self._exchange(set())
                reporting = set()
            for name, fleet in self._fleets.items():
                if number in specs:
                    fleet.set_fault(specs[number])
                reporting |= {(name, m) for m in fleet.measure(self._first + number, interval_s)}
            self._measured_until += interval_s
            if number % (intervals // _SAMPLES + 1) == 0:
                samples += usage.samples(time, "simulator", os.getpid(), self._database)
                self._keep_incidents(self._now - _KEPT_S * 0.9)
            if number > intervals + _LAST_INTERVALS and self._is_calm(self._first + number):
                break
        self._keep_incidents(None)
        self._store.close()
        return Outcome(
            schedule=schedule,
            began_at=self._began_at,
            retention_s=_KEPT_S,
            incidents={name: tuple(own.values()) for name, own in self._incidents.items()},
            samples=tuple(samples),
        )

    def _is_calm(self, interval: int) -> bool:
        """Whether every report is stored and judged, and every incident closed."""
        assert self._service
        return all(agent.owed_count <= 1 for agent in self._agents.values()) and not any(
            collector.verdict.faults or self._store.pending(name, interval)
            for name, collector in self._service.collectors.items()
        )

    def _keep_incidents(self, closed_before: float | None) -> None:
        """Save the incidents that can no longer change, before the retention deletes them."""
        for name, own in self._incidents.items() if self._service else ():
            for one in self._store.incidents(name, _MOST_INCIDENTS):
                if closed_before is None or (one.closed or closed_before) < closed_before:
                    # Without its evidence, or this would be what makes the memory grow.
                    fault = one.fault.with_fields(accusing=(), clearing=(), alternatives=())
                    own[one.id] = one.with_fields(fault=fault)

    def _has(self, process: str, *kinds: str) -> bool:
        return any(one.process == process and one.kind in kinds for one in self._active)

    def _clock_error_s(self, process: str) -> float:
        return sum(one.step_s for one in self._active if one.process == process)

    @property
    def _clock(self) -> float:
        return self._now + self._clock_error_s(COLLECTOR)

    def _switch(self, mishap: Mishap) -> None:
        begins, process = mishap not in self._active, mishap.process
        (self._active.append if begins else self._active.remove)(mishap)
        if agent := self._agents.get(process):
            if begins and mishap.kind in ENDING:
                self._fleets[agent.plan].end(agent.name)
            agent.is_running = not self._has(process, *ENDING, "stop")
            agent.has_paused |= not agent.is_running
            agent.can_write = not self._has(process, "full", "lock")
            agent.clock_error_s = self._clock_error_s(process)
        elif mishap.kind in ENDING and not begins:
            self._start_collector()
        elif not self._service:
            return
        elif mishap.kind in ENDING:
            if mishap.kind == "restart":
                self._deliver(self._service.stop(self._clock))
            else:
                self._store.set_failing(True)  # so that nothing more is written
            with closing(self._store):
                self._service = None
        elif mishap.kind == "stop" and not begins:
            self._service.resume(self._clock, mishap.end - mishap.start)
        else:
            self._store.set_failing(self._has(COLLECTOR, "full", "lock"))

    def _start_collector(self) -> None:
        retention = Retention(_REPORTS_KEPT * self._schedule.interval_s, _KEPT_S, _KEPT_S)
        self._store = _FailingStore(self._database, retention)
        self._store.set_failing(self._has(COLLECTOR, "full", "lock"))
        settings = Settings(self._schedule.interval_s, path_figures=False)
        self._service = Service(self._plans, settings, self._store, self._clock)

    def _exchange(self, reporting: set[tuple[str, str]]) -> None:
        is_stopped = self._has(COLLECTOR, "stop")
        for process, agent in self._agents.items():
            if agent.is_running:
                messages = agent.messages(self._now, (agent.plan, agent.name) in reporting)
                is_given_up = is_stopped and self._now - agent.heard_at > 3 * wire.SILENCE_S
                if self._service and self._is_connected(process) and not is_given_up:
                    self._queued += [(process.encode(), data) for data in messages]
        if self._service and not is_stopped:
            for peer, data in self._queued:
                self._deliver(self._service.receive(peer, data, self._clock))
            self._queued = []
            self._deliver(self._service.tick(self._clock))

    def _is_connected(self, process: str) -> bool:
        return not (self._has(process, "partition") or self._has(COLLECTOR, "partition"))

    def _deliver(self, outgoing: list[Outgoing]) -> None:
        for peer, data in outgoing:
            if (agent := self._agents[peer.decode()]).is_running and self._is_connected(
                peer.decode()
            ):
                self._fleets[agent.plan].receive(agent.name, data, self._now, self._measured_until)
