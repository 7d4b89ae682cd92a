"""Discovery and `watch` on simulated tunnels, and among routers that answer as Linux does."""

import random
from itertools import pairwise

import pytest

from tests.collector.discovered import Discovering, watching
from tests.collector.simulated import run, run_until
from tests.lab.scenario_files import SCENARIOS
from tests.networks import leaf_spine
from whichlink.collector.topology.discovery.aliases import Recorded, routers_of
from whichlink.collector.topology.discovery.spraying import Sprayers
from whichlink.collector.topology.discovery.ways import Way
from whichlink.model.trace import ProbeFlow, Trace
from whichlink.planner import read_network

BACKBONE = read_network(SCENARIOS / "networks/backbone.yaml")
FABRIC = read_network(SCENARIOS / "networks/fabric.yaml")


@pytest.mark.parametrize("seed", range(6))
def test_no_two_routers_are_merged_however_they_answer(seed):
    rng = random.Random(seed)
    net = leaf_spine(4).with_fields(ecmp=True)
    styles = ["outbound"] if seed < 3 else ["inbound", "loopback", "outbound"]
    replies = {name: rng.choice(styles) for name in net.nodes if name not in net.edge_nodes}
    features = {"replies": replies, "drop_options": seed % 3 == 0, "linux_defaults": seed % 2}
    simulator = Discovering(net, seed=seed, features=features)
    for _ in range(10):
        simulator.next_verdict()
        assert not simulator.merged()
    assert simulator.found() <= set(net.link_hops)


def test_routers_that_answer_from_the_outgoing_port_give_the_true_map():
    simulator = Discovering(FABRIC, features={"replies": {"all": "outbound"}})
    run(simulator, 10)
    assert len(simulator.atlas.network.links) == 10
    assert simulator.found() == set(FABRIC.link_hops)


def test_a_link_before_tunnels_is_not_blamed_alone_for_what_they_may_share():
    simulator = Discovering(BACKBONE, features={"mpls": "hide-ttl"})
    run(simulator, 10)
    simulator.inject(["pe1->p1:loss=10%"])
    run_until(simulator, lambda verdict: verdict.faults)
    (links,) = simulator.blamed(run(simulator, 3))
    assert "a--pe1" in links
    assert len(links) > 2


def test_names_stay_as_they_are_beside_silent_hops():
    simulator = Discovering(BACKBONE, features={"mpls": "propagate-ttl"})
    run(simulator, 8)
    names = {name for name, node in simulator.atlas.network.nodes.items() if node.address}
    for _ in range(35):
        simulator.next_verdict()
        assert names <= simulator.atlas.network.nodes.keys()


@pytest.mark.parametrize("mpls", ["hide-ttl", "propagate-ttl", "answer"])
def test_watch_has_one_incident_in_the_core_and_no_doubt_of_the_way_back(mpls):
    simulator = watching(BACKBONE, "bcd", features={"mpls": mpls})
    run(simulator, 40)
    simulator.inject(["p2->p3:loss=8%"])
    run_until(simulator, lambda verdict: verdict.faults, within=40)
    (fault,) = run(simulator, 10)[-1].faults
    assert not fault.or_else
    assert not any(link.startswith("a--") for link in fault.links)


@pytest.mark.parametrize("seed", [0, 1, 6, 10])
def test_watch_names_a_group_with_the_bad_link_where_leaves_spray(seed):
    simulator = watching(FABRIC, ["h2", "h3"], seed=seed, features={"spray": ["l1", "l2", "l3"]})
    run(simulator, 30)
    simulator.inject(["s1->l2:loss=25%"])
    verdicts = run_until(simulator, lambda verdict: verdict.faults, within=40)
    assert all("l2--s1" in links for links in simulator.blamed(verdicts + run(simulator, 10)))


@pytest.mark.xfail(
    reason="one host's traces show no sign of the tunnel", strict=True, raises=AssertionError
)
def test_watch_has_one_incident_for_a_link_and_the_gre_tunnel_over_it():
    simulator = watching(BACKBONE, "bcd", features={"gre": [["pe1", "pe3"]]})
    simulator.inject(["p2->p3:loss=8%"])
    assert len(run(simulator, 70)[-1].faults) == 1


class Flow:
    """It stands for a way that is traced."""


def traced(sprayers, flow, branches):
    walks = [("host", "leaf", branch, "target") for branch in branches]
    for before, walk in pairwise(walks):
        sprayers.note(flow, before, walk, is_at_once=True)


def test_one_change_of_route_is_no_spraying_and_a_router_that_stops_is_forgotten():
    sprayers, flow = Sprayers(), Flow()
    traced(sprayers, flow, "aabbbbbb")
    assert not sprayers
    traced(sprayers, flow, "abbabaab")
    assert sprayers.settled(("host", "leaf", "a", "target")) == ("host", "leaf")
    traced(sprayers, flow, "b" * 20)
    assert not sprayers


def test_a_tunnels_end_that_answers_twice_stands_for_a_hidden_router_and_itself():
    way = Way("a", "10.0.0.1", ProbeFlow(protocol="icmp", address="10.0.0.9", source_port=1))
    ingress, egress = "10.0.0.2", "10.0.0.3"
    for last in (egress, egress, "", egress):  # its limit may cost it the second answer
        way.take(Trace(id="t", hops=(ingress, egress, last), reached=True), (), 0)
        assert way.route is None or way.route.hops == (ingress, "", egress)
    assert way.confirmations == 2


def test_a_port_that_is_told_only_in_some_traces_is_no_sign_of_spraying():
    sprayers, flow = Sprayers(), Flow()
    walks = [("host", "leaf", end) for end in ("port", "target") * 4]
    for before, walk in pairwise(walks):
        assert not sprayers.note(flow, before, walk, is_at_once=True)
    assert not sprayers


@pytest.mark.parametrize("own", ["10.0.9", "10.0.0"], ids=["a block apart", "the links' block"])
def test_routers_that_record_their_own_addresses_stay_whole(own):
    there = "10.1.0.1", "10.0.0.1", "10.0.0.3", "10.0.0.5", "10.0.0.7"
    back = "10.1.0.2", "10.0.0.6", "10.0.0.4", "10.0.0.2", "10.0.0.0"
    owners = {"10.1.0.1": "a", "10.0.0.0": "a", "10.1.0.2": "b", "10.0.0.7": "b"}
    routers = [f"{own}.{number}" for number in (101, 103, 105)]
    entries = "10.1.0.1", *routers, "10.1.0.2", "10.1.0.2", *routers[::-1]
    recorded = [Recorded("10.1.0.1", "10.1.0.2", entries)]
    found = routers_of([there, back], owners, (), ["10.0.0.0/31", "10.0.0.7/31"], recorded)
    assert ["10.0.0.3", "10.0.0.4"] in [sorted(addresses) for _, addresses in found]
