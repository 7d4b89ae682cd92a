"""Turns a batch of frames into packets with digests.

Nearly all traffic is IPv4 without options, straight in Ethernet. Every frame is first read as
that, in a few passes over whole words; only those that are something else go through `Layers`.
"""

from collections import Counter
from collections.abc import Mapping

import numpy as np

from whichlink.agent.tap.digest import DIGESTED, UDP, digest, fold, microflows
from whichlink.agent.tap.frames import ETHERNET, Frames, Offsets, Packets, Words, gather
from whichlink.agent.tap.layers import FOUND, GRE, Layers
from whichlink.model.digests import MICROFLOW_BITS

# From byte 10 of a plain frame, the words are: EtherType, version and length; identification,
# fragment offset and protocol; both addresses; and four of payload.
_WORDS_AT, _WORDS = 10, 7
_PLAIN_MASK, _PLAIN = 0xFF_FFFF_0000, 0x45_0008_0000
_IDENTITY_MASK = 0xFF1F_FFFF
_PAYLOAD_AT = 34


class Parser:
    def __init__(self, udp_tunnels: Mapping[int, str] | None = None) -> None:
        """`udp_tunnels` says which ports carry "vxlan" or "geneve" to be unwrapped."""
        self._udp_tunnels = udp_tunnels or {}
        self._wrappers: set[int] = set()
        self.marks_microflows = False

    def parse(self, frames: Frames, digest_key: bytes) -> tuple[Packets, Counter[str]]:
        """The packets, in order, and how many frames held none, by reason."""
        raw = gather(frames.buffer, frames.starts + _WORDS_AT, f"V{8 * _WORDS}")
        fields = raw.view(np.uint8).reshape(-1, 8 * _WORDS)
        words = np.ascontiguousarray(raw.view("<u8").reshape(-1, _WORDS).T)
        lengths = fields.view(">u2")[:, 3].astype(np.int64)
        protocols = np.ascontiguousarray(fields[:, 13])
        payload_lengths = lengths - 20
        addresses, identity, payload = words[2], words[1] & _IDENTITY_MASK, words[3:]

        is_plain = (words[0] & _PLAIN_MASK == _PLAIN) & (payload_lengths >= 0) & (protocols != GRE)
        is_plain &= np.minimum(payload_lengths, DIGESTED) + _PAYLOAD_AT <= frames.lengths
        is_plain &= frames.link_types == ETHERNET
        if self._udp_tunnels:
            is_plain &= protocols != UDP

        skipped: Counter[str] = Counter()
        is_ipv6 = ipv6_addresses = None
        if not is_plain.all():
            rows = np.flatnonzero(~is_plain)
            layers = Layers(frames, rows, self._udp_tunnels, self._wrappers)
            skipped = layers.peel()
            found = np.flatnonzero(layers.kind == FOUND)
            rows, ip_at, payload_at = rows[found], layers.ip_at[found], layers.at[found]
            is_plain[rows] = True
            lengths[rows] = layers.ip_end[found] - ip_at
            payload_lengths[rows] = layers.ip_end[found] - payload_at
            protocols[rows] = layers.protocol[found]
            identity[rows] = layers.identification[found] | layers.fragment_offset[found] << 16
            payload[:, rows] = _words(frames, payload_at)
            addresses[rows] = gather(frames.buffer, ip_at + 12, "<u8")
            if (among := layers.is_ipv6[found]).any():
                is_ipv6, ipv6_addresses = np.zeros(len(raw), np.bool_), np.zeros(len(raw), "V32")
                is_ipv6[rows[among]] = True
                ipv6_addresses[rows[among]] = gather(frames.buffer, ip_at[among] + 8, "V32")
                first, *others = _words(frames, ip_at[among] + 8)
                addresses[rows[among]] = fold(first.copy(), others)

        identity |= protocols.astype(np.uint64) << 56
        digests = digest(addresses, identity, protocols, payload_lengths, payload, digest_key)
        if self.marks_microflows:
            digests &= ~np.uint64((1 << MICROFLOW_BITS) - 1)
            digests |= microflows(addresses, protocols, payload, digest_key)
        packets = Packets(addresses, digests, frames.times_ns, lengths, is_ipv6, ipv6_addresses)
        return packets[is_plain] if skipped else packets, skipped


def _words(frames: Frames, offsets: Offsets) -> Words:
    """Four rows: the 32 bytes at each offset."""
    return gather(frames.buffer, offsets, "V32").view("<u8").reshape(-1, 4).T
