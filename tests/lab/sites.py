"""A deployment as operators run it, on a lab's taps: keys, spools, databases and two collectors.

All its processes share one of the lab's namespaces, and talk over TCP on its loopback.
"""

import json
import signal
import sqlite3
import subprocess
from contextlib import closing

from tests.commands import WHICHLINK, invoke, wait_for
from whichlink.collector.endpoints import http_listener, url_of
from whichlink.collector.export.client import Client
from whichlink.lab.client import with_admin_tools

COLLECTORS = {"east": 9851, "west": 9852}
AGENTS = {"both": "ab", "one": "c"}  # and their monitors

_AT_THE_TAPS = "nsenter", "--net=/run/netns/tap0"


class Site:
    def __init__(self, lab, folder):
        self.lab, self.folder, self._running = lab, folder, {}
        self._listeners = {name: http_listener("127.0.0.1:0") for name in COLLECTORS}
        self.urls = {name: url_of(listener) for name, listener in self._listeners.items()}
        self.run("kill", *lab.client.describe().agents.values())
        self.run("cp", "/run/whichlink/plan.json", folder)
        self.run("ip", "link", "set", "lo", "up")
        invoke("keys", "create", folder / "collector")
        (folder / "admin.token").write_text("admin-token-of-the-tests")
        for number, tap in enumerate("abc"):
            move = "link", "set", "mirror", "down", "netns", "tap0", "name", f"mirror-{tap}"
            self.run("ip", "-netns", f"tap{number}", *move)
            self.run("ip", "link", "set", f"mirror-{tap}", "up")
            invoke("keys", "create", folder / tap)
            invoke("keys", "enrol", tap, folder / f"{tap}.pub", "--allow-list", folder / "list")

    def run(self, *command):
        return self.lab.run("a", *_AT_THE_TAPS, *command)

    def start(self, *names):
        for name in names:
            service = "collector" if name in COLLECTORS else "agent"
            (file := self.folder / f"{name}.json").write_text(json.dumps(self._settings(name)))
            command = "sh", "-c", 'echo $$; exec "$@"', "-", WHICHLINK, service, f"--config={file}"
            with (self.folder / f"{name}.log").open("a") as log:
                process = subprocess.Popen(
                    self.lab.client.command_in("a", [*_AT_THE_TAPS, *command]),
                    stdout=subprocess.PIPE,
                    stderr=log,
                    pass_fds=[self._listeners[name].fileno()] if name in COLLECTORS else [],
                    env=with_admin_tools(),
                )
            self._running[name] = process, int(process.stdout.readline())

    def kill(self, *names):
        for name in names:
            process, id_in_the_lab = self._running.pop(name)
            self.run("kill", "-KILL", id_in_the_lab)
            process.send_signal(signal.SIGCONT)  # nsenter stops along with a stalled child
            process.send_signal(signal.SIGCONT)  # nsenter stops along with a stalled child
            process.communicate()

    def stall(self, name):
        self.run("kill", "-STOP", self._running[name][1])

    def close(self):
        self.kill(*self._running)
        for listener in self._listeners.values():
            listener.close()

    def await_verdict(self, collector, condition):
        client = Client(self.urls[collector])
        wait_for(lambda: condition(client.verdict()))

    def await_calm(self, collector):
        self.await_verdict(
            collector, lambda v: len(v.links_in("healthy")) == len(v.links) and not v.learning
        )

    def query(self, file, statement, *values):
        with closing(sqlite3.connect(f"file:{self.folder / file}?mode=ro", uri=True)) as database:
            return database.execute(statement, values).fetchall()

    def _settings(self, name):
        if name in COLLECTORS:
            return {
                "plans": ["plan.json"],
                "listen": f"tcp://127.0.0.1:{COLLECTORS[name]}",
                "http": f"fd:{self._listeners[name].fileno()}",
                "key": "collector.key",
                "allow-list": "list",
                "database": f"{name}.db",
                "admin-token-file": "admin.token",
                "interval": 1,
            }
        return {
            "collector": [f"tcp://127.0.0.1:{port}" for port in COLLECTORS.values()],
            "collector-key": "collector.pub",
            "spool": "spool",
            "buffer": 8,
            "monitors": [
                {"name": tap, "key": f"{tap}.key", "interface": f"mirror-{tap}"}
                for tap in AGENTS[name]
            ],
        }
