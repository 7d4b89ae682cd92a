"""The answer to "is it the network?", for a person."""

from collections.abc import Iterator
from datetime import tzinfo

from whichlink.cli.incident_text import effect_text, time_text
from whichlink.cli.times import Moment, shown_span
from whichlink.cli.verdict_text import wrapped
from whichlink.model.figures_text import duration_text, percent_text
from whichlink.model.path import PathAnswer, PathPoint
from whichlink.model.report import as_plain_text

_LISTED = 5
_INDENT = 11
_MOST_OF_THE_TIME = 0.9


def path_lines(
    answer: PathAnswer, source: str, target: str, moment: Moment | None
) -> Iterator[str]:
    """`source` and `target` are the places as they were typed, and `moment` the time, if any."""
    zone = moment.zone if moment else None
    ends = " to ".join(
        node if typed == node else f"{as_plain_text(typed)} ({node})"
        for typed, node in ((source, answer.source), (target, answer.target))
    )
    yield from wrapped(f"{ends}: {_headline(answer, moment)}" + " (simulated)" * answer.simulated)
    sections = {
        "When": [shown_span(answer.start, answer.end, zone)],
        "Route": _routes(answer, zone),
        "Loss": _loss(answer, zone),
        "Delay": _delay(answer),
        "Cause": _causes(answer, zone),
        "Note": _notes(answer, zone),
    }
    for heading, lines in sections.items():
        parts = (part for line in lines for part in wrapped(line, "", _INDENT))
        for place, part in enumerate(parts):
            yield f"  {'' if place else heading + ':':{_INDENT - 2}}{part}"


def _headline(answer: PathAnswer, moment: Moment | None) -> str:
    if answer.state == "faulty" and moment and _is_beside_all_incidents(answer, moment):
        return "FAULTY. A link on the route was bad near that time, though not at it."
    if answer.state == "faulty":
        return "FAULTY. A link on the route was bad."
    if answer.state == "degraded":
        return "DEGRADED. Its packets suffered, and no link was named for it."
    if answer.state == "healthy":
        bound = f" (under {percent_text(answer.loss_below)} lost)" if answer.loss_below else ""
        return f"healthy{bound}."
    if answer.doubted:
        return "UNKNOWN. Probes were lost, and it is not known whether the network lost them."
    if not answer.sent:
        return "UNKNOWN. Nothing was measured on the route in this time."
    return "UNKNOWN. Nothing was wrong in what was measured, but too little was."


def _is_beside_all_incidents(answer: PathAnswer, moment: Moment) -> bool:
    end = moment.time + moment.length_s
    return bool(answer.incidents) and not any(
        i.overlaps(moment.time, end) for i in answer.incidents
    )


def _routes(answer: PathAnswer, zone: tzinfo | None) -> Iterator[str]:
    is_one_span = len({(one.start, one.end) for one in answer.routes}) == 1
    for one in answer.routes[:_LISTED]:
        route = " > ".join(one.route) or "another than the planned one"
        yield route if is_one_span else f"{route}, from {shown_span(one.start, one.end, zone)}"
    if more := len(answer.routes[_LISTED:]):
        yield f"and {more:,} more, with --json"
    if not answer.routes:
        yield "None is known between them for that time."


def _loss(answer: PathAnswer, zone: tzinfo | None) -> Iterator[str]:
    if not answer.sent:
        return
    usually = "" if answer.usual_loss is None else f"; usually {percent_text(answer.usual_loss)}"
    yield f"{_share(answer.lost - answer.excused, answer.sent)}{usually}"
    worst = max(answer.points, key=_lost_share)
    if len(answer.points) > 1 and _lost_share(worst) and answer.state != "healthy":
        when = shown_span(worst.time, worst.time + answer.point_s, zone)
        yield f"at worst {_share(worst.lost - worst.excused, worst.sent)}, from {when}"
        if (worst.worst_loss or 0) > 2 * _lost_share(worst):
            yield f"and within that time, {percent_text(worst.worst_loss or 0)} in one interval"
    others = "the far end's limit on its replies" if answer.round_trips else "a filter or a mirror"
    if answer.excused:
        yield f"{answer.excused:,} more went missing, which is put down to {others}."
    if answer.doubted and answer.state == "unknown":
        yield f"{answer.doubted:,} of the lost packets may be due to {others}."


def _delay(answer: PathAnswer) -> Iterator[str]:
    if answer.delay_ms is None:
        if answer.added_delay_ms is not None and answer.lost < answer.sent:
            yield f"at most {max(0, answer.added_delay_ms):.1f} ms above usual, on any one link"
        return
    line = f"{answer.delay_ms:.2f} ms {'there and back' if answer.round_trips else 'one way'}"
    if answer.usual_delay_ms is not None:
        line += f"; usually {answer.usual_delay_ms:.2f} ms"
    yield line
    worst_ms = max(point.worst_delay_ms or point.delay_ms or 0 for point in answer.points)
    figures = [f"at worst {worst_ms:.2f} ms"]
    if answer.p99_delay_ms is not None:
        figures.append(f"99% within {answer.p99_delay_ms:.2f} ms")
    if answer.jitter_ms is not None:
        figures.append(f"jitter {answer.jitter_ms:.2f} ms")
    yield "; ".join(figures)


def _causes(answer: PathAnswer, zone: tzinfo | None) -> Iterator[str]:
    for one in answer.incidents[:_LISTED]:
        yield f"{one.fault.culprit} {effect_text(one)}, {time_text(one, zone)} (incident {one.id})"
    if more := len(answer.incidents[_LISTED:]):
        yield f"and {more:,} more, with --json"
    bad = [point for point in answer.points if point.state == "degraded"]
    if bad and not answer.incidents:
        when = shown_span(bad[0].time, bad[-1].time + answer.point_s, zone)
        yield f"None is known. The route was over its threshold from {when}."


def _notes(answer: PathAnswer, zone: tzinfo | None) -> Iterator[str]:
    if answer.sent and not answer.measured:
        when = " for part of this time" if any(point.measured for point in answer.points) else ""
        yield (
            f"This pair was not measured itself{when}, so the figures are put together from the "
            "links on its route."
        )
    if answer.unknown_links:
        more = ", and more" * bool(answer.unknown_links[_LISTED:])
        yield f"Nothing is known of {', '.join(answer.unknown_links[:_LISTED])}{more}."
    length_s = answer.end - answer.start
    if answer.sent and answer.seconds < _MOST_OF_THE_TIME * length_s:
        measured = duration_text(answer.seconds)
        yield f"Only {measured} of the {duration_text(length_s)} were measured."
        yield from _longest_gap(answer, zone)
    if not answer.has_all_pairs:
        yield f"These places have {answer.pairs:,} pairs, too many to look at. Name two nodes."
    elif answer.pairs > 1:
        yield f"This is the worst of {answer.pairs} pairs of nodes at these places."
    if answer.profile:
        yield f"The figures are those of the profile {answer.profile}."


def _longest_gap(answer: PathAnswer, zone: tzinfo | None) -> Iterator[str]:
    starts = [answer.start, *(point.time + answer.point_s for point in answer.points)]
    ends = [*(point.time for point in answer.points), answer.end]
    start, end = max(zip(starts, ends, strict=True), key=lambda gap: gap[1] - gap[0])
    if end > start:
        yield f"Nothing was measured from {shown_span(start, end, zone)}."


def _share(lost: int, sent: int) -> str:
    return f"{percent_text(lost / max(1, sent))} ({lost:,} of {sent:,} packets)"


def _lost_share(point: PathPoint) -> float:
    return (point.lost - point.excused) / max(1, point.sent)
