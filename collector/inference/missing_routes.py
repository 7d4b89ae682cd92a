"""Finds the routers whose routes may be why some readings are broken.

A router that says "unreachable", or at which probes expire or a trace ends, has either lost its
next link or has no proper route to their destination. The second is a suspect where another
measurement across that link is not broken. One without a reading may yet show the link to work.
"""

from collections.abc import Container
from itertools import pairwise

import numpy as np

from whichlink.collector.inference.other_causes import CauseIs, OtherCause
from whichlink.collector.inference.table import Table
from whichlink.model.plan import Measurement


def missing_routes(table: Table, planned: Container[str]) -> list[OtherCause]:
    """Only a `planned` measurement may yet give a reading. Others may have ended for good."""
    broken = [table.readings[row] for row in np.flatnonzero(table.broken).tolist()]
    stops = [(one, router) for one in broken if (router := one.stopped_at or one.traced_to)]
    if not stops:
        return []
    names = {one.measurement.id for one in broken}
    known = (one.measurement for one in table.routes.firsts if one.measurement.id not in names)
    others = (one for one in known if one.id in planned or one.id in table)
    carrying = {hop for measurement in others for hop in _hops_of(measurement)}
    found = {
        (router, one.measurement.destination): bool(one.stopped_at)
        for one, router in stops
        if _may_go_on(one.measurement, router, carrying)
    }
    return [
        OtherCause(
            CauseIs.MISSING_ROUTE,
            _description(router, target, is_said),
            _needing(table, router, target),
        )
        for (router, target), is_said in found.items()
    ]


def _description(router: str, target: str, is_said: bool) -> str:
    """It `is_said` by the router itself, or else a trace ends there."""
    who = router if is_said else f"{router}, or the router after it,"
    return f"{who} has no working route to {target}"


def _hops_of(measurement: Measurement) -> list[frozenset[str]]:
    return list(map(frozenset, pairwise(measurement.route)))


def _may_go_on(measurement: Measurement, router: str, carrying: set[frozenset[str]]) -> bool:
    """Say whether the link after the router that has stopped its probes may carry others."""
    route = measurement.route
    if measurement.traced and not measurement.monitors[1:] and router in route[:-2]:
        return True  # one host measures the routers on its way too, once it has traced to them
    return router in route[:-1] and _hops_of(measurement)[route.index(router)] in carrying


def _needing(table: Table, router: str, target: str) -> list[int]:
    measurements = (one.measurement for one in table.readings)
    return [
        row
        for row, one in enumerate(measurements)
        if target in (one.route[0], one.destination) and router in one.route[1:-1]
    ]
