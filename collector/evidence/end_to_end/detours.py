"""Finds other pairs of the plan's agents for the links that are measured only across a bad one."""

from collections.abc import Iterator, Set
from functools import cached_property
from heapq import nsmallest
from itertools import product

from whichlink.model.plan import Measurement, Plan
from whichlink.model.route import Route, nodes_of
from whichlink.planner.routing import Routing

_PREFIX = "detour "
_MOST_LINKS = 50  # each adds at most one measurement
_NEAREST = 6  # agents that are tried at each end of a link


class Detours:
    def __init__(self, plan: Plan) -> None:
        self._plan = plan

    def around(self, bad: Set[str]) -> list[Measurement]:
        detours = []
        reached = set[str]()
        for link in self._behind(bad)[:_MOST_LINKS] if bad else ():
            ways = () if link in reached else self._routes_across(link)
            clear = (way for way in ways if bad.isdisjoint(hop.link for hop in way))
            if route := min(clear, key=len, default=None):
                detours.append(_measurement_on(route))
                reached.update(hop.link for hop in route)
        return detours

    def _behind(self, bad: Set[str]) -> list[str]:
        routes = map(self._plan.links_of, self._plan.measurements)
        clear = {link for route in routes if bad.isdisjoint(route) for link in route}
        return sorted(self._plan.measured_links - clear - bad)

    def _routes_across(self, link: str) -> Iterator[Route]:
        """Yield those that all of a pair's probes take, and their replies too."""
        routing = self._routing
        first, second = self._plan.network.named_links[link].ends
        for source, target in product(self._agents_near(first), self._agents_near(second)):
            there = routing.route(source, target) or ()
            back = routing.route(target, source) or ()
            is_retraced = [hop.name for hop in there] == [hop.reverse_name for hop in back[::-1]]
            if is_retraced and any(hop.link == link for hop in there):
                yield there

    def _agents_near(self, node: str) -> list[str]:
        distances = (
            (self._routing.distance(one.name, node), one.name) for one in self._plan.monitors
        )
        return [name for _, name in nsmallest(_NEAREST, (one for one in distances if one[0] >= 0))]

    @cached_property
    def _routing(self) -> Routing:
        return Routing(self._plan.network)


def is_detour(measurement: Measurement) -> bool:
    return measurement.id.startswith(_PREFIX)


def _measurement_on(route: Route) -> Measurement:
    ends = route[0].tail, route[-1].head
    return Measurement(
        id=_PREFIX + " > ".join(ends),
        route=nodes_of(route),
        links=tuple(hop.name for hop in route),
        roles=("detect", "diagnose"),
        monitors=ends,
    )
