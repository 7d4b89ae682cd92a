"""Captures of made-up traffic on the line a - v - b, with a tap on a--v."""

import json

import numpy as np
import pytest
from scapy.layers.inet import TCP, UDP
from scapy.layers.inet6 import IPv6

from tests.captures import ether, ip, pcap, pcapng
from tests.commands import whichlink
from whichlink.model import Network
from whichlink.planner import make_plan, read_network

SECOND = 10**9
COUNT = 20_000
SENT_AT = 1_700_000_000 * SECOND + np.arange(COUNT) * (16 * SECOND // COUNT)
NETWORK = Network(
    nodes={
        "a": {"edge": True, "prefixes": ["198.18.0.0/24", "fd00:a::/32"]},
        "v": {},
        "b": {"edge": True, "prefixes": ["198.19.0.0/24", "fd00:b::/32"]},
    },
    links=[{"ends": ["a", "v"]}, {"ends": ["v", "b"]}],
)
THERE = bytes(ether() / ip() / UDP(chksum=0) / bytes(4))[:-4]
BACK = bytes(ether() / IPv6(src="fd00:b::1", dst="fd00:a::1") / UDP(chksum=0) / bytes(4))[:-4]
NONE = np.zeros(COUNT, bool)


@pytest.fixture
def replay(tmp_path):
    def replay(*options, lost=NONE, late_ns=0, clock_ns=0, messy=False, plan=None, status=0):
        """`lost` and `late_ns` befall a's packets on v->b. `clock_ns` is how far b's is ahead."""
        plan = plan or make_plan(NETWORK, "passive", installed=["a--v"])
        plan.save(tmp_path / "plan.json")
        random, arguments = np.random.default_rng(0), []
        for hops, tap in enumerate(["a", "a--v", "b"]):
            there_ns, back_ns = SENT_AT + hops * 10**6, SENT_AT + (2 - hops) * 10**6
            there_ns = there_ns + (tap == "b") * (
                late_ns + messy * random.integers(3 * 10**6, size=COUNT)
            )
            seen = np.flatnonzero(~lost) if tap == "b" else range(COUNT)
            records = [(there_ns[n], THERE + int(n).to_bytes(4)) for n in seen]
            records += [(back_ns[n], BACK + n.to_bytes(4)) for n in range(COUNT)]
            records += [
                (at + 50_000, b"\2" * 6 + frame[6:]) for at, frame in records[:: 3 + hops]
            ] * messy
            records = sorted((int(at) + clock_ns * (tap == "b"), frame) for at, frame in records)
            (tmp_path / tap).write_bytes((pcap, pcapng, pcap)[hops](records))
            if tap in [monitor.name for monitor in plan.monitors]:
                arguments.append(f"{tap}={tmp_path / tap}")
        return whichlink("replay", tmp_path / "plan.json", *arguments, *options, status=status)

    return replay


def totals(result):
    return {" ".join(path["route"]): (path["sent"], path["lost"]) for path in result["paths"]}


@pytest.mark.parametrize("clock_ns", [0, 2 * SECOND, -2 * SECOND])
def test_loss_is_exact_under_reordering_duplicates_and_clocks_apart(replay, clock_ns):
    healthy = json.loads(replay("--json", clock_ns=clock_ns, messy=True).stdout)
    assert (healthy["faults"], healthy["unknown"]) == ([], [])
    assert set(totals(healthy).values()) == {(COUNT, 0)}

    lost = np.random.default_rng(1).random(COUNT) < 0.02
    result = json.loads(replay("--json", lost=lost, clock_ns=clock_ns, messy=True).stdout)
    [fault] = result["faults"]
    assert (fault["links"], fault["kind"]) == (["v->b"], "loss")
    assert fault["loss"] == pytest.approx(0.02, rel=0.2)
    assert totals(result).pop("a v b") == (COUNT, lost.sum())
    assert totals(result)["b v a"] == (COUNT, 0)


def test_delay_and_an_outage_are_named_with_their_times(replay):
    share = np.arange(COUNT) / COUNT
    text = replay(late_ns=(share > 0.5) * 20 * 10**6).stdout
    assert "From 8.0 s to 16.0 s: v->b adds 20.0 ms of delay" in text
    [fault] = json.loads(replay("--json", lost=(share > 0.24) & (share < 0.76)).stdout)["faults"]
    assert (fault["links"], fault["kind"]) == (["v->b"], "down")
    assert (fault["from_s"], fault["to_s"]) == pytest.approx((0.24 * 16, 0.76 * 16), abs=0.2)


def test_a_filter_is_named_only_on_request_and_offloaded_tcp_is_measured(tmp_path):
    """The tap a sees four segments as one packet. On the way, 3% of the segments are lost."""
    make_plan(NETWORK, "passive").save(tmp_path / "plan.json")
    random, seen = np.random.default_rng(0), {"a": [], "b": []}
    filtered = bytes(ether() / ip() / UDP(sport=40000, dport=161) / bytes(4))[:-4]
    templates = {
        segments: bytes(ether() / ip() / TCP(flags="A") / bytes(1448 * segments))
        for segments in (1, 4)
    }

    def tcp(connection, first, segments):
        numbers = (40000 + connection).to_bytes(2) + (80).to_bytes(2) + (1448 * first).to_bytes(4)
        return templates[segments][:34] + numbers + templates[segments][42:]

    for n, at in enumerate(SENT_AT[::20].tolist()):
        connection, first = n % 8, n // 8 * 4
        seen["a"] += [(at, tcp(connection, first, 4)), (at + 1, filtered + n.to_bytes(4))]
        arriving = np.flatnonzero(random.random(4) > 0.03).tolist()
        seen["b"] += [(at + 10**6 + k, tcp(connection, first + k, 1)) for k in arriving]
    for tap, records in seen.items():
        (tmp_path / tap).write_bytes(pcap(records))
    command = "replay", tmp_path / "plan.json", *(f"{tap}={tmp_path / tap}" for tap in seen)

    result = json.loads(whichlink(*command, "--json").stdout)
    [fault], [drop] = result["faults"], result["selective_drops"]
    assert (fault["links"], fault["loss"]) == (["a->v", "v->b"], pytest.approx(0.03, rel=0.3))
    assert (drop["by"], drop["names"], result["troubles"]) == ("port", [], [])
    assert "for one port (UDP port 161) is dropped" in whichlink(*command, "--name-traffic").stdout


def test_measured_demands_go_back_into_the_planner(replay, tmp_path):
    plan = make_plan(NETWORK, "flows", operating_budget=400, utility="exponential")
    assert [m.sampling_rates for m in plan.measurements] == [pytest.approx((0.2,))] * 2
    for flow in json.loads(replay("--json", "--demands", tmp_path / "d.yaml", plan=plan).stdout)[
        "flows"
    ]:
        assert flow["packets_error"] == pytest.approx((COUNT * 4) ** 0.5, rel=0.05)
        assert flow["packets"] == pytest.approx(COUNT, abs=6 * flow["packets_error"])
    (tmp_path / "net.json").write_text(json.dumps(NETWORK.as_data()))
    measured = read_network(tmp_path / "net.json", tmp_path / "d.yaml")
    assert [demand.rate for demand in measured.demands] == [pytest.approx(1250, rel=0.1)] * 2
    assert "gravity" not in "".join(make_plan(measured, "flows").notes)


@pytest.mark.parametrize(
    ("argument", "message"),
    [("x.pcap", "expected TAP=CAPTURE"), ("aa=x", "unknown tap 'aa'"), ("a=x", "is given twice")],
)
def test_bad_arguments(replay, argument, message):
    assert message in replay(argument, status=2).stderr
