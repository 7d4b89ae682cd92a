"""Real labs for tests, driven through the command line."""

import json
import os
import secrets
from contextlib import contextmanager, suppress
from pathlib import Path

from tests.commands import whichlink
from whichlink.lab.client import Lab

UNPRIVILEGED = ("unshare", "--map-user=1000", "--map-group=1000")
"""Runs a command without any capability, and with this user's access to the checkout."""


class RunningLab:
    def __init__(self, name):
        self.name = name
        self.client = Lab(name)

    def command(self, action, *arguments, **options):
        return whichlink("lab", action, "--name", self.name, *arguments, **options)

    def run(self, node, *command, **options):
        return self.command("exec", node, "--", *command, **options).stdout

    def status(self):
        return json.loads(self.command("status", "--json").stdout)

    def watch(self, intervals):
        return [self.client.next_verdict() for _ in range(intervals)]

    def watch_until(self, condition):
        verdicts = self.watch(1)
        while not condition(verdicts[-1]):
            assert len(verdicts) < 40, verdicts[-1]
            verdicts += self.watch(1)
        return verdicts

    def await_calm(self):
        return self.watch_until(lambda v: v.mode == "detecting" and not v.links_in("unknown"))


@contextmanager
def running_lab(*arguments):
    lab = RunningLab(f"test-{secrets.token_hex(4)}")
    try:
        lab.command("up", *arguments)
        yield lab
    finally:
        lab.command("down")


class Marked:
    """Finds every process that descends from a command, by a variable in its environment."""

    def __init__(self):
        self._mark = secrets.token_hex(8)
        self.environment = os.environ | {"TEST_MARK": self._mark}

    def processes(self):
        found = {}
        for folder in Path("/proc").glob("[0-9]*"):
            with suppress(OSError):
                if self._mark.encode() in (folder / "environ").read_bytes():
                    found[int(folder.name)] = (folder / "cmdline").read_text().replace("\0", " ")
        return found
