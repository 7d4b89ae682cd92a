"""Plays a case in the simulator, and says what the simulator cannot model."""

from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path

from whichlink.agent.uplink import Identity
from whichlink.collector.storage.store import Retention
from whichlink.collector.topology.state import PlanUpdate
from whichlink.lab.events import faults, traffic
from whichlink.lab.events.base import Event
from whichlink.lab.events.deployment import Deployment, deployment_of
from whichlink.lab.injection import avoiding
from whichlink.lab.renaming import renamed_plan
from whichlink.lab.scenarios.case import Case
from whichlink.lab.scenarios.grading import Data, Recording
from whichlink.lab.scenarios.running import MOST_INCIDENTS, record
from whichlink.lab.simulated_collector import SimulatedCollector, raising_logged_errors
from whichlink.lab.simulated_events import SimulatedEvents
from whichlink.lab.simulated_fleet import SimulatedFleet
from whichlink.lab.simulated_site import SimulatedSite, scratch_folder
from whichlink.model.errors import WhichlinkError

_MODELLED = (
    *(faults.Loss, faults.Down, faults.CarrierLoss, faults.Delay, faults.Nat, faults.OnFeed),
    *(faults.Filter, faults.Policer, faults.HostOff, faults.Drain, faults.HiddenHop),
    *(faults.MemberLoss, faults.Netem, faults.Bottleneck),
    *(faults.StormControl, faults.Firewall, faults.SequenceShift, faults.SynProxy),
    *faults.ON_WHICHLINK,
    *(traffic.Udp, traffic.Tcp, traffic.ShortTcp, traffic.Ping, traffic.Traceroute, traffic.Scan),
    *(traffic.Storm, traffic.Bursts),
)
_FLEET = "fleet"
_PATIENCE = 60  # intervals in which a running collector gives no verdict


def beyond_the_simulator(case: Case) -> list[str]:
    """The simulator has no kernel or sockets under its agents."""
    lacking = [_lacking(case, event) for event in case.script.events]
    if case.script.agents:
        lacking.append("an agent's settings")
    wiring = case.script.wiring
    if wiring.has_hosts and (wiring.lans or wiring.all_tunnels or wiring.features.mpls):
        lacking.append("LANs or tunnels between taps")
    if wiring.has_hosts and wiring.features.spray:
        lacking.append("spraying between taps")
    if wiring.has_hosts and case.file.ipv6:
        lacking.append("IPv6 between taps")
    return list(dict.fromkeys(filter(None, lacking)))


def _lacking(case: Case, event: Event) -> str | None:
    if not isinstance(event, _MODELLED):
        return event.kind
    if isinstance(event, faults.Nat) and event.at is not None:
        return "a NAT that starts later"
    if isinstance(event, faults.Bottleneck) and not case.script.wiring.has_hosts:
        return event.kind
    if isinstance(event, faults.HiddenHop) and case.script.wiring.has_hosts:
        return "a hidden hop between taps"
    if isinstance(event, traffic.Udp) and event.bytes > 1500:
        return "fragments"
    is_own = isinstance(event, faults.Filter) and event.packets == "from"
    if is_own and any(monitor.name == getattr(event, "node", "") for monitor in case.plan.monitors):
        return "the firewall of an agent's host"
    return None


def run_in_simulator(case: Case) -> Recording:
    """Any exception but a `WhichlinkError` is a crash of the collector."""
    with simulated(case) as testbed:
        return record(case, testbed)


@contextmanager
def simulated(case: Case) -> Iterator["SimulatedTestbed"]:
    with scratch_folder() as folder, raising_logged_errors():
        testbed = SimulatedTestbed(case, folder)
        with closing(testbed.site):
            yield testbed


