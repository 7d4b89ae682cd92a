"""`whichlink test`, over a simulated collector."""

import json
import threading
from base64 import b64encode
from contextlib import contextmanager
from functools import partial
from urllib.error import HTTPError

import numpy as np
import pytest

from tests.collector.simulated import run, run_until
from tests.commands import invoke
from tests.networks import network
from tests.web import get, served
from whichlink.collector.link_tests.judging import outcome_of
from whichlink.collector.rate_tests import Tally
from whichlink.collector.settings import Settings
from whichlink.lab.events.faults import Loss, Policer
from whichlink.lab.experiment import lab_plan
from whichlink.lab.injection import avoiding
from whichlink.lab.simulated_events import SimulatedEvents
from whichlink.lab.simulator import Simulator
from whichlink.lab.wiring import Wiring

RING = network("h1-a a-b b-h2 a-c c-b", edges=("h1", "h2"))
ADMIN = "an admin's token"
READER = "a reader's token"


def started(method, events=(), stations=("h1", "h2"), **settings):
    plan = lab_plan(RING, method, **({"installed": stations} if method == "ttl" else {}))
    happenings = SimulatedEvents(Wiring(network=plan.network), plan, events, 0)
    simulator = Simulator(plan, Settings(**settings), events=happenings if events else None)
    run(simulator, 6)
    return simulator


def drain(simulator):
    simulator.links.set_weights(avoiding(simulator.collector.plan.network, ["a--b"]))
    run(simulator, 2)


def result_of(simulator, length_s=None):
    desk = simulator.collector.desk
    name = desk.ask_for("a--b", length_s).id
    run_until(simulator, lambda _: desk.tests[name].result, within=40)
    return desk.tests[name]


def results(test):
    return {one.direction: one.result for one in test.directions}


@pytest.mark.parametrize("method", ["ttl", "end-to-end", "source-routed"])
def test_a_drained_link_fails_in_its_lossy_direction_and_passes_after_the_repair(method):
    simulator = started(method)
    simulator.inject(["b->a:loss=0.1%"])
    drain(simulator)
    failed = result_of(simulator)
    assert (failed.result, results(failed)) == ("fail", {"a->b": "pass", "b->a": "fail"})
    simulator.heal()
    drain(simulator)
    passed = result_of(simulator)
    assert (passed.result, passed.loss_below < 0.001) == ("pass", True)
    assert all(one.full_size > 1400 for one in passed.directions)


def test_a_pass_ends_the_incident_of_a_link_that_no_route_uses():
    simulator = started("ttl")
    simulator.inject(["b->a:loss=10%"])
    (fault,) = run_until(simulator, lambda verdict: verdict.faults)[-1].faults
    drain(simulator)
    simulator.heal()
    drain(simulator)
    assert run(simulator, 10)[-1].faults
    assert result_of(simulator).ended_incidents == (fault.incident,)
    verdict = simulator.next_verdict()
    assert not verdict.faults
    assert [one.fault.end_reason for one in verdict.ended] == ["test_passed"]


def test_a_direction_that_no_station_reaches_says_what_would():
    plan = lab_plan(network("h1-a a-b a-c c-b", edges=["h1"]), "ttl", installed=["h1"])
    only_h1 = plan.with_fields(
        monitors=[one for one in plan.monitors if one.name == "h1"],
        measurements=[one for one in plan.measurements if one.route[0] == "h1"],
    )
    simulator = Simulator(only_h1, Settings())
    run(simulator, 6)
    drain(simulator)
    test = result_of(simulator)
    assert results(test) == {"a->b": "pass", "b->a": "inconclusive"}
    assert test.result == "inconclusive"
    assert "nearer to b than to a" in test.directions[1].detail


def test_one_station_tests_both_directions_of_a_link_that_is_in_use():
    simulator = Simulator(lab_plan(network("h1-a a-b"), "ttl", installed=["h1"]), Settings())
    run(simulator, 6)
    test = result_of(simulator)
    assert (test.result, test.directions[1].is_round_trip) == ("pass", True)


@pytest.mark.parametrize(("rate", "burst"), [(30, 2000), (50, 50), (190, 5)])
def test_a_routers_policer_fails_no_link_and_opens_no_incident(rate, burst):
    policer = Policer(kind="policer", node="b", rate=rate, burst=burst, protocol="any")
    simulator = started("ttl", [policer])
    assert result_of(simulator, 120).result != "fail"
    run(simulator, 4)
    (keeper,) = simulator.service.keepers.values()
    assert not simulator.service.store.incidents(keeper.id, 9)


