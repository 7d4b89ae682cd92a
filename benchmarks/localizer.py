"""The localizer on simulated counts.

    python benchmarks/localizer.py accuracy TOPOLOGIES    beside three tuned baselines
    python benchmarks/localizer.py defaults TOPOLOGIES    each method's default plan; calibration
    python benchmarks/localizer.py quiet TOPOLOGIES [INTERVALS]
    python benchmarks/localizer.py speed

TOPOLOGIES is a folder with Rocketfuel's and SNDlib's maps. All their nodes are edges.
"""

import sys
import time
from collections import Counter, defaultdict
from itertools import product
from pathlib import Path

import numpy as np
from baselines import all_settings, flock
from trials import MAPS, Conditions, Score, World, fat_tree, log_uniform, real_map, small_world

from whichlink.collector.evidence.packed import Packed
from whichlink.collector.evidence.reading import Evidence
from whichlink.collector.pipeline import Pipeline
from whichlink.collector.profiles import Profile
from whichlink.collector.settings import Settings
from whichlink.lab.experiment import for_the_lab
from whichlink.planner import make_plan

TRIALS = 60  # on each map
AGAINST_BASELINES = {
    "even loss": Conditions(),
    "uneven loss": Conditions(is_uneven=True),
    "loss in bursts of 10": Conditions(burst=10),
    "10 times the background": Conditions(background=1e-3),
    "10% of reports missing": Conditions(missing=0.1),
    "delay of 7 to 100 ms": Conditions(is_delay=True),
}
WITH_DEFAULTS = {
    "even loss": Conditions(),
    "uneven loss": Conditions(is_uneven=True),
    "loss in bursts": Conditions(burst=10),
    "uneven delay": Conditions(is_uneven=True, is_delay=True),
}
CONFIDENCE_BINS = (0.5, 0.8, 0.9, 0.95, 0.99)


def print_row(*cells) -> None:
    print(f"| {' | '.join(cells)} |", flush=True)


def accuracy(folder: str) -> None:
    """Each baseline gets the best point of its grid for each row, chosen on that row's trials."""
    worlds = [
        World(make_plan(real_map(Path(folder), name), "passive", faults=2, solver="greedy"), seed)
        for seed, name in enumerate(MAPS)
    ]
    print_row("conditions", "whichlink", "Flock", "007", "NetBouncer", "sure but wrong")
    for label, conditions in AGAINST_BASELINES.items():
        ours, theirs = Score(), defaultdict(Score)
        for world, number in product(worlds, range(TRIALS)):
            truth, faults, counts = world.trial(conditions, number % 5)
            ours.add_faults(truth, faults)
            for key, blamed in all_settings(*counts):
                theirs[key].add_links(truth, {world.plan.links[link] for link in blamed})
        best = defaultdict(float, ours=ours.f1)
        for (localizer, _), score in theirs.items():
            best[localizer] = max(best[localizer], score.f1)
        print_row(label, *(f"{f1:.3f}" for f1 in best.values()), ours.cells()[-1])


def defaults(folder: str) -> None:
    calibration = defaultdict(Counter)

    def run(plan_label, label, worlds, conditions, most_faults):
        score, alone = Score(), []
        for world in worlds:
            own = Score()
            for number in range(TRIALS):
                truth, faults, _ = world.trial(conditions, 1 + number % most_faults)
                own.add_faults(truth, faults)
                for fault in faults:
                    low = max(one for one in CONFIDENCE_BINS if one <= fault.confidence)
                    is_right = int(not truth.isdisjoint(fault.links))
                    kind = "ECMP" if conditions.flows else label
                    calibration[low, kind].update(all=1, right=is_right, stated=fault.confidence)
            score.update(own)
            alone.append(own["alone"] / own["faults"])
        print_row(plan_label, label, f"{score.f1:.3f}", *score.cells(), f"{min(alone):.1%}")

    print_row("plan", "conditions", "F1", "named", "alone", "sure but wrong", "alone, worst map")
    for method in ("passive", "ttl", "end-to-end", "source-routed"):
        plans = (make_plan(real_map(Path(folder), name), method) for name in MAPS)
        worlds = [World(plan, seed) for seed, plan in enumerate(plans)]
        for label, conditions in WITH_DEFAULTS.items():
            run(f"`{method}`", label, worlds, conditions, most_faults=2)
    worlds = [World(fat_tree(ports), seed) for seed, ports in enumerate((4, 6, 8))]
    for flows in (1, 4, 32):
        run("fat trees", f"ECMP, {flows} flows", worlds, Conditions(flows=flows), most_faults=4)

    print_row("stated confidence", *(kinds := (*WITH_DEFAULTS, "ECMP")))
    for low in CONFIDENCE_BINS:
        bins = [calibration[low, kind] for kind in kinds]
        stated = sum(one["stated"] for one in bins) / sum(one["all"] for one in bins)
        cells = (f"{one['right'] / max(1, one['all']):.1%} of {one['all']:,}" for one in bins)
        print_row(f"from {low:.0%}, mean {stated:.1%}", *cells)


