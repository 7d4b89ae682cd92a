"""What healthy links lose, and how bursty loss is, as the readings themselves show."""

from typing import NamedTuple

import numpy as np

from whichlink.collector.inference.table import Floats

TOLERANCE = 0.1  # of what a reading shows

_SPREAD = 1 / 3  # the variance of healthy links' loss, over its mean squared
_MOST_OF_THRESHOLD = 0.75  # more than this is no background, however many links lose it
_WITHOUT_DATA = 0.02  # of the threshold
_LOSSES_TO_WEIGH_FULLY = 20
_LOSSY_TO_TELL_BURSTS = 4  # with fewer lossy readings, a burst and a fault look the same
_BURSTS_FROM, _LOSSES_TO_STRAY = 1.3, 3
_MEDIAN_STRAY = 0.7  # it is 0.45 for independent losses
_ROUNDS = 6


class Noise(NamedTuple):
    background: float  # the mean loss of a healthy link
    burstiness: float  # how many times more losses vary than independent ones would


def unevenness(sent: Floats, background: float) -> Floats:
    """What adds to the burstiness because healthy links are not all alike."""
    return sent * background * _SPREAD


def estimate_noise(
    sent: Floats, lost: Floats, hops: Floats, by_faults: Floats | None, threshold: float
) -> Noise:
    """From the readings that no known fault touches, and that healthy links could have given.

    Which those are depends on the noise, so it is narrowed down a few times. Until the plain
    faults are known, they would pass for bursts, so none are assumed.
    """
    noise, is_clear = Noise(threshold / 2, 1.0), by_faults is None or by_faults == 0
    for _ in range(_ROUNDS):
        expected, bursts = sent * hops * noise.background, noise.burstiness
        most = np.maximum(2 * expected + 3 * np.sqrt(expected * bursts), 4 * (bursts - 1))
        is_usual = is_clear & (lost <= most)
        # Half a loss is assumed, so that the first real one is no miracle.
        crossings = sent[is_usual] @ hops[is_usual] + 0.5 / (_WITHOUT_DATA * threshold)
        level = min((lost[is_usual].sum() + 0.5) / crossings, _MOST_OF_THRESHOLD * threshold)
        is_slight = is_usual | (is_clear & (lost < sent * hops * threshold))
        slight = sent[is_slight], lost[is_slight], hops[is_slight]
        bursts = 1.0 if by_faults is None else _burstiness(*slight, level)
        before, noise = noise, Noise(float(level), bursts)
        if np.allclose(noise, before, rtol=0.1, atol=0):
            break
    return noise


def _burstiness(sent: Floats, lost: Floats, hops: Floats, background: float) -> float:
    if np.count_nonzero(lost) < _LOSSY_TO_TELL_BURSTS:
        return 1.0
    expected = np.maximum(sent * hops * background, 1e-9)
    weights = np.minimum(expected, _LOSSES_TO_WEIGH_FULLY)
    excess = (lost - expected) ** 2 / expected - unevenness(sent, background)
    # Bursts make most readings stray, or most lossy ones if few are. A slight fault moves a few.
    busy = excess[expected > _LOSSES_TO_STRAY]
    do_stray = len(busy) >= _LOSSY_TO_TELL_BURSTS and np.median(busy) > _MEDIAN_STRAY
    if not do_stray and np.median(lost[lost > 0] / (1 + expected[lost > 0])) < _BURSTS_FROM:
        return 1.0
    return float(max(1.0, weights @ excess / (weights.sum() + 1)))
