"""What routers' counters add to a verdict; on simulated packets and counters."""

import numpy as np
import pytest

from tests.networks import network
from tests.verdicts import blamed
from tests.web import metrics, served
from whichlink.collector.evidence.counters.growth import Span, growth_of
from whichlink.collector.intake.counters.samples import Counters, Port, Series
from whichlink.collector.settings import Settings
from whichlink.lab.experiment import lab_plan
from whichlink.lab.simulated_counters import PACKETS_PER_S, SimulatedCounters, with_ports
from whichlink.lab.simulator import Simulator
from whichlink.model.verdict import CounterStatus

CHAIN = with_ports(network("a-x x-b b-c", edges="abc"))  # probes cannot tell a--x from x--b
AT_X, AT_B = Port("x", "to-a"), Port("b", "to-x")
FIVE_PERCENT = 0.05 * PACKETS_PER_S
GROUP = ("a--x", "x--b")


class World(SimulatedCounters):
    def __init__(self, net=CHAIN, method="end-to-end", **options):
        self.simulator = Simulator(lab_plan(net, method), Settings())
        super().__init__(self.simulator, **options)
        self.run(8)

    def run(self, intervals):
        return [self.next_verdict() for _ in range(intervals)]

    def fault(self, spec, intervals=8):
        self.simulator.inject([spec])
        self.verdicts = self.run(intervals)
        (fault,) = self.verdicts[-1].faults
        return fault


@pytest.mark.parametrize("scrape_s", [5, 60])
@pytest.mark.parametrize(
    ("spec", "port", "role", "expected"),
    [
        ("a->x:loss=5%", AT_X, "in_errors", ("a--x", "corruption", "a->x")),
        ("x->a:loss=5%", AT_X, "out_discards", ("a--x", "congestion", "x->a")),
        ("b->x:delay=20ms", AT_B, "out_discards", ("x--b", "congestion", "b->x")),
        ("x--b:down", AT_B, "up", ("x--b", "port_down", None)),
    ],
)
def test_counters_split_a_group_and_give_the_cause_and_direction(
    spec, port, role, expected, scrape_s
):
    world = World(scrape_s=scrape_s)
    world.count(port, role, FIVE_PERCENT)
    fault = world.fault(spec, 22)
    assert (*fault.links, fault.cause.code, fault.cause.direction) == expected
    assert (fault.cause.node, fault.cause.interface) == port
    assert "silent" not in {f.cause.code for verdict in world.verdicts for f in verdict.faults}
    (other,) = set(GROUP) - set(fault.links)
    assert world.verdicts[-1].links[other].state == "unknown"


@pytest.mark.parametrize("spec", ["a->x:loss=5%", "a->x:delay=20ms", "a--x:down"])
def test_clean_counters_clear_no_link_and_make_the_fault_a_silent_one(spec):
    fault = World().fault(spec)
    assert (fault.links, fault.cause.code) == (GROUP, "silent")


def test_counters_alone_open_no_incident():
    world = World()
    world.count(AT_X, "in_errors", PACKETS_PER_S)
    world.count(AT_B, "up", 0)
    verdicts = world.run(10)
    assert blamed(verdicts) == set()
    assert len(verdicts[-1].links_in("healthy")) == 3


@pytest.mark.parametrize(
    ("role", "rate", "times"),
    [
        ("in_errors", 3, {"ago_s": 9999}),  # a trickle since long ago
        ("in_errors", 3, {}),  # a new one, but far too small
        ("out_discards", FIVE_PERCENT, {"ago_s": 9999}),  # a scavenger queue
        ("out_discards", 9 * FIVE_PERCENT, {"for_s": 14}),  # a burst just as the fault begins
        ("in_errors", FIVE_PERCENT, {"ago_s": 200, "for_s": 100}),  # over before the fault
    ],
)
def test_a_healthy_links_usual_counts_do_not_make_it_the_culprit(role, rate, times):
    world = World()
    world.count(AT_B, role, rate, **times)
    world.fault("a->x:loss=5%")
    assert blamed(world.verdicts) == {("loss", *GROUP)}


def test_without_packet_counters_only_new_errors_count():
    for ago_s, expected in ((0, (("a--x",), "corruption")), (9999, (GROUP, "unknown"))):
        world = World()
        world.roles = "in_errors", "out_discards"
        world.count(AT_X, "in_errors", FIVE_PERCENT, ago_s)
        fault = world.fault("a->x:loss=5%")
        assert (fault.links, fault.cause.code) == expected


