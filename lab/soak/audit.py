"""Holds what the collector says and stores against the agents' reports, as those were sent."""

from collections import defaultdict
from collections.abc import Callable, Iterable
from math import inf

from whichlink.collector.counts.figures import Column
from whichlink.lab.events import faults
from whichlink.lab.scenarios.case import Case
from whichlink.lab.scenarios.grading import Recording
from whichlink.lab.scenarios.simulating import SimulatedTestbed
from whichlink.model import wire
from whichlink.model.report import ProbeCount, StampCount, TapResult, TtlCount
from whichlink.model.task import Flow

_GROSS = 10  # times the threshold
_INTERVALS_TO_SETTLE = 90  # for late reports to be judged
_LINK_TEST = "test:"  # such a stream is of no pair
_UNDER_WAY = 3  # packets between two taps, as an interval ends

Packets = tuple[int, int]
"""Those sent, and those lost."""


class Audit:
    def __init__(self, case: Case, testbed: SimulatedTestbed) -> None:
        self._case = case
        self._testbed = testbed
        self._reports: dict[tuple[str, str, int], wire.Report] = {}
        self._on_time = defaultdict[float, list[wire.Report]](list)  # by the end of the interval
        testbed.site.collector.on_message = self._overhear

    def false_all_clear(self, recording: Recording) -> str | None:
        """Find a verdict of health after two intervals in which a bad link cost a pair dearly."""
        interval_s = self._case.file.interval
        for time, verdict in recording.verdicts:
            if verdict["state"] != "healthy" or not self._is_losing(time - 2 * interval_s, time):
                continue
            if self._was_collector_away(time - 2 * interval_s, time - interval_s):
                continue
            end = self._testbed.start + time
            for pair in self._grossly_lossy(end) & self._grossly_lossy(end - interval_s):
                return f"at {time:g} s, healthy, though {pair} has lost packets in two intervals"
        return None

    def check_counts(self) -> str | None:
        """Run on until all late reports are judged, and say how the stored counts differ.

        Taps are left out. They report running counts, of which a route's are only differences.
        """
        if not self._case.plan.traits.sends_probes:
            return None
        service = self._testbed.site.collector.service
        assert service
        (keeper,) = service.keepers.values()
        for _ in range(_INTERVALS_TO_SETTLE):
            if not service.store.pending(keeper.id, round(self._testbed.now())):
                break
            self._testbed.next_verdict()
        counts = service.store.counts(keeper.id)
        pairs = [number for number, one in counts.series_since(-inf).items() if one.target]
        rows = counts.buckets(pairs, 0, 2 * self._testbed.now(), self._case.file.interval, 1).rows
        stored = round(rows[..., Column.SENT].sum()), round(rows[..., Column.LOST].sum())
        least, most = self._reported()
        if all(low <= own <= high for low, own, high in zip(least, stored, most, strict=True)):
            return None
        return "{:,} sent and {:,} lost are stored, and {:,} and {:,} reported".format(
            *stored, *most
        )

    def _overhear(self, data: bytes) -> None:
        if isinstance(report := wire.decode(data), wire.Report):
            key = report.agent, report.spool, report.number
            if key not in self._reports and not report.clock_in_doubt:
                end = (report.interval + 1) * self._case.file.interval
                if end == self._testbed.now():
                    self._on_time[end].append(report)
            self._reports[key] = report

    def _is_losing(self, start: float, end: float) -> bool:
        """Reports may lose probes to a policer or a dead reflector, which is no fault of a link."""
        return any(
            (event.at or 0) <= start and end <= (event.at or 0) + (event.length or inf)
            for event in self._case.file.events
            if isinstance(event, faults.Loss | faults.Down | faults.MemberLoss)
            or (isinstance(event, faults.Netem) and event.loss)
        )

    def _was_collector_away(self, start: float, end: float) -> bool:
        """An interval that passed with no collector in reach is judged for the history alone."""
        return any(
            (event.at or 0) <= start and end <= (event.at or 0) + (event.length or inf) + 1e-6
            for event in self._case.file.events
            if event.kind in ("collector-killed", "partition")
        )

    def _grossly_lossy(self, end: float) -> set[str]:
        least = _GROSS * self._case.settings.loss_threshold
        packets = self._of_taps(end)
        for report in self._on_time[end]:
            packets |= _probes_in(report, unless=_reaches_the_host)
        return {name for name, (sent, lost) in packets.items() if lost and lost >= least * sent}

    def _of_taps(self, end: float) -> dict[str, Packets]:
        """Compare what two taps have counted in the interval, less the packets under way."""
        before, after = map(self._running_counts, (end - self._case.file.interval, end))
        growth = {key[:2]: after[key] - before[key] for key in before.keys() & after.keys()}
        packets = {}
        for one in self._case.plan.measurements if growth else ():
            sent, arrived = (growth.get((tap, one.flow)) for tap in one.monitors)
            if sent and arrived is not None:
                packets[one.id] = sent, max(0, sent - arrived - _UNDER_WAY)
        return packets

    def _running_counts(self, end: float) -> dict[tuple[str, Flow | None, int], int]:
        """Return them by the tap, the flow, and the time since which it has been counted."""
        return {
            (report.agent, one.flow, one.since_ns): one.packets
            for report in self._on_time[end]
            if isinstance(report.result, TapResult)
            for one in report.result.flows
        }

    def _reported(self) -> tuple[Packets, Packets]:
        """Return the least and the most that may be stored.

        A report whose agent did not know the time may have no place in the history.
        """
        reports = self._reports.values()
        return _total(one for one in reports if not one.clock_in_doubt), _total(reports)


def _total(reports: Iterable[wire.Report]) -> Packets:
    packets = [one for report in reports for one in _probes_in(report).values()]
    return sum(sent for sent, _ in packets), sum(lost for _, lost in packets)


def _reaches_the_host(count: ProbeCount) -> bool:
    """A host that answers other probes while its reflector answers none has a stopped agent."""
    is_stamp = isinstance(count, StampCount)
    return is_stamp and count.lost == count.sent and count.second_opinion == "answered"


def _probes_in(
    report: wire.Report, unless: Callable[[ProbeCount], bool] = lambda count: False
) -> dict[str, Packets]:
    packets = {}
    for name, count in (
        {} if isinstance(report.result, TapResult) else report.result.streams.items()
    ):
        tcp = (count.tcp_sent, count.tcp_lost) if isinstance(count, TtlCount) else (0, 0)
        if not name.startswith(_LINK_TEST) and not unless(count):
            packets[name] = count.sent + tcp[0], count.lost + tcp[1]
    return packets
