"""Reads one pair's figures over time: its own where it was measured, and otherwise its links'."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from whichlink.collector.counts.figures import WIDTH, Column, Rank, Series, blank, combined, total
from whichlink.collector.counts.table import Floats
from whichlink.collector.export.paths.composing import composed, prefers_own
from whichlink.collector.export.paths.pair_routes import View
from whichlink.model.path import PathRoute


class PairHistory(NamedTuple):
    starts: Floats  # of the points
    point_s: float
    rows: Floats
    is_measured: NDArray[np.bool_]
    routes: list[PathRoute]
    links: dict[str, tuple[float, float]]  # by id, each with the span in which it was crossed
    unknown_links: list[str]

    @property
    def total(self) -> Floats:
        return total(self.rows)


class Pair:
    def __init__(self, view: View, source: str, target: str, profile: str) -> None:
        self.source = source
        self.target = target
        self.profile = profile
        self._view = view
        self._own = self._own_series()
        self._shares = view.routes.shares(source, target)
        self._links = {link: self._link_number(link) for link in self._shares}

    def history(self, start: float, end: float, most_points: int) -> PairHistory:
        view = self._view
        linked = [number for number in self._links.values() if number is not None]
        buckets = view.counts.buckets(
            [*self._own, *linked], start, end, view.interval_s, most_points
        )
        by_route = buckets.rows[:, : len(self._own)]
        own = _over_series(by_route)
        own[:, Column.SECONDS] = own[:, Column.SECONDS].clip(0, buckets.length_s)
        of_links = self._of_links(buckets.rows[:, len(self._own) :])
        put_together = self._composed(of_links)
        is_measured = prefers_own(own, put_together)
        rows = np.where(is_measured[:, None], own, put_together)
        is_kept = (rows[:, Column.SENT] > 0) | (rows[:, Column.RANK] > Rank.UNKNOWN)

        routes = []
        links: dict[str, tuple[float, float]] = {}
        for place, series in enumerate(self._own.values()):
            if span := _span(buckets.starts, buckets.length_s, by_route[:, place, Column.SENT] > 0):
                routes.append(PathRoute(route=self._nodes(series), start=span[0], end=span[1]))
                _widen(links, series.links, span)
        span = _span(buckets.starts, buckets.length_s, is_kept & ~is_measured)
        if span := span or (None if routes else (start, end)):
            for nodes in view.routes.branches(self.source, self.target):
                routes.append(PathRoute(route=nodes, start=span[0], end=span[1]))
            _widen(links, tuple(map(view.names.id_of, self._shares)), span)
        is_blank = (of_links[:, :, Column.OWN_SENT] * of_links[:, :, Column.RANK] > 0).sum(0) == 0
        unknown = [link for link, blind in zip(self._shares, is_blank, strict=True) if blind]
        return PairHistory(
            buckets.starts[is_kept],
            buckets.length_s,
            rows[is_kept],
            is_measured[is_kept],
            _joined(routes),
            links,
            [] if is_measured.any() else unknown,
        )

    def _own_series(self) -> Mapping[int, Series]:
        """A round trip serves both directions. A probe that chooses its route serves neither."""
        view = self._view
        ends = view.names.id_of(self.source), view.names.id_of(self.target)
        found = view.counts.series(*ends)
        if not view.plan.traits.is_directed:
            found |= view.counts.series(*ends[::-1])
        found = {number: one for number, one in found.items() if one.profile == self.profile}
        if view.plan.traits.chooses_route:
            routed = view.routes.branches(self.source, self.target)
            return {number: one for number, one in found.items() if [self._nodes(one)] == routed}
        return found

    def _link_number(self, link: str) -> int | None:
        found = self._view.counts.series(self._view.names.id_of(link))
        return next((number for number, one in found.items() if one.profile == self.profile), None)

    def _nodes(self, series: Series) -> tuple[str, ...]:
        names = self._view.names
        nodes = tuple(map(names.name_of, series.nodes))
        return nodes if series.source == names.id_of(self.source) else nodes[::-1]

    def _of_links(self, stored: Floats) -> Floats:
        """Put blank rows in for the links that have never had figures."""
        rows = blank(len(stored) * len(self._links)).reshape(len(stored), len(self._links), WIDTH)
        rows[:, [number is not None for number in self._links.values()]] = stored
        return rows

    def _composed(self, of_links: Floats) -> Floats:
        points = len(of_links)
        if not points or not self._shares:
            return blank(points)
        shares = np.array([list(self._shares.values())])
        routes = sparse.csr_array(sparse.kron(sparse.eye_array(points), shares, format="csr"))
        return composed(routes, of_links.reshape(-1, WIDTH))


def _over_series(by_route: Floats) -> Floats:
    points, routes, _ = by_route.shape
    if not points or not routes:
        return blank(points)
    return combined(np.arange(points).repeat(routes), by_route.reshape(-1, WIDTH))[1]


def _span(starts: Floats, length_s: float, chosen: NDArray[np.bool_]) -> tuple[float, float] | None:
    own = starts[chosen].tolist()
    return (own[0], own[-1] + length_s) if own else None


def _widen(
    spans: dict[str, tuple[float, float]], links: tuple[str, ...], span: tuple[float, float]
) -> None:
    for link in links:
        start, end = spans.get(link, span)
        spans[link] = min(start, span[0]), max(end, span[1])


def _joined(routes: list[PathRoute]) -> list[PathRoute]:
    """List each route once, in the order in which they came into use."""
    spans: dict[tuple[str, ...], PathRoute] = {}
    for one in sorted(routes, key=lambda one: one.start):
        first = spans.setdefault(one.route, one)
        spans[one.route] = first.with_fields(end=max(first.end, one.end))
    return list(spans.values())
