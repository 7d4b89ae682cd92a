"""A search that runs out of time says so, and goes on in the next intervals."""

import pytest

from tests.collector.simulated import healthy, run, run_until
from tests.networks import network

EDGES = "abcdefghijklmnop"
STAR = network(" ".join(f"{node}-x" for node in EDGES), edges=EDGES)
BAD = {f"{node}--x" for node in "bdfhj"}


def named(verdict):
    return {link for fault in verdict.faults for link in fault.links}


def is_cut_short(verdict):
    return any("cut short" in caveat for caveat in verdict.caveats)


def with_five_faults(seed, **settings):
    _, simulator = healthy(STAR, "ttl", seed, **settings)
    simulator.inject([f"{link}:loss=10%" for link in sorted(BAD)])
    return simulator


@pytest.mark.parametrize("seed", range(3))
def test_with_no_time_at_all_each_fault_gets_its_turn_and_keeps_its_incident(seed):
    simulator = with_five_faults(seed, search_s=0)
    verdicts = run_until(simulator, lambda verdict: named(verdict) == BAD)
    assert any(verdict.unweighed for verdict in verdicts)
    assert all(is_cut_short(verdict) == bool(verdict.unweighed) for verdict in verdicts)
    assert all(named(verdict) >= BAD for verdict in run(simulator, 20))

    simulator.heal()
    assert not any(map(is_cut_short, run(simulator, 10)[5:]))


def test_with_time_enough_nothing_is_left_over():
    verdicts = run_until(with_five_faults(0), lambda verdict: named(verdict) == BAD)
    assert not any(verdict.unweighed or is_cut_short(verdict) for verdict in verdicts)


@pytest.mark.xfail(strict=True, reason="uneven loss on the uplink is the likelier cause at first")
def test_five_faults_behind_the_stations_uplink_never_blame_it():
    assert all(named(verdict) <= BAD for verdict in run(with_five_faults(0), 10))
