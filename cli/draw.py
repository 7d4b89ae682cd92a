from pathlib import Path
from typing import Annotated

import typer

from whichlink.cli.judging_options import PlanArgument
from whichlink.cli.plan_text import headline
from whichlink.model.errors import InputError
from whichlink.model.files import replace_text
from whichlink.model.plan import Plan
from whichlink.planner.coverage import coverage_curve
from whichlink.planner.drawing.coverage_chart import draw_coverage
from whichlink.planner.drawing.plan_map import draw_plan


def command(
    plan_file: PlanArgument,
    output: Annotated[
        Path | None,
        typer.Option(
            "--output", "-o", metavar="FILE", help="Where to write the SVG; by default, stdout."
        ),
    ] = None,
    coverage: Annotated[
        bool, typer.Option("--coverage", help="Plot coverage against the number of agents or taps.")
    ] = False,
    time_limit: Annotated[
        float,
        typer.Option(
            metavar="SECONDS",
            min=0,
            max=86400,
            help="With --coverage: how long to search for better plans.",
        ),
    ] = 10,
) -> None:
    """Draw a plan as SVG: where agents or taps go, and what is uncovered or ambiguous.

    Example: whichlink draw plan.json -o plan.svg

    Example: whichlink draw plan.json --coverage -o coverage.svg
    """
    plan = Plan.load(plan_file)
    if output and output.exists() and output.samefile(plan_file):
        raise InputError(f"--output {output}: that is the plan itself")
    if coverage:
        monitors = "edge taps" if plan.traits.is_directed else f"{plan.traits.monitor}s"
        covered = "the links" if plan.traits.judges_links else "the traffic"
        picture = draw_coverage(coverage_curve(plan, time_limit), monitors, covered)
    else:
        picture = draw_plan(plan, headline(plan))
    if output:
        replace_text(output, picture)
    else:
        print(picture, end="")
