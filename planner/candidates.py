"""The routes between edge nodes that a method chooses from: all, or a sample that tells as much.

Two thousand edge nodes have four million routes. The sample starts with each node's nearest
partners, and with others drawn at random. The method then names a *blind spot*: random numbers on
the links that add up to nothing along a route, unless that route would tell it something new. One
pass over each node's tree gives that sum for all its routes, so what is missing is found and added
without listing the rest. Sums are modulo a large prime, and miss with a chance of about 2**-60.
"""

import random
from collections.abc import Callable, Collection, Sequence
from itertools import permutations
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from whichlink.model.errors import InputError
from whichlink.model.route import Route
from whichlink.model.task import Flow
from whichlink.planner.job import Job
from whichlink.planner.options import Options
from whichlink.planner.progress import counted
from whichlink.planner.shortest_paths import NO_HOP, Tree

PRIME = 2**61 - 1

# A route takes as much work as its hops and a few more. Each second of the time limit buys so many.
_HOPS_A_ROUTE, _HOPS_A_SECOND = 5, 100_000
_SAMPLED_SHARE = 0.4  # of that, since a network that needs a sample is large in other ways too
_NEAREST = 4
_ADDED_A_ROUND = 2  # for each node, of the shortest and again at random

BlindSpot = Callable[[list[tuple[int, ...]], random.Random], Sequence[int]]
"""It takes the links of the routes added since its last call, and gives a number for each link."""


class Candidates(NamedTuple):
    routes: dict[Flow, Route]
    left_out: int = 0
    longest: int = 0  # in hops, of all routes, if any were left out


def edge_routes(
    job: Job,
    blind_spot: BlindSpot,
    also: Collection[str] = (),
    tree_of: Callable[[str], Tree] | None = None,
) -> Candidates:
    """The single routes between edge nodes: the listed paths if there are any, or else the rest.

    A sample has only routes within the trees that `tree_of` gives.
    """
    network, routing = job.network, job.routing
    ends = dict.fromkeys((*network.edge_nodes, *also))
    if not network.paths:
        sample = _Sample(job, list(ends), tree_of or routing.one_way_tree)
        if found := sample.draw(blind_spot):
            return found
    pairs = [
        pair
        for pair in network.explicit_routes or permutations(ends, 2)
        if pair[0] in ends and pair[1] in ends
    ]
    routes = {pair: route for pair in counted(pairs, "routes") if (route := routing.route(*pair))}
    may_split = job.traits.judges_links and not network.paths
    if not routes and not (may_split and any(routing.shortest(*pair) for pair in pairs)):
        joined_by = "an entry in 'paths'" if network.paths else "a single route"
        raise InputError(
            f"the {job.method} method needs two edge nodes that {joined_by} joins; "
            f"the edge nodes are {', '.join(map(repr, list(ends)[:10]))}"
        )
    return Candidates(routes)


class _Sample:
    def __init__(self, job: Job, ends: list[str], tree_of: Callable[[str], Tree]) -> None:
        self._job, self._ends, self._tree_of = job, ends, tree_of
        self._paths, self._rng = job.routing.outward, np.random.default_rng(0)
        self._nodes = np.array([self._paths.number[end] for end in ends], np.intp)
        self._routes: dict[Flow, Route] = {}
        self._new: list[tuple[int, ...]] = []

    def draw(self, blind_spot: BlindSpot) -> Candidates | None:
        """Return nothing if there is time to try all pairs."""
        job, count = self._job, len(self._ends)
        affordable = _HOPS_A_SECOND * max(job.options.time_limit, Options.time_limit)
        if count * count * (len(job.nodes) + _HOPS_A_ROUTE) <= affordable:
            return None
        trees = [self._tree_of(end) for end in counted(self._ends, "routes from edge nodes")]
        hops = np.array([self._paths.depths(tree)[self._nodes] for tree in trees], np.int32)
        existing = int(np.count_nonzero(hops))
        work = int(hops.sum()) + _HOPS_A_ROUTE * existing
        if not existing or work + count * count - existing <= affordable:
            return None

        for source, own in enumerate(hops):
            is_drawn = self._rng.random(count) < _SAMPLED_SHARE * affordable / work
            targets = np.flatnonzero(own)
            is_drawn[self._nearest(targets, own, _NEAREST)] = True
            self._add(source, targets[is_drawn[targets]])

        links = np.array([job.hop_index[hop] for hop in self._paths.hops])
        sources, rng = list(range(count)), random.Random(0)
        while sources:
            numbers, self._new = np.array(blind_spot(self._new, rng), np.int64)[links], []
            unfinished = []
            for source in counted(sources, "looking for routes that tell more"):
                tree, own = trees[source], hops[source]
                sums = self._paths.sums(tree, numbers[tree] * (tree != NO_HOP), PRIME)
                if len(telling := np.flatnonzero(sums[self._nodes])):
                    self._add(source, self._nearest(telling, own, _ADDED_A_ROUND))
                    self._add(source, self._rng.choice(telling, _ADDED_A_ROUND))
                    unfinished.append(source)
            sources = unfinished
        return Candidates(self._routes, existing - len(self._routes), int(hops.max()))

    def _nearest(
        self, targets: NDArray[np.intp], hops: NDArray[np.int32], count: int
    ) -> NDArray[np.intp]:
        if len(targets) <= count:
            return targets
        distances = hops[targets] + self._rng.random(len(targets))
        return targets[np.argpartition(distances, count)[:count]]

    def _add(self, source: int, targets: NDArray[np.intp]) -> None:
        for target in sorted(targets.tolist()):
            pair = self._ends[source], self._ends[target]
            if pair not in self._routes and (route := self._job.routing.shortest(*pair)):
                self._routes[pair] = route
                self._new.append(self._job.indexes(route))


def note_sample(job: Job, found: Candidates, consequence: str) -> None:
    if found.left_out:
        job.notes.append(
            f"The edge nodes have {len(found.routes) + found.left_out:,} routes, so a sample of "
            f"{len(found.routes):,} was used. {consequence}"
        )
