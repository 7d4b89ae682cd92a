"""Places short outages, which are over before the usual inference could confirm them.

Outages that overlap in time are one event. The measurements that report it count as broken, and
those that carried packets through all that time count as working. A dead link is then looked for
as in any interval.
"""

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from whichlink.collector.evidence.reading import Evidence, PathOutage, Reading
from whichlink.collector.inference.history import LOST, SENT, History
from whichlink.collector.inference.locator import Locator
from whichlink.collector.inference.table import Measuring
from whichlink.model.outages import LEAST_LOST
from whichlink.model.plan import Measurement, Plan
from whichlink.model.verdict import Finding

_SLACK_S = 0.25  # between two measurements' times for one outage, beside their clocks' offset
_NOTICED_SHARE = 0.25  # of the packets that an outage should have cost a measurement


class Outage(NamedTuple):
    """A short time, now over, in which a link lost every packet."""

    finding: Finding
    start: float  # Unix time
    length_s: float
    lost: int


class OutageLocator:
    def __init__(self, history: History, interval_s: float) -> None:
        self._history = history
        self._interval_s = interval_s
        self._waiting: list[tuple[int, PathOutage]] = []  # with the interval that reported each

    def follow(self, plan: Plan, kept: Mapping[str, Measurement]) -> None:
        self._waiting = [
            (interval, one._replace(measurement=measurement, links=plan.links_of(measurement)))
            for interval, one in self._waiting
            if (measurement := kept.get(one.measurement.id))
        ]

    def update(self, evidence: Evidence, locator: Locator) -> list[Outage]:
        """An event is placed an interval after its first report, when the others are in too."""
        end = (evidence.interval + 1) * self._interval_s
        # A longer one has been an incident while it lasted, if it could be placed at all.
        longest_s = len(self._history.snapshot.notes) * self._interval_s
        self._waiting += [
            (evidence.interval, one._replace(start=end + one.start))
            for one in evidence.outages
            if -one.start <= longest_s
        ]
        events = list(_events(self._waiting))
        self._waiting = []
        placed: list[Outage] = []
        for event in events:
            if any(interval != evidence.interval for interval, _ in event):
                placed += self._place([outage for _, outage in event], locator)
            else:
                self._waiting += event
        return placed

    def _place(self, outages: Sequence[PathOutage], locator: Locator) -> Iterator[Outage]:
        longest = {o.measurement.id: o for o in sorted(outages, key=lambda one: one.length_s)}
        routes = self._history.routes
        broken = [
            _like(routes.firsts[routes.rows[name]], one.lost, one.lost, one.or_else)
            for name, one in longest.items()
            if name in routes.rows
        ]
        start, length_s = _typical(outages)
        working = [r for r in self._working(start, length_s) if r.measurement.id not in longest]
        for fault in locator.locate_alone(broken + working).faults:
            accusing = [longest[item.measurement] for item in fault.accusing]
            if fault.kind == "down":
                start, length_s = _typical(accusing)
                lost = {
                    one.measurement.traffic: one.lost
                    for one in longest.values()
                    if not set(fault.links).isdisjoint(one.links)
                }
                yield Outage(fault, round(start, 3), round(length_s, 3), sum(lost.values()))

    def _working(self, start: float, length_s: float) -> list[Reading]:
        """Return the measurements that carried packets throughout, and so clear their links."""
        routes = self._history.routes
        first = start // self._interval_s
        ages = [
            age for age, one in enumerate(self._history.snapshot.notes) if one.interval >= first
        ]
        counts = self._history.counts[:, :, ages]
        due = counts[:, SENT].min(axis=1, initial=np.inf) * length_s / self._interval_s
        lost = counts[:, LOST].sum(axis=1)
        is_working = (due >= LEAST_LOST) & (lost < _NOTICED_SHARE * due) & np.isfinite(due)
        return [
            _like(routes.firsts[row], int(due[row]), 0)
            for row in np.flatnonzero(is_working).tolist()
        ]


def _like(first: Measuring, sent: int, lost: int, or_else: tuple[str, ...] = ()) -> Reading:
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
