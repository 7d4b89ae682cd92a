"""Taps behind middleboxes, queues and odd feeds, beyond the bundled scenarios. All is simulated."""

import numpy as np
import pytest

from tests.collector.evidence.test_missing_packets import A_TO_C, USUAL, played
from tests.collector.simulated import run
from tests.lab.scenario_files import SCENARIOS
from tests.verdicts import blamed
from whichlink.lab import simulated_mirrors
from whichlink.lab.injection import avoiding

B_TO_D = {"from": "b", "to": "d"}
LOSS = {"at": "4s", "kind": "loss", "link": "n->c", "share": "5%"}


def rewriting_at_c(monkeypatch, rewrite):
    """Change the IP packets that the tap c gets, as a middlebox on its link would."""
    through = simulated_mirrors.SimulatedMirrors._through_the_feed

    def rewritten(self, tap, end):
        fed = through(self, tap, end)
        if tap != "c":
            return fed
        return [(time, size, rewrite(bytearray(data)), kept) for time, size, data, kept in fed]

    monkeypatch.setattr(simulated_mirrors.SimulatedMirrors, "_through_the_feed", rewritten)


def flipping(*places):
    def rewrite(packet):
        for place in places:
            packet[place] ^= 1
        return bytes(packet)

    return rewrite


@pytest.mark.parametrize(
    "rewrite",
    [flipping(4, 5), flipping(27, 31), flipping(4, 24, 28), flipping(15, 19), flipping(21)],
    ids=["identification", "a small shift", "both", "both addresses", "the source port"],
)
def test_whichever_field_is_rewritten_the_route_is_measured_again(tmp_path, monkeypatch, rewrite):
    rewriting_at_c(monkeypatch, rewrite)
    _, verdicts = played(tmp_path, [{"kind": "tcp", "rate": 80}], [LOSS], intervals=12)
    assert verdicts[-1].faults[0].links == ("n->c",)
    assert all("n->c" in links for links in blamed(verdicts))


def test_a_proxy_that_ends_connections_leaves_the_route_unknown_and_blames_no_link(
    tmp_path, monkeypatch
):
    rng = np.random.default_rng(0)

    def made_anew(packet):
        for start, end in ((4, 6), (24, 32), (40, 52)):
            packet[start:end] = rng.bytes(end - start)
        return bytes(packet)

    rewriting_at_c(monkeypatch, made_anew)
    simulator, verdicts = played(tmp_path, USUAL, intervals=12)
    assert not blamed(verdicts)
    assert verdicts[-1].links["n->c"].reason == "samples_unmatched"
    assert not any(look.digest_without for look in simulator.collector.tasks["c"].closer_looks)


def test_a_dead_link_behind_a_syn_proxy_is_named(tmp_path):
    events = [{"kind": "syn-proxy", "node": "m"}, {"at": "1s", "kind": "down", "link": "n->c"}]
    _, verdicts = played(tmp_path, [{"kind": "short-tcp", "rate": 10}], events)
    assert [(fault.links, fault.kind) for fault in verdicts[-1].faults] == [(("n->c",), "down")]


def test_loss_beside_a_policed_storm_is_named_with_its_own_size(tmp_path):
    traffic = [{"kind": "tcp", "rate": 100}, {"at": "0s", "kind": "storm", "rate": 400, **A_TO_C}]
    events = [{"kind": "storm-control", "node": "m", "sender": "a", "rate": 100}, LOSS]
    _, verdicts = played(tmp_path, traffic, events, intervals=10)
    assert all("n->c" in links for links in blamed(verdicts))
    assert verdicts[-1].faults[0].loss == pytest.approx(0.05, abs=0.02)


def test_one_senders_policed_bursts_to_two_edges_are_no_queue(tmp_path):
    bursts = {"at": "0s", "kind": "bursts", "from": "a", "rate": 5}
    policer = {"kind": "storm-control", "node": "m", "sender": "a", "rate": 100, "burst": 20}
    _, verdicts = played(tmp_path, [{"kind": "tcp", "rate": 60}, bursts], [policer], intervals=8)
    assert not blamed(verdicts)
    assert verdicts[-1].selective_drops


def test_a_route_that_comes_back_is_measured_again(tmp_path):
    network = str(SCENARIOS / "networks/four-edges-and-a-detour.yaml")
    simulator, _ = played(tmp_path, USUAL, intervals=0, network=network)
    real = simulator.collector.plan.network
    simulator.links.set_weights(avoiding(real, ["m--n"]))
    changes = run(simulator, 2)[-1].route_changes
    assert "a > m > n > c takes 5 routers, not 4 routers" in [one.description for one in changes]
    simulator.links.set_weights(real)
    verdict = run(simulator, 3)[-1]
    assert (verdict.route_changes, verdict.links["m->n"].state) == ((), "healthy")


def test_a_feed_that_is_late_by_a_steady_time_is_no_trouble_and_hides_no_delay(tmp_path):
    late = {"at": "0s", "kind": "mirror-queue", "tap": "c", "least": "50ms", "most": "50ms"}
    delay = {"at": "4s", "kind": "delay", "link": "n->c", "by": "10ms"}
    _, verdicts = played(tmp_path, [{"kind": "tcp", "rate": 60}], [late, delay], intervals=9)
    assert not any(verdict.troubles or verdict.clock_steps_ms for verdict in verdicts)
    assert all("n->c" in links for links in blamed(verdicts))
    assert verdicts[-1].faults[0].delay_ms == pytest.approx(10, abs=1)


def policers(*senders, **times):
    control = {"kind": "storm-control", "node": "m", "rate": 100, "burst": 20}
    return [control | {"sender": sender} | times for sender in senders]


BURSTS = [{"at": "0s", "kind": "bursts", "rate": 5, **pair} for pair in (A_TO_C, B_TO_D)]
QUEUE = {"kind": "bottleneck", "link": "m->n", "rate": "24Mbit", "queue": "8ms"}


def test_two_senders_whose_bursts_coincide_and_are_each_policed_are_no_queue(tmp_path):
    assert not blamed(played(tmp_path, [*USUAL, *BURSTS], policers("a", "b"), intervals=8)[1])


def test_one_senders_bursts_show_a_queue_by_their_wait(tmp_path):
    traffic = [{"kind": "tcp", "rate": 10}, BURSTS[0]]
    (fault,) = played(tmp_path, traffic, [QUEUE], intervals=8)[1][-1].faults
    assert "m->n" in fault.links
    assert fault.affects == "packets in bursts, which the traffic from a to c fills"


def test_a_queues_incident_ends_with_it_though_the_bursts_are_then_policed(tmp_path):
    events = [QUEUE | {"until": "5s"}, *policers("a", at="4s")]
    _, verdicts = played(tmp_path, [*USUAL, *BURSTS], events, intervals=26, duration="30s")
    assert verdicts[4].faults
    assert not verdicts[-1].faults
