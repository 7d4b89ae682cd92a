"""The socket that agents connect to. It lets in only the keys that are enrolled."""

import errno
import logging
import threading
import time
from collections import deque
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Protocol

import zmq
from zmq.utils.monitor import recv_monitor_message

from whichlink.collector.intake.admission import Rejection
from whichlink.collector.intake.agents import Outgoing
from whichlink.collector.intake.enrolment import Enrolment
from whichlink.model import wire
from whichlink.model.clock import steady_time
from whichlink.model.errors import InputError, WhichlinkError
from whichlink.model.keys import AllowList, KeyPair, to_bytes, to_text

log = logging.getLogger(__name__)

_QUEUED_PER_AGENT = 8  # past it, a ROUTER stops reading that agent
_SENT_PER_AGENT = 64
_WAIT_MS, _READ_FOR_S = 50, 0.2
_WAIT_FOR_LIST_MS, _LIST_WITHIN_S = 1, 1.0
_KEEPALIVES = 3
_STALL_S = 0.5
# The calls for whole messages take several times as long, much of it to combine these as enums.
_NOBLOCK = int(zmq.NOBLOCK)
_SNDMORE = int(zmq.SNDMORE)
# Without detail, if the peer was the first to notice and hung up.
_FAILED_HANDSHAKES = zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL | zmq.EVENT_HANDSHAKE_FAILED_NO_DETAIL


class Receiver(Protocol):
    """Takes what arrives, and returns what is to be sent back."""

    def receive(
        self, peer: bytes, data: bytes, now: float, enrolled: str | None = None
    ) -> list[Outgoing]: ...

    def admits(self, agent: str) -> bool: ...

    def resume(self, now: float, stalled_s: float) -> None: ...

    def reject(
        self, rejection: Rejection, reason: str, now: float, peer: bytes | None = None
    ) -> list[Outgoing]: ...


@dataclass(frozen=True)
class Keys:
    pair: KeyPair
    allow_list: Path


