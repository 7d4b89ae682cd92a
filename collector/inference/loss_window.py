"""Sums each measurement's packets over as many intervals as its loss has stayed the same.

Slight loss shows only in such sums. But a sum across a change would mix two states of the network,
and could clear a link by what it did before it broke. So where a measurement's or a link's loss
changes, all measurements that share a link with it forget what came before.
"""

from collections.abc import Iterable
from math import log

import numpy as np
from scipy.special import xlogy

from whichlink.collector.inference.table import Floats, Mask, Routes, Table, grown

INTERVALS_KEPT = 60

_SPANS = (1, 2, 4, 8, 16, 32)  # how many intervals ago a change is looked for
# This log-likelihood ratio shows a change. Chance reaches it in about one interval of e**7.
_LOG_RATIO = 7.0
_LOG_RATIO_IF_SUSPECTED = 5.0  # on a suspected link, a change is expected
_LEAST_FACTOR, _ALIKE = 1.5, 3
_ABSENCES_TO_FORGET = 3


class LossWindow:
    def __init__(self, routes: Routes) -> None:
        self._routes = routes
        self._counts = np.zeros((0, 2, INTERVALS_KEPT), np.float32)  # sent and lost, newest first
        self._absences = np.zeros(0, np.int64)
        self._changing: Mask = np.zeros(0, bool)

    def add(self, table: Table, suspected: Iterable[str] = ()) -> tuple[Floats, Floats]:
        """Take in an interval, and return the summed packets sent and lost for each reading."""
        rows = len(self._routes.rows)
        self._counts = counts = grown(self._counts, rows, 0)
        self._absences = grown(self._absences, rows, 0) + 1
        self._absences[table.rows] = 0
        # The interval in which a change came holds some of each state, so it serves only once.
        counts[grown(self._changing, rows, False) | (self._absences >= _ABSENCES_TO_FORGET)] = 0
        counts[table.rows[table.retracts]] = 0
        counts[:, :, 1:] = counts[:, :, :-1]
        counts[:, :, 0] = 0
        counts[table.rows, :, 0] = np.column_stack([table.sent, table.lost])
        counts[table.rows[table.broken | (table.sent == 0)]] = 0

        matrix, changed_at = self._routes.matrix, self._changes(suspected)
        for span in _SPANS[::-1]:
            affected = matrix @ (changed_at == span).astype(float) > 0
            counts[affected, :, max(1, span - 1) :] = 0
        self._changing = affected
        return self._comparable_sums(table)

    def _comparable_sums(self, table: Table) -> tuple[Floats, Floats]:
        """No sum reaches back further than that of a lossy measurement which shares a link.

        That would clear the link by its past. It does not if that past has the same loss.
        """
        counts = self._counts[table.rows]
        whole: Floats = counts.sum(axis=2, dtype=float).T
        if not whole[1].any():
            return whole[0], whole[1]
        ages = INTERVALS_KEPT - (counts[:, 0, ::-1] > 0).argmax(axis=1)
        by_link = table.least_by_link(np.where(whole[1] > 0, ages, INTERVALS_KEPT))
        links, starts = table.matrix.indices, table.matrix.indptr[:-1]
        counts *= (
            np.arange(INTERVALS_KEPT) < np.minimum.reduceat(by_link[links], starts)[:, None]
        )[:, None]
        recent: Floats = counts.sum(axis=2, dtype=float).T
        shares = table.sum_by_link(recent[1]) / np.maximum(table.sum_by_link(recent[0]), 1)
        earlier_sent, earlier_lost = whole - recent
        expected = earlier_sent * np.maximum.reduceat(shares[links], starts)
        sent, lost = np.where(earlier_lost > np.maximum(1, expected / _ALIKE), whole, recent)
        return sent, lost

    def _changes(self, suspected: Iterable[str]) -> Floats:
        """Return how many intervals ago each link's loss changed, or infinity if it has not."""
        matrix = self._routes.matrix
        changed_at = np.full(matrix.shape[1], np.inf)
        if not self._counts[:, 1].any():
            return changed_at
        running = np.add.reduceat(self._counts, (0, *_SPANS), axis=2, dtype=float).cumsum(axis=2)
        by_link = (matrix.T @ running.reshape(len(running), -1)).reshape(-1, *running.shape[1:])
        limit = log((len(running) + len(by_link)) * len(_SPANS)) + _LOG_RATIO
        spans = _likeliest_change(running, np.full(len(running), limit))
        for span in _SPANS[::-1]:
            changed_at[matrix.T @ (spans == span).astype(float) > 0] = span
        limits = np.full(len(by_link), limit)
        limits[[self._routes.columns[link] for link in suspected]] = _LOG_RATIO_IF_SUSPECTED
        return np.fmin(changed_at, _likeliest_change(by_link, limits))


def _likeliest_change(running: Floats, limits: Floats) -> Floats:
    """Find each change by the likelihood ratio of two Poisson rates against one."""
    spans = np.full(len(running), np.inf)
    lossy = np.flatnonzero(running[:, 1, -1])
    sent, lost = running[lossy, 0], running[lossy, 1]
    rate = lost[:, -1:] / sent[:, -1:]
    tiny = np.finfo(float).tiny
    recent = lost[:, :-1], sent[:, :-1]
    earlier = lost[:, -1:] - lost[:, :-1], sent[:, -1:] - sent[:, :-1]
    log_ratios = sum(xlogy(r, r / np.maximum(n * rate, tiny)) for r, n in (recent, earlier))
    rates = [r / np.maximum(n, tiny) for r, n in (recent, earlier)]
    log_ratios = log_ratios * (np.maximum(*rates) > _LEAST_FACTOR * np.minimum(*rates))
    is_changed = log_ratios.max(axis=1) > limits[lossy]
    spans[lossy[is_changed]] = np.array(_SPANS)[log_ratios.argmax(axis=1)[is_changed]]
    return spans
