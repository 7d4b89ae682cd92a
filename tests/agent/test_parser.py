import struct
from ipaddress import ip_address

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from scapy.contrib.geneve import GENEVE
from scapy.contrib.mpls import MPLS
from scapy.layers.inet import ICMP, IP, TCP, UDP, IPOption_NOP, fragment
from scapy.layers.inet6 import (
    IPv6,
    IPv6ExtHdrDestOpt,
    IPv6ExtHdrFragment,
    IPv6ExtHdrHopByHop,
    IPv6ExtHdrSegmentRouting,
)
from scapy.layers.l2 import ARP, GRE, Dot1AD, Dot1Q, Ether
from scapy.layers.ppp import PPP, PPPoE
from scapy.layers.vxlan import VXLAN

from tests.captures import ether, frames, ip
from whichlink.agent.tap import frames as link
from whichlink.agent.tap.copies import LEAST_WINDOW_NS
from whichlink.agent.tap.details import protocols_of
from whichlink.agent.tap.intake import Intake
from whichlink.agent.tap.parser import Parser
from whichlink.agent.tap.tunnels import is_tunnel

KEY = bytes(range(16))
TUNNELS = {4789: "vxlan", 6081: "geneve"}


def ip6(**fields):
    return IPv6(**{"src": "fd00::1", "dst": "fd00::2"} | fields)


def parsed(*items, key=KEY, tunnels=TUNNELS, **options):
    return Parser(tunnels).parse(frames(*items, **options), key)[:2]


def digests(*items, **options):
    return parsed(*items, **options)[0].digests.tolist()


def outer():
    return ether() / ip(src="198.18.9.1", dst="198.18.9.2")


FRAMINGS = {
    "plain": lambda p: ether() / p,
    "802.1Q": lambda p: ether() / Dot1Q(vlan=5) / p,
    "QinQ": lambda p: ether() / Dot1AD(vlan=5) / Dot1Q(vlan=6) / p,
    "MPLS": lambda p: ether() / Dot1Q() / MPLS(label=20, s=0) / MPLS(label=21, s=0) / MPLS(s=1) / p,
    "pseudowire": lambda p: bytes(ether() / MPLS(s=1)) + bytes(4) + bytes(ether() / p),
    "PPPoE": lambda p: ether() / PPPoE() / PPP(proto=0x21 if p.version == 4 else 0x57) / p,
    "padded": lambda p: bytes(ether() / p) + b"padding",
}
WRAPPERS = {
    "none": lambda frame: frame,
    "Ethernet in GRE": lambda frame: outer() / GRE(proto=0x6558, key_present=1) / frame,
    "ERSPAN I": lambda frame: outer() / GRE(proto=0x88BE) / frame,
    "ERSPAN II": lambda frame: outer() / GRE(proto=0x88BE, seqnum_present=1) / (bytes(8) + frame),
    "ERSPAN III": lambda frame: (
        outer() / GRE(proto=0x22EB) / (bytes(11) + b"\1" + bytes(8) + frame)
    ),
    "ERSPAN over IPv6": lambda frame: ether() / ip6(src="fd00::9") / GRE(proto=0x88BE) / frame,
    "VXLAN": lambda frame: outer() / UDP(dport=4789) / VXLAN() / frame,
    "Geneve": lambda frame: outer() / UDP(dport=6081) / GENEVE(proto=0x6558) / frame,
}
EXTENSIONS = [
    IPv6ExtHdrHopByHop(),
    IPv6ExtHdrDestOpt(),
    IPv6ExtHdrSegmentRouting(addresses=["fd00::2"]),
]


