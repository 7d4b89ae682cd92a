"""How soon probes name slight faults at the default settings, and at what cost. All is simulated.

    python benchmarks/investigation.py speed TOPOLOGIES METHOD [RUNS [FIRST_SEED]]
    python benchmarks/investigation.py healthy TOPOLOGIES METHOD [RUNS [FIRST_SEED]]
    python benchmarks/investigation.py quiet TOPOLOGIES METHOD [RUNS [FIRST_SEED]]
    python benchmarks/investigation.py two TOPOLOGIES METHOD [RUNS [FIRST_SEED]]
    python benchmarks/investigation.py low TOPOLOGIES METHOD [RUNS [FIRST_SEED]]

METHOD is ttl, end-to-end or discover. TOPOLOGIES is a folder with SNDlib's maps. In half of the
runs all nodes are edges, and in the others every second one. A healthy link loses up to 0.01% in
each direction, and a bad one loses in one direction.
"""

import logging
import random
import sys
from collections.abc import Callable, Collection
from concurrent.futures import ProcessPoolExecutor
from functools import cache, partial
from math import inf
from pathlib import Path
from statistics import median, quantiles
from typing import NamedTuple

from whichlink.collector.settings import Settings
from whichlink.collector.topology.discovery.mesh import Mesh
from whichlink.lab.discovered import real_link
from whichlink.lab.experiment import lab_plan
from whichlink.lab.simulator import Simulator
from whichlink.model import Plan
from whichlink.planner import read_network

MAPS = "abilene", "polska", "nobel-us", "geant"
LOSSES = 0.1, 0.02, 0.005, 0.002
BACKGROUND = 0.1  # of the loss threshold
WARM_UP = 12  # intervals
PATIENCE_S = 600
QUIET_INTERVALS = 10_000  # in each run


class Run(NamedTuple):
    named_s: float
    limit_s: float  # the wait for the first lost probe, plus one interval
    wrong: set[str]  # the incidents that name only healthy links
    shown: dict  # by each incident's links, as they were first shown: the confidence, and if right
    is_shadowed: bool = False  # no probes reach the lighter of two faults but across the heavier


@cache
def plan_of(folder: str, name: str, method: str, edges_one_in: int) -> Plan:
    network = read_network(min(Path(folder).glob(f"sndlib/{name}.*")))
    edges = sorted(network.nodes)[::edges_one_in]
    network = network.with_edges(edges).with_fields(ecmp=False, paths=[], demands=[])
    return lab_plan(network, "ttl" if method == "ttl" else "end-to-end")


class World:
    def __init__(self, folder: str, method: str, seed: int, settings: Settings, name: str = ""):
        edges_one_in = 1 + seed // len(MAPS) % 2
        self.plan = plan_of(folder, name or MAPS[seed % len(MAPS)], method, edges_one_in)
        self.rng = random.Random(seed)
        self.is_discovered = method == "discover"
        scheme = Mesh() if self.is_discovered else None
        background = BACKGROUND * settings.loss_threshold
        self.simulator = Simulator(self.plan, settings, seed, background, scheme=scheme)
        for _ in range(WARM_UP):
            self.simulator.next_verdict()

    def real(self, links: Collection[str]) -> set[str]:
        network = self.plan.network
        return {real_link(network, one) if self.is_discovered else one for one in links}

    def routes(self) -> list[list[str]]:
        plan = self.simulator.collector.plan
        return [[min(self.real([k])) for k in plan.links_of(one)] for one in plan.measurements]

    def group_of(self, link: str) -> set[str]:
        """The links that the very same measurements cross cannot be told from it."""
        routes = self.routes()
        crossing = [link in route for route in routes]
        others = {one for route in routes if link in route for one in route}
        return {one for one in others if [one in route for route in routes] == crossing}

    def inject(self, link: str, loss: float) -> None:
        direction = self.rng.choice(self.plan.network.link_hops[link]).name
        self.simulator.inject([f"{direction}:loss={100 * loss}%"])

    def watch(self, bad: list[str], patience_s: float) -> Run:
        """Run until one bad link is named alone or in its group, or two have an incident each."""
        interval_s = self.simulator.collector.verdict.interval_s
        others = set(self.plan.links) - set(bad)
        groups = {link: {link, *others} if bad[1:] else self.group_of(link) for link in bad}
        first_lost_s = inf
        wrong = set()
        shown = {}
        for number in range(1, round(patience_s / interval_s) + 1):
            verdict = self.simulator.next_verdict()
            (measured,) = self.simulator.collector.evaluator.measured
            if any(one.lost and bad[0] in self.real(one.links) for one in measured.counts.counts):
                first_lost_s = min(first_lost_s, number * interval_s)
            named = [self.real(fault.links) for fault in verdict.faults]
            for fault, links in zip(verdict.faults, named, strict=True):
                shown.setdefault(frozenset(links), (fault.confidence, not links.isdisjoint(bad)))
            wrong |= {",".join(sorted(one)) for one in named if one.isdisjoint(bad)}
            if all(any(link in one and one <= groups[link] for one in named) for link in bad):
                return Run(number * interval_s, first_lost_s + interval_s, wrong, shown)
        return Run(inf, first_lost_s + interval_s, wrong, shown)

    def probes_in(self, intervals: int) -> tuple[int, set[str]]:
        sent = 0
        incidents = set()
        for _ in range(intervals):
            incidents.update(fault.culprit for fault in self.simulator.next_verdict().faults)
            (measured,) = self.simulator.collector.evaluator.measured
            sent += int(measured.counts.sent.sum())
        return sent, incidents


