"""Whether whichlink stays up, and keeps a true history, through mishaps of its own.

    python benchmarks/chaos.py lab [--duration 1h] [--seed 1]
    python benchmarks/chaos.py simulator [--duration 7d] [--seed 1] [--method discovered]

It exits with 1 if anything crashed or kept growing, or if the history is wrong.
"""

import argparse
import logging
import sys
from collections import Counter
from pathlib import Path
from tempfile import mkdtemp

from whichlink.collector.discovering import DISCOVERED
from whichlink.lab.chaos import schedule as schedules
from whichlink.lab.chaos.grading import Outcome, grade
from whichlink.lab.chaos.real import play
from whichlink.lab.chaos.simulated import simulate
from whichlink.model.quantities import parse_seconds

DEFAULTS = {"lab": (1.0, 3600.0), "simulator": (60.0, 7 * 86400.0)}  # interval and duration


def show(outcome: Outcome) -> bool:
    result, schedule = grade(outcome), outcome.schedule
    mishaps = Counter(one.kind for one in schedule.mishaps)
    print(f"seed {schedule.seed}: {schedule.duration_s:.0f} s, {len(schedule.faults)} faults")
    print("mishaps:", ", ".join(f"{count} {kind}" for kind, count in sorted(mishaps.items())))
    print("incidents:", sum(map(len, outcome.incidents.values())))
    for name, count in sorted(result.counts.items()):
        print(f"faults {name}: {count}")
    for (process, resource), levels in result.levels.items():
        unit, scale = ("", 1) if resource == "files" else (" MiB", 1 << 20)
        print(f"{resource} of {process}:", " then ".join(f"{n / scale:.1f}{unit}" for n in levels))
    if not result.levels:
        print("the run is too short to tell whether anything grows")
    print("\n".join(result.failures) or "passed")
    return not result.failures


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("where", choices=list(DEFAULTS))
    parser.add_argument("--duration", type=parse_seconds, help="such as 10m or 2d")
    parser.add_argument("--interval", type=float, help="in seconds")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--method", action="append", choices=[*schedules.METHODS, DISCOVERED])
    parser.add_argument("--logs", type=Path, help="a folder for the logs and outcome.json")
    options = parser.parse_args()
    interval_s, duration_s = DEFAULTS[options.where]
    schedule = schedules.draw(
        options.seed,
        list(dict.fromkeys(options.method or schedules.METHODS)),
        options.interval or interval_s,
        options.duration or duration_s,
    )
    logs = options.logs or Path(mkdtemp(prefix="whichlink-chaos-"))
    logs.mkdir(parents=True, exist_ok=True)
    print(f"logs: {logs}", file=sys.stderr)
    logging.basicConfig(filename=logs / "simulator.log", filemode="w", level=logging.INFO)
    outcome = play(schedule, logs) if options.where == "lab" else simulate(schedule)
    (logs / "outcome.json").write_text(outcome.model_dump_json())
    sys.exit(not show(outcome))


if __name__ == "__main__":
    main()
