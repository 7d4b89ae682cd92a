"""What the simulator does to packets, seen without a collector. Scapy reads its frames."""

import random
from collections import Counter

import pytest
from scapy.layers.inet import IP, TCP

from tests.lab.scenario_files import probing, written
from whichlink.lab.events.traffic import Traffic
from whichlink.lab.scenarios.case import load_case
from whichlink.lab.simulated_channels import Fabric
from whichlink.lab.simulated_events import Packet, SimulatedEvents
from whichlink.lab.simulated_hosts import SimulatedSender
from whichlink.lab.simulated_links import SimulatedLinks
from whichlink.lab.simulated_middleboxes import Middleboxes

START = 1000


def events_of(tmp_path, **keys):
    case = load_case(written(tmp_path, **keys))
    events = SimulatedEvents(case.script.wiring, case.plan, case.script.events, 0)
    events.start = START
    return events


def mirrored(tmp_path, traffic, seconds, *faults):
    """The packets at the taps a and c, when a sends to c."""
    events = events_of(tmp_path, traffic=[traffic | {"from": "a", "to": "c"}], events=list(faults))
    links = SimulatedLinks(events.wiring.network, 0)
    fabric = Fabric(links, events, Middleboxes(events), random.Random(0), {"a": [], "c": []})
    sender = SimulatedSender(fabric, *events.of_kind(Traffic), "a", "c")
    for time, send in sender.sendings(START, START + seconds):
        send(time)
    return [
        [(time - START, way, IP(data)) for time, way, _, data in sorted(frames)]
        for frames in fabric.mirrored.values()
    ]


def test_tcp_dies_away_on_a_dead_path(tmp_path):
    tcp, dead = {"kind": "tcp", "rate": 100}, {"kind": "down", "link": "m->n", "at": "1s"}
    at_a, at_c = mirrored(tmp_path, tcp, 9, dead)
    sent = Counter(int(time) for time, way, _ in at_a if way == "in")
    assert sent[0] == 100
    assert sent[1] > sum(sent[second] for second in range(2, 9)) > 0
    assert max(time for time, _, _ in at_c) < 1.01


def test_tcp_sends_again_what_was_lost_and_acknowledges_only_what_arrived(tmp_path):
    tcp = {"kind": "tcp", "rate": 100, "connections": 1}
    at_a, at_c = mirrored(tmp_path, tcp, 2, {"kind": "loss", "link": "m->n", "share": "10%"})
    sent = [packet[TCP].seq for _, way, packet in at_a if way == "in"]
    arrived = [packet[TCP].seq for _, way, packet in at_c if way == "out"]
    assert len(sent) > len(arrived) == len(set(arrived))
    assert arrived == list(range(arrived[0], arrived[-1] + 1, 1448))
    assert {p[TCP].ack - 1448 for _, way, p in at_a if way == "out"} <= set(arrived)


def test_a_traceroute_arrives_only_with_a_ttl_above_the_four_routers(tmp_path):
    at_a, at_c = mirrored(tmp_path, {"kind": "traceroute", "rate": 1, "hops": 6}, 1)
    assert Counter(packet.ttl for _, _, packet in at_a) == dict.fromkeys(range(1, 7), 3)
    assert Counter(packet.ttl for _, _, packet in at_c) == {1: 3, 2: 3}


def test_a_gateway_answers_pings_that_its_tap_never_sees(tmp_path):
    at_a, at_c = mirrored(tmp_path, {"kind": "ping", "rate": 5, "address": "gateway"}, 1)
    assert (Counter(packet.type for _, _, packet in at_a), at_c) == ({8: 5, 0: 5}, [])


def test_a_nat_shows_the_far_tap_another_address_both_ways(tmp_path):
    nat = {"kind": "nat", "link": "m->n"}
    taps = mirrored(tmp_path, {"kind": "short-tcp", "rate": 1}, 1, nat)
    at_a, at_c = ({frozenset((p.src, p.dst)) for _, _, p in frames} for frames in taps)
    assert len(at_a) == len(at_c) == 1
    assert len(at_a.pop() & at_c.pop()) == 1


def test_a_bad_member_takes_all_packets_of_a_share_of_the_connections(tmp_path):
    events = events_of(tmp_path, events=[{"kind": "loss", "link": "m->n", "flows": "25%"}])
    route = events.wiring.network.hops_named("m->n")
    lost = Counter(
        port
        for port in range(1000)
        for _ in range(3)
        if events.cross(route, Packet(START, "udp", 53, 100, f"from {port}")).lost_on
    )
    assert set(lost.values()) == {3}
    assert len(lost) == pytest.approx(250, abs=50)


@pytest.mark.parametrize(("others", "answered"), [(0.01, [500]), (150, range(200, 400))])
def test_a_policer_is_shared_with_other_peoples_pings(tmp_path, others, answered):
    pings = [{"kind": "ping", "from": "r5", "to": "r4", "rate": others}]
    policer = [{"kind": "policer", "node": "r4", "rate": 100}]
    events = events_of(tmp_path, **probing(), traffic=pings, events=policer)
    echoes = (Packet(START + number / 50, "echo", 0, 64, "") for number in range(500))
    assert sum(events.lets("r4", "to", echo) for echo in echoes) in answered


def test_a_tunnel_and_a_switch_take_nothing_from_the_ttl(tmp_path):
    for network, keys, target, ttls in (
        ("long-chain", {"tunnels": [["r2", "r4"]]}, "r5", [1, 2, None, 3, 4]),
        ("lan", {"lans": ["switch"]}, "r4", [1, 2, None, 3]),
    ):
        wiring = events_of(tmp_path, **probing(network), **keys).wiring
        assert wiring.ttls_to_reach(SimulatedLinks(wiring.network, 0).route("h1", target)) == ttls
