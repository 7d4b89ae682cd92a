"""Weighs where in one or more reports the loss begins.

One link loses a share of the probes to every hop behind it. Any router may also lose answers of
its own, so a hop's loss can be above its route's, but not below it beyond chance.
"""

from collections import Counter, defaultdict
from collections.abc import Sequence
from math import log
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import logsumexp, softmax, xlog1py, xlogy

from whichlink.collector.rate_tests import Tally
from whichlink.collector.targets.reports.reading import Report, ReportedHop

_Floats = NDArray[np.float64]

_LOSSES = np.geomspace(0.002, 0.98, 60)
_BACKGROUND = 0.0005
# The probabilities that a router, and that the last hop, loses answers of its own.
_ROUTER_LIMITS = 0.3
_TARGET_LIMITS = 0.02
_NO_LINK_LOSES = 0.5


class Stretch(NamedTuple):
    """This is a link, or several if silent hops lie between its ends."""

    start: str | None  # None for the host that made the report
    end: str


def stretches_of(report: Report) -> list[Stretch]:
    """mtr cuts names short, so that two hops may seem the same. Those get their numbers."""
    hops = report.answering
    counts = Counter(hop.host for hop in hops)
    hosts = [f"{hop.host}" + f" (hop {hop.ttl})" * (counts[hop.host] > 1) for hop in hops]
    return [Stretch(*ends) for ends in zip((None, *hosts), hosts, strict=False)]


def onset_probabilities(reports: Sequence[Report]) -> dict[Stretch | None, float]:
    """Return how probably each stretch is the one that loses. None stands for no link at all."""
    gains = defaultdict[Stretch, _Floats](lambda: np.zeros(len(_LOSSES)))
    for report in reports:
        behind = np.zeros(len(_LOSSES))
        for hop, stretch in reversed(
            list(zip(report.answering, stretches_of(report), strict=True))
        ):
            limits = _TARGET_LIMITS if hop is report.hops[-1] else _ROUTER_LIMITS
            healthy = _log_likelihoods(hop, np.array([_BACKGROUND]), limits)
            behind = behind + _log_likelihoods(hop, _LOSSES, limits) - healthy
            gains[stretch] += behind
    log_prior = log((1 - _NO_LINK_LOSES) / max(1, len(gains)) / len(_LOSSES))
    scores = [log(_NO_LINK_LOSES), *(log_prior + logsumexp(own) for own in gains.values())]
    return dict(zip((None, *gains), softmax(np.array(scores)).tolist(), strict=True))


def limits_its_answers(report: Report, hop: ReportedHop) -> bool:
    """Say whether some later hops lose less than this one, beyond chance."""
    later = Tally()
    for other in sorted(_after(report, hop), key=lambda one: one.lost / one.sent):
        later = later.plus(Tally(other.sent, other.lost))
        # To pick the cleanest of many hops would find a difference by chance alone.
        is_fair = other is report.hops[-1] or later.sent > 2 * other.sent
        if is_fair and later.share < hop.lost / hop.sent / 2 and later.is_below(_tally(hop)):
            return True
    return False


def _after(report: Report, hop: ReportedHop) -> list[ReportedHop]:
    return [other for other in report.answering if other.ttl > hop.ttl]


def _tally(hop: ReportedHop) -> Tally:
    return Tally(hop.sent, hop.lost)


def _log_likelihoods(hop: ReportedHop, on_the_route: _Floats, limits: float) -> _Floats:
    def log_chance(loss: _Floats) -> _Floats:
        return np.asarray(xlogy(hop.lost, loss) + xlog1py(hop.sent - hop.lost, -loss))

    # A limit seldom takes only a little, so its share is uniform.
    own = np.linspace(0.005, 0.995, 199)
    with_own = 1 - np.outer(1 - on_the_route, 1 - own)
    limited = logsumexp(log_chance(with_own), axis=1) - log(len(own))
    return np.asarray(
        np.logaddexp(log(1 - limits) + log_chance(on_the_route), log(limits) + limited)
    )
