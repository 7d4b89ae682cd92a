"""What the collector needs of a method."""

from abc import ABC, abstractmethod
from collections.abc import Collection, Mapping, Sequence

from whichlink.collector.evidence.reading import Reading
from whichlink.model.plan import Measurement
from whichlink.model.report import Result
from whichlink.model.task import Task
from whichlink.model.verdict import Fault, FlowEstimate, PathStatus, RouteChange


class EvidenceSource(ABC):
    """Turns measurements into tasks, and the agents' results into readings."""

    measurements: Sequence[Measurement]  # the plan's, and any that the method needs beside them
    clock_watches: Collection[str] = ()  # measurements that stay on, to follow a monitor's clock

    @abstractmethod
    def obstacle(self, measurement: Measurement) -> str | None:
        """What the plan lacks for this measurement to be taken, if anything."""

    @abstractmethod
    def tasks(self, watched: Sequence[Measurement]) -> Mapping[str, Task]:
        """A task for every monitor."""

    @abstractmethod
    def read(self, watched: Sequence[Measurement], results: Mapping[str, Result]) -> list[Reading]:
        """One interval's readings. A measurement without sound evidence has none."""

    @property
    def revision(self) -> object:
        """Changes whenever the same measurements call for other tasks."""
        return None

    def recall(self, measurement: Measurement, delay_ms: float) -> None:  # noqa: B027
        """It has worked under an earlier plan or in an earlier run, with this delay."""

    def route_changes(self) -> list[RouteChange]:
        return []

    def follow_ups(self, alarmed: Collection[str]) -> Collection[str] | None:
        """The measurements that it takes to diagnose these; None for all."""
        return None

    def adapt(self, faults: Sequence[Fault]) -> None:  # noqa: B027
        """Replace `measurements`, if these faults call for others."""

    def clock_step(self, readings: Sequence[Reading]) -> tuple[str, float] | None:
        """A monitor whose clock has stepped, and the milliseconds. Round trips need no clock."""
        return None

    def paths(self) -> list[PathStatus]:
        return []

    def flows(self) -> list[FlowEstimate]:
        return []
