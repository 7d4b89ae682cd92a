"""Echo requests, and how a reply is matched with one.

After the ICMP header come the high half of the probe's serial number, the complements of both
halves, the station's random cookie, and the flow's number. The complements keep the checksum
constant, so routers that balance on it send all of a flow's probes the same way.
"""

import struct

from scapy.utils import checksum

COOKIE_BYTES = 8

_HEADER = struct.Struct("!BBHH")
_SERIAL = struct.Struct("!HHHH")
_COOKIE_AT = _HEADER.size + _SERIAL.size
_COOKIE_END = _COOKIE_AT + COOKIE_BYTES
_ECHO_REQUEST, _ECHO_REPLY, _IP_HEADER_BYTES = {4: 8, 6: 128}, {4: 0, 6: 129}, {4: 20, 6: 40}
_SIGNATURE = b"whichlink probe."  # for whoever finds one
_EXTENSION_VERSION, _MPLS_OBJECT = 0x20, (1, 1)


class ProbeFormat:
    """The probes of one socket. Padding is zeros, so that size does not change the checksum."""

    def __init__(self, version: int, identifier: int, cookie: bytes) -> None:
        self._version, self._identifier, self._cookie = version, identifier, cookie
        self._flows: dict[int, tuple[bytes, bytes]] = {}  # each one's header and tail
        self._headers: set[bytes] = set()

    def build(self, serial: int, packet_bytes: int, flow: int = 0) -> bytes:
        """An echo request without its IP header."""
        header, tail = self._flows.get(flow) or self._add_flow(flow)
        low, high = serial & 0xFFFF, serial >> 16
        probe = header + _SERIAL.pack(low, high, low ^ 0xFFFF, high ^ 0xFFFF) + tail
        return probe.ljust(packet_bytes - _IP_HEADER_BYTES[self._version], b"\0")

    def serial_of_echo(self, message: bytes) -> int | None:
        is_echo = len(message) >= _COOKIE_END and message[0] == _ECHO_REPLY[self._version]
        return self._serial_at(message, _COOKIE_AT) if is_echo else None

    def serial_of_sent(self, frame: bytes) -> int | None:
        at = frame.find(self._cookie)
        return self._serial_at(frame, at) if at >= _COOKIE_AT else None

    def serial_of_quoted(self, quoted: bytes, newest: int) -> int | None:
        """An IPv4 router may quote just 8 bytes. Their checksum then stands in for the cookie."""
        if len(quoted) < 8 or quoted[0] != _ECHO_REQUEST[self._version]:
            return None
        if (serial := self._serial_at(quoted, _COOKIE_AT)) is not None:
            return serial
        # Before an extension, a short quote is padded with zeros.
        is_short = not any(quoted[_COOKIE_END - 4 : _COOKIE_END])
        if not is_short or quoted[: _HEADER.size] not in self._headers:
            return None
        return newest - ((newest - int.from_bytes(quoted[6:8])) & 0xFFFF)

    def _add_flow(self, flow: int) -> tuple[bytes, bytes]:
        kind, tail = _ECHO_REQUEST[self._version], self._cookie + flow.to_bytes(2) + _SIGNATURE
        header = _HEADER.pack(kind, 0, 0, self._identifier)
        if self._version == 4:  # the kernel sums ICMPv6
            total = checksum(header + _SERIAL.pack(0, 0, 0xFFFF, 0xFFFF) + tail)
            header = _HEADER.pack(kind, 0, total, self._identifier)
        self._flows[flow] = header, tail
        self._headers.add(header)
        return header, tail

    def _serial_at(self, data: bytes, cookie_at: int) -> int | None:
        if not data.startswith(self._cookie, cookie_at):
            return None
        low, high, _, _ = _SERIAL.unpack_from(data, cookie_at - _SERIAL.size)
        return int(high << 16 | low)


def mpls_labels(quoted: bytes) -> tuple[int, ...]:
    """The label stack (RFC 4950) in the extension (RFC 4884) after a quoted packet, if any.

    Routers often leave out the length that says where it starts, or get it wrong. So it is found
    by its version and its checksum.
    """
    for start in range(8, len(quoted) - 7, 4):
        extension = quoted[start:]
        if extension[0] == _EXTENSION_VERSION and not extension[1] and checksum(extension) == 0:
            return _labels(extension)
    return ()


def _labels(extension: bytes) -> tuple[int, ...]:
    at = 4
    while at + 4 <= len(extension):
        length, *kind = struct.unpack_from("!HBB", extension, at)
        if tuple(kind) == _MPLS_OBJECT:
            stack = extension[at + 4 : at + length]
            return tuple(
                int.from_bytes(stack[n : n + 4]) >> 12 for n in range(0, len(stack) - 3, 4)
            )
        at += max(4, length)
    return ()
