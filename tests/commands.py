"""Runs the installed command as a user would."""

import io
import logging
import subprocess
import sys
import time
from contextlib import redirect_stderr, redirect_stdout
from pathlib import Path

import pytest

from whichlink.cli.main import run

WHICHLINK = str(Path(sys.executable).with_name("whichlink"))


def whichlink(*arguments, status=0, before=(), **options):
    command = [*before, WHICHLINK, *map(str, arguments)]
    done = subprocess.run(command, capture_output=True, text=True, check=False, **options)
    assert done.returncode == status, done.stdout + done.stderr
    assert "Traceback" not in done.stderr
    return done


def invoke(*arguments, status=0):
    """The same in this process, which is quicker. Returns all that it printed."""
    output, handlers = io.StringIO(), logging.root.handlers[:]
    with redirect_stdout(output), redirect_stderr(output), pytest.raises(SystemExit) as ended:
        run(list(map(str, arguments)))
    logging.root.handlers[:] = handlers
    assert ended.value.code == status, output.getvalue()
    return output.getvalue()


def wait_for(condition, timeout_s=60):
    deadline = time.monotonic() + timeout_s
    while not (result := condition()):
        assert time.monotonic() < deadline, "the condition never came true"
        time.sleep(0.05)
    return result
