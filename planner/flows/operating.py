"""Every flow in full, for the least deployment plus operating cost (section 3.3).

This is facility location. The rounding algorithm that the paper cites needs a metric, which these
costs are not, so the greedy one is used; it is within a logarithmic factor.
"""

from collections import defaultdict
from collections.abc import Iterable
from itertools import pairwise

import numpy as np
from scipy import sparse

from whichlink.planner.solving import milp
from whichlink.planner.solving.cover import (
    Amounts,
    Indexes,
    Sets,
    Solution,
    cover_bound,
    greedy,
    incidence,
    members,
)
from whichlink.planner.solving.search import Search, Step


def cheapest_prices(sets: Sets, prices: Amounts, chosen: Iterable[int]) -> Amounts:
    """For each case, the lowest price at a chosen tap that sees it, or infinity."""
    cheapest = np.full(sets.matrix.shape[1], np.inf)
    for row in sorted(chosen, key=lambda row: -prices[row]):
        cheapest[members(sets.matrix, row)] = prices[row]
    return cheapest


def total_cost(sets: Sets, prices: Amounts, rates: Amounts, chosen: list[int]) -> float:
    return sets.cost_of(chosen) + float(cheapest_prices(sets, prices, chosen) @ rates)


def greedy_facilities(sets: Sets, prices: Amounts, rates: Amounts) -> list[int]:
    """Open the tap whose unserved packets cost least each; then close those that do not pay."""
    chosen, unserved = [], rates.copy()

    def packets_per_cost(rows: Indexes) -> Amounts:
        packets: Amounts = sets.matrix[rows] @ unserved
        return packets / np.maximum(sets.costs[rows] + prices[rows] * packets, 1e-12)

    for row in greedy(len(sets.costs), packets_per_cost):
        chosen.append(row)
        unserved[members(sets.matrix, row)] = 0

    kept = dict.fromkeys((*sets.pinned, *chosen))
    by_case = sets.matrix.T.tocsr()
    is_open = np.isin(np.arange(len(prices)), list(kept))
    for row in (row for row in chosen[::-1] if row not in sets.pinned):
        is_open[row] = False
        rivals = by_case[members(sets.matrix, row)]
        offers = np.where(is_open, prices, np.inf)[rivals.indices]
        extra = np.maximum(np.minimum.reduceat(offers, rivals.indptr[:-1]) - prices[row], 0)
        is_open[row] = extra @ rates[members(sets.matrix, row)] > sets.costs[row]
    return [row for row in kept if is_open[row]]


def least_total_cost(sets: Sets, prices: Amounts, rates: Amounts, search: Search) -> Solution:
    chosen = greedy_facilities(sets, prices, rates)
    least_operating = float(cheapest_prices(sets, prices, range(len(prices))) @ rates)
    value, bound = total_cost(sets, prices, rates, chosen), cover_bound(sets) + least_operating
    if search.is_wanted and value > bound:
        with search.step("total cost") as step:
            step.progress(value, bound)
            found = _solve(sets, prices, rates, chosen, step)
        bound = max(bound, found.bound + least_operating)
        chosen = min(
            chosen, found.chosen or chosen, key=lambda c: total_cost(sets, prices, rates, c)
        )
    return Solution(chosen, min(bound, total_cost(sets, prices, rates, chosen)))


def _solve(
    sets: Sets, prices: Amounts, rates: Amounts, start: list[int], step: Step
) -> milp.Outcome:
    """Set cover, in which a flow also pays each step up in price below which it has no tap."""
    by_case = sets.matrix.T.tocsr()
    needed: dict[tuple[int, ...], None] = {}
    surcharges: defaultdict[tuple[int, ...], float] = defaultdict(float)
    for case, rate in enumerate(rates):
        taps = members(by_case, case)
        needed[tuple(taps.tolist())] = None
        for price, higher in pairwise(sorted(set(prices[taps].tolist()))):
            surcharges[tuple(taps[prices[taps] <= price].tolist())] += rate * (higher - price)
    taps_of = incidence([*needed, *surcharges], len(prices))
    paid = sparse.eye_array(taps_of.shape[0], len(surcharges), k=-len(needed))
    costs = np.concatenate([sets.costs, list(surcharges.values())])
    rows = [milp.Rows(sparse.hstack([taps_of, paid]), lower=1)]
    return milp.minimize(costs, rows, len(prices), step, pinned=sets.pinned, start=start)
