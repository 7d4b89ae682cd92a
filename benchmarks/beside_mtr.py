"""`watch` and mtr on the same faults, with real packets in the lab. Both start after the fault.

    python benchmarks/beside_mtr.py [RUNS [TRACES_PER_S [CASE...]]]

The network is a line of five routers, which answer so many traces a second; 1 is Linux's default.
Each tool runs on a host of its own, with its default settings. mtr's output is read after each of
its rounds, by the usual rule: trouble begins at the first hop from which on every hop shows it.
A tool's time is when it became right for good, within a minute.
"""

import re
import secrets
import subprocess
import sys
import threading
import time
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from itertools import pairwise
from math import inf
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory
from typing import NamedTuple

from whichlink.lab.client import Lab, with_admin_tools
from whichlink.lab.experiment import lab_plan
from whichlink.model import Network

WHICHLINK = sys.executable, "-m", "whichlink"
LINE = "r1", "r2", "r3", "r4", "r5", "app"
LINKS = [("me", "r1"), ("you", "r1"), *pairwise(LINE)]
NETWORK = Network(nodes=["me", "you", *LINE], links=[{"ends": ends} for ends in LINKS])
PLAN = lab_plan(NETWORK.with_edges(["me", "you", "app"]), "ttl")
TARGET = str(PLAN.network.nodes["app"].address)
PATIENCE_S = 60
SLOW_MS = 100


class Case(NamedTuple):
    state: str  # as `watch` prints it
    after: str | None  # the last router before the trouble
    faults: tuple[str, ...] = ()
    commands: tuple[tuple[str, ...], ...] = ()  # each begins with its node
    flags: tuple[str, ...] = ()  # for both tools


def dropping(node: str, hook: str, rule: str) -> tuple[str, ...]:
    chain = f"chain c {{ type filter hook {hook} priority 0; {rule} drop; }}"
    return node, "nft", f"table ip {hook}_drops {{ {chain}; }}"


NO_PINGS = "icmp type echo-request"
POLICED = "icmp type { echo-reply, time-exceeded } limit rate over 3/second"
CASES = {
    "no fault": Case("fine", None),
    "10% loss": Case("LOSSY", "r3", ("r3->r4:loss=10%",)),
    "3% loss": Case("LOSSY", "r2", ("r2->r3:loss=3%",)),
    "10% loss on the last link": Case("LOSSY", "r5", ("r5->app:loss=10%",)),
    "10% loss behind a policer": Case(
        "LOSSY", "r3", ("r3->r4:loss=10%",), (dropping("r2", "output", POLICED),)
    ),
    "10% loss, and routers ignore pings": Case(
        "LOSSY",
        "r2",
        ("r2->r3:loss=10%",),
        tuple(dropping(router, "input", "") for router in LINE[:-1]),
    ),
    "10% loss, and the target ignores pings": Case(
        "LOSSY", "r3", ("r3->r4:loss=10%",), (dropping("app", "input", NO_PINGS),)
    ),
    "120 ms of delay": Case("SLOW", "r2", ("r2->r3:delay=120ms",)),
    "1.4 s of delay": Case("SLOW", "r3", ("r3->r4:delay=1400ms",)),
    "a dead link": Case("UNREACHABLE", "r3", ("r3--r4:loss=100%",)),
    "no route": Case(
        "UNREACHABLE", "r2", (), (("r2", "ip", "route", "replace", "unreachable", TARGET),)
    ),
}


@contextmanager
def running_lab(case: Case, traces_per_s: int) -> Iterator[Lab]:
    name = f"benchmark-{secrets.token_hex(4)}"
    with TemporaryDirectory() as folder:
        PLAN.save(plan := Path(folder, "plan.json"))
        up = *WHICHLINK, "lab", "up", "--name", name, "--bare", "--plan", plan
        subprocess.run(up, check=True, capture_output=True)
    lab = Lab(name)
    try:
        gap = f"net.ipv4.icmp_ratelimit={1000 // traces_per_s}"
        for node, *command in (*((router, "sysctl", gap) for router in LINE), *case.commands):
            line = lab.command_in(node, command)
            subprocess.run(line, check=True, capture_output=True, env=with_admin_tools())
        lab.inject(case.faults)
        yield lab
    finally:
        lab.down()


