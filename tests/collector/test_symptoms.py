"""What is said of pairs that suffer, and of links that are healthy. All is simulated."""

import numpy as np
import pytest
from scipy.stats import binom

from tests.collector.evidence.test_missing_packets import A_TO_C, played
from tests.collector.simulated import healthy, run, run_until
from tests.lab.scenario_files import probing
from tests.networks import network
from whichlink.collector.counts.figures import Column
from whichlink.collector.evaluator import Evaluator
from whichlink.collector.evidence.packed import Packed
from whichlink.collector.evidence.reading import Evidence, Reading
from whichlink.collector.intake.reports import Reports
from whichlink.collector.pipeline import Pipeline
from whichlink.collector.profiles import PRESETS, Limits, Profile
from whichlink.collector.settings import Settings
from whichlink.collector.topology.names import Names
from whichlink.lab.experiment import lab_plan
from whichlink.model.report import Delays, Reply, StampCount, StampResult, TtlCount, TtlResult

STAR = network("a-m b-m c-m", edges="abc")
LINE = network("h1-r1 r1-r2 r2-r3 r3-h2", edges=("h1", "h2"))
ANSWERED = Delays(samples=90, p25_ns=10**6, p50_ns=10**6, p90_ns=10**6, p99_ns=10**6, jitter_ns=0)


def stored(simulator, source, target):
    """The pair's figures, summed over the whole run."""
    (keeper,) = simulator.service.keepers.values()
    counts = simulator.service.store.counts(keeper.id)
    rows = counts.buckets(counts.series(source, target), 0, simulator.now(), 1, 1).rows
    return {column: rows[..., column].sum() for column in Column}


@pytest.mark.parametrize("method", ["passive", "end-to-end", "source-routed"])
@pytest.mark.parametrize(
    ("effect", "kind"), [("loss=30%", "loss"), ("delay=30ms", "delay"), ("down", "unreachable")]
)
def test_a_pair_has_a_symptom_at_once_and_then_the_incident_that_explains_it(method, effect, kind):
    _, simulator = healthy(STAR, method)
    simulator.inject([f"a--m:{effect}"])
    if (method, effect) == ("passive", "down"):
        simulator.next_verdict()  # taps see a black hole only once its packets are overdue
    first, *_, last = run(simulator, 6)
    assert first.state == "degraded"
    assert all("a" in one.route and not one.incident for one in first.symptoms)
    assert last.state == "faulty"
    assert {one.kind for one in last.symptoms} == {kind}
    assert {one.incident for one in last.symptoms} <= {one.incident for one in last.faults}
    simulator.heal()
    assert not run_until(simulator, lambda verdict: verdict.state == "healthy")[-1].symptoms


def test_a_station_sees_loss_in_mid_route_at_once_and_a_dead_route_ends_at_a_router():
    _, simulator = healthy(lab_plan(LINE, "ttl", installed=["h1"]))
    simulator.inject(["r1--r2:loss=30%"])
    assert {one.target for one in simulator.next_verdict().symptoms} == {"r2", "r3", "h2"}
    simulator.inject(["r2--r3:down"])
    dead = [one for one in run(simulator, 4)[-1].symptoms if one.kind == "unreachable"]
    assert {(one.target, one.at) for one in dead} == {("r3", "r2"), ("h2", "r2")}


def test_loss_that_is_over_before_a_routers_trial_is_in_the_history(tmp_path):
    burst = {"at": "1s", "for": "1.5s", "kind": "loss", "link": "r3->r4", "share": "30%"}
    simulator, verdicts = played(tmp_path, None, [burst], 12, **probing())
    figures = stored(simulator, "h1", "r4")
    assert figures[Column.LOST] > 20
    assert not figures[Column.EXCUSED]
    assert any(verdict.symptoms for verdict in verdicts)


