import json
from pathlib import Path
from typing import Annotated

import typer

from whichlink.cli.judging_options import (
    DEFAULT_DELAY,
    DEFAULT_LOSS,
    DelayOption,
    LinkThresholdOption,
    LocalizerOption,
    LossOption,
    PlanArgument,
    make_settings,
)
from whichlink.cli.options import EncodingOption
from whichlink.cli.verdict_text import evidence_lines, fault_line, unexplained_line
from whichlink.collector.evidence.observations import read_observations
from whichlink.collector.inference.locator import Locator
from whichlink.collector.settings import Settings
from whichlink.model.plan import Plan


def command(
    plan_file: PlanArgument,
    observations: Annotated[
        Path,
        typer.Argument(
            metavar="OBSERVATIONS.csv", help="interval, measurement, sent, lost; and delay_ms."
        ),
    ],
    loss_threshold: LossOption = DEFAULT_LOSS,
    delay_threshold: DelayOption = DEFAULT_DELAY,
    link_threshold: LinkThresholdOption = None,
    localizer: LocalizerOption = Settings.localizer,
    encoding: EncodingOption = None,
    as_json: Annotated[bool, typer.Option("--json", help="A line of JSON an interval.")] = False,
) -> None:
    """Name bad links from a table of path measurements. Each interval is judged alone.

    Example: whichlink locate plan.json observations.csv --json
    """
    plan = Plan.load(plan_file)
    settings = make_settings(
        Settings.interval_s, loss_threshold, delay_threshold, link_threshold, localizer
    )
    settings.check(plan)
    thresholds = settings.thresholds(plan, settings.profiles[0])
    locator = Locator(plan, thresholds, settings.localizer)
    intervals = read_observations(observations, plan, thresholds.delay_ms, encoding)
    for interval, readings in intervals.items():
        findings = locator.locate_alone(readings)
        if as_json:
            line = {
                key: [item.model_dump(exclude_none=True) for item in items]
                for key, items in (
                    ("faults", findings.faults),
                    ("unexplained", findings.unexplained),
                )
                if items or key == "faults"
            }
            print(json.dumps({"interval": interval} | line))
            continue
        for fault in findings.faults:
            print(f"{interval}: {fault_line(fault)}", *evidence_lines(fault), sep="\n  ")
        for item in findings.unexplained:
            print(f"{interval}: {unexplained_line(item)}")
        if not findings.faults and not findings.unexplained:
            print(f"{interval}: {'no fault' if readings else 'no measurements'}")
