"""Decides whether probes show a link to be clean, by Wald's sequential probability ratio test.

It weighs loss at the threshold against a quarter of that. So a link at its threshold passes once in
a thousand tests, and one that loses a quarter of it fails as seldom.
"""

from math import log

import numpy as np

from whichlink.collector.rate_tests import Tally, loss_ruled_out
from whichlink.model.link_test import Outcome

_CLEAN = 0.25  # of the threshold
_LOG_ODDS = log(1000)


def outcome_of(probes: Tally, threshold: float, is_final: bool) -> Outcome:
    """When the time is up, the usual 95% confidence is enough."""
    log_ratio = probes.lost * log(1 / _CLEAN) - probes.sent * threshold * (1 - _CLEAN)
    if log_ratio >= _LOG_ODDS:
        return Outcome.FAIL
    if log_ratio <= -_LOG_ODDS:
        return Outcome.PASS
    if is_final and log_ratio > 0 and probes.is_over(_CLEAN * threshold, comparisons=1):
        return Outcome.FAIL
    if is_final and (loss_below(probes) or 1) <= threshold:
        return Outcome.PASS
    return Outcome.INCONCLUSIVE


def loss_below(probes: Tally) -> float | None:
    if not probes.sent:
        return None
    (bound,) = loss_ruled_out(np.array([probes.sent], float), np.array([probes.lost], float))
    return float(f"{bound:.3g}")
