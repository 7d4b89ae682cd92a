"""Adds sightings from late reports. The span that they touch is then computed again."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import pairwise

from whichlink.collector.incidents.incident import LoggedIncident
from whichlink.collector.incidents.sighting import Shows, Sighting
from whichlink.collector.incidents.tracker import IncidentTracker, with_ids_of
from whichlink.model.verdict import EndReason, IncidentState


def add_late(
    tracker: IncidentTracker, sightings: Sequence[Sighting], stored: Sequence[LoggedIncident]
) -> None:
    """`stored` are the incidents around that time, which the tracker may have forgotten."""
    known = {name for one in tracker.incidents for name in (one.id, *one.aliases)}
    tracker.incidents += [one for one in stored if one.id not in known]
    links = {link for one in sightings for link in one.subject.links}
    old = [one for one in tracker.incidents if not links.isdisjoint(one.subject.links)]

    again = IncidentTracker(tracker.interval_s)
    pooled = [*(sighting for one in old for sighting in one.log), *sightings]
    # That nothing showed a fault any more is just what late reports can refute.
    pooled = [one for one in pooled if one.end_reason is not EndReason.NO_LONGER_SEEN]
    for span in _by_span(pooled, tracker.interval_s):
        again.add(span)
        oldest = [one for one in again.incidents if one.id]
        again.forget_old(span[0].end)
        again.incidents = list(dict.fromkeys((*oldest, *again.incidents)))

    heirs = {one: _heir(one, again.incidents) for one in old if one.id}
    tracker.incidents = [one for one in tracker.incidents if one not in old or _is_kept(one, heirs)]
    for new in again.incidents:
        if parts := [one for one, heir in heirs.items() if heir is new]:
            new = with_ids_of(new, parts)
        else:
            new = replace(new, was_shown=False, aliases=())
        # Only the present may raise an alert.
        if new.is_open and not any(one.is_open for one in parts):
            new = new.ended(new.status.last_seen, EndReason.NO_LONGER_SEEN)
        tracker.put(None, new)


def _is_kept(old: LoggedIncident, heirs: dict[LoggedIncident, LoggedIncident | None]) -> bool:
    return old in heirs and heirs[old] is None


def _heir(old: LoggedIncident, incidents: Sequence[LoggedIncident]) -> LoggedIncident | None:
    """Return the incident that now holds the old one's last sighting, or accounts for it."""
    last = old.status.last_found
    slack_s = 3 * old.interval_s

    def distance_s(one: LoggedIncident) -> float:
        return max(0, one.status.began - last.end, last.start - one.log[-1].end)

    fitting = [
        one
        for one in incidents
        if one.state is not IncidentState.PENDING
        and one.subject.shares_a_link(old.subject)
        and (one.subject.kind == old.subject.kind or (one.aliases and not old.is_open))
        and distance_s(one) <= slack_s
    ]

    def rank(one: LoggedIncident) -> tuple[float, ...]:
        is_other = set(one.subject.links) != set(old.subject.links)
        return one.subject.kind != old.subject.kind, distance_s(one), is_other

    return min(fitting, key=rank, default=None)


def _by_span(sightings: Sequence[Sighting], interval_s: float) -> Iterator[list[Sighting]]:
    """Cut the sightings wherever one begins or ends, and yield those of each span in turn.

    An outage or an end is one event, so it goes whole into the span with which it begins.
    """
    edges = sorted({round(time, 3) for one in sightings for time in (one.start, one.end)})
    events = [one for one in sightings if one.is_an_event]
    lasting = [one for one in sightings if not one.is_an_event]
    for start, end in pairwise(edges):
        middle = (start + end) / 2
        parts = [one.part(start, end) for one in lasting if one.start < middle < one.end]
        parts += (one for one in events if round(one.start, 3) == start)
        if parts:
            yield _best_views(parts)


def _best_views(sightings: Sequence[Sighting]) -> list[Sighting]:
    """Where the verdict at the time and a late one found one fault, keep the narrower view."""
    kept: list[Sighting] = []
    for one in sorted(sightings, key=lambda s: (len(s.subject.links), s.is_late)):
        for place, other in enumerate(kept):
            is_twin = one.shows is other.shows is Shows.FAULT and one.subject.overlaps(
                other.subject
            )
            if is_twin and (one.is_late or other.is_late):
                fuller = max(one, other, key=lambda s: s.sent)
                kept[place] = replace(
                    other,
                    sent=fuller.sent,
                    lost=fuller.lost,
                    first_lost=fuller.first_lost,
                    last_lost=fuller.last_lost,
                    is_seen=one.is_seen or other.is_seen,
                    may_open=one.may_open or other.may_open,
                    is_late=one.is_late and other.is_late,
                )
                break
        else:
            kept.append(one)
    return kept
