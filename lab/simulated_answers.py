"""How simulated routers and hosts answer a probe. They limit their errors as Linux does."""

import zlib
from functools import cache, partial
from typing import NamedTuple

from whichlink.agent.probing.probe import Probe
from whichlink.agent.probing.sockets import IcmpError
from whichlink.lab.features import ErrorSource
from whichlink.lab.simulated_events import Packet, RateLimit, SimulatedEvents
from whichlink.lab.simulated_links import SimulatedLinks
from whichlink.model.network import Network
from whichlink.model.network_file import Address
from whichlink.model.report import ReplyKind
from whichlink.model.route import Hop, Route
from whichlink.model.task import CLOSED_PORT

MTU = 1500

_LINUX_ERRORS_PER_S, _LINUX_BURST, _LINUX_TTL = 1.0, 6, 64
_LEAST_PROBE_BYTES = 64
_RECORDED_ADDRESSES = 9
_LABEL = 16


class Answer(NamedTuple):
    round_trip_ns: int
    ttl: int = 0  # that it arrives with
    error: IcmpError | None = None  # if it is not the target's
    labels: tuple[int, ...] = ()  # that the probe had when it expired


class SimulatedAnswers:
    def __init__(self, links: SimulatedLinks, events: SimulatedEvents) -> None:
        self._links, self._events, self._network = links, events, events.wiring.network
        self._limits: dict[tuple[str, str, bool], RateLimit] = {}
        self.echo_rates: dict[str, float] = {}  # routers that answer just so many a second
        self.error_rates: dict[str, float] = {}  # routers that send more errors than Linux does
        self.delays_ms: dict[str, float] = {}  # routers whose processor is slow
        self._features = events.wiring.features
        version = next((address.version for address in self._network.address_owners), 4)
        self.error_sources: dict[str, ErrorSource] = {  # by router, unless it is "inbound"
            name: self._features.error_source(name, version) for name in self._network.nodes
        }
        self.hops_to = {str(address): hop for address, hop in hops_to(self._network).items()}
        self._ttls = cache(events.wiring.ttls_to_reach)

    def in_family_of(self, address: Address, packet: Packet) -> Packet:
        """Return the packet as it is when sent to this address."""
        if address.version == 4 or not self._network.is_dual_stack:
            return packet
        return packet._replace(is_second_family=True, connection=f"{packet.connection} IPv6")

    def hops_of(self, route: Route) -> int:
        """Return the route's length as its TTLs show it."""
        return sum(map(bool, self._ttls(route, self._links.hidden_routers)))

    def way_to(self, sender: str, address: str, ttl: int, flow: int) -> Route:
        """Return as much as the TTL allows. A link's addresses lie by way of its nearer end."""
        links, wiring = self._links, self._events.wiring
        target, last = self._network.owners[address], self.hops_to.get(address)
        distance = partial(links.routing.distance, sender)
        is_beyond = last and last.tail not in wiring.lans
        beyond = (last,) if last and is_beyond and distance(last.tail) < distance(target) else ()
        there = links.route(sender, beyond[0].tail if beyond else target, flow) + beyond
        ttls = self._ttls(there, links.hidden_routers)
        return there[: ttls.index(ttl) + 1] if ttl in ttls else there

    def to(
        self, packet: Packet, sender: str, target: str, there: Route, back: Route
    ) -> Answer | None:
        """`there` ends where the probe's TTL does, and `back` starts there."""
        events, out = self._events, self._events.cross(there, packet)
        if out.lost_on:
            return self.unreachable(packet, there, out.lost_on) if out.is_unreachable else None
        replier = there[-1].head if there else sender
        if replier != target:
            return self._expired(packet, target, there, back, out.added_ns)
        if not events.lets(replier, "to", packet):
            return None
        if packet.protocol == "udp":
            answer = self._error("refused", packet, there, back, out.added_ns)
            return answer and answer._replace(error=None)
        protocol = "tcp" if packet.protocol == "tcp" else "icmp"
        answer = self._reply(packet, protocol, packet.size, there, back, out.added_ns)
        rate = self.echo_rates.get(replier) if packet.protocol == "echo" else None
        return answer if answer and self._allows(sender, replier, True, rate, packet) else None

    def unreachable(self, packet: Packet, route: Route, dead: Hop) -> Answer | None:
        """The router before a hop without a carrier says that it has no route."""
        if not (there := route[: route.index(dead)]):
            return Answer(0, error=IcmpError("unreachable", ""))
        back = self._links.route(dead.tail, route[0].tail)
        return self._error("unreachable", packet, there, back, 0)

    def recorded(self, there: Route, back: Route) -> tuple[str, ...]:
        """Return what a packet's record route option holds after this round trip.

        Each router that looks at the IP header adds the address by which the packet leaves.
        """
        addresses = []
        for way in () if self._features.drop_options else (there, back):
            switched = self._events.wiring.label_switched(way)[1:]
            ttls = [1, *self._ttls(way, self._links.hidden_routers)]
            for place, hop in enumerate(way):
                if ttls[place] and place not in switched:
                    addresses.append(self._leaving_address(hop))
        return tuple(addresses[:_RECORDED_ADDRESSES])

    def _leaving_address(self, hop: Hop) -> str:
        if self.error_sources.get(hop.tail) == "loopback":
            return str(self._network.nodes[hop.tail].address)
        return str(self._network.interface_addresses(hop)[0])

    def _expired(
        self, packet: Packet, target: str, there: Route, back: Route, added_ns: int
    ) -> Answer | None:
        """Within a tunnel, the error first travels on to the tunnel's end (RFC 3032)."""
        if not self._features.mpls:
            return self._error("expired", packet, there, back, added_ns)
        whole = there + self._links.route(there[-1].head, target)
        switched = self._events.wiring.label_switched(whole)
        if len(there) not in switched[1:]:
            return self._error("expired", packet, there, back, added_ns)
        if self._features.mpls != "answer":
            return None
        onward = whole[len(there) : switched.stop]
        back = onward + self._links.route(onward[-1].head, there[0].tail)
        answer = self._error("expired", packet, there, back, added_ns)
        return answer and answer._replace(labels=(_LABEL,))

    def _error(
        self, kind: ReplyKind, packet: Packet, there: Route, back: Route, added_ns: int
    ) -> Answer | None:
        protocol = "time-exceeded" if kind == "expired" else "unreachable"
        if not there:
            return None
        if not (answer := self._reply(packet, protocol, _LEAST_PROBE_BYTES, there, back, added_ns)):
            return None
        rate = self.error_rates.get(there[-1].head, _LINUX_ERRORS_PER_S)
        if not self._allows(there[0].tail, there[-1].head, False, rate, packet):
            return None
        wiring = self._events.wiring
        network = wiring.in_ipv6.network if packet.is_second_family else self._network
        router = there[-1].head
        address = network.interface_addresses(there[-1])[1]
        if (source := self.error_sources.get(router)) == "loopback":
            address = network.nodes[router].address
        elif source == "outbound":
            address = network.interface_addresses(back[0])[0]
        return answer._replace(error=IcmpError(kind, str(address), ttl=answer.ttl))

    def _reply(
        self, packet: Packet, protocol: str, size: int, there: Route, back: Route, added_ns: int
    ) -> Answer | None:
        reply = Packet(packet.time, protocol, 0, size, f"re {packet.connection}")
        reply = reply._replace(is_second_family=packet.is_second_family)
        replier = there[-1].head if there else ""
        taken_ns, home = self._links.cross_once(there + back), self._events.cross(back, reply)
        if taken_ns is None or home.lost_on or not self._events.lets(replier, "from", reply):
            return None
        taken_ns += added_ns + home.added_ns + int(self.delays_ms.get(replier, 0) * 1e6)
        return Answer(taken_ns, _LINUX_TTL + 1 - max(1, self.hops_of(back)))

    def _allows(
        self, sender: str, replier: str, is_echo: bool, rate: float | None, packet: Packet
    ) -> bool:
        """These limits are for each sender. A scenario's policers are shared."""
        if rate is None:
            return True
        limit = self._limits.setdefault((sender, replier, is_echo), RateLimit(rate, _LINUX_BURST))
        takes = limit.books if packet.is_early else limit.allows_beside_the_booked
        return bool(rate) and takes(packet.time)


def packet_of(probe: Probe, protocol: str, port: int, stream: str) -> Packet:
    """`protocol` and `port` are those of the method's own probes."""
    size = max(probe.size, _LEAST_PROBE_BYTES)
    if not probe.kind:
        return Packet(probe.left_at, protocol, port, size, f"{stream} {probe.flow}")
    is_icmp = probe.kind not in ("tcp", "udp")
    protocol, port = ("echo", 0) if is_icmp else (probe.kind, CLOSED_PORT)
    return Packet(probe.left_at, protocol, port, size, f"{stream} {probe.left_at}")


def microflow(flow: int | None) -> int:
    """Return what routers hash of a STAMP flow's ports, or of its number."""
    return zlib.crc32(f"{flow}".encode())


def hops_to(network: Network) -> dict[Address, Hop]:
    ends = ((network.interface_addresses(hop)[1], hop) for hop in network.hops.values())
    return {address: hop for address, hop in ends if address}
