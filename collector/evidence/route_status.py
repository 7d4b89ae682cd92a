"""Each measurement's route has one status, and one rule says what its reading may be used for.

- On a *confirmed* route, the reading counts.
- On an *unverified* one, it is withheld until a check has shown the route.
- On a *changed* one, it counts for the route that it now takes, if that is known.
- With an *unknown way back*, it gives no delay, and is withheld while the route has been losing
  packets. Its own outcome has no say in that, or clean intervals would outweigh lossy ones.
- While a link's test has *strained* the router at its end, it is withheld.

The methods and the traces only say which status they see signs of.
"""

from collections.abc import Container
from dataclasses import replace
from enum import IntEnum
from typing import NamedTuple, TypeVar

from whichlink.collector.evidence.counts import PathCount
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

ANOTHER_WAY_BACK = "the way back, which is another"

_Item = TypeVar("_Item", PathOutage, FullSize)


class RouteState(IntEnum):
    """Of two signs, the later state holds."""

    CONFIRMED = 0
    UNKNOWN_WAY_BACK = 1
    STRAINED = 2
    UNVERIFIED = 3
    CHANGED = 4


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


def _beside_a_test(measurement: Measurement) -> RouteStatus:
    detail = f"A link's test may be using up {measurement.route[-1]}'s limit on its answers."
    return RouteStatus(RouteState.STRAINED, Why("rate_limited", detail))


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
        if measurement.route[-1] in self.news.strained_routers:
            return _beside_a_test(measurement)
        return self._statuses.get(measurement.id, CONFIRMED)

    def note(self, measurement: Measurement, status: RouteStatus) -> None:
        if status is not CONFIRMED and status.state > self.of(measurement).state:
            self._statuses[measurement.id] = status

    def apply(self, evidence: Evidence, plan: Plan, lossy: Container[str]) -> None:
        """Leave in the evidence only what the statuses allow.

        `lossy` are the measurements that have been losing packets before this interval.
        """
        evidence.route_checked_at = self.news.checked_at
        for reading in evidence.readings.made().values() if self.news.ends else ():
            reading.traced_to = self.news.ends.get(reading.measurement.id)
        if not self._statuses and not self.news.moving and not self.news.strained_routers:
            return
        self._broken = {r.measurement.id for r in evidence.readings.made().values() if r.broken}

        def usable_part(reading: Reading) -> Reading | None:
            status = self.of(reading.measurement)
            usable = _usable(reading, status, plan, reading.measurement.id in lossy)
            if usable and usable.loss_withheld:
                evidence.add(usable.measurement, usable.links, usable.loss_withheld)
            if status.why:
                evidence.add(reading.measurement, reading.links, status.why)
            return usable

        evidence.readings.rewrite(usable_part)
        for count in evidence.counts.made().values() if evidence.counts else ():
            _place(count, self.of(count.measurement), plan)
        placed = (self._placed(one, plan) for one in evidence.outages)
        evidence.outages = list(filter(None, placed))
        evidence.full_size.rewrite(lambda one: self._placed(one, plan))

    def _placed(self, item: _Item, plan: Plan) -> _Item | None:
        status = self.of(item.measurement)
        if status.actual:
            return item._replace(measurement=status.actual, links=plan.links_of(status.actual))
        return item if status.state is RouteState.CONFIRMED else None


def _place(count: PathCount, status: RouteStatus, plan: Plan) -> None:
    """A count always stands. It only ceases to speak of links that it may not have crossed."""
    if status.actual:
        count.measurement = status.actual
        count.links = plan.links_of(status.actual)
    elif status.state is RouteState.STRAINED:
        count.is_doubted = True
    elif status.state in (RouteState.UNVERIFIED, RouteState.CHANGED):
        count.links = ()
        count.has_left_route = status.state is RouteState.CHANGED


def _usable(reading: Reading, status: RouteStatus, plan: Plan, was_lossy: bool) -> Reading | None:
    if status.state is RouteState.CONFIRMED:
        return reading
    if status.actual:
        return replace(reading, measurement=status.actual, links=plan.links_of(status.actual))
    if status.state is RouteState.UNKNOWN_WAY_BACK and not was_lossy:
        or_else = *reading.or_else, ANOTHER_WAY_BACK
        return replace(reading, delay_ms=None, delay_samples=0, or_else=or_else)
    return None
