"""The lab's first process: builds the network, starts the others, and takes requests.

It is process 1 of its own process, mount and network namespaces, and keeps its files on a private
/run. When it ends, for whatever reason, the kernel takes all of that away. It ends by itself when
its standard input closes, unless it was told to detach first.
"""

import json
import os
import socket
import subprocess
import sys
import threading
import time
from collections.abc import Sequence
from contextlib import suppress

from whichlink.lab import control, frr, namespaces, routers, sysctls
from whichlink.lab.effects import Effects
from whichlink.lab.events.specs import event_of
from whichlink.lab.guest import command_line
from whichlink.lab.guest_ports import GuestPorts
from whichlink.lab.hub import Hub
from whichlink.lab.injection import Injection, avoiding_dead_links
from whichlink.lab.kernels import Kernels
from whichlink.lab.layout import Layout
from whichlink.lab.processes import FILES, PLAN, Processes, spawn
from whichlink.lab.protocols import PROTOCOLS
from whichlink.lab.wiring import wiring_of
from whichlink.model.errors import InputError, WhichlinkError
from whichlink.model.plan import Plan

_REQUEST_TIMEOUT_S = 5
_GUEST_COMMAND_S = "30"


class Supervisor:
    def __init__(self, plan: Plan, url: str, chosen: control.Options, http_fd: int) -> None:
        wiring = chosen.script.wiring if chosen.script else wiring_of(plan, chosen.features)
        self._layout = Layout(plan, wiring)
        self._url, self._chosen, self._http_fd = url, chosen, http_fd
        self._script = chosen.script.events if chosen.script else ()
        self._injected: list[str] = []
        self._is_rerouted = False
        self._problem: str | None = None
        namespaces.run("mount", "-t", "tmpfs", "whichlink", "/run")
        FILES.mkdir()
        plan.save(PLAN)
        namespaces.set_sysctls(sysctls.QUIET)
        ports = GuestPorts(self._layout, FILES / "guest") if self._layout.in_guest else None
        self._kernels = Kernels(self._layout, ports.guest if ports else None)
        is_static = chosen.routing == "static"
        routers.build(self._layout, self._kernels, ports, is_static, chosen.routing == "bgp")
        self._hub = Hub(self._layout, self._start_relay)
        self._processes = Processes(self._layout, chosen, http_fd)
        self._effects = Effects(self._layout, self._hub, self._processes, self._kernels, ports)
        if chosen.routing != "static":
            frr.start(self._layout, chosen.routing, PROTOCOLS[chosen.routing].configuration, FILES)

    def start(self) -> None:
        if self._chosen.routing != "static":
            frr.await_routes(self._layout)
        if self._chosen.script:
            self._effects.hosts.start()
            for event in (event for event in self._script if event.at is None):
                self._effects.begin(event)
        elif self._layout.taps:
            spawn("traffic", "whichlink.lab.traffic", PLAN, self._chosen.routing)
        if not self._chosen.is_bare:
            self._processes.start()
        if not self._chosen.script:  # which may have to start the collector again
            os.close(self._http_fd)

    def serve(self, listener: socket.socket) -> None:
        while True:
            try:
                self._effects.advance(time.time())
                self._effects.hosts.check()
            except (WhichlinkError, OSError) as error:
                self._problem = self._problem or str(error)
            _reap()
            listener.settimeout(min(1, max(0.001, self._effects.next_due - time.time())))
            # A client that hangs, leaves or talks nonsense must not end the lab.
            with suppress(OSError, ValueError), listener.accept()[0] as connection:
                control.trusted_peer(connection)
                connection.settimeout(_REQUEST_TIMEOUT_S)
                request = control.Request.model_validate_json(connection.makefile("rb").readline())
                if request.action == "down":
                    return
                connection.sendall(self._respond(request).model_dump_json().encode() + b"\n")

    def _respond(self, request: control.Request) -> control.Response:
        try:
            if request.action == "fault":
                self._inject(request.specs)
                self._reroute(request.reroute)
            elif request.action == "heal":
                self._hub.heal()
                self._effects.end_faults()
                self._reroute(self._is_rerouted)
                self._is_rerouted = False
                self._injected.clear()
            elif request.action == "play":
                self._effects.play(self._script, request.start)
            elif request.action == "run":
                return self._run_in_guest(request.namespace, request.specs)
        except WhichlinkError as error:
            return control.Response(error=str(error), is_input_error=isinstance(error, InputError))
        return control.Response(description=self._describe())

    def _run_in_guest(self, namespace: str, command: Sequence[str]) -> control.Response:
        """The lab takes no other request meanwhile, so the command must soon end."""
        guest = self._kernels.guest
        if not guest or namespace not in self._layout.in_guest:
            raise InputError("that node does not run in the guest kernel")
        line = command_line(namespace, ["timeout", "--signal=KILL", _GUEST_COMMAND_S, *command])
        output, status = guest.attempt([line])
        return control.Response(description=self._describe(), output=output, status=status)

    def _inject(self, specs: Sequence[str]) -> None:
        layout = self._layout
        faults = [
            event_of(spec, layout.wiring, layout.plan) or Injection.parse(spec, layout.network)
            for spec in specs
        ]
        for spec, fault in zip(specs, faults, strict=True):
            if isinstance(fault, Injection):
                self._hub.inject(fault)
            else:
                self._effects.schedule(fault, now := time.time())
                self._effects.advance(now)
            self._injected.append(spec)

    def _reroute(self, is_wanted: bool) -> None:
        if is_wanted and self._chosen.routing == "static":
            network = avoiding_dead_links(self._layout.network, self._hub.impairments)
            routers.reroute(self._layout, self._kernels, network)
            self._is_rerouted = True

    def _describe(self) -> control.Description:
        layout = self._layout
        return control.Description(
            url=None if self._chosen.is_bare else self._url,
            routers=layout.routers,
            in_guest=tuple(name for name, own in layout.routers.items() if own in layout.in_guest),
            hosts=layout.hosts,
            interfaces={name: s.sender.interface for name, s in layout.hop_strands.items()},
            addresses={name: str(node.address) for name, node in layout.network.nodes.items()},
            agents=self._processes.agent_ids,
            injected=tuple(self._injected),
            problem=self._problem,
        )

    def _start_relay(self, module: str, frames: socket.socket, argument: str) -> None:
        command = [sys.executable, "-m", module, str(frames.fileno()), argument]
        process = subprocess.Popen(command, pass_fds=[frames.fileno()], stdout=subprocess.PIPE)
        if not process.stdout or not process.stdout.readline():
            raise WhichlinkError(f"{module} did not start; see {FILES}/supervisor.log")


def _reap() -> None:
    """Process 1 inherits every orphan."""
    with suppress(ChildProcessError):
        while os.waitpid(-1, os.WNOHANG)[0]:
            pass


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
            orders["http_fd"],
        )
        supervisor.start()
    except (namespaces.LabUnavailableError, OSError) as error:
        sys.exit(f"{control.UNAVAILABLE}{error}")
    print(control.READY, flush=True)
    with (FILES / "supervisor.log").open("a") as file:
        os.dup2(file.fileno(), sys.stdout.fileno())
        os.dup2(file.fileno(), sys.stderr.fileno())
    supervisor.serve(listener)


if __name__ == "__main__":
    main()
