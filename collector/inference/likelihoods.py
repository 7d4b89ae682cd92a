"""How likely the readings are, given what bad links add to each.

What links add is a sum along the route: milliseconds, or for loss -ln(1 - rate). Each likelihood is
concave in that sum. None takes a reading to be more precise than a tenth of what it shows, since
real links do not treat all packets alike, and the misfit would be blamed on a healthy one.
"""

from abc import ABC, abstractmethod

import numpy as np
from scipy.special import xlogy

from whichlink.collector.inference.noise import TOLERANCE, Noise, unevenness
from whichlink.collector.inference.table import Floats, Indexes, Mask

_SPLIT_TOLERANCE, _SPLIT_FACTOR = 0.5, 3  # nobody knows how evenly routers split
_MIN_DELAY_SAMPLES = 3
_DOUBT_OF_A_PACKET = 0.2  # the chance that it went missing for another reason than a dead link
_SUREST_BREAK = 30.0
_CERTAIN = 1e6


class Likelihood(ABC):
    least: float  # a cause that adds less is not looked for
    most: float
    shown: Floats  # what each reading alone says was added

    @abstractmethod
    def log(self, rows: Indexes, added: Floats) -> Floats: ...

    @abstractmethod
    def slopes(self, rows: Indexes, added: Floats, is_far: bool = False) -> tuple[Floats, Floats]:
        """The first derivative and the curvature; `is_far` if the maximum may be far from here."""


class LossLikelihood(Likelihood):
    """Binomial, with fewer packets counted where they are worth less than independent ones."""

    most = 12.0

    def __init__(
        self,
        sent: Floats,
        lost: Floats,
        hops: Floats,
        noise: Noise,
        threshold: float,
        is_split: Mask | bool = False,
    ) -> None:
        self.least, self.base = threshold / 3, noise.background * hops
        tolerance = np.where(is_split, _SPLIT_TOLERANCE, TOLERANCE)
        weights = 1 / (noise.burstiness + unevenness(sent, noise.background) + lost * tolerance**2)
        self._lost, self._arrived = weights * lost, weights * (sent - lost)
        share_lost = np.minimum(lost / np.maximum(sent, 1), -np.expm1(-self.most))
        self.shown = -np.log1p(-share_lost) - self.base

    def log(self, rows: Indexes, added: Floats) -> Floats:
        total = self.base[rows] + added
        return np.asarray(xlogy(self._lost[rows], -np.expm1(-total)) - self._arrived[rows] * total)

    def slopes(self, rows: Indexes, added: Floats, is_far: bool = False) -> tuple[Floats, Floats]:
        lost, arrived = self._lost[rows], self._arrived[rows]
        odds = 1 / np.expm1(np.minimum(self.base[rows] + added, 3 * self.most))  # of arriving
        expected = (lost + arrived) * odds
        curvature = expected if is_far else np.maximum(expected, lost * odds * (1 + odds))
        return lost * odds - arrived, curvature


class DelayLikelihood(Likelihood):
    """Normal; but a split reading is content with anything within a factor of what it shows."""

    most = np.inf

    def __init__(
        self,
        added_ms: Floats,
        noise_ms: Floats,
        samples: Floats,
        threshold_ms: float,
        is_split: Mask,
    ) -> None:
        # Far below its baseline, a reading shows only that the baseline or a clock is wrong.
        is_sound = added_ms > -threshold_ms
        self.least, self.shown = threshold_ms / 3, np.where(is_sound, added_ms, 0)
        factor = np.where(is_split & (self.shown > 0), _SPLIT_FACTOR, 1)
        self._low, self._high = self.shown / factor, self.shown * factor
        # One quick packet proves a route quick, but one slow packet proves nothing.
        tolerance = np.where(samples < _MIN_DELAY_SAMPLES, 1, TOLERANCE)
        usual = noise_ms**2 + (TOLERANCE * threshold_ms) ** 2
        self._precision = is_sound / (usual + (tolerance * self._low) ** 2)
        self._pull = (factor > 1) / (usual + self.shown**2)  # so that a size can still be fitted

    def log(self, rows: Indexes, added: Floats) -> Floats:
        outside, off = self._misfits(rows, added)
        return -(self._precision[rows] * outside**2 + self._pull[rows] * off**2) / 2

    def slopes(self, rows: Indexes, added: Floats, is_far: bool = False) -> tuple[Floats, Floats]:
        (outside, off), pull = self._misfits(rows, added), self._pull[rows]
        precision = self._precision[rows] * ((outside != 0) | (pull == 0))
        return precision * outside + pull * off, precision + pull

    def _misfits(self, rows: Indexes, added: Floats) -> tuple[Floats, Floats]:
        return np.clip(added, self._low[rows], self._high[rows]) - added, self.shown[rows] - added


class DownLikelihood(Likelihood):
    """A dead link adds 1. A broken route needs at least that, and a working one has none."""

    least, most = 0.5, 1.0

    def __init__(self, sent: Floats, broken: Mask, loss_on_route: Floats) -> None:
        self.shown = broken.astype(float)
        doubt = np.maximum(loss_on_route, _DOUBT_OF_A_PACKET)
        surety = np.minimum(-np.log(doubt) * sent, _SUREST_BREAK)
        self._weights = np.where(broken, surety, _CERTAIN)

    def log(self, rows: Indexes, added: Floats) -> Floats:
        return -self._weights[rows] * self._misfit(rows, added) ** 2

    def slopes(self, rows: Indexes, added: Floats, is_far: bool = False) -> tuple[Floats, Floats]:
        misfit, weights = self._misfit(rows, added), 2 * self._weights[rows]
        return weights * misfit, weights * (misfit != 0)

    def _misfit(self, rows: Indexes, added: Floats) -> Floats:
        return np.where(self.shown[rows], np.maximum(0, 1 - added), -added)
