"""A simulated agent's process: the real uplink and spool, on a clock and a wire of its own."""

from collections.abc import Callable
from pathlib import Path

from whichlink.agent.clock import HostClock
from whichlink.agent.spool import Spool
from whichlink.agent.uplink import Identity, Uplink
from whichlink.model import wire
from whichlink.model.report import Result, StampResult
from whichlink.model.trace import Host

_COLLECTOR = "simulated"
_SPOOL_BYTES = 1 << 30


class SimulatedClock(HostClock):
    def __init__(self, now: float) -> None:
        self.now = now
        self.error_s = 0.0

    def monotonic(self) -> float:
        return self.now

    def time(self) -> float:
        return self.now + self.error_s

    def base_s(self) -> float:
        return self.error_s


class SimulatedConnection:
    """What is sent waits in `outgoing` until the site carries it. A drop loses it."""

    is_key_refused = False
    problem = "no answer from the simulated collector"

    def __init__(self) -> None:
        self.outgoing: list[bytes] = []
        self.incoming = b""

    def tend(self, now: float, *, may_have_news: bool = True) -> None:
        """The site makes and breaks the connection."""

    def send(self, message: bytes) -> bool:
        self.outgoing.append(message)
        return True

    def receive(self) -> bytes:
        return self.incoming

    def drop(self) -> None:
        self.outgoing.clear()


class _Disk:
    """This stands in for the spool's thread, which gets nothing done while the disk is stuck."""

    def __init__(self) -> None:
        self.is_stuck = False
        self._work: Callable[[], object] | None = None
        self._is_woken = False

    def start(self, name: str, work: Callable[[], float | None]) -> "_Disk":
        self._work = work
        return self

    def wake(self) -> None:
        self._is_woken = True

    def run(self) -> None:
        if self._work and self._is_woken and not self.is_stuck:
            self._is_woken = False
            self._work()

    def close(self) -> bool:
        self.run()
        return True


class SimulatedAgent:
    def __init__(
        self, identity: Identity, spool: Path | None, host: Callable[[], Host | None], now: float
    ) -> None:
        self.identity = identity
        self.clock = SimulatedClock(now)
        self.disk = _Disk()
        self.connection = SimulatedConnection()
        self._spool = Spool(spool, _SPOOL_BYTES, [_COLLECTOR], background=self.disk.start)
        self.uplink = Uplink(self.connection, _COLLECTOR, identity, self._spool, host, self.clock)
        self.has_paused = True  # since its last report
        self._is_answered = True

    @property
    def owed_count(self) -> int:
        return self._spool.owed_count(_COLLECTOR)

    def work(self, now: float) -> None:
        """Do what has come due. To save time, heartbeats are left out while all are answered."""
        if self._is_answered and self.owed_count <= 1:
            self.clock.now = now
        while True:
            wait_s = self.uplink.work()
            self.disk.run()
            if self.clock.now >= now:
                break
            self.clock.now = min(now, self.clock.now + max(wait_s, 0.01))
        if self.connection.outgoing:
            self._is_answered = False

    def receive(self, message: bytes) -> None:
        self._is_answered = True
        self.connection.incoming = message
        self.uplink.receive()

    def report(self, result: Result, interval: int, assignment: wire.Assignment) -> None:
        if isinstance(result, StampResult) and self.has_paused:
            result = result.model_copy(update={"reflected_all": False})
        self.has_paused = False
        interval_s = assignment.interval_s
        report = wire.Report(
            agent=self.identity.name,
            plan_name=self.identity.plan,
            plan=assignment.plan,
            interval=interval + round(self.clock.error_s / interval_s),
            result=result,
            clock_in_doubt=not self.uplink.trusts_clock(interval_s),
        )
        self.uplink.send_report(*self._spool.add(report.numbered))

    def end(self) -> None:
        self._spool.close()
