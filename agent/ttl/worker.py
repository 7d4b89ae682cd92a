"""Sends probes on a raw ICMP socket, with the kernel's timestamps both ways."""

import logging
import secrets
import socket
import struct
import time
from collections.abc import Iterator
from contextlib import suppress

from whichlink.agent.ttl.icmp import ProbeFormat
from whichlink.agent.ttl.pairs import PairTracker
from whichlink.model.report import TtlResult
from whichlink.model.task import Task, TtlTask

log = logging.getLogger(__name__)

_SO_TIMESTAMPING = 37
_TX_SOFTWARE, _RX_SOFTWARE, _REPORT_SOFTWARE = 1 << 1, 1 << 3, 1 << 4
_TIMESPEC = struct.Struct("ll")
_RECEIVE_BUFFER_BYTES = 4 << 20
_MAX_READS = 2000  # at a time, so that a flood of ICMP cannot hold up reports
# The kernel stamps a reply as it arrives, so reading it a little later costs no precision.
_MAX_WAIT_S = 0.05


class Station:
    def __init__(self) -> None:
        self._socket = socket.socket(socket.AF_INET, socket.SOCK_RAW, socket.IPPROTO_ICMP)
        self._socket.setblocking(False)
        self._socket.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, _RECEIVE_BUFFER_BYTES)
        self._socket.setsockopt(
            socket.SOL_SOCKET, _SO_TIMESTAMPING, _TX_SOFTWARE | _RX_SOFTWARE | _REPORT_SOFTWARE
        )
        self._format = ProbeFormat(secrets.randbits(16))
        self._tracker = PairTracker()

    def assign(self, task: Task, interval_s: float) -> None:
        assert isinstance(task, TtlTask)
        self._tracker.assign(task, interval_s, time.monotonic())
        log.info("probing %d links", len(task.targets))

    def work(self) -> float:
        self._read()
        for probe in self._tracker.due(time.monotonic()):
            ttl = [(socket.IPPROTO_IP, socket.IP_TTL, struct.pack("i", probe.ttl))]
            data = self._format.build(probe.sequence)
            self._tracker.sent(probe.sequence, time.time_ns(), by_kernel=False)
            # A probe that cannot leave, as when the station's own link is down, goes unanswered.
            with suppress(OSError):
                self._socket.sendmsg([data], ttl, 0, (probe.destination, 0))
        return min(_MAX_WAIT_S, self._tracker.next_due - time.monotonic())

    def result(self) -> TtlResult:
        now = time.monotonic()
        self._read()
        return self._tracker.result(now)

    def close(self) -> None:
        self._socket.close()

    def _read(self) -> None:
        for frame, time_ns in self._waiting(socket.MSG_ERRQUEUE):
            if (sequence := self._format.sequence_of_sent(frame)) is not None:
                self._tracker.sent(sequence, time_ns, by_kernel=True)
        for datagram, time_ns in self._waiting(0):
            if answer := self._format.decode(datagram):
                self._tracker.answered(answer, time_ns)

    def _waiting(self, flags: int) -> Iterator[tuple[bytes, int]]:
        for _ in range(_MAX_READS):
            try:
                data, ancillary, _, _ = self._socket.recvmsg(2048, 512, flags)
            except BlockingIOError:
                return
            time_ns = time.time_ns()
            for level, kind, value in ancillary:
                if (level, kind) == (socket.SOL_SOCKET, _SO_TIMESTAMPING):
                    seconds, nanoseconds = _TIMESPEC.unpack_from(value)
                    time_ns = seconds * 10**9 + nanoseconds
            yield data, time_ns