@pytest.mark.parametrize("nodes", [["r2"], ["r4"], ["r1", "r2", "r3", "r4", "r5"]])
def test_a_routers_limit_is_no_symptom_and_its_loss_is_kept_as_that(nodes, tmp_path):
    policers = [{"at": "0s", "kind": "policer", "node": node, "rate": 30} for node in nodes]
    simulator, verdicts = played(tmp_path, None, policers, 25, **probing())
    assert {verdict.state for verdict in verdicts} <= {"healthy", "unknown"}
    figures = stored(simulator, "h1", nodes[-1])
    assert figures[Column.EXCUSED] + figures[Column.DOUBTED] == figures[Column.LOST] > 0
    if nodes == ["r2"]:  # so later routers show at once that it is this one's own
        assert not figures[Column.DOUBTED]


def test_a_filter_between_taps_is_no_symptom_and_its_loss_is_kept_as_that(tmp_path):
    traffic = [{"kind": "udp", "rate": 270, **A_TO_C}]
    traffic.append({"kind": "udp", "port": 161, "rate": 30, **A_TO_C})
    acl = {"at": "0s", "kind": "filter", "node": "m", "port": 161}
    simulator, verdicts = played(tmp_path, traffic, [acl], 10)
    assert not any(verdict.symptoms for verdict in verdicts[2:])
    figures = stored(simulator, "a", "c")
    assert figures[Column.LOST] == pytest.approx(30 * 10, rel=0.15)
    assert figures[Column.EXCUSED] > 0.8 * figures[Column.LOST]


@pytest.mark.parametrize(("share", "has_symptom"), [(None, False), ("30%", True)])
def test_a_lossy_mirror_excuses_only_as_much_as_it_misses(share, has_symptom, tmp_path):
    events = [{"at": "0s", "kind": "mirror-loss", "tap": "c", "share": "2%"}]
    events += [{"at": "8s", "kind": "loss", "link": "n->c", "share": share}] if share else []
    traffic = [{"kind": "udp", "rate": 100, "connections": 32, "pairs": "watched"}]
    _, verdicts = played(tmp_path, traffic, events, 14)
    assert {bool(verdict.symptoms) for verdict in verdicts[9:]} == {has_symptom}


def test_routers_behind_a_dead_link_stay_unreachable():
    _, simulator = healthy(lab_plan(LINE, "ttl", installed=["h1"]))
    simulator.inject(["r1--r2:down"])
    last = run(simulator, 20)[-1]
    assert {one.target for one in last.symptoms if one.kind == "unreachable"} == {"r2", "r3", "h2"}


def test_taps_store_the_packets_that_were_sent_and_lost(tmp_path):
    outage = {"at": "2s", "for": "0.5s", "kind": "down", "link": "m->n"}
    simulator, _ = played(tmp_path, [{"kind": "udp", "rate": 200, **A_TO_C}], [outage], 10)
    figures = stored(simulator, "a", "c")
    assert figures[Column.SENT] == pytest.approx(200 * 15, rel=0.02)
    assert figures[Column.LOST] == pytest.approx(100, abs=15)


def test_a_stopped_reflector_is_no_symptom(tmp_path):
    stop = {"at": "1.5s", "for": "5s", "kind": "agent-killed", "agent": "c"}
    _, verdicts = played(tmp_path, None, [stop], 12, method="end-to-end")
    assert not any(verdict.symptoms for verdict in verdicts)


class Reporting:
    """Hands an evaluator reports in which each measurement has the count that a function gives."""

    def __init__(self, plan, **settings):
        self.plan = plan
        self.evaluator = Evaluator(plan, Settings(**settings), {}, Names())
        self.interval = 0

    def run(self, intervals, fields_of):
        kinds = (TtlCount, TtlResult) if self.plan.method == "ttl" else (StampCount, StampResult)
        verdicts = []
        for self.interval in range(self.interval + 1, self.interval + 1 + intervals):  # noqa: B020
            streams = {monitor.name: {} for monitor in self.plan.monitors}
            for one in self.plan.measurements:
                fields = {"sent": 100, "lost": 0, "round_trip": ANSWERED} | fields_of(one)
                streams[one.route[0]][one.id] = kinds[0](**fields)
            results = {k: kinds[1](streams=own, reflected_all=True) for k, own in streams.items()}
            verdicts.append(self.evaluator.evaluate(Reports(self.interval, results)))
        return verdicts


