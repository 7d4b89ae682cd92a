"""Gives the likelihood of loss and of delay, which are both put as counts.

The causes' sizes and overdispersions are unknown, and are integrated out.
"""

from collections.abc import Collection, Sequence
from functools import cached_property
from math import log

import numpy as np

from whichlink.collector.inference import priors
from whichlink.collector.inference.batch import Batch, fingerprints
from whichlink.collector.inference.causes import Causes
from whichlink.collector.inference.counts import Counts, with_added
from whichlink.collector.inference.fitting import OUTLYING_SIGMAS, SetFitter, SizePrior, joint_sizes
from whichlink.collector.inference.likelihoods import VOTES_TO_RULE_OUT, Fits, Likelihood
from whichlink.collector.inference.noise import Signal, log_any_size
from whichlink.collector.inference.promises import Promises
from whichlink.collector.inference.table import Floats, Indexes

_SLIGHT = 0.75  # of the threshold; a cause of less than half of this is not looked for
# Readings with the same count look alike if their other figures are within these factors. The
# log-likelihood of a count of 0 is nearly linear in them, so there the average is nearly exact.
_ALIKE = 1.2
_ALIKE_IF_ZERO = 2.0
_LARGEST_POOLED = 20  # as a count; a larger one is precise enough to tell such readings apart


class CountLikelihood(Likelihood):
    def __init__(
        self,
        causes: Causes,
        signal: Signal,
        prior: priors.FaultPrior,
        threshold: float,
        flows: Floats | None = None,
    ) -> None:
        """`flows` says on how many each reading's packets have taken turns, if that is known."""
        self.causes = causes
        self.level = signal.level
        self.least_bad = threshold - signal.level
        self._threshold = threshold
        own = prior.overdispersion
        self._ways = ways = own._replace(bursts=np.maximum(own.bursts, signal.bursts))
        median = prior.median * threshold
        self._prior = SizePrior(median, prior.spread, threshold / 4, ways, own.bursts > 1)
        self._excess = excess = signal.observed - signal.mean
        self._log_own = causes.link_log_prior + log(priors.ONE_READING) + log_any_size(excess)
        counts = Counts(
            signal.observed,
            signal.exposure,
            signal.mean,
            signal.variance,
            np.logaddexp(self._log_own, signal.log_tail),
            signal.log_bursty,
            np.zeros(len(excess)) if signal.log_bundled is None else signal.log_bundled,
            np.ones(len(excess)) if flows is None else flows,
            causes.is_split.astype(float),
        )
        self._figures = np.array(counts)
        self._counts = Counts(*self._figures)

        # A reading's vote is a cautious log-likelihood ratio for a cause near the threshold.
        slight = signal.exposure * threshold * _SLIGHT
        variance = signal.variance + slight * ways.bursts.mean() + slight**2 / 4
        votes = np.minimum(slight * (excess - slight * causes.least_share / 2) / variance, 1)
        self.against = causes.clears @ np.maximum(-votes, 0)
        balance = causes.meets @ np.maximum(votes, 0) - self.against
        self.log_priors = np.where(balance > -VOTES_TO_RULE_OUT, causes.log_priors, -np.inf)
        self._is_suspicious = votes > 0
        self.suspicious = rows = np.flatnonzero(votes > 0)
        least = excess[rows] * ways.bursts.min() + excess[rows] ** 2 * ways.unevenness.min()
        suspicious = Counts(*self._figures.take(rows, axis=1))
        self._best_logs, self._first_room = np.zeros((2, len(excess)))
        self._best_logs[rows] = suspicious.log(excess[rows], least)
        self._first_room[rows] = _room(suspicious, self._best_logs[rows])

    def figures(self, rows: Indexes, added: Floats) -> Floats:
        return with_added(self._figures, rows, added)

    def kinds(self, figures: Floats) -> Floats:
        counts = Counts(*figures)
        widths = np.where(counts.observed > 0, log(_ALIKE), log(_ALIKE_IF_ZERO))
        exposure = counts.exposure + 1e-12
        scales = np.array([exposure, counts.mean / exposure, counts.variance / counts.mean])
        logs = np.log(scales) / widths
        steps = np.where(counts.observed > _LARGEST_POOLED, logs, logs.round())
        return fingerprints(np.vstack([counts.observed, counts.flows.round(), *steps]))

    def room(self, rows: Indexes, added: Floats) -> Floats:
        room = self._first_room[rows]
        changed = np.flatnonzero(self._is_suspicious[rows] & (added[0] > 0))
        if len(changed):
            counts = self._counts_of(rows[changed], added.take(changed, axis=1))
            room[changed] = _room(counts, self._best_logs[rows[changed]])
        return room

    def promise(self, causes: Sequence[int], added: Floats, room: Floats) -> Floats:
        return self._promises.of(causes, added, room)

    def measured_size(self, size: float, error: float) -> float:
        # A normal prior pulls the size's logarithm to its own mean, by its share of the precision.
        pull = (error / self._prior.spread) ** 2
        return float(size * (size / self._prior.median) ** pull)

    def information(self, rows: Indexes, size: float) -> Floats:
        mean = self._counts.exposure[rows] * size
        variance = self._counts.variance[rows] + mean * self._ways.bursts.max()
        return np.asarray(mean**2 / (variance + mean**2))

    def standardized(
        self, figures: Floats, fitted: Floats, size: float, ways: Collection[int]
    ) -> Floats:
        counts = Counts(*figures)
        mean = np.maximum(fitted, counts.exposure * size)
        possible = [0, *ways]
        unevenness = self._ways.unevenness[possible].max() + counts.is_split
        variance = counts.variance + mean * (self._ways.bursts[possible].max() + mean * unevenness)
        deviation = np.sqrt(variance)
        excess = np.minimum(counts.excess, mean + OUTLYING_SIGMAS * deviation)
        return np.asarray(np.array([counts.exposure, excess]) / deviation)

    def effect(self, rows: Indexes, shares: Floats, sizes: Floats, ways: Indexes) -> Floats:
        mean = self._counts.exposure[rows] * shares * sizes
        unevenness = self._counts.unevenness(rows, self._ways, ways, shares)
        return np.array([mean, mean * self._ways.bursts[ways] + mean**2 * unevenness])

    def unexplained(self, added: Floats) -> Indexes:
        rows = self.suspicious
        counts = self._counts_of(rows, added.take(rows, axis=1))
        is_large = counts.excess > counts.exposure * self._threshold
        is_own = self._log_own[rows] > counts.log() - log(2)
        return np.asarray(rows[is_large & is_own])

    def fit(self, batch: Batch) -> Fits:
        return SetFitter(batch, self._prior).fits()

    def joint_sizes(self, causes: Sequence[int], sizes: Floats, ways: Indexes) -> Floats:
        rows, design = self.causes.meeting(causes)
        counts = Counts(*self._figures.take(rows, axis=1))
        return joint_sizes(counts, design, sizes, ways, self._prior)

    @cached_property
    def _promises(self) -> Promises:
        least_size = self._threshold * _SLIGHT / 2
        fewest_flows = self._counts.flows.min(initial=np.inf)
        return Promises(self.causes, self._figures, self._ways, least_size, fewest_flows)

    def _counts_of(self, rows: Indexes, added: Floats) -> Counts:
        return Counts(*self.figures(rows, added))


def _room(counts: Counts, best_logs: Floats) -> Floats:
    return np.asarray(np.maximum(0, best_logs - counts.log()) * (counts.excess > 0))
