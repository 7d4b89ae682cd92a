"""A service's settings: from its flags, else from the environment, else from its file.

A file's keys are the flags' names, so that there is one list of settings, the command's own.
"""

import json
import logging
from datetime import UTC, datetime
from pathlib import Path
from typing import Annotated, Any, Literal

import typer

from whichlink.model.errors import unknown
from whichlink.model.files import read_text
from whichlink.model.schema import Place, PlacedError, check_format

CONFIG_FORMAT = 1
MONITOR_KEYS = ("name", "plan", "key", "interface", "source", "allow", "max-rate", "peer")
NOT_IN_FILES = ("config", "check", "help")

_MAX_FILE_BYTES = 1 << 20


def key_of(parameter: Any) -> str:
    return str(parameter.opts[0]).removeprefix("--")


def is_list(parameter: Any) -> bool:
    return bool(parameter.multiple or parameter.nargs == -1)


def _load(context: typer.Context, path: Path | None) -> Path | None:
    if path is None or context.resilient_parsing:
        return path
    # Imported here, since an agent without a file needs none of the planner.
    from whichlink.planner.formats.source import Source

    source = Source(str(path), read_text(path, _MAX_FILE_BYTES))
    data = dict(source.get(dict, optional=True))
    try:
        check_format(data, CONFIG_FORMAT)
        data.pop("format", None)
        if "monitors" in data and context.info_name == "agent":
            del data["monitors"]
            context.meta["monitors"] = [
                _converted(context, source.get(dict, *place), place, path, MONITOR_KEYS)
                for place in (("monitors", n) for n in range(len(source.get(list, "monitors"))))
            ]
        context.default_map = _converted(context, data, (), path)
    except PlacedError as error:
        raise source.at(error.place).error(str(error)) from None
    return path


def _converted(
    context: typer.Context,
    data: dict[str, Any],
    place: Place,
    file: Path,
    only: tuple[str, ...] = (),
) -> dict[str, Any]:
    """Paths are taken from the file's own folder."""
    parameters: dict[str, Any] = {
        key: parameter
        for parameter in context.command.params
        if (key := key_of(parameter)) not in NOT_IN_FILES and (not only or key in only)
    }
    converted = {}
    for key, value in data.items():
        if not (parameter := parameters.get(key)):
            raise PlacedError((*place, key), unknown("key", key, parameters))
        values = value if isinstance(value, list) and is_list(parameter) else [value]
        if not all(isinstance(one, str | bool) for one in values):
            shape = "a value or a list of values" if is_list(parameter) else "one value"
            raise PlacedError((*place, key), f"expected {shape}")
        if parameter.type.name in ("path", "file"):
            values = [str(file.parent / one) for one in values]
        try:
            cast = parameter.type_cast_value(context, values if is_list(parameter) else values[0])
        except typer.BadParameter as error:
            raise PlacedError((*place, key), error.message) from None
        converted[str(parameter.name)] = cast
    return converted


class _JsonFormatter(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        entry = {
            "time": datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds"),
            "level": record.levelname.lower(),
            "logger": record.name,
            "message": record.getMessage(),
            **getattr(record, "fields", {}),
        }
        if record.exc_info:
            entry["exception"] = self.formatException(record.exc_info)
        return json.dumps(entry)


def start_logging(level: str, style: str) -> None:
    handler = logging.StreamHandler()
    plain = logging.Formatter("%(asctime)s %(levelname)s %(message)s")
    handler.setFormatter(_JsonFormatter() if style == "json" else plain)
    logging.basicConfig(handlers=[handler], force=True)
    logging.getLogger("whichlink").setLevel(level.upper())


ConfigOption = Annotated[
    Path | None,
    typer.Option(metavar="FILE", is_eager=True, callback=_load, help="YAML, with flags as keys."),
]
CheckOption = Annotated[
    bool, typer.Option("--check", help="Check the settings and files, and exit.")
]
LogLevelOption = Annotated[
    Literal["info", "warning", "error"], typer.Option(help="What is logged.")
]
LogFormatOption = Annotated[Literal["text", "json"], typer.Option(help="json: an object a line.")]
