"""Decides when each pair of probes goes out, and matches the replies."""

from collections import defaultdict, deque
from dataclasses import dataclass
from typing import NamedTuple

from whichlink.agent.ttl.icmp import Answer
from whichlink.model.report import ProbePair, Reply, TtlResult
from whichlink.model.task import TtlTarget, TtlTask

# After a stall, probes that are this late are skipped; a burst would trip rate limits.
_MAX_LATENESS_S = 0.1


class Probe(NamedTuple):
    destination: str
    ttl: int
    sequence: int


@dataclass
class _Flight:
    probe: Probe
    sent_ns: int | None = None
    kernel_stamped: bool = False
    answer: tuple[Answer, int] | None = None

    def reply(self) -> Reply | None:
        if self.answer is None or self.sent_ns is None:
            return None
        answer, received_ns = self.answer
        rtt_ns = max(0, received_ns - self.sent_ns)
        return Reply(kind=answer.kind, replier=answer.replier, rtt_ns=rtt_ns)


class _OpenPair(NamedTuple):
    measurement: str
    near: _Flight | None
    far: _Flight
    deadline: float


class PairTracker:
    """`now` is in monotonic seconds. Times in nanoseconds are on the kernel's timestamp clock."""

    def __init__(self) -> None:
        self._targets: deque[TtlTarget] = deque()
        self._gap_s = self._timeout_s = 1.0
        self._sequence = 0
        self._flights: dict[int, _Flight] = {}
        self._open: list[_OpenPair] = []
        self.next_due = 0.0

    def assign(self, task: TtlTask, interval_s: float, now: float) -> None:
        self._targets = deque(task.targets)
        self._gap_s = interval_s / (task.pairs_per_interval * max(1, len(task.targets)))
        self._timeout_s = task.timeout_s
        self.next_due = now if task.targets else float("inf")

    def due(self, now: float) -> list[Probe]:
        """The probes to send now. Pairs are spread evenly over the interval."""
        self.next_due = max(self.next_due, now - _MAX_LATENESS_S)
        probes = []
        while self.next_due <= now:
            target = self._targets[0]
            self._targets.rotate(-1)
            near = self._launch(target, target.hops - 1) if target.hops > 1 else None
            far = self._launch(target, target.hops)
            self._open.append(_OpenPair(target.measurement, near, far, now + self._timeout_s))
            probes += [flight.probe for flight in (near, far) if flight]
            self.next_due += self._gap_s
        return probes

    def sent(self, sequence: int, time_ns: int, *, by_kernel: bool) -> None:
        """Note when a probe left. The kernel's first word on it replaces the sender's own."""
        flight = self._flights.get(sequence)
        if flight and not flight.kernel_stamped:
            flight.sent_ns, flight.kernel_stamped = time_ns, by_kernel

    def answered(self, answer: Answer, time_ns: int) -> None:
        flight = self._flights.get(answer.probe_sequence)
        if flight and not flight.answer and flight.probe.destination == answer.probe_destination:
            flight.answer = answer, time_ns

    def result(self, now: float) -> TtlResult:
        """Pairs that are answered or past their timeout. Those still in flight wait."""
        done: defaultdict[str, list[ProbePair]] = defaultdict(list)
        pairs, self._open = self._open, []
        for pair in pairs:
            flights = [flight for flight in (pair.near, pair.far) if flight]
            if now < pair.deadline and not all(flight.answer for flight in flights):
                self._open.append(pair)
                continue
            near = pair.near.reply() if pair.near else None
            done[pair.measurement].append(ProbePair(near=near, far=pair.far.reply()))
            for flight in flights:
                if self._flights.get(flight.probe.sequence) is flight:
                    del self._flights[flight.probe.sequence]
        return TtlResult(pairs={name: tuple(pairs) for name, pairs in done.items()})

    def _launch(self, target: TtlTarget, ttl: int) -> _Flight:
        self._sequence = (self._sequence + 1) & 0xFFFF
        flight = _Flight(Probe(str(target.address), ttl, self._sequence))
        self._flights[self._sequence] = flight
        return flight
