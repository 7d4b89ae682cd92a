"""Tells an incident in words, for the page, `explain` and a ticket to the carrier alike.

Times are in UTC, since the reader of a ticket may be anywhere.
"""

import textwrap
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from datetime import UTC, datetime
from typing import NamedTuple

from whichlink.model.report import as_plain_text
from whichlink.model.verdict import EndReason, Fault, RouteEvidence

_ROUTES_SHOWN, _LINKS_SHOWN = 4, 8
_WIDTH, _INDENT = 96, 17
_TITLES = {"loss": "Packet loss on", "delay": "Added delay on", "down": "Outage of"}
_ENDINGS: dict[EndReason | None, str] = {
    EndReason.NO_LONGER_SEEN: "It was closed since nothing showed it any more.",
    EndReason.REPLACED: "It was closed since another incident accounts for it.",
    EndReason.LINK_REMOVED: "It was closed since the network no longer has the link.",
    EndReason.NOT_MEASURED: "It was closed since the plan no longer measures the link.",
    EndReason.NODE_FORGOTTEN: "It was closed since the agent that measured it is long gone.",
    EndReason.NODE_REVOKED: "It was closed since the key of the agent that measured it is revoked.",
}


class Part(NamedTuple):
    heading: str
    lines: Sequence[str]


class Story(NamedTuple):
    title: str
    parts: Sequence[Part]

    @property
    def text(self) -> str:
        lines = [self.title]
        for heading, own in self.parts:
            wrapped = [part for line in own for part in _wrapped(line)]
            lines += (
                f"  {'' if place else heading + ':':{_INDENT - 2}}{line}"
                for place, line in enumerate(wrapped)
            )
        return "\n".join(lines)


def story_of(fault: Fault, opened: float | None = None, closed: float | None = None) -> Story:
    """Without `opened`, the fault's own start is taken."""
    opened = fault.since if opened is None else opened
    told: dict[str, Iterable[str]] = {
        "When": _when(fault, opened, closed),
        "How bad": _amount(fault, is_over=closed is not None),
        **_places(fault),
        "Affects": _affected(fault),
        "Likely cause": [*_causes(fault)]
        or ["Not known, since no port counters were read for it."],
        "Evidence": _evidence(fault),
        "How sure": _certainty(fault),
    }
    parts = [Part(heading, list(map(as_plain_text, lines))) for heading, lines in told.items()]
    name = f" (incident {fault.incident})" if fault.incident else ""
    return Story(f"{_TITLES[fault.kind]} {fault.culprit}{name}", [p for p in parts if p.lines])


def remarks(fault: Fault) -> list[str]:
    """The story's sentences that not every fault has, for a summary."""
    affected = [next(_affected(fault))] if fault.affects else []
    return [*_causes(fault), *affected, *_doubts(fault), *_standing(fault)]


def route_names(evidence: Sequence[RouteEvidence]) -> list[str]:
    """Measurements that share a route are told apart by their ids."""
    routes = [" > ".join(item.route) for item in evidence]
    counts = Counter(routes)
    return [
        f"{route} ({item.measurement})" if counts[route] > 1 else route
        for route, item in zip(routes, evidence, strict=True)
    ]


def _when(fault: Fault, opened: float | None, closed: float | None) -> Iterator[str]:
    if opened is not None and closed is None:
        yield f"It began at {_time(fault.began or opened)}, and is still open."
    elif opened is not None and closed is not None:
        end = closed if fault.level_shift else fault.last_seen or closed
        verb = "ended" if fault.end_reason not in _ENDINGS else "was last seen"
        yield f"It began at {_time(fault.began or opened)}, and {verb} at {_time(end)}."
    if fault.flaps:
        yield f"It has come back {_times(fault.flaps)}."
    yield from _standing(fault)


def _standing(fault: Fault) -> Iterator[str]:
    if fault.no_evidence_since is not None:
        yield (
            f"There has been no evidence since {_time(fault.no_evidence_since)}. It stays open "
            "until packets show that it has ended."
        )
    if fault.end_reason in _ENDINGS:
        yield _ENDINGS[fault.end_reason]
    if fault.level_shift:
        yield "The new delay was steady, so it is now taken to be the link's usual delay."


