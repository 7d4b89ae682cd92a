"""Whether symptoms and bounds on loss keep their promises, on simulated counts.

    python benchmarks/symptoms.py quiet TOPOLOGIES [INTERVALS [SEED]]
    python benchmarks/symptoms.py bounds TOPOLOGIES [RUNS [SEED]]

TOPOLOGIES is a folder with SNDlib's maps. All their nodes are edges.
"""

import logging
import sys
from collections import Counter
from pathlib import Path

import numpy as np
from trials import World, real_map

from whichlink.collector.counts.table import CountTable
from whichlink.collector.evidence.packed import Packed
from whichlink.collector.evidence.reading import Evidence
from whichlink.collector.inference.baselines import Baselines
from whichlink.collector.inference.table import Routes
from whichlink.collector.pipeline import Pipeline
from whichlink.collector.profiles import Profile
from whichlink.collector.settings import Settings
from whichlink.collector.symptoms.finder import SymptomFinder
from whichlink.collector.symptoms.groups import SymptomGroups
from whichlink.collector.topology.names import Names
from whichlink.lab.experiment import for_the_lab
from whichlink.planner import make_plan

SETTINGS = Settings()
BEFORE = 30  # intervals before a link begins to lose, and then...
AFTER = 90


def abilene(folder, method):
    return for_the_lab(make_plan(real_map(Path(folder), "abilene"), method, solver="greedy"))


def quiet(folder: str, intervals: str = "1000000", seed: str = "0") -> None:
    """The healthy network of `localizer.py quiet` should raise no WhichlinkPathDegraded.

    The inference is left out, so that no incident could explain a symptom away.
    """
    cases = ("passive", 1e3, 1e5), ("ttl", 100, 100), ("end-to-end", 1e3, 1e3), ("ttl", 20, 1e3)
    for number, (method, *packets) in enumerate(cases):
        plan = abilene(folder, method)
        world = World(plan, int(seed) + number)
        rng = world.rng
        count = len(plan.measurements)
        hazards = world.paths @ rng.uniform(0, 1e-4, len(plan.links))
        routes = Routes(plan.links)
        baselines = Baselines(routes, plan.traits.sends_probes, SETTINGS)
        finder = SymptomFinder(plan, SETTINGS.thresholds(plan, Profile()), SETTINGS.interval_s)
        groups = SymptomGroups()
        layout = None
        seen = Counter()
        for interval in range(own := int(intervals) // len(cases)):
            readings = world.readings(*world.counts(hazards, 10, packets))
            delays_ms = 9 + np.median(rng.pareto(1.5, (count, 20)), axis=1)
            delays_ms += rng.standard_t(3, count) / 5
            for reading, delay_ms in zip(readings, delays_ms.tolist(), strict=True):
                reading.delay_ms = delay_ms
                reading.delay_samples = 20
            table = routes.table(readings)
            baselines.compare(table)
            baselines.learn(table, table.added_ms > SETTINGS.delay_threshold_ms)
            counts = CountTable([one.as_count() for one in readings], routes.columns, layout)
            layout = counts.layout
            end = (interval + 1) * SETTINGS.interval_s
            finder.update(counts, table, (), (), end)
            suffering = [(one, None) for one in finder.suffering(())]
            groups.update(suffering, Names(), end)
            groups.take_ended()
            seen.update(degraded=any(one.spell.shows for one, _ in suffering))
            seen.update(alerts=any(group.is_lasting for group in groups.open))
        print(
            f"{method}, {count} measurements of {packets[0]:,.0f} to {packets[1]:,.0f} packets: "
            f"{own:,} intervals, {seen['degraded']:,} with a symptom, "
            f"{seen['alerts']:,} with an alert",
            flush=True,
        )


def bounds(folder: str, runs: str = "100", seed: str = "0") -> None:
    """Count how often the true loss of a link that is called healthy is under its `loss_below`.

    Each link loses up to 0.01%. After 30 intervals, one loses from 0.05% to 0.5% for 90 more.
    Each measurement has 100 packets in an interval.
    """
    for method in ("passive", "ttl", "end-to-end"):
        plan = abilene(folder, method)
        for burst in (1, 10):
            seen = Counter()
            for run in range(int(runs)):
                seen.update(_run(plan, World(plan, int(seed) + run), burst))
            shares = (
                f"{seen[key, True] / (seen[key, True] + seen[key, False]):.1%}"
                for key in ("all", "lossy")
            )
            print(
                "{}, in bursts of {}: under it {} of the time; the lossy link alone {}".format(
                    method, burst, *shares
                ),
                flush=True,
            )


def _run(plan, world, burst):
    pipeline = Pipeline(plan, SETTINGS, Profile(), watch_all=True)
    losses = world.rng.uniform(0, 1e-4, len(plan.links))
    bad = world.rng.choice(world.covered)
    for interval in range(BEFORE + AFTER):
        if interval == BEFORE:
            losses[bad] = np.exp(world.rng.uniform(np.log(5e-4), np.log(5e-3)))
        counts = world.counts(world.paths @ -np.log1p(-losses), burst, (100, 100))
        verdict = pipeline.conclude(Evidence(interval, Packed(world.readings(*counts))))
        for column, link in enumerate(verdict.links.values()):
            if link.state == "healthy":
                holds = bool(losses[column] < link.loss_below)
                yield "all", holds
                if column == bad and interval >= BEFORE:
                    yield "lossy", holds


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    {"quiet": quiet, "bounds": bounds}[sys.argv[1]](*sys.argv[2:])
