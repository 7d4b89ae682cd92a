"""Probes on routes that differ from the network file's. All is simulated."""

import pytest

from tests.lab.scenario_files import SCENARIOS, probing, written
from tests.networks import network
from tests.web import get, served
from whichlink.cli.verdict_text import evidence_lines
from whichlink.collector.evidence.end_to_end import StampSource
from whichlink.collector.intake.reports import Reports
from whichlink.collector.profiles import Profile
from whichlink.collector.settings import Settings
from whichlink.lab.experiment import lab_plan
from whichlink.lab.scenarios.case import load_case
from whichlink.lab.simulated_events import SimulatedEvents
from whichlink.lab.simulator import Simulator
from whichlink.model.report import StampResult


def played(path, intervals=12, seed=0):
    case = load_case(path)
    events = SimulatedEvents(case.script.wiring, case.plan, case.script.events, seed)
    simulator = Simulator(case.plan, case.settings, seed, events=events)
    verdicts = [simulator.next_verdict() for _ in range(8)]
    events.start = simulator.now()
    return simulator, verdicts + [simulator.next_verdict() for _ in range(intervals)]


def net(links):
    return network(links, edges=["h1"]).as_data()


def loss(link, **more):
    return {"at": "0s", "kind": "loss", "link": link, "share": "10%"} | more


LONG_WAY_BACK = net("h1-r1 r1-r2 r2-r3 r3-r4 r4-r5 r5-r1")
LONG_WAY_BACK["links"][2]["weight"] = [1, 9]


@pytest.mark.parametrize(
    ("told", "subjects", "reason"),
    [
        ("h1-r1 r1-r2 r2-r3 r3-r4:5 r4-r5 r5-r1", [{"r2--r3", "r3--r4"}], None),
        ("h1-r1 r1-r2 r2-r3", [], "route_changed"),
    ],
    ids=["the file has that way", "it does not"],
)
def test_loss_on_a_longer_way_back_is_not_the_forward_links_alone(tmp_path, told, subjects, reason):
    keys = probing() | {"network": LONG_WAY_BACK, "told": {"network": net(told)}}
    _, verdicts = played(written(tmp_path, **keys, events=[loss("r3->r4")]))
    assert [set(fault.links) for fault in verdicts[-1].faults] == subjects
    assert verdicts[-1].links["r2--r3"].reason == reason
    assert not any(fault.links == ("r2--r3",) for one in verdicts for fault in one.faults)


def test_a_link_beyond_a_tunnel_is_named_alone(tmp_path):
    keys = probing("long-chain") | {"tunnels": [["r1", "r4"]], "events": [loss("r4->r5")]}
    verdict = played(written(tmp_path, **keys))[1][-1]
    assert ([f.links for f in verdict.faults], verdict.route_changes) == ([("r4--r5",)], ())


def test_a_short_cut_that_the_file_has_is_a_route_change_and_no_tunnel(tmp_path):
    told = {"network": net("h1-r1 r1-r2 r2-r3 r1-r3:9")}
    keys = probing() | {"network": net("h1-r1 r1-r2 r2-r3 r1-r3"), "told": told}
    verdict = played(written(tmp_path, **keys, events=[loss("r1->r3")]))[1][-1]
    assert (verdict.faults, verdict.links["r2--r3"].reason) == ((), "route_changed")


def test_a_router_that_is_mute_from_the_start_is_behind_no_dead_link(tmp_path):
    mute = {"kind": "filter", "node": "r4", "packets": "to"}
    verdict = played(written(tmp_path, **probing(), events=[mute]))[1][-1]
    assert (verdict.faults, verdict.links["r3--r4"].reason) == ((), "no_reply")


@pytest.mark.parametrize("keys", [probing(), probing("three-hosts", ()) | {"method": "end-to-end"}])
def test_a_dead_member_of_a_bundle_is_said_to_affect_some_connections(tmp_path, keys):
    dead = loss("r2->r3", share="100%", flows="25%")
    [fault] = played(written(tmp_path, **keys, events=[dead]))[1][-1].faults
    assert "r2--r3" in fault.links
    assert fault.affects.endswith("as from one member of a bundle")


def test_a_black_hole_stays_open_until_full_size_probes_pass(tmp_path):
    hole = loss("r2--r3", share="100%", larger_than=1200) | {"for": "14s"}
    restart = {"at": "6s", "for": "1s", "kind": "agent-killed", "agent": "h1"}
    keys = probing() | {"events": [hole, restart], "duration": "20s"}
    verdicts = played(written(tmp_path, **keys), 20)[1][8:]
    assert {(f.links, f.largest_passing) for v in verdicts for f in v.faults} == {
        (("r2--r3",), 1200)
    }
    assert all(verdict.faults for verdict in verdicts[5:14])
    assert not verdicts[-1].faults


def test_an_unconfirmed_fault_says_what_else_it_may_be_and_feeds_no_critical_alert():
    simulator, verdicts = played(SCENARIOS / "probes/no-second-opinion.yaml")
    assert "may instead be r4 limiting its replies" in next(evidence_lines(verdicts[-1].faults[0]))
    with served(simulator) as url:
        lines = get(f"{url}/metrics").splitlines()
    assert 'whichlink_link_faulty{kind="loss",link="r3--r4"} 0.0' in lines
    [unconfirmed] = [line for line in lines if line.startswith("whichlink_incident_unconfirmed")]
    assert 'subject="r3--r4"' in unconfirmed


def test_a_route_change_is_seen_though_the_reflector_always_reports_a_ttl_of_255():
    plan = lab_plan(network("a-x x-b", edges="ab"), "end-to-end")
    source = StampSource(plan, Settings(), Profile())
    delays = dict.fromkeys(("samples", "p25_ns", "p50_ns", "p90_ns", "p99_ns", "jitter_ns"), 9)

    def changes(reply_ttl):
        count = {"sent": 9, "lost": 0, "round_trip": delays, "arrival_ttl": 255}
        results = {"a": StampResult(streams={"m1": count | {"reply_ttl": reply_ttl}})}
        return [
            one.new for one in source.read(plan.measurements, Reports(0, results)).route_changes
        ]

    assert [changes(ttl) for ttl in (63, 61, 63)] == [[], ["4 hops"], []]


def test_loss_of_large_packets_is_not_refuted_by_small_ones(tmp_path):
    events = [loss("r2->r3", larger_than=1000)]
    _, verdicts = played(written(tmp_path, **probing(), profiles=["video"], events=events))
    assert [fault.links for fault in verdicts[-1].faults] == [("r2--r3",)]


@pytest.mark.parametrize("rate", [30, 120])
def test_two_profiles_that_share_a_policer_blame_no_link(tmp_path, rate):
    keys = probing() | {"profiles": ["default", "video"]}
    policer = {"at": "0s", "kind": "policer", "node": "r4", "rate": rate}
    _, verdicts = played(written(tmp_path, **keys, events=[policer]), 100)
    assert not any(verdict.faults for verdict in verdicts)


def test_explain_works_for_a_link_that_only_replies_cross():
    simulator, _ = played(SCENARIOS / "probes/other-way-back.yaml")
    [explanation] = simulator.collector.explain("r4--r3")
    assert "r4--r3" in explanation.faults[0].links
