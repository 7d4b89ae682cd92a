"""Files each sighting under its incident, and keeps the incidents that can still change."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import replace

from whichlink.collector.incidents import sameness
from whichlink.collector.incidents.incident import LoggedIncident
from whichlink.collector.incidents.sighting import Shows, Sighting, Subject
from whichlink.collector.incidents.status import SIGHTINGS_WITHIN
from whichlink.model.verdict import EndReason, IncidentState
from whichlink.model.view import View, covers

_RANKS = {shows: rank for rank, shows in enumerate(Shows)}


class IncidentTracker:
    def __init__(self, interval_s: float, incidents: Iterable[LoggedIncident] = ()) -> None:
        self.interval_s = interval_s
        self.incidents = list(incidents)
        self._changed: dict[str, LoggedIncident] = {}  # by id, until they are taken

    @property
    def open(self) -> list[LoggedIncident]:
        return self._in(IncidentState.FIRING, IncidentState.HELD)

    @property
    def pending(self) -> list[LoggedIncident]:
        return self._in(IncidentState.PENDING)

    def add(self, sightings: Sequence[Sighting]) -> None:
        """Take sightings that are all of the same intervals."""
        faults = [one for one in sightings if one.shows is Shows.FAULT]
        others = [s for s in sightings if s.shows in (Shows.HINT, Shows.CLEAR, Shows.UNDECIDED)]
        before = set(self.incidents)
        # Open incidents choose first, and of those the narrowest.
        for incident in (*sorted(self.open, key=lambda one: len(one.subject.links)), *self.pending):
            if sighting := _fault_of(incident, faults):
                faults = [one for one in faults if not _is_covered(one, sighting, incident)]
            if sighting := sighting or _evidence_on(incident, others):
                self._settle(incident, incident.with_sightings(sighting))
        for sighting in faults:
            self._settle(None, LoggedIncident((sighting,), self.interval_s))
        for sighting in sightings:
            if sighting.shows is Shows.OUTAGE:
                self._add_outage(sighting)
            elif sighting.shows is Shows.END:
                for incident in (one for one in self.open if one.subject == sighting.subject):
                    self.put(incident, incident.with_sightings(sighting))
        if sightings:
            self.merge([one for one in self.incidents if one not in before], sightings[0].start)

    def end_beyond(self, links: Collection[str], reason: EndReason, time: float) -> None:
        """End the incidents that name any other link. A pending one is just forgotten."""
        for incident in (*self.open, *self.pending):
            if all(link in links for link in incident.subject.links):
                continue
            if incident.is_open:
                self.put(incident, incident.ended(time, reason))
            else:
                self.incidents.remove(incident)

    def end_beyond_views(self, views: Sequence[View], time: float) -> None:
        """End the incidents that are limited to a view which is none of these."""
        for incident in self.open:
            own = incident.status.latest.view
            if not own or any(covers(own, view) for view in views):
                continue
            if views or own.prefix:  # without views, the plan's own addresses are probed
                self.put(incident, incident.ended(time, EndReason.NOT_MEASURED))

    def end_after_a_test(self, link: str, time: float) -> list[str]:
        """End the incidents of lost packets on this link alone, and return their ids."""
        ended = [
            one for one in self.open if one.subject.links == (link,) and one.subject.kind != "delay"
        ]
        for incident in ended:
            self.put(incident, incident.ended(time, EndReason.TEST_PASSED))
        return [incident.id for incident in ended]

    def forget_old(self, now: float) -> None:
        """Forget the incidents that no further sighting could belong to."""
        oldest = now - SIGHTINGS_WITHIN * self.interval_s

        def is_current(incident: LoggedIncident) -> bool:
            if incident.state is IncidentState.PENDING:
                return incident.status.last_found.end > oldest
            return incident.is_open or sameness.may_come_back(incident, now)

        self.incidents = list(filter(is_current, self.incidents))

    def shift(self, seconds: float, now: float) -> None:
        """Follow a step of the time of day. Nobody knows which time was right for closed ones."""
        self.incidents = [one for one in self.incidents if one.state is not IncidentState.RESOLVED]
        for incident in list(self.incidents):
            self.put(incident, incident.shifted(seconds, now))

    def merge_links(self, heirs: Mapping[str, str]) -> None:
        """Take it that the links and routers with these ids are in truth others."""
        for incident in list(self.incidents):
            log = tuple(replace(one, subject=one.subject.under(heirs)) for one in incident.log)
            if log != incident.log:
                names = {heirs.get(id, id): name for id, name in incident.alert_names.items()}
                self.put(incident, replace(incident, log=log, alert_names=names))
        firsts: dict[Subject, LoggedIncident] = {}
        for incident in sorted(self.open, key=lambda one: one.status.opened):
            first = firsts.setdefault(incident.subject, incident)
            if first is not incident:
                self.incidents.remove(incident)
                firsts[incident.subject] = with_ids_of(first, [first, incident])
                self.put(first, firsts[incident.subject])

    def merge(self, changed: Sequence[LoggedIncident], time: float) -> None:
        """Leave one incident for one cause, where several views of it have each made their own."""
        for incident in (one for one in changed if one.id):
            name = incident.id
            others = (one for one in self.incidents if one.id not in ("", name))
            for other_name in [one.id for one in others if sameness.are_near(incident, one)]:
                self._merge_pair(name, other_name, time)
                self._merge_pair(other_name, name, time)

    def put(self, old: LoggedIncident | None, new: LoggedIncident) -> None:
        if old:
            self.incidents[self.incidents.index(old)] = new
        else:
            self.incidents.append(new)
        if new.id:
            self._changed[new.id] = new
        for alias in new.aliases:
            self._changed.pop(alias, None)

    def take_changes(self) -> Mapping[str, LoggedIncident]:
        """Return by id the incidents that have changed since the last call."""
        changed = self._changed
        self._changed = {}
        return changed

    def _in(self, *states: IncidentState) -> list[LoggedIncident]:
        return [one for one in self.incidents if one.state in states]

    def _add_outage(self, outage: Sighting) -> None:
        fitting = [one for one in self.incidents if sameness.is_outage_of(outage, one)]
        if known := max(fitting, key=lambda i: (i.is_open, i.status.last_seen), default=None):
            self._settle(known, known.with_sightings(outage))
        else:
            self._settle(None, LoggedIncident((outage,), self.interval_s))

    def _settle(self, old: LoggedIncident | None, new: LoggedIncident) -> None:
        """Put an incident with a further sighting in its place, or in those of its parts."""
        if (place := new.status.other_fault_from) is not None:
            earlier = replace(new, log=new.log[:place])
            if earlier.is_open:
                earlier = earlier.ended(earlier.status.last_seen, EndReason.NO_LONGER_SEEN)
            self.put(old, earlier)
            later = [one for one in new.log[place:] if one.shows is Shows.FAULT]
            self._settle(None, LoggedIncident(tuple(later), self.interval_s))
            return
        if not new.id and new.is_open:
            resolved = self._in(IncidentState.RESOLVED)
            if earlier_one := next((i for i in resolved if sameness.is_return_of(new, i)), None):
                self.incidents = [one for one in self.incidents if one is not old]
                self._settle(earlier_one, earlier_one.with_sightings(*new.log))
                return
        if not new.id and new.state is not IncidentState.PENDING:
            new = new.named()
        if new.id and not new.was_shown and not new.status.is_late:
            new = replace(new, was_shown=True)
        self.put(old, new)

    def _merge_pair(self, name: str, other_name: str, time: float) -> None:
        by_id = {one.id: one for one in self.incidents}
        if not (one := by_id.get(name)) or not (other := by_id.get(other_name)):
            return
        if one.is_open and other.is_open and sameness.takes_over(one.status, other.status):
            self.put(other, other.ended(time, EndReason.REPLACED))
        elif sameness.accounts_for(one, other):
            self.incidents.remove(other)
            self.put(one, with_ids_of(one, [one, other]))


def with_ids_of(incident: LoggedIncident, parts: Sequence[LoggedIncident]) -> LoggedIncident:
    """Let it take the place of these parts. Alerts link to ids, so each must go on working."""
    first = min(parts, key=lambda one: (not one.is_open, not one.was_shown))
    ids = dict.fromkeys(name for one in parts for name in (one.id, *one.aliases))
    return replace(
        incident,
        id=first.id,
        was_shown=any(one.was_shown for one in parts),
        aliases=tuple(name for name in ids if name != first.id),
        alert_names=first.alert_names,
        cause=first.cause,
        where=first.where,
        impact=first.impact,
        severities=first.severities,
    )


def _fault_of(incident: LoggedIncident, faults: Sequence[Sighting]) -> Sighting | None:
    """Where a group splits into two faults, the incident keeps to one that it can narrow to.

    Of two such, it keeps to the one that it took before.
    """
    own = [one for one in faults if sameness.is_sighting_of(one, incident)]
    last = incident.status.last_found.subject

    def fit(sighting: Sighting) -> tuple[bool, bool]:
        return sighting.subject.is_within(incident.subject), sighting.subject.overlaps(last)

    return max(own, key=fit, default=None)


def _is_covered(other: Sighting, taken: Sighting, incident: LoggedIncident) -> bool:
    """Say whether an incident that has taken one sighting is all that the other needs too."""
    if other is taken:
        return True
    subject = other.subject
    is_wider = subject.overlaps(incident.subject) and incident.subject.is_within(subject)
    return incident.is_open and is_wider and not subject.node


def _evidence_on(incident: LoggedIncident, sightings: Sequence[Sighting]) -> Sighting | None:
    """Return the weightiest sighting. One of a wider group is heard if none is of the subject."""
    subject = incident.subject
    own = [one for one in sightings if one.subject == subject]
    own = own or [
        s for s in sightings if subject.overlaps(s.subject) and subject.is_within(s.subject)
    ]
    return min(own, key=lambda one: _RANKS[one.shows], default=None)
