"""Takes requests for tests from any thread, runs them in the collector's own, and keeps results."""

import logging
import secrets
import threading
from collections import defaultdict
from collections.abc import Callable, Collection, Mapping, Sequence
from ipaddress import ip_network
from typing import NamedTuple

from whichlink.collector.intake.reports import Reports
from whichlink.collector.link_tests.run import Run
from whichlink.model.errors import WhichlinkError
from whichlink.model.link_test import LinkTest, Outcome, TestedDirection
from whichlink.model.plan import Plan
from whichlink.model.task import StampTask, Stream, TapTask, Task, TtlTask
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

    @property
    def strained_routers(self) -> Collection[str]:
        return self._run.strained_routers if self._run else ()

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
        if not request:
            return False
        try:
            self._run = Run(*request, plan, threshold_of(request.test.link))
        except Exception as error:  # the judging must go on, whatever went wrong
            log.exception("cannot start the test of %s", request.test.link)
            self._give_up(request.test, f"It cannot be started ({type(error).__name__}).")
        return True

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
            test = _unless_others_suffer(test, verdict)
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
            agent: _with_streams(task, streams)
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


def _unless_others_suffer(test: LinkTest, verdict: Verdict) -> LinkTest:
    """A test's probes go to the plan's own addresses, so they say nothing of another view."""
    views = (fault.view for fault in verdict.faults if test.link in fault.links)
    if not (untested := next((view for view in views if view and view.prefix), None)):
        return test
    detail = f"The link has an incident in {untested.description}, which a test does not probe."
    changes = {"result": Outcome.INCONCLUSIVE, "detail": detail}
    directions = [one.with_fields(**changes) for one in test.directions]
    return test.with_fields(result=Outcome.INCONCLUSIVE, directions=directions)


def _with_streams(task: TtlTask | StampTask, streams: Sequence[Stream]) -> Task:
    """An agent reflects the probes that come back to it only if it is its own peer."""
    task = task.with_fields(streams=(*task.streams, *streams))
    if isinstance(task, StampTask):
        own = {ip_network(one.address) for one in streams if one.address == one.source}
        task = task.with_fields(peers=(*task.peers, *own.difference(task.peers)))
    return task


def _fields(event: str, test: LinkTest) -> dict[str, object]:
    return {"fields": {"event": event, **test.model_dump(mode="json", exclude_none=True)}}
