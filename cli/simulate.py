import json
from collections.abc import Iterator, Sequence
from dataclasses import asdict
from itertools import islice
from statistics import median
from typing import Annotated, Any, cast, get_args

import typer
from rich.progress import track

from whichlink.cli.console import Console
from whichlink.cli.judging_options import (
    DEFAULT_DELAY,
    DEFAULT_LOSS,
    DelayOption,
    IntervalOption,
    LinkThresholdOption,
    LocalizerOption,
    LossOption,
    PlanArgument,
    ProfileOption,
    make_settings,
)
from whichlink.cli.plan_text import headline
from whichlink.cli.verdict_text import fault_line
from whichlink.cli.words import count
from whichlink.collector.settings import Settings
from whichlink.lab.trials import Ending, Outcome, Trial, Trials, random_faults
from whichlink.model.errors import InputError, unknown
from whichlink.model.plan import Plan
from whichlink.model.verdict import Kind

_SHORTFALLS_SHOWN = 10


def command(
    plan_file: PlanArgument,
    scenarios: Annotated[
        int, typer.Option(metavar="N", min=1, help="How many trials to run.")
    ] = 30,
    faults: Annotated[
        int, typer.Option(metavar="K", min=1, help="How many random faults each trial has.")
    ] = 1,
    kinds: Annotated[
        str, typer.Option(metavar="KIND,...", help="The kinds of fault to draw from.")
    ] = "loss,delay,down",
    fault: Annotated[
        list[str] | None,
        typer.Option(
            metavar="SPEC", help="Try this fault, such as 'a->b:loss=5%', and no random ones."
        ),
    ] = None,
    seed: Annotated[
        int, typer.Option(metavar="N", min=0, help="The same seed gives the same trials.")
    ] = 0,
    rate: Annotated[
        float,
        typer.Option(metavar="N", min=0.1, help="Packets a second, for flows that have no demand."),
    ] = 200,
    interval: IntervalOption = Settings.interval_s,
    loss_threshold: LossOption = DEFAULT_LOSS,
    delay_threshold: DelayOption = DEFAULT_DELAY,
    link_threshold: LinkThresholdOption = None,
    localizer: LocalizerOption = Settings.localizer,
    profile: ProfileOption = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print the result as JSON.")] = False,
) -> None:
    """Learn how many faults a plan would name, and how soon. Nothing is sent.

    Example: whichlink simulate plan.json --scenarios 100 --faults 2
    """
    plan = Plan.load(plan_file)
    settings = make_settings(
        interval, loss_threshold, delay_threshold, link_threshold, localizer, profile
    )
    settings.check(plan)
    if any(view.other_vrf for one in settings.profiles for view in one.views):
        raise InputError("--profile: the simulator has no VRFs; leave 'vrf' out")
    chosen = (
        [fault]
        if fault
        else list(islice(random_faults(plan, _kinds(kinds), faults, seed), scenarios))
    )
    runner, console = Trials(plan, settings, seed, rate), Console(stderr=True)
    shown = track(
        chosen, "Simulating", console=console, transient=True, disable=not console.is_terminal
    )
    trials = [runner.run(specs) for specs in shown]
    outcomes = [outcome for trial in trials for outcome in trial.outcomes]
    wrong = [found for trial in trials for found in trial.wrongly_blamed]
    if as_json:
        details = [
            {
                "faults": list(map(asdict, trial.outcomes)),
                "wrongly_blamed": [list(found.links) for found in trial.wrongly_blamed],
            }
            for trial in trials
        ]
        totals = {"backend": "simulator", **_totals(outcomes), "wrongly_blamed": len(wrong)}
        print(json.dumps(totals | {"scenarios": details}))
    else:
        print(headline(plan), *_report(trials, outcomes, settings.interval_s), sep="\n")


def _kinds(text: str) -> list[Kind]:
    kinds = [kind.strip() for kind in text.split(",")]
    for kind in (kind for kind in kinds if kind not in get_args(Kind)):
        raise InputError(f"--kinds: {unknown('kind', kind, get_args(Kind))}")
    return cast(list[Kind], kinds)


def _totals(outcomes: Sequence[Outcome]) -> dict[str, Any]:
    seconds = [outcome.seconds for outcome in outcomes if outcome.seconds is not None]
    endings = [outcome.ending for outcome in outcomes]
    return {
        "injected": len(outcomes),
        **{ending.replace(" ", "_"): endings.count(ending) for ending in get_args(Ending)},
        "median_seconds": median(seconds) if seconds else None,
        "longest_seconds": max(seconds, default=None),
    }


def _report(
    trials: Sequence[Trial], outcomes: Sequence[Outcome], interval_s: float
) -> Iterator[str]:
    yield f"Simulated: {count(len(trials), 'scenario')}, in intervals of {interval_s:g} s.\n"
    yield f"{'':6}" + "".join(
        f"{key.replace('_', ' '):>{len(key) + 2}}" for key in _totals(outcomes)
    )
    for kind in (*get_args(Kind), "all"):
        if own := [outcome for outcome in outcomes if kind in (outcome.kind, "all")]:
            cells = ((key, "-" if n is None else f"{n:g}") for key, n in _totals(own).items())
            yield f"{kind:6}" + "".join(f"{cell:>{len(key) + 2}}" for key, cell in cells)
    wrong = [found for trial in trials for found in trial.wrongly_blamed]
    yield f"\nHealthy links blamed: {len(wrong) or 'none'}."
    yield from (f"  {fault_line(found)}" for found in wrong[:_SHORTFALLS_SHOWN])
    if short := [outcome for outcome in outcomes if outcome.ending != "named"]:
        yield "Not named alone:"
    for outcome in short[:_SHORTFALLS_SHOWN]:
        group = f" of {', '.join(outcome.suspects)}" * bool(outcome.suspects)
        yield f"  {outcome.spec}: {outcome.ending}{group}"
    if short[_SHORTFALLS_SHOWN:]:
        yield f"  and {len(short) - _SHORTFALLS_SHOWN} more, which --json lists"
