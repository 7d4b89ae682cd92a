"""Turns the hypotheses that were weighed for one cause into links, a confidence and alternatives.

The links are the fewest of which one is all but surely the bad one. The confidence is the
probability that at least one of them is bad, which includes being over its threshold. What could be
bad in their place, with no link at fault, is named beside them while it is probable enough.
"""

from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence, Set
from itertools import islice, product
from math import erfc, exp, sqrt
from typing import NamedTuple

import numpy as np

from whichlink.collector.inference.base import LIKELY
from whichlink.collector.inference.hypotheses import Estimate, Hypothesis
from whichlink.collector.inference.other_causes import CauseIs
from whichlink.collector.inference.search import Search
from whichlink.collector.inference.table import Floats
from whichlink.model.verdict import Alternative

_SURE = 0.96  # a little more than an incident needs
_WORTH_NAMING = 1 - _SURE  # a stand-in that is more probable keeps the links from being sure
_NEARLY_ALL = 0.985  # of the probability that some link is bad
_ALTERNATIVES_KEPT, _HYPOTHESES_KEPT = 5, 100

_Choice = tuple[tuple[int, ...], float]
"""These are causes that are true together, and the probability of that."""


class Group(NamedTuple):
    links: set[int]
    confidence: float
    leader: int  # the most probable cause
    estimate: Estimate  # the leader's
    or_else: Mapping[str, float]  # the stand-ins, by their descriptions, with their probabilities

    @property
    def certainty(self) -> float:
        return self.confidence + sum(self.or_else.values())


