"""The reflector's socket, for one IP version."""

import errno
import os
import socket
import struct
import time
from collections.abc import Callable, Sequence
from functools import lru_cache, partial
from typing import NamedTuple

from whichlink.agent.errors import NotYetError
from whichlink.agent.probing import sockets
from whichlink.agent.probing.flow_sockets import labelled
from whichlink.agent.probing.inbox import Ancillary
from whichlink.agent.probing.interfaces import Interfaces
from whichlink.agent.probing.settings import ProbeSettings
from whichlink.agent.stamp import source_routes
from whichlink.agent.stamp.reflector import Arrival, Reflector
from whichlink.agent.stamp.tracing import StampTraces
from whichlink.model.errors import WhichlinkError
from whichlink.model.network_file import Address
from whichlink.model.trace import ProbeFlow

_OPTIONS = {
    4: (socket.IPPROTO_IP, (sockets.IP_PKTINFO, socket.IP_RECVTOS, socket.IP_RECVOPTS)),
    6: (
        socket.IPPROTO_IPV6,
        (
            *(socket.IPV6_V6ONLY, socket.IPV6_RECVPKTINFO),
            *(socket.IPV6_RECVTCLASS, socket.IPV6_RECVRTHDR),
        ),
    ),
}
_INTEGER = struct.Struct("i")
_HEADERS_KEPT = 4096
_CHECK_HOST = "Check the firewall and the routes of its host."


class _Headers(NamedTuple):
    """What a probe's IP headers mean for its reply."""

    options: sockets.Options  # it comes from the address that was probed, with the probe's DSCP
    ttl: int
    ipv4_options: bytes
    srv6_header: bytes
    entry: Callable[[], Address | None]


class Listener:
    def __init__(
        self, version: int, port: int, settings: ProbeSettings, interfaces: Interfaces
    ) -> None:
        self._version, self._port, self._interfaces = version, port, interfaces
        self._has_traced = False
        self.socket = socket.socket(sockets.family_of(version), socket.SOCK_DGRAM)
        try:
            sockets.prepare(self.socket, settings, sends_probes=False)
        except WhichlinkError:
            self.socket.close()
            raise
        sockets.set_ttl_and_class(self.socket, sockets.MAX_TTL, 0)
        level, options = _OPTIONS[version]
        for option in options:
            self.socket.setsockopt(level, option, 1)
        self._headers = lru_cache(_HEADERS_KEPT)(self._read_headers)
        self._via: Sequence[bytes] = []
        self._drops = self._unsent = self._longest_wait_ns = 0
        sockets.share_port(self.socket, settings)
        try:
            self.socket.bind((str(settings.source_for(version) or ""), port))
        except OSError as error:
            self.socket.close()
            hint = "; grant CAP_NET_BIND_SERVICE" * (error.errno == errno.EACCES)
            raise (WhichlinkError if hint else NotYetError)(
                f"cannot reflect on UDP port {port}: {error.strerror}{hint}; "
                "'stamp_port' in the network file sets another"
            ) from None

    def reflect(self, reflector: Reflector, traces: StampTraces) -> int:
        """Return how many packets were waiting."""
        for data, _, bounce, to in sockets.sent_or_bounced(self.socket) if self._has_traced else ():
            if bounce:
                traces.bounced(self._port, to, data, bounce)
        count = 0
        for data, time_ns, ancillary, sender in sockets.received(self.socket):
            count += 1
            if self._has_traced and traces.reflected(self._port, sender, data):
                continue
            if not (headers := self._headers(ancillary)):
                continue
            options, ttl, ipv4_options, srv6_header, entry = headers
            peer, port = sender[:2]
            arrival = Arrival(peer, port, data, time_ns, ttl, ipv4_options, srv6_header, entry)
            if not (answer := reflector.answer(arrival)):
                continue
            if answer.via != self._via:
                self._route_by(answer.via)
            reply = answer.stamped(now_ns := time.time_ns())
            if (error := sockets.send(self.socket, reply, options, labelled(sender, port))) > 0:
                self._unsent += 1
                detail = f"It cannot reply to {{peers}}: {os.strerror(error)}. {_CHECK_HOST}"
                reflector.troubles.of_peer(peer, "send_failed", detail)
            if now_ns - time_ns > self._longest_wait_ns:
                self._longest_wait_ns = now_ns - time_ns
        return count

    def trace(self, probe: bytes, flow: ProbeFlow, ttl: int) -> int:
        """Send a probe along the way that the reflections of the flow's far end take."""
        if not self._has_traced:
            self._has_traced = True
            sockets.hear_errors(self.socket)
        options = [sockets.hop_limit(self._version, ttl)]
        options += [sockets.sent_from(flow.source.packed)] if flow.source else []
        self._route_by([])
        to = labelled((str(flow.address), flow.port), flow.port)
        return sockets.send(self.socket, probe, options, to)

    def kept_up(self, patience_s: float) -> bool:
        """Since the last call, whether every probe was taken and soon answered."""
        drops = sockets.drops(self.socket) + self._unsent
        kept_up = drops == self._drops and self._longest_wait_ns < patience_s * 1e9
        self._drops, self._longest_wait_ns = drops, 0
        return kept_up

    def _read_headers(self, ancillary: Ancillary) -> _Headers | None:
        """Return nothing for a packet that was not addressed to this host alone."""
        found = {kind: value for _, kind, value in ancillary}
        if self._version == 4:
            probed, own = found[sockets.IP_PKTINFO][8:], found[sockets.IP_PKTINFO][4:8]
            is_for_us, dscp = probed == own, found[socket.IP_TOS][0] >> 2
            ttl, route = found[socket.IP_TTL], (found.get(socket.IP_RECVOPTS, b""), b"")
        else:
            probed = found[socket.IPV6_PKTINFO][:16]
            is_for_us = probed[0] != 0xFF
            dscp = _INTEGER.unpack(found[socket.IPV6_TCLASS])[0] >> 2
            ttl, route = found[socket.IPV6_HOPLIMIT], (b"", found.get(socket.IPV6_RTHDR, b""))
        options = sockets.sent_from(probed), *sockets.options(self._version, dscp)
        entry = partial(self._interfaces.of_arrival, ancillary, self._version)
        return _Headers(options, _INTEGER.unpack(ttl)[0], *route, entry) if is_for_us else None

    def _route_by(self, via: Sequence[bytes]) -> None:
        if via != self._via:
            set_source_route(self.socket, via)
            self._via = via


def set_source_route(sock: socket.socket, via: Sequence[bytes]) -> None:
    try:
        if sock.family == socket.AF_INET6:
            sock.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_RTHDR, source_routes.srv6_header(via))
        else:
            option = source_routes.ipv4_option(via) if via else b""
            sock.setsockopt(socket.IPPROTO_IP, socket.IP_OPTIONS, option)
    except PermissionError:
        raise WhichlinkError("this kernel needs CAP_NET_RAW for a source route") from None
    except OSError as error:
        raise WhichlinkError(f"this kernel takes no source route: {error.strerror}") from None
