"""What users see stays the same through new names, new plans and bad input."""

from contextlib import closing
from urllib.error import HTTPError

import msgpack
import pytest

from tests.collector.discovered import Discovering
from tests.collector.simulated import run, run_until
from tests.networks import network
from tests.web import get, get_json, metrics, served
from whichlink.collector.evaluator import Evaluator
from whichlink.collector.service import Service
from whichlink.collector.settings import Limits, Settings
from whichlink.collector.storage.store import Store
from whichlink.collector.topology.discovery import discovery
from whichlink.collector.topology.state import PlanUpdate
from whichlink.lab.experiment import lab_plan
from whichlink.lab.renaming import renamed_plan
from whichlink.lab.simulator import Simulator
from whichlink.model import wire
from whichlink.planner.replanning import replan

NETWORK = network("a-m b-m m-n c-n d-n", edges="abcd")
PLAN = lab_plan(NETWORK, "end-to-end")


@pytest.fixture
def store(tmp_path):
    with closing(Store(tmp_path / "db")) as store:
        yield store


def with_an_incident(store):
    simulator = Simulator(PLAN, Settings(), store=store)
    run(simulator, 5)
    simulator.inject(["m--n:loss=20%"])
    return simulator, run_until(simulator, lambda verdict: verdict.faults)[-1].faults[0]


def follow(simulator, plan):
    simulator.collector.follow(PlanUpdate(simulator.now(), plan), simulator.now(), is_live=False)


def firing(url):
    found = metrics(url)
    faulty = {labels for labels, value in found["link_faulty"].items() if value}
    return faulty, set(found["incident_confidence_ratio"])


def test_an_alert_keeps_its_labels_through_a_rename_and_its_address_finds_the_history(store):
    simulator, fault = with_an_incident(store)
    with served(simulator) as url:
        before = firing(url)
        history = get_json(f"{url}/api/v1/link?name=m--n")["history"]
        follow(simulator, renamed_plan(PLAN, {"m": "core"}))
        (now,) = run(simulator, 4)[-1].faults
        assert (now.incident, now.links) == (fault.incident, ("core--n",))
        assert firing(url) == before != (set(), set())
        link = get_json(f"{url}/api/v1/link?name=m--n")
        assert (link["name"], link["history"][: len(history)]) == ("core--n", history)
        simulator.heal()
        run_until(simulator, lambda verdict: not verdict.faults)
        assert ("loss", "core--n") in metrics(url)["link_faulty"]
        assert ("loss", "m--n") not in metrics(url)["link_faulty"]


def test_a_plan_whose_file_is_renamed_keeps_its_incidents_under_both_names(store):
    simulator, fault = with_an_incident(store)
    simulator.service.stop(simulator.now())
    simulator.service = Service({"campus": PLAN}, Settings(), store, simulator.now())
    with served(simulator) as url:
        for name in ("plan", "campus"):
            found = get_json(f"{url}/api/v1/incidents/{fault.incident}?plan={name}")
            assert (found["fault"]["links"], "closed" in found) == (["m--n"], False)
            assert get_json(f"{url}/api/v1/link?name=m--n&plan={name}")["history"]


def test_a_link_that_leaves_the_plan_ends_its_incident_and_leaves_a_warning(caplog):
    settings = Settings(link_limits={"d--n": Limits(loss=0.01)})
    simulator = Simulator(PLAN, settings)
    run(simulator, 5)
    simulator.inject(["d--n:loss=20%"])
    run_until(simulator, lambda verdict: verdict.faults)
    smaller = PLAN.network.with_fields(
        nodes={name: node for name, node in PLAN.network.nodes.items() if name != "d"},
        links=[link for link in PLAN.network.links if "d" not in link.ends],
    )
    follow(simulator, replan(PLAN, smaller).plan)
    verdict = simulator.next_verdict()
    (incident,) = simulator.service.store.incidents("plan", 9)
    assert (verdict.faults, incident.fault.end_reason) == ((), "link_removed")
    (warning,) = verdict.topology.warnings
    assert "'d--n'" in warning
    assert warning in caplog.text


def test_a_plan_that_cannot_be_made_leaves_the_last_one_running(monkeypatch):
    simulator = Discovering(NETWORK)
    run(simulator, 12)
    monkeypatch.setattr(discovery, "draw", lambda *_: 1 / 0)
    simulator.collector.keep_agents({"a", "b", "c"}, simulator.now())
    simulator.inject(["a--m:down"])
    verdict = run_until(simulator, lambda verdict: verdict.topology.problem)[-1]
    assert "no new plan can be made" in verdict.topology.problem
    assert any("a--m" in links for links in simulator.blamed(run(simulator, 6)))


