"""Turns one interval's assessment into sightings: of what it finds, and of what it rules out."""

from dataclasses import replace
from functools import cache, cached_property

import numpy as np

from whichlink.collector.counts.links import LinkCounts
from whichlink.collector.evidence.packed import Packed
from whichlink.collector.evidence.reading import Evidence
from whichlink.collector.incidents.incident import LoggedIncident
from whichlink.collector.incidents.sighting import Shows, Sighting, Subject
from whichlink.collector.incidents.status import Status
from whichlink.collector.inference.assessor import Assessment
from whichlink.collector.inference.outages import Outage
from whichlink.collector.inference.table import Floats, Mask
from whichlink.collector.rate_tests import Tally, are_too_few, intervals_since_onset
from whichlink.model.verdict import Finding, IncidentState

SURE = 0.95

_UNBROKEN = (IncidentState.PENDING, IncidentState.FIRING)
_TRIES_BEFORE_AN_INCIDENT = 10
_ROUTES_AWAITED_S = 90.0  # at the most, or a router or agent that hangs would hold back incidents


class EvidenceChecks:
    def __init__(
        self, evidence: Evidence, assessment: Assessment, counts: LinkCounts, interval_s: float
    ) -> None:
        self._counts = counts
        self._evidence = evidence
        self._assessment = assessment
        self._table = assessment.table
        self._packets_across = cache(assessment.history.packets_across)
        self._interval_s = interval_s
        self.start = evidence.interval * interval_s
        self.end = (evidence.interval + 1) * interval_s

    def found(
        self, finding: Finding, subject: Subject, counted_until: float, earlier: Status | None
    ) -> Sighting:
        """Return the sighting of a sure finding.

        Its packets are counted back to the fault's onset, but not beyond `counted_until`. `earlier`
        is the status of the fault, if it has been sighted before.
        """
        sent, lost = self._packets_across(finding.links)
        most = max(1, round(min(len(sent), (self.end - counted_until) / self._interval_s)))
        sent = sent[:most]
        lost = lost[:most]
        intervals = 1
        if _is_random_loss(finding):
            intervals = intervals_since_onset(sent, lost, finding.loss or 1)
        elif finding.kind == "down":
            intervals += int(lost[1:].astype(bool).cumprod().sum())
        onset = self.end - intervals * self._interval_s
        is_seen = bool(lost[0]) or not _is_random_loss(finding)
        is_open = bool(earlier and earlier.is_open and not earlier.subject.is_group)
        sighting = Sighting(
            Shows.FAULT,
            subject,
            self.start,
            self.end,
            finding,
            began=onset if intervals > 1 else None,
            is_seen=is_seen,
            may_open=is_seen and self._are_routes_checked(finding, onset, earlier),
            is_confirmed=not is_open and self._confirms(finding),
        )
        return self._with_packets(sighting, finding, counted_until, earlier)

    def outage(self, outage: Outage, subject: Subject, earlier: Status | None) -> Sighting:
        """After an earlier outage, the packets that got through since then are counted too."""
        end = round(outage.start + outage.length_s, 3)
        sent = outage.lost
        if earlier and earlier.toll.last < outage.start:
            sent = max(sent, self._counts.sent(outage.finding.links, earlier.toll.last, end))
        return Sighting(
            Shows.OUTAGE,
            subject,
            self.start,
            self.end,
            outage.finding,
            began=outage.start,
            sent=sent,
            lost=outage.lost,
            last_lost=end,
            outages=1,
            outage_s=outage.length_s,
        )

    def revisited(self, fault: Finding, incident: LoggedIncident) -> Sighting | None:
        """Return what the interval shows of an earlier fault, unless it has no evidence on it."""
        if not (shows := self.shows(fault)):
            return None
        sighting = Sighting(shows, incident.subject, self.start, self.end)
        if shows is not Shows.CLEAR:
            _, lost = self._packets_across(fault.links)
            is_seen = bool(lost[0]) if _is_random_loss(fault) else shows is Shows.HINT
            sighting = replace(sighting, is_seen=is_seen)
        # The interval in which a fault ends holds its last losses, whatever it shows as a whole.
        last = incident.log[-1]
        holds_the_end = last.shows is Shows.FAULT and last.is_seen and _loses_packets(fault)
        if sighting.is_seen or holds_the_end:
            return self._with_packets(sighting, fault, last.end, incident.status)
        return sighting

    def _with_packets(
        self, sighting: Sighting, fault: Finding, counted_until: float, earlier: Status | None
    ) -> Sighting:
        """Add the packets since the fault's last loss; or if it has been gone, since its onset.

        A link that is out again and again is judged by all its packets, the good times' too.
        """
        links = fault.links
        if not _loses_packets(fault):
            return replace(sighting, sent=self._counts.sent(links, self.start, self.end))
        if earlier and (fault.kind == "down" or earlier.state in _UNBROKEN):
            losses = self._counts.losses(links, earlier.toll.counted_until, earlier.toll.last)
        else:
            onset = self._counts.onset(links, fault.loss or 1, counted_until)
            losses = self._counts.losses(links, max(onset, counted_until), None)
        if not losses:
            return sighting
        return replace(
            sighting,
            sent=losses.sent,
            lost=losses.lost,
            first_lost=losses.first,
            last_lost=losses.last,
        )

    def shows(self, fault: Finding) -> Shows | None:
        """A fault is ruled out when packets have crossed each of its links, and do not show it."""
        table = self._table
        findings = self._assessment.findings
        if any(map(fault.overlaps, findings.faults)):
            return Shows.HINT
        if fault.withdrawn and self._evidence.routers_were_asked:
            return Shows.CLEAR  # they advertise it again
        if fault.delay_limit_ms:
            return None if fault.links[0] in self._assessment.may_be_over_limit else Shows.CLEAR
        if largest := fault.largest_passing:
            tried = self._evidence.full_size
            carrying = {k for one in tried if one.largest > largest for k in one.links}
            return Shows.CLEAR if carrying.issuperset(fault.links) else None
        others = [other for other in findings.faults if other.kind == fault.kind]
        usable = ~table.broken & table.in_view(fault.view)
        if fault.kind == "down":
            usable &= (table.lost < table.sent) | (table.delay_samples > 0)
        else:
            usable &= table.sent > 0 if fault.kind == "loss" else ~np.isnan(table.added_ms)
            if (alarmed := findings.alarmed.get(fault.kind)) is not None:
                # A bad reading can clear the link only if another fault accounts for it.
                usable &= ~alarmed | table.crossing([k for other in others for k in other.links])
        columns = [table.routes.columns[link] for link in fault.links]
        if not table.sum_by_link(usable)[columns].all():
            return None
        if fault.loss and not self._rules_out_loss(fault, usable, columns):
            return Shows.UNDECIDED
        return Shows.CLEAR

    def _confirms(self, finding: Finding) -> bool:
        """Say whether the probes of this interval alone bear out the losses of the one before.

        A burst is no proof that loss goes on, so each run of lost probes counts as one.
        """
        accusers = {one.measurement for one in finding.accusing}
        counts = self._evidence.counts or Packed()
        own = [counts[self._count_rows[name]] for name in accusers if name in self._count_rows]
        events = Tally(sum(one.sent for one in own), sum(one.loss_runs or 0 for one in own))
        if not events.lost or not _loses_packets(finding) or finding.or_else:
            return False
        if _is_random_loss(finding) and self._may_all_be_policed(finding):
            return False
        if not self._counts.has_lost_before(finding.links):
            return False
        if finding.kind == "down":
            return all(one.lost == one.sent for one in own)
        return events.is_over(self._counts.threshold, _TRIES_BEFORE_AN_INCIDENT)

    @cached_property
    def _count_rows(self) -> dict[str, int]:
        measurements = (self._evidence.counts or Packed()).objects("measurement")
        return {one.id: row for row, one in enumerate(measurements)}

    @cached_property
    def _shares_spared(self) -> Floats:
        """This is the share of each reading's packets that the findings of loss leave."""
        spared = np.ones(len(self._table.sent))
        for finding in self._assessment.findings.faults:
            if finding.loss:
                spared[self._table.crossing(finding.links)] *= 1 - finding.loss
        return spared

    def _may_all_be_policed(self, finding: Finding) -> bool:
        """Routers often have the same limit, so several that are untried confirm nothing."""
        return all(one.or_else for one in self._table.readings_of(finding.accusing))

    def _are_routes_checked(self, finding: Finding, onset: float, earlier: Status | None) -> bool:
        """A fault may be a route that has changed, until the route has been seen since.

        Measurements that join the accusers later are not waited for, or new ones could keep coming.
        """
        began = earlier.began if earlier else onset
        if finding.withdrawn or self.end - began > _ROUTES_AWAITED_S + self._interval_s:
            return True
        checked_at = self._evidence.route_checked_at
        first_seen = began + self._interval_s
        accusers = {one.measurement for one in finding.accusing}
        before = {one.measurement for one in earlier.latest.accusing} if earlier else set()
        return all(checked_at(name) >= first_seen for name in accusers & before or accusers)

    def _rules_out_loss(self, fault: Finding, usable: Mask, columns: list[int]) -> bool:
        """Say whether each link has had enough packets to show that it lacks half of the loss."""
        table = self._table
        sent, lost = self._assessment.sums
        share = 1 - (1 - (fault.loss or 0) / 2) * self._shares_spared
        expected = table.sum_by_link(sent * share * usable)[columns]
        return are_too_few(table.sum_by_link(lost * usable)[columns], expected)


def _loses_packets(finding: Finding) -> bool:
    return finding.kind == "down" or _is_random_loss(finding)


def _is_random_loss(finding: Finding) -> bool:
    return finding.kind == "loss" and not finding.largest_passing
