"""Carries one direction of a simulated connection past the taps, with real IPv4 headers."""

import random
import socket
import struct
from dataclasses import dataclass
from typing import NamedTuple

from whichlink.lab.events.faults import Nat
from whichlink.lab.simulated_events import Packet, SimulatedEvents
from whichlink.lab.simulated_links import SimulatedLinks
from whichlink.lab.simulated_middleboxes import Middleboxes
from whichlink.model.route import Route

Frame = tuple[float, str, int, bytes]
"""The time, the direction at the tap, the IP packet's size and its first bytes.

A size of 0 marks an Ethernet frame that holds an ARP request.
"""

CAPTURED_BYTES = 52
TCP_HEADERS_BYTES = 52
FIN, SYN, ACK = 1, 2, 16

_TTL = 64
_NUMBERS = {"tcp": 6, "udp": 17, "echo": 1, "icmp": 1}
_IP = struct.Struct("!BxHH2xBB2x8s")
_TCP = struct.Struct("!HHIIBBH4x4sI4x")
_UDP, _ICMP = struct.Struct("!HHH2xQ16x"), struct.Struct("!B3xHH24x")
_ARP, _ARP_RETRY_S = struct.Struct("!12xH6xH16x4s10x"), 1
_TIMESTAMP_OPTION = bytes((1, 1, 8, 10))


@dataclass(frozen=True)
class Fabric:
    links: SimulatedLinks
    events: SimulatedEvents
    middleboxes: Middleboxes
    random: random.Random
    mirrored: dict[str, list[Frame]]  # what is on its way to each tap


class End(NamedTuple):
    node: str
    address: str
    port: int  # or the ICMP id
    host: int | None = 1  # None for an address that is the router's, or nobody's


class _Stretch(NamedTuple):
    hops: Route
    frames: list[Frame] | None  # of the tap at its end
    direction: str
    addresses: bytes  # as that tap sees them
    passed: set[str]  # the routers before that tap


