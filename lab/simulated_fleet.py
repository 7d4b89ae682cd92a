"""The simulated agents of one plan, and the network as they meet it."""

from collections.abc import Mapping
from functools import partial
from pathlib import Path

from whichlink.agent.uplink import Identity
from whichlink.agent.workers import between_plans
from whichlink.lab.simulated_agent import SimulatedAgent
from whichlink.lab.simulated_events import SimulatedEvents
from whichlink.lab.simulated_links import SimulatedLinks
from whichlink.lab.simulated_mirrors import SimulatedMirrors
from whichlink.lab.simulated_stamp_hosts import SimulatedStampHosts
from whichlink.lab.simulated_stations import SimulatedStations
from whichlink.lab.simulated_taps import SimulatedTaps
from whichlink.lab.simulated_traces import SimulatedTraces
from whichlink.model import wire
from whichlink.model.plan import Plan
from whichlink.model.task import Flow
from whichlink.model.trace import Host

Workers = SimulatedStations | SimulatedStampHosts | SimulatedMirrors | SimulatedTaps


def workers_for(
    plan: Plan,
    links: SimulatedLinks,
    events: SimulatedEvents,
    seed: int,
    rates: Mapping[Flow, float] | None,
) -> Workers:
    """With `rates`, taps see uniform flows. Otherwise they see the traffic among the events."""
    if plan.traits.has_stations:
        return SimulatedStations(plan, links, events, seed)
    if plan.traits.sends_probes:
        return SimulatedStampHosts(plan, links, events, seed)
    if rates is None:
        return SimulatedMirrors(plan, links, events, seed)
    return SimulatedTaps(plan, links, rates)


class SimulatedFleet:
    """A site is where an agent runs: a node, or a tapped link. The agent may have another name."""

    def __init__(
        self,
        plan: Plan,
        events: SimulatedEvents,
        seed: int,
        spools: Path | None,
        rates: Mapping[Flow, float] | None = None,
    ) -> None:
        self.agents: dict[str, SimulatedAgent] = {}  # by site, while they run
        self.stalled: set[str] = set()
        self.links = SimulatedLinks(events.wiring.network, seed, features=events.wiring.features)
        self._events = events
        self._spools = spools
        self._workers = workers_for(plan, self.links, events, seed, rates)
        self._obeyed: dict[str, wire.Assignment] = {}
        self._traces = None
        if isinstance(self._workers, SimulatedStations | SimulatedStampHosts):
            self._traces = SimulatedTraces(events.wiring.network, self.links, self._workers.answers)
        events.idle.update(monitor.name for monitor in plan.monitors)

    def start(self, site: str, identity: Identity, now: float) -> None:
        self.end(site)
        file = f"{identity.name}@{identity.plan}.spool"
        spool = self._spools / file if self._spools else None
        self.agents[site] = SimulatedAgent(identity, spool, partial(self._host, site), now)

    def end(self, site: str) -> None:
        if agent := self.agents.pop(site, None):
            agent.end()
        self._stop_working(site)

    def stall(self, site: str, is_stalled: bool, now: float) -> None:
        agent = self.agents.get(site)
        if is_stalled:
            self.stalled.add(site)
            self._events.idle.add(site)
        elif site in self.stalled:
            self.stalled.remove(site)
            if site in self._obeyed:
                self._events.idle.discard(site)
            if agent:
                agent.has_paused = True
                agent.clock.now = now

    def set_clock(self, site: str, error_s: float) -> None:
        self.links.clock_errors_s[site] = error_s
        if agent := self.agents.get(site):
            agent.clock.error_s = error_s

    def work(self, site: str, now: float) -> None:
        agent = self.agents[site]
        if self._traces and agent.uplink.orders:
            agent.uplink.offer({one.id: one for one in self._traces.run(site, now)})
        agent.work(now)

    def receive(self, site: str, message: bytes, measured_until: float) -> None:
        uplink = self.agents[site].uplink
        self.agents[site].receive(message)
        if uplink.refusal:
            self._stop_working(site)
        elif uplink.assignment and uplink.assignment is not self._obeyed.get(site):
            self._obey(site, uplink.assignment, measured_until)
        if self._traces and site in self._obeyed:
            self._traces.take_up(site, uplink.orders)

    def measure(self, interval: int, interval_s: float) -> None:
        """Let the interval's packets flow, and have the agents report on it."""
        results = self._workers.run(interval * interval_s, (interval + 1) * interval_s)
        for site, result in results.items():
            if site not in self.stalled:
                self.agents[site].report(result, interval, self._obeyed[site])

    def _obey(self, site: str, assignment: wire.Assignment, now: float) -> None:
        if site in self._obeyed and self._obeyed[site].plan != assignment.plan:
            if bridge := between_plans(self._obeyed[site].task, assignment.task):
                self._workers.assign(site, assignment.with_fields(task=bridge), now)
            else:
                self._stop_working(site)
        self._obeyed[site] = assignment
        self._workers.assign(site, assignment, now)
        self._events.idle.discard(site)

    def _stop_working(self, site: str) -> None:
        self._events.idle.add(site)
        if self._obeyed.pop(site, None):
            self._workers.forget(site)
        if self._traces:
            self._traces.forget(site)

    def _host(self, site: str) -> Host | None:
        return self._traces.host(site) if self._traces else None
