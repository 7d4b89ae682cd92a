"""Finds the most probable set of causes, and the alternative hypotheses to each of its members.

1. The search adds the best causes greedily, while they raise the score. If their readings had
   misled the estimate of what healthy links lose, it goes on with a new one.
2. It takes out each cause, together with the few that are entangled with it, and explains their
   readings anew by a beam search. A better hypothesis replaces them. The rest are alternatives.
   A cause that is far ahead of its rivals needs none of that.

The second stage holds all other causes still, so its time grows only linearly with their number.
"""

from collections.abc import Callable, Collection, Mapping, Sequence
from math import exp
from typing import NamedTuple

import numpy as np

from whichlink.collector.inference.beam import LARGEST_SET, Beam
from whichlink.collector.inference.chosen import Chosen, Held
from whichlink.collector.inference.greedy import ENTANGLED, Greedy
from whichlink.collector.inference.hypotheses import Estimate, Hypothesis, fit_beside
from whichlink.collector.inference.likelihoods import VOTES_TO_RULE_OUT, Likelihood
from whichlink.collector.inference.suspects import NEGLIGIBLE, Suspects
from whichlink.collector.inference.table import Floats, Indexes, Mask
from whichlink.collector.inference.turns import Turns

_RIVAL_LINKS = 16
_RIVAL_ROUTERS = 2
_MOST_ENTANGLED = 2
_BETTER = 0.1  # as a difference of scores
_MOST_REVISIONS = 3

Revise = Callable[[Mask], Likelihood | None]
"""Takes the readings that cross a fault, and gives a better likelihood if that makes one."""


class Weighing(NamedTuple):
    """Holds some entangled causes, and all hypotheses for their readings, theirs included."""

    entangled: frozenset[int]
    hypotheses: list[Hypothesis]


