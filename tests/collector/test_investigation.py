"""Extra probes: where they go, and that they do no harm. All is simulated."""

from collections import Counter
from itertools import combinations

import numpy as np
import pytest

from tests.collector.simulated import run, run_until
from tests.networks import network
from whichlink.collector.investigation import budget
from whichlink.collector.investigation.choice import Lead, choose_probes
from whichlink.collector.profiles import PRESETS
from whichlink.collector.settings import Settings
from whichlink.lab.events.faults import Loss, Policer
from whichlink.lab.experiment import lab_plan
from whichlink.lab.simulated_events import SimulatedEvents
from whichlink.lab.simulator import Simulator
from whichlink.lab.wiring import Wiring
from whichlink.model.task import StampStream, StampTask, joined, with_extra_rates

NET = network("a-m b-m m-n c-n d-n", edges="abcd")


def started(method, seed=0, events=(), background=0, **settings):
    plan = lab_plan(NET, method, **({"installed": ["a"]} if method == "ttl" else {}))
    happenings = SimulatedEvents(Wiring(network=plan.network), plan, events, seed)
    simulator = Simulator(plan, Settings(**settings), seed, background, events=happenings)
    run(simulator, 6)
    happenings.start = simulator.now()
    return simulator


def streams(simulator):
    return [
        (agent, one) for agent, task in simulator.collector.tasks.items() for one in task.streams
    ]


def extra_rates(simulator, intervals):
    """For each interval, the extra probes a second by agent and stream."""
    rates = []
    for _ in range(intervals):
        simulator.next_verdict()
        own = streams(simulator)
        rates.append({(agent, one.id): one.extra_rate for agent, one in own if one.extra_rate})
    return rates


def is_named(verdict):
    return [fault.links for fault in verdict.faults] == [("m--n",)]


@pytest.mark.parametrize(("method", "within"), [("end-to-end", 6), ("ttl", 15)])
def test_slight_loss_is_named_soon_and_the_verdict_says_what_is_tested(method, within):
    simulator = started(method)
    simulator.inject(["m->n:loss=0.5%"])
    verdicts = run_until(simulator, is_named, within)
    said = [one for verdict in verdicts for one in verdict.investigations if "m--n" in one.links]
    assert said[0].description.startswith("seeing loss to ")
    assert all(fault.links.count("m--n") for verdict in verdicts for fault in verdict.faults)
    simulator.heal()
    assert not extra_rates(simulator, 70)[-1]


def test_one_setting_turns_them_off():
    simulator = started("end-to-end", extra_probes=False)
    simulator.inject(["m->n:loss=1%"])
    assert not any(extra_rates(simulator, 8))


@pytest.mark.parametrize("method", ["end-to-end", "ttl"])
@pytest.mark.parametrize("effects", [["loss=30%"], ["down"], ["loss=1%", "delay=20ms"]])
def test_heavy_loss_and_a_growing_queue_get_no_more(method, effects):
    simulator = started(method)
    simulator.inject([f"m--n:{effect}" for effect in effects])
    plan = simulator.collector.plan
    across = {one.id for one in plan.measurements if "m--n" in plan.links_of(one)}
    assert across.isdisjoint(name for own in extra_rates(simulator, 6) for _, name in own)


@pytest.mark.parametrize("method", ["end-to-end", "ttl"])
def test_all_profiles_together_keep_to_the_limits(method):
    simulator = started(method, profiles=(PRESETS["default"], PRESETS["video"]))
    simulator.inject(["m->n:loss=0.2%", "c->n:loss=0.2%"])
    plan = simulator.collector.plan
    by_id = {one.id: one for one in plan.measurements}
    rates = extra_rates(simulator, 5)
    assert any(rates)
    for own in rates:
        by_link, bits, by_end = Counter(), Counter(), Counter()
        for (agent, name), rate in own.items():
            measurement = by_id[name.removeprefix("video/")]
            by_end.update({agent: rate, measurement.route[-1]: rate})
            for link in plan.links_of(measurement):
                by_link[link] += rate
                bits[link] += rate * 8 * (1200 if "video" in name else 100)
        assert max(by_link.values(), default=0) <= budget.PER_LINK + 1e-6
        assert max(bits.values(), default=0) <= budget.BITS_PER_LINK
        for end, rate in by_end.items():
            is_a_router = method == "ttl" and end != "a"
            assert rate <= (budget.PER_ROUTER if is_a_router else budget.PER_AGENT) + 1e-6


