"""Upgrades a running site from an earlier release to this checkout, on real packets in the lab.

    python benchmarks/upgrade.py [cb6668d | a8d3e9d]

That release makes the plans, the keys, the database and the spools. It runs on the libraries
that are installed here. Each step prints what it has shown, and the first that fails ends the run.
"""

import argparse
import json
import os
import secrets
import signal
import sqlite3
import subprocess
import sys
import time
import zlib
from collections.abc import Callable
from contextlib import closing, suppress
from pathlib import Path
from tempfile import mkdtemp
from typing import Any
from urllib.request import urlopen

from whichlink.collector.endpoints import http_listener, url_of
from whichlink.lab import control
from whichlink.lab.chaos.schedule import NETWORK, agents_of
from whichlink.lab.client import Lab, with_admin_tools
from whichlink.lab.launch import launched
from whichlink.lab.layout import Layout
from whichlink.model.plan import Plan

# For each release, the first one first: the module that has its `lab_plan`.
RELEASES = {"cb6668d": "whichlink.lab.scenario", "a8d3e9d": "whichlink.lab.experiment"}
CHECKOUT = Path(__file__).resolve().parent.parent
METHODS = "passive", "ttl", "end-to-end", "source-routed"
ENDPOINT = "ipc:///run/whichlink/upgrade.sock"
PATIENCE_S = 120
# This runs on the old release, whose modules differ from today's.
MAKE_PLANS = f"""
from whichlink.model import Network
network = Network(**{NETWORK.as_data()!r})
for port, method in enumerate({METHODS!r}, 862):
    nodes = {{name: one.with_fields(stamp_port=port) for name, one in network.nodes.items()}}
    lab_plan(network.with_fields(nodes=nodes), method).save(method + ".json")
"""


def environment(code: Path) -> dict[str, str]:
    return with_admin_tools() | {"PYTHONPATH": str(code), "OPENBLAS_NUM_THREADS": "1"}


class Site:
    def __init__(self, lab: Lab, plans: dict[str, Plan]) -> None:
        self.lab, self.agents, self._plans = lab, agents_of(plans), plans
        self._http = http_listener("127.0.0.1:0")
        self._running: dict[str, subprocess.Popen[bytes]] = {}

    def start(self, code: Path, *names: str) -> None:
        for name in names:
            self.stop(name)
            command = [sys.executable, "-m", "whichlink", *self._arguments(name)]
            if name in self.agents:
                plan, monitor = self.agents[name]
                namespace = Layout(self._plans[plan]).namespace_of(monitor)
                command = ["nsenter", f"--net=/run/netns/{namespace}", *command]
            with open(f"{name}.log", "a") as log:
                self._running[name] = subprocess.Popen(
                    self.lab.command_in("x", command),
                    env=environment(code),
                    stderr=log,
                    pass_fds=[self._http.fileno()] * (name == "collector"),
                )

    def stop(self, *names: str) -> None:
        for process in (self._running.pop(name) for name in names if name in self._running):
            children = Path(f"/proc/{process.pid}/task/{process.pid}/children")
            os.kill(int(children.read_text()), signal.SIGTERM)  # nsenter passes no signal on
            assert process.wait() == 0

    def get(self, route: str, plan: str) -> Any:
        with urlopen(f"{url_of(self._http)}/api/v1/{route}?plan={plan}", timeout=5) as answer:
            return json.load(answer)

    def await_each(self, route: str, condition: Callable[[Any], object]) -> None:
        give_up_at = time.monotonic() + PATIENCE_S
        for plan in METHODS:
            while True:
                with suppress(OSError):
                    if condition(self.get(route, plan)):
                        break
                assert time.monotonic() < give_up_at, f"the {route} of {plan} never came right"
                assert all(process.poll() is None for process in self._running.values())
                time.sleep(0.5)

    def await_calm(self) -> None:
        self.await_each(
            "verdict",
            lambda verdict: (
                {link["state"] for link in verdict["links"].values()} == {"healthy"}
                and not verdict["learning"]
            ),
        )

    def find(self, spec: str) -> None:
        self.lab.inject([spec])
        self.await_each("verdict", lambda verdict: any(is_it(f, spec) for f in verdict["faults"]))

    def find_and_heal(self, *specs: str) -> None:
        for spec in specs:
            self.find(spec)
            self.lab.heal()
            self.await_calm()

    def incidents(self) -> set[tuple[str, str, bool]]:
        return {
            (plan, one["id"], "closed" in one)
            for plan in METHODS
            for one in self.get("incidents", plan)
        }

    def _arguments(self, name: str) -> list[str]:
        if name == "collector":
            return [
                *("collector", *(f"{method}.json" for method in METHODS), "--interval=1"),
                *("--key=collector.key", "--allow-list=agents.json", "--database=collector.db"),
                *(f"--listen={ENDPOINT}", f"--http=fd:{self._http.fileno()}"),
            ]
        plan, monitor = self.agents[name]
        return [
            *("agent", f"--name={monitor}", f"--plan={plan}", f"--collector={ENDPOINT}"),
            *(f"--key={name}.key", "--collector-key=collector.pub", "--spool=spools", "--buffer=8"),
        ]


