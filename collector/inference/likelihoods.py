"""Defines what the search needs of a likelihood, and gives the one for dead links."""

from abc import ABC, abstractmethod
from collections.abc import Collection, Sequence
from math import log
from typing import NamedTuple

import numpy as np

from whichlink.collector.inference import priors
from whichlink.collector.inference.batch import Batch
from whichlink.collector.inference.causes import Causes
from whichlink.collector.inference.other_causes import CauseIs
from whichlink.collector.inference.table import Floats, Indexes, Mask

VOTES_TO_RULE_OUT = 8.0

_MISSING_BY_CHANCE = 0.2  # the probability that a packet is missing though no link is dead


class Fits(NamedTuple):
    """Each array has a row for each set, and all but the first have a column for each cause."""

    log_ratios: Floats  # of the set's marginal likelihood, to that without the set
    sizes: Floats
    errors: Floats  # the standard error of a size, divided by the size
    ways: Indexes  # the most probable overdispersion
    shown: Floats  # what a cause adds to its readings on average; with ECMP, less than its size
    shown_errors: Floats  # likewise relative, but from the readings' own noise alone


class Likelihood(ABC):
    """`added` is always what other causes add to the readings: a row of means, one of variances.

    Beside `rows`, it is of just those readings.
    """

    causes: Causes
    is_slow_to_fit = True
    level = 0.0  # the size that a healthy link has already
    least_bad = 0.0  # the size at which a cause takes a link over the lowest threshold
    log_priors: Floats  # minus infinity for a cause that good readings rule out
    against: Floats  # for each cause, the votes of the good readings that meet it
    suspicious: Indexes  # the readings that a cause could make more likely

    def batch(self, rows: Indexes, added: Floats, shares: Floats, starts: Indexes) -> Batch:
        figures = self.figures(rows, added)
        return Batch(figures, self.kinds(figures), np.ones(len(rows)), shares, starts)

    @abstractmethod
    def figures(self, rows: Indexes, added: Floats) -> Floats:
        """Return all that a fit needs of these readings, with a column for each."""

    @abstractmethod
    def kinds(self, figures: Floats) -> Floats:
        """Return numbers that are equal for readings whose average can stand for them."""

    @abstractmethod
    def room(self, rows: Indexes, added: Floats) -> Floats:
        """Return the most that further causes could add to these readings' log-likelihoods."""

    def promise(self, causes: Sequence[int], added: Floats, room: Floats) -> Floats:
        """Return about the most that each cause could add to the log-likelihood, by itself."""
        return np.asarray(self.causes.meets[causes] @ room)

    def measured_size(self, size: float, error: float) -> float:
        """Return a fitted size without its prior's pull, as the readings alone give it."""
        return size

    @abstractmethod
    def information(self, rows: Indexes, size: float) -> Floats:
        """Say how plainly each reading would show a cause of this size, from 0 to 1."""

    @abstractmethod
    def standardized(
        self, figures: Floats, fitted: Floats, size: float, ways: Collection[int]
    ) -> Floats:
        """Return readings as `LeastSquares` takes them, for causes of this size and these ways.

        `fitted` is what the present explanation adds to each reading's mean.
        """

    @abstractmethod
    def fit(self, batch: Batch) -> Fits:
        """Fit many sets of equally many causes at once."""

    def joint_sizes(self, causes: Sequence[int], sizes: Floats, ways: Indexes) -> Floats:
        """Return better sizes for causes that are all true together."""
        return sizes

    @abstractmethod
    def effect(self, rows: Indexes, shares: Floats, sizes: Floats, ways: Indexes) -> Floats:
        """Return what causes add to readings. Each array has an entry for each that one meets."""

    @abstractmethod
    def unexplained(self, added: Floats) -> Indexes:
        """Return the readings that are best put down to a nuisance cause of their own."""


class SilenceLikelihood(Likelihood):
    """A dead link breaks every route across it. Under ECMP, it may break any that may cross it."""

    is_slow_to_fit = False

    def __init__(self, causes: Causes, sent: Floats, broken: Mask, loss_on_route: Floats) -> None:
        self.causes, self.suspicious = causes, np.flatnonzero(broken)
        self.log_priors = causes.log_priors + log(priors.DEAD_LINK)
        # A router that answers nobody, and is not seen to forward, is taken to be dead.
        self.log_priors[causes.all_of(CauseIs.RESPONDER)] = -np.inf
        self.log_priors[(causes.clears == 1) @ ~broken] = -np.inf
        self.against = np.zeros(len(self.log_priors))
        by_chance = sent * np.log(np.maximum(loss_on_route, _MISSING_BY_CHANCE))
        log_own = causes.link_log_prior + log(priors.DEAD_LINK * priors.ONE_READING)
        self._gains = broken * np.maximum(0, -np.logaddexp(by_chance, log_own))
        self._is_own = broken & (log_own > by_chance)

    def figures(self, rows: Indexes, added: Floats) -> Floats:
        return self.room(rows, added)[None]

    def kinds(self, figures: Floats) -> Floats:
        return np.zeros(figures.shape[1])

    def room(self, rows: Indexes, added: Floats) -> Floats:
        return np.asarray(self._gains[rows] * (added[0] == 0))

    def information(self, rows: Indexes, size: float) -> Floats:
        return np.zeros(len(rows))  # fitting is so cheap that no reading need be left out

    def effect(self, rows: Indexes, shares: Floats, sizes: Floats, ways: Indexes) -> Floats:
        return np.ones((2, len(rows)))

    def standardized(
        self, figures: Floats, fitted: Floats, size: float, ways: Collection[int]
    ) -> Floats:
        # A reading that is explained already, or was never broken, says nothing more.
        return np.tile(np.sqrt(2 * figures), (2, 1))

    def unexplained(self, added: Floats) -> Indexes:
        return np.flatnonzero(self._is_own & (added[0] == 0))

    def fit(self, batch: Batch) -> Fits:
        ones = np.ones((len(batch.starts), len(batch.shares)))
        gains = batch.totals(batch.figures[0] * batch.repeats)
        return Fits(gains, ones, 0 * ones, np.zeros(ones.shape, np.intp), ones, 0 * ones)