def _amount(fault: Fault, is_over: bool) -> Iterator[str]:
    if fault.loss is not None:
        likely = " (likely {:.2%} to {:.2%})".format(*fault.loss_range) if fault.loss_range else ""
        verb = "At its peak it lost" if is_over else "It loses"
        yield f"{verb} {fault.loss:.2%} of packets{likely}."
        if not is_over and (fault.peak_loss or 0) > fault.loss:
            yield f"At its peak it lost {fault.peak_loss:.2%}."
    elif fault.delay_ms is not None:
        verb = "At its peak it added" if is_over else "It adds"
        yield f"{verb} {fault.delay_ms:.1f} ms of delay."
        if not is_over and (fault.peak_delay_ms or 0) > fault.delay_ms + 0.1:
            yield f"At its peak it added {fault.peak_delay_ms:.1f} ms."
    elif fault.outages:
        yield f"It was down {_times(fault.outages)}, for {fault.outage_s or 0:.1f} s in all."
    else:
        yield f"No packets {'got' if is_over else 'get'} through."
    if fault.packets_lost and fault.packets_sent:
        # The first and the last interval hold packets from before and after the fault too.
        yield (
            f"It cost {fault.packets_lost:,} of the {fault.packets_sent:,} packets that were "
            "measured during it, and just before and after."
        )
    if fault.kind != "down" and "->" not in fault.links[0]:
        yield "That is measured there and back, so it is the total of both directions."


def _places(fault: Fault) -> dict[str, Iterator[str]]:
    infos = (fault.where or ())[:_LINKS_SHOWN]
    found: dict[str, Sequence[tuple[str, str | None]]] = {
        "Ports": [(info.link, info.ports) for info in infos],
        "Circuit": [(info.link, info.labels.get("circuit")) for info in infos],
        "Labels": [(info.link, info.said_without("circuit")) for info in infos],
    }
    return {
        heading: iter(
            [f"{link}: {text}" if fault.links[1:] else text for link, text in own if text]
        )
        for heading, own in found.items()
    }


def _affected(fault: Fault) -> Iterator[str]:
    service = f" of the service profile {fault.profile}" if fault.profile else ""
    yield f"It affects {fault.affects or f'the traffic{service} across {fault.culprit}'}."
    pairs = list(dict.fromkeys(f"{one.route[0]} to {one.route[-1]}" for one in fault.accusing))
    if pairs:
        more = ", and more" * bool(pairs[_ROUTES_SHOWN:])
        yield f"It was seen on the routes from {', '.join(pairs[:_ROUTES_SHOWN])}{more}."


def _causes(fault: Fault) -> Iterator[str]:
    if fault.withdrawn:
        yield "The routers no longer advertise the link."
    if fault.largest_passing:
        yield f"Its MTU is too small: packets over {fault.largest_passing:,} bytes vanish."
    if fault.node:
        yield f"The links of {fault.node} fail together, so look at that router first."
    if fault.cause:
        yield f"{fault.cause.description[0].upper()}{fault.cause.description[1:]}."


def _evidence(fault: Fault) -> Iterator[str]:
    for heading, items in (
        ("These routes show it:", fault.accusing),
        ("These share their other links, and are healthy:", fault.clearing),
    ):
        yield from [heading] * bool(items)
        for name, item in zip(route_names(items[:_ROUTES_SHOWN]), items, strict=False):
            figures = [f"lost {item.lost:,} of {item.sent:,}"] * bool(item.sent)
            if item.added_delay_ms is not None and (fault.kind == "delay" or not item.sent):
                figures.append(f"delay {item.added_delay_ms:+z.1f} ms")
            yield f"- {name}: {', '.join(figures) or 'no reply'}"
        if more := len(items[_ROUTES_SHOWN:]):
            yield f"- and {more} more"


def _certainty(fault: Fault) -> Iterator[str]:
    yield f"The confidence is {fault.confidence:.1%}."
    yield from _doubts(fault)
    yield from ["These other explanations were weighed:"] * bool(fault.alternatives)
    for other in fault.alternatives:
        yield f"- {other.cause}: {chance(other.probability)}"


def _doubts(fault: Fault) -> Iterator[str]:
    if fault.or_else:
        yield f"It may also be {fault.or_else}, since no probe of another kind has confirmed it."
    if fault.separate_by:
        yield f"Telling these links apart would take {fault.separate_by}."


def chance(probability: float) -> str:
    return f"{probability:.1%}" if probability >= 0.001 else "under 0.1%"


def _time(seconds: float) -> str:
    return f"{datetime.fromtimestamp(seconds, UTC):%F %H:%M:%S} UTC"


def _times(number: int) -> str:
    return {1: "once", 2: "twice"}.get(number, f"{number:,} times")


def _wrapped(line: str) -> list[str]:
    """Names stay whole, so that they can be copied."""
    return textwrap.wrap(line, _WIDTH - _INDENT, break_long_words=False, break_on_hyphens=False)
