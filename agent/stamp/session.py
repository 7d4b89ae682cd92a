"""One STAMP session at its sender: numbers the probes, and matches the reflections.

- A reflection is matched by the timestamp that it returns, since TWAMP-Light returns no session id.
- Probes are settled in the order sent, so that no interval gets the quick answers while the next
  gets the losses.
- A stateful reflector numbers what it gets. Where its numbers fall behind ours, probes were lost
  on the way there; the rest were lost on the way back.

`now` is in monotonic seconds. Times in nanoseconds are on the kernel's timestamp clock.
"""

from collections import deque
from dataclasses import dataclass

from whichlink.agent.probing.delays import delay_samples, reported, take_quantiles
from whichlink.agent.stamp import packets
from whichlink.model.outages import OutageFinder
from whichlink.model.report import StampCount
from whichlink.model.task import StampStream

_HEADER_BYTES = {4: 20 + 8, 6: 40 + 8}
_LATE_WITHIN_S = 30.0


@dataclass(slots=True)
class _OutstandingProbe:
    sequence: int
    timestamp: int
    left_at: float
    sent_ns: int
    kernel_stamped: bool = False
    reflector_sequence: int | None = None
    given_up: bool = False


class Session:
    def __init__(self, stream: StampStream, identifier: int) -> None:
        self.stream, self.gap_s = stream, 1 / stream.rate
        self._identifier = identifier
        self._tail = packets.probe_tail(
            stream.size - _HEADER_BYTES[stream.address.version],
            [address.packed for address in stream.return_via],
        )
        self._probe_bytes = len(packets.probe_header(0, 0, 0) + self._tail)
        self._sequence = self._last_timestamp = 0
        self._outstanding: deque[_OutstandingProbe] = deque()
        self._given_up: deque[_OutstandingProbe] = deque()
        self._unanswered: dict[int, _OutstandingProbe] = {}
        self._behind = self._unplaced = 0
        self._arrival_ttl: int | None = None
        self._sent = self._lost = self._lost_there = self._lost_back = 0
        self._late = self.refused = 0
        self._round_trips_ns, self._there_ns = delay_samples(), delay_samples()
        self._back_ns = delay_samples()
        self._outages, self._last_sent_at = OutageFinder(), 0.0

    def next_probe(self, now: float, time_ns: int) -> bytes:
        timestamp, self._last_sent_at = packets.ntp_time(time_ns), now
        self._last_timestamp = timestamp = timestamp + (timestamp == self._last_timestamp)
        self._outstanding.append(
            outstanding := _OutstandingProbe(self._sequence, timestamp, now, time_ns)
        )
        self._unanswered[timestamp] = outstanding
        self._sequence = (self._sequence + 1) & 0xFFFFFFFF
        return packets.probe_header(outstanding.sequence, timestamp, self._identifier) + self._tail

    def cancel_probe(self) -> None:
        """This host could not send the last one, through no fault of the network."""
        outstanding = self._outstanding.pop()
        self._sequence = outstanding.sequence
        del self._unanswered[outstanding.timestamp]

    def left(self, frame: bytes, time_ns: int) -> None:
        """The kernel's first word on when a probe left replaces the sender's own."""
        outstanding = self._unanswered.get(packets.timestamp_of(frame[-self._probe_bytes :]))
        if outstanding and not outstanding.kernel_stamped:
            outstanding.sent_ns, outstanding.kernel_stamped = time_ns, True

    def reflected(self, data: bytes, time_ns: int) -> None:
        reply = packets.read_reflection(data)
        if not reply or not (outstanding := self._unanswered.pop(reply.sender_timestamp, None)):
            return
        outstanding.reflector_sequence = reply.sequence
        self._arrival_ttl = reply.sender_ttl
        self._late += outstanding.given_up
        elapsed_ns, held_ns = time_ns - outstanding.sent_ns, reply.sent_ns - reply.received_ns
        self._round_trips_ns.append(elapsed_ns - (held_ns if 0 <= held_ns <= elapsed_ns else 0))
        self._there_ns.append(reply.received_ns - outstanding.sent_ns)
        self._back_ns.append(time_ns - reply.sent_ns)

    def settle(self, overdue: float) -> None:
        """Probes that left before `overdue` are given up on."""
        probes = self._outstanding
        while probes:
            if (theirs := probes[0].reflector_sequence) is not None:
                self._outages.arrived(probes[0].left_at)
                behind = probes.popleft().sequence - theirs
                if self._unplaced:
                    there = min(max(0, behind - self._behind), self._unplaced)
                    self._lost_there += there
                    self._lost_back += self._unplaced - there
                self._behind, self._unplaced = behind, 0
            elif probes[0].left_at <= overdue:
                self._outages.lost(probes[0].left_at)
                probes[0].given_up = True
                self._given_up.append(probes.popleft())
                self._lost += 1
                self._unplaced += 1
            else:
                break
            self._sent += 1
        while self._given_up and self._given_up[0].left_at <= overdue - _LATE_WITHIN_S:
            self._unanswered.pop(self._given_up.popleft().timestamp, None)

    def take_count(self) -> StampCount:
        in_outage, gaps = self._outages.take()
        count = StampCount(
            in_outage=in_outage,
            outages=reported(gaps, self._last_sent_at),
            sent=self._sent,
            lost=self._lost,
            late=self._late,
            refused=self.refused,
            arrival_ttl=self._arrival_ttl,
            lost_there=self._lost_there,
            lost_back=self._lost_back,
            round_trip=take_quantiles(self._round_trips_ns),
            there=take_quantiles(self._there_ns),
            back=take_quantiles(self._back_ns),
        )
        self._sent = self._lost = self._lost_there = self._lost_back = 0
        self._late = self.refused = 0
        return count
