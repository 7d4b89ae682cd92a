"""Builds ICMP probes and decodes their replies."""

import struct
from typing import NamedTuple

from scapy.layers.inet import ICMP, IP, ICMPerror, IPerror
from scapy.packet import Raw

from whichlink.model.report import ReplyKind

_ECHO_REPLY, _UNREACHABLE, _ECHO_REQUEST, _TIME_EXCEEDED = 0, 3, 8, 11
_ERROR_KINDS: dict[int, ReplyKind] = {_UNREACHABLE: "unreachable", _TIME_EXCEEDED: "expired"}

# Tells whoever finds a probe what it is, and makes it long enough that Ethernet adds no padding.
_SIGNATURE = b"whichlink ttl probe....."
_SEQUENCE_AT = 6


class Answer(NamedTuple):
    kind: ReplyKind
    replier: str
    probe_destination: str
    probe_sequence: int


class ProbeFormat:
    """The probes of one station, which share an ICMP identifier."""

    def __init__(self, identifier: int) -> None:
        self._identifier = identifier
        echo = ICMP(type=_ECHO_REQUEST, id=identifier, seq=0) / Raw(b"\xff\xff" + _SIGNATURE)
        self._template = bytes(echo)

    def build(self, sequence: int) -> bytes:
        """An echo request, without its IP header.

        The payload starts with the sequence number's complement. That keeps the checksum
        constant, so routers that balance on it send both probes of a pair the same way.
        """
        probe = bytearray(self._template)
        struct.pack_into("!HH", probe, _SEQUENCE_AT, sequence, 0xFFFF - sequence)
        return bytes(probe)

    def sequence_of_sent(self, frame: bytes) -> int | None:
        """The sequence number in a probe that the kernel handed back with its send time."""
        probe = frame[-len(self._template) :]
        if len(probe) != len(self._template) or not probe.endswith(_SIGNATURE):
            return None
        return int.from_bytes(probe[_SEQUENCE_AT : _SEQUENCE_AT + 2])

    def decode(self, datagram: bytes) -> Answer | None:
        """What an IP datagram says about one of our probes, if anything."""
        try:
            packet = IP(datagram)
        except struct.error:
            return None
        icmp = packet.getlayer(ICMP)
        if icmp is None:
            return None
        if icmp.type == _ECHO_REPLY and icmp.id == self._identifier:
            return Answer("echo", packet.src, packet.src, icmp.seq)
        quoted_ip, quoted = packet.getlayer(IPerror), packet.getlayer(ICMPerror)
        if icmp.type not in _ERROR_KINDS or quoted_ip is None or quoted is None:
            return None
        if quoted.type != _ECHO_REQUEST or quoted.id != self._identifier:
            return None
        return Answer(_ERROR_KINDS[icmp.type], packet.src, quoted_ip.dst, quoted.seq)
