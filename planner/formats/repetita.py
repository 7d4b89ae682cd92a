"""REPETITA's .graph files, and the .demands files that follow them."""

import re
from collections.abc import Iterator

from whichlink.planner.formats.draft import Draft
from whichlink.planner.formats.source import Origin, Source

_HEADING = re.compile(r"(NODES|EDGES|DEMANDS) (\d{1,9})")
_WIDTHS = {"NODES": 3, "EDGES": 6, "DEMANDS": 4}


def recognizes(source: Source) -> bool:
    _, first = next(source.lines(), (None, ""))
    return _HEADING.fullmatch(first) is not None


def read(source: Source, draft: Draft) -> None:
    def node(origin: Origin, number: str) -> str:
        if not draft.numbered_nodes:
            raise origin.error("this gives nodes by number; put the .graph file before it")
        if not (number.isdecimal() and int(number[:9]) < len(draft.numbered_nodes)):
            raise origin.error(f"there is no node number {number!r}")
        return draft.numbered_nodes[int(number[:9])]

    names: dict[str, None] = {}
    for origin, section, words in _rows(source):
        if section == "NODES":
            if words[0] in names:
                raise origin.error(f"the node {words[0]!r} is repeated")
            if not names:
                draft.numbered_nodes = []
            names[words[0]] = None
            draft.numbered_nodes.append(words[0])
            has_position = any(word.strip("0.") for word in words[1:])
            draft.node(origin, words[0], position=words[1:] if has_position else None)
        elif section == "EDGES":
            draft.arc(origin, node(origin, words[1]), node(origin, words[2]), words[3])
        else:
            draft.demand(origin, node(origin, words[1]), node(origin, words[2]), words[3])
            draft.note("demands are taken as packets a second, whatever their unit")


def _rows(source: Source) -> Iterator[tuple[Origin, str, list[str]]]:
    lines = source.lines()
    for heading, line in lines:
        if not (found := _HEADING.fullmatch(line)):
            raise heading.error(f"expected NODES, EDGES or DEMANDS and a count, got {line[:80]!r}")
        section, promised = found[1], int(found[2])
        next(lines, None)  # the columns' names
        for given in range(promised):
            if (row := next(lines, None)) is None:
                raise heading.error(f"{promised} rows are promised and {given} follow")
            if len(words := row[1].split()) != _WIDTHS[section]:
                raise row[0].error(f"expected {_WIDTHS[section]} columns, got {row[1][:80]!r}")
            yield row[0], section, words
