"""Settles what it means when STAMP probes take more or fewer hops than expected.

The route may have changed, or a tunnel may have begun or ceased to hide routers on the same route.
So the route is unverified until a trace has shown which. The length alone decides if none comes,
or if the route is dead and the network has no other way of that length.
A route that shares a link with it may have moved to a way of the same length, and is traced too.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from whichlink.collector.evidence.route_status import (
    CONFIRMED,
    RouteState,
    RouteStatus,
    being_traced,
    changed,
)
from whichlink.collector.evidence.source import PlanChange
from whichlink.collector.evidence.ways import Ways, on_other_ways
from whichlink.collector.evidence.ways_back import hops_of
from whichlink.collector.topology.state import RouteNews
from whichlink.model.plan import Measurement, Plan
from whichlink.model.report import StampCount
from whichlink.model.route import Route
from whichlink.model.verdict import RouteChange

_MAX_TTL = 255
_TRACE_AWAITED_S = 60.0


@dataclass(slots=True)
class _Length:
    hops: int
    expected: int
    status: RouteStatus = CONFIRMED
    since: int = 0  # the number of the interval in which the route came into doubt
    noted: int = 0  # and of the last one in which its status was asked for
    routers: Sequence[str | None] | None = None  # as the last trace since then has shown them


class RouteLengths:
    def __init__(self, plan: Plan, ways: Ways, interval_s: float) -> None:
        self._plan = plan
        self._ways = ways
        self._interval_s = interval_s
        self._lengths: dict[str, _Length] = {}  # by measurement
        self._changes: dict[str, RouteChange] = {}
        self._interval = 0  # counts those that were read

    @property
    def changes(self) -> list[RouteChange]:
        return list(self._changes.values())

    def continue_from(self, old: "RouteLengths", change: PlanChange) -> None:
        """What is not confirmed is settled anew, since the new plan may have other ways."""
        self._interval = old._interval
        for name, length in old._lengths.items():
            if (kept := change.measurements.get(name)) and length.status == CONFIRMED:
                self._lengths[kept.id] = length

    def forget(self, name: str) -> None:
        self._lengths.pop(name, None)
        self._changes.pop(name, None)

    def note(self, counts: Iterable[tuple[Measurement, StampCount]]) -> set[str]:
        """Take an interval's counts, and return the links that routes may have left."""
        self._interval += 1
        moved = [one for one, count in counts if self._has_new_length(one, count)]
        if self._plan.traits.chooses_route or self._plan.is_traced:
            return set()
        return {link for one in moved for link in self._plan.links_of(one)}

    def doubt(self, measurements: Iterable[Measurement], links: set[str]) -> None:
        """Doubt the routes that may have left these links too, before any status is asked for."""
        for measurement in measurements:
            length = self._lengths.get(measurement.id)
            if length and self._may_have_followed(measurement, length, links):
                length.status = being_traced(measurement)
                length.since = self._interval
                length.routers = None

    def status(
        self, measurement: Measurement, count: StampCount, news: RouteNews, end: float
    ) -> RouteStatus:
        """Take the count of the interval that ends at this time."""
        if not (length := self._lengths.get(measurement.id)):
            return CONFIRMED
        length.noted = self._interval
        since = end - (self._interval - length.since) * self._interval_s
        if self._plan.traits.chooses_route:
            is_same = length.hops == length.expected
            length.status = CONFIRMED if is_same else changed(self._change(measurement, length))
        elif not measurement.traced:
            self._settle(measurement, length, count, news, since, end)
        elif news.checked_at(measurement.id) >= since or end - since > _TRACE_AWAITED_S:
            # Had the trace shown other hops, this would be a new measurement.
            length.expected = length.hops
            length.status = CONFIRMED
        is_sure = length.status.state is RouteState.CHANGED
        if is_sure or (length.status.why and length.hops != length.expected):
            self._changes[measurement.id] = self._change(measurement, length)
        else:
            self._changes.pop(measurement.id, None)
        return length.status

    def _has_new_length(self, measurement: Measurement, count: StampCount) -> bool:
        before = self._lengths.get(measurement.id)
        if before and before.status is not CONFIRMED:
            # An agent that did not report could not have sent a trace either.
            before.since += self._interval - before.noted - 1
        hops = _hops(measurement, count)
        if not hops or (before and hops == before.hops):
            return False
        expected = self._planned_hops(measurement)
        if measurement.traced:
            expected = before.expected if before else hops
        elif self._plan.traits.chooses_route:  # a source route can only be made longer
            expected = min(before.expected, hops) if before else hops
        status = CONFIRMED if hops == expected else being_traced(measurement)
        self._lengths[measurement.id] = _Length(hops, expected, status, self._interval)
        return hops != expected or before is not None

    def _may_have_followed(
        self, measurement: Measurement, length: _Length, links: set[str]
    ) -> bool:
        if links.isdisjoint(self._plan.links_of(measurement)):
            return False
        return len(self._ways_as_long(measurement, length)) > 1

    def _has_another_way(self, measurement: Measurement, length: _Length) -> bool:
        planned = self._plan.route_of(measurement)
        return any(way != planned for way in self._ways_as_long(measurement, length))

    def _ways_as_long(self, measurement: Measurement, length: _Length) -> list[Route]:
        ends = measurement.route[0], measurement.route[-1]
        return self._ways.fitting(*ends, length.hops, lambda way: True)

    def _settle(
        self,
        measurement: Measurement,
        length: _Length,
        count: StampCount,
        news: RouteNews,
        since: float,
        end: float,
    ) -> None:
        trace = news.traces.get(measurement.id)
        routers = length.routers
        is_dead = length.status.state is RouteState.UNVERIFIED and not count.round_trip
        is_overdue = length.status.why and end - since > _TRACE_AWAITED_S
        if trace and trace.time >= since and trace.is_whole:
            routers = trace.routers
        elif trace and trace.time >= since and is_dead:
            # No trace will get through a dead link, so the last length stands for the rest.
            routers = (*trace.routers, *[None] * (length.hops - 1 - len(trace.routers)))
        elif is_overdue or (is_dead and not self._has_another_way(measurement, length)):
            routers = routers or (None,) * (length.hops - 1)
        if routers is not None and routers != length.routers:
            length.routers = routers
            length.status = self._status_by(routers, measurement, length, hops_of(count.reply_ttl))

    def _status_by(
        self, routers: Sequence[str | None], measurement: Measurement, length: _Length, back: int
    ) -> RouteStatus:
        source = measurement.route[0]
        target = measurement.route[-1]

        def fits(way: Sequence[str]) -> bool:
            return all(seen in (None, own) for seen, own in zip(routers, way[1:], strict=False))

        ways = self._ways.fitting(source, target, len(routers) + 1, fits)
        planned = iter(measurement.route)
        is_along_the_plan = all(router in planned for router in routers if router)
        if self._plan.route_of(measurement) in ways or (is_along_the_plan and not ways):
            return CONFIRMED
        ways_back = self._ways.fitting(target, source, back or len(routers) + 1, lambda way: True)
        actual = None
        if len(ways) == len(ways_back) == 1 and any(routers):
            actual = on_other_ways(measurement, ways[0], ways_back[0])
        return changed(self._change(measurement, length), actual)

    def _change(self, measurement: Measurement, length: _Length) -> RouteChange:
        planned = self._planned_hops(measurement)
        if length.hops == length.expected:
            routers = self._plan.network.routers_of(measurement.route)[1:]
            for hop, (old, new) in enumerate(zip(routers, length.routers or (), strict=False), 1):
                if new not in (None, old):
                    return RouteChange(
                        measurement=measurement.id,
                        route=measurement.route,
                        hop=hop,
                        old=old,
                        new=new,
                    )
        return RouteChange(
            measurement=measurement.id,
            route=measurement.route,
            old=f"{planned} hops",
            new=f"{planned + length.hops - length.expected} hops",
        )

    def _planned_hops(self, measurement: Measurement) -> int:
        return len(self._plan.network.routers_of(measurement.route)) - 1


def hops_there(count: StampCount) -> int:
    """This is 1 too if the reflector reports the highest TTL, whatever the probe arrived with."""
    return _MAX_TTL + 1 - (count.arrival_ttl or _MAX_TTL)


def _hops(measurement: Measurement, count: StampCount) -> int:
    """Return the length that the count shows, or 0 if it shows none."""
    there = hops_there(count)
    back = hops_of(count.reply_ttl)
    if measurement.traced:  # so its way back is known too, and may be another
        return back and there + back
    if there > 1:
        return there
    is_believable = count.arrival_ttl and len(measurement.monitors) > 1  # an agent's reflector
    return back or (1 if is_believable else 0)
