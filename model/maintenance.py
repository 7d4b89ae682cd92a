"""A maintenance window is a time in which work on some links is planned."""

import re
from collections.abc import Callable
from typing import Any, Self

from pydantic import model_validator

from whichlink.model.errors import InputError
from whichlink.model.schema import Record, check_format

WINDOW_FORMAT = 1
LONGEST_WINDOW_S = 31 * 86400
LONGEST_NOTE = 500  # characters

_OF_THE_NETWORK = ("links", "dark_links", "dark_agents", "cut_off", "lookalikes")


def checked_id(id: str) -> str:
    if not re.fullmatch(r"\w[\w.-]{0,63}", id, re.ASCII):
        raise InputError(
            f"an id has up to 64 letters, digits, '_', '.' and '-', unlike {id[:80]!r}"
        )
    return id


class Window(Record):
    """What it covers is settled when it is added. The database has ids in the place of names."""

    format: int = WINDOW_FORMAT
    id: str
    what: str  # as it was typed
    start: float  # Unix time
    end: float
    note: str = ""
    links: tuple[str, ...]  # each in both directions
    dark_links: tuple[str, ...] = ()  # that no measurement reaches without those
    dark_agents: tuple[str, ...] = ()
    cut_off: tuple[str, ...] = ()  # nodes whose traffic has no other way
    lookalikes: tuple[str, ...] = ()  # links whose faults cannot be told from those of its own
    plan: str | None = None  # in the API: its name, if the collector has several
    is_stored: bool = True  # or else a restart forgets it

    def overlaps(self, start: float, end: float) -> bool:
        return self.start < end and start < self.end

    def under(self, rename: Callable[[str], str]) -> Self:
        """Return it with other names for its nodes and links."""
        renamed = {key: tuple(map(rename, getattr(self, key))) for key in _OF_THE_NETWORK}
        return self.model_copy(update=renamed)

    @model_validator(mode="before")
    @classmethod
    def _check_format(cls, data: Any) -> Any:
        check_format(data, WINDOW_FORMAT)
        return data
