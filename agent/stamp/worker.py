"""Sends STAMP probes from many ports, and reflects for the other hosts."""

import logging
import socket
import time
from collections.abc import Iterable, Sequence
from functools import partial
from typing import Any

from whichlink.agent.probing import sockets
from whichlink.agent.probing.checks import aim_of, send_check
from whichlink.agent.probing.flow_sockets import FlowSockets, labelled
from whichlink.agent.probing.host import MAX_WAIT_S, ProbingHost
from whichlink.agent.probing.inbox import Ancillary
from whichlink.agent.probing.interfaces import Interfaces
from whichlink.agent.probing.probe import Probe
from whichlink.agent.probing.settings import ProbeSettings
from whichlink.agent.probing.single_probes import SingleProbes
from whichlink.agent.probing.templates import echo_request
from whichlink.agent.stamp import packets
from whichlink.agent.stamp.listener import Listener, set_source_route
from whichlink.agent.stamp.reflector import Arrival, Reflector
from whichlink.agent.stamp.sender import Sender
from whichlink.agent.stamp.session import Session
from whichlink.agent.stamp.tracing import StampTraces
from whichlink.agent.tap.settings import TapSettings
from whichlink.agent.tracing.tracer import Tracer, Walk
from whichlink.agent.ttl.worker import Station
from whichlink.model.errors import WhichlinkError
from whichlink.model.report import StampResult, Trouble
from whichlink.model.task import LIVE_FLOWS, StampStream, StampTask, Task, TtlTask
from whichlink.model.trace import ProbeFlow

log = logging.getLogger(__name__)

_TOO_SHORT = (
    f"It cannot read a reflector's replies, which are shorter than {packets.LEAST_BYTES} bytes. "
    "Set the reflector to STAMP, or to TWAMP-Light."
)

_Source = tuple[int, str | None, int | None]  # the IP version, the address and any fixed port


class _UdpSocket:
    def __init__(self, settings: ProbeSettings, key: _Source) -> None:
        version, source, port = key
        self.socket = socket.socket(sockets.family_of(version), socket.SOCK_DGRAM)
        self._via: Sequence[bytes] = []
        try:
            sockets.prepare(self.socket, settings, sends_probes=True)
            sockets.set_ttl_and_class(self.socket, sockets.MAX_TTL, 0)
            sockets.bind_source(self.socket, settings, version, source, port or 0)
            if port:
                sockets.ask_for_interfaces(self.socket)
        except BaseException:
            self.socket.close()
            raise
        self.version, self.fixed_port = version, port or 0
        self.port: int = self.socket.getsockname()[1]

    def route_by(self, via: Sequence[bytes]) -> None:
        if via != self._via:
            set_source_route(self.socket, via)
            self._via = via


