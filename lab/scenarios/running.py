"""Plays a case on a testbed, and records what whichlink says."""

import json
import math
import os
import secrets
import time
import urllib.request
from collections.abc import Callable
from http.client import HTTPException
from typing import Any, Protocol

from whichlink.collector.endpoints import API
from whichlink.lab.client import Lab
from whichlink.lab.control import Options
from whichlink.lab.events.faults import CollectorKilled
from whichlink.lab.launch import launched
from whichlink.lab.scenarios.case import Case
from whichlink.lab.scenarios.grading import Data, Recording
from whichlink.lab.scenarios.true_names import TrueNames
from whichlink.model.errors import WhichlinkError

MOST_INCIDENTS = 1000

_INTERVALS_TO_CONNECT = 60
_INTERVALS_TO_LEARN = 15
_INTERVALS_TO_DISCOVER = 45
_OLDEST = 4  # intervals since the end of the one that a verdict is on
_PATIENCE_S = 60
_POLLS_PER_INTERVAL = 5


class Testbed(Protocol):
    def now(self) -> float: ...

    def next_verdict(self) -> Data: ...

    def play(self) -> float:
        """Start the timeline at the next start of an interval, and return that Unix time."""

    def incidents(self) -> list[Data]: ...


def record(case: Case, testbed: Testbed) -> Recording:
    names = TrueNames(case)
    verdicts: list[tuple[float, Data]] = []

    def next_verdict() -> Data:
        verdict = names.verdict(testbed.next_verdict())
        verdicts.append((_end_of(verdict, testbed.now()), verdict))
        return verdict

    _warm_up(case, next_verdict)
    start = testbed.play()
    while round(verdicts[-1][0] - start, 3) < case.file.duration:
        next_verdict()
    timed = [(round(end - start, 3), verdict) for end, verdict in verdicts]
    return Recording(timed, [names.incident(one) for one in testbed.incidents()])


def _end_of(verdict: Data, now: float) -> float:
    """Return when its interval ended. A collector whose clock is off numbers it wrongly."""
    interval_s: float = verdict["interval_s"]
    end: float = (verdict["interval"] + 1) * interval_s
    return end if -interval_s < now - end < _OLDEST * interval_s else now // interval_s * interval_s


def _warm_up(case: Case, next_verdict: Callable[[], Data]) -> None:
    """Wait until every link is known. Some cases never get there, so the wait has an end."""
    for _ in range(_INTERVALS_TO_CONNECT):
        silent = [name for name, is_up in next_verdict()["agents"].items() if not is_up]
        if not silent:
            break
    else:
        raise WhichlinkError(f"these agents did not start: {', '.join(silent)}")
    for _ in range(_INTERVALS_TO_DISCOVER if case.file.discover else _INTERVALS_TO_LEARN):
        verdict = next_verdict()
        unknown = {name for name, link in verdict["links"].items() if link["state"] == "unknown"}
        is_learning = verdict["learning"] or verdict["topology"].get("exploring")
        if not is_learning and unknown.issubset(case.plan.uncovered):
            break


def run_in_lab(case: Case) -> Recording:
    name = f"run-{os.getpid()}-{secrets.token_hex(4)}"
    flags = tuple(f"--profile={text}" for text in case.file.profiles)
    flags += (f"--tap-sampling={case.settings.tap_sampling or 'auto'}",)
    options = Options(
        interval_s=case.file.interval,
        collector_flags=flags,
        discovers=case.file.discover,
        script=case.script,
    )
    with launched(case.plan, name, options):
        return record(case, _RealTestbed(case, Lab(name)))


class _RealTestbed:
    def __init__(self, case: Case, lab: Lab) -> None:
        self._lab, self._url, self._interval_s = lab, lab.page_url(), case.file.interval
        self._last_interval = None
        outages = [e.length or 0 for e in case.file.events if isinstance(e, CollectorKilled)]
        self._patience_s = _PATIENCE_S + 2 * self._interval_s + sum(outages)
        self._opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))

    def now(self) -> float:
        return time.time()

    def next_verdict(self) -> Data:
        deadline = time.monotonic() + self._patience_s
        while (verdict := self._get("verdict"))["interval"] == self._last_interval:
            if time.monotonic() > deadline:
                raise WhichlinkError("the lab's collector has stopped judging intervals")
            time.sleep(self._interval_s / _POLLS_PER_INTERVAL)
        self._last_interval = verdict["interval"]
        # A case whose events did not happen must not be graded.
        if problem := self._lab.describe().problem:
            raise WhichlinkError(f"the lab failed: {problem}")
        return dict(verdict)

    def play(self) -> float:
        start = math.ceil(time.time() / self._interval_s + 0.1) * self._interval_s
        self._lab.play(start)
        return start

    def incidents(self) -> list[Data]:
        return list(self._get(f"incidents?limit={MOST_INCIDENTS}"))

    def _get(self, route: str) -> Any:
        """A request waits while the collector is dead, but one that it was serving is lost."""
        for _ in range(2):
            try:
                url = f"{self._url}{API}/{route}"
                with self._opener.open(url, timeout=self._patience_s) as response:
                    return json.load(response)
            except (OSError, HTTPException) as error:
                problem = str(error)
        raise WhichlinkError(f"the lab's collector does not answer: {problem}")
