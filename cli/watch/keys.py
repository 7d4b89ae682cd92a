"""Reads single keys from the terminal, without waiting for them."""

import os
import select
import sys
import termios
import tty
from collections.abc import Callable, Iterator
from contextlib import contextmanager

UP = "k"
DOWN = "j"

_ARROWS = {"\x1b[A": UP, "\x1bOA": UP, "\x1b[B": DOWN, "\x1bOB": DOWN}


@contextmanager
def reading_keys() -> Iterator[Callable[[], str]]:
    """Give a function that returns the keys since its last call. A background job gets none."""
    if not _has_the_terminal():
        yield lambda: ""
        return
    descriptor = sys.stdin.fileno()
    before = termios.tcgetattr(descriptor)
    tty.setcbreak(descriptor)

    def pressed() -> str:
        if not select.select([descriptor], [], [], 0)[0]:
            return ""
        keys = os.read(descriptor, 256).decode(errors="ignore")
        for arrow, key in _ARROWS.items():
            keys = keys.replace(arrow, key)
        return keys

    try:
        yield pressed
    finally:
        termios.tcsetattr(descriptor, termios.TCSAFLUSH, before)


def _has_the_terminal() -> bool:
    if not sys.stdin or not sys.stdin.isatty():
        return False
    try:
        return os.tcgetpgrp(sys.stdin.fileno()) == os.getpgrp()
    except OSError:  # it is not the controlling terminal, so there is no job control
        return True
