"""Aims the probes of a traced plan. Its routes are checked by further traces.

Probes that expire at a hop also show at once when another router answers there.
"""

from collections.abc import Sequence
from typing import Any

from whichlink.collector.evidence.probing import PathState
from whichlink.collector.evidence.ttl.routes import RouteChecks
from whichlink.model.plan import Measurement, Plan
from whichlink.model.report import TtlCount
from whichlink.model.verdict import RouteChange

_ANY_ROUTE = 64


class TracedRoutes(RouteChecks):
    def __init__(self, plan: Plan) -> None:
        super().__init__(plan)
        self._changes: dict[str, RouteChange] = {}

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
        self._changes = {}
        for measurement, _, count in counts:
            own = measurement.own_flow
            if own and (others := [one for one in count.repliers if one != own.expires_at]):
                self._changes[measurement.id] = RouteChange(
                    measurement=measurement.id,
                    route=measurement.route,
                    hop=own.ttl,
                    old=measurement.route[-1],
                    new=self._network.owners.get(others[0], others[0]),
                )
        return set()

    def change_on_the_way(self, measurement: Measurement) -> RouteChange | None:
        return self._changes.get(measurement.id)

    def changes(self) -> list[RouteChange]:
        return list(self._changes.values())

    def is_trusted(self, measurement: Measurement, now: float) -> bool:
        return True
