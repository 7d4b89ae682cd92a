"""Statistical tests of loss rates: whether two differ, whether one has changed, and since when.

One comparison errs with the probability `ERROR_RATE`. A test that runs again and again on healthy
routes divides that by the number of its runs in which one error can be borne.
"""

from collections.abc import Sequence
from math import ceil, exp, lgamma, log, sqrt
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import bdtr, bdtrc, gammaincinv, pdtr, xlogy

ERROR_RATE = 0.01
BOUND_CONFIDENCE = 0.95
HEAVY_LOSS = 0.05  # the planned probes show so much at once, and more would add to a full queue

_Floats = NDArray[np.float64]

_INTERVALS_WATCHED = 10  # for a test that runs in every interval
_RUNS_WATCHED = 100  # for a run of lost packets, which a lossy route has many of
_LEAST_CHANGE = 1.5  # as a factor; a smaller change of a rate is not worth new sums
_HEALTHY_SHARE = 0.05  # of a fault's loss, which its routes may have had before it


class Tally(NamedTuple):
    sent: int = 0
    lost: int = 0

    @staticmethod
    def of(sent: int, lost: int) -> "Tally":
        """Take an agent's figures, whatever they are."""
        return Tally(sent, min(max(0, lost), sent))

    def plus(self, other: "Tally") -> "Tally":
        if self is NOTHING_SENT:
            return other
        return Tally(self.sent + other.sent, self.lost + other.lost)

    def is_below(self, other: "Tally") -> bool:
        """Say whether its share of loss is lower than the other's, beyond chance."""
        if not self.sent or not other.sent:
            return False
        sent, lost = self.plus(other)
        by_losses = bdtr(self.lost, lost, self.sent / sent)
        by_answers = bdtr(other.sent - other.lost, sent - lost, other.sent / sent)
        return bool(min(by_losses, by_answers) < ERROR_RATE)

    def is_over(self, loss: float, comparisons: int = _INTERVALS_WATCHED) -> bool:
        """Say whether its share of loss is above this one, beyond chance in so many tries."""
        if self.lost <= loss * self.sent:
            return False
        return bool(bdtrc(self.lost - 1, self.sent, loss) < ERROR_RATE / comparisons)

    def is_under(self, loss: float) -> bool:
        """Say whether its share of loss is below this one, beyond chance."""
        return bool(bdtr(self.lost, self.sent, loss) < ERROR_RATE)

    @property
    def share(self) -> float:
        return self.lost / self.sent if self.sent else 0.0

    @property
    def surely_answered(self) -> float:
        """Return a low estimate of the answered share. A policer's few answers fall by chance."""
        answered = self.sent - self.lost
        return max(0.5, answered - 1.5 * sqrt(answered * self.lost / self.sent)) / self.sent


NOTHING_SENT = Tally()


def are_too_few(lost: _Floats, expected: _Floats) -> bool:
    """Say whether each count of lost packets is below its expected count, beyond chance."""
    return bool((pdtr(lost, expected) <= ERROR_RATE).all())


def loss_ruled_out(sent: _Floats, lost: _Floats) -> _Floats:
    """Return the upper confidence bounds on the shares of loss, or NaN where nothing was sent.

    This is the exact bound for a Poisson count, which is a little above the binomial one.
    """
    counts, places = np.unique(lost, return_inverse=True)  # most are 0, and the function is slow
    most_lost = gammaincinv(counts + 1, BOUND_CONFIDENCE)[places]
    return np.asarray(np.minimum(1, most_lost / np.where(sent > 0, sent, np.nan)))


def may_all_be_lost(packets: int, loss: float) -> bool:
    """Say whether random loss at this rate could take so many packets in a row."""
    return loss**packets > ERROR_RATE / _INTERVALS_WATCHED


def may_hold_a_run(length: int, sent: int, rate: Tally) -> bool:
    """Say whether random loss could make a run of this length somewhere among `sent` packets.

    The chance of a run is beta-binomial, since a few losses tell their rate only roughly.
    """
    if rate.lost <= 0:
        return False
    lost = rate.lost
    seen = max(rate.sent, lost)
    chance = exp(lgamma(lost + length) - lgamma(lost) - lgamma(seen + length) + lgamma(seen))
    return sent * chance > ERROR_RATE / _RUNS_WATCHED


def change_limit(comparisons: int | None) -> float:
    """Return the log-likelihood ratio that shows a change, among so many comparisons.

    None stands for one place at which a change is expected.
    """
    if comparisons is None:
        return ceil(log(1 / ERROR_RATE))
    return log(comparisons) + ceil(log(_INTERVALS_WATCHED / ERROR_RATE))


def likeliest_change(running: _Floats, spans: Sequence[int], limits: _Floats) -> _Floats:
    """Return for each row the span at whose start its rate changed, or infinity if it did not.

    A row holds the packets sent and lost within each span, and then in all. The test is the
    likelihood ratio of two Poisson rates against one.
    """
    changes = np.full(len(running), np.inf)
    lossy = np.flatnonzero(running[:, 1, -1])
    sent = running[lossy, 0]
    lost = running[lossy, 1]
    common_rate = lost[:, -1:] / sent[:, -1:]
    tiny = np.finfo(float).tiny
    recent = lost[:, :-1], sent[:, :-1]
    earlier = lost[:, -1:] - lost[:, :-1], sent[:, -1:] - sent[:, :-1]
    log_ratios = sum(xlogy(r, r / np.maximum(n * common_rate, tiny)) for r, n in (recent, earlier))
    rates = [r / np.maximum(n, tiny) for r, n in (recent, earlier)]
    is_large = np.maximum(*rates) > _LEAST_CHANGE * np.minimum(*rates)
    log_ratios = np.where(is_large, log_ratios, 0)
    is_changed = log_ratios.max(axis=1) > limits[lossy]
    changes[lossy[is_changed]] = np.array(spans)[log_ratios.argmax(axis=1)[is_changed]]
    return changes


def intervals_since_onset(sent: _Floats, lost: _Floats, loss: float) -> int:
    """Return over how many of these intervals, the newest first, this loss has most likely lasted.

    It is the maximum-likelihood change point between this Poisson rate and a far lower one.
    """
    log_ratios = lost * log(1 / _HEALTHY_SHARE) - sent * loss * (1 - _HEALTHY_SHARE)
    last = int(log_ratios.cumsum().argmax())
    # The interval in which the loss began holds only a part of it.
    earlier = [Tally(round(n), round(k)) for n, k in zip(sent, lost, strict=True)][last + 1 :]
    if earlier and earlier[0].lost:
        usual = earlier[1] if earlier[1:] else Tally()
        if not usual.lost or usual.is_below(earlier[0]):
            last += 1
    return last + 1
