"""The real collector, fed by simulated agents in simulated time."""

from collections.abc import Mapping, Sequence

from whichlink.collector.intake.agents import Outgoing
from whichlink.collector.service import Service
from whichlink.collector.settings import Settings
from whichlink.collector.storage.store import Store
from whichlink.collector.topology.discovery.discovery import Discovery
from whichlink.collector.topology.discovery.scheme import Scheme
from whichlink.lab.injection import Injection
from whichlink.lab.simulated_events import SimulatedEvents
from whichlink.lab.simulated_fleet import workers_for
from whichlink.lab.simulated_links import SimulatedLinks
from whichlink.lab.simulated_stamp_hosts import SimulatedStampHosts
from whichlink.lab.simulated_stations import SimulatedStations
from whichlink.lab.simulated_taps import uniform_rates
from whichlink.lab.simulated_traces import SimulatedTraces
from whichlink.lab.wiring import Wiring
from whichlink.model import wire
from whichlink.model.plan import Plan
from whichlink.model.task import Flow
from whichlink.model.verdict import Verdict

_FIRST_INTERVAL = 1_000_000
_LEAST_BEATS = 2  # in an interval, where they carry traces
_JUDGED_AFTER = 0.9  # of an interval: past the deadline, in case an agent is silent


class Simulator:
    """Runs a plan with lab addresses. The same seed gives the same run."""

    def __init__(
        self,
        plan: Plan,
        settings: Settings,
        seed: int = 0,
        background_loss: float = 0,
        rates: Mapping[Flow, float] | None = None,
        start: float | None = None,
        store: Store | None = None,
        events: SimulatedEvents | None = None,
        scheme: Scheme | None = None,
    ) -> None:
        """Without `events`, the network is as the plan has it, and flows are uniform at `rates`.

        With a `scheme`, the collector gets no plan, and the plan's monitors find the network.
        """
        self._plan, self._interval_s = plan, settings.interval_s
        self._interval = int(start // self._interval_s) if start else _FIRST_INTERVAL
        self._events = events or SimulatedEvents(Wiring(network=plan.network), plan, (), seed)
        wiring = self._events.wiring
        self.links = SimulatedLinks(wiring.network, seed, background_loss, wiring.features)
        self.traces: SimulatedTraces | None = None
        tap_rates = None if events else rates or uniform_rates(plan)
        self.agents = workers_for(plan, self.links, self._events, seed, tap_rates)
        if scheme and isinstance(self.agents, SimulatedStations | SimulatedStampHosts):
            network = self._events.wiring.network
            self.traces = SimulatedTraces(network, self.links, self.agents.answers)
            stations = (
                self.agents.stations
                if isinstance(self.agents, SimulatedStampHosts)
                else self.agents
            )
            stations.tracers = self.traces.tracers
        self._revisions: dict[str, str | None] = {monitor.name: None for monitor in plan.monitors}
        self._asked_for_host: set[str] = set()
        self._plans: dict[str, str] = {}
        self.silent: set[str] = set()  # agents that the collector does not hear
        self.start_collector(settings, store or Store(None), scheme)

    def start_collector(self, settings: Settings, store: Store, scheme: Scheme | None) -> None:
        """Start one, in the place of any that runs."""
        discovery = Discovery(scheme, settings.interval_s) if scheme else None
        plans = {} if scheme else {"plan": self._plan}
        self.service = Service(
            plans, settings, store, self.now(), is_simulated=True, discovery=discovery
        )
        (self.collector,) = self.service.collectors.values()

    def inject(self, specs: Sequence[str], reroute: bool = False) -> None:
        for injection in [Injection.parse(spec, self._plan.network) for spec in specs]:
            self.links.inject(injection, reroute)

    def heal(self) -> None:
        self.links.heal()

    def step_clock(self, tap: str, seconds: float) -> None:
        self.links.clock_errors_s[tap] += seconds

    def now(self) -> float:
        return self._interval * self._interval_s

    def next_verdict(self) -> Verdict:
        """Let one interval pass."""
        start = self.now()
        beats = max(_LEAST_BEATS, round(self._interval_s / wire.HEARTBEAT_S)) if self.traces else 1
        for beat in range(beats):
            self._beat(start + (beat + bool(self.traces) / 2) / beats * self._interval_s)
        self._interval += 1
        for name, result in self.agents.run(start, self.now()).items():
            report = wire.Report(
                agent=name,
                number=self._interval,
                plan=self._plans[name],
                interval=self._interval - 1,
                result=result,
            )
            self._send(name, report, self.now())
        before = self.collector.verdict
        for wait in (0.01, _JUDGED_AFTER):
            if self.collector.verdict is before:
                self._deliver(self.service.tick(self.now() + wait * self._interval_s))
        return self.collector.verdict

    def _beat(self, now: float) -> None:
        for name, revision in self._revisions.items():
            if self._events.is_killed(name, now):
                if revision:
                    self._revisions[name] = None
                    self.agents.forget(name)
            elif traces := self.traces:
                host = traces.host(name) if name in self._asked_for_host or not revision else None
                done = traces.run(name, now)
                self._send(
                    name, wire.Heartbeat(agent=name, revision=revision, traces=done, host=host), now
                )
            else:
                self._send(name, wire.Heartbeat(agent=name, revision=revision), now)

    def _send(self, name: str, message: wire.Message, now: float) -> None:
        if name not in self.silent:
            self._deliver(self.service.receive(name.encode(), wire.encode(message), now))

    def _deliver(self, outgoing: list[Outgoing]) -> None:
        for peer, data in outgoing:
            if self._events.is_killed(peer.decode(), self.now()):
                continue
            if isinstance(message := wire.decode(data), wire.Assignment):
                self._revisions[peer.decode()] = message.revision
                if self._plans.setdefault(peer.decode(), message.plan) != message.plan:
                    self._plans[peer.decode()] = message.plan
                    self.agents.forget(peer.decode())
                self.agents.assign(peer.decode(), message, self.now())
            elif isinstance(message, wire.Acknowledgement) and self.traces:
                self.traces.take_up(peer.decode(), message.traces)
                (set.add if message.wants_host else set.discard)(
                    self._asked_for_host, peer.decode()
                )