def quiet(folder: str, intervals: str = "1000000") -> None:
    """A healthy Abilene goes through the collector's own pipeline, and should open no incident.

    Each link loses up to 0.01% in bursts of 10. Each packet is queued for a Pareto time of shape
    1.5, so that 7% wait over 5 ms. Each interval adds a wander of its own, with Student's tails.
    """
    cases = ("passive", 1e3, 1e5), ("ttl", 100, 100), ("end-to-end", 1e3, 1e3), ("ttl", 20, 1e3)
    for seed, (method, *packets) in enumerate(cases):
        plan = for_the_lab(make_plan(real_map(Path(folder), "abilene"), method, solver="greedy"))
        world, pipeline = World(plan, seed), Pipeline(plan, Settings(), Profile(), watch_all=True)
        rng, count, start = world.rng, len(plan.measurements), time.process_time()
        hazards = world.paths @ rng.uniform(0, 1e-4, len(plan.links))
        incidents, alarms = set(), 0
        for interval in range(own := int(intervals) // len(cases)):
            readings = world.readings(*world.counts(hazards, 10, packets))
            delays_ms = 9 + np.median(rng.pareto(1.5, (count, 20)), axis=1)
            for reading, ms in zip(readings, delays_ms + rng.standard_t(3, count) / 5, strict=True):
                reading.delay_ms = float(ms)
            verdict = pipeline.conclude(Evidence(interval, Packed(readings)))
            incidents.update((fault.incident, fault.kind) for fault in verdict.faults)
            alarms += bool(verdict.violations)
        print(
            f"{method}, {count} measurements of {packets[0]:,.0f} to {packets[1]:,.0f} packets: "
            f"{own:,} intervals, {alarms:,} with an alarm, "
            f"incidents: {sorted(incidents) or 'none'}; {time.process_time() - start:.0f} s of CPU",
            flush=True,
        )


def speed() -> None:
    """The times are of the CPU, and each is the median of five trials."""
    world = World(plan := small_world(), 1)
    print(f"{len(plan.links):,} links, {len(plan.measurements):,} measurements")
    for fault_count, trials in ((0, 1), (0, 5), (1, 5), (4, 5), (16, 5)):  # the first one indexes
        score, seconds = Score(), []
        for _ in range(trials):
            losses = world.rng.uniform(0, 1e-4, len(plan.links))
            truth = world.rng.choice(world.covered, fault_count, replace=False)
            losses[truth] = log_uniform(world.rng, 0.003, 0.1, fault_count)
            readings = world.readings(*(counts := world.counts(world.paths @ -np.log1p(-losses))))
            start = time.process_time()
            faults = world.locator.locate_alone(readings).faults
            between = time.process_time()
            flock(world.paths, *counts, 1e-3, 0.005, 12)
            seconds.append((between - start, time.process_time() - between))
            score.add_faults({plan.links[link] for link in truth}, faults)
        ours, theirs = np.median(seconds, axis=0)
        print(
            f"{fault_count} faults: {score['alone']} of {score['faults']} named alone, "
            f"{score['wrong']} wrong links, {ours:.2f} s; Flock {theirs:.2f} s"
        )


if __name__ == "__main__":
    commands = {"accuracy": accuracy, "defaults": defaults, "quiet": quiet, "speed": speed}
    commands[sys.argv[1]](*sys.argv[2:])
