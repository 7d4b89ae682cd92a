"""Which way traffic goes.

Ties between equally light paths go to the one with fewer hops, and then by a fixed pseudo-random
number on each link. Shortest paths are then unique. So they are consistent (a part of a route is
the route between its ends) and, where weights are symmetric, the way back retraces the way there.
"""

import hashlib
from collections.abc import Callable
from fractions import Fraction
from math import lcm
from typing import Any

import networkx as nx

from whichlink.model.network import Network
from whichlink.model.route import Hop, Route

# Each term outweighs the sum of the next one over any path of fewer than 2**32 hops.
_ONE_HOP = 1 << 96
_ONE_WEIGHT = 1 << 129


class Routing:
    def __init__(self, network: Network) -> None:
        self._explicit = network.explicit_routes
        self._trees = _ShortestTrees(network, _tie_breaker)
        # Breaking ties the opposite way gives another path exactly where there is a tie.
        self._rival_trees = (
            _ShortestTrees(network, lambda hop: -_tie_breaker(hop)) if network.ecmp else None
        )

    def shortest(self, source: str, target: str) -> Route | None:
        """The shortest route, or None if there is none."""
        return self._trees.route(source, target)

    def route(self, source: str, target: str) -> Route | None:
        """The route that all of the pair's packets take: the listed one, or else the shortest.

        None if there is no way, or if routers split the pair's traffic over equal-cost paths.
        """
        if (source, target) in self._explicit:
            return self._explicit[source, target]
        route = self.shortest(source, target)
        if self._rival_trees and self._rival_trees.route(source, target) != route:
            return None
        return route


def _tie_breaker(hop: Hop) -> int:
    identity = repr((sorted((hop.tail, hop.head)), hop.suffix)).encode()
    return _ONE_HOP + int.from_bytes(hashlib.blake2b(identity, digest_size=8).digest())


class _ShortestTrees:
    def __init__(self, network: Network, tie_breaker: Callable[[Hop], int]) -> None:
        # Exact arithmetic: in floating point, 0.1 + 0.2 would not tie with 0.3.
        weights = {hop: Fraction(repr(hop.weight)) for hop in network.hops.values()}
        scale = lcm(*(weight.denominator for weight in weights.values())) * _ONE_WEIGHT
        costs = {hop: int(weight * scale) + tie_breaker(hop) for hop, weight in weights.items()}
        self._graph: nx.DiGraph[str] = nx.DiGraph()
        self._graph.add_nodes_from(network.nodes)
        # Of parallel links, the cheapest is added last and stays.
        for hop in sorted(costs, key=costs.__getitem__, reverse=True):
            self._graph.add_edge(hop.tail, hop.head, weight=costs[hop], hop=hop)
        self._last_hops: dict[str, dict[str, Hop]] = {}

    def route(self, source: str, target: str) -> Route | None:
        if source not in self._last_hops:
            parents: dict[str, Any] = nx.dijkstra_predecessor_and_distance(self._graph, source)[0]
            self._last_hops[source] = {
                node: self._graph[before[0]][node]["hop"]
                for node, before in parents.items()
                if before
            }
        last_hops = self._last_hops[source]
        hops = []
        while target != source:
            if target not in last_hops:
                return None
            hops.append(last_hops[target])
            target = hops[-1].tail
        return tuple(reversed(hops))