class Listener:
    def __init__(
        self, context: zmq.Context[zmq.Socket[bytes]], listen: str, keys: Keys | None
    ) -> None:
        self._enrolment, self._poller = Enrolment(keys.allow_list) if keys else None, zmq.Poller()
        # ZeroMQ asks here about each key that connects. It must be bound first.
        self._questions = context.socket(zmq.ROUTER)
        self._questions.sndhwm = 0
        self._unanswered: deque[tuple[list[bytes], threading.Event, float]] = deque()
        self._router = router = context.socket(zmq.ROUTER)
        router.rcvhwm, router.sndhwm = _QUEUED_PER_AGENT, _SENT_PER_AGENT
        router.maxmsgsize = 2 * wire.MAX_MESSAGE_BYTES  # a larger one ends its connection unread
        router.ipv6, router.backlog = "[" in listen or listen.startswith("tcp://*:"), 4096
        # TCP frees the connections that died silently. ZeroMQ's own heartbeats would abort the
        # process when they meet a full queue (libzmq issues 3937 and 4364).
        router.tcp_keepalive, router.tcp_keepalive_cnt = 1, _KEEPALIVES
        router.tcp_keepalive_idle = router.tcp_keepalive_intvl = int(wire.SILENCE_S)
        router.tcp_maxrt = int((1 + _KEEPALIVES) * wire.SILENCE_S * 1000)
        if keys:
            self._questions.bind("inproc://zeromq.zap.01")
            router.curve_server, router.curve_secretkey = True, to_bytes(keys.pair.secret or "")
        self._failures = router.get_monitor_socket(_FAILED_HANDSHAKES)
        for socket in (router, self._questions, self._failures):
            self._poller.register(socket, zmq.POLLIN)
        try:
            router.bind(listen)
        except zmq.ZMQError as error:
            failure = InputError if error.errno in (errno.EINVAL, errno.ENODEV) else WhichlinkError
            cause = zmq.strerror(error.errno or 0)
            raise failure(f"--listen {listen}: cannot listen: {cause}") from None
        log.info("agents: %s", router.getsockopt_string(zmq.LAST_ENDPOINT))
        self._idle_s = _idle_s()

    @property
    def allow_list(self) -> AllowList | None:
        """This is a new object whenever its file has changed."""
        return self._enrolment.list if self._enrolment else None

    def serve(self, service: Receiver) -> None:
        """Pass on what arrives, for a moment."""
        ready = dict(self._poller.poll(_WAIT_FOR_LIST_MS if self._unanswered else _WAIT_MS))
        self._notice_stall(service)
        started, enrolment = time.monotonic(), self._enrolment
        if enrolment:
            self._admit(service, enrolment, started)
        while self._failures in ready and self._failures.poll(0):
            recv_monitor_message(self._failures)
            reason = "a peer has no key, or has another collector's, or speaks no ZeroMQ"
            service.reject("handshake", reason, steady_time())
        while time.monotonic() < started + _READ_FOR_S:
            try:
                peer = self._router.recv(_NOBLOCK)
            except zmq.Again:
                break
            frame = self._router.recv(copy=False)
            data = frame.bytes
            if frame.more:
                self._router.recv_multipart()
                data = b""
            if enrolment:
                key = str(frame.get("User-Id"))
                self.send(_by_its_key(service, enrolment, peer, key, data))
            else:
                self.send(service.receive(peer, data, steady_time()))
        self._notice_stall(service)

    def send(self, outgoing: Iterable[Outgoing]) -> None:
        for peer, data in outgoing:
            self._router.send(peer, _SNDMORE)
            self._router.send(data)

    def _notice_stall(self, service: Receiver) -> None:
        before, self._idle_s = self._idle_s, _idle_s()
        if self._idle_s - before > _STALL_S:
            service.resume(steady_time(), self._idle_s - before)

    def _admit(self, service: Receiver, enrolment: Enrolment, now: float) -> None:
        """A key waits a moment for the list to be read, since its token may have just been made."""
        enrolment.reload(now)
        while self._questions.poll(0):
            self._unanswered.append((self._questions.recv_multipart(), enrolment.look(), now))
        while self._unanswered:
            question, looked, asked_at = self._unanswered[0]
            if not looked.is_set() and now < asked_at + _LIST_WITHIN_S:
                break
            self._unanswered.popleft()
            self._answer(service, enrolment, question)
        for peer, answer in enrolment.answers():
            if isinstance(answer, wire.Refusal):
                service.reject("join", answer.reason, steady_time())
            self.send([Outgoing(peer, wire.encode(answer))])

    def _answer(self, service: Receiver, enrolment: Enrolment, question: list[bytes]) -> None:
        """Answer a question of the ZeroMQ Authentication Protocol, which is ZeroMQ's RFC 27."""
        asker, _, version, request, _, address, _, _, *credentials = question
        key = to_text(b"".join(credentials))
        is_known = key in enrolment.list.monitors or enrolment.list.takes_token(key, time.time())
        if not is_known:
            reason = f"the key {key} from {address.decode(errors='replace')} is not enrolled"
            service.reject("unknown_key", reason, steady_time())
        status = b"200" if is_known else b"400"
        self._questions.send_multipart(
            [asker, b"", version, request, status, b"", key.encode(), b""]
        )


def _idle_s() -> float:
    """This clock runs while the process does nothing, so being busy is no stall."""
    return time.clock_gettime(time.CLOCK_BOOTTIME) - time.process_time()


def _by_its_key(
    service: Receiver, enrolment: Enrolment, peer: bytes, key: str, data: bytes
) -> list[Outgoing]:
    now = steady_time()
    if enrolled := enrolment.list.monitors.get(key):
        enrolment.note_message(enrolled, now)
        return service.receive(peer, data, now, enrolled)
    if not enrolment.list.takes_token(key, time.time()):
        return service.reject("unknown_key", "this key is revoked", now, peer)
    enrolment.join(peer, key, data, service.admits, time.time())
    return []
