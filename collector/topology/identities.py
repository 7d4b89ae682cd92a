"""Gives each node and link an id that outlasts a new plan, a restart and a new name.

An id is the name under which the thing was first seen, so what earlier releases stored by name
needs no migration. A new network is matched to the known things by their *marks*: a given id,
addresses, ports, a circuit, and the name. Each mark has a weight, and the heaviest match wins.
"""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cached_property
from itertools import count
from typing import Any, NamedTuple

from pydantic import model_validator

from whichlink.collector.topology.names import Names
from whichlink.model.network import Network
from whichlink.model.schema import Record, check_format

IDENTITIES_FORMAT = 1

_MOST_GONE = 1000  # nodes, and as many links, that are kept in case they come back
_NAMES_KEPT = 8
_MOST_SHARING = 16  # a mark that more things bear, such as a port's name, tells nothing
_WEIGHTS = {
    "given": 1000,
    "traced": 100,  # discovery has followed it to its new name
    "ends": 10,
    "circuit": 4,
    "port": 4,
    "address": 4,
    "name": 3,
    "interface": 2,
    "on-circuit": 1,
}


class Known(Record):
    """A node has one id and one spelling. A link has three: as a whole, and for each direction."""

    ids: tuple[str, ...]
    spellings: tuple[tuple[str, ...], ...]  # the latest first
    marks: tuple[str, ...]
    ends: tuple[str, ...] = ()  # a link's nodes by id, in the order of its first direction
    neighbours: tuple[str, ...] = ()  # a node's, by id
    is_gone: bool = False


class Identities(Record):
    format: int = IDENTITIES_FORMAT
    nodes: tuple[Known, ...] = ()
    links: tuple[Known, ...] = ()
    merged: dict[str, str] = {}  # noqa: RUF012 (pydantic copies it) ids that proved to be another's

    @cached_property
    def names(self) -> Names:
        ids: dict[str, str] = {}
        names: dict[str, str] = {}
        former: dict[str, str] = {}
        for known in (*self.nodes, *self.links):
            latest = dict(zip(known.ids, known.spellings[0], strict=False))
            names |= latest
            if not known.is_gone:
                ids |= {name: id for id, name in latest.items()}
            for spelling in known.spellings:
                former |= dict(zip(spelling, (*known.ids, known.ids[0]), strict=False))
        for id, heir in self.merged.items():
            former[names[id]] = heir
        return Names(ids, names, former)

    def after(self, network: Network, renamed: Mapping[str, str]) -> "Identities":
        """Return the identities for this network. `renamed` has the new names that are sure."""
        # Where others join a thing that keeps its name, it is as sure of that name as they are.
        renamed = {**{new: new for new in renamed.values()}, **renamed}
        taken = {id for known in (*self.nodes, *self.links) for id in known.ids}
        nodes = _nodes(self.nodes, network, renamed, taken)
        node_ids = {name: known.ids[0] for name, known in nodes.items()}
        links = _links(self.links, network, node_ids, renamed, taken)
        heirs = {name: known.ids[0] for name, known in (nodes | links).items()}
        kept = set(heirs.values())
        merged = dict(self.merged)
        for known in (*self.nodes, *self.links):
            heir = heirs.get(renamed.get(known.spellings[0][0], ""))
            if heir and not known.is_gone and known.ids[0] not in kept:
                merged[known.ids[0]] = heir
        all_nodes = (*_gone(self.nodes, kept), *nodes.values())
        all_links = (*_gone(self.links, kept), *links.values())
        gone = {known.ids[0] for known in (*all_nodes, *all_links) if known.is_gone}
        merged = {id: heir for id, heir in merged.items() if id in gone}
        return Identities(nodes=all_nodes, links=all_links, merged=merged)

    @model_validator(mode="before")
    @classmethod
    def _check_format(cls, data: Any) -> Any:
        check_format(data, IDENTITIES_FORMAT)
        return data


class _Candidate(NamedTuple):
    weight: int
    is_present: bool
    name: str
    known: Known


def _nodes(
    before: Sequence[Known], network: Network, renamed: Mapping[str, str], taken: set[str]
) -> dict[str, Known]:
    marks = _node_marks(network)
    matches = _matched(marks, before, renamed, lambda name, known: True)
    neighbours: defaultdict[str, set[str]] = defaultdict(set)
    for hop in network.hops.values():
        neighbours[hop.tail].add(hop.head)
    matches |= _matched_by_neighbours(marks, before, matches, neighbours)
    ids = {
        name: matches[name].ids[0] if name in matches else _new_id(name, taken) for name in marks
    }
    return {
        name: Known(
            ids=(ids[name],),
            spellings=_spellings((name,), matches.get(name)),
            marks=tuple(own),
            neighbours=tuple(sorted(ids[other] for other in neighbours[name])),
        )
        for name, own in marks.items()
    }


def _node_marks(network: Network) -> dict[str, list[str]]:
    marks: dict[str, list[str]] = {}
    for name, node in network.nodes.items():
        addresses = filter(
            None, (node.address, node.ipv6_address, *node.other_addresses, *node.prefixes)
        )
        marks[name] = [f"name {name}", *(f"address {one}" for one in addresses)]
        if node.id:
            marks[name].append(f"given {node.id}")
    for hop in network.hops.values():
        link = network.named_links[hop.link]
        if address := network.interface_addresses(hop)[0]:
            marks[hop.tail].append(f"interface {address}")
        if circuit := link.labels.get("circuit"):
            port = link.interfaces and link.interfaces[link.ends.index(hop.tail)]
            marks[hop.tail] += f"on-circuit {circuit}", f"on-circuit {circuit} at {port}"
    return marks


