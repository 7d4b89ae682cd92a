"""``show router isis database detail`` of Nokia's SR OS, which gives each value a line."""

import re
from dataclasses import dataclass

from whichlink.planner.formats.draft import Draft
from whichlink.planner.formats.isis.listings import TextReader
from whichlink.planner.formats.isis.lsp import (
    LSP_ID,
    SYSTEM_ID,
    Dumps,
    Lsp,
    Reach,
    Scope,
    Topology,
    address_at,
    prefix_at,
    vertex_of,
)
from whichlink.planner.formats.source import Origin

MARK = r"^\s*LSP ID +: \S+ +Level +: L[12]|^\s*Displaying Level [12] database"

_METRIC = re.compile(r"(?:Default )?Metric ?: ?(?:\(([^)]*)\) ?)?(\d{1,10})\b")
_HEADING = re.compile(
    r"((?:TE |MT )?IS (?:Nbrs|Neighbors)|(?:TE |MT )?\w+ Reach\.?|SRv6 Locator|TE SRLGs)"
    r"[^:]{0,20}:$"
)


@dataclass
class _Entry:
    """A neighbour or a prefix, of which some lines have come."""

    origin: Origin
    neighbour: str = ""
    metric: int | None = None
    length: str = ""  # of a prefix
    is_foreign: bool = False


class NokiaReader(TextReader):
    def __init__(self, dumps: Dumps, draft: Draft) -> None:
        super().__init__(dumps, draft)
        self._heading = ""
        self._topology = Topology.STANDARD
        self._entry: _Entry | None = None

    def _continues(self, line: str, following: str) -> bool:
        return line.startswith("IP Address") and following.startswith("IP Mask")

    def _take(self, origin: Origin, line: str) -> bool:
        if found := re.match(r"(?:Rtr|Router) (\S+) ISIS Instance (\d+)", line):
            self._scope = Scope("", found[2], "default" if found[1] == "Base" else found[1])
        elif found := re.match(r"Displaying Level ([12]) database", line):
            self._end_listing(origin)
            self._scope = self._scope._replace(level=found[1])
            self._ends_with_count = True
        elif found := re.match(r"Level \([12]\) LSP Count ?: ?(\d{1,9})", line):
            self._end_listing(origin, int(found[1]))
        elif found := re.search(rf"LSP ID ?: ?\*? ?{LSP_ID}", line):
            level = re.search(r"Level ?: ?L([12])\b", line)
            if level and level[1] != self._scope.level:  # its heading was not understood
                self._end_listing(origin)
                self._scope = self._scope._replace(level=level[1])
            self._start_lsp(origin, found)
        elif self._lsp:
            lsp = self._lsp
            return self._take_header(origin, line, lsp) or self._take_content(origin, line, lsp)
        elif line.startswith("Sequence"):
            raise origin.error("the first line of this LSP is missing, or has an unknown layout")
        else:
            return False
        return True

    def _take_header(self, origin: Origin, line: str, lsp: Lsp) -> bool:
        if found := re.match(r"Sequence ?: ?0x([\da-fA-F]{1,8}).*Lifetime ?: ?(\(?\d+)", line):
            if not lsp.is_summary:
                raise origin.error(
                    "the first line of this LSP is missing, or has an unknown layout"
                )
            lsp.sequence = int(found[1], 16)
            lsp.is_purged = found[2].startswith("(") or not found[2].strip("0")
            lsp.is_summary = False
        elif found := re.match(r"\W*Attributes ?:(.*?)(?:Max Area|$)", line):
            _take_bits(lsp, Topology.STANDARD, found[1])
        elif found := re.match(rf"SYS ID ?: ?({SYSTEM_ID})", line):
            if not re.fullmatch(SYSTEM_ID, lsp.vertex.system):
                self._dumps.hostnames.setdefault(found[1].lower(), lsp.vertex.system)
            lsp.vertex = vertex_of(found[1], lsp.vertex.pseudonode)
        else:
            return False
        return True

    def _take_content(self, origin: Origin, line: str, lsp: Lsp) -> bool:
        label, _, value = (part.strip() for part in line.partition(":"))
        if found := _HEADING.match(line):
            self._end_entry()
            self._adjacency = None
            self._heading = found[1]
            self._topology = Topology.STANDARD
        elif label == "MT ID" and value:
            number, _, flags = value.partition(" ")
            self._topology = Topology.numbered(number)
            if flags:
                _take_bits(lsp, self._topology, flags)
        elif label == "IS-Hostname":
            lsp.take_hostname(origin, value)
        elif label in ("Nbr", "Neighbor"):
            self._take_neighbour(origin, value)
        elif found := _METRIC.match(line):
            self._take_metric(origin, int(found[2]), found[1] or "")
        elif label == "Control Info" and self._entry:
            flags, _, self._entry.length = value.partition(", prefLen ")
            self._entry.is_foreign = "D" in flags
        elif label in ("Prefix", "IP Address"):
            self._take_prefix(origin, re.sub(r" IP Mask ?: ?", "/", value), lsp)
        elif value and label in ("I/F Address", "IPv6 Address"):
            lsp.addresses.append(address_at(origin, value))
        elif value and label in ("Router ID", "TE Router ID v6"):
            lsp.router_ids.append(address_at(origin, value))
        elif self._adjacency and label in ("IF Addr", "IPv6 Addr"):
            self._adjacency.local.append(address_at(origin, value))
        elif self._adjacency and label in ("Nbr IP", "Nbr IPv6"):
            self._adjacency.remote.append(address_at(origin, value))
        else:
            return False
        return True

    def _take_neighbour(self, origin: Origin, name: str) -> None:
        """A narrow metric stands before its neighbour, and a wide one after it."""
        if self._heading == "IS Neighbors" and self._entry and self._entry.metric is not None:
            self._add_adjacency(origin, name, self._entry.metric, Topology.STANDARD, True)
            self._entry = None
        elif self._heading != "TE SRLGs":
            self._end_entry()
            self._adjacency = None
            self._entry = _Entry(origin, name)

    def _take_metric(self, origin: Origin, metric: int, flags: str) -> None:
        if self._entry and self._entry.neighbour:
            entry = self._entry
            self._entry = None
            self._add_adjacency(entry.origin, entry.neighbour, metric, self._topology, False)
            return
        self._end_entry()
        self._adjacency = None
        is_foreign = "D" in flags or "E" in flags or "External" in self._heading
        self._entry = _Entry(origin, metric=metric, is_foreign=is_foreign)

    def _take_prefix(self, origin: Origin, text: str, lsp: Lsp) -> None:
        entry = self._entry
        if not entry or entry.metric is None or not (entry.length or "/" in text):
            self._end_entry()
            self._leave_out(origin)
            return
        self._entry = None
        if "Locator" not in self._heading:  # which is listed as a prefix too
            prefix = prefix_at(origin, text if "/" in text else f"{text}/{entry.length}")
            lsp.prefixes.setdefault(prefix, Reach(entry.metric, entry.is_foreign))

    def _end_entry(self) -> None:
        if self._entry:
            self._leave_out(self._entry.origin)
        self._entry = None

    def _end_lsp(self) -> None:
        self._end_entry()
        self._heading = ""
        self._topology = Topology.STANDARD
        super()._end_lsp()


def _take_bits(lsp: Lsp, topology: Topology, flags: str) -> None:
    is_attached = re.search(r"(?i)\bATT", flags)
    is_overloaded = re.search(r"(?i)\bOV|\bOL\b", flags)
    lsp.take_bits(topology, bool(is_attached), bool(is_overloaded))
