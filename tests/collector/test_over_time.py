"""Sums over intervals, baselines and incidents, through the whole collector."""

import numpy as np
import pytest

from tests.collector.simulated import healthy, run, run_until
from tests.networks import network
from tests.verdicts import blamed
from whichlink.collector.evidence.packed import Packed
from whichlink.collector.evidence.reading import Evidence, Reading
from whichlink.collector.pipeline import Pipeline
from whichlink.collector.profiles import Profile
from whichlink.collector.settings import Settings
from whichlink.lab.experiment import lab_plan

STAR = lab_plan(network("a-x b-x c-x d-x", edges="abcd"), "end-to-end")


class Counts:
    """Feeds a pipeline with drawn readings, which is quicker than simulating packets."""

    def __init__(self, seed=0):
        self.pipeline, self.interval = Pipeline(STAR, Settings(), Profile()), 0
        self.rng = np.random.default_rng(seed)

    def run(self, intervals, losses=None, delays_ms=None):
        verdicts = []
        for _ in range(intervals):
            readings = []
            for measurement in STAR.measurements:
                links = STAR.links_of(measurement)
                loss = sum((losses or {}).get(link, 1e-4) for link in links)
                delay_ms = self.rng.normal(9, 0.2) + sum((delays_ms or {}).get(k, 0) for k in links)
                lost = int(self.rng.binomial(100, loss))
                readings.append(Reading(measurement, links, 100, lost, False, delay_ms, 99))
            self.interval += 1
            verdicts.append(self.pipeline.conclude(Evidence(self.interval, Packed(readings))))
        return verdicts


def test_healthy_intervals_open_no_incident():
    assert blamed(Counts().run(600)) == set()


@pytest.mark.parametrize("seed", range(3))
def test_loss_too_slight_for_one_interval_is_named_and_held_until_it_ends(seed):
    counts = Counts(seed)
    counts.run(70)
    during = counts.run(100, {"a--x": 0.005})
    after = counts.run(70)
    assert all("a--x" in fault for fault in blamed(during + after))
    assert all(verdict.faults for verdict in during[50:])
    assert during[-1].faults[0].loss == pytest.approx(0.005, rel=0.5)
    assert after[-1].faults == ()


def test_a_fault_is_not_cleared_by_the_links_past_and_ends_soon():
    counts = Counts()
    counts.run(70)
    assert blamed(counts.run(3, {"b--x": 0.08})) == {("loss", "b--x")}
    assert counts.run(5)[-1].faults == ()


@pytest.mark.parametrize(("on", "off"), [(1, 1), (2, 4), (3, 12)])
def test_a_flapping_link_is_one_incident(on, off):
    counts = Counts()
    counts.run(5)
    verdicts = [v for _ in range(6) for v in counts.run(on, {"a--x": 0.2}) + counts.run(off)]
    assert len({fault.incident for verdict in verdicts for fault in verdict.faults}) == 1
    assert all(verdict.faults for verdict in verdicts[-3 * (on + off) :])
    assert counts.run(40)[-1].faults == ()


def test_a_delay_that_creeps_up_does_not_become_the_baseline():
    counts = Counts()
    counts.run(200)
    verdicts = [counts.run(1, delays_ms={"c--x": step / 30})[0] for step in range(240)]
    assert blamed(verdicts) == blamed(verdicts[-1:]) == {("delay", "c--x")}


def test_slight_loss_at_taps_is_followed_up_for_as_long_as_it_takes():
    _, simulator = healthy(network("a-b b-c c-d", edges="ad"))
    simulator.inject(["b->c:loss=0.3%"])
    verdicts = run_until(simulator, lambda verdict: verdict.links_in("faulty"), 40)
    assert blamed(verdicts[-1:] + run(simulator, 10)) == {("loss", "b->c")}