def is_it(fault: dict[str, Any], spec: str) -> bool:
    link, _, effect = spec.partition(":")
    names = {link, NETWORK.hops[link].link}
    return effect.startswith(fault["kind"]) and not names.isdisjoint(fault["links"])


def rows(file: Path | str, query: str) -> set[Any]:
    with closing(sqlite3.connect(file)) as database:
        return set(database.execute(query))


def upgrade(site: Site, old: Path) -> None:
    site.start(old, "collector", *site.agents)
    site.await_calm()
    site.find_and_heal("a->x:loss=20%")
    site.find("x->b:delay=30ms")
    incidents = site.incidents()
    site.stop("collector")
    tables = [f"SELECT * FROM {name}" for name in ("reports", "link_lists")]
    tables.append("SELECT plan, time FROM history")
    before = [rows("collector.db", query) for query in tables]
    print(f"The old release has run, and has {len(incidents)} incidents.")

    site.start(CHECKOUT, "collector")
    site.await_each("verdict", lambda verdict: all(verdict["agents"].values()))
    assert site.incidents() == incidents
    assert all(own <= rows("collector.db", q) for own, q in zip(before, tables, strict=True))
    print(f"The new collector has them, open or closed, and all {len(before[0])} reports.")
    site.lab.heal()
    site.await_calm()
    site.find_and_heal("c->x:loss=20%", "x->a:delay=30ms", "b->x:down")
    print("With old agents, every method names loss, delay and a dead link.")

    site.start(CHECKOUT, *list(site.agents)[::2])
    site.await_each("verdict", lambda verdict: all(verdict["agents"].values()))
    site.await_calm()
    site.find_and_heal("x->c:delay=30ms")
    print("So it does for delay with every other agent upgraded.")

    site.start(old, *list(site.agents)[::2])
    site.await_each("agents", lambda agents: all(one["up"] for one in agents))
    time.sleep(15)  # so that the outage does not touch the last incident
    site.await_calm()
    site.stop("collector")
    site.lab.inject([spec := "a->x:down"])
    time.sleep(8)
    site.lab.heal()
    time.sleep(4)
    site.stop(*site.agents)
    query = "SELECT message FROM reports"
    spooled = {
        message for file in Path("spools").glob("*.spool") for (message,) in rows(file, query)
    }
    site.start(CHECKOUT, "collector", *site.agents)
    site.await_each(
        "incidents", lambda own: any(i["late"] and is_it(i["fault"], spec) for i in own)
    )
    assert spooled <= {zlib.decompress(message) for (message,) in rows("collector.db", query)}
    print(f"New agents deliver all {len(spooled)} reports in the old spools, and their incident.")
    site.await_calm()
    site.find_and_heal("x->b:loss=20%")
    added = {one[:2] for one in site.incidents()} - {one[:2] for one in incidents}
    assert sorted(plan for plan, _ in added) == sorted(6 * METHODS), sorted(added)
    incidents = site.incidents()
    print("All are upgraded. Each of the 6 faults since is one incident for each method.")

    site.start(old, "collector", *site.agents)
    site.await_calm()
    assert site.incidents() == incidents
    site.find_and_heal("x->a:loss=20%")
    site.stop("collector", *site.agents)
    print("The old release runs again on the same files.")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("release", nargs="?", choices=list(RELEASES), default=next(iter(RELEASES)))
    release = parser.parse_args().release
    os.chdir(folder := Path(mkdtemp(prefix="whichlink-upgrade-")))
    print(f"files and logs: {folder}", file=sys.stderr)
    (old := folder / "old").mkdir()
    code = subprocess.check_output(["git", "-C", CHECKOUT, "archive", release])
    subprocess.run(["tar", "-x", "-C", old], input=code, check=True)

    def run_old(*arguments: str) -> None:
        command = [sys.executable, *arguments]
        subprocess.run(command, env=environment(old), check=True, stdout=subprocess.DEVNULL)

    run_old("-c", f"import whichlink; assert whichlink.__file__.startswith({str(old)!r})")
    run_old("-c", f"from {RELEASES[release]} import lab_plan{MAKE_PLANS}")
    plans = {method: Plan.load(f"{method}.json") for method in METHODS}
    run_old("-m", "whichlink", "keys", "create", "collector")
    for name, (_, monitor) in agents_of(plans).items():
        run_old("-m", "whichlink", "keys", "create", name)
        run_old("-m", "whichlink", "keys", "enrol", monitor, f"{name}.pub")
    name = f"upgrade-{secrets.token_hex(4)}"
    with launched(plans["passive"], name, control.Options(interval_s=1, is_bare=True)):
        upgrade(Site(Lab(name), plans), old)


if __name__ == "__main__":
    main()
