"""Sends ICMP, UDP or TCP probes, each on a socket of its own, and tells who has answered.

UDP and TCP need no privilege, since the kernel hands a socket the ICMP errors that are its own.
A TCP probe never finishes its handshake, so a server neither accepts nor logs it.
"""

import errno
import secrets
import select
import socket
import struct
import time
from collections.abc import Callable
from ipaddress import IPv4Address
from typing import Any, NamedTuple

from whichlink.agent.probing import sockets
from whichlink.agent.probing.settings import ProbeSettings
from whichlink.agent.probing.templates import record_route_option
from whichlink.agent.ttl.icmp import COOKIE_BYTES, ProbeFormat
from whichlink.model.network_file import Address
from whichlink.model.task import ProbeProtocol

_RESET_ON_CLOSE = struct.pack("ii", 1, 0)
_RECORD_ROUTE = 7


class Aim(NamedTuple):
    protocol: ProbeProtocol
    address: Address
    port: int
    source: Address | None
    source_port: int  # 0 for any
    ttl: int
    dscp: int = 0
    size: int = 0  # of the IP packet, unless it is TCP; 0 is the least
    records_route: bool = False  # by the IPv4 option (RFC 791)
    may_repeat: bool = False  # the kernel may send an unanswered SYN again, until the timeout
    flow_label: int = 0  # for IPv6, where routers may balance on that and not on the ports


class Answer(NamedTuple):
    time_ns: int
    error: sockets.IcmpError | None = None  # None if it is the target's own reply
    quoted: bytes = b""
    ttl: int = 0  # that it arrived with, if that is known
    recorded: tuple[str, ...] = ()  # the addresses in its record route option
    is_reset: bool = False


class _Open(NamedTuple):
    socket: socket.socket
    aim: Aim
    format: ProbeFormat | None
    serial: int
    expires_at: float
    on_answer: Callable[[Answer], None]


