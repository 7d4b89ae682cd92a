from collections import Counter
from itertools import combinations

import pytest

from tests.commands import invoke
from tests.networks import ROOT, random_network
from whichlink.planner import make_plan
from whichlink.planner.double_faults import separation


@pytest.mark.parametrize("seed", range(10))
@pytest.mark.parametrize("method", ["passive", "ttl", "end-to-end"])
def test_the_share_is_that_of_comparing_all_sets_of_one_or_two_links(method, seed):
    plan = make_plan(random_network(seed, 7), method, solver="greedy")
    routes = [set(plan.links_of(measurement)) for measurement in plan.measurements]
    links = sorted(set().union(*routes))

    def symptoms(bad):
        return tuple(not route.isdisjoint(bad) for route in routes)

    pairs = list(combinations(links, 2))
    seen = Counter(map(symptoms, [*pairs, *combinations(links, 1)]))
    found = separation(plan)
    expected = [sum(seen[symptoms(pair)] == 1 for pair in pairs) / len(pairs)] if pairs else []
    assert ([found.share] if found else []) == expected


def test_plan_tells_of_two_faults_and_offers_the_option_only_where_it_helps():
    network = ROOT / "examples/campus.yaml"
    said = invoke("plan", network)
    assert "for 60% of the 45 possible pairs" in said
    assert "With --faults 2 it would be 95%. That takes up to 7 taps (now 3)" in said
    for options in (["--faults", 2], ["--method", "ttl"]):
        said = invoke("plan", network, *options)
        assert "Two bad links at once" in said
        assert "--faults" not in said
