"""Makes the likelihood of one interval's losses, and revises it once some faults are known.

Where many routes cross a fault, their losses pass for a high or bursty background. That would hide
the slighter faults, and leave the others in doubt.
"""

from collections.abc import Callable

from whichlink.collector.inference import priors
from whichlink.collector.inference.bundles import log_bundled
from whichlink.collector.inference.causes import Causes
from whichlink.collector.inference.count_likelihood import CountLikelihood
from whichlink.collector.inference.noise import Signal
from whichlink.collector.inference.table import Floats, Mask, Table

# To be worth another search, the background's level must fall by both of these.
_LEAST_FALL = 0.1  # of the threshold
_LEAST_FACTOR = 1.5


class LossModel:
    def __init__(
        self,
        table: Table,
        lost: Floats,
        causes: Causes,
        signal_of: Callable[[Mask | bool], Signal],
        threshold: float,
    ) -> None:
        """`signal_of` takes the readings that are known to be on a fault."""
        self._causes = causes
        self._signal_of = signal_of
        self._threshold = threshold
        self._flows = table.probe_flows()
        self._log_bundled = None if self._flows is None else log_bundled(table, lost)
        self._signal = signal_of(False)

    def likelihood(self) -> CountLikelihood:
        prior = priors.LOSS if self._flows is None else priors.LOSS_OF_SPREAD_PROBES
        signal = self._signal._replace(log_bundled=self._log_bundled)
        return CountLikelihood(self._causes, signal, prior, self._threshold, self._flows)

    def revised(self, is_on_a_fault: Mask) -> CountLikelihood | None:
        """Return another likelihood, if the other readings show a much milder background."""
        old = self._signal
        level_to_beat = min(old.level - _LEAST_FALL * self._threshold, old.level / _LEAST_FACTOR)
        if (level_to_beat <= 0 and old.bursts <= 1) or not is_on_a_fault.any():
            return None
        new = self._signal_of(is_on_a_fault)
        if new.level >= level_to_beat and new.bursts >= old.bursts:
            return None
        self._signal = new
        return self.likelihood()
