"""Finds the ways in the network file that fit what is seen of a route."""

from collections.abc import Callable, Sequence
from functools import cached_property
from itertools import islice, pairwise

import networkx as nx

from whichlink.model.network import Network
from whichlink.model.plan import Measurement
from whichlink.model.route import Route, nodes_of, retraces
from whichlink.planner.splitting import round_trip_shares

_WAYS_TRIED = 32


class Ways:
    def __init__(self, network: Network) -> None:
        self._network = network
        self._shortest: dict[tuple[str, str], list[list[str]]] = {}  # by their ends

    def fitting(
        self, source: str, target: str, hops: int, fits: Callable[[Sequence[str]], bool]
    ) -> list[Route]:
        """Return the ways of so many hops whose routers, with the two ends, pass the test."""
        if (source, target) not in self._shortest:
            ways = nx.shortest_simple_paths(self._graph, source, target)
            self._shortest[source, target] = list(islice(ways, _WAYS_TRIED))
        return [
            tuple(self._graph.edges[pair]["hop"] for pair in pairwise(nodes))
            for nodes in self._shortest[source, target]
            if len(routers := self._network.routers_of(nodes)) == hops + 1 and fits(routers)
        ]

    @cached_property
    def _graph(self) -> "nx.DiGraph[str]":
        hops = sorted(self._network.hops.values(), key=lambda hop: -hop.weight)
        return nx.DiGraph([(hop.tail, hop.head, {"hop": hop}) for hop in hops])


def on_other_ways(measurement: Measurement, there: Route, back: Route) -> Measurement:
    """Return the measurement as it is read while it takes these ways."""
    links = tuple(hop.name for hop in there)
    name = measurement.id
    if links != measurement.links:
        name += f"/there:{','.join(nodes_of(there))}"
    shares = None
    if not retraces(back, there):
        name += f"/back:{','.join(nodes_of(back))}"
        shares = round_trip_shares(dict.fromkeys(there, 1.0), dict.fromkeys(back, 1.0))
    return measurement.with_fields(id=name, route=nodes_of(there), links=links, shares=shares)
