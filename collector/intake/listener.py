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
from whichlink.model import wire
from whichlink.model.errors import InputError, WhichlinkError
from whichlink.model.keys import AllowList, KeyPair, to_bytes, to_text

log = logging.getLogger(__name__)

_QUEUED_PER_AGENT = 8  # past it, a ROUTER stops reading that agent
_SENT_PER_AGENT = 64
_WAIT_MS, _READ_FOR_S = 50, 0.2
_CHECK_LIST_EVERY_S = 0.5
# Without detail, if the peer was the first to notice and hung up.
_FAILED_HANDSHAKES = zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL | zmq.EVENT_HANDSHAKE_FAILED_NO_DETAIL


class Receiver(Protocol):
    """Takes what arrives, and returns what is to be sent back."""

    def receive(
        self, peer: bytes, data: bytes, now: float, enrolled: str | None = None
    ) -> list[Outgoing]: ...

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
        self._keys, self._poller = keys, zmq.Poller()
        self._monitors: dict[str, str] = {}
        self._list_state: object = None
        self._list_checked_at = 0.0
        # ZeroMQ asks here about each key that connects. It must be bound first.
        self._questions = context.socket(zmq.REP)
        self._router = router = context.socket(zmq.ROUTER)
        router.rcvhwm, router.sndhwm = _QUEUED_PER_AGENT, _SENT_PER_AGENT
        router.maxmsgsize = 2 * wire.MAX_MESSAGE_BYTES  # a larger one ends its connection unread
        router.ipv6, router.backlog = "[" in listen, 4096
        router.heartbeat_ivl = int(wire.SILENCE_S * 1000)  # frees connections that died silently
        router.heartbeat_timeout = int(3 * wire.SILENCE_S * 1000)
        if keys:
            self._monitors = AllowList.load(keys.allow_list).monitors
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
        self._reload_list(started := time.monotonic())
        while self._questions in ready and self._questions.poll(0):
            self._answer(service)
        while self._failures in ready and self._failures.poll(0):
            recv_monitor_message(self._failures)
            reason = "a peer has no key, or has another collector's, or speaks no ZeroMQ"
            service.reject("handshake", reason, time.time())
        while time.monotonic() < started + _READ_FOR_S:
            try:
                peer, *frames = self._router.recv_multipart(zmq.NOBLOCK, copy=False)
            except zmq.Again:
                return
            now, enrolled = time.time(), None
            if self._keys and not (enrolled := self._monitors.get(str(frames[0].get("User-Id")))):
                self.send(service.reject("unknown_key", "this key is revoked", now, peer.bytes))
            else:
                data = frames[0].bytes if len(frames) == 1 else b""
                self.send(service.receive(peer.bytes, data, now, enrolled))

    def send(self, outgoing: Iterable[Outgoing]) -> None:
        for message in outgoing:
            self._router.send_multipart(message)

    def _answer(self, service: Receiver) -> None:
        """Answer a question of the ZeroMQ Authentication Protocol, which is ZeroMQ's RFC 27."""
        version, request, _, address, _, _, *credentials = self._questions.recv_multipart()
        key = to_text(b"".join(credentials))
        if key not in self._monitors:
            reason = f"the key {key} from {address.decode(errors='replace')} is not enrolled"
            service.reject("unknown_key", reason, time.time())
        status = b"200" if key in self._monitors else b"400"
        self._questions.send_multipart([version, request, status, b"", key.encode(), b""])

    def _reload_list(self, now: float) -> None:
        if not self._keys or now < self._list_checked_at + _CHECK_LIST_EVERY_S:
            return
        self._list_checked_at, path = now, self._keys.allow_list
        try:
            status = path.stat()
            state: object = status.st_ino, status.st_ctime_ns, status.st_size
        except OSError as error:
            state = error.errno
        if state != self._list_state:
            self._list_state = state
            try:
                self._monitors = AllowList.load(path).monitors
                log.info("keys enrolled: %d", len(self._monitors))
            except InputError as error:
                log.error("keeping the old allow-list: %s", error)
