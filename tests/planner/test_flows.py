import random
from itertools import permutations
from math import e, exp, log, prod

import numpy as np
import pytest
from scipy.optimize import minimize

from tests.networks import network, random_network
from tests.planner.brute_force import subsets
from whichlink.model import InputError
from whichlink.planner import make_plan
from whichlink.planner.routing import Routing

SOLVERS = ("greedy", "best")


def priced_network(seed, size=6):
    net, rng = random_network(seed, size), random.Random(seed)
    links = {frozenset(link.ends): link for link in net.links}.values()
    return net.with_fields(
        links=[
            k.with_fields(tap_cost=rng.randint(1, 4), operating_cost=rng.choice([0.1, 0.3]))
            for k in links
        ],
        demands=[
            {"from": source, "to": target, "rate": rng.randint(1, 30)}
            for source, target in rng.sample(list(permutations(net.nodes, 2)), size + 2)
        ],
    )


def flows(net, weight=1.0):
    """Each flow's links and rate."""
    routes = [(Routing(net).route(d.source, d.target), d.rate) for d in net.demands]
    return [({hop.link for hop in route}, rate * weight) for route, rate in routes if route]


def flows_under_failures(net, chance):
    found = flows(net, prod(1 - chance for _ in net.links))
    for failed in net.links:
        found += flows(net.with_fields(links=[k for k in net.links if k is not failed]), chance)
    return found


def tap_cost(net, taps):
    return sum(net.named_links[tap].tap_cost for tap in taps)


def taps_of(plan):
    return [monitor.name for monitor in plan.monitors]


@pytest.mark.parametrize("chance", [None, 0.05])
@pytest.mark.parametrize("seed", range(15))
def test_budget_and_coverage_against_brute_force(seed, chance):
    net = priced_network(seed)
    traffic = flows_under_failures(net, chance) if chance else flows(net)

    def share(taps):
        seen = sum(rate for links, rate in traffic if not links.isdisjoint(taps))
        return seen / sum(rate for _, rate in traffic)

    most = max(share(taps) for taps in subsets(net.link_hops) if tap_cost(net, taps) <= 5)
    least = min(tap_cost(net, taps) for taps in subsets(net.link_hops) if share(taps) >= 0.8 - 1e-9)
    for solver in SOLVERS:
        plan = make_plan(net, "flows", solver=solver, budget=5, failure_probability=chance)
        goal = plan.objectives["coverage"]
        assert tap_cost(net, taps_of(plan)) <= 5
        assert goal.value == pytest.approx(share(taps_of(plan)))
        assert (1 - 1 / e) * most <= goal.value <= most + 1e-9 <= goal.bound + 2e-9
        assert solver == "greedy" or goal.value == goal.bound

        plan = make_plan(net, "flows", solver=solver, coverage=0.8, failure_probability=chance)
        goal = plan.objectives["deployment_cost"]
        assert share(taps_of(plan)) >= 0.8 - 1e-8
        assert goal.bound <= least <= goal.value == tap_cost(net, taps_of(plan))
        assert goal.value <= least * (
            1 + log(sum(rate for _, rate in traffic)) * (solver == "greedy")
        )


@pytest.mark.parametrize("seed", range(25))
def test_deployment_plus_operating_cost_against_brute_force(seed):
    net = priced_network(seed)
    traffic = flows(net)

    def total(taps):
        prices = {tap: net.named_links[tap].operating_cost for tap in taps}
        operating = (rate * min(prices.get(k, np.inf) for k in links) for links, rate in traffic)
        return tap_cost(net, taps) + sum(operating)

    least = min(map(total, subsets(net.link_hops)))
    for solver in SOLVERS:
        plan = make_plan(net, "flows", solver=solver)
        goal = plan.objectives["total_cost"]
        assert len(plan.measurements) == len(traffic)
        assert goal.value == pytest.approx(total(taps_of(plan)))
        assert goal.bound - 1e-9 <= least <= goal.value + 1e-9
        assert goal.value <= least * (1 + log(30 * len(traffic)) * (solver == "greedy")) + 1e-9


