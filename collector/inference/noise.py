"""Describes what the readings of a healthy network look like, for loss and for delay.

Both are put as counts with a mean and a variance, so that one likelihood serves for both.
"""

from math import log, pi
from typing import NamedTuple

import numpy as np
from scipy.special import gammaln

from whichlink.collector.inference import priors
from whichlink.collector.inference.table import Floats, Mask, Table

_MOST_PACKETS, _MOST_MS = 1e9, 1e6  # beyond these, the likelihood would lose its precision
_LEVELS = np.array([0.001, 0.003, 0.01, 0.02, 0.04, 0.07, 0.12, 0.2, 0.3, 0.4, 0.5, 0.62, 0.75])
_NO_LOSS = 1e-7  # of the threshold
BURSTS = np.array(list(priors.BACKGROUND_BURSTS), float)
_READINGS_FITTED, _LOSSES_TO_REFINE = 512, 50
_SKEW = 2.5  # puts a Poisson count's quantile above the normal one of 4 sigmas (Cornish and Fisher)
# These are the probabilities that a reading crosses a fault. The first is high, since a fault that
# is taken for bursts of the background hides other faults.
_ON_A_FAULT = 0.5
_ON_A_FURTHER_FAULT = 0.05  # if it crosses none of those that have been found
_ON_A_NEW_FAULT = 1e-4  # that has just begun
_LOG_RANGE = 8.0  # a cause of unknown size is log-uniform over a factor of e**8, or 3,000
_LEAST_NOISE = 0.1  # of the delay threshold
_COUNTS_PER_SIGMA, _SIGMAS_ABOVE_ZERO = 100.0, 3.0
_TAIL_OF_A_SAMPLE, _LIGHTEST_TAIL = 3.0, 8.0  # degrees of freedom of Student's t


class Signal(NamedTuple):
    """This is one quantity of all readings. One that says nothing of it has no exposure."""

    observed: Floats  # the count
    exposure: Floats  # what a fault of size 1 adds to the count
    mean: Floats  # of the count, without a fault
    variance: Floats
    log_tail: Floats  # the log-likelihood of the count as a rare burst or spike
    log_bursty: Floats  # the log-likelihood ratio for bursts, from how the count is spread in time
    level: float = 0.0  # the size that a healthy link has already
    bursts: float = 0.0  # the least overdispersion in time that a fault can have
    log_bundled: Floats | None = None  # the same for a bundle, from how it is spread over flows


def log_negative_binomial(count: Floats, mean: Floats, variance: Floats) -> Floats:
    """Return the log-probability of a count. It is Poisson's where the variance equals the mean."""
    excess = np.maximum(variance / mean - 1, 1e-6)
    shape = mean / excess
    ways = gammaln(count + shape) - gammaln(shape) - gammaln(count + 1)
    return np.asarray(ways + count * np.log(excess) - (count + shape) * np.log1p(excess))


def log_zero_count(mean: Floats, variance: Floats) -> Floats:
    """Return the same for a count of 0, in a tenth of the time."""
    excess = np.maximum(variance / mean - 1, 1e-6)
    return np.asarray(-mean / excess * np.log1p(excess))


def is_high(count: Floats, mean: Floats, variance: Floats) -> Mask:
    """Tell whether a count lies in the tail, where it may be a rare burst."""
    return np.asarray(count > mean + 2 * np.sqrt(variance))


def log_any_size(excess: Floats) -> Floats:
    """Return the log-probability that a cause of unknown size adds just this to a count."""
    return np.asarray(-np.log(_LOG_RANGE * np.maximum(excess, 1)))


