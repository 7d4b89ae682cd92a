"""Confidence against the truth, on packets that are drawn as a network would lose them."""

import networkx as nx
import numpy as np
import pytest

from tests.networks import leaf_spine, network
from whichlink.cli.verdict_text import evidence_lines
from whichlink.collector.evidence.reading import Reading
from whichlink.collector.inference.background_loss import BackgroundLoss
from whichlink.collector.inference.history import History
from whichlink.collector.inference.locator import Locator
from whichlink.collector.inference.loss_window import LossWindow
from whichlink.collector.inference.table import Routes
from whichlink.collector.settings import Thresholds
from whichlink.model.verdict import Fault
from whichlink.planner import make_plan

THRESHOLDS = Thresholds(0.001, 5)
GRAPH = nx.connected_watts_strogatz_graph(20, 4, 0.3, seed=2)
PLANS = {method: make_plan(GRAPH, method, solver="greedy") for method in ("passive", "ttl")}
LINE = make_plan(network("a-b"), "ttl", installed=["a"])


def in_bursts(rng, sent, loss, burst):
    return min(sent, int(rng.geometric(1 / burst, rng.binomial(sent, loss / burst)).sum()))


def reading(plan, measurement, rng, sizes, conditions):
    links, sent = plan.links_of(measurement), int(10 ** rng.uniform(3, 5))
    effect = 0
    for link in sizes.keys() & links:
        factor = rng.gamma(2, 1 / 2) if "uneven" in conditions else 1
        if measurement.shares:  # four flows, each of which crosses the link or does not
            factor = rng.binomial(4, measurement.shares[link]) / 4
        effect += sizes[link] * factor
    if "delay" in conditions:
        added_ms = 2000 * effect + rng.normal(0, 0.5)
        return Reading(measurement, links, 0, 0, False, 1.0, 20, added_ms, 0.5)
    loss = min(0.9, effect + 5e-5 * len(measurement.links))
    return Reading(
        measurement, links, sent, in_bursts(rng, sent, loss, 10 if "bursts" in conditions else 1)
    )


def trials(plan, conditions, count=50):
    """Each finding's confidence and whether it is right; and the share of faults named alone."""
    locator, rng = Locator(plan, THRESHOLDS), np.random.default_rng(1)
    covered = sorted({link for m in plan.measurements for link in plan.links_of(m)})
    findings, alone = [], []
    for number in range(count):
        links = rng.choice(covered, 1 + number % 2, replace=False)
        sizes = {str(link): 10 ** rng.uniform(-2.3, -1) for link in links}
        readings = [reading(plan, m, rng, sizes, conditions) for m in plan.measurements]
        faults = locator.locate(locator.routes.table(readings)).faults
        findings += [(f.confidence, not sizes.keys().isdisjoint(f.links)) for f in faults]
        alone += [any(f.links == (link,) and f.confidence >= 0.8 for f in faults) for link in sizes]
    return *np.array(findings).T, np.mean(alone)


def assert_is_calibrated(confidence, is_right):
    """There are no more wrong findings than the confidences allow, but for chance."""
    for part in (confidence >= 0.95, confidence < 0.95):
        expected = np.sum(1 - confidence[part])
        assert np.sum(1 - is_right[part]) <= expected + 2.5 * np.sqrt(expected) + 1


KNOWN_FAILURES = {
    ("passive", "bursts"): "73% of the faults are named alone",
    ("passive", "uneven delay"): "three sure findings are wrong",
}


@pytest.mark.parametrize("method", PLANS)
@pytest.mark.parametrize(
    ("conditions", "least_alone"),
    [("even", 0.93), ("uneven", 0.88), ("bursts", 0.75), ("uneven delay", 0.85)],
)
def test_confidence_is_a_probability_and_faults_are_still_named(
    request, method, conditions, least_alone
):
    if reason := KNOWN_FAILURES.get((method, conditions)):
        request.applymarker(pytest.mark.xfail(reason=reason, strict=True))
    confidence, is_right, alone = trials(PLANS[method], conditions)
    assert_is_calibrated(confidence, is_right)
    assert alone >= least_alone


def test_confidence_is_a_probability_where_ecmp_hides_the_paths():
    net = leaf_spine(leaves=6)
    plan = make_plan(
        net.with_fields(links=[k.with_fields(tap=False) for k in net.links]), "passive"
    )
    confidence, is_right, _ = trials(plan, "even", count=30)
    assert_is_calibrated(confidence, is_right)
    assert is_right.sum() >= 0.75 * 45


