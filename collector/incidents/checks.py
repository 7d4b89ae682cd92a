"""Asks one interval's evidence whether a fault may open an incident, and whether one has ended."""

import numpy as np
from scipy.special import pdtr

from whichlink.collector.evidence.reading import Evidence
from whichlink.collector.incidents.incident import Recovery
from whichlink.collector.incidents.tracker import SURE, Checks
from whichlink.collector.inference.assessor import Assessment
from whichlink.collector.inference.table import Floats, Mask
from whichlink.model.verdict import Fault

_P_VALUE_TO_DECIDE = 0.01


class EvidenceChecks(Checks):
    def __init__(self, evidence: Evidence, assessment: Assessment, interval_s: float) -> None:
        self._evidence, self._assessment, self._table = evidence, assessment, assessment.table
        self._interval_s = interval_s
        self.start, self.end = evidence.interval * interval_s, (evidence.interval + 1) * interval_s

    def may_open(self, finding: Fault) -> bool:
        """Loss must still be going on, and the routes must have been seen since the fault began."""
        table = self._table
        is_stale = finding.kind == "loss" and not table.lost[table.crossing(finding.links)].any()
        is_stale &= not finding.largest_passing
        # Asking the routers may take longer than an interval, so an earlier sighting will do.
        is_checked = any(
            snapshot.interval * self._interval_s <= self._evidence.routes_seen_at
            for snapshot in self._assessment.history.snapshot.notes
            if any(finding.overlaps(one) and one.confidence >= SURE for one in snapshot.findings)
        )
        return not is_stale and (is_checked or bool(finding.withdrawn))

    def recovery(self, fault: Fault) -> Recovery:
        """A fault has ended when packets have crossed each of its links, and do not show it."""
        table, findings = self._table, self._assessment.findings
        if any(map(fault.overlaps, findings.faults)):
            return "persists"
        if fault.withdrawn and self._evidence.routers_were_asked:
            return "ended"  # they advertise it again
        if largest := fault.largest_passing:
            tried = self._evidence.full_size
            carrying = {k for one in tried if one.largest > largest for k in one.links}
            return "ended" if carrying.issuperset(fault.links) else "no evidence"
        others = [other for other in findings.faults if other.kind == fault.kind]
        usable = ~table.broken
        if fault.kind == "down":
            usable &= (table.lost < table.sent) | (table.delay_samples > 0)
        else:
            usable &= table.sent > 0 if fault.kind == "loss" else ~np.isnan(table.added_ms)
            if (alarmed := findings.alarmed.get(fault.kind)) is not None:
                # A bad reading can clear the link only if another fault accounts for it.
                usable &= ~alarmed | table.crossing([k for other in others for k in other.links])
        columns = [table.routes.columns[link] for link in fault.links]
        if not table.sum_by_link(usable)[columns].all():
            return "no evidence"
        if fault.loss and not self._rules_out_loss(fault, others, usable, columns):
            return "undecided"
        return "ended"

    def packets(self, fault: Fault, is_new: bool = False) -> tuple[int, int]:
        """A new fault is followed back for as long as each interval lost packets across it."""
        sent, lost = self._assessment.history.packets_across(fault.links)
        n = 1
        while is_new and n < 10 and lost[n]:
            n += 1
        return int(sent[:n].sum()), int(lost[:n].sum())

    def _rules_out_loss(
        self, fault: Fault, others: list[Fault], usable: Mask, columns: list[int]
    ) -> bool:
        """Whether each link has had enough packets to show that it lacks half of the loss."""
        table, (sent, lost) = self._table, self._assessment.sums
        share: Floats = np.full(len(sent), (fault.loss or 0) / 2)
        for other in others:
            share += (1 - share) * table.crossing(other.links) * (other.loss or 0)
        expected, found = (table.sum_by_link(n * usable)[columns] for n in (sent * share, lost))
        return bool((pdtr(found, expected) <= _P_VALUE_TO_DECIDE).all())
