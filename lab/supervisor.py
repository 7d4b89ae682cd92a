"""The lab's first process: builds the network, starts the others, and takes requests.

It is process 1 of its own process, mount and network namespaces, and keeps its files on a private
/run. When it ends, for whatever reason, the kernel takes all of that away. It ends by itself when
its standard input closes, unless it was told to detach first.
"""

import json
import os
import shlex
import socket
import subprocess
import sys
import threading
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

from whichlink.lab import control, namespaces, ospf, routers
from whichlink.lab.hub import Hub
from whichlink.lab.injection import Injection, avoiding_dead_links
from whichlink.lab.layout import Layout
from whichlink.model.errors import InputError, WhichlinkError
from whichlink.model.plan import Plan

_FILES = Path("/run/whichlink")
_PLAN = f"{_FILES}/plan.json"
_COLLECTOR = f"ipc://{_FILES}/collector.sock"
_AGENT_FLAGS = "--buffer=8", "--max-rate=20000"
_REQUEST_TIMEOUT_S = 5


class Supervisor:
    def __init__(self, plan: Plan, url: str, chosen: control.Options) -> None:
        self._layout, self._url, self._chosen = Layout(plan), url, chosen
        self._agents: dict[str, subprocess.Popen[bytes]] = {}
        self._injected: list[str] = []
        self._is_rerouted = False
        namespaces.run("mount", "-t", "tmpfs", "whichlink", "/run")
        _FILES.mkdir()
        plan.save(_PLAN)
        routers.build(self._layout, with_routes=chosen.routing == "static")
        self._hub = Hub(self._layout, self._start_relay)
        if chosen.routing == "ospf":
            ospf.start(self._layout, _FILES)

    def start(self, http_fd: int) -> None:
        if self._chosen.routing == "ospf":
            ospf.await_routes(self._layout)
        if self._layout.taps:
            _spawn("traffic", "whichlink.lab.traffic", _PLAN, self._chosen.routing)
        if not self._chosen.is_bare:
            flags = *self._collector_flags(), f"--listen={_COLLECTOR}", f"--http=fd:{http_fd}"
            _spawn("collector", "whichlink", "collector", _PLAN, *flags, pass_fds=[http_fd])
            for name in (monitor.name for monitor in self._layout.plan.monitors):
                with namespaces.inside(self._layout.namespace_of(name)):
                    options = "--name", name, "--collector", _COLLECTOR, *_AGENT_FLAGS
                    self._agents[name] = _spawn("agents", "whichlink", "agent", *options)
        os.close(http_fd)

    def serve(self, listener: socket.socket) -> None:
        listener.settimeout(1)
        while True:
            _reap()
            # A client that hangs, leaves or talks nonsense must not end the lab.
            with suppress(OSError, ValueError), listener.accept()[0] as connection:
                control.trusted_peer(connection)
                connection.settimeout(_REQUEST_TIMEOUT_S)
                request = control.Request.model_validate_json(connection.makefile("rb").readline())
                if request.action == "down":
                    return
                connection.sendall(self._respond(request).model_dump_json().encode() + b"\n")

    def _collector_flags(self) -> Iterator[str]:
        chosen, layout = self._chosen, self._layout
        yield from (f"--interval={chosen.interval_s}", *chosen.collector_flags)
        yield (
            f"--demands={_FILES}/demands.yaml"
            if not layout.plan.traits.judges_links
            else "--path-metrics"
        )
        if chosen.routing == "ospf":
            on_a_router = namespaces.on_router(next(iter(layout.routers.values())))
            yield f"--network-command={shlex.join([*on_a_router, *ospf.DATABASE_COMMAND])}"
            yield f"--poll={chosen.interval_s / 2}"

    def _respond(self, request: control.Request) -> control.Response:
        try:
            if request.action == "fault":
                network = self._layout.plan.network
                for injection in [Injection.parse(spec, network) for spec in request.specs]:
                    self._hub.inject(injection)
                    self._injected.append(injection.spec)
                self._reroute(request.reroute)
            elif request.action == "heal":
                self._hub.heal()
                self._reroute(self._is_rerouted)
                self._is_rerouted = False
                self._injected.clear()
        except WhichlinkError as error:
            return control.Response(error=str(error), is_input_error=isinstance(error, InputError))
        return control.Response(description=self._describe())

    def _reroute(self, is_wanted: bool) -> None:
        if is_wanted and self._chosen.routing == "static":
            network = avoiding_dead_links(self._layout.plan.network, self._hub.impairments)
            routers.reroute(self._layout, network)
            self._is_rerouted = True

    def _describe(self) -> control.Description:
        layout = self._layout
        return control.Description(
            url=None if self._chosen.is_bare else self._url,
            routers=layout.routers,
            hosts=layout.hosts,
            interfaces={name: s.sender.interface for name, s in layout.hop_strands.items()},
            addresses={name: str(node.address) for name, node in layout.plan.network.nodes.items()},
            agents={
                name: agent.pid for name, agent in self._agents.items() if agent.poll() is None
            },
            injected=tuple(self._injected),
        )

    def _start_relay(self, frames: socket.socket, delay_ms: float) -> None:
        command = [sys.executable, "-m", "whichlink.lab.relay", str(frames.fileno()), str(delay_ms)]
        process = subprocess.Popen(command, pass_fds=[frames.fileno()], stdout=subprocess.PIPE)
        if not process.stdout or not process.stdout.readline():
            raise WhichlinkError(f"the delay relay did not start; see {_FILES}/supervisor.log")


def _reap() -> None:
    """Process 1 inherits every orphan."""
    with suppress(ChildProcessError):
        while os.waitpid(-1, os.WNOHANG)[0]:
            pass


def _spawn(log: str, module: str, *arguments: str, **options: Any) -> subprocess.Popen[bytes]:
    with (_FILES / f"{log}.log").open("a") as file:
        command = [sys.executable, "-m", module, *arguments]
        return subprocess.Popen(
            command, stdin=subprocess.DEVNULL, stdout=file, stderr=file, **options
        )


def _end_with_parent() -> None:
    # Read unbuffered: a thread blocked on sys.stdin would hold its lock at exit.
    if os.read(sys.stdin.fileno(), 64).strip() != control.DETACH.encode():
        os._exit(1)


def main() -> None:
    if os.getpid() != 1:
        sys.exit("the supervisor runs only in namespaces of its own; use 'whichlink lab up'")
    orders = json.loads(sys.stdin.readline())
    threading.Thread(target=_end_with_parent, daemon=True).start()
    listener = socket.socket(fileno=orders["control_fd"])
    listener.listen()  # clients learn the id of the process that did this
    try:
        supervisor = Supervisor(
            Plan.model_validate_json(orders["plan"]),
            orders["url"],
            control.Options(**orders["options"]),
        )
        supervisor.start(orders["http_fd"])
    except (namespaces.LabUnavailableError, OSError) as error:
        sys.exit(f"{control.UNAVAILABLE}{error}")
    print(control.READY, flush=True)
    with (_FILES / "supervisor.log").open("a") as file:
        os.dup2(file.fileno(), sys.stdout.fileno())
        os.dup2(file.fileno(), sys.stderr.fileno())
    supervisor.serve(listener)


if __name__ == "__main__":
    main()
