"""Gives the loss and delay between all sites, over the last minutes."""

import re
from collections.abc import Mapping, Sequence
from functools import cache, cached_property, partial
from itertools import permutations, product
from typing import Any

import numpy as np
from scipy import sparse

from whichlink.collector.counts.figures import WIDTH, Column, Series, blank, combined, ratio
from whichlink.collector.counts.table import Floats
from whichlink.collector.evidence.counts import pair_of
from whichlink.collector.evidence.route_matrix import matrix_of
from whichlink.collector.export.paths.composing import composed, prefers_own
from whichlink.collector.export.paths.pair_routes import View
from whichlink.collector.export.paths.places import sites_of
from whichlink.collector.export.paths.points import rounded, state_of

MOST_SITES = 150

_MOST_PAIRS = 20_000  # of nodes that are not measured themselves
_POINTS = 10  # so that a span of minutes is not read interval by interval


class Grid:
    """It stays the same while the plan does. A cell shows the worst pair of its two sites."""

    def __init__(self, view: View) -> None:
        self._plan = view.plan
        self._names = view.names
        self._routes = view.routes
        sites = sites_of(view.plan)
        self._left_out = max(0, len(sites) - MOST_SITES)
        self._sites = sorted(list(sites)[:MOST_SITES], key=natural_order)
        site_of = {node: n for n, site in enumerate(self._sites) for node in sites[site]}
        each = max(1, _MOST_PAIRS // max(1, len(self._sites) ** 2))
        pairs = [
            pair
            for one, other in permutations(self._sites, 2)
            for pair in _some_pairs(sites[one], sites[other], each)
        ]
        for a, b in map(pair_of, view.plan.measurements[:_MOST_PAIRS]):
            if a in site_of and b in site_of and site_of[a] != site_of[b]:
                pairs += (a, b), (b, a)
        self._pairs = list(dict.fromkeys(pairs))
        self._cells = np.array([site_of[a] * len(self._sites) + site_of[b] for a, b in self._pairs])

    def between(self, view: View, start: float, end: float) -> dict[str, Any]:
        """A cell is a list of its row, column, state, loss, delay, and whether it is measured."""
        series = view.counts.series_since(start)
        buckets = view.counts.buckets(series, start, end, view.interval_s, _POINTS)
        keys = np.tile(np.arange(len(series)), len(buckets.rows) + 1)
        stored = np.concatenate([blank(len(series)), buckets.rows.reshape(-1, WIDTH)])
        totals = dict(zip(series.values(), combined(keys, stored)[1], strict=True))
        by_profile = [self._of_pairs(view, totals, profile) for profile in view.profiles]
        rows, is_measured = map(np.concatenate, zip(*by_profile, strict=True))
        cells = np.tile(self._cells, len(by_profile))
        loss = ratio(rows[:, Column.LOST] - rows[:, Column.EXCUSED], rows[:, Column.SENT])
        delay_ms = ratio(rows[:, Column.MEDIANS_MS], rows[:, Column.TIMED])
        ranks = np.nan_to_num(rows[:, Column.RANK])
        best_first = np.lexsort((is_measured, np.nan_to_num(loss), ranks)).tolist()
        worst = dict(zip(cells[best_first].tolist(), best_first, strict=True))
        return {
            "start": start,
            "end": end,
            "sites": self._sites,
            "sites_left_out": self._left_out,
            "cells": [
                [
                    *divmod(cell, len(self._sites)),
                    state_of(ranks[row]),
                    rounded(loss.item(row)),
                    rounded(delay_ms.item(row)),
                    bool(is_measured[row]),
                ]
                for cell, row in sorted(worst.items())
            ],
        }

    def _of_pairs(
        self, view: View, totals: Mapping[Series, Floats], profile: str
    ) -> tuple[Floats, np.ndarray]:
        plan = view.plan
        id_of = view.names.id_of
        nothing = blank(1)[0]
        links = [totals.get(Series(profile, id_of(link)), nothing) for link in plan.links]
        routes, has_route = self._matrix
        put_together = blank(len(self._pairs))
        if has_route.any():
            put_together[has_route] = composed(routes, np.array(links))

        places = {(id_of(a), id_of(b)): place for place, (a, b) in enumerate(self._pairs)}
        keys = list(range(len(self._pairs)))
        rows = []
        for series, row in totals.items() if not plan.traits.chooses_route else ():
            ends = series.source, series.target
            for pair in (ends,) if plan.traits.is_directed else (ends, ends[::-1]):
                if series.profile == profile and pair in places:
                    keys.append(places[pair])
                    rows.append(row)
        own = combined(np.array(keys, np.int64), np.vstack([blank(len(self._pairs)), *rows]))[1]
        is_measured = prefers_own(own, put_together)
        return np.where(is_measured[:, None], own, put_together), is_measured

    @cached_property
    def _matrix(self) -> tuple[sparse.csr_array, np.ndarray]:
        """Return the shares of the pairs that have a route, and which pairs those are."""
        plan = self._plan
        id_of = self._names.id_of
        columns = {id_of(link): column for column, link in enumerate(plan.links)}
        is_directed = plan.traits.is_directed
        of_pair = cache(partial(self._routes.shares, is_directed=is_directed))
        ends = (pair if is_directed else sorted(pair) for pair in self._pairs)
        shares = [of_pair(id_of(a), id_of(b)) for a, b in ends]
        starts = np.cumsum([0, *(len(one) for one in shares if one)])
        weights = np.array([share for one in shares for share in one.values()])
        links = [columns[link] for one in shares for link in one]
        has_route = np.array([bool(one) for one in shares], bool)
        return matrix_of(weights, links, starts, len(columns)), has_route


def _some_pairs(ones: Sequence[str], others: Sequence[str], most: int) -> list[tuple[str, str]]:
    """Return all pairs if there is room, and otherwise those with as many nodes as possible."""
    if len(ones) * len(others) <= most:
        return list(product(ones, others))
    turns = range(min(most, max(len(ones), len(others))))
    return [(ones[turn % len(ones)], others[turn % len(others)]) for turn in turns]


def natural_order(name: str) -> list[tuple[str, int]]:
    """
    >>> sorted(["r10", "R9", "ams"], key=natural_order)
    ['ams', 'R9', 'r10']
    """
    parts = re.findall(r"(\D*)([0-9]{0,18})", name.casefold())
    return [(text, int(number or 0)) for text, number in parts]