class SimulatedTestbed:
    def __init__(self, case: Case, folder: Path) -> None:
        script = case.script
        self._case = case
        self._events = SimulatedEvents(script.wiring, case.plan, script.events, case.seed)
        self._fleet = SimulatedFleet(case.plan, self._events, case.seed, folder)
        self._collector = SimulatedCollector({}, case.settings, folder / "db", Retention())
        self.site = SimulatedSite(self._collector, {_FLEET: self._fleet}, case.file.interval)
        self._holding: list[Event] | None = None
        self._deployed = Deployment(has_collector=False)
        self._plan = case.plan
        self._drained: set[str] = set()
        self._last_interval: int | None = None
        self._follow_events(self.site.now)
        self.site.exchange_messages(self._follow_events)

    def now(self) -> float:
        return self.site.now

    def next_verdict(self) -> Data:
        waited = 0
        while waited < _PATIENCE:
            self.site.measure()
            self.site.exchange_messages(self._follow_events)
            if service := self._collector.service:
                waited += 1
                (collector,) = service.collectors.values()
                if collector.verdict.interval != self._last_interval:
                    self._last_interval = collector.verdict.interval
                    return collector.verdict.as_data()
        raise WhichlinkError("the simulated collector has stopped judging intervals")

    @property
    def start(self) -> float:
        """This is the Unix time at which the timeline has begun."""
        return self._events.start

    def play(self) -> float:
        self.site.measure()
        self._events.start = self.site.now
        self.site.exchange_messages(self._follow_events)
        return self._events.start

    def incidents(self) -> list[Data]:
        service = self._collector.service
        assert service
        (keeper,) = service.keepers.values()
        found = service.store.incidents(keeper.id, MOST_INCIDENTS)
        return [incident.model_dump(mode="json", exclude_none=True) for incident in found]

    def _follow_events(self, now: float) -> None:
        holding = [one for one in self._case.file.events if self._events.holds(one, now)]
        if holding != self._holding:
            self._holding = holding
            wanted = deployment_of(self._case.plan, holding)
            self._follow_routes(holding)
            self._follow_collector(wanted, now)
            self._follow_agents(wanted, now)
            self._deployed = wanted

    def _follow_routes(self, holding: list[Event]) -> None:
        links = self._fleet.links
        hidden = (one.node for one in holding if isinstance(one, faults.HiddenHop))
        links.hidden_routers = frozenset(hidden)
        drained = {one.link for one in holding if isinstance(one, faults.Drain)}
        if drained != self._drained:
            self._drained = drained
            links.set_weights(avoiding(self._case.script.wiring.network, drained))

    def _follow_collector(self, wanted: Deployment, now: float) -> None:
        collector = self._collector
        is_renamed = wanted.new_names != self._deployed.new_names
        if is_renamed:
            self._plan = renamed_plan(self._case.plan, wanted.new_names)
        collector.plans = {} if self._case.file.discover else {wanted.plan_name: self._plan}
        collector.clock_error_s = wanted.clock_errors_s[None]
        collector.set_disk_failing(wanted.is_disk_full)
        if not wanted.has_collector:
            collector.kill()
        elif not collector.service:
            collector.start(now)
        elif is_renamed:
            update = PlanUpdate(collector.steady(now), self._plan, is_reload=True)
            (own,) = collector.service.collectors.values()
            self.site.deliver(own.follow(update, collector.steady(now), is_live=False))
        if collector.service and self._case.file.discover:
            enrolled = self._case.agent_names - wanted.revoked
            collector.service.keep_agents(enrolled, collector.steady(now))

    def _follow_agents(self, wanted: Deployment, now: float) -> None:
        fleet = self._fleet
        for site in self._deployed.agents.keys() - wanted.agents.keys():
            fleet.end(site)
        for site, name in wanted.agents.items():
            if self._deployed.agents.get(site) != name:
                fleet.start(site, Identity(name), now)
            fleet.stall(site, site in wanted.stalled, now)
            fleet.set_clock(site, wanted.clock_errors_s[site])
            fleet.agents[site].disk.is_stuck = wanted.is_disk_full
        self.site.cut_off = {(_FLEET, site) for site in wanted.agents if wanted.is_partitioned}
