"""Verdicts, for a person."""

import textwrap
from collections.abc import Iterator, Sequence
from datetime import datetime
from typing import get_args

from whichlink.cli.words import count
from whichlink.model.figures_text import bound_text
from whichlink.model.link_info import LinkInfo
from whichlink.model.report import as_plain_text
from whichlink.model.story import route_names
from whichlink.model.symptom import Symptom
from whichlink.model.target import TARGET_STATES
from whichlink.model.verdict import (
    AgentTrouble,
    Fault,
    FlowEstimate,
    Incident,
    LinkState,
    LinkStatus,
    PathStatus,
    RouteEvidence,
    SelectiveDrop,
    Verdict,
)

_EVIDENCE_SHOWN, _REASONS_SHOWN = 4, 6
_WIDTH = 96
_ALTERNATIVE_SHOWN_FROM = 0.04


def status_line(verdict: Verdict) -> str:
    states = {state: len(verdict.links_in(state)) for state in get_args(LinkState)}
    hidden = sum(link.reason == "behind_fault" for link in verdict.links.values())
    states |= {"unknown": states["unknown"] - hidden, "hidden by a fault": hidden}
    routes = count(verdict.watched, "route")
    doing = f"measuring {routes}"
    if verdict.learning:
        doing = f"learning the usual delay on {routes}"
    elif verdict.mode == "diagnosing":
        doing = f"measuring {routes} to place a fault"
    parts = [
        f"{sum(verdict.agents.values())}/{len(verdict.agents)} agents up",
        doing,
        "links "
        + (", ".join(f"{n} {state}" for state, n in states.items() if n) or "not found yet"),
    ]
    if verdict.flows:
        parts[1:] = [f"{count(len(verdict.flows), 'flow')} estimated"]
    if verdict.shards:
        parts.insert(0, f"shard {verdict.shard} of {verdict.shards}")
    if verdict.topology and verdict.topology.exploring:
        parts.append("finding links")
    if symptoms := len(verdict.symptoms) + verdict.symptoms_left_out:
        parts.append(count(symptoms, "symptom"))
    if verdict.violations:
        parts.append(f"{count(len(verdict.violations), 'route')} over the threshold")
    return "; ".join(parts)


def state_line(verdict: Verdict) -> str:
    """Say how a network without incidents is. Health is claimed only as far as packets show it."""
    state = verdict.state
    if state == "degraded":
        return "The network is degraded: packets suffer, and no link is named for it."
    if state == "unknown":
        return "The network's state is unknown: no link has a verdict."
    subject = "The links that are known are" if verdict.links_in("unknown") else "The network is"
    loosest = max(verdict.links.values(), key=lambda link: link.loss_below or 0)
    return f"{subject} {health_text(loosest)}."


def health_text(link: LinkStatus) -> str:
    if link.loss_below is None or link.loss_below_s is None:
        return "healthy"
    return f"healthy ({bound_text(link.loss_below, link.loss_below_s)})"


def symptom_lines(symptoms: Sequence[Symptom], left_out: int = 0) -> Iterator[str]:
    for one in symptoms[:_REASONS_SHOWN]:
        cause = f"incident {one.incident}" if one.incident else "no incident explains it"
        yield f"symptom: {one.description}; {cause}"
    if more := len(symptoms[_REASONS_SHOWN:]) + left_out:
        yield f"  and {more:,} more"


def target_lines(verdict: Verdict) -> Iterator[str]:
    """Tell of each outside target, with the agents that see it in each state."""
    sources: dict[str, dict[str, list[str]]] = {}
    for one in sorted(verdict.targets, key=lambda one: TARGET_STATES.index(one.state)):
        name = one.target if one.address in one.target else f"{one.target} ({one.address})"
        sources.setdefault(name, {}).setdefault(one.state, []).append(one.source)
    for name, by_state in sources.items():
        parts = []
        for state, own in by_state.items():
            agents = count(len(own), "agent") if own[_REASONS_SHOWN:] else ", ".join(own)
            parts.append(f"{state} from {agents}")
        yield as_plain_text(f"target {name}: {'; '.join(parts)}")


