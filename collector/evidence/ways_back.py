"""Notices replies that return by another way than the plan's, which is the probes' own.

A reply's TTL gives the length of its way, and a recorded route names some of the routers. If just
one way in the network fits, the measurement is read as crossing that too. Otherwise its loss and
delay cannot be placed.
"""

from collections.abc import Sequence
from typing import NamedTuple

from whichlink.collector.evidence.reading import route_text
from whichlink.collector.evidence.route_status import CONFIRMED, RouteState, RouteStatus
from whichlink.collector.evidence.ways import Ways, on_other_ways
from whichlink.model.plan import Measurement, Plan
from whichlink.model.reasons import Why

_FIRST_TTLS = 64, 128, 255


def hops_of(ttl: int) -> int:
    """Return how many hops a reply has taken, if it arrived with this TTL; or 0 for no TTL.

    >>> hops_of(62), hops_of(255)
    (3, 1)
    """
    return next(first - ttl + 1 for first in _FIRST_TTLS if first >= ttl) if ttl else 0


class _WayBack(NamedTuple):
    hops: int = 0
    routers: frozenset[str] = frozenset()  # those that are off the plan
    status: RouteStatus = CONFIRMED


class WaysBack:
    def __init__(self, plan: Plan, ways: Ways) -> None:
        self._plan = plan
        self._ways = ways
        self._seen: dict[str, _WayBack] = {}  # by measurement

    def status(self, measurement: Measurement) -> RouteStatus:
        return seen.status if (seen := self._seen.get(measurement.id)) else CONFIRMED

    def note(self, measurement: Measurement, hops: int, recorded: Sequence[str] = ()) -> None:
        """`hops` are 0 if the way back is as long as the way there; `recorded` are addresses."""
        before = self._seen.get(measurement.id)
        if not (before or hops or recorded):
            return
        before = before or _WayBack()
        routers = before.routers if hops == before.hops else frozenset()
        names = [self._plan.network.owners.get(address) for address in recorded]
        if measurement.route[-1] in names:
            back = names[names.index(measurement.route[-1]) :]
            routers = frozenset(filter(None, back)).difference(measurement.route)
        if not measurement.shares and (hops, routers) != (before.hops, before.routers):
            status = self._status(measurement, hops, routers)
            self._seen[measurement.id] = _WayBack(hops, routers, status)

    def _status(self, measurement: Measurement, hops: int, routers: frozenset[str]) -> RouteStatus:
        if not hops and not routers:
            return CONFIRMED
        planned = len(self._plan.network.routers_of(measurement.route)) - 1
        ends = measurement.route[-1], measurement.route[0]
        ways = self._ways.fitting(*ends, hops or planned, routers.issubset)
        if not ways and not routers and hops <= planned:
            return CONFIRMED  # a shorter way that the network lacks is a tunnel along the plan's
        why = Why(
            "route_changed",
            f"The replies on {route_text(measurement)} return by another way than the network file "
            "says. Correct its links and their weights, and plan again.",
        )
        if len(ways) != 1:
            return RouteStatus(RouteState.UNKNOWN_WAY_BACK, why)
        actual = on_other_ways(measurement, self._plan.route_of(measurement), ways[0])
        return RouteStatus(RouteState.CHANGED, why, actual)
