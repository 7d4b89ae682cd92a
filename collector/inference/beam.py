"""Finds the alternatives to a few causes, by a beam search that adds one cause at a time."""

from collections.abc import Mapping, Sequence
from functools import cached_property

import numpy as np

from whichlink.collector.inference.batch import Batch, fingerprints
from whichlink.collector.inference.chosen import Held
from whichlink.collector.inference.hypotheses import Estimate, Hypothesis, hypotheses_of, parts_of
from whichlink.collector.inference.least_squares import LeastSquares
from whichlink.collector.inference.suspects import NEGLIGIBLE, Suspects
from whichlink.collector.inference.table import Floats, Indexes, Mask

LARGEST_SET = 6

_BEAM = 6
_READINGS_OF_A_ROUND = 2000  # over all its sets; beyond that, only the likeliest are fitted
_FEWEST_FITTED = 8
_PLENTY = 24.0  # readings that show a cause plainly

Causes = frozenset[int]


class Beam:
    def __init__(
        self,
        suspects: Suspects,
        incumbent: Mapping[int, Estimate],
        rivals: Sequence[int],
        without: Held,
        beside: Held,
    ) -> None:
        """The last two are what the chosen causes do, without the incumbent and with it."""
        self._likelihood = likelihood = suspects.likelihood
        self._incumbent = Causes(incumbent)
        self._size = min(one.size for one in incumbent.values())
        self._ways = {one.way for one in incumbent.values()}
        candidates = [*incumbent, *rivals]
        self._places = {cause: place for place, cause in enumerate(candidates)}
        self._is_new = np.arange(len(candidates)) >= len(incumbent)
        self._log_priors = suspects.log_priors[candidates]
        self._first_log_odds = 0.0 if without.added.any() else likelihood.causes.first_log_odds

        rows, design = self._thinned(*likelihood.causes.design(candidates))
        added = without.added.take(rows, axis=1)
        self._pool, columns = likelihood.batch(rows, added, design, np.zeros(1, np.intp)).pooled()
        self._meets = self._pool.shares > 0
        self._lengths = self._meets.sum(axis=1)
        self._room = np.asarray(np.bincount(columns, without.room[rows]), float)
        fitted = np.bincount(columns, beside.added[0, rows] - added[0])
        self._fitted = fitted / self._pool.repeats
        # This is the most that each candidate could add to the incumbent's score.
        self._extras = self._meets @ np.bincount(columns, beside.room[rows]) + self._log_priors
        if suspects.are_costly(rivals):
            hopes = list(suspects.hopes(rivals, *beside).values())
            self._extras[self._is_new] = np.minimum(self._extras[self._is_new], hopes)

    def hypotheses(self) -> list[Hypothesis]:
        incumbent = self._incumbent
        # It may take several links to do the work of a router.
        enough = len(incumbent) + 2 * any(map(self._likelihood.causes.router, incumbent))
        found = {Causes(): Hypothesis({}, 0.0)}
        beam = list(found)
        top = -np.inf
        for number in range(1, LARGEST_SET + 1):
            sets = list(dict.fromkeys(s | {c} for s in beam for c in self._places if c not in s))
            if number == len(incumbent) > 1:
                top = self._fit([incumbent])[0].score
            if number >= enough and sets:
                is_kept = self._may_matter(sets, top, may_grow=number == enough)
                sets = [s for s, kept in zip(sets, is_kept, strict=True) if kept or s == incumbent]
            if not sets:
                break
            fitted, distant = self._likeliest(sets)
            found |= zip(fitted, self._fit(fitted), strict=True)
            fitted.sort(key=lambda s: -found[s].score)
            best = found[fitted[0]].score if fitted else -np.inf
            if number > enough and best < top:
                break
            top = max(top, best)
            needed = [one for one in fitted if _needs_all(one, found)]
            beam = [*[*needed, *distant][:_BEAM], *(s for s in sets if s <= incumbent)]
        return list(found.values())

    def _thinned(self, rows: Indexes, design: Floats) -> tuple[Indexes, Floats]:
        """Of readings that meet the same candidates, keep enough to show the least cause."""
        if len(rows) <= _PLENTY:
            return rows, design
        information = self._likelihood.information(rows, self._size)
        information *= np.minimum(design.max(axis=0), 1)
        patterns = fingerprints(design > 0)
        order = np.lexsort((-information, patterns))
        before = information[order].cumsum() - information[order]
        before -= before[np.searchsorted(patterns[order], patterns[order])]
        kept = order[before < _PLENTY]
        return rows[kept], design.take(kept, axis=1)

    def _fit(self, sets: Sequence[Causes]) -> list[Hypothesis]:
        """The sets must be equally large."""
        if not sets:
            return []
        members = self._members(sets)
        log_priors = self._log_priors[members].sum(axis=1) + self._first_log_odds
        lengths = self._lengths[members].sum(axis=1)
        hypotheses = []
        for some in parts_of(lengths.cumsum() - lengths):
            fits = self._likelihood.fit(self._batch(members[some]))
            hypotheses += hypotheses_of(sets[some], fits, log_priors[some])
        return hypotheses

    def _batch(self, members: Indexes) -> Batch:
        """Readings that only other candidates tell apart can be pooled further."""
        pool = self._pool
        owners, columns = np.nonzero(self._meets[members].any(axis=1))
        return Batch(
            pool.figures.take(columns, axis=1),
            pool.kinds[columns],
            pool.repeats[columns],
            pool.shares.take(members.T.take(owners, axis=1) * len(pool.kinds) + columns),
            np.searchsorted(owners, np.arange(len(members))),
        ).pooled()[0]

    def _likeliest(self, sets: list[Causes]) -> tuple[list[Causes], list[Causes]]:
        """Return the sets that a round can afford to fit, and those that only lead on to others."""
        members = self._members(sets)
        affordable = _READINGS_OF_A_ROUND * len(sets) // self._lengths[members].sum()
        most = max(_FEWEST_FITTED, affordable)
        if len(sets) <= affordable or not self._likelihood.is_slow_to_fit:
            return sets, []
        scores = self._rough.gains(members) + self._log_priors[members].sum(axis=1)
        fitted = []
        distant = []
        for rank, place in enumerate(np.argsort(-scores, kind="stable").tolist()):
            one = sets[place]
            is_near = scores[place] > self._rough_score - NEGLIGIBLE or one >= self._incumbent
            if is_near and (rank < most or one <= self._incumbent):
                fitted.append(one)
            elif rank < most:
                distant.append(one)
        return fitted, distant

    @cached_property
    def _rough(self) -> LeastSquares:
        pool = self._pool
        standardized = self._likelihood.standardized(
            pool.figures, self._fitted, self._size, self._ways
        )
        return LeastSquares(list(self._places), pool.shares, standardized * np.sqrt(pool.repeats))

    @cached_property
    def _rough_score(self) -> float:
        """This is the incumbent's."""
        return self._rough.gain(self._incumbent) + float(self._log_priors[~self._is_new].sum())

    def _may_matter(self, sets: Sequence[Causes], top: float, may_grow: bool) -> Mask:
        """Tell whether each set's upper bound, perhaps with one more cause, is near the top."""
        members = self._members(sets)
        is_new = self._is_new
        has_room = self._room > 0
        meets = self._meets.compress(has_room, axis=1)
        room = self._room[has_room]
        is_met = meets[members].any(axis=1)
        bounds = is_met @ room + self._log_priors[members].sum(axis=1) + self._first_log_odds
        if may_grow:
            growth = (~is_met * room) @ meets[is_new].T.astype(float) + self._log_priors[is_new]
            bounds += growth.max(axis=1, initial=0)
        # A cause beside the whole incumbent has only what that leaves, and changes little.
        extras = (is_new * self._extras)[members].sum(axis=1)
        is_beside = [self._incumbent < one for one in sets]
        margins = np.where(is_beside, extras + NEGLIGIBLE / 2, bounds - top + NEGLIGIBLE)
        return np.asarray(margins > 0)

    def _members(self, sets: Sequence[Causes]) -> Indexes:
        return np.array([[self._places[cause] for cause in own] for own in sets])


def _needs_all(causes: Causes, found: Mapping[Causes, Hypothesis]) -> bool:
    parts = (found.get(causes - {cause}, found[Causes()]) for cause in causes)
    return all(found[causes].score > part.score for part in parts)
