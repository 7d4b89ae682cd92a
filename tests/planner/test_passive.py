from itertools import combinations, permutations
from math import comb, log

import networkx as nx
import pytest

from tests.networks import agrawal_figure_1, network, random_network
from tests.planner.brute_force import fewest, subsets
from whichlink.model import InputError, Network
from whichlink.planner import make_plan
from whichlink.planner.job import Job
from whichlink.planner.options import Options
from whichlink.planner.passive.segments import Traffic
from whichlink.planner.passive.trees import Tree
from whichlink.planner.routing import Routing
from whichlink.planner.solving.cover import Sets, incidence


def routes(plan, role):
    return {" ".join(m.route) for m in plan.measurements if role in m.roles}


def both_ways(*paths):
    return {*paths, *(" ".join(path.split()[::-1]) for path in paths)}


def test_figure_1_detects_with_two_paths_and_diagnoses_with_three():
    plan = make_plan(agrawal_figure_1(with_third_path=True), "passive")
    assert [monitor.node for monitor in plan.monitors] == ["a", "c", "b", "d"]
    assert routes(plan, "detect") == both_ways("a v1 v2 b", "c v1 v2 d")
    assert routes(plan, "diagnose") == both_ways("a v1 v2 b", "c v1 v2 d", "a v1 v2 d")
    assert plan.uncovered == plan.ambiguous == ()


def test_figure_1_without_its_third_path_needs_a_tap_in_the_middle():
    plan = make_plan(agrawal_figure_1(with_third_path=False), "passive")
    assert [monitor.link for monitor in plan.monitors if monitor.link] == [("v1", "v2")]
    assert len(routes(plan, "diagnose")) <= 8  # the paper's four, and as many for the way back
    assert plan.ambiguous == ()


def test_figure_1_without_link_taps_keeps_the_papers_undistinguished_pairs():
    net = agrawal_figure_1(with_third_path=False)
    net = net.with_fields(links=[link.with_fields(tap=False) for link in net.links])
    assert set(make_plan(net, "passive").ambiguous) == {
        ("a->v1", "v2->b"),
        ("v1->a", "b->v2"),
        ("c->v1", "v2->d"),
        ("v1->c", "d->v2"),
    }


def paths_of(net):
    routing = Routing(net)
    return {
        pair: routing.route(*pair)
        for pair in net.explicit_routes or permutations(net.edge_nodes, 2)
    }


def papers_segments(paths, taps):
    """Every stretch of a path between two taps: the paper's P'."""
    found = set()
    for route in paths.values():
        cuts = {0, len(route), *(n for n, hop in enumerate(route, 1) if hop.link in taps)}
        found |= {route[start:end] for start, end in combinations(sorted(cuts), 2)}
    return [{hop.name for hop in segment} for segment in sorted(found)]


def look_alikes(links, segments, faults=1):
    """Theorem 5.1: the classes of sets of bad links that make the same segments bad."""
    classes = {}
    for bad in subsets(links, faults):
        symptoms = tuple(not segment.isdisjoint(bad) for segment in segments)
        classes.setdefault(symptoms, set()).add(frozenset(bad))
    return {frozenset(alike) for alike in classes.values()}


def awkward_network(seed, size=None):
    net = random_network(seed, size, asymmetric=seed % 2)
    return net.with_fields(
        links=[link.with_fields(tap=n >= seed % 3) for n, link in enumerate(net.links)]
    )


def role_links(plan, role):
    return [set(m.links) for m in plan.measurements if role in m.roles]


