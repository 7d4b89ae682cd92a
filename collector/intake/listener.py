"""The socket that agents connect to. It lets in only the keys that are enrolled."""

import errno
import logging
import time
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
from whichlink.model.errors import InputError, WhichlinkError
from whichlink.model.keys import KeyPair, to_bytes, to_text

log = logging.getLogger(__name__)

_QUEUED_PER_AGENT = 8  # past it, a ROUTER stops reading that agent
_SENT_PER_AGENT = 64
_WAIT_MS, _READ_FOR_S = 50, 0.2
# Without detail, if the peer was the first to notice and hung up.
_FAILED_HANDSHAKES = zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL | zmq.EVENT_HANDSHAKE_FAILED_NO_DETAIL


class Receiver(Protocol):
    """Takes what arrives, and returns what is to be sent back."""

    def receive(
        self, peer: bytes, data: bytes, now: float, enrolled: str | None = None
    ) -> list[Outgoing]: ...

    def admits(self, agent: str) -> bool: ...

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
        self._questions = context.socket(zmq.REP)
        self._router = router = context.socket(zmq.ROUTER)
        router.rcvhwm, router.sndhwm = _QUEUED_PER_AGENT, _SENT_PER_AGENT
        router.maxmsgsize = 2 * wire.MAX_MESSAGE_BYTES  # a larger one ends its connection unread
        router.ipv6, router.backlog = "[" in listen, 4096
        router.heartbeat_ivl = int(wire.SILENCE_S * 1000)  # frees connections that died silently
        router.heartbeat_timeout = int(3 * wire.SILENCE_S * 1000)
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

    def serve(self, service: Receiver) -> None:
        """Pass on what arrives, for a moment."""
        ready = dict(self._poller.poll(_WAIT_MS))
        started, enrolment = time.monotonic(), self._enrolment
        if enrolment:
            enrolment.reload(started)
        while enrolment and self._questions in ready and self._questions.poll(0):
            self._answer(service, enrolment)
        while self._failures in ready and self._failures.poll(0):
            recv_monitor_message(self._failures)
            reason = "a peer has no key, or has another collector's, or speaks no ZeroMQ"
            service.reject("handshake", reason, time.time())
        while time.monotonic() < started + _READ_FOR_S:
            try:
                peer, *frames = self._router.recv_multipart(zmq.NOBLOCK, copy=False)
            except zmq.Again:
                return
            data = frames[0].bytes if len(frames) == 1 else b""
            if enrolment:
                key = str(frames[0].get("User-Id"))
                self.send(_by_its_key(service, enrolment, peer.bytes, key, data))
            else:
                self.send(service.receive(peer.bytes, data, time.time()))

    def send(self, outgoing: Iterable[Outgoing]) -> None:
        for message in outgoing:
            self._router.send_multipart(message)

    def _answer(self, service: Receiver, enrolment: Enrolment) -> None:
        """Answer a question of the ZeroMQ Authentication Protocol, which is ZeroMQ's RFC 27."""
        version, request, _, address, _, _, *credentials = self._questions.recv_multipart()
        key = to_text(b"".join(credentials))
        enrolment.look()  # a token may have been made a moment ago
        is_known = key in enrolment.list.monitors or enrolment.list.takes_token(key, time.time())
        if not is_known:
            reason = f"the key {key} from {address.decode(errors='replace')} is not enrolled"
            service.reject("unknown_key", reason, time.time())
        status = b"200" if is_known else b"400"
        self._questions.send_multipart([version, request, status, b"", key.encode(), b""])


def _by_its_key(
    service: Receiver, enrolment: Enrolment, peer: bytes, key: str, data: bytes
) -> list[Outgoing]:
    now = time.time()
    if enrolled := enrolment.list.monitors.get(key):
        return service.receive(peer, data, now, enrolled)
    if not enrolment.list.takes_token(key, now):
        return service.reject("unknown_key", "this key is revoked", now, peer)
    if isinstance(answer := enrolment.join(key, data, service.admits, now), wire.Refusal):
        return service.reject("join", answer.reason, now, peer)
    return [Outgoing(peer, wire.encode(answer))] if answer else []
