"""Why the collector says what it says of a link."""

from collections.abc import Sequence
from typing import NamedTuple, Self

from whichlink.model.link_info import LinkInfo
from whichlink.model.schema import Record
from whichlink.model.symptom import Symptom
from whichlink.model.verdict import (
    AgentTrouble,
    Fault,
    Finding,
    IncidentState,
    LinkStatus,
    SelectiveDrop,
    Unexplained,
    Verdict,
)
from whichlink.model.view import View

_MOST_MEASUREMENTS = 50


class IntervalCount(Record):
    """What one measurement gave in one interval. A number that it did not give is absent."""

    interval: int
    sent: int | None = None
    lost: int | None = None
    delay_ms: float | None = None
    added_delay_ms: float | None = None
    reason: str | None = None  # why its evidence was withheld, or at least its loss
    detail: str | None = None


class MeasurementRecord(Record):
    id: str
    route: tuple[str, ...]
    monitors: tuple[str, ...]
    profile: str | None = None
    view: View | None = None
    recent: tuple[IntervalCount, ...]  # the newest last; none while it is not watched

    @property
    def concern(self) -> tuple[bool, bool, bool]:
        """A sort key: withheld or lossy measurements matter most, and idle ones least."""
        was_withheld = any(count.reason for count in self.recent)
        return any(count.lost for count in self.recent), was_withheld, bool(self.recent)


class Workings(NamedTuple):
    """One profile's part of an explanation."""

    measurements: Sequence[MeasurementRecord]
    findings: Sequence[Finding]
    observations: Sequence[str]


class Explanation(LinkStatus):
    link: str
    plan: str | None = None  # in the API: its name, if the collector has several
    where: LinkInfo | None = None
    interval: int
    interval_s: float
    faults: tuple[Fault, ...]  # the open incidents that name the link
    unconfirmed: tuple[Fault, ...]  # the last interval's findings on it that are no incident yet
    weighed_for: tuple[Fault, ...]  # other links' incidents, for which it was an alternative
    unexplained: tuple[Unexplained, ...]  # bad readings across it that no link explains
    symptoms: tuple[Symptom, ...] = ()  # of the pairs whose routes cross it
    selective_drops: tuple[SelectiveDrop, ...] = ()  # on the routes across it
    observations: tuple[str, ...]  # evidence that comes from no route
    troubles: tuple[AgentTrouble, ...]  # of the agents that measure it
    measurement_count: int
    measurements: tuple[MeasurementRecord, ...]  # the first 50, with the worst first

    @classmethod
    def of(cls, where: LinkInfo, verdict: Verdict, parts: Sequence[Workings]) -> Self:
        link = where.link
        records = [record for part in parts for record in part.measurements]
        records.sort(key=lambda record: record.concern, reverse=True)
        ids, agents = {r.id for r in records}, {name for r in records for name in r.monitors}
        routes = {record.route for record in records}
        faults = tuple(fault for fault in verdict.faults if link in fault.links)
        findings = (finding for part in parts for finding in part.findings)
        return cls(
            **verdict.links[link].model_dump(),
            link=link,
            where=None if where.is_empty else where,
            interval=verdict.interval,
            interval_s=verdict.interval_s,
            faults=faults,
            unconfirmed=tuple(
                Fault.of(one, state=IncidentState.PENDING)
                for one in findings
                if not any(map(one.overlaps, faults))
            ),
            weighed_for=tuple(
                fault
                for fault in verdict.faults
                if link not in fault.links and any(link in a.links for a in fault.alternatives)
            ),
            unexplained=tuple(u for u in verdict.unexplained if u.evidence.measurement in ids),
            symptoms=tuple(one for one in verdict.symptoms if one.route in routes),
            selective_drops=tuple(d for d in verdict.selective_drops if d.route in routes),
            observations=tuple(dict.fromkeys(o for part in parts for o in part.observations)),
            troubles=tuple(trouble for trouble in verdict.troubles if trouble.agent in agents),
            measurement_count=len(records),
            measurements=tuple(records[:_MOST_MEASUREMENTS]),
        )
