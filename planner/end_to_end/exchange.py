"""A local search for fewer paths.

Any basis gives an answer: those of its paths that the identifiable targets' solutions use, and a
cover of the other targets that these miss. The search swaps one path of the basis at a time, and
starts again from a random basis when that no longer helps.
"""

import random
from collections.abc import Iterator
from functools import cache, lru_cache, reduce
from operator import or_

import numpy as np

from whichlink.planner.end_to_end.linear import Span, System, cleaned
from whichlink.planner.solving.cover import members
from whichlink.planner.solving.search import Step

_RESTARTS = 40  # without a better answer
_PATIENCE_PER_PATH = 30  # swaps without a smaller answer, for each path of the basis
# Among equal answers, solutions may grow by this many terms in a swap. Short ones shed paths best.
_MORE_TERMS = 2
# Coefficients are kept to multiples of 1/16 up to 16, which floating point adds without rounding.
_GRAIN = 16


def exchange(system: System, start: list[int], bound: float, step: Step) -> list[int]:
    search = _Exchange(system)
    best, fruitless = start, 0
    order = [*start, *system.basis]
    while len(best) > bound and fruitless < _RESTARTS and step.seconds_left():
        fruitless += 1
        for paths in search.descend(Span(system.paths, order).basis, step):
            if len(paths) < len(best) and system.is_solved_by(paths):
                best, fruitless = Span(system.paths, paths).basis, 0
                step.progress(len(best), bound)
        order = search.rng.sample(range(len(system.paths)), len(system.paths))
    return best


class _Exchange:
    def __init__(self, system: System) -> None:
        self.rng = random.Random(0)
        self._system = system
        crossing = system.matrix[:, system.others]
        self._by_link = crossing.tocsc()
        # For each path, the unidentifiable targets on it, as bits.
        self._masks = [
            sum(1 << link for link in members(crossing, path).tolist())
            for path in range(len(system.paths))
        ]
        self._path_of = {mask: path for path, mask in enumerate(self._masks)}
        self._cover = lru_cache(1 << 16)(self._greedy_cover)
        self._masks_with = cache(self._distinct_masks_with)

    def descend(self, start: list[int], step: Step) -> Iterator[list[int]]:
        """Yield ever smaller answers."""
        system, rng = self._system, self.rng
        basis, inverse = np.array(start), np.round(system.inverse(start), 9)
        solutions = np.array(system.identifiable_pivots, np.intp)
        uses = np.count_nonzero(inverse[solutions], axis=0)
        answer, idle = self._answer(basis[uses > 0].tolist()), 0
        yield answer
        while idle < _PATIENCE_PER_PATH * len(basis) and step.seconds_left():
            idle += 1
            entering = rng.randrange(len(system.paths))
            row = cleaned(inverse[members(system.on_pivots, entering)].sum(axis=0))
            touched = np.flatnonzero(row)
            at = rng.randrange(len(touched))
            column = inverse[:, touched[at]] / row[touched[at]]
            changed = inverse[:, touched] - np.outer(column, row[touched])
            changed[:, at] = column
            if np.abs(changed).max() > _GRAIN or (changed * _GRAIN % 1).any():
                continue
            new_basis, new_uses = basis.copy(), uses.copy()
            new_basis[touched[at]] = entering
            new_uses[touched] = np.count_nonzero(changed[solutions], axis=0)
            new_answer = self._answer(new_basis[new_uses > 0].tolist())
            if (len(new_answer), new_uses.sum()) > (len(answer), uses.sum() + _MORE_TERMS):
                continue
            if len(new_answer) < len(answer):
                idle = 0
                yield new_answer
            basis, uses, answer, inverse[:, touched] = new_basis, new_uses, new_answer, changed

    def _answer(self, used: list[int]) -> list[int]:
        crossed = reduce(or_, map(self._masks.__getitem__, used), 0)
        return [*used, *self._cover((1 << len(self._system.others)) - 1 & ~crossed)]

    def _greedy_cover(self, missing: int) -> list[int]:
        chosen = []
        while missing:
            rivals = self._masks_with((missing & -missing).bit_length() - 1)
            gains = [(mask & missing).bit_count() for mask in rivals]
            mask = rivals[gains.index(max(gains))]
            chosen.append(self._path_of[mask])
            missing &= ~mask
        return chosen

    def _distinct_masks_with(self, link: int) -> list[int]:
        return list(dict.fromkeys(self._masks[path] for path in members(self._by_link, link)))
