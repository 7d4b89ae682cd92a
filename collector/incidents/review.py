"""The incidents stage logs each interval's sightings, and gives each link its state."""

import logging
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import replace
from math import inf
from typing import NamedTuple

import numpy as np

from whichlink.collector.counts.links import LinkCounts
from whichlink.collector.evidence.reading import Evidence
from whichlink.collector.evidence.watchlist import Focus
from whichlink.collector.incidents.checks import SURE, EvidenceChecks
from whichlink.collector.incidents.incident import LoggedIncident
from whichlink.collector.incidents.link_states import LinkStates
from whichlink.collector.incidents.queues import as_one
from whichlink.collector.incidents.records import Revision, fault_of, record_of, subject_of
from whichlink.collector.incidents.sighting import Shows, Sighting
from whichlink.collector.incidents.tracker import IncidentTracker
from whichlink.collector.inference.assessor import Assessment, Outlook
from whichlink.collector.inference.history import INTERVALS_KEPT
from whichlink.collector.inference.table import Floats
from whichlink.collector.profiles import Profile
from whichlink.collector.topology.names import Names
from whichlink.collector.topology.shard import Scope
from whichlink.collector.windows import Calendar
from whichlink.model.plan import Plan
from whichlink.model.verdict import (
    EndReason,
    Fault,
    Finding,
    Incident,
    IncidentState,
    LinkStatus,
    LinkSum,
)

log = logging.getLogger(__name__)


class Situation(NamedTuple):
    focus: Focus
    faults: tuple[Fault, ...]  # the open incidents, without those of other shards
    ended: tuple[Incident, ...]
    links: dict[str, LinkStatus]
    sums: tuple[LinkSum, ...]
    delay_parts_ms: Floats  # for each of the plan's links


