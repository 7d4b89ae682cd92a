"""Computes an incident's state and figures from its sightings, and from nothing else.

    pending ── firing ── held ── resolved
                  └───────┴─────────┘  when the fault comes back

- An incident fires when its fault is found twice in a row, or three times in a short while. In the
  interval in which a fault begins or ends, only some measurements have met it, which can point at
  the wrong link. So one sighting is enough if it confirms the losses of the interval before.
- Its subject may narrow from a group to a link. It never widens or moves.
- Two clear intervals resolve it. Once it has come back, it is held for twice that gap.
- A short outage is resolved from the start. The third fires it, as a flapping link.
- A *break* is a time in which the fault was gone, or long unseen.
"""

from collections.abc import Sequence
from math import inf

from whichlink.collector.incidents.sighting import Shows, Sighting, Subject, followed_by, worse
from whichlink.collector.incidents.toll import Toll
from whichlink.model.verdict import EndReason, IncidentState

SIGHTINGS_WITHIN = 10  # intervals; sightings that are further apart may be of two faults
CLEAR_TO_RESOLVE = 2  # intervals

_SCATTERED_TO_FIRE = 3
_LONGEST_HOLD = 60  # intervals
_LONGEST_HOLD_S = 600.0  # for long intervals; no alert should outlast its fault by hours
_OUTAGES_TO_FLAP = 3  # as in route flap damping; a failover and its return are two


