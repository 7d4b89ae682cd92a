"""Follows one incident's subject, its peak and totals, and how near it is to closing."""

import hashlib
from dataclasses import dataclass
from typing import Literal, Self

from whichlink.model.verdict import Fault, Incident

Recovery = Literal["persists", "no evidence", "undecided", "ended"]

QUIET_TO_CLOSE = 2
SIGHTINGS_WITHIN = 10
"""Sightings that are more intervals apart may be of two faults."""

_LONGEST_HOLD = 60  # intervals
_LONGEST_HOLD_S = 600.0  # for long intervals; no alert should outlast its fault by hours
_REOPENS_WITHIN = 30  # intervals
_OUTAGES_TO_FLAP = 3  # as in route flap damping; a failover and its return are two
_MORE_LOSSES_TO_REFINE = 1.5
_COUNTS = "packets_sent", "packets_lost"
_FIGURES = (
    "loss",
    "loss_range",
    "delay_ms",
    "delay_range_ms",
    "accusing",
    "clearing",
    "affects",
    "largest_passing",
)
_UNCONFIRMED = 0.5  # nothing measured then favours the link over the other cause


@dataclass(eq=False)
class TrackedIncident:
    fault: Fault
    peak: Fault  # the sighting whose loss or delay is surely the highest
    is_open: bool
    seen_at: float  # the end of the last interval that confirmed it
    outage_ended_at: float = 0.0
    unseen_for: int = 0  # intervals
    undecided_for: int = 0  # of those, the ones with too few packets to tell
    quiet_for: int = 0  # of those, the ones whose evidence was against the fault
    patience: int = QUIET_TO_CLOSE
    earlier: Incident | None = None  # its record up to its last break, such as a closing
    resumed_at: float = 0.0  # after that break

    @classmethod
    def begin(cls, finding: Fault, since: float, is_open: bool) -> Self:
        subject = repr((finding.kind, finding.links, finding.profile)).encode()
        name = f"{since:.0f}-{hashlib.sha256(subject).hexdigest()[:6]}"
        fault = finding.with_fields(incident=name, since=since, last_seen=since, flaps=0)
        return cls(fault, fault, is_open, since)

    @classmethod
    def recalled(cls, fault: Fault) -> Self:
        """Take up an incident that was open when the collector stopped."""
        peak = fault
        if (fault.peak_loss or 0) > (fault.loss or 0):
            peak = fault.with_fields(loss=fault.peak_loss, loss_range=None)
        if (fault.peak_delay_ms or 0) > (fault.delay_ms or 0):
            peak = fault.with_fields(delay_ms=fault.peak_delay_ms, delay_range_ms=None)
        incident = cls(fault, peak, True, fault.since or 0)
        if fault.flaps:  # so it has had a break, whose time is not stored
            incident._break(resumed_at=incident.last_seen)
        return incident

    @property
    def last_seen(self) -> float:
        """The first release did not store that."""
        return self.fault.last_seen or self.fault.since or 0

    @property
    def is_remembered(self) -> bool:
        """Whether the same fault, if it came back now, would still be this incident."""
        return self.is_open or (self.quiet_for < self.patience + _REOPENS_WITHIN)

    @property
    def is_only_held_open(self) -> bool:
        """Whether it would have closed by now, had it not come back before."""
        return self.is_open and self.quiet_for >= QUIET_TO_CLOSE

    def note_break(self, start: float, end: float, packets: tuple[int, int]) -> None:
        """It is found between these times. Note if it was closed, quiet or long unseen before."""
        is_long_unseen = start - self.last_seen > SIGHTINGS_WITHIN * (end - start)
        is_long_unseen &= _is_shown(self.fault, True, packets)  # or else the break goes on
        if not self.is_open:
            self.resumed_at = start
        elif is_long_unseen or self.is_only_held_open:
            self._break(resumed_at=start)

    def record_before_break(self, finding: Fault, always: bool) -> Incident | None:
        """Return a group's record up to its last break, if the finding clears any of its links."""
        is_group = bool(self.fault.links[1:]) and not (self.fault.node or finding.node)
        clears_some = not set(self.fault.links) <= set(finding.links)
        return self.earlier if is_group and (clears_some or always) else None

    def since_break(self, earlier: Incident, finding: Fault) -> Self:
        """Return an incident of its own for the time since that break."""
        new = self.begin(finding, self.resumed_at, is_open=True)
        counts = {
            key: (getattr(self.fault, key) or 0) - (getattr(earlier.fault, key) or 0)
            for key in _COUNTS
        }
        new.fault, new.patience = new.fault.with_fields(**counts), self.patience
        return new

    def confirm(
        self, finding: Fault, packets: tuple[int, int], is_steady: bool, end: float
    ) -> None:
        """Take a sure finding's figures. Its links may narrow the subject, and never move it."""
        before = self.fault
        if _surely_at_least(finding) >= _surely_at_least(self.peak) or _refines(finding, self.peak):
            self.peak = finding
        subject = finding if _narrows(finding, before) else before
        self.fault = finding.with_fields(
            **_confirmation(finding, before if self.is_open else finding),
            links=subject.links,
            node=subject.node,
            separate_by=subject.separate_by,
            incident=before.incident,
            since=before.since,
            last_seen=end if _is_shown(finding, True, packets) else before.last_seen,
            flaps=(before.flaps or 0) + (not self.is_open),
            flapping=None if is_steady else before.flapping,
            cause=before.cause,
            outages=before.outages,
            outage_s=before.outage_s,
            peak_loss=self.peak.loss,
            peak_delay_ms=self.peak.delay_ms,
            packets_sent=(before.packets_sent or 0) + packets[0],
            packets_lost=(before.packets_lost or 0) + packets[1],
        )
        self.seen_at = end
        self._come_back(self.unseen_for * (not self.is_open))

    def may_take(self, outage: Fault) -> bool:
        """An outage narrows a group only if it is the group's own, or follows others."""
        fault, is_new = self.fault, (outage.since or 0) >= self.seen_at
        would_narrow = not fault.node and set(outage.links) < set(fault.links)
        is_of_outages = fault.short or fault.flapping
        return fault.overlaps(outage) and not (is_new and would_narrow and not is_of_outages)

    def add_outage(self, outage: Fault) -> None:
        """Count an outage that has ended. The third makes the link a flapping one."""
        start, length_s, before = outage.since or 0, outage.outage_s or 0, self.fault
        if start <= self.outage_ended_at:  # a measurement that was slow to report the last one
            return
        self.outage_ended_at, outages = start + length_s, (before.outages or 0) + 1
        is_new = start >= self.seen_at  # otherwise the incident has been open for it
        counts = {
            key: (getattr(before, key) or 0) + (getattr(outage, key) or 0) * is_new
            for key in _COUNTS
        }
        self.fault = (outage if _narrows(outage, before) else before).with_fields(
            **counts,
            **_confirmation(outage, before),
            incident=before.incident,
            since=before.since,
            last_seen=max(self.last_seen, self.outage_ended_at),
            cause=before.cause,
            flaps=max(before.flaps or 0, outages - 1),
            outages=outages,
            outage_s=round((before.outage_s or 0) + length_s, 3),
            short=(before.short and outages < _OUTAGES_TO_FLAP) or None,
            flapping=outages >= _OUTAGES_TO_FLAP or None,
        )
        self.peak, self.seen_at = self.fault, max(self.seen_at, self.outage_ended_at)
        if outages >= _OUTAGES_TO_FLAP:
            self._come_back(self.unseen_for + 1)
            self.earlier = None  # outages are narrowed down by comparing one with the next
        elif not self.is_open:
            self.unseen_for = self.quiet_for = 0
            self.close(self.seen_at)

    def go_without(
        self, recovery: Recovery, start: float, end: float, packets: tuple[int, int]
    ) -> None:
        """Pass the interval between these times, in which the fault was not confirmed."""
        fault = self.fault
        since = fault.no_evidence_since if fault.no_evidence_since is not None else start
        changes: dict[str, object] = {
            "no_evidence_since": since if recovery == "no evidence" else None
        }
        is_shown = _is_shown(fault, recovery == "persists", packets)
        if is_shown or recovery == "persists":
            self.note_break(start, end, packets)
        if is_shown:
            changes["last_seen"] = end
        if recovery == "persists":
            self.unseen_for = self.undecided_for = self.quiet_for = 0
            changes["packets_sent"] = (fault.packets_sent or 0) + packets[0]
            changes["packets_lost"] = (fault.packets_lost or 0) + packets[1]
        else:
            self.unseen_for += 1
            self.undecided_for += recovery == "undecided"
            self.quiet_for += recovery == "ended"
        self.fault = fault.model_copy(update=changes)
        is_too_long = (self.quiet_for + 1) * (end - start) > _LONGEST_HOLD_S
        has_ended = self.quiet_for >= (QUIET_TO_CLOSE if is_too_long else self.patience)
        # So many intervals of packets that do not show the fault are evidence too.
        self.is_open = not has_ended and self.undecided_for <= _LONGEST_HOLD

    def stay_closed(self) -> None:
        self.unseen_for, self.quiet_for = self.unseen_for + 1, self.quiet_for + 1

    def close(self, now: float) -> Incident:
        self.earlier = self.record(now)
        return self.earlier

    def record(self, closed: float) -> Incident:
        """Put it as the history keeps it: with the figures of its peak, and not of its end."""
        fault = self.fault.model_copy(
            update={key: getattr(self.peak, key) for key in _FIGURES} | {"no_evidence_since": None}
        )
        return Incident(
            id=fault.incident or "", opened=fault.since or 0, closed=closed, fault=fault
        )

    def _break(self, resumed_at: float) -> None:
        self.earlier, self.resumed_at = self.record(self.last_seen), resumed_at

    def _come_back(self, gap: int) -> None:
        self.patience = max(self.patience, min(_LONGEST_HOLD, 2 * gap))
        self.is_open, self.unseen_for, self.undecided_for, self.quiet_for = True, 0, 0, 0


