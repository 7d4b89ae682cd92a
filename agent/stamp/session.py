"""One stream of STAMP probes at its sender: numbers the probes, and matches the reflections.

- A reflection is matched by the timestamp that it returns, since TWAMP-Light returns no session id.
- Each flow is numbered from 0, and so is what a stateful reflector gets of it. Where its numbers
  fall behind ours, probes were lost on the way there; the rest were lost on the way back.

`now` is in monotonic seconds. Times in nanoseconds are on the kernel's timestamp clock.
"""

from collections import Counter, defaultdict
from dataclasses import dataclass
from typing import Any

from whichlink.agent.probing.delays import delay_samples, take_quantiles
from whichlink.agent.probing.ledger import Flows, Ledger
from whichlink.agent.probing.probe import Probe
from whichlink.agent.probing.second_opinions import SecondOpinions
from whichlink.agent.probing.settings import OTHER_KINDS, OtherKind
from whichlink.agent.probing.sockets import UDP_HEADERS_BYTES, options
from whichlink.agent.stamp import packets, source_routes
from whichlink.model.report import MOST_LOSSY_PORTS, StampCount
from whichlink.model.task import LIVE_FLOWS, StampStream


@dataclass(slots=True)
class _Numbering:
    """The sequence numbers of one flow."""

    sent: int = 0
    behind: int = 0  # the reflector's numbers, at the last reflection
    unplaced: int = 0  # probes that were lost since
    was_answered: bool = False


class Session(Ledger):
    def __init__(
        self,
        stream: StampStream,
        identifier: int,
        flows: Flows,
        allowed: tuple[OtherKind, ...] = OTHER_KINDS,
    ) -> None:
        # Nothing here would show a firewall that answers TCP, and no check takes a source route.
        kinds = [] if stream.via or stream.plain else [k for k in allowed if k in ("echo", "udp")]
        self._header_bytes = UDP_HEADERS_BYTES[stream.address.version]
        opinions = SecondOpinions(kinds, None, 0)
        if stream.first_source_port:
            super().__init__(stream, Flows(), opinions)  # its flows are never renewed
        else:
            super().__init__(stream, None if stream.source_port else flows, opinions)
        self._lost_by_port: Counter[int] = Counter()
        self.stream, self.gap_s, self._identifier = stream, 1 / stream.rate, identifier
        self.destination: tuple[Any, ...] = self.address, stream.port
        self.options = options(self.version, stream.dscp)
        self.via = [address.packed for address in stream.via]
        self._route_bytes = source_routes.header_bytes(stream.address.version, self.via)
        self._return_via = [address.packed for address in stream.return_via]
        self._tail = packets.probe_tail(stream.size - self._header_bytes, self._return_via)
        self._numberings: defaultdict[int | None, _Numbering] = defaultdict(_Numbering)
        self._lost_there = self._lost_back = self._orphans = self._arrival_ttl = 0
        self._there_ns, self._back_ns = delay_samples(), delay_samples()

    def take_up(self, stream: StampStream) -> bool:
        """Go on with a changed stream, unless its probes differ. Returns whether it does."""
        rates = {"rate": stream.rate, "extra_rate": stream.extra_rate}
        if self.stream.model_copy(update=rates) != stream:
            return False
        self.stream = stream
        self.gap_s = 1 / stream.rate
        return True

    def fixed_port(self, probe: Probe) -> int | None:
        """Return the port that the probe must leave from, unless any will do."""
        if first := self.stream.first_source_port:
            return first + (probe.flow or 0)
        return self.stream.source_port

    def build(self, probe: Probe, timestamp: int) -> bytes:
        numbering, tail = self._numberings[probe.flow], self._tail
        probe.sequence, numbering.sent = numbering.sent & 0xFFFFFFFF, numbering.sent + 1
        if probe.purpose == "size":
            room = probe.size - self._header_bytes - self._route_bytes
            tail = packets.probe_tail(room, self._return_via)
        return packets.probe_header(probe.sequence, timestamp, self._identifier) + tail

    def checked(self, probe: Probe, recorded: tuple[str, ...]) -> None:
        self.answered(probe)

    def reflected(self, probe: Probe, reply: packets.Reflection, time_ns: int, ttl: int) -> None:
        sequence, received_ns, sent_ns, _, _, arrival_ttl = reply
        there_ns, back_ns = received_ns - probe.sent_ns, time_ns - sent_ns
        # The time for which the reflector held the probe is left out, unless it is impossible.
        is_possible = sent_ns >= received_ns and there_ns + back_ns >= 0
        self.answered(probe, there_ns + back_ns if is_possible else time_ns - probe.sent_ns, ttl)
        if probe.purpose != "count":
            return
        probe.behind = probe.sequence - sequence
        if arrival_ttl > self._arrival_ttl:
            self._arrival_ttl = arrival_ttl
        self._there_ns.append(there_ns)
        self._back_ns.append(back_ns)

    def take_count(self, now: float) -> StampCount:
        count = StampCount(
            **self.take_fields(now),
            arrival_ttl=self._arrival_ttl or None,
            lost_there=self._lost_there,
            lost_back=self._lost_back,
            there=take_quantiles(self._there_ns),
            back=take_quantiles(self._back_ns),
            lossy_ports=tuple(port for port, _ in self._lost_by_port.most_common(MOST_LOSSY_PORTS)),
        )
        self._lost_by_port.clear()
        self._lost_there = self._lost_back = self._arrival_ttl = 0
        oldest = self._flows.oldest - LIVE_FLOWS if self._flows else 0
        for flow in [flow for flow in self._numberings if flow is not None and flow < oldest]:
            ended = self._numberings.pop(flow)
            self._orphans += ended.unplaced * ended.was_answered
        return count

    def _count(self, probes: list[Probe]) -> None:
        super()._count(probes)
        for probe in probes:
            numbering = self._numberings[probe.flow]
            if (behind := probe.behind) is None:
                numbering.unplaced += 1
                if probe.port and probe.flow is not None:
                    self._lost_by_port[probe.port] += 1
                continue
            if lost := numbering.unplaced:
                there = min(max(0, behind - numbering.behind), lost)
                # Nothing follows a flow's last probes, so their losses go the way of the next one.
                self._lost_there += there + self._orphans * bool(there)
                self._lost_back += lost - there + self._orphans * (not there)
                self._orphans = 0
            numbering.behind, numbering.unplaced, numbering.was_answered = behind, 0, True
