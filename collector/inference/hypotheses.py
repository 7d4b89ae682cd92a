"""Scores causes, while all other causes are held still.

A hypothesis is a set of causes. Its score is its log marginal likelihood plus its log prior, so the
difference of two scores is the logarithm of their odds. The empty set scores 0.
"""

from collections.abc import Iterable, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from whichlink.collector.inference.likelihoods import Fits
from whichlink.collector.inference.suspects import Suspects
from whichlink.collector.inference.table import Floats, Indexes

_READINGS_AT_ONCE = 20_000  # over all the sets of one fit, which bounds its memory


class Estimate(NamedTuple):
    size: float
    error: float  # the standard error, divided by the size
    way: int  # its most probable overdispersion
    shown: float  # what it adds to its readings on average
    shown_error: float


class Hypothesis(NamedTuple):
    causes: dict[int, Estimate]
    score: float


def hypotheses_of(
    sets: Iterable[Iterable[int]], fits: Fits, log_priors: Floats
) -> list[Hypothesis]:
    """`log_priors` has an entry for each set."""
    fits = fits._replace(log_ratios=fits.log_ratios + log_priors)
    return [
        Hypothesis(dict(zip(own, map(Estimate, *figures), strict=True)), score)
        for own, score, *figures in zip(sets, *(one.tolist() for one in fits), strict=True)
    ]


def fit_beside(suspects: Suspects, causes: Sequence[int], added: Floats) -> list[Hypothesis]:
    """Fit each cause by itself, beside others that add so much to all the readings."""
    rows, _, _ = suspects.causes.entries(causes)
    return fit_singly(suspects, causes, added.take(rows, axis=1), is_first=not added.any())


def fit_singly(
    suspects: Suspects, causes: Sequence[int], added: Floats, is_first: bool
) -> list[Hypothesis]:
    """`added` is for the causes' readings, one cause after another."""
    likelihood = suspects.likelihood
    rows, shares, starts = suspects.causes.entries(causes)
    log_priors = suspects.log_priors[causes] + (suspects.causes.first_log_odds if is_first else 0)
    ends = [*starts.tolist(), len(rows)]
    hypotheses = []
    for some in parts_of(starts):
        own = slice(ends[some.start], ends[some.stop])
        batch = likelihood.batch(
            rows[own], added[:, own], shares[None, own], starts[some] - own.start
        )
        sets = ([cause] for cause in causes[some])
        hypotheses += hypotheses_of(sets, likelihood.fit(batch.pooled()[0]), log_priors[some])
    return hypotheses


def parts_of(starts: Indexes) -> list[slice]:
    """Split sets, whose readings begin at these places, into those that are fitted at once."""
    cuts = np.flatnonzero(np.diff(starts // _READINGS_AT_ONCE, prepend=-1)).tolist()
    return [slice(*ends) for ends in pairwise([*cuts, len(starts)])]