class Search:
    def __init__(
        self, likelihood: Likelihood, turns: Turns | None = None, revise: Revise | None = None
    ) -> None:
        self._turns = turns or Turns()
        self._turns.start()
        self._causes = likelihood.causes
        self.weighings: dict[int, Weighing] = {}
        # These are of single causes, beside all the others. It is quickest to fit all at once.
        self._refits: dict[int, Hypothesis] | None = None
        if (head_start := self._turns.head_start) and revise:
            likelihood = revise(self._causes.met_by(list(head_start))) or likelihood
        greedy = self._add_greedily(likelihood, head_start)
        for _ in range(_MOST_REVISIONS):
            if not (self.best and revise and (revised := revise(self._causes.met_by(greedy.sure)))):
                break
            greedy = self._add_greedily(revised, self.best)
        if not self._untried:  # or else a cause may have been chosen for want of better ones
            self._weigh_all()
        lasting = {c: one for c, one in self.best.items() if c < self._causes.first_other}
        self._turns.note(self.weighings, lasting, is_cut_short=bool(self.unweighed))

    @property
    def best(self) -> dict[int, Estimate]:
        return self._chosen.estimates

    @property
    def added(self) -> Floats:
        """This is what the best causes add to each reading's mean and variance."""
        return self._chosen.all.added

    @property
    def unweighed(self) -> list[int]:
        """These causes may be faults, but the time has run out before their turn."""
        waiting = (c for c in self.best if c not in self.weighings)
        return [*(c for c in waiting if self._may_be_bad(self.best[c])), *self._untried]

    @property
    def likelihood(self) -> Likelihood:
        return self._suspects.likelihood

    @property
    def twins(self) -> Mapping[int, list[int]]:
        return self._suspects.twins

    @property
    def room(self) -> Floats:
        """This is the most that causes could add to each reading's log-likelihood."""
        return self._suspects.room

    def _add_greedily(self, likelihood: Likelihood, start: Mapping[int, Estimate]) -> Greedy:
        self._suspects = Suspects(likelihood)
        self._chosen = Chosen(self._suspects)
        greedy = Greedy(self._suspects, self._chosen)
        self._untried = greedy.run(start, self._turns)
        return greedy

    def _weigh_all(self) -> None:
        known: dict[frozenset[int], Weighing] = {}
        while (waiting := self.unweighed) and self._turns.may_go_on(len(self.weighings)):
            # The surest are the quickest to weigh, and their refits make the others' easier.
            cause = self._turns.first_of(sorted(waiting, key=lambda one: self.best[one].error))
            if weighing := self._weigh_if_far_ahead(cause):
                self.weighings[cause] = weighing
                continue
            entangled = self._entangled(cause)
            weighing = known[entangled] = known.get(entangled) or self._weigh(entangled)
            own = next(one for one in weighing.hypotheses if one.causes.keys() == entangled)
            allowed = (one for one in weighing.hypotheses if self._chosen.may_take(one.causes))
            top = max(allowed, key=lambda one: one.score)
            if top.score < own.score + _BETTER:
                self._chosen.replace(entangled, own.causes)
                self.weighings[cause] = weighing
            else:
                self._replace(entangled, top)
                known = {}

    def _replace(self, entangled: frozenset[int], better: Hypothesis) -> None:
        """The causes that share readings with a changed one must be weighed anew."""
        estimates = self.best | better.causes
        is_changed = np.zeros(len(self.room), bool)
        for changed in entangled.symmetric_difference(better.causes):
            if self._may_be_bad(estimates[changed]):
                is_changed[self._rows(changed)] = True
        self._chosen.replace(entangled, better.causes)
        if self._refits:
            kept = (
                c for c in self._refits.keys() - entangled if not is_changed[self._rows(c)].any()
            )
            self._refits = {cause: self._refits[cause] for cause in kept}
        self.weighings = {
            c: one
            for c, one in self.weighings.items()
            if one.entangled.isdisjoint(entangled) and not is_changed[self._rows(c)].any()
        }

    def _may_be_bad(self, estimate: Estimate) -> bool:
        return estimate.size * exp(3 * estimate.error) > self.likelihood.least_bad

    def _weigh_if_far_ahead(self, cause: int) -> Weighing | None:
        """A cause that its rivals could not replace even together needs no joint fit with them."""
        held = self._chosen.without([cause])
        reach = self._reach([cause], held.room)
        rivals = self._rivals([cause], reach)
        if not self._suspects.are_costly(rivals) and len(self.best) <= LARGEST_SET:
            return None
        if self._refits is None:
            waiting = self.unweighed
            self._refits = dict(zip(waiting, self._chosen.refits(waiting), strict=True))
        own = self._refits.pop(cause, None) or self._chosen.refits([cause])[0]
        if self._may_be_replaced(own, rivals, held):
            return None
        return Weighing(frozenset([cause]), [Hypothesis({}, 0.0), own])

    def _may_be_replaced(self, own: Hypothesis, rivals: Sequence[int], held: Held) -> bool:
        """Tell whether the rivals and the neighbours together could come near one cause's score."""
        [(cause, estimate)] = own.causes.items()
        # Evidence about single links may yet revive an alternative that is otherwise negligible.
        lead = own.score - 2 * NEGLIGIBLE
        if lead < 0:
            return True
        neighbours = self._neighbours(cause)
        others = [*rivals, *neighbours]
        free = self._chosen.without([cause, *neighbours]) if neighbours else held
        causes = [cause, *others]
        rough = self._chosen.least_squares(causes, free, estimate)
        if rough.gain(causes) > rough.gain(others) + NEGLIGIBLE:
            return False
        scores = np.array([one.score for one in fit_beside(self._suspects, others, held.added)])
        scores[len(rivals) :] -= self._suspects.log_priors[neighbours]  # they have paid those
        return bool(np.sort(scores)[-LARGEST_SET:].clip(0).sum() > lead)

    def _neighbours(self, cause: int) -> list[int]:
        """Return the others of the best causes that meet a good part of its bad readings."""
        reach = self._reach([cause], self.room)
        near = np.flatnonzero(reach >= ENTANGLED * reach[cause]).tolist()
        return [other for other in near if other in self.best and other != cause]

    def _entangled(self, cause: int) -> frozenset[int]:
        """Return the cause, and those of the best that it or a stand-in could partly replace."""
        others = [c for c, one in self.best.items() if c != cause and self._may_be_bad(one)]
        if not others:
            return frozenset([cause])
        rivals = self._rivals([cause], self._reach([cause], self._chosen.without([cause]).room))
        reaches = np.array([self._reach([one], self.room) for one in (cause, *rivals)])
        common = reaches[:, others]
        of_theirs = common / self._suspects.whole_reach[others]
        of_ours = reaches[:, [cause]] / reaches[0, cause]
        ties = np.maximum(np.minimum(of_theirs, of_ours).max(axis=0), common[0] / reaches[0, cause])
        closest = np.argsort(-ties, kind="stable")[:_MOST_ENTANGLED]
        return frozenset([cause, *(others[n] for n in closest if ties[n] >= ENTANGLED)])

    def _weigh(self, entangled: frozenset[int]) -> Weighing:
        held = self._chosen.without(entangled)
        rivals = self._rivals(entangled, self._reach(entangled, held.room))
        incumbent = {cause: self.best[cause] for cause in entangled}
        beam = Beam(self._suspects, incumbent, rivals, held, self._chosen.all)
        return Weighing(entangled, beam.hypotheses())

    def _reach(self, causes: Collection[int], room: Floats) -> Floats:
        """Return how much of the room in these causes' readings each cause meets."""
        first, *others = map(self._rows, causes)
        rows = np.unique(np.concatenate([first, *others])) if others else first
        return self._suspects.reach(rows, room[rows])

    def _rivals(self, causes: Collection[int], reach: Floats) -> list[int]:
        """Return the other causes that could best account for the readings of these."""
        against = self.likelihood.against
        is_open = against < 2 * against[list(causes)].max() + VOTES_TO_RULE_OUT
        is_open[list(self.best)] = False
        ranked = self._suspects.ranked(reach * is_open, -NEGLIGIBLE)
        # A router meets so many readings that its bound is always high. It must not displace links.
        is_router = (ranked >= self._causes.first_router) & (ranked < self._causes.first_other)
        links = ranked[~is_router][:_RIVAL_LINKS]
        return [*links.tolist(), *ranked[is_router][:_RIVAL_ROUTERS].tolist()]

    def _rows(self, cause: int) -> Indexes:
        return self._causes.readings_of(cause)[0]
