"""How incidents end, what they keep, and short outages; on drawn counts."""

import numpy as np
import pytest

from tests.networks import network
from whichlink.collector.evidence.packed import Packed
from whichlink.collector.evidence.reading import Evidence, Reading
from whichlink.collector.pipeline import Pipeline
from whichlink.collector.profiles import Profile
from whichlink.collector.settings import Settings
from whichlink.collector.storage.store import Store
from whichlink.lab.experiment import lab_plan

CHAIN = lab_plan(network("a-b b-c c-d"), "ttl", installed=["a"])


class Counts:
    def __init__(self, seed=0, **settings):
        self.pipeline = Pipeline(CHAIN, Settings(**settings), Profile())
        self.rng, self.interval, self.store, self.lost = (
            np.random.default_rng(seed),
            0,
            Store(None),
            0,
        )
        self.run(20)

    def run(self, intervals, losses=None, delays_ms=None, spread_ms=0.1, idle=()):
        """A link's delay may be a function of the interval. Routes across `idle` give nothing."""
        verdicts = []
        for _ in range(intervals):
            self.interval += 1
            added = {
                k: ms(self.interval) if callable(ms) else ms for k, ms in (delays_ms or {}).items()
            }
            readings = [
                self._reading(m, links, losses or {}, added, spread_ms)
                for m in CHAIN.measurements
                if set(links := CHAIN.links_of(m)).isdisjoint(idle)
            ]
            verdicts.append(self.pipeline.conclude(Evidence(self.interval, Packed(readings))))
            self.store.add_verdict("plan", verdicts[-1], self.pipeline.take_revisions())
        return verdicts

    def history(self):
        return self.store.incidents("plan", 99)

    def _reading(self, measurement, links, losses, added, spread_ms):
        lost = int(self.rng.binomial(1000, 1 - np.prod([1 - losses.get(k, 0) for k in links])))
        self.lost += lost
        if lost == 1000:
            return Reading(measurement, links, 1000, 1000, broken=True)
        delay_ms = self.rng.normal(9, 0.1) + sum(added.get(link, 0) for link in links)
        reading = Reading(measurement, links, 1000, lost, False, delay_ms, 1000 - lost)
        reading.new_flows = 16  # as a station's probes have
        reading.delay_spread_ms = spread_ms if set(links) & set(added) else 0.1
        return reading


@pytest.mark.parametrize(
    "fault", [{"losses": {"b--c": 1}}, {"losses": {"b--c": 0.05}}, {"delays_ms": {"b--c": 20}}]
)
def test_an_incident_without_evidence_stays_open_and_says_since_when(fault):
    counts = Counts()
    counts.run(5, **fault)
    idle = counts.run(200, idle=["b--c"])
    assert {(f.links, f.no_evidence_since) for v in idle for f in v.faults} == {(("b--c",), 260)}
    assert all(verdict.faults for verdict in idle)
    assert counts.run(1, **fault)[0].faults[0].no_evidence_since is None
    assert counts.run(4)[-1].faults == ()
    assert len(counts.history()) == 1


def test_an_outage_that_is_only_held_open_hides_no_loss_on_its_link():
    counts = Counts()
    for _ in range(2):
        counts.run(4, {"b--c": 1})
        counts.run(12)
    faults = counts.run(4, {"b--c": 0.3})[-1].faults
    assert [(one.links, one.kind) for one in faults] == [(("b--c",), "down"), (("b--c",), "loss")]


@pytest.mark.parametrize(("near", "far"), [(0.01, 0.4), (0.02, 0.2)])
def test_a_fault_behind_another_ends_while_that_one_lasts(near, far):
    counts = Counts()
    assert len(counts.run(6, {"a--b": near, "c--d": far})[-1].faults) == 2
    assert [fault.links for fault in counts.run(8, {"a--b": near})[-1].faults] == [("a--b",)]


