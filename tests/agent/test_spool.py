import sqlite3
from contextlib import closing

import pytest

from tests.commands import wait_for
from whichlink.agent.spool import Spool
from whichlink.model.task import TapTask, TtlTask, joined


def add(spool, size=10):
    return spool.add(lambda name, number: f"{name} {number}".encode().ljust(size))[0]


def test_a_report_stays_until_each_collector_has_it_also_across_a_restart(tmp_path):
    spool = Spool(tmp_path / "s", 1000, ["one", "two"])
    assert [add(spool) for _ in range(3)] == [1, 2, 3]
    spool.acknowledge("one", [1, 2, 3, 3, 99])
    spool.acknowledge("two", [3])
    name = spool.id
    spool.close()

    spool = Spool(tmp_path / "s", 1000, ["one", "renamed"])
    assert wait_for(lambda: spool.oldest_owed("renamed", but=[1])) == (2, f"{name} 2".encode())
    assert (spool.owed_count("renamed"), add(spool)) == (2, 4)


def test_the_oldest_are_dropped_to_keep_the_bound_and_are_counted(tmp_path):
    spool = Spool(tmp_path / "s", 350, ["one"])
    for _ in range(10):
        add(spool, 100)
    spool.acknowledge("one", [9])
    add(spool, 100)
    spool.close()
    spool = Spool(tmp_path / "s", 350, ["one"])
    oldest, _ = wait_for(lambda: spool.oldest_owed("one", ()))
    assert (spool.dropped, spool.owed_count("one"), oldest) == (7, 3, 8)


def test_reports_that_the_disk_does_not_take_wait_in_memory(tmp_path, caplog):
    spool = Spool(tmp_path / "s", 10**9, ["one"])
    with closing(sqlite3.connect(tmp_path / "s")) as other:
        other.execute("BEGIN IMMEDIATE")
        assert [add(spool) for _ in range(3)] == [1, 2, 3]
        spool.acknowledge("one", [1])
        wait_for(lambda: "database is locked" in caplog.text)
        assert (spool.oldest_owed("one", ())[0], spool.dropped) == (2, 0)
        other.rollback()
        wait_for(lambda: other.execute("SELECT number FROM reports").fetchall() == [(2,), (3,)])


def test_a_number_that_a_crash_left_unwritten_is_not_used_again_under_the_same_id(tmp_path):
    ids = []
    for _ in range(2):
        with closing(Spool(tmp_path / "s", 1000, ["one"])) as spool:
            ids.append(spool.id)
    assert ids[0] != ids[1]
    assert spool.has_made(ids[0])
    assert not spool.has_made(Spool(None, 1000, ["one"]).id)


def test_two_collectors_tasks_are_joined():
    def tap(*flows):
        return TapTask(digest_key=bytes(16), prefixes=[], flows=flows, samples_per_flow=1)

    def station(**hops):
        streams = [
            {"id": name, "address": "10.0.0.1", "rate": 1, "hops": n} for name, n in hops.items()
        ]
        return TtlTask(streams=streams, timeout_s=1)

    assert joined([tap(("a", "b")), tap(("a", "b"), ("b", "a"))]) == tap(("a", "b"), ("b", "a"))
    assert joined([station(a=1, b=2), station(b=3, c=4)]) == station(a=1, b=2, c=4)


@pytest.mark.parametrize("damage", [lambda data: data[:5000], lambda data: b"no database" * 999])
def test_a_damaged_spool_is_set_aside_and_a_new_one_takes_reports(tmp_path, caplog, damage):
    with closing(Spool(file := tmp_path / "s", 10**9, ["one"])) as spool:
        for _ in range(50):
            add(spool, 1000)
    file.write_bytes(damaged := damage(file.read_bytes()))
    with closing(Spool(file, 10**9, ["one"])) as spool:
        add(spool)
    assert "set aside as s.damaged" in caplog.text
    assert (tmp_path / "s.damaged").read_bytes() == damaged
    with closing(Spool(file, 10**9, ["one"])) as spool:
        assert spool.owed_count("one") == 1
