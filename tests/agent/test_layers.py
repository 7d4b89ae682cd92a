"""The rarer framings, on frames that Scapy builds and tshark confirms."""

import shutil
import struct
import subprocess

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scapy.layers.inet import TCP, UDP
from scapy.layers.inet6 import IPv6
from scapy.layers.l2 import ARP, GRE, LLC, SNAP, STP, CookedLinux, Dot1AD, Dot1AH, Dot1Q, Dot3

from tests.captures import ether, frames, ip, pcap
from tests.networks import SHARED_DATA
from whichlink.agent.tap.capture_file import CaptureFile
from whichlink.agent.tap.layers import FOUND, Layers

V4 = ip() / UDP(sport=4000, dport=4001) / b"odd"
V6 = IPv6(src="fd00::1", dst="fd00::2") / TCP(sport=4000, dport=4001) / bytes(50)
WHO_HAS = ARP(hwsrc="02:00:00:00:00:01", psrc="198.18.0.1", pdst="198.18.0.2")


def ethertype(packet):
    return (ether() / packet).type


def typed(packet):
    return ethertype(packet).to_bytes(2) + bytes(packet)


def dot3():
    return Dot3(src="02:00:00:00:00:01", dst="02:00:00:00:00:02")


def snap(packet, oui=0):
    return LLC(dsap=0xAA, ssap=0xAA, ctrl=3) / SNAP(OUI=oui, code=ethertype(packet)) / packet


def attribute(order, kind, value):
    return struct.pack(order + "HH", len(value) + 4, kind) + value + bytes(-len(value) % 4)


def nflog(packet, order="<", family=None, after=b""):
    """The packet header, a prefix that needs padding, a nested attribute, and the packet."""
    protocol = ethertype(packet) if family else 0
    family = family or {0x0800: 2, 0x0806: 3, 0x86DD: 10}[ethertype(packet)]
    parts = [
        (1, struct.pack("!HBx", protocol, 1)),
        (10, b"drop:\0"),
        (0x8000 | 20, attribute(order, 2, b"\0\5")),
        (9, bytes(packet)),
    ]
    return bytes([family, 0, 0, 5]) + b"".join(attribute(order, *part) for part in parts) + after


# Each has its link type, and what makes a frame of a packet.
FRAMINGS = {
    "VN-Tag": (1, lambda p: ether(type=0x8926) / (b"\x80\5\0\7" + typed(p))),
    "VN-Tag, VLAN": (1, lambda p: ether(type=0x8926) / (bytes(4) + typed(Dot1Q() / p))),
    "SNAP": (1, lambda p: dot3() / snap(p)),
    "SNAP of 802.1H": (1, lambda p: dot3() / snap(p, 0xF8)),
    "SNAP in a VLAN": (1, lambda p: ether() / Dot1Q(type=len(snap(p))) / snap(p)),
    "SNAP, jumbo": (1, lambda p: ether(type=0x8870) / snap(p)),
    "SNAP, cooked": (113, lambda p: CookedLinux(proto=4) / snap(p)),
    "PBB": (1, lambda p: ether() / Dot1AD() / Dot1AH(isid=9) / ether() / Dot1Q() / p),
    "Cisco HDLC": (104, lambda p: b"\x0f\0" + typed(p)),
    "Cisco HDLC of BSD": (112, lambda p: b"\x0f\0" + typed(p)),
    "Cisco HDLC, serial": (50, lambda p: b"\x0f\0" + typed(p)),
    "Cisco HDLC, serial broadcast": (50, lambda p: b"\x8f\0" + typed(p)),
    "NFLOG": (239, nflog),
    "NFLOG, big-endian": (239, lambda p: nflog(p, ">")),
    "NFLOG, bridge": (239, lambda p: nflog(p, family=7, after=attribute("<", 11, bytes(4)))),
}
CASES = {
    f"{name}, IPv{packet.version}": (link_type, bytes(frame(packet)), packet)
    for name, (link_type, frame) in FRAMINGS.items()
    for packet in (V4, V6)
} | {
    "LLC": (1, bytes(dot3() / LLC(dsap=6, ssap=6, ctrl=3) / V4), V4),
    "PPP, serial": (50, b"\xff\3\0\x21" + bytes(V4), V4),
}


def peeled(batch):
    layers = Layers(batch, np.arange(len(batch.starts)), {}, set())
    return layers, layers.peel()


def test_one_batch_of_all_framings_gives_each_packet():
    link_types, items, packets = zip(*CASES.values(), strict=True)
    batch = frames(*items, link_type=np.array(link_types))
    layers, skipped = peeled(batch)
    assert not skipped
    found = [batch.buffer[a:b].tobytes() for a, b in zip(layers.ip_at, layers.ip_end, strict=True)]
    assert found == [bytes(packet) for packet in packets]
    assert layers.protocol.tolist() == [17 if p.version == 4 else 6 for p in packets]


