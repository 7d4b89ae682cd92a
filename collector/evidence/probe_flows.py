"""Remembers which flows a measurement's probes were lost on, which tells whom a fault affects."""

import numpy as np

from whichlink.collector.evidence.reading import SampledPackets
from whichlink.model.report import MOST_FATES, ProbeCount
from whichlink.model.task import NEW_FLOWS

_PROBE = np.dtype([("connection", "<u4"), ("size", "<u2"), ("lost", "?")])
_INTERVALS_KEPT = 8
_UNREPORTED = 1 << 16  # above the number of any flow that an agent reports


class ProbeFlows:
    """A collector holds one for each measurement, so an interval without loss costs no memory."""

    __slots__ = ("_intervals", "_lossy", "_sent")

    def __init__(self) -> None:
        self._intervals = self._sent = 0
        self._lossy: tuple[tuple[int, bytes], ...] = ()

    def add(self, count: ProbeCount) -> None:
        if count.fates:
            self._intervals += 1
            self._lossy = (*self._lossy[1 - _INTERVALS_KEPT :], (self._intervals, count.fates))
        else:
            self.add_clean(1, count.sent)

    def add_clean(self, intervals: int, last_sent: int) -> None:
        self._intervals += intervals
        self._sent = min(last_sent, MOST_FATES)

    def probes(self) -> SampledPackets:
        """Return the last intervals' probes. Where none was lost, only their number is known."""
        lossy, parts = dict(self._lossy), [np.zeros(0, np.int64)]
        for interval in range(max(0, self._intervals - _INTERVALS_KEPT) + 1, self._intervals + 1):
            first = _UNREPORTED + interval % _INTERVALS_KEPT * NEW_FLOWS
            clean = 2 * (first + np.arange(self._sent) % NEW_FLOWS)
            parts.append(_unpacked(lossy[interval]) if interval in lossy else clean)
        fates = np.concatenate(parts)
        probes = np.zeros(len(fates), _PROBE)
        probes["connection"], probes["lost"] = np.divmod(fates, 2)
        return probes


def since_first_loss(fates: bytes) -> tuple[int, int]:
    """Return the probes that were sent and lost, from the first loss on."""
    lost = _unpacked(fates) % 2
    return len(lost) - int(lost.argmax() if len(lost) else 0), int(lost.sum())


def _unpacked(fates: bytes) -> np.ndarray:
    return np.frombuffer(fates, "<u2", len(fates) // 2).astype(np.int64)
