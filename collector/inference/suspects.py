"""Lists the causes that the readings leave possible, and bounds what each could explain."""

from collections import defaultdict
from collections.abc import Sequence
from functools import cached_property
from math import log

import numpy as np
from scipy import sparse

from whichlink.collector.evidence.route_matrix import entries_of
from whichlink.collector.inference.likelihoods import Likelihood
from whichlink.collector.inference.table import Floats, Indexes

NEGLIGIBLE = 9.0  # a hypothesis that scores this much less has no bearing on the verdict

_CHEAP_TO_FIT = 1000  # readings


class Suspects:
    """Links that meet the same readings are searched as one cause, the first of its `twins`.

    A cause's *reach* is the summed room of its readings, which no fit of it can exceed.
    """

    def __init__(self, likelihood: Likelihood) -> None:
        self.likelihood = likelihood
        self.causes = causes = likelihood.causes
        readings = len(causes.hops)
        self.room = likelihood.room(np.arange(readings), np.zeros((2, readings)))
        self.whole_reach = reach = causes.meets @ self.room
        is_possible = (reach > 0) & (reach + likelihood.log_priors > -NEGLIGIBLE)
        alike: defaultdict[float, list[int]] = defaultdict(list)
        for cause in np.flatnonzero(is_possible).tolist():
            alike[causes.signatures[cause] if cause < causes.first_router else -cause].append(cause)
        self.twins = {twins[0]: twins for twins in alike.values()}
        self.log_priors = np.full(len(reach), -np.inf)
        for cause, twins in self.twins.items():
            self.log_priors[cause] = likelihood.log_priors[cause] + log(len(twins))
        self.has_any = bool((reach + self.log_priors + causes.first_log_odds > 0).any())

    def reach(self, rows: Indexes, room: Floats) -> Floats:
        """Return each cause's reach among these readings alone, which have so much room."""
        has_room = room > 0
        rows = rows[has_room]
        pointers = self._by_reading.indptr
        causes = self._by_reading.indices[entries_of(pointers, rows)[0]]
        weights = room[has_room].repeat(pointers[rows + 1] - pointers[rows])
        return np.asarray(np.bincount(causes, weights, len(self.log_priors)), float)

    def ranked(self, reach: Floats, least: float) -> Indexes:
        """Return the causes that could score more than `least`, with the most promising first."""
        bounds = reach + self.log_priors
        causes = np.flatnonzero((reach > 0) & (bounds > least))
        return causes[np.argsort(-bounds[causes], kind="stable")]

    def hopes(self, causes: Sequence[int], added: Floats, room: Floats) -> dict[int, float]:
        """Return about the most that each could add to a score."""
        hopes = self.likelihood.promise(causes, added, room) + self.log_priors[causes]
        return dict(zip(causes, hopes.tolist(), strict=True))

    def are_costly(self, causes: Sequence[int]) -> bool:
        """Tell whether they meet so many readings that it pays to screen them before a fit."""
        return bool(self.causes.reading_counts[causes].sum() > _CHEAP_TO_FIT)

    @cached_property
    def _by_reading(self) -> sparse.csc_array:
        meets = self.causes.meets
        marks = np.ones(meets.nnz, bool), meets.indices, meets.indptr
        return sparse.csr_array(marks, meets.shape).tocsc()
