"""Keeps text from files and from the network from acting on a terminal, whatever prints it."""

import re
import sys
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stderr, redirect_stdout
from typing import Any, TextIO, cast

# Control characters but for tab and newline, and the marks that turn the direction of writing.
_ACTING = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]")


def escaped(text: str) -> str:
    """The escapes are those of JSON, so that a string in it keeps its value."""
    return _ACTING.sub(lambda found: f"\\u{ord(found[0]):04x}", text)


class _Escaping:
    def __init__(self, stream: TextIO) -> None:
        self.unescaped = stream

    def write(self, text: str) -> int:
        self.unescaped.write(escaped(text))
        return len(text)

    def __getattr__(self, name: str) -> Any:
        return getattr(self.unescaped, name)


@contextmanager
def escaping_output() -> Iterator[None]:
    with redirect_stdout(_escaping(sys.stdout)), redirect_stderr(_escaping(sys.stderr)):
        yield


def _escaping(stream: TextIO | None) -> TextIO | None:
    """A stream that was closed at the start is None."""
    return cast(TextIO, _Escaping(stream)) if stream else None


def unescaped(stream: TextIO) -> TextIO:
    """Return the stream itself, for code that sets colours and escapes its text by itself."""
    return cast(TextIO, getattr(stream, "unescaped", stream))