@st.composite
def sightings(draw):
    """A packet, and a frame that holds it as it might look some hops later."""
    payload = draw(st.sampled_from([UDP(), TCP(flags="A"), TCP(flags="S")])) / draw(
        st.binary(max_size=50)
    )
    hop_limit, traffic_class = draw(st.integers(1, 255)), draw(st.integers(0, 255))
    if draw(st.booleans()):
        ends = {"src": str(draw(st.ip_addresses(v=4))), "id": draw(st.integers(0, 65535))}
        options = [IPOption_NOP()] * 4 * draw(st.integers(0, 3))
        packet, later = ip(**ends), ip(**ends, ttl=hop_limit, tos=traffic_class, options=options)
    else:
        source = f"fd00::{draw(st.integers(1, 65535)):x}"
        packet, later = ip6(src=source), ip6(src=source, hlim=hop_limit, tc=traffic_class)
        for header in draw(st.lists(st.sampled_from(EXTENSIONS), max_size=3)):
            later /= header
    framing, wrapper = (draw(st.sampled_from(sorted(table))) for table in (FRAMINGS, WRAPPERS))
    return (
        packet / payload,
        later / payload,
        bytes(WRAPPERS[wrapper](bytes(FRAMINGS[framing](later / payload)))),
    )


@settings(max_examples=150)
@given(st.lists(sightings(), min_size=1, max_size=4))
def test_a_mixed_batch_agrees_with_scapy_and_each_packet_keeps_its_digest(seen):
    packets, skipped = parsed(*(frame for *_, frame in seen))
    assert not skipped
    assert packets.digests.tolist() == digests(
        *(ether() / packet for packet, *_ in seen), tunnels={}
    )
    for row, (_, later, _) in enumerate(seen):
        column = packets.ipv6_addresses if later.version == 6 else packets.addresses
        assert column[row].tobytes() == ip_address(later.src).packed + ip_address(later.dst).packed
        assert packets.lengths[row] == len(later)


@settings(max_examples=150)
@given(
    st.lists(
        st.tuples(sightings(), st.integers(0, 150), st.binary(max_size=3)), min_size=1, max_size=3
    ),
    st.integers(0, 200),
)
def test_cut_and_mutated_frames_are_all_accounted_for_and_never_read_their_neighbours(seen, snap):
    mutated = [frame[:at] + new + frame[at + len(new) :] for (*_, frame), at, new in seen]
    packets, skipped = parsed(*mutated, snap=snap)
    assert len(packets) + skipped.total() == len(mutated)
    assume("later fragment of a wrapper" not in skipped)  # alone, it is not known for one
    assert packets.digests.tolist() == [d for frame in mutated for d in digests(frame, snap=snap)]
    # A mutation can make a tunnel, whose digest depends on how much of it was captured.
    plain = packets.digests[~is_tunnel(protocols_of(packets.headers[:, 0]), packets.headers[:, 2])]
    assert set(plain.tolist()) <= {d for frame in mutated for d in digests(frame)}


@pytest.mark.parametrize("packet", [ip() / UDP() / b"x", ip6() / TCP() / bytes(99)], ids=["4", "6"])
def test_other_link_types(packet):
    ethertype = (ether() / packet).type
    headers = {
        link.RAW: b"",
        link.NULL: b"\2\0\0\0",
        link.PPP: b"\xff\3\0" + (b"\x21" if packet.version == 4 else b"\x57"),
        link.COOKED: bytes(14) + struct.pack("!H", ethertype),
        link.COOKED_2: struct.pack("!H", ethertype) + bytes(18),
    }
    for link_type, header in headers.items():
        assert digests(header + bytes(packet), link_type=link_type) == digests(ether() / packet)


@pytest.mark.parametrize(
    ("packet", "least"),
    [(ip() / TCP() / bytes(99), 66), (ip6() / UDP() / bytes(99), 86)],
    ids=["4", "6"],
)
def test_the_least_snap_length(packet, least):
    assert digests(ether() / packet, snap=least) == digests(ether() / packet)
    assert parsed(ether() / packet, snap=least - 1)[1] == {"cut short": 1}


def test_unfilled_checksums_and_clamped_options_make_no_difference():
    for one, other in [
        (UDP(chksum=1), UDP(chksum=2)),
        (TCP(flags="A", chksum=1), TCP(flags="A", chksum=2)),
        (TCP(options=[("MSS", 1460)]), TCP(options=[("MSS", 1400)])),
    ]:
        assert digests(ether() / ip() / one) == digests(ether() / ip() / other)


