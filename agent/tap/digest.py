"""A packet's digest: a keyed hash of what routers leave alone, so all taps agree (RFC 5475).

It covers the addresses, protocol, identification, fragment offset and payload length, and the first
32 bytes of the payload. Transport checksums are left out, because a sender that offloads them shows
them unfilled; so are a SYN's options, which routers rewrite to clamp the segment size.
"""

from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from whichlink.agent.tap.frames import Offsets, Words
from whichlink.model.digests import MICROFLOW_BITS

DIGESTED = 32
TCP, UDP = 6, 17

_BYTES = np.arange(DIGESTED)
_KEPT_BY_STYLE = np.array(
    [
        _BYTES >= 0,
        (_BYTES < 6) | (_BYTES >= 8),  # UDP
        (_BYTES < 16) | (_BYTES >= 18),  # TCP
        _BYTES < 16,  # TCP with the SYN flag
    ]
)
_KEPT = _KEPT_BY_STYLE[:, None, :] & (np.arange(DIGESTED + 1)[:, None] > _BYTES)
# For each of the four words, a mask by style and length.
_MASKS = np.ascontiguousarray((_KEPT * np.uint8(0xFF)).reshape(-1, DIGESTED).view("<u8").T)
_STYLES = np.zeros(256, np.int64)
_STYLES[[UDP, TCP]] = np.array([1, 2]) * (DIGESTED + 1)
_SYN_BIT = 5 * 8 + 1  # in the payload's second word
_MULTIPLIER = np.uint64(0x9E3779B97F4A7C15)


def digest(
    addresses: Words,
    identity: Words,
    protocols: NDArray[Any],
    payload_lengths: Offsets,
    payload: Words,
    key: bytes,
) -> Words:
    """`payload` holds four rows of little-endian words. It and `identity` are overwritten."""
    masks = _STYLES.take(protocols)
    masks += np.minimum(payload_lengths, DIGESTED)
    if (is_tcp := protocols == TCP).any():
        masks[is_tcp & (payload[1] & 1 << _SYN_BIT != 0) & (payload_lengths > 13)] += DIGESTED + 1
    for word, mask in zip(payload, _MASKS, strict=True):
        word &= mask.take(masks, mode="clip")
    seed, finisher = np.frombuffer(key, "<u8")
    identity ^= payload_lengths.view(np.uint64) << np.uint64(32)
    mixed = fold(addresses ^ seed, (identity, *payload))
    mixed ^= finisher
    mixed *= _MULTIPLIER
    return mixed


def microflows(addresses: Words, protocols: NDArray[Any], payload: Words, key: bytes) -> Words:
    """A hash of what routers balance on: the addresses, the protocol and any ports."""
    ports = (payload[0] & 0xFFFF_FFFF) * ((protocols == TCP) | (protocols == UDP))
    seed = np.frombuffer(key, "<u8")[0]
    mixed = fold(addresses ^ seed, [ports | protocols.astype(np.uint64) << 32])
    return mixed >> np.uint64(64 - MICROFLOW_BITS)


def fold(state: Words, words: Iterable[Words]) -> Words:
    """Multiply and fold each word into `state`. It spreads well, but is not cryptographic."""
    shifted = np.empty_like(state)
    for word in words:
        state *= _MULTIPLIER
        state ^= np.right_shift(state, 29, out=shifted)
        state ^= word
    state *= _MULTIPLIER
    state ^= np.right_shift(state, 29, out=shifted)
    return state