@pytest.mark.parametrize("seed", range(3))
def test_a_closed_incident_keeps_its_peak_and_its_totals(seed):
    counts = Counts(seed)
    counts.run(20, {"b--c": 0.05})
    counts.run(8, {"b--c": 0.01})
    counts.run(10)
    [incident] = counts.history()
    assert incident.closed
    assert incident.fault.loss == incident.fault.peak_loss == pytest.approx(0.05, rel=0.15)
    assert incident.fault.packets_lost == pytest.approx(counts.lost, rel=0.01)
    assert incident.fault.packets_sent == pytest.approx(28 * 2000, rel=0.15)


def test_a_steady_step_in_delay_becomes_the_baseline_and_a_further_one_alerts():
    counts = Counts(accept_delay_after_s=300)
    counts.run(200)
    verdicts = counts.run(400, delays_ms={"b--c": 20})
    assert 28 <= sum(bool(verdict.faults) for verdict in verdicts) <= 30  # and two to open it
    assert verdicts[-1].links_in("healthy") == list(CHAIN.links)
    [incident] = counts.history()
    assert (incident.fault.level_shift, round(incident.fault.delay_ms)) == (True, 20)
    [fault] = counts.run(3, delays_ms={"b--c": 30})[-1].faults
    assert (fault.links, round(fault.delay_ms), fault.incident != incident.id) == (
        ("b--c",),
        10,
        True,
    )


def test_after_the_old_level_returns_the_same_step_alerts_again():
    counts = Counts(accept_delay_after_s=100)
    counts.run(100, delays_ms={"b--c": 20})
    assert not any(verdict.faults for verdict in counts.run(25))
    assert [f.links for f in counts.run(3, delays_ms={"b--c": 20})[-1].faults] == [("b--c",)]


def test_of_two_steps_on_one_route_each_is_accepted_in_its_own_time():
    counts = Counts(accept_delay_after_s=300)
    verdicts = counts.run(15, delays_ms={"a--b": 10})
    verdicts += counts.run(60, delays_ms={"a--b": 10, "c--d": 30})
    assert {fault.links for verdict in verdicts for fault in verdict.faults} == {
        ("a--b",),
        ("c--d",),
    }
    shifts = {
        one.fault.links[0]: round(one.fault.delay_ms) for one in counts.history() if one.closed
    }
    assert shifts == {"a--b": 10, "c--d": 30}


@pytest.mark.parametrize("first", ["delays_ms", "losses"])
def test_a_link_that_delays_and_then_drops_too_has_one_incident_with_both_figures(first):
    counts = Counts()
    queue = {"delays_ms": {"b--c": 30}, "losses": {"b--c": 0.05}}
    counts.run(2, **{first: queue[first]})
    verdict = counts.run(10, **queue)[-1]
    (fault,) = verdict.faults
    assert fault.kind == "loss"
    assert (fault.loss, fault.delay_ms) == pytest.approx((0.05, 30), rel=0.4)
    assert {symptom.incident for symptom in verdict.symptoms} == {fault.incident}
    assert len(counts.history()) == 1


@pytest.mark.parametrize(
    "queue",
    [
        {"delays_ms": {"b--c": lambda interval: 20 + 3 * (interval % 7)}},
        {"delays_ms": {"b--c": 30}, "spread_ms": 12},
        {"delays_ms": {"b--c": 30}, "losses": {"b--c": 0.02}},
    ],
    ids=["it varies between intervals", "it varies within each", "it is full"],
)
def test_a_standing_queue_is_not_accepted(queue):
    counts = Counts(accept_delay_after_s=100)
    assert all([bool(f.delay_ms) for f in v.faults] == [True] for v in counts.run(80, **queue)[3:])
    assert not any(incident.fault.level_shift for incident in counts.history())


@pytest.mark.parametrize("seed", range(3))
def test_a_lossy_link_that_another_fault_could_stand_in_for_is_never_called_healthy(seed):
    verdicts = Counts(seed).run(12, {"a--b": 0.02, "c--d": 0.2})
    assert "healthy" not in {verdict.links["c--d"].state for verdict in verdicts}
    assert verdicts[-1].links["a--b"].state == "faulty"
