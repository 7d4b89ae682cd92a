"""What an agent needs of a worker, and the worker for each kind of task."""

from collections.abc import Callable
from typing import Protocol

from whichlink.agent.probing.settings import ProbeSettings
from whichlink.agent.tap.settings import TapSettings
from whichlink.agent.tracing.tracer import Tracer
from whichlink.model.registry import Registry
from whichlink.model.report import Result
from whichlink.model.task import StampTask, Task


class Worker(Protocol):
    @property
    def wakes_on(self) -> tuple[int, ...]:
        """The file descriptors whose input cannot wait until more work is due."""

    @property
    def tracer(self) -> Tracer | None:
        """The tracer that takes the collector's orders, if this worker sends probes."""

    def assign(self, task: Task, interval_s: float) -> None:
        """Take up a task, keeping what was measured for the parts that stay."""

    def work(self) -> float:
        """Do what is due, and return the seconds until more is."""

    def result(self) -> Result:
        """Return what was measured since the last call, and any trouble in measuring it."""

    def close(self) -> None: ...


# Each is imported when it is used, so that a tap never loads Scapy, nor a prober NumPy.
WORKERS: Registry[Callable[[Task, TapSettings, ProbeSettings], Worker]] = Registry(
    "task",
    {
        "tap": "whichlink.agent.tap.worker:start",
        "ttl": "whichlink.agent.ttl.worker:start",
        "stamp": "whichlink.agent.stamp.worker:start",
    },
)


def between_plans(old: Task, new: Task) -> Task | None:
    """Return a task that ends the old plan's counts, if the worker itself can go on.

    A reflector must, or its peers could not tell its restart from loss for two intervals.
    """
    if isinstance(old, StampTask) and isinstance(new, StampTask):
        vrfs = {name: own.with_fields(streams=()) for name, own in (new.vrfs or {}).items()}
        return new.with_fields(streams=(), echoes=None, vrfs=vrfs or None)
    return None
