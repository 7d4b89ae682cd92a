"""Sums up what a tap would see, to tell whether a mirror port is set up right."""

from collections import Counter
from collections.abc import Iterator
from ipaddress import IPv4Address, IPv6Address
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from whichlink.agent.tap.frames import Packets
from whichlink.agent.tap.tcp_survey import TcpSurvey

_MERGE_AT = 1 << 16
_ENOUGH_TO_EXPECT_A_REPLY = 5


class Pair(NamedTuple):
    source: IPv4Address | IPv6Address
    destination: IPv4Address | IPv6Address
    packets: int


class Survey:
    def __init__(self, mtu: int) -> None:
        self.mtu = mtu
        self.packets = self.oversized = self.longest = 0
        self.tcp = TcpSurvey()
        self._ipv4, self._ipv6 = _Counts(np.dtype("<u8")), _Counts(np.dtype("V32"))

    def add(self, packets: Packets) -> None:
        self.packets += len(packets)
        self.tcp.add(packets)
        self.longest = max(self.longest, int(packets.lengths.max(initial=0)))
        self.oversized += int(np.count_nonzero(packets.lengths > self.mtu))
        if packets.is_ipv6 is None or packets.ipv6_addresses is None:
            self._ipv4.add(packets.addresses)
        else:
            self._ipv4.add(packets.addresses[~packets.is_ipv6])
            self._ipv6.add(packets.ipv6_addresses[packets.is_ipv6])

    def pairs(self) -> list[Pair]:
        """Return the pairs of addresses, the busiest first."""
        found = [
            Pair(kind(both[: len(both) // 2]), kind(both[len(both) // 2 :]), count)
            for kind, counts in ((IPv4Address, self._ipv4), (IPv6Address, self._ipv6))
            for both, count in counts.items()
        ]
        return sorted(found, key=lambda pair: -pair.packets)


def one_way_share(pairs: list[Pair]) -> float | None:
    """The share of packets with no traffic the other way, of those that usually have some."""
    seen = {(pair.source, pair.destination) for pair in pairs}
    packets: Counter[bool] = Counter()
    for source, destination, count in pairs:
        is_broadcast = destination.is_multicast or int(destination) & 0xFF == 0xFF
        if count >= _ENOUGH_TO_EXPECT_A_REPLY and not is_broadcast:
            packets[(destination, source) not in seen] += count
    return packets[True] / packets.total() if packets else None


class _Counts:
    """Its memory grows with the different values, not with how many are added."""

    def __init__(self, dtype: np.dtype[Any]) -> None:
        self._values: list[NDArray[Any]] = [np.empty(0, dtype)]
        self._counts: list[NDArray[np.int64]] = [np.empty(0, np.int64)]
        self._unmerged = 0

    def add(self, values: NDArray[Any]) -> None:
        distinct, counts = np.unique(values, return_counts=True)
        self._values.append(distinct)
        self._counts.append(counts)
        self._unmerged += len(distinct) + 64
        if self._unmerged > max(_MERGE_AT, len(self._values[0])):
            self._merge()

    def items(self) -> Iterator[tuple[bytes, int]]:
        self._merge()
        data, size = self._values[0].tobytes(), self._values[0].itemsize
        for number, count in enumerate(self._counts[0].tolist()):
            yield data[number * size : (number + 1) * size], count

    def _merge(self) -> None:
        distinct, inverse = np.unique(np.concatenate(self._values), return_inverse=True)
        counts = np.bincount(inverse, np.concatenate(self._counts)).astype(np.int64)
        self._values, self._counts, self._unmerged = [distinct], [counts], 0
