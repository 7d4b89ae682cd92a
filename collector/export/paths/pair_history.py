"""Reads one pair's figures over time: its own where it was measured, and otherwise its links'."""

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from whichlink.collector.counts.figures import WIDTH, Column, Rank, Series, blank, combined, total
from whichlink.collector.counts.table import Floats
from whichlink.collector.export.paths.composing import composed, prefers_own
from whichlink.collector.export.paths.pair_routes import View
from whichlink.collector.storage.count_reader import Buckets

Mask = NDArray[np.bool_]


class Way(NamedTuple):
    """The routes that a pair took in some time. Nodes and links go by their ids."""

    branches: Sequence[tuple[str, ...]]  # the nodes of each
    shares: Mapping[str, float]  # of the packets, by link
    start: float
    end: float


class PairHistory(NamedTuple):
    start: float  # these two are widened to the edges of the stored figures
    end: float
    starts: Floats  # of the points
    point_s: float
    rows: Floats
    is_measured: Mask
    ways: Sequence[Way]
    unknown_links: Sequence[str]

    @property
    def total(self) -> Floats:
        return total(self.rows)


class Pair:
    def __init__(self, view: View, source: str, target: str, profile: str) -> None:
        self.source = source
        self.target = target
        self.profile = profile
        self._view = view
        self._ends = view.names.id_of(source), view.names.id_of(target)

    def history(self, start: float, end: float, most_points: int) -> PairHistory:
        view = self._view
        by_the_map = list(self._ways_by_the_map(start, end))
        series = self._own_series(by_the_map)
        links = dict.fromkeys(link for way in by_the_map for link in way.shares)
        linked = {link: number for link in links if (number := self._link_number(link))}
        numbers = [*series, *linked.values()]
        buckets = view.counts.buckets(numbers, start, end, view.interval_s, most_points)
        by_route = buckets.rows[:, : len(series)]
        by_link = dict(zip(linked, buckets.rows[:, len(series) :].swapaxes(0, 1), strict=True))

        own = _over_series(by_route)
        own[:, Column.SECONDS] = own[:, Column.SECONDS].clip(0, buckets.length_s)
        put_together = _put_together(buckets, by_the_map, by_link)
        is_measured = prefers_own(own, put_together)
        rows = np.where(is_measured[:, None], own, put_together)
        is_kept = (rows[:, Column.SENT] > 0) | (rows[:, Column.RANK] > Rank.UNKNOWN)

        ways = list(self._measured_ways(buckets, series, by_route))
        if not ways or (is_kept & ~is_measured).any():
            ways += by_the_map
        known = {link for link, one in by_link.items() if _was_judged(one)}
        return PairHistory(
            buckets.start,
            buckets.end,
            buckets.starts[is_kept],
            buckets.length_s,
            rows[is_kept],
            is_measured[is_kept],
            _over_all_the_time(ways, buckets.start, buckets.end),
            [] if is_measured.any() else [link for link in links if link not in known],
        )

    def _ways_by_the_map(self, start: float, end: float) -> Iterator[Way]:
        """Successive maps that give this pair the same routes make one way."""
        last = None
        for routes, since, until in self._view.routes_between(start, end):
            shares = routes.shares(*self._ends, self._view.plan.traits.is_directed)
            if last and (last.shares, last.end) == (shares, since):
                last = last._replace(end=until)
                continue
            if last and last.shares:
                yield last
            last = Way(routes.branches(*self._ends), shares, since, until)
        if last and last.shares:
            yield last

    def _own_series(self, by_the_map: Sequence[Way]) -> Mapping[int, Series]:
        """A round trip serves both directions. A probe that chooses its route may serve neither."""
        view = self._view
        found = view.counts.series(*self._ends)
        if not view.plan.traits.is_directed:
            found |= view.counts.series(*self._ends[::-1])
        return {
            number: one
            for number, one in found.items()
            if one.profile == self.profile
            if not view.plan.traits.chooses_route
            or all(way.branches == [self._nodes(one)] for way in by_the_map)
        }

    def _link_number(self, link: str) -> int | None:
        found = self._view.counts.series(link)
        return next((number for number, one in found.items() if one.profile == self.profile), None)

    def _nodes(self, series: Series) -> tuple[str, ...]:
        return series.nodes if series.source == self._ends[0] else series.nodes[::-1]

    def _measured_ways(
        self, buckets: Buckets, series: Mapping[int, Series], by_route: Floats
    ) -> Iterator[Way]:
        for place, one in enumerate(series.values()):
            if starts := buckets.starts[by_route[:, place, Column.SENT] > 0].tolist():
                shares = dict.fromkeys(one.links, 1.0)
                yield Way([self._nodes(one)], shares, starts[0], starts[-1] + buckets.length_s)


def _was_judged(link: Floats) -> bool:
    return bool(((link[:, Column.OWN_SENT] > 0) & (link[:, Column.RANK] > Rank.UNKNOWN)).any())


def _over_series(by_route: Floats) -> Floats:
    points, routes, _ = by_route.shape
    if not points or not routes:
        return blank(points)
    return combined(np.arange(points).repeat(routes), by_route.reshape(-1, WIDTH))[1]


def _put_together(buckets: Buckets, ways: Sequence[Way], by_link: Mapping[str, Floats]) -> Floats:
    """A point in which the route has changed is that of the route which fared worse."""
    rows = blank(len(buckets.starts))
    nothing = blank(len(buckets.starts))
    for way in ways:
        is_within = (buckets.starts < way.end) & (buckets.starts + buckets.length_s > way.start)
        if not len(points := np.flatnonzero(is_within)):
            continue
        links = np.stack([by_link.get(link, nothing)[points] for link in way.shares], axis=1)
        shares = np.array([list(way.shares.values())])
        routes = sparse.csr_array(sparse.kron(sparse.eye_array(len(points)), shares, format="csr"))
        own = composed(routes, links.reshape(-1, WIDTH))
        is_worse = own[:, Column.RANK] >= np.nan_to_num(rows[points, Column.RANK])
        rows[points[is_worse]] = own[is_worse]
    return rows


def _over_all_the_time(ways: Sequence[Way], start: float, end: float) -> list[Way]:
    """Take the first way to have held before it too, and the last one after it."""
    first = min((way.start for way in ways), default=start)
    last = max((way.end for way in ways), default=end)
    return [
        way._replace(
            start=start if way.start == first else max(start, way.start),
            end=end if way.end == last else min(end, way.end),
        )
        for way in sorted(ways, key=lambda way: way.start)
    ]
