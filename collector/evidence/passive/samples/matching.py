"""Matches samples: finds the same packet at another tap, by its digest.

`match` serves one flow. `match_many` gives the same pairs for many paths at once, whose samples lie
in one array, path after path, so that one sort serves them all.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

Ints = NDArray[np.int64]

DIGEST, TIME_NS, POSITION = range(3)  # a sample's columns
SAMPLE_BYTES = 24
MOST_PATHS = 1 << 10
MOST_PACKETS = (1 << 53) - 1  # so that differences do not overflow, whatever an agent sends

_VALUE_BITS = 53  # a path's number takes the rest of a sort key
_ODD = np.uint64(0x9E3779B97F4A7C15)  # multiplying by it moves every bit into the high ones


class Samples(NamedTuple):
    rows: Ints
    sizes: Ints  # the number of rows, by path and tap
    sides: NDArray[np.int16]  # twice the path's number, plus 1 at its last tap

    @classmethod
    def of(cls, packed: NDArray[np.object_], sizes: Ints) -> "Samples":
        """Both arrays are by path, tap and report. `sizes` counts the samples in `packed`."""
        rows = np.frombuffer(b"".join(packed.ravel().tolist()), "<i8").reshape(-1, 3)
        sides = np.arange(2 * len(sizes), dtype=np.int16)
        return cls(rows, by_tap := sizes.sum(axis=2), sides.repeat(by_tap.ravel()))

    def column(self, column: int, rows: NDArray[np.intp]) -> Ints:
        values: Ints = self.rows.ravel()[column:].take(3 * rows)
        return values & MOST_PACKETS if column == POSITION else values


class Matches(NamedTuple):
    """Each array has an entry for each of one tap's samples."""

    is_missing: NDArray[np.bool_]  # at the other tap
    rows: NDArray[np.intp]  # of its only match there, or -1


def match(own: NDArray[np.uint64], other: NDArray[np.uint64]) -> Matches:
    """Take two taps' digests, each in ascending order.

    Where a digest repeats, as for a retransmitted segment, the first ones are those that are
    missing, and none has an only match.
    """
    own = np.ascontiguousarray(own)
    other = np.ascontiguousarray(other)
    ends = own.searchsorted(own, "right")
    first_matches = other.searchsorted(own)
    copies = other.searchsorted(own, "right") - first_matches
    is_only = (copies == 1) & (ends - own.searchsorted(own) == 1)
    return Matches(ends - np.arange(len(own)) > copies, np.where(is_only, first_matches, -1))


def match_many(samples: Samples, after: Ints) -> tuple[Ints, Ints]:
    """Return the two rows of each pair that left after its path's position in `after`.

    What a tap has twice could be mismatched, and is left out.
    """
    # A key holds a hash of the path and the digest, and then the row. Sorting such keys is several
    # times as fast as asking for the order of the digests.
    digests, sides = samples.rows[:, DIGEST].view(np.uint64), samples.sides
    row_mask = np.uint64((1 << len(digests).bit_length()) - 1)
    salts = np.arange(len(after), dtype=np.uint64) * _ODD
    keys = salts.repeat(samples.sizes.sum(axis=1))
    keys += digests
    keys *= _ODD
    keys &= ~row_mask
    keys |= np.arange(len(keys), dtype=np.uint64)
    keys.sort()
    repeats = np.zeros(len(keys) + 1, bool)  # whether each hash is the same as the one before
    repeats[1:-1] = keys[1:] ^ keys[:-1] <= row_mask
    pairs = np.flatnonzero(repeats[1:-1] > (repeats[:-2] | repeats[2:]))
    ups = (keys.take(pairs) & row_mask).view(np.int64)
    new = np.flatnonzero(samples.column(POSITION, ups) > after.take(sides.take(ups) >> 1))
    ups, downs = ups[new], (keys[1:].take(pairs[new]) & row_mask).view(np.int64)
    is_match = sides.take(ups) ^ sides.take(downs) == 1
    is_match &= samples.column(DIGEST, ups) == samples.column(DIGEST, downs)
    return ups[is_match], downs[is_match]


def order_by_path(paths: Ints, positions: Ints) -> NDArray[np.intp]:
    return ((paths << _VALUE_BITS) + positions).argsort()


def sorted_in_runs(values: Ints, starts: Ints, counts: Ints) -> Ints:
    """Sort each path's values. Those over 2**53 above its least are cut off there."""
    least = np.minimum.reduceat(values, starts).repeat(counts)
    above = np.minimum((values - least).view(np.uint64), (1 << _VALUE_BITS) - 1).view(np.int64)
    keys = (np.arange(len(starts)) << _VALUE_BITS).repeat(counts) | above
    keys.sort()
    return np.asarray((keys & (1 << _VALUE_BITS) - 1) + least)
