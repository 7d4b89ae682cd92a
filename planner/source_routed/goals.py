"""The paper's three problems: least total cost, fewest probes, and the shortest longest probe."""

from collections.abc import Mapping
from math import ceil, inf

import numpy as np

from whichlink.model.errors import InputError
from whichlink.planner.solving.cover import Sets, exact_cover, incidence
from whichlink.planner.solving.search import Search, Step
from whichlink.planner.source_routed.bounds import all_probes, fewest_probes, least_crossings
from whichlink.planner.source_routed.growing import Grower
from whichlink.planner.source_routed.merging import link_cover, links_of, merge_probes
from whichlink.planner.source_routed.terrain import SLACK, Probe, Terrain

Answer = tuple[list[Probe], float]
"""Probes, and the bound on what was minimized."""

_CLOSE_ENOUGH = 1e-3  # of the longest probe, where weights are not whole
_PATIENCE_FOR_A_GUESS = 4


class Goals:
    def __init__(self, terrain: Terrain, shortest: Mapping[int, Probe], search: Search) -> None:
        self._terrain, self._shortest, self._search = terrain, shortest, search
        self._cover = link_cover(terrain, shortest)
        self._listed = all_probes(terrain, shortest) if search.is_wanted else None

    def cheapest(self) -> Answer:
        bound, _ = least_crossings(self._terrain, self._shortest)
        return self._improved((self._cover, bound), "total cost", fewest=False)

    def fewest(self, share: float = 1.0) -> Answer:
        merged = merge_probes(self._terrain, self._cover, self._shortest)
        bound = fewest_probes(self._terrain, self._shortest)
        return self._improved((merged, bound), "probes", fewest=True, share=share)

    def shortest_longest(self, count: int, least: float) -> Answer:
        """`least` is the cost of the dearest link's cheapest probe."""
        terrain = self._terrain
        probes = merge_probes(terrain, self._cover, self._shortest, count)
        if len(probes) > count:
            probes, needed = self.fewest(share=0.5)
            if len(probes) > count:
                raise InputError(
                    f"--max-probes {count} is too few: at least {needed:g} are needed, "
                    f"and the fewest found are {len(probes)}"
                )
        is_whole = all(weight.is_integer() for weight in terrain.weight)
        bound = max(least, least_crossings(terrain, self._shortest)[0] / count)
        bound = ceil(bound / SLACK) if is_whole else bound
        if not self._search.is_wanted:
            return probes, bound
        with self._search.step("longest probe") as step:
            if self._listed:
                return self._bisect_exactly(self._listed, probes, bound, count, step)
            low, limit = max(bound, *map(terrain.cost, self._shortest.values())), terrain.max_cost
            while low < (high := max(map(terrain.cost, probes))) and step.seconds_left():
                step.progress(high, bound)
                terrain.max_cost = guess = (low + high) // 2 if is_whole else (low + high) / 2
                grower = Grower(terrain, self._shortest, fewest=True)
                found = grower.cover(self._shortest, step)
                found = grower.improve(found, count, step, _PATIENCE_FOR_A_GUESS)
                if len(found) <= count:
                    probes = found
                else:
                    low = guess + 1 if is_whole else guess
                if high - low < _CLOSE_ENOUGH * high:
                    break
            terrain.max_cost = limit
        return probes, bound

    def _improved(self, start: Answer, name: str, fewest: bool, share: float = 1.0) -> Answer:
        probes, bound = start
        grower = Grower(self._terrain, self._shortest, fewest)
        if not self._search.is_wanted:
            return start
        with self._search.step(name, share) as step:
            step.progress(grower.score(probes)[0], bound)
            probes = min(probes, grower.cover(self._shortest, step), key=grower.score)
            if self._listed and grower.score(probes)[0] > bound:
                found, proven = self._solve(self._listed, fewest, step)
                return min(probes, found or probes, key=grower.score), max(bound, proven)
            return grower.improve(probes, bound, step), bound

    def _solve(self, listed: list[Probe], fewest: bool, step: Step) -> Answer:
        matrix = incidence([links_of(probe) for probe in listed], len(self._terrain.head) // 2)
        matrix = matrix[:, list(self._shortest)]
        if len(np.unique(matrix.indices)) < len(self._shortest):
            return [], inf
        costs = np.array(
            [1 if fewest else self._terrain.cost(probe) for probe in listed], np.float64
        )
        chosen, bound = exact_cover(Sets(matrix, costs), None, step)
        return [listed[number] for number in chosen or ()], bound

    def _bisect_exactly(
        self, listed: list[Probe], probes: list[Probe], bound: float, count: int, step: Step
    ) -> Answer:
        cost = self._terrain.cost
        limits = sorted({cost(probe) for probe in listed if cost(probe) * SLACK >= bound})
        while limits := [limit for limit in limits if limit * SLACK < max(map(cost, probes))]:
            guess = limits[len(limits) // 2]
            found, needed = self._solve([p for p in listed if cost(p) <= guess], True, step)
            if found and len(found) <= count:
                probes = found
            elif needed > count:
                limits = [limit for limit in limits if limit > guess]
            else:
                return probes, max(bound, limits[0])
        return probes, max(map(cost, probes))
