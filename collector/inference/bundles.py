"""Tells from the flows on which probes were lost whether a bundle's one bad member is at work.

Such a member makes one route lose more than another by the chance of hashing. Where loss falls on
all flows alike, that excuse is gone, and a route that loses more has a second fault.
"""

import numpy as np
from scipy.special import xlog1py, xlogy

from whichlink.collector.evidence.reading import SampledPackets
from whichlink.collector.inference.table import Floats, Table

_MEMBERS = 4
_LEAST_LOSSES = 8  # fewer seldom fall on one flow, even from one member
_MOST_READINGS = 64
_MOST_FROM_A_READING = 8.0
_NEARLY_DEAD = 0.95


def log_bundled(table: Table, lost: Floats) -> Floats:
    """Return each reading's log-likelihood ratio of one bad member to a fault on all flows."""
    ratios = np.zeros(len(lost))
    lossy = np.flatnonzero(lost >= _LEAST_LOSSES)
    for row in lossy[np.argsort(-lost[lossy], kind="stable")][:_MOST_READINGS].tolist():
        if sampled := table.readings[row].sampled:
            ratios[row] = _log_ratio(sampled())
    return np.clip(ratios, -_MOST_FROM_A_READING, _MOST_FROM_A_READING)


def _log_ratio(probes: SampledPackets) -> float:
    if not probes["lost"].any():
        return 0.0
    probes = probes[probes["lost"].argmax() :]  # the earlier ones may be from before the fault
    _, flows = np.unique(probes["connection"], return_inverse=True)
    sent = np.bincount(flows)
    lost = np.bincount(flows, probes["lost"])
    share = lost.sum() / sent.sum()
    on_the_member = min(_NEARLY_DEAD, _MEMBERS * share)
    if share >= on_the_member:
        return 0.0

    def log_chance(loss: float) -> Floats:
        return np.asarray(xlogy(lost, loss) + xlog1py(sent - lost, -loss))

    hit = share / on_the_member
    if_missed = np.where(lost == 0, np.log1p(-hit), -np.inf)
    bundled = np.logaddexp(np.log(hit) + log_chance(on_the_member), if_missed)
    return float((bundled - log_chance(share)).sum())
