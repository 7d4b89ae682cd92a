"""Finds the routers whose routes may be why some readings are broken.

A router that says "unreachable", or at which probes expire, has either lost its next link or has no
proper route to their destination. The second is a suspect only where that link is seen to work.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from whichlink.collector.evidence.reading import Reading
from whichlink.collector.inference.table import Table
from whichlink.model.plan import Measurement


class MissingRoute(NamedTuple):
    router: str
    target: str
    rows: list[int]  # of the readings whose probes or replies need it

    @property
    def description(self) -> str:
        return f"{self.router} has no working route to {self.target}"


def missing_routes(table: Table) -> list[MissingRoute]:
    broken = (table.readings[row] for row in np.flatnonzero(table.broken).tolist())
    if not (stopped := [one for one in broken if one.stopped_at]):
        return []
    working = (table.readings[row] for row in np.flatnonzero(~table.broken).tolist())
    carrying = {hop for one in working for hop in _hops_of(one.measurement)}
    found = {
        (one.stopped_at, one.measurement.route[-1])
        for one in stopped
        if one.stopped_at and _may_go_on(one, carrying)
    }
    return [
        MissingRoute(router, target, _needing(table, router, target))
        for router, target in sorted(found)
    ]


def _hops_of(measurement: Measurement) -> list[frozenset[str]]:
    return list(map(frozenset, pairwise(measurement.route)))


def _may_go_on(reading: Reading, carrying: set[frozenset[str]]) -> bool:
    """Say whether the link after the router that has stopped its probes carries others."""
    route = reading.measurement.route
    if reading.stopped_at not in route[:-1]:
        return False
    return _hops_of(reading.measurement)[route.index(reading.stopped_at)] in carrying


def _needing(table: Table, router: str, target: str) -> list[int]:
    routes = (one.measurement.route for one in table.readings)
    return [
        row
        for row, route in enumerate(routes)
        if target in (route[0], route[-1]) and router in route[1:-1]
    ]
