"""Networks whose routers split ties, or route back another way; on simulated packets."""

from collections import Counter
from itertools import permutations

import networkx as nx
import pytest

from tests.collector.simulated import EFFECTS, healthy, is_calm, run, run_until
from tests.networks import leaf_spine, network, random_network
from tests.verdicts import blamed
from whichlink.collector.profiles import Profile
from whichlink.lab.experiment import lab_plan
from whichlink.planner import make_plan
from whichlink.planner.routing import Routing


@pytest.mark.parametrize("seed", range(20))
def test_the_routes_and_shares_are_those_of_all_shortest_paths(seed):
    net = random_network(seed, asymmetric=seed % 2).with_fields(ecmp=True)
    routing, graph = Routing(net), nx.DiGraph()
    for hop in net.hops.values():
        nx.add_path(graph, [hop.tail, hop, hop.head], weight=hop.weight)
    for source, target in permutations(net.nodes, 2):
        expected = {tuple(p[1::2]) for p in nx.all_shortest_paths(graph, source, target, "weight")}
        assert set(routing.routes(source, target, 999)) == expected
        shares, balance = routing.shares(source, target), Counter({source: 1, target: -1})
        assert set(shares) == set().union(*expected)
        assert set(shares) == {h for h in net.hops.values() if routing.uses(h, source, target)}
        for hop, share in shares.items():
            balance.update({hop.tail: -share, hop.head: share})
        assert max(map(abs, balance.values())) < 1e-9


def test_a_plan_says_so_where_the_file_is_silent_about_ties():
    silent = leaf_spine().with_fields(ecmp=None)
    assert any("equal-cost" in note for note in make_plan(silent, "passive").notes)
    for net in (silent.with_fields(ecmp=False), leaf_spine(), network("a-b b-c")):
        assert not any("equal-cost" in note for note in make_plan(net, "passive").notes)


def named_within_its_group(plan, simulator, spec, within=12):
    """No fault ever lacks the link, and in the end it is in no larger group than the plan says."""
    [link] = plan.links_named(spec.partition(":")[0])
    allowed = {link}.union(*(group for group in plan.ambiguous if link in group))
    simulator.inject([spec])
    verdicts = run_until(
        simulator, lambda v: v.faults and all(set(f.links) <= allowed for f in v.faults), within
    )
    simulator.heal()
    verdicts += run_until(simulator, is_calm, 70)
    assert all(link in fault for fault in blamed(verdicts))


def test_taps_witness_each_branch_of_a_fabric_and_read_no_share_as_loss():
    plan, simulator = healthy(leaf_spine())
    assert (plan.uncovered, plan.ambiguous) == ((), ())
    assert sum(bool(monitor.link) for monitor in plan.monitors) <= 4
    verdicts = run(simulator, 4)
    assert {link.loss for link in verdicts[-1].links.values()} == {0}
    for link, kind in (
        ("l1->s1", "loss"),
        ("s2->l4", "loss"),
        ("l3->s2", "delay"),
        ("l2->s1", "down"),
    ):
        named_within_its_group(plan, simulator, f"{link}:{EFFECTS[kind]}")


def test_without_a_place_for_a_witness_a_flow_is_measured_whole_with_its_shares():
    net = leaf_spine(leaves=3)
    plan, simulator = healthy(net.with_fields(links=[k.with_fields(tap=False) for k in net.links]))
    assert {share for m in plan.measurements for share in m.shares.values()} == {0.5}
    assert ("l1->s1", "l1->s2") in plan.ambiguous
    simulator.inject(["l1->s1:loss=10%"])
    [fault] = run(simulator, 5)[-1].faults
    assert (set(fault.links), fault.loss) == ({"l1->s1", "l1->s2"}, pytest.approx(0.1, rel=0.5))


@pytest.mark.parametrize("method", ["passive", "ttl"])
def test_parallel_links_are_told_apart(method):
    plan, simulator = healthy(network("a-b a-b a-b", ecmp=True), method)
    assert (plan.uncovered, plan.ambiguous) == ((), ())
    named_within_its_group(plan, simulator, "a->b#2:loss=10%")


def test_a_lone_station_finds_a_flow_for_each_branch():
    net = network("a-b a-c b-d c-d d-e", ecmp=True)
    net = net.with_fields(nodes={name: {"station": name == "a"} for name in net.nodes})
    plan, simulator = healthy(net, "ttl")
    assert plan.uncovered == ()
    assert run(simulator, 2)[-1].links_in("unknown") == []
    for spec in ("b->d:delay=20ms", "d->e:loss=10%", "a->c:loss=10%"):
        named_within_its_group(plan, simulator, spec, 20)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("method", ["ttl", "end-to-end"])
def test_a_plans_claims_hold_with_ties_and_uneven_weights(method, seed):
    net = random_network(seed + 20, 6, asymmetric=seed % 2).with_fields(ecmp=True)
    plan, simulator = healthy(lab_plan(net, method), profiles=(Profile(rate=40),))
    shared = {link for m in plan.measurements for link in m.shares or ()}
    for link in sorted(shared):
        named_within_its_group(plan, simulator, f"{link}:delay=20ms")
    assert set(plan.uncovered).isdisjoint(shared)


@pytest.mark.parametrize(("seed", "ecmp"), [(8, False), (17, True), (23, False), (26, False)])
@pytest.mark.parametrize("method", ["ttl", "end-to-end"])
def test_a_dead_link_that_probes_cross_one_way_explains_their_silence_alone(method, seed, ecmp):
    net = random_network(seed, 6, asymmetric=True).with_fields(ecmp=ecmp)
    plan, simulator = healthy(net, method)
    for link in sorted({link for m in plan.measurements for link in m.shares or ()}):
        simulator.inject([f"{link}:down"])
        verdicts = run(simulator, 9)  # long enough for links to be tested one by one
        assert [(link in fault.links, fault.node) for fault in verdicts[-1].faults] == [
            (True, None)
        ]
        simulator.heal()
        verdicts += run_until(simulator, is_calm, 70)
        assert all(link in fault for fault in blamed(verdicts))


def test_replies_across_a_link_do_not_vouch_for_its_other_direction():
    _, simulator = healthy(random_network(19, 7, asymmetric=True).with_fields(ecmp=False), "ttl")
    simulator.inject(["n0->n2:down"])
    assert blamed(run(simulator, 6)) == {("down", "n0--n2")}
