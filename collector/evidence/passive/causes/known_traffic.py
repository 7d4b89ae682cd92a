"""Remembers which destinations, ports, sources and conversations get through on a path.

A packet tests the links only if its kind has arrived before. A scan, a filtered port or a host that
is off never has. Each packet is judged by the others of its kind, and never by its own loss, so
that leaving some out does not change the share that a bad link loses.
"""

from itertools import islice

import numpy as np

from whichlink.collector.evidence.passive.samples.tables import unpacked
from whichlink.collector.evidence.reading import SampledPackets
from whichlink.collector.rate_tests import Tally
from whichlink.model.digests import Rewritten
from whichlink.model.report import FlowCount
from whichlink.model.verdict import DroppedBy

KINDS: tuple[DroppedBy, ...] = ("destination", "port", "source", "conversation")
"""These are the ways to sort packets, the most general first."""

_CHANGED_WITH = {
    "destination": Rewritten.DESTINATION,
    "port": Rewritten.ENDS,
    "source": Rewritten.SOURCE,
    "conversation": Rewritten.ENDS,
}
_VALUES_KEPT, _REPORTS_DEFERRED = 4096, 4
_ARRIVALS_TO_BE_USUAL = 4
_FORGETTING = 0.8  # for each report, of how often arrivals were known


class KnownTraffic:
    def __init__(self) -> None:
        self._deferred: tuple[FlowCount, ...] = ()
        self._arrivals: dict[DroppedBy, dict[int, int]] = {kind: {} for kind in KINDS}
        self._repeats: dict[DroppedBy, float] = dict.fromkeys(KINDS, 0.0)
        self._total = 0.0

    def add(self, arrivals: FlowCount) -> None:
        """This costs next to nothing, as long as no packet goes missing."""
        if arrivals.packed_details:
            self._deferred = *self._deferred[1 - _REPORTS_DEFERRED :], arrivals

    def unknown(self, packets: SampledPackets, rewritten: int) -> dict[DroppedBy, np.ndarray]:
        """Mark each packet that is the first of its kind, under the most general such kind."""
        deferred, self._deferred = self._deferred, ()
        for count in deferred:
            self._learn(unpacked(count))
        found: dict[DroppedBy, np.ndarray] = {}
        is_left = np.ones(len(packets), bool)
        for kind in (kind for kind in KINDS if not rewritten & _CHANGED_WITH[kind]):
            values, rows = np.unique(packets[kind], return_inverse=True)
            others = self._count(kind, values, np.zeros(len(values), int))[rows] - ~packets["lost"]
            is_rare = others < _ARRIVALS_TO_BE_USUAL
            if kind == "port" and _stand_out(
                packets["lost"], is_left & is_rare, is_left & ~is_rare
            ):
                found[kind] = is_left & is_rare  # random ports, of which some repeat by chance
            # Where most arrivals are the first of their kind too, being new says nothing.
            elif 2 * self._repeats[kind] > self._total:
                found[kind] = is_left & (others < 1)
            if kind in found:
                is_left &= ~found[kind]
        return found

    def forget(self, kind: DroppedBy, value: int) -> None:
        self._arrivals.get(kind, {}).pop(value, None)

    def _learn(self, packets: SampledPackets) -> None:
        self._total = _FORGETTING * self._total + len(packets)
        for kind in KINDS:
            values, counts = np.unique(packets[kind], return_counts=True)
            repeats = counts[self._count(kind, values, counts) > 1].sum()
            self._repeats[kind] = _FORGETTING * self._repeats[kind] + repeats

    def _count(self, kind: DroppedBy, values: np.ndarray, more: np.ndarray) -> np.ndarray:
        """Add arrivals and return the totals. What was not sent for the longest is forgotten."""
        arrivals, totals = self._arrivals[kind], []
        for value, count in zip(values.tolist(), more.tolist(), strict=True):
            totals.append(total := arrivals.pop(value, 0) + count)
            if total:
                arrivals[value] = total
        for value in list(islice(arrivals, max(0, len(arrivals) - _VALUES_KEPT))):
            del arrivals[value]
        return np.array(totals, int)


def _stand_out(is_lost: np.ndarray, is_own: np.ndarray, is_other: np.ndarray) -> bool:
    own, others = (Tally(int(one.sum()), int(is_lost[one].sum())) for one in (is_own, is_other))
    return others.is_below(own)
