"""The sockets that wait for something: servers, opening connections and TWAMP responders."""

import heapq
import selectors
import socket
import struct
import time
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from functools import partial

from whichlink.lab.namespaces import inside

_NTP_EPOCH_S = 2_208_988_800
_TWAMP_PROBE_BYTES = 14


def open_socket(
    namespace: str, kind: int, address: tuple[str, int], protocol: int = 0
) -> socket.socket:
    with inside(namespace):
        own = socket.socket(
            socket.AF_INET6 if ":" in address[0] else socket.AF_INET, kind, protocol
        )
    own.setblocking(False)
    own.bind(address)
    return own


def _any(address: str) -> str:
    """Return the address that stands for all of this one's family."""
    return "::" if ":" in address else ""


def ntp_now() -> int:
    return int((time.time() + _NTP_EPOCH_S) * 2**32) % 2**64


class Receivers:
    def __init__(self) -> None:
        self._selector = selectors.DefaultSelector()
        self._servers: dict[tuple[str, int, int], socket.socket] = {}
        self._opening: deque[tuple[float, socket.socket]] = deque()
        self._closing: list[tuple[float, int, socket.socket]] = []  # a heap
        self._buffer = bytearray(1 << 18)

    def discard_udp(self, namespace: str, address: str, port: int) -> None:
        """Take datagrams unread, so that the kernel does not answer "port unreachable"."""
        if (key := (namespace, socket.SOCK_DGRAM, port)) not in self._servers:
            self._servers[key] = open_socket(namespace, socket.SOCK_DGRAM, (_any(address), port))

    def discard_tcp(self, namespace: str, address: str, port: int, linger_s: float = 0) -> None:
        """The server closes a connection so long after its client."""
        if (key := (namespace, socket.SOCK_STREAM, port)) not in self._servers:
            listener = open_socket(namespace, socket.SOCK_STREAM, (_any(address), port))
            self._servers[key] = listener
            listener.listen(1024)
            self._watch(listener, partial(self._accept, linger_s))

    def send_once_open(self, connection: socket.socket, data: bytes, deadline: float) -> None:
        """The connection is closed after that, or at the deadline."""
        self._selector.register(connection, selectors.EVENT_WRITE, partial(self._send_last, data))
        self._opening.append((deadline, connection))

    def respond(self, namespace: str, address: tuple[str, int], reply_bytes: int) -> socket.socket:
        responder = open_socket(namespace, socket.SOCK_DGRAM, address)
        self._watch(responder, partial(_reflect, reply_bytes))
        return responder

    def close(self, own: socket.socket) -> None:
        if own.fileno() >= 0:
            self._selector.unregister(own)
            own.close()

    def serve(self) -> None:
        for key, _ in self._selector.select(0):
            with suppress(BlockingIOError):
                key.data(key.fileobj)
        while self._opening and self._opening[0][0] < time.monotonic():
            self.close(self._opening.popleft()[1])
        while self._closing and self._closing[0][0] <= time.monotonic():
            heapq.heappop(self._closing)[2].close()

    def _watch(self, own: socket.socket, handle: Callable[[socket.socket], None]) -> None:
        self._selector.register(own, selectors.EVENT_READ, handle)

    def _accept(self, linger_s: float, listener: socket.socket) -> None:
        while True:
            connection = listener.accept()[0]
            connection.setblocking(False)
            self._watch(connection, partial(self._discard, linger_s))

    def _discard(self, linger_s: float, connection: socket.socket) -> None:
        with suppress(ConnectionError, TimeoutError):
            if connection.recv_into(self._buffer):
                return
        self._selector.unregister(connection)
        heapq.heappush(self._closing, (time.monotonic() + linger_s, id(connection), connection))

    def _send_last(self, data: bytes, connection: socket.socket) -> None:
        with suppress(OSError):
            connection.send(data)
        self.close(connection)


def _reflect(reply_bytes: int, responder: socket.socket) -> None:
    """Answer as RFC 5357, section 4.2.1 lays a reply out, cut or padded to the size."""
    while True:
        probe, sender = responder.recvfrom(2048)
        if len(probe) >= _TWAMP_PROBE_BYTES:
            now = ntp_now()
            reply = probe[:4] + struct.pack("!QH2xQ", now, 1, now) + probe[:_TWAMP_PROBE_BYTES]
            with suppress(OSError):
                responder.sendto(
                    (reply + b"\0\0\xff").ljust(reply_bytes, b"\0")[:reply_bytes], sender
                )
