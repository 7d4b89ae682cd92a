"""Options of the commands that judge links."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Annotated

import typer

from whichlink.collector.profiles import parse_link_limits, parse_profile
from whichlink.collector.settings import Settings
from whichlink.model.errors import InputError
from whichlink.model.plan import Plan
from whichlink.model.quantities import parse_milliseconds, parse_seconds, parse_share
from whichlink.model.task import MOST_ONE_IN

DEFAULT_LOSS = f"{Settings.loss_threshold:.1%}"
DEFAULT_ACCEPT = f"{Settings.accept_delay_after_s / 3600:g}h"
DEFAULT_DELAY = f"{Settings.delay_threshold_ms:g}ms"

PlanArgument = Annotated[Path, typer.Argument(metavar="PLAN", help="A plan from 'whichlink plan'.")]
IntervalOption = Annotated[float, typer.Option(metavar="SECONDS", help="How often agents report.")]
LossOption = Annotated[
    str, typer.Option(metavar="PERCENT", help="A link that loses more is faulty.")
]
DEFAULT_SLOW = f"{Settings.slow_ms:g}ms"
SlowOption = Annotated[
    str, typer.Option(metavar="TIME", help="The round trip from which a target is slow.")
]
DelayOption = Annotated[
    str, typer.Option(metavar="DURATION", help="A link this far above its usual delay is faulty.")
]
AcceptDelayOption = Annotated[
    str,
    typer.Option(
        metavar="DURATION", help="A new delay that is steady for this long becomes the usual one."
    ),
]
LinkThresholdOption = Annotated[
    list[str] | None,
    typer.Option(
        metavar="WHAT:KEY=VALUE,...",
        help="Thresholds for a link, a node, a LABEL=VALUE or a pattern. "
        "Keys: loss, delay, max-delay.",
    ),
]
LocalizerOption = Annotated[
    str,
    typer.Option(
        metavar="statistical|boolean", help="How bad links are found; boolean is as in the papers."
    ),
]
ProfileOption = Annotated[
    list[str] | None,
    typer.Option(
        metavar="voice|video|NAME:KEY=VALUE,...",
        help="Make probes like a service's packets. Keys: size, rate, dscp, family, vrf, "
        "loss, delay.",
    ),
]
ExtraProbesOption = Annotated[
    bool, typer.Option(help="Send more probes for a while on the routes where loss is suspected.")
]
TapSamplingOption = Annotated[
    str,
    typer.Option(
        metavar="auto|N",
        help="Taps count one connection in N; auto takes all until a tap is short of CPU.",
    ),
]
DemandsOption = Annotated[
    Path | None,
    typer.Option(
        metavar="FILE", help="With a flows plan, write the measured rates here, for planning."
    ),
]


def make_settings(
    interval_s: float,
    loss_threshold: str,
    delay_threshold: str,
    link_thresholds: Sequence[str] | None = None,
    localizer: str = Settings.localizer,
    profiles: Sequence[str] | None = None,
    accept_delay_after: str = DEFAULT_ACCEPT,
) -> Settings:
    return Settings(
        interval_s=interval_s,
        loss_threshold=_parse("--loss-threshold", parse_share, loss_threshold),
        delay_threshold_ms=_parse("--delay-threshold", parse_milliseconds, delay_threshold),
        link_limits=dict(map(parse_link_limits, link_thresholds or ())),
        localizer=localizer,
        accept_delay_after_s=_parse("--accept-delay-after", parse_seconds, accept_delay_after),
        profiles=tuple(map(parse_profile, profiles or ["default"])),
    )


def parse_tap_sampling(text: str) -> int | None:
    if text.lower() == "auto":
        return None
    if not (text.isascii() and text.isdecimal() and len(text) < 9 and 0 < int(text) <= MOST_ONE_IN):
        raise InputError(f"--tap-sampling must be auto or 1 to {MOST_ONE_IN}, not {text!r:.40}")
    return int(text)


def check_demands_option(demands: Path | None, *plans: Plan) -> None:
    if demands and all(plan.traits.judges_links for plan in plans):
        raise InputError(f"--demands needs a flows plan, not a {plans[0].method} plan")


def _parse(option: str, parse: Callable[[str], float], text: str) -> float:
    try:
        return parse(text)
    except InputError as error:
        raise InputError(f"{option}: {error}") from None


def parse_slow(text: str) -> float:
    try:
        slow_ms = parse_milliseconds(text)
    except InputError as error:
        raise InputError(f"--slow: {error}") from None
    if not slow_ms:
        raise InputError("--slow must be above 0ms")
    return slow_ms
