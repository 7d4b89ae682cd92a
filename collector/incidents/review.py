"""The incidents stage follows the findings over time, and gives each link its state."""

import logging
from collections.abc import Callable, Collection, Sequence
from typing import NamedTuple

import numpy as np

from whichlink.collector.evidence.reading import Evidence
from whichlink.collector.evidence.watchlist import Focus
from whichlink.collector.incidents.checks import EvidenceChecks
from whichlink.collector.incidents.link_states import LinkStates
from whichlink.collector.incidents.tracker import IncidentTracker
from whichlink.collector.inference.assessor import Assessment, Outlook
from whichlink.collector.inference.history import INTERVALS_KEPT
from whichlink.collector.profiles import Profile
from whichlink.collector.settings import Settings
from whichlink.collector.topology.shard import Scope
from whichlink.model.plan import Plan
from whichlink.model.verdict import Fault, Incident, LinkStatus, LinkSum

log = logging.getLogger(__name__)


class Situation(NamedTuple):
    focus: Focus
    faults: tuple[Fault, ...]  # the open incidents, without those of other shards
    ended: tuple[Incident, ...]
    links: dict[str, LinkStatus]
    sums: tuple[LinkSum, ...]


class Review:
    def __init__(
        self,
        plan: Plan,
        settings: Settings,
        profile: Profile,
        tracker: IncidentTracker,
        scope: Scope,
    ) -> None:
        self._scope = scope
        self._interval_s, self._tracker = settings.interval_s, tracker
        self._profile = None if profile.is_default else profile.name
        self._states = LinkStates(plan)
        self._leads: dict[Fault, int] = {}  # findings not yet ruled out, and their intervals
        tracker.keep_links(plan.links)

    @property
    def outlook(self) -> Outlook:
        return Outlook(self._tracker.open, tuple(self._leads))

    def update(
        self,
        evidence: Evidence,
        assessment: Assessment,
        can_diagnose: Callable[[Collection[str]], bool],
        annotated: Callable[[Fault], Fault],
    ) -> Situation:
        tracker, checks = self._tracker, EvidenceChecks(evidence, assessment, self._interval_s)
        before, findings = tracker.open, assessment.findings.faults
        diagnosed = [
            self._of_profile(finding)
            for finding in findings
            if finding.withdrawn or can_diagnose([item.measurement for item in finding.accusing])
        ]
        ended = tracker.update(diagnosed, checks)
        ended += filter(None, map(tracker.add_outage, map(self._of_profile, assessment.outages)))
        ended += filter(
            None, (tracker.accept_level(one, checks.end) for one in assessment.level_shifts)
        )
        tracker.annotate(annotated)
        faults = tracker.open
        own, ended = self._own(before, faults, ended, checks.start)
        _log_changes(before, own, ended)
        self._follow_leads(evidence.interval, findings, faults, checks)

        alarmed = np.flatnonzero(assessment.alarmed).tolist()
        violations = tuple(evidence.readings[row].measurement.id for row in alarmed)
        violations += tuple(
            one.measurement.id
            for one in evidence.full_size
            if one.is_black_hole and one.measurement.id not in violations
        )
        is_calm = not (violations or faults or self._leads or tracker.awaits_outage)
        focus = Focus(violations, faults, is_calm, assessment.baselines.unlearned)
        states, sums = self._states.update(evidence, assessment, faults)
        if len(states) > len(links := self._scope.links):
            states = {link: state for link, state in states.items() if link in links}
            sums = tuple(one for one in sums if one.links[0] in links)
        return Situation(focus, own, tuple(ended), states, sums)

    def _own(
        self, before: Sequence[Fault], after: Sequence[Fault], ended: Sequence[Incident], now: float
    ) -> tuple[tuple[Fault, ...], list[Incident]]:
        """Leave out other shards' incidents. One that narrows to another's link ends here."""
        owns = self._scope.owns
        others = {fault.incident for fault in after if not owns(fault)}
        handed_over = (
            Incident(id=fault.incident or "", opened=fault.since or 0, closed=now, fault=fault)
            for fault in before
            if fault.incident in others
        )
        closed = [incident for incident in (*ended, *handed_over) if owns(incident.fault)]
        return tuple(filter(owns, after)), closed

    def _of_profile(self, fault: Fault) -> Fault:
        return fault.with_fields(profile=self._profile) if self._profile else fault

    def _follow_leads(
        self,
        interval: int,
        findings: Sequence[Fault],
        faults: Sequence[Fault],
        checks: EvidenceChecks,
    ) -> None:
        """Slight loss or sparse traffic take many intervals, and the diagnosis must go on."""
        undecided = {
            lead: seen
            for lead, seen in self._leads.items()
            if interval - seen < INTERVALS_KEPT
            and checks.recovery(lead) in ("undecided", "no evidence")
        }
        self._leads = {
            lead: seen
            for lead, seen in (dict.fromkeys(findings, interval) | undecided).items()
            if not any(map(lead.overlaps, faults))
        }


def _log_changes(
    before: Sequence[Fault], after: Sequence[Fault], ended: Sequence[Incident]
) -> None:
    known = {(fault.kind, fault.culprit) for fault in before}
    events = [(logging.INFO, "outage" if one.fault.short else "closed", one.fault) for one in ended]
    events += [(logging.WARNING, "fault", f) for f in after if (f.kind, f.culprit) not in known]
    for level, event, fault in events:
        fields = fault.model_dump(
            exclude={"accusing", "clearing", "alternatives"}, exclude_none=True
        )
        extra = {"fields": {"event": event, **fields}}
        log.log(level, "%s: %s on %s", event, fault.kind, fault.culprit, extra=extra)