@pytest.mark.parametrize("method", ["ttl", "source-routed"])
def test_an_mtu_black_hole_fails(method):
    hole = Loss(kind="loss", link="a->b", larger_than=1450)
    test = result_of(started(method, [hole]))
    assert (test.result, test.ended_incidents) == ("fail", ())


def test_a_link_that_is_drained_during_the_test_does_not_pass_by_its_detour():
    simulator = Simulator(lab_plan(RING, "ttl", installed=["h1", "h2"]), Settings())
    run(simulator, 6)
    simulator.inject(["b->a:loss=0.3%"])
    desk = simulator.collector.desk
    name = desk.ask_for("a--b", None).id
    run(simulator, 2)
    drain(simulator)
    run_until(simulator, lambda _: desk.tests[name].result, within=40)
    assert results(desk.tests[name])["b->a"] != "pass"


@pytest.mark.parametrize("method", ["ttl", "end-to-end"])
def test_loss_of_only_large_packets_fails(method):
    large = Loss(kind="loss", link="a->b", share=0.01, larger_than=1000)
    assert results(result_of(started(method, [large])))["a->b"] == "fail"


@pytest.mark.parametrize(("method", "other"), [("ttl", "h1--a"), ("end-to-end", "b--h2")])
def test_a_bad_link_on_the_way_is_not_held_against_it(method, other):
    simulator = started(method, stations=["h1"])
    simulator.inject([f"{other}:loss=10%"])
    run_until(simulator, lambda verdict: verdict.faults)
    assert result_of(simulator).directions[0].result != "fail"


@pytest.mark.parametrize(("loss", "wrong"), [(0.001, "pass"), (0.00025, "fail")])
def test_the_decision_is_seldom_wrong(loss, wrong):
    rng = np.random.default_rng(0)
    outcomes = []
    for _ in range(1000):
        lost = rng.binomial(2000, loss, 100).cumsum()
        steps = (outcome_of(Tally(2000 * n, k), 0.001, False) for n, k in enumerate(lost, 1))
        outcomes.append(next(one for one in steps if one != "inconclusive"))
    assert outcomes.count(wrong) <= 3


@contextmanager
def running(simulator):
    """Simulated time passes while a test is under way."""
    is_over = threading.Event()

    def judge():
        while not is_over.wait(0.01):
            if not all(test.result for test in simulator.collector.desk.tests.values()):
                simulator.next_verdict()

    (thread := threading.Thread(target=judge)).start()
    try:
        yield
    finally:
        is_over.set()
        thread.join()


def test_the_command_needs_the_admin_token_and_exits_with_0_only_on_a_pass(tmp_path):
    simulator = started("end-to-end", loss_threshold=0.005)
    (admin := tmp_path / "admin").write_text(ADMIN)
    (reader := tmp_path / "reader").write_text(READER)
    with served(simulator) as url:
        assert "--admin-token-file" in invoke("test", "a--b", "--url", url, status=1)
    with served(simulator, token=READER, admin_token=ADMIN) as url, running(simulator):
        ask = "test", "--url", url, "--admin-token-file"
        assert "needs its admin token" in invoke(*ask, reader, "a--b", status=1)
        assert "a--c" in invoke(*ask, admin, "a--cc", status=2)
        assert "--for" in invoke(*ask, admin, "a--b", "--for", "2h", status=2)
        assert not simulator.collector.desk.tests
        assert "a--b: PASS" in invoke(*ask, admin, "b--a")
        simulator.inject(["a->b:loss=2%"])
        address = simulator.collector.plan.network.named_links["a--b"].addresses[0]
        said = json.loads(invoke(*ask, admin, address, "--json", status=1).splitlines()[-1])
    assert (said["link"], said["result"]) == ("a--b", "fail")
    there, back = said["directions"]
    assert there["lost"] / there["sent"] == pytest.approx(0.02, rel=0.4)
    assert back["lost"] == 0


def test_a_browsers_login_starts_no_test_and_tests_run_one_at_a_time():
    simulator = started("end-to-end")
    login = "Basic " + b64encode(f"any:{ADMIN}".encode()).decode()
    with served(simulator, admin_token=ADMIN) as url:
        start = partial(get, f"{url}/api/v1/tests", data=b"link=a--b")
        with pytest.raises(HTTPError, match="403"):
            start(authorization=login)
        start(authorization=f"Bearer {ADMIN}")
        with pytest.raises(HTTPError, match="409"):
            start(authorization=f"Bearer {ADMIN}")
    assert len(simulator.collector.desk.tests) == 1


def test_taps_say_that_they_cannot_test():
    test = result_of(started("passive"))
    assert test.result == "inconclusive"
    assert "Taps send no probes" in test.directions[0].detail
