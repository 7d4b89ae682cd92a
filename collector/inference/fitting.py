"""Fits causes' sizes to counts by Fisher scoring, and integrates them out by Laplace's method."""

from math import log
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.special import expit

from whichlink.collector.inference.batch import Batch
from whichlink.collector.inference.counts import Counts, Meeting
from whichlink.collector.inference.likelihoods import Fits
from whichlink.collector.inference.priors import Overdispersion
from whichlink.collector.inference.table import Floats, Indexes, Mask

_MOST_STEPS = 8
_CONVERGED = 0.1
OUTLYING_SIGMAS = 4.0


class SizePrior(NamedTuple):
    median: float
    spread: float  # of the size's logarithm
    least_start: float
    ways: Overdispersion  # with at least the background's bursts
    is_bursty: Mask  # those of the ways that have bursts of their own

    @property
    def precision(self) -> float:
        return self.spread**-2


class _Step(NamedTuple):
    """The axes are overdispersion, cause, and set or reading, unless said otherwise."""

    sizes: Floats
    parts: Floats  # what each cause adds to the mean
    mean: Floats  # these two are of a set's causes together
    variance: Floats
    information: Floats  # by overdispersion, set, cause and cause
    change: Floats  # of the sizes' logarithms
    gain: float  # about twice the most that the change would add to a log-likelihood


class SetFitter:
    """Fits each set of a batch, once for each overdispersion, with all of its causes alike.

    Each cause then averages over its own overdispersion, by the readings in which it outweighs the
    others.
    """

    def __init__(self, batch: Batch, prior: SizePrior) -> None:
        self._batch = batch
        self._prior = prior
        self._counts = counts = Counts(*batch.figures)
        self._lengths = batch.lengths
        self._excess = counts.excess
        self._exposures = batch.shares * counts.exposure
        self._bursts = prior.ways.bursts[:, None]
        every_way = np.arange(len(self._bursts))[:, None, None]
        self._unevenness = counts.unevenness(slice(None), prior.ways, every_way, batch.shares)
        self._identity = np.eye(len(batch.shares))
        avoided = np.prod(1 - np.minimum(batch.shares, 1), axis=0)
        self._meeting = Meeting.of(avoided, prior.ways.flows[:, None]) if avoided.any() else None

    def fits(self) -> Fits:
        step = self._step(self._first_sizes())
        for _ in range(_MOST_STEPS - 1):
            if step.gain < _CONVERGED:
                break
            step = self._step(_changed(step.sizes, step.change))
        logs, log_ratios = self._integrated(step)

        errors = np.linalg.inv(step.information).diagonal(axis1=2, axis2=3).transpose(0, 2, 1)
        reached = self._total(self._exposures * np.minimum(self._batch.shares, 1))
        shown = step.sizes * reached / (self._total(self._exposures) + 1e-12)
        noise = self._counts.variance + step.mean * self._bursts
        counting = self._total(step.parts**2 / noise[:, None]) + self._prior.precision
        ways = logs.argmax(axis=0)
        figures = np.array([step.sizes, np.sqrt(errors), shown, counting**-0.5])
        size, error, *rest = np.take_along_axis(figures, ways[None, None], 1)[:, 0].swapaxes(1, 2)
        return Fits(log_ratios, size, error, ways.T, *rest)

    def _total(self, values: Floats) -> Floats:
        return self._batch.totals(values * self._batch.repeats)

    def _first_sizes(self) -> Floats:
        excesses = self._total(np.maximum(self._excess, 0) * (self._batch.shares > 0))
        sizes = excesses / (self._total(self._exposures) + 1e-12)
        return np.tile(np.maximum(sizes, self._prior.least_start), (len(self._bursts), 1, 1))

    def _step(self, sizes: Floats) -> _Step:
        excess = self._excess
        noise = self._counts.variance
        parts = sizes.repeat(self._lengths, axis=2)
        parts *= self._exposures
        mean = parts.sum(axis=1)
        variance = mean * self._bursts + np.einsum(
            "wcr,wcr,wcr->wr", parts, parts, self._unevenness
        )
        relevance = self._batch.repeats
        if meeting := self._meeting:
            mean, variance = meeting.given(mean, variance)
            parts /= meeting.chance[:, None]
            spread = noise + variance
            log_ratio = excess**2 / noise - (excess - mean) ** 2 / spread - np.log(spread / noise)
            relevance = relevance * expit(
                log_ratio / 2 + np.log(meeting.chance) - meeting.log_missed
            )
        spread = noise + variance
        residual = np.minimum(excess - mean, OUTLYING_SIGMAS * np.sqrt(spread))
        weighted = parts * (relevance / spread)[:, None]
        slopes = self._batch.totals(weighted * residual[:, None])
        slopes -= self._prior.precision * np.log(sizes / self._prior.median)
        information = self._information(weighted, parts)
        solved = np.linalg.solve(information, slopes.transpose(0, 2, 1)[..., None])
        change = np.asarray(solved[..., 0].transpose(0, 2, 1), float)
        gain = float((change * slopes).sum(axis=1).max())
        return _Step(sizes, parts, mean, variance, information, change, gain)

    def _information(self, weighted: Floats, parts: Floats) -> Floats:
        ways, causes, _ = parts.shape
        information = np.empty((ways, len(self._lengths), causes, causes))
        for cause in range(causes):
            own = self._batch.totals(weighted[:, cause, None] * parts[:, cause:]).transpose(0, 2, 1)
            information[:, :, cause, cause:] = own
            information[:, :, cause:, cause] = own
        identity = self._identity
        return information * (1 + 1e-9 * identity) + self._prior.precision * identity

    def _integrated(self, step: _Step) -> tuple[Floats, Floats]:
        """Return each cause's log marginal likelihood with each overdispersion, and each set's."""
        counts = self._counts
        prior = self._prior
        gains = counts.log(step.mean, step.variance) - counts.log()
        if self._meeting:
            gains = self._meeting.overall(gains)
        weights = step.parts[0] ** 2 + 1e-100 * (self._batch.shares > 0)
        weights *= self._batch.repeats / weights.sum(axis=0)
        pivots = np.linalg.cholesky(step.information).diagonal(axis1=2, axis2=3).transpose(0, 2, 1)
        logs = self._batch.totals(gains[:, None] * weights)
        logs -= prior.precision * np.log(step.sizes / prior.median) ** 2 / 2
        logs -= np.log(pivots * prior.spread)
        log_priors = self._log_priors_of_ways(weights)
        alike = np.logaddexp.reduce(logs.sum(axis=1) + log_priors.mean(axis=1))
        logs += log_priors
        log_ratios = np.logaddexp.reduce(logs).sum(axis=0)
        if self._meeting:  # the number of flows belongs to the traffic, so causes tend to share it
            log_ratios = np.logaddexp(log_ratios, alike) - log(2)
        return logs, log_ratios

    def _log_priors_of_ways(self, weights: Floats) -> Floats:
        """How evenly the losses were spread over time and over flows tells the overdispersion."""
        ways = self._prior.ways
        by_time = self._batch.totals(self._counts.log_bursty * weights)
        by_flows = self._batch.totals(self._counts.log_bundled * weights)
        logs = np.multiply.outer(self._prior.is_bursty, by_time)
        logs += np.multiply.outer(ways.members > 1, by_flows)
        logs += np.log(ways.probability)[:, None, None]
        return np.asarray(logs - np.logaddexp.reduce(logs))


