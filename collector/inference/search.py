"""Finds the most probable set of causes, and the alternative hypotheses to each of its members.

1. The search adds the best causes greedily, while they raise the score.
2. It takes out each cause, together with the few that are entangled with it, and explains their
   readings anew by a beam search. A better hypothesis replaces them. The rest are alternatives.
   A cause that is far ahead of its rivals needs none of that.

The second stage holds all other causes still, so its time grows only linearly with their number.
"""

from collections import defaultdict
from collections.abc import Collection, Iterable, Sequence
from math import exp, log
from typing import NamedTuple

import numpy as np

from whichlink.collector.inference.causes import Causes
from whichlink.collector.inference.chosen import Chosen, Held
from whichlink.collector.inference.hypotheses import (
    LARGEST_SET,
    NEGLIGIBLE,
    Estimate,
    Hypothesis,
    Part,
)
from whichlink.collector.inference.least_squares import LeastSquares
from whichlink.collector.inference.likelihoods import VOTES_TO_RULE_OUT, Likelihood
from whichlink.collector.inference.table import Floats, Indexes
from whichlink.collector.inference.turns import Turns

_TRIED_AT_ONCE, _MOST_ROUNDS = 32, 40
_CANDIDATES, _ROUTERS, _MOST_ENTANGLED = 16, 2, 2
_ENTANGLED = 0.25  # the share of a cause's bad readings that another must meet too
_BETTER, _FAR_BETTER = 0.1, 2.0  # the first is a difference of scores, and the second a ratio
_CHEAP_TO_FIT = 1000  # readings
_MOST_REPLACEMENTS = 30


class Weighing(NamedTuple):
    """Holds some entangled causes, and all hypotheses for their readings, theirs included."""

    entangled: frozenset[int]
    hypotheses: list[Hypothesis]


