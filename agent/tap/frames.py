"""A batch of captured frames, and the IP packets found in one."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

Offsets = NDArray[np.int64]
Words = NDArray[Any]  # of uint64, which NumPy's type hints take for signed after most operations

READ_AHEAD = 88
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

    def __len__(self) -> int:
        return len(self.starts)

    def __getitem__(self, rows: slice) -> "Frames":
        columns = self.starts, self.lengths, self.wire_lengths, self.times_ns
        starts, lengths, wire_lengths, times_ns = (column[rows] for column in columns)
        types = self.link_types if isinstance(self.link_types, int) else self.link_types[rows]
        return Frames(self.buffer, starts, lengths, wire_lengths, times_ns, types)


@dataclass(frozen=True)
class Packets:
    headers: Words  # four words for each packet, as `details` describes them
    digests: Words
    times_ns: NDArray[np.int64]
    lengths: NDArray[np.int64]  # with the IP header
    is_ipv6: NDArray[np.bool_] | None = None  # None if none is
    ipv6_addresses: NDArray[np.void] | None = None  # the source's 16 bytes and the destination's
    further: Words | None = None  # a hash of more bytes, in which a mirror's copies agree too
    rest: Words | None = None  # the payload's third and fourth words, if a task needs them

    @classmethod
    def between(cls, addresses: Words, *columns: Any) -> "Packets":
        """Make packets of which the headers say nothing but the addresses."""
        headers = np.zeros((len(addresses), 4), np.uint64)
        headers[:, 1] = addresses
        return cls(headers, *columns)

    @property
    def addresses(self) -> Words:
        """For IPv4, the source's four bytes and the destination's, as they lie in memory."""
        return self.headers[:, 1]

    def __len__(self) -> int:
        return len(self.digests)

    def __getitem__(self, rows: Any) -> "Packets":
        columns: list[Any] = [getattr(self, field.name) for field in fields(self)]
        columns = [None if column is None else column[rows] for column in columns]
        return Packets(*columns)

    @classmethod
    def joined(cls, batches: Sequence["Packets"]) -> "Packets":
        if len(batches) == 1:
            return batches[0]
        columns = {}
        for name in (field.name for field in fields(cls)):
            parts = [(getattr(batch, name), len(batch)) for batch in batches]
            if some := [part for part, _ in parts if part is not None]:
                blank = np.zeros_like(some[0], shape=(1, *some[0].shape[1:]))
                filled = [blank.repeat(n, axis=0) if part is None else part for part, n in parts]
                columns[name] = np.concatenate(filled)
        return cls(**columns)


def runs(starts: NDArray[np.int64], lengths: NDArray[np.int64]) -> NDArray[np.intp]:
    """Return the numbers from each start on, as many as its length."""
    shifts = starts - (np.cumsum(lengths) - lengths)
    numbers: NDArray[np.intp] = np.arange(lengths.sum()) + np.repeat(shifts, lengths)
    return numbers


def gather(buffer: NDArray[np.uint8], offsets: Offsets, dtype: DTypeLike) -> NDArray[Any]:
    """The value that begins at each offset."""
    count = len(buffer) - np.dtype(dtype).itemsize + 1
    values: NDArray[Any] = np.ndarray((count,), dtype, buffer, strides=(1,))[offsets]
    return values


def words_at(buffer: NDArray[np.uint8], offsets: Offsets, count: int) -> Words:
    """Return `count` rows, with the little-endian words that follow each offset."""
    steps = offsets[1:] - offsets[:-1]
    if len(steps) and (steps == steps[0]).all():  # as in a ring; this saves a pass
        source = np.ndarray((count, len(offsets)), "<u8", buffer, offsets[0], (8, steps[0]))
    else:
        source = gather(buffer, offsets, f"V{8 * count}").view("<u8").reshape(-1, count).T
    return source.copy()