def test_different_packets_fragments_and_keys_give_different_digests():
    packets = [
        *(ip() / UDP() / data for data in (b"a", b"b", b"a\0")),
        ip(id=8) / UDP() / b"a",
        ip(src="198.18.0.3") / UDP() / b"a",
        *(ip6() / TCP(flags="A", options=[("Timestamp", (tick, 0))]) for tick in (1, 2)),
        *fragment(ip() / ICMP() / bytes(400), 104),
        *(
            ip6() / IPv6ExtHdrFragment(nh=17, id=n, offset=at) / bytes(40)
            for n, at in ((1, 5), (1, 9), (2, 9))
        ),
    ]
    items = [ether() / packet for packet in packets]
    assert len({*digests(*items), *digests(*items, key=bytes(16))}) == 2 * len(items)


def test_a_giant_frame_takes_its_length_from_the_wire():
    giants = [ether() / ip(len=0) / TCP(chksum=0), ether() / ip6(plen=0) / TCP(chksum=0)]
    packets, _ = parsed(*(bytes(giant) + bytes(70_000) for giant in giants), snap=128)
    assert packets.lengths.tolist() == [70_040, 70_060]


def test_both_halves_of_a_counters_digests_are_spread_evenly():
    template = bytes(ether() / ip() / UDP() / bytes(8))[:-8]
    found = np.array(
        digests(*(template + number.to_bytes(8) for number in range(20_000))), np.uint64
    )
    for lots in (found, found & 0xFFFF_FFFF):
        assert np.bincount(np.argsort(lots)[:1000] // 2000).min() > 60


def test_what_is_skipped_is_counted_by_reason():
    good = ether() / ip() / UDP()
    wrapped = IP(bytes(WRAPPERS["ERSPAN I"](bytes(good / bytes(300))).payload))
    items = [
        ether() / ARP(hwsrc="02:00:00:00:00:01", psrc="198.18.0.1", pdst="198.18.0.2"),
        ether() / ip(ihl=2) / UDP(),
        bytes(good)[:-1],
        bytes(ether(type=0x8100)) + b"\0\0\x81\0" * 50,
        *(ether() / piece for piece in fragment(wrapped, 200)),
    ]
    packets, skipped = parsed(*items)
    assert packets.digests.tolist() == digests(good / bytes(300))
    reasons = [
        "not IP",
        "malformed",
        "cut short",
        "too many headers",
        "later fragment of a wrapper",
    ]
    assert skipped == dict.fromkeys(reasons, 1)
    assert parsed(good, link_type=147)[1] == {"unknown link type": 1}


def test_tunnels_stay_wrapped_unless_asked_for():
    wrapped = WRAPPERS["VXLAN"](bytes(ether() / ip() / UDP()))
    assert parsed(wrapped, tunnels={})[0].lengths.tolist() == [len(Ether(bytes(wrapped)).payload)]


@given(st.lists(st.tuples(st.integers(0, 3), st.integers(0, 4)), min_size=1), st.integers(1, 5))
def test_duplicates_are_the_same_however_frames_are_batched(arrivals, batch):
    originals = [bytes(ether() / ip(id=number) / UDP()) for number in range(4)]
    times_ns = np.cumsum([gap * LEAST_WINDOW_NS // 3 for _, gap in arrivals]).tolist()
    expected, last_seen = [], {}
    for (number, _), time_ns in zip(arrivals, times_ns, strict=True):
        if time_ns - last_seen.get(number, -np.inf) > LEAST_WINDOW_NS:
            expected.append(time_ns)
        last_seen[number] = time_ns

    intake, kept = Intake(KEY), []
    for start in range(0, len(arrivals), batch):
        items = [originals[number] for number, _ in arrivals[start : start + batch]]
        kept += intake.packets(
            frames(*items, times_ns=times_ns[start : start + batch])
        ).times_ns.tolist()
    assert kept == expected
    assert (intake.counts.frames, intake.counts.duplicates) == (
        len(arrivals),
        len(arrivals) - len(kept),
    )
