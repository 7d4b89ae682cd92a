"""Finds the addresses of the agent's own host. It sends nothing."""

import socket
import time
from collections.abc import Iterable
from contextlib import suppress
from ipaddress import IPv4Interface, IPv6Interface, ip_address, ip_interface

import ifaddr

from whichlink.agent.probing import sockets
from whichlink.agent.probing.inbox import Ancillary
from whichlink.agent.probing.settings import ProbeSettings
from whichlink.model.network_file import Address
from whichlink.model.trace import MOST_INTERFACES, Host

_FRESH_FOR_S = 10.0
_LOOPBACK = 1  # the interface's number
_BY_THE_DEFAULT_ROUTE = "192.0.2.1", "2001:db8::1"


class Interfaces:
    def __init__(self) -> None:
        self._read_at = -_FRESH_FOR_S
        self._by_number: dict[int, list[IPv4Interface | IPv6Interface]] = {}

    def of_arrival(self, ancillary: Ancillary, version: int) -> Address | None:
        """Return the address of the interface by which a packet came in, if it has just one."""
        number = sockets.interface_of(ancillary)
        own = [one.ip for one in self._current().get(number, ()) if one.version == version]
        return own[0] if len(own) == 1 else None

    def host(self, settings: ProbeSettings, collectors: Iterable[str]) -> Host | None:
        """Return this host's addresses. Others probe its --source, or else its default one."""
        by_number = self._current()
        every = [one for own in by_number.values() for one in own]
        hosts = [endpoint[6:].rpartition(":")[0].strip("[]") for endpoint in collectors]
        choices = (
            *settings.sources,
            *filter(None, map(source_toward, (*hosts, *_BY_THE_DEFAULT_ROUTE))),
            *(one.ip for one in (*by_number.get(_LOOPBACK, ()), *every)),
        )
        if not choices:
            return None
        every.sort(key=lambda one: one.network.num_addresses == 1)  # as a load balancer has many
        return Host(address=str(choices[0]), interfaces=tuple(map(str, every[:MOST_INTERFACES])))

    def _current(self) -> dict[int, list[IPv4Interface | IPv6Interface]]:
        if time.monotonic() >= self._read_at + _FRESH_FOR_S:
            self._read_at, self._by_number = time.monotonic(), {}
            with suppress(OSError):
                for adapter in ifaddr.get_adapters():
                    own = [
                        ip_interface(
                            (ip.ip if isinstance(ip.ip, str) else ip.ip[0], ip.network_prefix)
                        )
                        for ip in adapter.ips
                    ]
                    self._by_number.setdefault(adapter.index or 0, []).extend(
                        one for one in own if not one.ip.is_loopback and not one.ip.is_link_local
                    )
        return self._by_number


def source_toward(target: str, interface: str | None = None) -> Address | None:
    """Return the address from which this host would send to another host's."""
    with suppress(OSError, ValueError):
        family = socket.AF_INET if ip_address(target).version == 4 else socket.AF_INET6
        with socket.socket(family, socket.SOCK_DGRAM) as sock:
            if interface:
                sock.setsockopt(socket.SOL_SOCKET, socket.SO_BINDTODEVICE, interface.encode())
            sock.connect((target, 9))
            source = ip_address(sock.getsockname()[0])
        return (
            None if source.is_loopback or source.is_link_local or source.is_unspecified else source
        )
    return None
