"""What a tap says of its samples, on frames that Scapy builds."""

import random
from ipaddress import ip_address
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scapy.contrib.geneve import GENEVE
from scapy.contrib.gtp import GTP_U_Header
from scapy.layers.inet import ICMP, TCP, UDP, fragment
from scapy.layers.inet6 import ICMPv6ND_NA, ICMPv6ND_NS, IPv6
from scapy.layers.l2 import ARP, GRE, Dot1Q
from scapy.layers.vxlan import VXLAN

from tests.captures import ether, frames, ip
from whichlink.agent.tap.flow_counters import FlowCounters
from whichlink.agent.tap.intake import Intake
from whichlink.agent.tap.parser import Parser
from whichlink.model import wire
from whichlink.model.digests import (
    DETAIL_FIELDS,
    HAS_ACK,
    IS_LATER_FRAGMENT,
    IS_SYN,
    SEQUENCE_BITS,
    Rewritten,
)
from whichlink.model.task import TapTask

KEY = bytes(range(16))
OWNERS = {"198.18.0.0/24": "a", "198.19.0.0/24": "b", "198.19.1.0/24": "c"}
OWNERS |= {"fd00:a::/32": "a", "fd00:b::/32": "b"}
HOSTS = {4: ("198.18.0.1", "198.19.0.2"), 6: ("fd00:a::1", "fd00:b::2")}


def between(source, destination, ttl=64):
    if ":" in source:
        return ether() / IPv6(src=source, dst=destination, hlim=ttl)
    return ether() / ip(src=source, dst=destination, ttl=ttl)


def tapped(*items, names_traffic=False, snap=190, **changes):
    """The result of a tap that sees these frames 10 ms apart."""
    fields = {"flows": [("a", "b"), ("b", "a")], "samples_per_flow": 4096, "counting": 2}
    prefixes = [{"prefix": prefix, "node": node} for prefix, node in OWNERS.items()]
    task = TapTask(digest_key=KEY, prefixes=prefixes, **fields | changes)
    intake, counters = Intake(KEY), FlowCounters(task, 0, names_traffic=names_traffic)
    intake.follow(task)
    times_ns = np.arange(len(items)) * 10**7
    counters.add(intake.packets(frames(*items, times_ns=times_ns, snap=snap)))
    return counters.result(10**12, intake.take_counts())


def details(count):
    order = np.argsort([sample.position for sample in count.samples])
    return np.frombuffer(count.packed_details, DETAIL_FIELDS)[order]


def digests(*items, **options):
    return Parser().parse(frames(*items, **options), KEY).packets.digests.tolist()


@pytest.mark.parametrize("version", [4, 6])
def test_details_tell_connections_hosts_and_ports_apart_and_hold_no_address(version):
    client, server = HOSTS[version]
    result = tapped(
        between(client, server, ttl=7) / TCP(sport=40000, dport=443, seq=5, flags="A") / bytes(100),
        between(client, server) / TCP(sport=40001, dport=443, flags="S"),
        between(client, server + "3") / UDP(sport=40000, dport=443),
        between(server, client) / TCP(sport=443, dport=40000, ack=105, flags="A"),
    )
    (data, syn, datagram), [ack] = map(details, result.flows)
    assert (data["ttl"], data["size"], data["data"]) == (7, 140 + 20 * (version == 6), 100)
    assert [one["flags"] for one in (data, syn, datagram)] == [HAS_ACK, IS_SYN, 0]
    assert ack["connection"] == data["connection"] != syn["connection"]
    assert ack["port"] == data["port"] == syn["port"] != datagram["port"]
    assert ack["source"] == data["destination"] != datagram["destination"]
    assert int(ack["acknowledged"]) == (int(data["sequence"]) + 100) % 2**32 != 105
    sent = wire.encode(wire.Report(agent="a", plan="", interval=0, result=result))
    for host in (client, server):
        assert host.encode() not in sent
        assert ip_address(host).packed not in sent


def test_a_retransmission_is_sampled_with_its_original():
    first, again, following = digests(
        *(
            ether() / ip(id=number) / TCP(flags="A", seq=sequence) / b"data"
            for number, sequence in enumerate((1, 1, 5))
        )
    )
    shift = 64 - SEQUENCE_BITS
    assert first != again
    assert first >> shift == again >> shift != following >> shift


