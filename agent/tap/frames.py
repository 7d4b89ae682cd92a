"""A batch of captured frames, and the IP packets found in one."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

Offsets = NDArray[np.int64]
Words = NDArray[np.uint64]

READ_AHEAD = 72
"""How far past a frame's captured end the parser may read."""

# Link types, as pcap numbers them.
NULL, ETHERNET, PPP, PPP_HDLC, RAW, LOOP, COOKED, IPV4, IPV6, COOKED_2 = (
    0, 1, 9, 50, 101, 108, 113, 228, 229, 276,
)  # fmt: skip


@dataclass(frozen=True)
class Frames:
    """Frames that lie in one buffer, which reaches `READ_AHEAD` bytes past each."""

    buffer: NDArray[np.uint8]
    starts: Offsets
    lengths: Offsets  # as captured
    wire_lengths: NDArray[np.signedinteger[Any]]
    times_ns: NDArray[np.int64]
    link_types: int | NDArray[np.int64] = ETHERNET


@dataclass(frozen=True)
class Packets:
    addresses: Words  # IPv4: the source's four bytes and the destination's, as they lie in memory
    digests: Words
    times_ns: NDArray[np.int64]
    lengths: NDArray[np.int64]  # with the IP header
    is_ipv6: NDArray[np.bool_] | None = None  # None if none is
    ipv6_addresses: NDArray[np.void] | None = None  # 32 bytes for each packet, like `addresses`

    def __len__(self) -> int:
        return len(self.digests)

    def __getitem__(self, rows: Any) -> "Packets":
        columns = [getattr(self, field.name) for field in fields(self)]
        return Packets(*(column[rows] for column in columns if column is not None))

    @classmethod
    def joined(cls, batches: Sequence["Packets"]) -> "Packets":
        if len(batches) == 1:
            return batches[0]
        names = ["addresses", "digests", "times_ns", "lengths"]
        columns = [np.concatenate([getattr(batch, name) for batch in batches]) for name in names]
        if any(batch.is_ipv6 is not None for batch in batches):
            for name, dtype in (("is_ipv6", "?"), ("ipv6_addresses", "V32")):
                parts = [(getattr(batch, name), len(batch)) for batch in batches]
                filled = [np.zeros(size, dtype) if part is None else part for part, size in parts]
                columns.append(np.concatenate(filled))
        return cls(*columns)


def gather(buffer: NDArray[np.uint8], offsets: Offsets, dtype: DTypeLike) -> NDArray[Any]:
    """The value that begins at each offset."""
    count = len(buffer) - np.dtype(dtype).itemsize + 1
    values: NDArray[Any] = np.ndarray((count,), dtype, buffer, strides=(1,))[offsets]
    return values
