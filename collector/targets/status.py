"""Works out one target's status from its figures, its routes and the verdict."""

from typing import Any

from whichlink.collector.rate_tests import Tally
from whichlink.collector.settings import Settings
from whichlink.collector.targets.figures import Figures
from whichlink.collector.targets.observed import EXPIRED, Hops, Observed
from whichlink.collector.targets.slowest import slowest_fields
from whichlink.model.outages import LEAST_LOST
from whichlink.model.target import HopStatus, SlowestStretch, TargetState

_PROBES_TO_BE_FINE = 24
_SILENT_PROBES = 10
_SILENT_S = 2.0  # less may be a very long round trip
_FEWEST_LOST = 2
_QUEUE_IS_SLOW_FROM = 0.2  # of the round trip that is slow whatever its cause


def status_fields(observed: Observed, settings: Settings) -> dict[str, Any]:
    own = observed.own
    fields: dict[str, Any] = {"sent": own.total.sent, "lost": own.total.lost}
    fields["routes"] = [_filled_in(route, observed) for route in observed.routes]
    if own.silence.intervals:
        if state := _silent_state(own, settings.interval_s):
            at = _last_answering(observed)
            return fields | {"state": state, "loss": 1, "at": at, "obstacle": own.silence.obstacle}
        if not own.has_answered or own.silence.probes >= LEAST_LOST:
            return fields | {"state": "unknown"}
    if own.delay_ms is not None:
        fields["delay_ms"] = round(_delay_ms(own, settings.slow_ms), 3)
        fields |= slowest_fields(observed)
    fields["is_port_closed"] = own.is_port_closed or None
    is_lossy = _is_lossy(observed, settings.loss_threshold)
    shares = (one.lost / max(1, one.sent) for one in observed.symptoms if one.kind == "loss")
    fields["loss"] = round(own.present_loss.share or next(shares, observed.named_loss), 4)
    return fields | {"state": _state(observed, is_lossy, fields.get("slowest"), settings.slow_ms)}


def _delay_ms(own: Figures, slow_ms: float) -> float:
    """One slow branch of ECMP makes a target slow, though most flows take others."""
    usual_ms = own.delay_ms or 0
    return own.upper_delay_ms if usual_ms < slow_ms <= own.upper_delay_ms else usual_ms


def _silent_state(own: Figures, interval_s: float) -> TargetState | None:
    silence = own.silence
    is_long = silence.intervals * interval_s >= _SILENT_S and silence.probes >= _SILENT_PROBES
    if silence.expired_at:
        return "loop"
    return "unreachable" if is_long or silence.obstacle else None


def _is_lossy(observed: Observed, threshold: float) -> bool:
    """A symptom waits for a test of the target's own limit, which its state does not."""
    if observed.named_loss or any(symptom.kind == "loss" for symptom in observed.symptoms):
        return True
    loss = observed.own.present_loss
    return loss.lost >= _FEWEST_LOST and loss.is_over(threshold)


def _state(
    observed: Observed, is_lossy: bool, slowest: SlowestStretch | None, slow_ms: float
) -> TargetState:
    own = observed.own
    if slowest and slowest.varies and slowest.added_ms >= _QUEUE_IS_SLOW_FROM * slow_ms:
        return "slow"  # and a full queue accounts for its loss too
    if is_lossy:
        return "lossy"
    has_slowed = any(symptom.kind == "delay" for symptom in observed.symptoms)
    if has_slowed or _delay_ms(own, slow_ms) >= slow_ms:
        return "slow"
    return "ok" if own.probes_ever >= _PROBES_TO_BE_FINE else "unknown"


def _filled_in(route: Hops, observed: Observed) -> list[HopStatus]:
    """A hop that loses far more than a later one limits its answers, before any test says so."""
    hops = []
    later: list[Tally] = []
    for hop in (_with_figures(one, observed) for one in reversed(route)):
        own = Tally(hop.sent, hop.lost)
        is_limited = any(one.share < own.share / 2 and one.is_below(own) for one in later)
        is_limited |= hop.address in observed.limited and hop.lost < hop.sent
        hops.append(hop.model_copy(update={"is_limited": True}) if is_limited else hop)
        later.append(own)
    return hops[::-1]


def _with_figures(hop: HopStatus, observed: Observed) -> HopStatus:
    if not hop.address:
        return hop
    update: dict[str, object] = {}
    if hop.address == observed.address:
        return observed.own.fill_in(hop.model_copy(update=update | {"by_own_flow": True}))
    own, direct = observed.figures_of(hop)
    shown = own
    if not own or (own.is_paced and direct and direct.has_answered):
        shown = direct
    if not shown:
        return hop
    update["by_own_flow"] = shown is own
    update["mpls_labels"] = (own and own.mpls_labels) or None
    return shown.fill_in(hop.model_copy(update=update))


def _last_answering(observed: Observed) -> str | None:
    silence = observed.own.silence
    if silence.expired_at:
        return silence.expired_at
    if silence.said_by is not None:
        return silence.said_by or observed.agent
    answering = [(len(observed.stalled), observed.stalled[-1])] if observed.stalled else []
    for hop in (hop for route in observed.routes for hop in route[:-1]):
        own = observed.others.get((hop.address or "", EXPIRED))
        if hop.address and own and own.flow_of == observed.address and own.answers_just_now:
            answering.append((hop.ttl, hop.address))
    if not observed.own.has_answered:  # so its routes end where its traces do
        hops = (hop for route in observed.routes for hop in route[:-1])
        answering += [(hop.ttl, hop.address) for hop in hops if hop.address]
    # A trace's probes are small, and may pass where the target's own do not.
    reached = [one for one in answering if not _is_out_of_reach(one[1], observed)]
    return max(reached)[1] if reached else None


def _is_out_of_reach(address: str, observed: Observed) -> bool:
    own = observed.others.get((address, EXPIRED))
    is_tried = own and own.flow_of == observed.address and own.silence.probes >= LEAST_LOST
    return bool(own and is_tried and not own.has_answered)
