"""A slight fault behind a heavy one is measured by another way. All is simulated."""

import pytest

from tests.collector.simulated import run, run_until
from tests.networks import network
from whichlink.collector.settings import Settings
from whichlink.lab.events.faults import CarrierLoss
from whichlink.lab.experiment import lab_plan
from whichlink.lab.simulated_events import Crossing, SimulatedEvents
from whichlink.lab.simulator import Simulator
from whichlink.lab.wiring import Wiring

LINE = network("a-b b-c c-d", edges="abcd")


def one_route_from_a(method):
    """The agents at c and d have nothing to do, so c--d is measured only across a--b."""
    plan = lab_plan(LINE, method, **({"installed": ["a", "d"]} if method == "ttl" else {}))
    first = plan.measurements[0]
    ends = ["b", "c", "d"]
    measurements = [
        first.with_fields(
            id=f"m{hops}",
            route=("a", *ends[:hops]),
            links=("a->b", "b->c", "c->d")[:hops],
            monitors=("a",) if method == "ttl" else ("a", ends[hops - 1]),
        )
        for hops in (1, 2, 3)
    ]
    return plan.with_fields(measurements=measurements)


def started(method, faults=("a->b:loss=25%", "c->d:loss=1%"), events=(), **settings):
    plan = one_route_from_a(method)
    happenings = SimulatedEvents(Wiring(network=plan.network), plan, events, 0)
    simulator = Simulator(plan, Settings(**settings), 0, events=happenings)
    run(simulator, 6)
    simulator.inject(list(faults))
    simulator.events = happenings
    return simulator


def named(verdict):
    return {fault.links for fault in verdict.faults}


@pytest.mark.parametrize("method", ["end-to-end", "ttl"])
def test_both_are_named_and_the_detour_ends_with_the_heavy_fault(method):
    simulator = started(method)
    run_until(simulator, lambda verdict: named(verdict) == {("a--b",), ("c--d",)}, 25)
    simulator.heal()
    last = run_until(simulator, lambda verdict: not verdict.faults, 40)[-1]
    assert last.watched == 3


@pytest.mark.parametrize("method", ["end-to-end", "ttl"])
def test_without_extra_probes_there_is_no_detour(method):
    verdicts = run(started(method, extra_probes=False), 10)
    assert named(verdicts[-1]) == {("a--b",)}
    assert {verdict.watched for verdict in verdicts} == {3}


def test_a_heavy_fault_that_a_detour_has_found_ends_while_the_first_one_lasts():
    simulator = started("end-to-end", ["a->b:down", "c->d:loss=10%"])
    run_until(simulator, lambda verdict: named(verdict) == {("a--b",), ("c--d",)}, 10)
    simulator.heal()
    simulator.inject(["a->b:down"])
    run_until(simulator, lambda verdict: named(verdict) == {("a--b",)}, 10)


@pytest.mark.parametrize("method", ["end-to-end", "ttl"])
def test_a_detour_that_has_ended_does_not_vouch_for_a_link_that_dies_later(method):
    simulator = started(
        method, ["a->b:loss=25%"], [CarrierLoss(kind="carrier-loss", link="c--d", at="0s")]
    )
    assert run(simulator, 8)[-1].watched > 3
    simulator.heal()
    run(simulator, 8)
    simulator.events.start = simulator.now()
    run_until(simulator, lambda verdict: named(verdict) == {("c--d",)}, 4)


@pytest.mark.parametrize("method", ["end-to-end", "ttl"])
def test_a_filter_on_probes_that_the_plan_does_not_send_is_no_symptom(method, monkeypatch):
    def cross(self, route, packet):
        is_filtered = bool(route) and "a" not in (route[0].tail, route[-1].head)
        return Crossing(lost_on=route[0] if is_filtered else None)

    monkeypatch.setattr(SimulatedEvents, "cross", cross)
    simulator = started(method)
    verdicts = run(simulator, 12)
    assert verdicts[-1].watched > 3
    assert not [one for verdict in verdicts for one in verdict.symptoms if one.route[0] != "a"]
