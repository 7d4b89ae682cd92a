"""How simulated routers forward. It shares no search with the planner, whose routes it tests."""

from collections import defaultdict
from collections.abc import Mapping
from fractions import Fraction
from functools import cache
from heapq import heappop, heappush
from math import lcm
from typing import NamedTuple

import networkx as nx

from whichlink.model.network import Network
from whichlink.model.route import Hop, Route, tie_number


class Cost(NamedTuple):
    """Costs compare by weight, and the other two fields break ties."""

    weight: int = 0
    hops: int = 0
    tie: int = 0

    def plus(self, other: "Cost") -> "Cost":
        return Cost(self.weight + other.weight, self.hops + other.hops, self.tie + other.tie)


_Costs = Mapping[str, Cost]


class _Level:
    """Holds the hops of one IS-IS level, or else all."""

    def __init__(self, network: Network, weights: Mapping[Hop, float], scale: int) -> None:
        self._network = network
        self._leaving: defaultdict[str, list[tuple[Hop, Cost]]] = defaultdict(list)
        self._entering: defaultdict[str, list[tuple[Hop, Cost]]] = defaultdict(list)
        for hop, weight in weights.items():
            cost = Cost(int(Fraction(repr(weight)) * scale), 1, tie_number(hop))
            self._leaving[hop.tail].append((hop, cost))
            self._entering[hop.head].append((hop, cost))

    def search(self, announcers: _Costs, target: str) -> _Costs:
        """This is Dijkstra's algorithm, run backwards from those that announce the target."""
        costs: dict[str, Cost] = {}
        frontier = sorted((c, n) for n, c in announcers.items() if self._forwards(n, target))
        while frontier:
            cost, node = heappop(frontier)
            if node in costs:
                continue
            costs[node] = cost
            for hop, own in self._entering[node] if self._forwards(node, target) else ():
                if hop.tail not in costs:
                    heappush(frontier, (cost.plus(own), hop.tail))
        return costs

    def next_hops(self, node: str, target: str, costs: _Costs) -> tuple[Hop, ...]:
        left = costs[node]
        onward = [
            (hop, costs[hop.head].plus(cost))
            for hop, cost in self._leaving[node]
            if hop.head in costs and self._forwards(hop.head, target)
        ]
        if not self._network.ecmp:
            return tuple(hop for hop, cost in onward if cost == left)[:1]
        tied = (hop for hop, cost in onward if cost.weight == left.weight)
        return tuple(hop for hop in tied if costs[hop.head] < left or self._cannot_loop(hop))

    def _forwards(self, node: str, target: str) -> bool:
        return node == target or self._network.nodes[node].transit

    def _cannot_loop(self, hop: Hop) -> bool:
        """A loop would need a link of no weight out of the next node too."""
        return all(cost.weight for _, cost in self._leaving[hop.head])


class SimulatedRouting:
    def __init__(self, network: Network) -> None:
        self._network = network
        levels = network.weights_in(1), network.weights_in(2)
        # Whole numbers, so that 0.1 and 0.2 together tie with 0.3.
        weights = {weight for own in levels for weight in own.values()}
        scale = lcm(*(Fraction(repr(weight)).denominator for weight in weights))
        self._area, self._backbone = (_Level(network, own, scale) for own in levels)
        self._tables_to = cache(self._tables)
        self.next_hops = cache(self._next_hops)
        self.only_route = cache(self._only_route)

    def distance(self, source: str, target: str) -> int:
        """Return it in a unit of this class's own, or -1 if there is no way."""
        known = (costs[source].weight for _, costs in self._tables_to(target) if source in costs)
        return next(known, -1)

    def _only_route(self, source: str, target: str) -> Route | None:
        """Return the route that all of the pair's packets take, unless routers split them."""
        if listed := self._network.explicit_routes.get((source, target)):
            return listed
        route: Route = ()
        node = source
        while node != target:
            hops = self.next_hops(node, target)
            if len(hops) != 1:
                return None
            route += hops
            node = hops[0].head
        return route

    def _next_hops(self, node: str, target: str) -> tuple[Hop, ...]:
        for level, costs in self._tables_to(target) if node != target else ():
            if node in costs:
                return level.next_hops(node, target, costs)
        return ()

    def _tables(self, target: str) -> list[tuple[_Level, _Costs]]:
        """Return the routers' kinds of route to the target, with the most preferred first."""
        area = self._area.search({target: Cost()}, target)
        if not self._network.has_levels:
            return [(self._area, area)]
        nodes = self._network.nodes
        exits = [name for name, node in nodes.items() if node.attached]
        graph = nx.DiGraph((hop.tail, hop.head) for hop in self._network.weights_in(1))
        members = nx.ancestors(graph, target) if target in graph else set()
        announcers = {
            "by-exits": area,
            "in-summary": dict.fromkeys((target, *members.intersection(exits)), Cost()),
            "by-itself": {target: Cost()},
        }
        backbone = self._backbone.search(announcers[nodes[target].announced], target)
        leaks = {one: backbone[one] for one in exits if one in backbone and nodes[target].leaked}
        return [
            (self._area, area),
            (self._backbone, backbone),
            (self._area, self._area.search(leaks, target)),
            (self._area, self._area.search(dict.fromkeys(exits, Cost()), "")),
        ]