def fault_line(fault: Fault) -> str:
    if fault.loss is not None:
        effect = f"loses {fault.loss:.2%} of packets"
        if fault.loss_range:
            effect += " ({:.2%} to {:.2%})".format(*fault.loss_range)
        if fault.delay_ms is not None:
            effect += f" and adds {fault.delay_ms:.1f} ms of delay"
    elif fault.delay_limit_ms:
        effect = f"is {fault.delay_ms:.1f} ms slower than its limit of {fault.delay_limit_ms:g} ms"
    elif fault.delay_ms is not None:
        effect = f"adds {fault.delay_ms:.1f} ms of delay"
    elif fault.flapping:
        effect = f"is flapping: it has been down {count(fault.outages or 0, 'time')}"
    elif fault.short:
        effect = f"was down for {fault.outage_s:.1f} s, and lost {fault.packets_lost:,} packets"
    else:
        effect = "is down"
    service = f" for {fault.profile}" if fault.profile else ""
    return f"{fault.culprit} {effect}{service}; confidence {fault.confidence:.1%}"


def closing_line(incident: Incident) -> str:
    """Tell of an incident that is over, by the figures of its peak."""
    fault = incident.fault
    if fault.short:
        return f"short outage: {fault_line(fault)}"
    if fault.level_shift:
        return f"level shift: the {fault.delay_ms:.1f} ms that {fault.culprit} adds are now usual"
    length_s = (incident.closed or incident.opened) - incident.opened
    peaks = [f"{fault.loss:.2%}"] if fault.loss else []
    peaks += [f"{fault.delay_ms:.1f} ms"] if fault.delay_ms else []
    peak = f", at its peak {' and '.join(peaks)}" if peaks else ""
    return f"closed after {length_s:,.0f} s: {fault.kind} on {fault.culprit}{peak}"


def drop_line(drop: SelectiveDrop) -> str:
    return f"selective drop: {drop.description}; {drop.share:.1%} of the pair's packets"


def drop_lines(verdict: Verdict) -> Iterator[str]:
    """Tell of traffic that is dropped on purpose, the largest share first."""
    yield from map(drop_line, verdict.selective_drops[:_REASONS_SHOWN])
    if more := len(verdict.selective_drops[_REASONS_SHOWN:]):
        yield f"  and {more:,} more, with --json"


def detail_lines(verdict: Verdict) -> Iterator[str]:
    """All that is wrong. Lines that belong to the one before are indented."""
    for fault in verdict.faults:
        began = fault.began or fault.since
        since = f"; since {datetime.fromtimestamp(began):%X}" if began else ""
        yield fault_line(fault) + since
        yield from (f"  {line}" for line in (*_standing(fault), *evidence_lines(fault)))
    yield from symptom_lines(verdict.symptoms, verdict.symptoms_left_out)
    for window in verdict.maintenance:
        until = f"{datetime.fromtimestamp(window.end):%F %X}"
        yield as_plain_text(f"maintenance: {window.what} until {until} (window {window.id})")
    yield from target_lines(verdict)
    yield from (one.description for one in verdict.investigations)
    changes = (f"route change: {change.description}" for change in verdict.route_changes)
    for lines in ((item.description for item in verdict.unexplained), changes):
        yield from list(dict.fromkeys(lines))[:_EVIDENCE_SHOWN]
    if silent := [name for name, is_up in verdict.agents.items() if not is_up]:
        yield f"silent agents: {', '.join(silent)}"
    for trouble in verdict.troubles[:_REASONS_SHOWN]:
        yield from wrapped(trouble_line(trouble))
    if verdict.counters and verdict.counters.problem:
        yield as_plain_text(f"cannot read the routers' counters: {verdict.counters.problem}")
    if (topology := verdict.topology) and topology.problem:
        yield f"keeping the old plan: {topology.problem}"
    for text in verdict.caveats:
        yield from wrapped(f"warning: {text}")
    yield from (f"warning: {text}" for text in (topology.warnings if topology else ()))
    for one in topology.differences[:_EVIDENCE_SHOWN] if topology else ():
        yield f"difference: {one.description}"
    if topology and topology.unreached:
        yield f"no trace gets to or from: {', '.join(topology.unreached)}"
    if topology and topology.lost_links:
        yield f"no longer covered: {', '.join(topology.lost_links)}"
    if topology and topology.restored_by:
        yield f"  an agent at {' and '.join(topology.restored_by)} would restore that"


def unknown_lines(verdict: Verdict) -> Iterator[str]:
    """Say why links are unknown. Links with the same cause share a line, commonest cause first."""
    names: dict[tuple[str, str | None], list[str]] = {}
    for name, link in verdict.links.items():
        if link.reason:
            names.setdefault((link.reason, link.detail), []).append(name)
    causes = sorted(names, key=lambda cause: -len(names[cause]))
    # One of each reason goes before a second of any.
    firsts = {reason: (reason, detail) for reason, detail in reversed(causes)}
    causes.sort(key=lambda cause: cause != firsts[cause[0]])
    for reason, detail in causes[:_REASONS_SHOWN]:
        first, *others = names[reason, detail]
        which = f"{first} and {len(others):,} more are" if others else f"{first} is"
        yield f"{which} {'hidden by a fault' if reason == 'behind_fault' else 'unknown'}: {reason}"
        yield from (f"  {line}" for line in wrapped(detail or "", indent=""))
    if causes[_REASONS_SHOWN:]:
        yield "'whichlink explain LINK' says why any other link is unknown."