class Posterior:
    """`limit` gives the size above which a link is bad; `shifts` are log-likelihood ratios by link.

    The shifts move probability between links only. That no link is bad stays just as probable.
    """

    def __init__(
        self, search: Search, cause: int, limit: Callable[[int], float], shifts: Floats
    ) -> None:
        self._search, self._causes = search, search.likelihood.causes
        self.cause, self._limit = cause, limit
        self._entangled, hypotheses = search.weighings[cause]
        hypotheses = sorted(hypotheses, key=lambda one: -one.score)[:_HYPOTHESES_KEPT]
        others = list({other for one in hypotheses for other in one.causes} - {cause})
        is_suspicious = np.zeros(len(search.room), bool)
        is_suspicious[search.likelihood.suspicious] = True
        _, design = self._causes.design([cause, *others], is_suspicious)
        is_shared = (design[1:] > 0) & (design[0] > 0)
        self._overlaps = dict(zip(others, is_shared.sum(axis=1).tolist(), strict=True))

        # Each choice begins with the cause that stands in this one's place.
        self._choices: defaultdict[tuple[int, ...], float] = defaultdict(float)
        self._estimates: dict[int, Estimate] = {}
        odds = [exp(one.score - hypotheses[0].score) for one in hypotheses]
        for hypothesis, share in zip(hypotheses, np.divide(odds, sum(odds)).tolist(), strict=True):
            for choice, chance in self._read(hypothesis):
                self._choices[choice] += share * chance
        self._shift(shifts)

    @property
    def lead(self) -> float:
        """This is the probability that the cause which the search found is the true one."""
        return sum(
            chance for choice, chance in self._choices.items() if choice[:1] == (self.cause,)
        )

    def group(self, is_lasting: bool, taken: Set[int]) -> Group | None:
        """Add the cause that holds the most probability not yet held, until that is enough.

        A group that `is_lasting` may become an incident, and so it must be surer than one from a
        single interval. Links that are `taken` belong to another fault, and are left out.
        """
        needed = _SURE if is_lasting else LIKELY
        or_else = self._stand_ins()
        enough = needed * (1 - sum(or_else.values()))
        links_of = self._causes.links
        left = {c: p for c, p in self._choices.items() if c and not taken >= set(links_of(c[0]))}
        total, held, most, leaders, links = sum(left.values()), 0.0, 0.0, [], set[int]()
        while left and held < _NEARLY_ALL * total:
            chances: defaultdict[int, float] = defaultdict(float)
            for choice, chance in left.items():
                chances[choice[0]] += chance
            cause = max(chances, key=chances.__getitem__)
            most = max(most, chances[cause])
            # It would be arbitrary to leave out a link that is about as probable as the others.
            is_enough = held >= enough and chances[cause] / most < (1 - needed) / needed
            # More packets will rule out another single link, but perhaps never two together.
            singles = sum(chance for choice, chance in left.items() if not choice[1:])
            if is_enough and (not is_lasting or singles < (1 - _NEARLY_ALL) * total):
                break
            leaders.append(cause)
            links.update(links_of(leaders[-1]))
            left = {
                choice: chance
                for choice, chance in left.items()
                if all(links.isdisjoint(links_of(cause)) for cause in choice)
            }
            held = total - sum(left.values())
        if not leaders:
            return None
        return Group(links, held, leaders[0], self._estimates[leaders[0]], or_else)

    def alternatives(
        self, group: Group, named: Set[int], names: Sequence[str]
    ) -> tuple[Alternative, ...]:
        """List the explanations other than those that the group names, the best first.

        A second link that is `named` in a fault of its own is taken for granted.
        """
        links = group.links
        links_of = self._causes.links
        chances: defaultdict[tuple[int, ...], float] = defaultdict(float)
        for choice, chance in self._choices.items():
            if self._stand_in_of(choice) in group.or_else:
                continue
            rest = [c for c in choice[1:] if (named - links).isdisjoint(links_of(c))]
            if rest or (choice and links.isdisjoint(links_of(choice[0]))):
                chances[tuple(sorted((choice[0], *rest)))] += chance
        kept = sorted(chances, key=lambda choice: -chances[choice])[: _ALTERNATIVES_KEPT - 1]
        found = [self._alternative(choice, chances[choice], names) for choice in kept]
        found.append(self._alternative((), self._choices.get((), 0), names))
        return tuple(sorted(found, key=lambda one: -one.probability))

    def _stand_ins(self) -> dict[str, float]:
        """Return those that keep the links from being sure, the most probable first."""
        chances: defaultdict[str, float] = defaultdict(float)
        for choice, chance in self._choices.items():
            if description := self._stand_in_of(choice):
                chances[description] += chance
        ranked = sorted(chances.items(), key=lambda item: (-round(item[1], 6), item[0]))
        return {description: chance for description, chance in ranked if chance > _WORTH_NAMING}

    def _stand_in_of(self, choice: tuple[int, ...]) -> str | None:
        other = self._causes.other(choice[0]) if choice else None
        return other.description if other and other.kind is CauseIs.STAND_IN else None

    def _read(self, hypothesis: Hypothesis) -> Iterator[_Choice]:
        """Yield what a hypothesis says of this cause's readings, with twins spelled out."""
        causes, links_of = hypothesis.causes, self._causes.links
        near = [cause for cause in causes if cause == self.cause or self._overlaps[cause]]
        if not near:
            yield (), 1.0
            return

        def distance(cause: int) -> tuple[bool, bool, int, float]:
            """The nearest is the one that stands in this cause's place."""
            overlap = self._overlaps.get(cause, 0)
            return cause != self.cause, cause in self._entangled, -overlap, -causes[cause].size

        first, *rest = sorted(near, key=distance)
        rest = [
            other
            for other in rest
            if set(links_of(other)).isdisjoint(links_of(first))
            and links_of(other)
            and self._over(other, causes[other]) > 0.5
        ]
        for other in rest:
            for twin in self._search.twins[other]:
                self._estimates.setdefault(twin, causes[other])
        twins = [self._search.twins[other][:_ALTERNATIVES_KEPT] for other in rest]
        companions = list(islice(product(*twins), _ALTERNATIVES_KEPT))
        share = 1 / (len(self._search.twins[first]) * len(companions))
        is_new = self._entangled.isdisjoint(rest)
        for twin in self._search.twins[first]:
            self._estimates.setdefault(twin, causes[first])
            over = self._over(twin, causes[first])
            for others in companions:
                yield (twin, *others), share * over
                yield others if is_new else (), share * (1 - over)

    def _over(self, cause: int, estimate: Estimate) -> float:
        """Return how probably it is over its threshold, on any traffic or on that measured."""
        limits = map(self._limit, self._causes.links(cause))
        limit = max(0.0, min(limits, default=self._search.likelihood.least_bad))
        # The cube root of a gamma variable is nearly normal (Wilson and Hilferty).
        sigmas = max(
            3 * (1 - (limit / size) ** (1 / 3)) / max(error, 1e-9)
            for size, error in (estimate[:2], (estimate.shown + 1e-12, estimate.shown_error))
        )
        return erfc(-sigmas / sqrt(2)) / 2

    def _shift(self, shifts: Floats) -> None:
        if shifts.any():
            on_links = {c: p for c, p in self._choices.items() if c and self._causes.links(c[0])}
            shifted = {
                choice: chance * exp(sum(shifts[self._causes.links(c)].max() for c in choice))
                for choice, chance in on_links.items()
            }
            scale = sum(on_links.values()) / (sum(shifted.values()) or 1)
            self._choices.update({choice: chance * scale for choice, chance in shifted.items()})

    def _alternative(
        self, choice: tuple[int, ...], chance: float, names: Sequence[str]
    ) -> Alternative:
        def describe(cause: int) -> str:
            if other := self._causes.other(cause):
                return other.description
            return f"router {router}" if (router := self._causes.router(cause)) else names[cause]

        words = " and ".join(map(describe, choice)) + " together" * (len(choice) > 1)
        links = tuple(dict.fromkeys(names[k] for c in choice for k in self._causes.links(c)))
        return Alternative(
            links=links, cause=words or "no link is bad", probability=round(chance, 6)
        )
