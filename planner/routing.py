"""Which way traffic goes.

Ties between equally light paths go to the one with fewer hops, and then by a fixed pseudo-random
number on each link. Shortest paths are then unique. So they are consistent (a part of a route is
the route between its ends) and, where weights are symmetric, the way back retraces the way there.
"""

import hashlib
from collections import ChainMap, defaultdict
from collections.abc import Callable, Iterator, Mapping
from fractions import Fraction
from functools import cached_property, lru_cache
from heapq import heapify, heappop, heappush
from itertools import islice
from math import lcm

from whichlink.model.network import Network
from whichlink.model.route import Hop, Route

# Each term outweighs the sum of the next one over any path of fewer than 2**32 hops.
_ONE_HOP = 1 << 96
_ONE_WEIGHT = 1 << 130
_TREES_KEPT = 512

Tree = dict[str, Hop]
"""The last hop to each node that a source reaches. A node comes after its parent."""


class Routing:
    def __init__(self, network: Network) -> None:
        self._network = network
        self._explicit = network.explicit_routes

    def shortest(self, source: str, target: str) -> Route | None:
        """The shortest route, or None if there is none."""
        return route_in(self._outward.tree(source), source, target)

    def route(self, source: str, target: str) -> Route | None:
        """The route that all of the pair's packets take: the listed one, or else the shortest.

        None if there is no way, or if routers split the pair's traffic over equal-cost paths.
        """
        if (source, target) in self._explicit:
            return self._explicit[source, target]
        is_split = self._network.ecmp and self.is_tied(source, target)
        return None if is_split else self.shortest(source, target)

    def routes(self, source: str, target: str, most: int) -> list[Route]:
        """Up to so many of the routes that the pair's packets are split over."""
        if route := self.route(source, target):
            return [route]

        def onward(node: str) -> Iterator[Route]:
            if node == target:
                yield ()
            for hop in self.next_hops(node, target):
                yield from ((hop, *rest) for rest in onward(hop.head))

        return list(islice(onward(source), most))

    def shares(self, source: str, target: str) -> dict[Hop, float]:
        """Of the pair's packets on each hop, if every router splits them evenly."""
        if route := self.route(source, target):
            return dict.fromkeys(route, 1.0)
        distances, shares, waiting = self._toward(target), {}, {source: 1.0}
        while waiting and source in distances:
            arrived = waiting.pop(node := max(waiting, key=distances.__getitem__))
            for hop in (hops := self.next_hops(node, target)):
                shares[hop] = arrived / len(hops)
                waiting[hop.head] = waiting.get(hop.head, 0) + shares[hop]
        return shares

    def next_hops(self, node: str, target: str) -> list[Hop]:
        """Those on a shortest route, or just the chosen one unless routers split ties."""
        if not self._network.ecmp:
            return list((self.shortest(node, target) or ())[:1])
        distances = self._toward(target)
        return [
            hop
            for cost, head, hop in self._outward.leaving[node]
            if node in distances
            and distances[head] < distances[node]  # so that links of no weight make no loop
            and (cost + distances[head]) // _ONE_WEIGHT == distances[node] // _ONE_WEIGHT
        ]

    def hops_from(self, node: str) -> list[Hop]:
        return [hop for _, _, hop in self._outward.leaving[node]]

    def distance(self, source: str, target: str) -> int:
        """In an exact unit of its own; -1 if there is no way."""
        return self._toward(target).get(source, -1) // _ONE_WEIGHT

    def uses(self, hop: Hop, source: str, target: str) -> bool:
        """Whether any of the pair's packets cross the hop, leaving listed paths aside."""
        if not self._network.ecmp:
            return hop in (self.shortest(source, target) or ())
        before, whole = self.distance(source, hop.tail), self.distance(source, target)
        is_on_the_way = before >= 0 and before + self.distance(hop.tail, target) == whole
        return is_on_the_way and hop in self.next_hops(hop.tail, target)

    def is_tied(self, source: str, target: str) -> bool:
        """Whether another route is as short, and no listed path settles it."""
        rival = route_in(self._rival.tree(source), source, target)
        return (source, target) not in self._explicit and rival != self.shortest(source, target)

    def two_way_tree(self, source: str) -> Tree:
        """The part of the shortest-path tree where nothing splits and replies retrace requests."""
        tree = self._outward.tree(source)
        others = [paths.tree(source) for paths in self._must_agree]
        if not others:
            return tree
        agreed: Tree = {}
        for node, hop in tree.items():
            is_attached = hop.tail == source or hop.tail in agreed
            if is_attached and all(other.get(node) == hop for other in others):
                agreed[node] = hop
        return agreed

    def detours(self, source: str, link: str) -> Mapping[str, Hop]:
        """The source's shortest-path tree once `link` has failed."""
        return self._outward.tree_without(source, link)

    @cached_property
    def _outward(self) -> "_ShortestPaths":
        return _ShortestPaths(self._network)

    @cached_property
    def _toward(self) -> Callable[[str], dict[str, int]]:
        """Each node's distance to a target."""
        inward = _ShortestPaths(self._network, inward=True)
        return lru_cache(_TREES_KEPT)(lambda target: inward.distances_and_children(target)[0])

    @cached_property
    def _rival(self) -> "_ShortestPaths":
        """Breaking ties the opposite way gives another path exactly where there is a tie."""
        return _ShortestPaths(self._network, opposite_ties=True)

    @cached_property
    def _must_agree(self) -> list["_ShortestPaths"]:
        others = [self._rival] if self._network.ecmp else []
        if any(link.weight[0] != link.weight[1] for link in self._network.links):
            ties = (False, True) if self._network.ecmp else (False,)
            others += [_ShortestPaths(self._network, tie, inward=True) for tie in ties]
        return others


