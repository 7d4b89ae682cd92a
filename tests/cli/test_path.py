"""`path`, `incidents` and the pairs' metrics, over a simulated collector."""

import json
import socket
import time

import pytest

from tests.collector.simulated import run
from tests.commands import invoke
from tests.networks import network
from tests.web import get_json, metrics, served
from whichlink.collector.service import Service
from whichlink.collector.settings import Settings
from whichlink.collector.storage.store import Store
from whichlink.collector.topology.state import PlanUpdate
from whichlink.lab.experiment import lab_plan
from whichlink.lab.simulator import Simulator
from whichlink.planner import make_plan

NET = network("a-m b-m m-n c-n d-n", edges="abcd")
SITES = {"a": "Amsterdam", "b": "Amsterdam", "c": "Milan"}


def planned(method, **options):
    plan = lab_plan(NET, method, **options)
    nodes = dict(plan.network.nodes)
    for name, site in SITES.items():
        nodes[name] = nodes[name].with_fields(labels={"site": site})
    nodes["c"] = nodes["c"].with_fields(prefixes=[*nodes["c"].prefixes, "192.0.2.0/24"])
    return plan.with_fields(network=plan.network.with_fields(nodes=nodes))


@pytest.fixture(scope="module")
def past(tmp_path_factory):
    """A station at `a`. The link m--n has lost 10% for a minute, a quarter of an hour ago."""
    store = Store(tmp_path_factory.mktemp("past") / "db")
    plan = planned("ttl", installed=["a"])
    simulator = Simulator(plan, Settings(), start=time.time() - 1700, store=store)
    run(simulator, 75)
    began = simulator.now()
    simulator.inject(["m->n:loss=10%"])
    run(simulator, 6)
    simulator.heal()
    run(simulator, 80)
    with served(simulator) as url:
        yield url, began
    store.close()


def path(url, *arguments):
    return json.loads(invoke("path", *arguments, "--json", "--url", url))


def test_it_answers_for_a_time_with_the_route_the_loss_and_the_link(past):
    url, began = past
    typed = time.strftime("%H:%M UTC", time.gmtime(began))
    answer = path(url, "a", "c", "--at", typed)
    assert (answer["from"], answer["to"], answer["state"]) == ("a", "c", "faulty")
    assert answer["measured"]
    assert [one["route"] for one in answer["routes"]] == [["a", "m", "n", "c"]]
    assert [one["fault"]["links"] for one in answer["incidents"]] == [["m--n"]]
    lossy = [point for point in answer["points"] if point["lost"]]
    assert {point["time"] - began for point in lossy} <= set(range(0, 70, 10))
    assert answer["delay_ms"] == pytest.approx(answer["usual_delay_ms"], rel=0.05)
    assert all(point["jitter_ms"] > 0 for point in answer["points"])
    text = invoke("path", "a", "c", "--at", typed, "--url", url)
    assert text.startswith("a to c: FAULTY.")
    for part in ("a > m > n > c", "usually 0%", "m--n lost", " UTC"):
        assert part in text


def test_a_fault_beside_the_minute_that_was_asked_for_is_said_to_be_so(past):
    url, began = past
    for offset_s, is_beside in ((-180, True), (30, False)):
        typed = time.strftime("%H:%M UTC", time.gmtime(began + offset_s))
        text = invoke("path", "a", "c", "--at", typed, "--url", url)
        assert "FAULTY" in text
        assert ("though not at it" in text) == is_beside


def test_health_comes_with_its_bound_and_an_unmeasured_time_is_unknown(past):
    url, _ = past
    assert invoke("path", "c", "a", "--url", url).startswith("c to a: healthy (under 0.05")
    assert path(url, "c", "a")["routes"][0]["route"] == ["c", "n", "m", "a"]
    before = path(url, "a", "c", "--at", "3 days ago")
    assert (before["state"], before["points"]) == ("unknown", [])


def test_a_pair_that_is_not_measured_is_put_together_from_its_links(past):
    url, began = past
    span = "--at", f"{began + 60:.0f}", "--since", "1m"
    across = path(url, "b", "d", *span)
    assert (across["measured"], across["state"]) == (False, "faulty")
    assert across["lost"] / across["sent"] == pytest.approx(0.1, abs=0.04)
    assert across["delay_ms"] == pytest.approx(path(url, "a", "d", *span)["delay_ms"], rel=0.05)
    assert "put together from the" in invoke("path", "b", "d", *span, "--url", url)
    beside = path(url, "b", "m", *span)
    assert (beside["state"], beside["lost"], beside["incidents"]) == ("healthy", 0, [])


def test_a_place_is_a_site_an_address_or_a_hosts_name(past, monkeypatch):
    url, _ = past
    look_up = socket.getaddrinfo

    def pretend(host, *arguments, **keys):
        if host not in (hosts := {"db.example": "192.0.2.9", "127.0.0.1": host}):
            raise socket.gaierror
        return look_up(hosts[host], *arguments, **keys)

    monkeypatch.setattr(socket, "getaddrinfo", pretend)
    for place in ("milan", "192.0.2.7", "db.example"):
        assert path(url, "a", place)["to"] == "c"
    assert path(url, "Amsterdam", "Milan")["pairs"] == 2
    assert "did you mean 'Milan'" in invoke("path", "a", "Milano", "--url", url, status=2)
    assert "behind one node" in invoke("path", "c", "192.0.2.7", "--url", url, status=2)
    assert "behind no node" in invoke("path", "a", "127.0.0.1", "--url", url, status=2)


