"""The localizer on simulated counts, beside three tuned baselines.

    python benchmarks/localizer.py accuracy|quiet TOPOLOGIES
    python benchmarks/localizer.py speed

TOPOLOGIES is a folder with Rocketfuel's and SNDlib's maps. All nodes are edges, and the plans are
passive, for two faults. A group counts as blaming each of its links.
"""

import sys
import time
from collections import Counter, defaultdict
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path

import networkx as nx
import numpy as np
from baselines import all_settings, flock

from whichlink.collector.evidence.reading import Reading
from whichlink.collector.inference.locator import Locator
from whichlink.collector.pipeline import Pipeline
from whichlink.collector.profiles import Profile
from whichlink.collector.settings import Settings, Thresholds
from whichlink.lab.scenario import for_the_lab
from whichlink.model import Network, Plan
from whichlink.model.plan import Measurement
from whichlink.planner import make_plan, read_network

MAPS = {
    "abilene": "sndlib/abilene.*",
    "geant": "sndlib/geant.*",
    "germany50": "sndlib/germany50.*",
    "AS3967": "rocketfuel/weights-dist/3967/weights.intra",
    "AS1755": "rocketfuel/weights-dist/1755/weights.intra",
    "AS1221": "rocketfuel/weights-dist/1221/weights.intra",
}
TRIALS = 100
THRESHOLDS = Thresholds(Settings.loss_threshold, Settings.delay_threshold_ms)


@dataclass(frozen=True)
class Conditions:
    background: float = 1e-4
    burst: float = 1  # packets lost in a row, on average
    missing: float = 0
    is_delay: bool = False


CONDITIONS = {
    "loss": Conditions(),
    "bursts of 10": Conditions(burst=10),
    "10 times the background": Conditions(background=1e-3),
    "10% of reports missing": Conditions(missing=0.1),
    "delay": Conditions(is_delay=True),
}


def plans(folder: Path):
    for name, pattern in MAPS.items():
        network = read_network(min(folder.glob(pattern)))
        network = network.with_edges(network.nodes).with_fields(ecmp=False, paths=[], demands=[])
        yield name, make_plan(network, "passive", faults=2, solver="greedy")


def log_uniform(rng, low, high, count):
    return np.exp(rng.uniform(np.log(low), np.log(high), count))


class World:
    def __init__(self, plan: Plan, seed: int) -> None:
        self.plan, self.rng = plan, np.random.default_rng(seed)
        self.locator = Locator(plan, THRESHOLDS)
        self.paths = self.locator.routes.table(
            [Reading(m, m.links, 0, 0) for m in plan.measurements]
        ).matrix
        self.covered = np.flatnonzero(self.paths.sum(axis=0))

    def counts(self, losses, burst=1):
        sent = log_uniform(self.rng, 1e3, 1e5, self.paths.shape[0]).astype(int)
        bursts = self.rng.binomial(sent, -np.expm1(self.paths @ np.log1p(-losses)) / burst)
        more = self.rng.negative_binomial(np.maximum(1, bursts), 1 / burst) * (bursts > 0)
        return sent, np.minimum(sent, bursts + more)

    def readings(self, sent, lost, added_ms=None, rows=None):
        measurements = self.plan.measurements
        return [
            Reading(m := measurements[row], m.links, int(sent[row]), int(lost[row]), False, 1.0, 32)
            if added_ms is None
            else Reading(m := measurements[row], m.links, 0, 0, False, 1.0, 32, added_ms[row], 0.5)
            for row in (range(len(sent)) if rows is None else rows)
        ]

    def trial(self, conditions: Conditions, fault_count: int):
        """The truth, our faults, and the counts for the baselines."""
        rng, links = self.rng, self.paths.shape[1]
        truth = rng.choice(self.covered, fault_count, replace=False)
        losses, added_ms = rng.uniform(0, conditions.background, links), None
        if conditions.is_delay:
            delays_ms = np.zeros(links)
            delays_ms[truth] = log_uniform(rng, 7, 100, fault_count)
            added_ms = self.paths @ delays_ms + rng.normal(0, 0.5, self.paths.shape[0])
        else:
            losses[truth] = log_uniform(rng, 0.003, 0.1, fault_count)
        sent, lost = self.counts(losses, conditions.burst)
        rows = np.flatnonzero(rng.random(len(sent)) >= conditions.missing)
        faults = self.locator.locate_alone(self.readings(sent, lost, added_ms, rows)).faults
        if added_ms is not None:  # the baselines know only loss, so 20 ms stand for 1%
            sent, lost = np.full(len(sent), 10_000), np.clip(5 * added_ms, 0, None).round()
        return set(truth.tolist()), faults, (self.paths[rows], sent[rows], lost[rows])