def route_in(tree: Mapping[str, Hop], source: str, target: str) -> Route | None:
    hops = []
    while target != source:
        if (hop := tree.get(target)) is None:
            return None
        hops.append(hop)
        target = hop.tail
    return tuple(reversed(hops))


class _ShortestPaths:
    """Dijkstra's algorithm, written out so that it can mend a tree after a failure."""

    def __init__(self, network: Network, opposite_ties: bool = False, inward: bool = False) -> None:
        # In floating point, 0.1 + 0.2 would not tie with 0.3.
        weights = {name: Fraction(repr(hop.weight)) for name, hop in network.hops.items()}
        scale = lcm(*(weight.denominator for weight in weights.values())) * _ONE_WEIGHT
        self.leaving: dict[str, list[tuple[int, str, Hop]]] = {name: [] for name in network.nodes}
        self._entering: dict[str, list[tuple[int, Hop]]] = {name: [] for name in network.nodes}
        for name, hop in network.hops.items():
            identity = repr((sorted((hop.tail, hop.head)), hop.suffix)).encode()
            tie = _ONE_HOP + int.from_bytes(hashlib.blake2b(identity, digest_size=8).digest())
            weight = int(weights[hop.reverse_name if inward else name] * scale)
            if opposite_ties:
                tie = -tie if weight else 2 * _ONE_HOP - tie  # a cost must stay above zero
            self.leaving[hop.tail].append((weight + tie, hop.head, hop))
            self._entering[hop.head].append((weight + tie, hop))
        self._link_hops = network.link_hops
        self.tree = lru_cache(_TREES_KEPT)(self._tree)
        self._details = lru_cache(1)(self.distances_and_children)

    def tree_without(self, source: str, link: str) -> Mapping[str, Hop]:
        """Only the nodes behind the link need new routes."""
        tree = self.tree(source)
        behind = [hop.head for hop in self._link_hops[link] if tree.get(hop.head) == hop]
        distances, children = self._details(source)
        for node in behind:
            behind += children[node]
        cut_off = set(behind)
        frontier = [
            (distances[hop.tail] + cost, node, hop)
            for node in behind
            for cost, hop in self._entering[node]
            if hop.tail not in cut_off and hop.link != link
        ]
        mended = {node: hop for _, node, hop in self._settle(frontier, set(cut_off))}
        if len(mended) < len(cut_off):
            return {node: hop for node, hop in tree.items() if node not in cut_off}
        return ChainMap(mended, tree)

    def _tree(self, source: str) -> Tree:
        unsettled = set(self.leaving) - {source}
        return {node: hop for _, node, hop in self._settle(list(self.leaving[source]), unsettled)}

    def distances_and_children(self, source: str) -> tuple[dict[str, int], dict[str, list[str]]]:
        distances, children = {source: 0}, defaultdict(list)
        unsettled = set(self.leaving) - {source}
        for distance, node, hop in self._settle(list(self.leaving[source]), unsettled):
            distances[node] = distance
            children[hop.tail].append(node)
        return distances, children

    def _settle(
        self, frontier: list[tuple[int, str, Hop]], unsettled: set[str]
    ) -> Iterator[tuple[int, str, Hop]]:
        heapify(frontier)
        while frontier:
            distance, node, _ = nearest = heappop(frontier)
            if node in unsettled:
                unsettled.remove(node)
                yield nearest
                for cost, head, hop in self.leaving[node]:
                    if head in unsettled:
                        heappush(frontier, (distance + cost, head, hop))
