"""Tells a router's limit on its replies from loss on the way to it.

A limit lets through so many replies a second; a lossy link loses its share at any rate. So after
three separate losses the probes slow down to below the rate that was answered. What is still lost
then is believed. Once nothing is, they speed up again, and the next loss is tested anew.
"""

_RUNS_TO_TEST = 3  # one run of losses may be an outage, which says nothing about a rate
_BELOW_THE_LIMIT = 0.7
_CLEAN_LOSSES = 6  # the test has come out clean when this many were due and none came
_FORGOTTEN_AFTER = 3000  # probes
_SLOWEST = 0.002


class Pace:
    """For one router. It is told each probe's fate in the order of sending."""

    def __init__(self) -> None:
        self.share = 1.0  # of the planned rate
        self.round = 0  # a probe of an earlier round was sent at another rate
        self._tested_loss: float | None = None
        self._sent = self._lost = self._runs = self._clean = 0

    def answered(self, round_sent: int) -> None:
        if round_sent != self.round:
            return
        self._clean += 1
        if self._tested_loss is not None:
            if self._clean * self._tested_loss >= _CLEAN_LOSSES:
                self._begin_round(self.share, None)
        elif self._runs >= _RUNS_TO_TEST:
            loss = self._lost / self._sent
            self._begin_round(self.share * (1 - loss) * _BELOW_THE_LIMIT, loss)
        elif self._runs:
            self._sent += 1
            if self._clean > _FORGOTTEN_AFTER:
                self._begin_round(self.share, None)

    def lost(self, round_sent: int) -> bool:
        """Whether the loss can be believed."""
        if round_sent != self.round:
            return False
        self._runs += self._clean > 0 or not self._runs
        self._sent, self._lost, self._clean = self._sent + 1, self._lost + 1, 0
        return self._tested_loss is not None

    def end_interval(self, lost_any: bool) -> None:
        if self.share < 1 and self._tested_loss is None and not lost_any:
            self._begin_round(min(1.0, 2 * self.share), None)

    def _begin_round(self, share: float, tested_loss: float | None) -> None:
        self.share, self._tested_loss = max(_SLOWEST, share), tested_loss
        self.round += 1
        self._sent = self._lost = self._runs = self._clean = 0
