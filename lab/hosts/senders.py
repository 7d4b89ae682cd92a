"""One class for each kind of traffic. An instance sends from one host to another."""

import os
import random
import socket
import struct
import time
from collections import deque
from contextlib import suppress
from itertools import count
from typing import Generic, NamedTuple, TypeVar

from whichlink.lab.events import AnyEvent, traffic
from whichlink.lab.hosts.receivers import Receivers, ntp_now, open_socket
from whichlink.model.schema import Record

Kind = TypeVar("Kind", bound=traffic.Traffic)

_IP_MTU_DISCOVER, _MAY_FRAGMENT = 10, 0
_UDP_HEADERS_BYTES = 28
_SEND_BUFFER_BYTES = 1 << 17
_PATIENCE_S = 3  # of a client whose connection does not open


class Ends(NamedTuple):
    sender: str  # a namespace
    source: str
    receiver: str  # a namespace
    destinations: tuple[str, ...]
    stamp_port: int


class Order(Record):
    number: int
    event: AnyEvent
    ends: tuple[Ends, ...]  # none means stop


class Sender(Generic[Kind]):
    def __init__(self, kind: Kind, ends: Ends, receivers: Receivers) -> None:
        self._kind, self._ends, self._address = kind, ends, ends.destinations[0]
        self._sockets: deque[socket.socket] = deque()
        self._serials = count()
        self.rate = kind.rate
        self.phase = random.random()  # of its first packet, as a share of the time between two
        self.at_once = 1  # packets
        self._prepare(receivers)

    def send(self) -> None:
        """Send one packet, write or connection. An `OSError` means that it did not leave."""
        raise NotImplementedError

    def close(self) -> None:
        for own in self._sockets:
            own.close()

    def _prepare(self, receivers: Receivers) -> None:
        self._sockets.append(self._open(socket.SOCK_DGRAM))

    def _open(self, kind: int, protocol: int = 0) -> socket.socket:
        return open_socket(self._ends.sender, kind, (self._ends.source, 0), protocol)

    def _connect(self, address: str, port: int) -> socket.socket:
        connection = self._open(socket.SOCK_STREAM)
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        connection.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, _SEND_BUFFER_BYTES)
        # The machine's default may be BBR, which hardly backs off when packets are lost.
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_CONGESTION, b"reno")
        connection.connect_ex((address, port))
        return connection


class UdpSender(Sender[traffic.Udp]):
    def _prepare(self, receivers: Receivers) -> None:
        receivers.discard_udp(self._ends.receiver, self._address, self._kind.port)
        for _ in range(self._kind.connections):
            self._sockets.append(own := self._open(socket.SOCK_DGRAM))
            own.setsockopt(socket.IPPROTO_IP, _IP_MTU_DISCOVER, _MAY_FRAGMENT)

    def send(self) -> None:
        data = next(self._serials).to_bytes(8).ljust(self._kind.bytes - _UDP_HEADERS_BYTES)
        random.choice(self._sockets).sendto(data, (self._address, self._kind.port))


class TcpSender(Sender[traffic.Tcp]):
    def _prepare(self, receivers: Receivers) -> None:
        kind = self._kind
        receivers.discard_tcp(self._ends.receiver, self._address, kind.port)
        self._sockets.extend(
            self._connect(self._address, kind.port) for _ in range(kind.connections)
        )
        self._data = os.urandom(traffic.SEGMENT_BYTES * kind.burst)
        self.rate = kind.rate / kind.burst

    def send(self) -> None:
        self._sockets.rotate()
        try:
            self._sockets[0].send(self._data)
        except BlockingIOError:
            pass  # TCP is holding back
        except OSError:
            self._sockets[0].close()
            self._sockets[0] = self._connect(self._address, self._kind.port)


class ShortTcpSender(Sender[traffic.ShortTcp]):
    def _prepare(self, receivers: Receivers) -> None:
        kind = self._kind
        receivers.discard_tcp(self._ends.receiver, self._address, kind.port, kind.linger)
        self._receivers = receivers

    def send(self) -> None:
        connection = self._connect(self._address, self._kind.port)
        deadline = time.monotonic() + _PATIENCE_S
        self._receivers.send_once_open(connection, bytes(self._kind.bytes), deadline)


class StormSender(Sender[traffic.Storm]):
    def send(self) -> None:
        data = next(self._serials).to_bytes(8).ljust(self._kind.bytes - _UDP_HEADERS_BYTES)
        self._sockets[0].sendto(data, (self._address, random.randrange(*traffic.STORM_PORTS)))


class BurstSender(Sender[traffic.Bursts]):
    def _prepare(self, receivers: Receivers) -> None:
        super()._prepare(receivers)
        receivers.discard_udp(self._ends.receiver, self._address, self._kind.port)
        self.phase = 0
        self.at_once = self._kind.packets

    def send(self) -> None:
        data = next(self._serials).to_bytes(8).ljust(self._kind.bytes - _UDP_HEADERS_BYTES)
        self._sockets[0].sendto(data, (self._address, self._kind.port))


class PingSender(Sender[traffic.Ping]):
    def _prepare(self, receivers: Receivers) -> None:
        self._sockets.append(self._open(socket.SOCK_RAW, socket.IPPROTO_ICMP))
        self._identifier = random.getrandbits(16)

    def send(self) -> None:
        sequence = next(self._serials) & 0xFFFF
        checksum = 0xFFFF - (0x0800 + self._identifier + sequence) % 0xFFFF
        echo = struct.pack("!BBHHH56x", 8, 0, checksum, self._identifier, sequence)
        self._sockets[0].sendto(echo, (self._address, 0))


class TracerouteSender(Sender[traffic.Traceroute]):
    def send(self) -> None:
        with self._open(socket.SOCK_DGRAM) as own:
            for number in range(self._kind.hops * traffic.TRACEROUTE_TRIES):
                ttl = 1 + number // traffic.TRACEROUTE_TRIES
                own.setsockopt(socket.IPPROTO_IP, socket.IP_TTL, ttl)
                with suppress(OSError):
                    own.sendto(bytes(32), (self._address, traffic.TRACEROUTE_PORT + number))


class ScanSender(Sender[traffic.Scan]):
    def send(self) -> None:
        address, port = random.choice(self._ends.destinations), random.choice(traffic.SCANNED_PORTS)
        self._connect(address, port).close()


class TwampSender(Sender[traffic.Twamp]):
    def send(self) -> None:
        probe = struct.pack("!IQH", next(self._serials), ntp_now(), 1).ljust(
            self._kind.bytes, b"\0"
        )
        self._sockets[0].sendto(probe, (self._address, self._ends.stamp_port))
