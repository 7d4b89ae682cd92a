"""Puts an incident as verdicts and the history show it, under the names that things have now."""

from typing import NamedTuple

from whichlink.collector.incidents.incident import LoggedIncident
from whichlink.collector.incidents.sighting import Shows, Sighting, Subject
from whichlink.collector.topology.names import Names
from whichlink.model.verdict import EndReason, Fault, Finding, Incident

_OF_THE_PEAK = (
    "loss",
    "loss_range",
    "delay_ms",
    "delay_range_ms",
    "delay_limit_ms",
    "accusing",
    "clearing",
    "affects",
    "view",
    "suffering_flows",
    "largest_passing",
)


class Revision(NamedTuple):
    """An incident that has changed, for the database."""

    record: Incident
    logged: LoggedIncident | None


def subject_of(finding: Finding, names: Names) -> Subject:
    node = finding.node and names.id_of(finding.node)
    return Subject(finding.kind, tuple(map(names.id_of, finding.links)), node)


def fault_of(incident: LoggedIncident, names: Names, now: float) -> Fault:
    """An open one has its latest figures, and a resolved one those of its peak."""
    status = incident.status
    subject = status.subject
    latest = status.latest
    figures = {key: getattr(status.peak, key) for key in _OF_THE_PEAK if status.closed is not None}
    evidence_until = incident.log[-1].end
    lacks_evidence = status.is_open and now - evidence_until > incident.interval_s / 2
    renamed = {
        names.name_of(own): name
        for own, name in incident.alert_names.items()
        if names.name_of(own) != name and own in (*subject.links, subject.node)
    }
    return Fault.of(
        latest,
        **figures,
        links=tuple(map(names.name_of, subject.links)),
        link_ids=subject.links,
        node=subject.node and names.name_of(subject.node),
        alerted_as=renamed or None,
        separate_by=latest.separate_by if subject.is_group else None,
        incident=incident.id,
        state=status.state,
        end_reason=status.end_reason,
        began=status.toll.first,
        since=status.opened,
        last_seen=status.toll.last,
        no_evidence_since=evidence_until if lacks_evidence else None,
        flaps=status.flaps,
        peak_loss=status.peak.loss,
        peak_delay_ms=status.peak.delay_ms,
        packets_sent=status.toll.sent,
        packets_lost=status.toll.lost,
        outages=status.outages or None,
        outage_s=round(status.outage_s, 3) or None,
        outage_times=tuple(status.toll.outages) or None,
        short=status.is_short or None,
        flapping=status.is_flapping or None,
        level_shift=status.end_reason is EndReason.LEVEL_SHIFT or None,
        cause=incident.cause,
        where=incident.where,
        impact=incident.impact,
        severities=incident.severities or None,
        spans=tuple(status.toll.spans.kept) or None,
    )


def record_of(incident: LoggedIncident, names: Names, now: float) -> Incident:
    return Incident(
        id=incident.id,
        opened=incident.status.opened,
        closed=incident.status.closed,
        late=not incident.was_shown,
        fault=fault_of(incident, names, now),
    )


def from_record(record: Incident, interval_s: float) -> LoggedIncident:
    """Make a log for an incident that an earlier release has stored. Its names serve as ids."""
    fault = record.fault
    fields = {key: getattr(fault, key) for key in Finding.model_fields}
    latest = Finding.model_validate(fields | {"where": None})
    if latest.or_else and not latest.or_else_probability:  # that release took it for as likely
        latest = latest.with_fields(or_else_probability=latest.confidence)
    peak = latest
    if (fault.peak_loss or 0) > (fault.loss or 0):
        peak = latest.with_fields(loss=fault.peak_loss, loss_range=None)
    if (fault.peak_delay_ms or 0) > (fault.delay_ms or 0):
        peak = latest.with_fields(delay_ms=fault.peak_delay_ms, delay_range_ms=None)
    is_of_outages = bool(fault.short or fault.flapping)
    end = max(fault.last_seen or 0, record.opened + interval_s)
    summary = Sighting(
        Shows.OUTAGE if is_of_outages else Shows.FAULT,
        Subject(fault.kind, fault.link_ids or fault.links, fault.node),
        start=(end if is_of_outages else record.opened) - interval_s,
        end=end,
        finding=latest,
        peak=peak,
        began=record.opened,
        is_seen=True,
        may_open=True,
        is_late=record.late,
        sent=fault.packets_sent or 0,
        lost=fault.packets_lost or 0,
        outages=fault.outages or 0,
        outage_s=fault.outage_s or 0,
        comebacks=fault.flaps or 0,
    )
    incident = LoggedIncident(
        (summary,), interval_s, record.id, not record.late, cause=fault.cause, where=fault.where
    )
    if record.closed is None:
        return incident
    reason = EndReason.LEVEL_SHIFT if fault.level_shift else EndReason.REPAIRED
    return incident.ended(record.closed, reason)
