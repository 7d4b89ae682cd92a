"""One monitor's loop: drives whichever worker its task calls for, and reports to each collector."""

import logging
import math
import time
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import zmq

from whichlink.agent import shards
from whichlink.agent.clock import HostClock
from whichlink.agent.connection import Connection, Endpoint, poll
from whichlink.agent.probing.interfaces import Interfaces
from whichlink.agent.probing.settings import ProbeSettings
from whichlink.agent.spool import Spool
from whichlink.agent.tap.settings import TapSettings
from whichlink.agent.uplink import Identity, Uplink
from whichlink.agent.vrfs import WorkerWithVrfs
from whichlink.agent.waiting import WaitingWorker
from whichlink.agent.workers import WORKERS, Worker, between_plans
from whichlink.model import wire
from whichlink.model.report import Result
from whichlink.model.task import Task, joined

log = logging.getLogger(__name__)

_MAX_WAIT_S = 0.25
_LOG_AGAIN_AFTER_S = 600


@dataclass(frozen=True)
class MonitorSetup:
    identity: Identity
    collectors: Sequence[Endpoint]
    tapping: TapSettings
    probing: ProbeSettings
    spool: Path | None
    spool_bytes: int
    waits: bool = False  # for an interface or an address that is missing; or else that ends it


class Monitor:
    def __init__(self, context: zmq.Context[zmq.Socket[bytes]], setup: MonitorSetup) -> None:
        self._context, self._setup = context, setup
        given = [one.address for one in setup.collectors]
        first = shards.first_of(given)
        self._spool = Spool(setup.spool, setup.spool_bytes, first, shards.all_possible(given))
        self._host = partial(Interfaces().host, setup.probing, first)
        self._uplinks_of = {
            one: [self._uplink(one, address) for address in shards.expanded(one.address)]
            for one in setup.collectors
        }
        self._obeyed: list[wire.Assignment] = []
        self._worker: Worker | None = None
        self._interval, self._was_woken = 0, False
        self._logged_at: dict[str, float] = {}  # by the trouble's reason

    @property
    def _uplinks(self) -> list[Uplink[Connection]]:
        return [uplink for own in self._uplinks_of.values() for uplink in own]

    def step(self) -> None:
        wait_s, uplinks, worker = self._measure(), self._uplinks, self._worker
        awaited: list[Any] = [*worker.wakes_on] if worker else []
        for uplink in uplinks:
            if worker and (tracer := worker.tracer):
                uplink.offer(tracer.finished)
            wait_s = min(_MAX_WAIT_S, wait_s, uplink.work(was_woken=self._was_woken))
            awaited += uplink.connection.wakes_on
        ready = poll([(own, zmq.POLLIN) for own in awaited], wait_s)
        self._was_woken = bool(ready)
        heard = [uplink for uplink in uplinks if uplink.connection.socket in ready]
        for uplink in heard:
            uplink.receive()
            self._obey()
            if self._worker and self._worker.tracer:
                self._worker.tracer.take_up(order for one in uplinks for order in one.orders)
        if heard:
            self._follow_shards()

    def close(self) -> None:
        self._stop_working()
        for uplink in self._uplinks:
            uplink.connection.close()
        self._spool.close()

    def _uplink(self, given: Endpoint, address: str) -> Uplink[Connection]:
        identity = self._setup.identity
        connection = Connection(self._context, replace(given, address=address), identity.key)
        return Uplink(connection, address, identity, self._spool, self._host, HostClock())

    def _follow_shards(self) -> None:
        """Connect to as many shards as there are. While they disagree, take the most."""
        for given, own in self._uplinks_of.items():
            said = [u.assignment.shards for u in own if u.is_live and u.assignment]
            count = max(filter(None, said), default=len(own))
            if count == len(own) or not shards.is_sharded(given.address):
                continue
            while len(own) > count:
                own.pop().connection.close()
            addresses = shards.expanded(given.address, count)
            own += [self._uplink(given, address) for address in addresses[len(own) :]]
            self._spool.follow([uplink.address for uplink in self._uplinks])

    def _measure(self) -> float:
        if not self._worker:
            return math.inf
        wait_s, assignment = self._worker.work(), self._obeyed[0]
        interval = int(time.time() // assignment.interval_s)
        if interval != self._interval:
            self._interval, identity = interval, self._setup.identity
            report = wire.Report(
                agent=identity.name,
                plan_name=identity.plan,
                plan=assignment.plan,
                interval=interval - 1,
                result=self._worker.result(),
                clock_in_doubt=not any(
                    uplink.trusts_clock(assignment.interval_s) for uplink in self._uplinks
                ),
            )
            self._log_troubles(report.result)
            spooled = self._spool.add(report.numbered)
            for uplink in self._uplinks:
                uplink.send_report(*spooled)
        return min(wait_s, (interval + 1) * assignment.interval_s - time.time())

    def _obey(self) -> None:
        """The first collector that answers sets the plan. Others on that plan add to the task."""
        if all(uplink.refusal for uplink in self._uplinks):
            self._stop_working()
        live = [u.assignment for u in self._uplinks if u.is_live and u.assignment]
        if not live:
            return
        # A silent shard's measurements go on, so that it can judge them when it is back.
        stale = [u.assignment for u in self._uplinks if u.assignment and not u.is_live]
        kept = (a for a in stale if a.shards)
        before, first = self._obeyed[:1], live[0]
        agreed, carried_on = (
            [a for a in own if (a.plan, a.interval_s) == (first.plan, first.interval_s)]
            for own in (live, kept)
        )
        if [a.revision for a in agreed] == [a.revision for a in self._obeyed]:
            return
        task = joined([a.task for a in agreed], [a.task for a in carried_on])
        if self._worker and before[0].plan != first.plan:
            if bridge := between_plans(before[0].task, task):
                self._worker.assign(bridge, first.interval_s)
            else:
                self._stop_working()
        if not self._worker:
            start = self._start_worker
            self._worker = WaitingWorker(start) if self._setup.waits else start(task)
        if not before or before[0].interval_s != first.interval_s:
            self._interval = int(time.time() // first.interval_s)
        self._worker.assign(task, first.interval_s)
        self._obeyed = agreed

    def _start_worker(self, task: Task) -> Worker:
        def start(own: Task, probing: ProbeSettings) -> Worker:
            return WORKERS[own.kind](own, self._setup.tapping, probing)

        return WorkerWithVrfs(start, self._setup.probing, task)

    def _stop_working(self) -> None:
        worker, self._worker, self._obeyed = self._worker, None, []
        if worker:
            worker.close()

    def _log_troubles(self, result: Result) -> None:
        now = time.monotonic()
        for trouble in result.all_troubles:
            if now > self._logged_at.get(trouble.reason, -math.inf) + _LOG_AGAIN_AFTER_S:
                self._logged_at[trouble.reason] = now
                log.warning("%s: %s", self._setup.identity.name, trouble.detail)
