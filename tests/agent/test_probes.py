import pytest
from hypothesis import given
from hypothesis import strategies as st
from scapy.layers.inet import ICMP, IP, UDP
from scapy.utils import checksum

from whichlink.agent.ttl.icmp import Answer, ProbeFormat
from whichlink.agent.ttl.pairs import PairTracker
from whichlink.model.task import TtlTask

STATION, ROUTER, TARGET = "198.19.0.1", "198.18.0.1", "198.19.0.3"
FORMAT = ProbeFormat(identifier=77)


@pytest.mark.parametrize("sequence", [0, 1, 4660, 65535])
def test_probes_are_valid_and_share_one_checksum(sequence):
    data = FORMAT.build(sequence)
    probe = ICMP(data)
    assert (probe.type, probe.id, probe.seq) == (8, 77, sequence)
    assert checksum(data) == 0
    assert probe.chksum == ICMP(FORMAT.build(9)).chksum
    assert FORMAT.sequence_of_sent(bytes(34) + data) == sequence


def error(icmp_type, quoted):
    probe = bytes(IP(src=STATION, dst=TARGET) / quoted)
    return bytes(IP(src=ROUTER, dst=STATION) / ICMP(type=icmp_type) / probe[:28])


def test_replies_are_decoded_from_the_least_that_a_router_quotes():
    probe = ICMP(FORMAT.build(5))
    echo = bytes(IP(src=TARGET, dst=STATION) / ICMP(type=0, id=77, seq=5))
    assert FORMAT.decode(echo) == ("echo", TARGET, TARGET, 5)
    assert FORMAT.decode(error(11, probe)) == ("expired", ROUTER, TARGET, 5)
    assert FORMAT.decode(error(3, probe)) == ("unreachable", ROUTER, TARGET, 5)


def test_other_icmp_is_ignored():
    for datagram in (
        bytes(IP(src=TARGET, dst=STATION) / ICMP(type=0, id=78)),
        bytes(IP(src=TARGET, dst=STATION) / ICMP(type=8, id=77)),
        error(11, ICMP(id=78)),
        error(3, UDP()),
        error(5, ICMP(id=77)),
    ):
        assert FORMAT.decode(datagram) is None


@given(st.integers(0, 56), st.binary(max_size=12))
def test_cut_and_mutated_replies_never_raise(length, tail):
    answer = FORMAT.decode(error(11, ICMP(FORMAT.build(5)))[:length] + tail)
    assert answer is None or isinstance(answer.probe_sequence, int)


def tracker(*hops):
    targets = [{"measurement": f"m{h}", "address": TARGET, "hops": h} for h in hops]
    pairs = PairTracker()
    pairs.assign(TtlTask(targets=targets, pairs_per_interval=2, timeout_s=0.5), 1.0, now=0.0)
    return pairs


def test_pairs_are_spread_over_the_interval_and_the_first_hop_needs_one_probe():
    pairs = tracker(1, 3)
    sent = [[probe.ttl for probe in pairs.due(step / 8)] for step in range(8)]
    assert sent == [[1], [], [2, 3], []] * 2


def test_a_stall_causes_no_burst():
    assert len(tracker(1, 3).due(100.0)) == 1


def test_round_trips_use_the_kernels_first_stamp_and_the_first_right_reply():
    pairs = tracker(3)
    near, far = pairs.due(0.0)
    pairs.sent(near.sequence, 100, by_kernel=False)
    for time_ns, by_kernel in ((100, False), (150, True), (170, True)):
        pairs.sent(far.sequence, time_ns, by_kernel=by_kernel)
    pairs.answered(Answer("expired", ROUTER, TARGET, near.sequence), 400)
    pairs.answered(Answer("echo", ROUTER, ROUTER, far.sequence), 500)
    pairs.answered(Answer("echo", TARGET, TARGET, far.sequence), 650)
    pairs.answered(Answer("echo", TARGET, TARGET, far.sequence), 900)
    [pair] = pairs.result(0.1).pairs["m3"]
    assert (pair.near.replier, pair.near.rtt_ns, pair.far.rtt_ns) == (ROUTER, 300, 500)


def test_a_probe_in_flight_is_not_lost_until_its_timeout():
    pairs = tracker(1)
    [probe] = pairs.due(0.0)
    pairs.sent(probe.sequence, 0, by_kernel=True)
    assert pairs.result(0.4).pairs == {}
    assert [pair.far for pair in pairs.result(0.5).pairs["m1"]] == [None]
    pairs.answered(Answer("echo", TARGET, TARGET, probe.sequence), 10**9)
    assert pairs.result(2.0).pairs == {}
