"""What taps and the collector agree on about digests. Unlike tasks, this loads no library."""

from enum import IntFlag

MICROFLOW_BITS = 24

COUNTING = 2
"""The newest rules by which taps tell packets apart. Two taps must use the same ones.

The first release has the rules 1. docs/contributing/wire-protocol.md says how they differ.
"""

SEQUENCE_BITS = 24
"""So many of a digest's first bits are the same for TCP data and for its retransmissions."""

DETAIL_FIELDS = [
    # Keyed hashes. A connection has the same one in both directions.
    ("connection", "<u4"),
    ("source", "<u4"),
    ("destination", "<u4"),
    ("port", "<u4"),  # of the protocol and the lower port, which is usually the server's
    # TCP's numbers, moved by a keyed amount that is the same for the whole connection.
    ("sequence", "<u4"),
    ("acknowledged", "<u4"),
    ("size", "<u2"),  # bytes of the IP packet
    ("data", "<u2"),  # bytes of TCP's payload
    ("ttl", "u1"),
    ("flags", "u1"),
]
"""What a tap says of each sampled packet, as a NumPy record."""

DETAIL_BYTES = 30

# The flags. Taps of earlier releases leave out the last two.
HAS_ACK = 1
IS_LATER_FRAGMENT = 2
IS_SYN = 4
IS_CLOSING = 8  # it is a FIN or an RST


CUT_SHORT = "cut short"
"""The reason for which a tap skips a frame that lacks some of the digest's bytes."""


class Rewritten(IntFlag):
    """What a middlebox may change in a packet, and a flow's digests must then leave out."""

    NOTHING = 0
    SEQUENCE = 1  # TCP's sequence and acknowledgement numbers
    IDENTIFICATION = 2
    SOURCE = 4  # the address and the port, as is the next
    DESTINATION = 8
    ENDS = SOURCE | DESTINATION
