"""Tells which two addresses are the ends of a point-to-point link, by their numbers."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping
from functools import lru_cache
from ipaddress import ip_address, ip_interface

from whichlink.model.trace import Hops


class Subnets:
    """Such a link has a /31 or a /30, or the IPv6 like of one. A block of 256 has only one kind.

    A block holds routers' own addresses if one of them is seen in both directions.
    """

    def __init__(
        self, walks: Collection[Hops], owners: Mapping[str, str], others: Iterable[str] = ()
    ) -> None:
        """`others` are further addresses of interfaces."""
        ends: defaultdict[str, set[tuple[str, str]]] = defaultdict(set)
        for walk in walks:
            for address in filter(None, walk[1:-1]):
                ends[address].add((owners.get(walk[0], ""), owners.get(walk[-1], walk[-1])))
        self.seen = {address: None for address in ends if address not in owners}
        two_way = (one for one in self.seen if any(pair[::-1] in ends[one] for pair in ends[one]))
        self._of_routers = set(map(_block, two_way))
        self._of_links = set(map(_block, self.seen)) - self._of_routers
        self._of_31s = {_block(one) for one in (*self.seen, *others) if _number(one) % 4 in (0, 3)}

    def is_of_links(self, address: str) -> bool:
        """Say whether traces have shown links' addresses in the same block."""
        return _block(address) in self._of_links

    def mate(self, address: str) -> str | None:
        """Return the address at the other end, unless this is a router's own."""
        if (block := _block(address)) in self._of_routers:
            return None
        return _flipped(address, 1 if block in self._of_31s else 3)


def own_subnets(interfaces: Iterable[str]) -> Iterator[tuple[str, str]]:
    """Yield the two ends of each agent's interface, such as "10.0.0.0/31", that has just two."""
    for interface in map(ip_interface, interfaces):
        if (size := interface.network.num_addresses) in (2, 4):
            yield str(interface.ip), _flipped(str(interface.ip), size - 1)


@lru_cache(1 << 17)
def _number(address: str) -> int:
    return int(ip_address(address))


def _block(address: str) -> int:
    return _number(address) >> 8


@lru_cache(1 << 17)
def _flipped(address: str, bits: int) -> str:
    parsed = ip_address(address)
    return str(type(parsed)(int(parsed) ^ bits))
