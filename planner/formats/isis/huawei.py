"""Huawei's and H3C's ``display isis lsdb verbose``."""

import re

from whichlink.planner.formats.isis.listings import TextReader
from whichlink.planner.formats.isis.lsp import LSP_ID, Lsp, Reach, Topology, address_at, prefix_at
from whichlink.planner.formats.source import Origin

MARK = r"^\s*Database information for IS-?IS\s?\(|^\s*SOURCE +\S+\.[\da-fA-F]{2}\s*$"

_FIGURES = r"(?P<sequence>0x[\da-fA-F]{1,8}) 0x\w+ (?P<life>\(?\d+)\S* .*?(\d)/\d/(\d)\b"
_HEADER = re.compile(rf"[*+ ]*{LSP_ID}[*+ ]* {_FIGURES}")
_COST = r" (?i:cost): ?(?P<metric>\d{1,10})(?P<rest>.*)"
_NEIGHBOUR = re.compile(rf"(?P<label>.*NBR ID) (?P<neighbour>\S+){_COST}")
_PREFIX = re.compile(
    rf"(?P<label>\+?IP.*?) (?P<prefix>[\da-fA-F.:]+/\d+|[\d.]{{7,15}} [\d.]{{7,15}}){_COST}"
)
_ADDRESS = re.compile(r"(?P<label>[A-Za-z][\w ]+?):? (?P<address>[\da-fA-F]*[.:][\da-fA-F.:]+)$")


class HuaweiReader(TextReader):
    def _continues(self, line: str, following: str) -> bool:
        """H3C puts a label on a line of its own."""
        is_label = re.fullmatch(r"[^:]*NBR ID|\+?IP[\w *-]*", line) and " Cost:" in following
        return bool(is_label) or super()._continues(line, following)

    def _take(self, origin: Origin, line: str) -> bool:
        if found := re.match(r"Database information for IS-?IS ?\((\w+)\)", line):
            self._scope = self._scope._replace(process=found[1])
        elif found := re.match(r"Level-([12]) Link State Database", line):
            self._end_listing(origin)
            self._scope = self._scope._replace(level=found[1])
        elif found := re.match(r"Total LSP\(s\): ?(\d{1,9})", line):
            self._end_listing(origin, int(found[1]))
        elif found := _HEADER.match(line):
            lsp = self._start_lsp(origin, found)
            lsp.sequence = int(found["sequence"], 16)
            lsp.is_purged = found["life"].startswith("(") or not found["life"].strip("0")
            is_attached, is_overloaded = (bit == "1" for bit in found.groups()[-2:])
            lsp.take_bits(Topology.STANDARD, is_attached, is_overloaded)
        elif re.search(_FIGURES, line) or re.match(LSP_ID, line):
            raise origin.error("this LSP's first line is cut short, or has an unknown layout")
        elif self._lsp and self._take_content(origin, line, self._lsp):
            self._lsp.is_summary = False
        else:
            return False
        return True

    def _take_content(self, origin: Origin, line: str, lsp: Lsp) -> bool:
        if found := _NEIGHBOUR.match(line):
            number = re.search(r"MT(?: ID)?: ?(\d+)", found["rest"])
            if not number and re.search(r"\bMT\b", found["label"]):
                return False  # its topology is not said
            topology = Topology.numbered(number[1] if number else "0")
            is_narrow = found["label"] == "NBR ID"
            metric = int(found["metric"])
            self._add_adjacency(origin, found["neighbour"], metric, topology, is_narrow)
        elif "NBR ID" in line:
            raise origin.error("this line is cut short, or has an unknown layout")
        elif found := _PREFIX.match(line):
            self._adjacency = None
            prefix = prefix_at(origin, found["prefix"].replace(" ", "/"))
            is_foreign = "*" in found["label"] or "External" in found["label"]  # a star is a leak
            lsp.prefixes.setdefault(prefix, Reach(int(found["metric"]), is_foreign))
        elif found := re.match(r"(?i)Host name (\S+)", line):
            lsp.take_hostname(origin, found[1])
        elif re.match(r"(?i)Topology\b|MT ID\b", line):
            if own := re.search(r"(?i)(?:IPV6|\b0*2) ?\(([^)]*)\)", line):
                lsp.take_bits(Topology.IPV6, "ATT" in own[1], "OL" in own[1])
        elif found := _ADDRESS.match(line):
            return self._take_address(origin, found["label"].lower(), found["address"], lsp)
        else:
            return line.upper().startswith("SOURCE ")
        return True

    def _take_address(self, origin: Origin, label: str, text: str, lsp: Lsp) -> bool:
        if label.startswith("intf addr") or re.fullmatch(r"ipv[46] address", label):
            lsp.addresses.append(address_at(origin, text))
        elif label.endswith("router id"):
            lsp.router_ids.append(address_at(origin, text))
        elif self._adjacency and re.match(r"interface ip\w* addr", label):
            self._adjacency.local.append(address_at(origin, text))
        elif self._adjacency and re.match(r"(peer|neighbor) ip\w* addr", label):
            self._adjacency.remote.append(address_at(origin, text))
        else:
            return False
        return True
