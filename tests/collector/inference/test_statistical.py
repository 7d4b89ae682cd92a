"""The statistical localizer, on counts drawn for made-up networks."""

import networkx as nx
import numpy as np
import pytest

from tests.networks import agrawal_figure_1, network
from whichlink.collector.evidence.link_evidence import LinkEvidence
from whichlink.collector.evidence.reading import Reading
from whichlink.collector.inference.locator import Locator
from whichlink.collector.settings import Thresholds
from whichlink.planner import make_plan

THRESHOLDS = Thresholds(0.001, 5)
MESH = make_plan(
    nx.connected_watts_strogatz_graph(16, 4, 0.3, seed=1), "passive", faults=2, solver="greedy"
)


def drawn(plan, losses, sent=10_000, seed=0, background=5e-5):
    rng, readings = np.random.default_rng(seed), []
    for measurement in plan.measurements:
        links = plan.links_of(measurement)
        count = sent or int(10 ** rng.uniform(3, 5))
        arrives = np.prod([1 - losses.get(link, background) for link in links])
        readings.append(Reading(measurement, links, count, int(rng.binomial(count, 1 - arrives))))
    return readings


def locate(plan, readings, thresholds=THRESHOLDS):
    return Locator(plan, thresholds).locate_alone(readings)


def test_faults_are_named_with_honest_ranges_and_confidence():
    locator, rng = Locator(MESH, THRESHOLDS), np.random.default_rng(1)
    named = injected = in_range = 0
    for seed in range(40):
        links = rng.choice(MESH.links, seed % 4, replace=False)
        losses = {str(link): 10 ** rng.uniform(-2.5, -1) for link in links}
        injected += len(losses)
        for fault in locator.locate_alone(drawn(MESH, losses, 0, seed)).faults:
            [link] = set(fault.links) & set(losses)
            named += fault.links == (link,)
            in_range += fault.loss_range[0] <= losses[link] <= fault.loss_range[1]
    assert named >= 0.95 * injected
    assert in_range >= 0.9 * injected


def test_links_that_no_path_separates_are_a_group_with_the_tap_that_would():
    whole = make_plan(agrawal_figure_1(with_third_path=False), "passive")
    plan = whole.with_fields(measurements=[m for m in whole.measurements if len(m.links) == 3])
    [fault] = locate(plan, drawn(plan, {"a->v1": 0.02})).faults
    assert (fault.links, fault.separate_by) == (("a->v1", "v2->b"), "a tap on a--v1")
    [fault] = locate(whole, drawn(plan, {"a->v1": 0.02})).faults
    assert fault.separate_by.startswith("reports on a > ")


def test_the_evidence_accuses_the_link_and_clears_its_neighbours():
    link = max(MESH.links, key=lambda link: sum(link in m.links for m in MESH.measurements))
    [fault] = locate(MESH, drawn(MESH, {link: 0.02})).faults
    routes = {m.id: set(m.links) for m in MESH.measurements}
    accused, cleared = (
        [routes[item.measurement] for item in side] for side in (fault.accusing, fault.clearing)
    )
    assert set.intersection(*accused) == set.union(*accused) - set.union(*cleared) == {link}


def test_paths_weigh_by_their_packets():
    plan = make_plan(network("a-b b-c"), "ttl", installed=["a"])
    near, far = (Reading(m, plan.links_of(m), 1000, 0) for m in plan.measurements)
    far.lost = 30
    assert locate(plan, [near, far]).faults[0].links == ("b--c",)
    near.sent = 20
    assert locate(plan, [near, far]).faults[0].links == ("a--b", "b--c")


@pytest.mark.parametrize("uneven", [False, True])
def test_all_links_of_a_router_are_one_fault(uneven):
    own = [link for link in MESH.links if "3" in link.split("->")]
    losses = {link: 0.02 * (1 + uneven * n) for n, link in enumerate(own)}
    [fault] = locate(MESH, drawn(MESH, losses)).faults
    assert fault.node == "3"
    assert set(fault.links) <= set(own) if uneven else set(fault.links) == set(own)


def test_a_bad_path_whose_links_are_cleared_is_unexplained():
    readings = drawn(MESH, {})
    crossings = {link: sum(link in r.links for r in readings) for link in MESH.links}
    odd = max(readings, key=lambda reading: min(crossings[link] for link in reading.links))
    odd.lost = 500
    findings = locate(MESH, readings)
    assert findings.faults == []
    assert [item.evidence.measurement for item in findings.unexplained] == [odd.measurement.id]


def test_small_delays_that_add_up_blame_no_link_and_a_large_one_is_named():
    def named(delays_ms):
        readings = drawn(MESH, {})
        for reading in readings:
            reading.added_delay_ms = sum(delays_ms.get(link, 0) for link in reading.links)
            reading.delay_samples = 9
        return [(f.links, round(f.delay_ms)) for f in locate(MESH, readings).faults]

    first, second = next(m.links for m in MESH.measurements if len(m.links) == 2)
    assert named({first: 3, second: 3}) == []
    assert named({first: 3, second: 30}) == [((second,), 30)]


def test_a_links_own_threshold_goes_before_the_general_one():
    readings = drawn(MESH, {MESH.links[0]: 0.01, MESH.links[9]: 0.0008}, sent=10**6)
    own = Thresholds(0.001, 5, {MESH.links[0]: 0.02, MESH.links[9]: 0.0004})
    assert [fault.links for fault in locate(MESH, readings).faults] == [(MESH.links[0],)]
    assert [fault.links for fault in locate(MESH, readings, own).faults] == [(MESH.links[9],)]


def chain(near_sent):
    """A station at a, whose probes to c lose 3% and whose probes to b lose nothing."""
    plan = make_plan(network("a-b b-c"), "ttl", installed=["a"])
    near, far = (Reading(m, plan.links_of(m), 1000, 0) for m in plan.measurements)
    near.sent, far.lost = near_sent, 30
    locator = Locator(plan, THRESHOLDS)
    return locator, locator.routes.table([near, far])


def test_the_alternatives_are_listed_with_the_most_probable_first():
    locator, table = chain(near_sent=300)
    [fault] = locator.locate(table).faults
    assert fault.links == ("b--c",)
    assert {(), ("a--b",)} <= {other.links for other in fault.alternatives}
    chances = [other.probability for other in fault.alternatives]
    assert chances == sorted(chances, reverse=True)
    without = sum(other.probability for other in fault.alternatives if "b--c" not in other.links)
    assert fault.confidence + without == pytest.approx(1, abs=0.002)


@pytest.mark.parametrize("link", ["a--b", "b--c"])
def test_evidence_about_a_link_splits_a_group(link):
    locator, table = chain(near_sent=5)
    assert locator.locate(table).faults[0].links == ("a--b", "b--c")
    for kind, links in ("loss", (link,)), ("delay", ("a--b", "b--c")):
        evidence = [LinkEvidence(link, kind, 7.0, "its port counts errors")]
        assert [f.links for f in locator.locate(table, None, evidence).faults] == [links]


def test_finite_evidence_about_a_link_makes_no_fault_alone():
    locator = Locator(MESH, THRESHOLDS)
    evidence = [LinkEvidence(link, "loss", 1e6, "its port counts errors") for link in MESH.links]
    assert locator.locate(locator.routes.table(drawn(MESH, {})), None, evidence).faults == []
