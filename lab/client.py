"""A running lab, from outside."""

import os
import select
import socket
import time
from collections.abc import Sequence

from whichlink.collector.export.client import Client
from whichlink.lab import control
from whichlink.lab.namespaces import on_router
from whichlink.model.errors import InputError, WhichlinkError, unknown
from whichlink.model.verdict import Verdict

_TIMEOUT_S = 60
_POLL_S = 0.05


class NoLabError(WhichlinkError):
    """No lab of this name is up."""


def with_admin_tools() -> dict[str, str]:
    """The environment, with the folders that hold `ip` and `nft` but not every user's PATH."""
    return os.environ | {"PATH": f"{os.environ.get('PATH', os.defpath)}:/usr/sbin:/sbin"}


class Lab:
    def __init__(self, name: str) -> None:
        self._name = name
        self._collector: Client | None = None
        self._last_interval: int | None = None

    def describe(self) -> control.Description:
        return self._request(control.Request(action="describe"))

    def inject(self, specs: Sequence[str], reroute: bool = False) -> None:
        self._request(control.Request(action="fault", specs=tuple(specs), reroute=reroute))

    def heal(self) -> None:
        self._request(control.Request(action="heal"))

    def play(self, start: float) -> None:
        """Run the script's timeline, counting from this Unix time."""
        self._request(control.Request(action="play", start=start))

    def down(self) -> None:
        """End the lab, and wait until the last of its processes is gone."""
        with self._connect() as connection:
            supervisor = os.pidfd_open(control.trusted_peer(connection))
            try:
                connection.sendall(
                    control.Request(action="down").model_dump_json().encode() + b"\n"
                )
                if not select.select([supervisor], [], [], _TIMEOUT_S)[0]:
                    raise WhichlinkError(f"the lab did not end within {_TIMEOUT_S} s")
            finally:
                os.close(supervisor)

    def run_in_guest(self, node: str, command: Sequence[str]) -> tuple[str, int]:
        """Return what the command prints, and its exit status."""
        namespace = self.describe().routers[node]
        request = control.Request(action="run", namespace=namespace, specs=tuple(command))
        response = self._exchange(request)
        return response.output, response.status

    def command_in(self, node: str, command: Sequence[str], *, host: bool = False) -> list[str]:
        """A command line that runs `command` on a router, or on the host behind an edge node."""
        description = self.describe()
        places = description.hosts if host else description.routers
        if node not in places:  # as an OSPF database names it
            node = {address: name for name, address in description.addresses.items()}.get(
                node, node
            )
        if node not in places:
            raise InputError(unknown("edge node" if host else "node", node, places))
        if node in description.in_guest:
            raise InputError(f"{node!r} runs in the guest kernel; give its name, and no --host")
        with self._connect() as connection:
            supervisor = control.trusted_peer(connection)
        enter = ["nsenter", f"--target={supervisor}", "--mount", "--pid", "--net"]
        if not os.path.samefile(f"/proc/{supervisor}/ns/user", "/proc/self/ns/user"):
            enter += ["--user", "--preserve-credentials"]
        return [*enter, f"--wd={os.getcwd()}", *on_router(places[node]), *command]

    def page_url(self) -> str:
        if not (url := self.describe().url):
            raise WhichlinkError(f"the lab named {self._name!r} has no collector")
        return url

    def verdict(self) -> Verdict:
        self._collector = self._collector or Client(self.page_url())
        return self._collector.verdict()

    def next_verdict(self) -> Verdict:
        """Wait for a verdict on a later interval than the one last returned."""
        started = self.now()
        while (verdict := self.verdict()).interval == self._last_interval:
            if self.now() > started + _TIMEOUT_S + 2 * verdict.interval_s:
                raise WhichlinkError("the lab's collector has stopped judging intervals")
            time.sleep(_POLL_S)
        self._last_interval = verdict.interval
        return verdict

    def now(self) -> float:
        return time.monotonic()

    def _connect(self) -> socket.socket:
        connection = socket.socket(socket.AF_UNIX)
        connection.settimeout(_TIMEOUT_S)
        try:
            connection.connect(control.control_address(self._name))
            control.trusted_peer(connection)
        except ConnectionRefusedError:
            connection.close()
            raise NoLabError(
                f"no lab named {self._name!r} is up; start one with 'whichlink lab up'"
            ) from None
        return connection

    def _request(self, request: control.Request) -> control.Description:
        description = self._exchange(request).description
        assert description
        return description

    def _exchange(self, request: control.Request) -> control.Response:
        with self._connect() as connection:
            connection.sendall(request.model_dump_json().encode() + b"\n")
            line = connection.makefile("rb").readline()
        if not line:
            raise NoLabError(f"the lab named {self._name!r} has ended")
        response = control.Response.model_validate_json(line)
        if response.description is None:
            raise (InputError if response.is_input_error else WhichlinkError)(response.error)
        return response
