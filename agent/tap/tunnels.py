"""Looks further into packets that are not TCP, since a tunnel's first bytes repeat.

Outer headers often have an identification of 0, so that only the inner packets differ. For a known
tunnel, the further bytes are part of the digest. For other packets they only tell a mirror's copies
from new packets, so that two taps still agree if one of them captures less than the other.
"""

import numpy as np
from numpy.typing import NDArray

from whichlink.agent.tap.digest import DIGESTED, UDP, fold
from whichlink.agent.tap.frames import Frames, Offsets, Words, gather

TUNNEL_DIGESTED = 88
"""These bytes reach an inner TCP header's numbers, behind VXLAN, Ethernet and IPv6."""

_DIGESTED_IF_CUT = 56  # these reach an inner IPv4 header's identification

_FURTHER = TUNNEL_DIGESTED - DIGESTED
_KEPT = np.arange(_FURTHER + 1)[:, None] > np.arange(_FURTHER)
_MASKS = (_KEPT * np.uint8(0xFF)).view("<u8")

_IS_TUNNEL = np.zeros(256, np.bool_)
_IS_TUNNEL[[4, 41, 47, 97, 115, 137, 143]] = True  # IP, GRE, EtherIP, L2TP, MPLS, Ethernet
_IS_TUNNEL_PORT = np.zeros(1 << 16, np.bool_)
# L2TP, GTP-U, Teredo, LISP, GRE, VXLAN and its GPE, CAPWAP, Geneve, MPLS, and Linux's VXLAN.
_PORTS = np.array([1701, 2152, 3544, 4341, 4754, 4789, 4790, 5247, 6081, 6635, 8472], np.uint16)
_IS_TUNNEL_PORT[_PORTS.byteswap()] = True


def depths_of(payload_lengths: Offsets, captured: Offsets) -> Offsets:
    """Return how many bytes to hash. There are few choices, so that similar captures agree."""
    most = np.minimum(payload_lengths, TUNNEL_DIGESTED)
    return np.where(most <= captured, most, _DIGESTED_IF_CUT * (captured >= _DIGESTED_IF_CUT))


def further_hashes(frames: Frames, payload_at: Offsets, depths: Offsets) -> Words:
    """Hash the bytes that the digest leaves out, up to each packet's depth."""
    words = gather(frames.buffer, payload_at + DIGESTED, f"V{_FURTHER}").view("<u8")
    words = words.reshape(-1, _FURTHER // 8)
    words &= _MASKS.take(depths - DIGESTED, axis=0)
    return fold(words[:, 0].copy(), words.T[1:])


def is_tunnel(protocols: NDArray[np.uint8], first_words: Words) -> NDArray[np.bool_]:
    is_known_port = _IS_TUNNEL_PORT.take(first_words >> 16 & 0xFFFF)
    found: NDArray[np.bool_] = _IS_TUNNEL.take(protocols) | (protocols == UDP) & is_known_port
    return found
