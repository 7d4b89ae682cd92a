"""Real labs for tests, driven through the command line."""

import json
import os
import secrets
import subprocess
from contextlib import contextmanager, suppress
from pathlib import Path
from tempfile import TemporaryDirectory

from tests.commands import whichlink
from whichlink.lab.client import Lab, NoLabError, with_admin_tools
from whichlink.model import Network, Plan

UNPRIVILEGED = ("unshare", "--map-user=1000", "--map-group=1000")
"""Runs a command without any capability, and with this user's access to the checkout."""


class RunningLab:
    COLLECTOR = "ipc:///run/whichlink/collector.sock"

    def __init__(self, name):
        self.name = name
        self.client = Lab(name)

    def command(self, action, *arguments, **options):
        return whichlink("lab", action, "--name", self.name, *arguments, **options)

    def run(self, node, *command, status=0, host=False):
        """As `lab exec` does, without the time that the command takes to start."""
        line = self.client.command_in(node, list(map(str, command)), host=host)
        done = subprocess.run(line, capture_output=True, text=True, env=with_admin_tools())
        assert done.returncode == status, done.stdout + done.stderr
        return done.stdout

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
    """The first argument may be a network or a plan."""
    lab = RunningLab(f"test-{secrets.token_hex(4)}")
    with TemporaryDirectory() as folder:
        file = Path(folder, "given.json")
        if arguments and isinstance(arguments[0], Plan):
            arguments[0].save(file)
            arguments = "--plan", file, *arguments[1:]
        elif arguments and isinstance(arguments[0], Network):
            file.write_text(json.dumps(arguments[0].as_data()))
            arguments = file, *arguments[1:]
        try:
            lab.command("up", *arguments)
            yield lab
        finally:
            with suppress(NoLabError):
                lab.client.down()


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
