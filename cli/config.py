from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Any, Literal

import typer

from whichlink.cli.configuration import MONITOR_KEYS, NOT_IN_FILES, is_list, key_of
from whichlink.cli.main import SERVICES, make_app

command = typer.Typer(no_args_is_help=True, rich_markup_mode=None)


@command.command()
def check(
    service: Literal["collector", "agent"], file: Annotated[Path, typer.Argument(metavar="FILE")]
) -> None:
    """Check a service's file, with the environment over it, and all the files that it names.

    Example: whichlink config check collector /etc/whichlink/collector.yaml
    """
    make_app(service)([service, "--config", str(file), "--check"], prog_name="whichlink")


@command.command()
def reference() -> None:
    """Print every setting, as Markdown.

    Example: whichlink config reference
    """
    print(*_reference(), sep="\n")


def _reference() -> Iterator[str]:
    yield "# Settings\n\nThis page is the output of `whichlink config reference`.\n"
    yield "A key is also a flag, as `--loss-threshold`, and a variable, as"
    yield "`WHICHLINK_COLLECTOR_LOSS_THRESHOLD`. Flags go before variables, and those before the"
    yield "file. A file may say `format: 1`, and its paths are taken from its own folder."
    for service in SERVICES:
        group: Any = typer.main.get_command(make_app(service))
        yield f"\n## {service}\n\n| key | value | default | meaning |\n|---|---|---|---|"
        for parameter in group.commands[service].params:
            if key_of(parameter) not in NOT_IN_FILES:
                yield _row(parameter)
    keys = ", ".join(f"`{key}`" for key in MONITOR_KEYS)
    yield f"| `monitors` | a list | | In place of `name`. Each may have its own {keys}. |"


def _row(parameter: Any) -> str:
    choices = getattr(parameter.type, "choices", ()) or ("true", "false")
    value = (parameter.metavar or "|".join(choices)).removesuffix("...").replace("|", "\\|")
    default = parameter.default
    shown = (
        ""
        if default in (None, False)
        else f"`{default:g}`"
        if isinstance(default, float)
        else f"`{default}`"
    )
    cells = f"`{key_of(parameter)}`", f"`{value}`" + ", or a list" * is_list(parameter), shown
    return f"| {' | '.join(cells)} | {parameter.help} |"
