"""Names the kinds of header at which `Layers` stops.

Control protocols are in a table, since nearly every capture has some and Scapy is slow to load.
A name is made of numbers and of the names of Scapy's classes, never of text from a frame.
"""

import logging
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import cache
from importlib import import_module
from itertools import takewhile

from whichlink.agent.tap.layers import (
    ARP,
    LEAST_ETHERTYPE,
    NUMBER_MASK,
    OTHER_LINK,
    OTHER_LLC,
    OTHER_PPP,
    OTHER_SNAP,
    UNTYPED,
)

_CISCO = OTHER_SNAP + (0x00000C << 16)
_CONTROL = {
    ARP: "ARP",
    0x0842: "Wake-on-LAN",
    0x2000: "CDP",  # in Cisco HDLC
    0x22EA: "MSRP",
    0x22F4: "IS-IS",
    0x6002: "MOP",
    0x8035: "RARP or SLARP",
    0x8808: "Ethernet flow control",
    0x8809: "LACP or link OAM",
    0x8863: "PPPoE discovery",
    0x888E: "EAPOL",
    0x8899: "Realtek loop detection",
    0x88A7: "HGMP",  # the neighbour discovery of Huawei and H3C
    0x88CC: "LLDP",
    0x88E3: "MRP",
    0x88F5: "MVRP",
    0x88F6: "MMRP",
    0x88F7: "PTP",
    0x8902: "CFM",
    0x8914: "FIP",
    0x9000: "Ethernet keepalive",
    0xFEFE: "IS-IS",  # in Cisco HDLC
    OTHER_PPP + 0x23: "IS-IS",
    OTHER_PPP + 0x207: "CDP",
    OTHER_LLC + 0x00: "LLC test",
    OTHER_LLC + 0x42: "STP",
    OTHER_LLC + 0xFE: "IS-IS",
    _CISCO + 0x0104: "PAgP",
    _CISCO + 0x010B: "STP",
    _CISCO + 0x0111: "UDLD",
    _CISCO + 0x0139: "MCP",
    _CISCO + 0x2000: "CDP",
    _CISCO + 0x2003: "VTP",
    _CISCO + 0x2004: "DTP",
    OTHER_SNAP + 0x00E02B_00BB: "EDP",
    OTHER_SNAP + 0x00E052_2000: "FDP",
}
_LEAST_PPP_CONTROL = 0x8000
_SCAPY_MODULES = (
    *(f"layers.{name}" for name in ("l2", "inet", "inet6", "ppp", "dot11", "ppi", "pflog", "can")),
    *(f"contrib.{name}" for name in ("macsec", "nsh", "mpls", "roce", "aoe", "pnio")),
)
_MOST_LAYERS = 5


def control_name(kind: int) -> str | None:
    """Return the protocol's name if it only runs the link, and so carries no traffic."""
    if OTHER_PPP + _LEAST_PPP_CONTROL <= kind <= OTHER_PPP + 0xFFFF:
        return "PPP control"
    return _CONTROL.get(kind)


def decoded_name(kind: int, examples: Sequence[bytes]) -> str:
    """Return the layers that Scapy finds in all of the examples, and the kind's number."""
    if kind == UNTYPED:
        return "without an IP header where one should be"
    with _quiet():
        _load_scapy()
        decoded = [layers for data in examples if (layers := _layers(kind, data))]
    shared = takewhile(lambda names: len(set(names)) == 1, zip(*decoded, strict=False))
    name = "/".join(names[0] for names in shared)
    return f"{name} ({_number(kind)})" if name else _number(kind)


def _number(kind: int) -> str:
    family, number = kind & ~NUMBER_MASK, kind & NUMBER_MASK
    return {
        OTHER_LINK: f"link type {number}",
        OTHER_PPP: f"PPP protocol {number:#06x}",
        OTHER_LLC: f"LLC SAP {number:#04x}",
        OTHER_SNAP: f"SNAP OUI {number >> 16:#08x} protocol {number & 0xFFFF:#06x}",
    }.get(family, f"{'protocol' if number < LEAST_ETHERTYPE else 'EtherType'} {number:#06x}")


def _layers(kind: int, data: bytes) -> list[str]:
    """Only dissect: to build or show a packet, Scapy may ask the network for addresses."""
    family, number = kind & ~NUMBER_MASK, kind & NUMBER_MASK
    # Scapy's dissectors raise errors of any type on bytes that they do not expect.
    with suppress(Exception):
        from scapy.config import conf
        from scapy.data import ETHER_TYPES
        from scapy.layers.l2 import LLC, Ether
        from scapy.layers.ppp import PPP

        if family == OTHER_LINK:
            packet = conf.l2types.num2layer[number](data)
        elif family == OTHER_PPP:
            packet = PPP(number.to_bytes(2) + data)
        elif family in (OTHER_LLC, OTHER_SNAP):
            packet = LLC(data)
        elif number >= LEAST_ETHERTYPE:
            packet = Ether(bytes(12) + number.to_bytes(2) + data).payload
        else:
            return []
        names = [layer.__name__ for layer in packet.layers()[:_MOST_LAYERS]]
        names = [name for name in names if name not in ("Raw", "Padding")]
        # Scapy knows more EtherTypes by name than it can dissect.
        return names if names or family else [str(ETHER_TYPES[number])]
    return []


@cache
def _load_scapy() -> None:
    """Importing a module teaches Scapy its protocols. One that fails costs only some names."""
    with suppress(Exception):
        from scapy.config import conf

        conf.route_autoload = conf.route6_autoload = False
    for module in _SCAPY_MODULES:
        with suppress(Exception):
            import_module(f"scapy.{module}")


@contextmanager
def _quiet() -> Iterator[None]:
    before = logging.root.manager.disable
    logging.disable()
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    finally:
        logging.disable(before)
