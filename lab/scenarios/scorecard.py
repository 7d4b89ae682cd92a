"""Runs scenarios, and holds each result against the scenario's mark.

A scenario is right only if all its runs are. So a known failure is confirmed by one run that is not
right, and its mark must go once every run is.
"""

import multiprocessing
import signal
import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path

from whichlink.lab.scenarios.case import load_case
from whichlink.lab.scenarios.file import Backend
from whichlink.lab.scenarios.grading import OUTCOMES, Grade, Outcome, changes, grade
from whichlink.lab.scenarios.running import run_in_lab
from whichlink.lab.scenarios.simulating import beyond_the_simulator, run_in_simulator
from whichlink.model.errors import WhichlinkError


@dataclass
class Score:
    path: Path
    title: str
    is_known_failure: bool
    grades: dict[int, Grade] = field(default_factory=dict)  # by seed
    changes: dict[int, list[str]] = field(default_factory=dict)  # of each run's verdict
    is_grown: bool = False  # a mark speaks only of the network as it is written
    skipped: str | None = None  # what the lab or the simulator cannot model
    error: str | None = None  # why a run could not be finished
    seconds: float = 0

    @property
    def worst(self) -> tuple[int, Grade] | None:
        """The first of the worst runs, with its seed."""
        return min(
            self.grades.items(), key=lambda run: OUTCOMES.index(run[1].outcome), default=None
        )

    @property
    def outcome(self) -> Outcome | None:
        return self.worst[1].outcome if self.worst and not self.error else None

    @property
    def is_as_marked(self) -> bool:
        if self.outcome is None:
            return not self.error
        if self.outcome == "right":
            return self.is_grown or not self.is_known_failure
        return self.is_known_failure


def score(
    path: Path, backend: Backend, seeds: range, grow: int = 0, tap_sampling: int | None = None
) -> Score:
    started, case = time.monotonic(), load_case(path, seeds[0], grow)
    result = Score(path, case.file.title, case.file.is_known_to_fail(backend), is_grown=grow > 0)
    if backend == "simulator" and (lacking := beyond_the_simulator(case)):
        result.skipped = f"the simulator cannot model {', '.join(lacking)}"
        return result
    if backend == "lab" and case.file.routers.mpls == "answer":
        result.skipped = "Linux sends no error when a label's TTL runs out; use the simulator"
        return result
    mark = case.file.known_failure
    tries = mark.tries if mark and result.is_known_failure else 1
    for seed in range(seeds.start, seeds.start + max(len(seeds), tries)):
        if seed not in seeds and result.outcome != "right":
            break
        case = case if seed == case.seed else load_case(path, seed, grow)
        if case.plan.traits.matches_packets:
            case = replace(case, settings=replace(case.settings, tap_sampling=tap_sampling))
        try:
            recording = run_in_lab(case) if backend == "lab" else run_in_simulator(case)
        except WhichlinkError as error:
            result.error = str(error)
            break
        result.grades[seed], result.changes[seed] = grade(case, recording), changes(recording)
    result.seconds = time.monotonic() - started
    return result


def scores(
    paths: Sequence[Path],
    backend: Backend,
    seeds: range,
    grow: int = 0,
    jobs: int = 1,
    tap_sampling: int | None = None,
) -> Iterator[Score]:
    """In the order of `paths`, with up to `jobs` scenarios running at once."""
    one = partial(score, backend=backend, seeds=seeds, grow=grow, tap_sampling=tap_sampling)
    if jobs == 1:
        yield from map(one, paths)
        return
    with multiprocessing.Pool(min(jobs, len(paths)), _leave_signals_to_parent) as pool:
        yield from pool.imap(one, paths)


def _leave_signals_to_parent() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
