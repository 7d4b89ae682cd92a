"""Turns findings into incidents, and keeps each open until there is evidence that it has ended.

- A finding opens an incident only when it comes twice in a row, or three times in a short while. In
  the interval in which a fault begins or ends, some measurements have met it and others have not,
  which can point at the wrong link.
- An incident's subject may narrow from a group to a link. It never widens or moves.
- A fault that comes back is the same incident, which then stays open for twice that gap.
- A break is a time in which a fault was gone or long unseen. If a finding then clears any link of a
  group, it is a new incident, since the group's first fault may have been on that link.
- A short outage is an incident that is closed from the start. The third in a row opens it.
"""

from collections import deque
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence

from whichlink.collector.incidents.incident import SIGHTINGS_WITHIN, Recovery, TrackedIncident
from whichlink.model.verdict import Fault, Incident

SURE = 0.95

_OUTAGE_FOLLOWED_FOR = 30  # intervals


class Checks:
    """What the tracker asks of an interval's evidence. These answers take it at its face."""

    start = end = 0.0  # of the interval, in Unix time

    def may_open(self, finding: Fault) -> bool:
        return True

    def recovery(self, fault: Fault) -> Recovery:
        return "ended"

    def packets(self, fault: Fault, is_new: bool = False) -> tuple[int, int]:
        """Return the packets sent and lost across the fault; for a new one, since it began."""
        return 0, 0


