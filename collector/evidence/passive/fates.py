"""Finds out which sampled packets passed one tap of a path and not the other.

Both taps sample every packet up to some digest. So a sample under both cut-offs that one tap has
and the other lacks is missing there. It is judged once a later packet has arrived and it is overdue
itself, so that neither a packet in flight nor one that was overtaken counts as lost.
"""

from typing import NamedTuple

import numpy as np

from whichlink.collector.evidence.passive.sampled import NO_PACKETS, Sightings, chosen
from whichlink.collector.evidence.reading import SampledPackets

_MAX_PATIENCE_NS, _PATIENCE_IN_AN_INTERVAL = 250_000_000, 10
_MOST_ROUTERS = 30
_QUANTILES = 0.5, 0.99  # of the transit time: a usual one, and one worth waiting for


class Fates(NamedTuple):
    departed: SampledPackets = NO_PACKETS  # in order; those that did not arrive are `lost`
    strays: SampledPackets = NO_PACKETS  # these arrived, and the first tap never saw them


class Matcher:
    def __init__(self, links: int) -> None:
        self.up, self.down = Sightings(), Sightings()
        self.routers = links + 1  # how many lower a packet's TTL on the way, until that is seen
        self.judged_until_ns = 0  # by the first tap's clock
        self._transit_ns: int | None = None  # includes the offset between the taps' clocks

    @property
    def is_dark(self) -> bool:
        """Whether nothing of the flow has arrived in the last interval."""
        return self.down.kept[-1].is_empty

    @property
    def is_idle(self) -> bool:
        """Whether the first tap has seen nothing of it."""
        return self.up.kept[-1].is_empty

    def judge(self, known_transit_ns: int | None) -> Fates:
        """Return the fates that have become sure since the last call."""
        up, down, last = _by_digest(self.up), _by_digest(self.down), self.down.kept[-1]
        up["lost"], twins = _lacking(up, down)
        down["lost"], _ = _lacking(down, up)
        length_ns = max(0, last.end_ns - last.start_ns)
        patience_ns = min(_MAX_PATIENCE_NS, length_ns // _PATIENCE_IN_AN_INTERVAL)
        departed, arrived = chosen(up, is_twin := twins >= 0), chosen(down, twins[is_twin])
        if len(departed):
            is_recent = arrived["time_ns"] >= int(arrived["time_ns"].max()) - length_ns
            transits_ns = np.sort((arrived["time_ns"] - departed["time_ns"])[is_recent])
            self._transit_ns, slow_ns = (
                int(transits_ns[int(q * len(transits_ns))]) for q in _QUANTILES
            )
            patience_ns += min(slow_ns - self._transit_ns, length_ns)
            hops = np.sort(departed["ttl"].astype(int) - arrived["ttl"])[len(departed) // 2]
            if 0 <= hops <= _MOST_ROUTERS:  # or else something on the way sets the TTL anew
                self.routers = int(hops)
        transit_ns = known_transit_ns if self._transit_ns is None else self._transit_ns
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
        return Fates(departed, strays)

    def restart(self) -> None:
        self.up.kept.clear()
        self.down.kept.clear()
        self.judged_until_ns = 0


def _by_digest(sightings: Sightings) -> SampledPackets:
    packets = sightings.packets
    packets = chosen(packets, packets["digest"].argsort())
    if (packets["digest"][1:] == packets["digest"][:-1]).any():
        return chosen(packets, np.lexsort((packets["time_ns"], packets["digest"])))
    return packets


def _lacking(own: SampledPackets, other: SampledPackets) -> tuple[np.ndarray, np.ndarray]:
    """Mark the packets that the other tap lacks. Also give each one's only twin there, or -1.

    Where a digest repeats, as for a retransmitted segment, the earliest are the ones that lack.
    """
    digests, others = np.ascontiguousarray(own["digest"]), np.ascontiguousarray(other["digest"])
    ends, first_twins = digests.searchsorted(digests, "right"), others.searchsorted(digests)
    copies = others.searchsorted(digests, "right") - first_twins
    is_only = (copies == 1) & (ends - digests.searchsorted(digests) == 1)
    return ends - np.arange(len(own)) > copies, np.where(is_only, first_twins, -1)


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
