"""The `whichlink` command: picks a subcommand, and turns failures into exit statuses."""

import gc
import logging
import os
import signal
import sys
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from importlib import import_module
from keyword import iskeyword
from typing import Annotated

import typer

from whichlink import __version__
from whichlink.cli.headings import Command, Commands
from whichlink.cli.stopping import Stopped, stop
from whichlink.cli.terminal import escaping_output
from whichlink.model.errors import InputError, WhichlinkError

_SUMMARIES = {
    "demo": "Break a link in a lab, and watch whichlink name it.",
    "watch": "Name the bad link on the way from this host to some targets.",
    "examples": "Copy the manual's examples, and the files for deploying.",
    "import": "Print a network of any supported format as a native file.",
    "plan": "Work out where agents or taps go and what each must measure.",
    "draw": "Draw a plan, or its coverage against the number of agents or taps.",
    "collector": "Hand out tasks, name bad links, and serve metrics and a web page.",
    "agent": "Send probes or read a mirror port, and report to a collector.",
    "status": "Show a running collector's faults, symptoms, links and agents.",
    "path": "Show whether traffic between two places has suffered, and on which link.",
    "incidents": "List a running collector's incidents.",
    "explain": "Show the evidence behind a running collector's verdict on a link.",
    "test": "Test whether a link is clean, also one that no route uses.",
    "maintenance": "Add, list and end windows of planned work, which page nobody.",
    "report": "Give each link's availability, loss and round trip over a month.",
    "keys": "Create, enrol and revoke keys, and the tokens with which agents join.",
    "config": "Check a configuration file, or list all settings.",
    "inspect": "Show what a tap would see, and whether the mirror port is right.",
    "replay": "Name bad links from captures taken at the taps.",
    "locate": "Name bad links from a table of path measurements.",
    "simulate": "Learn how many faults a plan would name, and how soon.",
    "lab": "Run a network, its agents and a collector in Linux namespaces.",
}
_GROUP_EXAMPLES = {
    "maintenance": "add C-17 --from 02:00 --for 4h",
    "keys": "create ams",
    "config": "check agent agent.yaml",
    "lab": "up",
}
SERVICES = ("collector", "agent")
_RUN_UNTIL_STOPPED = (*SERVICES, "status", "watch")  # so stopping them is no failure


def main() -> None:
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, stop)
    # Its many threads would cost more to start and to keep spinning than small matrices gain.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    with escaping_output():
        if _chosen(sys.argv[1:]) not in SERVICES:
            logging.basicConfig(format="note: %(message)s")
            for simulated in ("evidence.gatherer", "inference", "incidents", "service"):
                logging.getLogger(f"whichlink.collector.{simulated}").setLevel(logging.ERROR)
        run(sys.argv[1:], is_whole_process=True)


def run(arguments: list[str], is_whole_process: bool = False) -> None:
    """Run a command, and always end with `SystemExit`."""
    chosen = _chosen(arguments)
    try:
        with _kept_for_good() if is_whole_process else nullcontext():
            app = make_app(chosen)
        app(arguments, prog_name="whichlink")
    except (WhichlinkError, OSError) as error:
        print(f"whichlink: {error}", file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)
    except ModuleNotFoundError as error:
        sys.exit(
            f"whichlink: '{chosen}' needs the package {error.name}. If this installation is for "
            "agents alone, make a whole one with 'pip install .'"
        )
    except Stopped:
        sys.exit(0 if chosen in _RUN_UNTIL_STOPPED else "whichlink: interrupted")


@contextmanager
def _kept_for_good() -> Iterator[None]:
    """What imports make is never garbage, and to search it again and again would take 0.1 s."""
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()


def _chosen(arguments: list[str]) -> str:
    """A shell that asks for completions passes the words in a variable."""
    if "_WHICHLINK_COMPLETE" in os.environ:
        arguments = (
            os.environ.get("COMP_WORDS") or os.environ.get("_TYPER_COMPLETE_ARGS", "")
        ).split()[1:]
    return arguments[0] if arguments else ""


def make_app(chosen: str) -> typer.Typer:
    """Only the chosen command is imported: an agent must not load the planner's libraries."""
    app = typer.Typer(
        cls=Commands,
        no_args_is_help=True,
        rich_markup_mode=None,
        pretty_exceptions_enable=False,
        context_settings={"help_option_names": ["-h", "--help"]},
    )
    app.callback()(_options)
    for name, summary in _SUMMARIES.items():
        module = f"whichlink.cli.{name}{'_' * iskeyword(name)}"
        command = import_module(module).command if name == chosen else _not_chosen
        if isinstance(command, typer.Typer):
            example = f"Example: whichlink {name} {_GROUP_EXAMPLES[name]}"
            for action in command.registered_commands:
                action.cls = Command
            said = f"{summary}\n\n{example}"
            app.add_typer(command, name=name, cls=Commands, help=said, short_help=summary)
        else:
            settings = (
                {"auto_envvar_prefix": f"WHICHLINK_{name.upper()}"} if name in SERVICES else {}
            )
            app.command(name, cls=Command, short_help=summary, context_settings=settings)(command)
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
    """Name the network link that is losing or delaying packets.

    Example: whichlink watch db1.example.net 192.0.2.7

    Example: whichlink demo
    """
