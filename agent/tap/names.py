"""Gives the addresses and ports behind the hashes that the collector asks about.

A tap does this only with --name-traffic. It looks the hashes up in the packets that come next.
"""

from collections.abc import Callable, Iterable
from ipaddress import ip_address

import numpy as np

from whichlink.agent.tap import details
from whichlink.agent.tap.frames import Packets, Words

_PROTOCOLS = {1: "ICMP", 6: "TCP", 17: "UDP", 47: "GRE", 50: "ESP", 58: "ICMPv6", 132: "SCTP"}


class Names:
    def __init__(self) -> None:
        self.found: dict[int, str] = {}
        self._wanted: set[int] = set()

    def ask(self, hashes: Iterable[int]) -> None:
        self._wanted = set(hashes)
        self.found = {number: name for number, name in self.found.items() if number in self._wanted}

    def look_at(self, packets: Packets, key: bytes) -> None:
        if len(self.found) == len(self._wanted):
            return
        services = details.services_of(packets.headers.T)
        self._note(details.service_hashes(services, key), lambda row: _service(int(services[row])))
        sources, destinations = details.hosts_of(packets.addresses)
        self._note(details.host_hashes(sources, key), lambda row: _ends(packets, row)[0])
        self._note(details.host_hashes(destinations, key), lambda row: _ends(packets, row)[1])

    def _note(self, hashes: Words, name_at: Callable[[int], str]) -> None:
        rows = np.flatnonzero(np.isin(hashes, list(self._wanted - set(self.found))))
        numbers, firsts = np.unique(hashes[rows], return_index=True)
        self.found |= zip(numbers.tolist(), map(name_at, rows[firsts].tolist()), strict=True)


def _service(number: int) -> str:
    protocol, port = divmod(number, 1 << 16)
    name = _PROTOCOLS.get(protocol, f"protocol {protocol}")
    return f"{name} port {port}" if port else name


def _ends(packets: Packets, row: int) -> tuple[str, str]:
    both = packets.addresses[row].tobytes()
    if packets.is_ipv6 is not None and packets.ipv6_addresses is not None and packets.is_ipv6[row]:
        both = packets.ipv6_addresses[row].tobytes()
    return str(ip_address(both[: len(both) // 2])), str(ip_address(both[len(both) // 2 :]))
