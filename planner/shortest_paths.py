"""Shortest-path trees, as arrays. Nodes and hops are numbered in the network's order.

Ties between equally light paths go to the one with fewer hops, and then by a fixed pseudo-random
number on each link. Those costs take over 130 bits, so the exact search is written out here. SciPy
finds the same tree many times faster in floating point, and is believed if no choice was close.
"""

from collections import ChainMap, defaultdict
from collections.abc import Iterator, Mapping
from fractions import Fraction
from functools import cached_property, lru_cache
from heapq import heapify, heappop, heappush
from math import lcm
from typing import Any

import numpy as np
from numpy.typing import NDArray

from whichlink.model.network import Network
from whichlink.model.route import Hop, Route, tie_number

# Each term outweighs the sum of the next one over any path of fewer than 2**32 hops.
ONE_HOP = 1 << 96
ONE_WEIGHT = 1 << 130
NO_HOP = -1
_FEW_NODES = 150  # up to here, calling SciPy takes longer than the exact search

Tree = NDArray[np.int32]
"""For each node, the last hop on the way to it. The source and unreached nodes have `NO_HOP`."""
Lengths = NDArray[np.float64]


class ShortestPaths:
    """With `inward`, each hop weighs what its reverse does, so that trees lead to their roots."""

    def __init__(self, network: Network, trees_kept: int, inward: bool = False) -> None:
        self.hops = list(network.hops.values())
        self.number = {name: number for number, name in enumerate(network.nodes)}
        self._tails = [self.number[hop.tail] for hop in self.hops]
        self._heads = [self.number[hop.head] for hop in self.hops]
        self.tails, self.heads = np.array(self._tails, np.intp), np.array(self._heads, np.intp)
        self.leaving: list[list[int]] = [[] for _ in self.number]
        for hop, tail in enumerate(self._tails):
            self.leaving[tail].append(hop)

        # In floating point, 0.1 + 0.2 would not tie with 0.3.
        exact = {weight: Fraction(repr(weight)) for weight in {hop.weight for hop in self.hops}}
        scale = lcm(*(weight.denominator for weight in exact.values()))
        whole = {weight: int(fraction * scale) for weight, fraction in exact.items()}
        self._weights = [whole[self.hops[n ^ inward].weight] for n in range(len(self.hops))]
        self._ties = [tie_number(hop) for hop in self.hops]
        self.costs = [
            weight * ONE_WEIGHT + ONE_HOP + tie
            for weight, tie in zip(self._weights, self._ties, strict=True)
        ]
        total = sum(self._weights)
        self._unit = 1 if total < 2**53 else total
        self.weights = np.array([weight / self._unit for weight in self._weights])
        self._rounding = len(self.number) * 2.0**-51  # a sum's relative error, at most
        self._weight_rounding = self._rounding * (self._unit > 1)

        self.tree = lru_cache(trees_kept)(self._tree)
        self.untied = lru_cache(trees_kept)(self._untied)
        self.lengths = lru_cache(trees_kept)(self._lengths)
        self._details = lru_cache(1)(self._costs_and_children)

    def route(self, source: str, target: str) -> Route | None:
        last_hops, node, hops = self.tree(source).data, self.number[target], []
        while (hop := last_hops[node]) != NO_HOP:
            hops.append(self.hops[hop])
            node = self._tails[hop]
        return tuple(reversed(hops)) if hops or source == target else None

    def parents(self, tree: Tree) -> NDArray[np.intp]:
        """A node without a last hop is its own parent."""
        return np.where(tree == NO_HOP, np.arange(len(tree)), self.tails[tree])

    def sums(self, tree: Tree, values: NDArray[Any], modulus: int = 0) -> NDArray[np.int64]:
        """For each node, the sum of the nodes' values on the way to it. The root's must be 0."""
        sums, above = values.astype(np.int64), self.parents(tree)
        while not np.array_equal(higher := above[above], above):  # each round doubles the reach
            sums += sums[above]
            if modulus:
                sums -= (sums >= modulus) * modulus
            above = higher
        return sums

    def depths(self, tree: Tree) -> NDArray[np.int64]:
        return self.sums(tree, tree != NO_HOP)

    def may_be_tight(self, before: Lengths, weights: Any, after: Lengths) -> NDArray[np.bool_]:
        """Whether a hop may lie on a shortest path, given the lengths before and after it."""
        return _may_be_tight(before, weights, after, self._weight_rounding)

    def costs_from(self, source: str) -> Mapping[str, int]:
        return _Costs(self, source)

    def tree_without(self, source: str, link: int) -> Mapping[str, Hop]:
        """Only the nodes behind the link need new routes."""
        tree, costs, children = self._details(source)
        failed = (2 * link, 2 * link + 1)
        behind = [self._heads[n] for n in failed if tree.get(self.hops[n].head) == self.hops[n]]
        for node in behind:
            behind += children[node]
        cut_off = set(behind)
        frontier = [
            (costs[self._tails[hop]] + self.costs[hop], node, hop)
            for node in behind
            for hop in (out ^ 1 for out in self.leaving[node])
            if self._tails[hop] not in cut_off and hop not in failed
        ]
        found = self._settle(frontier, set(cut_off))
        mended = {self.hops[hop].head: self.hops[hop] for _, _, hop in found}
        if len(mended) < len(cut_off):
            return {node: hop for node, hop in tree.items() if self.number[node] not in cut_off}
        return ChainMap(mended, tree)

    def _tree(self, source: str) -> Tree:
        tree = np.full(len(self.number), NO_HOP, np.int32)
        if len(tree) > _FEW_NODES:
            reached, hops = np.count_nonzero(self.lengths(source) < np.inf) - 1, self._tight(source)
            if len(hops) > reached and not self._weight_rounding:
                costs = np.full(len(self.hops), np.inf)
                costs[hops] = self._tie_costs[hops]
                ties = self._dijkstra(source, costs)
                before, after = ties[self.tails[hops]], ties[self.heads[hops]]
                hops = hops[_may_be_tight(before, costs[hops], after, self._rounding)]
            if len(hops) == reached:
                tree[self.heads[hops]] = hops
                return tree
        for _, node, hop in self._exact_search(source):
            tree[node] = hop
        return tree

    def _untied(self, source: str) -> NDArray[np.bool_]:
        """For each node, whether no other way to it weighs as little as the tree's."""
        tree, hops = self.tree(source), self._tight(source)
        rivals = hops[tree[self.heads[hops]] != hops]
        if self._weight_rounding:
            costs = self.costs_from(source)
            rivals = np.array([h for h in rivals.tolist() if self._is_tight(costs, h)], np.intp)
        is_loop = self.weights[rivals] == 0
        is_loop[is_loop] = [self._leads_back(tree, hop) for hop in rivals[is_loop].tolist()]
        has_rival = np.zeros(len(tree), np.bool_)
        has_rival[self.heads[rivals[~is_loop]]] = True
        # A hop that leads back is a rival after all if its tail has another way in.
        tails, heads = self.tails[rivals[is_loop]], self.heads[rivals[is_loop]]
        while len(more := heads[has_rival[tails] & ~has_rival[heads]]):
            has_rival[more] = True
        is_untied: NDArray[np.bool_] = self.sums(tree, has_rival) == 0
        return is_untied

    def _tight(self, source: str) -> NDArray[np.intp]:
        """The hops that may lie on a shortest path from the source."""
        lengths = self.lengths(source)
        is_tight = self.may_be_tight(lengths[self.tails], self.weights, lengths[self.heads])
        return np.flatnonzero(is_tight & (self.heads != self.number[source]))

    def _is_tight(self, costs: Mapping[str, int], hop: int) -> bool:
        before, after = costs[self.hops[hop].tail], costs[self.hops[hop].head]
        return (before + self.costs[hop]) // ONE_WEIGHT == after // ONE_WEIGHT

    def _leads_back(self, tree: Tree, hop: int) -> bool:
        """Whether a hop of no weight leads to a node on the way to its own tail."""
        node = self._tails[hop]
        while node != self._heads[hop] and tree[node] != NO_HOP and not self._weights[tree[node]]:
            node = self._tails[tree[node]]
        return node == self._heads[hop]

    def _lengths(self, source: str) -> Lengths:
        """Each node's distance by `weights`, or infinity."""
        if len(self.number) > _FEW_NODES:
            return self._dijkstra(source, self.weights)
        lengths = np.full(len(self.number), np.inf)
        lengths[self.number[source]] = 0
        for cost, node, _ in self._exact_search(source):
            lengths[node] = cost // ONE_WEIGHT / self._unit
        return lengths

    def _dijkstra(self, source: str, weights: Lengths) -> Lengths:
        from scipy.sparse.csgraph import dijkstra

        graph, order, starts = self._graph
        weights = weights[order]
        graph.data = np.minimum.reduceat(weights, starts) if len(starts) < len(order) else weights
        lengths: Lengths = dijkstra(graph, indices=self.number[source])
        return lengths

    @cached_property
    def _graph(self) -> tuple[Any, NDArray[np.intp], NDArray[np.intp]]:
        """A matrix with an entry for each group of parallel hops; the hops; where groups start."""
        from scipy.sparse import csr_array

        count, order = len(self.number), np.lexsort((self.heads, self.tails))
        cells, starts = np.unique((self.tails * count + self.heads)[order], return_index=True)
        rows = np.searchsorted(cells, np.arange(count + 1) * count).astype(np.int32)
        entries = np.ones(len(cells)), (cells % count).astype(np.int32), rows
        return csr_array(entries, (count, count)), order, starts

    @cached_property
    def _tie_costs(self) -> Lengths:
        return np.array(self._ties, np.float64) / 2.0**64 + len(self.number)

    def _costs_and_children(
        self, source: str
    ) -> tuple[dict[str, Hop], dict[int, int], dict[int, list[int]]]:
        tree, costs, children = {}, {self.number[source]: 0}, defaultdict(list)
        for cost, node, hop in self._exact_search(source):
            tree[self.hops[hop].head], costs[node] = self.hops[hop], cost
            children[self._tails[hop]].append(node)
        return tree, costs, children

    def _exact_search(self, source: str) -> Iterator[tuple[int, int, int]]:
        root = self.number[source]
        frontier = [(self.costs[hop], self._heads[hop], hop) for hop in self.leaving[root]]
        return self._settle(frontier, set(range(len(self.number))) - {root})

    def _settle(
        self, frontier: list[tuple[int, int, int]], unsettled: set[int]
    ) -> Iterator[tuple[int, int, int]]:
        """Dijkstra's algorithm. It yields each node's cost, the node, and its last hop."""
        heapify(frontier)
        while frontier:
            cost, node, _ = nearest = heappop(frontier)
            if node in unsettled:
                unsettled.remove(node)
                yield nearest
                for hop in self.leaving[node]:
                    if (head := self._heads[hop]) in unsettled:
                        heappush(frontier, (cost + self.costs[hop], head, hop))


class _Costs(dict[str, int]):
    """The exact cost of the way to each node, or -1. It is added up when first asked for."""

    def __init__(self, paths: ShortestPaths, source: str) -> None:
        super().__init__({source: 0})
        self._paths, self._last_hops = paths, paths.tree(source).data

    def __missing__(self, node: str) -> int:
        paths, way = self._paths, []
        while node not in self:
            if (hop := self._last_hops[paths.number[node]]) == NO_HOP:
                return -1
            way.append(hop)
            node = paths.hops[hop].tail
        cost = self[node]
        for hop in reversed(way):
            cost = self[paths.hops[hop].head] = cost + paths.costs[hop]
        return cost


def _may_be_tight(before: Lengths, costs: Any, after: Lengths, error: float) -> NDArray[np.bool_]:
    is_tight: NDArray[np.bool_] = (before + costs <= after * (1 + error)) & (after < np.inf)
    return is_tight
