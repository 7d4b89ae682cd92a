"""Finds the addresses that belong to one router. Without evidence, each stays a node of its own.

- An agent lists its own addresses, and a network file those of its nodes.
- A router may answer from another address than the one asked, or name its interface (RFC 5837).
- Most routers answer from the interface by which a probe came. If both addresses of a
  point-to-point subnet are seen, each belongs to the router that comes just before the other.

The last rule misleads where routers answer from a loopback address, or from the interface by which
the answer leaves. So it takes traces that pass the router both ways, between the same two
neighbours. It is not used for a block of addresses of which one is seen in both directions, nor for
an address that is seen behind two alternatives.
"""

from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import lru_cache
from ipaddress import ip_address, ip_interface
from itertools import pairwise

from whichlink.model.trace import Hops

Pair = tuple[str, str]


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
    own = dict(_own_subnets(interfaces))
    entering = _neighbours(walk[-2:] for walk in walks)  # an agent knows where a probe came in
    for address, mate in own.items():
        routers.join([mate, *entering[address]])
    mates = _mates(walks, before, owners)
    doubtful = {one for one in mates if routers.are_apart(before[one])}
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


def _own_subnets(interfaces: Iterable[str]) -> Iterator[Pair]:
    for interface in map(ip_interface, interfaces):
        if (size := interface.network.num_addresses) in (2, 4):
            yield str(interface.ip), _flipped(str(interface.ip), size - 1)


def _mates(
    walks: Collection[Hops], before: Mapping[str, Collection[str]], owners: Mapping[str, str]
) -> dict[str, str]:
    """Pair the addresses that seem to be the two ends of a /31 or a /30, or their IPv6 likes."""
    seen = {one: None for walk in walks for one in walk[1:-1] if before[one] and one not in owners}
    ends: defaultdict[str, set[Pair]] = defaultdict(set)
    for walk in walks:
        for address in walk[1:-1]:
            ends[address].add((owners.get(walk[0], ""), owners.get(walk[-1], walk[-1])))
    two_way = {one for one in seen if any(pair[::-1] in ends[one] for pair in ends[one])}
    of_routers = {_block(one) for one in two_way}
    of_31s = {_block(one) for one in seen if _number(one) % 4 in (0, 3)}
    mates = {one: _flipped(one, 1 if _block(one) in of_31s else 3) for one in seen}
    return {a: b for a, b in mates.items() if b in seen and _block(a) not in of_routers}


@lru_cache(1 << 17)
def _number(address: str) -> int:
    return int(ip_address(address))


def _block(address: str) -> int:
    return _number(address) >> 8


@lru_cache(1 << 17)
def _flipped(address: str, bits: int) -> str:
    parsed = ip_address(address)
    return str(type(parsed)(int(parsed) ^ bits))
