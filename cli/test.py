import time
from collections.abc import Iterator
from typing import Annotated

import typer

from whichlink.cli.client_options import DEFAULT_URL, AdminTokenOption, CaOption, UrlOption
from whichlink.cli.stopping import Stopped
from whichlink.cli.times import seconds_up_to
from whichlink.cli.tokens import read_token
from whichlink.cli.verdict_text import wrapped
from whichlink.collector.export.client import Client
from whichlink.model.figures_text import duration_text, percent_text
from whichlink.model.link_test import LONGEST_S, LinkTest, Outcome, TestedDirection
from whichlink.model.report import as_plain_text

_POLL_S = 0.5
_TELL_EVERY_S = 15


def command(
    link: Annotated[
        str,
        typer.Argument(
            metavar="LINK", help="'a--b', a port as 'a:eth0', an address on it, or a circuit."
        ),
    ],
    length: Annotated[
        str | None,
        typer.Option(
            "--for", metavar="DURATION", help="Probe for this long; otherwise until it is sure."
        ),
    ] = None,
    url: UrlOption = DEFAULT_URL,
    plan: Annotated[
        str | None, typer.Option(metavar="NAME", help="Which plan's agents send the probes.")
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print the result as JSON.")] = False,
    admin_token_file: AdminTokenOption = None,
    ca_file: CaOption = None,
) -> None:
    """Test whether a link is clean, also one that no route uses. It exits with 0 only on a pass.

    Example: whichlink test core1--core4 --admin-token-file admin.token
    """
    client = Client(url, plan, read_token(admin_token_file), ca_file)
    test = client.start_test(link, _seconds(length))
    typer.echo(as_plain_text(f"Testing {test.link}."), err=True)
    try:
        test = _awaited(client, test)
    except Stopped:
        typer.echo("The collector goes on with the test, and will log its result.", err=True)
        raise
    if as_json:
        print(test.model_dump_json(exclude_none=True))
    else:
        print(*map(as_plain_text, _lines(test)), sep="\n")
    raise typer.Exit(0 if test.result is Outcome.PASS else 1)


def _awaited(client: Client, test: LinkTest) -> LinkTest:
    told_at_s = 0.0
    while not test.result:
        if test.seconds >= told_at_s + _TELL_EVERY_S:
            told_at_s = test.seconds
            sent = sum(one.sent for one in test.directions)
            lost = sum(one.lost for one in test.directions)
            counts = f"lost {lost:,} of {sent:,} probes"
            typer.echo(f"Still testing after {duration_text(test.seconds)}; {counts}.", err=True)
        time.sleep(_POLL_S)
        test = client.test(test.id)
    return test


def _seconds(length: str | None) -> float | None:
    if length is None:
        return None
    return seconds_up_to("--for", length, LONGEST_S, duration_text(LONGEST_S))


def _lines(test: LinkTest) -> Iterator[str]:
    line = f"{test.link}: {str(test.result).upper()}, after {duration_text(test.seconds)}"
    if test.result is Outcome.PASS and test.loss_below:
        line += f"; it loses under {percent_text(test.loss_below)}"
    yield line
    for one in test.directions:
        yield f"  {one.direction}: {one.result}{_counts(one)}"
        for text in filter(None, (one.way and f"by {one.way}", one.detail)):
            yield from (f"    {part}" for part in wrapped(text, indent="", margin=4))
    if test.caveat:
        yield test.caveat
    for incident in test.ended_incidents:
        yield f"The incident {incident} is closed."


def _counts(one: TestedDirection) -> str:
    if not one.sent:
        return ""
    what = "round trips" if one.is_round_trip else "probes"
    sizes = f", half of them of {one.full_size:,} bytes" if one.full_size else ""
    return f"; lost {one.lost:,} of {one.sent:,} {what}{sizes}"