def joint_sizes(
    counts: Counts, design: sparse.csr_array, sizes: Floats, ways: Indexes, prior: SizePrior
) -> Floats:
    """Fit any number of causes together, each with a given overdispersion.

    `design` has a row for each cause, and a column for each of the counts.
    """
    places = design.indices
    lengths = np.diff(design.indptr)
    exposures = counts.exposure[places] * design.data
    bursts = prior.ways.bursts[ways].repeat(lengths)
    unevenness = counts.unevenness(places, prior.ways, ways.repeat(lengths), design.data)
    weighted = design.copy()
    for _ in range(_MOST_STEPS):
        parts = exposures * sizes.repeat(lengths)
        variance = counts.variance + np.bincount(places, parts * (bursts + parts * unevenness))
        deviation = np.sqrt(variance)
        sigmas = (counts.excess - np.bincount(places, parts)) / deviation
        weighted.data = parts / deviation[places]
        slopes = weighted @ np.minimum(sigmas, OUTLYING_SIGMAS)
        slopes -= prior.precision * np.log(sizes / prior.median)
        information = (weighted @ weighted.T).toarray()
        information += np.diag(1e-9 * information.diagonal() + prior.precision)
        change = np.linalg.solve(information, slopes)
        if (change * slopes).max() < _CONVERGED:
            break
        sizes = _changed(sizes, change)
    return sizes


def _changed(sizes: Floats, change: Floats) -> Floats:
    smaller = np.maximum(np.exp(np.minimum(change, 0)), 0.1)
    return sizes * np.where(change > 0, 1 + change, smaller)
