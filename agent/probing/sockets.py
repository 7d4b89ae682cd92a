"""Sockets on which the kernel stamps each packet both ways, and hands over ICMP errors."""

import errno
import socket
import struct
import sys
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from functools import cache, lru_cache
from typing import Any, NamedTuple

from whichlink.agent.errors import NotYetError
from whichlink.agent.probing.inbox import SO_TIMESTAMPING, Ancillary, Packet, waiting
from whichlink.agent.probing.settings import ProbeSettings
from whichlink.model.errors import WhichlinkError
from whichlink.model.network_file import Address
from whichlink.model.report import ReplyKind

Options = Sequence[tuple[int, int, bytes]]
"""The ancillary data of a packet to send."""

TICK_S = 0.01
"""Probes go out in batches this far apart. Waking up for each would cost more than sending it."""

UDP_HEADERS_BYTES = {4: 20 + 8, 6: 40 + 8}  # with IP's, by its version

IP_PKTINFO, MAX_TTL = 8, 255
BEFORE_A_SECOND_SYN_S = 0.9  # Linux sends an unanswered SYN again after one second
NO_WAY = -1
"""This host has no route for a packet. That is the network's doing, so the packet is lost."""

_SO_RCVBUFFORCE, _SO_MEMINFO = 33, 55
_TX_SOFTWARE, _RX_SOFTWARE, _REPORT_SOFTWARE = 1 << 1, 1 << 3, 1 << 4
_IP_MTU_DISCOVER, _IP_RECVERR, _IP_RECVTTL, _IP_MTU, _SET_DF_IF_IT_FITS = 10, 11, 12, 14, 1
_IPV6_MTU, _IPV6_RECVERR, _IPV6_FLOWINFO_SEND, _IPV6_AUTOFLOWLABEL = 24, 25, 33, 70
_TTLS = {(socket.IPPROTO_IP, socket.IP_TTL), (socket.IPPROTO_IPV6, socket.IPV6_HOPLIMIT)}
_SOL_RAW, _ICMP_FILTER, _ANY_PORT = 255, 1, 9
_FROM_ICMP, _FROM_ICMPV6, _FROM_TIMESTAMPING = 2, 3, 4
_RECEIVE_BUFFER_BYTES = 4 << 20
_ERROR_QUEUE = int(socket.MSG_ERRQUEUE)

_NO_WAY = (errno.ENETUNREACH, errno.EHOSTUNREACH, errno.ENETDOWN, errno.EADDRNOTAVAIL)
# By ICMP origin and type. Any other code of "unreachable" is a filter, an MTU or a closed port.
_EXPIRED = {(_FROM_ICMP, 11), (_FROM_ICMPV6, 3)}
_UNREACHABLE_CODES = {(_FROM_ICMP, 3): (0, 1, 5, 6, 7), (_FROM_ICMPV6, 1): (0, 2, 3)}
_TOO_BIG = {(_FROM_ICMP, 3, 4), (_FROM_ICMPV6, 2, 0)}
_PORT_CLOSED = {(_FROM_ICMP, 3, 3), (_FROM_ICMPV6, 1, 4)}
_REDIRECTS = {(_FROM_ICMP, 5), (_FROM_ICMPV6, 137)}

_waiting = waiting  # the lab replaces this to step a host's clock


class IcmpError(NamedTuple):
    kind: ReplyKind
    replier: str
    mtu: int = 0  # if it says that the packet was too big
    is_port_closed: bool = False
    ttl: int = 0  # that it arrived with, if that is known
    ip_options: bytes = b""  # its own, if the socket asks for those

    def is_answer_of(self, target: str) -> bool:
        """Say whether the probe has arrived. From another address, the refusal is a firewall's."""
        return self.is_port_closed and self.replier.partition("%")[0] == target


def family_of(version: int) -> socket.AddressFamily:
    return socket.AF_INET if version == 4 else socket.AF_INET6


def prepare(sock: socket.socket, settings: ProbeSettings, *, sends_probes: bool) -> None:
    sock.setblocking(False)
    sock.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, _RECEIVE_BUFFER_BYTES)
    with suppress(PermissionError):  # only the real root may pass net.core.rmem_max
        sock.setsockopt(socket.SOL_SOCKET, _SO_RCVBUFFORCE, _RECEIVE_BUFFER_BYTES)
    stamps = _RX_SOFTWARE | _REPORT_SOFTWARE | _TX_SOFTWARE * sends_probes
    sock.setsockopt(socket.SOL_SOCKET, SO_TIMESTAMPING, stamps)
    if sock.family == socket.AF_INET6:
        sock.setsockopt(socket.IPPROTO_IPV6, _IPV6_AUTOFLOWLABEL, 0)  # routers balance on it
        sock.setsockopt(socket.IPPROTO_IPV6, _IPV6_RECVERR, sends_probes)
        sock.setsockopt(socket.IPPROTO_IPV6, _IPV6_FLOWINFO_SEND, 1)
        sock.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_RECVHOPLIMIT, 1)
    else:
        sock.setsockopt(socket.IPPROTO_IP, _IP_RECVERR, sends_probes)
        sock.setsockopt(socket.IPPROTO_IP, _IP_RECVTTL, 1)
        sock.setsockopt(socket.IPPROTO_IP, _IP_MTU_DISCOVER, _SET_DF_IF_IT_FITS)
    bind_interface(sock, settings)


