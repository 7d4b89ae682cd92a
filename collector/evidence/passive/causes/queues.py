"""Finds the links whose queues overflow in bursts.

A burst loses far more than the traffic around it, just as traffic does that is policed. But a queue
drops whatever comes while it is full. So loss is a queue's if another pair of edges, with other
senders, loses packets in the same moments. The queue is then on a link that both pairs cross.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import bdtrc

from whichlink.collector.evidence.passive.causes.outliers import Outlier
from whichlink.collector.evidence.passive.samples.tables import chosen
from whichlink.collector.evidence.reading import Bursts, SampledPackets
from whichlink.model.task import Flow
from whichlink.model.verdict import DroppedBy

_NEAR_NS = 2_000_000  # a moment reaches so far before and after a lost packet
_CLOCKS_APART_NS = 10_000_000
_LONGEST_WAY_NS = 50_000_000  # to the queue, if the transit time is longer
_LEAST_MOMENTS = 3
_BY_CHANCE = 1e-4  # how probably so many moments may coincide
_DENSITY_OF_A_BURST = 3  # times the path's usual rate of packets
_MOST_BURSTS = 16
_MOST_COMPARED = 32  # with each of them
_FLOWS_NAMED = 3

_Times = NDArray[np.int64]


class Queue(NamedTuple):
    """This is what a full queue means for one path."""

    kinds: set[tuple[DroppedBy, int]]  # the outliers whose loss is the queue's after all
    bursts: Bursts | None  # if the path's own traffic fills it


class PathLosses(NamedTuple):
    flow: Flow
    links: tuple[str, ...]
    last_tap: str
    transit_ns: int
    tests: SampledPackets  # in the order of time
    outliers: Sequence[Outlier]
    earlier: Queue | None  # in the last interval


class _Kind(NamedTuple):
    """These are the losses of one outlier, or of the rest of a path's traffic."""

    path: int
    outlier: Outlier | None
    lost: SampledPackets
    starts_ns: _Times  # of its moments, as is the next
    ends_ns: _Times


def queues_among(paths: Sequence[PathLosses]) -> dict[int, Queue]:
    """Return the paths that lose packets to a queue, by their places."""
    kinds = [kind for number, path in enumerate(paths) for kind in _kinds(number, path)]
    kinds.sort(key=lambda kind: -len(kind.lost))
    bursting = [kind for kind in kinds if _comes_in_bursts(kind, paths[kind.path].tests)]
    outliers = defaultdict[int, set[tuple[DroppedBy, int]]](set)
    filled: dict[int, set[str]] = {}  # the links on which a path's bursts may fill the queue
    for burst in bursting[:_MOST_BURSTS]:
        own = paths[burst.path]
        others = [kind for kind in kinds if _may_share_a_queue(own, paths[kind.path])]
        for other in others[:_MOST_COMPARED]:
            if _coincide(burst, own, other, paths[other.path]):
                links = filled.setdefault(burst.path, set(own.links))
                filled[burst.path] = links.intersection(paths[other.path].links) or links
                for kind in (burst, other):
                    outliers[kind.path].update(one[:2] for one in [kind.outlier] if one)
    # What another pair has shown holds while the bursts go on, also if that pair's tap is silent.
    queues = {kind.path: one for kind in bursting if (one := paths[kind.path].earlier)}
    for number, found in outliers.items():
        before = queues.get(number, Queue(set(), None))
        bursts = _bursts(filled[number], filled, paths) if number in filled else before.bursts
        queues[number] = Queue(found | before.kinds, bursts)
    return queues


