"""Says which links a pair's traffic crosses now, for pairs that are not measured themselves."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

from whichlink.collector.storage.count_reader import CountReader
from whichlink.collector.topology.names import Names
from whichlink.model.plan import Plan
from whichlink.model.route import Hop, Route, nodes_of
from whichlink.planner.routing import Routing
from whichlink.planner.splitting import round_trip_shares

_MOST_BRANCHES = 4


class PairRoutes:
    """It is not for several threads at once."""

    def __init__(self, plan: Plan, traced: Iterable[Route]) -> None:
        """Routes that have been `traced` go before those that the map's weights give."""
        self.plan = plan
        self._routing = Routing(plan.network)
        self._traced = defaultdict[tuple[str, str], list[Route]](list)
        for route in traced:
            if route and all(hop.name in plan.network.hops for hop in route):
                self._traced[route[0].tail, route[-1].head].append(route)

    def shares(self, source: str, target: str) -> Mapping[str, float]:
        """Return the share of the packets on each of the plan's links, or none without a way."""
        there = self._hop_shares(source, target)
        if self.plan.traits.is_directed:
            return {hop.name: share for hop, share in there.items()}
        return round_trip_shares(there, self._hop_shares(target, source))

    def branches(self, source: str, target: str) -> list[tuple[str, ...]]:
        """Return the nodes on a few of the routes that the pair's packets are split over."""
        routes = self._traced.get((source, target))
        routes = routes or self._routing.routes(source, target, _MOST_BRANCHES)
        return list(dict.fromkeys(map(nodes_of, routes)))[:_MOST_BRANCHES]

    def _hop_shares(self, source: str, target: str) -> dict[Hop, float]:
        if not (routes := self._traced.get((source, target))):
            return self._routing.shares(source, target)
        shares = defaultdict[Hop, float](float)
        for route in routes:
            for hop in route:
                shares[hop] += 1 / len(routes)
        return dict(shares)


class View(NamedTuple):
    """One plan of the collector, as a question about pairs needs it."""

    routes: PairRoutes
    names: Names
    counts: CountReader
    interval_s: float
    profiles: Sequence[str]

    @property
    def plan(self) -> Plan:
        return self.routes.plan
