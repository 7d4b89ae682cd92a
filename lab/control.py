"""How a lab's supervisor is reached: a line of JSON each way, on a socket that is no file.

The socket is in the abstract namespace, so it vanishes with the lab however that ends.
"""

import os
import re
import socket
import struct
from typing import Literal

from whichlink.agent.probing.settings import OTHER_KINDS, OtherKind
from whichlink.lab.events import AnyEvent
from whichlink.lab.features import Features
from whichlink.lab.wiring import Wiring
from whichlink.model.errors import InputError
from whichlink.model.network_file import CheckedPrefix
from whichlink.model.schema import Record, TypedRecord

READY = "ready"
UNAVAILABLE = "unavailable: "
DETACH = "detach"

Routing = Literal["static", "ospf", "isis", "bgp"]


class AgentOptions(TypedRecord):
    allow: tuple[CheckedPrefix, ...] = ()
    interface: str | None = None  # a->b, for the interface that a has on that link
    second_opinions: tuple[OtherKind, ...] = OTHER_KINDS


class Script(Record):
    """What a scenario asks of the lab. The collector and the agents see none of it."""

    wiring: Wiring
    events: tuple[AnyEvent, ...]
    agents: dict[str, AgentOptions]


class Options(Record):
    interval_s: float
    routing: Routing = "static"
    collector_flags: tuple[str, ...] = ()
    is_bare: bool = False  # without a collector and agents
    discovers: bool = False  # the agents join with a token, and the collector gets no plan
    features: Features = Features()  # unless the script's wiring has them
    script: Script | None = None


class Request(Record):
    action: Literal["describe", "fault", "heal", "play", "run", "down"]
    specs: tuple[str, ...] = ()  # or the command to run
    namespace: str = ""  # in the guest kernel, in which to run it
    reroute: bool = False
    start: float = 0  # the Unix time from which a script's times count


class Description(Record):
    """Process ids are those that `lab exec` sees."""

    url: str | None  # of the collector's page, if there is one
    routers: dict[str, str]  # node -> namespace
    in_guest: tuple[str, ...] = ()  # the nodes that run in the guest kernel
    hosts: dict[str, str]  # edge node -> namespace of the host behind it
    interfaces: dict[str, str]  # directed link -> its interface at the sender
    addresses: dict[str, str]  # node -> its own address
    agents: dict[str, int]  # monitor -> process id, while it runs
    injected: tuple[str, ...]
    problem: str | None = None  # why an event could not be made to happen


class Response(Record):
    description: Description | None = None
    error: str | None = None
    is_input_error: bool = False
    output: str = ""  # these two are of a command that was run
    status: int = 0


def control_address(lab_name: str) -> str:
    if not re.fullmatch(r"[A-Za-z0-9_.-]{1,40}", lab_name):
        raise InputError(f"--name {lab_name!r}: use up to 40 letters, digits, '_', '.' and '-'")
    return f"\0whichlink-lab/{os.geteuid()}/{lab_name}"


def trusted_peer(connection: socket.socket) -> int:
    """The peer's process id. Abstract sockets have no permissions, so the user is checked here."""
    credentials = connection.getsockopt(socket.SOL_SOCKET, socket.SO_PEERCRED, 12)
    process, user, _ = struct.unpack("iII", credentials)
    if user != os.geteuid():
        raise PermissionError("the lab's control socket is held by another user")
    return int(process)
