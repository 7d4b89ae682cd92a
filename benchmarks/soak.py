"""Whether rules that must always hold do so when features meet, in generated scenarios.

    python benchmarks/soak.py [--runs 2000] [--seed FIRST] [--out build/soak]

Each seed gives a network, a method and two or three events, and is played in the simulator. A run
that breaks a rule is shrunk, and written to the folder as a scenario file. It exits with 1 if any
run breaks a rule, except that one run in a hundred may blame a healthy link.
"""

import argparse
import logging
import multiprocessing
import os
import secrets
import sys
from collections import Counter
from functools import partial
from pathlib import Path

from whichlink.lab.soak.drawing import draw
from whichlink.lab.soak.rules import MOST_BLAMING, Outcome, Rule, play
from whichlink.lab.soak.shrinking import as_scenario_file, shrink


def run(seed: int, folder: Path, shrinks: bool) -> Outcome:
    outcome = play(draw(seed))
    if outcome.broken:
        draft = outcome.draft
        rule = next(iter(outcome.broken))
        if shrinks:
            draft = shrink(draft, lambda smaller: rule in play(smaller).broken)
        (folder / f"seed-{seed}.yaml").write_text(as_scenario_file(draft))
    return outcome


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--runs", type=int, default=2000)
    parser.add_argument("--seed", type=int, help="the first one; otherwise it is random")
    parser.add_argument("--jobs", type=int, default=os.cpu_count())
    parser.add_argument("--out", type=Path, default=Path("build/soak"))
    parser.add_argument("--no-shrink", action="store_true", help="write failures as they are")
    options = parser.parse_args()
    first = secrets.randbelow(10**9) if options.seed is None else options.seed
    seeds = range(first, first + options.runs)
    options.out.mkdir(parents=True, exist_ok=True)
    logging.root.addHandler(logging.NullHandler())
    print(f"simulating the seeds from {seeds[0]} to {seeds[-1]}", flush=True)
    broken: Counter[Rule] = Counter()
    due = 0
    one = partial(run, folder=options.out, shrinks=not options.no_shrink)
    with multiprocessing.Pool(options.jobs) as pool:
        for outcome in pool.imap_unordered(one, seeds):
            due += outcome.due
            broken.update(outcome.broken.keys())
            kinds = ", ".join(event["kind"] for event in outcome.draft.events)
            where = f"seed {outcome.draft.seed} ({outcome.draft.mode}: {kinds})"
            where += f" {outcome.draft.features}" if outcome.draft.features else ""
            for rule, said in outcome.broken.items():
                print(f"{where}: {rule.name.lower()}: {said}", flush=True)
    print(f"{len(seeds)} simulated runs, with {due} faults that had to be named")
    for rule in Rule:
        print(f"{rule}: broken in {broken[rule]}")
    blaming = broken.pop(Rule.BLAMES_NO_HEALTHY_LINK, 0)
    sys.exit(bool(broken) or blaming > MOST_BLAMING * len(seeds))


if __name__ == "__main__":
    main()
