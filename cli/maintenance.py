import json
import secrets
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from datetime import tzinfo
from typing import Annotated

import typer

from whichlink.cli.client_options import DEFAULT_URL, AdminTokenOption, CaOption, TokenOption
from whichlink.cli.tables import table_lines
from whichlink.cli.times import parse_span, parse_start, shown_span
from whichlink.cli.tokens import read_token
from whichlink.cli.verdict_text import wrapped
from whichlink.cli.words import count
from whichlink.collector.export.client import Client
from whichlink.model.errors import InputError, WhichlinkError
from whichlink.model.maintenance import LONGEST_WINDOW_S, Window, checked_id
from whichlink.model.report import as_plain_text

command = typer.Typer(no_args_is_help=True, rich_markup_mode=None)

UrlsOption = Annotated[
    list[str] | None,
    typer.Option(
        "--url",
        metavar="URL",
        envvar="WHICHLINK_URL",
        help=f"The collector's address; give that of each in a pair, or of each shard. "
        f"By default {DEFAULT_URL}.",
    ),
]
PlanOption = Annotated[
    str | None, typer.Option(metavar="NAME", help="Only this plan of the collector.")
]
JsonOption = Annotated[bool, typer.Option("--json", help="Print the windows as a JSON list.")]

_NAMED = 12


@command.command()
def add(
    what: Annotated[
        str,
        typer.Argument(
            metavar="WHAT", help="A circuit, a link, a port, a node, LABEL=VALUE or a pattern."
        ),
    ],
    length: Annotated[str, typer.Option("--for", metavar="DURATION", help="How long it lasts.")],
    start: Annotated[
        str | None,
        typer.Option("--from", metavar="TIME", help="When it begins; by default, at once."),
    ] = None,
    note: Annotated[str, typer.Option(metavar="TEXT", help="Such as the carrier's ticket.")] = "",
    id: Annotated[
        str | None,
        typer.Option("--id", metavar="ID", help="Its id; to add it again then changes nothing."),
    ] = None,
    urls: UrlsOption = None,
    plan: PlanOption = None,
    as_json: JsonOption = False,
    admin_token_file: AdminTokenOption = None,
    ca_file: CaOption = None,
) -> None:
    """Declare planned work. Measuring goes on, and its incidents page nobody.

    Example: whichlink maintenance add C-17 --from 02:00 --for 4h --admin-token-file admin.token
    """
    length_s = _length_s(length)
    now = time.time()
    moment = None
    if start is not None:
        moment = parse_start(start, now, length_s)
    own_id = id or secrets.token_hex(4)
    clients = [
        Client(u, plan, read_token(admin_token_file), ca_file) for u in urls or [DEFAULT_URL]
    ]
    windows, has_failed = _from_all(
        clients, lambda one: one.add_window(own_id, what, moment and moment.time, length_s, note)
    )
    if as_json:
        _print_json(windows)
    for window in () if as_json else windows:
        print(*map(as_plain_text, _added_lines(window, moment and moment.zone)), sep="\n")
    if not all(window.is_stored for window in windows):
        print("note: the collector has no --database, so a restart forgets this", file=sys.stderr)
    if has_failed:
        raise WhichlinkError(f"not every collector has it; try again with --id {own_id}")


@command.command("list")
def show(
    since: Annotated[
        str | None, typer.Option(metavar="DURATION", help="Also those that have ended since.")
    ] = None,
    urls: UrlsOption = None,
    plan: PlanOption = None,
    as_json: JsonOption = False,
    token_file: TokenOption = None,
    admin_token_file: AdminTokenOption = None,
    ca_file: CaOption = None,
) -> None:
    """List the windows that are on, or are still to come.

    Example: whichlink maintenance list --since 30d
    """
    seconds = 0 if since is None else parse_span(since)
    token = read_token(token_file or admin_token_file)
    clients = [Client(url, plan, token, ca_file) for url in urls or [DEFAULT_URL]]
    windows, has_failed = _from_all(clients, lambda client: client.windows(seconds))
    if as_json:
        _print_json(windows)
    elif windows:
        columns = {
            "id": [one.id for one in windows],
            "when": [shown_span(one.start, one.end) for one in windows],
            "what": [one.what for one in windows],
            "links": [_some(one.links, 3) for one in windows],
            "plan": [one.plan or "" for one in windows],
            "note": [one.note for one in windows],
        }
        print(*table_lines({k: cells for k, cells in columns.items() if any(cells)}), sep="\n")
    else:
        print("No maintenance is planned.")
    raise typer.Exit(has_failed)


