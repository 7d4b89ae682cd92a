"""Finds other pairs of the plan's agents for the links that are measured only across a bad one."""

from collections.abc import Iterator
from functools import cached_property
from heapq import nsmallest
from itertools import islice, product

from whichlink.collector.evidence.source import Obstacles
from whichlink.model.plan import Measurement, Plan
from whichlink.model.route import Route, nodes_of
from whichlink.planner.routing import Routing, routing_of

_PREFIX = "detour "
_MOST_LINKS = 50  # each adds at most one measurement
_NEAREST = 6  # agents that are tried at each end of a link


class Detours:
    def __init__(self, plan: Plan) -> None:
        self._plan = plan

    def around(self, obstacles: Obstacles) -> list[Measurement]:
        detours = []
        reached = set[str]()
        for link, bad in islice(self._links_behind(obstacles), _MOST_LINKS):
            ways = () if link in reached else self._routes_across(link)
            clear = (way for way in ways if bad.isdisjoint(hop.link for hop in way))
            if route := min(clear, key=len, default=None):
                detours.append(_measurement_on(route))
                reached.update(hop.link for hop in route)
        return detours

    def _links_behind(self, obstacles: Obstacles) -> Iterator[tuple[str, set[str]]]:
        """Yield each with the bad links to avoid. Its own fault is none, or it could never end."""
        all_bad = set[str]().union(*obstacles)
        routes = list(map(self._plan.links_of, self._plan.measurements)) if all_bad else []
        spoilt = [route for route in routes if not all_bad.isdisjoint(route)]
        clear = {link for route in routes if all_bad.isdisjoint(route) for link in route}
        for link in sorted({link for route in spoilt for link in route} - clear):
            bad = set[str]().union(*(links for links in obstacles if link not in links))
            if all(not bad.isdisjoint(route) for route in spoilt if link in route):
                yield link, bad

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
        return routing_of(self._plan.network)


def _measurement_on(route: Route) -> Measurement:
    ends = route[0].tail, route[-1].head
    return Measurement(
        id=_PREFIX + " > ".join(ends),
        route=nodes_of(route),
        links=tuple(hop.name for hop in route),
        roles=("detect", "diagnose"),
        monitors=ends,
    )
