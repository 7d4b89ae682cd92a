"""The ttl method on simulated routers, which limit their errors as Linux does."""

import networkx as nx
import pytest

from tests.collector.simulated import healthy, is_calm, run, run_until
from tests.networks import bejerano_figure_5, network, random_network
from tests.verdicts import blamed
from whichlink.collector.evidence.ttl import TtlSource
from whichlink.collector.inference.isolate import Watch, equation_1, isolate_failures
from whichlink.collector.intake.reports import Reports
from whichlink.collector.profiles import Profile
from whichlink.collector.settings import Settings
from whichlink.lab.experiment import bundled_network, for_the_lab, lab_plan
from whichlink.model.report import TtlResult
from whichlink.planner import make_plan

SPARSE = {"profiles": (Profile(rate=10),)}


@pytest.mark.parametrize("localizer", ["statistical", "boolean"])
def test_examples_2_to_4_isolate_the_failure_after_rerouting(localizer):
    _, simulator = healthy(bejerano_figure_5(), "ttl", localizer=localizer, **SPARSE)
    simulator.inject(["a--b:down"], reroute=True)
    assert blamed(run(simulator, 12)) == {("down", "a--b")}


def test_example_4_step_by_step():
    s1 = [Watch("s1", ("s1b",), False), Watch("s1", ("s1b", "ab"), True)]
    s2 = [Watch("s2", ("s2a",), False), Watch("s2", ("s2a", "ab", "bc", "cd"), True)]
    assert equation_1(s1) == {"ab"}
    assert equation_1(s2) == {"ab", "bc", "cd"}
    assert equation_1(s1 + s2) == {"ab"}


def test_two_failures_are_both_named():
    watches = [Watch("s", path, True) for path in (("a",), ("a", "x"), ("w", "b"))]
    assert isolate_failures([*watches, Watch("s", ("w",), False)]) == [("a",), ("b",)]


@pytest.mark.parametrize("seed", range(6))
def test_theorem_6_and_section_6d_any_failure_is_isolated_and_survived(seed):
    net = random_network(seed, size=8)
    net = net.with_fields(links=list({frozenset(link.ends): link for link in net.links}.values()))
    plan = lab_plan(net, "ttl", survive=1)
    localizer = ("statistical", "boolean")[seed % 2]
    _, simulator = healthy(plan, localizer=localizer, path_figures=True, **SPARSE)
    for link in sorted(set(plan.links) - set(plan.uncovered)):
        simulator.inject([f"{link}:down"], reroute=True)
        verdicts = run_until(
            simulator, lambda v: v.faults and v.links_in("unknown") == list(plan.uncovered)
        )
        simulator.heal()
        verdicts += run_until(
            simulator, lambda v: is_calm(v) and v.links_in("unknown") == list(plan.uncovered)
        )
        assert blamed(verdicts) == {("down", link)}
        assert {path.measurement for path in verdicts[-1].paths} == {
            m.id for m in plan.measurements
        }


def test_a_dead_router_is_told_from_a_dead_link():
    plan = for_the_lab(make_plan(nx.cycle_graph(6), "ttl", installed=["0", "4"], survive=1))
    _, simulator = healthy(plan, **SPARSE)
    simulator.inject(["1--2:down"])
    [fault] = run(simulator, 10)[-1].faults
    assert (fault.links, fault.node) == (("1--2",), None)
    simulator.inject(["2--3:down"])
    [fault] = run(simulator, 10)[-1].faults
    assert (set(fault.links), fault.node, fault.kind) == ({"1--2", "2--3"}, "2", "down")


def test_each_links_round_trip_is_measured_also_behind_a_fault():
    _, simulator = healthy(bundled_network(), "ttl")
    simulator.inject(["core4->agg:delay=3ms", "ams--core1:delay=10ms"])
    delays = {name: link.delay_ms for name, link in run(simulator, 3)[-1].links.items()}
    expected = dict.fromkeys(delays, 2) | {"agg--core4": 5, "ams--core1": 22}
    assert delays == pytest.approx(expected, abs=0.2)


@pytest.mark.parametrize("loss", ["1%", "30%", "60%", "90%"])
def test_any_amount_of_loss_is_put_on_its_link(loss):
    _, simulator = healthy(network("a-b b-c c-d"), "ttl")
    simulator.inject([f"b->c:loss={loss}"])
    verdicts = run(simulator, 60)
    assert verdicts[-1].links_in("faulty") == ["b--c"]
    assert all("b--c" in fault for fault in blamed(verdicts))


