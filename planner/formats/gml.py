"""GML. networkx's reader is not used: it refuses repeated labels and undeclared parallel links."""

import html
import re
from collections.abc import Iterator
from typing import NamedTuple

from whichlink.planner.formats.draft import Draft
from whichlink.planner.formats.graphs import GraphEdge, GraphNode, add_graph
from whichlink.planner.formats.source import Source
from whichlink.planner.formats.syntax.limits import MAX_DEPTH, TOO_DEEP

_TOKEN = re.compile(r'"[^"]*"|#[^\n]*|[\[\]"]|[^\s\[\]"]+')


class _Block(NamedTuple):
    key: str
    line: int
    values: dict[str, str]
    children: list["_Block"]


def recognizes(source: Source) -> bool:
    return source.has(r"^[ \t]*graph\s*\[")


def read(source: Source, draft: Draft) -> None:
    graphs = [block for block in _parse(source).children if block.key == "graph"]
    if len(graphs) != 1:
        raise source.at().error(f"expected one 'graph [', found {len(graphs)}")

    def required(block: _Block, key: str) -> str:
        if key not in block.values:
            raise source.at(block.line).error(f"this {block.key} lacks its {key!r}")
        return block.values[key]

    is_directed = graphs[0].values.get("directed") == "1"
    nodes = [
        GraphNode(source.at(b.line), required(b, "id"), b.values.get("label"), b.values)
        for b in graphs[0].children
        if b.key == "node"
    ]
    edges = (
        GraphEdge(
            source.at(b.line), required(b, "source"), required(b, "target"), b.values, is_directed
        )
        for b in graphs[0].children
        if b.key == "edge"
    )
    add_graph(draft, nodes, edges)


def _parse(source: Source) -> _Block:
    open_blocks = [_Block("", 1, {}, [])]
    tokens = _tokens(source.text)
    for line, key in tokens:
        if key == "]" and len(open_blocks) > 1:
            open_blocks.pop()
            continue
        _, value = next(tokens, (line, "]"))
        if not key.isidentifier() or value in ("]", '"'):
            raise source.at(line).error(
                f"not valid GML: expected a key and a value at {key[:40]!r}"
            )
        if value == "[":
            if len(open_blocks) > MAX_DEPTH:
                raise source.at(line).error(TOO_DEEP)
            open_blocks[-1].children.append(_Block(key, line, {}, []))
            open_blocks.append(open_blocks[-1].children[-1])
        else:
            open_blocks[-1].values[key] = re.sub(
                r"&#?\w{1,10};", lambda entity: html.unescape(entity[0]), value.strip('"')
            )
    if len(open_blocks) > 1:
        block = open_blocks[-1]
        raise source.at(block.line).error(
            f"'{block.key} [' is never closed; is the file cut short?"
        )
    return open_blocks[0]


def _tokens(text: str) -> Iterator[tuple[int, str]]:
    line, counted_to = 1, 0
    for token in _TOKEN.finditer(text):
        line += text.count("\n", counted_to, token.start())
        counted_to = token.start()
        if not token[0].startswith("#"):
            yield line, token[0]
