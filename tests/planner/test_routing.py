import random
from fractions import Fraction
from itertools import permutations, product

import networkx as nx
import pytest

from tests.networks import network, random_network
from whichlink.model.route import nodes_of, retraces
from whichlink.planner import shortest_paths
from whichlink.planner.routing import Routing


def all_routes(net, source, target):
    graph = nx.MultiDiGraph([(hop.tail, hop.head, hop, {}) for hop in net.hops.values()])
    return [
        tuple(hop for *_, hop in path) for path in nx.all_simple_edge_paths(graph, source, target)
    ]


def weight(route):
    return sum(hop.weight for hop in route)


@pytest.mark.parametrize("seed", range(40))
def test_routes_are_shortest_consistent_and_symmetric(seed):
    asymmetric = seed % 2
    net = random_network(seed, asymmetric=asymmetric)
    routing = Routing(net)
    for source, target in permutations(net.nodes, 2):
        route = routing.route(source, target)
        assert weight(route) == min(map(weight, all_routes(net, source, target)))
        assert routing.route(route[0].head, target) == route[1:]
        assert routing.route(source, route[-1].tail) == route[:-1]
        assert asymmetric or retraces(routing.route(target, source), route)


@pytest.mark.parametrize("seed", range(20))
def test_with_ecmp_just_the_tied_pairs_have_no_single_route(seed):
    net = random_network(seed).with_fields(ecmp=True)
    routing = Routing(net)
    for source, target in permutations(net.nodes, 2):
        weights = [weight(route) for route in all_routes(net, source, target)]
        assert (routing.route(source, target) is None) == (weights.count(min(weights)) > 1)


def reweighted(net, seed, weights):
    rng = random.Random(seed)
    links = [link.with_fields(weight=rng.choice(weights)) for link in net.links]
    return net.with_fields(links=links, ecmp=True)


@pytest.mark.parametrize("weights", [[1], [1, 2, (1, 3)], [0.1, 0.2, 0.3], [1 / 3, 2 / 3], [0, 1]])
def test_floating_point_finds_the_routes_of_the_exact_search(weights, monkeypatch):
    def answers(routing):
        return [(routing.shortest(*pair), routing.shares(*pair)) for pair in pairs]

    for seed in range(3):
        net = reweighted(random_network(seed, 12), seed, weights)
        pairs, exact = list(permutations(net.nodes, 2)), Routing(net)
        expected = answers(exact)
        with monkeypatch.context() as patch:
            patch.setattr(shortest_paths, "_FEW_NODES", 0)
            assert answers(Routing(net)) == expected


@pytest.mark.parametrize("weights", [[1, 2, (1, 0)], [1 / 3, 2 / 3, 1]])
def test_ties_are_found_with_weights_of_zero_and_of_many_digits(weights):
    for seed in range(6):
        net = reweighted(random_network(seed, 6), seed, weights)
        routing = Routing(net)
        for pair in permutations(net.nodes, 2):
            sums = [sum(Fraction(repr(h.weight)) for h in way) for way in all_routes(net, *pair)]
            assert routing.is_tied(*pair) == (sums.count(min(sums)) > 1)


def test_a_way_across_a_lan_ties_with_a_link_of_the_same_cost():
    net = network("a-b a-lan b-lan c-lan", ecmp=True)
    ports = [link.with_fields(weight=(1, 0)) for link in net.links[1:]]
    shares = Routing(net.with_fields(links=[net.links[0], *ports])).shares("a", "b")
    assert {hop.name: share for hop, share in shares.items()} == {
        "a->b": 0.5,
        "a->lan": 0.5,
        "lan->b": 0.5,
    }


def test_decimal_weights_tie_exactly():
    assert Routing(network("a-b:0.1 b-c:0.2 a-c:0.3", ecmp=True)).route("a", "c") is None


def test_the_order_of_the_file_does_not_break_ties():
    one, other = network("a-b b-d a-c c-d"), network("d-c c-a d-b b-a")
    assert nodes_of(Routing(one).route("a", "d")) == nodes_of(Routing(other).route("a", "d"))


def test_listed_paths_win_and_islands_have_no_route():
    routing = Routing(network("a-b b-c a-c x-y", paths=[["a", "b", "c"]]))
    assert nodes_of(routing.route("a", "c")) == ("a", "b", "c")
    assert routing.route("a", "x") is None


@pytest.mark.parametrize("seed", range(20))
def test_detours_are_the_shortest_routes_without_the_link(seed):
    net = random_network(seed, asymmetric=True)
    routing = Routing(net)
    for link, (source, target) in product(net.link_hops, permutations(list(net.nodes)[:4], 2)):
        left = [r for r in all_routes(net, source, target) if all(hop.link != link for hop in r)]
        detour = routing.detours(source, link)(target)
        assert (detour in left and weight(detour) == min(map(weight, left))) if left else not detour


def test_zero_weights():
    routing = Routing(network("a-b:0 b-c:0 c-d:1 b-d:2", ecmp=True))
    assert nodes_of(routing.route("a", "d")) == ("a", "b", "c", "d")


def test_nine_ninths_of_the_packets_are_no_more_than_all():
    fan = " ".join(f"a-m{number} m{number}-b" for number in range(9))
    routing = Routing(network(f"{fan} b-c").with_fields(ecmp=True))
    assert max(routing.shares("a", "c").values()) == 1
