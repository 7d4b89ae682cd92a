"""Routes where more than the weights decides. tests/lab/test_isis_levels.py checks them on FRR."""

import random
from itertools import permutations

import pytest

from tests.networks import random_network
from tests.planner.test_routing import all_routes, weight
from whichlink.lab.simulated_routing import SimulatedRouting
from whichlink.model import InputError
from whichlink.planner import make_plan
from whichlink.planner.routing import HopByHopRouting, Routing, routing_of


def with_rules(seed, has_levels):
    rng = random.Random(seed)
    net = random_network(seed, 8, asymmetric=seed % 3 == 0)
    links = [
        link.with_fields(
            unused=(rng.random() < 0.08, rng.random() < 0.08),
            level=rng.choice([1, 1, 2, 2, None]) if has_levels else None,
        )
        for link in net.links
    ]
    in_level_2 = {end for link in links if link.level != 1 for end in link.ends}
    nodes = {
        name: node.with_fields(
            transit=rng.random() > 0.1,
            attached=name in in_level_2,
            leaked=rng.random() < 0.3,
            announced=rng.choice(["by-exits", "by-exits", "in-summary"]),
        )
        for name, node in net.nodes.items()
    }
    return net.with_fields(nodes=nodes, links=links, ecmp=bool(seed % 2))


@pytest.mark.parametrize("seed", range(30))
def test_without_rules_hop_by_hop_is_the_same_as_by_trees(seed):
    net = random_network(seed, asymmetric=seed % 3 == 0).with_fields(ecmp=bool(seed % 2))
    plain, stepwise = Routing(net), HopByHopRouting(net)
    for pair in permutations(net.nodes, 2):
        assert stepwise.route(*pair) == plain.route(*pair)
        assert stepwise.shares(*pair) == pytest.approx(plain.shares(*pair))
        assert all(stepwise.uses(h, *pair) == plain.uses(h, *pair) for h in net.hops.values())
    for node in net.nodes:
        assert stepwise.two_way_tree(node).tolist() == plain.two_way_tree(node).tolist()


@pytest.mark.parametrize("seed", range(30))
def test_a_route_is_the_lightest_that_is_allowed(seed):
    net = with_rules(seed, has_levels=False)
    routing, usable = routing_of(net), net.weights_in(1)
    for pair in permutations(net.nodes, 2):
        allowed = [
            weight(route)
            for route in all_routes(net, *pair)
            if all(hop in usable for hop in route)
            if all(net.nodes[hop.tail].transit for hop in route[1:])
        ]
        route = routing.shortest(*pair)
        assert (route and weight(route)) == min(allowed, default=None)


@pytest.mark.parametrize("seed", range(60))
def test_the_simulated_routers_agree_and_plans_keep_to_their_routes(seed):
    net = with_rules(seed, has_levels=True)
    routing, routers = routing_of(net), SimulatedRouting(net)
    for pair in permutations(net.nodes, 2):
        assert set(routing.next_hops(*pair)) == set(routers.next_hops(*pair))
    for method in ("ttl", "end-to-end", "passive"):
        try:
            plan = make_plan(net, method, solver="greedy")
        except InputError:
            continue
        for one in plan.measurements:
            target = one.flow[1] if one.flow else one.route[-1]
            is_pinned = method == "ttl" and len(one.links) == 1
            for hop in () if is_pinned else plan.route_of(one):
                assert hop in routers.next_hops(hop.tail, target)
