"""Says about how much each cause could add to the log-likelihood, far sooner than a fit would.

Each reading's gain is worked out for a few sizes, with the extremes of overdispersion. A cause's
promise is the best of the sums over its readings. Summed room would instead count every stray loss
for a cause, and no clean reading against it.
"""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from whichlink.collector.inference.causes import Causes
from whichlink.collector.inference.counts import Counts, Meeting, with_added
from whichlink.collector.inference.noise import log_zero_count
from whichlink.collector.inference.priors import Overdispersion
from whichlink.collector.inference.table import Floats, Indexes

_GRID = 2.5 ** np.arange(5)  # sizes, as multiples of the least
_OFF_THE_GRID = 1.25  # a size between two of those gains about this many times as much, at most
_SHARES = np.geomspace(1, 3**-5, 6)  # under ECMP, the nearest of these stands for a cause's share
_UNCHANGED = 0.1  # the share by which a count's moments may move before its gains are made anew
_READINGS_AT_ONCE = 1024  # so that their arrays stay in the processor's cache


class Promises:
    """A *contact* is a reading, with the share of its packets that some cause meets."""

    def __init__(
        self,
        causes: Causes,
        figures: Floats,
        ways: Overdispersion,
        least_size: float,
        fewest_flows: float,
    ) -> None:
        """`figures` are those of all readings' `Counts`, without any cause."""
        self._figures = figures
        counts = Counts(*figures)
        self._background = np.array([counts.mean, counts.variance])
        self._sizes = least_size * _GRID
        uneven = ways.unevenness + (ways.members - 1) / fewest_flows
        extremes = [
            (uneven.min(), ways.bursts.min(), ways.flows.max()),
            (uneven.max(), ways.bursts.min(), ways.flows.min()),
            (uneven.max(), ways.bursts.max(), ways.flows.min()),
        ]
        # The axes are extreme, size and contact.
        self._unevenness, self._bursts, self._flows = np.array(extremes).T[:, :, None, None]
        self._rows, self._shares, self._contacts = _contacts_of(causes)
        self._gains = np.zeros((len(self._rows), len(extremes) * len(_GRID)))
        self._gains_beside = np.full((2, len(self._rows)), np.inf)  # what other causes added

    def of(self, causes: Sequence[int], added: Floats, room: Floats) -> Floats:
        contacts = self._contacts[causes]
        is_met = np.zeros(len(self._rows), bool)
        is_met[contacts.indices] = True
        met = np.flatnonzero(is_met)
        now = added.take(self._rows[met], axis=1)
        whole = now + self._background.take(self._rows[met], axis=1)
        is_moved = abs(self._gains_beside.take(met, axis=1) - now) > _UNCHANGED * whole
        self._renew(met[is_moved.any(axis=0)], added, room)
        return np.asarray(_OFF_THE_GRID * (contacts @ self._gains).max(axis=1))

    def _renew(self, contacts: Indexes, added: Floats, room: Floats) -> None:
        for start in range(0, len(contacts), _READINGS_AT_ONCE):
            some = contacts[start : start + _READINGS_AT_ONCE]
            rows = self._rows[some]
            self._gains_beside[:, some] = beside = added.take(rows, axis=1)
            counts = Counts(*with_added(self._figures, rows, beside))
            gains = self._gains_of(counts, self._shares[some])
            # The largest size stands for all above it.
            is_beyond = counts.excess > counts.exposure * self._sizes[-1]
            gains[:, -1, is_beyond] = room[rows[is_beyond]]
            self._gains[some] = gains.reshape(-1, len(some)).T

    def _gains_of(self, counts: Counts, shares: Floats) -> Floats:
        mean = np.outer(self._sizes, counts.exposure * shares)
        if (shares == 1).all():
            variance = mean * (self._bursts + mean * self._unevenness)
            return _gains(counts, np.broadcast_to(mean, variance.shape), variance)
        hashing = (1 + self._unevenness) * (1 - shares) / (shares * self._flows)
        variance = mean * (self._bursts + mean * (self._unevenness + hashing))
        meeting = Meeting.of(1 - shares, self._flows)
        return meeting.overall(_gains(counts, *meeting.given(mean, variance)))


def _gains(counts: Counts, mean: Floats, variance: Floats) -> Floats:
    """Most counts are 0, and those take a tenth of the time."""
    gains = log_zero_count(counts.mean + mean, counts.variance + variance)
    gains -= log_zero_count(counts.mean, counts.variance)
    others = np.flatnonzero(counts.observed)
    counts = Counts(*(figure[others] for figure in counts))
    logs = counts.log(mean.take(others, axis=-1), variance.take(others, axis=-1))
    gains[..., others] = logs - counts.log()
    return gains


def _contacts_of(causes: Causes) -> tuple[Indexes, Floats, sparse.csr_array]:
    """Return each contact's reading and share, and a matrix that marks each cause's contacts."""
    matrix = causes.matrix
    readings = matrix.shape[1]
    if not causes.is_split.any():
        return np.arange(readings), np.ones(readings), causes.meets
    levels = np.searchsorted(-np.sqrt(_SHARES[1:] * _SHARES[:-1]), -matrix.data)
    keys = matrix.indices * len(_SHARES) + levels
    is_used = np.zeros(readings * len(_SHARES), bool)
    is_used[keys] = True
    rows, levels = np.divmod(np.flatnonzero(is_used), len(_SHARES))
    places = (is_used.cumsum(dtype=np.int32) - 1)[keys]
    shape = matrix.shape[0], len(rows)
    return (
        rows,
        _SHARES[levels],
        sparse.csr_array((causes.meets.data, places, matrix.indptr), shape),
    )