def bind_interface(sock: socket.socket, settings: ProbeSettings) -> None:
    if settings.interface:
        try:
            sock.setsockopt(socket.SOL_SOCKET, socket.SO_BINDTODEVICE, settings.interface.encode())
        except PermissionError:
            raise WhichlinkError("--interface needs CAP_NET_RAW before Linux 5.7") from None
        except OSError:
            raise NotYetError(f"there is no interface or VRF {settings.interface!r}") from None


def share_port(sock: socket.socket, settings: ProbeSettings) -> None:
    """A socket that is in no VRF would otherwise hold its port in all of them."""
    sock.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, settings.shares_ports)


def bind_source(
    sock: socket.socket,
    settings: ProbeSettings,
    version: int,
    planned: Address | str | None,
    port: int = 0,
) -> None:
    """Bind to --source, or else to the plan's address if this host has it."""
    if port:
        share_port(sock, settings)
    if own := settings.source_for(version):
        try:
            sock.bind((str(own), port))
        except OSError as error:
            if error.errno != errno.EADDRNOTAVAIL:
                raise
            raise NotYetError(f"--source {own}: {error.strerror}") from None
        return
    try:
        sock.bind((str(planned or ""), port))
    except OSError:
        sock.bind(("", port))


def open_icmp(version: int) -> socket.socket:
    """Open a ping socket where the kernel allows, or else a raw one that takes only echoes."""
    family = family_of(version)
    protocol = socket.IPPROTO_ICMP if version == 4 else socket.IPPROTO_ICMPV6
    with suppress(PermissionError):
        return socket.socket(family, socket.SOCK_DGRAM, protocol)
    try:
        raw = socket.socket(family, socket.SOCK_RAW, protocol)
    except PermissionError:
        raise WhichlinkError(
            "probing needs the CAP_NET_RAW capability, "
            "or this user's group in the sysctl net.ipv4.ping_group_range"
        ) from None
    # Errors come by the error queue, as on a ping socket.
    if version == 4:
        raw.setsockopt(_SOL_RAW, _ICMP_FILTER, struct.pack("I", 0xFFFFFFFE))
    else:
        blocked = [0xFFFFFFFF ^ (2 if word == 4 else 0) for word in range(8)]
        raw.setsockopt(socket.IPPROTO_ICMPV6, _ICMP_FILTER, struct.pack("8I", *blocked))
    return raw


def route_mtu(settings: ProbeSettings, address: Address) -> int:
    """Look up the route without sending anything. Returns its MTU, or 0 if there is no route."""
    option = (socket.IPPROTO_IP, _IP_MTU)
    if address.version == 6:
        option = socket.IPPROTO_IPV6, _IPV6_MTU
    try:
        with socket.socket(family_of(address.version), socket.SOCK_DGRAM) as sock:
            bind_interface(sock, settings)
            sock.connect((str(address), _ANY_PORT))
            return sock.getsockopt(*option)
    except (OSError, WhichlinkError):
        return 0


@cache
def hop_limit(version: int, hops: int) -> tuple[int, int, bytes]:
    if version == 4:
        return socket.IPPROTO_IP, socket.IP_TTL, struct.pack("i", hops)
    return socket.IPPROTO_IPV6, socket.IPV6_HOPLIMIT, struct.pack("i", hops)


@cache
def traffic_class(version: int, dscp: int) -> tuple[int, int, bytes]:
    if version == 4:
        return socket.IPPROTO_IP, socket.IP_TOS, struct.pack("i", dscp << 2)
    return socket.IPPROTO_IPV6, socket.IPV6_TCLASS, struct.pack("i", dscp << 2)


def options(version: int, dscp: int, ttl: int = 0) -> Options:
    """Leave out what the socket has anyway, since each option adds to the cost of sending."""
    return (traffic_class(version, dscp),) * bool(dscp) + (hop_limit(version, ttl),) * bool(ttl)


def set_ttl_and_class(sock: socket.socket, ttl: int, dscp: int) -> None:
    if sock.family == socket.AF_INET:
        sock.setsockopt(socket.IPPROTO_IP, socket.IP_TTL, ttl)
    else:
        sock.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_UNICAST_HOPS, ttl)
    sock.setsockopt(*traffic_class(4 if sock.family == socket.AF_INET else 6, dscp))


def hear_errors(sock: socket.socket) -> None:
    is_ipv4 = sock.family == socket.AF_INET
    sock.setsockopt(
        *((socket.IPPROTO_IP, _IP_RECVERR) if is_ipv4 else (socket.IPPROTO_IPV6, _IPV6_RECVERR)), 1
    )


