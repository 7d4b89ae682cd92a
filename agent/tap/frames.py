"""Finds the IPv4 packets in a batch of Ethernet frames, and digests them.

The digest covers only what routers leave alone, so that every tap gives a packet the same one
(RFC 5475): addresses, protocol, identification, fragment offset, payload length, and the first
24 bytes after the IP header. Transport checksums are left out, because a sender that offloads them
shows them unfilled; so are TCP options, which routers rewrite to clamp the segment size.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

_ETHERTYPE_AT = 12
_IPV4 = 0x0800
_VLAN_TYPES = (0x8100, 0x88A8)
_MAX_VLAN_TAGS = 2
_IP_HEADER = 20
_DIGESTED = 24
_TCP, _UDP = 6, 17

READ_AHEAD = _ETHERTYPE_AT + 4 * _MAX_VLAN_TAGS + 2 + 60 + _DIGESTED
"""How far past a frame's start the parser may read, however short the frame is."""


def _byte_masks(kept: NDArray[np.bool_]) -> NDArray[np.uint64]:
    return (kept.astype(np.uint8) * 0xFF).view("<u8")


_OFFSETS = np.arange(_DIGESTED)
_KEEP_BY_LENGTH = _byte_masks(np.arange(_DIGESTED + 1)[:, None] > _OFFSETS)
_KEEP_BY_PROTOCOL = _byte_masks(np.ones((256, _DIGESTED), np.bool_))
_KEEP_BY_PROTOCOL[_TCP] = _byte_masks(_OFFSETS < 16)
_KEEP_BY_PROTOCOL[_UDP] = _byte_masks((_OFFSETS < 6) | (_OFFSETS >= 8))

_HEADER = np.dtype(
    {
        "names": ["version_ihl", "length", "id", "fragment", "protocol", "source", "destination"],
        "formats": ["u1", ">u2", ">u2", ">u2", "u1", ">u4", ">u4"],
        "offsets": [0, 2, 4, 6, 9, 12, 16],
        "itemsize": _IP_HEADER,
    }
)


@dataclass(frozen=True)
class Frames:
    """Frames that lie in one buffer, which reaches `READ_AHEAD` bytes past each start."""

    buffer: NDArray[np.uint8]
    starts: NDArray[np.int64]
    lengths: NDArray[np.int64]  # as captured
    times_ns: NDArray[np.int64]


@dataclass(frozen=True)
class Packets:
    sources: NDArray[np.uint32]
    destinations: NDArray[np.uint32]
    digests: NDArray[np.uint64]
    times_ns: NDArray[np.int64]


def parse(frames: Frames, digest_key: bytes) -> Packets:
    """The batch's IPv4 packets, in order. Other frames, and those cut too short, are left out."""
    type_at = frames.starts + _ETHERTYPE_AT
    ethertypes = _gather(frames.buffer, type_at, ">u2")
    for _ in range(_MAX_VLAN_TAGS):
        tagged = (ethertypes == _VLAN_TYPES[0]) | (ethertypes == _VLAN_TYPES[1])
        if not tagged.any():
            break
        type_at = type_at + 4 * tagged
        ethertypes = _gather(frames.buffer, type_at, ">u2")

    headers = _gather(frames.buffer, type_at + 2, _HEADER)
    header_lengths = (headers["version_ihl"] & 0x0F).astype(np.int64) * 4
    payload_at = type_at + 2 + header_lengths
    payload_lengths = headers["length"] - header_lengths
    digested = np.clip(payload_lengths, 0, _DIGESTED)
    usable = (
        (ethertypes == _IPV4)
        & (headers["version_ihl"] >> 4 == 4)
        & (header_lengths >= _IP_HEADER)
        & (payload_lengths >= 0)
        & (payload_at + digested <= frames.starts + frames.lengths)
    )

    payload = sliding_window_view(frames.buffer, _DIGESTED)[payload_at].view("<u8")
    payload &= _KEEP_BY_LENGTH[digested] & _KEEP_BY_PROTOCOL[headers["protocol"]]
    sources = headers["source"].astype(np.uint32)
    destinations = headers["destination"].astype(np.uint32)
    identity = (
        payload_lengths.astype(np.uint64) << 48
        | headers["id"].astype(np.uint64) << 32
        | (headers["fragment"] & 0x1FFF).astype(np.uint64) << 16
        | headers["protocol"]
    )
    words = (sources.astype(np.uint64) << 32 | destinations, identity, *payload.T)
    digests = _keyed_hash(words, digest_key)
    return Packets(sources[usable], destinations[usable], digests[usable], frames.times_ns[usable])


def _gather(
    buffer: NDArray[np.uint8], offsets: NDArray[np.int64], dtype: str | np.dtype[Any]
) -> NDArray[Any]:
    return sliding_window_view(buffer, np.dtype(dtype).itemsize)[offsets].view(dtype)[:, 0]


def _keyed_hash(words: tuple[NDArray[Any], ...], key: bytes) -> NDArray[np.uint64]:
    """Multiply and fold each word in. It spreads well, but is not cryptographic."""
    seed, finisher = np.frombuffer(key, "<u8")
    state = np.full(len(words[0]), seed, np.uint64)
    for word in (*words, finisher):
        state ^= word
        state *= np.uint64(0x9E3779B97F4A7C15)
        state ^= state >> 29
    return state
