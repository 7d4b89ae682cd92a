"""SNDlib networks with their demands, as text or XML."""

import re
from collections.abc import Iterator

from whichlink.planner.formats.draft import Draft
from whichlink.planner.formats.source import Origin, Source

_Record = tuple[Origin, str, list[str]]
"""A node's name and coordinates, a link's ends and routing cost, or a demand's ends and value."""

_SECTIONS = {"NODES": "node", "LINKS": "link", "DEMANDS": "demand"}


def recognizes(source: Source) -> bool:
    return source.xml_root == "network" or source.has(r"^\?SNDlib native format|^NODES \(")


def read(source: Source, draft: Draft) -> None:
    records = list(_from_xml(source) if source.xml_root else _from_text(source))
    # Most instances leave routing free, which says nothing about routes.
    costs = [fields[2] for _, kind, fields in records if kind == "link"]
    has_weights = all(cost.strip("0.") for cost in costs)
    for origin, kind, fields in records:
        if kind == "node":
            draft.node(origin, fields[0], position=fields[1:] or None)
        elif kind == "link":
            draft.link(origin, *fields[:2], weight=fields[2] if has_weights else None)
        else:
            draft.demand(origin, *fields)
            draft.note("demands are taken as packets a second, whatever their unit")


def _from_text(source: Source) -> Iterator[_Record]:
    kind = None
    for origin, line in source.lines():
        words = re.sub(r"[()]", " ", line.partition("#")[0]).split()
        if found := re.fullmatch(r"([A-Z_]+) ?\(", line):
            kind, opened = _SECTIONS.get(found[1]), origin
        elif line == ")":
            kind = None
        elif kind == "node" and len(words) in (1, 3):
            yield origin, kind, words
        elif kind == "link" and len(words) >= 7:
            yield origin, kind, [words[1], words[2], words[5]]
        elif kind == "demand" and len(words) == 6:
            yield origin, kind, [words[1], words[2], words[4]]
        elif kind:
            raise origin.error(f"not a whole {kind}: {line[:80]!r}")
    if kind:
        raise opened.error("this section is never closed; is the file cut short?")


def _from_xml(source: Source) -> Iterator[_Record]:
    for node in source.xml.iterfind("networkStructure/nodes/node"):
        position = [node.findtext(f"coordinates/{axis}") for axis in "xy"]
        yield source.at(node), "node", [node.get("id", ""), *(v.strip() for v in position if v)]
    for kind, path, amount in (
        ("link", "networkStructure/links/link", "routingCost"),
        ("demand", "demands/demand", "demandValue"),
    ):
        for item in source.xml.iterfind(path):
            fields = [item.findtext(tag, "").strip() for tag in ("source", "target", amount)]
            yield source.at(item), kind, fields
