"""The agents' real tracers, answered by simulated routers."""

from collections import defaultdict
from collections.abc import Sequence

from whichlink.agent.probing.settings import ProbeSettings
from whichlink.agent.probing.sockets import IcmpError
from whichlink.agent.tracing.tracer import Tracer, Walk
from whichlink.lab.simulated_answers import SimulatedAnswers, microflow
from whichlink.lab.simulated_events import Packet
from whichlink.lab.simulated_links import SimulatedLinks
from whichlink.model.network import Network
from whichlink.model.route import Route
from whichlink.model.token_bucket import TokenBucket
from whichlink.model.trace import Host, Trace, TraceOrder

_PROBE_BYTES = 64


class SimulatedTraces:
    def __init__(self, network: Network, links: SimulatedLinks, answers: SimulatedAnswers) -> None:
        self._network, self._links, self._answers = network, links, answers
        settings = ProbeSettings()
        self.tracers = defaultdict[str, Tracer](
            lambda: Tracer(settings, TokenBucket(settings.max_rate, settings.max_rate))
        )
        self._route = links.remembering(self._route_under)
        self._interfaces = defaultdict[str, list[str]](list)
        for address, hop in answers.hops_to.items():
            self._interfaces[hop.head].append(f"{address}/{127 if ':' in address else 31}")

    def host(self, name: str) -> Host:
        own = self._interfaces[name] if self._is_numbered(name) else ()
        return Host(address=str(self._network.nodes[name].address), interfaces=tuple(own))

    def forget(self, name: str) -> None:
        self.tracers.pop(name, None)

    def take_up(self, name: str, orders: Sequence[TraceOrder]) -> None:
        self.tracers[name].take_up(orders)

    def run(self, name: str, now: float) -> tuple[Trace, ...]:
        """Send all that may be sent by now, and return the finished traces."""
        tracer = self.tracers[name]
        while due := tracer.due(now):
            for walk in due:
                self._send(name, tracer, walk, now)
        return tuple(tracer.finished.values())

    def _route_under(self, routing: object, source: str, target: str, lot: int) -> Route:
        """The routing is only a part of the key under which the route is remembered."""
        return self._links.route(source, target, lot)

    def _is_numbered(self, name: str) -> bool:
        return self._answers.error_sources.get(name) != "loopback"

    def _send(self, name: str, tracer: Tracer, walk: Walk, now: float) -> None:
        flow, network = walk.order.flow, self._network
        target, is_stamp = network.address_owners[flow.address], flow.protocol == "stamp"
        lot = microflow(max(flow.port, flow.source_port)) if is_stamp else flow.source_port
        there = self._answers.way_to(name, str(flow.address), walk.ttl, lot)
        replier = there[-1].head if there else name
        # Linux picks the way of an error, and so its address, by the packet that it is about.
        is_by_flow = replier == target or self._answers.error_sources.get(replier) == "outbound"
        back = self._route(self._links.routing, replier, name, lot * is_by_flow)
        # A reflector answers as often as a host does to echoes.
        protocol = flow.protocol if flow.protocol in ("udp", "tcp") else "echo"
        connection = f"{name} {flow.source_port}"
        packet = Packet(now, protocol, flow.port, _PROBE_BYTES, connection, is_early=True)
        if not (answer := self._answers.to(packet, name, target, there, back)):
            return
        if answer.error:
            tracer.bounced(walk, answer.error, now)
        elif flow.protocol == "udp":
            source = flow.address if self._is_numbered(target) else network.nodes[target].address
            if walk.order.records_route:
                walk.recorded = self._answers.recorded(there, back)
            if walk.recorded or not walk.order.records_route:
                tracer.bounced(walk, IcmpError("refused", str(source), is_port_closed=True), now)
        else:
            entry = network.interface_addresses(there[-1])[1] if there else None
            tracer.arrived(walk, str(entry) if is_stamp and self._is_numbered(target) else None)
