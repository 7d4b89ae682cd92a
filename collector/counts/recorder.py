"""Turns an interval's counts and verdicts into the figures that are stored."""

from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from whichlink.collector.counts.accounts import Accounts, Known
from whichlink.collector.counts.figures import Column, Figures, Rank, Series, blank, ratio
from whichlink.collector.counts.table import CountArrays, CountTable, Floats, Layout
from whichlink.collector.evidence.counts import pair_of
from whichlink.collector.topology.names import Names
from whichlink.model.plan import Measurement, Plan
from whichlink.model.verdict import Finding, LinkState, LinkStatus

_RANKS: dict[LinkState, Rank] = {
    "unknown": Rank.UNKNOWN,
    "healthy": Rank.HEALTHY,
    "suspect": Rank.SUSPECT,
    "faulty": Rank.FAULTY,
}
# A route's loss goes to its blamed links; without any, to those not known to be healthy; or to all.
_WEIGHT_IF_UNPROVEN = 1e-9
_WEIGHT_IF_HEALTHY = 1e-18
_PARTS_OF_A_PACKET = 64


class Judgement(NamedTuple):
    """What the later stages have made of the interval."""

    ranks: Floats  # for each count, as is `added_ms`
    added_ms: Floats
    links: Mapping[str, LinkStatus]
    link_delays_ms: Floats  # for each of the plan's links; they add up to the routes' delays
    blamed: Sequence[Finding]
    in_doubt: Collection[str] = ()  # links that may be bad, though no incident says so of this time
    in_maintenance: Sequence[str] = ()


class Recorder:
    def __init__(self, plan: Plan, profile: str, names: Names, interval_s: float) -> None:
        self._plan = plan
        self._profile = profile
        self._names = names
        self._interval_s = interval_s
        self._link_series = [Series(profile, names.id_of(link)) for link in plan.links]
        self._accounts = Accounts(plan, profile, names, interval_s)
        self._known: dict[str, Series] = {}
        self._layout: Layout | None = None
        self._route_series: list[Series] = []

    def series_of(self, measurement: Measurement, has_left_route: bool = False) -> Series:
        if not (series := self._known.get(measurement.id)):
            source, target = self._ids_of(pair_of(measurement))
            route = self._ids_of(measurement.route), self._ids_of(self._plan.links_of(measurement))
            series = self._known[measurement.id] = Series(self._profile, source, target, *route)
        return series._replace(nodes=(), links=()) if has_left_route else series

    def _ids_of(self, names: tuple[str, ...]) -> tuple[str, ...]:
        """Most ids are the names, which then need no copy."""
        ids = tuple(map(self._names.id_of, names))
        return names if ids == names else ids

    def figures(self, table: CountTable, judgement: Judgement) -> Figures:
        if table.layout is not self._layout:
            self._layout = table.layout
            measurements, _, off_route = table.layout.places
            self._route_series = [
                self.series_of(one, row in off_route) for row, one in enumerate(measurements)
            ]
        routes = route_rows(table, self._interval_s)
        routes[:, Column.ADDED_MS] = judgement.added_ms
        routes[:, Column.RANK] = np.maximum(routes[:, Column.RANK], judgement.ranks)
        links = self._link_rows(table, judgement, routes[:, Column.RANK])
        known = np.flatnonzero(links[:, Column.SENT] + links[:, Column.RANK]).tolist()
        series = [*self._route_series, *map(self._link_series.__getitem__, known)]
        figures = Figures(series, np.concatenate([routes, links[known]]))
        is_known = _is_known(table, judgement, links[:, Column.RANK])
        in_maintenance = [table.layout.columns[link] for link in judgement.in_maintenance]
        own = _with_reported_packets(links, table, judgement)
        return Figures.joined([figures, self._accounts.figures(own, is_known, in_maintenance)])

    def _link_rows(self, table: CountTable, judgement: Judgement, route_ranks: Floats) -> Floats:
        layout = table.layout
        rows = blank(len(self._link_series))
        rows[:, Column.RANK] = Rank.UNKNOWN
        said = [
            (_RANKS[one.state], one.loss, one.delay_ms, one.added_delay_ms)
            for one in judgement.links.values()
        ]
        columns = Column.RANK, Column.WORST_LOSS, Column.WORST_MEDIAN_MS, Column.ADDED_MS
        judged = [layout.columns[link] for link in judgement.links]
        rows[np.ix_(judged, columns)] = np.array(said, float).reshape(-1, len(columns))
        is_healthy = rows[:, Column.RANK] == Rank.HEALTHY

        rows[:, Column.SENT] = layout.crossings @ table.sent
        rows[:, Column.LOST] = layout.crossings @ table.lost
        rows[:, Column.EXCUSED] = layout.crossings @ table.excused
        rows[:, Column.DOUBTED] = layout.crossings @ table.doubted
        own_sent, own_lost = _put_down_to_links(table, judgement.blamed, is_healthy, 1)
        rows[:, Column.OWN_SENT] = own_sent
        rows[:, Column.OWN_LOST] = own_lost
        own_loss = ratio(own_lost, own_sent).clip(0, 1)
        rows[:, Column.WORST_LOSS] = np.fmax(rows[:, Column.WORST_LOSS], own_loss)
        rows[:, Column.SECONDS] = self._interval_s * (own_sent > 0)
        rows[:, Column.TIMED] = ~np.isnan(judgement.link_delays_ms)
        rows[:, Column.MEDIANS_MS] = np.nan_to_num(judgement.link_delays_ms)
        may_be_lossy = (rows[:, Column.RANK] == Rank.UNKNOWN) & (own_sent > 0)
        for rank in (Rank.DOUBTED, Rank.DEGRADED):
            is_crossed = layout.routes.T @ (route_ranks == rank).astype(float) > 0
            rows[may_be_lossy & is_crossed, Column.RANK] = rank
        return rows


