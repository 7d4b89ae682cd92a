"""Reads targets as people type them, and from a file."""

import re
from ipaddress import ip_address
from pathlib import Path
from typing import NamedTuple

from whichlink.model.errors import InputError, unknown
from whichlink.model.files import read_text
from whichlink.model.network_file import Address
from whichlink.model.schema import PlacedError, check_format
from whichlink.model.task import CLOSED_PORT, ProbeProtocol
from whichlink.planner.formats.source import Source

TCP_PORT = 443
TARGETS_FORMAT = 1

_MOST_TARGETS = 256
_MAX_FILE_BYTES = 1 << 20
_MISTYPED_ADDRESS = re.compile(r"[0-9.]+|0[xX].*")  # the C library would take 192.0.2 for one
_HOST_NAME = re.compile(r"[\w-]{1,63}(\.[\w-]{1,63})*\.?")


class TargetSpec(NamedTuple):
    text: str
    host: str  # a name or an address
    protocol: ProbeProtocol | None  # None: echoes, or else TCP if those are ignored
    port: int

    @property
    def address(self) -> Address | None:
        """This is the host, if it was given as an address."""
        return as_address(self.host)


def as_address(text: str) -> Address | None:
    try:
        address = ip_address(text)
    except ValueError:
        return None
    return getattr(address, "ipv4_mapped", None) or address


def parse_target(
    text: str, protocol: ProbeProtocol | None = None, port: int | None = None
) -> TargetSpec:
    """A target's own port goes before the general one, and means TCP unless that is UDP.

    >>> parse_target("[2001:db8::7]:22")[1:]
    ('2001:db8::7', 'tcp', 22)
    >>> parse_target("2001:db8::7")[1:]
    ('2001:db8::7', None, 443)
    """
    host = text
    if match := re.fullmatch(r"\[(.+)\](?::([^:]*))?|([^:]+):([^:/]*)", text):
        host = match[1] or match[3]
        if (own := match[2] if match[1] else match[4]) is not None:
            port = _port_of(text, own)
            if protocol == "icmp":
                raise InputError(f"{text!r} has a port, which goes with TCP or UDP")
            protocol = protocol or "tcp"
    if address := as_address(host):
        if why := why_no_target(address):
            raise InputError(f"{text!r} is {why}")
    elif not _HOST_NAME.fullmatch(host) or _MISTYPED_ADDRESS.fullmatch(host):
        raise InputError(f"{text!r:.200} is no target; give HOST, HOST:PORT or [IPV6]:PORT")
    usual_port = CLOSED_PORT if protocol == "udp" else TCP_PORT
    return TargetSpec(text, host, protocol, port or usual_port)


def why_no_target(address: Address) -> str | None:
    if address.is_loopback or address.is_unspecified:
        return "this host itself, so no link leads to it"
    if address.is_multicast or address.is_link_local or "%" in str(address):
        return "a multicast or link-local address; give a routed one"
    return None


class Targets(NamedTuple):
    """A collector's settings for its targets."""

    texts: tuple[str, ...]
    file: Path | None
    label: tuple[str, str] | None = None  # of the agents that are to watch them

    def specs(self) -> list[TargetSpec]:
        texts = dict.fromkeys((*self.texts, *(_read_targets(self.file) if self.file else ())))
        if len(texts) > _MOST_TARGETS:
            raise InputError(f"a collector takes up to {_MOST_TARGETS} targets, not {len(texts):,}")
        specs = [parse_target(text) for text in texts]
        by_host: dict[object, TargetSpec] = {}
        for spec in specs:
            first = by_host.setdefault(spec.address or spec.host, spec)
            if (first.protocol, first.port) != (spec.protocol, spec.port):
                raise clash(first.text, spec.text, spec.host)
        return specs


def clash(text: str, other: str, host: str) -> InputError:
    return InputError(
        f"{text!r} and {other!r} are both {host}, which can be watched in only one way"
    )


def _read_targets(path: Path) -> list[str]:
    """Return the file's targets as they are typed there."""
    source = Source(str(path), read_text(path, _MAX_FILE_BYTES))
    try:
        data = source.get(dict)
    except InputError as error:
        example = "targets: [www.example.net, '[2001:db8::7]:22']"
        raise InputError(f"{error}; write it as in {example}") from None
    try:
        check_format(data, TARGETS_FORMAT)
    except PlacedError as error:
        raise source.at(error.place).error(str(error)) from None
    for key in data.keys() - {"format", "targets"}:
        raise source.at((key,)).error(unknown("key", key, ("format", "targets")))
    texts = []
    for number in range(len(source.get(list, "targets"))):
        texts.append(source.get(str, "targets", number))
        try:
            parse_target(texts[-1])
        except InputError as error:
            raise source.at(("targets", number)).error(str(error)) from None
    return texts


def _port_of(text: str, port: str) -> int:
    if not re.fullmatch(r"[0-9]{1,5}", port) or not 0 < int(port) < 1 << 16:
        raise InputError(f"the port in {text!r:.200} must be a number from 1 to 65535")
    return int(port)
