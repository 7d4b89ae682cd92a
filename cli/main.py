"""The `whichlink` command: picks a subcommand, and turns failures into exit statuses."""

import logging
import signal
import sys
from importlib import import_module
from keyword import iskeyword
from types import FrameType
from typing import Annotated

import typer

from whichlink import __version__
from whichlink.model.errors import InputError, WhichlinkError

_SUMMARIES = {
    "demo": "Break a link in a lab, and watch whichlink name it.",
    "import": "Print a network of any supported format as a native file.",
    "plan": "Work out where monitors go and what each must measure.",
    "collector": "Hand out tasks, name bad links, and serve metrics.",
    "agent": "Tap or probe as one monitor of the plan.",
    "inspect": "Show what a tap would see, and whether the mirror port is right.",
    "replay": "Name bad links from captures taken at the taps.",
    "locate": "Name bad links from a table of path measurements.",
    "simulate": "Learn how many faults a plan would name, and how soon.",
    "lab": "Run a network, its agents and a collector in Linux namespaces.",
}
_SERVICES = ("collector", "agent")  # they run until stopped, so stopping them is no failure


class _Stopped(BaseException):
    """SIGINT or SIGTERM. Typer would give a KeyboardInterrupt an exit status of its own."""


def main() -> None:
    chosen = sys.argv[1] if len(sys.argv) > 1 else ""
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, _stop)
    if chosen in _SERVICES:
        logging.basicConfig(format="%(asctime)s %(levelname)s %(message)s")
        logging.getLogger("whichlink").setLevel(logging.INFO)
    else:
        logging.basicConfig(format="note: %(message)s")
        logging.getLogger("whichlink.collector.judge").setLevel(logging.ERROR)  # a simulated one
    try:
        _app(chosen)(prog_name="whichlink")
    except (WhichlinkError, OSError) as error:
        print(f"whichlink: {error}", file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)
    except _Stopped:
        sys.exit(0 if chosen in _SERVICES else "whichlink: interrupted")


def _app(chosen: str) -> typer.Typer:
    """Only the chosen command is imported: an agent must not load the planner's libraries."""
    app = typer.Typer(
        no_args_is_help=True,
        add_completion=False,
        rich_markup_mode=None,
        pretty_exceptions_enable=False,
        context_settings={"help_option_names": ["-h", "--help"]},
    )
    app.callback()(_options)
    for name, summary in _SUMMARIES.items():
        module = f"whichlink.cli.{name}{'_' * iskeyword(name)}"
        command = import_module(module).command if name == chosen else _not_chosen
        if isinstance(command, typer.Typer):
            app.add_typer(command, name=name, help=summary)
        else:
            app.command(name, short_help=summary)(command)
    return app


def _not_chosen() -> None:
    raise InputError("the command must be the first argument")


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"whichlink {__version__}")
        raise typer.Exit


def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Print the version.")
    ] = False,
) -> None:
    """Name the network link that is losing or delaying packets."""


def _stop(number: int, frame: FrameType | None) -> None:
    raise _Stopped
