"""Gives the likelihood of loss and of delay, which are both put as counts.

Each cause adds to the mean and to the variance of the counts that meet it, and a count
is negative binomial. A count above its mean may instead have a nuisance cause of its own.
The causes' sizes and overdispersions are unknown, and are integrated out.
"""

from collections.abc import Sequence
from math import log

import numpy as np
from scipy.special import expit

from whichlink.collector.inference import priors
from whichlink.collector.inference.causes import Causes
from whichlink.collector.inference.likelihoods import VOTES_TO_RULE_OUT, Fits, Likelihood
from whichlink.collector.inference.noise import (
    Signal,
    log_any_size,
    log_negative_binomial,
    log_zero_count,
)
from whichlink.collector.inference.table import Floats, Indexes

_SLIGHT = 0.75  # of the threshold; a cause of less than half of this is not looked for
_MOST_STEPS, _CONVERGED = 8, 0.1
_OUTLYING_SIGMAS = 4.0
_GRID = _SLIGHT / 2 * 2.5 ** np.arange(5)  # sizes, as multiples of the threshold
_OFF_THE_GRID = 1.25  # a size between two of those gains about this many times as much, at most
_READINGS_AT_ONCE = 1024  # so that their arrays stay in the processor's cache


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
        self._probe_flows = np.ones(len(signal.observed)) if flows is None else flows
        self.causes, self._signal, self._prior, self._threshold = causes, signal, prior, threshold
        self._ways, self.least_bad = prior.overdispersion, threshold - signal.level
        self._bursts = np.maximum(self._ways.bursts, signal.bursts)
        self._excess = excess = signal.observed - signal.mean
        self._log_own = causes.link_log_prior + log(priors.ONE_READING) + log_any_size(excess)
        self._log_nuisance = np.logaddexp(self._log_own, signal.log_tail)

        # A reading's vote is a cautious log-likelihood ratio for a cause near the threshold.
        slight = signal.exposure * threshold * _SLIGHT
        variance = signal.variance + slight * self._bursts.mean() + slight**2 / 4
        votes = np.minimum(slight * (excess - slight * causes.least_share / 2) / variance, 1)
        self.against = causes.clears @ np.maximum(-votes, 0)
        balance = causes.meets @ np.maximum(votes, 0) - self.against
        self.log_priors = np.where(balance > -VOTES_TO_RULE_OUT, causes.log_priors, -np.inf)
        self._is_suspicious = votes > 0
        self.suspicious = rows = np.flatnonzero(votes > 0)
        least = excess[rows] * self._bursts.min() + excess[rows] ** 2 * self._ways.unevenness.min()
        self._best_logs, self._first_room = np.zeros((2, len(excess)))
        self._best_logs[rows] = self._log(rows, excess[rows], least)
        self._first_room[rows] = self._room(rows, np.zeros((2, len(rows))))

        uneven = self._ways.unevenness + (self._ways.members - 1) / self._probe_flows.min(
            initial=np.inf
        )
        bursts = self._bursts.min(), self._bursts.max()
        self._extremes = {(uneven.min(), bursts[0]), *((uneven.max(), b) for b in bursts)}
        self._kept_gains = np.empty((len(excess), len(self._extremes) * len(_GRID)))
        self._gains_beside = np.full(len(excess), np.nan)  # what other causes added to their means

    def room(self, rows: Indexes, added: Floats) -> Floats:
        room = self._first_room[rows]
        is_changed = self._is_suspicious[rows] & (added[0] > 0)
        room[is_changed] = self._room(rows[is_changed], added[:, is_changed])
        return room

    def promise(self, causes: Sequence[int], added: Floats, room: Floats) -> Floats:
        """Try each cause at a few sizes, and with the extremes of overdispersion.

        Summed room would count every stray loss for a cause, and no clean reading against it.
        """
        rows, meets = self.causes.meeting(causes, as_shares=False)
        new = rows[self._gains_beside[rows] != added[0, rows]]
        self._kept_gains[new] = self._gains(new, added, room)
        self._gains_beside[new] = added[0, new]
        gains = self._kept_gains.take(rows, axis=0)
        return np.asarray(_OFF_THE_GRID * (meets @ gains).max(axis=1))

    def measured_size(self, size: float, error: float) -> float:
        # A normal prior pulls the size's logarithm to its own mean, by its share of the precision.
        pull = (error / self._prior.spread) ** 2
        return float(size * (size / (self._prior.median * self._threshold)) ** pull)

    def information(self, rows: Indexes, size: float) -> Floats:
        mean = self._signal.exposure[rows] * size
        return np.asarray(
            mean**2 / (self._signal.variance[rows] + mean * self._bursts.max() + mean**2)
        )

    def standardized(self, rows: Indexes, added: Floats, size: float) -> Floats:
        exposure = self._signal.exposure[rows]
        excess = self._excess[rows] - added[0, rows]
        mean = np.maximum(excess, exposure * size)
        unevenness = self._ways.unevenness[0] + self.causes.is_split[rows]
        variance = self._signal.variance[rows] + added[1, rows]
        variance += mean * self._bursts[0] + mean**2 * unevenness
        return np.asarray(np.array([exposure, excess]) / np.sqrt(variance))

    def effect(self, cause: int, size: float, way: int) -> Floats:
        rows, shares = self.causes.readings_of(cause)
        mean = self._signal.exposure[rows] * shares * size
        unevenness = self._unevenness(rows, shares)[way]
        return np.array([mean, mean * self._bursts[way] + mean**2 * unevenness])

    def unexplained(self, added: Floats) -> Indexes:
        rows = self.suspicious
        is_large = (
            self._excess[rows] - added[0, rows] > self._signal.exposure[rows] * self._threshold
        )
        is_own = self._log_own[rows] > self._log(rows, *added[:, rows]) - log(2)
        return np.asarray(rows[is_large & is_own])

    def fit(self, rows: Indexes, shares: Floats, starts: Indexes, added: Floats) -> Fits:
        """Fisher scoring finds the sizes, and Laplace's method integrates over them.

        That is done once for each overdispersion, with all causes alike. Each cause then averages
        over its own overdispersion, by the readings in which it outweighs the others.
        """
        owners = np.repeat(np.arange(len(starts)), np.diff(starts, append=len(rows)))
        other_mean, other_variance = added[:, rows]
        excess, noise = (
            self._excess[rows] - other_mean,
            self._signal.variance[rows] + other_variance,
        )
        exposures = shares * self._signal.exposure[rows]
        unevenness = self._unevenness(rows, shares)
        # Under ECMP, every flow may miss the causes. The rest is about the case that some do not.
        missed = np.prod(1 - np.minimum(shares, 1), axis=0) ** self._ways.flows[:, None]
        is_ecmp, met = bool(missed.any()), np.maximum(1 - missed, 1e-12)
        log_missed = np.log(missed + 1e-300)
        median, precision = self._prior.median * self._threshold, self._prior.spread**-2

        def total(values: Floats) -> Floats:
            return np.add.reduceat(values, starts, axis=-1)

        # The axes are overdispersion, cause, and set or reading.
        start = total(np.maximum(excess, 0) * (shares > 0)) / (total(exposures) + 1e-12)
        sizes = np.tile(np.maximum(start, self._threshold / 4), (len(self._bursts), 1, 1))
        for number in range(_MOST_STEPS):
            parts = exposures * sizes[..., owners]
            mean = parts.sum(axis=1)
            variance = mean * self._bursts[:, None] + (parts**2 * unevenness).sum(axis=1)
            relevance = 1 / (noise + variance)
            if is_ecmp:
                variance = np.maximum((variance + mean**2) / met - (mean / met) ** 2, 0)
                parts, mean, spread = parts / met[:, None], mean / met, noise + variance
                log_ratio = (
                    excess**2 / noise - (excess - mean) ** 2 / spread - np.log(spread / noise)
                )
                relevance = expit(log_ratio / 2 + np.log(met) - log_missed) / spread
            residual = np.minimum(excess - mean, _OUTLYING_SIGMAS * np.sqrt(noise + variance))
            weighted, from_median = parts * relevance[:, None], np.log(sizes / median)
            slopes = total(weighted * residual[:, None]) - precision * from_median
            information = total(weighted[:, :, None] * parts[:, None]).transpose(0, 3, 1, 2)
            information = information * (1 + 1e-9 * (eye := np.eye(len(shares)))) + precision * eye
            steps = np.linalg.solve(information, slopes.transpose(0, 2, 1)[..., None])
            steps = steps[..., 0].transpose(0, 2, 1)
            if number == _MOST_STEPS - 1 or (steps * slopes).sum(axis=1).max() < _CONVERGED:
                break
            sizes = sizes * np.where(
                steps > 0, 1 + steps, np.maximum(np.exp(np.minimum(steps, 0)), 0.1)
            )

        gains = self._log(rows, other_mean + mean, other_variance + variance)
        gains -= self._log(rows, other_mean, other_variance)
        gains = np.logaddexp(gains + np.log(met), np.where(missed > 0, log_missed, -np.inf))
        weights = parts[0] ** 2 + 1e-100 * (shares > 0)
        pivots = np.linalg.cholesky(information).diagonal(axis1=2, axis2=3).transpose(0, 2, 1)
        weights /= weights.sum(axis=0)
        logs = total(gains[:, None] * weights)
        logs -= precision * from_median**2 / 2 + np.log(pivots * self._prior.spread)
        # How evenly the losses were spread over time and over flows tells the overdispersion.
        log_priors = np.multiply.outer(
            self._ways.bursts > 1, total(self._signal.log_bursty[rows] * weights)
        )
        if (log_bundled := self._signal.log_bundled) is not None:
            by_flows = total(log_bundled[rows] * weights)
            log_priors += np.multiply.outer(self._ways.members > 1, by_flows)
        log_priors += np.log(self._ways.probability)[:, None, None]
        log_priors -= np.logaddexp.reduce(log_priors)
        alike = np.logaddexp.reduce(logs.sum(axis=1) + log_priors.mean(axis=1))
        logs += log_priors
        log_ratios = np.logaddexp.reduce(logs).sum(axis=0)
        if is_ecmp:  # the number of flows belongs to the traffic, so causes tend to share it
            log_ratios = np.logaddexp(log_ratios, alike) - log(2)

        errors = np.sqrt(np.linalg.inv(information).diagonal(axis1=2, axis2=3).transpose(0, 2, 1))
        shown = sizes * total(exposures * np.minimum(shares, 1)) / (total(exposures) + 1e-12)
        counting = total(parts**2 / (noise + mean * self._bursts[:, None])[:, None]) + precision
        ways = logs.argmax(axis=0)
        figures = (
            np.take_along_axis(one, ways[None], 0)[0].T
            for one in (sizes, errors, shown, counting**-0.5)
        )
        size, error, *rest = figures
        return Fits(log_ratios, size, error, ways.T, *rest)

    def _gains(self, rows: Indexes, added: Floats, all_room: Floats) -> Floats:
        """Return what each reading gains by a cause, for each extreme and each size of the grid."""
        signal, sizes = self._signal, self._threshold * _GRID
        gains = np.empty((len(rows), len(self._extremes) * len(sizes)))
        is_zero = signal.observed[rows] == 0
        for is_own, log_of in ((is_zero, self._log_of_zero), (~is_zero, self._log)):
            own = np.flatnonzero(is_own)
            for start in range(0, len(own), _READINGS_AT_ONCE):
                some = rows[places := own[start : start + _READINGS_AT_ONCE]]
                other_mean, other_variance = added[:, some]
                mean = np.outer(sizes, signal.exposure[some])
                variance = np.array([mean * (b + mean * u) for u, b in self._extremes])
                logs = log_of(some, other_mean + mean, other_variance + variance)
                logs -= log_of(some, other_mean, other_variance)
                gains[places] = logs.reshape(-1, len(some)).T
        # The largest size stands for all above it. Under ECMP, any share of it may reach a reading.
        room, is_split = all_room[rows, None], self.causes.is_split[rows]
        is_beyond = self._excess[rows] - added[0, rows] > signal.exposure[rows] * sizes[-1]
        gains[is_beyond, len(sizes) - 1 :: len(sizes)] = room[is_beyond]
        gains[is_split] = room[is_split]
        return gains

    def _room(self, rows: Indexes, added: Floats) -> Floats:
        room = self._best_logs[rows] - self._log(rows, *added)
        return np.asarray(np.maximum(0, room) * (self._excess[rows] > added[0]))

    def _unevenness(self, rows: Indexes, shares: Floats) -> Floats:
        """Return an effect's relative variance for each overdispersion, with that of ECMP.

        One bad member of n gives a route's loss over F flows the relative variance (n - 1) / F.
        """
        hashing = np.maximum(0, 1 - shares) / np.where(shares > 0, shares, np.inf)
        by_way = -1, *[1] * shares.ndim
        # One member of n cannot lose more than its own share of the packets.
        most = self._signal.exposure[rows] / np.maximum(self._signal.observed[rows], 1)
        members = np.minimum(self._ways.members.reshape(by_way), np.maximum(most, 1))
        own = self._ways.unevenness.reshape(by_way) + (members - 1) / self._probe_flows[rows]
        return np.asarray(own + (1 + own) * hashing / self._ways.flows.reshape(by_way))

    def _log_of_zero(self, rows: Indexes, mean: Floats, variance: Floats) -> Floats:
        return log_zero_count(
            self._signal.mean[rows] + mean, self._signal.variance[rows] + variance
        )

    def _log(self, rows: Indexes, mean: Floats, variance: Floats) -> Floats:
        signal = self._signal
        usual = log_negative_binomial(
            signal.observed[rows], signal.mean[rows] + mean, signal.variance[rows] + variance
        )
        nuisance = np.where(self._excess[rows] > mean, self._log_nuisance[rows], -np.inf)
        return np.asarray(np.logaddexp(usual, nuisance))