def ask_for_interfaces(sock: socket.socket) -> None:
    if sock.family == socket.AF_INET:
        sock.setsockopt(socket.IPPROTO_IP, IP_PKTINFO, 1)
    else:
        sock.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_RECVPKTINFO, 1)


def interface_of(ancillary: Ancillary) -> int:
    """Return the number of the interface by which a packet came in."""
    for level, kind, value in ancillary:
        if (level, kind) == (socket.IPPROTO_IP, IP_PKTINFO):
            return int.from_bytes(value[:4], sys.byteorder)
        if (level, kind) == (socket.IPPROTO_IPV6, socket.IPV6_PKTINFO):
            return int.from_bytes(value[16:20], sys.byteorder)
    return 0


def sent_from(packed_address: bytes) -> tuple[int, int, bytes]:
    if len(packed_address) == 4:
        return socket.IPPROTO_IP, IP_PKTINFO, bytes(4) + packed_address + bytes(4)
    return socket.IPPROTO_IPV6, socket.IPV6_PKTINFO, packed_address + bytes(4)


def send(
    sock: socket.socket,
    data: bytes,
    ancillary: Options,
    to: tuple[Any, ...],
    is_again: bool = False,
) -> int:
    """Return 0 if the packet counts as sent, `NO_WAY`, or the number of this host's own error.

    A packet that this host's own queue lost counts as sent, and so as lost.
    """
    try:
        if ancillary:
            sock.sendmsg((data,), ancillary, 0, to)
        else:
            sock.sendto(data, to)
    except OSError as error:
        code = error.errno or errno.EIO
    else:
        return 0
    if code == errno.ENOBUFS:
        return 0
    if code == errno.EPERM:  # a second try could slip through a random drop rule
        return code
    if not is_again:  # the first failure may be the ICMP error of an earlier packet
        return send(sock, data, ancillary, to, is_again=True)
    if code == errno.EINVAL and any(to[2:3]):
        # Once any program has leased a flow label, the kernel refuses all that are not leased.
        return send(sock, data, ancillary, to[:2])
    return (
        NO_WAY if code in _NO_WAY or (code == errno.EINVAL and _is_blackholed(sock, to)) else code
    )


def _is_blackholed(sock: socket.socket, to: tuple[Any, ...]) -> bool:
    """EINVAL has many causes. Only a blackhole route also gives it to a plain socket."""
    with suppress(OSError), socket.socket(sock.family, socket.SOCK_DGRAM) as plain:
        if interface := sock.getsockopt(socket.SOL_SOCKET, socket.SO_BINDTODEVICE, 16):
            plain.setsockopt(socket.SOL_SOCKET, socket.SO_BINDTODEVICE, interface)
        return plain.connect_ex((to[0], _ANY_PORT)) == errno.EINVAL
    return False


def received(sock: socket.socket) -> Iterable[Packet]:
    """The waiting packets, each with its time of arrival, ancillary data and sender."""
    return _waiting(sock, 0)


def sent_or_bounced(sock: socket.socket) -> Iterator[tuple[bytes, int, IcmpError | None, Any]]:
    """Frames with the time that they left; and what ICMP errors quote, with its destination."""
    for data, time_ns, ancillary, destination in _waiting(sock, _ERROR_QUEUE):
        detail = ancillary[-1][2]  # a sock_extended_err, and the address of who complains
        if detail[4] == _FROM_TIMESTAMPING:
            yield data, time_ns, None, destination
            continue
        origin, icmp_type, code = detail[4:7]
        if origin in (_FROM_ICMP, _FROM_ICMPV6) and (origin, icmp_type) not in _REDIRECTS:
            kind: ReplyKind = "refused"
            if (origin, icmp_type) in _EXPIRED:
                kind = "expired"
            elif code in _UNREACHABLE_CODES.get((origin, icmp_type), ()):
                kind = "unreachable"
            packed = detail[20:24] if origin == _FROM_ICMP else detail[24:40]
            mtu = int.from_bytes(detail[8:12], sys.byteorder) * (tuple(detail[4:7]) in _TOO_BIG)
            is_port_closed = (origin, icmp_type, code) in _PORT_CLOSED
            replier = socket.inet_ntop(sock.family, packed)
            error = IcmpError(
                kind, replier, mtu, is_port_closed, ttl_of(ancillary), ip_options_of(ancillary)
            )
            yield data, time_ns, error, destination


@lru_cache(1024)
def ttl_of(ancillary: Ancillary) -> int:
    """Return the TTL or hop limit that a packet arrived with."""
    for level, kind, value in ancillary:
        if (level, kind) in _TTLS:
            return int.from_bytes(value, sys.byteorder)
    return 0


def ip_options_of(ancillary: Ancillary) -> bytes:
    wanted = socket.IPPROTO_IP, socket.IP_RECVOPTS
    return b"".join(value for level, kind, value in ancillary if (level, kind) == wanted)


def drops(sock: socket.socket) -> int:
    """Return how many packets have found the socket's buffer full."""
    return int(struct.unpack("9I", sock.getsockopt(socket.SOL_SOCKET, _SO_MEMINFO, 36))[8])
