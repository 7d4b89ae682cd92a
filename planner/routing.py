"""Which way traffic goes.

Ties between equally light paths go to the one with fewer hops, and then by a fixed pseudo-random
number on each link. Shortest paths are then unique. So they are consistent (a part of a route is
the route between its ends) and, where weights are symmetric, the way back retraces the way there.

Where more than the weights decides, as between the levels of IS-IS, neither holds. Routes are then
followed from router to router, which is slower.
"""

from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property, lru_cache, partial
from heapq import heappop, heappush

import numpy as np

from whichlink.model.network import Network
from whichlink.model.route import Hop, Route, retraces
from whichlink.planner.forwarding import Forwarding
from whichlink.planner.shortest_paths import NO_HOP, ONE_WEIGHT, ShortestPaths, Tree

_TREES_KEPT = 4096
_COSTS_KEPT = 2048
_NEXT_HOPS_KEPT = 1 << 18


def routing_of(network: Network) -> "Routing":
    return Routing(network) if network.has_plain_routes else HopByHopRouting(network)


class Routing:
    """Routes by the weights alone."""

    def __init__(self, network: Network) -> None:
        self._network = network
        self._explicit = network.explicit_routes
        self._tied_hops = lru_cache(_NEXT_HOPS_KEPT)(self._find_tied_hops)

    def shortest(self, source: str, target: str) -> Route | None:
        """The shortest route, or None if there is none."""
        return self.outward.route(source, target)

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
        found: list[Route] = []
        unfinished: list[tuple[str, Route]] = [(source, ())]
        while unfinished and len(found) < most:
            node, way = unfinished.pop()
            if node == target:
                found.append(way)
            for hop in reversed(self.next_hops(node, target)):
                unfinished.append((hop.head, (*way, hop)))
        return found

    def shares(self, source: str, target: str) -> dict[Hop, float]:
        """Return the share of the pair's packets on each hop, if routers split them evenly."""
        if route := self.route(source, target):
            return dict.fromkeys(route, 1.0)
        shares: dict[Hop, float] = {}
        distances, waiting = self._toward(target), {source: 1.0}
        farthest_first = [(-distances[source], source)]
        while farthest_first:
            arrived = waiting.pop(node := heappop(farthest_first)[1])
            for hop in (hops := self.next_hops(node, target)):
                share = arrived / len(hops)
                shares[hop] = min(1.0, shares.get(hop, 0) + share)  # rounding may exceed 1
                if hop.head in waiting:
                    waiting[hop.head] += share
                else:
                    waiting[hop.head] = share
                    heappush(farthest_first, (-distances[hop.head], hop.head))
        return shares

    def next_hops(self, node: str, target: str) -> Sequence[Hop]:
        """Return the next hops on shortest routes: just the chosen one, unless ties are split."""
        if not self._network.ecmp:
            return (self.shortest(node, target) or ())[:1]
        return self._tied_hops(node, target)

    def _find_tied_hops(self, node: str, target: str) -> list[Hop]:
        distances, paths = self._toward(target), self.outward
        if (left := distances[node]) < 0:
            return []
        hops = []
        for number in paths.leaving[paths.number[node]]:
            then = distances[(hop := paths.hops[number]).head]
            # Links of no weight must make no loop. None can pass a node that has no such way out.
            if (paths.costs[number] + then) // ONE_WEIGHT == left // ONE_WEIGHT and (
                then < left or all(out.weight for out in self.hops_from(hop.head))
            ):
                hops.append(hop)
        return hops

    def hops_from(self, node: str) -> list[Hop]:
        paths = self.outward
        return [paths.hops[hop] for hop in paths.leaving[paths.number[node]]]

    def distance(self, source: str, target: str) -> int:
        """Return the distance as an exact integer in an internal unit, or -1 without a way."""
        return self._toward(target)[source] // ONE_WEIGHT

    def uses(self, hop: Hop, source: str, target: str) -> bool:
        """Whether any of the pair's packets cross the hop, leaving listed paths aside."""
        if not self._network.ecmp:
            return hop in (self.shortest(source, target) or ())
        before, whole = self.distance(source, hop.tail), self.distance(source, target)
        is_on_the_way = before >= 0 and before + self.distance(hop.tail, target) == whole
        return is_on_the_way and hop in self.next_hops(hop.tail, target)

    def is_tied(self, source: str, target: str) -> bool:
        """Whether another route is as short, and no listed path settles it."""
        is_untied = self.outward.untied(source)[self.outward.number[target]]
        return not is_untied and (source, target) not in self._explicit

    def tree(self, source: str) -> Tree:
        return self.outward.tree(source)

    def one_way_tree(self, source: str) -> Tree:
        """The part of the shortest-path tree where nothing splits."""
        tree = self.outward.tree(source)
        return np.where(self.outward.untied(source), tree, NO_HOP) if self._network.ecmp else tree

    def two_way_tree(self, source: str) -> Tree:
        """The part of the shortest-path tree where nothing splits and replies retrace requests."""
        tree = self.one_way_tree(source)
        if self.inward is self.outward:
            return tree
        differs = tree != self.inward.tree(source)
        if self._network.ecmp:
            differs |= ~self.inward.untied(source)
        differs &= tree != NO_HOP
        return np.where(self.outward.sums(tree, differs) == 0, tree, NO_HOP)

    def detours(self, source: str, link: str) -> Callable[[str], Route | None]:
        """Return what gives the source's route to a node, once `link` has failed."""
        tree = self.outward.tree_without(source, self._link_numbers[link])
        return partial(_route_in, tree, source)

    @cached_property
    def outward(self) -> ShortestPaths:
        return ShortestPaths(self._network, _TREES_KEPT)

    @cached_property
    def inward(self) -> ShortestPaths:
        if all(link.weight[0] == link.weight[1] for link in self._network.links):
            return self.outward
        return ShortestPaths(self._network, _TREES_KEPT, inward=True)

    @cached_property
    def _link_numbers(self) -> dict[str, int]:
        return {link: number for number, link in enumerate(self._network.link_hops)}

    @cached_property
    def _toward(self) -> Callable[[str], Mapping[str, int]]:
        """Each node's distance to a target, or -1."""
        return lru_cache(_COSTS_KEPT)(self.inward.costs_from)


