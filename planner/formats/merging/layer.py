"""What one source says, before it is merged with the others."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, Literal

from whichlink.planner.formats.ports import port_key
from whichlink.planner.formats.source import Origin

Kind = Literal["typed", "routing", "cabling", "other"]
"""A native file is typed by a person, so it is neither dropped nor doubted. A routing database
lists the links that carry routes. A list of cables has ports and no costs."""

_ADDING_UP = ("prefixes", "other_addresses")


@dataclass(slots=True, eq=False)
class Item:
    """A node, link, path or demand, with the keys of a network file."""

    origin: Origin
    fields: dict[str, Any] = field(default_factory=dict)
    later_origins: dict[object, Origin] = field(default_factory=dict)
    is_typed: bool = False
    index: int = 0  # among its file's links
    # Addresses by which other files may know it, but which are not to be written out.
    known_by: frozenset[str] = frozenset()

    def update(self, origin: Origin, fields: Mapping[str, Any]) -> None:
        for key, value in fields.items():
            if value is None:
                continue
            if key in _ADDING_UP and value and key in self.fields:
                value = list(dict.fromkeys(map(str, (*self.fields[key], *value))))
            elif key == "labels":
                value = self.fields.get(key, {}) | value
            self.fields[key] = value
            if origin is not self.origin:
                self.later_origins[key] = origin


@dataclass(eq=False)
class Layer:
    kind: Kind
    position: int  # among the files
    nodes: dict[str, Item] = field(default_factory=dict)
    links: list[Item] = field(default_factory=list)
    other_names: list[str] = field(default_factory=list)  # of nodes, in paths and demands

    def names(self) -> Iterator[str]:
        yield from self.nodes
        yield from (end for link in self.links for end in link.fields["ends"])
        yield from self.other_names


def turned(fields: Mapping[str, Any], first: str) -> dict[str, Any]:
    """A link's fields as they are when this end comes first."""
    own = dict(fields)
    if own["ends"][0] != first:
        for key in ("ends", "weight", "level_2_weight", "unused", "addresses", "interfaces"):
            if isinstance(own.get(key), tuple | list):
                own[key] = own[key][::-1]
        if own.get("members"):
            own["members"] = [ports[::-1] for ports in own["members"]]
    return own


def ports_of(fields: Mapping[str, Any]) -> Iterator[tuple[str, str]]:
    """Each node and port of a link, its members' included."""
    for ports in (fields.get("interfaces") or (), *(fields.get("members") or ())):
        yield from ((end, port) for end, port in zip(fields["ends"], ports, strict=False) if port)


def addresses_of(fields: Mapping[str, Any]) -> list[str]:
    addresses = fields.get("addresses")
    return [str(one).lower() for one in addresses] if isinstance(addresses, list | tuple) else []


def marks_of(fields: Mapping[str, Any]) -> set[tuple[str, str]]:
    """What tells a link from those parallel to it: its ports by node, and its addresses."""
    if fields.keys().isdisjoint(("interfaces", "members", "addresses")):
        return set()
    ports = {(end, port_key(port)) for end, port in ports_of(fields)}
    return ports | {("", address) for address in addresses_of(fields)}


def contradict(one: set[tuple[str, str]], other: set[tuple[str, str]]) -> bool:
    """Whether two links' marks show that they are not the same link."""
    if not (one and other):
        return False
    in_both = {owner for owner, _ in one} & {owner for owner, _ in other}
    return not in_both <= {owner for owner, _ in one & other}
