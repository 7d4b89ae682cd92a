"""Finds the kinds of traffic that lose far more packets than the rest of their path does.

A link does not choose by address or port, so such loss is a filter's or a host's. But a link may
choose by size, so a kind is compared only with packets as large as those that it lost. And a bad
member of a bundle takes whole connections, so a few connections are outliers only while no others
like them turn up on the same link.
"""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple, TypeVar

import numpy as np
from scipy.special import xlogy

from whichlink.collector.evidence.passive.causes.known_traffic import KINDS
from whichlink.collector.evidence.reading import SampledPackets, least_telling_size
from whichlink.collector.rate_tests import Tally
from whichlink.model.outages import SHORTEST_S
from whichlink.model.verdict import DroppedBy

Key = TypeVar("Key")

_WAYS: tuple[DroppedBy, ...] = (*KINDS, "connection", "protocol")
_LOG_RATIO = 8.0  # chance gives a kind this log-likelihood ratio about once in 30,000 tries
_CONTRAST = 10  # in odds; congestion can hit one connection a few times as hard as the next
_NEARLY_ALL = 0.95
_MOST_OUTLIERS = 8
# So many unrelated ones on a link are a bundle's. One with nothing else to explain it counts twice.
_FEW_CONNECTIONS, _OUTLIERS_OF_A_BUNDLE = 2, 4


class Outlier(NamedTuple):
    by: DroppedBy
    value: int
    aliases: frozenset[tuple[DroppedBy, int]]  # all the ways to name the very same packets
    connections: int
    is_total: bool  # it loses everything


def outliers_in(packets: SampledPackets, starts: Sequence[int]) -> list[Outlier]:
    """Look at the packets from several starts on, the latest first, since a filter may be new."""
    found: list[Outlier] = []
    if packets["lost"].sum() < 2 or packets["lost"].all():
        return found
    is_left = _is_beside_an_arrival(packets)
    losses = np.append(np.flatnonzero(packets["lost"]), 0)
    onsets = losses[losses[:-1].searchsorted(starts)].tolist()
    for start in sorted({starts[0], *onsets}, reverse=True):
        for outlier in _outliers(packets[start:].compress(is_left[start:])):
            is_own = packets[outlier.by] == outlier.value
            if outlier.is_total or not _spares_connections(packets.compress(is_own)):
                found.append(outlier)
                is_left &= ~is_own
    return found


def outliers_by_branch(
    packets: SampledPackets, starts: Sequence[int], branches: np.ndarray
) -> list[Outlier]:
    """Packets on another branch of ECMP cross other links, so a kind cannot stand out from them."""
    found: dict[tuple[DroppedBy, int], Outlier] = {}
    for branch in np.unique(branches).tolist():
        rows = np.flatnonzero(branches == branch)
        for outlier in outliers_in(packets.take(rows), rows.searchsorted(starts).tolist()):
            found.setdefault((outlier.by, outlier.value), outlier)
    return list(found.values())


def of_no_bundle(
    outliers: Mapping[Key, Sequence[Outlier]], links: Mapping[Key, Sequence[str]]
) -> dict[Key, list[Outlier]]:
    """Take each path's outliers, and leave out those that together point at a link."""
    by_link: defaultdict[str, list[Outlier]] = defaultdict(list)
    for path, own in outliers.items():
        for outlier in (one for one in own if one.connections <= _FEW_CONNECTIONS):
            for others in (by_link[link] for link in links[path]):
                if all(outlier.aliases.isdisjoint(other.aliases) for other in others):
                    others.append(outlier)
    bundles = {
        link
        for link, own in by_link.items()
        if sum(1 + (one.by == "connection") for one in own) >= _OUTLIERS_OF_A_BUNDLE
    }
    return {
        path: [
            one
            for one in own
            if one.connections > _FEW_CONNECTIONS or bundles.isdisjoint(links[path])
        ]
        for path, own in outliers.items()
    }


