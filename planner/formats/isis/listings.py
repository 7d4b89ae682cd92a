"""What every reader of a database's text shares: which listing and which LSP a line belongs to.

Only the first line of an LSP ends the one before it. So a line that is not understood never moves
what follows into another record. If it may have listed something, it gets a note or an error.
"""

import re
from abc import ABC, abstractmethod
from collections.abc import Iterator

from whichlink.planner.formats.draft import Draft
from whichlink.planner.formats.isis.lsp import (
    LSP_ID,
    VERTEX,
    Adjacency,
    Dumps,
    Listing,
    Lsp,
    Scope,
    Topology,
    vertex_of,
)
from whichlink.planner.formats.source import Origin, Source
from whichlink.planner.formats.terminal import pasted_lines

_LONGEST_LINE = 600  # a hostname has at most 255 characters
_NO_NEIGHBOUR = re.compile(r"(?i)(none|null|unknown)(\.[\da-f]{2})?")
_MAY_LIST_SOMETHING = re.compile(
    rf"(?i)(?=.*\b(metric|cost)\b).*({VERTEX}(?!\S)|[\d:]/\d|\.\d+ 255)"
)


class TextReader(ABC):
    def __init__(self, dumps: Dumps, draft: Draft) -> None:
        self._dumps = dumps
        self._draft = draft
        self._scope = Scope()  # of the next listing
        self._listing: Listing | None = None
        self._ends_with_count = False
        self._awaits_heading = False
        self._lsp: Lsp | None = None
        self._adjacency: Adjacency | None = None  # the one that the next lines may describe

    def read(self, source: Source) -> None:
        origin = source.at()
        for origin, line in self._lines(source):
            if not self._take(origin, line) and _MAY_LIST_SOMETHING.match(line):
                self._leave_out(origin)
        if self._lsp:
            self._dumps.last_lsps.append(self._lsp)
        self._end_listing(origin)
        if re.search(r"(?i)-{2,3} ?\(?more[ \d%]{0,6}\)? ?-{2,3}\s*\Z", source.text[-200:]):
            self._dumps.cuts.append((origin, "it ends at a pager's prompt"))

    @abstractmethod
    def _take(self, origin: Origin, line: str) -> bool:
        """Return whether the line was understood."""

    def _continues(self, line: str, following: str) -> bool:
        """Say whether the two lines are one that was too long for its column."""
        return bool(re.fullmatch(rf"(\S+ )?{LSP_ID}( ?\*)?( ?\\)?", line))

    def _lines(self, source: Source) -> Iterator[tuple[Origin, str]]:
        held: tuple[Origin, str] | None = None
        for origin, whole in pasted_lines(source):
            line = " ".join(whole[:_LONGEST_LINE].split())
            if held and len(held[1]) < _LONGEST_LINE and self._continues(held[1], line):
                held = held[0], held[1].rstrip("\\ ") + " " + line
                continue
            if held:
                yield held
            held = origin, line
        if held:
            yield held

    def _leave_out(self, origin: Origin) -> None:
        self._adjacency = None
        place = f"{origin.source.name}:{origin.where}"
        self._draft.note("lines of an IS-IS database that were not understood", place)

    def _start_lsp(self, origin: Origin, lsp_id: re.Match[str]) -> Lsp:
        if self._awaits_heading:
            raise origin.error("the heading that gives this LSP's level is missing, or is unknown")
        self._end_lsp()
        vertex = vertex_of(lsp_id["system"], lsp_id["pseudonode"])
        self._lsp = Lsp(origin, vertex, int(lsp_id["fragment"], 16), is_summary=True)
        if not self._listing:
            self._listing = Listing(self._scope)
            self._dumps.listings.append(self._listing)
        self._listing.lsps.append(self._lsp)
        return self._lsp

    def _add_adjacency(
        self, origin: Origin, neighbour: str, metric: int, topology: Topology, is_narrow: bool
    ) -> None:
        assert self._lsp
        self._adjacency = None
        if _NO_NEIGHBOUR.fullmatch(neighbour):
            self._draft.note("neighbours without a name dropped, at", str(self._lsp.vertex))
        elif found := re.fullmatch(VERTEX, neighbour):
            vertex = vertex_of(found["system"], found["pseudonode"])
            self._adjacency = Adjacency(origin, vertex, metric, topology, is_narrow)
            self._lsp.adjacencies.append(self._adjacency)
        else:
            raise origin.error("this line is cut short, or has an unknown layout")

    def _end_lsp(self) -> None:
        self._lsp = None
        self._adjacency = None

    def _end_listing(self, origin: Origin, count: int | None = None) -> None:
        self._end_lsp()
        if self._listing:
            found = len(self._listing.lsps)
            if count is None and self._ends_with_count:
                self._dumps.cuts.append((origin, "the count of LSPs that ends it is missing"))
            elif count is not None and count > found:
                self._dumps.cuts.append((origin, f"it holds {found} of {count} LSPs"))
        self._awaits_heading = count is not None and self._listing is not None
        self._listing = None
        self._ends_with_count = False
