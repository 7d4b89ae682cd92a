"""An incident of the history in a few words."""

from datetime import tzinfo

from whichlink.cli.times import shown, shown_span
from whichlink.model.figures_text import percent_text
from whichlink.model.story import share_lost
from whichlink.model.verdict import Incident


def effect_text(incident: Incident) -> str:
    """This goes after the name of its link."""
    fault = incident.fault
    is_open = incident.closed is None
    lost = percent_text(share_lost(fault) or 0)
    if fault.delay_limit_ms:
        effect = f"{'is' if is_open else 'was'} {fault.delay_ms:.1f} ms over its limit"
    elif fault.kind == "delay":
        effect = f"{'adds' if is_open else 'added'} {fault.delay_ms or 0:.1f} ms"
    elif fault.largest_passing:
        effect = f"{'loses' if is_open else 'lost'} packets over {fault.largest_passing:,} bytes"
    elif fault.kind == "loss":
        effect = f"{'loses' if is_open else 'lost'} {lost}"
    elif fault.flaps:
        effect = f"was out {fault.flaps + 1:,} times, and lost {lost}"
    else:
        effect = "is down" if is_open else "was down"
    if fault.kind == "loss" and fault.delay_ms:
        effect += f" and {'adds' if is_open else 'added'} {fault.delay_ms:.1f} ms"
    if fault.view:
        effect += f" ({fault.view.description} only)"
    if fault.planned:
        effect += " (planned)"
    return f"{effect} for {fault.profile}" if fault.profile else effect


def time_text(incident: Incident, zone: tzinfo | None = None) -> str:
    if incident.ended is None:
        return f"since {shown(incident.began, zone)}"
    return f"from {shown_span(incident.began, incident.ended, zone)}"
