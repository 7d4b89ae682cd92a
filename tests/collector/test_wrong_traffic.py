"""Only traffic like that which suffers may clear a link. All is simulated."""

import pytest

from tests.collector import discovered
from tests.collector.discovered import Discovering
from tests.collector.evidence.test_real_routes import played
from tests.collector.simulated import healthy, run, run_until
from tests.collector.test_symptoms import Reporting
from tests.lab.scenario_files import probing, written
from tests.networks import network
from whichlink.collector.settings import Settings
from whichlink.collector.topology.discovery.mesh import Mesh
from whichlink.lab.events.faults import Filter, Loss
from whichlink.lab.experiment import lab_plan
from whichlink.model.report import Reply

LINE = network("h1-r1 r1-r2 r2-r3 r3-r4 r4-r5 r5-h2", edges=("h1", "h2"))


def watching(events, seed, protocol="icmp", net=LINE):
    return discovered.watching(net, ["h2"], events, seed, protocol, interval_s=2.0)


def after_a_calm(simulator):
    assert not simulator.blamed(run(simulator, 25))
    simulator.begin_events()
    return simulator


@pytest.mark.parametrize("method", ["ttl", "end-to-end"])
@pytest.mark.parametrize("error", ["unreachable_at", "expired_at"])
def test_a_missing_route_or_a_loop_is_its_routers_and_no_links(method, error):
    net = network("h1-r1 r1-r2 r2-r3 r3-h2 r3-h3 r1-h4", edges=("h1", "h2", "h3", "h4"))
    plan = lab_plan(net, method, **({"installed": ["h1"]} if method == "ttl" else {}))
    address = str(plan.network.nodes["r2"].address)
    target = next(one.route[-1] for one in plan.measurements if "r2" in one.route[1:-2])

    def cut(measurement):
        route = measurement.route
        if "r2" not in route or target not in (route[0], route[-1]):
            return {}
        said = {error: address} if route[-1] == target else {}
        if said and (method, error) == ("ttl", "expired_at"):
            said["diverted"] = Reply(kind="expired", replier=address, rtt_ns=1, ttl=len(route) - 1)
        return {"lost": 100, "round_trip": None, **said}

    reporting = Reporting(plan)
    reporting.run(6, lambda _: {})
    verdicts = reporting.run(6, cut)
    assert not any(verdict.faults for verdict in verdicts)
    assert "r2" in {one.at for one in verdicts[-1].symptoms}
    if (method, error) == ("ttl", "expired_at"):  # a station's TTL is too short for a whole circle
        assert {one.kind for one in verdicts[-1].symptoms} == {"loop"}
    else:
        causes = {one.cause for one in verdicts[-1].unexplained}
        assert causes == {f"r2 has no working route to {target}"}


def test_a_router_that_says_unreachable_of_its_own_dead_link_does_not_excuse_it():
    plan = lab_plan(LINE, "ttl", installed=["h1"])
    dead = {
        "lost": 100,
        "round_trip": None,
        "unreachable_at": str(plan.network.nodes["r5"].address),
    }
    reporting = Reporting(plan)
    reporting.run(6, lambda _: {})
    verdict = reporting.run(3, lambda one: dead if one.route[-1] == "h2" else {})[-1]
    assert [fault.links for fault in verdict.faults] == [("r5--h2",)]


@pytest.mark.parametrize("seed", range(3))
def test_a_link_that_loses_only_tcp_is_named(seed):
    drop = Loss(kind="loss", link="r2->r3", protocol="tcp", share=0.15, at="0s")
    simulator = after_a_calm(watching([drop], seed, "tcp"))
    verdicts = run_until(simulator, lambda v: simulator.blamed([v]) == {frozenset(["r2--r3"])}, 40)
    assert all("r2--r3" in links for links in simulator.blamed(verdicts))


@pytest.mark.parametrize("seed", range(3))
def test_a_heavy_fault_behind_a_light_one_is_named_too(seed):
    _, simulator = healthy(lab_plan(LINE, "ttl", installed=["h1"]), seed=seed)
    simulator.inject(["r1->r2:loss=5%", "r4->r5:loss=20%"])
    both = {("r1--r2",), ("r4--r5",)}
    run_until(simulator, lambda verdict: {fault.links for fault in verdict.faults} == both, 15)


@pytest.mark.parametrize("share", [1.0, 0.3])
def test_discovered_probes_find_a_bundles_bad_member_and_some_of_its_flows(share):
    net = network("a-m b-m m-n c-n d-n")
    member = Loss(kind="loss", link="m->n", flows=0.25, share=share, at="0s")
    simulator = after_a_calm(Discovering(net, "abcd", lambda _: Mesh(), [member], 0, Settings()))
    verdicts = run_until(simulator, lambda v: any(one.suffering_flows for one in v.faults))
    assert simulator.blamed(verdicts[-1:]) == {frozenset(["m--n"])}
    (fault,) = verdicts[-1].faults
    assert "member of a bundle" in fault.affects
    assert all(" port 286" in flow for flow in fault.suffering_flows)


def test_a_silent_stretch_that_clean_answers_cross_joins_no_fault():
    silent = Filter(kind="filter", node="r2", packets="from", protocol="time-exceeded")
    simulator = after_a_calm(watching([silent], 0))
    simulator.inject(["r4->r5:loss=10%"])
    run_until(simulator, lambda v: simulator.blamed([v]) == {frozenset(["r4--r5"])}, 30)


@pytest.mark.parametrize("seed", range(3))
def test_two_profiles_keep_one_pace_for_a_policer_on_all_packets(seed, tmp_path):
    keys = probing() | {"profiles": ["default", "voice"]}
    policer = {"at": "0s", "kind": "policer", "node": "r4", "rate": 60, "protocol": "any"}
    _, verdicts = played(written(tmp_path, **keys, events=[policer]), 60, seed)
    assert not any(verdict.faults for verdict in verdicts)


def test_loss_on_a_longer_way_back_is_said_to_be_possible_where_routers_filter_tcp():
    data = network("h1-r1 r1-r2 r2-h2 h2-x x-y y-z z-r1").as_data()
    data["links"][2]["weight"] = [1, 9]
    no_tcp = Filter(kind="filter", node="h2", packets="to", protocol="tcp")
    simulator = after_a_calm(watching([no_tcp], 0, net=type(LINE).model_validate(data)))
    simulator.inject(["x->y:loss=15%"])
    faults = [fault for verdict in run(simulator, 40) for fault in verdict.faults]
    assert faults
    assert all("way back" in fault.or_else and fault.confidence < 0.6 for fault in faults)
