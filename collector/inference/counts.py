"""Gives the probability of counts, beside the background and what causes add to them.

Each cause adds to the mean and to the variance of the counts that meet it, and a count is negative
binomial. A count above its mean may instead have a nuisance cause of its own.
"""

from typing import NamedTuple

import numpy as np

from whichlink.collector.inference.noise import log_negative_binomial
from whichlink.collector.inference.priors import Overdispersion
from whichlink.collector.inference.table import Floats, Indexes


class Counts(NamedTuple):
    """Each array has an entry for each reading."""

    observed: Floats
    exposure: Floats  # what a fault of size 1 adds to the count
    mean: Floats  # these two are with the causes that are held still
    variance: Floats
    log_nuisance: Floats
    log_bursty: Floats
    log_bundled: Floats
    flows: Floats  # on how many its packets have taken turns
    is_split: Floats

    @property
    def excess(self) -> Floats:
        return self.observed - self.mean

    def log(self, mean: Floats | float = 0, variance: Floats | float = 0) -> Floats:
        """Return the log-likelihoods, if further causes add so much."""
        total = self.mean + mean
        usual = log_negative_binomial(self.observed, total, self.variance + variance)
        return np.asarray(
            np.logaddexp(usual, self.log_nuisance, out=usual, where=self.observed > total)
        )

    def unevenness(
        self, rows: Indexes | slice, ways: Overdispersion, chosen: Indexes, shares: Floats
    ) -> Floats:
        """Return an effect's relative variance for the chosen overdispersions, with that of ECMP.

        One bad member of n gives a route's loss over F flows the relative variance (n - 1) / F.
        """
        hashing = np.maximum(0, 1 - shares) / np.where(shares > 0, shares, np.inf)
        # One member of n cannot lose more than its own share of the packets.
        most = np.maximum(self.exposure[rows] / np.maximum(self.observed[rows], 1), 1)
        members = np.minimum(ways.members[chosen], most)
        own = ways.unevenness[chosen] + (members - 1) / self.flows[rows]
        return np.asarray(own + (1 + own) / ways.flows[chosen] * hashing)


def with_added(figures: Floats, rows: Indexes, added: Floats) -> Floats:
    """Return some readings' figures, with what causes add to their means and variances."""
    own = figures.take(rows, axis=1)
    first = Counts._fields.index("mean")
    own[first : first + 2] += added
    return own


class Meeting(NamedTuple):
    """Under ECMP, all of a reading's flows may miss the causes."""

    chance: Floats  # that some do not
    log_missed: Floats

    @classmethod
    def of(cls, avoided: Floats, flows: Floats | float) -> "Meeting":
        """`avoided` is the probability that one flow misses them."""
        missed = avoided**flows
        log_missed = np.where(missed > 0, np.log(missed + 1e-300), -np.inf)
        return cls(np.maximum(1 - missed, 1e-12), log_missed)

    def given(self, mean: Floats, variance: Floats) -> tuple[Floats, Floats]:
        """Return what the causes add in the case that they are met."""
        given_mean = mean / self.chance
        return given_mean, np.maximum((variance + mean**2) / self.chance - given_mean**2, 0)

    def overall(self, gains: Floats) -> Floats:
        """Turn the gains in log-likelihood for that case into those for both."""
        return np.asarray(np.logaddexp(gains + np.log(self.chance), self.log_missed))
