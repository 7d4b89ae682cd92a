"""A link is never healthy without packets that crossed it, and never unknown without a reason."""

import json
import random
import re

import msgpack
import pytest

from tests.collector.simulated import healthy, run
from tests.commands import invoke
from tests.networks import ROOT, network, random_network
from tests.web import get_json, metrics, served
from whichlink.collector.evidence.packed import Packed
from whichlink.collector.evidence.reading import Evidence, Reading
from whichlink.collector.pipeline import Pipeline
from whichlink.collector.profiles import Profile, parse_profile
from whichlink.collector.settings import Settings
from whichlink.lab.experiment import for_the_lab, lab_plan
from whichlink.lab.simulator import Simulator
from whichlink.model.reasons import REASONS
from whichlink.planner import make_plan

METHODS = ("passive", "ttl", "end-to-end", "source-routed")
LINE = network("a-b b-c", edges="ac")


def rewrite_results(simulator, change):
    """Let `change(agent, result)` alter each report on its way to the collector."""
    receive = simulator.service.receive

    def receive_changed(peer, data, now):
        version, message = msgpack.unpackb(data)
        if message["type"] == "report":
            change(message["agent"], message["result"])
        return receive(peer, msgpack.packb([version, message]), now)

    simulator.service.receive = receive_changed


def reasons(verdict):
    return {name: link.reason for name, link in verdict.links.items() if link.reason}


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("method", METHODS)
def test_under_any_mishaps_health_takes_packets_and_an_unknown_has_its_reason(method, seed):
    """The truth is which links were dead, and which agents were heard."""
    rng, plan = random.Random(seed), lab_plan(random_network(seed + 40, 6), method)
    agents, muted = [monitor.name for monitor in plan.monitors], set()
    profiles = (Profile(rate=30),) if plan.traits.sends_probes else Settings.profiles
    simulator = Simulator(plan, Settings(1, profiles=profiles), seed)

    def report_nothing(agent, result):
        for count in result.get("streams", {}).values() if agent in muted else ():
            count.update(sent=0, lost=0, slowed=0, maybe_limited=0)
        if agent in muted and "flows" in result:
            result["flows"] = []

    rewrite_results(simulator, report_nothing)
    states = set()
    for _ in range(8):
        dead = set(rng.sample(plan.links, rng.choice((0, 1, 2))))
        simulator.heal()
        simulator.inject([f"{link}:down" for link in dead])
        simulator.silent = set(rng.sample(agents, rng.choice((0, 0, 1))))
        muted.clear()
        muted.update(rng.sample(agents, rng.choice((0, 0, 1, len(agents)))))
        senders = set(agents) - simulator.silent - muted
        for age, verdict in enumerate(run(simulator, 5)):
            states.update(link.state for link in verdict.links.values())
            for name, link in verdict.links.items():
                assert (link.state == "unknown") == (link.reason in REASONS) == bool(link.detail)
                if link.state == "healthy":
                    assert senders, name
                    assert name not in dead or age < 2, name  # packets were still on their way
    assert states >= {"healthy", "unknown"}


@pytest.mark.parametrize("seed", range(20))
def test_only_a_reading_whose_packets_arrived_makes_a_link_healthy(seed):
    rng, plan = random.Random(seed), lab_plan(random_network(seed, 6), METHODS[seed % 4])
    pipeline = Pipeline(plan, Settings(), Profile())
    for interval in range(6):
        readings = []
        for measurement in rng.sample(plan.measurements, rng.randint(0, len(plan.measurements))):
            sent = rng.choice((0, 0, 1, 2, 100))
            counts = (
                sent,
                rng.choice((0, 0, sent)),
                False,
                rng.choice((None, 9.0)),
                rng.randint(0, 9),
            )
            readings.append(Reading(measurement, plan.links_of(measurement), *counts))
        verdict = pipeline.conclude(Evidence(interval, Packed(readings)))
        crossed = {link for one in readings if one.lost < one.sent for link in one.links}
        assert set(verdict.links_in("healthy")) <= crossed
        assert set(reasons(verdict)) == set(verdict.links_in("unknown"))


def test_across_profiles_unknown_outranks_healthy():
    profiles = Profile(), parse_profile("big:size=1400")
    _, simulator = healthy(LINE, "end-to-end", profiles=profiles)
    trouble = {"reason": "send_failed", "detail": "Too long.", "streams": ["big/m1"]}
    rewrite_results(simulator, lambda agent, result: result.update(troubles=[trouble]))
    verdict = run(simulator, 2)[-1]
    assert [links["a--b"].state for links in verdict.profiles.values()] == ["healthy", "unknown"]
    assert reasons(verdict) == {"a--b": "send_failed", "b--c": "send_failed"}
    assert "profile big" in verdict.links["a--b"].detail


