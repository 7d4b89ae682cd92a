from dataclasses import replace
from pathlib import Path
from typing import Annotated

import typer

from whichlink.cli.judging_options import (
    DEFAULT_DELAY,
    DEFAULT_LOSS,
    DelayOption,
    DemandsOption,
    LinkThresholdOption,
    LocalizerOption,
    LossOption,
    ProfileOption,
    check_demands_option,
    make_settings,
)
from whichlink.collector.endpoints import DEFAULT_HTTP, DEFAULT_LISTEN, is_local
from whichlink.collector.server import run_collector
from whichlink.collector.settings import Settings
from whichlink.model.errors import InputError
from whichlink.model.plan import Plan


def command(
    plan: Annotated[Path, typer.Argument(metavar="PLAN", help="A plan from 'whichlink plan'.")],
    listen: Annotated[
        str, typer.Option(metavar="ENDPOINT", help="Where agents connect.")
    ] = DEFAULT_LISTEN,
    http: Annotated[
        str, typer.Option(metavar="HOST:PORT", help="Where /metrics and /healthz are served.")
    ] = DEFAULT_HTTP,
    interval: Annotated[
        float, typer.Option(metavar="SECONDS", help="How often agents report.")
    ] = Settings.interval_s,
    loss_threshold: LossOption = DEFAULT_LOSS,
    delay_threshold: DelayOption = DEFAULT_DELAY,
    link_threshold: LinkThresholdOption = None,
    localizer: LocalizerOption = Settings.localizer,
    profile: ProfileOption = None,
    path_metrics: Annotated[
        bool, typer.Option("--path-metrics", help="Export each measurement's figures too.")
    ] = False,
    demands: DemandsOption = None,
    insecure: Annotated[
        bool, typer.Option("--insecure", help="Allow --listen beyond loopback, unauthenticated.")
    ] = False,
) -> None:
    """Hand out tasks, name bad links, and serve metrics.

    Example: whichlink collector plan.json --interval 5 --loss-threshold 0.5%
    """
    settings = replace(
        make_settings(
            interval, loss_threshold, delay_threshold, link_threshold, localizer, profile
        ),
        path_figures=path_metrics,
    )
    if not is_local(listen) and not insecure:
        raise InputError(
            f"--listen {listen}: anyone who can reach it could pose as an agent; "
            "use 127.0.0.1 or ipc://, or add --insecure on a network that you trust"
        )
    loaded = Plan.load(plan)
    check_demands_option(demands, loaded)
    run_collector(loaded, settings, listen, http, path_metrics, demands)
