"""``show isis database detail`` and ``show isis hostname`` of Cisco, Junos, EOS and FRR.

The layouts differ in words and not in structure, so one reader takes them all. It does not rely on
indentation, which pasting loses.
"""

import re

from whichlink.planner.formats.draft import Draft
from whichlink.planner.formats.isis.listings import TextReader
from whichlink.planner.formats.isis.lsp import (
    LSP_ID,
    SYSTEM_ID,
    VERTEX,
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

_PROCESS = re.compile(
    r"(?:Tag|Area) (?![Aa]ddress)(\S+):$"  # IOS, FRR
    r"|IS-?IS (?:Process|[Ii]nstance): ([^\s,]+).*(?:VRF|Routing Instance): (\S+)"
)
_LEVEL = re.compile(r"(?i)IS-IS (?:(\S+) )?\(?level[- ]([12])\)? (?:link[- ]state database|LSP\b)")
_COUNT = re.compile(r"(\d{1,9}) LSPs?$|Total Level-\d LSP count: (\d{1,9})")
_HOSTNAME_ROW = re.compile(
    rf"(?:[12*] )*({SYSTEM_ID})(?:\.00-00)?\*? (?:L[12]\S* )?(\S+)(?: Static| Dynamic)?$"
)

# Flags, such as a star for the router's own LSP, may stand before its name or after it.
_FLAGS = r"(?:[*+>!] ?|\([A-Za-z*]{1,3}\) ?|[A-Z]{1,2} )*"
_LSP_START = re.compile(rf"{_FLAGS}{LSP_ID}(?![\w.,-]) ?{_FLAGS}(?P<rest>.*)")
_HEX = r"0x[\da-fA-F]{1,8}"
_LSP_HEADERS = [
    re.compile(pattern)
    for pattern in (
        # Cisco and FRR, which gives the length first. A purged LSP's time is in brackets.
        rf"(?:\d+ )?(?P<sequence>{_HEX}) {_HEX} (?P<life>\(?\d+).* (?P<bits>\d/\d/\d)\b",
        # Junos, with and without the contents
        rf"Sequence: (?P<sequence>{_HEX}), Checksum: \w+, Lifetime: (?P<life>\d+)",
        rf"(?P<sequence>{_HEX}) (?:{_HEX}|0) (?P<life>\d+)(?P<flags>(?: [A-Z]\w+)*)$",
        # Arista
        rf"(?P<sequence>\d{{1,10}}) \d+ (?P<life>\d+) (?:\d+ )?L[12]\S* "
        rf"(?:(?P<id>{SYSTEM_ID})\S* )?<(?P<flags>.*)>",
    )
]
_HEADER_FIGURES = re.compile(
    rf".*(?:{_HEX} {_HEX} \(?\d|Sequence: {_HEX}, Checksum: \w+, Life|\d L[12]\S* .*<.*>$)"
)

# Cisco's IOS and IOS XR put the metric first, and the others last.
_NEIGHBOUR = rf"(?P<neighbour>{VERTEX}|None)"
_PREFIX = r"(?P<prefix>[\da-fA-F.:]+/\d+|[\d.]{7,15} [\d.]{7,15})"
_METRIC_FIRST = r"Metric: ?(?P<metric>\d{1,10}) "
_METRIC_LAST = r",? (?:\w+, )?\(?[Mm]etric ?:? ?(?:default )?(?P<metric>\d{1,10})\b(?P<rest>.*)"
_ADJACENCIES = (
    re.compile(rf"{_METRIC_FIRST}(?P<label>(?:.* )?IS\b.*) {_NEIGHBOUR}(?P<rest>(?: \(.*\))?)$"),
    re.compile(rf"(?:(?P<label>[^:]+?) ?: ?)?{_NEIGHBOUR}{_METRIC_LAST}"),
)
_PREFIXES = (
    re.compile(rf"{_METRIC_FIRST}(?P<label>(?:.* )?IP.*?) {_PREFIX}(?P<rest>(?: .*)?)$"),
    re.compile(rf"(?:(?P<label>[^:]+?) ?: )?{_PREFIX}{_METRIC_LAST}"),
)
_NARROW = re.compile(r"IS$|IS Reachability|IS neighbor|Narrow")
_FOREIGN = re.compile(r"(?i)inter-?area|external|\bdown\b|\(D\b|/E\)")
_LISTS_SOMETHING = re.compile(
    r"Metric: ?\d* ?(?:$|IS|IP|MT)|(?:Extended|IS|MT) Reachability:|IS [Nn]eighbor|Extended IS ?:"
)

_ADDRESS = re.compile(
    r"(?P<label>[A-Za-z][\w '()]+?) ?: ?(?P<address>[\da-fA-F]*[.:][\da-fA-F.:]+)$"
)
_ADDRESS_KINDS = {
    "remote": re.compile(
        r"(?i)(?:Remote Interface|(?:IPv[46] )?Neighbor(?:'s)?)(?: IP\w*)? Address"
    ),
    "local": re.compile(
        r"(?i)(?:Local )?Interface IP\w* Address|(?:Global )?IPv[46] Interface Address"
    ),
    "router id": re.compile(r"(?i)(?:IP\w* )?(?:TE )?(?:IP\w* )?Router ID"),
    "own": re.compile(r"(?i)(?:IP\w*|Interface) Address"),
}
_IPV6_BITS = re.compile(
    r"MT: IPv6 Unicast\b|.*TopoId: ?2 Att|(?:Topology: )?IPv6 \(0x|MT Router Info: ipv6-unicast"
)
_ATTACHED = re.compile(r"\b1/\d/\d|Att: 1|\bATT\b|Attached|DefaultAtt")
_OVERLOADED = re.compile(r"\b\d/\d/1|Ol: 1|\bOL\b|Overload")


class CommonReader(TextReader):
    def __init__(self, dumps: Dumps, draft: Draft) -> None:
        super().__init__(dumps, draft)
        self._is_frr = False
        self._nxos_topology = Topology.STANDARD
        self._hides_bits = False

    def _take(self, origin: Origin, line: str) -> bool:
        if found := _PROCESS.match(line):  # Junos prints this after the level, and others before
            vrf = "default" if found[3] in (None, "master") else found[3]
            self._scope = Scope(self._scope.level, found[1] or found[2], vrf)
        elif found := _LEVEL.match(line):
            self._end_listing(origin)
            process = found[1] or self._scope.process
            self._scope = self._scope._replace(level=found[2], process=process)
            self._ends_with_count = bool(found[1])  # IOS XR
        elif line.startswith("LSP ID PduLen"):
            self._is_frr = True
            self._ends_with_count = True
        elif found := _COUNT.match(line):
            self._end_listing(origin, int(found[1] or found[2]))
        elif found := _HOSTNAME_ROW.match(line):
            self._dumps.hostnames[found[1].lower()] = found[2]
        elif found := _LSP_START.match(line):
            self._take_header(origin, found)
        elif _HEADER_FIGURES.match(line):
            raise origin.error("this LSP's first line has an unknown layout")
        elif self._lsp and self._take_content(origin, line, self._lsp):
            self._lsp.is_summary = False
        else:
            return False
        return True

    def _take_header(self, origin: Origin, lsp_id: re.Match[str]) -> None:
        rest = lsp_id["rest"]
        header = next(filter(None, (pattern.match(rest) for pattern in _LSP_HEADERS)), None)
        if not header:
            raise origin.error("this LSP's first line is cut short, or has an unknown layout")
        said = header.groupdict()
        lsp = self._start_lsp(origin, lsp_id)
        lsp.sequence = int(said["sequence"], 16 if said["sequence"].startswith("0x") else 10)
        lsp.is_purged = said["life"].startswith("(") or not said["life"].strip("0")
        bits = said.get("bits", said.get("flags"))
        self._hides_bits = bits is None
        if bits is not None:
            _take_bits(lsp, Topology.STANDARD, bits)
        if system_id := said.get("id"):
            lsp.vertex = vertex_of(system_id, lsp_id["pseudonode"])
            if lsp_id["system"] != system_id:
                self._dumps.hostnames.setdefault(system_id.lower(), lsp_id["system"])

    def _end_lsp(self) -> None:
        if self._lsp and self._hides_bits:
            self._draft.note(
                "Junos shows the overload bit and links' addresses only with 'extensive', "
                "so no router is taken to be overloaded"
            )
        super()._end_lsp()

    def _take_content(self, origin: Origin, line: str, lsp: Lsp) -> bool:
        if found := _match(_ADJACENCIES, line):
            self._take_adjacency(origin, found)
        elif found := _match(_PREFIXES, line):
            self._adjacency = None
            words = f"{found['label'] or ''} {found['rest']}"
            if "Locator" not in words:  # which is listed as a prefix too
                prefix = prefix_at(origin, found["prefix"].replace(" ", "/"))
                reach = Reach(int(found["metric"]), bool(_FOREIGN.search(words)))
                lsp.prefixes.setdefault(prefix, reach)
        elif _LISTS_SOMETHING.match(line):
            raise origin.error("this line is cut short, or has an unknown layout")
        elif found := re.match(r"Hostname ?: ?(\S+)", line):
            lsp.take_hostname(origin, found[1])
            self._adjacency = None
        elif re.search(r"SRLG|Shared Risk", line):  # whose addresses are another link's
            self._adjacency = None
        elif found := re.match(r"TopoId: ?(\d+)$", line):
            self._nxos_topology = Topology.IPV6 if found[1] == "2" else Topology.OTHER
        elif _IPV6_BITS.match(line):
            _take_bits(lsp, Topology.IPV6, line)
        elif found := re.search(r"Attributes: 0x\w+ <(.*)>", line):
            self._hides_bits = False
            _take_bits(lsp, Topology.STANDARD, found[1])
        elif found := _ADDRESS.match(line):
            self._take_address(origin, found["label"], found["address"], lsp)
        else:
            return False
        return True

    def _take_adjacency(self, origin: Origin, found: re.Match[str]) -> None:
        label = found["label"] or ""
        topology = Topology.named_in(f"{label} {found['rest']}")
        if "MtExtend" in label or not label:  # NX-OS labels only the first of a list
            last = self._adjacency
            topology = last.topology if last and not label else self._nxos_topology
        is_narrow = bool(_NARROW.search(label))
        self._add_adjacency(origin, found["neighbour"], int(found["metric"]), topology, is_narrow)

    def _take_address(self, origin: Origin, label: str, text: str, lsp: Lsp) -> None:
        kind = next((kind for kind, words in _ADDRESS_KINDS.items() if words.match(label)), None)
        adjacency = self._adjacency
        # Junos has the same words for a router's address and a link's. What is a router's
        # address in FRR's words is a link's in Arista's.
        if label in ("IP address", "IPv6 address") and adjacency and not adjacency.is_narrow:
            kind = "local"
        elif kind == "local" and (not adjacency or (self._is_frr and label.startswith("IP"))):
            kind = "own"
        if kind in ("local", "remote") and adjacency:
            getattr(adjacency, kind).append(address_at(origin, text))
        elif kind in ("own", "router id"):
            (lsp.addresses if kind == "own" else lsp.router_ids).append(address_at(origin, text))
            self._adjacency = None


def _match(patterns: tuple[re.Pattern[str], ...], line: str) -> re.Match[str] | None:
    if "etric" not in line:
        return None
    return next(filter(None, (pattern.match(line) for pattern in patterns)), None)


def _take_bits(lsp: Lsp, topology: Topology, words: str) -> None:
    lsp.take_bits(topology, bool(_ATTACHED.search(words)), bool(_OVERLOADED.search(words)))
