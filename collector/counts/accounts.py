"""Makes the figures that a report adds up: one series for each link, with both its directions."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from whichlink.collector.counts.figures import Column, Figures, Series, account_of, blank
from whichlink.collector.counts.table import Floats
from whichlink.collector.topology.names import Names
from whichlink.model.plan import Plan

_SUMMED = [Column.OWN_SENT, Column.OWN_LOST, Column.TIMED, Column.MEDIANS_MS]


class Known(NamedTuple):
    """These mark the links of the plan that an interval has shown something of."""

    carries: NDArray[np.bool_]  # packets have got across
    is_blamed: NDArray[np.bool_]  # packets were lost, and are put down to it


class Accounts:
    def __init__(self, plan: Plan, profile: str, names: Names, interval_s: float) -> None:
        self._interval_s = interval_s
        whole = {link: place for place, link in enumerate(plan.network.link_hops)}
        self._series = [Series(profile, account_of(names.id_of(link))) for link in whole]
        places = (whole[plan.network.hops_named(link)[0].link] for link in plan.links)
        self._places = np.fromiter(places, np.intp, len(plan.links))
        uncovered = set(plan.uncovered)
        self._is_covered = np.array([link not in uncovered for link in plan.links], bool)

    def figures(self, links: Floats, known: Known, in_maintenance: Sequence[int]) -> Figures:
        """`links` has a row for each of the plan's links; `in_maintenance` lists such rows."""
        rows = blank(len(self._series))
        for column in _SUMMED:
            rows[:, column] = self._by_link(links[:, column])
        lacks_a_direction = self._by_link(self._is_covered & ~known.carries) > 0
        carries = (self._by_link(known.carries) > 0) & ~lacks_a_direction
        is_known = carries | (self._by_link(known.is_blamed) > 0)
        rows[:, Column.SECONDS] = self._interval_s * is_known
        rows[self._places[list(in_maintenance)]] = blank(1)
        # Late reports fill in only the series that have none.
        rows[:, Column.SENT] = self._by_link(links[:, Column.SENT]) * is_known
        kept = np.flatnonzero(is_known).tolist()
        return Figures([self._series[place] for place in kept], rows[kept])

    def _by_link(self, values: NDArray[np.float64] | NDArray[np.bool_]) -> Floats:
        return np.asarray(np.bincount(self._places, values, len(self._series)), float)
