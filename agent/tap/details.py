"""Describes sampled packets by keyed hashes and small numbers, so that no address leaves the tap.

This runs on samples only. The parser has kept each packet's `headers` as they were in the frame.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from whichlink.agent.tap.digest import TCP, UDP, fold, tcp_data_lengths
from whichlink.agent.tap.frames import Offsets, Words
from whichlink.model.digests import DETAIL_FIELDS, HAS_ACK, IS_CLOSING, IS_LATER_FRAGMENT, IS_SYN

HEADER_WORDS = 4
"""These are the IP header's fields, the addresses, and the first 16 bytes of the payload."""

# The first word, which for plain IPv4 is nearly the header's bytes 4 to 11.
FRAGMENT_SHIFT, TTL_SHIFT, PROTOCOL_SHIFT, HEADER_LENGTH_SHIFT = 16, 32, 40, 48
FRAGMENT_OFFSET = 0xFF1F << FRAGMENT_SHIFT

SCTP = 132
_TCP_FLAGS_SHIFT = 5 * 8  # in the payload's second word
_TCP_FLAGS = {0x10: HAS_ACK, 0x02: IS_SYN, 0x05: IS_CLOSING}
_HOST, _SERVICE, _END = (np.uint64(number << 60) for number in range(3))


def details_of(headers: Words, lengths: Offsets, key: bytes) -> NDArray[np.void]:
    fields, addresses, first, second = headers
    protocols, sources, destinations = protocols_of(fields), *hosts_of(addresses)
    source_ports, destination_ports = ports_of(headers)
    ends = [
        _hashed(hosts | ports << 32 | protocols << 48 | _END, key)
        for hosts, ports in ((sources, source_ports), (destinations, destination_ports))
    ]
    is_first = fields & FRAGMENT_OFFSET == 0
    is_tcp, shifts = is_first & (protocols == TCP), _hashed(ends[0] ^ ends[1], key)

    details = np.zeros(len(lengths), DETAIL_FIELDS)
    details["connection"] = ends[0] + ends[1]
    details["source"] = host_hashes(sources, key)
    details["destination"] = host_hashes(destinations, key)
    details["port"] = service_hashes(services_of(headers), key)
    details["sequence"] = (swapped(first >> 32) + shifts) * is_tcp
    details["acknowledged"] = (swapped(second) + shifts) * is_tcp
    details["size"] = np.minimum(lengths, 0xFFFF)
    details["data"] = np.minimum(data_lengths(headers, lengths), 0xFFFF)
    details["ttl"] = fields >> TTL_SHIFT & 0xFF
    flags = IS_LATER_FRAGMENT * ~is_first
    for bits, flag in _TCP_FLAGS.items():
        flags += flag * (is_tcp & (second >> _TCP_FLAGS_SHIFT & bits > 0))
    details["flags"] = flags
    return details


def data_lengths(headers: Words, lengths: Offsets) -> Offsets:
    """Return the bytes of data in each packet, which are 0 for anything but TCP."""
    fields = headers[0]
    is_tcp = (protocols_of(fields) == TCP) & (fields & FRAGMENT_OFFSET == 0)
    payload_lengths = lengths - (fields >> HEADER_LENGTH_SHIFT).view(np.int64)
    return tcp_data_lengths(payload_lengths * is_tcp, headers[3])


def protocols_of(fields: Words) -> Words:
    return fields >> PROTOCOL_SHIFT & 0xFF


def hosts_of(addresses: Words) -> tuple[Words, Words]:
    return addresses & 0xFFFF_FFFF, addresses >> 32


def services_of(headers: Words) -> Words:
    """Return the protocol times 65,536, plus the lower of the two ports."""
    services: Words = protocols_of(headers[0]) << 16 | np.minimum(*ports_of(headers))
    return services


def host_hashes(hosts: Words, key: bytes) -> Words:
    return _hashed(hosts | _HOST, key)


def service_hashes(services: Words, key: bytes) -> Words:
    return _hashed(services | _SERVICE, key)


def swapped(words: NDArray[Any]) -> Words:
    """Change the byte order of each word's low half, and drop its high half."""
    return words.astype(np.uint32).byteswap().astype(np.uint64)


def ports_of(headers: Words) -> tuple[Words, Words]:
    protocols = protocols_of(headers[0])
    has_ports = (protocols == TCP) | (protocols == UDP) | (protocols == SCTP)
    both = swapped(headers[2]) * (has_ports & (headers[0] & FRAGMENT_OFFSET == 0))
    return both >> 16, both & 0xFFFF


def _hashed(words: Words, key: bytes) -> Words:
    seed, finisher = np.frombuffer(key, "<u8")
    return fold(words ^ seed, [finisher]) >> 32
