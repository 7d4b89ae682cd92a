"""What outlasts the collector, on simulated packets."""

import sqlite3
from contextlib import closing

import pytest

from tests.collector.simulated import run
from tests.networks import network
from tests.verdicts import blamed
from whichlink.collector.settings import Settings
from whichlink.collector.storage.store import Retention, Store
from whichlink.lab.experiment import lab_plan
from whichlink.lab.simulator import Simulator
from whichlink.model import InputError, WhichlinkError, wire

PLAN = lab_plan(network("a-b b-c"), "ttl")


def simulated(store, start=1000):
    return Simulator(PLAN, Settings(interval_s=1), start=start, store=store)


@pytest.mark.parametrize("effect", ["delay=20ms", "down"])
def test_an_incident_and_its_baselines_outlast_a_restart(tmp_path, effect):
    simulator = simulated(store := Store(tmp_path / "db"))
    run(simulator, 6)
    simulator.inject([f"b->c:{effect}"])
    [before] = run(simulator, 6)[-1].faults
    store.close()

    simulator = simulated(store := Store(tmp_path / "db"), simulator.now() + 30)
    simulator.inject([f"b->c:{effect}"])
    assert {v.faults[0].incident for v in run(simulator, 15)} == {before.incident}
    simulator.heal()
    run(simulator, 5)
    [incident] = store.incidents("plan", 10)
    assert (incident.opened, incident.closed > 1055, incident.late) == (before.since, True, False)
    states = [point["state"] for point in store.history("plan", "b--c", 1006, 2000)]
    assert (states[0], states[5], states[-1]) == ("healthy", "faulty", "healthy")


def test_a_fault_in_spooled_reports_enters_the_history_and_no_verdict(tmp_path):
    simulator = simulated(store := Store(tmp_path / "db"))
    verdicts, held, receive = run(simulator, 6), [], simulator.service.receive

    def hold_reports(peer, data, now):
        is_report = isinstance(wire.decode(data), wire.Report)
        return held.append((peer, data)) or [] if is_report else receive(peer, data, now)

    simulator.service.receive = hold_reports
    simulator.inject(["a->b:delay=20ms"])
    verdicts += run(simulator, 5)
    simulator.heal()
    verdicts += run(simulator, 3)
    simulator.service.receive = receive
    for message in held * 2:
        receive(*message, simulator.now())
    verdicts += run(simulator, 30)
    assert blamed(verdicts) == set()
    [incident] = store.incidents("plan", 10)
    assert (incident.fault.links, incident.late, bool(incident.closed)) == (("a--b",), True, True)
    assert store.history("plan", "a--b", 1009, 1009)[0]["added_delay_ms"] == pytest.approx(
        20, abs=1
    )


def test_what_is_past_its_retention_goes(tmp_path):
    simulator = simulated(store := Store(tmp_path / "db", Retention(5, 10, 15)))
    run(simulator, 4)
    simulator.inject(["a->b:delay=20ms"])
    run(simulator, 3)
    simulator.heal()
    run(simulator, 10)
    assert len(store.incidents("plan", 10)) == 1
    run(simulator, 10)
    assert store.incidents("plan", 10) == []
    assert len(store.history("plan", "a--b", 0, 2000)) in (10, 11)
    assert sum(len(store.reports("plan", interval)) for interval in range(1000, 1030)) in (5, 6)


def test_a_file_that_is_not_ours_to_write_is_refused_and_left_alone(tmp_path):
    store = Store(tmp_path / "newer")
    with pytest.raises(WhichlinkError, match="another process is using it"):
        Store(tmp_path / "newer")
    store.close()
    for name, change in (("newer", "PRAGMA user_version = 2"), ("other", "CREATE TABLE t (x)")):
        with closing(sqlite3.connect(tmp_path / name)) as connection:
            connection.execute(change)
    (tmp_path / "text").write_text("not a database, but long enough to be taken for one")
    for name, message in (
        ("newer", "version 1, not 2"),
        ("other", "another"),
        ("text", "not a data"),
    ):
        before = (tmp_path / name).read_bytes()
        with pytest.raises(InputError, match=message):
            Store(tmp_path / name)
        assert (tmp_path / name).read_bytes() == before