class HopByHopRouting(Routing):
    def __init__(self, network: Network) -> None:
        super().__init__(network)
        self._forwarding = Forwarding(network)
        self._without = lru_cache(1)(self._without_link)
        self._two_way_trees = lru_cache(_TREES_KEPT)(self._two_way_tree)

    def shortest(self, source: str, target: str) -> Route | None:
        entries = self._forwarding.toward(target)
        hops: list[Hop] = []
        node = source
        entry = entries.get(source)
        while node != target:
            if not entry or not entry.next_hops or len(hops) > len(entries):
                return None
            hops.append(entry.next_hops[0])
            node = hops[-1].head
            entry = self._forwarding.after(hops[-1], target)
        return tuple(hops)

    def shares(self, source: str, target: str) -> dict[Hop, float]:
        if route := self.route(source, target):
            return dict.fromkeys(route, 1.0)
        shares = defaultdict[Hop, float](float)
        firsts = self.next_hops(source, target) if self.shortest(source, target) else ()
        crossing = {hop: 1 / len(firsts) for hop in firsts}
        for _ in self._network.nodes:  # no route has more hops
            if not crossing:
                break
            onward = defaultdict[Hop, float](float)
            for last, share in crossing.items():
                shares[last] = min(1.0, shares[last] + share)
                for hop in (hops := self._after(last, target)):
                    onward[hop] += share / len(hops)
            crossing = onward
        return dict(shares)

    def next_hops(self, node: str, target: str) -> Sequence[Hop]:
        hops = self._all_next_hops(node, target)
        return hops if self._network.ecmp else hops[:1]

    def distance(self, source: str, target: str) -> int:
        if (route := self.shortest(source, target)) is None:
            return -1
        return sum(self._costs[hop] // ONE_WEIGHT for hop in route)

    def uses(self, hop: Hop, source: str, target: str) -> bool:
        passed = set()
        waiting = list(self.next_hops(source, target)) if self.shortest(source, target) else []
        while waiting:
            if (last := waiting.pop()) not in passed:
                passed.add(last)
                waiting += self._after(last, target)
        return hop in passed

    def is_tied(self, source: str, target: str) -> bool:
        route = () if (source, target) in self._explicit else self.shortest(source, target)
        return any(self._all_next_hops(hop.tail, target)[1:] for hop in route or ())

    def tree(self, source: str) -> Tree:
        return self._tree_of({node: self.shortest(source, node) for node in self._network.nodes})

    def one_way_tree(self, source: str) -> Tree:
        return self._tree_of({node: self._only(source, node) for node in self._network.nodes})

    def two_way_tree(self, source: str) -> Tree:
        return self._two_way_trees(source)

    def detours(self, source: str, link: str) -> Callable[[str], Route | None]:
        return partial(self._without(link).shortest, source)

    def _after(self, hop: Hop, target: str) -> Sequence[Hop]:
        entry = self._forwarding.after(hop, target) if hop.head != target else None
        return entry.next_hops[: None if self._network.ecmp else 1] if entry else ()

    def _all_next_hops(self, node: str, target: str) -> Sequence[Hop]:
        entry = self._forwarding.toward(target).get(node)
        return entry.next_hops if entry and node != target else ()

    def _only(self, source: str, target: str) -> Route | None:
        route = self.shortest(source, target)
        if route and self._network.ecmp:
            entries = self._forwarding.toward(target)
            return None if any(entries[hop.tail].next_hops[1:] for hop in route) else route
        return route

    def _two_way_tree(self, source: str) -> Tree:
        routes = {}
        for node in self._network.nodes:
            route = self._only(source, node)
            if route and retraces(self._only(node, source) or (), route):
                routes[node] = route
        return self._tree_of(routes)

    def _tree_of(self, routes: Mapping[str, Route | None]) -> Tree:
        """Leave out the routes that do not carry on from the route to their last node but one."""
        tree = np.full(len(self._network.nodes), NO_HOP, np.int32)
        kept: set[Route] = {()}
        for route in sorted(filter(None, routes.values()), key=len):
            if route[:-1] in kept:
                kept.add(route)
                tree[self.outward.number[route[-1].head]] = self._hop_numbers[route[-1]]
        return tree

    def _without_link(self, link: str) -> "HopByHopRouting":
        links = [
            one.with_fields(unused=True) if name == link else one
            for name, one in self._network.named_links.items()
        ]
        return HopByHopRouting(self._network.with_fields(links=links))

    @cached_property
    def _hop_numbers(self) -> dict[Hop, int]:
        return {hop: number for number, hop in enumerate(self.outward.hops)}

    @cached_property
    def _costs(self) -> dict[Hop, int]:
        return dict(zip(self.outward.hops, self.outward.costs, strict=True))


def _route_in(tree: Mapping[str, Hop], source: str, target: str) -> Route | None:
    hops = []
    while target != source:
        if (hop := tree.get(target)) is None:
            return None
        hops.append(hop)
        target = hop.tail
    return tuple(reversed(hops))
