"""Whose routes cross a link, against brute force over all simple paths."""

import random
from itertools import permutations

import networkx as nx
import pytest

from tests.collector.backbone import backbone, simulated
from tests.collector.simulated import run_until
from tests.networks import network, random_network
from whichlink.collector import impact
from whichlink.collector.impact import Impacts
from whichlink.model import Plan
from whichlink.model.story import story_of
from whichlink.model.verdict import Fault


def impacts_of(net):
    empty = {"monitors": (), "measurements": (), "uncovered": (), "ambiguous": (), "objectives": {}}
    return Impacts(Plan(method="passive", network=net, **empty))


def graph_of(net, without=None):
    graph = nx.MultiDiGraph()
    graph.add_nodes_from(net.nodes)
    for hop in net.hops.values():
        if hop.link != without:
            graph.add_edge(hop.tail, hop.head, hop)
    return graph


def lightest_paths(net, source, target, without=None):
    paths = [
        [hop for _, _, hop in path]
        for path in nx.all_simple_edge_paths(graph_of(net, without), source, target)
        if all(net.nodes[node].transit for node, _, _ in path[1:])
    ]
    least = min((sum(hop.weight for hop in path) for path in paths), default=0)
    return [path for path in paths if sum(hop.weight for hop in path) == least]


def drawn(seed):
    """Without ECMP no two routes are tied, so that brute force need not know how ties break."""
    rng = random.Random(seed)
    net = random_network(seed, asymmetric=seed % 3 == 0)
    if seed % 2:
        net = net.with_fields(ecmp=True)
    else:
        powers = iter(rng.sample(range(2 * len(net.links)), 2 * len(net.links)))
        weights = ([2 ** next(powers), 2 ** next(powers)] for _ in net.links)
        links = [k.with_fields(weight=own) for k, own in zip(net.links, weights, strict=True)]
        net = net.with_fields(links=links)
    if seed % 5 == 0:
        name = rng.choice(list(net.nodes))
        net = net.with_fields(nodes=net.nodes | {name: net.nodes[name].with_fields(transit=False)})
    return net


@pytest.mark.parametrize("seed", range(60))
def test_the_pairs_and_the_cut_off_nodes_are_those_of_brute_force(seed):
    net = drawn(seed)
    impacts = impacts_of(net)
    paths = {pair: lightest_paths(net, *pair) for pair in permutations(net.edge_nodes, 2)}
    for name, hops in net.link_spellings.items():
        crossing = {pair for pair, own in paths.items() if any({*hops} & {*path} for path in own)}
        assert impacts.pairs_across([name]) == crossing, name
        if name in net.link_hops:
            severed = [pair for pair in crossing if not lightest_paths(net, *pair, without=name)]
            cut_off = set(impacts.cut_off([name]))
            assert all(cut_off.intersection(pair) for pair in severed)
            assert cut_off <= {node for pair in severed for node in pair}


def test_a_listed_path_goes_before_the_weights():
    net = network("a-b b-c a-c", edges="ac", paths=[["a", "b", "c"]])
    assert impacts_of(net).pairs_across(["a->b"]) == {("a", "c")}
    assert impacts_of(net).pairs_across(["a--c"]) == set()


def story_on(spec):
    simulator = simulated()
    simulator.inject([spec])
    (fault,) = run_until(simulator, lambda verdict: verdict.faults)[-1].faults
    return " ".join(dict(story_of(fault).parts)["Who is hurt"]), simulator.collector.plan.network


def test_an_incident_names_the_sites_the_customers_the_prefixes_and_who_has_no_other_way():
    said, net = story_on("mil--rom:loss=5%")
    assert "6 pairs of sites cross it: Amsterdam and Naples; Amsterdam and Rome;" in said
    assert "Customers: Pizza, Vesuvio." in said
    assert str(net.nodes["nap"].prefixes[0]) in said
    assert "Draining it would cut off Naples, Rome:" in said
    said, net = story_on("ams--fra:loss=5%")
    assert "1 pair of sites cross it: Amsterdam and Frankfurt." in said
    assert "Customers" not in said
    assert str(net.nodes["nap"].prefixes[0]) not in said
    assert "would cut nobody off" in said


def test_a_routers_impact_is_that_of_all_its_links_and_a_site_is_cut_off_only_as_a_whole():
    net = backbone()
    fault = Fault(links=["fra--mil", "ams--mil"], node="mil", kind="down", confidence=1)
    of_milan = impacts_of(net).of(fault, net)
    assert ("Milan", "Rome") in of_milan.pairs
    assert "Milan" in of_milan.cut_off.names
    net = net.with_fields(nodes=net.nodes | {"rom": net.nodes["nap"]})
    fault = Fault(links=["rom--nap"], kind="down", confidence=1)
    assert impacts_of(net).of(fault, net).cut_off.names == ("nap",)


def test_many_links_at_once_have_the_pairs_of_each(monkeypatch):
    net = drawn(7)
    each = set().union(*(impacts_of(net).pairs_across([link]) for link in list(net.link_hops)[:2]))
    monkeypatch.setattr(impact, "_MOST_HOPS_ONE_BY_ONE", 0)
    assert impacts_of(net).pairs_across(list(net.link_hops)[:2]) == each


def test_a_large_network_gives_its_measured_pairs_and_says_so(monkeypatch):
    monkeypatch.setattr(impact, "_MOST_EDGE_NODES", 4)
    assert "1 measured pair of sites cross it: Milan and Rome" in story_on("mil--rom:down")[0]
