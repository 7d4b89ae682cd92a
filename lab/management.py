"""Carries the agents' connections to the collector, so that a scenario can cut them off."""

import socket
import threading
from contextlib import suppress


class ManagementNetwork:
    """While it is cut, connections stay open and nothing passes, as with TCP on a dead path."""

    def __init__(self, path: str, collector_path: str) -> None:
        self._collector_path = collector_path
        self._is_whole = threading.Event()
        self._is_whole.set()
        self._listener = socket.socket(socket.AF_UNIX)
        self._listener.bind(path)
        self._listener.listen()
        threading.Thread(target=self._accept, daemon=True).start()

    def cut(self, is_cut: bool) -> None:
        (self._is_whole.clear if is_cut else self._is_whole.set)()

    def _accept(self) -> None:
        while True:
            agent = self._listener.accept()[0]
            threading.Thread(target=self._connect, args=[agent], daemon=True).start()

    def _connect(self, agent: socket.socket) -> None:
        self._is_whole.wait()
        with suppress(OSError), agent, socket.socket(socket.AF_UNIX) as collector:
            collector.connect(self._collector_path)
            back = threading.Thread(target=self._copy, args=[collector, agent], daemon=True)
            back.start()
            self._copy(agent, collector)
            back.join()

    def _copy(self, source: socket.socket, target: socket.socket) -> None:
        with suppress(OSError):
            while data := source.recv(1 << 16):
                self._is_whole.wait()
                target.sendall(data)
        with suppress(OSError):
            target.shutdown(socket.SHUT_RDWR)
