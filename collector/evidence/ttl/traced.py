"""Aims the probes of a traced plan. Its routes are checked by further traces, and not from here."""

from collections.abc import Sequence
from typing import Any

from whichlink.collector.evidence.probing import PathState
from whichlink.collector.evidence.ttl.routes import RouteChecks
from whichlink.model.plan import Measurement
from whichlink.model.report import TtlCount

_ANY_ROUTE = 64


class TracedRoutes(RouteChecks):
    def obstacle(self, measurement: Measurement) -> str | None:
        return None

    def aim(self, measurement: Measurement) -> dict[str, Any]:
        assert measurement.traced
        fields = measurement.traced.model_dump(include={"protocol", "address", "port"})
        return fields | {"hops": _ANY_ROUTE, "short_ttl": self.hops(measurement) - 1 or None}

    def update(
        self, counts: Sequence[tuple[Measurement, PathState, TtlCount]], now: float
    ) -> set[str]:
        return set()

    def is_trusted(self, measurement: Measurement, now: float) -> bool:
        return True
