from itertools import permutations

import networkx as nx
import pytest

from tests.networks import network, random_network
from whichlink.lab.simulated_routing import SimulatedRouting
from whichlink.model.route import nodes_of
from whichlink.planner.routing import Routing


@pytest.mark.parametrize("seed", range(10))
def test_routers_split_over_just_the_shortest_paths(seed):
    net = random_network(seed, size=9).with_fields(ecmp=True)
    graph = nx.MultiDiGraph((h.tail, h.head, {"weight": h.weight}) for h in net.hops.values())
    routing = SimulatedRouting(net)
    for source, target in permutations(net.nodes, 2):
        seconds = {path[1] for path in nx.all_shortest_paths(graph, source, target, "weight")}
        assert {hop.head for hop in routing.next_hops(source, target)} == seconds


@pytest.mark.parametrize("ecmp", [False, True])
@pytest.mark.parametrize("seed", range(10))
def test_the_planner_expects_the_routes_that_the_routers_take(seed, ecmp):
    net = random_network(seed, size=9).with_fields(ecmp=ecmp)
    routers, planner = SimulatedRouting(net), Routing(net)
    for pair in permutations(net.nodes, 2):
        assert routers.only_route(*pair) == planner.route(*pair)


def test_a_listed_path_is_taken_and_decimal_weights_tie():
    net = network("a-b:0.1 b-c:0.2 a-c:0.3 c-d b-d:9", ecmp=True, paths=[["a", "b", "d"]])
    routing = SimulatedRouting(net)
    assert nodes_of(routing.only_route("a", "d")) == ("a", "b", "d")
    assert {hop.head for hop in routing.next_hops("a", "c")} == {"b", "c"}
