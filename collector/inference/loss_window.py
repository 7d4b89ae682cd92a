"""Sums each measurement's packets over as many intervals as its loss has stayed the same.

Slight loss shows only in such sums. But a sum across a change would mix two states of the network,
and could clear a link by what it did before it broke. So where a measurement's or a link's loss
changes, the windows of all measurements that share a link with it begin anew.
"""

from collections.abc import Iterable

import numpy as np

from whichlink.collector.inference.history import INTERVALS_KEPT, LOST, SENT, History
from whichlink.collector.inference.table import Floats, Indexes, Table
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

        changed_at = self._changes(suspected)
        self._has_just_changed.values[:] = False
        for span in np.unique(changed_at[np.isfinite(changed_at)]).astype(int).tolist():
            affected = self._routes.matrix @ (changed_at == span).astype(float) > 0
            lengths[affected] = np.minimum(lengths[affected], max(1, span - 1))
            if span == 1:
                self._has_just_changed.values = affected
        sent, lost = self._comparable_sums(table)
        each_sent = self._history.counts[:, SENT]
        busiest = each_sent.max(axis=1, where=lengths[:, None] > _AGES, initial=1)
        table.intervals_summed = sent / busiest[table.rows]
        return sent, lost

    def _sums(self, lengths: Indexes) -> Floats:
        """Return each row's packets in so many of the last intervals, by quantity."""
        is_inside = lengths[:, None] > _AGES
        return np.asarray(np.einsum("rqa,ra->qr", self._history.counts, is_inside, dtype=float))

    def _windows(self, rows: Indexes) -> Floats:
        is_inside = self._lengths.values[rows, None] > _AGES
        return np.asarray(self._history.counts[rows] * is_inside[:, None])

    def _changes(self, suspected: Iterable[str]) -> Floats:
        """Return how many intervals ago each link's loss changed, or infinity if it has not."""
        rows, links = self._routes.matrix.shape
        changed_at = np.full(links, np.inf)
        lossy = np.flatnonzero(self._history.counts[:, LOST].sum(axis=1))
        if not len(lossy):
            return changed_at
        by_link = self._routes.matrix[lossy].T
        windows = self._windows(lossy)
        of_rows = np.add.reduceat(windows, (0, *_SPANS), axis=2, dtype=float).cumsum(axis=2)
        # Each route's packets weigh by its own loss. Otherwise more probes on a link's cleaner
        # routes would look like a change of the link.
        weighted = of_rows.copy()
        weighted[:, SENT] *= of_rows[:, LOST, -1:] / np.maximum(of_rows[:, SENT, -1:], 1)
        of_links = (by_link @ weighted.reshape(len(lossy), -1)).reshape(-1, *of_rows.shape[1:])
        limit = change_limit((rows + links) * len(_SPANS))
        spans = likeliest_change(of_rows, _SPANS, np.full(len(lossy), limit))
        for span in np.unique(spans[np.isfinite(spans)])[::-1]:
            changed_at[by_link @ (spans == span).astype(float) > 0] = span
        limits = np.full(links, limit)
        limits[[self._routes.columns[link] for link in suspected]] = change_limit(None)
        return np.fmin(changed_at, likeliest_change(of_links, _SPANS, limits))

    def _comparable_sums(self, table: Table) -> tuple[Floats, Floats]:
        """No sum reaches back further than that of a lossy measurement which shares a link.

        That would clear the link by its past. It does not if that past has the same loss.
        """
        whole = self._sums(self._lengths.values).take(table.rows, axis=1)
        lossy = np.flatnonzero(whole[LOST])
        if not len(lossy):
            return whole[SENT], whole[LOST]
        ages = np.full(len(table.rows), float(INTERVALS_KEPT))
        ages[lossy] -= (self._windows(table.rows[lossy])[:, SENT, ::-1] > 0).argmax(axis=1)
        links = table.matrix.indices
        starts = table.matrix.indptr[:-1]
        lengths = self._lengths.values.copy()
        longest = np.minimum.reduceat(table.least_by_link(ages)[links], starts)
        lengths[table.rows] = np.minimum(lengths[table.rows], longest)
        recent = self._sums(lengths).take(table.rows, axis=1)
        shares = table.sum_by_link(recent[LOST]) / np.maximum(table.sum_by_link(recent[SENT]), 1)
        earlier_sent, earlier_lost = whole - recent
        expected = earlier_sent * np.maximum.reduceat(shares[links], starts)
        sent, lost = np.where(earlier_lost > np.maximum(1, expected / _ALIKE), whole, recent)
        return sent, lost
