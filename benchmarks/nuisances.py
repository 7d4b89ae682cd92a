"""Taps among scans, traceroutes, an ACL, a NAT, a dead host and offloads, all at once.

    python benchmarks/nuisances.py lab [SECONDS]
    python benchmarks/nuisances.py middleboxes [SECONDS]
    python benchmarks/nuisances.py simulator [NETWORKS [SECONDS]]

The network is healthy for so many seconds, by default 600, and then one link loses 1%. The lab has
the scenarios' four edges, and tries each link afterwards. The simulator draws random networks.
`middleboxes` is the lab with a queueing and duplicating feed, a firewall and a SYN proxy instead.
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
from whichlink.lab.scenarios.grading import Recording
from whichlink.lab.scenarios.running import run_in_lab
from whichlink.lab.scenarios.simulating import run_in_simulator

SCENARIO = Path(__file__).parents[1] / "scenarios/taps/all-nuisances.yaml"
MIDDLEBOXES = SCENARIO.with_name("loss-among-middleboxes.yaml")
FAULT_S, HEALING_S, IN_TIME_S = 10, 15, 6


class Outcome(NamedTuple):
    wrong: list[str]  # the incidents that name only healthy links
    known: list[float]  # the share of the covered links, in each healthy interval
    named_after: list[float | None]  # intervals until each fault is in an incident
    narrowed_after: list[float | None]  # and until that has no link that the plan can tell from it


def case_of(scenario: dict, seed: int = 0) -> Case:
    with TemporaryDirectory() as folder:
        Path(folder, "case.yaml").write_text(yaml.safe_dump(scenario))
        return load_case(Path(folder, "case.yaml"), seed)


def with_faults(scenario: dict, starts: dict[str, int]) -> dict:
    faults = [
        {"at": f"{at}s", "for": f"{FAULT_S}s", "kind": "loss", "link": link, "share": "1%"}
        for link, at in starts.items()
    ]
    duration = f"{max(starts.values()) + FAULT_S}s"
    return scenario | {"events": scenario["events"] + faults, "duration": duration}


def outcome(case: Case, recording: Recording, starts: dict[str, int]) -> Outcome:
    covered, healthy_s = set(case.plan.links) - set(case.plan.uncovered), min(starts.values())
    result = Outcome([], [], [], [])
    for time, verdict in recording.verdicts:
        bad = {link for link, at in starts.items() if at < time <= at + FAULT_S + HEALING_S}
        faults = [*verdict["faults"], *(one["fault"] for one in verdict["ended"])]
        result.wrong.extend(f"{f['links']} {f['kind']}" for f in faults if not bad & {*f["links"]})
        if 0 < time <= healthy_s:
            known = [verdict["links"][link]["state"] != "unknown" for link in covered]
            result.known.append(sum(known) / len(known))
    for link, at in starts.items():
        group = next((set(one) for one in case.plan.ambiguous if link in one), {link})
        naming = [
            (time - at, group.issuperset(fault["links"]))
            for time, verdict in recording.verdicts
            for fault in verdict["faults"]
            if link in fault["links"] and time > at
        ]
        result.named_after.append(next((after for after, _ in naming), None))
        result.narrowed_after.append(next((after for after, is_exact in naming if is_exact), None))
    return result


def in_the_lab(file: Path, seconds: int = 600) -> list[Outcome]:
    scenario = yaml.safe_load(file.read_text())
    scenario["events"] = [one for one in scenario["events"] if one["kind"] != "loss"]
    scenario |= {"roles": {}, "expect": [{"healthy": "all"}]}
    scenario["network"] = str(SCENARIO.parent / scenario["network"])
    links = case_of(scenario).plan.links
    starts = {link: seconds + n * (FAULT_S + HEALING_S) for n, link in enumerate(links)}
    case = case_of(with_faults(scenario, starts))
    return [outcome(case, run_in_lab(case), starts)]


def on_a_random_network(seconds: int, seed: int) -> Outcome:
    """The nuisances are those of the scenario, at places that the seed draws."""
    rng, scenario = random.Random(seed), yaml.safe_load(SCENARIO.read_text())
    bare = {key: scenario[key] for key in scenario.keys() - {"network", "traffic", "events"}}
    bare["random"] = {"routers": rng.randint(2, 8), "edges": rng.randint(3, 5)}
    plan = case_of(bare, seed).plan
    places = {old: rng.choice(plan.network.edge_nodes) for old in "abcd"}
    toward = {m.route[-1]: m.route[-2] for m in plan.measurements if m.route[-1] == m.flow[1]}
    away = {m.route[0]: m.links[0] for m in plan.measurements if m.route[0] == m.flow[0]}
    places |= {"n": toward[places["c"]], "m->n": away[places["a"]]}
    for key in ("traffic", "events"):
        bare[key] = [{k: places.get(v, v) for k, v in one.items()} for one in scenario[key]]
    starts = {rng.choice(sorted(set(plan.links) - set(plan.uncovered))): seconds}
    case = case_of(with_faults(bare, starts), seed)
    return outcome(case, run_in_simulator(case), starts)


def in_the_simulator(networks: int = 200, seconds: int = 600) -> list[Outcome]:
    with ProcessPoolExecutor() as pool:
        return list(pool.map(partial(on_a_random_network, seconds), range(networks)))


def report(outcomes: list[Outcome]) -> None:
    known = [share for one in outcomes for share in one.known]
    wrong = {seed: set(one.wrong) for seed, one in enumerate(outcomes) if one.wrong}
    worst = min(sum(one.known) / len(one.known) for one in outcomes)
    print(f"{len(known):,} healthy intervals; runs that blamed a healthy link: {wrong or 'none'}")
    print(f"links known: {sum(known) / len(known):.1%}; in the worst run {worst:.1%}")
    for title in ("named_after", "narrowed_after"):
        times = {
            (seed, n): after or float("inf")
            for seed, one in enumerate(outcomes)
            for n, after in enumerate(getattr(one, title))
        }
        late = [seed for (seed, _), after in times.items() if after > IN_TIME_S]
        counts = dict(sorted(Counter(times.values()).items()))
        print(f"{title} intervals: {counts}; {len(late)} of {len(times)} late, in the runs {late}")


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    where, *numbers = sys.argv[1:] or ["simulator"]
    runs = {
        "lab": partial(in_the_lab, SCENARIO),
        "middleboxes": partial(in_the_lab, MIDDLEBOXES),
        "simulator": in_the_simulator,
    }
    report(runs[where](*map(int, numbers)))
