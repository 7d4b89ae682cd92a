"""The agents' real bookkeeping, fed with simulated packets instead of sockets."""

from collections import defaultdict

import numpy as np
from numpy.typing import NDArray

from whichlink.agent.tap.frames import Packets
from whichlink.agent.tap.intake import FrameCounts
from whichlink.agent.tap.tally import Tally
from whichlink.agent.ttl.icmp import Answer
from whichlink.agent.ttl.pairs import PairTracker, Probe
from whichlink.lab.injection import Impairment
from whichlink.lab.traffic import flow_rate, flows_of
from whichlink.model.network import Network
from whichlink.model.plan import Plan
from whichlink.model.report import TapResult, TtlResult
from whichlink.model.route import Hop
from whichlink.model.task import Flow, TapTask, TtlTask
from whichlink.model.wire import Assignment
from whichlink.planner.routing import Routing

_HOP_DELAY_MS, _HOP_JITTER_MS = 1.0, 0.02
_PACKET_BYTES = 36
_PACKET = np.dtype([("addresses", "u8"), ("digest", "u8"), ("time_ns", "i8"), ("length", "i8")])


class SimulatedLinks:
    """Statically routed links with a little delay and jitter, and whatever was injected."""

    def __init__(self, network: Network, seed: int) -> None:
        self.routing = Routing(network)
        self.random = np.random.default_rng(seed)
        self.impairments: defaultdict[Hop, Impairment] = defaultdict(Impairment)
        self.clock_errors_s: defaultdict[str, float] = defaultdict(float)  # by monitor

    def cross(self, hop: Hop, count: int) -> tuple[NDArray[np.bool_], NDArray[np.int64]]:
        """Which of `count` packets survive the hop, and the nanoseconds that each takes."""
        impairment = self.impairments[hop]
        jitter_ms = self.random.exponential(_HOP_JITTER_MS, count)
        delays_ns = (_HOP_DELAY_MS + impairment.delay_ms + jitter_ms) * 1e6
        return self.random.random(count) >= impairment.loss, delays_ns.astype(np.int64)


class SimulatedTaps:
    def __init__(self, plan: Plan, links: SimulatedLinks) -> None:
        self._plan, self._links = plan, links
        self._rate = flow_rate(plan)
        self._tallies: dict[str, Tally] = {}
        self._arriving = {monitor.name: [np.empty(0, _PACKET)] for monitor in plan.monitors}

    def assign(self, name: str, assignment: Assignment, now: float) -> None:
        assert isinstance(assignment.task, TapTask)
        if name in self._tallies:
            self._tallies[name].assign(assignment.task, _ns(now))
        else:
            self._tallies[name] = Tally(assignment.task, _ns(now))

    def run(self, start: float, end: float) -> dict[str, TapResult]:
        for flow in flows_of(self._plan):
            self._send(flow, start, end)
        results = {}
        for name, batches in self._arriving.items():
            packets = np.concatenate(batches)
            packets = packets[np.argsort(packets["time_ns"], kind="stable")]
            arrived, in_flight = np.split(packets, [np.searchsorted(packets["time_ns"], _ns(end))])
            self._arriving[name] = [in_flight]
            if tally := self._tallies.get(name):
                chatter = name in self._plan.network.nodes  # as in the lab: see `send_traffic`
                arrived["time_ns"] += _ns(self._links.clock_errors_s[name])
                columns = (arrived[field] for field in _PACKET.names or ())
                tally.add(Packets(*columns))
                results[name] = tally.result(_ns(end), FrameCounts(len(arrived) + chatter))
        return results

    def _send(self, flow: Flow, start: float, end: float) -> None:
        random, nodes = self._links.random, self._plan.network.nodes
        packets = np.empty(random.poisson(self._rate * (end - start)), _PACKET)
        ends = b"".join(nodes[node].prefixes[0][2].packed for node in flow)
        packets["addresses"], packets["length"] = np.frombuffer(ends, np.uint64), _PACKET_BYTES
        packets["digest"] = random.integers(2**64, size=len(packets), dtype=np.uint64)
        packets["time_ns"] = random.integers(_ns(start), _ns(end), len(packets))
        self._arrive(flow[0], packets)
        for hop in self._links.routing.route(*flow) or ():
            survives, delays_ns = self._links.cross(hop, len(packets))
            packets = packets[survives]
            packets["time_ns"] += delays_ns[survives]
            self._arrive(hop.link, packets)
        self._arrive(flow[1], packets)

    def _arrive(self, site: str, packets: NDArray[np.void]) -> None:
        if site in self._arriving:
            self._arriving[site].append(packets)


class SimulatedStations:
    def __init__(self, plan: Plan, links: SimulatedLinks) -> None:
        self._network, self._links = plan.network, links
        self._nodes = {str(node.address): name for name, node in plan.network.nodes.items()}
        self._trackers: defaultdict[str, PairTracker] = defaultdict(PairTracker)

    def assign(self, name: str, assignment: Assignment, now: float) -> None:
        assert isinstance(assignment.task, TtlTask)
        self._trackers[name].assign(assignment.task, assignment.interval_s, now)

    def run(self, start: float, end: float) -> dict[str, TtlResult]:
        for station, tracker in self._trackers.items():
            while (now := tracker.next_due) < end:
                for probe in tracker.due(now):
                    self._send(station, probe, _ns(now))
        return {station: tracker.result(end) for station, tracker in self._trackers.items()}

    def _send(self, station: str, probe: Probe, time_ns: int) -> None:
        tracker, routing = self._trackers[station], self._links.routing
        tracker.sent(probe.sequence, time_ns, by_kernel=True)
        target = self._nodes[probe.destination]
        way_there = (routing.route(station, target) or ())[: probe.ttl]
        replier = way_there[-1].head
        for hop in (*way_there, *(routing.route(replier, station) or ())):
            survives, delays_ns = self._links.cross(hop, 1)
            if not survives[0]:
                return
            time_ns += int(delays_ns[0])
        address = str(self._network.nodes[replier].address)
        answer = Answer(
            "echo" if replier == target else "expired", address, probe.destination, probe.sequence
        )
        tracker.answered(answer, time_ns)


def _ns(seconds: float) -> int:
    return round(seconds * 1e9)
