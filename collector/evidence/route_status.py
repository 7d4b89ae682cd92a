"""Each measurement's route has one status, and one rule says what its reading may be used for.

- On a *confirmed* route, the reading counts.
- On an *unverified* one, it is withheld until a check has shown the route.
- On a *changed* one, it counts for the route that it now takes, if that is known.
- With an *unknown way back*, it counts only if it has lost nothing, and gives no delay.

The methods and the traces only say which status they see signs of.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from enum import IntEnum
from typing import NamedTuple, TypeVar

from whichlink.collector.evidence.reading import (
    Evidence,
    FullSize,
    PathOutage,
    Reading,
    route_text,
    why_rerouted,
)
from whichlink.collector.topology.state import NO_NEWS, RouteNews
from whichlink.model.plan import Measurement, Plan
from whichlink.model.reasons import Why
from whichlink.model.verdict import RouteChange

_Item = TypeVar("_Item", PathOutage, FullSize)


class RouteState(IntEnum):
    """Of two signs, the later state holds."""

    CONFIRMED = 0
    UNKNOWN_WAY_BACK = 1
    UNVERIFIED = 2
    CHANGED = 3


class RouteStatus(NamedTuple):
    state: RouteState
    why: Why | None = None
    actual: Measurement | None = None  # the measurement on the route that it has changed to


CONFIRMED = RouteStatus(RouteState.CONFIRMED)


def changed(change: RouteChange, actual: Measurement | None = None) -> RouteStatus:
    return RouteStatus(RouteState.CHANGED, why_rerouted(change), actual)


def unverified(why: Why) -> RouteStatus:
    return RouteStatus(RouteState.UNVERIFIED, why)


def being_traced(measurement: Measurement) -> RouteStatus:
    detail = f"The route {route_text(measurement)} may have changed. It is being traced again."
    return unverified(Why("route_unconfirmed", detail))


class RouteStatuses:
    """Holds the statuses of one interval."""

    def __init__(self, news: RouteNews = NO_NEWS) -> None:
        self.news = news
        self._statuses: dict[str, RouteStatus] = {}
        self._broken: set[str] = set()

    @property
    def unverified(self) -> dict[str, bool]:
        """These are the measurements whose routes wait for a check, and whether each is dead."""
        names = (name for name, one in self._statuses.items() if one.state is RouteState.UNVERIFIED)
        return {name: name in self._broken for name in names}

    def of(self, measurement: Measurement) -> RouteStatus:
        if measurement.id in self.news.moving:
            return being_traced(measurement)
        return self._statuses.get(measurement.id, CONFIRMED)

    def note(self, measurement: Measurement, status: RouteStatus) -> None:
        if status.state > self.of(measurement).state:
            self._statuses[measurement.id] = status

    def apply(self, evidence: Evidence, plan: Plan) -> None:
        """Leave in the evidence only what the statuses allow."""
        evidence.route_checked_at = self.news.checked_at
        if not self._statuses and not self.news.moving:
            return
        readings = evidence.readings
        self._broken = {one.measurement.id for one in readings if one.broken}
        evidence.readings = []
        for reading in readings:
            status = self.of(reading.measurement)
            if usable := _usable(reading, status, plan):
                evidence.add(usable.measurement, usable.links, usable)
            if status.why:
                evidence.add(reading.measurement, reading.links, status.why)
        evidence.outages = list(self._placed(evidence.outages, plan))
        evidence.full_size = list(self._placed(evidence.full_size, plan))

    def _placed(self, items: Sequence[_Item], plan: Plan) -> Iterator[_Item]:
        for item in items:
            status = self.of(item.measurement)
            if status.actual:
                yield item._replace(measurement=status.actual, links=plan.links_of(status.actual))
            elif status.state is RouteState.CONFIRMED:
                yield item


def _usable(reading: Reading, status: RouteStatus, plan: Plan) -> Reading | None:
    if status.state is RouteState.CONFIRMED:
        return reading
    if status.actual:
        return replace(reading, measurement=status.actual, links=plan.links_of(status.actual))
    if status.state is RouteState.UNKNOWN_WAY_BACK and not reading.lost:
        return replace(reading, delay_ms=None, delay_samples=0)
    return None