@pytest.mark.parametrize("method", ["ttl", "end-to-end"])
def test_probes_that_go_in_a_circle_are_a_loop_at_a_router(method):
    plan = lab_plan(LINE, method, **({"installed": ["h1"]} if method == "ttl" else {}))
    address = str(plan.network.nodes["r1"].address)

    def circling(measurement):
        if "h2" not in measurement.route:
            return {}
        expiry = Reply(kind="expired", replier=address, rtt_ns=1, ttl=4)
        said = {"diverted": expiry} if method == "ttl" else {"expired_at": address}
        return {"lost": 100, "round_trip": None, **said}

    reporting = Reporting(plan)
    reporting.run(4, lambda _: {})
    (symptom,) = reporting.run(1, circling)[-1].symptoms
    assert (symptom.kind, symptom.at, symptom.sent, symptom.lost) == ("loop", "r1", 100, 100)


def test_pairs_that_long_suffer_alike_without_an_incident_are_one_alert():
    plan = lab_plan(network("a-m b-m c-m m-n d-n e-n", edges="abcde"), "end-to-end")
    reporting = Reporting(plan)
    reporting.run(4, lambda _: {})
    # Their replies take a way that the map lacks, so no link can be blamed.
    astray = [one for one in plan.measurements if {"m", "n"} <= set(one.route)]
    assert len(astray) > 1
    verdicts = reporting.run(12, lambda m: {"lost": 9, "reply_ttl": 200} if m in astray else {})
    assert {verdict.state for verdict in verdicts} == {"degraded"}
    alerts = [[one for one in verdict.symptom_groups if one.is_lasting] for verdict in verdicts]
    assert list(map(len, alerts)) == [0] * 6 + [1] * 6
    assert alerts[-1][0].pair_count == len(astray)
    (later,) = reporting.run(3, lambda m: {"lost": 9} if m is astray[-1] else {})[0].symptom_groups
    assert (later.name, later.is_lasting) == (alerts[-1][0].name, True)


@pytest.mark.parametrize(("bad", "calm", "does_alert"), [(4, 1, True), (2, 2, True), (1, 4, False)])
def test_loss_that_comes_and_goes_raises_one_alert_that_stays(bad, calm, does_alert):
    reporting = Reporting(lab_plan(LINE, "end-to-end"))
    reporting.run(4, lambda _: {})
    verdicts = []
    for _ in range(8):
        verdicts += reporting.run(bad, lambda _: {"lost": 30, "reply_ttl": 200})
        verdicts += reporting.run(calm, lambda _: {"reply_ttl": 200})
        assert not verdicts[-1].symptoms
    alerts = [any(one.is_lasting for one in verdict.symptom_groups) for verdict in verdicts]
    assert any(alerts) == does_alert
    if does_alert:  # it ends only once an incident has taken its place
        pairs = list(zip(alerts, verdicts, strict=True))[alerts.index(True) :]
        assert all(is_alert or verdict.faults for is_alert, verdict in pairs)
    assert not reporting.run(7, lambda _: {"reply_ttl": 200})[-1].symptom_groups


def test_slight_loss_shows_where_the_way_back_is_not_known():
    reporting = Reporting(lab_plan(STAR, "end-to-end"))
    rng = np.random.default_rng(1)

    def losing(measurement):
        return {
            "reply_ttl": 200,
            "lost": int(rng.binomial(100, 0.005 * ("a" in measurement.route))),
        }

    verdicts = reporting.run(200, losing)[20:]
    claims = [verdict.links["a--m"] for verdict in verdicts]
    assert sum(one.state == "healthy" and one.loss_below < 0.005 for one in claims) < 9
    assert sum(verdict.state == "degraded" for verdict in verdicts) > 120
    assert not any(verdict.faults for verdict in verdicts)