@command.command()
def end(
    id: Annotated[str, typer.Argument(metavar="ID", help="As 'maintenance list' shows it.")],
    urls: UrlsOption = None,
    as_json: JsonOption = False,
    admin_token_file: AdminTokenOption = None,
    ca_file: CaOption = None,
) -> None:
    """End a window now, or cancel one that has not begun. A fault that lasts then pages.

    Example: whichlink maintenance end 3f9a1c07 --admin-token-file admin.token
    """
    clients = [
        Client(u, None, read_token(admin_token_file), ca_file) for u in urls or [DEFAULT_URL]
    ]
    windows, has_failed = _from_all(clients, lambda client: client.end_window(checked_id(id)))
    if as_json:
        _print_json(windows)
    else:
        outcome = "has ended" if windows[0].end > windows[0].start else "is cancelled"
        print(as_plain_text(f"The window {id} on {windows[0].what} {outcome}."))
    raise typer.Exit(has_failed)


def _length_s(text: str) -> float:
    try:
        seconds = parse_span(text)
    except InputError as error:
        raise InputError(f"--for: {error}") from None
    if seconds > LONGEST_WINDOW_S:
        raise InputError(f"--for must be at most {LONGEST_WINDOW_S // 86400}d")
    return seconds


def _from_all(
    clients: Sequence[Client], ask: Callable[[Client], list[Window]]
) -> tuple[list[Window], bool]:
    """Ask each collector, even after one has failed. Also return whether any has."""
    windows: dict[tuple[str, str | None, tuple[str, ...]], Window] = {}
    errors: dict[str, WhichlinkError] = {}
    ids: dict[str, set[str]] = {}  # by the collectors that have answered
    for client in clients:
        try:
            own = ask(client)
            windows = {(one.id, one.plan, one.links): one for one in own} | windows
            ids[client.url] = {one.id for one in own}
        except WhichlinkError as error:
            errors[client.url] = error
    if not ids:
        raise next(iter(errors.values()))
    for url, problem in errors.items():
        print(f"whichlink: {url}: {problem}", file=sys.stderr)
    for url, known in ids.items():
        if lacking := sorted({one.id for one in windows.values()} - known):
            print(as_plain_text(f"note: {url} lacks the windows {_some(lacking)}"), file=sys.stderr)
    return sorted(windows.values(), key=lambda one: one.start), bool(errors)


def _print_json(windows: Sequence[Window]) -> None:
    print(json.dumps([one.model_dump(mode="json", exclude_none=True) for one in windows]))


def _added_lines(window: Window, zone: tzinfo | None) -> Iterator[str]:
    plan = f" in the plan {window.plan}" if window.plan else ""
    yield f"The window {window.id} is from {shown_span(window.start, window.end, zone)}."
    lines = [f"It covers {count(len(window.links), 'link')}{plan}: {_some(window.links)}."]
    if window.cut_off:
        lines.append(f"These nodes will be cut off: {_some(window.cut_off)}.")
    if window.dark_links:
        lines.append(f"These links may go dark too: {_some(window.dark_links)}.")
    if window.dark_agents:
        lines.append(f"These agents may fall silent: {_some(window.dark_agents)}.")
    if len(lines) == 1:
        lines.append("Nothing else will go dark.")
    if window.lookalikes:
        others = _some(window.lookalikes)
        lines.append(f"A fault on {others} would look like this work, and so would page nobody.")
    for line in lines:
        yield from wrapped(line)


def _some(names: Sequence[str], most: int = _NAMED) -> str:
    more = f", and {len(names) - most:,} more" if names[most:] else ""
    return ", ".join(names[:most]) + more