def test_a_policer_that_extra_probes_have_met_gets_none_again_and_blames_nothing():
    policer = Policer(kind="policer", node="c", rate=15, protocol="any")
    blips = Loss.model_validate(
        {"kind": "loss", "link": "n->c", "share": "100%", "at": "1s", "for": "0.1s", "every": "90s"}
    )
    simulator = started("ttl", events=[policer, blips])
    (to_c,) = (one.id for one in simulator.collector.plan.measurements if one.route[-1] == "c")
    raised = [("a", to_c) in own for own in extra_rates(simulator, 40)]
    assert 1 <= sum(raised) <= 3
    assert not any(raised[20:])
    assert not simulator.service.store.incidents(next(iter(simulator.service.keepers)), 9)


@pytest.mark.parametrize("seed", range(3))
def test_a_policer_behind_a_lossy_link_is_no_second_fault(seed):
    policer = Policer(kind="policer", node="c", rate=5, burst=20, at="60s")
    simulator = started("ttl", seed, [policer])
    simulator.inject(["a->m:loss=5%"])
    verdicts = run(simulator, 45)
    assert [fault.links for fault in verdicts[-1].faults] == [("a--m",)]
    assert all("a--m" in fault.links for verdict in verdicts for fault in verdict.faults)


@pytest.mark.parametrize("seed", range(3))
def test_a_slight_fault_is_not_dated_by_the_losses_of_an_earlier_one_on_its_routes(seed):
    simulator = started("end-to-end", seed)
    simulator.inject(["m->n:loss=20%"])
    run_until(simulator, is_named)
    simulator.heal()
    run_until(simulator, lambda verdict: not verdict.faults, 20)
    injected_at = simulator.now()
    simulator.inject(["n->c:loss=0.5%"])
    (fault,) = run_until(simulator, lambda verdict: verdict.faults, 20)[-1].faults
    assert fault.began >= injected_at - 10


def test_a_healthy_network_gets_at_most_a_fifth_more():
    """One false alarm may cost what so small a network saves up in minutes, so it takes hours."""
    simulators = [started("end-to-end", seed, background=1e-4) for seed in range(8)]
    planned = sum(one.rate - one.extra_rate for _, one in streams(simulators[0]))
    extra = np.mean([sum(own.values()) for one in simulators for own in extra_rates(one, 100)])
    assert 0 < extra <= 0.2 * planned


@pytest.mark.parametrize("seed", range(20))
def test_all_leads_that_any_measurement_tells_apart_are_told_apart(seed):
    rng = np.random.default_rng(seed)
    crosses = rng.random((12, 5)) < 0.35
    leads = [Lead(f"link{n}", 1, 10_000) for n in range(5)]
    chosen = dict(choose_probes(leads, crosses, 1, lambda row: 10_000))
    columns = [*crosses.T, np.zeros(12, bool)]
    for one, other in combinations(columns, 2):
        separating = np.flatnonzero(one != other).tolist()
        assert not separating or sum(chosen.get(row, 0) for row in separating) >= 4_900
    assert len(chosen) < 8


def test_extra_probes_of_either_collector_are_sent_once():
    task = StampTask(streams=[StampStream(id="m", address="10.0.0.1", rate=10)], timeout_s=1)
    more, most = (with_extra_rates(task, {"m": rate}) for rate in (50, 90))
    assert [joined(own).streams[0].rate for own in ([task, more], [most, more])] == [60, 100]
