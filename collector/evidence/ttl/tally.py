"""Compares counts of probes."""

from math import sqrt
from typing import NamedTuple

from scipy.special import bdtr

_P_VALUE = 0.01


class Tally(NamedTuple):
    sent: int = 0
    lost: int = 0

    @staticmethod
    def of(sent: int, lost: int) -> "Tally":
        """Take an agent's figures, whatever they are."""
        return Tally(sent, min(max(0, lost), sent))

    def plus(self, other: "Tally") -> "Tally":
        return Tally(self.sent + other.sent, self.lost + other.lost)

    def is_below(self, other: "Tally") -> bool:
        """Whether its share of loss is lower than chance would make it."""
        if not self.sent or not other.sent:
            return False
        sent, lost = self.plus(other)
        by_losses = bdtr(self.lost, lost, self.sent / sent)
        by_answers = bdtr(other.sent - other.lost, sent - lost, other.sent / sent)
        return bool(min(by_losses, by_answers) < _P_VALUE)

    @property
    def surely_answered(self) -> float:
        """This is a low estimate of the share, since a policer's few answers fall by chance."""
        answered = self.sent - self.lost
        return max(0.5, answered - 1.5 * sqrt(answered * self.lost / self.sent)) / self.sent
