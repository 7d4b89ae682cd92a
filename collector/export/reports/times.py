"""Divides a period between a link's states, so that each second counts once."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from whichlink.collector.counts.table import Floats
from whichlink.model.verdict import Fault, Span


class During(Enum):
    """Where two hold at once, the earlier of these counts."""

    MAINTENANCE = auto()
    DOWN = auto()
    DEGRADED = auto()
    SUSPECTED = auto()  # an incident names it among others, or is unconfirmed


class Times(NamedTuple):
    up_s: float
    degraded_s: float
    down_s: float
    unknown_s: float
    maintenance_s: float


def state_in(fault: Fault) -> During:
    if fault.or_else or (fault.links[1:] and not fault.node):
        return During.SUSPECTED
    # An outage of one IP version or VRF leaves the link up for the others.
    return During.DOWN if fault.kind == "down" and not fault.view else During.DEGRADED


def seconds_by_state(
    spans: Mapping[During, Sequence[Span]], start: float, end: float
) -> dict[During, float]:
    seconds = defaultdict[During, float](float)
    if not any(spans.values()):
        return seconds
    times = [time for own in spans.values() for span in own for time in span[:2]]
    edges = np.unique(np.clip([start, end, *times], start, end))
    free = np.ones(len(edges) - 1)  # the share of the time between each two edges
    for state in During:
        taken = np.minimum(free, _shares(spans.get(state, ()), edges))
        seconds[state] = float(taken @ np.diff(edges))
        free -= taken
    return seconds


def times_of(seconds: Mapping[During, float], measured_s: float, period_s: float) -> Times:
    """`measured_s` is the time outside windows in which packets have shown how the link was."""
    up_s = measured_s - sum(seconds[one] for one in During if one is not During.MAINTENANCE)
    said_s = seconds[During.MAINTENANCE] + seconds[During.DOWN] + seconds[During.DEGRADED]
    up_s = max(0, min(up_s, period_s - said_s))
    return Times(
        up_s=up_s,
        degraded_s=seconds[During.DEGRADED],
        down_s=seconds[During.DOWN],
        unknown_s=max(0, period_s - said_s - up_s),
        maintenance_s=seconds[During.MAINTENANCE],
    )


def _shares(spans: Iterable[Span], edges: Floats) -> Floats:
    shares = np.zeros(len(edges) - 1)
    for span in spans:
        first, last = np.searchsorted(edges, span[:2])
        shares[first:last] = np.maximum(shares[first:last], span.share)
    return shares