@pytest.mark.parametrize("sampling", ["independent", "coordinated"])
@pytest.mark.parametrize("utility", ["linear", "exponential"])
@pytest.mark.parametrize("seed", range(5))
def test_sampling_against_a_general_optimizer_on_the_papers_program(seed, utility, sampling):
    net = priced_network(seed, size=4)
    traffic = flows(net)

    def worth(rates):
        rate = 1 - prod(1 - r for r in rates) if sampling == "independent" else min(1, sum(rates))
        return rate if utility == "linear" else 1 - exp(-5 * rate)

    def best_utility(taps):
        cells = [
            (flow, tap) for flow, (links, _) in enumerate(traffic) for tap in taps if tap in links
        ]
        prices = np.array([traffic[f][1] * net.named_links[tap].operating_cost for f, tap in cells])
        of_flow = np.array([[f == flow for f, _ in cells] for flow in range(len(traffic))])
        found = minimize(
            lambda rates: -sum(worth(rates[own]) for own in of_flow),
            np.zeros(len(cells)),
            bounds=[(0, 1)] * len(cells),
            constraints={
                "type": "ineq",
                "fun": lambda rates: [4 - prices @ rates, *(1 - of_flow @ rates)],
            },
        )
        return -found.fun

    used = set().union(*(links for links, _ in traffic))
    most = max(best_utility(taps) for taps in subsets(sorted(used)) if 0 < tap_cost(net, taps) <= 5)
    options = {"budget": 5, "operating_budget": 4, "utility": utility, "sampling": sampling}
    for solver in SOLVERS:
        plan = make_plan(net, "flows", solver=solver, **options)
        rate_of = {(demand.source, demand.target): demand.rate for demand in net.demands}
        spent = sum(
            rate_of[m.flow] * share * net.named_links[tap].operating_cost
            for m in plan.measurements
            for tap, share in zip(m.monitors, m.sampling_rates, strict=True)
        )
        goal = plan.objectives["utility"]
        assert spent <= 4 + 1e-9
        assert tap_cost(net, taps_of(plan)) <= 5
        assert goal.value == pytest.approx(sum(worth(m.sampling_rates) for m in plan.measurements))
        assert goal.value >= best_utility(taps_of(plan)) - 1e-4
        assert goal.bound >= most - 1e-4
    assert goal.value >= most * 0.99


def test_without_demands_the_plan_says_that_it_assumes_gravity():
    plan = make_plan(network("a-hub b-hub c-hub"), "flows", budget=1)
    assert "gravity model" in plan.notes[0]
    assert plan.objectives["coverage"].value == pytest.approx((3 + 2) / (9 + 3))


def test_installed_taps_are_free_and_targets_pick_the_flows():
    net = network("a-b b-c c-d")
    assert taps_of(make_plan(net, "flows", budget=1, installed=["a--b"]))[0] == "a--b"
    assert len(taps_of(make_plan(net, "flows", budget=1, installed=["a--b"]))) == 2
    plan = make_plan(net, "flows", targets=["c--d"])
    assert (taps_of(plan), len(plan.measurements)) == (["c--d"], 6)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"coverage": 1}, "--coverage 1: the links that may be tapped see only 0.8"),
        ({"budget": 0.5}, "--budget 0.5 buys no tap; the cheapest costs 1"),
        ({"budget": 1, "coverage": 0.8}, "--budget 1 is too small for --coverage 0.8"),
        ({}, "the flow from a to b cannot be tapped"),
        ({"failure_probability": 0.1}, "give --budget, --coverage or --operating-budget"),
        ({"utility": "exponential"}, "--utility needs --operating-budget"),
    ],
)
def test_infeasible_requests_name_the_cause(options, message):
    net = network("a-b b-c c-d")
    net = net.with_fields(links=[net.links[0].with_fields(tap=False), *net.links[1:]])
    with pytest.raises(InputError, match=message):
        make_plan(net, "flows", **options)
