"""Holds findings back until they repeat, and holds faults until they stay away.

- In the interval in which a fault begins or ends, some measurements have met it and others not,
  which can point at the wrong link. The next interval cannot repeat that mistake.
- A fault that comes back is the same incident, which then stays open for twice that gap.
"""

import hashlib
from collections import deque
from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import dataclass

from whichlink.model.verdict import Fault

SURE = 0.95

_QUIET_TO_CLOSE = 2
_SIGHTINGS_WITHIN = 10  # three of so many intervals open an incident, as do two in a row
_REOPENS_WITHIN = 30
_LONGEST_HOLD = 60


@dataclass
class _Incident:
    fault: Fault
    unseen_for: int = 0
    quiet_for: int = 0  # of those intervals, the ones whose evidence was against the fault
    patience: int = _QUIET_TO_CLOSE

    @property
    def is_open(self) -> bool:
        return self.quiet_for < self.patience and self.unseen_for <= _LONGEST_HOLD


class IncidentTracker:
    def __init__(self, still_open: Iterable[Fault] = ()) -> None:
        self._previous: Sequence[Fault] = ()
        self._unconfirmed: deque[Sequence[Fault]] = deque(maxlen=_SIGHTINGS_WITHIN - 1)
        self._incidents = [_Incident(fault) for fault in still_open]

    @property
    def open(self) -> tuple[Fault, ...]:
        faults = (incident.fault for incident in self._incidents if incident.is_open)
        return tuple(sorted(faults, key=lambda fault: (fault.links, fault.kind)))

    def keep_links(self, links: Collection[str]) -> None:
        """Forget all else, such as a link that is gone, and what other routes have shown."""
        known = set(links)
        self._incidents = [one for one in self._incidents if known.issuperset(one.fault.links)]
        self._previous = [fault for fault in self._previous if _overlapping(fault, self.open)]
        self._unconfirmed.clear()

    def update(
        self,
        findings: Sequence[Fault],
        now: float = 0,
        cannot_open: Callable[[Fault], bool] = lambda fault: False,
        is_undecided: Callable[[Fault], bool] = lambda fault: False,
    ) -> None:
        """Take one interval's findings.

        One that cannot open an incident still counts as a sighting. An undecided fault lacks the
        packets to show that it has ended.
        """
        dead = {link for fault in self.open if fault.kind == "down" for link in fault.links}
        findings = [f for f in findings if f.kind != "loss" or dead.isdisjoint(f.links)]
        sure = [finding for finding in findings if finding.confidence >= SURE]
        confirmed = [
            self._confirm(finding, now)
            for finding in sure
            if self._sightings(finding)
            and (_overlapping(finding, self.open) or not cannot_open(finding))
        ]
        others = [
            incident
            for incident in self._incidents
            if not _overlapping(incident.fault, (new.fault for new in confirmed))
        ]
        for incident in others:
            if incident.is_open and _overlapping(incident.fault, findings):
                incident.unseen_for = incident.quiet_for = 0
            else:
                incident.quiet_for += not (incident.is_open and is_undecided(incident.fault))
                incident.unseen_for += 1
        kept = [i for i in others if i.is_open or i.quiet_for < i.patience + _REOPENS_WITHIN]
        self._incidents = confirmed + kept
        self._previous = sure
        self._unconfirmed = deque(
            (
                [f for f in faults if not _overlapping(f, self.open)]
                for faults in (*self._unconfirmed, sure)
            ),
            self._unconfirmed.maxlen,
        )

    def _sightings(self, finding: Fault) -> list[Fault]:
        """The earlier findings that confirm it, if they are enough."""
        scattered = [found for one in self._unconfirmed if (found := _overlapping(finding, one))]
        return _overlapping(finding, self._previous) or (scattered[-1] if scattered[1:] else [])

    def _confirm(self, finding: Fault, now: float) -> _Incident:
        links = finding.links
        if not finding.node:
            # A link leaves the group only when both sightings rule it out.
            last = self._sightings(finding)
            links = tuple(dict.fromkeys(link for fault in (finding, *last) for link in fault.links))
            for fault in _overlapping(finding, self.open):
                if set(fault.links) <= set(finding.links):
                    # Weaker evidence does not make suspects of links that were cleared.
                    links = min(links, fault.links, key=len)
        finding = finding.with_fields(
            links=links, separate_by=(links[1:] and finding.separate_by) or None
        )

        known = [
            incident
            for incident in self._incidents
            if incident.fault.overlaps(finding)
            and (incident.is_open or set(incident.fault.links) == set(links))
        ]
        if not known:
            name = hashlib.sha256(repr((finding.kind, links, finding.profile)).encode()).hexdigest()
            return _Incident(
                finding.with_fields(incident=f"{now:.0f}-{name[:6]}", since=now, flaps=0)
            )
        before = max(known, key=lambda incident: incident.is_open)
        self._incidents.remove(before)  # two findings that split its group do not share its name
        fault, is_back = before.fault, not before.is_open
        flaps = (fault.flaps or 0) + is_back
        return _Incident(
            finding.with_fields(incident=fault.incident, since=fault.since, flaps=flaps),
            patience=max(before.patience, min(_LONGEST_HOLD, 2 * before.unseen_for * is_back)),
        )


def _overlapping(fault: Fault, others: Iterable[Fault]) -> list[Fault]:
    return [other for other in others if fault.overlaps(other)]
