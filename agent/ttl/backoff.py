"""Tells a router's limit on its replies from loss on the way to it.

A limit lets through so many replies a second; a lossy link loses its share at any rate. So after
three separate losses the probes slow down to below the rate that was answered. What is still lost
then is believed. Once nothing is, they speed up again, and the next loss is tested anew.
"""

_RUNS_TO_TEST = 3
_OUTAGE_S = 2.5  # a run of losses as long as this says nothing about a rate
_BELOW_THE_LIMIT = 0.7
_CLEAN_LOSSES = 6  # the test has come out clean when this many were due and none came
_FORGOTTEN_AFTER = 3000  # probes at the planned rate
_SLOWEST = 0.002


class RateBackoff:
    """For one router. It is told each probe's fate in the order of sending."""

    def __init__(self) -> None:
        self.round = 0  # a probe of an earlier round was sent at another rate
        self.share = 1.0  # of the planned rate
        self._tested_loss: float | None = None
        self._run_began: float | None = None
        self._sent = self._lost = self._runs = self._clean = 0

    def is_testing(self, round_sent: int) -> bool:
        """Whether such a probe went slowly enough for its loss to be believed."""
        return round_sent == self.round and self._tested_loss is not None

    def answered(self, round_sent: int) -> None:
        self._clean += round_sent == self.round

    def lost(self, round_sent: int, sent_at: float) -> None:
        if round_sent != self.round:
            return
        if self._clean or self._run_began is None:
            # Before the first loss, a limiter may have been spending what it had saved up.
            self._sent += self._clean * bool(self._runs)
            self._runs, self._run_began, self._clean = self._runs + 1, sent_at, 0
        self._sent, self._lost = self._sent + 1, self._lost + 1
        if sent_at - self._run_began > _OUTAGE_S:
            self.forget_losses()

    def forget_losses(self) -> None:
        """They were an outage's, which says nothing about a rate."""
        if self._tested_loss is None:
            self._sent = self._lost = self._runs = 0

    def end_interval(self) -> None:
        if self._tested_loss is not None:
            loss = self._lost / self._sent if self._lost > 1 else self._tested_loss / 2
            if self._clean * min(loss, self._tested_loss) >= _CLEAN_LOSSES:
                self._begin_round(self.share, None)
        elif self._runs >= _RUNS_TO_TEST and self._lost < self._sent:
            loss = self._lost / self._sent
            self._begin_round(self.share * (1 - loss) * _BELOW_THE_LIMIT, loss)
        elif self._runs:
            if self._clean > _FORGOTTEN_AFTER * self.share:
                self._begin_round(min(1.0, 2 * self.share), None)
        elif self._clean and self.share < 1:
            self._begin_round(min(1.0, 2 * self.share), None)

    def _begin_round(self, share: float, tested_loss: float | None) -> None:
        self.share, self.round = max(_SLOWEST, share), self.round + 1
        self._tested_loss, self._run_began = tested_loss, None
        self._sent = self._lost = self._runs = self._clean = 0
