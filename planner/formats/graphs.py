"""What GraphML, GML, node-link JSON and networkx share: nodes and edges with free attributes."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from ipaddress import ip_address
from itertools import chain
from math import isfinite
from typing import Any, NamedTuple, TypeGuard

from whichlink.model.errors import unknown
from whichlink.model.network_file import Link, Node
from whichlink.planner.formats.draft import Draft
from whichlink.planner.formats.labels import LINK_LABELS, NODE_LABELS, labels_of, one_line
from whichlink.planner.formats.source import Origin
from whichlink.planner.formats.syntax.tables import simplify

WEIGHT_NAMES = ("weight", "metric", "cost", "igpmetric", "igpcost", "ospfcost", "ospfmetric")
_POSITION_NAMES = (("longitude", "latitude"), ("lon", "lat"), ("lng", "lat"), ("x", "y"))
# An attribute named "address" or "position" means something else in too many graphs.
# A graph's own ids are often just places in its file, so they are not taken for lasting ones.
_NODE_KEYS = Node.model_fields.keys() - {
    "id",
    "position",
    "address",
    "labels",
    "other_addresses",
    "vrfs",
}
_LINK_KEYS = Link.model_fields.keys() - {"id", "ends", "weight", "interfaces", "members", "labels"}
_PORT_KEYS = [
    [side + name for side in sides for name in ("port", "interface", "intf", "ifname")]
    for sides in (("source", "src", "local"), ("target", "dst", "tgt", "remote"))
]
_USED = {
    *("id", "key", "name", "source", "target", "properties", "localaddresses"),
    *map(simplify, (*Node.model_fields.keys() - {"position"}, *Link.model_fields)),
    *chain(WEIGHT_NAMES, *_POSITION_NAMES, *NODE_LABELS.values(), *LINK_LABELS.values()),
    *chain(*_PORT_KEYS),
}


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
    keys = {key: None for node in nodes for key in node.attributes}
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
        fields |= _place_and_address(node.attributes)
        draft.node(node.origin, names[node.id], **fields, labels=_labels(node, NODE_LABELS))

    for edge in edges:
        keys |= dict.fromkeys(edge.attributes)
        for end in (edge.source, edge.target):
            if end not in names:
                raise edge.origin.error(unknown("node", end, names))
        simple = {simplify(key): value for key, value in edge.attributes.items()}
        weight = next((simple[key] for key in WEIGHT_NAMES if simple.get(key, "") != ""), None)
        fields = {key: value for key, value in edge.attributes.items() if key in _LINK_KEYS}
        fields |= _ports(edge.attributes, simple) | {"labels": _labels(edge, LINK_LABELS)}
        add = draft.arc if edge.is_directed else draft.link
        add(edge.origin, names[edge.source], names[edge.target], weight=weight, **fields)
    for key in (key for key in keys if simplify(key) not in _USED):
        draft.note("attributes ignored", key)


def _labels(item: GraphNode | GraphEdge, words: Mapping[str, Sequence[str]]) -> dict[str, str]:
    """Those that the file calls labels, and the few attributes that tell an operator something."""
    simple = {simplify(key): value for key, value in item.attributes.items()}
    found = {
        key: next(filter(None, (one_line(simple[word]) for word in own if word in simple)), "")
        for key, own in words.items()
    }
    given = item.attributes.get("labels")
    given = {str(key): value for key, value in given.items()} if isinstance(given, dict) else {}
    return labels_of(**found | given)


def _ports(attributes: Mapping[str, Any], simple: Mapping[str, Any]) -> dict[str, Any]:
    ports = [
        next(filter(None, (one_line(simple[key]) for key in keys if key in simple)), None)
        for keys in _PORT_KEYS
    ]
    fields: dict[str, Any] = {"interfaces": ports} if any(ports) else {}
    if _is_pair(own := attributes.get("interfaces")):
        fields["interfaces"] = [one_line(port) or None for port in own]
    if isinstance(own := attributes.get("members"), list | tuple) and all(map(_is_pair, own)):
        fields["members"] = [[one_line(port) or None for port in pair] for pair in own]
    return fields


def _is_pair(value: object) -> TypeGuard[Sequence[object]]:
    return isinstance(value, list | tuple) and len(value) == 2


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
