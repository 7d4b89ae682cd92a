"""Taps and sampling rates for the most utility, within an operating budget (section 4).

Sampling a flow at two taps never yields more than sampling as much at the cheaper one, whether the
taps are independent or coordinated. So with the taps given, each flow has one rate at one price,
and the best rates have a closed form; the paper's gradient projection would converge to them.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from whichlink.planner.flows.coverage import SLACK, greedy_within_budget
from whichlink.planner.flows.operating import cheapest_prices
from whichlink.planner.flows.traffic import Traffic
from whichlink.planner.solving import milp
from whichlink.planner.solving.cover import Amounts, Sets, Solution, incidence, members
from whichlink.planner.solving.search import Search, Step

_STEEPNESS = 5.0  # the paper's exponential utility is 1 - exp(-5 * rate)
_TANGENT_POINTS = np.linspace(0, 1, 12) ** 2


@dataclass(frozen=True)
class Sampling:
    sets: Sets
    prices: Amounts
    traffic: Traffic
    operating_budget: float
    is_linear: bool

    def utility(self, rates: Amounts) -> Amounts:
        return rates if self.is_linear else 1 - np.exp(-_STEEPNESS * rates)

    def value(self, chosen: list[int]) -> float:
        return float(self.utility(self.best_rates(chosen)) @ self.traffic.probabilities)

    def best_rates(self, chosen: list[int]) -> Amounts:
        """Stage 2. Where a rate lies between 0 and 1, a unit of cost adds the same utility."""
        full_costs = cheapest_prices(self.sets, self.prices, chosen) * self.traffic.rates
        rates: Amounts = (full_costs == 0).astype(np.float64)
        paying = np.flatnonzero((full_costs > 0) & np.isfinite(full_costs))
        paying = paying[np.argsort(full_costs[paying], kind="stable")]
        expected = full_costs[paying] * self.traffic.probabilities[paying]
        if self.is_linear or not len(paying):
            left = self.operating_budget - (np.cumsum(expected) - expected)
            rates[paying] = np.clip(left / expected, 0, 1)
            return rates
        # Rates fall with the logarithm of the cost; bisect for the level that spends the budget.
        handicaps = np.log(full_costs[paying]) / _STEEPNESS
        low, high = handicaps[0], handicaps[-1] + 2
        for _ in range(80):
            level = (low + high) / 2
            fits = np.clip(level - handicaps, 0, 1) @ expected <= self.operating_budget
            low, high = (level, high) if fits else (low, level)
        rates[paying] = np.clip(low - handicaps, 0, 1)
        return rates

    def solve(self, budget: float | None, search: Search) -> Solution:
        """Figure 3. Stage 1 values a flow by the utility of one of its packets."""
        everywhere = list(range(len(self.prices)))
        bound = self.value(everywhere)
        if budget is None:
            return Solution(everywhere, bound)
        one_packet = np.minimum(1, 1 / self.traffic.rates)
        worth = self.utility(one_packet) * self.traffic.probabilities
        chosen = greedy_within_budget(self.sets, worth, budget)
        if search.is_wanted and self.value(chosen) < bound * (1 - SLACK):
            with search.step("utility") as step:
                step.progress(self.value(chosen), bound)
                found = self._solve(budget, chosen, step)
            bound = min(bound, -found.bound)
            if found.chosen is not None and self.sets.cost_of(found.chosen) <= budget + SLACK:
                chosen = max(chosen, found.chosen, key=self.value)
        return Solution(chosen, max(bound, self.value(chosen)))

    def _solve(self, budget: float, start: list[int], step: Step) -> milp.Outcome:
        """Variables: taps; each case's rate at each price; each case's utility.

        Tangents stand in for a curved utility. They lie above it, so the bound holds.
        """
        by_case, traffic = self.sets.matrix.T.tocsr(), self.traffic
        offers = [
            (case, price, taps[self.prices[taps] == price].tolist())
            for case, taps in ((case, members(by_case, case)) for case in range(by_case.shape[0]))
            for price in sorted(set(self.prices[taps].tolist()))
        ]
        cases = np.array([case for case, _, _ in offers])
        case_count, tap_count = by_case.shape
        rate_of = sparse.csr_array(
            (np.ones(len(offers)), (cases, range(len(offers)))), (case_count, len(offers))
        )
        spent = (
            np.array([price for _, price, _ in offers])
            * (traffic.rates * traffic.probabilities)[cases]
        )
        points = np.zeros(1) if self.is_linear else _TANGENT_POINTS
        slopes = np.ones(1) if self.is_linear else _STEEPNESS * np.exp(-_STEEPNESS * points)
        blocks = [
            (
                [
                    -incidence([taps for _, _, taps in offers], tap_count),
                    sparse.eye_array(len(offers)),
                    None,
                ],
                0,
            ),
            ([None, rate_of, None], 1),
            ([sparse.csr_array([self.sets.costs]), None, None], budget),
            (
                [None, sparse.csr_array([spent / (spent.max() or 1)]), None],
                self.operating_budget / (spent.max() or 1),
            ),
            *(
                ([None, -slope * rate_of, sparse.eye_array(case_count)], height - slope * point)
                for point, height, slope in zip(points, self.utility(points), slopes, strict=True)
            ),
        ]
        heights = [next(part for part in row if part is not None).shape[0] for row, _ in blocks]
        rows = milp.Rows(
            sparse.block_array([row for row, _ in blocks]),
            upper=np.repeat([limit for _, limit in blocks], heights),
        )
        costs = np.concatenate([np.zeros(tap_count + len(offers)), -traffic.probabilities])
        return milp.minimize(costs, [rows], tap_count, step, pinned=self.sets.pinned, start=start)