@pytest.mark.parametrize("limit", [1, 10, 99])
def test_a_limit_on_every_routers_echoes_raises_nothing_and_hides_no_fault(limit):
    _, simulator = healthy(network("a-b b-c c-d"), "ttl")
    simulator.agents.answers.echo_rates = dict.fromkeys("bcd", limit)
    assert blamed(run(simulator, 80)) == set()
    simulator.inject(["b->c:down"])
    verdicts = run_until(simulator, lambda verdict: verdict.links_in("faulty"), 30)
    assert blamed(verdicts[-1:]) == {("down", "b--c")}


def test_a_router_that_answers_slowly_or_never_is_no_link_fault():
    _, simulator = healthy(network("a-b b-c c-d"), "ttl")
    simulator.agents.answers.delays_ms["c"] = 30
    verdicts = run(simulator, 5)
    assert [(item.kind, item.responder) for item in verdicts[-1].unexplained] == [("delay", "c")]
    simulator.agents.answers.echo_rates["c"] = 0
    verdicts += run(simulator, 8)
    assert (blamed(verdicts), verdicts[-1].links["b--c"].state) == (set(), "healthy")


def test_with_targets_the_near_probes_clear_the_links_on_the_way():
    net = network("a-b b-c c-d")
    net = net.with_fields(nodes={name: {"station": name == "a"} for name in net.nodes})
    _, simulator = healthy(lab_plan(net, "ttl", targets=["c--d"]))
    simulator.inject(["c->d:delay=20ms"])
    assert blamed(run(simulator, 4)[-1:]) == {("delay", "c--d")}


LINE = lab_plan(network("a-b b-c"), "ttl")
DELAYS = dict.fromkeys(("samples", "p25_ns", "p50_ns", "p90_ns", "p99_ns", "jitter_ns"), 9)
WORKING, SILENT = {"sent": 9, "lost": 0, "round_trip": DELAYS}, {"sent": 9, "lost": 9}


def last_reading(*counts):
    """Of b--c, after these intervals."""
    source = TtlSource(LINE, Settings(), Profile())
    for count in counts:
        result = TtlResult(streams={"m1": WORKING, "m2": count})
        readings = source.read(LINE.measurements, Reports(0, {"a": result})).readings
    return next((reading for reading in readings if reading.measurement.id == "m2"), None)


def test_silence_is_a_failure_only_after_success_and_without_a_filter():
    assert last_reading(WORKING, SILENT).broken
    assert last_reading(SILENT, SILENT) is None
    assert last_reading(WORKING, SILENT | {"refused": 1}, SILENT) is None


def test_replies_after_the_timeout_are_delay_and_neither_loss_nor_failure():
    reading = last_reading(WORKING, WORKING | {"lost": 9, "late": 9})
    assert (reading.broken, reading.lost, reading.delay_samples) == (False, 0, 9)


@pytest.mark.parametrize(
    ("replier", "has_changed"),
    [("198.18.0.1", False), ("198.18.99.99", False), ("198.18.0.3", True)],
)
def test_a_reply_from_an_interface_or_an_unlisted_address_is_accepted(replier, has_changed):
    count = WORKING | {"near": [{"kind": "expired", "replier": replier, "rtt_ns": 1, "ttl": 1}]}
    assert (last_reading(WORKING, count) is None) == has_changed


PARTLY = WORKING | {"lost": 4, "maybe_limited": 4}
GONE_AROUND = SILENT | {
    "diverted": {"kind": "expired", "replier": "198.18.99.99", "rtt_ns": 1, "ttl": 1}
}


@pytest.mark.parametrize(("nearer", "is_tested"), [(WORKING, True), (PARTLY, False)])
def test_a_link_that_routes_have_left_is_tested_unless_its_router_is_paced(nearer, is_tested):
    source = TtlSource(LINE, Settings(), Profile())
    passing = dict.fromkeys(("test:b--c:0", "test:b--c:1"), WORKING)
    for counts in ((WORKING, WORKING), (nearer, PARTLY), (nearer, GONE_AROUND)):
        streams = passing | dict(zip(("m1", "m2"), counts, strict=True))
        source.read(LINE.measurements, Reports(0, {"a": TtlResult(streams=streams)}))
    streams = {stream.id for stream in source.tasks(LINE.measurements)["a"].streams}
    assert ("test:b--c:0" in streams) == is_tested


@pytest.mark.parametrize("link", ["a--b", "b--c", "c--d"])
def test_routers_without_an_address_are_probed_at_their_interfaces(link):
    plan = lab_plan(network("a-b b-c c-d d-a:9"), "ttl", installed=["a"])
    nodes = {name: node.with_fields(address=None) for name, node in plan.network.nodes.items()}
    _, simulator = healthy(plan.with_fields(network=plan.network.with_fields(nodes=nodes)))
    simulator.inject([f"{link}:loss=20%"])
    verdicts = run(simulator, 12)
    assert blamed(verdicts[-1:]) == {("loss", link)}
    assert all(link in fault for fault in blamed(verdicts))
