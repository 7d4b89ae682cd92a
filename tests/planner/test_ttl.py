from itertools import combinations, islice, permutations
from math import log

import pytest

from tests.networks import bejerano_figure_5, network, random_network
from tests.planner.brute_force import cheapest, fewest
from whichlink.model import InputError
from whichlink.model.route import retraces
from whichlink.planner import make_plan, reassign_probes
from whichlink.planner.routing import Routing


def test_example_1_gives_s2_just_the_two_links_outside_the_tree_of_s1():
    plan = make_plan(bejerano_figure_5(), "ttl")
    assert [monitor.name for monitor in plan.monitors] == ["s1", "s2"]
    assert [m.route for m in plan.measurements if m.monitors == ("s2",)] == [
        ("s2", "a"),
        ("s2", "a", "b", "c", "d"),
    ]
    assert len(plan.measurements) == 9


def test_figure_1_needs_a_station_per_anchor_clique_and_per_set_of_the_cover():
    # Three elements and the sets {1, 2} and {2, 3}: theorem 1 gives k + m + 1 = 6 stations.
    links = ["r1-r2 r1-r3 r2-r3 s1-u1 s1-u2 s2-u2 s2-u3 r1-s1:1.1 r1-s2:1.1"]
    for z in "123":
        links.append(f"u{z}-w{z} x{z}1-u{z} x{z}1-w{z} x{z}1-x{z}2 x{z}1-x{z}3 x{z}2-x{z}3")
        links.append(f"r1-u{z}:1.1 r1-w{z}:1.1 r1-x{z}1:1.1")
    plan = make_plan(network(" ".join(links)), "ttl")
    stations = plan.objectives["stations"]
    assert plan.uncovered == ()
    assert stations.bound == stations.value == 6


@pytest.mark.parametrize("solver", ["greedy", "best"])
@pytest.mark.parametrize("seed", range(40))
def test_plans_keep_their_promises(seed, solver):
    net = random_network(seed)
    plan, routing = make_plan(net, "ttl", solver=solver), Routing(net)
    trees = {
        station: {route[-1].link: route for t in net.nodes if (route := routing.route(station, t))}
        for station in net.nodes
    }
    coverable = set().union(*trees.values())
    stations = [monitor.name for monitor in plan.monitors]

    watched = [plan.route_of(measurement) for measurement in plan.measurements]
    assert sorted(route[-1].link for route in watched) == sorted(coverable)
    assert set(plan.uncovered) == set(net.link_hops) - coverable
    for route in watched:
        rivals = [trees[s][route[-1].link] for s in stations if route[-1].link in trees[s]]
        assert route == min(rivals, key=len)

    best = fewest(trees, lambda chosen: set().union(*(trees[s] for s in chosen)) == coverable)
    assert plan.objectives["stations"].bound <= best <= len(stations)
    assert len(stations) <= best * (1 + log(len(net.nodes)) * (solver == "greedy"))


@pytest.mark.parametrize("seed", range(30))
def test_with_uneven_weights_replies_retrace_their_probes_or_have_their_share(seed):
    net = random_network(seed, size=8, asymmetric=True)
    plan, routing = make_plan(net, "ttl"), Routing(net)
    for measurement in plan.measurements:
        route, station = plan.route_of(measurement), measurement.route[0]
        back = routing.route(route[-1].head, station)
        if measurement.shares:
            assert set(measurement.shares) == {hop.link for hop in route + back}
            continue
        assert retraces(back, route)
        assert retraces(routing.route(route[-1].tail, station), route[:-1])


def test_a_link_on_no_shortest_path_is_uncovered():
    assert make_plan(network("a-b b-c a-c:5 a-b:2"), "ttl").uncovered == ("a--c", "a--b#2")


def test_stations_must_be_allowed_somewhere():
    net = network("a-b").with_fields(nodes={name: {"station": False} for name in "ab"})
    with pytest.raises(InputError, match="no node that may run an agent"):
        make_plan(net, "ttl")


@pytest.mark.parametrize("seed", range(40))
def test_resilient_stations_against_lemma_3_and_after_real_failures(seed):
    net, survive = random_network(seed, size=7), 1 + seed % 2
    costs = {name: 1 + number * seed % 3 for number, name in enumerate(net.nodes)}
    net = net.with_fields(nodes={name: {"station_cost": cost} for name, cost in costs.items()})
    routing, ways = Routing(net), {}
    for station, target in permutations(net.nodes, 2):
        route = routing.route(station, target)
        ways.setdefault(route[-1].link, {})[station] = route[-2].link if route[1:] else None

    def is_resilient(stations):
        parents = [{by[s] for s in stations if s in by} for by in ways.values()]
        return all(None in links or len(links) > survive for links in parents)

    least = cheapest(costs, is_resilient)
    for solver, factor in (("greedy", 1 + log(survive + 1) + log(len(ways))), ("best", 1)):
        plan = make_plan(net, "ttl", solver=solver, survive=survive)
        goal = next(iter(plan.objectives.values()))
        assert is_resilient([monitor.name for monitor in plan.monitors])
        assert goal.bound <= least <= goal.value <= least * factor
    for failed in islice(combinations(ways, survive), 10):
        after = reassign_probes(plan, failed)
        assert set(after.uncovered) <= {*plan.uncovered, *failed}
        assert not any(
            hop.link in failed for m in after.measurements for hop in plan.route_of(m)[:-1]
        )


def test_resilience_that_forbidden_nodes_prevent_names_the_link():
    with pytest.raises(InputError, match="--survive 1: no agent may run at an end of c--d"):
        make_plan(bejerano_figure_5(), "ttl", survive=1)


def test_counting_probes_ignores_distance_beyond_the_first_hop():
    line, stations = network("a-b b-c c-d d-e e-f"), ["a", "f"]
    by_hops, by_count = (
        "".join(
            m.route[0]
            for m in make_plan(line, "ttl", installed=stations, probe_cost=cost).measurements
        )
        for cost in ("hops", "count")
    )
    assert (by_hops, by_count) == ("aaaff", "aaaaf")


def test_a_distant_target_is_ambiguous_with_the_unwatched_links_before_it():
    plan = make_plan(bejerano_figure_5(), "ttl", targets=["d--c"])
    assert [m.route[-2:] for m in plan.measurements] == [("c", "d")]
    assert plan.ambiguous == (("s2--a", "a--b", "b--c", "c--d"),)
