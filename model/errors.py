"""The failures that are reported as a message, without a traceback."""

from collections.abc import Iterable
from difflib import get_close_matches


class WhichlinkError(Exception):
    """A failure whose cause is known. Commands exit with status 1."""


class InputError(WhichlinkError, ValueError):
    """Bad input or usage. Commands exit with status 2."""


def unknown(what: str, name: str, known: Iterable[str]) -> str:
    """Say that `name` is not among `known`, and offer the nearest one.

    >>> unknown("node", "pariss", ["paris", "oslo"])
    "unknown node 'pariss'; did you mean 'paris'?"
    """
    nearest = get_close_matches(name, list(known), n=1)
    return f"unknown {what} {name!r}" + (f"; did you mean {nearest[0]!r}?" if nearest else "")
