"""How simulated routers forward. It shares no search with the planner, whose routes it tests."""

from collections import defaultdict
from fractions import Fraction
from functools import cache
from heapq import heappop, heappush
from math import lcm
from typing import NamedTuple

from whichlink.model.network import Network
from whichlink.model.route import Hop, Route, tie_number


class Cost(NamedTuple):
    """Costs compare by weight, and the other two fields break ties."""

    weight: int = 0
    hops: int = 0
    tie: int = 0

    def plus(self, other: "Cost") -> "Cost":
        return Cost(self.weight + other.weight, self.hops + other.hops, self.tie + other.tie)


class SimulatedRouting:
    def __init__(self, network: Network) -> None:
        self._network = network
        self._leaving: defaultdict[str, list[tuple[Hop, Cost]]] = defaultdict(list)
        self._entering: defaultdict[str, list[tuple[Hop, Cost]]] = defaultdict(list)
        # Whole numbers, so that 0.1 and 0.2 together tie with 0.3.
        weights = {hop: Fraction(repr(hop.weight)) for hop in network.hops.values()}
        scale = lcm(*(weight.denominator for weight in weights.values()))
        for hop, weight in weights.items():
            cost = Cost(int(weight * scale), 1, tie_number(hop))
            self._leaving[hop.tail].append((hop, cost))
            self._entering[hop.head].append((hop, cost))
        self._costs_to = cache(self._search)
        self.next_hops = cache(self._next_hops)
        self.only_route = cache(self._only_route)

    def distance(self, source: str, target: str) -> int:
        """Return it in a unit of this class's own, or -1 if there is no way."""
        cost = self._costs_to(target).get(source)
        return -1 if cost is None else cost.weight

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
        costs = self._costs_to(target)
        if node == target or node not in costs:
            return ()
        left = costs[node]
        onward = [(hop, costs[hop.head].plus(cost)) for hop, cost in self._leaving[node]]
        if not self._network.ecmp:
            return tuple(hop for hop, cost in onward if cost == left)[:1]
        tied = (hop for hop, cost in onward if cost.weight == left.weight)
        return tuple(hop for hop in tied if costs[hop.head] < left or self._cannot_loop(hop))

    def _cannot_loop(self, hop: Hop) -> bool:
        """A loop would need a link of no weight out of the next node too."""
        return all(cost.weight for _, cost in self._leaving[hop.head])

    def _search(self, target: str) -> dict[str, Cost]:
        """This is Dijkstra's algorithm, run backwards from the target."""
        costs: dict[str, Cost] = {}
        frontier = [(Cost(), target)]
        while frontier:
            cost, node = heappop(frontier)
            if node in costs:
                continue
            costs[node] = cost
            for hop, own in self._entering[node]:
                if hop.tail not in costs:
                    heappush(frontier, (cost.plus(own), hop.tail))
        return costs
