"""The whole collector, on simulated packets."""

import random

import pytest

from tests.collector.simulated import EFFECTS, healthy, is_calm, run, run_until
from tests.networks import agrawal_figure_1, network, random_network
from tests.verdicts import blamed
from whichlink.collector.evidence.passive.source import PassiveSource
from whichlink.collector.profiles import Profile
from whichlink.collector.settings import Settings
from whichlink.lab.experiment import Scenario, bundled_network, for_the_lab, lab_plan
from whichlink.lab.simulator import Simulator
from whichlink.lab.traffic import flow_rate
from whichlink.planner import make_plan


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("method", ["passive", "ttl", "end-to-end", "source-routed"])
def test_every_fault_on_every_link_is_named_in_time_and_no_other_ever(method, seed):
    plan, simulator = healthy(random_network(seed + 2, size=6, asymmetric=seed), method, seed)
    alike = {link: set(group) for group in plan.ambiguous for link in group}
    for link in sorted(set(plan.links) - set(plan.uncovered)):
        group = alike.get(link, {link}) if method == "end-to-end" else {link}
        for kind in EFFECTS:
            simulator.inject([f"{link}:{EFFECTS[kind]}"])
            verdicts = run_until(
                simulator,
                lambda verdict, group=group: [set(f.links) for f in verdict.faults] == [group],
                within={"passive": 4, "ttl": 10}.get(method, 8),  # ttl puts loss on trial first
            )
            simulator.heal()
            verdicts += run_until(simulator, is_calm, 70)
            assert all(fault[0] == kind and link in fault for fault in blamed(verdicts))


def test_only_the_detection_set_is_watched_until_an_alarm_and_after_recovery():
    plan, simulator = healthy(bundled_network())
    link_taps = sum(monitor.link is not None for monitor in plan.monitors)  # each has a clock watch
    detection = ("detecting", sum("detect" in m.roles for m in plan.measurements) + link_taps)
    diagnosis = ("diagnosing", len(PassiveSource(plan, Settings(), Profile()).measurements))
    assert detection[1] < diagnosis[1]
    verdicts = run(simulator, 2)
    simulator.inject(["mad->agg:delay=20ms"])
    verdicts += run(simulator, 4)
    assert verdicts[-1].faults[0].delay_ms == pytest.approx(20, abs=0.1)
    simulator.heal()
    verdicts += run(simulator, 6)
    states = [(verdict.mode, verdict.watched) for verdict in verdicts]
    assert states[:7] == [detection] * 2 + [diagnosis] * 5
    assert states[-1] == detection


def test_a_lasting_delay_does_not_become_the_baseline():
    _, simulator = healthy(network("a-b b-c"))
    simulator.inject(["a->b:delay=8ms"])
    assert blamed(run(simulator, 150)[-1:]) == {("delay", "a->b")}


def test_effects_under_the_thresholds_raise_nothing():
    _, simulator = healthy(bundled_network())
    simulator.inject(["core1--core4:delay=4ms", "core1--core2:loss=0.02%"])
    assert blamed(run(simulator, 100)) == set()


def test_both_directions_and_a_second_kind_are_named_together():
    _, simulator = healthy(bundled_network())
    simulator.inject(["core1--core4:loss=5%", "ber->core2:delay=9ms"])
    assert blamed(run(simulator, 5)) == {
        ("loss", "core1->core4"),
        ("loss", "core4->core1"),
        ("delay", "ber->core2"),
    }


@pytest.mark.parametrize("method", ["passive", "ttl"])
def test_a_silent_agent_makes_links_unknown_and_never_faulty(method):
    plan, simulator = healthy(bundled_network(), method)
    verdicts = []
    for monitor in plan.monitors:
        simulator.silent = {monitor.name}
        verdicts += run(simulator, 6)
        assert [name for name, up in verdicts[-1].agents.items() if not up] == [monitor.name]
        assert bool(verdicts[-1].links_in("unknown")) == bool(monitor.node)
        simulator.silent = set()
        verdicts += run(simulator, 3)
        assert verdicts[-1].links_in("unknown") == []
    assert blamed(verdicts) == set()


def test_other_paths_stand_in_for_a_silent_taps():
    _, simulator = healthy(agrawal_figure_1(with_third_path=True))
    simulator.silent = {"b"}
    assert set(run(simulator, 3)[-1].links_in("unknown")) == {"v2->b", "b->v2"}


def test_without_the_tap_that_tells_links_apart_they_are_suspects():
    _, simulator = healthy(agrawal_figure_1(with_third_path=False))
    simulator.silent = {"v1--v2"}
    simulator.inject(["a->v1:loss=5%"])
    last = run(simulator, 5)[-1]
    assert (last.links_in("faulty"), last.links_in("suspect")) == ([], ["a->v1", "v2->b"])


