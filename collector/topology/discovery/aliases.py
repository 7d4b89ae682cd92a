"""Finds the addresses that belong to one router. Without evidence, each stays a node of its own.

- An agent lists its own addresses, and a network file those of its nodes.
- A router may answer from another address than the one asked, or name its interface (RFC 5837).
- The routers just before an agent's point-to-point interface are the one at its other end.
- A packet with the record route option lists the address by which it leaves each router. If a trace
  has shown the other end of one of those links, that belongs to the router that is listed next.
  If the packet's own flow was traced, so does the address that has answered at that hop.
- Most routers answer from the interface by which a probe came. If both addresses of a
  point-to-point subnet are seen, each belongs to the router that comes just before the other.

The last rule misleads where routers answer from the interface by which the answer leaves, as Linux
does. So it takes traces that pass the router both ways, between the same two neighbours. And once
any probe seems not to have come in by the address that answered, it needs proof for each router.
"""

from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from itertools import pairwise
from typing import NamedTuple

from networkx.utils import UnionFind

from whichlink.collector.topology.discovery.subnets import Subnets, own_subnets
from whichlink.model.trace import Hops

Pair = tuple[str, str]


class Recorded(NamedTuple):
    """What a packet between these two addresses has recorded, from its sender's own entry on."""

    source: str
    target: str
    addresses: Hops
    hops: Hops = ()  # if that very flow was traced


_Repliers = defaultdict[Pair, defaultdict[int, set[str]]]
"""By a trace's first address and its target, and then by distance: the addresses that answer."""


@dataclass(slots=True, eq=False)
class _Router:
    addresses: list[str]
    name: str | None = None  # if an agent or the file gives one
    walks: set[int] = field(default_factory=set)
    before: set[str] = field(default_factory=set)  # the addresses that come just before it


class _Routers:
    def __init__(self, walks: Collection[Hops], owners: Mapping[str, str]) -> None:
        named = {name: _Router([], name) for name in owners.values()}
        self.of = {address: named[name] for address, name in owners.items()}
        for address, router in self.of.items():
            router.addresses.append(address)
        for number, walk in enumerate(walks):
            for address in filter(None, walk):
                self[address].walks.add(number)
        self.before = _neighbours(walks)
        for address, earlier in self.before.items():
            self[address].before.update(earlier)

    def __getitem__(self, address: str) -> _Router:
        return self.of.get(address) or self.of.setdefault(address, _Router([address]))

    def are_apart(self, addresses: Iterable[str]) -> bool:
        """Say whether two of these are in one trace, or are alternatives at one hop."""
        routers = {self[one] for one in addresses}
        return _overlap(r.walks for r in routers) or _overlap(r.before for r in routers)

    def join(self, addresses: Collection[str], is_stated: bool = False) -> None:
        """Join all or none. What a router has stated holds even for two parallel links."""
        first, *others = routers = sorted(
            dict.fromkeys(self[one] for one in addresses), key=lambda r: -len(r.walks)
        )
        names = [router.name for router in routers if router.name]
        are_apart = _overlap(r.walks for r in routers) if is_stated else self.are_apart(addresses)
        if names[1:] or are_apart:
            return
        for other in others:
            first.addresses += other.addresses
            first.walks |= other.walks
            first.before |= other.before
            self.of |= dict.fromkeys(other.addresses, first)
        first.name = names[0] if names else None


def routers_of(
    walks: Collection[Hops],
    owners: Mapping[str, str],
    stated: Iterable[Pair] = (),
    interfaces: Iterable[str] = (),
    recorded: Collection[Recorded] = (),
    is_sprayed: bool = False,
) -> list[tuple[str | None, list[str]]]:
    """Return each router's addresses, with the name that `owners` gives it.

    A walk is a trace's addresses from end to end. `interfaces` are agents', such as "10.0.0.0/31".

    >>> there, back = ("192.0.2.1", "10.0.0.1", "10.0.0.3"), ("192.0.2.9", "10.0.0.2", "10.0.0.0")
    >>> owners = {"192.0.2.1": "a", "10.0.0.0": "a", "192.0.2.9": "b", "10.0.0.3": "b"}
    >>> routers_of([there, back], owners, interfaces=["10.0.0.0/31", "10.0.0.3/31"])[-1]
    (None, ['10.0.0.1', '10.0.0.2'])
    """
    routers = _Routers(walks, owners)
    for pair in stated:
        routers.join(pair, is_stated=True)
    before, after = routers.before, _neighbours(walk[::-1] for walk in walks)
    subnets = Subnets(walks, owners, (one for route in recorded for one in route.addresses))
    repliers = _repliers(walks, owners)
    misfits = _join_recorded(routers, subnets, repliers, recorded, owners)
    for pair in () if is_sprayed else _at_the_same_hop(recorded, owners):
        routers.join(pair, is_stated=True)
    own = dict(own_subnets(interfaces))
    entering = _neighbours(walk[-2:] for walk in walks)  # an agent knows where a probe came in
    first_hops = {walk[1] for walk in walks if walk[1:]}
    for address, mate in own.items():  # a router that is no first hop may be hidden from traces
        routers.join([mate, *entering[address]], is_stated=mate in first_hops)
    seen = {one: subnets.mate(one) for one in subnets.seen if before[one]}
    mates = {one: mate for one, mate in seen.items() if mate and mate in seen}
    doubtful = {one for one in mates if one in misfits or routers.are_apart(before[one])}
    if doubtful or is_sprayed or not _may_all_be_inbound(routers, mates):
        doubtful |= mates.keys() - _surely_inbound(routers, repliers, mates, is_sprayed)
    facing = mates | {mate: address for address, mate in own.items()}
    # Traces go "outer, inner, address" one way, and "mate, another outer" the other way.
    pairs = [
        (inner, mate)
        for address, mate in mates.items()
        for inner in before[address]
        if doubtful.isdisjoint((address, mate, inner))
    ]

    def is_passed_both_ways(inner: str, mate: str) -> bool:
        outer = {routers[one] for one in before[inner]}
        return facing.get(inner) in after[mate] or any(routers[one] in outer for one in after[mate])

    # An agent has listed all its addresses, so it gets no more by inference.
    while pairs := [pair for pair in pairs if not any(routers[one].name for one in pair)]:
        ripe = {pair: None for pair in pairs if is_passed_both_ways(*pair)}
        for pair in ripe:
            routers.join(pair)
        pairs = [pair for pair in pairs if ripe and pair not in ripe]
    return [(router.name, router.addresses) for router in dict.fromkeys(routers.of.values())]


