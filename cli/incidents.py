import json
from typing import Annotated

import typer

from whichlink.cli.client_options import DEFAULT_URL, CaOption, PlanOption, TokenOption, UrlOption
from whichlink.cli.incident_text import effect_text
from whichlink.cli.tables import table_lines
from whichlink.cli.times import parse_span, shown
from whichlink.cli.tokens import read_token
from whichlink.collector.export.client import MOST_INCIDENTS, Client
from whichlink.model.figures_text import duration_text
from whichlink.model.verdict import Incident


def command(
    since: Annotated[
        str | None, typer.Option(metavar="DURATION", help="Only those of the last 2h, 7d or so.")
    ] = None,
    url: UrlOption = DEFAULT_URL,
    plan: PlanOption = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print them as a JSON list.")] = False,
    token_file: TokenOption = None,
    ca_file: CaOption = None,
) -> None:
    """List a running collector's incidents, the open ones first and then the latest.

    Example: whichlink incidents --since 7d
    """
    seconds = None if since is None else parse_span(since)
    client = Client(url, plan, read_token(token_file), ca_file)
    plans = [plan] if plan else list(client.plans())
    by_plan = {name: client.of_plan(name).incidents(seconds) for name in plans}
    found = [(name, one) for name, own in by_plan.items() for one in own]
    found.sort(key=lambda item: (item[1].closed is not None, -item[1].began))
    if as_json:
        dumped = ((name, one.model_dump(mode="json", exclude_none=True)) for name, one in found)
        print(json.dumps([data | {"plan": name} for name, data in dumped]))
    elif found:
        _print_table(found, with_plans=len(plans) > 1)
    else:
        within = f" in the last {duration_text(seconds)}" if seconds else ""
        print(f"There has been no incident{within}. 'whichlink path' shows what a pair has lost.")
    if any(len(own) >= MOST_INCIDENTS for own in by_plan.values()):
        typer.echo(f"note: only the latest {MOST_INCIDENTS:,} of a plan are listed", err=True)


def _print_table(found: list[tuple[str, Incident]], with_plans: bool) -> None:
    incidents = [one for _, one in found]
    columns = {
        "began": [shown(one.began) for one in incidents],
        "lasted": [
            "open" if one.ended is None else duration_text(one.ended - one.began)
            for one in incidents
        ],
        "incident": [one.id for one in incidents],
        "plan": [plan for plan, _ in found],
        "what": [f"{one.fault.culprit} {effect_text(one)}" for one in incidents],
    }
    if not with_plans:
        del columns["plan"]
    print(*table_lines(columns), sep="\n")
