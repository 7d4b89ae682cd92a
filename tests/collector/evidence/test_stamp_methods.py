"""The end-to-end and source-routed methods, on simulated packets."""

import networkx as nx
import numpy as np
import pytest

from tests.collector.simulated import healthy, is_calm, run, run_until
from tests.networks import network, random_network
from tests.verdicts import blamed
from whichlink.collector.evidence.end_to_end import StampSource
from whichlink.collector.evidence.source_routed import SourceRoutedSource
from whichlink.collector.intake.reports import Reports
from whichlink.collector.profiles import PRESETS, Profile, parse_profile
from whichlink.collector.settings import Settings
from whichlink.lab.experiment import bundled_network, for_the_lab, lab_plan
from whichlink.model import InputError
from whichlink.model.report import StampResult
from whichlink.planner import make_plan


@pytest.mark.parametrize("seed", range(8))
def test_the_links_that_the_planner_calls_identifiable_are_solved_for(seed):
    plan, simulator = healthy(
        random_network(seed, size=9), "end-to-end", profiles=(Profile(rate=9),)
    )
    added = dict(zip(plan.links, np.random.default_rng(seed).uniform(0.1, 0.3, 99), strict=False))
    simulator.inject([f"{link}:delay={ms:.3f}ms" for link, ms in added.items()])
    verdict = run(simulator, 2)[-1]
    solved = {name: link.delay_ms for name, link in verdict.links.items() if link.delay_ms}
    assert solved == pytest.approx(
        {link: 2 + 2 * added[link] for link in plan.identifiable}, abs=0.1
    )
    for group in verdict.sums:
        assert group.delay_ms == pytest.approx(
            sum(2 + 2 * added[one] for one in group.links), abs=0.1
        )
    in_sums = {link for group in verdict.sums for link in group.links}
    assert in_sums == set(plan.links) - set(plan.identifiable) - set(plan.uncovered)


def test_links_with_only_a_sum_are_one_suspect_group_and_each_direction_is_known():
    _, simulator = healthy(network("a-x b-x x-y y-c", edges="abc"), "end-to-end", path_figures=True)
    simulator.inject(["c->y:loss=10%", "x->y:delay=3ms"])
    verdict = run(simulator, 30)[-1]
    [fault], [group] = verdict.faults, verdict.sums
    assert (set(fault.links), fault.separate_by) == ({"x--y", "y--c"}, "an agent at y")
    assert (group.loss, group.delay_ms) == (pytest.approx(0.1, abs=0.02), pytest.approx(7, abs=0.1))
    assert verdict.links["a--x"].loss == 0
    paths = {path.route: path for path in verdict.paths if "/" in path.measurement}
    there, back = paths["a", "x", "y", "c"], paths["c", "y", "x", "a"]
    assert (there.lost, back.lost / back.sent) == (0, pytest.approx(0.1, abs=0.03))
    assert there.delay_ms["0.5"] - back.delay_ms["0.5"] == pytest.approx(3, abs=0.1)


def test_a_routers_own_reflector_needs_no_agent():
    net = network("r-x a-x s-x", edges="ras")
    own = {"edge": True, "reflector": "stateless", "stamp_port": 4000}
    plan, simulator = healthy(
        net.with_fields(nodes=net.nodes | {"r": own, "s": own}), "end-to-end", path_figures=True
    )
    assert [monitor.name for monitor in plan.monitors] == ["a"]
    [task] = StampSource(plan, Settings(), Profile()).tasks(plan.measurements).values()
    assert ({stream.port for stream in task.streams}, task.peers) == ({4000}, ())
    simulator.inject(["x->r:loss=10%"])
    verdicts = run(simulator, 8)
    assert blamed(verdicts[-1:]) == {("loss", "r--x")}
    assert [path.measurement for path in verdicts[-1].paths] == ["m1", "m2"]


