"""Finds the links whose queues overflow in bursts.

A burst loses far more than the traffic around it, just as traffic does that is policed. But a queue
drops whatever comes while it is full, and makes the packets wait before it drops any. So a burst's
loss is a queue's if bystanders lose packets in the same moments, or if its own packets wait. The
queue is on a link that is crossed by all the pairs of edges that lose packets in those moments.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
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
_FILLED_WITHIN_NS = 3_000_000
_LEAST_WAIT_NS = 2_000_000
_NEARLY_EACH = 0.75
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
    partners: set[Flow]  # that have lost packets at the same moments


class PathLosses(NamedTuple):
    flow: Flow
    links: tuple[str, ...]
    last_tap: str
    transit_ns: int
    tests: SampledPackets  # in the order of time
    outliers: Sequence[Outlier]
    earlier: Queue | None  # if its partners cannot show it now


@dataclass(frozen=True, eq=False)
class _Kind:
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
    queues = {kind.path: one for kind in bursting if (one := paths[kind.path].earlier)}
    filled: dict[int, set[str]] = {}  # the links on which a path's bursts may fill the queue
    for burst in bursting[:_MOST_BURSTS]:
        own = paths[burst.path]
        others = [kind for kind in kinds if _may_share_a_queue(own, paths[kind.path])]
        others = [k for k in others[:_MOST_COMPARED] if _coincide(burst, own, k, paths[k.path])]
        # Two senders whose bursts have one cause may each meet a policer.
        has_bystanders = any(not (k.outlier and k in bursting) for k in others)
        if not (has_bystanders or _waits(burst, own.tests)):
            continue
        links = filled.get(burst.path, set(own.links))
        for other in others:
            links = links.intersection(paths[other.path].links) or links
        if others or burst.outlier:
            filled[burst.path] = links
        for other in (one for one in others if one in bursting):
            filled.setdefault(other.path, links.intersection(paths[other.path].links) or links)
        for kind in (burst, *others):
            queue = queues.setdefault(kind.path, Queue(set(), None, set()))
            queue.kinds.update(one[:2] for one in [kind.outlier] if one)
            queue.partners.update(paths[one.path].flow for one in (burst, *others))
    for number, links in filled.items():
        queues[number] = queues[number]._replace(bursts=_bursts(links, filled, paths))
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


def _waits(kind: _Kind, tests: SampledPackets) -> bool:
    """Say whether the transit time climbs, in nearly each moment, before packets are dropped."""
    arrived = chosen(tests, ~tests["lost"])
    firsts = arrived["time_ns"].searchsorted(kind.starts_ns - _FILLED_WITHIN_NS)
    lasts = arrived["time_ns"].searchsorted(kind.starts_ns + _NEAR_NS) - 1  # before the first loss
    has_both = firsts < lasts
    rises_ns = arrived["transit_ns"][lasts[has_both]] - arrived["transit_ns"][firsts[has_both]]
    climbs = np.count_nonzero(rises_ns >= _LEAST_WAIT_NS)
    return bool(climbs >= max(_LEAST_MOMENTS, _NEARLY_EACH * len(firsts)))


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