def _kinds(number: int, path: PathLosses) -> Iterator[_Kind]:
    lost = chosen(path.tests, path.tests["lost"])
    parts: list[tuple[Outlier | None, SampledPackets]] = []
    for outlier in path.outliers:
        is_own = lost[outlier.by] == outlier.value
        if not outlier.is_total:
            parts.append((outlier, chosen(lost, is_own)))
        lost = chosen(lost, ~is_own)
    for kind, own in (*parts, (None, lost)):
        times_ns = np.sort(own["time_ns"])
        breaks = np.flatnonzero(np.diff(times_ns) > 2 * _NEAR_NS)
        if len(breaks) + 1 >= _LEAST_MOMENTS:
            starts_ns = times_ns[np.append(0, breaks + 1)] - _NEAR_NS
            yield _Kind(number, kind, own, starts_ns, times_ns[np.append(breaks, -1)] + _NEAR_NS)


def _are_within(times_ns: _Times, kind: _Kind) -> NDArray[np.bool_]:
    moments = kind.starts_ns.searchsorted(times_ns, "right") - 1
    return np.asarray((moments >= 0) & (times_ns <= kind.ends_ns[moments]))


def _comes_in_bursts(kind: _Kind, tests: SampledPackets) -> bool:
    """A queue lets a burst's first packets through. In an outage, nothing arrives."""
    arrivals_ns = tests["time_ns"][~tests["lost"]]
    share_of_time = (kind.ends_ns - kind.starts_ns).sum() / max(1, np.ptp(tests["time_ns"]))
    inside = np.count_nonzero(_are_within(arrivals_ns, kind))
    return bool(
        inside > max(len(kind.starts_ns), _DENSITY_OF_A_BURST * share_of_time * len(arrivals_ns))
    )


def _may_share_a_queue(own: PathLosses, other: PathLosses) -> bool:
    return own.flow != other.flow and not set(own.links).isdisjoint(other.links)


def _coincide(burst: _Kind, own: PathLosses, other: _Kind, their: PathLosses) -> bool:
    """One sender's policer drops at the same moments on all its routes, which shows nothing."""
    senders, counts = np.unique(burst.lost["source"], return_counts=True)
    times_ns = np.sort(other.lost["time_ns"][other.lost["source"] != senders[counts.argmax()]])
    # The other path may have been examined for longer, or for less long.
    since_ns = max(int(own.tests["time_ns"][0]), int(their.tests["time_ns"][0]))
    length_ns = int(own.tests["time_ns"][-1]) - since_ns
    times_ns = times_ns[times_ns >= since_ns]
    moments_ns = times_ns[np.diff(times_ns, prepend=0) > 2 * _NEAR_NS]
    if len(moments_ns) < _LEAST_MOMENTS or length_ns <= 0:
        return False
    lags_ns = _lags_ns(own, their)
    hits = int(_are_within(moments_ns + lags_ns[:, None], burst).sum(axis=1).max())
    covered_ns = (burst.ends_ns - burst.starts_ns)[burst.ends_ns > since_ns].sum()
    chance = bdtrc(hits - 1, len(moments_ns), min(1, covered_ns / length_ns))
    return hits >= _LEAST_MOMENTS and bool(chance * len(lags_ns) < _BY_CHANCE)


def _lags_ns(own: PathLosses, their: PathLosses) -> _Times:
    """Return what may have to be added to their times of departure, to meet in the same queue."""
    if own.last_tap == their.last_tap:
        middle_ns = their.transit_ns - own.transit_ns
        reach_ns = _CLOCKS_APART_NS
    else:
        middle_ns = 0
        longer_ns = max(abs(own.transit_ns), abs(their.transit_ns))
        reach_ns = _CLOCKS_APART_NS + min(longer_ns, _LONGEST_WAY_NS)
    steps = reach_ns // _NEAR_NS
    return middle_ns + np.arange(-steps, steps + 1) * _NEAR_NS


def _bursts(links: set[str], filled: dict[int, set[str]], paths: Sequence[PathLosses]) -> Bursts:
    flows = sorted({paths[number].flow for number, own in filled.items() if own & links})
    named = [f"from {source} to {target}" for source, target in flows[:_FLOWS_NAMED]]
    senders = " and ".join(named) + " and more" * (len(flows) > _FLOWS_NAMED)
    return Bursts(tuple(sorted(links)), f"packets in bursts, which the traffic {senders} fills")
