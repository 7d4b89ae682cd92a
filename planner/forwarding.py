"""Each router's next hops, where more than the weights decides (ISO 10589, RFC 1195, RFC 5302).

- No route takes an unused link, or crosses a node that allows no transit.
- A router prefers a route within its level-1 area, however long, to one through level 2.
- A router that has neither sends the packet to its area's nearest attached router. If the target is
  leaked into the area, the whole way counts.
"""

from collections import defaultdict
from collections.abc import Mapping
from fractions import Fraction
from functools import cached_property, lru_cache
from heapq import heapify, heappop, heappush
from math import lcm
from typing import NamedTuple

from whichlink.model.network import Network
from whichlink.model.route import Hop, tie_number
from whichlink.planner.shortest_paths import ONE_HOP, ONE_WEIGHT

_TARGETS_KEPT = 4096


class Entry(NamedTuple):
    """A router's route to one target."""

    cost: int  # ties are broken as in `ShortestPaths`
    next_hops: tuple[Hop, ...]  # all that are equally light, with the one that wins the tie first


class _Level:
    def __init__(self, network: Network, weights: Mapping[Hop, int]) -> None:
        self._no_transit = {name for name, node in network.nodes.items() if not node.transit}
        self._entering = defaultdict[str, list[tuple[Hop, int]]](list)
        self._leaving = defaultdict[str, list[tuple[Hop, int]]](list)
        for hop, weight in weights.items():
            cost = weight * ONE_WEIGHT + ONE_HOP + tie_number(hop)
            self._entering[hop.head].append((hop, cost))
            self._leaving[hop.tail].append((hop, cost))
        self._have_free_hops = {hop.tail for hop, weight in weights.items() if not weight}

    def has(self, node: str) -> bool:
        return node in self._entering or node in self._leaving

    def around(self, node: str) -> set[str]:
        """Return the nodes that its links join it to, whichever of them allow transit."""
        found = {node}
        waiting = [node]
        while waiting:
            new = {hop.tail for hop, _ in self._entering.get(waiting.pop(), ())} - found
            found |= new
            waiting += new
        return found

    def entries(self, announcers: Mapping[str, int], target: str | None) -> dict[str, Entry]:
        """Return the routes to the nearest of the nodes that announce the target, at these costs.

        This is Dijkstra's algorithm, run backwards.
        """
        closed = self._no_transit - {target}
        costs: dict[str, int] = {}
        frontier = [(cost, node) for node, cost in announcers.items() if node not in closed]
        heapify(frontier)
        while frontier:
            cost, node = heappop(frontier)
            if node in costs:
                continue
            costs[node] = cost
            for hop, own in self._entering.get(node, ()) if node not in closed else ():
                if hop.tail not in costs:
                    heappush(frontier, (cost + own, hop.tail))
        onward = {node: cost for node, cost in costs.items() if node not in closed}
        return {node: self._entry(node, cost, onward) for node, cost in costs.items()}

    def _entry(self, node: str, left: int, onward: Mapping[str, int]) -> Entry:
        tied = []
        for hop, cost in self._leaving.get(node, ()):
            if (then := onward.get(hop.head)) is None:
                continue
            cannot_loop = then < left or hop.head not in self._have_free_hops
            if (cost + then) // ONE_WEIGHT == left // ONE_WEIGHT and cannot_loop:
                tied.append((cost + then, hop))
        return Entry(left, tuple(hop for _, hop in sorted(tied)))


class Forwarding:
    def __init__(self, network: Network) -> None:
        self._network = network
        levels = [network.weights_in(1), network.weights_in(2) if network.has_levels else {}]
        exact = {weight: Fraction(repr(weight)) for own in levels for weight in own.values()}
        scale = lcm(*(weight.denominator for weight in exact.values()))
        self._level_1, self._level_2 = (
            _Level(network, {hop: int(exact[weight] * scale) for hop, weight in own.items()})
            for own in levels
        )
        self._exits = [name for name, node in network.nodes.items() if node.attached]
        self._tables = lru_cache(_TARGETS_KEPT)(self._tables_toward)
        self.toward = lru_cache(_TARGETS_KEPT)(self._entries_toward)

    def after(self, hop: Hop, target: str) -> Entry | None:
        """Return the route onward. Across a LAN, that is part of the last router's own."""
        chooser = hop.tail if hop.head in self._network.lans else hop.head
        return next((own.get(hop.head) for own in self._tables(target) if chooser in own), None)

    def _entries_toward(self, target: str) -> Mapping[str, Entry]:
        """Return the route of each node that has one. A default route may yet lead nowhere."""
        return {node: entry for own in self._tables(target)[::-1] for node, entry in own.items()}

    def _tables_toward(self, target: str) -> list[dict[str, Entry]]:
        """Return the kinds of route, with the most preferred first."""
        node = self._network.nodes[target]
        in_area = self._level_1.entries({target: 0}, target)
        if not self._network.has_levels:
            return [in_area]
        announcers = {target: 0}
        if node.announced == "by-exits":
            announcers = {
                name: one.cost for name, one in in_area.items() if self._level_2.has(name)
            }
        elif node.announced == "in-summary":  # even by an exit that is cut off from the target
            area = self._level_1.around(target)
            announcers |= dict.fromkeys(area.intersection(self._exits), 0)
        in_backbone = self._level_2.entries(announcers, target)
        leaked = {}
        if node.leaked:
            exits = {name: in_backbone[name].cost for name in self._exits if name in in_backbone}
            leaked = self._level_1.entries(exits, target)
        return [in_area, in_backbone, leaked, self._defaults]

    @cached_property
    def _defaults(self) -> dict[str, Entry]:
        return self._level_1.entries(dict.fromkeys(self._exits, 0), None)
