"""From frames to packets that count: parsed, in order of time, and each only once.

Live taps, `inspect` and `replay` all see traffic through this.
"""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from whichlink.agent.tap.frames import Frames, Packets
from whichlink.agent.tap.parser import Parser

DUPLICATE_WINDOW_NS = 5_000_000
"""A packet is a mirror's copy if one with the same digest came this shortly before."""

_MAX_REMEMBERED = 1 << 17

Parsed = list[tuple[Packets, Counter[str]]]


@dataclass
class FrameCounts:
    frames: int = 0
    duplicates: int = 0
    skipped: Counter[str] = field(default_factory=Counter)


class Intake:
    def __init__(self, digest_key: bytes, udp_tunnels: Mapping[int, str] | None = None) -> None:
        self.digest_key = digest_key
        self.counts = FrameCounts()
        self._parser = Parser(udp_tunnels)
        self._recent_digests = np.empty(0, np.uint64)
        self._recent_times_ns = np.empty(0, np.int64)

    def packets(self, frames: Frames) -> Packets:
        return self.admit([self.parse([frames])])

    def parse(self, batches: Iterable[Frames]) -> Parsed:
        """The larger part of the work. Several threads may do it at once."""
        return [self._parser.parse(frames, self.digest_key) for frames in batches]

    def admit(self, streams: Sequence[Parsed]) -> Packets:
        """Merge what was parsed from each source. There must be at least one batch."""
        batches = [batch for stream in streams for batch in stream]
        for packets, skipped in batches:
            self.counts.frames += len(packets) + skipped.total()
            self.counts.skipped += skipped
        packets = Packets.joined([packets for packets, _ in batches])
        if len(streams) > 1:
            packets = packets[np.argsort(packets.times_ns, kind="stable")]
        if (is_copy := self._copies(packets)) is None:
            return packets
        self.counts.duplicates += int(is_copy.sum())
        return packets[~is_copy]

    def take_counts(self) -> FrameCounts:
        counts, self.counts = self.counts, FrameCounts()
        return counts

    def _copies(self, packets: Packets) -> NDArray[np.bool_] | None:
        if not len(packets):
            return None
        digests = np.concatenate((self._recent_digests, packets.digests))
        times_ns = np.concatenate((self._recent_times_ns, packets.times_ns))
        is_recent = np.abs(times_ns[-_MAX_REMEMBERED:] - times_ns[-1]) <= DUPLICATE_WINDOW_NS
        first = -len(is_recent) + int(is_recent.argmax())
        self._recent_digests, self._recent_times_ns = digests[first:], times_ns[first:]

        # Sorting values is several times faster than sorting indexes, so the index rides along
        # in the digest's low bits.
        bits = len(digests).bit_length()
        keys = digests >> bits << bits
        keys |= np.arange(len(keys), dtype=np.uint64)
        keys.sort()
        alike = np.flatnonzero(keys[1:] ^ keys[:-1] < 1 << bits)
        if not len(alike):
            return None
        earlier, later = (keys[alike + side] & (1 << bits) - 1 for side in (0, 1))
        is_copy = np.zeros(len(digests), np.bool_)
        is_copy[later] = (digests[earlier] == digests[later]) & (
            np.abs(times_ns[later] - times_ns[earlier]) <= DUPLICATE_WINDOW_NS
        )
        return is_copy[-len(packets) :]
