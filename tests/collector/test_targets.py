"""Targets that run no agent, as `watch` and `--discover --target` see them. All is simulated."""

from ipaddress import ip_address

import pytest
from prometheus_client import CollectorRegistry, generate_latest

from tests.collector.discovered import Discovering, targets_at, watching
from tests.collector.simulated import run, run_until
from tests.networks import network
from whichlink.cli.verdict_text import target_lines
from whichlink.collector.export.metrics import Metrics
from whichlink.collector.storage.store import Store
from whichlink.collector.targets.resolver import Resolver
from whichlink.collector.targets.specs import Targets, parse_target
from whichlink.collector.topology.discovery.mesh_and_star import MeshAndStar
from whichlink.collector.topology.discovery.star import Star
from whichlink.lab.discovered import real_link
from whichlink.lab.events.faults import Filter, Loss, Policer
from whichlink.model.errors import InputError
from whichlink.model.report import TtlResult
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


@pytest.mark.parametrize(("fault", "seed"), [("r2->r3:loss=3%", 1), ("r5->app:loss=10%", 3)])
def test_a_run_of_luck_gives_no_all_clear_but_a_repair_does(fault, seed):
    simulator = watching(LINE, ["app"], seed=seed)
    simulator.inject([fault])
    assert {verdict.targets[0].state for verdict in run(simulator, 70)[25:]} == {"lossy"}
    simulator.heal()
    run_until(simulator, lambda verdict: verdict.targets[0].state == "ok", 120)


@pytest.mark.parametrize("seed", range(3))
def test_a_target_behind_a_dead_link_is_not_said_to_ignore_pings(seed):
    simulator = watching(LINE, ["app"], seed=seed)
    run(simulator, 20)
    simulator.inject(["r3--r4:loss=100%"])
    (target,) = named(simulator, "r3--r4", 30)[-1].targets
    assert (target.state, target.protocol) == ("unreachable", "icmp")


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


@pytest.mark.parametrize("seed", range(4))
def test_a_branch_that_was_lossy_before_the_start_is_traced_before_a_link_is_blamed(seed):
    simulator = watching(DIAMOND.with_fields(ecmp=True), ["app"], seed=seed)
    simulator.inject(["b->r:loss=20%"])
    named(simulator, "b--r", 60)


@pytest.mark.parametrize("seed", range(4))
def test_a_branch_that_was_dead_before_the_start_is_shown_and_blames_no_other(seed):
    simulator = watching(DIAMOND.with_fields(ecmp=True), ["app"], seed=seed)
    simulator.inject(["b->r:down"])
    verdicts = run(simulator, 60)
    (target,) = verdicts[-1].targets
    assert (target.state, simulator.blamed(verdicts)) == ("lossy", set())
    ends = {owner(simulator, route[-2].address): bool(route[-1].link) for route in target.routes}
    assert ends == {"s": True, "b": False}


@pytest.mark.parametrize("seed", range(3))
def test_one_slow_branch_makes_a_target_slow_for_good_and_is_placed(seed):
    simulator = watching(DIAMOND.with_fields(ecmp=True), ["app"], seed=seed, traces_per_s=50)
    simulator.inject(["b->r:delay=150ms"])
    targets = [verdict.targets[0] for verdict in run(simulator, 25)[5:]]
    assert {target.state for target in targets} == {"slow"}
    assert real_link(simulator.real, targets[-1].slowest_link) == "b--r"
    assert not targets[-1].slowest.varies


@pytest.mark.parametrize("seed", range(2))
def test_targets_that_are_the_routers_on_the_way_blame_no_link_before_the_bad_one(seed):
    simulator = watching(LINE, [*ROUTERS, "app"], seed=seed)
    simulator.inject(["r3->r4:loss=10%"])
    blamed = simulator.blamed(run(simulator, 60))
    assert blamed
    assert all("r3--r4" in links for links in blamed)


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


def sites(label=None, **options):
    def scheme(real):
        return MeshAndStar(Star(targets_at(real, ["app"]), label=label))

    return Discovering(SITES, "abc", scheme, **options)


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


def retarget(simulator, *names):
    simulator.collector.discovery.scheme.star.take_targets(targets_at(simulator.real, names))


@pytest.mark.parametrize("loss", ["5%", "100%"])
@pytest.mark.parametrize("restarts", [False, True])
def test_a_removed_target_takes_its_links_and_their_incident_with_it(loss, restarts, tmp_path):
    simulator = sites(store=Store(tmp_path / "db"))
    run(simulator, 15)
    simulator.inject([f"y--app:loss={loss}"])
    named(simulator, "y--app", 15)
    run(simulator, 15)
    if restarts:
        scheme = MeshAndStar(Star(None))
        simulator.start_collector(simulator.settings, simulator.service.store, scheme)
        assert run(simulator, 3)[-1].faults  # its names are not looked up yet
    retarget(simulator, "web")
    verdict = run(simulator, 15)[-1]
    assert (verdict.faults, {one.target for one in verdict.targets}) == ((), {"web"})
    assert (verdict.state, verdict.links_in("unknown")) == ("healthy", [])
    assert "y--web" in simulator.found()


def test_an_incident_goes_on_when_its_target_moves_behind_the_same_link():
    simulator = sites()
    run(simulator, 15)
    simulator.inject(["x--y:loss=5%"])
    (fault,) = named(simulator, "x--y", 15)[-1].faults
    retarget(simulator, "web")
    assert all([one.incident for one in v.faults] == [fault.incident] for v in run(simulator, 12))


@pytest.mark.parametrize(("echoes", "caveats"), [(None, 1), (TtlResult(streams={}), 0)])
def test_a_target_that_is_no_longer_counted_is_unknown(echoes, caveats):
    simulator = sites()
    assert {one.state for one in run(simulator, 5)[-1].targets} == {"ok"}
    simulator.agents.stations.run = lambda *_: dict.fromkeys("abc", echoes)
    verdict = run(simulator, 3)[-1]
    assert {one.state for one in verdict.targets} == {"unknown"}
    assert sum("Upgrade" in text for text in verdict.caveats) == caveats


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
    assert after() == first  # a lookup that fails changes nothing
    assert "without an address" in resolver.problems[0]
    assert [after("192.0.2.9") for _ in range(3)][-1] == [("192.0.2.9", "192.0.2.1")]
    for turn in range(200):
        assert after(f"192.0.2.{2 + turn % 8}")[0][0] == "192.0.2.9"


def test_two_names_of_one_address_are_both_reported():
    resolver = Resolver(lambda: list(map(parse_target, "ab")), lambda _: [ip_address("198.19.0.7")])
    resolver.refresh()
    simulator = watching(LINE, [])
    simulator.collector.discovery.scheme.take_targets(resolver.targets)
    states = {one.target: one.state for one in run(simulator, 4)[-1].targets}
    assert states == {"a": "ok", "b": "ok"}


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("app:0", "port"),
        ("app:http", "port"),
        ("https://app/", "no target"),
        ("192.0.2", "no target"),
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