def test_one_bad_trace_is_refused_by_itself():
    sound = wire.encode(wire.Heartbeat(agent="a", revision=None, traces=()))
    version, heartbeat = msgpack.unpackb(sound)
    heartbeat["traces"] = [
        {"id": "bad", "hops": ["fe80::1%a\x07b"]},
        {"id": "good", "hops": ["192.0.2.1"]},
    ]
    bad, good = wire.decode(msgpack.packb([version, heartbeat])).traces
    assert (bad.id, bad.hops, bool(bad.problem)) == ("bad", (), True)
    assert (len(good.hops), good.problem) == (1, None)


def test_healthz_fails_while_no_incident_can_open_and_the_judging_goes_on(monkeypatch):
    simulator = Simulator(PLAN, Settings())
    run(simulator, 5)
    with served(simulator) as url:
        with monkeypatch.context() as patch:
            patch.setattr(Evaluator, "evaluate", lambda *_: 1 / 0)
            simulator.next_verdict()
            with pytest.raises(HTTPError, match="503") as failure:
                get(f"{url}/healthz")
            assert "could not be judged" in failure.value.read().decode()
            failure.value.close()
        simulator.inject(["m--n:down"])
        assert run_until(simulator, lambda verdict: verdict.faults, 5)
        assert get(f"{url}/healthz") == "ok\n"


@pytest.mark.parametrize("error_s", [-7200, -600, 7200, 365 * 86400])
def test_restarts_with_a_wrong_clock_keep_the_incident_and_its_times(tmp_path, error_s):
    with closing(Store(tmp_path / "db")) as store:
        simulator, fault = with_an_incident(store)
    for _ in range(2):
        with closing(Store(tmp_path / "db")) as store:
            service = Service({"plan": PLAN}, Settings(), store, simulator.now() + error_s)
            for seconds in range(0, 60, 5):
                service.tick(simulator.now() + error_s + seconds)
            (found,) = store.incidents("plan", 9)
            assert (found.id, found.opened, found.closed) == (fault.incident, fault.since, None)
            assert store.history("plan", "m--n", 0, simulator.now() - 10)


def test_a_new_id_in_the_file_ends_no_further_incident_at_a_reload():
    def with_id(id):
        links = [k.with_fields(id=id) if k.ends == ("m", "n") else k for k in PLAN.network.links]
        return PLAN.with_fields(network=PLAN.network.with_fields(links=links))

    simulator = Simulator(with_id("one"), Settings())
    run(simulator, 5)
    follow(simulator, with_id("two"))
    run(simulator, 5)
    simulator.inject(["m--n:loss=20%"])
    (fault,) = run_until(simulator, lambda verdict: verdict.faults)[-1].faults
    reload = PlanUpdate(simulator.now(), with_id("two"), is_reload=True)
    simulator.collector.follow(reload, simulator.now(), is_live=False)
    assert [one.incident for one in simulator.next_verdict().faults] == [fault.incident]


def test_a_key_that_was_revoked_while_the_collector_was_stopped_ends_its_incident(store):
    simulator = Simulator(PLAN, Settings(), store=store)
    run(simulator, 5)
    simulator.inject(["d--n:loss=20%"])
    run_until(simulator, lambda verdict: verdict.faults)
    simulator.start_collector(Settings(), store, None)
    simulator.service.keep_agents({"a", "b", "c"}, simulator.now())
    simulator.silent = {"d"}
    simulator.next_verdict()
    assert [one.fault.end_reason for one in store.incidents("plan", 9)] == ["node_revoked"]


def test_a_plan_that_takes_the_name_of_one_with_an_alert_gets_another_label(store):
    simulator, fault = with_an_incident(store)
    plans = {"campus": PLAN, "plan": lab_plan(network("x-y y-z"), "ttl")}
    simulator.service = Service(plans, Settings(), store, simulator.now())
    assert [simulator.service.label_of(name) for name in plans] == ["plan", "plan~"]
    with served(simulator) as url:
        found = get_json(f"{url}/api/v1/incidents/{fault.incident}?plan=plan")
        assert found["id"] == fault.incident
