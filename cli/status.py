import json
import time
from collections.abc import Iterator
from contextlib import suppress
from datetime import datetime
from typing import Annotated

import typer
from rich.console import Group, RenderableType
from rich.live import Live
from rich.table import Table
from rich.text import Text

from whichlink.cli.client_options import DEFAULT_URL, CaOption, PlanOption, TokenOption, UrlOption
from whichlink.cli.console import Console
from whichlink.cli.tokens import read_token
from whichlink.cli.verdict_text import (
    counter_lines,
    detail_lines,
    drop_lines,
    state_line,
    status_line,
    unknown_lines,
    wrapped,
)
from whichlink.collector.export.client import Client
from whichlink.model.errors import WhichlinkError
from whichlink.model.figures_text import percent_text
from whichlink.model.link_info import LinkInfo
from whichlink.model.report import as_plain_text
from whichlink.model.verdict import WORST_FIRST, LinkStatus, Verdict

_STYLES = {
    "faulty": "bold red",
    "suspect": "yellow",
    "degraded": "bold yellow",
    "unknown": "dim",
    "healthy": "green",
}
_LINKS_SHOWN = 30
_POLL_S = 0.5
_LOSS_TO_EXPLAIN = 0.001
_HEALTHY_WITH_LOSS = (
    "A healthy link shows loss when the routes across it have lost packets, but too few to tell "
    "that the link is over its threshold."
)
_PIPED_WIDTH = 1000  # so that each link is one line for grep


def command(
    url: UrlOption = DEFAULT_URL,
    plan: PlanOption = None,
    watch: Annotated[
        bool, typer.Option("--watch", help="Keep it up to date until Ctrl-C.")
    ] = False,
    every_link: Annotated[
        bool, typer.Option("--all", help="List every link, not just the worst.")
    ] = False,
    search: Annotated[
        str,
        typer.Option(
            metavar="TEXT", help="List the links that have this in a name, port or label."
        ),
    ] = "",
    as_json: Annotated[
        bool, typer.Option("--json", help="A line of JSON for each verdict.")
    ] = False,
    token_file: TokenOption = None,
    ca_file: CaOption = None,
) -> None:
    """Show a running collector's faults, symptoms, links and agents.

    Example: whichlink status --watch

    Example: whichlink status --url https://collector:9850 --token-file token --json
    """
    client, console = Client(url, plan, read_token(token_file), ca_file), Console()
    verdicts = _following(client) if watch else iter([client.verdict()])
    if not console.is_terminal:
        console.width = _PIPED_WIDTH
    places = _Places(client, search)
    if as_json:
        for verdict in verdicts:
            if isinstance(verdict, Verdict):
                data = verdict.as_data()
                if search:
                    data["links"] = {name: data["links"][name] for name in places.of(verdict)}
                print(json.dumps(data), flush=True)
            else:
                Console(stderr=True).print(Text(verdict))
    elif watch and console.is_terminal:
        with Live(console=console, auto_refresh=False) as live:
            for verdict in verdicts:
                live.update(_picture(verdict, places, every_link), refresh=True)
    else:
        for verdict in verdicts:
            console.print(_picture(verdict, places, every_link), soft_wrap=not console.is_terminal)


class _Places:
    """The links that are listed, with their ports and labels, which seldom change."""

    def __init__(self, client: Client, search: str) -> None:
        self._client, self.search, self._edition = client, search, ""
        self._found: dict[str, LinkInfo] = {}

    def other_plans(self, verdict: Verdict) -> Iterator[str]:
        """The verdict is that of one plan, so say how the others are."""
        if verdict.plan:
            yield f"This is the plan {verdict.plan}."
            with suppress(WhichlinkError):
                others = {
                    k: state for k, state in self._client.plans().items() if k != verdict.plan
                }
                for name, state in others.items():
                    yield f"The plan {name} is {state}; --plan shows it."

    def of(self, verdict: Verdict) -> dict[str, LinkInfo | None]:
        # A collector of the first release has no edition, and no ports.
        if (edition := verdict.topology.edition if verdict.topology else "") != self._edition:
            client = self._client.of_plan(verdict.plan)
            with suppress(WhichlinkError):  # it is asked again with the next verdict
                self._found = {info.link: info for info in client.links(self.search)}
                self._edition = edition
        listed = (name for name in verdict.links if name in self._found or self.search in name)
        return {name: self._found.get(name) for name in listed}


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


def _picture(verdict: Verdict | str, places: _Places, every_link: bool) -> RenderableType:
    if isinstance(verdict, str):
        return Text(f"No verdict: {verdict}", "bold red")
    end = datetime.fromtimestamp((verdict.interval + 1) * verdict.interval_s).astimezone()
    lines = [Text(f"{end:%H:%M:%S %Z}  {status_line(verdict)}", "bold")]
    if not verdict.faults:
        lines.append(Text(state_line(verdict), _STYLES[verdict.state]))
    lines += map(Text, places.other_plans(verdict))
    lines += [Text(line, "" if line[0] == " " else "bold red") for line in detail_lines(verdict)]
    lines += map(Text, (*drop_lines(verdict), *unknown_lines(verdict), *counter_lines(verdict)))
    if not (infos := places.of(verdict)) and places.search:
        return Group(*lines, "", Text(f"No link has {places.search!r} in a name, port or label."))
    links = sorted(infos, key=lambda name: WORST_FIRST.index(verdict.links[name].state))
    rows = {name: _words(verdict.links[name], infos[name]) for name in links}
    headings = [key for key in ("reason", "ports", "circuit") if any(r[key] for r in rows.values())]
    table = Table(box=None, pad_edge=False)
    table.add_column("link", overflow="fold")
    table.add_column("state")
    for heading in ("loss", "loss under", "delay", "above usual"):
        table.add_column(heading, justify="right")
    for heading in headings:
        table.add_column(heading, overflow="fold")
    for name in links if every_link else links[:_LINKS_SHOWN]:
        link, words = verdict.links[name], (Text(rows[name][key]) for key in headings)
        table.add_row(Text(name), Text(link.state, _STYLES[link.state]), *_figures(link), *words)
    more = len(links) - table.row_count
    notes = [f"and {more:,} more, with --all"] * bool(more)
    shown = (verdict.links[name] for name in links[: table.row_count])
    if any(link.state == "healthy" and (link.loss or 0) >= _LOSS_TO_EXPLAIN for link in shown):
        notes += wrapped(_HEALTHY_WITH_LOSS, indent="")
    return Group(*lines, "", table, *map(Text, notes))


def _words(link: LinkStatus, info: LinkInfo | None) -> dict[str, str]:
    ports, circuit = (info.ports, info.labels.get("circuit", "")) if info else ("", "")
    return {"reason": link.reason or "", "ports": ports, "circuit": as_plain_text(circuit)}


def _figures(link: LinkStatus) -> list[str]:
    delays = ("" if ms is None else f"{ms:.2f} ms" for ms in (link.delay_ms, link.added_delay_ms))
    bound = "" if link.loss_below is None else percent_text(link.loss_below)
    return ["" if link.loss is None else f"{link.loss:.2%}", bound, *delays]
