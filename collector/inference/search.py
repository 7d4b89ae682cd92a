"""Finds the few causes that best explain the readings, and the rival explanations.

A cause is a column of the matrix, with a size that is fitted and a cost for being assumed at all.
An explanation's score is its log-likelihood less its costs, so the difference of two scores is the
logarithm of their odds. The search adds the best cause while one pays, and then tries to do
without each in turn. What it finds that way either replaces the explanation, or is its rival.
"""

from collections.abc import Collection, Iterator
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from whichlink.collector.inference.likelihoods import Likelihood
from whichlink.collector.inference.table import Floats, Indexes, Mask

_NEGLIGIBLE = 9.0  # a rival that scores this much less has no bearing on the verdict
_TRIED_AT_ONCE = 48
_RIVALS_REFITTED, _MOST_STAND_INS = 8, 4
_MOST_ADDITIONS, _MOST_REPLACEMENTS = 100, 20
_NEWTON_STEPS = 25
_CONVERGED = 1e-3

Matrix = tuple[sparse.csc_array, sparse.csr_array]
"""The same readings and causes, by column and by row."""


@dataclass(frozen=True)
class Explanation:
    sizes: dict[int, float]  # by cause
    added: Floats  # to each reading
    score: float  # 0 for no cause at all


class Search:
    def __init__(self, matrix: Matrix, costs: Floats, likelihood: Likelihood) -> None:
        causes, self._by_row = matrix
        self._causes, self._costs, self._likelihood = causes, costs, likelihood
        self._all_rows = np.arange(causes.shape[0])
        self._best_logs = likelihood.log(self._all_rows, np.maximum(likelihood.shown, 0))
        self._first_promise = self._promise(self._all_rows, np.zeros(len(self._all_rows)))
        # Summing with weights below 1 would make a bound too low.
        self._inflation = 1 / min(1.0, causes.data.min(initial=1))
        self._first_sums = causes.T @ self._first_promise

    def run(
        self, has_rivals: Mask, compound: range
    ) -> tuple[Explanation, dict[int, list[Explanation]]]:
        """The best explanation; and for its causes that are to have any, those that lack it.

        The first rival has nothing in its place. Compound causes stand for several others, and
        their rivals are sought among those.
        """
        best = self._extend(Explanation({}, np.zeros(len(self._all_rows)), 0.0), ())
        rivals: dict[int, list[Explanation]] = {}
        replacements = 0
        while unopposed := [c for c in best.sizes if has_rivals[c] and c not in rivals]:
            cause = unopposed[0]
            barred = compound if cause in compound else [cause]
            rivals[cause] = found = self._rivals(best, cause, barred)
            strongest = max(found, key=lambda rival: rival.score)
            if strongest.score > best.score + 0.1 and replacements < _MOST_REPLACEMENTS:
                best, rivals, replacements = self._extend(strongest, ()), {}, replacements + 1
        return best, rivals

    def rows_of(self, cause: int) -> tuple[Indexes, Floats]:
        start, end = self._causes.indptr[cause : cause + 2]
        return self._causes.indices[start:end], self._causes.data[start:end]

    def uncertainty(
        self, explanation: Explanation, cause: int, limit: float
    ) -> tuple[float, float]:
        """The standard error of a cause's size, and by how many of them it exceeds `limit`."""
        free = [cause, *self._touching(explanation, [cause]) - {cause}]
        rows, design = self._design(free)
        added = explanation.added[rows]
        information = design.T * self._likelihood.slopes(rows, added, is_far=True)[1] @ design
        error = float(np.sqrt(np.linalg.inv(_ridged(information))[0, 0]))
        excess = explanation.sizes[cause] - limit
        at_limit = np.maximum(0, added - excess * design[:, 0])
        drop = np.sum(self._likelihood.log(rows, added) - self._likelihood.log(rows, at_limit))
        # The other causes were held still for that; letting them move widens the error.
        widening = error * np.sqrt(information[0, 0])
        return error, float(np.sign(excess) * np.sqrt(2 * max(0.0, drop)) / max(1.0, widening))

    def _extend(self, explanation: Explanation, barred: Collection[int]) -> Explanation:
        for _ in range(_MOST_ADDITIONS):
            before, is_taken = explanation, np.zeros(len(self._all_rows), bool)
            # Causes that share no reading with a better one are independent, and taken together.
            for cause, size, profit in self._candidates(explanation, barred, 0):
                rows = self.rows_of(cause)[0]
                if profit > 0 and not is_taken[rows].any():
                    explanation = self._pruned(self._refit(explanation, (), {cause: size}), cause)
                is_taken[rows] = True
            if explanation.score <= before.score + _CONVERGED:
                return before
        return explanation

    def _pruned(self, explanation: Explanation, newest: int) -> Explanation:
        for cause in sorted(self._touching(explanation, [newest]) - {newest}):
            if cause in explanation.sizes:
                without = self._refit(explanation, [cause], {})
                explanation = max(explanation, without, key=lambda one: one.score)
        return explanation

    def _rivals(self, best: Explanation, cause: int, barred: Collection[int]) -> list[Explanation]:
        rows, weights = self.rows_of(cause)
        added = best.added.copy()
        added[rows] = np.maximum(0, added[rows] - weights * best.sizes[cause])
        lack = np.sum(
            self._likelihood.log(rows, best.added[rows]) - self._likelihood.log(rows, added[rows])
        )
        others = {other: size for other, size in best.sizes.items() if other != cause}
        bare = Explanation(others, added, best.score - float(lack) + self._costs[cause])
        is_entangled = len(self._touching(best, [cause])) > 1

        found = [self._refit(best, [cause], {})]
        stand_ins = list(self._candidates(bare, barred, _NEGLIGIBLE, among=rows))
        for rank, (other, size, profit) in enumerate(stand_ins):
            is_close = bare.score + profit > best.score - _NEGLIGIBLE
            # Where others' sizes may move too, the profit is an underestimate.
            if is_close or (
                rank < _RIVALS_REFITTED and (is_entangled or self._touching(bare, [other]))
            ):
                found.append(self._pruned(self._refit(best, [cause], {other: size}), other))
        # It may also take several causes to do the work of this one.
        strongest = max(found, key=lambda rival: rival.score)
        if strongest.score < best.score - 0.1 and stand_ins:
            several = self._extend_briefly(bare, barred, rows)
            near = {other: several.sizes[other] for other in self._touching(several, [cause])}
            found.append(self._refit(several, (), near) if near else several)
        return list({frozenset(rival.sizes): rival for rival in found}.values())

    def _extend_briefly(
        self, explanation: Explanation, barred: Collection[int], rows: Indexes
    ) -> Explanation:
        for _ in range(_MOST_STAND_INS):
            cause, size, profit = next(self._candidates(explanation, barred, 0, rows), (0, 0, 0))
            if profit <= 0:
                break
            explanation = self._pruned(self._refit(explanation, (), {cause: size}), cause)
        return explanation

    def _candidates(
        self,
        explanation: Explanation,
        barred: Collection[int],
        margin: float,
        among: Indexes | None = None,
    ) -> Iterator[tuple[int, float, float]]:
        """Causes to add, each with its size and what it gains over its cost; the best first.

        All within `margin` of the best are there. `among` asks for those that touch these rows.
        """
        added = explanation.added
        changed = np.flatnonzero(added)
        change = self._promise(changed, added[changed]) - self._first_promise[changed]
        rooms, slopes = (self._first_sums + self._by_row[changed].T @ change).T
        bounds = rooms * self._inflation - self._costs
        is_open = (bounds > -margin) & (slopes > 0)
        if among is not None:
            is_open &= np.bincount(self._by_row[among].indices, minlength=len(is_open)) > 0
        is_open[list(barred)] = is_open[list(explanation.sizes)] = False
        waiting = np.flatnonzero(is_open)
        waiting = waiting[np.argsort(-bounds[waiting], kind="stable")]

        found: list[tuple[int, float, float]] = []
        most = -np.inf
        while len(waiting) and bounds[waiting[0]] > most - margin:
            causes, waiting = waiting[:_TRIED_AT_ONCE], waiting[_TRIED_AT_ONCE:]
            sizes, gains = self._fit_each(causes, added)
            profits = gains - self._costs[causes]
            most = max(most, profits.max())
            found += zip(causes.tolist(), sizes.tolist(), profits.tolist(), strict=True)
        # One that was not tried may be better than those below its bound.
        floor = bounds[waiting[0]] if len(waiting) and among is None else -np.inf
        return iter(sorted((one for one in found if one[2] >= floor), key=lambda one: -one[2]))

    def _promise(self, rows: Indexes, added: Floats) -> Floats:
        """For each reading, the most that a further cause could gain; and the slope towards it."""
        likelihood = self._likelihood
        is_short = likelihood.shown[rows] > added + likelihood.least / 4
        room = np.where(is_short, self._best_logs[rows] - likelihood.log(rows, added), 0)
        return np.column_stack([room, likelihood.slopes(rows, added + likelihood.least)[0]])

    def _fit_each(self, causes: Indexes, added: Floats) -> tuple[Floats, Floats]:
        """Each one's best size and gain, were it the only one to be added."""
        likelihood, starts = self._likelihood, self._causes.indptr[causes]
        lengths = self._causes.indptr[causes + 1] - starts
        owners = np.repeat(np.arange(len(causes)), lengths)
        entries = np.arange(len(owners)) + (starts - (np.cumsum(lengths) - lengths))[owners]
        rows, weights = self._causes.indices[entries], self._causes.data[entries]
        before, sizes = added[rows], np.full(len(causes), likelihood.least)
        for step in range(_NEWTON_STEPS):
            slope, curvature = likelihood.slopes(rows, before + weights * sizes[owners], step < 2)
            slopes = np.bincount(owners, weights * slope)
            steps = slopes / (np.bincount(owners, weights**2 * curvature) + 1e-12)
            sizes = np.clip(sizes + steps, sizes / 4, likelihood.most)
            if step >= 2 and (steps * slopes < _CONVERGED).all():
                break
        gains = likelihood.log(rows, before + weights * sizes[owners]) - likelihood.log(
            rows, before
        )
        return sizes, np.bincount(owners, gains).astype(float)

    def _refit(
        self, explanation: Explanation, dropped: Collection[int], new: dict[int, float]
    ) -> Explanation:
        """With these changes, and new sizes for the causes within two shared readings of them."""
        likelihood, old = self._likelihood, explanation.sizes
        near = self._touching(explanation, [*dropped, *new])
        free = sorted(self._touching(explanation, near).union(new).difference(dropped))
        rows, design = self._design([*free, *dropped])
        before = explanation.added[rows]
        fixed = np.maximum(0, before - design @ [old.get(c, 0) for c in (*free, *dropped)])
        design, sizes = design[:, : len(free)], np.array([(old | new)[c] for c in free])
        log = likelihood.log(rows, fixed + design @ sizes).sum()
        for number in range(_NEWTON_STEPS if free else 0):
            slope, curvature = likelihood.slopes(rows, fixed + design @ sizes, number < 2)
            slopes = design.T @ slope
            moving = ((sizes > 0) | (slopes > 0)) & ((sizes < likelihood.most) | (slopes < 0))
            step, part = np.zeros(len(free)), design[:, moving]
            step[moving] = np.linalg.solve(_ridged(part.T * curvature @ part), slopes[moving])
            if step @ slopes < _CONVERGED:
                break
            for stride in (1, 0.5, 0.2, 0.05, 0.01):
                trial = np.clip(sizes + stride * step, 0, likelihood.most)
                if (trial_log := likelihood.log(rows, fixed + design @ trial).sum()) > log:
                    sizes, log = trial, trial_log
                    break
            else:
                break

        kept = {c: size for c, size in old.items() if c not in dropped}
        kept = {c: size for c, size in (kept | dict(zip(free, sizes, strict=True))).items() if size}
        added = explanation.added.copy()
        added[rows] = fixed + design @ sizes
        gain = log - likelihood.log(rows, before).sum()
        saved = self._costs[list(old)].sum() - self._costs[list(kept)].sum()
        return Explanation(kept, added, float(explanation.score + gain + saved))

    def _touching(self, explanation: Explanation, causes: Collection[int]) -> set[int]:
        if not causes or not explanation.sizes:
            return set()
        is_touched = np.zeros(len(self._all_rows), bool)
        for cause in causes:
            is_touched[self.rows_of(cause)[0]] = True
        return {cause for cause in explanation.sizes if is_touched[self.rows_of(cause)[0]].any()}

    def _design(self, causes: list[int]) -> tuple[Indexes, Floats]:
        columns = [self.rows_of(cause) for cause in causes]
        rows = np.unique(np.concatenate([own for own, _ in columns]))
        design = np.zeros((len(rows), len(causes)))
        for number, (own, weights) in enumerate(columns):
            design[np.searchsorted(rows, own), number] = weights
        return rows, design


def _ridged(information: Floats) -> Floats:
    """Causes on the very same readings would make it singular."""
    return information + np.diag(1e-9 * np.diag(information) + 1e-12)
