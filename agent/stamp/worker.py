"""Sends each STAMP session on a socket of its own, and reflects for the other hosts."""

import logging
import resource
import secrets
import select
import socket
import time

from whichlink.agent.probing import sockets
from whichlink.agent.probing.schedule import Schedule
from whichlink.agent.probing.settings import ProbeSettings
from whichlink.agent.probing.troubles import Troubles
from whichlink.agent.stamp.listener import Listener, set_source_route
from whichlink.agent.stamp.packets import LEAST_BYTES
from whichlink.agent.stamp.reflector import Reflector
from whichlink.agent.stamp.session import Session
from whichlink.agent.tap.settings import TapSettings
from whichlink.model.report import StampResult, Trouble
from whichlink.model.task import StampStream, StampTask, Task

log = logging.getLogger(__name__)

_MAX_WAIT_S = 0.1  # the kernel stamps a reply as it arrives, so reading it later loses nothing
_SETTLE_EVERY_S = 1.0
_MAX_TTL = 255
_TOO_SHORT = (
    f"It cannot read a reflector's replies, which are shorter than {LEAST_BYTES} bytes. Set the "
    "reflector to STAMP, or to TWAMP-Light with padded replies."
)


class _Sender(Session):
    def __init__(self, stream: StampStream, settings: ProbeSettings) -> None:
        super().__init__(stream, 1 + secrets.randbelow(0xFFFF))
        version = stream.address.version
        self.socket = socket.socket(sockets.family_of(version), socket.SOCK_DGRAM)
        sockets.prepare(self.socket, settings, sends_probes=True)
        sockets.bind_source(self.socket, settings, version, stream.source)
        if stream.via:
            set_source_route(self.socket, [address.packed for address in stream.via])
        self._to = str(stream.address), stream.port
        self._options = (
            sockets.hop_limit(version, _MAX_TTL),
            sockets.traffic_class(version, stream.dscp),
        )

    def send(self, now: float, troubles: Troubles) -> None:
        probe = self.next_probe(now, time.time_ns())
        if error := sockets.send(self.socket, probe, self._options, self._to):
            troubles.failed_send(self.stream.id, error)
            self.cancel_probe()

    def read(self, troubles: Troubles) -> None:
        for frame, time_ns, error, _ in sockets.sent_or_bounced(self.socket):
            if error is None:
                self.left(frame, time_ns)
            elif error.kind == "refused":
                self.refused += 1
        for data, time_ns, _, replier in sockets.received(self.socket):
            if len(data) < LEAST_BYTES and replier[:2] == self._to:
                troubles.of_stream(self.stream.id, "unreadable_replies", _TOO_SHORT)
            self.reflected(data, time_ns)


class StampHost:
    def __init__(self, settings: ProbeSettings) -> None:
        self._settings = settings
        self._schedule: Schedule[_Sender] = Schedule(settings.max_rate)
        self._senders: dict[str, _Sender] = {}
        self._by_descriptor: dict[int, _Sender] = {}
        self._readable = select.epoll()
        self._reflector = Reflector(settings)
        self._troubles = self._reflector.troubles
        self._barred: tuple[Trouble, ...] = ()
        self._listeners: dict[tuple[int, int], Listener] = {}
        self._has_listened = False
        self._timeout_s = self._next_tick = self._settled_at = 0.0
        most_files = resource.getrlimit(resource.RLIMIT_NOFILE)[1]
        resource.setrlimit(resource.RLIMIT_NOFILE, (most_files, most_files))

    @property
    def wakes_on(self) -> tuple[int, ...]:
        return tuple(listener.socket.fileno() for listener in self._listeners.values())

    def assign(self, task: Task, interval_s: float) -> None:
        assert isinstance(task, StampTask)
        self._timeout_s = task.timeout_s
        self._listen(task)
        allowed, self._barred = self._settings.allowed_streams(task.streams)
        streams = {stream.id: stream for stream in allowed}
        for name, sender in list(self._senders.items()):
            if streams.get(name) != sender.stream:
                self._senders.pop(name).socket.close()
        for name in streams.keys() - self._senders.keys():
            self._senders[name] = _Sender(streams[name], self._settings)
            self._readable.register(self._senders[name].socket, select.EPOLLIN)
        self._by_descriptor = {s.socket.fileno(): s for s in self._senders.values()}
        self._schedule.assign(self._senders, time.monotonic())
        log.info("sending %d streams of probes", len(streams))

    def work(self) -> float:
        self._reflect()
        if (now := time.monotonic()) >= self._next_tick:
            self._read(now, settle=now - self._settled_at >= _SETTLE_EVERY_S)
            for sender in self._schedule.due(now):
                sender.send(now, self._troubles)
            wait_s = min(_MAX_WAIT_S, max(sockets.TICK_S, self._schedule.next_due - now))
            self._next_tick = now + wait_s
        return self._next_tick - now

    def result(self) -> StampResult:
        self._reflect()
        self._read(time.monotonic(), settle=True)
        kept_up = [listener.kept_up(self._timeout_s / 2) for listener in self._listeners.values()]
        over_the_cap = self._reflector.over_the_cap
        reflected_all = self._has_listened and all(kept_up) and not over_the_cap
        self._has_listened, self._reflector.over_the_cap = bool(self._listeners), 0
        counts = {name: sender.take_count() for name, sender in self._senders.items()}
        troubles = *self._barred, *self._troubles.take()
        return StampResult(streams=counts, reflected_all=reflected_all, troubles=troubles)

    def close(self) -> None:
        for sender in self._senders.values():
            sender.socket.close()
        for listener in self._listeners.values():
            listener.socket.close()
        self._readable.close()

    def _listen(self, task: StampTask) -> None:
        self._reflector.assign(task.peers)
        wanted = {(peer.version, task.port) for peer in (*task.peers, *self._settings.peers)}
        for unwanted in self._listeners.keys() - wanted:
            self._listeners.pop(unwanted).socket.close()
        for version, port in wanted - self._listeners.keys():
            self._listeners[version, port] = Listener(version, port, self._settings)
            self._has_listened = False
            log.info("reflecting on UDP port %d, IPv%d", port, version)

    def _reflect(self) -> None:
        for listener in self._listeners.values():
            listener.reflect(self._reflector)

    def _read(self, now: float, settle: bool) -> None:
        for descriptor, _ in self._readable.poll(0, len(self._senders) + 1):
            self._by_descriptor[descriptor].read(self._troubles)
        if settle:
            self._settled_at = now
            for sender in self._senders.values():
                sender.settle(now - self._timeout_s)


def start(task: Task, tapping: TapSettings, probing: ProbeSettings) -> StampHost:
    return StampHost(probing)
