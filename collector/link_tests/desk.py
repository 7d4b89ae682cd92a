"""Takes requests for tests from any thread, runs them in the collector's own, and keeps results."""

import logging
import secrets
import threading
from collections import defaultdict
from collections.abc import Callable, Collection, Mapping
from typing import NamedTuple

from whichlink.collector.intake.reports import Reports
from whichlink.collector.link_tests.run import Run
from whichlink.model.errors import WhichlinkError
from whichlink.model.link_test import LinkTest, Outcome, TestedDirection
from whichlink.model.plan import Plan
from whichlink.model.task import Stream, TapTask, Task
from whichlink.model.verdict import Verdict

log = logging.getLogger(__name__)

_RESULTS_KEPT = 100


class BusyError(WhichlinkError):
    """Tests run one at a time, so that their probes never add up on a link or a router."""


class _Request(NamedTuple):
    test: LinkTest
    length_s: float | None


class Desk:
    def __init__(self) -> None:
        self.tests: Mapping[str, LinkTest] = {}  # by id; replaced whole, so any thread may read it
        self._lock = threading.Lock()
        self._request: _Request | None = None
        self._run: Run | None = None

    @property
    def is_testing(self) -> bool:
        return self._run is not None

    @property
    def planned_routes(self) -> list[str]:
        return self._run.planned_routes if self._run else []

    def ask_for(self, link: str, length_s: float | None) -> LinkTest:
        with self._lock:
            if busy := next((one for one in self.tests.values() if not one.result), None):
                raise BusyError(f"{busy.link} is being tested; try again when that has ended")
            test = LinkTest(id=secrets.token_hex(4), link=link)
            self._request = _Request(test, length_s)
            self._keep(test)
        log.warning("a test of %s is asked for", link, extra=_fields("test_started", test))
        return test

    def start(self, plan: Plan, threshold_of: Callable[[str], float]) -> bool:
        """Start the test that is asked for, and say whether there was one."""
        with self._lock:
            request = self._request
            self._request = None
        if request and request.test.link in plan.network.link_hops:
            self._run = Run(*request, plan, threshold_of(request.test.link))
        elif request:
            self._give_up(request.test, "The link has left the plan.")
        return request is not None

    def take(
        self,
        reports: Reports,
        verdict: Verdict,
        in_use: Collection[str],
        on_a_pass: Callable[[str], list[str]],
    ) -> None:
        """Take an interval. `on_a_pass` ends a link's incidents, and returns their ids."""
        if not self._run:
            return
        self._run.take(reports, verdict, in_use)
        test = self._run.test
        if test.result is Outcome.PASS:
            test = test.with_fields(ended_incidents=on_a_pass(test.link))
        if test.result:
            self._run = None
            log.warning("test of %s: %s", test.link, test.result, extra=_fields("test_ended", test))
        with self._lock:
            self._keep(test)

    def abandon(self, why: str) -> None:
        if run := self._run:
            self._run = None
            self._give_up(run.test, why)

    def with_probes(self, tasks: Mapping[str, Task]) -> Mapping[str, Task]:
        """Return the tasks with the running test's streams."""
        added = defaultdict[str, list[Stream]](list)
        for agent, stream in self._run.streams() if self._run else ():
            added[agent].append(stream)
        changed = {
            agent: task.with_fields(streams=(*task.streams, *streams))
            for agent, streams in added.items()
            if (task := tasks.get(agent)) and not isinstance(task, TapTask)
        }
        return {**tasks, **changed} if changed else tasks

    def _give_up(self, test: LinkTest, why: str) -> None:
        direction = TestedDirection(direction=test.link, result=Outcome.INCONCLUSIVE, detail=why)
        with self._lock:
            self._keep(test.with_fields(result=Outcome.INCONCLUSIVE, directions=[direction]))

    def _keep(self, test: LinkTest) -> None:
        self.tests = dict(list({**self.tests, test.id: test}.items())[-_RESULTS_KEPT:])


def _fields(event: str, test: LinkTest) -> dict[str, object]:
    return {"fields": {"event": event, **test.model_dump(mode="json", exclude_none=True)}}