def test_an_agents_trouble_shows_everywhere_as_plain_text_and_is_not_called_learning():
    simulator = Simulator(lab_plan(LINE, "ttl", installed=["a"]), Settings(1))

    def refuse(agent, result):
        del result["streams"]["m2"]
        detail = "Add it to --allow.\x1b[2J [bold]<b>"
        result["troubles"] = [{"reason": "not_allowed", "detail": detail, "streams": ["m2"]}]

    rewrite_results(simulator, refuse)
    verdict = run(simulator, 4)[-1]
    assert (reasons(verdict), verdict.learning) == ({"b--c": "not_allowed"}, 0)
    with served(simulator) as url:
        for command in (["status"], ["explain", "c--b"]):
            said = " ".join(invoke(*command, "--url", url).split())
            assert "Add it to --allow.?[2J [bold]<b>" in said
            assert "learning" not in said
        explained = json.loads(invoke("explain", "b--c", "--json", "--url", url))
        assert explained["measurements"][0]["recent"][-1]["reason"] == "not_allowed"
        assert get_json(f"{url}/api/v1/link?name=b--c")["reason"] == "not_allowed"
        assert get_json(f"{url}/api/v1/agents")[0]["troubles"][0]["reason"] == "not_allowed"
        found = metrics(url)
    assert found["link_unknown"] == {("b--c", "not_allowed"): 1}
    assert found["agent_trouble"] == {("a", "not_allowed"): 1}


def test_an_older_agent_that_leaves_a_stream_out_is_not_called_learning_for_long():
    simulator = Simulator(lab_plan(LINE, "ttl", installed=["a"]), Settings(1))
    rewrite_results(
        simulator, lambda _, result: (result["streams"].pop("m2"), result.pop("troubles"))
    )
    verdict = run(simulator, 8)[-1]
    assert (reasons(verdict), verdict.learning) == ({"b--c": "no_report"}, 0)
    assert "--allow" in verdict.links["b--c"].detail


def test_a_later_agents_new_kind_of_trouble_is_still_shown():
    _, simulator = healthy(LINE, "ttl")
    trouble = {"reason": "invented_later", "detail": "Mend it."}
    rewrite_results(simulator, lambda agent, result: result.update(troubles=[trouble]))
    assert set(reasons(run(simulator, 1)[0]).values()) == {"agent_trouble"}


def test_a_reflector_that_refuses_its_sender_blames_no_link():
    plan, simulator = healthy(LINE, "end-to-end")
    sender, *_, reflector = plan.measurements[0].route
    peers = [str(plan.network.nodes[sender].address)]

    def refuse(agent, result):
        if agent == reflector:
            result["troubles"] = [{"reason": "not_allowed", "detail": "No.", "peers": peers}]

    rewrite_results(simulator, refuse)
    simulator.inject(["a--b:down"])  # to the sender it looks just so
    verdicts = run(simulator, 8)
    assert not any(verdict.faults for verdict in verdicts)
    assert set(reasons(verdicts[-1]).values()) == {"not_allowed"}


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        (lambda tap: tap.update(dropped=9, flows=[]), "agent_overloaded"),
        (lambda tap: [flow.update(oversized=1) for flow in tap["flows"]], "offloading"),
    ],
)
def test_a_tap_that_cannot_count_says_so(change, reason):
    _, simulator = healthy(network("a-b"))
    rewrite_results(simulator, lambda agent, result: agent == "b" and change(result))
    verdict = run(simulator, 3)[-1]
    assert set(reasons(verdict).values()) == {reason}
    assert [(one.agent, one.reason) for one in verdict.troubles] == [("b", reason)]


@pytest.mark.parametrize(("method", "reason"), [("passive", "not_arriving"), ("ttl", "no_reply")])
def test_a_link_that_never_worked_is_not_called_learning(method, reason):
    simulator = Simulator(lab_plan(network("a-b"), method), Settings(1))
    simulator.inject(["a--b:down"])
    verdict = run(simulator, 6)[-1]
    assert (set(reasons(verdict).values()), verdict.learning) == ({reason}, 0)


def test_the_plan_and_other_faults_give_their_reasons():
    def last(plan, *specs, **options):
        simulator = Simulator(plan, Settings(1), **options)
        run(simulator, 4)
        simulator.inject(specs)
        return reasons(run(simulator, 8)[-1])

    triangle = lab_plan(network("a-b b-c a-c:9", edges="ac"), "end-to-end")
    assert last(triangle) == {"a--c": "uncovered"}
    assert last(lab_plan(LINE, "ttl", installed=["a"]), "a--b:down") == {"b--c": "behind_fault"}
    assert set(last(for_the_lab(make_plan(LINE, "flows"))).values()) == {"traffic_only"}
    one_way = {("a", "b"): 100, ("b", "a"): 0}
    assert last(lab_plan(network("a-b"), "passive"), rates=one_way) == {"b->a": "no_traffic"}


def test_the_manual_explains_just_the_reasons_that_there_are():
    section = (ROOT / "docs/troubleshooting.md").read_text().partition("## A link is unknown")[2]
    first_cells = " ".join(re.findall(r"(?m)^\| (`.*?) \|", section.partition("\n## ")[0]))
    assert sorted(re.findall(r"`(\w+)`", first_cells)) == sorted(REASONS)


@pytest.mark.parametrize("method", METHODS)
def test_a_healthy_link_shows_none_of_the_loss_of_a_bad_link_before_it(method):
    net = network("a-b b-c c-d c-e", edges="abde")
    options = {"ttl": {"installed": ["a"]}, "source-routed": {"allow_return": True}}
    _, simulator = healthy(lab_plan(net, method, **options.get(method, {})))
    simulator.inject(["b->c:loss=15%"])
    verdicts = run(simulator, 16)
    healthy_ones = [v.links[name] for v in verdicts if v.faults for name in v.links_in("healthy")]
    assert {link.loss for link in healthy_ones} <= {0, None}
    assert 0 in {link.loss for link in healthy_ones}