def one_fault(folder: str, method: str, loss: float, seed: int) -> Run:
    world = World(folder, method, seed, Settings())
    link = world.rng.choice(sorted({link for route in world.routes() for link in route}))
    world.inject(link, loss)
    return world.watch([link], PATIENCE_S)


def two_faults(folder: str, method: str, seed: int) -> Run | None:
    """The heavier loses 5% to 30%, and the lighter 2 to 50 times less, but at least 0.3%."""
    world = World(folder, method, seed, Settings())
    rng = world.rng
    pairs = {
        (one, other)
        for route in world.routes()
        for one in route
        for other in route
        if other not in world.group_of(one)
    }
    if not pairs:  # each route has one link
        return None
    links = list(rng.choice(sorted(pairs)))
    factor = 2 * 25 ** rng.random()
    heavier = max(0.05 * 6 ** rng.random(), 0.003 * factor)
    world.inject(links[0], heavier)
    world.inject(links[1], heavier / factor)
    run = world.watch(links, PATIENCE_S)
    (measured,) = world.simulator.collector.evaluator.measured
    routes = [world.real(one.links) for one in measured.counts.counts]
    return run._replace(is_shadowed=all(links[0] in one for one in routes if links[1] in one))


def low_threshold(folder: str, method: str, seed: int) -> Run:
    world = World(folder, method, seed, Settings(loss_threshold=3e-5), "germany50")
    link = world.rng.choice(sorted({link for route in world.routes() for link in route}))
    world.inject(link, 1e-4)
    return world.watch([link], 3600)


def cost(folder: str, method: str, seed: int) -> tuple[float, set[str]]:
    without, _ = World(folder, method, seed, Settings(extra_probes=False)).probes_in(30)
    sent, incidents = World(folder, method, seed, Settings()).probes_in(300)
    return sent / (10 * without), incidents


def quiet(folder: str, method: str, seed: int) -> set[str]:
    return World(folder, method, seed, Settings(), "abilene").probes_in(QUIET_INTERVALS)[1]


def report(label: str, play: Callable[[int], Run | None], seeds: range) -> None:
    with ProcessPoolExecutor() as pool:
        runs = {k: run for k, run in zip(seeds, pool.map(play, seeds), strict=True) if run}
    times = [run.named_s for run in runs.values()]
    tail = quantiles([min(time, 1e9) for time in times], n=10, method="inclusive")[-1]
    print(
        f"{label}: median {median(times):.0f} s, where the limit is "
        f"{median(run.limit_s for run in runs.values()):.0f} s; nine in ten within {tail:.0f} s; "
        f"of {len(runs)}, not named: {[seed for seed, run in runs.items() if run.named_s == inf]}; "
        f"wrong: { {seed: run.wrong for seed, run in runs.items() if run.wrong} }",
        flush=True,
    )
    shown = [one for run in runs.values() for one in run.shown.values()]
    expected = sum(1 - confidence for confidence, _ in shown)
    found = sum(not is_right for _, is_right in shown)
    print(f"  of {len(shown)} verdicts, {found} were wrong; their confidence allows {expected:.1f}")
    if shadowed := [run.named_s < inf for run in runs.values() if run.is_shadowed]:
        print(f"  {len(shadowed)} lay wholly behind the other fault; named: {sum(shadowed)}")


def main(what: str, folder: str, method: str, count: str = "50", first: str = "0") -> None:
    seeds = range(int(first), int(first) + int(count))
    if what == "speed":
        for loss in LOSSES:
            report(f"{method}, {loss:.1%}", partial(one_fault, folder, method, loss), seeds)
    elif what == "quiet":
        with ProcessPoolExecutor() as pool:
            for runs, incidents in enumerate(pool.map(partial(quiet, folder, method), seeds), 1):
                print(f"{runs * QUIET_INTERVALS:,} intervals: {incidents or 'none'}", flush=True)
    elif what == "healthy":
        with ProcessPoolExecutor() as pool:
            ratios, incidents = zip(*pool.map(partial(cost, folder, method), seeds), strict=True)
        print(f"{method}: {median(ratios) - 1:.1%} more probes, and at most {max(ratios) - 1:.1%}")
        print(f"incidents in {300 * len(seeds):,} intervals: {set().union(*incidents) or 'none'}")
    else:
        play = two_faults if what == "two" else low_threshold
        report(method, partial(play, folder, method), seeds)


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    main(*sys.argv[1:])
