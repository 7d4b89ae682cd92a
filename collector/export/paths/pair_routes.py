"""Says which links a pair's traffic has crossed, for pairs that are not measured themselves."""

from collections import Counter, defaultdict
from collections.abc import Callable, Mapping, Sequence
from math import inf
from typing import NamedTuple

from whichlink.collector.storage.count_reader import CountReader
from whichlink.collector.storage.map_rows import MapTime, RouteMap
from whichlink.collector.topology.names import Names
from whichlink.model.plan import Plan
from whichlink.model.route import Hop, Route, nodes_of
from whichlink.planner.routing import routing_of
from whichlink.planner.splitting import round_trip_shares

_MOST_BRANCHES = 4
_MOST_MAPS = 6  # that one question reads, since each takes a while


class PairRoutes:
    """The routes of one map. Nodes and links go by their ids. It is for one thread at a time."""

    def __init__(self, route_map: RouteMap) -> None:
        """Routes that have been traced go before those that the map's weights give."""
        network = route_map.network
        self._ids = route_map.ids
        self._nodes = {self._id_of(name): name for name in network.nodes}
        self._routing = routing_of(network)
        self._traced = defaultdict[tuple[str, str], list[Route]](list)
        for hops in route_map.traced:
            route = tuple(network.hops[name] for name in hops)
            self._traced[route[0].tail, route[-1].head].append(route)

    def shares(self, source: str, target: str, is_directed: bool) -> Mapping[str, float]:
        """Return the share of the packets on each link, or none without a way."""
        if source not in self._nodes or target not in self._nodes:
            return {}
        ends = self._nodes[source], self._nodes[target]
        there = self._hop_shares(*ends)
        if is_directed:
            return {self._id_of(hop.name): share for hop, share in there.items()}
        both_ways = round_trip_shares(there, self._hop_shares(*ends[::-1]))
        return {self._id_of(link): share for link, share in both_ways.items()}

    def branches(self, source: str, target: str) -> list[tuple[str, ...]]:
        """Return the nodes on a few of the routes that the pair's packets are split over."""
        if source not in self._nodes or target not in self._nodes:
            return []
        ends = self._nodes[source], self._nodes[target]
        routes = self._traced.get(ends) or self._routing.routes(*ends, _MOST_BRANCHES)
        nodes = (tuple(map(self._id_of, nodes_of(route))) for route in routes)
        return list(dict.fromkeys(nodes))[:_MOST_BRANCHES]

    def _id_of(self, name: str) -> str:
        return self._ids.get(name, name)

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

    plan: Plan
    names: Names
    counts: CountReader
    interval_s: float
    profiles: Sequence[str]
    routes: PairRoutes  # the present ones
    map_times: Sequence[MapTime]
    routes_of: Callable[[str], PairRoutes | None]  # a stored map, by its digest

    def routes_between(self, start: float, end: float) -> list[tuple[PairRoutes, float, float]]:
        """Return the routes of this time, each with when they held. Brief ones may be left out."""
        if not self.map_times:
            return [(self.routes, -inf, inf)]
        within = [one for one in self.map_times if one.start < end and one.end > start]
        lengths_s: Counter[str] = Counter()
        for one in within:
            lengths_s[one.digest] += round(min(end, one.end) - max(start, one.start))
        read = {digest: self.routes_of(digest) for digest, _ in lengths_s.most_common(_MOST_MAPS)}
        return [(own, one.start, one.end) for one in within if (own := read.get(one.digest))]
