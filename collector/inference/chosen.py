"""Keeps the causes that a search has chosen, with what they add to each reading."""

from collections import Counter
from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from whichlink.collector.inference.hypotheses import Estimate, Hypothesis, fit_singly
from whichlink.collector.inference.least_squares import LeastSquares
from whichlink.collector.inference.suspects import Suspects
from whichlink.collector.inference.table import Floats, Indexes

_MOST_TIMES_TAKEN = 2


class Held(NamedTuple):
    """This is what some causes do to the readings, while others are tried beside them."""

    added: Floats  # a row of means, and one of variances
    room: Floats  # the most that further causes could add to each reading's log-likelihood


class Chosen:
    """A change works out the likelihood anew only for the readings of the causes that change."""

    def __init__(self, suspects: Suspects) -> None:
        self._suspects = suspects
        self._likelihood = suspects.likelihood
        self.estimates: dict[int, Estimate] = {}
        self._times_taken: Counter[int] = Counter()
        readings = len(suspects.room)
        self._meeting = np.zeros(readings, np.intp)  # how many of the causes each reading meets
        self.all = Held(np.zeros((2, readings)), suspects.room)

    @property
    def overlaps(self) -> bool:
        """Whether any reading meets more than one of the causes."""
        return bool(self._meeting.max(initial=0) > 1)

    def may_take(self, causes: Iterable[int]) -> bool:
        """Scores are approximate, so a cause on the edge could otherwise come and go for ever."""
        return all(c in self.estimates or self._times_taken[c] < _MOST_TIMES_TAKEN for c in causes)

    def without(self, causes: Collection[int]) -> Held:
        return self._changed(causes, {})[0]

    def replace(self, old: Collection[int], new: Mapping[int, Estimate]) -> None:
        """A cause that is among both keeps its place in the order."""
        self.all, self._meeting = self._changed(old, new)
        self._times_taken.update(new.keys() - self.estimates.keys())
        kept = {
            cause: one for cause, one in self.estimates.items() if cause not in old or cause in new
        }
        self.estimates = kept | dict(new)

    def resize(self) -> None:
        """Fit all sizes together. A cause that was chosen early has taken later ones' shares."""
        old = self.estimates
        sizes = self._likelihood.joint_sizes(list(old), *_sizes_and_ways(old.values())).tolist()
        new = zip(old.items(), sizes, strict=True)
        self.replace(old, {cause: one._replace(size=size) for (cause, one), size in new})

    def refits(self, causes: Sequence[int]) -> list[Hypothesis]:
        """Fit each of these anew, while all the others are held still."""
        rows, effect = self._effects({cause: self.estimates[cause] for cause in causes})
        others = np.maximum(self.all.added.take(rows, axis=1) - effect, 0)
        others *= self._meeting[rows] > 1
        return fit_singly(self._suspects, causes, others, is_first=len(self.estimates) == 1)

    def least_squares(self, causes: Sequence[int], held: Held, like: Estimate) -> LeastSquares:
        """Prepare a rough comparison of causes that are about like this one, beside those held."""
        rows, design = self._likelihood.causes.design(causes)
        added = held.added.take(rows, axis=1)
        figures = self._likelihood.figures(rows, added)
        fitted = self.all.added[0, rows] - added[0]
        standardized = self._likelihood.standardized(figures, fitted, like.size, [like.way])
        return LeastSquares(causes, design, standardized)

    def _effects(self, estimates: Mapping[int, Estimate]) -> tuple[Indexes, Floats]:
        """Return the causes' readings one after another, and what each cause adds to its own."""
        causes = self._likelihood.causes
        rows, shares, _ = causes.entries(list(estimates))
        lengths = causes.reading_counts[list(estimates)]
        sizes, ways = _sizes_and_ways(estimates.values())
        return rows, self._likelihood.effect(
            rows, shares, sizes.repeat(lengths), ways.repeat(lengths)
        )

    def _changed(self, old: Collection[int], new: Mapping[int, Estimate]) -> tuple[Held, Indexes]:
        added = self.all.added.copy()
        meeting = self._meeting.copy()
        is_touched = np.zeros(len(meeting), bool)
        for estimates, sign in (({cause: self.estimates[cause] for cause in old}, -1), (new, 1)):
            if estimates:
                rows, effect = self._effects(estimates)
                np.add.at(added[0], rows, sign * effect[0])
                np.add.at(added[1], rows, sign * effect[1])
                np.add.at(meeting, rows, sign)
                is_touched[rows] = True
        rows = np.flatnonzero(is_touched)
        # Rounding must not leave a trace where no cause is left.
        added[:, rows] = own = np.maximum(added.take(rows, axis=1), 0) * (meeting[rows] > 0)
        room = self.all.room.copy()
        room[rows] = self._likelihood.room(rows, own)
        return Held(added, room), meeting


def _sizes_and_ways(estimates: Collection[Estimate]) -> tuple[Floats, Indexes]:
    return np.array([one.size for one in estimates]), np.array([one.way for one in estimates])
