"""Finds where a route's round trip is added, and whether a queue or distance adds it."""

from collections.abc import Sequence
from itertools import accumulate
from typing import NamedTuple

from whichlink.model.target import SlowestStretch

_LEAST_VARIATION_MS = 1.5
_LEAST_VARIATION = 0.01  # of the added delay


class HopDelay(NamedTuple):
    ttl: int
    address: str | None  # None for the sender
    delay_ms: float
    wait_ms: float


def slowest_stretch(hops: Sequence[HopDelay]) -> tuple[int, SlowestStretch]:
    """Take the hops that answer, of which the last is the target.

    Returns the TTL of the stretch's start too. Delay that later hops do not share is only that of
    a router's own answers, so each hop counts with the least from there on.
    """
    hops = [HopDelay(0, None, 0.0, 0.0), *hops]
    delays = list(accumulate((hop.delay_ms for hop in reversed(hops)), min))[::-1]
    end = max(range(1, len(hops)), key=lambda place: delays[place] - delays[place - 1])
    added_ms = delays[end] - delays[end - 1]
    # A limited router gives too few answers to show a wait, so the target's stands for it.
    variation_ms = hops[-1].wait_ms - hops[end - 1].wait_ms
    varies = variation_ms >= max(_LEAST_VARIATION_MS, _LEAST_VARIATION * added_ms)
    start = hops[end - 1]
    stretch = SlowestStretch(
        start=start.address, end=hops[end].address or "", added_ms=round(added_ms, 3), varies=varies
    )
    return start.ttl, stretch
