from itertools import combinations

import pytest

from tests.networks import agrawal_figure_1, network, random_network
from tests.planner.brute_force import fewest, pairs_told_apart
from whichlink.model import InputError
from whichlink.planner import make_plan
from whichlink.planner.passive import traffic_paths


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
    # The paper's {p1, p2, p3, p5}, and its mirror image for the way back.
    assert routes(plan, "diagnose") == both_ways("a v1 v2 b", "c v1 v2 d") | {
        "a v1 v2",
        "c v1 v2",
        "b v2 v1",
        "d v2 v1",
    }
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


def papers_segments(paths, taps):
    """Every stretch of a path between two taps: the paper's P'."""
    for route in paths:
        cuts = {0, len(route), *(n for n, hop in enumerate(route, 1) if hop.link in taps)}
        yield from (route[start:end] for start, end in combinations(sorted(cuts), 2))


@pytest.mark.parametrize("seed", range(120))
def test_plans_keep_their_promises(seed):
    net = random_network(seed, asymmetric=seed % 2)
    forbidden = range(seed % 3)
    net = net.with_fields(
        links=[link.with_fields(tap=n not in forbidden) for n, link in enumerate(net.links)]
    )
    plan, paths = make_plan(net, "passive"), traffic_paths(net)
    used = sorted({hop for route in paths.values() for hop in route})
    tappable = [name for name, link in net.named_links.items() if link.tap]

    for measurement in plan.measurements:
        route, whole = plan.route_of(measurement), paths[measurement.flow]
        assert route == whole[: len(route)]
        last_tap = measurement.flow[1] if route == whole else route[-1].link
        assert measurement.monitors == (measurement.flow[0], last_tap)
    detected = {hop for m in plan.measurements if "detect" in m.roles for hop in plan.route_of(m)}
    assert detected == set(used)
    assert set(plan.uncovered) == set(net.hops) - {hop.name for hop in used}

    possible = pairs_told_apart(used, list(papers_segments(paths.values(), tappable)))
    assert pairs_told_apart(used, [plan.route_of(m) for m in plan.measurements]) == possible
    assert {frozenset(pair) for group in plan.ambiguous for pair in combinations(group, 2)} == {
        frozenset((a.name, b.name)) for a, b in set(combinations(used, 2)) - possible
    }

    def tells_all_apart(taps):
        return pairs_told_apart(used, list(papers_segments(paths.values(), taps))) == possible

    taps = [monitor.name for monitor in plan.monitors if monitor.link]
    assert set(taps) <= set(tappable)
    assert plan.objectives["link_taps"].bound <= fewest(tappable, tells_all_apart) <= len(taps)

    segments = set(papers_segments(paths.values(), taps))
    if len(segments) <= 12:

        def covers(chosen):
            return {hop for route in chosen for hop in route} == set(used)

        def diagnoses(chosen):
            return covers(chosen) and pairs_told_apart(used, chosen) == possible

        for name, is_enough in (("detection_paths", covers), ("diagnosis_paths", diagnoses)):
            objective = plan.objectives[name]
            assert objective.bound <= fewest(segments, is_enough) <= objective.value


def test_of_equal_paths_the_busier_is_watched():
    star = "a-hub b-hub c-hub"
    demands = [{"from": a, "to": b, "rate": 9} for a, b in ("ac", "cb", "ba")]
    plan = make_plan(network(star, edges=("a", "b", "c"), demands=demands), "passive")
    assert routes(plan, "detect") == {"a hub c", "c hub b", "b hub a"}


def test_one_edge_node_is_not_enough():
    with pytest.raises(InputError, match=r"needs two edge nodes .* are 'a'"):
        make_plan(network("a-b", edges=("a",)), "passive")
