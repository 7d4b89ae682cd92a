"""Sends the probes that give second opinions, each on a socket of its own.

TCP and UDP go to traceroute's port, where nothing should listen. A refusal is then the answer.
"""

import errno
import select
import socket
import struct
from collections.abc import Callable
from ipaddress import IPv4Address
from typing import NamedTuple

from whichlink.agent.probing import sockets
from whichlink.agent.probing.probe import Probe
from whichlink.agent.probing.settings import ProbeSettings
from whichlink.agent.probing.templates import echo_request, record_route_option
from whichlink.model.errors import WhichlinkError
from whichlink.model.network_file import Address
from whichlink.model.task import CLOSED_PORT, Stream

_RESET_ON_CLOSE = struct.pack("ii", 1, 0)
_RECORD_ROUTE = 7
_IDENTIFIER = 0x776C

OnAnswer = Callable[[Probe, tuple[str, ...]], None]
"""It takes the probe, and the addresses that the probe has recorded."""


class _Check(NamedTuple):
    socket: socket.socket
    probe: Probe
    repliers: tuple[str, ...]  # the target's addresses
    on_answer: OnAnswer


class Checks:
    def __init__(self, settings: ProbeSettings) -> None:
        self._settings = settings
        self._open: dict[int, _Check] = {}  # the oldest first
        self._ready = select.epoll()

    def send(
        self, probe: Probe, stream: Stream, ttl: int, other: Address | None, on_answer: OnAnswer
    ) -> int:
        """Return 0 if the probe counts as sent, and otherwise the number of this host's error."""
        target = other if probe.kind == "echo" and other else stream.address
        try:
            sock = self._socket(probe, target.version)
        except (OSError, WhichlinkError) as error:
            return getattr(error, "errno", None) or errno.EPERM
        try:
            self._launch(sock, probe, stream, probe.ttl or ttl, target)
        except (OSError, WhichlinkError) as error:
            sock.close()
            has_route = sockets.route_mtu(self._settings, target) > 0
            return (getattr(error, "errno", None) or errno.EIO) * has_route
        self._open[sock.fileno()] = _Check(sock, probe, (str(target), str(other)), on_answer)
        self._ready.register(sock, select.EPOLLOUT if probe.kind == "tcp" else select.EPOLLIN)
        return 0

    def read(self, now: float, timeout_s: float) -> None:
        for descriptor, _ in self._ready.poll(0, len(self._open) + 1) if self._open else ():
            if (recorded := _answer(check := self._open[descriptor])) is not None:
                check.on_answer(check.probe, recorded)
            if recorded is not None or check.probe.kind == "tcp":
                self._open.pop(descriptor).socket.close()
        for descriptor, check in list(self._open.items()):
            # The kernel would send a SYN again, and that would hide its loss.
            patience_s = sockets.BEFORE_A_SECOND_SYN_S if check.probe.kind == "tcp" else timeout_s
            if now - check.probe.left_at > min(patience_s, timeout_s):
                self._open.pop(descriptor).socket.close()

    def close(self) -> None:
        for check in self._open.values():
            check.socket.close()
        self._ready.close()

    def _socket(self, probe: Probe, version: int) -> socket.socket:
        if probe.kind in ("echo", "record-route"):
            return sockets.open_icmp(version)
        kind = socket.SOCK_STREAM if probe.kind == "tcp" else socket.SOCK_DGRAM
        return socket.socket(sockets.family_of(version), kind)

    def _launch(
        self, sock: socket.socket, probe: Probe, stream: Stream, ttl: int, target: Address
    ) -> None:
        version = target.version
        if probe.kind == "tcp":
            sock.setblocking(False)
            sock.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, _RESET_ON_CLOSE)
            sockets.bind_interface(sock, self._settings)
        else:
            sockets.prepare(sock, self._settings, sends_probes=True)
        sockets.bind_source(sock, self._settings, version, stream.source)
        sockets.set_ttl_and_class(sock, ttl, stream.dscp)
        if probe.kind == "record-route":
            sock.setsockopt(socket.IPPROTO_IP, socket.IP_OPTIONS, record_route_option())
            sock.setsockopt(socket.IPPROTO_IP, socket.IP_RECVOPTS, 1)
        is_icmp = probe.kind not in ("tcp", "udp")
        code = sock.connect_ex((str(target), 0 if is_icmp else CLOSED_PORT))
        if code not in (0, errno.EINPROGRESS, errno.ECONNREFUSED):
            raise OSError(code, "cannot connect")
        if probe.kind != "tcp":
            padding = bytes(max(0, probe.size - sockets.UDP_HEADERS_BYTES[version]))
            sock.send(echo_request(version, _IDENTIFIER) if is_icmp else padding)


def _answer(check: _Check) -> tuple[str, ...] | None:
    """Return None unless the target has answered; and then any route that was recorded."""
    sock, kind = check.socket, check.probe.kind
    if kind == "tcp":
        code = sock.getsockopt(socket.SOL_SOCKET, socket.SO_ERROR)
        return () if code in (0, errno.ECONNREFUSED) else None
    errors = [error for _, _, error, _ in sockets.sent_or_bounced(sock) if error]
    if kind == "udp" and any(
        e.kind == "refused" and not e.mtu and e.replier in check.repliers for e in errors
    ):
        return ()
    for _, _, ancillary, _ in sockets.received(sock):
        if kind != "record-route":
            return ()
        for _, name, options in ancillary:
            if name == socket.IP_RECVOPTS and (recorded := recorded_route(options)):
                return recorded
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