def _matched_by_neighbours(
    marks: Mapping[str, Sequence[str]],
    before: Sequence[Known],
    matches: Mapping[str, Known],
    neighbours: Mapping[str, set[str]],
) -> dict[str, Known]:
    """A node with nothing but a name is known by its place, if just one is new and one gone."""
    matched = {known.ids[0] for known in matches.values()}
    old = defaultdict[frozenset[str], list[Known]](list)
    for known in before:
        if not known.is_gone and known.ids[0] not in matched and not known.marks[1:]:
            old[frozenset(matched.intersection(known.neighbours))].append(known)
    new = defaultdict[frozenset[str], list[str]](list)
    for name, own in marks.items():
        if name not in matches and not own[1:]:
            place = (matches[one].ids[0] for one in neighbours[name] if one in matches)
            new[frozenset(place)].append(name)
    return {
        names[0]: old[place][0]
        for place, names in new.items()
        if place and len(names) == len(old[place]) == 1
    }


def _links(
    before: Sequence[Known],
    network: Network,
    node_ids: Mapping[str, str],
    renamed: Mapping[str, str],
    taken: set[str],
) -> dict[str, Known]:
    ends = {name: [node_ids[end] for end in k.ends] for name, k in network.named_links.items()}
    marks = {name: list(_link_marks(network, name, own)) for name, own in ends.items()}

    def may_be(name: str, known: Known) -> bool:
        """Addresses and names are used again elsewhere, so one end must have stayed."""
        given = _given(marks[name])
        is_sure = renamed.get(known.spellings[0][0]) == name
        is_sure |= given is not None and given == _given(known.marks)
        return is_sure or not set(ends[name]).isdisjoint(known.ends)

    matches = _matched(marks, before, renamed, may_be)
    links = {}
    for name, (forward, back) in network.link_hops.items():
        known = matches.get(name)
        own = ends[name]
        if known and (own[0] == known.ends[1] or own[1] == known.ends[0]):
            own = own[::-1]
            forward, back = back, forward
        turned = (
            f"{network.link_hops[name][0].head}--{network.link_hops[name][0].tail}{back.suffix}"
        )
        spelling = name, forward.name, back.name, turned
        links[name] = Known(
            ids=known.ids if known else tuple(_new_id(one, taken) for one in spelling[:3]),
            spellings=_spellings(spelling, known),
            marks=tuple(marks[name]),
            ends=tuple(own),
        )
    return links


def _link_marks(network: Network, name: str, ends: Sequence[str]) -> Iterator[str]:
    link = network.named_links[name]
    yield f"name {name}"
    yield f"ends {sorted(ends)}"
    yield from (f"interface {address}" for address in link.addresses or ())
    for ports in (link.interfaces or (None, None), *link.members):
        yield from (f"port {end} {port}" for end, port in zip(ends, ports, strict=True) if port)
    if circuit := link.labels.get("circuit"):
        yield f"circuit {circuit}"
    if link.id:
        yield f"given {link.id}"


def _matched(
    marks: Mapping[str, Sequence[str]],
    before: Sequence[Known],
    renamed: Mapping[str, str],
    may_be: Callable[[str, Known], bool],
) -> dict[str, Known]:
    """Pair new names with known things, greedily by the weight of the marks that they share."""
    bearers: defaultdict[str, list[int]] = defaultdict(list)
    for number, known in enumerate(before):
        for mark in known.marks:
            bearers[mark].append(number)
        if not known.is_gone and (new_name := renamed.get(known.spellings[0][0])):
            bearers[f"traced {new_name}"].append(number)
    candidates = []
    for name, own in marks.items():
        weights: Counter[int] = Counter()
        for mark in (*own, f"traced {name}"):
            sharing = bearers.get(mark, [])
            for number in sharing[-_MOST_SHARING:]:
                weights[number] += _WEIGHTS[mark.partition(" ")[0]]
        for number, weight in weights.items():
            known = before[number]
            given = {_given(own), _given(known.marks)} - {None}
            # A link's subnet is often used again, so that alone brings nothing back.
            is_enough = not known.is_gone or weight > _WEIGHTS["interface"]
            if len(given) <= 1 and is_enough and may_be(name, known):
                candidates.append(_Candidate(weight, not known.is_gone, name, known))
    matches: dict[str, Known] = {}
    used = set()
    for one in sorted(candidates, key=lambda one: (-one.weight, not one.is_present)):
        if one.name not in matches and one.known.ids not in used:
            matches[one.name] = one.known
            used.add(one.known.ids)
    return matches


def _given(marks: Sequence[str]) -> str | None:
    return next((mark for mark in marks if mark.startswith("given ")), None)


def _new_id(name: str, taken: set[str]) -> str:
    further = (f"{name}~{number}" for number in count(2))
    id = name if name not in taken else next(one for one in further if one not in taken)
    taken.add(id)
    return id


def _spellings(latest: tuple[str, ...], known: Known | None) -> tuple[tuple[str, ...], ...]:
    return tuple(dict.fromkeys((latest, *(known.spellings if known else ()))))[:_NAMES_KEPT]


def _gone(before: Sequence[Known], kept: set[str]) -> list[Known]:
    """Return what the network no longer has, with the longest gone first."""
    gone = [known for known in before if known.ids[0] not in kept][-_MOST_GONE:]
    return [one if one.is_gone else one.model_copy(update={"is_gone": True}) for one in gone]
