"""Decides whether two things are one fault. Live and late sightings are held to the same rules."""

from whichlink.collector.incidents.incident import LoggedIncident
from whichlink.collector.incidents.sighting import Sighting
from whichlink.collector.incidents.status import Status
from whichlink.collector.rate_tests import Tally, may_hold_a_run
from whichlink.model.verdict import EndReason, IncidentState

COMES_BACK_WITHIN = 30  # intervals after it was resolved

_TOUCHING = 3  # intervals, by which two views of one fault may differ in time


def is_sighting_of(sighting: Sighting, incident: LoggedIncident) -> bool:
    """A router's fault is no sighting of the open incident of one of its links."""
    if incident.state is IncidentState.PENDING:
        return sighting.subject.overlaps(incident.status.last_found.subject)
    is_same_router = sighting.subject.node in (None, incident.subject.node)
    return is_same_router and sighting.subject.overlaps(incident.subject)


def is_outage_of(outage: Sighting, incident: LoggedIncident) -> bool:
    """An outage narrows a group only if it fell in the group's time, or follows other outages."""
    status = incident.status
    if status.state is IncidentState.PENDING or not outage.subject.overlaps(status.subject):
        return False
    if not (status.is_open or may_come_back(incident, outage.start)):
        return False
    would_narrow = status.subject.is_group and set(outage.subject.links) < set(status.subject.links)
    is_later = (outage.began or 0) >= status.last_seen
    return status.is_short or status.is_flapping or not (would_narrow and is_later)


def is_return_of(new: LoggedIncident, resolved: LoggedIncident) -> bool:
    if not may_come_back(resolved, new.status.opened) or not new.subject.overlaps(resolved.subject):
        return False
    if new.subject.node not in (None, resolved.subject.node):
        return False
    return set(new.subject.links) == set(resolved.subject.links)


def may_come_back(incident: LoggedIncident, time: float) -> bool:
    status = incident.status
    if status.closed is None or status.end_reason not in (
        EndReason.REPAIRED,
        EndReason.NO_LONGER_SEEN,
    ):
        return False
    return time - status.closed <= COMES_BACK_WITHIN * incident.interval_s


def are_near(one: LoggedIncident, other: LoggedIncident) -> bool:
    """Only then can one take over from the other, or account for it."""
    own = one.subject
    return own.shares_a_link(other.subject) or bool(own.node and own.node == other.subject.node)


def takes_over(one: Status, other: Status) -> bool:
    """Of two open incidents, a router's ends its links', and a flapping link's ends its loss.

    A queue's loss ends the incident of its delay.
    """
    if _is_queue_of(one, other):
        return True
    if one.is_flapping and other.subject.kind == "loss":
        return not other.subject.node and one.subject.is_within(other.subject)
    is_a_part = one.subject.overlaps(other.subject) and other.subject.is_within(one.subject)
    return bool(one.subject.node) and other.subject.node != one.subject.node and is_a_part


def accounts_for(one: LoggedIncident, other: LoggedIncident) -> bool:
    """Say whether a resolved incident was only a vaguer view of one that spans it."""
    own = one.status
    their = other.status
    slack_s = _TOUCHING * one.interval_s
    is_spanned = own.began - slack_s <= their.opened and their.last_seen <= own.last_seen + slack_s
    if their.is_open or not is_spanned or not own.subject.shares_a_link(their.subject):
        return False
    if _is_run_of_losses(their, own):
        return True
    if own.flaps or their.subject.node or _is_run_of_losses(own, their):
        return False
    if own.is_short:
        lost_s = (their.peak.loss or 0) * (their.last_seen - their.opened)
        return their.subject.kind == "loss" and lost_s <= own.outage_s
    if _is_queue_of(own, their):
        return True
    if own.subject.kind == their.subject.kind:
        return set(own.subject.links) < set(their.subject.links)
    # The interval in which a link dies or heals looks like loss.
    return (own.subject.kind, their.subject.kind) == ("down", "loss")


def _is_queue_of(loss: Status, delay: Status) -> bool:
    if (loss.subject.kind, delay.subject.kind) != ("loss", "delay") or not loss.latest.delay_ms:
        return False
    return loss.subject.is_within(delay.subject) or delay.subject.is_within(loss.subject)


def _is_run_of_losses(outage: Status, loss: Status) -> bool:
    """Say whether heavy loss could have made a short outage by chance."""
    if not outage.is_short or not loss.peak.loss:
        return False
    sent = loss.toll.sent
    rate = Tally(sent, round(sent * loss.peak.loss))
    return may_hold_a_run(outage.toll.lost // outage.outages, sent, rate)
