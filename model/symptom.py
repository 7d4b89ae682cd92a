"""A symptom says that a pair suffers. It rests on the counts, whether or not a link is named."""

from typing import Literal

from pydantic import Field

from whichlink.model.schema import Record
from whichlink.model.view import View

SymptomKind = Literal["loop", "unreachable", "loss", "delay"]
KINDS_WORST_FIRST: tuple[SymptomKind, ...] = ("loop", "unreachable", "loss", "delay")

_PAIRS_NAMED = 3


class Symptom(Record):
    source: str = Field(alias="from")
    target: str = Field(alias="to")
    kind: SymptomKind
    route: tuple[str, ...]
    sent: int  # since it began, as is `lost`
    lost: int
    since: float  # Unix time
    added_delay_ms: float | None = None
    at: str | None = None  # the last router that answers
    incident: str | None = None  # the one that explains it
    profile: str | None = None
    view: View | None = None  # if the pair is measured in several IP versions or VRFs
    has_left_route: bool | None = None  # so `route` is only the planned one

    @property
    def description(self) -> str:
        """
        >>> Symptom(source="a", target="b", kind="loss", route=(), sent=200, lost=41, since=0
        ... ).description
        'a to b loses 20.5% of its packets (41 of 200)'
        """
        pair = f"{self.source} to {self.target}"
        if self.profile:
            pair += f" ({self.profile})"
        if self.view:
            pair += f" ({self.view.description})"
        if self.kind == "loss":
            share = self.lost / max(1, self.sent)
            return f"{pair} loses {share:.1%} of its packets ({self.lost:,} of {self.sent:,})"
        if self.kind == "delay":
            return f"{pair} is {self.added_delay_ms or 0:.1f} ms slower than usual"
        if self.kind == "loop":
            return f"{pair} is in a routing loop" + (f" at {self.at}" if self.at else "")
        last = f"; the last router that answers is {self.at}" if self.at else ""
        return f"{pair} is unreachable{last}"


class SymptomGroup(Record):
    """Pairs that suffer alike, at one time and on routes that share links, with no incident."""

    name: str  # its first pair. This and the kind stay while the group lasts, as does its alert.
    kind: SymptomKind
    began: float  # Unix time
    last_seen: float
    pairs: tuple[tuple[str, str], ...]  # the first few
    pair_count: int
    worst: Symptom
    is_lasting: bool = False  # so it raises an alert...
    planned: str | None = None  # ...unless this maintenance window is on all their routes
    link_ids: tuple[str, ...] = ()  # of the worst pair's route

    @property
    def description(self) -> str:
        others = self.pair_count - 1
        if not others:
            return self.worst.description
        return f"{self.worst.description}, and {others:,} more {_pairs(others)} alike"

    @property
    def pairs_text(self) -> str:
        """Name the pairs without any figure, so that a metric's label seldom changes."""
        named = ", ".join(f"{source} to {target}" for source, target in self.pairs[:_PAIRS_NAMED])
        return f"{named}, and more" if self.pair_count > _PAIRS_NAMED else named


def _pairs(number: int) -> str:
    return "pair suffers" if number == 1 else "pairs suffer"
