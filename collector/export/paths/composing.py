"""Puts a route's figures together from those of its links."""

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from whichlink.collector.counts.figures import Column, Rank, blank, ratio
from whichlink.collector.counts.table import Floats

_ENOUGH = 0.9  # of the time in which its links were measured


def prefers_own(own: Floats, put_together: Floats) -> NDArray[np.bool_]:
    """Mark where a pair's own figures are to be shown, and not those from its links.

    Its own are, if they cover the time. Otherwise it is those that show the more trouble.
    """
    ranks = [np.fmax(Rank.HEALTHY, rows[:, Column.RANK]) for rows in (own, put_together)]
    own_s = own[:, Column.SECONDS]
    links_s = put_together[:, Column.SECONDS]
    is_enough = (own_s >= _ENOUGH * links_s) | (own[:, Column.EXCUSED] > 0)
    may_have_missed = (own_s < links_s) & (ranks[0] == Rank.HEALTHY) & (ranks[1] > Rank.DOUBTED)
    is_preferred = (is_enough & ~may_have_missed) | (ranks[0] > ranks[1])
    return np.asarray((own[:, Column.SENT] > 0) & is_preferred)


def composed(routes: sparse.csr_array, links: Floats) -> Floats:
    """`routes` has each route's share of packets on each link, and no route is without links.

    Loss and delay add up. The packets sent are those of the link that had the fewest. A route is
    known only if all its links are, or if one of them is bad.
    """
    starts = routes.indptr[:-1]

    def along(how: np.ufunc, values: Floats) -> Floats:
        return np.asarray(how.reduceat(values[routes.indices], starts))

    def lost_along(shares: Floats) -> Floats:
        passing = 1 - routes.data * np.nan_to_num(shares).clip(0, 1)[routes.indices]
        return np.asarray(1 - np.multiply.reduceat(passing, starts))

    own_sent = links[:, Column.OWN_SENT]
    ranks = np.nan_to_num(links[:, Column.RANK])
    is_whole = along(np.minimum, ranks * (own_sent > 0)) > Rank.UNKNOWN
    worst = along(np.maximum, ranks)
    is_known = is_whole | (worst > Rank.HEALTHY)
    sent = np.nan_to_num(along(np.fmin, np.where(own_sent > 0, own_sent, np.nan))) * is_known
    delay_ms = routes @ ratio(links[:, Column.MEDIANS_MS], links[:, Column.TIMED])
    seconds = links[:, Column.SECONDS]

    rows = blank(routes.shape[0])
    rows[:, Column.RANK] = np.where(is_known, worst, Rank.UNKNOWN)
    rows[:, Column.SENT] = sent
    rows[:, Column.LOST] = sent * lost_along(ratio(links[:, Column.OWN_LOST], own_sent))
    rows[:, Column.DOUBTED] = rows[:, Column.LOST] * (worst == Rank.DOUBTED)
    rows[:, Column.SECONDS] = np.where(
        is_whole, along(np.minimum, seconds), along(np.maximum, seconds) * is_known
    )
    rows[:, Column.TIMED] = ~np.isnan(delay_ms)
    rows[:, Column.MEDIANS_MS] = np.nan_to_num(delay_ms).clip(0)
    rows[:, Column.JITTERS_MS] = np.nan
    added_ms = along(np.fmax, links[:, Column.ADDED_MS])
    rows[:, Column.ADDED_MS] = added_ms
    # The links' worst intervals need not be the same ones, so only the worst link's is taken.
    worst_loss = along(np.fmax, links[:, Column.WORST_LOSS])
    mean_loss = ratio(rows[:, Column.LOST], sent)
    rows[:, Column.WORST_LOSS] = np.where(sent > 0, np.fmax(worst_loss, mean_loss), np.nan)
    return rows
