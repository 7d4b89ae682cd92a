"""Targets that run no agent, as `watch` and `--discover --target` see them. All is simulated."""

from ipaddress import ip_address

import pytest
from prometheus_client import CollectorRegistry, generate_latest

from tests.collector.discovered import Discovering, targets_at, watching
from tests.collector.simulated import run, run_until
from tests.networks import network
from whichlink.cli.verdict_text import target_lines
from whichlink.collector.export.metrics import Metrics
from whichlink.collector.targets.resolver import Resolver
from whichlink.collector.targets.specs import Targets, parse_target
from whichlink.collector.topology.discovery.mesh_and_star import MeshAndStar
from whichlink.collector.topology.discovery.star import Star
from whichlink.lab.discovered import real_link
from whichlink.lab.events.faults import Filter, Loss, Policer
from whichlink.model.errors import InputError
from whichlink.model.verdict import Verdict

LINE = network("me-r1 r1-r2 r2-r3 r3-r4 r4-r5 r5-app")
ROUTERS = ["r1", "r2", "r3", "r4", "r5"]
DIAMOND = network("me-p p-q q-a q-b a-r b-r r-s s-app")
SITES = network("a-ga b-gb c-gc ga-isp gb-isp gc-isp isp-x x-y y-app y-web", edges="abc")


def named(simulator, link, intervals):
    """No other link may be blamed on the way."""
    verdicts = run_until(
        simulator, lambda v: simulator.blamed([v]) == {frozenset([link])}, intervals
    )
    assert all(link in links for links in simulator.blamed(verdicts))
    return verdicts


def owner(simulator, address):
    return simulator.real.owners[address]


@pytest.mark.parametrize("seed", range(3))
def test_a_target_has_its_state_before_any_link_is_named(seed):
    simulator = watching(LINE, ["app"], seed=seed, traces_per_s=50)
    simulator.inject(["r3->r4:loss=10%"])
    verdict = run(simulator, 3)[-1]
    (target,) = verdict.targets
    assert (target.state, verdict.faults) == ("lossy", ())
    assert target.loss == pytest.approx(0.1, abs=0.08)
    assert named(simulator, "r3--r4", 25)[-1].targets[0].incidents


def test_delay_that_was_there_before_the_start_is_placed_without_a_baseline():
    simulator = watching(LINE, ["app"])
    simulator.inject(["r2->r3:delay=120ms"])
    verdict = run_until(simulator, lambda v: v.targets and v.targets[0].slowest_link, 12)[-1]
    (target,) = verdict.targets
    assert (target.state, real_link(simulator.real, target.slowest_link)) == ("slow", "r2--r3")
    assert (target.slowest.added_ms, target.slowest.varies) == (pytest.approx(122, abs=1), False)


def test_a_router_that_is_slow_to_answer_adds_nothing_to_the_route():
    simulator = watching(LINE, ["app"], traces_per_s=50)
    simulator.agents.answers.delays_ms["r2"] = 300
    simulator.inject(["r4->r5:delay=40ms"])
    (target,) = run(simulator, 12)[-1].targets
    assert (target.state, real_link(simulator.real, target.slowest_link)) == ("ok", "r4--r5")


def test_a_target_that_is_unreachable_from_the_start_is_a_symptom_and_in_time_an_alert():
    simulator = watching(LINE, ["app"])
    simulator.inject(["r3--r4:loss=100%"])
    verdict = run(simulator, 4)[-1]
    (target,) = verdict.targets
    assert (target.state, owner(simulator, target.at)) == ("unreachable", "r3")
    assert (verdict.state, verdict.symptoms[0].at) == ("degraded", target.at)
    assert not verdict.symptom_groups[0].is_lasting
    assert run(simulator, 62)[-1].symptom_groups[0].is_lasting
    simulator.heal()
    assert run(simulator, 12)[-1].targets[0].state == "ok"


