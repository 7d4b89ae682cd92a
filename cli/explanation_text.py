"""An explanation of one link's verdict, for a person."""

from collections.abc import Iterable, Iterator, Sequence
from datetime import UTC, datetime

from whichlink.cli.verdict_text import (
    drop_line,
    fault_line,
    health_text,
    place_lines,
    symptom_lines,
    trouble_line,
    wrapped,
)
from whichlink.cli.words import count
from whichlink.model.explanation import Explanation, IntervalCount, MeasurementRecord
from whichlink.model.story import chance, numbered_if_repeated, story_of

_MEASUREMENTS_SHOWN = 12


def explanation_lines(explanation: Explanation) -> Iterator[str]:
    link = explanation.link
    yield from _state(explanation)
    if explanation.where and not explanation.faults:
        yield from (f"  {line}" for line in place_lines(explanation.where))
    for fault in explanation.faults:
        yield from ("", story_of(fault).text)
    for fault in explanation.unconfirmed:
        yield from ("", f"Not confirmed yet: {story_of(fault).text}")
    yield from _section(
        "It was weighed as another explanation, and rejected:",
        (
            f"{chance(sum(a.probability for a in fault.alternatives if link in a.links))} "
            f"in place of: {fault_line(fault)}"
            for fault in explanation.weighed_for
        ),
    )
    yield from _section("Pairs across it that suffer:", symptom_lines(explanation.symptoms))
    yield from _section("Other evidence:", explanation.observations)
    yield from _section(
        "Bad, but no link's fault:", (item.description for item in explanation.unexplained)
    )
    drops = map(drop_line, explanation.selective_drops)
    yield from _section("Left out of the counts below:", drops)
    yield from _measurements(explanation)
    yield from _section("What was withheld, and why:", _withheld(explanation))
    troubles = (line for one in explanation.troubles for line in wrapped(trouble_line(one)))
    yield from _section("What its agents report:", troubles)


def _state(explanation: Explanation) -> Iterator[str]:
    figures = [
        text.format(value)
        for text, value in (
            ("loss {:.2%}", explanation.loss),
            ("delay {:.2f} ms", explanation.delay_ms),
            ("{:.2f} ms above usual", explanation.added_delay_ms),
        )
        if value is not None
    ]
    end = datetime.fromtimestamp((explanation.interval + 1) * explanation.interval_s, UTC)
    said = explanation.reason or ", ".join(figures)
    state = health_text(explanation) if explanation.state == "healthy" else explanation.state
    plan = f" by the plan {explanation.plan}" if explanation.plan else ""
    yield f"{explanation.link} is {state} at {end:%X} UTC{plan}" + f": {said}" * bool(said)
    yield from (f"  {line}" for line in wrapped(explanation.detail or "", indent=""))


def _measurements(explanation: Explanation) -> Iterator[str]:
    if not (shown := explanation.measurements[:_MEASUREMENTS_SHOWN]):
        yield from ("", "No measurement crosses it.")
        return
    intervals = sorted({one.interval for record in shown for one in record.recent})
    ends = (datetime.fromtimestamp((n + 1) * explanation.interval_s, UTC) for n in intervals)
    rows = [["route", *(f"{end:%X}" for end in ends), "delay", "above usual"]]
    for record, name in zip(shown, _names(shown), strict=True):
        counts = {one.interval: one for one in record.recent}
        last = counts.get(explanation.interval, IntervalCount(interval=0))
        rows.append(
            [
                name,
                *(_cell(counts.get(interval)) for interval in intervals),
                "" if last.delay_ms is None else f"{last.delay_ms:.2f} ms",
                "" if last.added_delay_ms is None else f"{last.added_delay_ms:+z.2f} ms",
            ]
        )
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = [
        "  ".join(
            cell.ljust(width) if place == 0 else cell.rjust(width)
            for place, (cell, width) in enumerate(zip(row, widths, strict=True))
        ).rstrip()
        for row in rows
    ]
    if more := explanation.measurement_count - len(shown):
        lines.append(f"and {more:,} more")
    heading = "Measurements across it, with packets lost/sent in each interval (- is not watched):"
    yield from _section(heading, lines)


def _cell(one: IntervalCount | None) -> str:
    if one is None:
        return "-"
    if one.sent is None:
        return "withheld" if one.reason else "delay only"
    return f"{one.lost}/{one.sent}"


def _withheld(explanation: Explanation) -> Iterator[str]:
    names: dict[tuple[str, str | None], dict[str, None]] = {}
    records = explanation.measurements
    for record, name in zip(records, _names(records), strict=True):
        for one in reversed(record.recent):
            is_over = one.reason == "learning" and one.interval < explanation.interval
            if one.reason and not is_over:
                names.setdefault((one.reason, one.detail), {})[name] = None
    for (reason, detail), own in list(names.items())[:_MEASUREMENTS_SHOWN]:
        which = " and ".join(own) if len(own) <= 2 else count(len(own), "route")
        yield from wrapped(f"{which}: {reason}. {detail}")


def _names(records: Sequence[MeasurementRecord]) -> list[str]:
    routes = []
    for record in records:
        view = record.view.description if record.view else None
        kinds = ", ".join(filter(None, (record.profile, view)))
        routes.append(" > ".join(record.route) + (f" ({kinds})" if kinds else ""))
    return numbered_if_repeated(routes)


def _section(heading: str, lines: Iterable[str]) -> list[str]:
    indented = [f"  {line}" for line in lines]
    return ["", heading, *indented] if indented else []
