"""Plays a schedule in simulated time, with the real collector, database, uplinks and spools.

Faults begin and end at the edges of intervals, and the storage has no thread of its own.
"""

import os
from collections import deque
from contextlib import closing
from pathlib import Path

from whichlink.agent.uplink import Identity
from whichlink.collector.discovering import DISCOVERED
from whichlink.collector.settings import Settings
from whichlink.collector.storage.store import Retention
from whichlink.lab.chaos import usage
from whichlink.lab.chaos.grading import Outcome, Sample
from whichlink.lab.chaos.schedule import (
    COLLECTOR,
    ENDING,
    Mishap,
    Schedule,
    agents_of,
    plans_of,
)
from whichlink.lab.injection import Injection
from whichlink.lab.simulated_collector import SimulatedCollector, raising_logged_errors
from whichlink.lab.simulated_events import SimulatedEvents
from whichlink.lab.simulated_fleet import SimulatedFleet
from whichlink.lab.simulated_site import SimulatedSite, scratch_folder
from whichlink.lab.wiring import Wiring
from whichlink.model.plan import Plan
from whichlink.model.verdict import Incident

_CALM_INTERVALS = 130  # at the most, for the spools to empty and a flapping incident to close
_LAST_INTERVALS = 5  # at the least, for an incident to open late
_SAMPLES = 300
_REPORTS_KEPT = 360  # intervals, which by default are an hour
_KEPT_S = 2 * 86400  # history and incidents, so that the database levels off within a week
_MOST_INCIDENTS = 10**6
_PACKETS_AN_INTERVAL = 1000  # of each flow, as in the lab


def simulate(schedule: Schedule) -> Outcome:
    """An exception here is a crash of the collector."""
    with scratch_folder() as folder, raising_logged_errors():
        return _Simulation(_on_interval_edges(schedule), folder).run()


def _on_interval_edges(schedule: Schedule) -> Schedule:
    def edge(time: float) -> float:
        return round(time / schedule.interval_s) * schedule.interval_s

    faults = [one._replace(start=edge(one.start), end=edge(one.end)) for one in schedule.faults]
    return schedule.model_copy(update={"faults": tuple(faults)})


def _fleet(plan: Plan, schedule: Schedule, folder: Path) -> SimulatedFleet:
    events = SimulatedEvents(Wiring(network=plan.network), plan, (), schedule.seed)
    flows = sorted({one.flow for one in plan.measurements if one.flow})
    rates = dict.fromkeys(flows, _PACKETS_AN_INTERVAL / schedule.interval_s)
    return SimulatedFleet(plan, events, schedule.seed, folder, rates)


