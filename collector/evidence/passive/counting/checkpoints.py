"""Finds the new checkpoints of many paths, and where each path's span begins and ends.

A *checkpoint* is a packet that both taps have sampled. It is a row of three numbers: the packets
that are missing by then, which is its upstream position less its downstream one; its upstream
position; and when it left.
"""

from typing import NamedTuple

import numpy as np

from whichlink.collector.evidence.passive.samples import matching
from whichlink.collector.evidence.passive.samples.matching import Ints, Samples
from whichlink.model.report import EDGE_SAMPLES

MISSING, POSITION = range(2)

_CHECKPOINTS_COMPARED = 5


class NewCheckpoints(NamedTuple):
    checkpoints: Ints  # path after path, and each path's in the order in which they left
    delays_ns: Ints
    # The rest has an entry for each path that has new checkpoints.
    paths: Ints
    starts: Ints  # its first row of `checkpoints`
    counts: Ints
    first: Ints  # these two are checkpoints without a time
    last: Ints
    disorder: Ints  # the most that reordering has shifted a checkpoint by
    last_arrived: Ints  # the highest of their downstream positions


def new_checkpoints(samples: Samples, matched_up_to: Ints, packets: Ints) -> NewCheckpoints:
    """Each path has a position up to which it is matched, and both taps' running counts."""
    departed, arrived = matching.match_many(samples, matched_up_to)
    owners = samples.sides.take(departed).astype(np.int64) >> 1
    order = matching.order_by_path(owners, ups := samples.column(matching.POSITION, departed))
    departed, arrived, ups = departed[order], arrived[order], ups[order]
    downs = samples.column(matching.POSITION, arrived)
    times_ns = samples.column(matching.TIME_NS, departed)
    checkpoints = np.array((ups - downs, ups, times_ns)).T
    counts = np.bincount(owners, minlength=len(packets))
    counts = counts[paths := np.flatnonzero(counts)]
    starts = (ends := counts.cumsum()) - counts

    compared = np.minimum(counts, _CHECKPOINTS_COMPARED)
    first, last = (
        _middles(checkpoints, starts, compared),
        _middles(checkpoints, ends - compared, compared),
    )
    # At the ends of the counts every packet is a sample, so no order need be assumed there.
    first_up, first_down = ups[starts], np.minimum.reduceat(downs, starts)
    is_at_edge = np.maximum(first_up, first_down) <= EDGE_SAMPLES
    first[is_at_edge] = np.column_stack((first_up - first_down, first_up - 1))[is_at_edge]
    last_up, last_down = ups[ends - 1], np.maximum.reduceat(downs, starts)
    later = np.maximum(packets[paths, 0] - last_up, packets[paths, 1] - last_down)
    is_at_edge = later < EDGE_SAMPLES
    last[is_at_edge] = np.column_stack((last_up - last_down, last_up))[is_at_edge]

    gains = np.zeros(len(checkpoints), np.int64)
    gains[:-1] = checkpoints[:-1, MISSING] - checkpoints[1:, MISSING]
    gains[ends - 1] = 0
    delays_ns = samples.column(matching.TIME_NS, arrived) - times_ns
    disorder = np.maximum.reduceat(gains, starts)
    return NewCheckpoints(
        checkpoints, delays_ns, paths, starts, counts, first, last, disorder, last_down
    )


def _middles(checkpoints: Ints, starts: Ints, counts: Ints) -> Ints:
    """Of so many checkpoints from each start on, take the one with the median missing."""
    steps = np.arange(_CHECKPOINTS_COMPARED)
    missing = checkpoints[:, MISSING].take(starts[:, None] + steps, mode="clip")
    missing[steps >= counts[:, None]] = np.iinfo(np.int64).max
    middles = missing.argsort(kind="stable")[np.arange(len(starts)), (counts - 1) // 2]
    return checkpoints[starts + middles, :2]
