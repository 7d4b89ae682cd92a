"""Works out what whichlink must say of a generated scenario, from its events alone.

A fault is *visible* while no other event keeps the monitors or the collector from seeing it. One
that is visible for long enough must be named by then, and stay named. No fault may have two
incidents, and each incident must have ended once its link has been seen repaired.
"""

from collections.abc import Iterator
from math import ceil, floor, inf

from whichlink.lab.events import faults
from whichlink.lab.events.base import Event
from whichlink.lab.scenarios.case import Case
from whichlink.lab.soak.backbones import Keys

Span = tuple[float, float]
LinkFault = (
    faults.Loss | faults.Delay | faults.Down | faults.MemberLoss | faults.Netem | faults.Bottleneck
)

# These are in intervals.
_NAMED_WITHIN = 10
_SETTLES_WITHIN = 5  # after a process, a clock or a route has changed
_TRACED_WITHIN = 10  # more under discovery, where routers answer one trace probe a second


def answer_to(case: Case) -> Keys:
    bad = [event for event in case.file.events if isinstance(event, LinkFault)]
    bad = [event for event in bad if event.at is not None]  # a link may be long from the start
    expect = [one for fault in bad for one in _expectations(case, fault)]
    # A scenario needs one expectation, and the collector must go on judging in any case.
    expect.append({"shows": "links", "after": f"{case.file.duration - 2:g}s"})
    return {"expect": expect, "may_blame": [fault.link for fault in bad]}


def _expectations(case: Case, fault: LinkFault) -> Iterator[Keys]:
    others = [event for event in case.file.events if event is not fault]
    others = [one for one in others if not isinstance(one, faults.Netem) or one.at is not None]
    blind = sorted(span for event in others for span in _blind_spans(case, fault, event))
    began, repaired = _span_of(fault)
    start, end = _longest_gap((began, repaired), blind)
    if end - start < _NAMED_WITHIN + 1:
        return
    kind = fault.kind if isinstance(fault, faults.Delay | faults.Down) else "loss"
    is_a_share = case.file.routers.spray and kind == "down"  # a dead branch loses only its share
    named = {"kind": None if is_a_share else kind, "among": _most_links(case, fault, others)}
    yield {
        "fault": fault.link,
        "by": f"{ceil(start + _NAMED_WITHIN)}s",
        "until": f"{max(floor(end), ceil(start + _NAMED_WITHIN))}s",
    } | named
    start, end = _longest_gap((repaired, case.file.duration), blind)
    ended = {"closed": True} if end - start >= _NAMED_WITHIN else {}
    yield {"incident": fault.link, "count": 1, "among": len(case.plan.links)} | ended


def _most_links(case: Case, fault: LinkFault, others: list[Event]) -> int:
    """It takes all measurements to narrow a fault to one link, or to a planned group."""
    hindrances = faults.OnAgent | faults.MirrorCut | LinkFault
    if case.plan.traits.has_stations:  # their routes are checked again in turn, one in a second
        hindrances |= faults.Drain | faults.HiddenHop
    routers = case.file.routers
    may_hide_links = case.file.discover and (routers.mpls or routers.gre or routers.drop_options)
    if may_hide_links or routers.spray or any(isinstance(one, hindrances) for one in others):
        return len(case.plan.links)
    links = case.plan.links_named(fault.link)
    return max((len(group) for group in case.plan.ambiguous if links & set(group)), default=1)


def _blind_spans(case: Case, fault: LinkFault, event: Event) -> Iterator[Span]:
    start, end = _span_of(event)
    settles = _SETTLES_WITHIN + (_TRACED_WITHIN if case.file.discover else 0)
    whole = [(start - 1, end + settles)]
    edges = [(start - 1, start + settles), (end - 1, end + settles)]
    match event:
        case faults.AgentKilled() | faults.AgentStalled():
            yield from whole if _needs_agent(case, fault, event.agent) else ()
        case faults.AgentRevoked() | faults.CollectorKilled() | faults.Partition() | faults.Drain():
            yield from whole
        case _ if isinstance(event, LinkFault):
            yield from whole if _share_a_route(case, fault, event) else ()
        case faults.MirrorCut():
            yield from whole if _needs_agent(case, fault, event.tap) else ()
        case faults.MirrorQueue() if isinstance(fault, faults.Delay):
            yield from whole if _needs_agent(case, fault, event.tap) else ()
        case faults.MirrorCopies():  # the tap's counts start anew
            yield from edges
        case faults.Policer() | faults.HiddenHop() if case.plan.traits.has_stations:
            yield from whole  # stations go by the routers' answers, and by their distance
        case faults.AgentReplaced() | faults.Rename() | faults.ClockStep() | faults.HiddenHop():
            yield from edges


def _needs_agent(case: Case, fault: LinkFault, agent: str) -> bool:
    """Under discovery it is the collector that chooses the pairs, so any agent may be needed."""
    plan = case.plan
    links = plan.links_named(fault.link)
    watching = (one for one in plan.measurements if "detect" in one.roles)
    crossing = (one for one in watching if links.intersection(plan.links_of(one)))
    return case.file.discover or all(agent in one.taps for one in crossing)


def _share_a_route(case: Case, one: LinkFault, other: LinkFault) -> bool:
    plan = case.plan
    routes = (plan.links_of(measurement) for measurement in plan.measurements)
    both = plan.links_named(one.link), plan.links_named(other.link)
    is_shared = any(all(links.intersection(route) for links in both) for route in routes)
    return is_shared or case.file.discover


def _span_of(event: Event) -> Span:
    if event.at is None:
        return -inf, event.until or inf
    return event.at, event.at + (event.length or inf)


def _longest_gap(within: Span, spans: list[Span]) -> Span:
    gaps = []
    since, last = within
    for start, end in spans:
        gaps.append((since, min(start, last)))
        since = max(since, end)
    gaps.append((since, last))
    return max(gaps, key=lambda gap: gap[1] - gap[0] if gap[0] < inf else -inf)