@pytest.mark.parametrize("boots", [0, 1], ids=["admitted", "at a boot"])
@pytest.mark.parametrize("step_s", [0.02, -0.3])
def test_a_step_of_any_taps_clock_is_a_clock_fault_and_a_later_delay_is_still_named(step_s, boots):
    plan, simulator = healthy(bundled_network())
    for monitor in plan.monitors:
        simulator.step_clock(monitor.name, step_s)
        simulator.links.boots[monitor.name] += boots
        verdicts = run(simulator, 6)
        assert blamed(verdicts) == set()
        assert verdicts[-1].clock_steps_ms[monitor.name] == pytest.approx(step_s * 1000, abs=0.1)
    assert verdicts[-1].violations == ()
    simulator.inject(["agg->mad:delay=20ms"])
    assert blamed(run(simulator, 4)) == {("delay", "agg->mad")}


@pytest.mark.parametrize("seed", range(6))
def test_clocks_that_step_together_at_any_time_neither_blame_a_link_nor_hide_one(seed):
    rng, plan = random.Random(seed), lab_plan(bundled_network(), "passive")
    simulator, verdicts = Simulator(plan, Settings(interval_s=1)), []
    for interval in range(24):  # from the first, in which the baselines are still being learned
        if interval % 4 == seed % 3:
            for monitor in rng.sample(plan.monitors, 2):
                simulator.step_clock(monitor.name, rng.choice((-0.1, -0.02, 0.02, 0.1)))
        if interval == 14:
            assert blamed(verdicts) == set()
            simulator.inject(["agg->mad:delay=20ms"])
        verdicts += run(simulator, 1)
    assert {fault.links for verdict in verdicts for fault in verdict.faults} == {("agg->mad",)}


@pytest.mark.parametrize("step_s", [0.3, -0.3])
def test_samples_from_a_step_that_was_undone_unheard_split_no_delay_over_two_links(step_s):
    _, simulator = healthy(network("a-x b-x c-x"))
    simulator.silent.add("c")
    run(simulator, 3)
    simulator.silent.clear()
    simulator.inject(["x->c:delay=30ms"])
    measure = simulator.agents.run

    def with_the_clock_set_back_at_the_end(start, end):
        simulator.step_clock("c", step_s)
        results = measure(start, end)
        simulator.step_clock("c", -step_s)
        return results | {"c": results["c"].model_copy(update={"clock_base_ns": 0})}

    simulator.agents.run = with_the_clock_set_back_at_the_end
    verdicts = run(simulator, 1)
    simulator.agents.run = measure
    assert blamed(verdicts + run(simulator, 8)) == {("delay", "x->c")}


@pytest.mark.parametrize("sampling", ["independent", "coordinated"])
def test_flows_are_estimated_within_their_stated_error(sampling):
    net = bundled_network()
    options = {"operating_budget": 3000, "utility": "exponential", "sampling": sampling}
    plan = for_the_lab(make_plan(net, "flows", installed=list(net.link_hops)[:4], **options))
    assert all(sum(m.sampling_rates) < 1 for m in plan.measurements)
    assert any(len(m.monitors) > 1 for m in plan.measurements) == (sampling == "coordinated")
    flows = run(Simulator(plan, Settings(interval_s=1)), 20)[-1].flows
    assert len(flows) == len(plan.measurements)
    # The simulator's traffic is itself random, with a variance equal to its mean.
    misses = [
        (flow.packets - (sent := flow_rate(plan) * flow.seconds)) ** 2
        / (flow.packets_error**2 + sent)
        for flow in flows
    ]
    assert 0.4 < sum(misses) / len(misses) < 2
    assert all(flow.bytes == pytest.approx(36 * flow.packets) for flow in flows)
    assert all(flow.bytes_error == pytest.approx(36 * flow.packets_error) for flow in flows)


def test_a_plan_with_targets_names_them_and_blames_no_target_for_a_neighbour():
    plan = for_the_lab(make_plan(bundled_network(), "passive", targets=["core1->core4"]))
    simulator = Simulator(plan, Settings(interval_s=1))
    Scenario(plan, simulator, lambda verdict: None).await_health()
    for link in plan.measurements[0].links:
        simulator.inject([f"{link}:loss=5%"])
        [(_, *named)] = blamed(run(simulator, 4))
        assert link in named
        assert named == [link] or "core1->core4" not in named
        simulator.heal()
        run(simulator, 6)
