"""The taps' real bookkeeping, fed with simulated IPv4 packets instead of frames."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray

from whichlink.agent.tap import details
from whichlink.agent.tap.digest import UDP
from whichlink.agent.tap.flow_counters import FlowCounters
from whichlink.agent.tap.frames import Packets
from whichlink.agent.tap.intake import FrameCounts
from whichlink.lab.simulated_links import SimulatedLinks, nanoseconds
from whichlink.lab.traffic import flow_rate, flows_of
from whichlink.model.digests import MICROFLOW_BITS
from whichlink.model.plan import Plan
from whichlink.model.report import TapResult
from whichlink.model.route import Hop, Route
from whichlink.model.task import Flow, TapTask
from whichlink.model.wire import Assignment

_PACKET_BYTES, _MICROFLOWS, _TTL = 36, 16, 64
_PACKET = np.dtype([("addresses", "u8"), ("digest", "u8"), ("time_ns", "i8"), ("length", "i8")])


def uniform_rates(plan: Plan) -> dict[Flow, float]:
    """These are the lab's, for all flows that the plan needs."""
    return {} if plan.traits.sends_probes else dict.fromkeys(flows_of(plan), flow_rate(plan))


class SimulatedTaps:
    def __init__(self, plan: Plan, links: SimulatedLinks, rates: Mapping[Flow, float]) -> None:
        """`rates` are in packets a second."""
        self._plan = plan
        self._links = links
        self._rates = rates
        self._counters: dict[str, FlowCounters] = {}
        self._arriving = {monitor.name: [np.empty(0, _PACKET)] for monitor in plan.monitors}

    def assign(self, name: str, assignment: Assignment, now: float) -> None:
        assert isinstance(assignment.task, TapTask)
        now += self._links.clock_errors_s[name]
        if name in self._counters:
            self._counters[name].assign(assignment.task, nanoseconds(now))
        else:
            self._counters[name] = FlowCounters(assignment.task, nanoseconds(now))

    def forget(self, name: str) -> None:
        del self._counters[name]

    def run(self, start: float, end: float) -> dict[str, TapResult]:
        for flow in self._rates:
            self._send(flow, start, end)
        results = {}
        for name, batches in self._arriving.items():
            packets = np.concatenate(batches)
            packets = packets[np.argsort(packets["time_ns"], kind="stable")]
            arrived, in_flight = np.split(
                packets, [np.searchsorted(packets["time_ns"], nanoseconds(end))]
            )
            self._arriving[name] = [in_flight]
            if counters := self._counters.get(name):
                chatter = name in self._plan.network.nodes  # as in the lab: see `send_traffic`
                arrived["time_ns"] += (error_ns := nanoseconds(self._links.clock_errors_s[name]))
                counters.add(_as_datagrams(arrived))
                results[name] = counters.result(
                    nanoseconds(end) + error_ns, FrameCounts(len(arrived) + chatter)
                ).model_copy(update={"clock_base_ns": error_ns, "boot": self._links.boots[name]})
        return results

    def _send(self, flow: Flow, start: float, end: float) -> None:
        random, nodes = self._links.random, self._plan.network.nodes
        packets = np.empty(random.poisson(self._rates[flow] * (end - start)), _PACKET)
        ends = b"".join(nodes[node].prefixes[0][2].packed for node in flow)
        packets["addresses"], packets["length"] = np.frombuffer(ends, np.uint64), _PACKET_BYTES
        packets["digest"] = random.integers(2**64, size=len(packets), dtype=np.uint64)
        packets["time_ns"] = random.integers(nanoseconds(start), nanoseconds(end), len(packets))
        microflows = random.integers(_MICROFLOWS, size=len(packets), dtype=np.uint64)
        packets["digest"] = packets["digest"] >> MICROFLOW_BITS << MICROFLOW_BITS | microflows
        self._arrive(flow[0], packets)
        if route := self._links.routing.only_route(*flow):
            self._forward(flow[1], route, packets)
            return
        for microflow in range(_MICROFLOWS):
            route = self._links.route(*flow, microflow)
            self._forward(flow[1], route, packets[microflows == microflow])

    def _forward(self, target: str, route: Route, packets: NDArray[np.void]) -> None:
        stretch: list[Hop] = []
        for hop in route:
            stretch.append(hop)
            if hop.link in self._arriving or hop is route[-1]:
                survives, delays_ns = self._links.cross(tuple(stretch), len(packets))
                packets, stretch = packets[survives], []
                packets["time_ns"] += delays_ns[survives]
                self._arrive(hop.link, packets)
        self._arrive(target, packets)

    def _arrive(self, site: str, packets: NDArray[np.void]) -> None:
        if site in self._arriving:
            self._arriving[site].append(packets)


def _as_datagrams(packets: NDArray[np.void]) -> Packets:
    """Each microflow comes from a port of its own, and goes to one that they share."""
    made = Packets.between(*(packets[field] for field in _PACKET.names or ()))
    made.headers[:, 0] = _TTL << details.TTL_SHIFT | UDP << details.PROTOCOL_SHIFT
    made.headers[:, 2] = packets["digest"] % _MICROFLOWS << 8 | 0x0900_0080
    return made
