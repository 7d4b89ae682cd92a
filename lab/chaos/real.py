"""Plays a schedule on real processes and real packets, in a sealed lab.

Faults are injected from outside, as `whichlink lab fault` does. The mishaps are the work of this
module as a program inside the lab, which says when it begins, and at the end how it went.
"""

import math
import secrets
import sqlite3
import subprocess
import sys
import time
from collections.abc import Callable
from contextlib import closing, suppress
from pathlib import Path

from whichlink.collector.storage.store import Store
from whichlink.lab import control
from whichlink.lab.chaos import usage
from whichlink.lab.chaos.grading import Outcome, Sample
from whichlink.lab.chaos.schedule import ENDING, NETWORK, Mishap, Schedule, plans_of
from whichlink.lab.chaos.site import RETENTION_S, Site
from whichlink.lab.client import Lab, with_admin_tools
from whichlink.lab.launch import launched
from whichlink.model.errors import WhichlinkError

_SAMPLE_EVERY_S, _POLL_S = 5.0, 0.5
_CALM_WITHIN_S, _CALM_WITHIN = 60.0, 130  # seconds, and intervals more
_MOST_INCIDENTS = 10**6


def play(schedule: Schedule, logs: Path) -> Outcome:
    plans, name = plans_of(schedule.methods), f"chaos-{secrets.token_hex(4)}"
    # Any plan gives the same routers. One with taps gives their mirrors and traffic too.
    plan = min(plans.values(), key=lambda one: one.traits.sends_probes)
    with launched(plan, name, control.Options(interval_s=schedule.interval_s, is_bare=True)):
        lab, faults = Lab(name), []
        program = sys.executable, "-m", __name__, str(logs.resolve())
        with subprocess.Popen(
            lab.command_in(next(n for n in NETWORK.nodes if n not in NETWORK.edge_nodes), program),
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=with_admin_tools() | {"OPENBLAS_NUM_THREADS": "1"},
            text=True,
        ) as inside:
            assert inside.stdin
            assert inside.stdout
            try:
                print(schedule.model_dump_json(), file=inside.stdin, flush=True)
                began_at = float(_answer(inside.stdout.readline()))
                for fault in schedule.faults:
                    _sleep_until(began_at + fault.start)
                    lab.inject([fault.spec])
                    start = time.time() - began_at
                    _sleep_until(began_at + start + fault.end - fault.start)
                    lab.heal()
                    faults.append(fault._replace(start=start, end=time.time() - began_at))
                outcome = Outcome.model_validate_json(_answer(inside.stdout.readline()))
            finally:
                lab.down()
    return outcome.with_fields(schedule=outcome.schedule.with_fields(faults=tuple(faults)))


def _answer(line: str) -> str:
    if not line:
        raise WhichlinkError("the chaos run broke off inside the lab")
    return line


def _sleep_until(when: float) -> None:
    time.sleep(max(0, when - time.time()))


def _play_mishaps(schedule: Schedule, site: Site) -> Outcome:
    patience_s = _CALM_WITHIN_S + _CALM_WITHIN * schedule.interval_s
    if not _await(lambda: _is_calm(site, schedule), patience_s):
        raise WhichlinkError(f"the links never became healthy; see {site.collector.log}")
    began_at = math.ceil(time.time() / schedule.interval_s) * schedule.interval_s
    print(began_at, flush=True)
    changes: list[tuple[float, Mishap | None]] = [
        (n * _SAMPLE_EVERY_S, None) for n in range(int(schedule.duration_s / _SAMPLE_EVERY_S) + 1)
    ]
    changes += [(when, one) for one in schedule.mishaps for when in (one.start, one.end)]
    happened: dict[Mishap, Mishap] = {}
    starting: list[Mishap] = []  # a kill lasts until its process is up again
    samples: list[Sample] = []
    for when, mishap in sorted(changes, key=lambda change: change[0]):
        while starting and time.time() < began_at + when - _POLL_S:
            time.sleep(_POLL_S)
            for ended in starting:
                happened[ended] = happened[ended]._replace(end=time.time() - began_at)
            starting = [ended for ended in starting if site.processes[ended.process].is_starting]
        _sleep_until(began_at + when)
        site.restart_crashed()
        if not mishap:
            for name, one in site.processes.items():
                samples += (
                    usage.samples(when, name, one.running.pid, one.database) if one.running else ()
                )
        elif mishap in happened:
            site.switch(mishap, is_on=False)
            starting += [mishap] * (mishap.kind in ENDING)
            happened[mishap] = happened[mishap]._replace(end=time.time() - began_at)
        else:
            happened[mishap] = mishap._replace(start=time.time() - began_at)
            site.switch(mishap, is_on=True)
    _sleep_until(began_at + schedule.duration_s + 3 * schedule.interval_s)
    is_calm = _await(lambda: _is_calm(site, schedule) and _is_caught_up(site, schedule), patience_s)
    crashes = site.close() + ["the collector hangs, or never catches up"] * (not is_calm)
    with closing(Store(site.collector.database)) as store:
        incidents = {
            name: tuple(store.incidents(name, _MOST_INCIDENTS)) for name in schedule.methods
        }
    return Outcome(
        schedule=schedule.with_fields(mishaps=tuple(happened.values())),
        began_at=began_at,
        retention_s=RETENTION_S,
        incidents=incidents,
        crashes=tuple(crashes),
        samples=tuple(samples),
    )


def _await(condition: Callable[[], bool], patience_s: float) -> bool:
    give_up_at = time.monotonic() + patience_s
    while time.monotonic() < give_up_at:
        with suppress(WhichlinkError):  # the collector may be starting
            if condition():
                return True
        time.sleep(_POLL_S)
    return False


def _is_calm(site: Site, schedule: Schedule) -> bool:
    verdicts = (site.client(plan).verdict() for plan in schedule.methods)
    return all(
        one.links and len(one.links_in("healthy")) == len(one.links) and not one.learning
        for one in verdicts
    )


def _is_caught_up(site: Site, schedule: Schedule) -> bool:
    """Whether all reports but the last few are stored and judged."""

    def count(database: Path, query: str, *values: float) -> int:
        with closing(sqlite3.connect(database)) as sql:
            return int(sql.execute(query, values).fetchone()[0])

    spools = [one.database for one in site.processes.values() if one is not site.collector]
    query = "SELECT count(*) FROM pending WHERE interval < ?"
    return all(count(spool, "SELECT count(*) FROM owed") < 2 for spool in spools) and not count(
        site.collector.database, query, time.time() / schedule.interval_s - 3
    )


if __name__ == "__main__":
    if b"whichlink.lab.supervisor" not in Path("/proc/1/cmdline").read_bytes():
        sys.exit("this runs only inside a lab; use benchmarks/chaos.py")
    given = Schedule.model_validate_json(sys.stdin.readline())
    print(_play_mishaps(given, Site(given, Path(sys.argv[1]))).model_dump_json())
