"""Runs the real collector and the real agent in one process, joined by an in-process socket."""

import signal
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing, contextmanager
from typing import Self

import zmq

from whichlink.agent.connection import Endpoint
from whichlink.agent.monitor import MonitorSetup
from whichlink.agent.probing.settings import ProbeSettings
from whichlink.agent.runner import serve
from whichlink.agent.tap.settings import TapSettings
from whichlink.agent.uplink import Identity
from whichlink.collector.discovering import DISCOVERED, DiscoveringCollector
from whichlink.collector.endpoints import http_listener, url_of
from whichlink.collector.intake.listener import Listener
from whichlink.collector.service import Service
from whichlink.collector.settings import Settings
from whichlink.collector.storage.store import Store
from whichlink.collector.targets.resolver import Resolver
from whichlink.collector.topology.discovery.discovery import Discovery
from whichlink.collector.topology.discovery.star import Star
from whichlink.model.clock import steady_time
from whichlink.model.verdict import Verdict

_ENDPOINT = "inproc://watch"
_SPOOL_BYTES = 1 << 20
_LOOK_UP_EVERY_S = 2.0


class Session:
    def __init__(
        self,
        name: str,
        scheme: Star,
        resolver: Resolver,
        settings: Settings,
        probing: ProbeSettings,
    ) -> None:
        self.discovery, self._stack = Discovery(scheme, settings.interval_s), ExitStack()
        store = self._stack.enter_context(closing(Store(None)))
        self.service = Service({}, settings, store, steady_time(), discovery=self.discovery)
        identity, collectors = Identity(name, None, None), [Endpoint(_ENDPOINT, None)]
        self._agent = MonitorSetup(identity, collectors, TapSettings(), probing, None, _SPOOL_BYTES)
        self._stop = threading.Event()
        self._scheme = scheme
        self._resolver = resolver

    def __enter__(self) -> Self:
        context: zmq.Context[zmq.Socket[bytes]] = zmq.Context()
        self._stack.callback(context.destroy, linger=0)
        self._listener = Listener(context, _ENDPOINT, None)
        thread = self._stack.enter_context(ThreadPoolExecutor(1, "monitor"))
        self._stack.callback(self._stop.set)
        self._probing = thread.submit(serve, context, self._agent, self._stop)
        self._stack.enter_context(self._resolver.running(_LOOK_UP_EVERY_S))
        for number in (signal.SIGINT, signal.SIGTERM):  # between steps, not in the midst of one
            before = signal.signal(number, lambda *_: self._stop.set())
            self._stack.callback(signal.signal, number, before)
        return self

    def __exit__(self, *_: object) -> None:
        self._stack.close()

    @property
    def verdict(self) -> Verdict:
        return self.service.collectors[DISCOVERED].verdict

    def reset(self) -> None:
        collector = self.service.collectors[DISCOVERED]
        assert isinstance(collector, DiscoveringCollector)
        assert collector.board
        collector.board.reset()

    @contextmanager
    def serving(self, address: str) -> Iterator[str]:
        """Serve the page and the metrics, and give their URL."""
        from whichlink.collector.export.web.server import WebOptions, serving  # slow to load

        with (
            http_listener(address) as listener,
            serving(self.service, listener, WebOptions(address)),
        ):
            yield url_of(listener)

    def steps(self, until: float, is_done: Callable[[Verdict], bool] | None) -> Iterator[bool]:
        """Run until this monotonic time or a signal. Yield whether each step's verdict is new."""
        while time.monotonic() < until and not self._stop.is_set():
            if self._probing.done():
                self._probing.result()
            before = self.verdict
            self._scheme.take_targets(self._resolver.targets)
            self._listener.serve(self.service)
            self._listener.send(self.service.tick(steady_time(), time.time()))
            is_new = self.verdict is not before
            yield is_new
            if is_new and is_done and is_done(self.verdict):
                return
