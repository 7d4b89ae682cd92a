"""Sums each measurement's packets over as many intervals as its loss has stayed the same.

Slight loss shows only in such sums. But a sum across a change would mix two states of the network,
and could clear a link by what it did before it broke. So where a measurement's or a link's loss
changes, the windows of all measurements that share a link with it begin anew.
"""

from collections.abc import Iterable

import numpy as np

from whichlink.collector.inference.history import INTERVALS_KEPT, LOST, SENT, History
from whichlink.collector.inference.table import Floats, Table
from whichlink.collector.rate_tests import change_limit, likeliest_change

_SPANS = (1, 2, 4, 8, 16, 32)  # how many intervals ago a change is looked for
_ALIKE = 3  # the factor within which earlier loss counts as the same
_ABSENCES_TO_FORGET = 3
_AGES = np.arange(INTERVALS_KEPT)


class LossWindow:
    def __init__(self, history: History) -> None:
        self._history = history
        self._routes = history.routes
        self._lengths = self._routes.per_row(0, dtype=np.int64)  # in intervals
        self._absences = self._routes.per_row(0, dtype=np.int64)  # intervals in a row
        self._has_just_changed = self._routes.per_row(False, dtype=bool)

    def sums(self, table: Table, suspected: Iterable[str] = ()) -> tuple[Floats, Floats]:
        """Return each reading's summed packets sent and lost. The history must have the table."""
        lengths = self._lengths.values
        absences = self._absences.values
        absences += 1
        absences[table.rows] = 0
        # The interval in which a change came holds some of each state, so it serves only once.
        lengths[self._has_just_changed.values | (absences >= _ABSENCES_TO_FORGET)] = 0
        lengths[table.rows[table.retracts]] = 0
        lengths += 1
        lengths[table.rows[table.broken | (table.sent == 0)]] = 0

        changed_at = self._changes(self._windows(), suspected)
        for span in _SPANS[::-1]:
            affected = self._routes.matrix @ (changed_at == span).astype(float) > 0
            lengths[affected] = np.minimum(lengths[affected], max(1, span - 1))
        self._has_just_changed.values = affected
        windows = self._windows()[table.rows]
        sent, lost = _comparable_sums(table, windows)
        table.intervals_summed = sent / windows[:, SENT].max(axis=1, initial=1)
        return sent, lost

    def _windows(self) -> Floats:
        is_inside = self._lengths.values[:, None] > _AGES
        return np.asarray(self._history.counts * is_inside[:, None])

    def _changes(self, windows: Floats, suspected: Iterable[str]) -> Floats:
        """Return how many intervals ago each link's loss changed, or infinity if it has not."""
        matrix = self._routes.matrix
        changed_at = np.full(matrix.shape[1], np.inf)
        if not windows[:, LOST].any():
            return changed_at
        by_row = np.add.reduceat(windows, (0, *_SPANS), axis=2, dtype=float).cumsum(axis=2)
        # Each route's packets weigh by its own loss. Otherwise more probes on a link's cleaner
        # routes would look like a change of the link.
        weighted = by_row.copy()
        weighted[:, SENT] *= by_row[:, LOST, -1:] / np.maximum(by_row[:, SENT, -1:], 1)
        by_link = (matrix.T @ weighted.reshape(len(by_row), -1)).reshape(-1, *by_row.shape[1:])
        limit = change_limit((len(by_row) + len(by_link)) * len(_SPANS))
        spans = likeliest_change(by_row, _SPANS, np.full(len(by_row), limit))
        for span in _SPANS[::-1]:
            changed_at[matrix.T @ (spans == span).astype(float) > 0] = span
        limits = np.full(len(by_link), limit)
        limits[[self._routes.columns[link] for link in suspected]] = change_limit(None)
        return np.fmin(changed_at, likeliest_change(by_link, _SPANS, limits))


def _comparable_sums(table: Table, windows: Floats) -> tuple[Floats, Floats]:
    """No sum reaches back further than that of a lossy measurement which shares a link.

    That would clear the link by its past. It does not if that past has the same loss.
    """
    whole: Floats = windows.sum(axis=2, dtype=float).T
    if not whole[LOST].any():
        return whole[SENT], whole[LOST]
    ages = INTERVALS_KEPT - (windows[:, SENT, ::-1] > 0).argmax(axis=1)
    by_link = table.least_by_link(np.where(whole[LOST] > 0, ages, INTERVALS_KEPT))
    links = table.matrix.indices
    starts = table.matrix.indptr[:-1]
    is_recent = np.minimum.reduceat(by_link[links], starts)[:, None] > _AGES
    recent: Floats = (windows * is_recent[:, None]).sum(axis=2, dtype=float).T
    shares = table.sum_by_link(recent[LOST]) / np.maximum(table.sum_by_link(recent[SENT]), 1)
    earlier_sent, earlier_lost = whole - recent
    expected = earlier_sent * np.maximum.reduceat(shares[links], starts)
    sent, lost = np.where(earlier_lost > np.maximum(1, expected / _ALIKE), whole, recent)
    return sent, lost
