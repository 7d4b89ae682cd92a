"""The connection to one collector: heartbeats, assignments, and reports until they are stored.

A new report goes out at once. Older ones follow a few at a time, so that they never hold it up.
"""

import logging
import time
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass

import zmq

from whichlink.agent.spool import Spool
from whichlink.model import wire
from whichlink.model.errors import InputError, WhichlinkError
from whichlink.model.keys import KeyPair, to_bytes
from whichlink.model.trace import Host, Trace, TraceOrder

log = logging.getLogger(__name__)

_QUEUED_MESSAGES = 16
_RESENDS_PER_S, _RESENT_BYTES_PER_S = 20, 2 << 20  # well within what a collector takes
_UNACKNOWLEDGED, _RECEIPT_WITHIN_S = 8, 10.0
_LEAST_BEAT_GAP_S = 0.1
_RECONNECT_AFTER_S = 3 * wire.SILENCE_S


@dataclass(frozen=True)
class Identity:
    name: str
    plan: str | None = None
    key: KeyPair | None = None


@dataclass(frozen=True)
class Endpoint:
    address: str
    key: KeyPair | None = None


class Uplink:
    def __init__(
        self,
        context: zmq.Context[zmq.Socket[bytes]],
        endpoint: Endpoint,
        identity: Identity,
        spool: Spool,
        host: Callable[[], Host | None],
    ) -> None:
        self._host, self._wants_host = host, False
        self.orders: tuple[TraceOrder, ...] = ()
        self._traces: tuple[Trace, ...] = ()
        self._beat_at = 0.0
        self._context, self._endpoint, self._identity, self._spool = (
            context,
            endpoint,
            identity,
            spool,
        )
        self.assignment: wire.Assignment | None = None
        self.refusal: WhichlinkError | None = None
        self._sent_at: dict[int, float] = {}  # reports that await a receipt
        self._next_heartbeat = self._next_resend = 0.0
        self._last_heard = self._connected_at = time.monotonic()
        self._is_silent, self._has_backlog = False, True
        self.socket = connect(context.socket(zmq.DEALER), endpoint, identity.key)
        log.info("%s: connecting to %s", identity.name, endpoint.address)

    @property
    def is_live(self) -> bool:
        return self.assignment is not None and not self._is_silent and not self.refusal

    def send_report(self, number: int, message: bytes) -> None:
        if not self._is_silent and self._send(message):
            self._sent_at[number] = time.monotonic()
        else:
            self._has_backlog = True

    def offer(self, finished: Mapping[str, Trace]) -> None:
        """Traces go with the heartbeats. A new one brings the next of those forward."""
        traces = tuple(finished[order.id] for order in self.orders if order.id in finished)
        if {one.id for one in traces} - {one.id for one in self._traces}:
            self._next_heartbeat = min(self._next_heartbeat, self._beat_at + _LEAST_BEAT_GAP_S)
        self._traces = traces

    def work(self) -> float:
        """Returns the seconds until more is due."""
        now = time.monotonic()
        if now >= self._next_heartbeat:
            self._beat(now)
        if not self._has_backlog or not self.is_live:
            return self._next_heartbeat - now
        if now >= self._next_resend and len(self._sent_at) < _UNACKNOWLEDGED:
            owed = self._spool.oldest_owed(self._endpoint.address, self._sent_at)
            self._has_backlog = owed is not None
            if owed:
                self.send_report(*owed)
                self._next_resend = now + max(
                    1 / _RESENDS_PER_S, len(owed[1]) / _RESENT_BYTES_PER_S
                )
        return min(self._next_heartbeat - now, 1 / _RESENDS_PER_S)

    def receive(self) -> None:
        try:
            message = wire.decode(self.socket.recv())
        except wire.VersionError as error:
            self.refusal = error
            return
        except wire.WireError as error:
            log.warning("ignoring a message from the collector: %s", error)
            return
        self._last_heard = time.monotonic()
        if self._is_silent:
            self._is_silent = False
            log.info("%s answers", self._endpoint.address)
        if isinstance(message, wire.Refusal):
            if not self.refusal:
                log.warning("%s refuses this agent: %s", self._endpoint.address, message.reason)
            self.refusal = InputError(f"the collector refuses this agent: {message.reason}")
            return
        self.refusal = None
        if isinstance(message, wire.Assignment):
            self.assignment = message
        elif isinstance(message, wire.Acknowledgement):
            self.orders, self._wants_host = message.traces, message.wants_host
        elif isinstance(message, wire.Receipt) and message.spool == self._spool.id:
            self._spool.acknowledge(self._endpoint.address, message.numbers)
            for number in message.numbers:
                self._sent_at.pop(number, None)

    def _beat(self, now: float) -> None:
        if now - self._last_heard > wire.SILENCE_S and not self._is_silent:
            self._is_silent = True
            hint = "; it may be down, or not have this key enrolled" * bool(self._identity.key)
            log.warning("no answer from %s%s; still trying", self._endpoint.address, hint)
        if now - max(self._last_heard, self._connected_at) > _RECONNECT_AFTER_S:
            self.socket.close()  # ZeroMQ does not try again once its key has been turned away
            self.socket = connect(
                self._context.socket(zmq.DEALER), self._endpoint, self._identity.key
            )
            self._connected_at = now
        awaited = {n: at for n, at in self._sent_at.items() if n and now - at < _RECEIPT_WITHIN_S}
        self._has_backlog |= len(awaited) < len(self._sent_at)
        self._sent_at = awaited
        heartbeat = wire.Heartbeat(
            agent=self._identity.name,
            plan_name=self._identity.plan,
            revision=self.assignment.revision if self.assignment else None,
            time=time.time(),
            spooled=self._spool.owed_count(self._endpoint.address),
            dropped=self._spool.dropped,
            traces=self._traces,
            host=self._host()
            if self._wants_host or not self.assignment or self._is_silent
            else None,
        )
        self._beat_at = now
        self._next_heartbeat = now + wire.HEARTBEAT_S * (
            1 if self._send(wire.encode(heartbeat)) else 0.1
        )

    def _send(self, message: bytes) -> bool:
        with suppress(zmq.Again):
            self.socket.send(message, zmq.NOBLOCK)
            return True
        return False


def connect(
    socket: zmq.Socket[bytes], endpoint: Endpoint, key: KeyPair | None
) -> zmq.Socket[bytes]:
    address = endpoint.address
    socket.linger = 0
    socket.immediate = True  # the spool queues, not the socket
    socket.sndhwm = socket.rcvhwm = _QUEUED_MESSAGES
    socket.maxmsgsize = wire.MAX_MESSAGE_BYTES
    socket.ipv6 = "[" in address
    if key and endpoint.key:
        socket.curve_serverkey = to_bytes(endpoint.key.public)
        socket.curve_publickey = to_bytes(key.public)
        socket.curve_secretkey = to_bytes(key.secret or "")
    try:
        socket.connect(address)
    except zmq.ZMQError as error:
        raise InputError(
            f"--collector {address}: {zmq.strerror(error.errno or 0)}; "
            "expected tcp://HOST:PORT or ipc://PATH"
        ) from None
    return socket