class SingleProbes:
    def __init__(self, settings: ProbeSettings) -> None:
        self._settings, self._cookie = settings, secrets.token_bytes(COOKIE_BYTES)
        self._open: dict[int, _Open] = {}
        self._ready, self._serial = select.epoll(), 0
        self.sent_ns = 0  # when the last one left

    def fileno(self) -> int:
        return self._ready.fileno()

    def busy_ports(self, address: Address) -> set[int]:
        """Return the source ports on which a probe to this address awaits its answer."""
        aims = (probe.aim for probe in self._open.values())
        return {aim.source_port for aim in aims if aim.source_port and aim.address == address}

    def send(self, aim: Aim, timeout_s: float, on_answer: Callable[[Answer], None]) -> int:
        """Return what `sockets.send` does. Raises an error if the socket cannot be opened."""
        version = aim.address.version
        if aim.protocol == "icmp":
            sock = sockets.open_icmp(version)
        else:
            kind = socket.SOCK_STREAM if aim.protocol == "tcp" else socket.SOCK_DGRAM
            sock = socket.socket(sockets.family_of(version), kind)
        try:
            code, form = self._launch(sock, aim)
        except BaseException:
            sock.close()
            raise
        if code:
            sock.close()
            return code
        # The kernel would send a SYN again, and that would hide its loss.
        is_tcp = aim.protocol == "tcp"
        open_s = min(
            timeout_s, sockets.BEFORE_A_SECOND_SYN_S if is_tcp and not aim.may_repeat else 60
        )
        expires_at = time.monotonic() + open_s
        self._open[sock.fileno()] = _Open(sock, aim, form, self._serial, expires_at, on_answer)
        self._ready.register(sock, select.EPOLLOUT if is_tcp else select.EPOLLIN)
        return 0

    def read(self, now: float) -> None:
        for descriptor, _ in self._ready.poll(0, len(self._open) + 1) if self._open else ():
            probe = self._open[descriptor]
            if (answer := _answer(probe)) or probe.socket.type == socket.SOCK_STREAM:
                self._open.pop(descriptor).socket.close()
            if answer:
                probe.on_answer(answer)
        for descriptor in [key for key, probe in self._open.items() if now >= probe.expires_at]:
            self._open.pop(descriptor).socket.close()

    def close(self) -> None:
        for probe in self._open.values():
            probe.socket.close()
        self._ready.close()

    def _launch(self, sock: socket.socket, aim: Aim) -> tuple[int, ProbeFormat | None]:
        version, is_raw = aim.address.version, sock.type == socket.SOCK_RAW
        sockets.prepare(sock, self._settings, sends_probes=True)
        sock.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        sockets.bind_source(
            sock, self._settings, version, aim.source, aim.source_port * (not is_raw)
        )
        sockets.set_ttl_and_class(sock, aim.ttl, aim.dscp)
        if aim.records_route:
            sock.setsockopt(socket.IPPROTO_IP, socket.IP_OPTIONS, record_route_option())
            sock.setsockopt(socket.IPPROTO_IP, socket.IP_RECVOPTS, 1)
        self._serial = (self._serial + 1) & 0xFFFF
        to: tuple[Any, ...] = str(aim.address), 0 if aim.protocol == "icmp" else aim.port
        if version == 6:
            to += aim.flow_label, 0
        self.sent_ns = time.time_ns()
        if aim.protocol == "tcp":
            sock.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, _RESET_ON_CLOSE)
            # The kernel then holds the last ACK back for 0.2 s, and the reset goes in its place.
            sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_QUICKACK, 0)
            code = sock.connect_ex(to)
            if code == errno.EINVAL:  # as in `sockets.send`
                code = sock.connect_ex(to[:2])
            if code in (0, errno.EINPROGRESS, errno.ECONNREFUSED):
                return 0, None
            return code if sockets.route_mtu(self._settings, aim.address) else sockets.NO_WAY, None
        # Unconnected, since a connected socket's own hash would steer a virtual router.
        if aim.protocol == "udp":
            padding = bytes(max(0, aim.size - sockets.UDP_HEADERS_BYTES[version]))
            return sockets.send(sock, padding, (), to), None
        # A ping socket gets its identifier from the kernel, and a raw one needs one.
        form = ProbeFormat(version, aim.source_port or secrets.randbits(16), self._cookie)
        return sockets.send(sock, form.build(self._serial, aim.size), (), to), form


def _answer(probe: _Open) -> Answer | None:
    sock, form = probe.socket, probe.format
    for quoted, time_ns, error, _ in sockets.sent_or_bounced(sock):
        if error and (not form or form.serial_of_quoted(quoted, probe.serial) == probe.serial):
            return Answer(time_ns, error, quoted, recorded=recorded_route(error.ip_options))
    if sock.type == socket.SOCK_STREAM:
        code = sock.getsockopt(socket.SOL_SOCKET, socket.SO_ERROR)
        return (
            Answer(time.time_ns(), is_reset=bool(code)) if code in (0, errno.ECONNREFUSED) else None
        )
    has_ip_header = sock.type == socket.SOCK_RAW and sock.family == socket.AF_INET
    for data, time_ns, ancillary, replier in sockets.received(sock):
        message = data[(data[0] & 15) * 4 :] if has_ip_header else data
        if not form and replier[0] != str(probe.aim.address):
            continue
        if not form or form.serial_of_echo(message) == probe.serial:
            recorded = recorded_route(sockets.ip_options_of(ancillary))
            return Answer(time_ns, ttl=sockets.ttl_of(ancillary), recorded=recorded)
    return None


def recorded_route(options: bytes) -> tuple[str, ...]:
    """
    >>> recorded_route(bytes([1, 7, 11, 8, 192, 0, 2, 1, 0, 0, 0, 0]))
    ('192.0.2.1',)
    """
    option = options.lstrip(b"\1")
    if len(option) < 3 or option[0] != _RECORD_ROUTE:
        return ()
    filled = option[3 : min(option[1], option[2] - 1)]
    return tuple(str(IPv4Address(filled[at : at + 4])) for at in range(0, len(filled) - 3, 4))