class Review:
    def __init__(
        self, plan: Plan, profile: Profile, tracker: IncidentTracker, scope: Scope, names: Names
    ) -> None:
        self._profile = profile.label
        self._tracker = tracker
        self._names = names
        self._now = 0.0  # the end of the last interval
        self._leads: dict[Finding, int] = {}  # findings not yet ruled out, and their ages
        self._shown: dict[str, Fault] = {}  # by the last verdict, by id
        self._spoilt_until: dict[str, float] = {}  # by measurement
        self._revisions: dict[str, Revision] = {}
        self.follow(plan, scope, names)

    def follow(self, plan: Plan, scope: Scope, names: Names) -> None:
        """Move to another plan. The incidents on links that it lacks must be ended first."""
        leads = {
            tuple(names.name_of(self._names.id_of(link)) for link in lead.links): lead
            for lead in self._leads
        }
        known = set(plan.links)
        self._leads = {
            lead.model_copy(update={"links": links}): self._leads[lead]
            for links, lead in leads.items()
            if known.issuperset(links)
        }
        self._scope = scope
        self._names = names
        self._states = LinkStates(plan)

    @property
    def outlook(self) -> Outlook:
        return Outlook(self._open_faults(), tuple(self._leads))

    def update(
        self,
        evidence: Evidence,
        assessment: Assessment,
        counts: LinkCounts,
        can_diagnose: Callable[[Collection[str]], bool],
        annotated: Callable[[Fault], Fault],
        calendar: Calendar,
    ) -> Situation:
        tracker = self._tracker
        checks = EvidenceChecks(evidence, assessment, counts, tracker.interval_s)
        self._now = checks.end
        self._note_spoilt_routes()
        tracker.forget_old(checks.start)
        tracker.add(list(self._sightings(assessment, checks, can_diagnose)))
        self._annotate(annotated, calendar)
        faults = tuple(calendar.with_window(one, self._now) for one in self._open_faults())
        own, ended = self._publish(faults, checks.start, calendar)
        self._follow_leads(assessment.findings.faults, faults, checks)

        alarmed = np.flatnonzero(assessment.alarmed).tolist()
        violations = tuple(map(assessment.table.names.__getitem__, alarmed))
        violations += tuple(
            one.measurement.id
            for one in evidence.full_size.made().values()
            if one.is_black_hole and one.measurement.id not in violations
        )
        # A short outage of a group can be narrowed down, should it come again.
        awaits_outage = any(i.status.is_short and i.subject.is_group for i in tracker.incidents)
        is_calm = not (violations or faults or self._leads or awaits_outage)
        focus = Focus(violations, faults, is_calm, assessment.baselines.unlearned)
        states, sums = self._states.update(evidence, assessment, faults, counts.bounds())
        if len(states) > len(links := self._scope.links):
            states = {link: state for link, state in states.items() if link in links}
            sums = tuple(one for one in sums if one.links[0] in links)
        return Situation(focus, own, ended, states, sums, self._states.delay_parts_ms)

    def take_revisions(self) -> list[Revision]:
        """Return the incidents that the database lacks as they are now, and all open ones."""
        revisions = list(self._revisions.values())
        self._revisions = {}
        return revisions

    def _open_faults(self) -> tuple[Fault, ...]:
        faults = (fault_of(one, self._names, self._now) for one in self._tracker.open)
        return tuple(sorted(faults, key=lambda fault: (fault.links, fault.kind)))

    def _sightings(
        self,
        assessment: Assessment,
        checks: EvidenceChecks,
        can_diagnose: Callable[[Collection[str]], bool],
    ) -> Iterator[Sighting]:
        tracker = self._tracker
        for finding in self._sure(assessment.findings.faults):
            if finding.withdrawn or can_diagnose([item.measurement for item in finding.accusing]):
                yield self._found(self._of_profile(finding), checks)
        for incident in (*tracker.open, *tracker.pending):
            fault = fault_of(incident, self._names, self._now)
            if sighting := checks.revisited(fault, incident):
                yield sighting
        for outage in assessment.outages:
            finding = self._of_profile(outage.finding)
            subject = subject_of(finding, self._names)
            known = (one.status for one in tracker.incidents if one.id)
            earlier = (one for one in known if one.subject.overlaps(subject))
            last = max(earlier, key=lambda one: one.toll.last, default=None)
            yield checks.outage(outage._replace(finding=finding), subject, last)
        for level in assessment.level_shifts:
            incident = next(one for one in tracker.open if one.id == level.incident)
            figures = {"delay_ms": level.delay_ms, "delay_range_ms": None}
            yield Sighting(
                Shows.END,
                incident.subject,
                checks.start,
                checks.end,
                incident.status.latest.model_copy(update=figures),
                end_reason=EndReason.LEVEL_SHIFT,
            )

    def _sure(self, findings: Sequence[Finding]) -> list[Finding]:
        """Loss on a dead link is no further fault."""
        sure = [finding for finding in findings if finding.certainty >= SURE]
        firing = [f for f in self._open_faults() if f.state is IncidentState.FIRING or f.flapping]
        known = *sure, *firing
        dead = {(link, one.view) for one in known if one.kind == "down" for link in one.links}

        def is_on_a_dead_link(loss: Finding) -> bool:
            return any((link, view) in dead for link in loss.links for view in (None, loss.view))

        sure = [one for one in sure if one.kind != "loss" or not is_on_a_dead_link(one)]
        return as_one(sure, firing)

    def _found(self, finding: Finding, checks: EvidenceChecks) -> Sighting:
        subject = subject_of(finding, self._names)
        known = [one for one in self._tracker.incidents if one.subject.overlaps(subject)]
        counted_until = max(map(_counted_until, known), default=-inf)
        counted_until = max(counted_until, self._routes_spoilt_until(finding))
        unresolved = (one for one in known if one.state is not IncidentState.RESOLVED)
        earlier = min((one.status for one in unresolved), key=lambda one: one.began, default=None)
        sighting = checks.found(finding, subject, counted_until, earlier)
        # Only the first sighting needs leave to open, so that the later ones make one run.
        return replace(sighting, may_open=True) if any(one.is_open for one in known) else sighting

    def _routes_spoilt_until(self, finding: Finding) -> float:
        """What its routes lost to an incident that has stopped is no part of this fault."""
        return max(
            (self._spoilt_until.get(k.measurement, -inf) for k in finding.accusing), default=-inf
        )

    def _note_spoilt_routes(self) -> None:
        """The counts of a route reach further back than closed incidents are kept."""
        oldest = self._now - INTERVALS_KEPT * self._tracker.interval_s
        spoilt = {
            name: end for name, end in self._spoilt_until.items() if oldest < end <= self._now
        }
        for status in (one.status for one in self._tracker.incidents):
            if (
                status.state in (IncidentState.HELD, IncidentState.RESOLVED)
                and status.subject.kind != "delay"
            ):
                for name in (one.measurement for one in status.peak.accusing):
                    spoilt[name] = max(
                        spoilt.get(name, -inf), status.last_seen, status.toll.counted_until
                    )
        self._spoilt_until = spoilt

    def _of_profile(self, finding: Finding) -> Finding:
        return finding.with_fields(profile=self._profile) if self._profile else finding

    def _annotate(self, annotated: Callable[[Fault], Fault], calendar: Calendar) -> None:
        """Add to each new or open incident what does not come from its measurements."""
        for incident in list(self._tracker.incidents):
            if incident.is_open or (incident.id and incident.log[-1].end == self._now):
                fault = fault_of(incident, self._names, self._now)
                fault = annotated(calendar.with_window(fault, self._now))
                ids = filter(None, (*incident.subject.links, incident.subject.node))
                alert_names = {own: self._names.name_of(own) for own in ids}
                changed = replace(
                    incident,
                    cause=fault.cause if incident.is_open else incident.cause,
                    where=fault.where,
                    impact=fault.impact,
                    severities=fault.severities or (),
                    alert_names={**alert_names, **incident.alert_names} if incident.is_open else {},
                )
                self._tracker.put(incident, changed)

    def _publish(
        self, faults: Sequence[Fault], start: float, calendar: Calendar
    ) -> tuple[tuple[Fault, ...], tuple[Incident, ...]]:
        """Return this shard's open incidents, and those that have just ended."""
        owns = self._scope.owns
        before = self._shown
        self._shown = {fault.incident or "": fault for fault in faults if owns(fault)}
        ended = {}
        for name, incident in self._tracker.take_changes().items():
            record = calendar.with_window_of(record_of(incident, self._names, self._now), self._now)
            if not owns(record.fault):
                continue
            self._revisions[name] = Revision(record, incident)
            for alias in incident.aliases:
                self._revisions.pop(alias, None)
            last = incident.log[-1]
            is_new = last.end >= start and not last.is_late and incident.was_shown
            if not incident.is_open and (name in before or (is_new and last.shows in _NEWS)):
                ended[name] = record
        for name in before.keys() - self._shown.keys() - ended.keys():
            ended[name] = _handed_over(before[name], start)
            if any(one.id == name for one in self._tracker.incidents):  # another shard has it now
                self._revisions[name] = Revision(ended[name], None)
        _log_changes(before, self._shown, ended)
        return tuple(self._shown.values()), tuple(ended.values())

    def _follow_leads(
        self, findings: Sequence[Finding], faults: Sequence[Fault], checks: EvidenceChecks
    ) -> None:
        """Slight loss or sparse traffic take many intervals, and the diagnosis must go on."""
        undecided = {
            lead: age + 1
            for lead, age in self._leads.items()
            if age + 1 < INTERVALS_KEPT and checks.shows(lead) in (Shows.UNDECIDED, None)
        }
        self._leads = {
            lead: age
            for lead, age in (dict.fromkeys(findings, 0) | undecided).items()
            if not any(map(lead.overlaps, faults))
        }


