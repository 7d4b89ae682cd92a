from itertools import combinations

import numpy as np
import pytest

from tests.networks import SHARED_DATA, network, random_network
from tests.planner.brute_force import fewest
from whichlink.planner import make_plan, read_network
from whichlink.planner.end_to_end.linear import System
from whichlink.planner.end_to_end.selection import Replacements, select_paths
from whichlink.planner.routing import Routing

# Figure 2's paths p1 to p6 over e1 to e5, all counted from 0.
FIGURE_2 = [(0, 1), (0, 2), (0, 3, 4), (1, 2), (1, 3, 4), (2, 3, 4)]


def test_the_six_solutions_of_section_3_2_and_alphas_limit():
    system = System(FIGURE_2, 5, range(5))
    assert (system.identifiable, system.others, len(system.basis)) == ([0, 1, 2], [3, 4], 4)
    solutions = Replacements(system).solutions(0, alpha=100)
    named = {"".join(str(path + 1) for path in sorted(solution)) for solution in solutions}
    assert named == {"124", "135", "236", "3456", "1456", "2456"}
    assert len(Replacements(system).solutions(0, alpha=2)) == 2


def test_figure_4_takes_a_solution_that_also_covers_the_unidentifiable_target():
    assert sorted(select_paths(System(FIGURE_2, 5, [0, 3]), alpha=10)) in ([0, 2, 4], [1, 2, 5])


def test_figure_1_as_a_network():
    hosts = ("s1", "s2", "s3", "s4")
    plan = make_plan(network("s1-r s2-r s3-r r-q q-s4", edges=hosts), "end-to-end")
    assert plan.identifiable == ("s1--r", "s2--r", "s3--r")
    assert plan.ambiguous == (("r--q", "q--s4"),)
    assert len(plan.measurements) == plan.objectives["paths"].bound == 4


def determined(paths, links):
    matrix = np.array([[link in path for link in links] for path in paths], float).reshape(
        -1, len(links)
    )
    projection = np.linalg.pinv(matrix) @ matrix if len(paths) else np.zeros((len(links),) * 2)
    return {
        link for link, part in zip(links, projection.diagonal(), strict=True) if part > 1 - 1e-9
    }


@pytest.mark.parametrize("seed", range(60))
def test_plans_against_brute_force(seed):
    net = random_network(seed, size=9)
    net = net.with_edges(list(net.nodes)[-5:])
    routing, links = Routing(net), list(net.link_hops)
    paths = [{hop.link for hop in routing.route(*pair)} for pair in combinations(net.edge_nodes, 2)]
    targets = sorted(set().union(*paths))[:: 1 + seed % 3]
    identifiable = determined(paths, links) & set(targets)

    def is_enough(chosen):
        return set().union(*chosen) >= set(targets) and determined(chosen, links) >= identifiable

    greedy, best = (
        make_plan(net, "end-to-end", solver=s, targets=targets) for s in ("greedy", "best")
    )
    least = fewest(paths, is_enough)
    for plan in (greedy, best):
        chosen = [{hop.link for hop in plan.route_of(m)} for m in plan.measurements]
        assert all(path in paths for path in chosen)
        assert is_enough(chosen)
        assert set(plan.identifiable) == identifiable
        assert np.linalg.matrix_rank([[link in path for link in links] for path in chosen]) == len(
            chosen
        )
        assert plan.objectives["paths"].bound <= least
    assert least == len(best.measurements) <= len(greedy.measurements)


@pytest.mark.skipif(not SHARED_DATA.is_dir(), reason="the sample topologies are absent")
@pytest.mark.parametrize(
    ("number", "covered", "identifiable"),
    [(1, 42, 28), (209, 65, 41), (701, 106, 89), (1299, 29, 11), (2914, 61, 29)],
)
def test_table_2(number, covered, identifiable):
    net = read_network(SHARED_DATA / f"topologies/rocketfuel/policy-dist/{number}/edges.lat")
    ends = [end for link in net.links for end in link.ends]
    net = net.with_edges(end for end in ends if ends.count(end) == 1)
    plan = make_plan(net, "end-to-end", solver="greedy")
    assert (len(net.links) - len(plan.uncovered), len(plan.identifiable)) == (covered, identifiable)
