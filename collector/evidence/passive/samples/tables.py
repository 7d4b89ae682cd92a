"""Turns a tap's packed samples into a table of packets, and keeps a flow's last few reports."""

from collections.abc import Iterable

import numpy as np

from whichlink.collector.evidence.reading import SampledPackets
from whichlink.model.digests import DETAIL_FIELDS, HAS_ACK, IS_CLOSING, IS_SYN
from whichlink.model.report import FlowCount, TapResult

SAMPLE = np.dtype([("digest", "<u8"), ("time_ns", "<i8"), ("position", "<i8")])
PACKET = np.dtype(
    [
        *DETAIL_FIELDS,
        ("digest", "<u8"),
        ("time_ns", "<i8"),
        ("conversation", "<u4"),
        ("protocol", "<u4"),  # the sender, and whether it is TCP
        ("transit_ns", "<i8"),  # if it has been matched
        ("lost", "?"),
    ]
)
NO_PACKETS: SampledPackets = np.zeros(0, PACKET)

_DETAILS = np.dtype(DETAIL_FIELDS)
REPORTS_KEPT = 4  # how long a sample waits for its twin
_ANY_DIGEST = 2**64 - 1
_LATEST_NS = 2**62  # so that differences do not overflow, whatever an agent sends


class Sighting:
    """What one tap saw of one flow in one interval. It is unpacked only if it is needed."""

    __slots__ = ("_count", "_packets", "cut_off", "end_ns", "since_ns", "start_ns")

    def __init__(self, count: FlowCount, result: TapResult) -> None:
        # A count seems to begin in the future once the tap's clock has stepped back.
        began_ns = count.since_ns if count.since_ns <= result.end_ns else 0
        self.start_ns, self.end_ns = max(result.start_ns, began_ns), result.end_ns
        self.since_ns, self.cut_off = count.since_ns, count.cut_off
        self._count = count
        self._packets: SampledPackets | None = None

    @property
    def is_empty(self) -> bool:
        return not self._count.packed_samples

    @property
    def packets(self) -> SampledPackets:
        if self._packets is None:
            self._packets = unpacked(self._count)
        return self._packets


class Sightings:
    """These are the last reports of one running count, without a gap."""

    __slots__ = ("kept",)

    def __init__(self) -> None:
        self.kept: list[Sighting] = []

    def add(self, count: FlowCount | None, result: TapResult) -> None:
        if count and is_thinned(count):
            count = None
        if not count or (self.kept and not self._goes_on(count, result)):
            self.kept.clear()
        if count:
            self.kept[:] = *self.kept[1 - REPORTS_KEPT :], Sighting(count, result)

    @property
    def packets(self) -> SampledPackets:
        return joined(one.packets for one in self.kept)

    @property
    def cut_off(self) -> int:
        """Every packet up to this digest is among `packets`."""
        return min((one.cut_off for one in self.kept), default=0)

    @property
    def is_complete(self) -> bool:
        return self.cut_off == _ANY_DIGEST

    def _goes_on(self, count: FlowCount, result: TapResult) -> bool:
        last = self.kept[-1]
        return (last.since_ns, last.end_ns) == (count.since_ns, result.start_ns)


def is_thinned(count: FlowCount) -> bool:
    """Of a tap that gives details: whether storage has kept only a few samples, without them."""
    return not count.packed_details and bool(count.packed_samples)


def unpacked(count: FlowCount) -> SampledPackets:
    size = _DETAILS.itemsize
    details = np.frombuffer(count.packed_details, np.uint8).reshape(-1, size)
    samples = np.frombuffer(count.packed_samples, np.uint8).reshape(-1, 24)[: len(details)]
    rows = np.zeros((len(details), PACKET.itemsize), np.uint8)
    rows[:, :size], rows[:, size : size + 16] = details, samples[:, :16]
    packets: SampledPackets = rows.view(PACKET)[:, 0]
    packets["time_ns"] = np.minimum(np.maximum(packets["time_ns"], 0), _LATEST_NS)
    packets["conversation"] = packets["source"] * 3 + packets["destination"] + packets["port"]
    packets["protocol"] = packets["source"] * 2 + is_tcp(packets)
    return packets


def is_tcp(packets: SampledPackets) -> np.ndarray:
    return np.asarray(packets["flags"] & (HAS_ACK | IS_SYN | IS_CLOSING) > 0)


def joined(parts: Iterable[SampledPackets]) -> SampledPackets:
    """This is much faster than NumPy's own way, which compares the records' fields."""
    return np.frombuffer(bytearray().join(part.tobytes() for part in parts), PACKET)


def chosen(packets: SampledPackets, rows: np.ndarray) -> SampledPackets:
    """Pick rows by a mask or by their numbers, without copying field by field."""
    return packets.compress(rows) if rows.dtype == bool else packets.take(rows)