def counter_lines(verdict: Verdict) -> Iterator[str]:
    if not (status := verdict.counters) or status.problem:
        return
    line = f"Prometheus has counters for {status.found:,} of {count(status.ports, 'port')}"
    if status.missing:
        more = status.ports - status.found - len(status.missing)
        line += f", but none for {', '.join(status.missing)}" + f" and {more:,} more" * bool(more)
    yield line + ("" if status.ports else "; give the links their 'interfaces'")
    if status.warning:
        yield as_plain_text(f"Prometheus warns that its answers may be partial: {status.warning}")


def trouble_line(trouble: AgentTrouble) -> str:
    return f"agent {trouble.agent}: {trouble.reason}. {trouble.detail}"


def _standing(fault: Fault) -> Iterator[str]:
    if fault.planned:
        yield f"planned: the maintenance window {fault.planned} covers it, so it raises no alert"
    if fault.impact and fault.impact.pair_count:
        yield as_plain_text(f"hurts: {fault.impact.pairs_text}")
    if fault.no_evidence_since is not None:
        since = datetime.fromtimestamp(fault.no_evidence_since)
        yield f"no evidence since {since:%X}; it stays open until packets show that it has ended"


def wrapped(text: str, indent: str = "  ", margin: int = 0) -> list[str]:
    """Names and flags stay whole, so that they can be copied."""
    return textwrap.wrap(
        text,
        _WIDTH - margin,
        subsequent_indent=indent,
        break_long_words=False,
        break_on_hyphens=False,
    )


def path_line(path: PathStatus) -> str:
    line = f"{' > '.join(path.route)}: lost {path.lost:,} of {path.sent:,}"
    if path.jitter_ms is not None:
        delays = path.delay_ms
        line += f"; delay {delays['0.5']:.3f} ms, 99% within {delays['0.99']:.3f} ms"
        line += f"; jitter {path.jitter_ms:.3f} ms"
    return line


def flow_line(flow: FlowEstimate) -> str:
    return (
        f"{flow.source} > {flow.target}: {flow.packets:,.0f} ± {flow.packets_error:,.0f} packets, "
        f"{flow.bytes:,.0f} ± {flow.bytes_error:,.0f} bytes in {flow.seconds:.1f} s"
    )


def place_lines(info: LinkInfo, prefix: str = "") -> Iterator[str]:
    """A label may hold any character, so those that would act on a terminal are replaced."""
    if info.ports:
        yield f"{prefix}ports: {info.ports}"
    if info.said:
        yield as_plain_text(prefix + info.said)


def evidence_lines(fault: Fault) -> Iterator[str]:
    for info in (fault.where or ())[:_REASONS_SHOWN]:
        yield from place_lines(info, f"{info.link}: " if fault.links[1:] else "")
    if fault.cause:
        yield f"cause: {fault.cause.description}"
    if fault.withdrawn:
        yield "the routers no longer advertise it"
    if fault.or_else:
        yield f"not confirmed: the cause may instead be {fault.other_cause}"
    if fault.affects:
        yield f"it affects {fault.affects}"
    yield from (f"  such as {flow}" for flow in fault.suffering_flows or ())
    yield from _evidence("accused by", fault.accusing)
    yield from _evidence("their other links are cleared by", fault.clearing)
    for other in fault.alternatives:
        if other.links and other.probability >= _ALTERNATIVE_SHOWN_FROM:
            yield f"not ruled out: {other.cause}; probability {other.probability:.0%}"
    if fault.separate_by:
        yield f"to tell them apart: {fault.separate_by}"


def _evidence(heading: str, evidence: Sequence[RouteEvidence]) -> Iterator[str]:
    if evidence:
        yield f"{heading}:"
    routes = route_names(evidence[:_EVIDENCE_SHOWN])
    for route, item in zip(routes, evidence, strict=False):
        delay = "" if item.added_delay_ms is None else f", delay {item.added_delay_ms:+z.1f} ms"
        yield f"  {route:{max(map(len, routes))}}  lost {item.lost} of {item.sent}{delay}"
    if len(evidence) > _EVIDENCE_SHOWN:
        yield f"  and {len(evidence) - _EVIDENCE_SHOWN} more"
