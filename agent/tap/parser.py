"""Turns a batch of frames into packets with digests.

Nearly all traffic is IPv4 without options, straight in Ethernet. Every frame is first read as
that, in a few passes over whole words; only those that are something else go through `Layers`.
"""

from collections import Counter
from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from whichlink.agent.tap import details, tunnels
from whichlink.agent.tap.digest import (
    DIGESTED,
    TCP,
    UDP,
    digest,
    fold,
    ipv6_hosts,
    with_microflows,
    with_sequences,
)
from whichlink.agent.tap.frames import ETHERNET, Frames, Offsets, Packets, Words, gather, words_at
from whichlink.agent.tap.layers import FOUND, GRE, Layers
from whichlink.agent.tap.neighbours import Neighbours
from whichlink.model.digests import COUNTING

# From byte 10 of a plain frame, the words are: EtherType, version and length; identification,
# fragment offset, TTL and protocol; both addresses; and four of payload.
_WORDS_AT, _WORDS = 10, 7
_PLAIN_MASK, _PLAIN = 0xFF_FFFF_0000, 0x45_0008_0000
_IDENTITY_MASK = 0xFF1F_FFFF
_PAYLOAD_AT = 34


class ParsedBatch(NamedTuple):
    packets: Packets  # in order
    skipped: Counter[str]  # the frames that held none, by reason
    neighbours: Neighbours


class Parser:
    def __init__(self, udp_tunnels: Mapping[int, str] | None = None) -> None:
        """`udp_tunnels` says which ports carry "vxlan" or "geneve" to be unwrapped."""
        self._udp_tunnels = udp_tunnels or {}
        self._wrappers: set[int] = set()
        self.marks_microflows, self.counting = False, COUNTING
        self.keeps_rest = False

    def parse(self, frames: Frames, digest_key: bytes) -> ParsedBatch:
        batch = _Batch(frames)
        if self._udp_tunnels:
            batch.is_packet &= batch.protocols != UDP
        skipped: Counter[str] = Counter()
        neighbours = Neighbours()
        if not batch.is_packet.all():
            rows = np.flatnonzero(~batch.is_packet)
            layers = Layers(frames, rows, self._udp_tunnels, self._wrappers)
            skipped = layers.peel()
            batch.take(layers, rows)
            neighbours = Neighbours.among(frames, layers, (frames.starts + frames.lengths)[rows])
        packets = batch.packets(digest_key, self.counting, self.marks_microflows)
        if self.keeps_rest:
            packets = replace(packets, rest=batch.rest)
        return ParsedBatch(packets[batch.is_packet] if skipped else packets, skipped, neighbours)


