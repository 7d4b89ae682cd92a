"""From frames to packets that count: parsed, in order of time, and each only once.

Live taps, `inspect` and `replay` all see traffic through this.
"""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from whichlink.agent.tap.copies import Copies, without_copies
from whichlink.agent.tap.cores import ONE_CORE, Cores
from whichlink.agent.tap.frames import Frames, Packets
from whichlink.agent.tap.neighbours import Neighbours
from whichlink.agent.tap.parser import ParsedBatch, Parser

if TYPE_CHECKING:
    from whichlink.model.task import TapTask

BATCH = 3 << 14
_LEAST_BATCH = 1 << 11  # a smaller one is not worth a core's while


@dataclass
class FrameCounts:
    frames: int = 0
    duplicates: int = 0
    skipped: Counter[str] = field(default_factory=Counter)
    neighbours: Neighbours = field(default_factory=Neighbours)
    copies_late_ns: int = 0
    has_copies_left: bool = False  # they came later than the intake had learned to expect


class Intake:
    def __init__(
        self,
        digest_key: bytes,
        udp_tunnels: Mapping[int, str] | None = None,
        cores: Cores = ONE_CORE,
    ) -> None:
        self.digest_key, self._cores = digest_key, cores
        self.counts = FrameCounts()
        self._parser = Parser(udp_tunnels)
        self._copies = Copies()

    def follow(self, task: "TapTask") -> None:
        self.digest_key, self._parser.marks_microflows = task.digest_key, task.microflows
        self._parser.counting = task.counting
        self._parser.keeps_rest = any(look.digest_without for look in task.closer_looks)

    def packets(self, frames: Frames) -> Packets:
        return Packets.joined(self.batches(frames))

    def batches(self, frames: Frames) -> list[Packets]:
        """Return the packets in order, in batches that the cores have shared."""
        size = min(max(-(-len(frames) // self._cores.count), _LEAST_BATCH), BATCH)
        parts = (frames[at : at + size] for at in range(0, len(frames) or 1, size))
        batches, windows = [], []
        for packets, skipped, neighbours in self._cores.map(self.parse, parts):
            self.counts.frames += len(packets) + skipped.total()
            self.counts.skipped.update(skipped)
            self.counts.neighbours.update(neighbours)
            batches.append(packets)
            windows.append(self._copies.remember(packets))
        kept = self._cores.map(without_copies, batches, windows)
        self.counts.duplicates += sum(map(len, batches)) - sum(map(len, kept))
        self.counts.copies_late_ns = self._copies.late_ns
        self.counts.has_copies_left |= self._copies.has_missed
        self._copies.has_missed = False
        return kept

    def parse(self, frames: Frames) -> ParsedBatch:
        """Several threads may do this at once."""
        return self._parser.parse(frames, self.digest_key)

    def take_counts(self) -> FrameCounts:
        counts, self.counts = self.counts, FrameCounts()
        return counts
