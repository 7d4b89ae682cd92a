from itertools import combinations
from math import dist
from xml.etree import ElementTree

import pytest

from tests.commands import invoke
from tests.networks import network, random_network
from whichlink.model import InputError
from whichlink.planner import make_plan
from whichlink.planner.coverage import coverage_curve
from whichlink.planner.drawing.layout import positions


def tooltips(svg):
    return [title.text for title in ElementTree.fromstring(svg).iterfind(".//{*}title")]


def test_the_map_shows_monitors_and_what_is_uncovered_or_ambiguous(tmp_path):
    plan = make_plan(network("a-x b-x x-y y-c a-b:9", edges="abc"), "end-to-end")
    plan.save(tmp_path / "plan.json")
    invoke("draw", tmp_path / "plan.json", "-o", tmp_path / "plan.svg")
    found = tooltips((tmp_path / "plan.svg").read_text())
    assert {"a--x: watched", "x--y: ambiguous", "a--b: uncovered", "c"} <= set(found)
    assert "best found: 3 cover 80.0%" in tooltips(
        invoke("draw", tmp_path / "plan.json", "--coverage")
    )


def test_coordinates_are_kept_with_north_up_and_no_two_nodes_meet():
    net = network("a-b b-c c-d a-e")
    places = {"a": (0, 50), "b": (0, 40), "c": (10, 40), "d": (10, 40), "e": None}
    at = positions(net.with_fields(nodes={name: {"position": p} for name, p in places.items()}))
    assert (at["a"][1] < at["b"][1], at["b"][0] < at["c"][0]) == (True, True)
    assert min(dist(*pair) for pair in combinations(at.values(), 2)) > 0.3


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("method", ["ttl", "passive", "source-routed"])
def test_the_best_coverage_is_that_of_the_best_plan_with_so_many_monitors(method, seed):
    net = random_network(seed + 3, size=6)
    net = net.with_edges(net.nodes)

    def covered(sites):
        chosen = net.with_fields(
            nodes={n: dict.fromkeys(("edge", "station"), n in sites) for n in net.nodes}
        )
        try:
            plan = make_plan(chosen, method, solver="greedy")
        except InputError:
            return 0
        return 1 - len(plan.uncovered) / len(plan.links)

    for point in coverage_curve(make_plan(net, method, solver="greedy"), 60)[:2]:
        assert (
            point.greedy
            <= point.best
            == pytest.approx(max(map(covered, combinations(net.nodes, point.monitors))))
        )


def test_for_flows_it_is_the_share_of_the_traffic():
    points = coverage_curve(make_plan(network("a-b b-c c-d"), "flows", solver="greedy"), 5)
    assert [point.monitors for point in points] == [1, 2, 3]
    assert 0.5 < points[0].greedy == points[0].best < points[-1].best == 1
