"""Partial multi-set cover (Bejerano and Rastogi, VI-B)."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from whichlink.planner.solving import milp
from whichlink.planner.solving.cover import (
    Amounts,
    Indexes,
    Sets,
    Solution,
    cover_bound,
    greedy,
    improve,
    members,
)
from whichlink.planner.solving.search import Search, Step


class MultiCover(NamedTuple):
    """Elements fall into groups. In each group, those covered must be worth `need` together.

    No set may hold two elements of one group.
    """

    matrix: sparse.csr_array
    group_of: NDArray[np.int64]
    worth: NDArray[np.int64]
    need: int

    def lack(self, coverers: NDArray[np.int64]) -> Amounts:
        """For each group, what is still missing if each element has this many coverers."""
        missing = self.need - np.bincount(self.group_of, self.worth * (coverers > 0))
        return np.maximum(missing, 0.0) * (np.bincount(self.group_of) > 0)


def greedy_multicover(problem: MultiCover, sets: Sets) -> list[int]:
    """The paper's figure 6. It costs at most ln(need) + ln(groups) + 1 times the least."""
    chosen = list(sets.pinned)
    coverers = np.bincount(sets.matrix[chosen].indices, minlength=len(problem.worth))

    def usefulness() -> Amounts:
        lack = problem.lack(coverers)[problem.group_of]
        return np.where(coverers == 0, np.minimum(problem.worth, lack), 0)

    useful = usefulness()

    def gains(rows: Indexes) -> Amounts:
        return sets.per_cost(sets.matrix[rows] @ useful, rows)

    for row in greedy(len(sets.costs), gains):
        chosen.append(row)
        coverers[members(sets.matrix, row)] += 1
        useful = usefulness()
    for row in chosen[len(sets.pinned) :][::-1]:
        coverers[members(sets.matrix, row)] -= 1
        if problem.lack(coverers).any():
            coverers[members(sets.matrix, row)] += 1
        else:
            chosen.remove(row)
    return chosen


def solve_multicover(
    problem: MultiCover, costs: Amounts, pinned: Sequence[int], search: Search, name: str
) -> Solution:
    sets = Sets(problem.matrix, costs, pinned)
    count = len(problem.worth)
    groups = np.unique(problem.group_of, return_inverse=True)[1]
    by_group = sparse.csr_array((problem.worth, (groups, np.arange(count))))
    # Meeting a group's need takes at least one of its elements.
    bound = cover_bound(Sets(((problem.matrix @ by_group.T) > 0).astype(np.float64), costs, pinned))
    start = Solution(greedy_multicover(problem, sets), bound)

    def solve(step: Step) -> milp.Outcome:
        covered = sparse.hstack([problem.matrix.T, -sparse.eye_array(count)])
        enough = sparse.hstack([sparse.csr_array((by_group.shape[0], len(costs))), by_group])
        rows = [milp.Rows(covered, lower=0), milp.Rows(enough, lower=problem.need)]
        all_costs = np.concatenate([costs, np.zeros(count)])
        return milp.minimize(all_costs, rows, len(costs), step, pinned=pinned, start=start.chosen)

    return improve(sets, start, solve, search, name)