class StampHost(ProbingHost):
    def __init__(self, settings: ProbeSettings) -> None:
        self._reflector, self._sender = Reflector(settings), Sender(settings)
        tracer = Tracer(settings, self._sender.schedule.bucket)
        super().__init__(settings, self._reflector.troubles, tracer, SingleProbes(settings))
        self._station: Station | None = None  # for targets that run no agent
        self._traces, self._interfaces = StampTraces(self.tracer), Interfaces()
        self._sockets = FlowSockets(settings, self._sender.flows, partial(_UdpSocket, settings))
        self._barred: tuple[Trouble, ...] = ()
        self._listeners: dict[tuple[int, int], Listener] = {}
        self._wanted: set[tuple[int, int]] = set()  # the IP versions and ports to listen on
        self._has_listened = self._has_started = False
        self._next_tick = self._reflected_at = 0.0
        self._is_gathering = False

    @property
    def wakes_on(self) -> tuple[int, ...]:
        listeners = () if self._is_gathering else self._listeners.values()
        traced = self._sockets.lasting() if self.tracer.orders else ()
        singles = [self._singles.fileno()] if self.tracer.orders or self._station else ()
        return (*[listener.socket.fileno() for listener in listeners], *traced, *singles)

    def assign(self, task: Task, interval_s: float) -> None:
        assert isinstance(task, StampTask)
        self._reflector.assign(task.peers)
        self._wanted = {(peer.version, task.port) for peer in (*task.peers, *self._settings.peers)}
        self._listen()
        streams, self._barred = self._settings.allowed_streams(task.streams)
        self._keep_sockets(streams)
        for stream in () if self._has_started else streams[:1]:
            # A wrong setting shows at once, and Scapy loads before the first probe.
            way = self._sockets.get(_source_of(stream.with_fields(source_port=None)), None)
            way.route_by([address.packed for address in stream.via])
            echo_request(stream.address.version, 0)
        self._has_started = True
        self._sender.assign(streams, task.timeout_s, time.monotonic())
        self._look_up(is_new=True)
        self._take_up_echoes(task.echoes)
        log.info("sending %d streams of probes", len(streams))

    def work(self) -> float:
        now = time.monotonic()
        # When probes come this fast, waking for each costs more than answering it. So they gather
        # for a moment. A reply says how long it was held, and its sender takes that off.
        count = self._reflect()
        self._is_gathering = count > 2 or (
            count > 0 and now - self._reflected_at < sockets.TICK_S / 2
        )
        if count:
            self._reflected_at, now = now, time.monotonic()
        if self.tracer.orders:
            self._read(now, is_urgent=True)
            self._trace(now)
        if now >= self._next_tick:
            self._read(now)
            self._send_all(self._sender.due(now), self._send)
            wait_s = min(MAX_WAIT_S, max(sockets.TICK_S, self._sender.schedule.next_due - now))
            self._next_tick = now + wait_s
        longest_s = self._station.send_due(now) if self._station else MAX_WAIT_S
        return min(self._next_tick - now, sockets.TICK_S if self._is_gathering else longest_s)

    def result(self) -> StampResult:
        self._reflect()
        self._read(now := time.monotonic(), is_urgent=True)
        patience_s, reflector = self._sender.timeout_s / 2, self._reflector
        kept_up = [listener.kept_up(patience_s) for listener in self._listeners.values()]
        reflected_all = self._has_listened and all(kept_up) and not reflector.over_the_cap
        counts, unanswered = self._sender.counts(now), reflector.too_short
        self._has_listened = bool(self._listeners) and self._listeners.keys() == self._wanted
        reflector.over_the_cap = reflector.too_short = 0
        self._keep_sockets(session.stream for session in self._sender.sessions.values())
        if self._sockets.tidy():
            reflected_all = False
            self._stop_listening(set(self._listeners))
            for session in self._sender.sessions.values():
                session.forget_outstanding()
        self._listen()
        self._look_up(is_new=False)
        troubles = *self._barred, *self._troubles.take()
        return StampResult(
            streams=counts,
            reflected_all=reflected_all,
            unanswered=unanswered,
            troubles=troubles,
            max_rate=self._settings.max_rate,
            echoes=self._station.result() if self._station else None,
        )

    def close(self) -> None:
        self._stop_listening(set(self._listeners))
        self._take_up_echoes(None)
        self._sockets.close()
        self._singles.close()

    def _take_up_echoes(self, task: TtlTask | None) -> None:
        if task:
            self._station = self._station or Station(self._settings, self.tracer, self._singles)
            self._station.take_up(task)
        elif self._station:
            self._station.stop()
            self._station = None

    def _keep_sockets(self, streams: Iterable[StampStream]) -> None:
        traced = (order.flow for order in self.tracer.orders)
        sources = {source for stream in streams for source in _sources_of(stream)}
        self._sockets.keep({*sources, *map(_source_of, traced)})

    def _send_trace(self, walk: Walk) -> int:
        flow, version = walk.order.flow, walk.order.flow.address.version
        if flow.protocol != "stamp":
            return super()._send_trace(walk)
        if listener := self._listeners.get((version, flow.source_port)):
            return listener.trace(self._traces.build(walk), flow, walk.ttl)
        way, ttl = self._sockets.get(_source_of(flow), None), sockets.hop_limit(version, walk.ttl)
        way.route_by([])
        to = labelled((str(flow.address), flow.port), flow.source_port)
        return sockets.send(way.socket, self._traces.build(walk), [ttl], to)

    def _answer_trace(
        self, way: _UdpSocket, data: bytes, time_ns: int, ancillary: Ancillary, peer: Any
    ) -> None:
        entry = partial(self._interfaces.of_arrival, ancillary, way.version)
        if answer := self._reflector.answer(Arrival(peer[0], peer[1], data, time_ns, entry=entry)):
            sockets.send(way.socket, answer.stamped(time.time_ns()), (), labelled(peer, way.port))

    def _look_up(self, is_new: bool) -> None:
        sessions = self._sender.sessions.values()
        self._look_up_mtus(((one, one.stream.addresses[0]) for one in sessions), is_new)

    def _listen(self) -> None:
        self._stop_listening(self._listeners.keys() - self._wanted)
        for version, port in self._wanted - self._listeners.keys():
            self._has_listened = False
            try:
                self._listeners[version, port] = Listener(
                    version, port, self._settings, self._interfaces
                )
            except WhichlinkError as error:
                if not self._has_started:
                    raise
                self._troubles.of_all(
                    "send_failed", f"It cannot reflect: {error}. It keeps trying."
                )
            else:
                log.info("reflecting on UDP port %d, IPv%d", port, version)

    def _stop_listening(self, unwanted: set[tuple[int, int]]) -> None:
        for key in unwanted:
            self._listeners.pop(key).socket.close()

    def _reflect(self) -> int:
        return sum(one.reflect(self._reflector, self._traces) for one in self._listeners.values())

    def _send(self, session: Session, probe: Probe) -> int:
        if probe.kind:
            aim = aim_of(probe, session.stream, sockets.MAX_TTL)
            repliers = (session.address,)
            timeout_s = self._sender.timeout_s
            return send_check(self._singles, probe, aim, repliers, timeout_s, session.checked)
        port = session.fixed_port(probe)
        flow = None if port else probe.flow
        way = self._sockets.get((session.version, session.source, port), flow)
        # With a fixed port it may have been traced, so its label must be that of the traces.
        to = labelled(session.destination, way.port)
        probe.port = way.port
        way.route_by(session.via)
        data = self._sender.build(session, probe, time.time_ns())
        return sockets.send(way.socket, data, session.options, to)

    def _read_flows(self) -> None:
        sender = self._sender
        for way in self._sockets.readable():
            for data, time_ns, error, destination in sockets.sent_or_bounced(way.socket):
                if error is None:
                    sender.left(data, time_ns)
                elif not self._traces.bounced(way.fixed_port, destination, data, error):
                    sender.bounced(data, destination[:2], error)
            for data, time_ns, ancillary, replier in sockets.received(way.socket):
                if way.fixed_port and packets.is_trace(data):
                    self._answer_trace(way, data, time_ns, ancillary, replier)
                elif not (way.fixed_port and self._traces.reflected(way.fixed_port, replier, data)):
                    sender.reflected(data, time_ns, sockets.ttl_of(ancillary))
                if len(data) < packets.LEAST_BYTES:
                    for one in sender.sessions_to(replier[:2]):
                        self._troubles.of_stream(one.name, "unreadable_replies", _TOO_SHORT)


def _source_of(stream: StampStream | ProbeFlow) -> _Source:
    return stream.address.version, str(stream.source) if stream.source else None, stream.source_port


def _sources_of(stream: StampStream) -> list[_Source]:
    version, address, _ = source = _source_of(stream)
    if not (first := stream.first_source_port):
        return [source]
    return [(version, address, port) for port in range(first, first + LIVE_FLOWS)]


def start(task: Task, tapping: TapSettings, probing: ProbeSettings) -> StampHost:
    return StampHost(probing)
