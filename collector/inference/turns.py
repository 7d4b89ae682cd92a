"""Shares a search's time between its causes, over the intervals, when it is not enough for all."""

import time
from collections.abc import Collection, Mapping, Sequence
from math import inf

from whichlink.collector.inference.hypotheses import Estimate

_FEW_CAUSES = 8
_FEWEST_ROUNDS = 4  # however late it is; a few faults take no more
_FEWEST_WEIGHED = 2  # however late it is: one to confirm, and one that is new


class Turns:
    """It is for one kind of fault, and for one plan, in which a cause keeps its number."""

    def __init__(self, most_s: float = inf) -> None:
        """`most_s` is the processor's time for one search."""
        self._most_s = most_s
        self._deadline = inf
        self._searches = 0  # in a row that were cut short
        self._weighed_in: dict[int, int] = {}  # by cause, the last of those that weighed it
        self._new: set[int] = set()  # the causes that the last search weighed for the first time
        self.head_start: Mapping[int, Estimate] = {}  # the causes with which a search begins

    def start(self) -> None:
        self._deadline = time.thread_time() + self._most_s

    def may_add(self, rounds: int) -> bool:
        return rounds < _FEWEST_ROUNDS or time.thread_time() < self._deadline

    def may_go_on(self, weighed: int) -> bool:
        return weighed < _FEWEST_WEIGHED or time.thread_time() < self._deadline

    def first_of(self, causes: Sequence[int]) -> int:
        """An incident needs two sightings in a row. Then the longest unweighed goes first."""
        return min(causes, key=lambda one: (one not in self._new, self._weighed_in.get(one, 0)))

    def note(
        self, weighed: Collection[int], best: Mapping[int, Estimate], is_cut_short: bool
    ) -> None:
        """A few causes are soon found anew, and then owe nothing to an earlier interval."""
        self.head_start = best if is_cut_short or len(best) > _FEW_CAUSES else {}
        if not is_cut_short:
            self._searches = 0
            self._weighed_in = {}
            self._new = set()
            return
        self._searches += 1
        self._new = set(weighed) - self._weighed_in.keys()
        self._weighed_in |= dict.fromkeys(weighed, self._searches)
