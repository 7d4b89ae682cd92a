import json
import time
from collections.abc import Iterator
from datetime import datetime
from typing import Annotated

import typer
from rich.console import Console, Group, RenderableType
from rich.live import Live
from rich.table import Table
from rich.text import Text

from whichlink.cli.client_options import DEFAULT_URL, CaOption, PlanOption, TokenOption, UrlOption
from whichlink.cli.tokens import read_token
from whichlink.cli.verdict_text import detail_lines, drop_lines, status_line, unknown_lines
from whichlink.collector.export.client import Client
from whichlink.model.errors import WhichlinkError
from whichlink.model.verdict import WORST_FIRST, LinkStatus, Verdict

_STYLES = {"faulty": "bold red", "suspect": "yellow", "unknown": "dim", "healthy": "green"}
_LINKS_SHOWN = 30
_POLL_S = 0.5


def command(
    url: UrlOption = DEFAULT_URL,
    plan: PlanOption = None,
    watch: Annotated[
        bool, typer.Option("--watch", help="Keep it up to date until Ctrl-C.")
    ] = False,
    every_link: Annotated[
        bool, typer.Option("--all", help="List every link, not just the worst.")
    ] = False,
    as_json: Annotated[
        bool, typer.Option("--json", help="A line of JSON for each verdict.")
    ] = False,
    token_file: TokenOption = None,
    ca_file: CaOption = None,
) -> None:
    """Show a running collector's faults, links and agents.

    Example: whichlink status --watch

    Example: whichlink status --url https://collector:9850 --token-file token --json
    """
    client, console = Client(url, plan, read_token(token_file), ca_file), Console()
    verdicts = _following(client) if watch else iter([client.verdict()])
    if as_json:
        for verdict in verdicts:
            if isinstance(verdict, Verdict):
                print(json.dumps(verdict.as_data()), flush=True)
            else:
                Console(stderr=True).print(Text(verdict))
    elif watch and console.is_terminal:
        with Live(console=console, auto_refresh=False) as live:
            for verdict in verdicts:
                live.update(_picture(verdict, every_link), refresh=True)
    else:
        for verdict in verdicts:
            console.print(_picture(verdict, every_link), soft_wrap=not console.is_terminal)


def _following(client: Client) -> Iterator[Verdict | str]:
    """Each new verdict, or why there is none."""
    last: Verdict | str = ""
    while True:
        try:
            news: Verdict | str = client.verdict()
        except WhichlinkError as error:
            news = str(error)
        if news != last:
            yield (last := news)
        time.sleep(_POLL_S)


def _picture(verdict: Verdict | str, every_link: bool) -> RenderableType:
    if isinstance(verdict, str):
        return Text(f"No verdict: {verdict}", "bold red")
    end = datetime.fromtimestamp((verdict.interval + 1) * verdict.interval_s)
    lines = [Text(f"{end:%H:%M:%S}  {status_line(verdict)}", "bold")]
    lines += [Text(line, "" if line[0] == " " else "bold red") for line in detail_lines(verdict)]
    lines += map(Text, (*drop_lines(verdict), *unknown_lines(verdict)))
    links = sorted(verdict.links.items(), key=lambda item: WORST_FIRST.index(item[1].state))
    table = Table(box=None, pad_edge=False)
    table.add_column("link", overflow="fold")
    table.add_column("state")
    for heading in ("loss", "delay", "above usual"):
        table.add_column(heading, justify="right")
    if verdict.links_in("unknown"):
        table.add_column("reason")
    for name, link in links if every_link else links[:_LINKS_SHOWN]:
        state, reason = (
            Text(link.state, _STYLES[link.state]),
            [Text(link.reason)] if link.reason else [],
        )
        table.add_row(Text(name), state, *_figures(link), *reason)
    more = len(links) - table.row_count
    return Group(*lines, "", table, *[Text(f"and {more:,} more, with --all")] * bool(more))


def _figures(link: LinkStatus) -> list[str]:
    delays = ("" if ms is None else f"{ms:.2f} ms" for ms in (link.delay_ms, link.added_delay_ms))
    return ["" if link.loss is None else f"{link.loss:.2%}", *delays]