def test_a_first_fragment_stands_for_the_packet_that_a_router_cut_up():
    whole = ip() / UDP() / bytes(1400)
    pieces = [ether() / piece for piece in fragment(whole, 800)]
    assert digests(pieces[0]) == digests(ether() / whole)
    assert details(tapped(*pieces).flows[0])["flags"].tolist() == [0, IS_LATER_FRAGMENT]


def test_the_first_releases_digests_are_kept_for_its_taps():
    items = [
        ether() / ip() / UDP(sport=1, dport=4789) / bytes(range(90)),
        ether() / ip() / TCP(flags="A", seq=9) / b"data",
        ether() / IPv6(src="fd00::1", dst="fd00::2") / TCP(flags="A") / b"data",
    ]
    # That release printed these, without and with microflows.
    released = {
        False: [0x32D13A3EE3A2D38B, 0xCD8052E3B0170704, 0x38E5F10254C923AF],
        True: [0x32D13A3EE358FBF5, 0xCD8052E3B0C1D81D, 0x38E5F10254CE0575],
    }
    for marks_microflows, expected in released.items():
        parser = Parser()
        parser.counting, parser.marks_microflows = 1, marks_microflows
        assert parser.parse(frames(*items), KEY).packets.digests.tolist() == expected


TUNNELS = {
    "GTP-U": lambda inner: UDP(dport=2152, chksum=0) / GTP_U_Header(teid=1) / inner,
    "VXLAN": lambda inner: UDP(dport=4789, chksum=0) / VXLAN() / ether() / inner,
    "Geneve": lambda inner: UDP(dport=6081, chksum=0) / GENEVE(proto=0x6558) / ether() / inner,
    "GRE": lambda inner: GRE(key_present=1) / inner,
    "IP in IP": lambda inner: inner,
    "unknown": lambda inner: UDP(dport=7777, chksum=0) / VXLAN() / ether() / inner,
}


@pytest.mark.parametrize("tunnel", TUNNELS)
@pytest.mark.parametrize(("version", "snap"), [(4, None), (4, 96), (6, None)])
def test_packets_in_tunnels_are_no_copies_of_each_other(tunnel, version, snap):
    outer = ip(id=0, flags="DF")
    inner = [
        (ip(id=n) if version == 4 else IPv6(src="fd00::1", dst="fd00::2"))
        / TCP(seq=1000 * n, flags="A", chksum=0)
        / bytes(200)
        for n in range(10)
    ]
    packets = [outer / TUNNELS[tunnel](one) for one in inner]
    copies = [ether() / Dot1Q() / packet for packet in packets[:3]]
    intake = Intake(KEY)
    counted = intake.packets(frames(*(ether() / one for one in packets), *copies, snap=snap))
    assert (len(counted), intake.counts.duplicates) == (10, 3)
    assert tunnel == "unknown" or len(set(counted.digests.tolist())) == 10


