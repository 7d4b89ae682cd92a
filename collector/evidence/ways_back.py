"""Notices replies that return by another way than the plan's, which is the probes' own.

A reply's TTL gives the length of its way, and a recorded route names some of the routers. If just
one way in the network fits, the measurement is read as crossing that too. Otherwise its loss and
delay cannot be placed.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from itertools import islice, pairwise

import networkx as nx

from whichlink.collector.evidence.reading import Reading, route_text
from whichlink.model.plan import Measurement, Plan
from whichlink.model.reasons import Why
from whichlink.model.route import Route, nodes_of
from whichlink.planner.splitting import round_trip_shares

_FIRST_TTLS = 64, 128, 255
_WAYS_TRIED = 32


def hops_of(ttl: int) -> int:
    """Return how many hops a reply has taken, if it arrived with this TTL; or 0 for no TTL.

    >>> hops_of(62), hops_of(255)
    (3, 1)
    """
    return next(first - ttl + 1 for first in _FIRST_TTLS if first >= ttl) if ttl else 0


class WaysBack:
    def __init__(self, plan: Plan) -> None:
        self._plan, self._network = plan, plan.network
        self._seen: dict[str, tuple[int, frozenset[str]]] = {}  # the hops, and routers off the plan
        self._others: dict[str, Measurement | None] = {}  # as it is then read, if that is known
        self._ways: dict[tuple[str, str], list[list[str]]] = {}  # the shortest, by their ends

    def note(self, measurement: Measurement, hops: int, recorded: Sequence[str] = ()) -> None:
        """`hops` are 0 if the way back is as long as the way there; `recorded` are addresses."""
        before = self._seen.get(measurement.id, (0, frozenset[str]()))
        routers = before[1] if hops == before[0] else frozenset()
        if recorded:
            names = [self._network.owners.get(address) for address in recorded]
            if measurement.route[-1] in names:
                back = names[names.index(measurement.route[-1]) :]
                routers = frozenset(filter(None, back)).difference(measurement.route)
        if measurement.shares or (hops, routers) == before:
            return
        self._seen[measurement.id] = hops, routers
        self._others.pop(measurement.id, None)
        planned = len(self._network.routers_of(measurement.route)) - 1
        ways = self._fitting(measurement, hops or planned, routers) if hops or routers else []
        # A shorter way that the network does not have is a tunnel along the planned one.
        if ways or routers or hops > planned:
            self._others[measurement.id] = (
                self._with(measurement, ways[0]) if len(ways) == 1 else None
            )

    def corrected(self, reading: Reading) -> tuple[Reading | None, Why | None]:
        """Return what is left of a reading, and why it is not the planned measurement's."""
        measurement = reading.measurement
        if measurement.id not in self._others:
            return reading, None
        other = self._others[measurement.id]
        why = Why(
            "route_changed",
            f"The replies on {route_text(measurement)} return by another way than the network file "
            "says. Correct its links and their weights, and plan again.",
        )
        if other:
            return replace(reading, measurement=other, links=tuple(other.shares or ())), why
        return None if reading.lost else replace(reading, delay_ms=None, delay_samples=0), why

    def _fitting(self, measurement: Measurement, hops: int, routers: frozenset[str]) -> list[Route]:
        found, graph = [], self._graph
        if (ends := (measurement.route[-1], measurement.route[0])) not in self._ways:
            self._ways[ends] = list(islice(nx.shortest_simple_paths(graph, *ends), _WAYS_TRIED))
        for nodes in self._ways[ends]:
            if len(self._network.routers_of(nodes)) == hops + 1 and routers.issubset(nodes):
                found.append(tuple(graph.edges[pair]["hop"] for pair in pairwise(nodes)))
        return found

    def _with(self, measurement: Measurement, back: Route) -> Measurement:
        there = self._plan.route_of(measurement)
        shares = round_trip_shares(dict.fromkeys(there, 1.0), dict.fromkeys(back, 1.0))
        name = f"{measurement.id}/back:{','.join(nodes_of(back))}"
        return measurement.with_fields(id=name, shares=shares)

    @cached_property
    def _graph(self) -> "nx.DiGraph[str]":
        hops = sorted(self._network.hops.values(), key=lambda hop: -hop.weight)
        return nx.DiGraph([(hop.tail, hop.head, {"hop": hop}) for hop in hops])