_NEWS = Shows.OUTAGE, Shows.END


def _counted_until(incident: LoggedIncident) -> float:
    """Return the time up to which the incident's sightings have counted the packets."""
    if incident.state is IncidentState.PENDING:
        return incident.status.last_found.end
    return incident.log[-1].end


def _handed_over(fault: Fault, time: float) -> Incident:
    """Return the record of an incident that goes on under another id, or on another shard."""
    fault = fault.with_fields(state=IncidentState.RESOLVED, end_reason=EndReason.REPLACED)
    return Incident(id=fault.incident or "", opened=fault.since or 0, closed=time, fault=fault)


def _log_changes(
    before: Mapping[str, Fault], after: Mapping[str, Fault], ended: Mapping[str, Incident]
) -> None:
    events = [
        (logging.INFO, "outage" if one.fault.short else "closed", one.fault)
        for one in ended.values()
    ]
    events += [
        (logging.WARNING, "fault", fault)
        for name, fault in after.items()
        if name not in before or set(before[name].link_ids or ()) != set(fault.link_ids or ())
    ]
    for level, event, fault in events:
        evidence = {"accusing", "clearing", "alternatives", "spans"}
        fields = fault.model_dump(mode="json", exclude=evidence, exclude_none=True)
        extra = {"fields": {"event": event, **fields}}
        log.log(level, "%s: %s on %s", event, fault.kind, fault.culprit, extra=extra)
