"""Tells what the frames are in which a tap finds no IP packet.

All such frames are counted, by the header at which the parser stopped. Only a few of each kind are
kept, for Scapy to name at the end, so a flood of one kind cannot hide another.
"""

from collections import Counter
from collections.abc import Mapping

import numpy as np

from whichlink.agent.tap.frames import ETHERNET, Frames, gather
from whichlink.agent.tap.intake import Intake
from whichlink.agent.tap.layers import FOUND, NOT_IP, UNKNOWN_LINK_TYPE, Layers
from whichlink.agent.tap.parser import ParsedBatch
from whichlink.agent.tap.protocol_names import control_name, decoded_name

MOST_KINDS, EXAMPLES_OF_EACH = 32, 8
_EXAMPLE_BYTES = 256
_NAMED_REASONS = (NOT_IP, UNKNOWN_LINK_TYPE)


class SkippedFrames:
    def __init__(self, udp_tunnels: Mapping[int, str]) -> None:
        self._udp_tunnels = udp_tunnels
        self._control: Counter[str] = Counter()
        self._unread: Counter[int] = Counter()
        self._examples: dict[int, list[bytes]] = {}
        self._of_further_kinds = 0

    def add(self, frames: Frames, reasons: Counter[str]) -> None:
        """Take a batch, of which the parser has skipped frames for these reasons."""
        if not (expected := sum(reasons[reason] for reason in _NAMED_REASONS)):
            return
        # The busy IPv4 frames are peeled again only if the skipped ones hide in their wrappers.
        is_ipv4 = gather(frames.buffer, frames.starts + 12, ">u2") == 0x0800
        is_ipv4 &= frames.link_types == ETHERNET
        for rows in (np.flatnonzero(~is_ipv4), np.flatnonzero(is_ipv4)):
            if expected > 0:
                expected -= self._count(Layers(frames, rows, self._udp_tunnels, set()))

    def control(self) -> Counter[str]:
        """Return how many frames each control protocol had. These carry no traffic."""
        return self._control.copy()

    def unread(self) -> Counter[str]:
        """Return how many frames may hold traffic, by name. This loads Scapy if any do."""
        named = Counter({"of other kinds": self._of_further_kinds})
        for kind, count in self._unread.items():
            named[decoded_name(kind, self._examples[kind])] += count
        return +named

    def _count(self, layers: Layers) -> int:
        layers.peel()
        kinds, counts = np.unique(layers.kind[layers.kind != FOUND], return_counts=True)
        total = 0
        for kind, count in zip(kinds.tolist(), counts.tolist(), strict=True):
            if layers.reason(kind) not in _NAMED_REASONS:
                continue
            total += count
            if name := control_name(kind):
                self._control[name] += count
            elif kind in self._unread or len(self._unread) < MOST_KINDS:
                self._unread[kind] += count
                examples = self._examples.setdefault(kind, [])
                rows = np.flatnonzero(layers.kind == kind)[: EXAMPLES_OF_EACH - len(examples)]
                examples += [layers.rest(row)[:_EXAMPLE_BYTES] for row in rows.tolist()]
            else:
                self._of_further_kinds += count
        return total


class WatchedIntake(Intake):
    """This intake also notes what it skips, while each batch is still valid."""

    def __init__(self, digest_key: bytes, udp_tunnels: Mapping[int, str] | None = None) -> None:
        super().__init__(digest_key, udp_tunnels)
        self.skipped = SkippedFrames(udp_tunnels or {})
        self._parser.keeps_rest = True

    def parse(self, frames: Frames) -> ParsedBatch:
        parsed = super().parse(frames)
        self.skipped.add(frames, parsed.skipped)
        return parsed
