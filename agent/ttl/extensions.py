"""Reads what a router adds to an ICMP error (RFC 4884), with Scapy.

That may be the probe's MPLS labels (RFC 4950), and the interface that it came in by (RFC 5837).
"""

import struct
from collections.abc import Iterator
from contextlib import suppress
from typing import NamedTuple

from whichlink.agent.probing.templates import scapy_module

_VERSION = b"\x20\0"
_MPLS, _INTERFACE, _INCOMING = 1, 2, 0


class Extensions(NamedTuple):
    mpls_labels: tuple[int, ...] = ()
    interface: str = ""  # its address


def read_extensions(quoted: bytes) -> Extensions:
    found = Extensions()
    for kind, data in _objects(quoted):
        with suppress(Exception):  # Scapy raises whatever a malformed object leads to
            if kind == _MPLS:
                entry = scapy_module("contrib.mpls").MPLS
                stack = (entry(data[at : at + 4]) for at in range(4, len(data) - 3, 4))
                found = found._replace(mpls_labels=tuple(one.label for one in stack))
            elif kind == _INTERFACE:
                # The name comes after the address, and Scapy misreads its length.
                nameless = data[:3] + bytes([data[3] & 0xFC]) + data[4:]
                own = scapy_module("layers.inet").ICMPExtension_InterfaceInformation(nameless)
                if own.classtype == _INCOMING:
                    found = found._replace(interface=own.ip4 or own.ip6 or "")
    return found


def _objects(quoted: bytes) -> Iterator[tuple[int, bytes]]:
    """Routers often leave out the length that says where the extension starts, or get it wrong.

    So it is found by its version and its checksum.
    """
    for start in range(8, len(quoted) - 7, 4):
        if quoted.startswith(_VERSION, start) and not scapy_module("utils").checksum(
            quoted[start:]
        ):
            at = start + 4
            while at + 4 <= len(quoted):
                length, kind = struct.unpack_from("!HB", quoted, at)
                yield kind, quoted[at : at + length]
                at += max(4, length)
            return
