"""A sighting is what some intervals showed of a fault. An incident's log is a list of them."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from enum import StrEnum
from typing import NamedTuple, Self

from whichlink.model.verdict import EndReason, Finding, Kind, Span

_MORE_LOSSES_TO_REFINE = 1.5
_SAME_TIME_S = 1e-3
_TIMES = ("start", "end", "began", "first_lost", "last_lost")


class Subject(NamedTuple):
    """What a sighting is about. Links and routers go by their ids, so a new name is no change."""

    kind: Kind
    links: tuple[str, ...]  # several mean "one of these"
    node: str | None = None

    @property
    def is_group(self) -> bool:
        return len(self.links) > 1 and not self.node

    def shares_a_link(self, other: "Subject") -> bool:
        return not set(self.links).isdisjoint(other.links)

    def overlaps(self, other: "Subject") -> bool:
        """Say whether the two may be one fault."""
        return self.kind == other.kind and self.shares_a_link(other)

    def is_within(self, other: "Subject") -> bool:
        return set(self.links) <= set(other.links)

    def narrows(self, other: "Subject") -> bool:
        """A router stays the subject, whichever of its links show the fault."""
        return self.node == other.node if self.node else self.is_within(other)

    def under(self, ids: Mapping[str, str]) -> "Subject":
        """Return it with these new ids in the place of the old ones."""
        links = tuple(dict.fromkeys(ids.get(link, link) for link in self.links))
        return self._replace(links=links, node=self.node and ids.get(self.node, self.node))

    def joined(self, earlier: "Subject") -> "Subject":
        """A link leaves a group only when two sightings in a row rule it out."""
        if self.node:
            return self
        return self._replace(links=tuple(dict.fromkeys((*self.links, *earlier.links))))


class Shows(StrEnum):
    """An interval without evidence leaves no sighting. The earlier of these outweigh the later."""

    END = "end"  # the incident is over, for a reason other than the packets
    FAULT = "fault"  # inference is sure of it
    HINT = "hint"  # inference finds it, but is not sure
    CLEAR = "clear"  # packets have crossed each link, and rule it out
    UNDECIDED = "undecided"  # too few packets have crossed to tell
    OUTAGE = "outage"  # a short outage has been reported, and is over


@dataclass(frozen=True, slots=True)
class Sighting:
    shows: Shows
    subject: Subject
    start: float  # of its first interval, in Unix time
    end: float  # of its last interval
    finding: Finding | None = None  # the latest
    peak: Finding | None = None  # the worst, if that is an earlier one
    began: float | None = None  # when the fault did, if that was before `start`
    is_seen: bool = False  # in these very intervals; a finding of loss outlives the loss
    may_open: bool = False  # the fault is going on, and its routes have been checked
    is_confirmed: bool = False  # the interval before had losses, and this one bears them out alone
    is_late: bool = False  # it comes from reports that missed their verdict
    is_recalled: bool = False  # an earlier run has dated it, so this run's clock had no part
    # The packets since the last sighting that had any, up to the last one that was lost.
    sent: int = 0
    lost: int = 0
    first_lost: float | None = None  # Unix times, where the counts tell them
    last_lost: float | None = None
    outages: int = 0
    outage_s: float = 0.0
    # These three are for a sighting that stands for the older part of a log.
    comebacks: int = 0
    outage_times: tuple[tuple[float, float], ...] = ()
    spans: tuple[Span, ...] = ()
    end_reason: EndReason | None = None

    @property
    def is_an_event(self) -> bool:
        return self.shows in (Shows.OUTAGE, Shows.END)

    def intervals(self, interval_s: float) -> int:
        return max(1, round((self.end - self.start) / interval_s))

    def is_continued_by(self, later: "Sighting") -> bool:
        """Say whether the two are one run of like intervals, which the log keeps as one entry."""
        if self.is_an_event or self.outages or self.comebacks or self.spans:
            return False
        return self._likeness == later._likeness and abs(later.start - self.end) < _SAME_TIME_S

    def extended(self, later: "Sighting") -> Self:
        finding = later.finding
        peak = None
        if self.finding and finding:
            peak = worse(self.peak or self.finding, later.peak or finding)
            finding = followed_by(self.finding, finding)
        return replace(
            self,
            end=later.end,
            finding=finding,
            peak=peak,
            sent=self.sent + later.sent,
            lost=self.lost + later.lost,
            first_lost=self.first_lost or later.first_lost,
            last_lost=later.last_lost or (None if later.is_seen else self.last_lost),
        )

    def part(self, start: float, end: float) -> Self:
        """Return the part between these times, with its share of the packets."""

        def share_of(count: int) -> int:
            rate = count / (self.end - self.start)
            return round(rate * (end - self.start)) - round(rate * (start - self.start))

        counts = replace(self, sent=share_of(self.sent), lost=share_of(self.lost))
        if start > self.start + _SAME_TIME_S:
            counts = replace(counts, began=None, outages=0, outage_s=0.0, comebacks=0)
            counts = replace(counts, first_lost=None, outage_times=())
        if self.spans:
            counts = replace(counts, spans=tuple(s for s in self.spans if s.start < end))
        if self.last_lost and end < self.last_lost:
            counts = replace(counts, last_lost=None)
        return replace(counts, start=start, end=end)

    def shifted(self, seconds: float) -> Self:
        times = {key: getattr(self, key) for key in _TIMES}
        moved = {key: time + seconds for key, time in times.items() if time is not None}
        outages = tuple((start + seconds, end + seconds) for start, end in self.outage_times)
        spans = tuple(span.shifted(seconds) for span in self.spans)
        return replace(self, outage_times=outages, spans=spans, **moved)

    @property
    def _likeness(self) -> object:
        flags = self.is_seen, self.may_open, self.is_confirmed, self.is_late, self.is_recalled
        return self.shows, self.subject, flags


def followed_by(earlier: Finding, later: Finding) -> Finding:
    """Return the later finding. Once confirmed, a fault stays so; until then its doubt stays."""
    if not later.or_else or later.or_else == earlier.or_else:
        return later
    if earlier.or_else:
        return later.model_copy(update={"or_else": earlier.or_else})
    confidence = min(round(later.certainty, 3), earlier.confidence)
    confirmed = {"or_else": None, "or_else_probability": None, "confidence": confidence}
    return later.model_copy(update=confirmed)


def worse(peak: Finding, later: Finding) -> Finding:
    """Return the one whose loss or delay is surely the higher, or else is the better measured."""
    if _surely_at_least(later) >= _surely_at_least(peak) or _refines(later, peak):
        return later
    return peak


def _surely_at_least(finding: Finding) -> float:
    """The low end of its range, since the highest estimate is often just the least precise."""
    ends = finding.loss_range or finding.delay_range_ms
    return ends[0] if ends else finding.loss or finding.delay_ms or 0


def _refines(finding: Finding, peak: Finding) -> bool:
    """Say whether it measures the same loss as the peak did, over more lost packets."""
    if not finding.loss_range or not peak.loss_range:
        return False
    lost = sum(item.lost for item in finding.accusing)
    lost_before = sum(item.lost for item in peak.accusing)
    is_alike = finding.loss_range[1] >= peak.loss_range[0]
    return is_alike and lost >= _MORE_LOSSES_TO_REFINE * lost_before