@settings(max_examples=25)
@given(st.integers(0, 2**32), st.integers(0, 60_000), st.booleans())
def test_tcp_counts_the_same_however_it_is_cut_into_packets(seed, before_wrapping, microflows):
    rng, first, length = random.Random(seed), 2**32 - 1 - before_wrapping, 50_000
    look = {"flow": ("a", "b"), "samples": 4096, "by_sequence": True}

    def seen(most_bytes):
        cuts = [0]
        while cuts[-1] < length:
            cuts.append(min(length, cuts[-1] + rng.randint(most_bytes // 2, most_bytes)))
        packets = (
            ether() / ip(id=n) / TCP(seq=(first + start) % 2**32, flags="A") / bytes(end - start)
            for n, (start, end) in enumerate(pairwise(cuts))
        )
        count = tapped(*packets, closer_looks=[look], microflows=microflows).flows[0]
        assert not count.oversized
        return sorted((sample.position, sample.digest) for sample in count.samples)

    whole_segments = sum((first + n) % 2**32 % 1448 == 0 for n in range(length))
    assert seen(1448) == (merged := seen(30_000))
    assert len(merged) == whole_segments


def test_only_tcp_is_spared_from_being_oversized():
    look = {"flow": ("a", "b"), "samples": 32, "by_sequence": True}
    giants = [ether() / ip() / header / bytes(5000) for header in (TCP(flags="A"), UDP())]
    assert not tapped(giants[0]).all_troubles  # the collector is about to ask for bytes
    assert not tapped(giants[0], closer_looks=[look]).all_troubles
    assert tapped(*giants, closer_looks=[look]).all_troubles[0].reason == "offloading"


@pytest.mark.parametrize("version", [4, 6])
def test_a_host_that_does_not_answer_its_router_is_absent(version):
    client, server = HOSTS[version]
    gone, mac = server + "3", "02:00:00:00:00:09"

    def neighbour(host, is_answer):
        if version == 6:
            return between("fe80::1", "ff02::1") / (ICMPv6ND_NS, ICMPv6ND_NA)[is_answer](tgt=host)
        own, other = (host, "198.19.0.1") if is_answer else ("198.19.0.1", host)
        return ether() / Dot1Q() / ARP(op=1 + is_answer, hwsrc=mac, psrc=own, pdst=other)

    talk = neighbour(server, False), neighbour(gone, False), neighbour(server, True)
    result = tapped(between(client, gone) / UDP(), *talk)
    assert result.absent_hosts == (details(result.flows[0])["destination"][0],)


@pytest.mark.parametrize("version", [4, 6])
def test_names_leave_the_tap_only_if_it_may_and_is_asked(version):
    client, server = HOSTS[version]
    items = [between(client, server) / UDP(sport=50000, dport=161), ether() / ip(id=9) / ICMP()]
    [packet, _] = details(tapped(*items).flows[0])
    wanted = [int(packet["destination"]), int(packet["port"])]
    assert tapped(*items, wanted_names=wanted).names is None
    assert tapped(*items, names_traffic=True).names == ()
    names = dict(tapped(*items, wanted_names=wanted, names_traffic=True).names)
    assert names == dict(zip(wanted, (server, "UDP port 161"), strict=True))


def test_a_tap_says_where_its_own_edge_sends_to_whether_or_not_that_is_watched():
    targets = ["198.19.0.2"] * 2 + ["198.19.1.2"] * 3 + ["198.18.0.2", "198.19.9.9"]
    sent = [between("198.18.0.1", one) / UDP(sport=n) for n, one in enumerate(targets)]
    result = tapped(*sent, between("198.19.0.2", "198.19.1.2") / UDP(), home="a")
    assert result.busy_targets == {"c": 3, "b": 2}


def test_a_report_holds_every_packet_up_to_its_cut_off_and_no_more_at_any_load():
    template = bytes(ether() / ip() / UDP(chksum=0) / bytes(4))[:-4]
    items = [template + number.to_bytes(4) for number in range(20_000)]
    look = {"flow": ("a", "b"), "samples": 100}
    count = tapped(*items, samples_per_flow=4, closer_looks=[look]).flows[0]
    under = {digest for digest in digests(*items) if digest <= count.cut_off}
    assert len(under) == 100
    assert under <= {sample.digest for sample in count.samples}
    assert len(count.samples) <= 116


def one_packet(source="198.18.0.1", destination="198.19.0.2", id=7, size=100, **tcp):
    fields = {"sport": 40000, "dport": 443, "seq": 5, "ack": 9, "flags": "A"} | tcp
    return ether() / ip(src=source, dst=destination, id=id) / TCP(**fields) / bytes(size)


REWRITTEN = {
    Rewritten.SEQUENCE: {"seq": 123456789, "ack": 987654321},
    Rewritten.IDENTIFICATION: {"id": 4711},
    Rewritten.SOURCE: {"source": "198.18.0.99", "sport": 1025},
    Rewritten.DESTINATION: {"destination": "198.19.0.99", "dport": 8443},
}


@pytest.mark.parametrize("field", REWRITTEN)
def test_a_digest_without_a_field_ignores_that_one_and_no_other(field):
    def digest(**changes):
        look = {"flow": ("a", "b"), "samples": 8, "digest_without": int(field)}
        count, _ = tapped(one_packet(**changes), closer_looks=[look]).flows
        assert count.digest_without == field
        return count.samples[0].digest

    same = [one for one, changes in REWRITTEN.items() if digest(**changes) == digest()]
    assert same == [field]
    assert digest(size=101) != digest()
