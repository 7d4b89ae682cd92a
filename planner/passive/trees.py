"""The paper's algorithms for a tree whose paths run between leaves.

They have constant approximation factors, which greedy cover lacks, but are often worse than it.
The planner takes the better of the two.
"""

from collections import defaultdict
from itertools import pairwise

import networkx as nx
import numpy as np

from whichlink.planner.job import Job
from whichlink.planner.passive.segments import Links, Traffic
from whichlink.planner.solving.cover import Sets, members


class Tree:
    def __init__(self, job: Job, traffic: Traffic, graph: "nx.MultiGraph[str]") -> None:
        self._traffic = traffic
        self._hops = list(job.network.hops.values())
        root = max(graph, key=graph.degree)
        self._depth = nx.single_source_shortest_path_length(graph, root)
        self._tap_above = {max(u, v, key=self._depth.__getitem__): tap for u, v, tap in graph.edges}

    @classmethod
    def of(cls, job: Job, traffic: Traffic) -> "Tree | None":
        hops = list(job.network.hops.values())
        graph: nx.MultiGraph[str] = nx.MultiGraph()
        for link in np.unique(traffic.matrix.indices).tolist():
            graph.add_edge(hops[link].tail, hops[link].head, link // 2)
        ends = {end for path in traffic.paths for end in (hops[path[0]].tail, hops[path[-1]].head)}
        applies = nx.is_tree(graph) and all(graph.degree(end) == 1 for end in ends)
        return cls(job, traffic, graph) if applies and not job.options.targets else None

    def lazy_taps(self, groups: list[list[int]]) -> set[int]:
        """Algorithm 1: at most 3 times the fewest taps.

        Going up the tree, a pair waits for the highest tap that can separate it.
        """
        by_link = self._traffic.matrix.tocsc()
        ripe: defaultdict[str, list[tuple[set[int], list[int]]]] = defaultdict(list)
        for group in groups:
            path = self._traffic.paths[members(by_link, group[0])[0]]
            for first, second in pairwise(sorted(map(path.index, group))):
                between = path[first:second]
                top = min(map(self._upper_end, between), key=self._depth.__getitem__)
                highest = [link // 2 for link in between if self._upper_end(link) == top]
                ripe[top].append(({link // 2 for link in between}, highest))

        taps: set[int] = set()
        for node in sorted(ripe, key=self._depth.__getitem__, reverse=True):
            # Pairs with one highest tap come first. For the rest, taking both is the usual
            # 2-approximate vertex cover, and the link above pays for that in the proof.
            for between, highest in sorted(ripe[node], key=lambda pair: len(pair[1])):
                if taps.isdisjoint(between):
                    taps.update(highest)
                    if len(highest) == 2 and node in self._tap_above:
                        taps.add(self._tap_above[node])
        return taps

    def detection(self) -> list[int]:
        """Section III-B: each leaf's highest path out and in. At most twice the fewest paths."""
        highest: dict[int, tuple[int, int]] = {}  # by the leaf's own link, in either direction
        for number, path in enumerate(self._traffic.paths):
            depth = min(self._depth[self._upper_end(link)] for link in path)
            for end in (path[0], path[-1]):
                highest[end] = min(highest.get(end, (depth, number)), (depth, number))
        return sorted({number for _, number in highest.values()})

    def diagnosis(self, sets: Sets, routes: list[Links]) -> list[int]:
        """Section IV: at most 8 times the fewest paths.

        For each link a covering path, and the two that leave it soonest before and after the link.
        """
        number_of = {route: number for number, route in enumerate(routes)}
        cover = [self._traffic.paths[path] for path in self.detection()]
        chosen = dict.fromkeys(number_of[path] for path in cover)
        by_link = sets.matrix.tocsc()
        covering = {link: path for path in cover for link in path}
        for link, path in covering.items():
            crossing, at = members(by_link, link), path.index(link)
            rivals = sets.matrix[crossing]
            for side in (path[:at], path[at + 1 :]):
                shared = rivals @ np.isin(np.arange(rivals.shape[1]), side)
                if shared.min() < len(side):
                    chosen[int(crossing[shared.argmin()])] = None
        return list(chosen)

    def _upper_end(self, link: int) -> str:
        return min(self._hops[link].tail, self._hops[link].head, key=self._depth.__getitem__)
