"""An incident is an id and a log of sightings. The database keeps it in the same form."""

import hashlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

from pydantic import TypeAdapter

from whichlink.collector.incidents.sighting import Shows, Sighting, Subject
from whichlink.collector.incidents.status import Status
from whichlink.model.impact import Impact
from whichlink.model.link_info import LinkInfo
from whichlink.model.verdict import Cause, EndReason, Finding, IncidentState, Severity

MOST_SIGHTINGS = 40

_WITHOUT_EVIDENCE: dict[str, object] = {"accusing": (), "clearing": (), "alternatives": ()}


@dataclass(frozen=True, eq=False)
class LoggedIncident:
    log: tuple[Sighting, ...]
    interval_s: float
    id: str = ""  # none while it is pending
    was_shown: bool = False  # by a verdict, under this id; or else only the history has it
    aliases: tuple[str, ...] = ()  # the ids of the incidents that it has taken in
    alert_names: Mapping[str, str] = field(default_factory=dict)  # by id, while it is open
    cause: Cause | None = None
    where: tuple[LinkInfo, ...] | None = None
    impact: Impact | None = None
    severities: tuple[Severity, ...] = ()

    @cached_property
    def status(self) -> Status:
        return Status(self.log, self.interval_s)

    @property
    def subject(self) -> Subject:
        return self.status.subject

    @property
    def state(self) -> IncidentState:
        return self.status.state

    @property
    def is_open(self) -> bool:
        return self.status.is_open

    def with_sightings(self, *sightings: Sighting) -> Self:
        log = list(self.log)
        for sighting in sightings:
            if log[-1].is_continued_by(sighting):
                log[-1] = log[-1].extended(sighting)
            else:
                log.append(sighting)
        if len(log) > MOST_SIGHTINGS:
            log = _shortened(log, self.interval_s)
        return replace(self, log=tuple(log))

    def ended(self, time: float, reason: EndReason) -> Self:
        end = time + self.interval_s
        last = Sighting(Shows.END, self.subject, time, end, end_reason=reason)
        return self.with_sightings(last)

    def recalled(self) -> Self:
        return replace(self, log=tuple(replace(one, is_recalled=True) for one in self.log))

    def shifted(self, seconds: float, now: float) -> Self:
        """Follow a step of the clock. An earlier run's times stay, unless they would lie ahead."""
        is_ahead = any(one.is_recalled and one.start > now for one in self.log)
        log = (one.shifted(seconds) if is_ahead or not one.is_recalled else one for one in self.log)
        return replace(self, log=tuple(log))

    def at_interval(self, interval_s: float) -> Self:
        """Return it for a collector whose interval may have been changed."""
        return self if interval_s == self.interval_s else replace(self, interval_s=interval_s)

    def named(self) -> Self:
        """Give it an id, on which the collectors of a pair agree if they sight it alike."""
        status = self.status
        subject = repr((status.subject.kind, status.subject.links, status.latest.profile))
        digest = hashlib.sha256(subject.encode()).hexdigest()[:6]
        return replace(self, id=f"{status.opened:.0f}-{digest}")

    def to_json(self) -> str:
        """Only the last finding and the worst keep their evidence, which is most of the size."""
        kept = self.status.last_found.finding, self.status.peak

        def brief(finding: Finding | None) -> Finding | None:
            if finding is None or any(finding is one for one in kept):
                return finding
            return finding.model_copy(update=_WITHOUT_EVIDENCE)

        log = (replace(one, finding=brief(one.finding), peak=brief(one.peak)) for one in self.log)
        return _JSON.dump_json(replace(self, log=tuple(log)), exclude_defaults=True).decode()

    @staticmethod
    def from_json(text: str) -> "LoggedIncident":
        return _JSON.validate_json(text)


_JSON = TypeAdapter(LoggedIncident)


def _shortened(log: Sequence[Sighting], interval_s: float) -> list[Sighting]:
    """Put one sighting in the place of the older half of a log."""
    half = len(log) // 2
    found = [n for n in range(2, half) if log[n - 1].shows in (Shows.FAULT, Shows.OUTAGE)]
    cut = max(found, default=half)
    status = Status(log[:cut], interval_s)
    if status.state is IncidentState.PENDING:
        return [log[0], *log[cut:]]
    is_of_outages = status.is_flapping or status.is_short
    summary = Sighting(
        Shows.OUTAGE if is_of_outages else Shows.FAULT,
        status.subject,
        start=log[cut - 1].start if is_of_outages else status.opened - interval_s,
        end=log[cut - 1].end,
        finding=status.latest,
        peak=status.peak,
        began=status.opened if is_of_outages else status.began,
        is_seen=True,
        may_open=True,
        is_late=status.is_late,
        sent=status.toll.sent,
        lost=status.toll.lost,
        first_lost=status.toll.first,
        last_lost=status.toll.last,
        outage_times=tuple(status.toll.outages),
        spans=tuple(status.toll.spans.kept),
        outages=status.outages,
        outage_s=status.outage_s,
        comebacks=status.flaps,
    )
    return [summary, *log[cut:]]