class IncidentTracker:
    def __init__(
        self, still_open: Iterable[Fault] = (), groups_end_at_breaks: bool = False
    ) -> None:
        """With `groups_end_at_breaks`, a group is a new incident after any break."""
        self._groups_end_at_breaks = groups_end_at_breaks
        self._previous: Sequence[Fault] = ()
        self._unconfirmed: deque[Sequence[Fault]] = deque(maxlen=SIGHTINGS_WITHIN - 1)
        self._incidents = [TrackedIncident.recalled(fault) for fault in still_open]
        self._dropped: list[TrackedIncident] = []  # until their closing has been reported
        self._restored: list[Incident] = []  # likewise, those that turn out to end at their break

    @property
    def open(self) -> tuple[Fault, ...]:
        faults = (incident.fault for incident in self._incidents if incident.is_open)
        return tuple(sorted(faults, key=lambda fault: (fault.links, fault.kind)))

    @property
    def awaits_outage(self) -> bool:
        """Whether a recent short outage could be narrowed down, should it come again."""
        return any(
            one.fault.short and one.fault.links[1:] and one.unseen_for < _OUTAGE_FOLLOWED_FOR
            for one in self._incidents
        )

    def keep_links(self, links: Collection[str]) -> None:
        """Forget all else, such as a link that is gone, and what other routes have shown."""
        known = set(links)
        gone = [one for one in self._incidents if not known.issuperset(one.fault.links)]
        self._incidents = [one for one in self._incidents if one not in gone]
        self._dropped += [one for one in gone if one.is_open]
        self._previous = [fault for fault in self._previous if _overlapping(fault, self.open)]
        self._unconfirmed.clear()

    def rename(self, names: Mapping[str, str]) -> None:
        """These links and routers go by other names from now on."""
        for incident in self._incidents if names else ():
            links = dict.fromkeys(names.get(link, link) for link in incident.fault.links)
            node = incident.fault.node and names.get(incident.fault.node, incident.fault.node)
            incident.fault = incident.fault.with_fields(links=tuple(links), node=node)

    def annotate(self, annotated: Callable[[Fault], Fault]) -> None:
        """Add to each open incident what does not come from its measurements."""
        for incident in self._incidents:
            if incident.is_open:
                incident.fault = annotated(incident.fault)

    def update(self, findings: Sequence[Fault], checks: Checks) -> list[Incident]:
        """Take one interval's findings, and return the incidents that have closed.

        A finding that may not open an incident still counts as a sighting.
        """
        were_open = [incident for incident in self._incidents if incident.is_open]
        known = [one.fault for one in were_open if one.fault.flapping or not one.is_only_held_open]
        known += [finding for finding in findings if finding.confidence >= SURE]
        dead = {link for fault in known if fault.kind == "down" for link in fault.links}
        sure = [
            finding
            for finding in findings
            if finding.confidence >= SURE
            and (finding.kind != "loss" or dead.isdisjoint(finding.links))
        ]
        confirmed: list[TrackedIncident] = []
        for finding in sure:
            if (earlier := self._sightings(finding)) and (
                _overlapping(finding, self.open) or checks.may_open(finding)
            ):
                joined = _joined(finding, earlier)
                if not any(_covers(joined, one.fault) for one in confirmed):
                    confirmed.append(self._confirm(joined, checks, confirmed))
        for incident in [one for one in self._incidents if one not in confirmed]:
            fault = incident.fault
            if incident.is_open and any(_absorbs(other, fault) for other in self.open):
                incident.is_open = False
                self._incidents.remove(incident)
            elif not incident.is_open:
                incident.stay_closed()
            else:
                recovery = "persists" if _overlapping(fault, findings) else checks.recovery(fault)
                packets = checks.packets(fault) if recovery in ("persists", "undecided") else (0, 0)
                incident.go_without(recovery, checks.start, checks.end, packets)
        self._incidents = [one for one in self._incidents if one.is_remembered]
        self._note_sightings(sure, checks)
        closed, self._dropped = self._dropped + [i for i in were_open if not i.is_open], []
        restored, self._restored = self._restored, []
        return restored + [incident.close(checks.start) for incident in closed]

    def add_outage(self, outage: Fault) -> Incident | None:
        """Take an outage that has ended. Returns its record, unless its incident is open."""
        known = [incident for incident in self._incidents if incident.may_take(outage)]
        if not (incident := max(known, key=lambda one: (one.is_open, one.seen_at), default=None)):
            empty = outage.with_fields(short=True, outage_s=0, packets_sent=0, packets_lost=0)
            incident = TrackedIncident.begin(empty, outage.since or 0, is_open=False)
            self._incidents.append(incident)
        incident.add_outage(outage)
        return None if incident.is_open else incident.earlier

    def accept_level(self, level: Fault, now: float) -> Incident | None:
        """Close a delay incident as a level shift, if it is open. A further rise is a new one."""
        self._previous = [other for other in self._previous if not other.overlaps(level)]
        for incident in self._incidents:
            if incident.is_open and incident.fault.incident == level.incident:
                self._incidents.remove(incident)
                changes = {"level_shift": True, "delay_ms": level.delay_ms, "delay_range_ms": None}
                incident.peak = incident.fault = incident.fault.with_fields(**changes)
                return incident.record(now)
        return None

    def _sightings(self, finding: Fault) -> list[Fault]:
        """Return the earlier findings that confirm it, if they are enough."""
        scattered = [found for one in self._unconfirmed if (found := _overlapping(finding, one))]
        return _overlapping(finding, self._previous) or (scattered[-1] if scattered[1:] else [])

    def _note_sightings(self, sure: Sequence[Fault], checks: Checks) -> None:
        """An interval without evidence on a dead link does not part two sightings of it."""
        recent = {fault for faults in self._unconfirmed for fault in faults}
        unrefuted = [
            fault
            for fault in self._previous
            if fault.kind == "down" and fault in recent and checks.recovery(fault) == "no evidence"
        ]
        self._previous, now_open = [*sure, *unrefuted], self.open
        self._unconfirmed = deque(
            (
                [fault for fault in faults if not _overlapping(fault, now_open)]
                for faults in (*self._unconfirmed, sure)
            ),
            self._unconfirmed.maxlen,
        )

    def _confirm(
        self, finding: Fault, checks: Checks, taken: Collection[TrackedIncident]
    ) -> TrackedIncident:
        """Two findings that split an incident's group do not share it, hence `taken`."""
        known = [one for one in self._incidents if one not in taken and _continues(finding, one)]
        if not (incident := max(known, key=lambda one: one.is_open, default=None)):
            incident = TrackedIncident.begin(finding, checks.start, is_open=True)
            self._incidents.append(incident)
        packets = checks.packets(finding, is_new=not known or not incident.is_open)
        incident.note_break(checks.start, checks.end, packets)
        if earlier := incident.record_before_break(finding, self._groups_end_at_breaks):
            self._restored.append(earlier)
            self._incidents.remove(incident)
            self._incidents.append(incident := incident.since_break(earlier, finding))
        incident.confirm(finding, packets, bool(_overlapping(finding, self._previous)), checks.end)
        return incident


def _joined(finding: Fault, earlier: Sequence[Fault]) -> Fault:
    """A link leaves the group only when both sightings rule it out."""
    if finding.node:
        return finding
    links = tuple(dict.fromkeys(link for fault in (finding, *earlier) for link in fault.links))
    return finding.with_fields(links=links, separate_by=(links[1:] and finding.separate_by) or None)


def _covers(finding: Fault, fault: Fault) -> bool:
    """Whether the fault, which is confirmed already, is all that the finding needs."""
    return fault.overlaps(finding) and not finding.node and set(fault.links) <= set(finding.links)


def _continues(finding: Fault, incident: TrackedIncident) -> bool:
    fault = incident.fault
    if not fault.overlaps(finding) or finding.node not in (None, fault.node):
        return False
    return incident.is_open or set(fault.links) == set(finding.links)


def _absorbs(fault: Fault, other: Fault) -> bool:
    """A router's incident takes the place of its links'. So does a flapping link's of its loss."""
    if fault.flapping and other.kind == "loss":
        return not other.node and set(fault.links) <= set(other.links)
    is_a_part = fault.overlaps(other) and set(other.links) <= set(fault.links)
    return bool(fault.node) and other.node != fault.node and is_a_part


def _overlapping(fault: Fault, others: Iterable[Fault]) -> list[Fault]:
    return [other for other in others if fault.overlaps(other)]
