"""Verdicts, for a person."""

from collections.abc import Iterator, Sequence
from datetime import datetime
from typing import get_args

from whichlink.cli.words import count
from whichlink.model.verdict import (
    Fault,
    FlowEstimate,
    LinkState,
    PathStatus,
    RouteEvidence,
    Unexplained,
    Verdict,
)

_EVIDENCE_SHOWN = 4


def status_line(verdict: Verdict) -> str:
    states = {state: len(verdict.links_in(state)) for state in get_args(LinkState)}
    parts = [
        f"{sum(verdict.agents.values())}/{len(verdict.agents)} agents up",
        f"{'learning' if verdict.learning else verdict.mode} on {count(verdict.watched, 'path')}",
        "links " + ", ".join(f"{number} {state}" for state, number in states.items() if number),
    ]
    if verdict.flows:
        parts[1:] = [f"{count(len(verdict.flows), 'flow')} estimated"]
    if verdict.violations:
        parts.append(count(len(verdict.violations), "alarm"))
    return "; ".join(parts)


def fault_line(fault: Fault) -> str:
    if fault.loss is not None:
        effect = f"loses {fault.loss:.2%} of packets"
        if fault.loss_range:
            effect += " ({:.2%} to {:.2%})".format(*fault.loss_range)
    elif fault.delay_ms is not None:
        effect = f"adds {fault.delay_ms:.1f} ms of delay"
    else:
        effect = "is down"
    service = f" for {fault.profile}" if fault.profile else ""
    return f"{fault.culprit} {effect}{service}; confidence {fault.confidence:.1%}"


def unexplained_line(item: Unexplained) -> str:
    cause = (
        f"just the answers of {item.responder} are bad" if item.responder else "no link explains it"
    )
    return f"{item.kind} on {' > '.join(item.evidence.route)}: {cause}"


def detail_lines(verdict: Verdict) -> Iterator[str]:
    """All that is wrong. Lines that belong to the one before are indented."""
    for fault in verdict.faults:
        since = f"; since {datetime.fromtimestamp(fault.since):%X}" if fault.since else ""
        yield fault_line(fault) + since
        yield from (f"  {line}" for line in evidence_lines(fault))
    yield from map(unexplained_line, verdict.unexplained[:_EVIDENCE_SHOWN])
    yield from (f"route change: {c.description}" for c in verdict.route_changes[:_EVIDENCE_SHOWN])
    if silent := [name for name, is_up in verdict.agents.items() if not is_up]:
        yield f"silent agents: {', '.join(silent)}"
    if (topology := verdict.topology) and topology.problem:
        yield f"keeping the old plan: {topology.problem}"
    if topology and topology.lost_links:
        yield f"no longer covered: {', '.join(topology.lost_links)}"
    if topology and topology.restored_by:
        yield f"  a monitor at {' and '.join(topology.restored_by)} would restore that"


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


def evidence_lines(fault: Fault) -> Iterator[str]:
    if fault.withdrawn:
        yield "the routers no longer advertise it"
    yield from _evidence("accused by", fault.accusing)
    yield from _evidence("their other links are cleared by", fault.clearing)
    if fault.separate_by:
        yield f"to tell them apart: {fault.separate_by}"


def _evidence(heading: str, evidence: Sequence[RouteEvidence]) -> Iterator[str]:
    if evidence:
        yield f"{heading}:"
    routes = [" > ".join(item.route) for item in evidence[:_EVIDENCE_SHOWN]]
    for route, item in zip(routes, evidence, strict=False):
        delay = "" if item.added_delay_ms is None else f", delay {item.added_delay_ms:+z.1f} ms"
        yield f"  {route:{max(map(len, routes))}}  lost {item.lost} of {item.sent}{delay}"
    if len(evidence) > _EVIDENCE_SHOWN:
        yield f"  and {len(evidence) - _EVIDENCE_SHOWN} more"
