"""What healthy links lose, and how bursty loss is, as the readings themselves show."""

import numpy as np

from whichlink.collector.table import Floats, Mask

_MOST_OF_THRESHOLD = 0.75  # more than this is no background, however many links lose it
_WITHOUT_DATA = 0.02  # of the threshold
_LOSSES_TO_WEIGH_FULLY = 5
_OUTLIERS_FORGIVEN = 2


def first_background(sent: Floats, lost: Floats, hops: Floats, threshold: float) -> float:
    """From the readings that healthy links could have given, narrowed down twice."""
    level = threshold / 2
    for _ in range(3):
        expected = sent * hops * level
        level = background(
            sent, lost, hops, lost <= 2 * expected + 2 * np.sqrt(expected), threshold
        )
    return level


def background(sent: Floats, lost: Floats, hops: Floats, is_clear: Mask, threshold: float) -> float:
    """The mean loss of a link. Half a loss is assumed, so that the first real one is no miracle."""
    crossings = sent[is_clear] @ hops[is_clear] + 0.5 / (_WITHOUT_DATA * threshold)
    return float(min((lost[is_clear].sum() + 0.5) / crossings, _MOST_OF_THRESHOLD * threshold))


def burstiness(lost: Floats, expected: Floats, variance: Floats) -> float:
    """How many times more the losses vary than independent ones would. About a burst's length."""
    weights = np.minimum(expected, _LOSSES_TO_WEIGH_FULLY)
    terms = np.sort(weights * (lost - expected) ** 2 / np.maximum(variance, 1e-12))
    return float(max(1.0, terms[:-_OUTLIERS_FORGIVEN].sum() / (weights.sum() + 1)))
