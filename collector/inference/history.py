"""Learns over many intervals how healthy links lose packets, since bursts are rare in any one.

A reading is learned from only if no alarm was on it for long before, or in the next interval. That
keeps lasting faults out, and does not keep out a burst for the alarm that it raised itself.
"""

import numpy as np

from whichlink.collector.inference import priors
from whichlink.collector.inference.noise import Background, Signal, is_high, log_negative_binomial
from whichlink.collector.inference.table import Floats, Indexes, Mask, Table, grown

_CALM_BEFORE = 100  # intervals
_INTERVALS_REMEMBERED = 1000
_READINGS_AT_ONCE = 256
_RECENT_INTERVALS, _MOST_FROM_A_READING = 7, 8.0


class BackgroundHistory:
    def __init__(self, background: Background) -> None:
        self._log_likelihoods: Floats | float = 0.0
        self._background = background
        self._calm_for = np.zeros(0, np.int64)  # by each measurement's lasting row
        self._last: tuple[Indexes, Floats] = np.zeros(0, np.intp), np.zeros((3, 0))
        self._recent = np.zeros(
            (0, 2, _RECENT_INTERVALS), np.float32
        )  # sent and lost, newest first
        self._waiting: list[Floats] = []

    def signal(self, table: Table, sent: Floats, lost: Floats, hops: Floats) -> Signal:
        """Set these sums against the background, with all that earlier intervals have shown."""
        signal = self._background.signal(sent, lost, hops, self._log_likelihoods)
        if signal.bursts > 1:
            # A burst and the start of a fault look alike, and on a calm route a start is rare.
            high = np.flatnonzero(
                self._is_calm(table) & is_high(signal.observed, signal.mean, signal.variance)
            )
            moments = signal.mean[high], signal.variance[high]
            burst = log_negative_binomial(signal.observed[high], *moments) - np.log(priors.ONSET)
            signal.log_tail[high] = np.logaddexp(signal.log_tail[high], burst)
        return signal._replace(log_bursty=self._log_bursty(table, sent, lost))

    def _is_calm(self, table: Table) -> Mask:
        self._calm_for = grown(self._calm_for, len(table.routes.rows), _CALM_BEFORE)
        return self._calm_for[table.rows] >= _CALM_BEFORE

    def _log_bursty(self, table: Table, sent: Floats, lost: Floats) -> Floats:
        """Return for each sum the log-likelihood ratio of bursts to independent losses.

        It depends only on how a sum's losses are spread over its last few intervals.
        """
        ratios, lossy = np.zeros(len(sent)), np.flatnonzero(lost > 1)
        self._recent = grown(self._recent, len(table.routes.rows), 0)
        now = np.column_stack([table.sent[lossy], table.lost[lossy]])[..., None]
        counts = np.concatenate([now, self._recent[table.rows[lossy]]], axis=2)
        is_summed = counts[:, 0].cumsum(axis=1) <= sent[lossy, None] * (1 + 1e-6)
        each_sent, each_lost = (counts * is_summed[:, None]).transpose(1, 2, 0)
        total = each_lost.sum(axis=0)
        means = each_sent * total / np.maximum(each_sent.sum(axis=0), 1)

        def log_ratio(count: Floats, mean: Floats) -> Floats:
            bursty, steady = (
                log_negative_binomial(count, mean + 1e-9, (mean + 1e-9) * bursts)
                for bursts in (priors.BURSTY, 1)
            )
            return bursty - steady

        ratios[lossy] = log_ratio(each_lost, means).sum(axis=0) - log_ratio(total, total)
        return np.clip(ratios, -_MOST_FROM_A_READING, _MOST_FROM_A_READING)

    def add(self, table: Table, hops: Floats, alarmed: Mask) -> None:
        """Take in one interval, given the readings whose loss is alarming or which are broken."""
        is_calm = self._is_calm(table) & ~table.broken
        rows, counts = self._last
        self._waiting.append(counts[:, ~np.isin(rows, table.rows[alarmed], kind="table")])
        self._last = table.rows[is_calm], np.array([table.sent, table.lost, hops])[:, is_calm]
        self._recent = np.roll(grown(self._recent, len(table.routes.rows), 0), 1, axis=2)
        self._recent[:, :, 0] = 0
        self._recent[table.rows, :, 0] = np.column_stack([table.sent, table.lost])
        self._calm_for += 1
        self._calm_for[table.rows[alarmed]] = 0
        if len(self._waiting) * max(len(hops), 10) >= _READINGS_AT_ONCE:
            kept = np.exp(-len(self._waiting) / _INTERVALS_REMEMBERED)
            new = self._background.past(*np.hstack(self._waiting))
            self._log_likelihoods, self._waiting = kept * self._log_likelihoods + new, []