def test_a_link_that_is_allowed_more_loss_makes_no_symptom():
    limits = {"a--m": Limits(loss=0.2)}
    reporting = Reporting(lab_plan(STAR, "end-to-end"), link_limits=limits)
    verdicts = reporting.run(20, lambda one: {"lost": 5 * ("a" in one.route)})
    assert not any(verdict.symptoms for verdict in verdicts)


def test_a_slight_incident_does_not_explain_heavy_loss():
    plan = lab_plan(STAR, "end-to-end")
    reporting = Reporting(plan)
    reporting.run(4, lambda _: {})
    (fault,) = reporting.run(8, lambda one: {"lost": 3 * ("a" in one.route)})[-1].faults
    hurt = next(one for one in plan.measurements if "a" in one.route)

    def worse(one):
        return {"lost": 60, "reply_ttl": 200} if one is hurt else {"lost": 3 * ("a" in one.route)}

    symptoms = reporting.run(8, worse)[-1].symptoms
    assert {one.route == hurt.route: one.incident for one in symptoms} == {
        True: None,
        False: fault.incident,
    }


def bounds_of(losses):
    """The last verdict on a network of one link, which loses so many of 100 in each interval."""
    plan = lab_plan(network("a-b"), "end-to-end")
    pipeline = Pipeline(plan, Settings(), Profile())
    (measurement,) = plan.measurements
    for interval, lost in enumerate(losses):
        reading = Reading(measurement, ("a--b",), 100, lost)
        verdict = pipeline.conclude(Evidence(interval, Packed([reading])))
    return verdict.links["a--b"]


@pytest.mark.parametrize(
    ("losses", "sent", "lost"),
    [
        ([0] * 10, 1000, 0),
        ([0] * 90, 6000, 0),
        ([30] * 5 + [0] * 20, 2000, 0),  # since its last change
        ([30] * 3 + [0] * 9 + [9] * 3 + [0] * 40, 4000, 0),
        ([0] * 50 + [1] + [0] * 4, 500, 1),  # which may be the start of a fault
    ],
)
def test_a_healthy_link_has_the_loss_that_its_packets_rule_out(losses, sent, lost):
    link = bounds_of(losses)
    assert (link.state, link.loss_below_s) == ("healthy", sent / 10)
    assert (
        binom.cdf(lost, sent, link.loss_below)
        <= 0.05
        < binom.cdf(lost, sent, link.loss_below / 1.1)
    )


@pytest.mark.parametrize("loss", [0.0003, 0.001, 0.002])
def test_the_true_loss_is_under_the_bound(loss):
    plan = lab_plan(network("a-b"), "end-to-end")
    rng = np.random.default_rng(5)
    holds = []
    for _ in range(8):
        pipeline = Pipeline(plan, Settings(), Profile())
        for interval, lost in enumerate(rng.binomial(100, loss, 45).tolist()):
            reading = Reading(plan.measurements[0], ("a--b",), 100, lost)
            link = pipeline.conclude(Evidence(interval, Packed([reading]))).links["a--b"]
            holds += [loss < link.loss_below] if link.state == "healthy" else []
    assert np.mean(holds) >= 0.95


def test_it_is_said_when_no_profile_watches_best_effort_traffic(caplog):
    _, simulator = healthy(STAR, "end-to-end", profiles=(PRESETS["voice"],))
    assert "No profile watches best-effort traffic" in simulator.next_verdict().caveats[0]
    assert "No profile watches best-effort traffic" in caplog.text
    _, simulator = healthy(STAR, "end-to-end", profiles=(PRESETS["voice"], Profile()))
    assert not simulator.next_verdict().caveats