def _with_reported_packets(links: Floats, table: CountTable, judgement: Judgement) -> Floats:
    """A report charges no link with the loss of a window's links, or with that of a group."""
    rows = links.copy()
    packets = [Column.OWN_SENT, Column.OWN_LOST]
    if judgement.in_maintenance:
        is_healthy = rows[:, Column.RANK] == Rank.HEALTHY
        is_used = ~table.crossing(judgement.in_maintenance)
        rows[:, packets] = np.transpose(
            _put_down_to_links(table, judgement.blamed, is_healthy, is_used)
        )
    groups = (one for one in judgement.blamed if one.links[1:] and not one.node)
    suspects = [table.layout.columns[link] for one in groups for link in one.links]
    rows[np.ix_(suspects, packets)] = 0
    return rows


def _is_known(table: CountTable, judgement: Judgement, ranks: Floats) -> Known:
    columns = table.layout.columns
    is_crossed = table.layout.crossings @ (table.sent - table.lost) > 0
    is_blamed = np.zeros(len(columns), bool)
    for one in judgement.blamed:
        own = [columns[link] for link in one.links]
        is_tried = table.layout.crossings[own] @ table.sent > 0
        is_blamed[own] |= is_tried | bool(one.withdrawn)
    in_doubt = [columns[link] for link in judgement.in_doubt]
    is_crossed[in_doubt] = False
    is_blamed[in_doubt] = False
    return Known(is_crossed | (ranks == Rank.HEALTHY), is_blamed)


def route_rows(table: CountArrays, interval_s: float) -> Floats:
    """Return the figures that the counts give by themselves."""
    rows = blank(len(table.sent))
    rows[:, Column.SENT] = table.sent
    rows[:, Column.LOST] = table.lost
    rows[:, Column.EXCUSED] = table.excused
    rows[:, Column.DOUBTED] = table.doubted
    rows[:, Column.SECONDS] = interval_s * (table.unexcused_sent > 0)
    rows[:, Column.TIMED] = ~np.isnan(table.median_ms)
    rows[:, Column.MEDIANS_MS] = np.nan_to_num(table.median_ms)
    rows[:, Column.JITTERS_MS] = np.nan_to_num(table.jitter_ms)
    rows[:, Column.LEAST_MS] = table.min_ms
    rows[:, Column.P99_MS] = table.p99_ms
    rows[:, Column.WORST_MEDIAN_MS] = table.median_ms
    rows[:, Column.WORST_LOSS] = ratio(table.unexcused_lost, table.sent)
    rows[:, Column.RANK] = np.where(table.unexcused_sent > 0, Rank.HEALTHY, Rank.UNKNOWN)
    rows[table.doubted > 0, Column.RANK] = Rank.DOUBTED
    return rows


def _put_down_to_links(
    table: CountTable, blamed: Sequence[Finding], is_healthy: Floats, is_used: ArrayLike
) -> tuple[Floats, Floats]:
    """Share out each route's lost packets, so that the links' shares add up along any route.

    A route across a blamed link says nothing of its other links.
    """
    layout = table.layout
    blame = np.zeros(len(is_healthy))
    for one in (one for one in blamed if one.kind != "delay" and not one.largest_passing):
        columns = [layout.columns[link] for link in one.links]
        blame[columns] = np.maximum(blame[columns], (one.loss or 1) / len(columns))
    weights = blame + np.where(is_healthy, _WEIGHT_IF_HEALTHY, _WEIGHT_IF_UNPROVEN)
    per_weight = np.nan_to_num(ratio(table.unexcused_lost * is_used, layout.routes @ weights))
    lost = weights * (layout.crossings @ per_weight)
    is_clear = layout.routes @ blame == 0
    used = table.unexcused_sent * is_used
    sent = np.where(blame > 0, layout.shares @ used, layout.shares @ (used * is_clear))
    return np.round(sent), np.round(lost * _PARTS_OF_A_PACKET) / _PARTS_OF_A_PACKET
