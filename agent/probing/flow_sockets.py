"""Holds a socket for each flow that is in use, and closes those of the replaced flows."""

import resource
import select
import socket
from collections.abc import Callable, Hashable, Iterator
from contextlib import suppress
from typing import Any, Generic, Protocol, TypeVar

from whichlink.agent.probing.ledger import Flows
from whichlink.agent.probing.settings import ProbeSettings
from whichlink.model.task import NEW_FLOWS

_LINGERING = 4 * NEW_FLOWS  # replaced flows that stay open for late replies
_LABELS = 0x7FFFF  # Linux may keep the upper half of the labels for itself
_SCATTER = 0x9E3779B1


class HasSocket(Protocol):
    socket: socket.socket


Way = TypeVar("Way", bound=HasSocket)
Key = TypeVar("Key", bound=Hashable)


class FlowSockets(Generic[Key, Way]):
    def __init__(self, settings: ProbeSettings, flows: Flows, opener: Callable[[Key], Way]) -> None:
        self._settings, self._flows, self._opener = settings, flows, opener
        self._ways: dict[tuple[Key, int | None], Way] = {}
        self._by_descriptor: dict[int, Way] = {}
        self._readable = select.poll()  # epoll would add a call to the way of each packet
        self._interface = self._interface_number()
        most_files = resource.getrlimit(resource.RLIMIT_NOFILE)[1]
        resource.setrlimit(resource.RLIMIT_NOFILE, (most_files, most_files))

    def __iter__(self) -> Iterator[Way]:
        return iter(self._ways.values())

    def lasting(self) -> list[int]:
        """Return the descriptors of the sockets that are never replaced."""
        return [way.socket.fileno() for (_, flow), way in self._ways.items() if flow is None]

    def get(self, key: Key, flow: int | None) -> Way:
        """Return a flow's socket. That of the flow None is never replaced."""
        if not (way := self._ways.get((key, flow))):
            way = self._ways[key, flow] = self._opener(key)
            self._by_descriptor[way.socket.fileno()] = way
            self._readable.register(way.socket, select.POLLIN)
        return way

    def readable(self) -> list[Way]:
        return [self._by_descriptor[descriptor] for descriptor, _ in self._readable.poll(0)]

    def keep(self, keys: set[Key]) -> None:
        self._close(lambda key, flow: key not in keys)

    def tidy(self) -> bool:
        """Close what is out of use. Returns whether the --interface has been made anew."""
        before, self._interface = self._interface, self._interface_number()
        is_new, oldest = before != self._interface, self._flows.oldest - _LINGERING
        self._close(lambda key, flow: is_new or (flow is not None and flow < oldest))
        return is_new

    def close(self) -> None:
        self.keep(set())

    def _close(self, is_unused: Callable[[Key, int | None], bool]) -> None:
        for place in [place for place in self._ways if is_unused(*place)]:
            way = self._ways.pop(place)
            del self._by_descriptor[way.socket.fileno()]
            self._readable.unregister(way.socket)
            way.socket.close()

    def _interface_number(self) -> int:
        """A socket is bound to an interface's number, and not to its name."""
        with suppress(OSError):
            return socket.if_nametoindex(self._settings.interface or "")
        return 0


def flow_label(flow: int | None) -> int:
    return 0 if flow is None else 1 + flow * _SCATTER % _LABELS


def labelled(to: tuple[Any, ...], port: int) -> tuple[Any, ...]:
    """Give an IPv6 destination the flow label of the STAMP flow that is sent from this port."""
    return (*to[:2], flow_label(port), *(to[3:] or [0])) if ":" in to[0] else to