class Status:
    def __init__(self, log: Sequence[Sighting], interval_s: float) -> None:
        """The log must begin with a fault or an outage."""
        first = log[0]
        assert first.finding
        self._interval_s = interval_s
        self.state = IncidentState.PENDING
        self.subject = first.subject
        self.latest = first.finding
        self.peak = first.peak or first.finding
        self.began = first.start if first.began is None else first.began
        self.last_seen = self.began
        self.opened = self.began
        self.closed: float | None = None
        self.end_reason: EndReason | None = None
        self.toll = Toll.since(first.first_lost or self.began)
        self.flaps = 0
        self.outages = 0
        self.outage_s = 0.0
        self.is_short = False  # it has had outages, but has never fired
        self.is_flapping = False
        self.is_late = True  # no verdict at the time has sighted it
        self.last_found = first  # the last sighting of a fault or an outage
        # The place in the log from which on a group has proved to be another fault.
        self.other_fault_from: int | None = None
        self._break_at: int | None = None  # the place of the first sighting after the last break
        self._unrefuted: Sighting | None = None  # the last fault, unless other evidence followed
        self._pending: list[Sighting] = []
        self._shown_until = first.start
        self._evidence_until = first.start
        self._outage_ended_at = -inf
        self._hold = CLEAR_TO_RESOLVE
        self._clear = 0  # intervals since it last showed
        self._undecided = 0
        for place, sighting in enumerate(log):
            self._take(sighting, place)

    @property
    def is_open(self) -> bool:
        return self.state in (IncidentState.FIRING, IncidentState.HELD)

    def _take(self, sighting: Sighting, place: int) -> None:
        if not sighting.is_an_event:
            if self.is_open and sighting.start - self._evidence_until > self._interval_s / 2:
                self.toll.spans.lack_evidence_until(sighting.start)
            self._evidence_until = sighting.end
        match sighting.shows:
            case Shows.FAULT:
                self._take_fault(sighting, place)
            case Shows.OUTAGE:
                self._take_outage(sighting)
            case Shows.HINT if self.is_open:
                self._note_break(sighting, place)
                self._count(sighting)
                self._fire(sighting)
            case Shows.CLEAR if self.is_open:
                self._take_clear(sighting)
            case Shows.UNDECIDED if self.is_open:
                self._take_undecided(sighting, place)
            case Shows.END if self.is_open:
                self._resolve(sighting.start, sighting.end_reason)
                self.peak = sighting.finding or self.peak
        if sighting.shows is not Shows.OUTAGE:
            self._unrefuted = sighting if sighting.shows is Shows.FAULT else None

    def _take_fault(self, sighting: Sighting, place: int) -> None:
        assert sighting.finding
        twice = self._found_twice(sighting)
        if self.state is IncidentState.PENDING:
            self._take_while_pending(sighting, twice)
        else:
            self._note_break(sighting, place)
            is_first_in_time = self.is_late and not sighting.is_late
            if twice or is_first_in_time:
                self._narrow(twice or sighting.subject, sighting, is_first_in_time)
            if self.state is IncidentState.RESOLVED:
                self.flaps += 1
                self.latest = sighting.finding
                self._hold_longer(sighting)
            self.latest = followed_by(self.latest, sighting.finding)
            self._fire(sighting)
        self.peak = worse(self.peak, sighting.peak or sighting.finding)
        self.is_flapping = self.is_flapping and not twice
        self.is_short = False
        self._count(sighting)
        self._note_found(sighting)
        if sighting.comebacks:  # so it has had a break, whose time is not kept
            self._break_at = place + 1

    def _take_while_pending(self, sighting: Sighting, twice: Subject | None) -> None:
        assert sighting.finding
        oldest = sighting.end - (SIGHTINGS_WITHIN + 0.5) * self._interval_s
        self._pending = [one for one in (*self._pending, sighting) if one.start > oldest]
        self.subject = twice or sighting.subject.joined(self.last_found.subject)
        self.latest = sighting.finding
        self.peak = sighting.peak or sighting.finding
        is_repeated = self._follows_directly(sighting) or len(self._pending) >= _SCATTERED_TO_FIRE
        is_repeated |= sighting.is_confirmed
        if sighting.may_open and (is_repeated or twice):
            # A sighting of several intervals repeats itself in its second one.
            self.opened = sighting.start + (0 if is_repeated else self._interval_s)
            self._fire(sighting)

    def _take_outage(self, sighting: Sighting) -> None:
        assert sighting.finding
        assert sighting.began is not None
        if sighting.subject.narrows(self.subject):
            self._narrow_to(sighting.subject, sighting)
            self.latest = followed_by(self.latest, sighting.finding)
            self.peak = self.latest
        if sighting.began <= self._outage_ended_at:  # another report of the last one
            self.is_late = self.is_late and sighting.is_late
            return
        if sighting.began >= self.last_seen:  # or else the incident has counted its packets
            self.toll.add(sighting)
        self._outage_ended_at = sighting.began + sighting.outage_s
        self.toll.add_outage(sighting)
        self.last_seen = max(self.last_seen, self._outage_ended_at)
        self._note_found(sighting)
        if self.outages >= _OUTAGES_TO_FLAP:
            self.is_short = False
            self.is_flapping = True
            self._break_at = None  # outages are narrowed down by comparing one with the next
            self._hold_longer(sighting)
            self._fire(sighting)
        elif not self.is_open:
            self.is_short = self.is_short or self.state is IncidentState.PENDING
            self._shown_until = sighting.end
            self._resolve(self.last_seen, EndReason.REPAIRED)

    def _take_clear(self, sighting: Sighting) -> None:
        needed = min(self._hold, max(CLEAR_TO_RESOLVE, int(_LONGEST_HOLD_S / self._interval_s)))
        missing = needed - self._clear
        self.toll.add(sighting)  # a dead link's last packets are lost as it comes back
        self._clear += sighting.intervals(self._interval_s)
        if self._clear >= needed:
            self._resolve(sighting.start + (missing - 1) * self._interval_s, EndReason.REPAIRED)
        elif self._clear >= CLEAR_TO_RESOLVE:
            self.state = IncidentState.HELD

    def _take_undecided(self, sighting: Sighting, place: int) -> None:
        """Very many intervals of packets that do not show the fault are evidence too."""
        if sighting.is_seen:
            self._note_break(sighting, place)
        self._count(sighting)
        self._undecided += sighting.intervals(self._interval_s)
        if self._undecided > _LONGEST_HOLD:
            self._resolve(sighting.end - self._interval_s, EndReason.NO_LONGER_SEEN)

    def _found_twice(self, sighting: Sighting) -> Subject | None:
        """Return what the last two intervals agree on, if both have found the fault."""
        if sighting.is_confirmed or sighting.intervals(self._interval_s) > 1:
            return sighting.subject
        if self._unrefuted and self._follows_directly(sighting):
            return sighting.subject.joined(self._unrefuted.subject)
        return None

    def _follows_directly(self, sighting: Sighting) -> bool:
        """Intervals without evidence on a dead link do not part two sightings of it."""
        if not (before := self._unrefuted) or not before.subject.overlaps(sighting.subject):
            return False
        gap = round((sighting.start - before.end) / self._interval_s)
        return gap <= 0 or (sighting.subject.kind == "down" and gap < SIGHTINGS_WITHIN)

    def _narrow(self, found: Subject, sighting: Sighting, is_first_in_time: bool) -> None:
        """Across a break a group does not narrow, since its first fault may have been elsewhere."""
        clears_a_link = not self.subject.is_within(found)
        if clears_a_link and self.subject.is_group and not found.node and self._break_at:
            self.other_fault_from = self._break_at
        elif found.narrows(self.subject) or (clears_a_link and is_first_in_time):
            self._narrow_to(found, sighting)

    def _narrow_to(self, subject: Subject, sighting: Sighting) -> None:
        assert sighting.finding
        if set(subject.links) != set(self.subject.links) and self.latest.or_else:
            self.latest = sighting.finding
        self.subject = subject

    def _note_break(self, sighting: Sighting, place: int) -> None:
        is_long_unseen = sighting.start - self.last_seen > SIGHTINGS_WITHIN * self._interval_s
        if self.state is not IncidentState.FIRING or (is_long_unseen and sighting.is_seen):
            self._break_at = place

    def _note_found(self, sighting: Sighting) -> None:
        self.last_found = sighting
        self.is_late = self.is_late and sighting.is_late
        self.outages += sighting.outages
        self.outage_s += sighting.outage_s
        self.flaps = max(self.flaps + sighting.comebacks, self.outages - 1)

    def _count(self, sighting: Sighting) -> None:
        self.toll.add(sighting)
        if sighting.is_seen:
            self.last_seen = sighting.end

    def _hold_longer(self, sighting: Sighting) -> None:
        gap = round((sighting.start - self._shown_until) / self._interval_s) + 1
        self._hold = max(self._hold, min(_LONGEST_HOLD, 2 * gap))

    def _fire(self, sighting: Sighting) -> None:
        self.state = IncidentState.FIRING
        self.closed = None
        self.end_reason = None
        self._shown_until = sighting.end
        self._clear = 0
        self._undecided = 0

    def _resolve(self, time: float, reason: EndReason | None) -> None:
        self.state = IncidentState.RESOLVED
        self.closed = time
        self.toll.spans.end(None)
        self.end_reason = reason
