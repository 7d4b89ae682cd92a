"""Runs the installed command as a user would."""

import subprocess
import sys
import time
from pathlib import Path

WHICHLINK = str(Path(sys.executable).with_name("whichlink"))


def whichlink(*arguments, status=0, before=(), **options):
    command = [*before, WHICHLINK, *map(str, arguments)]
    done = subprocess.run(command, capture_output=True, text=True, check=False, **options)
    assert done.returncode == status, done.stdout + done.stderr
    assert "Traceback" not in done.stderr
    return done


def wait_for(condition, timeout_s=60):
    deadline = time.monotonic() + timeout_s
    while not (result := condition()):
        assert time.monotonic() < deadline, "the condition never came true"
        time.sleep(0.05)
    return result