@pytest.mark.parametrize(
    ("seed", "faults"),
    [*((seed, 1) for seed in range(60)), *((seed, 2 + seed % 2) for seed in range(40))],
)
def test_plans_keep_their_promises(seed, faults):
    net = awkward_network(seed, None if faults == 1 else 6)
    paths = paths_of(net)
    used = sorted({hop.name for route in paths.values() for hop in route})
    tappable = [name for name, link in net.named_links.items() if link.tap]
    possible = look_alikes(used, papers_segments(paths, tappable), faults)
    unclear = {link for alike in possible for a in alike for b in alike for link in a - b}
    least_taps = fewest(
        tappable, lambda taps: look_alikes(used, papers_segments(paths, taps), faults) == possible
    )

    greedy, best = (make_plan(net, "passive", solver=s, faults=faults) for s in ("greedy", "best"))
    for plan in (greedy, best):
        for m in plan.measurements:
            whole, start = paths[m.flow], len(m.lead_in or ())
            end = start + len(m.links)
            assert (m.lead_in or ()) + m.links == tuple(hop.name for hop in whole[:end])
            assert m.monitors[0] == (whole[start - 1].link if start else m.flow[0])
            assert m.monitors[1] == (whole[end - 1].link if whole[end:] else m.flow[1])
        assert set().union(*role_links(plan, "detect")) == set(used)
        assert set(plan.uncovered) == set(net.hops) - set(used)
        assert look_alikes(used, role_links(plan, "diagnose"), faults) == possible
        assert unclear <= {link for group in plan.ambiguous for link in group}
        assert bool(plan.ambiguous) == bool(unclear)

        taps = [monitor.name for monitor in plan.monitors if monitor.link]
        assert set(taps) <= set(tappable)
        assert plan.objectives["link_taps"].bound <= least_taps <= len(taps)
        segments = papers_segments(paths, taps)
        if len(segments) <= 10 and len(taps) == plan.objectives["link_taps"].value:
            for name, is_enough in (
                ("detection_paths", lambda chosen: set().union(*chosen) == set(used)),
                ("diagnosis_paths", lambda chosen: look_alikes(used, chosen, faults) == possible),
            ):
                goal, least = plan.objectives[name], fewest(segments, is_enough)
                assert (
                    goal.bound <= least <= goal.value <= least * (1 + log(comb(len(used) + 1, 2)))
                )
                assert plan is greedy or goal.value == least
    assert best.objectives["link_taps"].value == best.objectives["link_taps"].bound == least_taps
    assert greedy.objectives["link_taps"].value <= least_taps * (1 + log(len(used) ** 2))
    assert best.objectives["detection_paths"].value <= greedy.objectives["detection_paths"].value


@pytest.mark.parametrize("seed", range(20))
def test_targets_are_told_from_every_other_link(seed):
    net = random_network(seed, 8)
    targets = sorted({hop.name for route in paths_of(net).values() for hop in route})[:2]
    plan = make_plan(net, "passive", targets=targets)
    classes = look_alikes(net.hops, role_links(plan, "diagnose"))
    assert all(frozenset([frozenset([target])]) in classes for target in targets)
    assert set().union(*role_links(plan, "detect")) >= set(targets)
    assert len(role_links(plan, "detect")) <= 2
    assert plan.uncovered == plan.ambiguous == ()


@pytest.mark.parametrize("seed", range(25))
def test_the_tree_algorithms_keep_their_factors(seed):
    graph = nx.relabel_nodes(nx.random_labeled_tree(8, seed=seed), str)
    leaves = [node for node, degree in graph.degree if degree == 1]
    pairs = list(combinations(leaves, 2))[:: 1 + seed % 3]
    net = Network(
        nodes=list(graph),
        links=[{"ends": ends} for ends in graph.edges],
        paths=[nx.shortest_path(graph, *pair) for pair in pairs],
    )
    job, paths = Job(net, "passive", Options()), paths_of(net)
    numbered = [job.indexes(route) for route in paths.values()]
    used = sorted({link for path in numbered for link in path})
    traffic = Traffic(numbered, len(job.links), used)
    if (tree := Tree.of(job, traffic)) is None:
        assert not nx.is_connected(
            nx.Graph(ends for path in net.paths for ends in nx.utils.pairwise(path.route))
        )
        return
    best = make_plan(net, "passive").objectives

    taps = tree.lazy_taps(job.look_alikes(numbered))
    segments = [traffic.links_of(segment) for segment in traffic.segments(taps, [])[0]]
    assert job.look_alikes(segments) == []
    assert len(taps) <= 3 * best["link_taps"].value

    assert {link for path in tree.detection() for link in numbered[path]} == set(used)
    assert len(tree.detection()) <= 2 * best["detection_paths"].value

    chosen = tree.diagnosis(Sets.of(incidence(segments, len(job.links))), segments)
    assert job.look_alikes(segments[number] for number in chosen) == []
    assert len(chosen) <= 8 * best["diagnosis_paths"].bound


def test_tap_costs_and_installed_taps_steer_the_choice():
    net = agrawal_figure_1(with_third_path=False)
    dear = net.with_fields(
        links=[
            k.with_fields(tap_cost=9 if "v2" in k.ends and "v1" in k.ends else 1) for k in net.links
        ]
    )
    assert make_plan(dear, "passive").objectives["link_tap_cost"].value == 4
    plan = make_plan(net, "passive", installed=["v1--a"])
    assert [monitor.name for monitor in plan.monitors if monitor.link] == ["a--v1", "v1--v2"]


def test_of_equal_paths_the_busier_is_watched():
    star = "a-hub b-hub c-hub"
    demands = [{"from": a, "to": b, "rate": 9} for a, b in ("ac", "cb", "ba")]
    plan = make_plan(network(star, edges=("a", "b", "c"), demands=demands), "passive")
    assert routes(plan, "detect") == {"a hub c", "c hub b", "b hub a"}


def test_one_edge_node_is_not_enough():
    with pytest.raises(InputError, match=r"needs two edge nodes .* are 'a'"):
        make_plan(network("a-b", edges=("a",)), "passive")
