"""Offers a table of anyone's path measurements as a source of evidence."""

from collections.abc import Iterable, Mapping, Sequence

from whichlink.collector.evidence.packed import Packed
from whichlink.collector.evidence.reading import Evidence, Reading
from whichlink.collector.evidence.source import EvidenceSource
from whichlink.collector.intake.reports import Reports
from whichlink.model.plan import Measurement, Plan
from whichlink.model.task import Task


class ObservedSource(EvidenceSource):
    """It gives the table's intervals in their order, numbered from 0. It asks nothing of agents."""

    def __init__(self, plan: Plan, intervals: Sequence[Iterable[Reading]]) -> None:
        self.measurements, self._intervals = plan.measurements, intervals

    def tasks(self, watched: Sequence[Measurement]) -> Mapping[str, Task]:
        return {}

    def read(self, watched: Sequence[Measurement], reports: Reports) -> Evidence:
        return Evidence(reports.interval, Packed(self._intervals[reports.interval]))
