"""What GraphML, GML, node-link JSON and networkx share: nodes and edges with free attributes."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from ipaddress import ip_address
from math import isfinite
from typing import Any, NamedTuple

from whichlink.model.errors import unknown
from whichlink.model.network_file import Link, Node
from whichlink.planner.formats.draft import Draft
from whichlink.planner.formats.source import Origin
from whichlink.planner.formats.syntax.tables import simplify

WEIGHT_NAMES = ("weight", "metric", "cost", "igpmetric", "igpcost", "ospfcost", "ospfmetric")
_POSITION_NAMES = (("longitude", "latitude"), ("lon", "lat"), ("lng", "lat"), ("x", "y"))
# An attribute named "address" or "position" means something else in too many graphs.
_NODE_KEYS = Node.model_fields.keys() - {"position", "address"}
_LINK_KEYS = Link.model_fields.keys() - {"ends", "weight"}


class GraphNode(NamedTuple):
    origin: Origin
    id: str
    label: str | None
    attributes: Mapping[str, Any]


class GraphEdge(NamedTuple):
    origin: Origin
    source: str
    target: str
    attributes: Mapping[str, Any]
    is_directed: bool


def add_graph(draft: Draft, nodes: Sequence[GraphNode], edges: Iterable[GraphEdge]) -> None:
    """A node is named by its label or else its id, and by both where labels repeat."""
    labels = [" ".join(node.label.split()) if node.label else "" for node in nodes]
    labels = [label or node.id for label, node in zip(labels, nodes, strict=True)]
    uses = Counter(labels)
    names: dict[str, str] = {}
    for node, label in zip(nodes, labels, strict=True):
        if node.id in names:
            raise node.origin.error(f"the node id {node.id!r} is repeated")
        names[node.id] = label
        if uses[label] > 1:
            draft.note("repeated labels, which get their node's id added", label)
            while uses[names[node.id]]:
                names[node.id] += f" ({node.id})"
        fields = {key: value for key, value in node.attributes.items() if key in _NODE_KEYS}
        draft.node(node.origin, names[node.id], **fields, **_place_and_address(node.attributes))

    for edge in edges:
        for end in (edge.source, edge.target):
            if end not in names:
                raise edge.origin.error(unknown("node", end, names))
        simple = {simplify(key): value for key, value in edge.attributes.items()}
        weight = next((simple[key] for key in WEIGHT_NAMES if simple.get(key, "") != ""), None)
        fields = {key: value for key, value in edge.attributes.items() if key in _LINK_KEYS}
        add = draft.arc if edge.is_directed else draft.link
        add(edge.origin, names[edge.source], names[edge.target], weight=weight, **fields)


def _place_and_address(attributes: Mapping[str, Any]) -> dict[str, Any]:
    simple = {simplify(key): value for key, value in attributes.items()}
    fields = {}
    for x, y in reversed(_POSITION_NAMES):
        with suppress(KeyError, ValueError, TypeError):
            if isfinite(float(simple[x]) + float(simple[y])):
                fields["position"] = float(simple[x]), float(simple[y])
    with suppress(KeyError, ValueError):
        return fields | {"address": ip_address(str(simple["address"]))}
    return fields