def test_incidents_lists_the_history(past):
    url, began = past
    (incident,) = json.loads(invoke("incidents", "--json", "--url", url))
    assert incident["fault"]["began"] == pytest.approx(began, abs=5)
    assert "m--n lost" in invoke("incidents", "--since", "1h", "--url", url)
    assert "no incident in the last 5 minutes" in invoke("incidents", "--since", "5m", "--url", url)
    assert [one["id"] for one in get_json(f"{url}/api/v1/link?name=m--n")["incidents"]] == [
        incident["id"]
    ]


def test_the_pairs_metrics_are_the_stored_counts(past):
    url, _ = past
    found = metrics(url)
    answer = path(url, "a", "c", "--since", "1h")
    assert found["pair_sent_packets_total"]["a", "c"] == answer["sent"]
    assert found["pair_lost_packets_total"]["a", "c"] == answer["lost"] > 0
    round_trip_s = found["pair_round_trip_seconds"]["a", "c"]
    assert round_trip_s == pytest.approx(answer["delay_ms"] / 1000, rel=0.05)
    assert "healthy (under " in invoke("status", "--url", url)
    assert "healthy (under " in invoke("explain", "m--n", "--url", url)


def test_the_past_is_read_along_the_routes_that_it_had(tmp_path):
    ring = network("a-b b-c c-d:2 d-e e-a:2")
    plan = lab_plan(ring, "ttl", installed=["b"])
    simulator = Simulator(plan, Settings(interval_s=1), store=Store(tmp_path / "db"))
    run(simulator, 8)
    simulator.inject(["b--c:loss=30%"])
    run(simulator, 8)
    span = "--at", f"@{simulator.now():.0f}", "--since", "8s"
    links = [k.with_fields(weight=9) if k.ends == ("b", "c") else k for k in plan.network.links]
    drained = plan.network.with_fields(links=links)
    simulator.links.set_weights(drained)
    update = PlanUpdate(simulator.now(), make_plan(drained, "ttl", installed=["b"]))
    simulator.collector.follow(update, simulator.now(), is_live=False)
    run(simulator, 12)
    with served(simulator) as url:
        then = path(url, "a", "c", *span)
        now = path(url, "a", "c", "--since", "5s")
    assert (then["state"], then["routes"][0]["route"]) == ("faulty", ["a", "b", "c"])
    assert then["lost"] > 0.15 * then["sent"]
    assert (now["lost"], now["routes"][0]["route"]) == (0, ["a", "e", "d", "c"])


def test_a_moment_in_a_gap_is_unknown_and_each_node_of_a_site_counts():
    names = [f"{site}{number}" for site in "xy" for number in range(5)]
    net = network(" ".join(f"{name}-m" for name in names), edges=names)
    nodes = {name: {"edge": True, "labels": {"site": name[0]}} for name in names}
    plan = lab_plan(net.with_fields(nodes=nodes | {"m": {}}), "ttl", installed=["m"])
    simulator = Simulator(plan, Settings(interval_s=1))
    run(simulator, 8)
    gap = simulator.now() + 2
    simulator.silent.add("m")
    run(simulator, 4)
    simulator.silent.clear()
    run(simulator, 8)
    with served(simulator) as url:
        assert path(url, "x", "y", "--since", "1h")["state"] == "healthy"
        assert path(url, "x", "y", "--at", f"@{gap:.0f}")["state"] == "unknown"
        simulator.inject(["x4--m:down"])
        run(simulator, 6)
        answer = path(url, "x", "y")
    assert (answer["from"], answer["state"], answer["pairs"]) == ("x4", "faulty", 25)


def test_taps_give_one_way_delay_and_the_pairs_are_capped(monkeypatch):
    monkeypatch.setattr("whichlink.collector.counts.totals.MOST_PAIRS", 2)
    simulator = Simulator(planned("passive"), Settings(interval_s=1))
    run(simulator, 6)
    with served(simulator) as url:
        found = metrics(url)
    assert len(found["pair_sent_packets_total"]) == 2
    assert found["pairs_left_out"][()] > 0
    assert "pair_delay_seconds" in found
    assert "pair_round_trip_seconds" not in found


def second_of_two_plans():
    """The simulator feeds the second plan. The first has other monitors, which are silent."""
    plan = planned("end-to-end")
    settings = Settings(interval_s=1)
    simulator = Simulator(plan, settings)
    plans = {"first": lab_plan(network("x-m m-n n-y", edges="xy"), "end-to-end"), "second": plan}
    simulator.service = Service(plans, settings, Store(None), simulator.now(), is_simulated=True)
    simulator.collector = simulator.service.collectors["second"]
    run(simulator, 5)
    simulator.inject(["m--n:loss=20%"])
    run(simulator, 5)
    return simulator


def test_with_several_plans_the_worst_is_shown():
    with served(second_of_two_plans()) as url:
        status = invoke("status", "--url", url)
        assert "m--n loses" in status
        assert "The plan first is unknown" in status
        assert json.loads(invoke("status", "--json", "--url", url))["state"] == "faulty"
        assert "m--n is faulty" in invoke("explain", "m--n", "--url", url)
        assert "by the plan first" in invoke("explain", "x--m", "--url", url)
        assert "second" in invoke("incidents", "--url", url)
        assert path(url, "a", "c")["state"] == "faulty"
        assert get_json(f"{url}/api/v1/verdict")["plan"] == "first"