class Background:
    """Estimates the loss of healthy links, by a posterior over a grid of bursts and levels."""

    def __init__(self, threshold: float) -> None:
        self.threshold, self._levels = threshold, threshold * np.append(_NO_LOSS, _LEVELS)
        logs = np.log(_LEVELS / priors.BACKGROUND_MEDIAN)
        chances = np.gradient(logs) * np.exp(-((logs / priors.BACKGROUND_SPREAD) ** 2) / 2)
        chances = np.append(priors.LOSSLESS, (1 - priors.LOSSLESS) * chances / chances.sum())
        self._log_prior = np.log(np.outer(list(priors.BACKGROUND_BURSTS.values()), chances))

    def past(self, sent: Floats, lost: Floats, hops: Floats) -> Floats:
        """Return the log-likelihoods, over the grid, of readings that crossed no lasting fault."""
        return self._log_likelihoods(*_as_hazards(sent, lost), hops, _ON_A_NEW_FAULT)

    def signal(
        self,
        sent: Floats,
        lost: Floats,
        hops: Floats,
        is_on_a_fault: Mask | bool = False,
        past: Floats | float = 0,
        in_time: Floats | None = None,
    ) -> Signal:
        """Set the readings against the background that they and the `past` show.

        Those that are known to be on a fault show nothing of it.

        `in_time` has a row for each of `BURSTS`. It gives the log-likelihood ratio of such bursts
        to independent losses, from how each reading's losses were spread over the last intervals.
        """
        count, exposure = _as_hazards(sent, lost)
        shown = np.where(is_on_a_fault, 0, count), np.where(is_on_a_fault, 0, exposure)
        on_a_fault = _ON_A_FURTHER_FAULT if np.any(is_on_a_fault) else _ON_A_FAULT
        logs = self._log_prior + past + self._log_likelihoods(*shown, hops, on_a_fault)
        posterior = np.exp(np.maximum(logs - logs.max(), -200))
        chances = posterior.sum(axis=1) / posterior.sum()
        levels = posterior @ self._levels / posterior.sum(axis=1)
        usual = int(np.searchsorted(chances.cumsum(), 0.5))
        levels[usual] = self._refined(levels[usual], BURSTS[usual], *shown, hops)
        mean, variance = self._moments(exposure, hops, levels[usual], BURSTS[usual])
        # While a burstier background is not ruled out, it may be behind a high count.
        log_tail = np.full(len(count), -np.inf)
        high, rest = np.flatnonzero(is_high(count, mean, variance)), slice(usual + 1, None)
        moments = self._moments(exposure[high], hops[high], levels[rest, None], BURSTS[rest, None])
        tails = np.log(chances[rest, None]) + log_negative_binomial(count[high], *moments)
        if in_time is not None:
            tails += np.minimum(in_time[rest, high], 0)
        log_tail[high] = np.logaddexp.reduce(tails, axis=0)
        return Signal(
            count, exposure, mean, variance, log_tail, 0 * count, levels[usual], BURSTS[usual]
        )

    def _refined(
        self, level: Floats, bursts: Floats, count: Floats, exposure: Floats, hops: Floats
    ) -> float:
        """Move a level between the grid's points, where the usual readings have enough losses.

        The level weighs the less, the smaller the share of the readings that it was fitted to.
        """
        firmness = _LOSSES_TO_REFINE * _READINGS_FITTED / max(_READINGS_FITTED, len(count))
        mean, variance = self._moments(exposure, hops, level, bursts)
        weights = (count < mean + 4 * np.sqrt(variance) + _SKEW) * mean / variance
        factor = (weights @ count + firmness) / (weights @ mean + firmness)
        return float(min(level * factor, self._levels[-1]))

    def _log_likelihoods(
        self, count: Floats, exposure: Floats, hops: Floats, on_a_fault: float
    ) -> Floats:
        rows = np.flatnonzero(exposure)
        rows = rows[:: len(rows) // _READINGS_FITTED + 1]
        count, exposure = count[rows], exposure[rows]
        moments = self._moments(exposure, hops[rows], self._levels[:, None], BURSTS[:, None, None])
        is_over = count > exposure * self.threshold
        faulty = np.where(is_over, log(on_a_fault) + log_any_size(count), -np.inf)
        return np.asarray(np.logaddexp(log_negative_binomial(count, *moments), faulty).sum(axis=2))

    def _moments(
        self, exposure: Floats, hops: Floats, level: Floats, bursts: Floats
    ) -> tuple[Floats, Floats]:
        """Healthy links differ from each other, but all are under the threshold."""
        between_links = np.minimum(level**2 / 2, (self.threshold - level) ** 2 / 3)
        mean = exposure * hops * level + 1e-12
        return mean, bursts * mean + exposure**2 * hops * between_links


def _as_hazards(sent: Floats, lost: Floats) -> tuple[Floats, Floats]:
    """Return a count and an exposure whose ratio is -ln(1 - loss), which adds up along a route."""
    scale = _MOST_PACKETS / np.maximum(sent, _MOST_PACKETS)
    sent, lost = sent * scale, np.clip(lost, 0, sent) * scale
    share = np.maximum(lost / (sent + 0.5), 1e-12)
    return lost, sent * share / -np.log1p(-share)


def delay_signal(table: Table, threshold_ms: float) -> Signal:
    """Count each reading's added delay in hundredths of its own noise."""
    # Far below its baseline, a reading shows only that the baseline or a clock is wrong.
    is_sound: Mask = table.added_ms > -threshold_ms
    noise_ms = np.fmin(np.fmax(table.noise_ms, _LEAST_NOISE * threshold_ms), _MOST_MS)
    sigmas = np.where(is_sound, np.clip(table.added_ms / noise_ms, 0, _MOST_MS), 0)
    # A median is high only if half of its samples are, so its tail is lighter than one sample's.
    tail = np.minimum(_TAIL_OF_A_SAMPLE * (np.fmax(table.delay_samples, 1) + 1) / 2, _LIGHTEST_TAIL)
    log_student = -(tail + 1) / 2 * np.log1p(sigmas**2 / tail) - log(2 * pi) / 2 - 1 / (4 * tail)
    unit = np.full(len(sigmas), _COUNTS_PER_SIGMA)
    return Signal(
        observed=unit * (sigmas + _SIGMAS_ABOVE_ZERO),
        exposure=unit * is_sound / noise_ms,
        mean=unit * _SIGMAS_ABOVE_ZERO,
        variance=unit**2,
        log_tail=np.where(sigmas > 2, log_student - np.log(unit), -np.inf),
        log_bursty=0 * unit,
    )