@pytest.mark.skipif(not shutil.which("tshark"), reason="tshark is not installed")
@pytest.mark.parametrize("link_type", [1, 50, 104, 112, 113, 239])
def test_tshark_finds_the_same_packets_in_these_frames(tmp_path, link_type):
    for order in "<>" if link_type == 239 else "<":
        # tshark takes NFLOG's byte order from the file.
        items = [
            frame
            for name, (number, frame, _) in CASES.items()
            if number == link_type and ("big-endian" in name) == (order == ">")
        ]
        data = pcap(enumerate(items), order)
        (tmp_path / "a").write_bytes(data[:20] + struct.pack(order + "I", link_type) + data[24:])
        command = ["tshark", "-nr", tmp_path / "a", "-Tfields", "-eudp.dstport", "-etcp.dstport"]
        ports = subprocess.run(command, capture_output=True, text=True, check=True).stdout
        assert ports.split() == ["4001"] * len(items)


@pytest.mark.parametrize("name", FRAMINGS)
def test_arp_ends_with_the_cursor_on_its_header(name):
    link_type, frame = FRAMINGS[name]
    layers, skipped = peeled(frames(frame(WHO_HAS), link_type=link_type))
    assert (skipped, layers.kind[0], layers.rest(0)) == ({"not IP": 1}, 0x0806, bytes(WHO_HAS))


@pytest.mark.parametrize("name", CASES)
def test_a_frame_that_ends_before_its_packet_is_identified_is_cut_short(name):
    link_type, frame, packet = CASES[name]
    for length in range(frame.index(bytes(packet)) + 31):
        assert peeled(frames(frame, link_type=link_type, snap=length))[1] == {"cut short": 1}


def test_a_mirror_wrapper_may_hold_these_framings():
    inner = CASES["VN-Tag, IPv6"][1]
    layers, skipped = peeled(frames(ether() / ip() / GRE(proto=0x88BE) / inner))
    assert (skipped, layers.is_ipv6[0]) == ({}, True)


def test_numbers_that_only_look_like_ip_are_not_followed():
    items = [dot3() / snap(V4, oui=0x00000C), dot3() / LLC() / STP(), dot3() / LLC(dsap=6) / V4]
    assert peeled(frames(*items))[1] == {"not IP": 3}
    can = CookedLinux(proto=0x0C) / snap(V4)
    assert peeled(frames(can, link_type=113))[1] == {"not IP": 1}


def test_an_nflog_packet_ends_with_its_attribute():
    giant, after = ip(len=0) / TCP(chksum=0) / bytes(3001), attribute("<", 10, bytes(60))
    layers, _ = peeled(frames(nflog(giant, after=after), link_type=239, snap=128))
    assert (layers.kind[0], layers.ip_end[0] - layers.ip_at[0]) == (FOUND, 3041)
    # The kernel copied only the start of these packets.
    for copied, skipped in ((60, {}), (30, {"cut short": 1})):
        start = attribute("<", 9, bytes(ip() / TCP() / bytes(960))[:copied])
        layers, reasons = peeled(frames(b"\2\0\0\0" + start + after, link_type=239))
        assert (reasons, layers.ip_end[0] - layers.ip_at[0]) == (skipped, 1000)


@pytest.mark.parametrize(
    ("attributes", "reason"),
    [
        (attribute("<", 10, b"no packet\0"), "not IP"),
        (b"\0\0\1\0" + bytes(40), "malformed"),
        (attribute("<", 10, b"") * 99, "malformed"),
    ],
    ids=["no payload", "length of zero", "endless"],
)
def test_nflog_without_a_packet(attributes, reason):
    assert peeled(frames(b"\2\0\0\0" + attributes, link_type=239))[1] == {reason: 1}


@settings(max_examples=200)
@given(
    st.lists(
        st.tuples(st.sampled_from(sorted(CASES)), st.integers(0, 50), st.binary(max_size=3)),
        min_size=1,
        max_size=4,
    ),
    st.integers(0, 150),
)
def test_a_damaged_frame_is_read_alike_alone_and_among_others(changes, length):
    types = [CASES[name][0] for name, *_ in changes]
    items = [CASES[n][1][:at] + new + CASES[n][1][at + len(new) :] for n, at, new in changes]
    together, _ = peeled(frames(*items, link_type=np.array(types), snap=length))
    for kind, item, link_type in zip(together.kind, items, types, strict=True):
        assert kind == peeled(frames(item, link_type=link_type, snap=length))[0].kind[0]


def test_the_vn_tag_capture():
    if not (path := SHARED_DATA.parent / "cases/files/vntag-all-skipped.pcap").exists():
        pytest.skip("the shared captures are absent")
    [batch] = CaptureFile(path).batches()
    assert peeled(batch)[0].kind.tolist() == [FOUND] * 10
