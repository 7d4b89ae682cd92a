"""Probes among policers, other people's pings, bundles and mute routers. All is simulated.

    python benchmarks/routers.py messy [NETWORKS [FIRST_SEED]]
    python benchmarks/routers.py plain [NETWORKS [FIRST_SEED]]

Each random network runs `ttl` with the default interval of 10 s. It is healthy for 30 intervals,
and then one link loses 5% for 20. The plain networks have none of the nuisances.
"""

import logging
import random
import sys
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

import yaml

from whichlink.lab.scenarios.case import Case, load_case
from whichlink.lab.scenarios.simulating import run_in_simulator

INTERVAL_S, HEALTHY, FAULTY = 10, 30, 20
POLICED, PINGED, MUTE, BUNDLED = 0.4, 0.5, 0.15, 0.4  # chances; pings go to policed routers


class Outcome(NamedTuple):
    wrong: set[str]  # the incidents that name only healthy links
    known: float  # the share of the covered links, while all are healthy
    called_healthy: int  # intervals for which the lossy link was
    named_after: int | None  # intervals
    is_alone: bool


def case_of(scenario: dict, seed: int) -> Case:
    with TemporaryDirectory() as folder:
        Path(folder, "case.yaml").write_text(yaml.safe_dump(scenario))
        return load_case(Path(folder, "case.yaml"), seed)


def nuisances(rng: random.Random, routers: list[str], edges: list[str]) -> tuple[list, list]:
    """Each is there from the start, or begins at any time."""
    events, traffic = [], []

    def onset() -> dict:
        return rng.choice(
            [{}, {"at": f"{rng.uniform(1, (HEALTHY + FAULTY - 1) * INTERVAL_S):.1f}s"}]
        )

    for router in routers:
        if rng.random() < MUTE:
            events.append({"kind": "filter", "node": router, "packets": "to", "protocol": "echo"})
            events[-1] |= onset()
        if rng.random() < MUTE:
            silence = {"node": router, "packets": "from", "protocol": "time-exceeded"}
            events.append({"kind": "filter", **silence})
        if rng.random() < POLICED:
            rate, burst = rng.choice([2, 5, 10, 50]), rng.choice([2, 5, 20])
            policer = {"kind": "policer", "node": router, "rate": rate, "burst": burst}
            events.append(policer | onset())
            if rng.random() < PINGED:
                ping = {
                    "kind": "ping",
                    "from": rng.choice(edges),
                    "to": router,
                    "address": "router",
                }
                bursts = {"at": f"{rng.uniform(1, 99):.1f}s", "for": "4s", "every": "15s"}
                load = rate * rng.choice([0.5, 1, 2, 5])
                traffic.append(ping | {"rate": load} | rng.choice([onset(), bursts]))
    return events, traffic


def scenario_of(seed: int, is_messy: bool) -> tuple[Case, str]:
    rng = random.Random(seed)
    scenario = {
        "format": 1,
        "title": "A random network",
        "method": "ttl",
        "interval": f"{INTERVAL_S}s",
        "random": {"routers": rng.randint(4, 10), "edges": rng.randint(2, 3)},
        "duration": f"{(HEALTHY + FAULTY) * INTERVAL_S}s",
        "expect": [{"healthy": "all"}],
    }
    network = case_of(scenario, seed).plan.network
    edges = list(network.edge_nodes)
    scenario["stations"] = rng.sample(edges, rng.randint(1, len(edges)))
    plan = case_of(scenario, seed).plan
    routers = [name for name in network.nodes if name not in edges]
    routers += [name for name in edges if name not in scenario["stations"]]
    events, traffic = nuisances(rng, routers, scenario["stations"]) if is_messy else ([], [])
    link = rng.choice(sorted(set(plan.links) - set(plan.uncovered)))
    direction = rng.choice(network.link_hops[link]).name
    members = rng.choice([2, 4, 8]) if is_messy and rng.random() < BUNDLED else 1
    start = f"{HEALTHY * INTERVAL_S}s"
    shares = {"flows": f"{100 / members}%", "share": f"{5 * members}%"}
    events.append({"at": start, "kind": "loss", "link": direction} | shares)
    return case_of(scenario | {"events": events, "traffic": traffic}, seed), link


def on_a_random_network(is_messy: bool, seed: int) -> Outcome:
    case, link = scenario_of(seed, is_messy)
    covered = set(case.plan.links) - set(case.plan.uncovered)
    wrong, known, called_healthy, naming = set(), [], 0, []
    for time, verdict in run_in_simulator(case).verdicts:
        age = round(time / INTERVAL_S) - HEALTHY
        for fault in (*verdict["faults"], *(one["fault"] for one in verdict["ended"])):
            if age <= 0 or link not in fault["links"]:
                wrong.add(f"{fault['links']} {fault['kind']} {fault.get('or_else', '')}")
            elif fault["kind"] == "loss":
                naming.append((age, len(fault["links"]) == 1))
        if age > 0:
            called_healthy += verdict["links"][link]["state"] == "healthy"
        elif time > 0:
            known += [verdict["links"][one]["state"] != "unknown" for one in covered]
    named_after = naming[0][0] if naming else None
    is_alone = any(alone for _, alone in naming)
    return Outcome(wrong, sum(known) / len(known), called_healthy, named_after, is_alone)


def report(outcomes: dict[int, Outcome]) -> None:
    every = list(outcomes.values())
    wrong = {seed: one.wrong for seed, one in outcomes.items() if one.wrong}
    print(f"{len(every)} networks; those that blamed a healthy link: {wrong or 'none'}")
    print(f"links known while healthy: {sum(one.known for one in every) / len(every):.1%}")
    late = [seed for seed, one in outcomes.items() if one.called_healthy > 5]
    counts = dict(sorted(Counter(one.called_healthy for one in every).items()))
    print(f"intervals for which the lossy link was called healthy: {counts}; over 5 in {late}")
    times = Counter(one.named_after for one in every if one.named_after)
    missed = [seed for seed, one in outcomes.items() if not one.named_after]
    print(
        f"named: {times.total()}, and alone {sum(one.is_alone for one in every)}; not in {missed}"
    )
    print(f"intervals until it was named: {dict(sorted(times.items()))}")


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    kind, count, first = (*sys.argv[1:], *("messy", "200", "0")[len(sys.argv) - 1 :])
    seeds = range(int(first), int(first) + int(count))
    with ProcessPoolExecutor() as pool:
        found = pool.map(partial(on_a_random_network, kind == "messy"), seeds)
        report(dict(zip(seeds, found, strict=True)))