def f1(score: Counter) -> float:
    return 2 * score["right"] / (2 * score["right"] + score["wrong"] + score["missed"])


def tally(score: Counter, truth: set[int], blamed: set[int]) -> None:
    score.update(right=len(truth & blamed), wrong=len(blamed - truth), missed=len(truth - blamed))


def accuracy(folder: Path, with_baselines: bool = True) -> None:
    """Each baseline gets the best point of its grid for each row, chosen on that row's trials."""
    worlds = {name: World(plan, seed) for seed, (name, plan) in enumerate(plans(folder))}
    print("| conditions | ours | Flock | 007 | NetBouncer | right at 90% or more |")
    for label, conditions in CONDITIONS.items():
        scores = defaultdict(lambda: defaultdict(Counter))
        for name, world in worlds.items():
            for number in range(TRIALS):
                truth, faults, counts = world.trial(conditions, number % 5)
                columns = [{world.locator.routes.columns[k] for k in f.links} for f in faults]
                blames = [(("ours", ()), set().union(*columns))]
                for key, blamed in (*blames, *(all_settings(*counts) if with_baselines else ())):
                    for row in (name, "all"):
                        tally(scores[row][key], truth, blamed)
                for fault, links in zip(faults, columns, strict=True):
                    for row in (name, "all") if fault.confidence >= 0.9 else ():
                        scores[row]["sure", ()].update(all=1, right=bool(links & truth))
        for row in (*(worlds if label == "loss" else ()), "all"):
            sure = scores[row].pop(("sure", ()))
            best = defaultdict(float)
            for (localizer, _), score in scores[row].items():
                best[localizer] = max(best[localizer], f1(score))
            cells = [f"{value:.3f}" for value in best.values()]
            cells.append(f"{sure['right']:,} of {sure['all']:,}")
            print(
                f"| {label}{'' if row == 'all' else ', ' + row} | {' | '.join(cells)} |", flush=True
            )


def quiet(folder: Path, intervals: int = 10_000) -> None:
    """Through the collector's own judge, with its sums over time and its incidents."""
    for seed, (name, plan) in enumerate(plans(folder)):
        world, judge = World(plan, seed), Pipeline(for_the_lab(plan), Settings(), Profile())
        losses, incidents, alarms = world.rng.uniform(0, 1e-4, len(plan.links)), set(), 0
        for interval in range(intervals):
            readings = world.readings(*world.counts(losses))
            for reading, ms in zip(readings, world.rng.normal(9, 0.5, len(readings)), strict=True):
                reading.delay_ms = ms
            verdict = judge.conclude(interval, readings, {})
            incidents.update(fault.incident for fault in verdict.faults)
            alarms += bool(verdict.violations)
        print(f"{name}: {len(incidents)} incidents, {alarms} alarms, {len(readings)} measurements")


def speed() -> None:
    graph, rng = nx.connected_watts_strogatz_graph(2500, 4, 0.1, seed=1), np.random.default_rng(1)
    links = [{"ends": [str(end) for end in ends]} for ends in graph.edges]
    network = Network(nodes=[str(node) for node in graph], links=links)
    measurements = []
    for source in graph:
        routes = nx.single_source_shortest_path(graph, source)
        for target in rng.choice([node for node in graph if node != source], 40, replace=False):
            route = tuple(map(str, routes[target]))
            hops = tuple(f"{a}->{b}" for a, b in pairwise(route))
            name = f"m{len(measurements)}"
            measurements.append(
                Measurement(id=name, route=route, links=hops, roles=(), monitors=())
            )
    plan = Plan.model_construct(method="passive", network=network, measurements=measurements)
    world = World(plan, 1)
    print(
        f"{len(plan.links):,} links, {len(measurements):,} measurements, {world.paths.nnz:,} hops"
    )
    for fault_count in (0, 0, 1, 4, 16):  # the first one also builds the matrices
        losses = rng.uniform(0, 1e-4, len(plan.links))
        truth = rng.choice(world.covered, fault_count, replace=False)
        losses[truth] = log_uniform(rng, 0.003, 0.1, fault_count)
        readings = world.readings(*(counts := world.counts(losses)))
        start = time.perf_counter()
        faults = world.locator.locate_alone(readings).faults
        ours, start = time.perf_counter() - start, time.perf_counter()
        flock(world.paths, *counts, 1e-3, 0.005, 12)
        theirs = time.perf_counter() - start
        named = sum(fault.links == (plan.links[link],) for fault in faults for link in truth)
        print(
            f"{fault_count} faults: {named}/{len(faults)} right, {ours:.2f} s; Flock {theirs:.2f} s"
        )


if __name__ == "__main__":
    {"accuracy": accuracy, "quiet": quiet, "speed": speed}[sys.argv[1]](*map(Path, sys.argv[2:]))
