"""What users have stored must open whole. The files under released/ never change.

The folder 1 is from the commit cb6668d, and the other is named after its commit. The SQLite files
are there as dumps, of simulated runs. The keys and the token guard nothing.
"""

import sqlite3
from contextlib import closing

import pytest

from tests.collector.discovered import Discovering
from tests.collector.simulated import run, run_until
from tests.commands import invoke, wait_for
from tests.networks import ROOT
from tests.web import get_json, metrics, served
from whichlink.agent.spool import Spool
from whichlink.collector.service import Service
from whichlink.collector.settings import Settings
from whichlink.collector.storage.store import Store
from whichlink.lab.simulator import Simulator
from whichlink.model import Plan, wire
from whichlink.model.keys import AllowList, token_hash
from whichlink.model.tokens import JoinToken
from whichlink.planner import read_network

FILES = ROOT / "tests/released/1"
LATEST = ROOT / "tests/released/a8d3e9d"


def restored(dump, path, folder=FILES):
    with closing(sqlite3.connect(path)) as database:
        database.executescript((folder / dump).read_text())
    return path


def test_a_network_file():
    network = read_network(FILES / "network.yaml")
    assert (len(network.nodes), len(network.links), len(network.demands)) == (5, 5, 2)


@pytest.mark.parametrize("service", ["collector", "agent"])
def test_settings_and_keys(service):
    assert "sound" in invoke("config", "check", service, FILES / f"{service}.yaml")


@pytest.mark.parametrize(("folder", "streams"), [(FILES, 2), (LATEST, 2)])
def test_a_spooled_report_is_still_on_its_plan(tmp_path, folder, streams):
    collector = "tcp://collector:9851"
    file = restored("spool.sql", tmp_path / "spool", folder)
    with closing(Spool(file, 1 << 20, [collector])) as spool:
        report = wire.decode(wait_for(lambda: spool.oldest_owed(collector, ()))[1])
    assert report.plan == Plan.load(folder / "plan.json").fingerprint
    assert [count.sent > 0 for count in report.result.streams.values()] == [True] * streams


def test_a_database_gives_its_incident_baselines_history_and_reports(tmp_path):
    with closing(Store(restored("collector.sql", tmp_path / "db"))) as store:
        service = Service({"plan": Plan.load(FILES / "plan.json")}, Settings(1), store, 1010)
        verdict = service.collectors["plan"].verdict
        assert ([fault.links for fault in verdict.faults], verdict.learning) == ([("b--c",)], 0)
        assert store.history("plan", "b--c", 1000, 1010)[-1]["state"] == "faulty"
        assert len(store.reports("plan", 1004)) == 1


def test_the_latest_network_file_scenario_and_token():
    network = read_network(LATEST / "network.yaml")
    assert (network.lans, network.links[0].labels) == ({"switch"}, {"circuit": "C-17"})
    assert "1 right" in invoke("lab", "run", LATEST / "scenario.yaml", "--simulate")
    token = JoinToken.parse((LATEST / "token.txt").read_text().strip())
    assert AllowList.load(LATEST / "agents.json").tokens == {
        token_hash(token.key.public): token.expires_at
    }


def assert_goes_on_and_ends(simulator, fault, incident, link):
    """The open incident keeps its alert's address, and is the one that the repair closes."""
    stopped_at = simulator.now()
    simulator.inject([fault])
    with served(simulator, external_url="http://collector") as url:
        for verdict in run(simulator, 5):
            assert [(one.incident, one.links) for one in verdict.faults] == [(incident, (link,))]
        [(_, subject, address)] = metrics(url)["incident_confidence_ratio"]
        assert (subject, address) == (link, f"http://collector/?incident={incident}")
        history = get_json(f"{url}/api/v1/link?name={link}")["history"]
        assert [point["state"] for point in history if point["time"] == stopped_at] == ["faulty"]
        simulator.heal()
        run_until(simulator, lambda verdict: not verdict.faults)
        found = get_json(f"{url}/api/v1/incidents/{incident}")
        assert (found["opened"], found["fault"]["end_reason"]) == (int(incident[:5]), "repaired")


def test_the_first_database_keeps_its_alerts_address(tmp_path):
    with closing(Store(restored("collector.sql", tmp_path / "db"))) as store:
        simulator = Simulator(Plan.load(FILES / "plan.json"), Settings(1), start=1010, store=store)
        (incident,) = store.incidents("plan", 9)
        with served(simulator) as url:
            assert get_json(f"{url}/api/v1/incidents/{incident.id}")["fault"]["links"] == ["b--c"]
            assert get_json(f"{url}/api/v1/link?name=b--c")["history"][-1]["state"] == "faulty"


def test_the_latest_database_of_a_plan(tmp_path):
    with closing(Store(restored("collector.sql", tmp_path / "db", LATEST))) as store:
        simulator = Simulator(Plan.load(LATEST / "plan.json"), Settings(), start=10160, store=store)
        assert_goes_on_and_ends(simulator, "b--m:delay=30ms", "10130-e03179", "b--m")
        _, old = store.incidents("plan", 9)
        assert (old.id, old.closed, old.fault.kind) == ("10050-6af6bf", 10070.121, "down")


def test_the_latest_database_of_a_discovered_map(tmp_path):
    network = Plan.load(LATEST / "plan.json").network
    with closing(Store(restored("discovered.sql", tmp_path / "db", LATEST))) as store:
        simulator = Discovering(network, store=store, start=10130)
        assert simulator.found() == set(network.link_hops)
        assert_goes_on_and_ends(simulator, "a--m:loss=20%", "10100-a50196", "a--198.18.0.1")
        assert len(store.incidents("discovered", 9)) == 1
