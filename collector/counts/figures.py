"""The figures that are kept of each route and link, and how those of several intervals combine.

Counts are summed and the worst is kept, so a short fault stays visible in the figures of a day.
"""

from collections.abc import Sequence
from enum import IntEnum
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from whichlink.collector.counts.table import Floats


class Column(IntEnum):
    """Stored rows have the columns in this order, so a new one goes at the end."""

    SENT = 0  # for a link: on all the routes across it, as is `LOST`
    LOST = 1
    EXCUSED = 2
    DOUBTED = 3
    OWN_SENT = 4  # for a link: the part of those that is put down to it alone
    OWN_LOST = 5
    SECONDS = 6  # that were measured
    TIMED = 7  # the number of medians in the next two sums
    MEDIANS_MS = 8
    JITTERS_MS = 9
    LEAST_MS = 10
    P99_MS = 11  # the highest of any interval, as are all the rest
    WORST_MEDIAN_MS = 12
    ADDED_MS = 13
    WORST_LOSS = 14
    RANK = 15


class Rank(IntEnum):
    """How a route or link fared. A longer time has the highest rank of its intervals."""

    UNKNOWN = 0
    HEALTHY = 1
    DOUBTED = 2  # it lost packets, which may have been no fault of the network
    DEGRADED = 3
    SUSPECT = 4
    FAULTY = 5


WIDTH = len(Column)
SUMS = slice(0, Column.LEAST_MS)
LEAST = slice(Column.LEAST_MS, Column.P99_MS)
HIGHEST = slice(Column.P99_MS, WIDTH)

ACCOUNT = "account\t"  # no name has a tab


class Series(NamedTuple):
    """What some figures are of. Nodes and links go by their ids."""

    profile: str
    source: str  # or the link
    target: str = ""  # none for a link
    nodes: tuple[str, ...] = ()  # none while the route is not known
    links: tuple[str, ...] = ()


def account_of(link: str) -> str:
    """Return the `source` of the series that a report reads for this link.

    It has both directions together, and nothing of a maintenance window. Its `SECONDS` are those in
    which packets have shown how the link was.
    """
    return f"{ACCOUNT}{link}"


class Figures(NamedTuple):
    """These are the figures of one interval. Several rows may be of the same series."""

    series: Sequence[Series]
    rows: Floats  # NaN where a figure is not known

    @classmethod
    def joined(cls, parts: Sequence["Figures"]) -> "Figures":
        series = [one for part in parts for one in part.series]
        return cls(series, np.concatenate([blank(0), *(part.rows for part in parts)]))


def blank(length: int) -> Floats:
    """Return rows that change nothing when they are combined with others."""
    rows = np.full((length, WIDTH), np.nan)
    rows[:, SUMS] = 0
    return rows


def combined(keys: NDArray[np.int64], rows: Floats) -> tuple[NDArray[np.int64], Floats]:
    """Return the distinct keys in order, and for each one its rows combined."""
    order = np.argsort(keys, kind="stable")
    distinct, starts = np.unique(keys[order], return_index=True)
    rows = rows[order]
    if len(distinct) == len(keys):
        return distinct, rows
    parts = [
        np.add.reduceat(rows[:, SUMS], starts),
        np.fmin.reduceat(rows[:, LEAST], starts),
        np.fmax.reduceat(rows[:, HIGHEST], starts),
    ]
    return distinct, np.hstack(parts)


def total(rows: Floats) -> Floats:
    """Return the one row that all of these combine to."""
    rows = np.concatenate([blank(1), rows])
    return np.asarray(combined(np.zeros(len(rows), np.int64), rows)[1][0])


def ratio(parts: Floats, wholes: Floats) -> Floats:
    """Divide, with NaN where the whole is 0."""
    return np.asarray(parts / np.where(wholes > 0, wholes, np.nan))