class Search:
    """Links that meet the same readings are searched as one cause, the first of its `twins`."""

    def __init__(self, likelihood: Likelihood, turns: Turns | None = None) -> None:
        self._turns = turns or Turns()
        self._turns.start()
        self.likelihood, self._causes = likelihood, likelihood.causes
        self._chosen = Chosen(likelihood)
        self.weighings: dict[int, Weighing] = {}
        self.room = self._chosen.all.room
        bounds = self._causes.meets @ self.room
        is_possible = (bounds > 0) & (bounds + likelihood.log_priors > -NEGLIGIBLE)
        alike: defaultdict[float, list[int]] = defaultdict(list)
        for cause in np.flatnonzero(is_possible).tolist():
            is_link = cause < self._causes.first_router
            alike[self._causes.signatures[cause] if is_link else -cause].append(cause)
        self.twins = {twins[0]: twins for twins in alike.values()}
        self._log_priors = {
            c: likelihood.log_priors[c] + log(len(t)) for c, t in self.twins.items()
        }
        if any(
            bounds[cause] + prior + self._causes.first_log_odds > 0
            for cause, prior in self._log_priors.items()
        ):
            self._possible = np.array(list(self.twins))
            self._possible_priors = np.array(list(self._log_priors.values()))
            self._meets = self._causes.meets[self._possible][:, likelihood.suspicious]
            self._add_greedily()
            self._weigh_all()
        self._turns.note(self.weighings, is_cut_short=bool(self.unweighed))

    @property
    def best(self) -> dict[int, Estimate]:
        return self._chosen.estimates

    @property
    def added(self) -> Floats:
        """This is what the best causes add to each reading's mean and variance."""
        return self._chosen.all.added

    @property
    def unweighed(self) -> list[int]:
        """These of the best causes may be faults, but the time has run out before their turn."""
        return [c for c in self.best if c not in self.weighings and self._may_be_bad(c)]

    def _add_greedily(self) -> None:
        barred: set[int] = set()
        for _ in range(_MOST_ROUNDS):
            held = self._chosen.all
            if not (promising := self._promising(held, barred)):
                return
            outdone = {cause for cause in promising if self._is_outdone(cause, held)}
            fits = self._fit_each([cause for cause in promising if cause not in outdone], held)
            taken = _apart(self._causes, fits, held)
            barred.update(cause for one in fits if one.score <= 0 for cause in one.causes)
            barred.update(outdone, *(one.causes for one in taken))
            self._chosen.replace((), {c: e for one in taken for c, e in one.causes.items()})

    def _promising(self, held: Held, barred: set[int]) -> list[int]:
        """Return the causes to try next. Those that prove hopeless are barred."""
        least = -self._causes.first_log_odds
        promising = [c for c in self._ranked(held.room, least) if c not in barred]
        if self._is_costly(promising):
            hopes = self._hopes(promising, held)
            barred.update(c for c in promising if hopes[c] <= least)
            promising = self._leading(
                {c: hopes[c] for c in promising if c not in barred}, held.room
            )
        return promising[:_TRIED_AT_ONCE]

    def _is_outdone(self, cause: int, held: Held) -> bool:
        """Tell whether it is a router, and some of its links together explain far more."""
        if not self._causes.router(cause):
            return False
        links = self._causes.links(cause)
        rough = self._least_squares([cause, *links], held, self.likelihood.least_bad)
        return rough.gain(links) > rough.gain([cause]) + NEGLIGIBLE + len(links)

    def _leading(self, hopes: dict[int, float], room: Floats) -> list[int]:
        """Sort the causes. One that owes its hope to a far better one's readings must wait."""
        leading, best_hopes = [], np.zeros(len(room))
        for cause in sorted(hopes, key=lambda cause: -hopes[cause]):
            rows, hope = self._rows(cause), max(hopes[cause], 0)
            if room[rows] @ (best_hopes[rows] > _FAR_BETTER * hope) <= _ENTANGLED * hope:
                leading.append(cause)
                best_hopes[rows] = np.maximum(best_hopes[rows], hope)
        return leading

    def _weigh_all(self) -> None:
        known: dict[frozenset[int], Weighing] = {}
        replacements = 0
        while (waiting := self.unweighed) and self._turns.may_go_on(len(self.weighings)):
            # The surest are the quickest to weigh, and their refits make the others' easier.
            cause = self._turns.first_of(sorted(waiting, key=lambda one: self.best[one].error))
            if not (weighing := self._weigh_if_far_ahead(cause)):
                entangled = self._entangled(cause)
                weighing = known[entangled] = known.get(entangled) or self._weigh(entangled)
            entangled = weighing.entangled
            own = next(one for one in weighing.hypotheses if one.causes.keys() == entangled)
            top = max(weighing.hypotheses, key=lambda one: one.score)
            if top.score < own.score + _BETTER or replacements == _MOST_REPLACEMENTS:
                self._chosen.replace(entangled, own.causes)
                self.weighings[cause] = weighing
                continue
            replacements += 1
            self._chosen.replace(entangled, {})
            self._chosen.replace((), top.causes)
            is_changed = np.zeros(len(self.room), bool)
            for changed in entangled.symmetric_difference(top.causes):
                is_changed[self._rows(changed)] = True
            known = {}
            self.weighings = {
                c: one
                for c, one in self.weighings.items()
                if one.entangled.isdisjoint(entangled) and not is_changed[self._rows(c)].any()
            }

    def _may_be_bad(self, cause: int) -> bool:
        size, error, *_ = self.best[cause]
        return size * exp(3 * error) > self.likelihood.least_bad

    def _weigh_if_far_ahead(self, cause: int) -> Weighing | None:
        """A cause that its rivals could not replace even together needs no joint fit with them."""
        held = self._chosen.without([cause])
        rivals = self._candidates([cause], held)
        if not self._is_costly(rivals) and len(self.best) <= LARGEST_SET:
            return None
        rivals += self._neighbours(cause)
        [own] = self._fit_each([cause], held)
        if self._may_be_replaced(own, rivals, held):
            return None
        return Weighing(frozenset([cause]), [Hypothesis({}, 0.0), own])

    def _entangled(self, cause: int) -> frozenset[int]:
        """Return the cause, and those of the best that it or a stand-in could partly replace."""
        others = [other for other in self.best if other != cause and self._may_be_bad(other)]
        if not others:
            return frozenset([cause])
        near = [cause, *self._candidates([cause], self._chosen.without([cause]))]
        theirs = self._causes.meets[others]
        ours = self._causes.meets[near].multiply(self.room).tocsr()
        common = (ours @ theirs.T).toarray()
        of_theirs = common / (theirs @ self.room)
        with_the_cause = ours @ self._causes.meets[[cause]].toarray()[0]
        of_ours = with_the_cause / with_the_cause[0]
        ties = np.maximum(
            np.minimum(of_theirs, of_ours[:, None]).max(axis=0), common[0] / with_the_cause[0]
        )
        closest = np.argsort(-ties, kind="stable")[:_MOST_ENTANGLED]
        return frozenset([cause, *(others[n] for n in closest if ties[n] >= _ENTANGLED)])

    def _weigh(self, entangled: frozenset[int]) -> Weighing:
        held = self._chosen.without(entangled)
        others = self._candidates(entangled, held)
        hopes = self._hopes(others, self._chosen.all) if self._is_costly(others) else {}
        part = self._part([*entangled, *others], held)
        size = min(self.best[cause].size for cause in entangled)
        part.thin(size)
        return Weighing(entangled, part.hypotheses(entangled, size, self._chosen.all.room, hopes))

    def _may_be_replaced(self, own: Hypothesis, others: Sequence[int], held: Held) -> bool:
        """Tell whether the others together could come near one cause's score."""
        [(cause, estimate)] = own.causes.items()
        # Evidence about single links may yet revive an alternative that is otherwise negligible.
        lead = own.score - 2 * NEGLIGIBLE
        if lead < 0:
            return True
        rough = self._least_squares([cause, *others], held, estimate.size)
        if rough.gain([cause]) > rough.gain(others) + NEGLIGIBLE:
            return False
        scores = [one.score for one in self._fit_each(others, held)]
        for place, other in enumerate(others):
            if other in self.best:  # it could grow, and has paid its prior
                scores[place] -= self._log_priors[other]
        return sum(max(score, 0) for score in sorted(scores)[-LARGEST_SET:]) > lead

    def _neighbours(self, cause: int) -> list[int]:
        """Return the others of the best causes that meet a good part of its bad readings."""
        room = np.zeros(len(self.room))
        room[self._rows(cause)] = self.room[self._rows(cause)]
        is_near = self._meets @ room[self.likelihood.suspicious] >= _ENTANGLED * room.sum()
        return [c for c in self._possible[is_near].tolist() if c in self.best and c != cause]

    def _fit_each(self, causes: Sequence[int], held: Held) -> list[Hypothesis]:
        if not causes:
            return []
        return self._part(causes, held).fit([frozenset([cause]) for cause in causes])

    def _least_squares(self, causes: Sequence[int], held: Held, size: float) -> LeastSquares:
        rows, design = self._causes.meeting(causes, as_shares=True)
        return LeastSquares(causes, design, self.likelihood.standardized(rows, held.added, size))

    def _is_costly(self, causes: Sequence[int]) -> bool:
        """Tell whether they meet so many readings that it pays to screen them before a fit."""
        return bool(self._causes.reading_counts[causes].sum() > _CHEAP_TO_FIT)

    def _hopes(self, causes: Sequence[int], held: Held) -> dict[int, float]:
        """Return about the most that each could add to a score."""
        promises = self.likelihood.promise(causes, *held).tolist()
        return {
            c: promise + self._log_priors[c] for c, promise in zip(causes, promises, strict=True)
        }

    def _part(self, causes: Iterable[int], held: Held) -> Part:
        return Part(self.likelihood, {c: self._log_priors[c] for c in causes}, held.added)

    def _candidates(self, causes: Collection[int], held: Held) -> list[int]:
        """Return the other causes that could best account for the readings of these."""
        rows = np.concatenate([self._rows(cause) for cause in causes])
        room = np.zeros(len(self.room))
        room[rows] = held.room[rows]
        against = self.likelihood.against
        most = 2 * against[list(causes)].max() + VOTES_TO_RULE_OUT
        ranked = self._ranked(room, -NEGLIGIBLE)
        others = [c for c in ranked if c not in self.best and against[c] < most]
        # A router meets so many readings that its bound is always high. It must not displace links.
        routers = [c for c in others if self._causes.router(c)]
        return [c for c in others if c not in routers][:_CANDIDATES] + routers[:_ROUTERS]

    def _ranked(self, room: Floats, least: float) -> list[int]:
        """Return the causes that could score more than `least`, with the most promising first."""
        reach = self._meets @ room[self.likelihood.suspicious]
        causes = np.flatnonzero((reach > 0) & (reach + self._possible_priors > least))
        order = np.argsort(-(reach + self._possible_priors)[causes], kind="stable")
        return list(self._possible[causes[order]].tolist())

    def _rows(self, cause: int) -> Indexes:
        return self._causes.readings_of(cause)[0]


def _apart(causes: Causes, fits: Iterable[Hypothesis], held: Held) -> list[Hypothesis]:
    """Return the fits of single causes that score, and owe little to a better one's readings."""
    left = held.room.copy()
    taken = []
    for one in sorted(fits, key=lambda one: -one.score):
        [cause] = one.causes
        rows, _ = causes.readings_of(cause)
        if one.score > 0 and (held.room[rows] - left[rows]).sum() <= _ENTANGLED * one.score:
            taken.append(one)
            left[rows] = 0
    return taken