def timed_lines(lab: Lab, node: str, command: list[str], take: Callable[[str], None]) -> None:
    line = lab.command_in(node, ["timeout", str(PATIENCE_S), *command])
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
    with subprocess.Popen(line, text=True, env=with_admin_tools(), **pipes) as process:
        for text in process.stdout:
            take(text)


class Clock:
    """Keeps the time from which on a tool has been right."""

    def __init__(self) -> None:
        self._start = time.monotonic()
        self.seconds = inf

    def note(self, is_right: bool) -> None:
        now = time.monotonic() - self._start
        self.seconds = min(self.seconds, now) if is_right else inf


def by_watch(lab: Lab, case: Case, state: Clock, place: Clock) -> None:
    def take(line: str) -> None:
        if not (said := re.match(rf"\S+  {re.escape(TARGET)}: (\w+)(.*)", line)):
            return
        if "-v" in sys.argv:
            print(f"    {time.monotonic() - state._start:.1f} {line.rstrip()}", flush=True)
        named = re.findall(r"(?:The link|between|answers is) ([0-9.]*[0-9])", said[2])
        owners = {PLAN.network.owners[address] for address in named}
        state.note(said[1] == case.state)
        place.note(said[1] == case.state and owners == {case.after} - {None})

    timed_lines(lab, "me", [*WHICHLINK, "watch", "-n", TARGET], take)


def by_mtr(lab: Lab, case: Case, state: Clock, place: Clock) -> None:
    """Its raw output has a line for each probe that is sent, and for each answer."""
    sent = defaultdict(dict)  # by hop and sequence number: when
    round_trips = defaultdict(dict)
    hosts = {}

    def take(line: str) -> None:
        match line.split():
            case ["x", hop, sequence]:
                sent[int(hop)][sequence] = time.monotonic()
            case ["h", hop, address]:
                hosts[int(hop)] = PLAN.network.owners.get(address)
            case ["p", hop, microseconds, sequence]:
                round_trips[int(hop)][sequence] = int(microseconds) / 1000
        if hosts:
            found, after = mtr_reading(sent, round_trips, hosts)
            state.note(found == case.state)
            place.note((found, after) == (case.state, case.after))

    timed_lines(lab, "you", ["mtr", "-n", "--raw", "-c", "1000", TARGET], take)


def mtr_reading(sent: dict, round_trips: dict, hosts: dict) -> tuple[str, str | None]:
    hops = sorted(hop for hop in hosts if round_trips[hop])
    last = next((hop for hop in hops if hosts[hop] == "app"), None)
    if last is None:
        return "UNREACHABLE", hosts[hops[-1]] if hops else None
    hops = [hop for hop in hops if hop <= last]
    overdue = time.monotonic() - 2

    def loses(hop: int) -> bool:
        return any(at < overdue and one not in round_trips[hop] for one, at in sent[hop].items())

    def is_slow(hop: int) -> bool:
        return median(round_trips[hop].values()) >= SLOW_MS

    for state, shows in (("SLOW", is_slow), ("LOSSY", loses)):
        if shows(last):
            return state, next((hosts[hop] for hop in reversed(hops) if not shows(hop)), None)
    return "fine", None


def play(case: Case, traces_per_s: int) -> list[float]:
    with running_lab(case, traces_per_s) as lab:
        clocks = [Clock() for _ in range(4)]
        mtr = threading.Thread(target=by_mtr, args=(lab, case, *clocks[2:]))
        mtr.start()
        by_watch(lab, case, *clocks[:2])
        mtr.join()
    return [clock.seconds for clock in clocks]


def cell(times: list[float]) -> str:
    right = sum(time < inf for time in times)
    middle = f"{median(times):.0f} s" if median(times) < inf else "-"
    return middle if right == len(times) else f"{middle} ({right} of {len(times)})"


def main(runs: str = "3", traces_per_s: str = "50", *names: str) -> None:
    print("| fault | `watch`: state | place | mtr: state | place |\n|---|---|---|---|---|")
    for name in names or CASES:
        results = [play(CASES[name], int(traces_per_s)) for _ in range(int(runs))]
        print(
            f"| {name} | {' | '.join(map(cell, map(list, zip(*results, strict=True))))} |",
            flush=True,
        )


if __name__ == "__main__":
    main(*(word for word in sys.argv[1:] if word != "-v"))