def test_the_verdict_says_where_two_faults_would_look_like_one():
    plan = make_plan(network("a-b b-c"), "ttl", installed=["a"])
    counts = zip(plan.measurements, (200, 600), strict=True)
    readings = [Reading(m, plan.links_of(m), 10_000, lost) for m, lost in counts]
    [fault] = Locator(plan, THRESHOLDS).locate_alone(readings).faults
    assert (fault.links, fault.alternatives[0].links) == (("a--b",), ("a--b", "b--c"))
    assert any(
        "not ruled out: a--b and b--c together" in line for line in evidence_lines(Fault.of(fault))
    )


@pytest.mark.parametrize("samples", [1, 3])
def test_a_rise_on_a_lone_route_is_sure_only_well_outside_its_noise(samples):
    def confidence(noise_ms):
        one = Reading(LINE.measurements[0], ("a--b",), 0, 0, False, 50.0, samples, 10.0, noise_ms)
        faults = Locator(LINE, THRESHOLDS).locate_alone([one]).faults
        return max((fault.confidence for fault in faults), default=0)

    assert min(confidence(0.1), confidence(1)) > 0.95 > confidence(4)


def with_history(plan, thresholds):
    history = History(Routes(plan.links))
    background = BackgroundLoss(history, thresholds.loss)
    locator = Locator(plan, thresholds, routes=history.routes, background=background)
    return locator, history, LossWindow(history)


def confidences_after(healthy_intervals, losses):
    """In a network with a bursty background, the longest route then loses so many of 1,000."""
    plan, rng = PLANS["ttl"], np.random.default_rng(1)
    (locator, history, window), confidences = with_history(plan, THRESHOLDS), []
    for lost in (*[None] * healthy_intervals, *losses):
        readings = [Reading(m, plan.links_of(m), 1000, 0) for m in plan.measurements]
        for one in readings if lost is None else ():
            one.lost = in_bursts(rng, 1000, 1e-4 * len(one.links), 10)
        max(readings, key=lambda one: len(one.links)).lost += lost or 0
        table = locator.routes.table(readings)
        history.add(table)
        faults = locator.locate(table, window.sums(table)).faults
        confidences.append(max((fault.confidence for fault in faults), default=0))
    return confidences[healthy_intervals:]


FORGIVEN = pytest.mark.xfail(
    reason="the sums start anew at each burst, and one gives only 91%", strict=True
)


@pytest.mark.parametrize(
    "losses", [[25, 0] * 5 + [40], pytest.param([25, 0, 0] * 3 + [25], marks=FORGIVEN)]
)
def test_a_burst_such_as_the_network_has_always_had_accuses_no_link_until_it_keeps_coming(losses):
    assert confidences_after(0, [25])[0] > 0.8
    first, *_, last = confidences_after(150, losses)
    assert first < 0.8 < 0.95 < last


@pytest.mark.parametrize("seed", range(20))
def test_wild_numbers_give_finite_findings(seed):
    plan, rng = PLANS["ttl"], np.random.default_rng(seed)
    counts = [0, 0, 1, 3, 1000, 10**9, 2**63]
    delays_ms = [None, 0.0, 6.0, -1e300, 1e-300, 1e12, 1e300]
    thresholds = Thresholds(rng.choice([1e-9, 1e-3, 0.9]), rng.choice([1e-6, 5, 1e6]))
    locator, history, window = with_history(plan, thresholds)
    for _ in range(2):
        readings = []
        for m in plan.measurements[:12]:
            lost, sent = sorted(counts[n] for n in rng.integers(len(counts), size=2))
            added_ms, noise_ms = (delays_ms[n] for n in rng.integers(len(delays_ms), size=2))
            figures = sent, lost, bool(rng.random() < 0.1), 1.0, sent, added_ms, abs(noise_ms or 0)
            readings.append(Reading(m, plan.links_of(m), *figures))
        table = locator.routes.table(readings)
        with np.errstate(invalid="raise", divide="raise", over="raise"):
            history.add(table)
        faults = locator.locate(table, window.sums(table)).faults
        for fault in faults:
            assert 0.5 <= fault.confidence < 1
            assert np.isfinite([*(fault.loss_range or ()), *(fault.delay_range_ms or ())]).all()
