"""What outlasts the collector, on simulated packets."""

import sqlite3
from contextlib import closing, contextmanager

import pytest

from tests.collector.simulated import run
from tests.networks import network
from tests.verdicts import blamed
from whichlink.collector.settings import Settings
from whichlink.collector.storage import unwritten
from whichlink.collector.storage.retention_clock import RetentionClock
from whichlink.collector.storage.store import Retention, Store
from whichlink.lab.events.faults import Policer
from whichlink.lab.experiment import lab_plan
from whichlink.lab.simulated_events import SimulatedEvents
from whichlink.lab.simulator import Simulator
from whichlink.lab.wiring import Wiring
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


def test_a_fault_in_spooled_reports_enters_the_history_and_no_verdict(tmp_path, caplog):
    caplog.set_level("INFO")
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
    [said] = [record for record in caplog.records if "a--b" in record.message]
    assert (said.levelname, said.fields["event"]) == ("INFO", "late")
    [incident] = store.incidents("plan", 10)
    assert (incident.fault.links, incident.late, bool(incident.closed)) == (("a--b",), True, True)
    assert store.history("plan", "a--b", 1009, 1009)[0]["added_delay_ms"] == pytest.approx(
        20, abs=1
    )


@contextmanager
def full_disk(store):
    """Every write fails, at its commit, as it does when the log cannot grow."""
    store._sql.set_authorizer(
        lambda action, what, *_: (
            sqlite3.SQLITE_DENY
            if (action, what) == (sqlite3.SQLITE_TRANSACTION, "COMMIT")
            else sqlite3.SQLITE_OK
        )
    )
    yield
    assert store.problem
    store._sql.set_authorizer(None)


def states(store, most=10):
    return [(i.fault.links[0], i.closed is None) for i in store.incidents("plan", most)]


def fault_and_repair(simulator, spec):
    simulator.inject([spec])
    run(simulator, 5)
    simulator.heal()
    return run(simulator, 8)


@pytest.mark.parametrize("more_verdicts", [0, 1])
def test_incidents_on_a_full_disk_are_served_and_then_written(tmp_path, more_verdicts):
    simulator = simulated(store := Store(tmp_path / "db"))
    run(simulator, 6)
    with full_disk(store):
        fault_and_repair(simulator, "a->b:delay=20ms")
        assert states(store) == [("a--b", False)]
        simulator.inject(["b->c:delay=20ms"])
        run(simulator, 5)
        assert states(store) == [("b--c", True), ("a--b", False)]
        assert states(store, 1) == [("b--c", True)]
        closed = store.incidents("plan", 10)[1]
        assert store.incidents("plan", 1, closed.id) == [closed]
    run(simulator, more_verdicts)
    with closing(sqlite3.connect(tmp_path / "db")) as reader:
        assert reader.execute("SELECT count(*) FROM incidents").fetchone() == (2 * more_verdicts,)
    served = store.incidents("plan", 10)
    store.close()
    assert Store(tmp_path / "db").incidents("plan", 10) == served


def test_a_stored_incident_closes_while_the_disk_is_full(tmp_path):
    simulator = simulated(store := Store(tmp_path / "db"))
    run(simulator, 6)
    simulator.inject(["a->b:delay=20ms"])
    run(simulator, 5)
    assert states(store) == [("a--b", True)]
    with full_disk(store):
        simulator.heal()
        run(simulator, 8)
        assert states(store) == [("a--b", False)]
    run(simulator, 1)
    assert states(store) == [("a--b", False)]
    assert [one.is_open for one in store.logged_incidents("plan", 0, 2000, 1)] == [False]


def test_only_the_latest_closed_incidents_wait_for_the_disk(tmp_path, monkeypatch, caplog):
    monkeypatch.setattr(unwritten, "MOST_CLOSED", 1)
    simulator = simulated(store := Store(tmp_path / "db"))
    run(simulator, 6)
    simulator.inject(["a->b:delay=20ms"])
    run(simulator, 5)
    with full_disk(store):
        simulator.heal()
        run(simulator, 8)
        fault_and_repair(simulator, "b->c:delay=20ms")
        assert "the oldest are lost: 1" in caplog.text
        # The first one's end is forgotten, but it must not seem to be open still.
        assert states(store) == [("b--c", False), ("a--b", False)]
    run(simulator, 1)
    assert states(store) == [("b--c", False), ("a--b", False)]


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


def test_a_clock_that_leaps_a_year_ahead_wipes_no_history(tmp_path):
    simulator = simulated(store := Store(tmp_path / "db"))
    run(simulator, 6)
    fault_and_repair(simulator, "a->b:delay=20ms")
    store.close()
    run(simulated(store := Store(tmp_path / "db"), 365 * 86400), 3)
    assert states(store) == [("a--b", False)]
    assert len(store.history("plan", "a--b", 0, 2000)) == 19


def test_a_stored_report_that_cannot_be_judged_does_not_end_the_collector(tmp_path, caplog):
    simulator = simulated(store := Store(tmp_path / "db"))
    run(simulator, 6)
    with closing(sqlite3.connect(tmp_path / "db")) as other, other:
        other.execute("UPDATE reports SET message = x'00' WHERE interval = 1002")
        other.execute("INSERT INTO pending VALUES ('plan', 1002, 1, 0, 1005)")
    run(simulator, 20)
    assert (caplog.text.count("cannot judge past"), store.pending("plan", 2000)) == (1, {})


def test_late_loss_is_not_confirmed_since_no_trial_can_be_held(tmp_path):
    simulator = simulated(store := Store(tmp_path / "db"))
    run(simulator, 6)
    held = []
    simulator.service.receive = lambda *message: held.append(message) or []
    fault_and_repair(simulator, "b->c:loss=20%")
    del simulator.service.receive
    for peer, data, _ in held:
        simulator.service.receive(peer, data, simulator.now())
    run(simulator, 10)
    [incident] = store.incidents("plan", 10)
    assert (incident.late, incident.fault.kind) == (True, "loss")
    assert incident.fault.or_else == "c's own answers"


@pytest.mark.parametrize("protocol", ["echo", "any"])
@pytest.mark.parametrize("rate", [20, 60])
@pytest.mark.parametrize("known_for", [0, 20])
def test_a_routers_limit_is_no_late_loss(tmp_path, known_for, rate, protocol):
    policer = Policer(kind="policer", at="6s", node="c", rate=rate, protocol=protocol)
    events = SimulatedEvents(Wiring(network=PLAN.network), PLAN, [policer], 0)
    events.start, store = 1000, Store(tmp_path / "db")
    simulator = Simulator(PLAN, Settings(interval_s=1), start=1000, store=store, events=events)
    run(simulator, 6 + known_for)
    held = []
    simulator.service.receive = lambda *message: held.append(message) or []
    run(simulator, 10)
    del simulator.service.receive
    for peer, data, _ in held:
        simulator.service.receive(peer, data, simulator.now())
    assert run(simulator, 25)[-1].policed == ("c",)
    assert (store.pending("plan", 1040), store.incidents("plan", 10)) == ({}, [])


def test_retention_follows_a_leap_that_has_lasted_a_day():
    clock, year = RetentionClock(0.0), 365 * 86400
    times = [clock.advance(year + hour * 3600, 3600) for hour in range(30)]
    assert (times[20] < 2 * 86400, times[-1]) == (True, year + 29 * 3600)
