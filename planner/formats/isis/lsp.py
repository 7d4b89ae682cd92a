"""What an IS-IS database holds, whoever printed it."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from enum import Enum
from ipaddress import ip_address, ip_interface
from typing import NamedTuple

from whichlink.model.network_file import Address, Prefix
from whichlink.planner.formats.source import Origin

SYSTEM_ID = r"[\da-fA-F]{4}\.[\da-fA-F]{4}\.[\da-fA-F]{4}"
LSP_ID = r"(?P<system>\S+)\.(?P<pseudonode>[\da-fA-F]{2})-(?P<fragment>[\da-fA-F]{2})"
VERTEX = r"(?P<system>\S+)\.(?P<pseudonode>[\da-fA-F]{2})"
ROUTER = "00"  # the pseudonode number of a router itself; any other is a LAN that it speaks for


class Topology(Enum):
    """Multi-topology IS-IS (RFC 5120) routes IPv6 over links and metrics of its own."""

    STANDARD = "standard"
    IPV6 = "IPv6"
    OTHER = "other"

    @classmethod
    def named_in(cls, words: str) -> "Topology":
        words = words.lower()
        if any(word in words for word in ("multicast", "mgmt", "dstsrc")):
            return cls.OTHER
        return cls.IPV6 if "ipv6" in words else cls.STANDARD

    @classmethod
    def numbered(cls, number: str) -> "Topology":
        return {"": cls.STANDARD, "2": cls.IPV6}.get(number.lstrip("0"), cls.OTHER)


class Scope(NamedTuple):
    """One database. A router has one for each process and level."""

    level: str = ""
    process: str = ""
    vrf: str = "default"


class Vertex(NamedTuple):
    system: str  # a hostname, perhaps cut short, or a system id
    pseudonode: str = ROUTER

    def __str__(self) -> str:
        return self.system if self.pseudonode == ROUTER else f"{self.system}.{self.pseudonode}"


@dataclass
class Adjacency:
    origin: Origin
    neighbour: Vertex
    metric: int
    topology: Topology = Topology.STANDARD
    is_narrow: bool = False
    # The two interfaces' addresses, which routers list for traffic engineering (RFC 5305).
    local: list[Address] = field(default_factory=list)
    remote: list[Address] = field(default_factory=list)


class Reach(NamedTuple):
    metric: int
    is_foreign: bool = False  # leaked from level 2, or brought in from another protocol


@dataclass
class Lsp:
    """One fragment of a link-state PDU."""

    origin: Origin
    vertex: Vertex
    fragment: int = 0
    sequence: int = 0
    is_purged: bool = False
    is_summary: bool = False  # only its line in a table was printed
    hostname: str = ""
    overloaded: set[Topology] = field(default_factory=set)
    attached: set[Topology] | None = None  # None if the output does not show this bit
    router_ids: list[Address] = field(default_factory=list)
    addresses: list[Address] = field(default_factory=list)
    adjacencies: list[Adjacency] = field(default_factory=list)
    prefixes: dict[Prefix, Reach] = field(default_factory=dict)

    def take_bits(self, topology: Topology, is_attached: bool, is_overloaded: bool) -> None:
        """Each topology has its own bits, and the header's are the standard one's (RFC 5120)."""
        self.attached = (self.attached or set()) | ({topology} if is_attached else set())
        if is_overloaded:
            self.overloaded.add(topology)

    def take_hostname(self, origin: Origin, name: str) -> None:
        if self.hostname not in ("", name) and not self.is_purged:
            raise origin.error(
                f"a second hostname in the LSP of {self.hostname!r}; "
                "the first line of an LSP is missing, or has an unknown layout"
            )
        self.hostname = name


@dataclass
class Listing:
    """One database's LSPs in the order of printing, which is that of their system ids."""

    scope: Scope
    lsps: list[Lsp] = field(default_factory=list)


@dataclass
class Dumps:
    """All the IS-IS output that the files hold."""

    listings: list[Listing] = field(default_factory=list)
    hostnames: dict[str, str] = field(default_factory=dict)  # by system id
    cuts: list[tuple[Origin, str]] = field(default_factory=list)  # signs that text is missing
    last_lsps: list[Lsp] = field(default_factory=list)  # of files that have no mark of their end

    def lsps(self) -> Iterator[Lsp]:
        return (lsp for listing in self.listings for lsp in listing.lsps)


Database = dict[Vertex, Lsp]
"""Each router and pseudonode, under its full name and with its fragments joined."""


def vertex_of(system: str, pseudonode: str) -> Vertex:
    return Vertex(system.lower() if re.fullmatch(SYSTEM_ID, system) else system, pseudonode.lower())


def address_at(origin: Origin, text: str) -> Address:
    try:
        return ip_address(text)
    except ValueError:
        raise origin.error(f"{text!r} is no IP address") from None


def prefix_at(origin: Origin, text: str) -> Prefix:
    try:
        return ip_interface(text).network
    except ValueError:
        raise origin.error(f"{text!r} is no IP prefix") from None


def is_host(prefix: Prefix) -> bool:
    return prefix.prefixlen == prefix.max_prefixlen
