"""Looks up the names of addresses on threads of their own, so that nothing waits for DNS."""

import socket
import threading
import time
from collections.abc import Iterable
from contextlib import suppress

from whichlink.collector.targets.specs import as_address
from whichlink.model.report import as_plain_text


class HostNames:
    def __init__(self, is_on: bool) -> None:
        self.is_on = is_on
        self.typed: dict[str, str] = {}  # these are shown even while it is off
        self._names: dict[str, str] = {}
        self._lookups: list[threading.Thread] = []

    def of(self, address: str) -> str | None:
        """Return the address's name, unless that is not known yet."""
        if address in self.typed:
            return as_plain_text(self.typed[address])
        if not self.is_on or not as_address(address):
            return None
        if address not in self._names:
            self._names[address] = ""
            lookup = threading.Thread(target=self._look_up, args=[address], daemon=True)
            self._lookups = [*(one for one in self._lookups if one.is_alive()), lookup]
            lookup.start()
        return as_plain_text(self._names[address]) or None

    def wait_for(self, addresses: Iterable[str], patience_s: float) -> None:
        for address in addresses:
            self.of(address)
        deadline = time.monotonic() + patience_s
        for lookup in self._lookups:
            lookup.join(max(0, deadline - time.monotonic()))

    def _look_up(self, address: str) -> None:
        with suppress(OSError, ValueError):
            self._names[address] = socket.getnameinfo((address, 0), socket.NI_NAMEREQD)[0]
