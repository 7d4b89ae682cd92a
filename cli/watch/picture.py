"""Draws what `watch` shows: how each target fares, and below that the tree of hops."""

from collections.abc import Iterator

from rich.console import Console
from rich.text import Text

from whichlink.cli.verdict_text import trouble_line
from whichlink.cli.watch.rows import table
from whichlink.cli.watch.sentences import target_line
from whichlink.cli.watch.view import View
from whichlink.model.target import TARGET_STATES

WAY_BACK = "Times are round trips in ms. One host cannot see the way back, if that differs."

_LEAST_ROWS = 6


def picture(view: View, width: int | None) -> list[Text]:
    """Without a `width`, nothing is cut short."""
    lines = [target_line(target, view) for target in view.verdict.targets]
    hops = table(view, view.verdict.targets, width)
    return [*lines, Text(), *hops, Text(), *notes(view), Text(WAY_BACK, "dim")]


def notes(view: View) -> Iterator[Text]:
    return (Text(trouble_line(trouble)) for trouble in view.verdict.troubles)


def screen(view: View, console: Console, first_row: int, footer: str) -> tuple[list[Text], int]:
    """Return what fits the terminal, and the row at which the table then begins."""
    targets = view.verdict.targets
    height = console.height - 1
    top = _wrapped([*(target_line(one, view) for one in targets), *notes(view)], console)
    if len(top) > height - _LEAST_ROWS:  # so the worst must come first
        worst = sorted(targets, key=lambda target: TARGET_STATES.index(target.state))
        top = _wrapped([target_line(one, view) for one in worst], console)
        top = [*top[: max(1, height - _LEAST_ROWS - 1)], Text("…")]
    heading, *rows = table(view, targets, console.width)
    room = max(2, height - len(top) - 2)
    first_row = max(0, min(first_row, len(rows) - room + 1)) if len(rows) > room else 0
    if len(rows) > room:
        shown = rows[first_row : first_row + room - 1]
        more = f"Rows {first_row + 1} to {first_row + len(shown)} of {len(rows)}; ↑ and ↓ scroll."
        rows = [*shown, Text(more, "dim")]
    return [*top, Text(), heading, *rows, Text(footer, "dim")], first_row


def _wrapped(lines: list[Text], console: Console) -> list[Text]:
    return [part for line in lines for part in line.wrap(console, console.width)]
