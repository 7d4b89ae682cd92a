"""Finds the troubles of a mirror that TCP shows in a single capture.

- Data that is acknowledged, and was never seen, was lost by the mirror.
- A sender's timestamps keep step with the times of capture, except for what its packets have
  waited on the way. What even the steadiest sender's have waited, they did in the mirror's queue.
"""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from whichlink.agent.tap.details import details_of, swapped
from whichlink.agent.tap.frames import Packets
from whichlink.model.digests import HAS_ACK

_MOST_PACKETS = 1 << 18
_MOST_STREAMS = 256
_LEAST_PACKETS = 20  # of a stream
_LEAST_STAMPS = 10  # different ones
_LEAST_STREAMS = 2
_SAME_CONNECTION_BYTES = 1 << 30
_TIMESTAMP_OPTION = 0x0A08_0101  # behind two NOPs, as a little-endian number
_ANY_KEY = bytes(range(16))
_PACKET = np.dtype(
    [
        ("connection", "u4"),
        ("source", "u4"),
        ("sequence", "u4"),
        ("acknowledged", "u4"),
        ("data", "u2"),
        ("time_ns", "i8"),
        ("stamp", "i8"),  # or -1
    ]
)

_Stream = NDArray[np.void]
"""One direction of a connection."""


class TcpSurvey:
    def __init__(self) -> None:
        self._parts = [np.zeros(0, _PACKET)]
        self._room = _MOST_PACKETS

    def add(self, packets: Packets) -> None:
        """Only the start of a long capture is looked at."""
        if self._room <= 0 or packets.rest is None:
            return
        details = details_of(packets.headers.T.copy(), packets.lengths, _ANY_KEY)
        part = np.zeros(len(packets), _PACKET)
        for field in ("connection", "source", "sequence", "acknowledged", "data"):
            part[field] = details[field]
        part["time_ns"] = packets.times_ns
        has_a_stamp = packets.rest[:, 0] >> 32 == _TIMESTAMP_OPTION
        part["stamp"] = np.where(has_a_stamp, swapped(packets.rest[:, 1]).view(np.int64), -1)
        self._parts.append(part[details["flags"] & HAS_ACK > 0][: self._room])
        self._room -= len(self._parts[-1])

    def missed_share(self) -> float | None:
        """Return the share of the acknowledged bytes that the capture lacks, if it has any."""
        acknowledged = missed = 0
        for stream, replies in self._streams():
            own_acknowledged, own_missed = _bytes_missed(stream, replies)
            acknowledged += own_acknowledged
            missed += own_missed
        return missed / acknowledged if acknowledged else None

    def queueing_ms(self) -> float | None:
        """Return by how much the mirror's delay varies at most, if enough senders tell."""
        waits_ms = [ms for own, _ in self._streams() if (ms := _waiting_ms(own)) is not None]
        return min(waits_ms) if len(waits_ms) >= _LEAST_STREAMS else None

    def _streams(self) -> Iterator[tuple[_Stream, _Stream]]:
        """Yield the busiest ones, each with its replies."""
        packets = np.concatenate(self._parts)
        connections, counts = np.unique(packets["connection"], return_counts=True)
        busiest = np.argsort(-counts)[:_MOST_STREAMS]
        for connection in connections[busiest[counts[busiest] >= _LEAST_PACKETS]].tolist():
            own = packets.take(np.flatnonzero(packets["connection"] == connection))
            is_first = own["source"] == own["source"][0]
            yield own[is_first], own[~is_first]
            yield own[~is_first], own[is_first]


def _bytes_missed(stream: _Stream, replies: _Stream) -> tuple[int, int]:
    """Return the acknowledged bytes between a stream's first and last data, and those unseen."""
    data = stream[stream["data"] > 0]
    if not len(data) or not len(replies):
        return 0, 0
    origin = data["sequence"][0]
    starts = (data["sequence"] - origin).view(np.int32).astype(np.int64)
    acknowledged = (replies["acknowledged"] - origin).view(np.int32).astype(np.int64)
    if max(np.abs(starts).max(), np.abs(acknowledged).max()) > _SAME_CONNECTION_BYTES:
        return 0, 0
    order = starts.argsort()
    reached = np.maximum.accumulate((starts + data["data"])[order])
    # What was sent before the capture began may be acknowledged without having been seen.
    first, last = max(0, int(acknowledged.min())), int(min(acknowledged.max(), reached[-1]))
    holes = starts[order][1:].clip(first, last) - reached[:-1].clip(first, last)
    return max(0, last - first), int(holes.clip(0).sum()) * (last > first)


def _waiting_ms(stream: _Stream) -> float | None:
    """Return how much its packets' delay varies. A timestamp's rate is the sender's choice."""
    stream = stream[stream["stamp"] >= 0]
    stream = stream[np.unique(stream["stamp"], return_index=True)[1]]  # each at its tick's start
    if len(stream) < _LEAST_STAMPS:
        return None
    ticks = (stream["stamp"] - stream["stamp"][0]).astype(float)
    times_ms = (stream["time_ns"] - stream["time_ns"][0]) / 1e6
    tick_ms, start_ms = np.polyfit(ticks, times_ms, 1)
    low_ms, high_ms = np.quantile(times_ms - start_ms - tick_ms * ticks, (0.1, 0.9))
    return max(0.0, float(high_ms - low_ms - abs(tick_ms)))
