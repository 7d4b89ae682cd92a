"""What keeps the search quick must not change its answer."""

from itertools import pairwise, product

import numpy as np
import pytest
from scipy.optimize import nnls

from whichlink.collector.evidence.observed.table import read_observations
from whichlink.collector.inference import priors
from whichlink.collector.inference.causes import Causes, Routers
from whichlink.collector.inference.count_likelihood import CountLikelihood
from whichlink.collector.inference.least_squares import LeastSquares
from whichlink.collector.inference.locator import Locator
from whichlink.collector.inference.noise import Background
from whichlink.collector.settings import Thresholds

THRESHOLD = 0.001
TIERS = [
    [f"{tier}{number}" for tier, number in zip("abcd", numbers, strict=True)]
    for numbers in product(range(7), repeat=4)
]
SMALL_TIERS = [route for route in TIERS if all(int(node[1]) < 4 for node in route)]
STAR = [[f"a{one}", "hub", f"a{other}"] for one in range(12) for other in range(12) if one != other]


def links_of(route):
    return list(map("->".join, pairwise(route)))


def observed(folder, routes, losses, seed, packets=(100, 101), bursts=0):
    """`bursts` is the share that each link loses in bursts of 10 packets on average."""
    rng = np.random.default_rng(seed)
    lines = ["interval,route,sent,lost"]
    for route in routes:
        arrived = sent = rng.integers(*packets)
        for link in links_of(route):
            arrived = rng.binomial(arrived, 1 - losses.get(link, 5e-5))
            for _ in range(rng.binomial(sent, bursts / 10) if bursts else 0):
                arrived = max(0, arrived - rng.geometric(0.1))
        lines.append(f"1,{' > '.join(route)},{sent},{sent - arrived}")
    (folder / "flows.csv").write_text("\n".join(lines))
    observations = read_observations(folder / "flows.csv", None)
    return observations.routes.plan, observations.intervals[1]


def faults_in(plan, readings):
    return Locator(plan, Thresholds(THRESHOLD, 5)).locate_alone(readings).faults


def likelihood_of(plan, readings):
    table = Locator(plan, Thresholds(THRESHOLD, 5)).routes.table(readings)
    causes = Causes(table, Routers(plan.network, plan.links))
    signal = Background(THRESHOLD).signal(table.sent, table.lost, causes.hops)
    return CountLikelihood(causes, signal, priors.LOSS, THRESHOLD)


@pytest.mark.parametrize("seed", range(3))
def test_faults_on_half_of_all_routes_do_not_pass_for_the_background(tmp_path, seed):
    links = sorted({link for route in TIERS for link in links_of(route)})
    bad = np.random.default_rng(seed).choice(links, 30, replace=False).tolist()
    faults = faults_in(*observed(tmp_path, TIERS, dict.fromkeys(bad, 0.015), seed))
    assert {fault.links for fault in faults} == {(link,) for link in bad}


@pytest.mark.parametrize(("routes", "count"), [(STAR, 0), (SMALL_TIERS, 10)], ids=["star", "tiers"])
def test_a_bursty_background_is_seldom_blamed_beside_faults_or_without(tmp_path, routes, count):
    links = sorted({link for route in routes for link in links_of(route)})
    missed = wrong = 0
    for seed in range(10):
        bad = np.random.default_rng(seed).choice(links, count, replace=False).tolist()
        losses = dict.fromkeys(links, 0) | dict.fromkeys(bad, 0.02)
        faults = faults_in(*observed(tmp_path, routes, losses, seed, (2000, 2001), bursts=3e-4))
        missed += len(set(bad).difference(*(fault.links for fault in faults)))
        wrong += sum(set(bad).isdisjoint(fault.links) for fault in faults)
    assert wrong <= 2
    assert missed <= 3


@pytest.mark.parametrize(("seed", "count"), list(product(range(3), (3, 6))))
def test_a_router_is_not_blamed_for_some_of_its_links(tmp_path, seed, count):
    losses = {f"a{number}->hub": 0.03 for number in range(count)}
    faults = faults_in(*observed(tmp_path, STAR, losses, seed, packets=(1000, 5000)))
    assert {fault.links for fault in faults} == {(link,) for link in losses}


def test_two_slow_links_do_not_pass_for_a_router_that_is_within_the_threshold(tmp_path):
    slow = {"a0->hub", "a1->hub"}
    routes = [route for route in STAR if max(int(route[0][1:]), int(route[2][1:])) < 5]
    lines = ["interval,route,sent,lost,added_delay_ms"]
    for route in routes:
        lines.append(f"1,{' > '.join(route)},100,0,{8 * len(slow.intersection(links_of(route)))}")
    (tmp_path / "delays.csv").write_text("\n".join(lines))
    observations = read_observations(tmp_path / "delays.csv", None)
    faults = faults_in(observations.routes.plan, observations.intervals[1])
    assert {fault.links for fault in faults} == {(link,) for link in slow}


@pytest.mark.parametrize("seed", range(3))
def test_pooled_readings_give_nearly_the_same_fit(tmp_path, seed):
    plan, readings = observed(tmp_path, TIERS, {"b0->c1": 0.004}, seed, packets=(20, 300))
    likelihood = likelihood_of(plan, readings)
    causes = likelihood.causes
    routers = range(causes.first_router, causes.first_other)
    suspects = [plan.links.index("b0->c1"), *(c for c in routers if causes.router(c) == "b0")]
    rows, design = causes.design(suspects)
    batch = likelihood.batch(rows, np.zeros((2, len(rows))), design, np.array([0]))
    pooled, _ = batch.pooled()
    assert pooled.repeats.sum() == len(rows) > 3 * len(pooled.repeats)

    exact, rough = likelihood.fit(batch), likelihood.fit(pooled)
    assert rough.log_ratios == pytest.approx(exact.log_ratios, abs=0.3)
    assert rough.sizes == pytest.approx(exact.sizes, rel=0.05)


def test_sizes_that_are_fitted_together_are_the_true_ones(tmp_path):
    losses = {"a0->b0": 0.05, "b0->c1": 0.01, "c1->d3": 0.02}
    plan, readings = observed(tmp_path, TIERS, losses, 1, packets=(5000, 9000))
    causes = list(map(plan.links.index, losses))
    even = np.ones(3, int)
    sizes = likelihood_of(plan, readings).joint_sizes(causes, np.full(3, 0.03), even)
    assert sizes == pytest.approx(list(losses.values()), rel=0.1)


@pytest.mark.parametrize("seed", range(10))
def test_least_squares_gains_what_scipys_does(seed):
    rng = np.random.default_rng(seed)
    design = (rng.random((5, 200)) < 0.2).astype(float)
    exposure = rng.uniform(1, 3, 200)
    excess = exposure * (np.array([1, 0.5, 0, 0, -0.5]) @ design) + rng.normal(size=200)
    _, rest = nnls((design * exposure).T, excess)
    rough = LeastSquares(range(5), design, np.array([exposure, excess]))
    assert rough.gain(range(5)) == pytest.approx((excess @ excess - rest**2) / 2, rel=0.01)
    assert rough.gains(np.array([[0, 1]])) == pytest.approx(rough.gain([0, 1]))
