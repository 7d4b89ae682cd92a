"""Stands in for a worker that cannot start yet: it keeps trying, and reports what is missing."""

import logging
import time
from collections.abc import Callable

from whichlink.agent.errors import NotYetError
from whichlink.agent.tracing.tracer import Tracer
from whichlink.agent.workers import Worker
from whichlink.model.errors import WhichlinkError
from whichlink.model.report import Result, StampResult, TapResult, Trouble, TtlResult
from whichlink.model.task import TapTask, Task, TtlTask

log = logging.getLogger(__name__)

_TRY_EVERY_S = 1.0


class WaitingWorker:
    def __init__(
        self, start: Callable[[Task], Worker], awaited: type[WhichlinkError] = NotYetError
    ) -> None:
        self._awaited = awaited
        self._start, self._problem, self._try_at = start, "", 0.0
        self._worker: Worker | None = None

    @property
    def wakes_on(self) -> tuple[int, ...]:
        return self._worker.wakes_on if self._worker else ()

    @property
    def tracer(self) -> Tracer | None:
        return self._worker.tracer if self._worker else None

    def assign(self, task: Task, interval_s: float) -> None:
        self._task, self._interval_s = task, interval_s
        try:
            self._worker = self._worker or self._start(task)
            self._worker.assign(task, interval_s)
        except self._awaited as error:
            self.close()
            if not self._problem:
                log.warning("%s; waiting for that to change", error)
            self._problem, self._try_at = str(error), time.monotonic() + _TRY_EVERY_S
        else:
            self._problem = ""

    def work(self) -> float:
        if not self._worker and time.monotonic() >= self._try_at:
            self.assign(self._task, self._interval_s)
        return self._worker.work() if self._worker else self._try_at - time.monotonic()

    def result(self) -> Result:
        if self._worker:
            return self._worker.result()
        detail, task = f"It cannot start: {self._problem}. It keeps trying.", self._task
        if not isinstance(task, TapTask):
            kind = TtlResult if isinstance(task, TtlTask) else StampResult
            return kind(streams={}, troubles=(Trouble(reason="send_failed", detail=detail),))
        now_ns, troubles = time.time_ns(), (Trouble(reason="mirror_silent", detail=detail),)
        return TapResult(
            start_ns=now_ns,
            end_ns=now_ns,
            frames=0,
            dropped=0,
            flows=(),
            counting=task.counting,
            troubles=troubles,
        )

    def close(self) -> None:
        worker, self._worker = self._worker, None
        if worker:
            worker.close()
