"""Traces: the collector orders them for a flow, and an agent answers with the routers on its way.

A flow is the packets that routers hash alike, so all of a trace's probes take the same way.
"""

import re
from collections.abc import Callable
from ipaddress import ip_address, ip_interface
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, Field, ValidationError, WrapValidator

from whichlink.model.report import PlainText
from whichlink.model.schema import Record, describe, first_problem
from whichlink.model.task import STAMP_PORT, Port, ProbeProtocol, Ttl, WireAddress

MOST_HOPS = 32
MOST_ORDERS = 64
MOST_INTERFACES = 128
SILENT = ""
"""This stands for a hop at which no router has answered."""

Hops = tuple[str, ...]


def _checked_address(text: str) -> str:
    """An address may become a node's name, and Python takes any text for an IPv6 scope."""
    if not re.fullmatch(r"[^%]*(%[A-Za-z0-9_.-]{1,15})?", text):
        raise ValueError(f"{text!r:.80} has a scope that is no interface's name")
    return str(ip_address(text))


AddressText = Annotated[str, AfterValidator(_checked_address)]
InterfaceText = Annotated[str, Field(max_length=64)]  # such as "192.0.2.0/31"

FIRST_PORT = 28620  # a pair's flows count up from here, below the ports that kernels hand out


class ProbeFlow(Record):
    protocol: ProbeProtocol | Literal["stamp"]
    address: WireAddress
    source: WireAddress | None = None  # used if the agent's host has this address
    port: Port = STAMP_PORT
    source_port: Port  # or the identifier, for ICMP


class TraceOrder(Record):
    id: Annotated[str, Field(max_length=64)]
    flow: ProbeFlow
    most_silent: Ttl = 5  # hops in a row, after which the trace ends
    only_the_end: bool = False  # just ask from which address the flow's target answers
    records_route: bool = False  # by the IPv4 option (RFC 791); older agents do not


class Trace(Record):
    id: Annotated[str, Field(max_length=64)]  # the order's
    hops: tuple[AddressText | Literal[""], ...] = Field(default=(), max_length=MOST_HOPS)
    reached: bool = False  # the target has answered, right after those hops
    entered_by: AddressText | None = None  # the interface of the target, if it is an agent
    # Each pair are two addresses of one router, as one of its replies has shown.
    aliases: tuple[tuple[AddressText, AddressText], ...] = Field(default=(), max_length=MOST_HOPS)
    # The addresses by which the probe and its answer have left the agent and then each router.
    recorded: tuple[AddressText, ...] = Field(default=(), max_length=MOST_HOPS)
    problem: PlainText | None = None  # why the agent could not send the probes


def _refused_by_itself(data: Any, validate: Callable[[Any], Trace]) -> Trace:
    try:
        return validate(data)
    except ValidationError as error:
        if not isinstance(data, dict):
            raise
        cause = describe(*first_problem(error))
        return validate({"id": data.get("id"), "problem": f"its trace is refused ({cause:.200})"})


CheckedTrace = Annotated[Trace, WrapValidator(_refused_by_itself)]
"""A trace that makes no sense becomes one with a problem, and the rest of its message stands."""


class Host(Record):
    """The addresses of an agent's host."""

    address: AddressText  # at which other agents probe it
    interfaces: tuple[
        Annotated[InterfaceText, AfterValidator(lambda text: str(ip_interface(text)))], ...
    ] = Field(default=(), max_length=MOST_INTERFACES)
