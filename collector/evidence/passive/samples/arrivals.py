"""Finds out which sampled packets passed one tap of a path and not the other.

Both taps sample every packet up to some digest. So a sample under both cut-offs that one tap has
and the other lacks is missing there. It is judged once a later packet has arrived and it is overdue
itself, so that neither a packet in flight nor one that was overtaken counts as lost.
"""

from typing import NamedTuple

import numpy as np

from whichlink.collector.evidence.passive.samples.matching import match
from whichlink.collector.evidence.passive.samples.tables import NO_PACKETS, Sightings, chosen
from whichlink.collector.evidence.reading import SampledPackets

MOST_ROUTERS = 30

_MAX_PATIENCE_NS, _PATIENCE_IN_AN_INTERVAL = 250_000_000, 10
_QUANTILES = 0.01, 0.5, 0.99  # of the transit time; either tap's mirror may be the slow one
_NO_COUNTS = np.zeros(0, int)


class Arrivals(NamedTuple):
    departed: SampledPackets = NO_PACKETS  # in order; those that did not arrive are `lost`
    strays: SampledPackets = NO_PACKETS  # these arrived, and the first tap never saw them
    matched: SampledPackets = NO_PACKETS  # the last few reports' matches, as the last tap saw them
    # What each tap has seen since their last match, which cannot be judged yet.
    unmatched: tuple[SampledPackets, SampledPackets] = (NO_PACKETS, NO_PACKETS)


class Matcher:
    def __init__(self, links: int) -> None:
        self.up, self.down = Sightings(), Sightings()
        self.routers = links + 1  # how many lower a packet's TTL on the way, until that is seen
        self.hop_counts = _NO_COUNTS  # by how much it fell, for each of the latest matches
        self.judged_until_ns = 0  # by the first tap's clock
        self.transit_ns: int | None = None  # includes the offset between the taps' clocks

    @property
    def is_dark(self) -> bool:
        """Whether nothing of the flow has arrived in the last interval."""
        return self.down.kept[-1].is_empty

    @property
    def is_idle(self) -> bool:
        """Whether the first tap has seen nothing of it."""
        return self.up.kept[-1].is_empty

    def judge(self, known_transit_ns: int | None) -> Arrivals:
        """Return the packets whose arrival or loss has become sure since the last call."""
        up, down, last = _by_digest(self.up), _by_digest(self.down), self.down.kept[-1]
        up["lost"], matches = match(up["digest"], down["digest"])
        down["lost"] = match(down["digest"], up["digest"]).is_missing
        length_ns = max(0, last.end_ns - last.start_ns)
        patience_ns = min(_MAX_PATIENCE_NS, length_ns // _PATIENCE_IN_AN_INTERVAL)
        departed, arrived = chosen(up, is_match := matches >= 0), chosen(down, matches[is_match])
        transits_ns = arrived["time_ns"] - departed["time_ns"]
        up["transit_ns"] = self.transit_ns or 0
        up["transit_ns"][is_match] = transits_ns
        self.hop_counts = self.hop_counts[:0]
        if len(departed):
            is_recent = arrived["time_ns"] >= int(arrived["time_ns"].max()) - length_ns
            recent_ns = np.sort(transits_ns[is_recent])
            fast_ns, usual_ns, slow_ns = (
                int(recent_ns[int(q * len(recent_ns))]) for q in _QUANTILES
            )
            self.transit_ns = usual_ns
            patience_ns += min(max(slow_ns - usual_ns, usual_ns - fast_ns), length_ns)
            self._count_routers((departed["ttl"].astype(int) - arrived["ttl"])[is_recent])
        cut_off = min(self.up.cut_off, self.down.cut_off)
        unmatched = _after(up, departed, cut_off), _after(down, arrived, cut_off)
        transit_ns = known_transit_ns if self.transit_ns is None else self.transit_ns
        if transit_ns is None:
            transit_ns, patience_ns = 0, length_ns // 2

        due_ns = min(last.end_ns - transit_ns, self.up.kept[-1].end_ns) - patience_ns
        if not self.is_dark and not self.is_idle:
            due_ns = min(due_ns, int(departed["time_ns"].max(initial=0)))
        since_ns = min(self.judged_until_ns, self.up.kept[-1].end_ns)  # a clock may step back
        self.judged_until_ns = max(since_ns, due_ns)
        departed = _between(up, since_ns, due_ns)
        departed = chosen(departed, _is_covered(departed, self.down, transit_ns, patience_ns))
        strays = _between(chosen(down, down["lost"]), since_ns + transit_ns, due_ns + transit_ns)
        strays = chosen(strays, _is_covered(strays, self.up, -transit_ns, patience_ns))
        return Arrivals(departed, strays, arrived, unmatched)

    def restart(self) -> None:
        self.up.kept.clear()
        self.down.kept.clear()
        self.judged_until_ns = 0

    def _count_routers(self, falls: np.ndarray) -> None:
        is_plausible = (falls >= 0) & (falls <= MOST_ROUTERS)
        if 2 * np.count_nonzero(is_plausible) > len(falls):  # or else something sets the TTL anew
            self.hop_counts = falls[is_plausible]
            self.routers = int(np.median(self.hop_counts))


def _after(packets: SampledPackets, matched: SampledPackets, cut_off: int) -> SampledPackets:
    is_later = packets["time_ns"] > matched["time_ns"].max(initial=-1)
    return chosen(packets, is_later & (packets["digest"] <= np.uint64(cut_off)))


def _by_digest(sightings: Sightings) -> SampledPackets:
    packets = sightings.packets
    packets = chosen(packets, packets["digest"].argsort())
    if (packets["digest"][1:] == packets["digest"][:-1]).any():
        return chosen(packets, np.lexsort((packets["time_ns"], packets["digest"])))
    return packets


def _between(packets: SampledPackets, since_ns: int, until_ns: int) -> SampledPackets:
    packets = chosen(packets, (packets["time_ns"] > since_ns) & (packets["time_ns"] <= until_ns))
    return chosen(packets, packets["time_ns"].argsort(kind="stable"))


def _is_covered(
    packets: SampledPackets, other: Sightings, transit_ns: int, patience_ns: int
) -> np.ndarray:
    """Mark the packets that the other tap would have sampled, had they passed it."""
    times_ns = packets["time_ns"] + transit_ns
    is_covered = times_ns >= other.kept[0].start_ns + patience_ns
    for one in other.kept:
        is_near = (times_ns > one.start_ns - patience_ns) & (times_ns < one.end_ns + patience_ns)
        is_covered &= ~is_near | (packets["digest"] <= np.uint64(one.cut_off))
    return np.asarray(is_covered)