def test_a_target_that_ignores_pings_is_measured_by_tcp():
    mute = Filter(kind="filter", node="app", packets="to", protocol="echo")
    simulator = watching(LINE, ["app"], [mute], traces_per_s=50)
    verdicts = run(simulator, 15)
    assert {one.state for verdict in verdicts for one in verdict.targets} == {"unknown", "ok"}
    (target,) = verdicts[-1].targets
    assert (target.protocol, target.port, target.ignores_pings) == ("tcp", 443, True)
    simulator.inject(["r4->r5:loss=10%"])
    named(simulator, "r4--r5", 25)


@pytest.mark.parametrize("seed", range(3))
def test_routers_that_answer_nothing_of_their_own_are_measured_by_the_targets_flow(seed):
    mute = [Filter(kind="filter", node=router, packets="to") for router in ROUTERS]
    simulator = watching(LINE, ["app"], mute, seed, traces_per_s=50)
    simulator.inject(["r2->r3:loss=10%"])
    named(simulator, "r2--r3", 30)


@pytest.mark.parametrize("seed", range(3))
def test_limits_just_below_the_rate_on_every_router_blame_no_link(seed):
    policers = [Policer(kind="policer", node=router, rate=10, burst=5) for router in ROUTERS]
    simulator = watching(LINE, ["app"], policers, seed, traces_per_s=10)
    verdicts = run(simulator, 60)
    assert simulator.blamed(verdicts) == set()
    assert {one.state for verdict in verdicts[2:] for one in verdict.targets} == {"ok"}


def test_a_link_that_spares_the_routers_own_traffic_is_not_cleared_by_it():
    drop = Loss(kind="loss", link="r2->r3", protocol="udp", share=0.2, at="0s")
    simulator = watching(LINE, ["app"], [drop], protocol="udp", traces_per_s=500)
    run(simulator, 15)
    simulator.begin_events()
    (fault,) = named(simulator, "r2--r3", 30)[-1].faults
    assert "but not the probes to the routers" in fault.affects


@pytest.mark.parametrize("link", ["q--a", "b--r"])
def test_each_branch_of_ecmp_is_measured_even_if_its_router_answers_no_echo(link):
    mute = [Filter(kind="filter", node=router, packets="to") for router in "abr"]
    simulator = watching(DIAMOND.with_fields(ecmp=True), ["app"], mute, traces_per_s=50)
    assert len(run(simulator, 15)[-1].targets[0].routes) == 2
    simulator.inject([link.replace("--", "->") + ":loss=20%"])
    named(simulator, link, 40)


@pytest.mark.parametrize("link", ["p--q", "r--s"])
@pytest.mark.parametrize("traces_per_s", [1, 50])
def test_a_flapping_route_is_said_and_its_shared_links_are_still_judged(link, traces_per_s):
    simulator = watching(DIAMOND, ["app"], traces_per_s=traces_per_s)
    simulator.inject([link.replace("--", "->") + ":loss=10%"])
    verdicts = []
    for flip in range(20):
        simulator.drain("q--a" if flip % 2 else "q--b")
        verdicts += run(simulator, 4)
    assert verdicts[-1].targets[0].is_flapping
    assert simulator.blamed(verdicts[-10:]) == {frozenset([link])}
    assert all(link in links for links in simulator.blamed(verdicts))
    (target,) = run(simulator, 60)[-1].targets
    assert (target.is_flapping, len(target.routes)) == (None, 1)


def test_one_change_of_route_is_counted_once():
    simulator = watching(DIAMOND, ["app"], traces_per_s=50)
    simulator.drain("q--a")
    run(simulator, 15)
    simulator.drain("q--b")
    (target,) = run(simulator, 15)[-1].targets
    assert (target.route_changes, target.is_flapping, target.state) == (1, None, "ok")
    assert "a" in {owner(simulator, hop.address) for hop in target.routes[0]}


def sites(label=None):
    return Discovering(
        SITES, "abc", lambda real: MeshAndStar(Star(targets_at(real, ["app"]), label=label))
    )


