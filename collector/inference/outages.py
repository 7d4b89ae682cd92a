"""Places short outages, which are over before the usual inference could confirm them.

Outages that overlap in time are one event. The measurements that report it count as broken, and
those that carried packets through all that time count as working. A dead link is then looked for
as in any interval.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from whichlink.collector.evidence.reading import Evidence, PathOutage, Reading
from whichlink.collector.inference.locator import Locator
from whichlink.collector.inference.recent import Recent
from whichlink.model.outages import LEAST_LOST
from whichlink.model.verdict import Fault

_SLACK_S = 0.25  # between two measurements' times for one outage, beside their clocks' offset
_NOTICED_SHARE = 0.25  # of the packets that an outage should have cost a measurement


class OutageLocator:
    def __init__(self, locator: Locator, recent: Recent, interval_s: float) -> None:
        self._locator, self._recent, self._interval_s = locator, recent, interval_s
        self._waiting: list[tuple[int, PathOutage]] = []  # with the interval that reported each

    def update(self, evidence: Evidence) -> list[Fault]:
        """An event is placed an interval after its first report, when the others are in too."""
        end = (evidence.interval + 1) * self._interval_s
        # A longer one has been an incident while it lasted, if it could be placed at all.
        longest_s = len(self._recent.snapshots) * self._interval_s
        self._waiting += [
            (evidence.interval, one._replace(start=end + one.start))
            for one in evidence.outages
            if -one.start <= longest_s
        ]
        events, self._waiting = list(_events(self._waiting)), []
        faults: list[Fault] = []
        for event in events:
            if min(interval for interval, _ in event) < evidence.interval:
                faults += self._place([outage for _, outage in event])
            else:
                self._waiting += event
        return faults

    def _place(self, outages: Sequence[PathOutage]) -> Iterator[Fault]:
        longest = {o.measurement.id: o for o in sorted(outages, key=lambda one: one.length_s)}
        routes = self._recent.routes
        broken = [
            _like(routes.firsts[routes.rows[name]], one.lost, one.lost, one.or_else)
            for name, one in longest.items()
            if name in routes.rows
        ]
        start, length_s = _typical(outages)
        working = [r for r in self._working(start, length_s) if r.measurement.id not in longest]
        for fault in self._locator.locate_alone(broken + working).faults:
            accusing = [longest[item.measurement] for item in fault.accusing]
            if fault.kind == "down":
                start, length_s = _typical(accusing)
                lost = {
                    one.measurement.traffic: one.lost
                    for one in longest.values()
                    if not set(fault.links).isdisjoint(one.links)
                }
                yield fault.with_fields(
                    since=round(start, 3),
                    outage_s=round(length_s, 3),
                    packets_sent=sum(lost.values()),
                    packets_lost=sum(lost.values()),
                )

    def _working(self, start: float, length_s: float) -> list[Reading]:
        """Those that have had readings since it began, and would have lost more to it."""
        routes, first = self._recent.routes, start // self._interval_s
        snapshots = [one for one in self._recent.snapshots if one.interval >= first]
        least_sent, lost = np.full(len(routes.rows), np.inf), np.zeros(len(routes.rows))
        for snapshot in snapshots:
            sent = np.zeros(len(routes.rows))
            sent[snapshot.rows] = snapshot.sent
            least_sent = np.minimum(least_sent, sent)
            lost[snapshot.rows] += snapshot.lost
        due = least_sent * length_s / self._interval_s
        is_working = (due >= LEAST_LOST) & (lost < _NOTICED_SHARE * due) & np.isfinite(due)
        return [
            _like(routes.firsts[row], int(due[row]), 0)
            for row in np.flatnonzero(is_working).tolist()
        ]


def _like(first: Reading, sent: int, lost: int, or_else: str | None = None) -> Reading:
    reading = Reading(first.measurement, first.links, sent, lost, lost > 0, or_else=or_else)
    reading.responder = first.responder
    return reading


def _typical(outages: Sequence[PathOutage]) -> tuple[float, float]:
    """Traffic that backs off makes an outage look longer, so the lower median is taken."""
    middle = sorted(outages, key=lambda one: one.length_s)[(len(outages) - 1) // 2]
    return middle.start, middle.length_s


def _events(waiting: Sequence[tuple[int, PathOutage]]) -> Iterator[list[tuple[int, PathOutage]]]:
    event: list[tuple[int, PathOutage]] = []
    end = -np.inf
    for interval, outage in sorted(waiting, key=lambda item: item[1].start):
        if event and outage.start > end + _SLACK_S:
            yield event
            event = []
        event.append((interval, outage))
        end = max(end, outage.start + outage.length_s)
    if event:
        yield event
