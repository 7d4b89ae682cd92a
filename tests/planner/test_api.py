import networkx as nx
import pytest

from tests.networks import network, random_network
from whichlink.model import InputError, Plan
from whichlink.model.methods import METHODS
from whichlink.planner import make_plan


def test_a_networkx_graph_with_its_attributes():
    graph = nx.MultiDiGraph(demands={(0, 2): 5}, paths=[[0, 1, 2]])
    graph.add_nodes_from([0, 2], edge=True, colour="red")
    graph.add_weighted_edges_from(
        [(0, 1, 2), (1, 0, 3), (1, 2, 1), (2, 1, 1), (1, 2, 4), (2, 1, 4)]
    )
    net = make_plan(graph, "passive").network
    assert {name: link.weight for name, link in net.named_links.items()} == {
        "0--1": (2, 3),
        "2--1": (1, 1),
        "2--1#2": (4, 4),
    }
    assert (net.edge_nodes, net.demands[0].rate, len(net.paths)) == (("0", "2"), 5, 1)
    with pytest.raises(InputError, match=r"the graph: edges.0--1.weight.* got -1"):
        make_plan(nx.Graph([(0, 1, {"weight": -1})]), "ttl")


@pytest.mark.parametrize("method", list(METHODS))
def test_each_component_is_planned_and_the_plan_survives_its_file(tmp_path, method):
    plan = make_plan(network("a-b b-c x-y"), method, installed=["a"])
    assert plan.uncovered == ()
    plan.save(tmp_path / "plan.json")
    assert Plan.load(tmp_path / "plan.json") == plan


@pytest.mark.parametrize("method", list(METHODS))
def test_a_search_without_time_is_still_no_worse_than_greedy(method):
    net = random_network(3, size=40)
    hurried, greedy = (
        make_plan(net, method, time_limit=1e-9),
        make_plan(net, method, solver="greedy"),
    )
    assert hurried.objectives == greedy.objectives
    is_proven = all(goal.value == goal.bound for goal in greedy.objectives.values())
    assert is_proven or "stopped at --time-limit" in hurried.notes[-1]


@pytest.mark.parametrize(
    ("method", "options", "message"),
    [
        ("ttl", {"faults": 2}, "--faults is for --method passive, not ttl"),
        ("passive", {"faults": 0}, "--faults must be from 1 to 4, not 0"),
        ("passive", {"solver": "fast"}, "--solver must be best or greedy"),
        ("passive", {"time_limit": float("nan")}, "--time-limit must be 0 or more"),
        ("flows", {"coverage": 90}, "--coverage must be from 0 to 1, not 90"),
        ("ttl", {"targets": ["a--x"]}, "--targets: unknown link 'a--x'"),
        ("ttl", {"installed": ["aa"]}, "--installed: unknown node or link 'aa'; did you mean 'a'"),
        *(
            (m, {"targets": ["a--c"]}, "cannot watch a-[->]c")
            for m in ("passive", "ttl", "end-to-end", "flows")
        ),
    ],
)
def test_bad_requests(method, options, message):
    with pytest.raises(InputError, match=message):
        make_plan(network("a-b b-c a-c:9"), method, **options)
