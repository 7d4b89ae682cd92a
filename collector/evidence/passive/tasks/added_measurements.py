"""Adds the measurements that keep a plan's own from misleading."""

from collections.abc import Sequence

from whichlink.model.plan import Measurement, Plan
from whichlink.model.route import nodes_of
from whichlink.planner.routing import Routing


def clock_watches(measurements: Sequence[Measurement]) -> set[str]:
    """Keep a measurement on at each idle tap, or a step of its clock would mislead a diagnosis."""
    followed = {tap for m in measurements if "detect" in m.roles for tap in m.monitors}
    watches = set()
    for measurement in sorted(measurements, key=lambda m: -len(followed.intersection(m.monitors))):
        if not followed.issuperset(measurement.monitors):
            followed.update(measurement.monitors)
            watches.add(measurement.id)
    return watches


def with_added_measurements(plan: Plan, routing: Routing) -> tuple[Measurement, ...]:
    """Add two measurements for each one that covers only a part of its flow's route.

    A dead link before the first tap starves a measurement just when it is needed; the lead-in shows
    it instead. A flow that no longer passes the last tap looks dead; the whole flow shows that it
    is not.
    """
    found = {(m.flow, m.links, str(m.witnesses)): m for m in plan.measurements}
    for measurement in plan.measurements:
        assert measurement.flow
        (source, target), (first, last) = measurement.flow, measurement.monitors
        extras = {"lead-in": (measurement.lead_in, first)}
        if last != target and (whole := routing.route(source, target)):
            extras["whole"] = tuple(hop.name for hop in whole), target
        for name, (links, end) in extras.items():
            if (
                links
                and (key := (measurement.flow, links, str(measurement.witnesses))) not in found
            ):
                found[key] = measurement.with_fields(
                    id=f"{measurement.id}-{name}",
                    route=nodes_of(tuple(plan.network.hops[link] for link in links)),
                    links=links,
                    roles=("diagnose",),
                    monitors=(source, end),
                    lead_in=None,
                )
    return tuple({m.id: m for m in (*plan.measurements, *found.values())}.values())
