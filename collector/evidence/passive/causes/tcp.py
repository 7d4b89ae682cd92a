"""Finds the missing packets that TCP's own signs explain: answers, retransmissions and flags."""

from collections.abc import Collection

import numpy as np

from whichlink.collector.evidence.passive.samples.tables import Sightings, chosen, is_tcp, joined
from whichlink.collector.evidence.reading import SampledPackets
from whichlink.model.digests import HAS_ACK, IS_CLOSING, IS_LATER_FRAGMENT, IS_SYN, SEQUENCE_BITS

_MOST_EXAMINED = 64  # packets of a path in an interval
_NEVER_MERGED_BYTES = 730  # two such segments do not fit into one retransmission
_SAME_CONNECTION_BYTES = 1 << 23  # further numbers are another connection's, on the same ports
_OWN_BITS = np.uint64((1 << 64 - SEQUENCE_BITS) - 1)


def are_answered_elsewhere(
    packets: SampledPackets, replies_up: Sightings, replies_down: Sightings, down: Sightings
) -> np.ndarray:
    """Mark the packets of connections that work, and that the far tap sees in neither direction.

    Their other end is a router itself, or a NAT has given them other addresses there. An answer to
    a SYN does not show that a connection works, since a proxy gives one before it has asked.
    """
    if not replies_up.kept or not replies_down.kept:
        return np.zeros(len(packets), bool)
    replies = replies_up.packets
    is_comparable = replies["digest"] <= np.uint64(replies_down.cut_off)
    is_comparable &= replies["flags"] & IS_SYN == 0
    if len(replies_up.kept) > 1:  # the far tap saw the first ones earlier, and may have forgotten
        is_comparable &= replies["time_ns"] >= replies_up.kept[1].start_ns
    seen = np.concatenate((replies_down.packets["connection"], down.packets["connection"]))
    return np.isin(packets["connection"], np.setdiff1d(replies["connection"][is_comparable], seen))


def are_acknowledged_unseen(
    packets: SampledPackets, replies: Sightings, down: Sightings
) -> np.ndarray:
    """Mark the lost TCP data that its receiver acknowledged, though no copy of it passed the tap.

    A link's loss is mended by a retransmission, which the tap samples whenever it did the original.
    The `replies` must be those at the last tap: one that a proxy sent on the way proves nothing.
    """
    found = np.zeros(len(packets), bool)
    is_witness = packets["lost"] & (packets["data"] > 0)
    if not down.is_complete:
        is_witness &= packets["data"] >= _NEVER_MERGED_BYTES
        is_witness &= packets["digest"] | _OWN_BITS <= np.uint64(down.cut_off)
    if not is_witness.any():
        return found
    acks, arrived = replies.packets, down.packets
    acks = chosen(acks, acks["flags"] & HAS_ACK > 0)
    rows = np.flatnonzero(is_witness & np.isin(packets["connection"], acks["connection"]))
    for row in rows[:_MOST_EXAMINED].tolist():
        connection, sequence = packets["connection"][row], packets["sequence"][row]
        ahead = (acks["acknowledged"][acks["connection"] == connection] - sequence).view(np.int32)
        ahead = ahead[np.abs(ahead) < _SAME_CONNECTION_BYTES]
        # Data that was acknowledged all along is an old retransmission, and proves nothing.
        if ahead.min(initial=1) <= 0 < ahead.max(initial=0):
            own = chosen(arrived, arrived["connection"] == connection)
            found[row] = not (sequence - own["sequence"] < own["data"]).any()
    return found


def are_sent_again(packets: SampledPackets, up: Sightings) -> np.ndarray:
    """Mark the TCP data that its sender has sent more than once."""
    sent = up.packets
    places, counts = np.unique(_places(sent)[sent["data"] > 0], return_counts=True)
    return np.isin(_places(packets), places[counts > 1]) & (packets["data"] > 0)


def are_closing(packets: SampledPackets, *sightings: Sightings) -> np.ndarray:
    """Mark each FIN or RST, and all that follows in its connection. A firewall may refuse those."""
    seen = joined(one.packets for one in sightings)
    ends = chosen(seen, seen["flags"] & IS_CLOSING > 0)
    if not len(ends):
        return np.zeros(len(packets), bool)
    ends = chosen(ends, ends["time_ns"].argsort())
    connections, firsts = np.unique(ends["connection"], return_index=True)
    places = connections.searchsorted(packets["connection"]).clip(max=len(connections) - 1)
    is_later = packets["time_ns"] >= ends["time_ns"][firsts[places]]
    return np.asarray((connections[places] == packets["connection"]) & is_later)


def are_made_on_the_way(strays: SampledPackets, matched: SampledPackets) -> np.ndarray:
    """Mark the strays whose TTL is not the one that their sender's packets mostly arrive with."""
    if not len(strays):
        return np.zeros(0, bool)
    pairs, counts = np.unique(_senders_with_ttls(matched), return_counts=True)
    commonest_first = pairs[np.argsort(-counts)]
    usual = commonest_first[np.unique(commonest_first >> 8, return_index=True)[1]]
    is_known = np.isin(strays["source"], matched["source"])
    return np.asarray(is_known & ~np.isin(_senders_with_ttls(strays), usual))


def proxied_ports(
    departed: SampledPackets, strays: SampledPackets, is_made: np.ndarray
) -> set[int]:
    """Return the ports for which something on the way sends SYNs of its own."""
    taken = departed["connection"][departed["lost"] & (departed["flags"] & IS_SYN > 0)]
    is_own = is_made | np.isin(strays["connection"], taken)
    return set(strays["port"][is_own & (strays["flags"] & IS_SYN > 0)].tolist())


def are_for_a_proxy(packets: SampledPackets, ports: Collection[int]) -> np.ndarray:
    """Mark what may be part of a handshake, which a proxy ends and then makes anew.

    A client's last part of it is a bare acknowledgement like any other.
    """
    is_proxied = np.isin(packets["port"], list(ports)) & is_tcp(packets)
    is_syn = packets["flags"] & IS_SYN > 0
    client_ports = packets["port"][is_syn & (packets["flags"] & HAS_ACK == 0)]
    is_bare = (packets["data"] == 0) & np.isin(packets["port"], client_ports)
    return np.asarray(is_proxied & (is_syn | is_bare))


def count_missed_strays(strays: SampledPackets, up: Sightings, *replies: Sightings) -> int:
    """Count the packets that passed a tap unseen, though it sees others of their connection."""
    if not len(strays):
        return 0
    known = np.concatenate([one.packets["connection"] for one in (up, *replies)])
    is_whole = strays["flags"] & IS_LATER_FRAGMENT == 0  # a router on the way may have made those
    is_new = ~np.isin(strays["digest"], up.packets["digest"])  # or else a link's duplicate
    return int((np.isin(strays["connection"], known) & is_whole & is_new).sum())


def _places(packets: SampledPackets) -> np.ndarray:
    return np.asarray(packets["connection"].astype(np.uint64) << 32 | packets["sequence"])


def _senders_with_ttls(packets: SampledPackets) -> np.ndarray:
    return np.asarray(packets["source"].astype(np.uint64) << 8 | packets["ttl"])
