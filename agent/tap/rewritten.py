"""Makes digests without the fields that a middlebox rewrites between two taps."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from whichlink.agent.tap import details
from whichlink.agent.tap.digest import TCP, UDP, fold, with_microflows, with_sequences
from whichlink.agent.tap.frames import Packets, Words
from whichlink.model.digests import Rewritten
from whichlink.model.task import TapTask

# These are masks of little-endian words.
_IDENTIFICATION = 0xFFFF
_LOW_HALF = 0xFFFF_FFFF
_HIGH_HALF = 0xFFFF_FFFF << 32
_SOURCE_PORT = 0xFFFF
_DESTINATION_PORT = 0xFFFF << 16
_ICMP_CHECKSUM_AND_ID = 0xFFFF_FFFF << 16
_SYN = 0x02 << 40
_WINDOW = 0xFFFF << 48
_ALL = (1 << 64) - 1


def without_fields(packets: Packets, rewritten: NDArray[Any], task: TapTask) -> Packets:
    """`rewritten` says for each packet what to leave out."""
    is_first = packets.headers[:, 0] & details.FRAGMENT_OFFSET == 0
    is_tcp = is_first & (details.protocols_of(packets.headers[:, 0]) == TCP)
    rewritten = np.where(is_tcp, rewritten, rewritten & int(~Rewritten.SEQUENCE))
    rows = np.flatnonzero(rewritten)
    if not len(rows):
        return packets
    rest = np.zeros((len(rows), 2), np.uint64) if packets.rest is None else packets.rest[rows]
    words = np.vstack((packets.headers[rows].T, rest.T))
    if packets.is_ipv6 is not None:  # it has none but in fragments
        rewritten = rewritten | Rewritten.IDENTIFICATION * (packets.is_ipv6 & is_tcp)
    digests = packets.digests.copy()
    digests[rows] = _digests(words, packets.lengths[rows], is_tcp[rows], rewritten[rows], task)
    return replace(packets, digests=digests)


def _digests(
    words: Words,
    lengths: NDArray[np.int64],
    is_tcp: NDArray[np.bool_],
    rewritten: NDArray[Any],
    task: TapTask,
) -> Words:
    fields, addresses, *payload = words
    protocols = details.protocols_of(fields)
    has_ports = is_tcp | (protocols == UDP)
    identity = fields & (_IDENTIFICATION | details.FRAGMENT_OFFSET) | protocols << 56
    _clear(identity, _IDENTIFICATION, rewritten & Rewritten.IDENTIFICATION > 0)
    for end, address, port in (
        (Rewritten.SOURCE, _LOW_HALF, _SOURCE_PORT),
        (Rewritten.DESTINATION, _HIGH_HALF, _DESTINATION_PORT),
    ):
        is_rewritten = rewritten & end > 0
        _clear(addresses, address, is_rewritten)
        _clear(payload[0], port, is_rewritten & has_ports)
        _clear(payload[0], _ICMP_CHECKSUM_AND_ID, is_rewritten & ~has_ports)
    is_shifted = rewritten & Rewritten.SEQUENCE > 0
    _clear(payload[0], _HIGH_HALF, is_shifted)
    _clear(payload[1], _LOW_HALF, is_shifted)
    # A proxy shifts the timestamps too. They stay only where nothing else tells packets apart.
    is_numbered = is_shifted & (rewritten & Rewritten.IDENTIFICATION == 0)
    is_numbered &= payload[1] & _SYN == 0
    for word, mask in zip(payload[1:], (_WINDOW, _ALL, _ALL), strict=True):
        _clear(word, mask, is_numbered)

    tcp_lengths = (lengths - (fields >> details.HEADER_LENGTH_SHIFT).view(np.int64)) * is_tcp
    key = task.digest_key
    seed, finisher = np.frombuffer(key, "<u8")
    digests = fold(addresses ^ seed, (identity, tcp_lengths.view(np.uint64), *payload, finisher))
    digests = with_sequences(digests, addresses, tcp_lengths * ~is_shifted, np.array(payload), key)
    if task.microflows:
        return with_microflows(digests, addresses, protocols, payload[0], key)
    return digests


def _clear(words: Words, mask: int, is_chosen: NDArray[np.bool_]) -> None:
    words[is_chosen] &= ~np.uint64(mask)
