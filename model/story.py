"""Tells an incident in words, for the page, `explain` and a ticket to the carrier alike.

Times are in UTC, since the reader of a ticket may be anywhere.
"""

import textwrap
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from datetime import UTC, datetime
from typing import NamedTuple

from whichlink.model.figures_text import duration_text, percent_text
from whichlink.model.report import as_plain_text
from whichlink.model.verdict import EndReason, Fault, RouteEvidence

_ROUTES_SHOWN, _LINKS_SHOWN = 4, 8
_WIDTH, _INDENT = 96, 17
_WORTH_TELLING = 0.01  # the probability of another explanation
_TITLES = {"loss": "Packet loss on", "delay": "Added delay on", "down": "Outage of"}
_ENDINGS: dict[EndReason | None, str] = {
    EndReason.NO_LONGER_SEEN: "It was closed since nothing showed it any more.",
    EndReason.REPLACED: "It was closed since another incident accounts for it.",
    EndReason.LINK_REMOVED: "It was closed since the network no longer has the link.",
    EndReason.TEST_PASSED: "It was closed since a test of the link has passed.",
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
        "Outages": _outages(fault),
        **_places(fault),
        "Affects": _affected(fault),
        "Who is hurt": fault.impact.sentences() if fault.impact else (),
        "Likely cause": _causes(fault),
        "Evidence": _evidence(fault),
        "How sure": _certainty(fault),
    }
    parts = [Part(heading, list(map(as_plain_text, lines))) for heading, lines in told.items()]
    name = f" (incident {fault.incident})" if fault.incident else ""
    title = "Flapping of" if _flaps(fault) else _TITLES[fault.kind]
    return Story(f"{title} {fault.culprit}{name}", [p for p in parts if p.lines])


def share_lost(fault: Fault) -> float | None:
    """Return the share that a ticket gives: that of all packets from its first loss to its last."""
    if fault.packets_lost and fault.packets_sent:
        return fault.packets_lost / fault.packets_sent
    return fault.loss


def remarks(fault: Fault) -> list[str]:
    """The story's sentences that not every fault has, for a summary."""
    affected = [next(_affected(fault))] if fault.affects else []
    return [*_causes(fault), *affected, *_doubts(fault), *_standing(fault)]


def route_names(evidence: Sequence[RouteEvidence]) -> list[str]:
    return numbered_if_repeated([item.route_text for item in evidence])


def numbered_if_repeated(routes: Sequence[str]) -> list[str]:
    """Tell apart the measurements that share a route.

    >>> numbered_if_repeated(["a > b", "a > c", "a > b"])
    ['a > b (1 of 2)', 'a > c', 'a > b (2 of 2)']
    """
    counts = Counter(routes)
    return [
        f"{route} ({routes[: place + 1].count(route)} of {counts[route]})"
        if counts[route] > 1
        else route
        for place, route in enumerate(routes)
    ]


def _when(fault: Fault, opened: float | None, closed: float | None) -> Iterator[str]:
    if opened is not None and closed is None:
        yield f"It began at {_time(fault.began or opened)}, and is still open."
    elif opened is not None and closed is not None:
        end = closed if fault.level_shift else fault.last_seen or closed
        verb = "ended" if fault.end_reason not in _ENDINGS else "was last seen"
        yield f"It began at {_time(fault.began or opened)}, and {verb} at {_time(end)}."
    if fault.flaps and fault.kind != "down":
        yield f"It has come back {_times(fault.flaps)}."
    yield from _standing(fault)


def _standing(fault: Fault) -> Iterator[str]:
    if fault.planned:
        yield f"It is planned: the maintenance window {fault.planned} covers it."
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
    has_lost = "lost" if is_over else "has lost"
    counts = f"{fault.packets_lost or 0:,} of the {fault.packets_sent or 0:,} that were measured"
    share = percent_text(share_lost(fault) or 0)
    if fault.delay_limit_ms:
        verb = "At its peak its round trip was" if is_over else "Its round trip is"
        own_ms = fault.delay_limit_ms + (fault.delay_ms or 0)
        yield f"{verb} {own_ms:.1f} ms, and its limit is {fault.delay_limit_ms:g} ms."
    elif fault.kind == "delay":
        verb = "At its peak it added" if is_over else "It adds"
        yield f"{verb} {fault.delay_ms or 0:.1f} ms of delay."
        if not is_over and (fault.peak_delay_ms or 0) > (fault.delay_ms or 0) + 0.1:
            yield f"At its peak it added {fault.peak_delay_ms:.1f} ms."
    elif fault.largest_passing:
        yield f"It {has_lost} all packets over {fault.largest_passing:,} bytes."
    elif fault.kind == "loss":
        yield f"It {has_lost} {share} of packets" + (f": {counts}." if fault.packets_lost else ".")
    elif fault.flaps:
        outages = _times(max(fault.flaps + 1, len(fault.outage_times or ())))
        flapping = f", and {'was' if is_over else 'is'} flapping" if _flaps(fault) else ""
        yield f"It {'was' if is_over else 'has been'} out {outages}{flapping}."
        if fault.packets_lost:
            yield f"From the first outage to the last it {has_lost} {share} of packets: {counts}."
    else:
        length = f" for {fault.outage_s:.1f} s" if fault.short else ""
        yield f"No packets {'got' if is_over else 'get'} through{length}."
        if fault.packets_lost:
            yield f"It {has_lost} {fault.packets_lost:,} measured packets."
    if fault.kind != "down" and "->" not in fault.links[0]:
        yield "That is measured there and back, so it is the total of both directions."


def _flaps(fault: Fault) -> bool:
    return fault.kind == "down" and bool(fault.flapping or (fault.flaps or 0) > 1)


def _outages(fault: Fault) -> Iterator[str]:
    times = fault.outage_times or ()
    if len(times) < 2:
        return
    if (fault.flaps or 0) + 1 > len(times):
        yield f"These are the last {len(times)}:"
    for start, end in times:
        yield f"- {_time(start)}, for {duration_text(end - start)}"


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
    if fault.affects:
        yield f"It affects {fault.affects}."
    if fault.suffering_flows:
        yield f"These flows suffer: {'; '.join(fault.suffering_flows)}."
    elif fault.profile:
        yield f"It affects the traffic of the service profile {fault.profile}."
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
    others = [one for one in fault.alternatives if one.probability >= _WORTH_TELLING]
    if others:
        yield "These other explanations were weighed:"
    for other in others:
        yield f"- {other.cause}: {chance(other.probability)}"


def _doubts(fault: Fault) -> Iterator[str]:
    if fault.or_else:
        yield (
            "No probe of another kind has confirmed it, so the cause may instead be "
            f"{fault.other_cause}."
        )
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
