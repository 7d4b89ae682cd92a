"""This is what the collector needs of a method, which joins by an entry in `registry.SOURCES`."""

from abc import ABC, abstractmethod
from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple, Self

from whichlink.collector.evidence.reading import Evidence
from whichlink.collector.evidence.route_status import RouteStatuses
from whichlink.collector.evidence.router_limits import Pace, Responder
from whichlink.collector.intake.reports import Reports
from whichlink.model.plan import Measurement
from whichlink.model.task import Task
from whichlink.model.verdict import Fault, FlowEstimate, PathStatus

Obstacles = frozenset[frozenset[str]]
"""These are heavy faults, each as its link or its group."""


class PlanChange(NamedTuple):
    """What a new plan keeps of the last one. The keys are the names in the last one."""

    measurements: Mapping[str, Measurement]
    names: Mapping[str, str]  # of nodes and links


class EvidenceSource(ABC):
    """Turns measurements into tasks, and the agents' reports into evidence."""

    measurements: Sequence[Measurement]  # the plan's, and any that the method needs beside them
    clock_watches: Collection[str] = ()  # measurements that stay on, to follow a monitor's clock
    extra_rates: Mapping[Measurement, float] = {}  # probes a second, that the agents are asked for
    routes: RouteStatuses  # of the interval that is being read; the method notes its signs here

    @abstractmethod
    def tasks(self, watched: Sequence[Measurement]) -> Mapping[str, Task]:
        """Return a task for every monitor."""

    @abstractmethod
    def read(self, watched: Sequence[Measurement], reports: Reports) -> Evidence:
        """Give each watched measurement a reading, or withhold it with the reason."""

    def obstacle(self, measurement: Measurement) -> str | None:
        """Say what the plan lacks for this measurement to be taken, if it lacks anything."""
        return None

    @property
    def revision(self) -> object:
        """A value that changes whenever the same measurements call for other tasks."""
        return None

    def continue_from(self, old: Self, change: PlanChange) -> None:  # noqa: B027
        """Take over what the last plan's source knew of the measurements that go on."""

    def recall(self, measurement: Measurement, delay_ms: float) -> None:  # noqa: B027
        """Note that the measurement had this delay under an earlier plan, or in an earlier run."""

    def follow_ups(self, alarmed: Collection[str]) -> Collection[str] | None:
        """Return the measurements that it takes to diagnose these, or None if it takes all."""
        return None

    def adapt(self, faults: Sequence[Fault]) -> None:  # noqa: B027
        """Replace `measurements`, if these faults call for others."""

    def go_around(self, obstacles: Obstacles) -> None:  # noqa: B027
        """Add to `measurements` what reaches the links behind these by another way."""

    def stream_names(self, measurement: Measurement) -> list[str]:
        return []

    def streams(self, watched: Sequence[Measurement]) -> dict[str, Measurement]:
        """Return the measurement that each stream of probes is for, by the stream's name."""
        return {}

    def most_extra_rate(self, measurement: Measurement) -> float:
        """Return how many more probes a second its far end is not known to mind, from all."""
        return 0

    def keep_to(self, paces: Mapping[Responder, Pace]) -> None:  # noqa: B027
        """Take the paces that are not as planned."""

    def paths(self) -> list[PathStatus]:
        return []

    def flows(self) -> list[FlowEstimate]:
        return []
