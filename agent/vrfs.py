"""Runs a prober for the task, and one more for each VRF that the task names."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

from whichlink.agent.errors import NotYetError
from whichlink.agent.probing.settings import ProbeSettings
from whichlink.agent.tracing.tracer import Tracer
from whichlink.agent.waiting import WaitingWorker
from whichlink.agent.workers import Worker
from whichlink.model.errors import WhichlinkError
from whichlink.model.report import Result
from whichlink.model.task import TapTask, Task


class WorkerWithVrfs:
    """The probers share the agent's --max-rate equally, and each keeps to its --allow."""

    def __init__(
        self, start: Callable[[Task, ProbeSettings], Worker], settings: ProbeSettings, task: Task
    ) -> None:
        self._start = start
        self._settings = settings
        self._in_vrfs: dict[str, Worker] = {}
        self._start_all(task)

    @property
    def wakes_on(self) -> tuple[int, ...]:
        return tuple(descriptor for worker in self._workers for descriptor in worker.wakes_on)

    @property
    def tracer(self) -> Tracer | None:
        return self._usual.tracer

    def assign(self, task: Task, interval_s: float) -> None:
        vrfs = _vrfs_of(task)
        if vrfs.keys() != self._in_vrfs.keys():
            self.close()
            self._start_all(task)
        self._usual.assign(task, interval_s)
        for name, worker in self._in_vrfs.items():
            worker.assign(vrfs[name], interval_s)

    def work(self) -> float:
        return min(worker.work() for worker in self._workers)

    def result(self) -> Result:
        result = self._usual.result()
        vrfs = {name: worker.result() for name, worker in self._in_vrfs.items()}
        return result.model_copy(update={"vrfs": vrfs}) if vrfs else result

    def close(self) -> None:
        for worker in self._workers:
            worker.close()

    @property
    def _workers(self) -> tuple[Worker, ...]:
        return self._usual, *self._in_vrfs.values()

    def _start_all(self, task: Task) -> None:
        settings = self._settings
        if names := list(_vrfs_of(task)):
            max_rate = settings.max_rate / (1 + len(names))
            settings = replace(settings, max_rate=max_rate, shares_ports=True)
        self._usual = self._start(task, settings)
        self._in_vrfs = {
            name: WaitingWorker(partial(self._start_in, name, settings), WhichlinkError)
            for name in names
        }

    def _start_in(self, vrf: str, settings: ProbeSettings, task: Task) -> Worker:
        if settings.interface not in (None, vrf):
            raise NotYetError(f"its --interface keeps it out of the VRF {vrf}")
        sources = settings.sources if settings.interface else ()
        return self._start(task, replace(settings, interface=vrf, sources=sources))


def _vrfs_of(task: Task) -> dict[str, Task]:
    return {} if isinstance(task, TapTask) else dict(task.vrfs or {})