def _is_beside_an_arrival(packets: SampledPackets) -> np.ndarray:
    """An outage costs more of the traffic that does not back off, and yet it chooses nothing."""
    times_ns = packets["time_ns"]
    arrivals_ns = np.sort(times_ns[~packets["lost"]])
    gaps_ns = np.sort(np.diff(arrivals_ns, prepend=arrivals_ns[0]))
    near_ns = max(int(SHORTEST_S / 2 * 1e9), int(gaps_ns[len(gaps_ns) // 2]))
    before, after = (arrivals_ns.searchsorted(times_ns + ns) for ns in (-near_ns, near_ns))
    return np.asarray(before < after)


def _outliers(packets: SampledPackets) -> Iterator[Outlier]:
    """Set aside all that stands out first, so that one outlier does not hide another."""
    is_lost, is_left = packets["lost"], np.ones(len(packets), bool)
    picks: list[tuple[DroppedBy, int, np.ndarray]] = []
    while len(picks) < _MOST_OUTLIERS and (pick := _most_outlying(packets.compress(is_left))):
        picks.append((*pick, is_left & (packets[pick[0]] == pick[1])))
        is_left &= ~picks[-1][2]
    for by, value, is_own in picks[::-1]:
        is_like = packets["size"] >= least_telling_size(packets.compress(is_own))
        share, others = is_lost[is_own & is_like].mean(), is_lost[is_left & is_like]
        usual = (others.sum() + 1) / (len(others) + 2)
        is_total = bool(share >= _NEARLY_ALL and usual < 1 / 2)
        # A connection that lost less than the others did together may be one of many like it.
        is_one_of_many = by == "connection" and others.sum() > is_lost[is_own].sum()
        stands_out = share * (1 - usual) >= _CONTRAST * usual * (1 - share)
        if is_one_of_many or not (is_total or stands_out):
            is_left |= is_own
            continue
        first = packets[is_own.argmax()]
        same = (way for way in _WAYS if np.array_equal(packets[way] == first[way], is_own))
        aliases = frozenset({(by, value), *((way, int(first[way])) for way in same)})
        yield Outlier(by, value, aliases, len(np.unique(packets["connection"][is_own])), is_total)


def _spares_connections(packets: SampledPackets) -> bool:
    """Whether a kind's losses fall on some of its connections only, as no filter's do."""
    _, rows = np.unique(packets["connection"], return_inverse=True)
    sent, lost = np.bincount(rows), np.bincount(rows, packets["lost"])
    # Each lossy connection's first loss only made it one, so the further ones are compared.
    further = Tally(int((sent[lost > 0] - 1).sum()), int((lost[lost > 0] - 1).sum()))
    share = float(packets["lost"].mean())
    is_uneven = further.share > min(2 * share, _NEARLY_ALL) and further.is_over(share, 1)
    return bool(is_uneven and np.count_nonzero(lost) > 1 and not lost.all())


def _most_outlying(packets: SampledPackets) -> tuple[DroppedBy, int] | None:
    best, best_ratio, is_lost = None, _LOG_RATIO, packets["lost"]
    if not 1 < (total := int(is_lost.sum())) < len(packets):
        return None
    for by in _WAYS:
        values, lost = np.unique(packets[by][is_lost], return_counts=True)
        every = np.sort(packets[by])
        sent = every.searchsorted(values, "right") - every.searchsorted(values)
        ratios = _log_ratios(sent, lost, len(packets), total) * (lost > 1)
        for value in values[ratios > best_ratio][np.argsort(-ratios[ratios > best_ratio])[:3]]:
            is_own = packets[by] == value
            is_like = packets["size"] >= least_telling_size(packets.compress(is_own))
            own, like = is_lost[is_own & is_like], is_lost[is_like]
            ratio = float(_log_ratios(len(own), own.sum(), len(like), like.sum()))
            if ratio > best_ratio + 1e-6:
                best, best_ratio = (by, int(value)), ratio
    return best


def _log_ratios(
    sent: np.ndarray | int, lost: np.ndarray | int, all_sent: int, all_lost: int
) -> np.ndarray:
    """Weigh a higher rate of loss for each kind against one rate for all packets."""

    def best_fit(packets: np.ndarray | int, losses: np.ndarray | int) -> np.ndarray:
        share = losses / np.maximum(packets, 1)
        return np.asarray(xlogy(losses, share) + xlogy(packets - losses, 1 - share))

    apart = best_fit(sent, lost) + best_fit(all_sent - sent, all_lost - lost)
    is_higher = lost * all_sent > all_lost * sent
    return np.asarray((apart - best_fit(all_sent, all_lost)) * is_higher)
