"""Adds measurements for busy pairs of edges that the plan does not watch.

The planner cannot know where traffic will flow. These spares stand in where its pairs are idle, and
during a diagnosis they give a second opinion from other hosts and other connections.
"""

from collections import Counter
from collections.abc import Mapping

from whichlink.model.plan import Measurement, Plan
from whichlink.model.report import TapResult
from whichlink.model.route import nodes_of
from whichlink.model.task import Flow
from whichlink.planner.routing import Routing

_TAPS_IN_A_GROUP = 128  # each tap holds the prefixes of all in its group
_SPARES_ON_A_LINK = 4
_PACKETS_TO_BE_BUSY, _INTERVALS_TO_BE_IDLE = 3, 60


class Spares:
    def __init__(self, plan: Plan, routing: Routing) -> None:
        self._network, self._routing = plan.network, routing
        self._planned = {measurement.flow for measurement in plan.measurements}
        nodes = plan.network.nodes
        edges = [one.name for one in plan.monitors if one.node and nodes[one.node].prefixes]
        groups = (edges[n : n + _TAPS_IN_A_GROUP] for n in range(0, len(edges), _TAPS_IN_A_GROUP))
        self.groups = {tap: group for group in map(frozenset, groups) for tap in group}
        self.measurements: dict[Flow, Measurement] = {}
        self._candidates: dict[Flow, Measurement | None] = {}
        self._idle_for: Counter[Flow] = Counter()
        self._crossing: Counter[str] = Counter()

    def update(self, results: Mapping[str, TapResult]) -> bool:
        """Take the busiest pairs first. Return whether the measurements have changed."""
        busy = {
            (source, target): packets
            for source, result in results.items()
            for target, packets in result.busy_targets.items()
            if packets >= _PACKETS_TO_BE_BUSY and (source, target) not in self._planned
            if target != source and target in self.groups.get(source, ())
        }
        before = list(self.measurements)
        for flow in before:
            self._idle_for[flow] = 0 if flow in busy else self._idle_for[flow] + 1
            if self._idle_for[flow] > _INTERVALS_TO_BE_IDLE:
                self._crossing.subtract(_links(self.measurements.pop(flow)))
        for flow in sorted(busy.keys() - self.measurements, key=lambda flow: (-busy[flow], flow)):
            if flow not in self._candidates:
                self._candidates[flow] = self._measurement(*flow)
            spare = self._candidates[flow]
            if spare and any(self._crossing[link] < _SPARES_ON_A_LINK for link in _links(spare)):
                self.measurements[flow], self._idle_for[flow] = spare, 0
                self._crossing.update(_links(spare))
        return before != list(self.measurements)

    def _measurement(self, source: str, target: str) -> Measurement | None:
        listed = self._network.explicit_routes
        if listed and (source, target) not in listed:
            return None
        single = self._routing.route(source, target)
        if not (route := single or self._routing.shortest(source, target)):
            return None
        shares = {hop.name: share for hop, share in self._routing.shares(source, target).items()}
        return Measurement(
            id=f"spare {source} > {target}",
            route=nodes_of(route),
            links=tuple(hop.name for hop in route),
            roles=("diagnose",),
            monitors=(source, target),
            flow=(source, target),
            shares=None if single else shares,
        )


def _links(measurement: Measurement) -> tuple[str, ...]:
    return tuple(measurement.shares or measurement.links)
