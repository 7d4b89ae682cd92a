"""Plays a case in the simulator, and says what the simulator cannot model."""

from whichlink.lab.events import faults, traffic
from whichlink.lab.events.base import Event
from whichlink.lab.scenarios.case import Case
from whichlink.lab.scenarios.grading import Data, Recording
from whichlink.lab.scenarios.running import MOST_INCIDENTS, record
from whichlink.lab.simulated_events import SimulatedEvents
from whichlink.lab.simulator import Simulator

_MODELLED = (
    *(faults.Loss, faults.Down, faults.CarrierLoss, faults.Delay, faults.Nat, faults.MirrorLoss),
    *(faults.Filter, faults.Policer, faults.HostOff, faults.AgentKilled),
    *(traffic.Udp, traffic.Tcp, traffic.ShortTcp, traffic.Ping, traffic.Traceroute, traffic.Scan),
)


def beyond_the_simulator(case: Case) -> list[str]:
    """The simulator has no queues, no disk, and no kernel or sockets under its agents."""
    lacking = [_lacking(case, event) for event in case.script.events]
    if case.script.agents:
        lacking.append("an agent's settings")
    if case.script.wiring.has_hosts and (case.script.wiring.lans or case.file.tunnels):
        lacking.append("LANs or tunnels between taps")
    return list(dict.fromkeys(filter(None, lacking)))


def _lacking(case: Case, event: Event) -> str | None:
    if not isinstance(event, _MODELLED):
        return event.kind
    if isinstance(event, faults.Nat) and event.at is not None:
        return "a NAT that starts later"
    if isinstance(event, traffic.Udp) and event.bytes > 1500:
        return "fragments"
    is_own = isinstance(event, faults.Filter) and event.packets == "from"
    if is_own and any(monitor.name == getattr(event, "node", "") for monitor in case.plan.monitors):
        return "the firewall of an agent's host"
    return None


def run_in_simulator(case: Case) -> Recording:
    return record(case, _SimulatedTestbed(case))


class _SimulatedTestbed:
    def __init__(self, case: Case) -> None:
        script = case.script
        self._events = SimulatedEvents(script.wiring, case.plan, script.events, case.seed)
        self._simulator = Simulator(case.plan, case.settings, case.seed, events=self._events)

    def next_verdict(self) -> Data:
        return self._simulator.next_verdict().as_data()

    def play(self) -> float:
        self._events.start = self._simulator.now()
        return self._events.start

    def incidents(self) -> list[Data]:
        found = self._simulator.service.store.incidents("plan", MOST_INCIDENTS)
        return [incident.model_dump(mode="json", exclude_none=True) for incident in found]
