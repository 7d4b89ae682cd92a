"""Learns over many intervals how healthy links lose packets, since bursts are rare in any one.

A reading is learned from only if its route has long been calm, and has no alarm in the next
few intervals. That keeps out faults, even those that are slow to show, but not a burst that has
itself raised an alarm. The route must also have been measured just before and just after, or what
looks like a burst may be the only glimpse of a longer fault.
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from whichlink.collector.inference import priors
from whichlink.collector.inference.history import LOST, SENT, History
from whichlink.collector.inference.noise import (
    BURSTS,
    Background,
    Signal,
    is_high,
    log_negative_binomial,
)
from whichlink.collector.inference.table import Floats, Mask, Table

_CALM_BEFORE = 100  # intervals
_CALM_AFTER = 6  # intervals
_INTERVALS_REMEMBERED = 1000
_READINGS_AT_ONCE = 256
_LOSSES_BY_CHANCE = 2 * priors.BURSTY  # it takes at least three intervals to exceed this
_INTERVALS_FOR_BURSTS = 8
_MOST_FROM_A_READING = 8.0


class BackgroundLoss:
    def __init__(self, history: History, threshold: float) -> None:
        self._history = history
        self._background = Background(threshold)
        self._log_likelihoods: Floats | float = 0.0
        per_row = history.routes.per_row
        self._calm_for = per_row(_CALM_BEFORE, dtype=np.int64)
        self._was_calm = per_row(False, (_CALM_AFTER + 1,), bool)  # by age
        self._excess = per_row(0)  # a running sum of losses beyond the threshold (a CUSUM)
        self._waiting: list[Floats] = []

    def set_threshold(self, threshold: float) -> None:
        """What has been learned is relative to the threshold, so another one begins anew."""
        if threshold != self._background.threshold:
            self._background = Background(threshold)
            self._log_likelihoods = 0.0

    def signal_of(
        self, table: Table, sent: Floats, lost: Floats, hops: Floats
    ) -> Callable[[Mask | bool], Signal]:
        """Return what sets these sums against the background, given the readings on a fault."""
        return partial(self._signal, table, (sent, lost, hops), self._log_bursty(table, sent, lost))

    def _signal(
        self,
        table: Table,
        counts: tuple[Floats, Floats, Floats],
        in_time: Floats,
        is_on_a_fault: Mask | bool,
    ) -> Signal:
        signal = self._background.signal(*counts, is_on_a_fault, self._log_likelihoods, in_time)
        if signal.bursts > 1:
            # A burst and the start of a fault look alike, and on a calm route a start is rare.
            high = np.flatnonzero(
                self._is_calm(table) & is_high(signal.observed, signal.mean, signal.variance)
            )
            moments = signal.mean[high], signal.variance[high]
            burst = log_negative_binomial(signal.observed[high], *moments) - np.log(priors.ONSET)
            signal.log_tail[high] = np.logaddexp(signal.log_tail[high], burst)
        # Sums start anew at each burst, so only this shows that a route's bursts are too many.
        lossy = self._keeps_losing(table)
        signal.variance[lossy] -= (signal.bursts - 1) * signal.mean[lossy]
        signal.log_tail[lossy] = -np.inf
        return signal._replace(log_bursty=in_time[BURSTS.searchsorted(priors.BURSTY)])

    def _is_calm(self, table: Table) -> Mask:
        has_been_calm: Mask = self._calm_for.values[table.rows] >= _CALM_BEFORE
        return has_been_calm & ~self._keeps_losing(table)

    def _was_measured(self, age: int) -> Mask:
        return self._history.counts[:, SENT, age] > 0

    def _keeps_losing(self, table: Table) -> Mask:
        return self._excess_with(table) > _LOSSES_BY_CHANCE

    def _excess_with(self, table: Table) -> Floats:
        """Return the running sums as they are with this interval's losses."""
        allowed = table.sent * table.matrix.sum(axis=1) * self._background.threshold
        excess = self._excess.values[table.rows] + np.minimum(table.lost - allowed, priors.BURSTY)
        return np.asarray(np.clip(excess, 0, 2 * _LOSSES_BY_CHANCE))

    def _log_bursty(self, table: Table, sent: Floats, lost: Floats) -> Floats:
        """Return each sum's log-likelihood ratio of each of `BURSTS` to independent losses.

        It depends only on how a sum's losses are spread over its last few intervals.
        """
        ratios = np.zeros((len(BURSTS), len(sent)))
        lossy = np.flatnonzero(lost > 1)
        counts = self._history.counts[table.rows[lossy], :, :_INTERVALS_FOR_BURSTS].astype(float)
        is_summed = counts[:, SENT].cumsum(axis=1) <= sent[lossy, None] * (1 + 1e-6)
        each_sent, each_lost = (counts * is_summed[:, None]).transpose(1, 2, 0)
        total = each_lost.sum(axis=0)
        means = each_sent * total / np.maximum(each_sent.sum(axis=0), 1)

        def log_ratio(count: Floats, mean: Floats) -> Floats:
            logs = log_negative_binomial(count, mean + 1e-9, np.multiply.outer(BURSTS, mean + 1e-9))
            return np.asarray(logs - logs[0])

        ratios[:, lossy] = -log_ratio(total, total)
        for own_lost, own_means in zip(each_lost, means, strict=True):
            if own_means.any():  # most sums are young while there is loss
                ratios[:, lossy] += log_ratio(own_lost, own_means)
        return np.clip(ratios, -_MOST_FROM_A_READING, _MOST_FROM_A_READING)

    def add(self, table: Table, hops: Floats, alarmed: Mask) -> None:
        """Take in one interval, given the readings whose loss is alarming or which are broken."""
        is_calm = self._is_calm(table) & ~table.broken & self._was_measured(1)[table.rows]
        self._was_calm.push(table.rows, is_calm)
        self._excess.values[table.rows] = self._excess_with(table)
        self._calm_for.values += 1
        self._calm_for.values[table.rows[alarmed]] = 0

        is_ripe = self._was_calm.values[:, _CALM_AFTER] & (self._calm_for.values >= _CALM_AFTER)
        is_ripe &= self._was_measured(_CALM_AFTER - 1)
        counts = self._history.counts[is_ripe, :, _CALM_AFTER]
        route_hops = self._history.routes.matrix.sum(axis=1)[is_ripe]
        self._waiting.append(np.array([counts[:, SENT], counts[:, LOST], route_hops], float))
        if len(self._waiting) * max(len(hops), 10) >= _READINGS_AT_ONCE:
            kept = np.exp(-len(self._waiting) / _INTERVALS_REMEMBERED)
            new = self._background.past(*np.hstack(self._waiting))
            self._log_likelihoods = kept * self._log_likelihoods + new
            self._waiting = []
