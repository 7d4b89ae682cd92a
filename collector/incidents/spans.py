"""Keeps the times in which a fault was seen to last, from which a report adds up its seconds."""

from dataclasses import dataclass, field
from itertools import pairwise
from math import inf

from whichlink.model.verdict import Span

_MOST_KEPT = 100


@dataclass
class Spans:
    """They are in order, and do not overlap."""

    kept: list[Span] = field(default_factory=list)
    _is_lasting: bool = False
    _not_before: float = -inf  # the end of the last time without evidence

    def add(self, start: float, end: float) -> None:
        """Take a sighting of the fault. It goes on from the last one, unless there was a break."""
        if self._is_lasting:
            start = self.kept[-1].end
        start = max(start, self._not_before)
        self.add_closed(Span.whole(start, max(start, end)))
        self._is_lasting = True

    def end(self, last: float | None) -> None:
        """Take it that the fault has stopped, at the `last` lost packet if there is a new one."""
        if self._is_lasting and last is not None:
            self.add(last, last)
        self._is_lasting = False

    def lack_evidence_until(self, time: float) -> None:
        self._is_lasting = False
        self._not_before = time

    def add_closed(self, new: Span) -> None:
        others = []
        for known in self.kept:
            if known.start <= new.end and new.start <= known.end:
                new = _joined(known, new)
            else:
                others.append(known)
        self.kept = sorted([*others, new])
        if len(self.kept) > _MOST_KEPT:
            gaps = [later.start - earlier.end for earlier, later in pairwise(self.kept)]
            place = gaps.index(min(gaps))
            self.kept[place : place + 2] = [_joined(*self.kept[place : place + 2])]


def _joined(one: Span, other: Span) -> Span:
    start = min(one.start, other.start)
    end = max(one.end, other.end)
    overlap_s = max(0, min(one.end, other.end) - max(one.start, other.start))
    twice_s = overlap_s * one.share * other.share
    return Span(start, end, round(one.seconds + other.seconds - twice_s, 3))