def test_missing_replies_count_only_while_the_reflector_vouches_for_itself():
    plan = lab_plan(network("a-b"), "end-to-end")
    source = StampSource(plan, Settings(), Profile())
    delays = dict.fromkeys(("samples", "p25_ns", "p50_ns", "p90_ns", "p99_ns", "jitter_ns"), 9)

    def lost(reflected_all, **count):
        results = {"a": StampResult(streams={"m1": {"sent": 20} | count})}
        results["b"] = StampResult(streams={}, reflected_all=reflected_all)
        return [
            reading.lost for reading in source.read(plan.measurements, Reports(0, results)).readings
        ]

    lossy = {"lost": 11, "round_trip": delays}
    assert [lost(vouches, **lossy) for vouches in (1, 1, 0, 1, 1)] == [[0], [11], [0], [0], [11]]
    assert [lost(vouches, lost=20) for vouches in (0, 1, 1)] == [[], [], [20]]
    assert lost(True, lost=20, refused=1) == []


def test_only_the_alarmed_probes_follow_ups_are_ordered():
    plan, simulator = healthy(bundled_network(), "source-routed")
    assert run(simulator, 1)[0].watched == len(plan.measurements)
    simulator.inject(["mad->agg:delay=20ms"])
    verdicts = run_until(simulator, lambda verdict: verdict.faults)
    crossing = [m for m in plan.measurements if "mad--agg" in plan.links_of(m)]
    assert 0 < verdicts[-1].watched - len(plan.measurements) < sum(len(m.links) for m in crossing)
    simulator.heal()
    verdicts += run_until(simulator, is_calm)
    assert blamed(verdicts) == {("delay", "mad--agg")}
    assert verdicts[-1].watched == len(plan.measurements)


@pytest.mark.parametrize(("version", "most"), [(4, 10), (6, 32)])
def test_plans_and_their_follow_ups_keep_to_the_encodings_hops(version, most):
    line = nx.path_graph(most + 1)
    nx.set_node_attributes(line, {0: True, most: True}, "edge")
    plan = for_the_lab(make_plan(line, "source-routed"), version)
    source = SourceRoutedSource(plan, Settings(), Profile())
    tasks = source.tasks(source.measurements).values()
    assert [len(s.via) + 1 for task in tasks for s in task.streams].count(most) == 2

    longer = network(" ".join(f"n{n}-n{n + 1}" for n in range(most + 1)), ("n0", f"n{most + 1}"))
    unlimited = for_the_lab(make_plan(longer, "source-routed"), version)
    source = SourceRoutedSource(unlimited, Settings(), Profile())
    assert f"over the {most} hops" in source.obstacle(unlimited.measurements[0])
    with pytest.raises(InputError, match=f"within the {most} hops that a source route holds"):
        make_plan(unlimited.network, "source-routed")


def test_each_profile_has_its_own_probes_and_thresholds():
    profiles = PRESETS["voice"], parse_profile("bulk:rate=20,size=1400,dscp=cs1,delay=50ms")
    _, simulator = healthy(
        network("a-x b-x c-x", edges="abc"), "end-to-end", profiles=profiles, path_figures=True
    )
    simulator.inject(["a->x:delay=20ms"])
    verdict = run(simulator, 3)[-1]
    assert [(fault.links, fault.profile) for fault in verdict.faults] == [(("a--x",), "voice")]
    assert [links["a--x"].state for links in verdict.profiles.values()] == ["faulty", "healthy"]
    assert verdict.links["a--x"].state == "faulty"
    sent = {path.measurement: path.sent for path in verdict.paths}
    assert sent["voice/m1"] / sent["bulk/m1"] == pytest.approx(2.5, rel=0.1)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("voise", "did you mean 'voice'"),
        ("a b:size=1", "a name has"),
        ("x:size=9001", "size must be from 0 to 9000"),
        ("x:dscp=af99", "dscp must be"),
        ("x:rat=5", "did you mean 'rate'"),
        ("x:loss=0.1", "expected a percentage"),
    ],
)
def test_a_bad_profile_is_refused_with_its_cause(text, message):
    with pytest.raises(InputError, match=message):
        parse_profile(text)
