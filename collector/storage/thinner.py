"""Decides how much of the taps' reports is stored, so that a large plan's fit the database.

A report that is judged in time is stored thin, and at once, so that its receipt does not wait. It
is read again only if another report comes late. So once the verdict is there, some flows are added
whole: those that a missing report would be compared with, and those whose samples were examined.
"""

from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping

from whichlink.collector.intake.intervals import Fate
from whichlink.collector.storage import thin_reports
from whichlink.collector.storage.store import Arrival
from whichlink.model import wire
from whichlink.model.plan import Plan
from whichlink.model.report import FlowCount, TapResult
from whichlink.model.task import Flow, TapTask, Task

MOST_STORED_WHOLE = 2000  # measurements, which take about 4 kB each
MOST_SUPPLEMENT_BYTES = 16 << 20  # in an interval


class Thinner:
    def __init__(self, name: str) -> None:
        self._name = name
        self._thinned: defaultdict[int, dict[str, wire.Report]] = defaultdict(dict)  # by interval
        self._tasks: Mapping[str, Task] = {}

    def to_store(self, report: wire.Report, data: bytes, fate: Fate, plan: Plan) -> bytes:
        """`data` is the report as it came."""
        has_details = isinstance(report.result, TapResult) and report.result.has_details
        if fate != "judged" or not has_details or len(plan.measurements) <= MOST_STORED_WHOLE:
            return thin_reports.whole(report, data)
        self._thinned[report.interval][report.agent] = report
        return thin_reports.thin(report)

    def supplements(self, interval: int, tasks: Mapping[str, Task]) -> list[Arrival]:
        """Call this after each verdict, with the tasks that have followed from it."""
        reports, before, self._tasks = self._thinned.pop(interval, {}), self._tasks, tasks
        for other in [other for other in self._thinned if not 0 < other - interval <= 3]:
            del self._thinned[other]  # it has been skipped
        if not reports:
            return []
        wanted = dict.fromkeys(_wanted(reports, before or tasks, tasks))
        counts = {
            agent: [count for count in report.result.flows if count.flow in wanted]
            for agent, report in reports.items()
            if isinstance(report.result, TapResult)
        }
        chosen, arrivals = _within_the_limit(wanted, counts), []
        for agent, report in reports.items():
            if own := [count for count in counts[agent] if count.flow in chosen]:
                key = self._name, agent, f"supplement to {report.spool}", report.number, interval
                data = thin_reports.supplement(report, own)
                arrivals.append(Arrival(*key, data, "judged", b"", may_be_judged_late=False))
        return arrivals


def _wanted(
    reports: Mapping[str, wire.Report], before: Mapping[str, Task], after: Mapping[str, Task]
) -> Iterator[Flow]:
    """Yield the flows that are worth keeping whole, the most needed first."""
    tasks = [task for task in after.values() if isinstance(task, TapTask)]
    looks = [look for task in tasks for look in task.closer_looks]
    for look in (look for look in looks if not (look.by_sequence or look.digest_without)):
        yield from (look.flow, look.flow[::-1])  # the replies show what has arrived
    for agent, task in before.items():
        if agent not in reports and isinstance(task, TapTask):
            yield from task.flows
    for look in sorted(looks, key=lambda look: -look.samples):
        yield from (look.flow, look.flow[::-1])
    # The branches of a flow that routers split are measured by single packets alone.
    yield from (flow for task in tasks if task.microflows for flow in task.flows)


def _within_the_limit(
    wanted: Mapping[Flow, None], counts: Mapping[str, list[FlowCount]]
) -> set[Flow]:
    sizes: Counter[Flow] = Counter()
    for count in (count for own in counts.values() for count in own):
        sizes[count.flow] += len(count.packed_samples) + len(count.packed_details)
    chosen, room = set(), MOST_SUPPLEMENT_BYTES
    for flow in wanted:
        if (room := room - sizes[flow]) < 0:
            break
        chosen.add(flow)
    return chosen
