"""The search's first stage adds the best causes, while they raise the score.

Each round adds all the good causes that owe little to each other's readings. Then all sizes are
fitted together, and the causes that the others have made needless are dropped. So the rounds are
few, however many links are bad.
"""

from collections.abc import Collection, Iterable, Mapping, Sequence

import numpy as np

from whichlink.collector.inference.chosen import Chosen
from whichlink.collector.inference.hypotheses import Estimate, Hypothesis, fit_beside
from whichlink.collector.inference.suspects import NEGLIGIBLE, Suspects
from whichlink.collector.inference.table import Indexes
from whichlink.collector.inference.turns import Turns

ENTANGLED = 0.25  # the share of a cause's bad readings that another must meet too

_SURE = 4.0  # as a score, which makes odds of 55 to 1
_MOST_ROUNDS = 40
_TRIED_AT_ONCE = 256
_FAR_BETTER = 2.0  # as a ratio of hopes
_WORTH_ANOTHER_TRY = 1.1  # the factor by which a cause's reach must have grown


class Greedy:
    def __init__(self, suspects: Suspects, chosen: Chosen) -> None:
        self._suspects = suspects
        self._causes = suspects.causes
        self._chosen = chosen
        self._failed_at = np.zeros(len(suspects.log_priors))  # each cause's reach at that time
        self._reach = suspects.whole_reach  # beside the chosen causes
        self._scores: dict[int, float] = {}  # each cause's, beside the others

    @property
    def sure(self) -> list[int]:
        """These are the chosen causes that are almost certainly true."""
        return [cause for cause in self._chosen.estimates if self._scores[cause] > _SURE]

    def run(self, start: Mapping[int, Estimate], turns: Turns) -> list[int]:
        """Return the causes that were still to be tried when the time ran out."""
        if not self._suspects.has_any:
            return []
        if earlier := {c: one for c, one in start.items() if c in self._suspects.twins}:
            self._chosen.replace((), earlier)
            self._settle()
        for rounds in range(_MOST_ROUNDS):
            if not (promising := self._promising()):
                break
            if not turns.may_add(rounds):
                return promising
            if self._add(promising[:_TRIED_AT_ONCE]) and self._chosen.overlaps:
                self._settle()
        return []

    def _promising(self) -> list[int]:
        """Return the causes to try next, the best first."""
        suspects = self._suspects
        held = self._chosen.all
        least = -self._causes.first_log_odds
        self._reach = reach = self._causes.meets @ held.room
        is_open = reach > _WORTH_ANOTHER_TRY * self._failed_at
        promising = [
            cause
            for cause in suspects.ranked(reach * is_open, least).tolist()
            if cause not in self._chosen.estimates and self._chosen.may_take([cause])
        ]
        if not suspects.are_costly(promising):
            return promising
        hopes = suspects.hopes(promising, *held)
        self._note_failures(cause for cause, hope in hopes.items() if hope <= least)
        return self._leading({cause: hope for cause, hope in hopes.items() if hope > least})

    def _leading(self, hopes: dict[int, float]) -> list[int]:
        """Sort the causes. One that owes its hope to a far better one's readings must wait."""
        room = self._chosen.all.room
        leading = []
        best_hopes = np.zeros(len(room))
        for cause in sorted(hopes, key=lambda cause: -hopes[cause]):
            rows = self._rows(cause)
            hope = max(hopes[cause], 0)
            if room[rows] @ (best_hopes[rows] > _FAR_BETTER * hope) <= ENTANGLED * hope:
                leading.append(cause)
                best_hopes[rows] = np.maximum(best_hopes[rows], hope)
        return leading

    def _add(self, causes: list[int]) -> bool:
        fits = fit_beside(self._suspects, causes, self._chosen.all.added)
        self._note_failures(cause for one in fits if one.score <= 0 for cause in one.causes)
        if new := self._apart(fits):
            self._replace((), new)
        return bool(new)

    def _apart(self, fits: Iterable[Hypothesis]) -> list[Hypothesis]:
        """Return the fits that score, and owe little to a better one's readings."""
        room = self._chosen.all.room
        left = room.copy()
        taken = []
        for one in sorted(fits, key=lambda one: -one.score):
            [cause] = one.causes
            rows = self._rows(cause)
            if one.score <= 0 or (room[rows] - left[rows]).sum() > ENTANGLED * one.score:
                continue
            if self._causes.router(cause) and self._is_some_of_its_links(cause, one.causes[cause]):
                self._note_failures([cause])
            else:
                taken.append(one)
                left[rows] = 0
        return taken

    def _is_some_of_its_links(self, router: int, estimate: Estimate) -> bool:
        """Tell whether a few of a router's links explain its readings better than it does.

        That must be asked first: beside a chosen router, no single link would gain enough.
        """
        log_priors = self._suspects.log_priors
        links = [link for link in self._causes.links(router) if link in self._suspects.twins]
        even = estimate._replace(way=0)  # its unevenness may be just that of its links
        rough = self._chosen.least_squares([router, *links], self._chosen.all, even)
        of_links = rough.best_score({link: log_priors[link] for link in links})
        if estimate.size <= self._suspects.likelihood.least_bad:
            # It blames no link, and may stand for more background than was estimated.
            return of_links > rough.gain([router]) + 2 * NEGLIGIBLE
        return of_links > rough.gain([router]) + float(log_priors[router])

    def _settle(self) -> None:
        chosen = self._chosen
        chosen.resize()
        refits = chosen.refits(list(chosen.estimates))
        self._replace(chosen.estimates, [one for one in refits if one.score > 0])

    def _replace(self, old: Collection[int], fits: Sequence[Hypothesis]) -> None:
        self._chosen.replace(old, {c: own for one in fits for c, own in one.causes.items()})
        self._scores |= {cause: one.score for one in fits for cause in one.causes}

    def _note_failures(self, causes: Iterable[int]) -> None:
        failed = list(causes)
        self._failed_at[failed] = self._reach[failed]

    def _rows(self, cause: int) -> Indexes:
        return self._causes.readings_of(cause)[0]
