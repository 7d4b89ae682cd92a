"""Scores sets of a few candidate causes, while all other causes are held still.

A hypothesis is a set of causes. Its score is its log marginal likelihood plus its log prior, so the
difference of two scores is the logarithm of their odds. The empty set scores 0.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from whichlink.collector.inference.least_squares import LeastSquares
from whichlink.collector.inference.likelihoods import Likelihood
from whichlink.collector.inference.table import Floats, Mask

NEGLIGIBLE = 9.0  # a hypothesis that scores this much less has no bearing on the verdict
LARGEST_SET = 6

_BEAM = 6
_READINGS_AT_ONCE = 20_000  # over all the sets of one fit, which bounds its memory
_READINGS_OF_A_ROUND = 2000  # over all its sets; beyond that, only the likeliest are fitted
_FEWEST_FITTED = 8
_PLENTY = 24.0  # readings that show a cause plainly

Causes = frozenset[int]


class Estimate(NamedTuple):
    size: float
    error: float  # the standard error, divided by the size
    way: int  # its most probable overdispersion
    shown: float  # what it adds to its readings on average
    shown_error: float


class Hypothesis(NamedTuple):
    causes: dict[int, Estimate]
    score: float


class Part:
    """The candidates are the keys of `log_priors`, and `added` is what all other causes add."""

    def __init__(self, likelihood: Likelihood, log_priors: dict[int, float], added: Floats) -> None:
        self._likelihood, self._log_priors, self._added = likelihood, log_priors, added
        self._places = {cause: place for place, cause in enumerate(log_priors)}
        self._rows, self._design = likelihood.causes.design(list(log_priors))
        self._first_log_odds = 0.0 if added.any() else likelihood.causes.first_log_odds

    def thin(self, size: float) -> None:
        """Of readings that meet the same candidates, keep enough to show a cause of this size."""
        rows, design = self._rows, self._design
        patterns = (np.random.default_rng(0).random(len(design)) @ (design > 0)).round(9)
        information = self._likelihood.information(rows, size) * np.minimum(design.max(axis=0), 1)
        order = np.lexsort((-information, patterns))
        before = information[order].cumsum() - information[order]
        before -= before[np.searchsorted(patterns[order], patterns[order])]
        kept = order[before < _PLENTY]
        self._rows, self._design = rows[kept], design[:, kept]

    def fit(self, sets: Sequence[Causes]) -> list[Hypothesis]:
        """The sets must be equally large."""
        at_once = max(1, _READINGS_AT_ONCE * len(sets) // max(1, self._readings_of(sets)))
        batches = (sets[start : start + at_once] for start in range(0, len(sets), at_once))
        return [one for batch in batches for one in self._fit(batch)]

    def _readings_of(self, sets: Sequence[Causes]) -> int:
        return int(np.count_nonzero(self._design, axis=1)[self._members(sets)].sum())

    def _fit(self, sets: Sequence[Causes]) -> list[Hypothesis]:
        members = self._members(sets)
        owners, places = np.nonzero((self._design > 0)[members].any(axis=1))
        starts = np.searchsorted(owners, np.arange(len(sets)))
        shares = self._design[members[owners].T, places]
        fits = self._likelihood.fit(self._rows[places], shares, starts, self._added)
        return [
            Hypothesis(
                dict(zip(own, map(Estimate, *figures), strict=True)),
                log_ratio + self._first_log_odds + sum(map(self._log_priors.__getitem__, own)),
            )
            for own, log_ratio, *figures in zip(sets, *(one.tolist() for one in fits), strict=True)
        ]

    def hypotheses(
        self, incumbent: Causes, size: float, left: Floats, hopes: Mapping[int, float]
    ) -> list[Hypothesis]:
        """Find the incumbent's alternatives by a beam search that adds one cause at a time.

        `size` is that of its least cause, and `left` is the room that it leaves in each reading.
        `hopes` may give a closer bound on what a candidate could add to the incumbent's score.
        """
        room = self._likelihood.room(self._rows, self._added[:, self._rows])
        extras = (self._design > 0) @ left[self._rows] + list(self._log_priors.values())
        extras = np.minimum(extras, [hopes.get(cause, np.inf) for cause in self._places])
        # It may take several links to do the work of a router.
        enough = len(incumbent) + 2 * any(map(self._likelihood.causes.router, incumbent))
        standardized = self._likelihood.standardized(self._rows, self._added, size)
        rough = LeastSquares(list(self._places), self._design, standardized)
        found = {Causes(): Hypothesis({}, 0.0)}
        beam, top = list(found), -np.inf
        for number in range(1, LARGEST_SET + 1):
            sets = list(dict.fromkeys(s | {c} for s in beam for c in self._places if c not in s))
            if number == len(incumbent) > 1:
                top = self.fit([incumbent])[0].score
            if number >= enough and sets:
                is_kept = self._may_matter(sets, incumbent, room, extras, top, number == enough)
                sets = [s for s, kept in zip(sets, is_kept, strict=True) if kept or s == incumbent]
            if not sets:
                break
            if self._likelihood.is_slow_to_fit:
                sets = self._likeliest(sets, incumbent, rough)
            found |= zip(sets, self.fit(sets), strict=True)
            sets.sort(key=lambda s: -found[s].score)
            if number > enough and found[sets[0]].score < top:
                break
            top = max(top, found[sets[0]].score)
            # A set is extended only if it needs each of its causes.
            needed = [
                s
                for s in sets
                if all(found[s].score > found.get(s - {c}, found[Causes()]).score for c in s)
            ]
            beam = [*needed[:_BEAM], *(s for s in sets if s <= incumbent)]
        return list(found.values())

    def _likeliest(
        self, sets: list[Causes], incumbent: Causes, rough: LeastSquares
    ) -> list[Causes]:
        """Keep as many of the sets as a round can afford to fit, and the incumbent's parts."""
        most = max(_FEWEST_FITTED, _READINGS_OF_A_ROUND * len(sets) // self._readings_of(sets))
        if len(sets) <= most:
            return sets
        members = self._members(sets)
        log_priors = np.array(list(self._log_priors.values()))[members].sum(axis=1)
        best = set(np.argsort(-rough.gains(members) - log_priors, kind="stable")[:most].tolist())
        return [one for place, one in enumerate(sets) if place in best or one <= incumbent]

    def _may_matter(
        self,
        sets: Sequence[Causes],
        incumbent: Causes,
        room: Floats,
        extras: Floats,
        top: float,
        may_grow: bool,
    ) -> Mask:
        """Tell whether each set's upper bound, perhaps with one more cause, is near the top."""
        members, meets = self._members(sets), self._design > 0
        log_priors = np.array(list(self._log_priors.values()))
        is_new = np.array([cause not in incumbent for cause in self._places])
        is_met = meets[members].any(axis=1)
        bounds = is_met @ room + log_priors[members].sum(axis=1) + self._first_log_odds
        if may_grow:
            bounds += ((~is_met * room) @ meets[is_new].T + log_priors[is_new]).max(1, initial=0)
        # A cause beside the whole incumbent has only what that leaves, and changes little.
        extras = (is_new * extras)[members].sum(axis=1)
        is_beside = [incumbent < s for s in sets]
        margins = np.where(is_beside, extras + NEGLIGIBLE / 2, bounds - top + NEGLIGIBLE)
        return np.asarray(margins > 0)

    def _members(self, sets: Sequence[Causes]) -> np.ndarray:
        return np.array([[self._places[cause] for cause in own] for own in sets])