def _is_shown(fault: Fault, is_found: bool, packets: tuple[int, int]) -> bool:
    """A finding of loss outlives the loss, since it rests on sums over many intervals."""
    return packets[1] > 0 if fault.kind == "loss" and not fault.largest_passing else is_found


def _confirmation(finding: Fault, before: Fault) -> dict[str, object]:
    """A fault that has been confirmed once stays so."""
    or_else = finding.or_else if before.or_else else None
    confidence = finding.confidence * (_UNCONFIRMED if or_else else 1)
    return {"or_else": or_else, "confidence": round(confidence, 3)}


def _narrows(finding: Fault, subject: Fault) -> bool:
    """A router stays the subject, whichever of its links show the fault."""
    if finding.node:
        return finding.node == subject.node
    return set(finding.links) <= set(subject.links)


def _surely_at_least(fault: Fault) -> float:
    """The low end of its range, since the highest estimate is often just the least precise."""
    ends = fault.loss_range or fault.delay_range_ms
    return ends[0] if ends else fault.loss or fault.delay_ms or 0


def _refines(finding: Fault, peak: Fault) -> bool:
    """Whether it measures the same loss as the peak did, over more lost packets."""
    if not finding.loss_range or not peak.loss_range:
        return False
    lost, lost_before = (sum(item.lost for item in one.accusing) for one in (finding, peak))
    is_alike = finding.loss_range[1] >= peak.loss_range[0]
    return is_alike and lost >= _MORE_LOSSES_TO_REFINE * lost_before
