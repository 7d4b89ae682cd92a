from collections.abc import Callable
from pathlib import Path
from typing import Annotated

import typer

from whichlink.collector.endpoints import DEFAULT_HTTP, DEFAULT_LISTEN, is_local
from whichlink.collector.server import run_collector
from whichlink.collector.settings import Settings
from whichlink.model.errors import InputError
from whichlink.model.plan import Plan
from whichlink.model.quantities import parse_milliseconds, parse_share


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
    loss_threshold: Annotated[
        str, typer.Option(metavar="PERCENT", help="A link that loses more is faulty.")
    ] = f"{Settings.loss_threshold:.1%}",
    delay_threshold: Annotated[
        str, typer.Option(metavar="DURATION", help="So is one this far above its usual delay.")
    ] = f"{Settings.delay_threshold_ms:g}ms",
    insecure: Annotated[
        bool, typer.Option("--insecure", help="Allow --listen beyond loopback, unauthenticated.")
    ] = False,
) -> None:
    """Hand out tasks, name bad links, and serve metrics.

    Example: whichlink collector plan.json --interval 5 --loss-threshold 0.5%
    """
    settings = Settings(
        interval_s=interval,
        loss_threshold=_parse("--loss-threshold", parse_share, loss_threshold),
        delay_threshold_ms=_parse("--delay-threshold", parse_milliseconds, delay_threshold),
    )
    if not is_local(listen) and not insecure:
        raise InputError(
            f"--listen {listen}: anyone who can reach it could pose as an agent; "
            "use 127.0.0.1 or ipc://, or add --insecure on a network that you trust"
        )
    run_collector(Plan.load(plan), settings, listen, http)


def _parse(option: str, parse: Callable[[str], float], text: str) -> float:
    try:
        return parse(text)
    except InputError as error:
        raise InputError(f"{option}: {error}") from None