def test_errors_as_large_as_the_loss_count_even_if_they_are_older_than_the_collector():
    world = World()
    world.count(AT_X, "in_errors", FIVE_PERCENT, ago_s=9999)
    fault = world.fault("a->x:loss=5%")
    assert (fault.links, fault.cause.code) == (("a--x",), "corruption")
    assert fault.cause.share == pytest.approx(0.05, rel=0.1)


def test_a_missing_series_or_port_is_named_and_is_not_taken_for_a_clean_one():
    world = World()
    world.roles = ("in_errors",)
    assert "no out_discards series for b to-c" in world.fault("b->c:loss=5%").cause.summary
    plain = World(network("a-b"))
    assert "names no port of a" in plain.fault("a->b:loss=5%").cause.summary


def test_a_bundles_bad_member_is_named():
    bundle = {"interfaces": ["ae0", "Po1"], "members": [["et1", "Hu1"], ["et2", "Hu2"]]}
    net = network("a-b")
    world = World(net.with_fields(links=[net.links[0].with_fields(**bundle)]), "passive")
    for interface in ("Po1", "Hu2"):
        world.count(Port("b", interface), "in_errors", 2 * FIVE_PERCENT)
    fault = world.fault("a->b:loss=5%")
    assert fault.cause.summary == "corruption: b Hu2 counts input errors"
    assert fault.where[0].ports == "ae0 (et1, et2) on a, and Po1 (Hu1, Hu2) on b"


def test_the_cause_outlasts_prometheus_and_goes_into_the_history():
    world = World()
    world.count(AT_X, "in_errors", FIVE_PERCENT)
    world.fault("a->x:loss=5%")
    simulator = world.simulator
    simulator.collector.counters = Counters(CounterStatus(problem="it is gone"), {})
    assert simulator.next_verdict().faults[0].cause.code == "corruption"
    simulator.heal()
    verdicts = [simulator.next_verdict() for _ in range(6)]
    (incident,) = simulator.service.store.incidents("plan", 10)
    assert incident.closed
    assert not verdicts[-1].faults
    assert (incident.fault.cause.code, incident.fault.where[0].interfaces[1]) == (
        "corruption",
        "to-a",
    )


def test_an_alert_waits_for_a_slow_scrape_only_for_a_while_and_the_verdict_never_does():
    world, awaited = World(scrape_s=300), []
    world.simulator.inject(["b->c:loss=5%"])
    with served(world.simulator) as url:
        for _ in range(8):
            world.next_verdict()
            found = metrics(url)
            awaited.append((found["link_faulty"]["loss", "b--c"], "link_cause_awaited" in found))
    assert awaited == [(0, False), *[(1, True)] * 3, *[(1, False)] * 4]


@pytest.mark.parametrize(
    "values", [[900, 900, 900, 0, 0, 0], [900, 900, 900, 0, 900, 900], [2**32 - 1] * 3 + [5, 5, 5]]
)
def test_a_reset_a_wrong_zero_or_a_wrap_is_no_growth(values):
    series = Series("in_errors", np.arange(6) * 10.0, np.array(values, float))
    assert growth_of(series, Span(onset=25, interval_s=5, now=50)).total == 0


@pytest.mark.parametrize("port", [AT_X, AT_B], ids=["the sender's ingress", "the receiver's"])
def test_input_discards_are_congestion(port):
    world = World(with_ports(network("a-x x-b c-x", edges="abc")))
    world.count(port, "in_discards", FIVE_PERCENT)
    cause = world.fault("x->b:loss=5%").cause
    assert (cause.code, cause.direction, (cause.node, cause.interface)) == (
        "congestion",
        "x->b",
        port,
    )


def test_input_discards_that_have_always_been_there_leave_a_fault_silent():
    world = World(with_ports(network("a-x x-b c-x", edges="abc")))
    world.count(AT_X, "in_discards", FIVE_PERCENT, ago_s=3600)
    assert world.fault("x->b:loss=5%").cause.code == "silent"


def test_light_that_falls_with_a_fault_names_its_link_and_steady_light_is_only_told():
    world = World()
    world.roles = (*world.roles, "rx_power")
    fault = world.fault("x->b:loss=5%")
    assert (fault.links, fault.cause.code) == (GROUP, "silent")
    assert "x to-a receives -5.0 dBm" in fault.cause.description
    world = World()
    world.roles = (*world.roles, "rx_power")
    world.count(AT_B, "rx_power", -14)
    fault = world.fault("x->b:loss=5%")
    assert (fault.links, fault.cause.direction) == (("x--b",), "x->b")
    assert "b to-x receives -19.0 dBm, down from -5.0 dBm" in fault.cause.description


def test_an_answer_that_may_be_partial_proves_no_silence():
    world = World()
    world._status = world._status.with_fields(warning="a store is down")
    assert "may be partial" in world.fault("a->x:loss=5%").cause.summary
