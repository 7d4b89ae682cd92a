"""Runs a collector and its agents inside a lab, as operators do, and brings mishaps on them.

Each is a process with a key, a small disk and a clock of its own. They talk TCP over a management
network, whose far end is the collector's namespace.
"""

import os
import signal
import sqlite3
import subprocess
import sys
from collections.abc import Sequence
from contextlib import suppress
from ipaddress import ip_address
from pathlib import Path

from whichlink.collector.discovering import DISCOVERED
from whichlink.collector.endpoints import http_listener, url_of
from whichlink.collector.export.client import Client
from whichlink.lab import namespaces, stepped
from whichlink.lab.chaos.schedule import (
    COLLECTOR,
    ENDING,
    Mishap,
    Schedule,
    agents_of,
    plans_of,
)
from whichlink.lab.layout import Layout
from whichlink.model.keys import AllowList, KeyPair

RETENTION_S = 600

_FILES = Path("/run/chaos")
_MANAGEMENT, _FIRST_ADDRESS, _PORT = "management", ip_address("198.19.128.0"), 9851
_DISK_MIB, _ENDS_WITHIN_S = 256, 30


class Process:
    def __init__(self, name: str, namespace: str, database: str, logs: Path) -> None:
        self.name, self.namespace, self.disk = name, namespace, _FILES / name
        self.database, self.log = self.disk / database, logs / f"{name}.log"
        self.key, self.arguments = KeyPair.create(), [f"--key={_FILES}/{name}.key"]
        self.key.save_secret(_FILES / f"{name}.key")
        self.inherited: list[int] = []
        self.running: subprocess.Popen[bytes] | None = None
        self.crashes: list[str] = []
        self._ending: subprocess.Popen[bytes] | None = None
        self._clock = _FILES / f"{name}.clock"
        self._locker: sqlite3.Connection | None = None
        self.disk.mkdir()
        namespaces.run("mount", "-t", "tmpfs", "-o", f"size={_DISK_MIB}m", "disk", str(self.disk))
        self.set_clock(0)
        self._logged_bytes = self.log.write_text("")

    def start(self) -> None:
        self.await_end()
        command = [sys.executable, "-m", stepped.__name__, str(self._clock), *self.arguments]
        self._logged_bytes = self.log.stat().st_size
        with namespaces.inside(self.namespace), self.log.open("a") as log:
            self.running = subprocess.Popen(
                command, stdin=subprocess.DEVNULL, stdout=log, stderr=log, pass_fds=self.inherited
            )

    @property
    def is_starting(self) -> bool:
        """Until it logs its first line, which on a busy machine can take long."""
        return self.log.stat().st_size == self._logged_bytes

    def has_crashed(self) -> bool:
        if not self.running or (status := self.running.poll()) is None:
            return False
        self.crashes.append(f"{self.name} ended by itself, with the status {status}")
        self.running = None
        return True

    def signal(self, number: int) -> None:
        if not self.has_crashed() and self.running:
            self.running.send_signal(number)
            if number in (signal.SIGKILL, signal.SIGTERM):
                self._ending, self.running = self.running, None

    def await_end(self) -> None:
        if ending := self._ending:
            with suppress(subprocess.TimeoutExpired):
                ending.wait(_ENDS_WITHIN_S)
            # One that is still starting has no handler for SIGTERM.
            if ending.returncode not in (0, -signal.SIGKILL, -signal.SIGTERM):
                self.crashes.append(f"{self.name} did not end well: status {ending.returncode}")
            ending.kill()
            self._ending = None

    def set_clock(self, error_s: float) -> None:
        stepped.set_clock(self._clock, error_s)

    def fill_disk(self, is_full: bool) -> None:
        """The disk is in memory, so it is shrunk to what it holds before it is written full."""
        (filler := self.disk / "filler").unlink(missing_ok=True)
        status = os.statvfs(self.disk)
        used = (status.f_blocks - status.f_bfree) * status.f_frsize
        size = used + (1 << 20) if is_full else _DISK_MIB << 20
        namespaces.run("mount", "-o", f"remount,size={size}", str(self.disk))
        with suppress(OSError), filler.open("wb", buffering=0) as file:
            while is_full:
                file.write(bytes(4096))

    def lock_database(self, is_locked: bool) -> None:
        """This may fail while the disk is full too."""
        if self._locker:
            self._locker.close()
        self._locker = sqlite3.connect(self.database, timeout=0.5) if is_locked else None
        with suppress(sqlite3.OperationalError):
            if self._locker:
                self._locker.execute("BEGIN IMMEDIATE")


