import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scapy.layers.inet import ICMP, IP, TCP, UDP, IPOption_NOP
from scapy.layers.inet6 import IPv6
from scapy.layers.l2 import ARP, Dot1AD, Dot1Q, Ether

from whichlink.agent.tap.frames import READ_AHEAD, Frames, parse

KEY = bytes(range(16))


def ether(source="02:00:00:00:00:01"):
    # With both addresses given, Scapy does not go looking for them on a network.
    return Ether(src=source, dst="02:00:00:00:00:02")


def ip(**fields):
    return IP(**{"src": "198.18.0.1", "dst": "198.19.0.2", "id": 7} | fields)


def parsed(*frames, key=KEY):
    raw = [bytes(frame) for frame in frames]
    lengths = np.array([len(frame) for frame in raw])
    buffer = np.frombuffer(b"".join(raw) + b"\xaa" * READ_AHEAD, np.uint8)
    return parse(Frames(buffer, np.cumsum(lengths) - lengths, lengths, np.arange(len(raw))), key)


@pytest.mark.parametrize(
    "payload", [UDP() / b"x", TCP() / (b"y" * 99), ICMP()], ids=lambda p: p.name
)
def test_a_packet_has_one_digest_wherever_it_is_seen(payload):
    views = [
        ether() / ip() / payload,
        ether("02:00:00:00:00:09") / ip(ttl=3, tos=0xBB) / payload,
        ether() / Dot1Q(vlan=5) / ip() / payload,
        ether() / Dot1AD(vlan=5) / Dot1Q(vlan=6) / ip(options=[IPOption_NOP()] * 4) / payload,
        bytes(ether() / ip() / payload) + b"padding",
        bytes(ether() / ip() / payload)[:58],
    ]
    packets = parsed(*views)
    assert len(packets.digests) == len(views)
    assert len(set(packets.digests)) == 1
    assert (set(packets.sources), set(packets.destinations)) == ({0xC6120001}, {0xC6130002})


def test_unfilled_checksums_and_clamped_options_make_no_difference():
    for one, other in [
        (UDP(chksum=1), UDP(chksum=2)),
        (TCP(options=[("MSS", 1460)]), TCP(options=[("MSS", 1400)])),
    ]:
        assert len(set(parsed(ether() / ip() / one, ether() / ip() / other).digests)) == 1


def test_different_packets_and_keys_give_different_digests():
    packets = [
        ip() / UDP() / b"a",
        ip() / UDP() / b"b",
        ip() / UDP(sport=1) / b"a",
        ip(id=8) / UDP() / b"a",
        ip(src="198.18.0.3") / UDP() / b"a",
        ip() / TCP(seq=1),
        ip() / TCP(seq=2),
    ]
    frames = [ether() / packet for packet in packets]
    assert len({*parsed(*frames).digests, *parsed(*frames, key=bytes(16)).digests}) == 2 * len(
        frames
    )


def test_the_smallest_digests_of_a_counter_are_spread_over_it():
    template = bytes(ether() / ip() / UDP() / bytes(8))[:-8]
    digests = parsed(*(template + number.to_bytes(8) for number in range(20_000))).digests
    per_tenth = np.bincount(np.argsort(digests)[:1000] // 2000)
    assert per_tenth.min() > 60


def test_other_frames_are_left_out():
    good = ether() / ip() / UDP()
    others = [
        ether() / ARP(hwsrc="02:00:00:00:00:01", psrc="198.18.0.1", pdst="198.18.0.2"),
        ether() / IPv6(src="fd00::1", dst="fd00::2") / UDP(),
        ether() / ip(ihl=2) / UDP(),
        bytes(good)[:-1],
        b"\x01",
    ]
    assert list(parsed(*others, good).times_ns) == [len(others)]


@given(st.lists(st.binary(max_size=90), min_size=1, max_size=5))
def test_a_frames_digest_never_depends_on_its_neighbours(tails):
    frames = [bytes(12) + b"\x08\x00\x45\x00\x00" + tail for tail in tails]
    alone = [digest for frame in frames for digest in parsed(frame).digests]
    assert list(parsed(*frames).digests) == alone
