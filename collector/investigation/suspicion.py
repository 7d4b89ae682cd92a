"""Keeps for each link the odds that it has lately begun to lose packets.

This is the Shiryaev-Roberts statistic, for a few sizes of loss: the sum, over all intervals in
which the loss could have begun, of the likelihood ratio of the counts since then. It needs no
search and reacts to a single lost packet, so it can steer the probes before the inference has found
anything. It names no fault. While a link is healthy, its odds reach N at most once in N intervals.
"""

from collections.abc import Mapping, Sequence

import numpy as np

from whichlink.collector.counts.table import CountTable, Floats
from whichlink.collector.inference import priors
from whichlink.collector.inference.table import Mask
from whichlink.collector.settings import Thresholds

_LEAST_SIZE = 2  # times a link's threshold
_SIZE_STEP = 2.5  # as a factor
_LARGEST_SIZE = 0.3
_MOST_LOG_ODDS = 14.0  # so that a few clean intervals can bring them down again
_FIRST_BACKGROUND = 0.1  # these three are of the threshold, for each link of a route
_LEAST_BACKGROUND = 0.02
_MOST_BACKGROUND = 0.5
_WEIGHT_OF_THE_FIRST = 2  # in lost packets
_INTERVALS_REMEMBERED = 500


class Suspicion:
    def __init__(self, links: Sequence[str], thresholds: Thresholds) -> None:
        self._columns = {link: column for column, link in enumerate(links)}
        self._threshold = thresholds.least_loss
        own = np.array([thresholds.loss_on(link) for link in links])
        self._allowances = (own - self._threshold) / 2  # what such a link may well lose already
        least = _LEAST_SIZE * self._threshold
        steps = max(1, int(np.log(_LARGEST_SIZE / least) / np.log(_SIZE_STEP)) + 1)
        self.sizes: Floats = least * _SIZE_STEP ** np.arange(steps)
        self._priors = _priors_of(self.sizes, own)
        self._odds = np.zeros(self._priors.shape)  # by size and link
        self._calm_lost = 0.0
        self._calm_crossings = 0.0  # packets, each once for every link that it has crossed

    @property
    def odds(self) -> Floats:
        """These go by size and then by link, and are weighted by each size's prior."""
        return np.asarray(self._priors * self._odds)

    def continue_from(self, old: "Suspicion", names: Mapping[str, str]) -> None:
        """`names` has the new name of each link that goes on."""
        self._calm_lost = old._calm_lost
        self._calm_crossings = old._calm_crossings
        if np.array_equal(self.sizes, old.sizes):
            kept = [link for link in old._columns if names.get(link, link) in self._columns]
            columns = [self._columns[names.get(link, link)] for link in kept]
            self._odds[:, columns] = old._odds[:, [old._columns[link] for link in kept]]

    def forget(self, links: Mask) -> None:
        self._odds[:, links] = 0

    def update(self, counts: CountTable, is_usable: Mask, is_calm: Mask) -> None:
        """Take an interval's counts. The background is learned from the calm ones."""
        shares = counts.layout.shares
        sent = counts.evidence_sent * is_usable
        events = counts.loss_events * is_usable
        hops = shares.sum(axis=0)
        sent_by_link = shares @ sent
        log_ratios = -np.outer(self.sizes, sent_by_link)
        if len(lossy := np.flatnonzero(events)):
            usual = self._background() * hops[lossy] + self._allowances @ shares[:, lossy]
            entries = shares[:, lossy].tocoo()
            gains = np.log1p(np.outer(self.sizes, entries.data / usual[entries.col]))
            np.add.at(log_ratios.T, entries.row, (gains * events[lossy][entries.col]).T)
        logs = np.log1p(self._odds) + log_ratios
        logs -= np.maximum(0, logs.max(axis=0, initial=0) - _MOST_LOG_ODDS)
        self._odds = np.exp(logs) * (sent_by_link > 0)
        kept = 1 - 1 / _INTERVALS_REMEMBERED
        self._calm_lost = kept * self._calm_lost + float(events @ is_calm)
        self._calm_crossings = kept * self._calm_crossings + float((sent * hops) @ is_calm)

    def _background(self) -> float:
        first_crossings = _WEIGHT_OF_THE_FIRST / (_FIRST_BACKGROUND * self._threshold)
        share = (self._calm_lost + _WEIGHT_OF_THE_FIRST) / (self._calm_crossings + first_crossings)
        least = _LEAST_BACKGROUND * self._threshold
        return min(max(share, least), _MOST_BACKGROUND * self._threshold)


def _priors_of(sizes: Floats, thresholds: Floats) -> Floats:
    """Weigh the sizes for each link as the inference does. Those within its threshold get none."""
    ratios = sizes[:, None] / thresholds
    weights = np.exp(-((np.log(ratios / priors.LOSS.median) / priors.LOSS.spread) ** 2) / 2)
    weights *= ratios > 1
    return np.asarray(weights / np.maximum(weights.sum(axis=0), np.finfo(float).tiny))
