import csv
import json
import sys
from typing import Annotated

import typer

from whichlink.cli.client_options import DEFAULT_URL, CaOption, TokenOption, UrlOption
from whichlink.cli.tables import table_lines
from whichlink.cli.times import parse_span
from whichlink.cli.tokens import read_token
from whichlink.cli.verdict_text import wrapped
from whichlink.collector.export.client import Client
from whichlink.model.availability import TIMES, AvailabilityReport
from whichlink.model.availability_text import (
    METHOD,
    figure_columns,
    naming_columns,
    title_of,
    utc_text,
)
from whichlink.model.errors import InputError
from whichlink.model.report import as_plain_text

_FIGURES = ("availability", *TIMES, "loss", "sent", "lost", "round_trip_ms", "incidents")
_STARTS_A_FORMULA = ("=", "+", "-", "@")


def command(
    month: Annotated[
        str | None,
        typer.Option(metavar="YYYY-MM", help="A month in UTC; by default, this one so far."),
    ] = None,
    since: Annotated[
        str | None, typer.Option(metavar="DURATION", help="The last 24h, 7d or so instead.")
    ] = None,
    by: Annotated[
        str | None, typer.Option(metavar="LABEL", help="A row for each value of this label.")
    ] = None,
    only: Annotated[
        str | None, typer.Option(metavar="WHAT", help="Only this link, node, circuit or label.")
    ] = None,
    as_csv: Annotated[bool, typer.Option("--csv", help="Print it for a spreadsheet.")] = False,
    as_json: Annotated[bool, typer.Option("--json", help="Print a JSON list of rows.")] = False,
    url: UrlOption = DEFAULT_URL,
    plan: Annotated[
        str | None, typer.Option(metavar="NAME", help="Only this plan of the collector.")
    ] = None,
    token_file: TokenOption = None,
    ca_file: CaOption = None,
) -> None:
    """Give each link's availability, loss, round trip and incidents over a month.

    Example: whichlink report --month 2026-11 --by provider

    Example: whichlink report --since 7d --only provider=Acme --csv
    """
    if month is not None and since is not None:
        raise InputError("give --month or --since, and not both")
    if as_csv and as_json:
        raise InputError("give --csv or --json, and not both")
    seconds = None if since is None else repr(parse_span(since))
    query = {"month": month, "seconds": seconds, "by": by, "only": only}
    client = Client(url, plan, read_token(token_file), ca_file)
    report = client.report({key: text for key, text in query.items() if text is not None})
    if as_json:
        print(json.dumps(report.flat_rows()))
    elif as_csv:
        _print_csv(report)
    else:
        print(title_of(report), end="\n\n")
        print(*table_lines(naming_columns(report), figure_columns(report)), sep="\n", end="\n\n")
        print(*wrapped(METHOD, indent=""), sep="\n")


def _print_csv(report: AvailabilityReport) -> None:
    texts = naming_columns(report)
    writer = csv.writer(sys.stdout, quoting=csv.QUOTE_NONNUMERIC, lineterminator="\n")
    writer.writerow([*map(_as_text, texts), *_FIGURES, "start", "end"])
    period = f"{utc_text(report.start)} UTC", f"{utc_text(report.end)} UTC"
    for row, *own in zip(report.flat_rows(), *texts.values(), strict=True):
        writer.writerow([*map(_as_text, own), *(row[key] for key in _FIGURES), *period])


def _as_text(cell: str) -> str:
    """A spreadsheet runs a cell that looks like a formula, even if it is quoted."""
    plain = as_plain_text(cell)
    return f"'{plain}" if plain.lstrip().startswith(_STARTS_A_FORMULA) else plain
