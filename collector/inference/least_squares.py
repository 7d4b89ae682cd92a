"""Compares sets of causes roughly, by least squares, at a cost that does not grow with readings.

A reading's variance is taken to be that with a fault, so no one reading can outweigh many, and a
difference in gain is less than that in the likelihood. It only decides what is worth a true fit.
"""

from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from whichlink.collector.inference.table import Floats, Indexes

_RIDGE = 1e-6  # since two causes may meet the very same readings


class LeastSquares:
    def __init__(self, causes: Sequence[int], design: Floats, standardized: Floats) -> None:
        """`design` has a row for each cause, and a column for each reading.

        `standardized` has the readings' exposures and excesses in standard deviations, as two rows.
        """
        self._places = {cause: place for place, cause in enumerate(causes)}
        exposure, excess = standardized
        products = (design * exposure**2) @ design.T
        self._products = products + np.diag(_RIDGE * products.diagonal() + 1e-12)
        self._slopes = design @ (exposure * excess)

    def gains(self, members: Indexes) -> Floats:
        """Return how much each set explains. A set is a row of its causes' places."""
        products = self._products[members[:, :, None], members[:, None, :]]
        slopes = self._slopes[members]
        sizes = np.maximum(np.linalg.solve(products, slopes[..., None])[..., 0], 0)
        return np.asarray((sizes * (slopes - (products @ sizes[..., None])[..., 0] / 2)).sum(1))

    def gain(self, causes: Iterable[int]) -> float:
        """Return how much these causes explain together, without any of a negative size."""
        places = np.array([self._places[cause] for cause in causes], np.intp)
        while len(places):
            slopes = self._slopes[places]
            sizes = np.linalg.solve(self._products[places[:, None], places], slopes)
            if sizes.min() >= 0:
                return float(sizes @ slopes / 2)
            places = places[sizes > 0]
        return 0.0

    def best_score(self, log_priors: Mapping[int, float]) -> float:
        """Return the gain and the log priors of those of these causes that are worth their priors.

        The least worthwhile one is left out until none is, which is backward elimination.
        """
        places = np.array([self._places[cause] for cause in log_priors], np.intp)
        priors = np.array(list(log_priors.values()))
        while len(places):
            inverse = np.linalg.inv(self._products[places[:, None], places])
            sizes = inverse @ self._slopes[places]
            worth = sizes * abs(sizes) / (2 * inverse.diagonal()) + priors
            if worth.min() > 0:
                return float(sizes @ self._slopes[places] / 2 + priors.sum())
            places, priors = (np.delete(one, worth.argmin()) for one in (places, priors))
        return 0.0