class _Batch:
    """Holds the frames' fields as columns. They mean something only where `is_packet` is set."""

    def __init__(self, frames: Frames) -> None:
        self._frames = frames
        self._words = words = words_at(frames.buffer[_WORDS_AT:], frames.starts, _WORDS)
        octets = words.view(np.uint8)
        self._fields, self._addresses, self._payload = words[1], words[2], words[3:]
        self._fields &= (1 << details.HEADER_LENGTH_SHIFT) - 1
        self._fields |= 20 << details.HEADER_LENGTH_SHIFT
        self._lengths = octets[0].view(">u2")[3::4].astype(np.int64)
        self._payload_lengths = self._lengths - 20
        self._captured = frames.lengths - _PAYLOAD_AT  # of the payload
        self.protocols = octets[1, 5::8].copy()
        self._is_ipv6: NDArray[np.bool_] | None = None
        self._ipv6_addresses: NDArray[np.void] | None = None

        self.is_packet = (words[0] & _PLAIN_MASK == _PLAIN) & (self._payload_lengths >= 0)
        self.is_packet &= np.minimum(self._payload_lengths, DIGESTED) <= self._captured
        self.is_packet &= (self.protocols != GRE) & (frames.link_types == ETHERNET)

    @property
    def rest(self) -> Words:
        return self._payload[2:].T

    def take(self, layers: Layers, rows: Offsets) -> None:
        """Fill in the packets that were found in these frames."""
        frames, found = self._frames, np.flatnonzero(layers.kind == FOUND)
        rows, ip_at, payload_at = rows[found], layers.ip_at[found], layers.at[found]
        is_ipv6 = layers.is_ipv6[found]
        self.is_packet[rows] = True
        self._lengths[rows] = layers.ip_end[found] - ip_at
        self._payload_lengths[rows] = layers.ip_end[found] - payload_at
        self._captured[rows] = frames.starts[rows] + frames.lengths[rows] - payload_at
        self.protocols[rows] = layers.protocol[found]
        self._fields[rows] = (
            layers.identification[found]
            | layers.fragment_offset[found] << details.FRAGMENT_SHIFT
            | frames.buffer[ip_at + 8 - is_ipv6].astype(np.int64) << details.TTL_SHIFT
            | layers.protocol[found] << details.PROTOCOL_SHIFT
            | payload_at - ip_at << details.HEADER_LENGTH_SHIFT
        )
        self._payload[:, rows] = words_at(frames.buffer, payload_at, _WORDS - 3)
        self._addresses[rows] = gather(frames.buffer, ip_at + 12, "<u8")
        if is_ipv6.any():
            self._is_ipv6 = np.zeros(len(self.is_packet), np.bool_)
            self._ipv6_addresses = np.zeros(len(self.is_packet), "V32")
            self._is_ipv6[rows[is_ipv6]] = True
            self._ipv6_addresses[rows[is_ipv6]] = gather(frames.buffer, ip_at[is_ipv6] + 8, "V32")

    def packets(self, key: bytes, counting: int, marks_microflows: bool) -> Packets:
        addresses, payload, protocols = self._addresses, self._payload, self.protocols
        identity = self._fields & _IDENTITY_MASK | protocols.astype(np.uint64) << 56
        # A router may cut an IPv4 packet into fragments, of which the first stands for the whole.
        is_whole = self._is_ipv6 if counting > 1 else True
        if is_whole is not None:
            identity ^= (self._payload_lengths * is_whole).view(np.uint64) << 32
        if self._is_ipv6 is not None and self._ipv6_addresses is not None:
            parts = self._ipv6_addresses[self._is_ipv6].view("<u8").reshape(-1, 4).T
            addresses = addresses.copy()
            addresses[self._is_ipv6] = fold(parts[0].copy(), parts[1:])
            self._addresses[self._is_ipv6] = ipv6_hosts(*parts[:2]) | ipv6_hosts(*parts[2:]) << 32

        digests = digest(addresses, identity, protocols, self._payload_lengths, payload, key)
        further = None
        if counting > 1:
            is_tcp = protocols == TCP
            if is_tcp.any():
                digests = with_sequences(
                    digests, addresses, self._payload_lengths * is_tcp, payload, key
                )
            further = self._look_further(digests, ~is_tcp)
        if marks_microflows:
            own = self._addresses if counting > 1 else addresses
            digests = with_microflows(digests, own, protocols, payload[0], key)
        headers = self._words[1 : 1 + details.HEADER_WORDS].T
        return Packets(
            headers,
            digests,
            self._frames.times_ns,
            self._lengths,
            self._is_ipv6,
            self._ipv6_addresses,
            further,
        )

    def _look_further(self, digests: Words, is_other: NDArray[np.bool_]) -> Words | None:
        """Add tunnels' inner bytes to their digests, and return the hashes for other packets."""
        rows = np.flatnonzero(is_other & self.is_packet & (self._payload_lengths > DIGESTED))
        depths = tunnels.depths_of(self._payload_lengths.take(rows), self._captured.take(rows))
        if not len(rows := rows[depths > 0]):
            return None
        payload_at = (self._frames.starts + self._frames.lengths - self._captured).take(rows)
        hashes = tunnels.further_hashes(self._frames, payload_at, depths[depths > 0])
        is_tunnel = tunnels.is_tunnel(self.protocols.take(rows), self._payload[0].take(rows))
        if len(inside := rows[is_tunnel]):
            digests[inside] = fold(digests[inside], [hashes[is_tunnel]])
        further = np.zeros(len(digests), np.uint64)
        further[rows] = hashes * ~is_tunnel
        return further