def _neighbours(walks: Iterable[Hops]) -> defaultdict[str, dict[str, None]]:
    """Return the addresses that come just before each one."""
    before = defaultdict[str, dict[str, None]](dict)
    for walk in walks:
        for one, address in pairwise(walk):
            if one and address:
                before[address][one] = None
    return before


def _overlap(sets: Iterable[set[int] | set[str]]) -> bool:
    largest, *others = sorted(sets, key=len, reverse=True)
    rest = set[object]().union(*others)
    return len(rest) < sum(map(len, others)) or not rest.isdisjoint(largest)


def _repliers(walks: Iterable[Hops], owners: Mapping[str, str]) -> _Repliers:
    found: _Repliers = defaultdict(lambda: defaultdict(set))
    for walk in walks:
        for distance, address in enumerate(walk[1:-1], 1):
            if address:
                found[walk[0], owners.get(walk[-1], walk[-1])][distance].add(address)
    return found


def _join_recorded(
    routers: _Routers,
    subnets: Subnets,
    repliers: _Repliers,
    recorded: Collection[Recorded],
    owners: Mapping[str, str],
) -> set[str]:
    """Return the addresses that are alone at their place, and yet not where the packet came in."""
    misfits = set[str]()
    # Some routers record their own address, which leads to several neighbours as no port does.
    following = _neighbours(one.addresses[::-1] for one in recorded)
    for source, target, addresses, _ in recorded:
        at: Mapping[int, set[str]] = repliers.get((source, owners.get(target, target)), {})
        # A router that adds no entry, as inside a tunnel, would put the later ones out of step.
        theirs = [owners.get(one) == owners.get(target) for one in addresses]
        if True not in theirs or not at.get(length := theirs.index(True) - 1) or length + 1 in at:
            continue
        for distance, (left_by, next_left_by) in enumerate(pairwise(addresses[: length + 1]), 1):
            own = at.get(distance, set())
            is_a_routers_own = left_by in at.get(distance - 1, ()) or left_by == source
            is_a_routers_own |= len(following[left_by]) > 1 or addresses.count(left_by) > 1
            if is_a_routers_own or not (came_by := subnets.mate(left_by)):
                continue
            if came_by in own:
                routers.join((came_by, next_left_by), is_stated=True)
            elif len(own) == 1 == len(at.get(distance - 1, ())) and subnets.is_of_links(left_by):
                misfits |= own
    return misfits


def _at_the_same_hop(recorded: Iterable[Recorded], owners: Mapping[str, str]) -> Iterator[Pair]:
    for _, target, addresses, hops in recorded:
        theirs = [owners.get(one) == owners.get(target) for one in addresses]
        if hops and True in theirs and theirs.index(True) == len(hops) + 1:
            yield from (pair for pair in zip(hops, addresses[1:], strict=False) if all(pair))


def _may_all_be_inbound(routers: _Routers, mates: Mapping[str, str]) -> bool:
    """Say whether the map makes sense if each address is one by which probes have come in.

    No router may then be twice in a trace or its own alternative. Two links between the same two
    routers are so unusual that they count against it, unless they were seen as alternatives.
    """
    alike = UnionFind(routers.of.values())
    for address, mate in mates.items():
        alike.union(routers[mate], *(routers[one] for one in routers.before[address]))
    if any(routers.are_apart(one.addresses[0] for one in own) for own in alike.to_sets()):
        return False
    between = defaultdict[tuple[_Router, _Router], list[str]](list)
    for address, mate in mates.items():
        between[alike[routers[mate]], alike[routers[address]]].append(address)
    parallel = (own for own in between.values() if own[1:])
    return all(_overlap(set(routers.before[one]) for one in own) for own in parallel)


def _surely_inbound(
    routers: _Routers, repliers: _Repliers, mates: Mapping[str, str], is_sprayed: bool
) -> set[str]:
    """Return the addresses of routers that have shown the way by which each probe has come.

    Such a router answers one agent from several addresses, each behind just one other router.
    """
    shown = defaultdict[tuple[str, _Router], set[str]](set)
    for (source, _), at in () if is_sprayed else repliers.items():
        for address in (one for own in at.values() for one in own if one in mates):
            shown[source, routers[address]].add(address)
    inbound = set[str]()
    for (_, router), own in shown.items():
        if len(own) > 1 and not _overlap(set(routers.before[one]) for one in own):
            inbound.update(router.addresses)
    return inbound
