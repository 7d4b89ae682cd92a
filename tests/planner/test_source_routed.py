from functools import cache
from math import inf

import pytest

from tests.networks import network, random_network
from whichlink.model import InputError
from whichlink.planner import make_plan
from whichlink.planner.source_routed import bounds


def cost(route):
    return sum(hop.weight for hop in route)


def is_elementary(route):
    nodes = [route[0].tail, *(hop.head for hop in route)]
    inner_are_distinct = len(set(nodes[1:])) == len(set(nodes[:-1])) == len(route)
    return inner_are_distinct and len({hop.link for hop in route}) == len(route)


def every_probe(net, max_hops, allow_return):
    routes, probes = [(hop,) for hop in net.hops.values() if hop.tail in net.edge_nodes], []
    for _ in range(max_hops):
        routes = [route for route in routes if allow_return or is_elementary(route)]
        probes += [route for route in routes if route[-1].head in net.edge_nodes]
        routes = [(*r, hop) for r in routes for hop in net.hops.values() if hop.tail == r[-1].head]
    return probes


def least(probes, price):
    """The least total price of probes that cover all that these can."""
    offers = {}
    for route in probes:
        links = frozenset(hop.link for hop in route)
        offers[links] = min(offers.get(links, inf), price(route))

    @cache
    def cover(missing):
        first = min(missing, default=None)
        options = (
            paid + cover(missing - links) for links, paid in offers.items() if first in links
        )
        return min(options) if missing else 0

    return cover(frozenset().union(*offers))


def checked_routes(plan, allowed):
    routes = [plan.route_of(measurement) for measurement in plan.measurements]
    coverable = {hop.link for route in allowed for hop in route}
    assert set(routes) <= set(allowed)
    assert {hop.link for route in routes for hop in route} == coverable
    assert set(plan.uncovered) == set(plan.links) - coverable
    return routes


@pytest.fixture(params=["greedy", "best", "best, as on a large network"])
def solver(request, monkeypatch):
    if "large" in request.param:
        monkeypatch.setattr(bounds, "_MAX_STEPS", 0)
    return request.param


@pytest.mark.parametrize("seed", range(24))
def test_all_three_problems_against_brute_force(seed, solver):
    net = random_network(seed, size=6)
    net = net.with_edges(list(net.nodes)[:2])
    limits = {"allow_return": bool(seed % 2), "max_hops": 4 + seed % 3}
    allowed = every_probe(net, **limits)

    def check(name, measure, best, probes=allowed, **options):
        plan = make_plan(net, "source-routed", solver=solver.split(",")[0], **limits, **options)
        goal, routes = plan.objectives[name], checked_routes(plan, probes)
        assert goal.bound <= best <= goal.value == measure(routes)
        assert solver != "best" or goal.bound == goal.value
        if solver != "greedy":
            greedy = make_plan(net, "source-routed", solver="greedy", **limits, **options)
            assert goal.value <= greedy.objectives[name].value
        return routes

    check("total_cost", lambda routes: sum(map(cost, routes)), least(allowed, cost))

    if not limits["allow_return"]:
        limits["max_hops"] = 9  # with both limits binding, elementary coverage is not exact
        allowed[:] = every_probe(net, **limits)
    cheap = [route for route in allowed if cost(route) <= 7]
    check("probes", len, least(cheap, lambda _: 1), cheap, max_cost=7)

    count = len(
        make_plan(net, "source-routed", solver="greedy", max_cost=99, **limits).measurements
    )
    links = {hop.link for route in allowed for hop in route}
    longest = next(
        limit
        for limit in sorted(set(map(cost, allowed)))
        for within in [[route for route in allowed if cost(route) <= limit]]
        if {hop.link for route in within for hop in route} == links
        and least(within, lambda _: 1) <= count
    )
    assert (
        len(check("longest_probe", lambda r: max(map(cost, r)), longest, max_probes=count)) <= count
    )


def test_figure_1_costs_no_more_than_the_papers_two_probes():
    links = "a-d:10 d-f:50 f-a:10 d-e:10 e-h:10 h-c:10 b-g:10 g-h:10"
    net = network(links, edges=("a", "b", "c"))
    plan = make_plan(
        net, "source-routed", solver="greedy", targets=["a--d", "d--f", "g--h", "h--c"]
    )
    assert plan.objectives["total_cost"].value == 100
    assert {"".join(sorted(set(m.route))) for m in plan.measurements} == {"adf", "bcgh"}


def test_the_second_path_may_undo_a_part_of_the_first():
    # The shortest way home from u takes n, without which v has none.
    net = network("u-v:9 u-m v-n:9 m-n n-t m-s:9", edges=("t", "s"))
    plan = make_plan(net, "source-routed", solver="greedy", targets=["u--v"])
    assert plan.measurements[0].route in (tuple("smuvnt"), tuple("tnvums"))


def test_a_dead_end_needs_allow_return():
    net = network("a-x x-b x-leaf", edges=("a", "b"))
    assert make_plan(net, "source-routed").uncovered == ("x--leaf",)
    assert make_plan(net, "source-routed", allow_return=True).objectives["total_cost"].value == 4


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"targets": ["x--leaf"]}, r"cannot watch x--leaf: .*\(--allow-return\)"),
        ({"max_hops": 1}, "within --max-hops 1"),
        ({"max_probes": 1}, "--max-probes 1 is too few: at least 2 are needed"),
    ],
)
def test_infeasible_requests_name_the_cause(options, message):
    with pytest.raises(InputError, match=message):
        make_plan(network("a-x x-b x-c x-leaf", edges=("a", "b", "c")), "source-routed", **options)
