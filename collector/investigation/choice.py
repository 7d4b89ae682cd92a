"""Chooses the measurements on which the leading explanations disagree most."""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from whichlink.collector.inference.table import Floats, Mask

_TO_CLEAR_A_RIVAL = 0.5  # of the probes that it takes to be sure of the loss itself


class Lead(NamedTuple):
    """A link that may be the one that loses packets."""

    link: str
    urgency: float  # from 0 to 1
    probes: float  # that it would take to be sure of such loss
    is_in_an_incident: bool = False  # so only the link is in doubt, and not the loss


def choose_probes(
    leads: Sequence[Lead],
    crosses: Mask,
    planned: float,
    allowed: Callable[[int], float],
) -> Iterator[tuple[int, float]]:
    """Yield measurements by their rows in `crosses`, each with the probes that it is to add.

    Each two explanations, of which one may be that no link is bad, ask for probes that cross the
    link of just one of them. The measurement that meets the most of what is still asked for comes
    next, as in the greedy algorithm for the minimum test set. Of equal ones, the first is taken.

    `crosses` has a column for each lead. Each measurement sends `planned` probes anyway, and to add
    fewer than that is not worth a new task. `allowed` says how many a measurement may add now.
    """
    crosses = np.column_stack([crosses, np.zeros(len(crosses), bool)])  # the last is "no link"
    inside = crosses.astype(float)
    outside = 1 - inside
    wanted = _wanted(leads) - planned * (inside.T @ outside + outside.T @ inside)
    is_free = np.ones(len(crosses), bool)
    while is_free.any():
        wanted[wanted < planned] = 0
        gains = ((inside @ wanted) * outside).sum(axis=1) * is_free
        row = int(gains.argmax())
        if not gains[row]:
            return
        is_free[row] = False
        separates = crosses[row][:, None] != crosses[row]
        probes = min(allowed(row), float(wanted[separates].max()))
        if probes >= planned:
            wanted[separates] -= probes
            yield row, probes


def _wanted(leads: Sequence[Lead]) -> Floats:
    """Return for each two explanations the probes that would tell them apart, by their urgency."""
    urgencies = np.array([lead.urgency for lead in leads])
    probes = np.array([lead.probes for lead in leads])
    wanted = np.zeros((len(leads) + 1, len(leads) + 1))
    rivals = np.sqrt(np.outer(urgencies, urgencies)) * np.maximum.outer(probes, probes)
    wanted[:-1, :-1] = _TO_CLEAR_A_RIVAL * rivals
    is_in_doubt = [not lead.is_in_an_incident for lead in leads]
    wanted[-1, :-1] = urgencies * probes * is_in_doubt
    wanted[:-1, -1] = wanted[-1, :-1]
    return wanted