@pytest.mark.parametrize(
    ("link", "suffering"), [("gb--isp", "b"), ("isp--x", "abc"), ("y--app", "abc")]
)
def test_three_sites_views_of_a_target_make_one_incident(link, suffering):
    simulator = sites()
    assert not simulator.blamed(run(simulator, 15))
    simulator.inject([link + ":loss=3%"])
    verdicts = named(simulator, link, 15) + run(simulator, 5)
    assert len({fault.incident for verdict in verdicts for fault in verdict.faults}) == 1
    assert {one.source for one in verdicts[-1].targets if one.state == "lossy"} == set(suffering)
    assert all(symptom.incident for symptom in verdicts[-1].symptoms)
    assert Verdict.model_validate(verdicts[-1].as_data()).targets == verdicts[-1].targets
    (line,) = target_lines(verdicts[-1])
    assert f"lossy from {', '.join(suffering)}" in line
    (registry := CollectorRegistry()).register(Metrics(simulator.service, ""))
    metrics = generate_latest(registry).decode()
    assert 'source="b",state="lossy",target="app"} 1.0' in metrics


def test_a_removed_target_takes_its_links_and_their_incident_with_it():
    simulator = sites()
    run(simulator, 15)
    simulator.inject(["y--app:loss=5%"])
    named(simulator, "y--app", 15)
    simulator.collector.discovery.scheme.star.take_targets(targets_at(simulator.real, ["web"]))
    verdict = run(simulator, 12)[-1]
    assert (verdict.faults, {one.target for one in verdict.targets}) == ((), {"web"})
    assert (verdict.state, verdict.links_in("unknown")) == ("healthy", [])
    assert "y--web" in simulator.found()


def test_only_the_agents_with_the_label_watch_the_targets():
    simulator = sites(("role", "edge"))
    assert "No agent watches" in run(simulator, 3)[-1].caveats[0]
    labelled = {"b": {"labels": {"role": "edge"}}, "c": {"labels": {"role": "core"}}}
    simulator.collector.discovery.take_file(type(SITES)(nodes=labelled))
    assert [one.source for one in run(simulator, 5)[-1].targets] == ["b"]


def test_a_name_is_followed_to_a_new_address_but_not_around_a_rotating_list():
    answers = []
    resolver = Resolver(lambda: [parse_target("app")], lambda _: list(map(ip_address, answers)))

    def after(*addresses):
        answers[:] = addresses
        resolver.refresh()
        return [(one.address, one.former_address) for one in resolver.targets]

    first = [("192.0.2.1", None), ("2001:db8::1", None)]
    assert after("2001:db8::1", "192.0.2.1", "192.0.2.2") == first
    for address in ["192.0.2.2", "192.0.2.1", "192.0.2.2"] * 2:
        assert after(address, "2001:db8::1")[:1] == first[:1]
        after("192.0.2.1", "2001:db8::1")
    assert after() == first  # a lookup that fails changes nothing
    assert "without an address" in resolver.problems[0]
    assert [after("192.0.2.9") for _ in range(3)][-1] == [("192.0.2.9", "192.0.2.1")]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("app:0", "port"),
        ("app:http", "port"),
        ("https://app/", "port"),
        ("a b", "no target"),
        ("", "no target"),
        ("127.0.0.1", "this host itself"),
        ("[ff02::1]:80", "multicast"),
    ],
)
def test_a_bad_target_is_refused_with_its_cause(text, cause):
    with pytest.raises(InputError, match=cause):
        parse_target(text)


def test_a_broken_file_of_targets_names_its_line_and_leaves_the_targets_as_they_were(tmp_path):
    file = tmp_path / "targets.yaml"
    file.write_text("format: 1\ntargets:\n  - 192.0.2.1:22\n")
    resolver = Resolver(Targets(("192.0.2.2",), file).specs)
    assert resolver.refresh() == []
    before = resolver.targets
    assert [(one.address, one.protocol) for one in before] == [
        ("192.0.2.2", None),
        ("192.0.2.1", "tcp"),
    ]
    file.write_text("format: 1\ntargets:\n  - 192.0.2.1:22\n  - a b\n")
    assert "targets.yaml:4" in str(resolver.refresh()[0])
    assert resolver.targets == before
