"""Keeps the causes that a search has chosen, with what they add to each reading.

It is changed a cause at a time, so that a step of the search costs no more for many causes than
for few.
"""

from collections.abc import Collection, Iterable, Mapping
from functools import cache
from typing import NamedTuple

import numpy as np

from whichlink.collector.inference.hypotheses import Estimate
from whichlink.collector.inference.likelihoods import Likelihood
from whichlink.collector.inference.table import Floats, Indexes


class Held(NamedTuple):
    """This is what some causes do to the readings, while others are tried beside them."""

    added: Floats  # a row of means, and one of variances
    room: Floats  # the most that further causes could add to each reading's log-likelihood


class Chosen:
    def __init__(self, likelihood: Likelihood) -> None:
        self._likelihood = likelihood
        self._effect = cache(likelihood.effect)
        self.estimates: dict[int, Estimate] = {}
        readings = len(likelihood.causes.hops)
        self._meeting = np.zeros(readings, np.intp)  # how many of the causes each reading meets
        nothing = np.zeros((2, readings))
        self.all = Held(nothing, likelihood.room(np.arange(readings), nothing))

    def without(self, causes: Collection[int]) -> Held:
        return self._changed(causes, {})[0]

    def replace(self, old: Collection[int], new: Mapping[int, Estimate]) -> None:
        """A cause that is among both keeps its place in the order."""
        self.all, self._meeting = self._changed(old, new)
        kept = {
            cause: one for cause, one in self.estimates.items() if cause not in old or cause in new
        }
        self.estimates = kept | dict(new)

    def _changed(self, old: Iterable[int], new: Mapping[int, Estimate]) -> tuple[Held, Indexes]:
        added = self.all.added.copy()
        meeting = self._meeting.copy()
        changes = [(cause, self.estimates[cause], -1) for cause in old]
        changes += ((cause, estimate, 1) for cause, estimate in new.items())
        touched = [np.zeros(0, np.intp)]
        for cause, estimate, sign in changes:
            rows, _ = self._likelihood.causes.readings_of(cause)
            added[:, rows] += sign * self._effect(cause, estimate.size, estimate.way)
            meeting[rows] += sign
            touched.append(rows)
        rows = np.concatenate(touched)
        # Rounding must not leave a trace where no cause is left.
        added[:, rows] = np.maximum(added[:, rows], 0) * (meeting[rows] > 0)
        room = self.all.room.copy()
        room[rows] = self._likelihood.room(rows, added[:, rows])
        return Held(added, room), meeting
