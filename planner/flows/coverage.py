"""The most traffic for a budget, and the least cost for a share of it (sections 3.1 and 3.2).

Here `sets` are the links with the cases that cross them. Pinned ones must cost nothing.
"""

from collections.abc import Iterable, Sequence
from itertools import combinations
from math import comb

import numpy as np
from scipy import sparse

from whichlink.planner.solving import milp
from whichlink.planner.solving.cover import (
    Amounts,
    Indexes,
    Sets,
    Solution,
    greedy,
    improve,
    members,
)
from whichlink.planner.solving.search import Search, Step

SLACK = 1e-9
_SEEDING_EFFORT = 20_000_000  # in matrix entries, over all seeds
_EFFORT_OF_A_RUN = 20_000


def covered_worth(sets: Sets, worth: Amounts, chosen: Iterable[int]) -> float:
    return float(worth[np.unique(sets.matrix[list(chosen)].indices)].sum())


def greedy_within_budget(sets: Sets, worth: Amounts, budget: float) -> list[int]:
    """Figure 1: complete small seeds greedily, and take the best.

    With equal costs no seed is needed, and with seeds of three any costs do, to reach 1 - 1/e of
    the most (Khuller, Moss and Naor). Larger networks get smaller seeds, and half that guarantee.
    """
    affordable = [
        row
        for row in np.flatnonzero(
            (sets.costs <= budget + SLACK) & (sets.matrix @ worth > 0)
        ).tolist()
        if row not in sets.pinned
    ]
    seeds: list[tuple[int, ...]] = [()]
    if len(set(sets.costs[affordable])) > 1:
        seeds.append(
            (max(affordable, key=lambda row: covered_worth(sets, worth, [*sets.pinned, row])),)
        )
        for size in (1, 2, 3):
            if (
                comb(len(affordable), size) * (sets.matrix.nnz + _EFFORT_OF_A_RUN)
                <= _SEEDING_EFFORT
            ):
                seeds += combinations(affordable, size)
    options = [
        _spend(sets, worth, [*sets.pinned, *seed], budget)
        for seed in seeds
        if sets.cost_of(seed) <= budget + SLACK
    ]
    return max(options, key=lambda chosen: covered_worth(sets, worth, chosen))


def _uncovered(sets: Sets, worth: Amounts, chosen: Sequence[int]) -> Amounts:
    left = worth.copy()
    left[sets.matrix[list(chosen)].indices] = 0
    return left


def _spend(sets: Sets, worth: Amounts, chosen: list[int], budget: float) -> list[int]:
    left = _uncovered(sets, worth, chosen)

    def gains(rows: Indexes) -> Amounts:
        fits = sets.costs[rows] <= budget - sets.cost_of(chosen) + SLACK
        return sets.per_cost(sets.matrix[rows] @ left, rows) * fits

    for row in greedy(len(sets.costs), gains):
        chosen.append(row)
        left[members(sets.matrix, row)] = 0
    return chosen


def greedy_to_reach(sets: Sets, worth: Amounts, goal: float) -> list[int]:
    """Figure 2, after Slavík: a set's gain counts only up to what is still missing."""
    chosen = list(sets.pinned)
    left = _uncovered(sets, worth, chosen)
    missing = goal - SLACK - covered_worth(sets, worth, chosen)

    def gains(rows: Indexes) -> Amounts:
        return sets.per_cost(np.minimum(sets.matrix[rows] @ left, missing), rows)

    for row in greedy(len(sets.costs), gains):
        chosen.append(row)
        missing -= left[members(sets.matrix, row)].sum()
        left[members(sets.matrix, row)] = 0
    for row in chosen[len(sets.pinned) :][::-1]:
        if covered_worth(sets, worth, set(chosen) - {row}) >= goal - SLACK:
            chosen.remove(row)
    return chosen


def most_coverage(sets: Sets, worth: Amounts, budget: float, search: Search) -> Solution:
    chosen = greedy_within_budget(sets, worth, budget)
    value = covered_worth(sets, worth, chosen)
    bound = covered_worth(sets, worth, range(len(sets.costs)))
    for base in (sets.pinned, chosen):
        costs, gains = _without_overlap(sets, worth, base)
        bound = min(
            bound, covered_worth(sets, worth, base) + float(np.interp(budget, costs, gains))
        )
    if search.is_wanted and value < bound - SLACK:
        with search.step("coverage") as step:
            step.progress(value, bound)
            seen, worth_row, cost_row = _model(sets, worth)
            rows = [seen, milp.Rows(sparse.csr_array([cost_row]), upper=budget)]
            found = milp.minimize(
                -worth_row, rows, len(sets.costs), step, pinned=sets.pinned, start=chosen
            )
        bound = min(bound, -found.bound)
        if found.chosen is not None and sets.cost_of(found.chosen) <= budget + SLACK:
            chosen = max(
                chosen, found.chosen, key=lambda rows: round(covered_worth(sets, worth, rows), 12)
            )
    return Solution(chosen, max(bound, covered_worth(sets, worth, chosen)))


def least_cost(sets: Sets, worth: Amounts, goal: float, search: Search) -> Solution:
    chosen = greedy_to_reach(sets, worth, goal)
    costs, gains = _without_overlap(sets, worth, sets.pinned)
    missing = goal - SLACK - covered_worth(sets, worth, sets.pinned)
    start = Solution(chosen, sets.rounded_up(float(np.interp(missing, gains, costs))))

    def solve(step: Step) -> milp.Outcome:
        seen, worth_row, cost_row = _model(sets, worth)
        # Scaled up, so that the solver's tolerance is smaller than ours.
        rows = [seen, milp.Rows(sparse.csr_array([worth_row * 1e4]), lower=(goal - SLACK) * 1e4)]
        found = milp.minimize(
            cost_row, rows, len(sets.costs), step, pinned=sets.pinned, start=chosen
        )
        is_enough = covered_worth(sets, worth, found.chosen or ()) >= goal - 2 * SLACK
        return found if is_enough else milp.Outcome(None, found.bound)

    return improve(sets, start, solve, search, "deployment cost")


def _without_overlap(sets: Sets, worth: Amounts, base: Sequence[int]) -> tuple[Amounts, Amounts]:
    """Cost against further gain, if sets never overlapped and could be bought in part."""
    gains = sets.matrix @ _uncovered(sets, worth, base)
    order = np.argsort(-sets.per_cost(gains, np.arange(len(gains))))[: np.count_nonzero(gains)]
    return np.cumsum([0, *sets.costs[order]]), np.cumsum([0, *gains[order]])


def _model(sets: Sets, worth: Amounts) -> tuple[milp.Rows, Amounts, Amounts]:
    """A variable for each link, and then one for each different set of links that sees a case."""
    by_case = sets.matrix.T.tocsr()
    kinds: dict[bytes, int] = {}
    first = [kinds.setdefault(members(by_case, case).tobytes(), case) for case in range(len(worth))]
    cases = list(kinds.values())
    seen = sparse.hstack([by_case[cases], -sparse.eye_array(len(cases))])
    worth_row = np.zeros(seen.shape[1])
    worth_row[len(sets.costs) :] = np.bincount(first, worth)[cases]
    return milp.Rows(seen, lower=0), worth_row, np.concatenate([sets.costs, np.zeros(len(cases))])
