"""Aims the probes of a traced plan. Its routes are checked by further traces.

Probes that expire at a hop also show at once when another router answers there. Some flows then
take a route that is not on the map. So probes that cross that hop say nothing about its links,
unless they keep to traced flows.

From inside an MPLS tunnel, an error first travels on to the tunnel's end (RFC 3032), and so meets
links beyond its hop. Such a hop shows labels (RFC 4950), or its errors come from further away than
those of the next hop.
"""

from collections.abc import Mapping, Sequence
from typing import Any

from whichlink.collector.evidence.probing import PathState
from whichlink.collector.evidence.ttl.routes import RouteChecks
from whichlink.collector.evidence.ways_back import hops_of
from whichlink.model.plan import Measurement, Plan
from whichlink.model.report import TtlCount
from whichlink.model.verdict import RouteChange

_ANY_ROUTE = 64
_ANSWERS_TO_TRUST = 12  # in a row from the router that is expected


class TracedRoutes(RouteChecks):
    def __init__(self, plan: Plan) -> None:
        super().__init__(plan)
        self._changes: dict[str, RouteChange] = {}  # by measurement, as is the next
        self._expected_answers: dict[str, int] = {}  # since the change was last seen
        self._forks: dict[tuple[str, str], RouteChange] = {}  # by agent and hop
        self._hops_back: dict[str, int] = {}  # by measurement, as its last answer had them
        self._labelled: set[str] = set()

    def continue_from(self, old: RouteChecks, names: Mapping[str, str]) -> None:
        super().continue_from(old, names)
        if isinstance(old, TracedRoutes):
            self._changes = old._changes
            self._expected_answers = old._expected_answers
            self._hops_back = {names[k]: n for k, n in old._hops_back.items() if k in names}
            self._labelled = {names[name] for name in old._labelled if name in names}

    def obstacle(self, measurement: Measurement) -> str | None:
        return None

    def aim(self, measurement: Measurement) -> dict[str, Any]:
        assert measurement.traced
        fields = measurement.traced.model_dump(include={"protocol", "address", "port"})
        fields |= {"hops": _ANY_ROUTE, "short_ttl": self.hops(measurement) - 1 or None}
        if not (own := measurement.own_flow):
            return fields
        return fields | {
            "hops": own.ttl or _ANY_ROUTE,
            "expires_at": own.expires_at,
            "is_target": not own.ttl,
            "source_ports": own.source_ports,
            "plain": bool(own.ttl or own.source_ports),  # other probes would take another way
        }

    def update(
        self, counts: Sequence[tuple[Measurement, PathState, TtlCount]], now: float
    ) -> set[str]:
        changes, answers = self._changes, self._expected_answers
        self._changes = {}
        self._expected_answers = {}
        self._forks = {}
        for measurement, _, count in counts:
            name = measurement.id
            change = self._change_in(measurement, count)
            expected = 0 if change else answers.get(name, 0) + count.sent - count.lost
            if (change := change or changes.get(name)) and expected < _ANSWERS_TO_TRUST:
                self._changes[name] = change
                self._expected_answers[name] = expected
                if not measurement.keeps_to_traced_flows:
                    self._forks[measurement.route[0], measurement.links[-1]] = change
        self._find_tunnels([(one, count) for one, _, count in counts if one.is_of_a_hop])
        return set()

    def ends_in_a_tunnel(self, measurement: Measurement) -> bool:
        return measurement.is_of_a_hop and super().ends_in_a_tunnel(measurement)

    def _find_tunnels(self, counts: Sequence[tuple[Measurement, TtlCount]]) -> None:
        for measurement, count in counts:
            if count.reply_ttl:
                self._hops_back[measurement.id] = hops_of(count.reply_ttl)
            if count.mpls_labels:
                self._labelled.add(measurement.id)
            elif count.round_trip:
                self._labelled.discard(measurement.id)
        back = {one.links: self._hops_back.get(one.id, 0) for one, _ in counts}
        self._in_tunnels = {one.links for one, _ in counts if one.id in self._labelled}
        for links, hops in back.items():
            if len(links) <= hops < back.get(links[:-1], 0):
                self._in_tunnels.add(links[:-1])

    def change_on_the_way(self, measurement: Measurement) -> RouteChange | None:
        if change := self._changes.get(measurement.id):
            return change
        if not self._forks or measurement.keeps_to_traced_flows:
            return None
        hops = ((measurement.route[0], hop) for hop in measurement.links)
        return next(filter(None, map(self._forks.get, hops)), None)

    def changes(self) -> list[RouteChange]:
        return list(self._changes.values())

    def is_trusted(self, measurement: Measurement, now: float) -> bool:
        return True

    def _change_in(self, measurement: Measurement, count: TtlCount) -> RouteChange | None:
        own = measurement.own_flow
        if not own or not (others := [one for one in count.repliers if one != own.expires_at]):
            return None
        return RouteChange(
            measurement=measurement.id,
            route=measurement.route,
            hop=own.ttl,
            old=measurement.route[-1],
            new=self._network.owners.get(others[0], others[0]),
        )
