"""The agent's loop: talks to the collector, and drives whichever worker the task calls for."""

import logging
import math
import time
from contextlib import closing, suppress
from typing import Any, Protocol

import zmq

from whichlink.agent.probing.settings import ProbeSettings
from whichlink.agent.tap.settings import TapSettings
from whichlink.model import wire
from whichlink.model.errors import InputError
from whichlink.model.report import Result
from whichlink.model.task import Task

log = logging.getLogger(__name__)

_QUEUED_MESSAGES = 64


class Worker(Protocol):
    @property
    def wakes_on(self) -> tuple[int, ...]:
        """File descriptors whose input cannot wait until more work is due."""

    def assign(self, task: Task, interval_s: float) -> None:
        """Take up a task, keeping what was measured for the parts that stay."""

    def work(self) -> float:
        """Do what is due, and return the seconds until more is."""

    def result(self) -> Result:
        """What was measured since the last call."""

    def close(self) -> None: ...


def run_agent(name: str, endpoint: str, tapping: TapSettings, probing: ProbeSettings) -> None:
    """Serve as the monitor `name` until interrupted."""
    with zmq.Context() as context, context.socket(zmq.DEALER) as socket:
        socket.linger = 0
        socket.immediate = True  # no stale reports pile up while the collector is away
        socket.sndhwm = socket.rcvhwm = _QUEUED_MESSAGES
        socket.maxmsgsize = wire.MAX_MESSAGE_BYTES
        socket.ipv6 = "[" in endpoint
        # Notices a connection that died without a word, so that it is made anew.
        socket.heartbeat_ivl = int(wire.SILENCE_S * 1000)
        try:
            socket.connect(endpoint)
        except zmq.ZMQError as error:
            raise InputError(
                f"--collector {endpoint}: {zmq.strerror(error.errno or 0)}; "
                "expected tcp://HOST:PORT or ipc://PATH"
            ) from None
        log.info("%s: connecting to %s", name, endpoint)
        with closing(_Agent(name, socket, tapping, probing)) as agent:
            while True:
                agent.step()


class _Agent:
    def __init__(
        self, name: str, socket: zmq.Socket[bytes], tapping: TapSettings, probing: ProbeSettings
    ) -> None:
        self._name = name
        self._socket = socket
        self._tapping, self._probing = tapping, probing
        self._awaited: list[tuple[Any, int]] = [(socket, zmq.POLLIN)]
        self._assignment: wire.Assignment | None = None
        self._worker: Worker | None = None
        self._interval = 0
        self._next_heartbeat = 0.0
        self._last_heard = time.monotonic()
        self._collector_is_silent = False

    def step(self) -> None:
        wait_s = min(self._beat(), self._measure())
        if self._socket in dict(zmq.zmq_poll(self._awaited, math.ceil(wait_s * 1000))):
            self._receive(self._socket.recv())

    def close(self) -> None:
        if self._worker:
            self._worker.close()

    def _beat(self) -> float:
        now = time.monotonic()
        if now >= self._next_heartbeat:
            revision = self._assignment.revision if self._assignment else None
            sent = self._send(wire.Heartbeat(agent=self._name, revision=revision))
            self._next_heartbeat = now + wire.HEARTBEAT_S * (1 if sent else 0.1)
        if now - self._last_heard > wire.SILENCE_S and not self._collector_is_silent:
            self._collector_is_silent = True
            log.warning("no answer from the collector; still trying")
        return self._next_heartbeat - now

    def _measure(self) -> float:
        if not (self._worker and self._assignment):
            return math.inf
        wait_s = self._worker.work()
        interval_s = self._assignment.interval_s
        interval = int(time.time() // interval_s)
        if interval != self._interval:
            self._interval = interval
            self._send(
                wire.Report(
                    agent=self._name,
                    plan=self._assignment.plan,
                    interval=interval - 1,
                    result=self._worker.result(),
                )
            )
        return max(0.0, min(wait_s, (interval + 1) * interval_s - time.time()))

    def _send(self, message: wire.Message) -> bool:
        with suppress(zmq.Again):
            self._socket.send(wire.encode(message), zmq.NOBLOCK)
            return True
        return False

    def _receive(self, data: bytes) -> None:
        try:
            message = wire.decode(data)
        except wire.VersionError:
            raise
        except wire.WireError as error:
            log.warning("ignoring a message from the collector: %s", error)
            return
        self._last_heard = time.monotonic()
        if self._collector_is_silent:
            self._collector_is_silent = False
            log.info("the collector answers")
        if isinstance(message, wire.Refusal):
            raise InputError(f"the collector refuses this agent: {message.reason}")
        if isinstance(message, wire.Assignment):
            self._take_up(message)

    def _take_up(self, assignment: wire.Assignment) -> None:
        before, task = self._assignment, assignment.task
        if not self._worker or not before or before.plan != assignment.plan:
            self.close()
            self._worker = None
            self._worker = self._start_worker(task)
        if not before or before.interval_s != assignment.interval_s:
            self._interval = int(time.time() // assignment.interval_s)
        self._worker.assign(task, assignment.interval_s)
        self._assignment = assignment
        self._awaited[1:] = [(descriptor, zmq.POLLIN) for descriptor in self._worker.wakes_on]

    def _start_worker(self, task: Task) -> Worker:
        # Imported here so that a tap never loads Scapy, nor a station NumPy.
        if task.kind == "tap":
            from whichlink.agent.tap.worker import Tap

            return Tap(task, self._tapping)
        if task.kind == "ttl":
            from whichlink.agent.ttl.worker import Station

            return Station(self._probing)
        from whichlink.agent.stamp.worker import StampHost

        return StampHost(self._probing)
