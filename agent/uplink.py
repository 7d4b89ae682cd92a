"""The conversation with one collector: heartbeats, assignments, and reports until they are stored.

A new report goes out at once. Older ones follow a few at a time, so that they never hold it up.
"""

import logging
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Generic, Protocol, TypeVar

from whichlink.agent.clock import ClockCheck, HostClock
from whichlink.agent.spool import Spool
from whichlink.model import wire
from whichlink.model.keys import KeyPair
from whichlink.model.report import as_plain_text
from whichlink.model.trace import Host, Trace, TraceOrder

log = logging.getLogger(__name__)

_RESENDS_PER_S = 20
_RESENT_BYTES_PER_S = 2 << 20  # well within what a collector takes
_UNACKNOWLEDGED = 8
_RECEIPT_WITHIN_S = 10.0
_LEAST_BEAT_GAP_S = 0.1
_RECONNECT_AFTER_S = 3 * wire.SILENCE_S


@dataclass(frozen=True)
class Identity:
    name: str
    plan: str | None = None
    key: KeyPair | None = None


class Wire(Protocol):
    """This is what an uplink needs of its connection."""

    @property
    def is_key_refused(self) -> bool: ...

    @property
    def problem(self) -> str: ...

    def tend(self, now: float, *, may_have_news: bool = True) -> None: ...

    def send(self, message: bytes) -> bool: ...

    def receive(self) -> bytes: ...

    def drop(self) -> None: ...


AnyWire = TypeVar("AnyWire", bound=Wire)


class Uplink(Generic[AnyWire]):
    def __init__(
        self,
        connection: AnyWire,
        address: str,
        identity: Identity,
        spool: Spool,
        host: Callable[[], Host | None],
        clock: HostClock,
    ) -> None:
        self.connection = connection
        self.address = address
        self.assignment: wire.Assignment | None = None
        self.refusal: str | None = None  # it may pass, as when the plan is mended
        self.orders: tuple[TraceOrder, ...] = ()
        self._identity = identity
        self._spool = spool
        self._host = host
        self._wants_host = False
        self._clock = clock
        self._clock_check = ClockCheck()
        self._traces: tuple[Trace, ...] = ()
        self._sent_at: dict[int, float] = {}  # reports that await a receipt
        self._beat_at = self._next_heartbeat = self._next_resend = 0.0
        self._last_heard = self._connected_at = self._worked_at = clock.monotonic()
        self._is_silent = False
        self._complaint: str | None = None
        log.info("%s: connecting to %s", identity.name, address)

    @property
    def is_live(self) -> bool:
        return self.assignment is not None and not self._is_silent and not self.refusal

    def trusts_clock(self, interval_s: float) -> bool:
        return self._clock_check.is_trusted(self._clock.base_s(), interval_s)

    def send_report(self, number: int, message: bytes) -> None:
        if self._is_silent:
            return
        if self.assignment and self.assignment.shards:
            message = wire.trimmed(message, self.assignment.task)
        if self.connection.send(message):
            self._sent_at[number] = self._clock.monotonic()

    def offer(self, finished: Mapping[str, Trace]) -> None:
        """Traces go with the heartbeats. A new one brings the next of those forward."""
        traces = tuple(finished[order.id] for order in self.orders if order.id in finished)
        if {one.id for one in traces} - {one.id for one in self._traces}:
            self._next_heartbeat = min(self._next_heartbeat, self._beat_at + _LEAST_BEAT_GAP_S)
        self._traces = traces

    def work(self, *, was_woken: bool = True) -> float:
        """Returns the seconds until more is due. `was_woken` is false if no socket was ready."""
        now = self._clock.monotonic()
        if now - self._worked_at > wire.HEARTBEAT_S:  # this side stood still, not the collector
            self._last_heard = min(now, self._last_heard + now - self._worked_at)
        self._worked_at = now
        self.connection.tend(now, may_have_news=was_woken)
        if now >= self._next_heartbeat:
            self._beat(now)
        if not self.is_live or self._spool.owed_count(self.address) <= len(self._sent_at):
            return self._next_heartbeat - now
        if now >= self._next_resend and len(self._sent_at) < _UNACKNOWLEDGED:
            owed = self._spool.oldest_owed(self.address, self._sent_at)
            if owed:
                self.send_report(*owed)
                self._next_resend = now + max(
                    1 / _RESENDS_PER_S, len(owed[1]) / _RESENT_BYTES_PER_S
                )
        return min(self._next_heartbeat - now, 1 / _RESENDS_PER_S)

    def receive(self) -> None:
        if not (data := self.connection.receive()):
            return
        try:
            message = wire.decode(data)
        except wire.VersionError as error:
            message = wire.Refusal(reason=str(error))
        except wire.WireError as error:
            log.warning("ignoring a message from the collector: %s", error)
            return
        self._last_heard = self._clock.monotonic()
        if self._is_silent:
            self._is_silent, self._complaint = False, None
            log.info("%s answers", self.address)
        if isinstance(message, wire.Refusal):
            self.refusal, self.assignment = message.reason, None
            self._complain(f"{self.address} refuses this agent: {message.reason}")
            return
        if self.refusal:
            self.refusal = self._complaint = None
            log.info("%s takes this agent now", self.address)
        if isinstance(message, wire.Assignment):
            if not self.assignment:  # the answer checks the clock, which late reports need
                self._next_heartbeat = 0.0
            self.assignment = message
        elif isinstance(message, wire.Acknowledgement):
            self.orders, self._wants_host = message.traces, message.wants_host
            if self.assignment and message.time is not None:
                ahead_s, interval_s = self._clock.time() - message.time, self.assignment.interval_s
                self._clock_check.compare(ahead_s, self._clock.base_s(), interval_s)
        elif isinstance(message, wire.Receipt) and self._spool.has_made(message.spool):
            self._spool.acknowledge(self.address, message.numbers)
            for number in message.numbers:
                self._sent_at.pop(number, None)

    def _beat(self, now: float) -> None:
        if now - self._last_heard > wire.SILENCE_S or self.connection.is_key_refused:
            self._is_silent = True
            self._complain(self.connection.problem)
        if now - max(self._last_heard, self._connected_at) > _RECONNECT_AFTER_S:
            self.connection.drop()
            self._connected_at = now
        self._sent_at = {n: at for n, at in self._sent_at.items() if now - at < _RECEIPT_WITHIN_S}
        heartbeat = wire.Heartbeat(
            agent=self._identity.name,
            plan_name=self._identity.plan,
            revision=self.assignment.revision if self.assignment else None,
            time=self._clock.time(),
            spooled=self._spool.owed_count(self.address),
            dropped=self._spool.dropped,
            traces=self._traces,
            host=self._host()
            if self._wants_host or not self.assignment or self._is_silent
            else None,
        )
        self._beat_at = now
        self._next_heartbeat = now + wire.HEARTBEAT_S * (
            1 if self.connection.send(wire.encode(heartbeat)) else 0.1
        )

    def _complain(self, problem: str) -> None:
        if problem != self._complaint:
            self._complaint = problem
            log.warning("%s; still trying", as_plain_text(problem))
