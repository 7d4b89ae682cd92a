"""From frames to packets that count: parsed, in order of time, and each only once.

Live taps, `inspect` and `replay` all see traffic through this.
"""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from whichlink.agent.tap.frames import Frames, Packets, Words
from whichlink.agent.tap.neighbours import Neighbours
from whichlink.agent.tap.parser import ParsedBatch, Parser

if TYPE_CHECKING:
    from whichlink.model.task import TapTask

DUPLICATE_WINDOW_NS = 5_000_000
"""A packet is a mirror's copy if one with the same digest came this shortly before."""

# Together under 2**16, so that the buckets stay small.
_BATCH, _MAX_REMEMBERED = 1 << 14, (3 << 14) - 1

Parsed = list[ParsedBatch]


@dataclass
class FrameCounts:
    frames: int = 0
    duplicates: int = 0
    skipped: Counter[str] = field(default_factory=Counter)
    neighbours: Neighbours = field(default_factory=Neighbours)


class Intake:
    def __init__(self, digest_key: bytes, udp_tunnels: Mapping[int, str] | None = None) -> None:
        self.digest_key = digest_key
        self.counts = FrameCounts()
        self._parser = Parser(udp_tunnels)
        self._buckets = np.empty(1 << 16, np.uint16)
        self._recent_digests: Words = np.empty(0, np.uint64)
        self._recent_times_ns = np.empty(0, np.int64)

    def follow(self, task: "TapTask") -> None:
        self.digest_key, self._parser.marks_microflows = task.digest_key, task.microflows
        self._parser.counting = task.counting

    def packets(self, frames: Frames) -> Packets:
        return Packets.joined(list(self.admit([self.parse([frames])])))

    def parse(self, batches: Iterable[Frames]) -> Parsed:
        """The larger part of the work. Several threads may do it at once."""
        return [self._parser.parse(frames, self.digest_key) for frames in batches]

    def admit(self, streams: Sequence[Parsed]) -> Iterator[Packets]:
        """Merge what was parsed from each source."""
        batches = [batch for stream in streams for batch in stream]
        for packets, skipped, neighbours in batches:
            self.counts.frames += len(packets) + skipped.total()
            self.counts.skipped.update(skipped)
            self.counts.neighbours.update(neighbours)
        if not batches:
            return
        merged = Packets.joined([batch.packets for batch in batches])
        if len(streams) > 1:
            merged = merged[np.argsort(merged.times_ns, kind="stable")]
        for packets in (merged[at : at + _BATCH] for at in range(0, len(merged) or 1, _BATCH)):
            if (is_copy := self._copies(packets)) is None:
                yield packets
            else:
                self.counts.duplicates += int(is_copy.sum())
                yield packets[~is_copy]

    def take_counts(self) -> FrameCounts:
        counts, self.counts = self.counts, FrameCounts()
        return counts

    def _copies(self, packets: Packets) -> NDArray[np.bool_] | None:
        if not len(packets):
            return None
        new = packets.digests if packets.further is None else packets.digests ^ packets.further
        digests = np.concatenate((self._recent_digests, new))
        times_ns = np.concatenate((self._recent_times_ns, packets.times_ns))
        # Exact if times ascend, as they do but for small slips.
        first = np.searchsorted(times_ns, times_ns[-1] - DUPLICATE_WINDOW_NS)
        first = max(int(first), len(digests) - _MAX_REMEMBERED)
        self._recent_digests, self._recent_times_ns = digests[first:], times_ns[first:]

        rows = self._sharing_a_bucket(digests, quarter=2)
        rows = rows[self._sharing_a_bucket(digests[rows], quarter=3)]
        rows = rows[np.argsort(digests[rows], kind="stable")]
        earlier, later = rows[:-1], rows[1:]
        is_near = np.abs(times_ns[later] - times_ns[earlier]) <= DUPLICATE_WINDOW_NS
        copies = later[(digests[earlier] == digests[later]) & is_near]
        if not len(copies):
            return None
        is_copy = np.zeros(len(digests), np.bool_)
        is_copy[copies] = True
        return is_copy[-len(packets) :]

    def _sharing_a_bucket(self, digests: Words, quarter: int) -> NDArray[np.intp]:
        """Narrows down which digests may be equal, far more cheaply than sorting them."""
        buckets = digests.view(np.uint16)[quarter::4].astype(np.intp)
        rows = np.arange(len(digests), dtype=np.uint16)
        self._buckets[buckets] = rows
        holders = self._buckets.take(buckets)
        is_shared = holders != rows
        is_shared[holders[is_shared]] = True
        return np.flatnonzero(is_shared)
