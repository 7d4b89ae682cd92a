"""What the collector needs of a method."""

from collections.abc import Mapping, Sequence
from typing import Protocol

from whichlink.collector.reading import Reading
from whichlink.collector.symptoms import Symptom
from whichlink.model.plan import Measurement
from whichlink.model.report import Result
from whichlink.model.task import Task
from whichlink.model.verdict import Fault


class Observer(Protocol):
    """Turns measurements into tasks, and the agents' results into readings."""

    @property
    def symptoms(self) -> Sequence[Symptom]:
        """What this method can judge."""

    @property
    def measurements(self) -> Sequence[Measurement]:
        """The plan's, and any that the method needs beside them."""

    def obstacle(self, measurement: Measurement) -> str | None:
        """What the plan lacks for this measurement to be taken, if anything."""

    def tasks(self, watched: Sequence[Measurement]) -> Mapping[str, Task]:
        """A task for every monitor."""

    def read(self, watched: Sequence[Measurement], results: Mapping[str, Result]) -> list[Reading]:
        """One interval's readings. A measurement without sound evidence has none."""

    def locate(self, readings: Sequence[Reading]) -> list[Fault]:
        """The faults that one interval's readings point to."""
