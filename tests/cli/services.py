"""A collector as a process, on loopback."""

import re
import subprocess
from contextlib import contextmanager

from tests.commands import WHICHLINK


class RunningCollector:
    def __init__(self, *arguments, listen="tcp://127.0.0.1:*", http="127.0.0.1:0", **options):
        command = [
            WHICHLINK,
            "collector",
            *map(str, arguments),
            f"--listen={listen}",
            f"--http={http}",
        ]
        self.process = subprocess.Popen(command, stderr=subprocess.PIPE, text=True, **options)
        self.log = ""
        self.endpoint = self.await_log(r'agents: ([^\s"]+)')
        self.url = self.await_log(r"page: (\S+)/ ")

    def await_log(self, pattern):
        while not (found := re.search(pattern, self.log)):
            line = self.process.stderr.readline()
            assert line, self.log
            self.log += line
        return found[found.re.groups]

    def end(self, signal=15):
        self.process.send_signal(signal)
        self.log += self.process.communicate()[1]
        assert "Traceback" not in self.log
        return self.process.returncode


@contextmanager
def running_collector(*arguments, **options):
    collector = RunningCollector(*arguments, **options)
    try:
        yield collector
    finally:
        status = collector.end()
    assert status == 0
