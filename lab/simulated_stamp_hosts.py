"""The STAMP senders' real bookkeeping, fed with simulated packets instead of sockets."""

from collections import defaultdict

from whichlink.agent.probing.probe import Probe
from whichlink.agent.probing.settings import ProbeSettings
from whichlink.agent.stamp import packets
from whichlink.agent.stamp.numbering import ReplyNumbers
from whichlink.agent.stamp.sender import Sender
from whichlink.agent.stamp.session import Session
from whichlink.lab.simulated_answers import MTU, hops_to, microflow, packet_of
from whichlink.lab.simulated_events import Packet, SimulatedEvents
from whichlink.lab.simulated_links import SimulatedLinks, nanoseconds
from whichlink.lab.simulated_stations import SimulatedStations
from whichlink.model.network_file import Address
from whichlink.model.plan import Plan
from whichlink.model.report import StampResult
from whichlink.model.route import Route
from whichlink.model.task import StampTask
from whichlink.model.wire import Assignment

_MAX_TTL = 255
_FIRST_FREE_PORT = 32768
_FREE_PORTS = 28000


class SimulatedStampHosts:
    def __init__(
        self, plan: Plan, links: SimulatedLinks, events: SimulatedEvents, seed: int
    ) -> None:
        self._network, self._links, self._events = events.wiring.network, links, events
        self._senders: defaultdict[str, Sender] = defaultdict(lambda: Sender(ProbeSettings(), seed))
        self._numbers = ReplyNumbers()
        self.stations = SimulatedStations(plan, links, events, seed)  # for outside targets
        self.answers = self.stations.answers
        self._hops_to = hops_to(self._network)

    def assign(self, name: str, assignment: Assignment, now: float) -> None:
        task = assignment.task
        assert isinstance(task, StampTask)
        self._senders[name].assign(list(task.streams), task.timeout_s, now)
        for session in self._senders[name].sessions.values():
            session.sizes.set_mtu(MTU)
        if task.echoes:
            self.stations.assign(name, assignment.with_fields(task=task.echoes), now)
        else:
            self.stations.forget(name)

    def forget(self, name: str) -> None:
        del self._senders[name]
        self.stations.forget(name)

    def run(self, start: float, end: float) -> dict[str, StampResult]:
        results, ways = {}, self._links.remembering(self._ways)
        echoes = self.stations.run(start, end)
        for name, sender in self._senders.items():
            while (now := sender.schedule.next_due) < end:
                for session, probe in sender.due(now):
                    fixed_port = session.fixed_port(probe)
                    probe.port = fixed_port or _FIRST_FREE_PORT + (probe.flow or 0) % _FREE_PORTS
                    flow = (fixed_port or probe.flow) if self._network.ecmp else None
                    self._send(sender, session, probe, *ways(name, session, flow))
            results[name] = StampResult(
                streams=sender.counts(end),
                reflected_all=True,
                max_rate=sender.schedule.bucket.rate,
                echoes=echoes.get(name),
            )
        return results

    def _ways(self, sender: str, session: Session, flow: int | None) -> tuple[Route, Route]:
        stream = session.stream
        if stream.via or stream.address in self._hops_to:
            there: Route = ()
            for address in (*stream.via, stream.address):
                there += self._way_to(there[-1].head if there else sender, address)
            return there, tuple(self._network.hops[hop.reverse_name] for hop in there[::-1])
        target = self._network.address_owners[stream.address]
        port = microflow(flow)
        return self._links.route(sender, target, port), self._links.route(target, sender, port)

    def _way_to(self, start: str, address: Address) -> Route:
        """Return one segment of a source route. A link's address is reached across that link."""
        if not (last := self._hops_to.get(address)):
            return self._links.route(start, self._network.address_owners[address])
        if last.tail == start:
            return (last,)
        if lan_port := self._network.hops.get(f"{start}->{last.tail}"):
            return lan_port, last
        return *self._links.route(start, last.tail), last

    def _send(
        self, sender: Sender, session: Session, probe: Probe, there: Route, back: Route
    ) -> None:
        ends = there[0].tail, there[-1].head
        packet = packet_of(probe, "udp", session.stream.port, " ".join(ends))
        packet = self.answers.in_family_of(session.stream.address, packet)
        if probe.kind:
            if (answer := self.answers.to(packet, *ends, there, back)) and not answer.error:
                session.checked(probe, ())
            return
        data = sender.build(session, probe, sent_ns := nanoseconds(probe.left_at))
        there_ns = self._carry(there, packet, session, probe)
        if there_ns is None or self._events.is_killed(ends[1], probe.left_at):
            return
        arrived_ns = sent_ns + there_ns
        sequence = self._numbers.take((session, probe.flow), arrived_ns)
        packet = packet._replace(port=0, connection=f"re {packet.connection}")
        if (back_ns := self._carry(back, packet)) is not None:
            ttls = [_MAX_TTL + 1 - self.answers.hops_of(way) for way in (there, back)]
            reply = packets.reflection_header(data, sequence, arrived_ns, arrived_ns, ttls[0])
            sender.reflected(reply, arrived_ns + back_ns, ttls[1])

    def _carry(
        self,
        route: Route,
        packet: Packet,
        session: Session | None = None,
        probe: Probe | None = None,
    ) -> int | None:
        """Return the nanoseconds that the packet takes, unless it is lost."""
        crossing, taken_ns = self._events.cross(route, packet), self._links.cross_once(route)
        if session and probe and crossing.lost_on and crossing.is_unreachable:
            answer = self.answers.unreachable(packet, route, crossing.lost_on)
            if answer and answer.error:
                session.bounced(probe, answer.error)
        is_lost = crossing.lost_on or not self._events.lets(route[-1].head, "to", packet)
        return None if taken_ns is None or is_lost else taken_ns + crossing.added_ns