class Channel:
    def __init__(self, fabric: Fabric, protocol: str, source: End, target: End) -> None:
        self._fabric, self._protocol, self._source, self._target = fabric, protocol, source, target
        self._name = f"{protocol} {source.address} {source.port} {target.address} {target.port}"
        self._follow_routes()
        self._identification = fabric.random.getrandbits(16)
        self._nat = next(filter(None, map(self._translation, fabric.events.of_kind(Nat))), None)
        self._is_reply, self._asks_again_at = False, 0.0
        self.proxy: str | None = None  # the router that has answered the connection's SYN

    def _follow_routes(self) -> None:
        source, target = self._source, self._target
        self._route = self._fabric.links.route(source.node, target.node, source.port ^ target.port)
        self.routers = [source.node, *(hop.head for hop in self._route)]
        self._routing = self._fabric.links.routing
        self._stretches: list[_Stretch] = []

    def reverse(self) -> "Channel":
        protocol = "icmp" if self._protocol == "echo" else self._protocol
        back = Channel(self._fabric, protocol, self._target, self._source)
        back._nat, back._is_reply = self._nat, True
        return back

    def send(
        self,
        now: float,
        size: int,
        sequence: int,
        ack: int = 0,
        flags: int = ACK,
        ttl: int = _TTL,
        ends_at: str | None = None,
        made_at: str | None = None,
    ) -> float | None:
        """The time at which the packet gets to the host or router that it is for, if it does.

        A router may take the packet, or may have made it. Only taps on that side then see it.
        """
        events, source, target = self._fabric.events, self._source, self._target
        if source.host and events.is_off(source.node, source.host, now):
            return None
        if self._routing is not self._fabric.links.routing:
            self._follow_routes()
        self._stretches = self._stretches or self._cut_at_taps()
        self._identification = number = (self._identification + 1) & 0xFFFF
        if self._protocol == "udp":
            ends_at = self._fabric.middleboxes.policing(self.routers, target.port, now)
        if made_at:
            ttl += self.routers.index(made_at) + 1
        packet = Packet(now, self._protocol, target.port, size, self._name)
        last = self._stretches[-1]
        for stretch in self._stretches:
            if ends_at in stretch.passed:
                return None
            if stretch is last and target.host:
                if (ttl := ttl - 1) < 1 or not events.lets(target.node, "through", packet):
                    return None
                if events.is_off(target.node, target.host, now):
                    self._ask_for_target(now, stretch)
                    return None
            elif hops := stretch.hops:
                if (ttl := ttl - len(hops)) < 1 or not events.lets(hops[0].tail, "through", packet):
                    return None
                crossing, taken_ns = events.cross(hops, packet), self._fabric.links.cross_once(hops)
                if crossing.lost_on or taken_ns is None:
                    return None
                now += (taken_ns + crossing.added_ns) / 1e9
            if stretch.frames is not None and (not made_at or made_at in stretch.passed):
                ip = _IP.pack(0x45, size, number, ttl, _NUMBERS[self._protocol], stretch.addresses)
                header = self._header(stretch, packet, sequence, ack, flags)
                stretch.frames.append((now, stretch.direction, size, ip + header))
        return now

    def _ask_for_target(self, now: float, last: _Stretch) -> None:
        if last.frames is not None and now >= self._asks_again_at:
            self._asks_again_at = now + _ARP_RETRY_S
            last.frames.append((now, last.direction, 0, _ARP.pack(0x0806, 1, last.addresses[4:])))

    def _header(self, at: _Stretch, packet: Packet, sequence: int, ack: int, flags: int) -> bytes:
        ports = self._source.port, self._target.port
        if self._protocol == "tcp":
            by = self._fabric.middleboxes.shifts(at.passed, self.proxy, self._is_reply, packet.time)
            numbers = (sequence + by.sequence) % 2**32, (ack + by.acknowledged) % 2**32
            stamp = int(packet.time * 1000) % 2**32
            return _TCP.pack(*ports, *numbers, 0x80, flags, 512, _TIMESTAMP_OPTION, stamp)
        if self._protocol == "udp":
            return _UDP.pack(*ports, packet.size - _IP.size, sequence)
        return _ICMP.pack(8 * (self._protocol == "echo"), max(ports), sequence & 0xFFFF)

    def _cut_at_taps(self) -> list[_Stretch]:
        """The first and the last stretch are the wires between an edge and its hosts."""
        mirrored, source, target = self._fabric.mirrored, self._source, self._target
        network, route = self._fabric.events.wiring.network, self._route
        frames = mirrored.get(source.node) if source.host else None
        stretches, start = [self._stretch((), frames, "in", set())], 0
        for length, hop in enumerate(route, 1):
            if hop.link in mirrored or length == len(route):
                direction = "in" if network.link_hops[hop.link][0] == hop else "out"
                passed = set(self.routers[:length])
                frames = mirrored.get(hop.link)
                stretches.append(self._stretch(route[start:length], frames, direction, passed))
                start = length
        frames = mirrored.get(target.node) if target.host else None
        return [*stretches, self._stretch((), frames, "out", set(self.routers))]

    def _stretch(
        self, hops: Route, frames: list[Frame] | None, direction: str, passed: set[str]
    ) -> _Stretch:
        return _Stretch(hops, frames, direction, self._addresses_after(passed), passed)

    def _addresses_after(self, routers: set[str]) -> bytes:
        source, target = self._source.address, self._target.address
        if self._nat and self._is_reply and self._nat[0] not in routers:
            target = self._nat[1]
        elif self._nat and not self._is_reply and self._nat[0] in routers:
            source = self._nat[1]
        return socket.inet_aton(source) + socket.inet_aton(target)

    def _translation(self, nat: Nat) -> tuple[str, str] | None:
        """The router that translates this connection's source, and the address that it gives."""
        network = self._fabric.events.wiring.network
        hop = network.hops_named(nat.link)[0]
        if hop in self._route and nat.selects(self._protocol, self._target.port, TCP_HEADERS_BYTES):
            return hop.tail, str(network.interface_addresses(hop)[0])
        return None
