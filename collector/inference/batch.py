"""Holds the readings of many sets of causes, so that all the sets are fitted at once.

Readings that look alike and meet the same causes are pooled: their average stands for them all. So
the cost of a fit grows with the kinds of readings, and not with their number.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from whichlink.collector.inference.table import Floats, Indexes, Mask

_FEWEST_POOLED = 256  # readings; fewer are fitted sooner than they are sorted
_HASH_BITS = 44  # a set's number takes the rest of a sort key
_ODD = np.uint64(0x9E3779B97F4A7C15)  # multiplying by it moves every bit into the high ones


class Batch(NamedTuple):
    """The sets' readings follow each other. Each array but `starts` has a column for each."""

    figures: Floats  # as the likelihood gives them
    kinds: Floats  # equal for readings that look alike
    repeats: Floats  # how many readings each one stands for
    shares: Floats  # a row for a set's first cause, one for its second, and so on
    starts: Indexes  # each set's first column

    @property
    def lengths(self) -> Indexes:
        return np.diff(self.starts, append=len(self.kinds))

    def totals(self, values: Floats) -> Floats:
        """Sum the last axis over each set's readings."""
        return np.add.reduceat(values, self.starts, axis=-1)

    def pooled(self) -> tuple["Batch", Indexes]:
        """Return the pooled batch, and each reading's column in it."""
        if len(self.kinds) < _FEWEST_POOLED:
            return self, np.arange(len(self.kinds))
        owners = np.arange(len(self.starts), dtype=np.uint64).repeat(self.lengths)
        hashes = fingerprints(np.vstack([self.kinds, self.shares])).view(np.uint64) * _ODD
        keys = owners << _HASH_BITS | hashes >> 64 - _HASH_BITS
        distinct, columns = np.unique(keys, return_inverse=True)
        members = np.empty(len(distinct), np.intp)  # one of each pool
        members[columns] = np.arange(len(columns))
        repeats = np.asarray(np.bincount(columns, self.repeats), float)
        sums = np.array([np.bincount(columns, row * self.repeats) for row in self.figures])
        starts = owners[members].searchsorted(np.arange(len(self.starts), dtype=np.uint64))
        shares = self.shares.take(members, axis=1)
        return Batch(sums / repeats, self.kinds[members], repeats, shares, starts), columns


def fingerprints(rows: Floats | Mask) -> Floats:
    """Return a number for each column, which is the same only for equal columns."""
    total = np.zeros(rows.shape[1])
    # A product of matrices may round two equal columns differently.
    for factor, row in zip(_factors(len(rows)), rows, strict=True):
        total += factor * row
    return total


@cache
def _factors(count: int) -> list[float]:
    return list(np.random.default_rng(0).uniform(1, 2, count).tolist())
