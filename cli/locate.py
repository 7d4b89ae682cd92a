import json
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Annotated

import typer

from whichlink.cli.encoding_option import EncodingOption
from whichlink.cli.judging_options import (
    DEFAULT_ACCEPT,
    DEFAULT_DELAY,
    DEFAULT_LOSS,
    AcceptDelayOption,
    DelayOption,
    LinkThresholdOption,
    LocalizerOption,
    LossOption,
    make_settings,
)
from whichlink.cli.verdict_text import closing_line, evidence_lines, fault_line
from whichlink.collector.evidence.observed import ObservedSource
from whichlink.collector.evidence.observed.table import Label, Observations, read_observations
from whichlink.collector.inference.locator import Locator
from whichlink.collector.intake.reports import Reports
from whichlink.collector.settings import Settings
from whichlink.collector.targets.reports.reading import is_a_report, read_reports
from whichlink.model.errors import InputError
from whichlink.model.plan import Plan
from whichlink.model.schema import Record
from whichlink.model.verdict import Fault


def command(
    files: Annotated[
        list[Path],
        typer.Argument(
            metavar="[PLAN] OBSERVATIONS.csv | REPORT...",
            help="The columns are interval, measurement, sent, lost and perhaps delay_ms. "
            "A measurement is a route such as 'a > b > c', or an id from the plan. "
            "A report is one of mtr, WinMTR or trippy.",
        ),
    ],
    over_time: Annotated[
        bool,
        typer.Option("--over-time", help="Follow incidents through the intervals, as a collector."),
    ] = False,
    interval: Annotated[
        float, typer.Option(metavar="SECONDS", help="With --over-time: an interval's length.")
    ] = Settings.interval_s,
    loss_threshold: LossOption = DEFAULT_LOSS,
    delay_threshold: DelayOption = DEFAULT_DELAY,
    accept_delay_after: AcceptDelayOption = DEFAULT_ACCEPT,
    link_threshold: LinkThresholdOption = None,
    localizer: LocalizerOption = Settings.localizer,
    encoding: EncodingOption = None,
    as_json: Annotated[
        bool, typer.Option("--json", help="Print a line of JSON for each interval.")
    ] = False,
) -> None:
    """Name bad links from a table of path measurements, or from reports such as mtr's.

    Example: whichlink locate plan.json observations.csv --json

    Example: whichlink locate history.csv --over-time --interval 300

    Example: whichlink locate mtr-from-paris.txt mtr-from-rome.json
    """
    if any(map(is_a_report, files)):
        _read_reports(files, encoding, over_time, as_json)
        return
    if len(files) > 2:
        raise InputError("give one table, after its plan if there is one")
    if len(files) == 1 and files[0].suffix == ".json":
        raise InputError(f"{files[0]}: this looks like a plan; give the table after it")
    settings = make_settings(
        interval,
        loss_threshold,
        delay_threshold,
        link_threshold,
        localizer,
        None,
        accept_delay_after,
    )
    observations = read_observations(
        files[-1], Plan.load(files[0]) if files[1:] else None, encoding
    )
    settings.check(observations.routes.plan)
    for line in (_over_time if over_time else _each_alone)(observations, settings, as_json):
        print(line)


def _read_reports(files: list[Path], encoding: str | None, over_time: bool, as_json: bool) -> None:
    from whichlink.cli.locate_reports import lines_on  # slow to load, and needed only here

    if over_time:
        raise InputError("--over-time goes with a table, and not with reports")
    for file in files:
        if file.is_file() and not is_a_report(file):
            raise InputError(f"{file}: this is no report of mtr, WinMTR or trippy, as another is")
    reports = [report for file in files for report in read_reports(file, encoding)]
    for line in lines_on(reports, as_json):
        print(line)


def _each_alone(observations: Observations, settings: Settings, as_json: bool) -> Iterator[str]:
    thresholds = settings.thresholds(plan := observations.routes.plan, settings.profiles[0])
    locator = Locator(plan, thresholds, settings.localizer)
    observations.compare_delays(thresholds.delay_ms)
    for label, readings in observations.intervals.items():
        findings = locator.locate_alone(readings)
        if as_json:
            yield _json_line(label, findings.faults, unexplained=findings.unexplained)
            continue
        for fault in map(Fault.of, findings.faults):
            yield "\n  ".join((f"{label}: {fault_line(fault)}", *evidence_lines(fault)))
        yield from (f"{label}: {item.description}" for item in findings.unexplained)
        if not findings.faults and not findings.unexplained:
            yield f"{label}: {'no fault' if readings else 'no measurements'}"


def _over_time(observations: Observations, settings: Settings, as_json: bool) -> Iterator[str]:
    """As text, only the intervals in which an incident opens, narrows or closes get a line."""
    from whichlink.collector.pipeline import Pipeline  # slow to load, and needed only here

    plan, intervals = observations.routes.whole_plan(), observations.intervals
    source = ObservedSource(plan, list(intervals.values()))
    pipeline = Pipeline(plan, settings, settings.profiles[0], watch_all=True, source=source)
    before: set[tuple[object, ...]] = set()
    incidents, in_alarm = set[str | None](), 0
    for number, label in enumerate(intervals):
        verdict = pipeline.evaluate(Reports(number, {}))
        if as_json:
            yield _json_line(
                label, verdict.faults, ended=verdict.ended, unexplained=verdict.unexplained
            )
            continue
        yield from (f"{label}: {closing_line(incident)}" for incident in verdict.ended)
        for fault in (f for f in verdict.faults if (f.incident, f.links) not in before):
            yield "\n  ".join((f"{label}: {fault_line(fault)}", *evidence_lines(fault)))
        before = {(fault.incident, fault.links) for fault in verdict.faults}
        incidents.update(fault.incident for fault in verdict.faults)
        in_alarm += bool(before)
    if not as_json:
        yield (
            f"Incidents: {len(incidents):,}, of which {len(before):,} are still open. "
            f"One was open in {in_alarm:,} of {len(intervals):,} intervals."
        )


def _json_line(label: Label, faults: Sequence[Record], **others: Sequence[Record]) -> str:
    lists = {"faults": faults} | {key: items for key, items in others.items() if items}
    data = {key: [one.model_dump(exclude_none=True) for one in own] for key, own in lists.items()}
    return json.dumps({"interval": label} | data)
