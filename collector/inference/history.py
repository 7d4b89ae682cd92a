"""Learns over many intervals how healthy links lose packets, since bursts are rare in any one.

A reading is learned from only if its route has long been calm, and has no alarm in the next
few intervals. That keeps out faults, even those that are slow to show, but not a burst that has
itself raised an alarm. The route must also have been measured just before and just after, or what
looks like a burst may be the only glimpse of a longer fault.
"""

from collections import deque

import numpy as np

from whichlink.collector.inference import priors
from whichlink.collector.inference.noise import (
    BURSTS,
    Background,
    Signal,
    is_high,
    log_negative_binomial,
)
from whichlink.collector.inference.table import Floats, Indexes, Mask, Table, grown

_CALM_BEFORE, _CALM_AFTER = 100, 6  # intervals
_INTERVALS_REMEMBERED = 1000
_READINGS_AT_ONCE = 256
_LOSSES_BY_CHANCE = 2 * priors.BURSTY  # it takes at least three intervals to exceed this
_RECENT_INTERVALS, _MOST_FROM_A_READING = 7, 8.0


class BackgroundHistory:
    def __init__(self, background: Background) -> None:
        self._log_likelihoods: Floats | float = 0.0
        self._background = background
        self._calm_for = np.zeros(0, np.int64)  # by each measurement's lasting row
        self._excess = np.zeros(0)  # a running sum of losses beyond the threshold (a CUSUM)
        self._last: deque[tuple[Indexes, Floats]] = deque()
        self._recent = np.zeros(
            (0, 2, _RECENT_INTERVALS), np.float32
        )  # sent and lost, newest first
        self._waiting: list[Floats] = []

    def signal(self, table: Table, sent: Floats, lost: Floats, hops: Floats) -> Signal:
        """Set these sums against the background, with all that earlier intervals have shown."""
        in_time = self._log_bursty(table, sent, lost)
        signal = self._background.signal(sent, lost, hops, self._log_likelihoods, in_time)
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
        self._calm_for = grown(self._calm_for, len(table.routes.rows), _CALM_BEFORE)
        return (self._calm_for[table.rows] >= _CALM_BEFORE) & ~self._keeps_losing(table)

    def _was_measured(self, rows: Indexes, intervals_ago: int) -> Mask:
        return np.asarray(self._recent[rows, 0, intervals_ago] > 0)

    def _keeps_losing(self, table: Table) -> Mask:
        self._excess = grown(self._excess, len(table.routes.rows), 0)
        return self._excess[table.rows] > _LOSSES_BY_CHANCE

    def _log_bursty(self, table: Table, sent: Floats, lost: Floats) -> Floats:
        """Return each sum's log-likelihood ratio of each of `BURSTS` to independent losses.

        It depends only on how a sum's losses are spread over its last few intervals.
        """
        ratios, lossy = np.zeros((len(BURSTS), len(sent))), np.flatnonzero(lost > 1)
        self._recent = grown(self._recent, len(table.routes.rows), 0)
        now = np.column_stack([table.sent[lossy], table.lost[lossy]])[..., None]
        counts = np.concatenate([now, self._recent[table.rows[lossy]]], axis=2)
        is_summed = counts[:, 0].cumsum(axis=1) <= sent[lossy, None] * (1 + 1e-6)
        each_sent, each_lost = (counts * is_summed[:, None]).transpose(1, 2, 0)
        total = each_lost.sum(axis=0)
        means = each_sent * total / np.maximum(each_sent.sum(axis=0), 1)

        def log_ratio(count: Floats, mean: Floats) -> Floats:
            logs = log_negative_binomial(count, mean + 1e-9, np.multiply.outer(BURSTS, mean + 1e-9))
            return np.asarray(logs - logs[0])

        ratios[:, lossy] = log_ratio(each_lost, means).sum(axis=1) - log_ratio(total, total)
        return np.clip(ratios, -_MOST_FROM_A_READING, _MOST_FROM_A_READING)

    def add(self, table: Table, hops: Floats, alarmed: Mask) -> None:
        """Take in one interval, given the readings whose loss is alarming or which are broken."""
        self._recent = np.roll(grown(self._recent, len(table.routes.rows), 0), 1, axis=2)
        self._recent[:, :, 0] = 0
        self._recent[table.rows, :, 0] = np.column_stack([table.sent, table.lost])
        is_calm = self._is_calm(table) & ~table.broken & self._was_measured(table.rows, 1)
        self._last.append(
            (table.rows[is_calm], np.array([table.sent, table.lost, hops])[:, is_calm])
        )
        self._calm_for += 1
        excess = np.minimum(
            table.lost - table.sent * hops * self._background.threshold, priors.BURSTY
        )
        self._excess[table.rows] = np.clip(
            self._excess[table.rows] + excess, 0, 2 * _LOSSES_BY_CHANCE
        )
        self._calm_for[table.rows[alarmed]] = 0
        if len(self._last) > _CALM_AFTER:
            rows, counts = self._last.popleft()
            has_stayed_calm = self._calm_for[rows] >= _CALM_AFTER
            self._waiting.append(
                counts[:, has_stayed_calm & self._was_measured(rows, _CALM_AFTER - 1)]
            )
        if len(self._waiting) * max(len(hops), 10) >= _READINGS_AT_ONCE:
            kept = np.exp(-len(self._waiting) / _INTERVALS_REMEMBERED)
            new = self._background.past(*np.hstack(self._waiting))
            self._log_likelihoods, self._waiting = kept * self._log_likelihoods + new, []