class _Simulation:
    def __init__(self, schedule: Schedule, folder: Path) -> None:
        interval_s = schedule.interval_s
        self._schedule = schedule
        self._database = folder / "collector.db"
        self._plans = plans_of(schedule.methods)
        self._places = agents_of(self._plans)
        self._collector = SimulatedCollector(
            {name: plan for name, plan in self._plans.items() if name != DISCOVERED},
            Settings(interval_s),
            self._database,
            Retention(_REPORTS_KEPT * interval_s, _KEPT_S, _KEPT_S, counts_s=_KEPT_S),
        )
        fleets = {name: _fleet(plan, schedule, folder) for name, plan in self._plans.items()}
        self._site = SimulatedSite(self._collector, fleets, interval_s)
        self._began_at = self._site.now
        changes = ((time, one) for one in schedule.mishaps for time in (one.start, one.end))
        self._changes = deque(sorted(changes))
        self._active: list[Mishap] = []
        self._incidents: dict[str, dict[str, Incident]] = {name: {} for name in self._plans}
        self._collector.start(self._began_at)
        for name, monitor in self._places.values():
            fleets[name].start(monitor, Identity(monitor, name), self._began_at)

    def run(self) -> Outcome:
        schedule = self._schedule
        interval_s = schedule.interval_s
        specs = {round(one.end / interval_s): "" for one in schedule.faults}
        specs |= {round(one.start / interval_s): one.spec for one in schedule.faults}
        intervals = round(schedule.duration_s / interval_s)
        samples: list[Sample] = []
        with closing(self._site) as site:
            for number in range(intervals + _CALM_INTERVALS):
                site.exchange_messages(self._switch_mishaps)
                if number in specs:
                    self._set_fault(specs[number])
                site.measure()
                if number % (intervals // _SAMPLES + 1) == 0:
                    time = number * interval_s
                    samples += usage.samples(time, "simulator", os.getpid(), self._database)
                    self._keep_incidents(site.now - _KEPT_S * 0.9)
                if number > intervals + _LAST_INTERVALS and self._is_calm():
                    break
            self._keep_incidents(None)
        return Outcome(
            schedule=schedule,
            began_at=self._began_at,
            retention_s=_KEPT_S,
            incidents={name: tuple(own.values()) for name, own in self._incidents.items()},
            samples=tuple(samples),
        )

    def _set_fault(self, spec: str) -> None:
        for name, fleet in self._site.fleets.items():
            fleet.links.heal()
            if spec:
                fleet.links.inject(Injection.parse(spec, self._plans[name].network), reroute=False)

    def _is_calm(self) -> bool:
        """Whether every report is stored and judged, and every incident closed."""
        service = self._collector.service
        assert service
        agents = (agent for fleet in self._site.fleets.values() for agent in fleet.agents.values())
        return all(agent.owed_count <= 1 for agent in agents) and not any(
            collector.verdict.faults or service.store.pending(name, self._site.interval - 1)
            for name, collector in service.collectors.items()
        )

    def _keep_incidents(self, closed_before: float | None) -> None:
        """Save the incidents that can no longer change, before the retention deletes them."""
        if not (service := self._collector.service):
            return
        for name, own in self._incidents.items():
            for one in service.store.incidents(name, _MOST_INCIDENTS):
                if closed_before is None or (one.closed or closed_before) < closed_before:
                    # Without its evidence, or this would be what makes the memory grow.
                    fault = one.fault.with_fields(accusing=(), clearing=(), alternatives=())
                    own[one.id] = one.with_fields(fault=fault)

    def _has(self, process: str, *kinds: str) -> bool:
        return any(one.process == process and one.kind in kinds for one in self._active)

    def _clock_error_s(self, process: str) -> float:
        return sum(one.step_s for one in self._active if one.process == process)

    def _switch_mishaps(self, now: float) -> None:
        while self._changes and self._began_at + self._changes[0][0] <= now:
            mishap = self._changes.popleft()[1]
            begins = mishap not in self._active
            if begins:
                self._active.append(mishap)
            else:
                self._active.remove(mishap)
            if mishap.process == COLLECTOR:
                self._switch_collector(mishap, begins, now)
            else:
                self._switch_agent(mishap, begins, now)
            self._site.cut_off = {
                place
                for process, place in self._places.items()
                if self._has(process, "partition") or self._has(COLLECTOR, "partition")
            }

    def _switch_collector(self, mishap: Mishap, begins: bool, now: float) -> None:
        collector = self._collector
        collector.clock_error_s = self._clock_error_s(COLLECTOR)
        collector.set_disk_failing(self._has(COLLECTOR, "full", "lock"))
        if mishap.kind in ENDING and not begins:
            collector.start(now)
        elif mishap.kind == "restart":
            self._site.deliver(collector.stop(now))
        elif mishap.kind == "kill":
            collector.kill()
        elif mishap.kind == "stop":
            collector.stall(begins, now)

    def _switch_agent(self, mishap: Mishap, begins: bool, now: float) -> None:
        name, monitor = self._places[mishap.process]
        fleet = self._site.fleets[name]
        if mishap.kind in ENDING and begins:
            fleet.end(monitor)
        elif mishap.kind in ENDING:
            fleet.start(monitor, Identity(monitor, name), now)
        elif mishap.kind == "stop":
            fleet.stall(monitor, begins, now)
        fleet.set_clock(monitor, self._clock_error_s(mishap.process))
        if agent := fleet.agents.get(monitor):
            agent.disk.is_stuck = self._has(mishap.process, "full", "lock")
