"""Finds flows that miss a tap on their way and still arrive, and so have taken another route."""

from collections.abc import Sequence

from whichlink.collector.evidence.reading import Reading
from whichlink.collector.evidence.route_status import RouteStatus, changed, unverified
from whichlink.model.plan import Measurement
from whichlink.model.reasons import Why
from whichlink.model.task import Flow
from whichlink.model.verdict import RouteChange


class Bypasses:
    """A flow must miss its tap twice, since the last packets still arrive just after a cut."""

    def __init__(self) -> None:
        self._suspected: dict[str, Measurement] = {}
        self._confirmed: dict[str, RouteChange] = {}

    def changes(self) -> list[RouteChange]:
        return list(self._confirmed.values())

    def update(self, readings: Sequence[Reading]) -> dict[Flow | None, RouteStatus]:
        """Return the flows that are not known to take their routes, each with its status."""
        if not self._suspected and not any(reading.broken for reading in readings):
            return {}
        at_ends = [r for r in readings if r.measurement.monitors[1] in (r.measurement.flow or ())]
        arriving = {r.measurement.flow for r in at_ends if 2 * r.lost < r.sent}
        stopped = {r.measurement.flow for r in at_ends if r.broken}
        for reading in readings:
            measurement = reading.measurement
            if not reading.broken:
                self._confirmed.pop(measurement.id, None)
                self._suspected.pop(measurement.id, None)
            elif measurement.flow in arriving and not measurement.witnesses:
                if measurement.id in self._suspected:
                    self._confirmed[measurement.id] = RouteChange(
                        measurement=measurement.id,
                        route=measurement.route,
                        hop=len(measurement.links),
                        old=measurement.monitors[1],
                    )
                self._suspected[measurement.id] = measurement
            elif measurement.flow in stopped and measurement.id not in self._confirmed:
                self._suspected.pop(measurement.id, None)
        return {
            measurement.flow: self._status(measurement) for measurement in self._suspected.values()
        }

    def _status(self, measurement: Measurement) -> RouteStatus:
        if change := self._confirmed.get(measurement.id):
            return changed(change)
        detail = (
            f"A flow has missed the tap {measurement.monitors[1]}, and still arrived. The next "
            "interval will tell whether its route has changed."
        )
        return unverified(Why("route_unconfirmed", detail))
