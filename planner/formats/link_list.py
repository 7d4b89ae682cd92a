"""CSV or TSV with a row for each link."""

from collections import Counter
from itertools import product

from whichlink.planner.formats.draft import Draft
from whichlink.planner.formats.graphs import WEIGHT_NAMES
from whichlink.planner.formats.source import Source
from whichlink.planner.formats.syntax.tables import Table

NO_HEADER = "no header names the two ends of a link, as 'source,target' does"

_KINDS = "node router device host hostname switch site name end side"
_FIRST = "source src from a local 1 u left"
_SECOND = "target destination dest dst to b z remote 2 v right neighbor neighbour peer"
_ADDRESS = "ip address ipaddress"


def _joined(sides: str, kinds: str) -> list[str]:
    pairs = product(kinds.split(), sides.split())
    return [name for kind, side in pairs for name in (side + kind, kind + side)]


def _end_headings(sides: str) -> list[str]:
    return [*_joined(sides, _KINDS), *filter(str.isalpha, sides.split())]


_COLUMNS = {
    "first": [*_end_headings(_FIRST), "node", "device", "router", "hostname"],
    "second": _end_headings(_SECOND),
    "weight": WEIGHT_NAMES,
    "first_address": _joined(_FIRST, _ADDRESS),
    "second_address": _joined(_SECOND, _ADDRESS),
}


def recognizes(source: Source) -> bool:
    return _table(source) is not None


def read(source: Source, draft: Draft) -> None:
    if not (table := _table(source)):
        raise source.at().error(NO_HEADER)
    rows = list(table.rows())
    arcs = Counter((row["first"], row["second"]) for _, row in rows)
    lists_directions = all(arcs[second, first] == n for (first, second), n in arcs.items())
    if rows and lists_directions:
        draft.note("every link is listed both ways, so each row is taken as one direction")
    for heading in table.unused_headings:
        draft.note("columns ignored", heading)

    for line, row in rows:
        origin, ends = source.at(line), (row["first"], row["second"])
        for column, end in zip(("first", "second"), ends, strict=True):
            if not end:
                raise origin.error(f"the {table.headings[table.positions[column]]!r} cell is empty")
            draft.node(origin, end)
        if not lists_directions and arcs[ends] + arcs[ends[::-1]] > 1 and ends[0] != ends[1]:
            draft.note("repeated pairs, taken as parallel links", "--".join(sorted(ends)))
        addresses = [row.get(f"{end}_address", "").partition("/")[0] for end in ("first", "second")]
        add = draft.arc if lists_directions else draft.link
        add(
            origin,
            *ends,
            weight=table.number(row["weight"], line) if row.get("weight") else None,
            addresses=addresses if all(addresses) else None,
        )


def _table(source: Source) -> Table | None:
    return Table.find(source.text, source.name, _COLUMNS, required=("first", "second"))
