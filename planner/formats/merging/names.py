"""Finds the nodes that files know by different names.

Two names that one file keeps apart are two nodes, and so are two that a person typed. Otherwise
they are one if they are spellings of one name, or have an address in common. A LAN is the switch
to which all its routers are cabled.
"""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence

from whichlink.planner.formats.merging.layer import Layer, addresses_of
from whichlink.planner.formats.merging.spellings import as_address, spellings
from whichlink.planner.formats.notes import Notes


class _Nodes:
    """Groups of names that stand for one node."""

    def __init__(self, layers: Sequence[Layer]) -> None:
        self.layers_of: defaultdict[str, set[Layer]] = defaultdict(set)
        for layer in layers:
            for name in layer.names():
                self.layers_of[name].add(layer)
        self._groups = {name: [name] for name in self.layers_of}

    def join(self, names: Sequence[str]) -> bool:
        groups = {self._groups[name][0]: self._groups[name] for name in names}.values()
        layers = [{layer for name in group for layer in self.layers_of[name]} for group in groups]
        are_typed = [any(layer.kind == "typed" for layer in own) for own in layers]
        if sum(map(len, layers)) > len(set().union(*layers)) or sum(are_typed) > 1:
            return False
        whole = sorted((name for group in groups for name in group), key=self._preference)
        self._groups |= dict.fromkeys(whole, whole)
        return True

    def name(self, name: str) -> str:
        return self._groups[name][0]

    def _preference(self, name: str) -> tuple[bool, bool, int, bool, str]:
        kinds = {layer.kind for layer in self.layers_of[name]}
        is_made_up = bool(as_address(name)) or name.startswith("lan-")
        return "typed" not in kinds, is_made_up, len(name), "routing" not in kinds, name


def common_names(layers: Sequence[Layer], notes: Notes) -> dict[str, str]:
    """Return the names that are to be replaced, each with its replacement."""
    if len(layers) == 1:
        return {}
    nodes = _Nodes(layers)
    groups, doubts = spellings(nodes.layers_of)
    doubts |= {group[0]: group[1:] for group in groups if group[1:] and not nodes.join(group)}
    for owners in _owners(layers).values():
        nodes.join(owners)
    for lan_and_switch in _switches(layers, nodes):
        nodes.join(lan_and_switch)

    for name, others in doubts.items():
        strangers = (o for o in others if nodes.layers_of[o].isdisjoint(nodes.layers_of[name]))
        if any(strangers) and nodes.name(name) not in map(nodes.name, others):
            notes.add(
                "names that may be another file's node, but are kept apart",
                f"{name} (like {' or '.join(others[:3])})",
            )
    renamed = {name: new for name in nodes.layers_of if (new := nodes.name(name)) != name}
    for name, new in renamed.items():
        notes.add("nodes that the files name differently, taken as one", f"{name} = {new}")
    return renamed


def _owners(layers: Sequence[Layer]) -> dict[str, list[str]]:
    owners: defaultdict[str, list[str]] = defaultdict(list)
    for layer in layers:
        for name, text in _claims(layer):
            if address := as_address(text):
                owners[address].append(name)
    return owners


def _claims(layer: Layer) -> Iterator[tuple[str, object]]:
    yield from ((name, name) for name in dict.fromkeys(layer.names()))
    for name, node in layer.nodes.items():
        own = (
            *map(node.fields.get, ("address", "ipv6_address")),
            *node.fields.get("other_addresses", ()),
        )
        yield from ((name, address) for address in (*own, *sorted(node.known_by)))
    lans = _lans(layer)
    for link in layer.links:
        addresses, ends = addresses_of(link.fields), link.fields["ends"]
        ends = ends if addresses[1:] else [end for end in ends if end not in lans]
        if len(ends) == len(addresses):
            yield from zip(ends, addresses, strict=True)


def _lans(layer: Layer) -> list[str]:
    return [name for name, node in layer.nodes.items() if node.fields.get("lan")]


def _switches(layers: Sequence[Layer], nodes: _Nodes) -> list[tuple[str, str]]:
    """Each LAN with its switch, unless that switch carries several."""
    cabled: defaultdict[str, set[str]] = defaultdict(set)
    routed: defaultdict[str, set[str]] = defaultdict(set)
    for layer in layers:
        for link in layer.links:
            first, second = map(nodes.name, link.fields["ends"])
            neighbours = cabled if layer.kind == "cabling" else routed
            neighbours[first].add(second)
            neighbours[second].add(first)
    found = {}
    for lan in (nodes.name(lan) for layer in layers for lan in _lans(layer)):
        if routers := routed.get(lan):
            shared = set.intersection(*(cabled[router] for router in routers))
            if len(switches := [name for name in shared if name not in routed]) == 1:
                found[lan] = switches[0]
    uses = Counter(found.values())
    return [(lan, switch) for lan, switch in found.items() if uses[switch] == 1]
