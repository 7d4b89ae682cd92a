"""Turns what was typed into addresses, and finds out what this user may send to them."""

import socket
from collections.abc import Sequence
from ipaddress import ip_address
from typing import NamedTuple

from whichlink.agent.probing import sockets
from whichlink.agent.probing.interfaces import source_toward
from whichlink.model.errors import InputError, WhichlinkError
from whichlink.model.task import ProbeProtocol

_MOST_TARGETS = 32


class Target(NamedTuple):
    address: str
    name: str | None  # if one was typed
    source: str  # this host's address on the way to it


def resolve(texts: Sequence[str], version: int | None) -> list[Target]:
    if len(set(texts)) > _MOST_TARGETS:
        raise InputError(f"give at most {_MOST_TARGETS} targets; 'collector --discover' takes more")
    found = (_resolve(text, version) for text in dict.fromkeys(texts))
    return list({target.address: target for target in found}.values())


def _resolve(text: str, version: int | None) -> Target:
    family = sockets.family_of(version) if version else socket.AF_UNSPEC
    try:
        answers = socket.getaddrinfo(text, None, family, socket.SOCK_DGRAM)
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", None) or "it is no host's name"
        raise InputError(f"cannot find the address of {text!r}: {cause}") from None
    addresses = [ip_address(answer[4][0]) for answer in answers]
    for address in (getattr(one, "ipv4_mapped", None) or one for one in addresses):
        source = source_toward(str(address))
        if address.is_loopback or address.is_unspecified or address == source:
            raise InputError(f"{text!r} is this host itself, so no link leads to it")
        if address.is_multicast or address.is_link_local:
            raise InputError(f"{text!r} is a multicast or link-local address; give a routed one")
        if source:
            is_name = ":" not in text and text != str(address)
            return Target(str(address), text if is_name else None, str(source))
    raise WhichlinkError(f"this host has no route to {text!r}")


def choose_protocols(
    wanted: ProbeProtocol | None, targets: Sequence[Target]
) -> tuple[ProbeProtocol, ProbeProtocol, str | None]:
    """Return the protocol for the targets, that for the routers, and what to say of the choice."""
    try:
        for version in {ip_address(target.address).version for target in targets}:
            sockets.open_icmp(version).close()
    except WhichlinkError as error:
        if wanted == "icmp":
            raise WhichlinkError(f"ICMP {error}; --protocol udp or tcp needs neither") from None
        # Hosts limit their answers to UDP as routers do, but not the resets that answer TCP.
        note = f"ICMP {error}. So TCP probes to a closed port take the place of echo requests."
        return wanted or "tcp", "tcp", note
    return wanted or "icmp", "icmp", None
