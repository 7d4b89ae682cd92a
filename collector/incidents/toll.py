"""Adds up what a fault has cost: its packets, its first and last loss, and its outages."""

from dataclasses import dataclass, field
from typing import Self

from whichlink.collector.incidents.sighting import Shows, Sighting
from whichlink.collector.incidents.spans import Spans
from whichlink.model.verdict import Span

_OUTAGES_KEPT = 20


@dataclass
class Toll:
    """Its times are Unix times. For a delay they are those of the intervals that showed it."""

    first: float
    last: float
    counted_until: float  # the end of the last interval whose losses are in it
    sent: int = 0
    lost: int = 0
    outages: list[tuple[float, float]] = field(default_factory=list)  # the latest, start and end
    spans: Spans = field(default_factory=Spans)
    _is_out: bool = False  # as of the last sighting

    @classmethod
    def since(cls, first: float) -> Self:
        return cls(first, last=first, counted_until=first)

    def add(self, sighting: Sighting) -> None:
        self.sent += sighting.sent
        self.lost += sighting.lost
        self.outages += sighting.outage_times
        last = sighting.last_lost or (sighting.end if sighting.is_seen else None)
        if last is not None:
            self.last = max(self.last, last)
            # An outage is reported a while after it, when another may have begun.
            self.counted_until = last if sighting.shows is Shows.OUTAGE else sighting.end
        if sighting.subject.kind == "down" and sighting.shows is not Shows.OUTAGE:
            self._follow_outage(sighting, last)
        self._follow_spans(sighting, last)

    def add_outage(self, sighting: Sighting) -> None:
        """Take a short outage, whether or not its packets have been counted already."""
        assert sighting.began is not None
        if not sighting.outage_times and sighting.outages == 1:
            self._note(sighting.began, round(sighting.began + sighting.outage_s, 3))
            self.spans.add_closed(Span.whole(sighting.began, sighting.began + sighting.outage_s))

    def _follow_spans(self, sighting: Sighting, last: float | None) -> None:
        if sighting.spans:
            for span in sighting.spans:
                self.spans.add_closed(span)
            if sighting.shows is Shows.FAULT:
                self.spans.add(sighting.spans[-1].end, sighting.spans[-1].end)
        elif sighting.shows is Shows.CLEAR:
            self.spans.end(last)
        elif last is not None and sighting.shows is not Shows.OUTAGE:
            self.spans.add(sighting.first_lost or sighting.began or sighting.start, last)

    def _follow_outage(self, sighting: Sighting, last: float | None) -> None:
        is_out = sighting.shows is not Shows.CLEAR
        if last is not None and self._is_out:
            self._note(self.outages[-1][0], last)
        elif last is not None and is_out and not sighting.outage_times:
            self._note(sighting.first_lost or sighting.began or sighting.start, last)
        self._is_out = is_out and bool(self.outages)

    def _note(self, start: float, end: float) -> None:
        """Two views of one outage are joined."""
        others = []
        for known in self.outages:
            if known[0] <= end and start <= known[1]:
                start = min(start, known[0])
                end = max(end, known[1])
            else:
                others.append(known)
        self.outages = sorted([*others, (start, end)])[-_OUTAGES_KEPT:]
        self.last = max(self.last, end)
