"""A simulated collector and its agents, with the management network between them."""

import os
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

from whichlink.collector.intake.agents import Outgoing
from whichlink.lab.simulated_collector import SimulatedCollector
from whichlink.lab.simulated_fleet import SimulatedFleet

_START_S = 1_800_000_000  # in Unix time
_MOMENTS = 0.01, 0.3, 0.6, 0.9  # of an interval, at which messages pass and processes change
_MEMORY_FOLDER = "/dev/shm"

Place = tuple[str, str]
"""The name of a fleet, and a site in it."""


@contextmanager
def scratch_folder() -> Iterator[Path]:
    """It is in memory if it can be, since the databases in it are synced at every interval."""
    parent = _MEMORY_FOLDER if os.access(_MEMORY_FOLDER, os.W_OK) else None
    with TemporaryDirectory(dir=parent) as folder:
        yield Path(folder)


class SimulatedSite:
    def __init__(
        self, collector: SimulatedCollector, fleets: Mapping[str, SimulatedFleet], interval_s: float
    ) -> None:
        self.collector = collector
        self.fleets = fleets
        self.cut_off: set[Place] = set()
        self.interval = int(_START_S // interval_s)  # the one that passes next
        self._interval_s = interval_s

    @property
    def now(self) -> float:
        return self.interval * self._interval_s

    def exchange_messages(self, before_each_moment: Callable[[float], None]) -> None:
        """Let an interval's messages pass. Its packets flow afterwards, in `measure`."""
        for moment in _MOMENTS:
            now = self.now + moment * self._interval_s
            before_each_moment(now)
            idle = [place for place in self._running() if not self._has_task(place)]
            self._exchange(list(self._running()), now)
            # One that has just got its task checks its clock at once.
            self._exchange([place for place in idle if self._has_task(place)], now)
            if self.collector.is_listening:
                self.deliver(self.collector.tick(now))

    def measure(self) -> None:
        for fleet in self.fleets.values():
            fleet.measure(self.interval, self._interval_s)
        self.interval += 1

    def deliver(self, outgoing: list[Outgoing]) -> None:
        for peer, message in outgoing:
            place = self._place_of(peer)
            fleet = self.fleets[place[0]]
            is_running = place[1] in fleet.agents and place[1] not in fleet.stalled
            if is_running and place not in self.cut_off and peer == self._peer(place):
                fleet.receive(place[1], message, self.now)

    def close(self) -> None:
        self.collector.stop(self.now)
        for fleet in self.fleets.values():
            for site in list(fleet.agents):
                fleet.end(site)

    def _running(self) -> Iterator[Place]:
        for name, fleet in self.fleets.items():
            yield from ((name, site) for site in fleet.agents if site not in fleet.stalled)

    def _has_task(self, place: Place) -> bool:
        return self.fleets[place[0]].agents[place[1]].uplink.assignment is not None

    def _peer(self, place: Place) -> bytes:
        name = self.fleets[place[0]].agents[place[1]].identity.name
        return "\n".join((*place, name)).encode()

    def _place_of(self, peer: bytes) -> Place:
        fleet, site, _ = peer.decode().split("\n")
        return fleet, site

    def _exchange(self, places: list[Place], now: float) -> None:
        for place in places:
            fleet = self.fleets[place[0]]
            fleet.work(place[1], now)
            connection = fleet.agents[place[1]].connection
            if place in self.cut_off or not self.collector.service:
                connection.drop()
            elif self.collector.is_listening:  # or else the messages wait for it
                peer = self._peer(place)
                messages = connection.outgoing
                connection.outgoing = []
                for message in messages:
                    self.deliver(self.collector.receive(peer, message, now))
