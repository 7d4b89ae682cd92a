"""Keeps the agents that come and go, and settles who holds an address that two of them claim."""

import logging
from collections.abc import Collection

from whichlink.model import wire
from whichlink.model.trace import Host

log = logging.getLogger(__name__)

_SILENT_INTERVALS = 5  # after which an agent is left out of the plan
_FORGOTTEN_AFTER_S = 3600.0


class Roster:
    def __init__(self, hosts: dict[str, Host], interval_s: float) -> None:
        """`hosts` is kept up to date here. No two of them ever have one address."""
        self._hosts = hosts
        self._silent_after_s = wire.SILENCE_S + _SILENT_INTERVALS * interval_s
        self.heard_at: dict[str, float] = {}  # by agent
        self.rivals: dict[str, str] = {}  # for each agent whose address a live one holds, that one
        self.revision = 0

    def live(self, now: float) -> dict[str, None]:
        """Return the agents that have an address, and have not long been silent."""
        oldest = now - self._silent_after_s
        return {name: None for name in self._hosts if self.heard_at[name] >= oldest}

    def long_gone(self, now: float) -> list[str]:
        oldest = now - max(self._silent_after_s, _FORGOTTEN_AFTER_S)
        return [name for name, heard_at in self.heard_at.items() if heard_at < oldest]

    def claim(self, name: str, host: Host, now: float) -> list[str]:
        """Give the agent its addresses if it may have them. Return those who have lost theirs.

        A live agent's claim beats a silent one's. Between live ones, the first keeps the address.
        """
        own = {host.address, *(one.partition("/")[0] for one in host.interfaces)}
        holders = [k for k, other in self._hosts.items() if k != name and other.address in own]
        silent = [other for other in holders if self.heard_at[other] < now - wire.SILENCE_S]
        for other in silent:
            log.info("agent %s takes the place of %s, whose address it has", name, other)
        self.forget(silent)
        before = self._hosts.get(name)
        live = (other for other in holders if other not in silent)
        if rival := next((k for k in live if self._hosts[k].address == host.address), None):
            self.rivals[name] = rival
            self._hosts.pop(name, None)
        else:
            self.rivals.pop(name, None)
            self._hosts[name] = host
        if self._hosts.get(name) != before:
            self.revision += 1
        has_moved = before and (rival or before.address != host.address)
        return [*silent, name] if has_moved else silent

    def forget(self, names: Collection[str]) -> None:
        for name in names:
            self.heard_at.pop(name, None)
            self.rivals.pop(name, None)
            if self._hosts.pop(name, None):
                self.revision += 1