class Site:
    def __init__(self, schedule: Schedule, logs: Path) -> None:
        plans = plans_of(schedule.methods)
        _FILES.mkdir()
        namespaces.ip([f"netns add {_MANAGEMENT}"])
        self.collector = collector = Process(COLLECTOR, _MANAGEMENT, "collector.db", logs)
        self.processes, enrolled = {COLLECTOR: collector}, {}
        self._wires: dict[str, str] = {}  # each agent's interface at the collector
        self._cut_off: set[str] = set()
        for name, (plan, monitor) in agents_of(plans).items():
            namespace = Layout(plans[plan]).namespace_of(monitor)
            agent = self.processes[name] = Process(name, namespace, f"{monitor}@{plan}.spool", logs)
            agent.arguments = [
                *("agent", *agent.arguments, f"--name={monitor}", f"--plan={plan}", "--buffer=8"),
                *(f"--collector=tcp://{self._connect(agent)}:{_PORT}", f"--spool={agent.disk}"),
                f"--collector-key={_FILES}/{COLLECTOR}.key",
            ]
            if plan == DISCOVERED:
                agent.arguments.append(f"--source={plans[plan].network.nodes[monitor].address}")
            enrolled[agent.key.public] = monitor
        AllowList(monitors=enrolled).save(_FILES / "agents.json")
        for name, one in plans.items():
            one.save(_FILES / f"{name}.json")
        namespaces.ip(["link set lo up"])
        self._http = http_listener("127.0.0.1:0")
        self.url, collector.inherited = url_of(self._http), [self._http.fileno()]
        files = [f"{_FILES}/{name}.json" for name in plans]
        collector.arguments = [
            *(
                "collector",
                *collector.arguments,
                *(["--discover"] if DISCOVERED in plans else files),
            ),
            *(f"--listen=tcp://*:{_PORT}", f"--allow-list={_FILES}/agents.json"),
            *(f"--http=fd:{self._http.fileno()}", f"--interval={schedule.interval_s}"),
            *(f"--database={collector.database}", f"--report-hours={RETENTION_S / 3600}"),
            f"--history-days={RETENTION_S / 86400}",
            f"--count-days={RETENTION_S / 86400}",
        ]
        for process in self.processes.values():
            process.start()

    def client(self, plan: str) -> Client:
        return Client(self.url, plan=plan)

    def switch(self, mishap: Mishap, is_on: bool) -> None:
        process = self.processes[mishap.process]
        if mishap.kind in ENDING and not is_on:
            process.start()
        elif mishap.kind in ENDING:
            process.signal(signal.SIGKILL if mishap.kind == "kill" else signal.SIGTERM)
        elif mishap.kind == "stop":
            process.signal(signal.SIGSTOP if is_on else signal.SIGCONT)
        elif mishap.kind == "clock":
            process.set_clock(mishap.step_s * is_on)
        elif mishap.kind == "full":
            process.fill_disk(is_on)
        elif mishap.kind == "lock":
            process.lock_database(is_on)
        else:
            (self._cut_off.add if is_on else self._cut_off.remove)(process.name)
            self._partition([w for a, w in self._wires.items() if {a, COLLECTOR} & self._cut_off])

    def restart_crashed(self) -> None:
        for process in self.processes.values():
            if process.has_crashed():
                process.start()

    def close(self) -> list[str]:
        """End all processes, and return how any has crashed."""
        for process in self.processes.values():
            process.signal(signal.SIGTERM)
        for process in self.processes.values():
            process.await_end()
            if "Traceback" in process.log.read_text():
                process.crashes.append(f"{process.log} holds a traceback")
        return [crash for process in self.processes.values() for crash in process.crashes]

    def _connect(self, agent: Process) -> str:
        """Lay a wire from the agent to the collector, and return the collector's address on it."""
        far = _FIRST_ADDRESS + 2 * len(self._wires)
        wire = self._wires[agent.name] = f"manage{len(self._wires)}"
        pair = f"{wire} netns {_MANAGEMENT} type veth peer name {wire} netns {agent.namespace}"
        namespaces.ip([f"link add {pair}"])
        for namespace, address in ((_MANAGEMENT, far), (agent.namespace, far + 1)):
            with namespaces.inside(namespace):
                namespaces.ip([f"address add {address}/31 dev {wire}", f"link set {wire} up"])
        return str(far)

    def _partition(self, wires: Sequence[str]) -> None:
        lines = ["flush ruleset", "add table ip partition"]
        for hook, side in (("input", "iifname"), ("output", "oifname")):
            lines.append(f"add chain ip partition {hook} {{ type filter hook {hook} priority 0; }}")
            lines += [f"add rule ip partition {hook} {side} {wire} drop" for wire in wires]
        with namespaces.inside(_MANAGEMENT):
            namespaces.run("nft", "-f", "-", lines=lines)
