"""Keeps one stream's books: what its next probe is for, and what became of the earlier ones.

- Full-size probes and second opinions take the place of ordinary probes, so they never add to the
  stream's rate.
- Probes are settled in the order sent, so that no interval gets the quick answers while the next
  gets the losses.

`now` is in monotonic seconds. Times in nanoseconds are on the kernel's timestamp clock.
"""

import struct
from collections import deque
from collections.abc import Iterable
from itertools import groupby
from operator import attrgetter
from typing import Any

from whichlink.agent.probing.delays import delay_samples, nanoseconds_ago, reported, take_quantiles
from whichlink.agent.probing.probe import Probe
from whichlink.agent.probing.second_opinions import SecondOpinions
from whichlink.agent.probing.sizes import SizeSearch
from whichlink.agent.probing.sockets import IcmpError
from whichlink.model.outages import OutageFinder
from whichlink.model.report import MOST_FATES
from whichlink.model.task import LIVE_FLOWS, NEW_FLOWS, Stream

_purpose_and_fate = attrgetter("purpose", "answered")


class Flows:
    """A host's probe flows, by number. Each has its own port or ICMP id, and flow label."""

    def __init__(self) -> None:
        self.oldest = 0

    def renew(self) -> None:
        self.oldest += NEW_FLOWS


class Ledger:
    def __init__(self, stream: Stream, flows: Flows | None, opinions: SecondOpinions) -> None:
        """Without `flows`, all probes keep to one flow."""
        self.name, self.opinions, self.sizes = stream.id, opinions, SizeSearch(not stream.plain)
        # These are looked up for each probe, and an `Address` is slow at that.
        self.version, self.address = stream.address.version, str(stream.address)
        self.source = str(stream.source) if stream.source else None
        self._size, self._flows, self._turn = stream.size, flows, 0
        self._outstanding: deque[Probe] = deque()
        self._outages, self._is_refuted, self._is_confirmed = OutageFinder(), False, False
        self._is_losing = False  # since the last probe that was answered
        self._round_trips_ns, self._fates = delay_samples(), deque[int](maxlen=MOST_FATES)
        self._sent = self._lost = self._late = self._refused = self._reply_ttl = 0
        self._unreachable_at: str | None = None
        self._expired_at: str | None = None
        self._refused_at: str | None = None
        self._first_lost_at: float | None = None  # in this interval, as is the last
        self._last_lost_at: float | None = None
        self._loss_runs = 0

    def next_probe(self, now: float) -> Probe:
        opinions = self.opinions
        probe = opinions.next(now) or self.sizes.next(now, opinions) or self._ordinary(now)
        if not probe.kind:
            if probe.purpose == "count":
                self._turn += 1
                opinions.sent_own(now)
            probe.flow = self.flow_in_turn()
        self._outstanding.append(probe)
        return probe

    def flow_in_turn(self) -> int | None:
        flows = self._flows
        return flows.oldest + (self._turn - flows.oldest) % LIVE_FLOWS if flows else None

    def cancel(self, probe: Probe) -> None:
        """Forget a probe that this host could not send, so that it does not count as lost."""
        self.sizes.discard(probe)
        if probe in self._outstanding:
            self._outstanding.remove(probe)

    def forget_outstanding(self) -> None:
        self._outstanding.clear()

    def answered(self, probe: Probe, round_trip_ns: int = 0, ttl: int = 0) -> None:
        probe.answered, self._unreachable_at = True, None
        if probe.purpose == "size":
            self.sizes.answered(probe)
        elif probe.kind:
            self.opinions.answered(probe)
        else:
            self.opinions.heard_own(round_trip_ns / 1e9)
            self._late += probe.given_up
            self._round_trips_ns.append(round_trip_ns)
            if ttl > self._reply_ttl:
                self._reply_ttl = ttl

    def bounced(self, probe: Probe, error: IcmpError) -> None:
        if error.kind == "unreachable":
            self._unreachable_at = error.replier
        elif error.kind == "expired" and not probe.ttl:
            self._expired_at = error.replier
        elif error.kind == "refused" and probe.purpose == "size":
            self.sizes.discard(probe)
            self.sizes.set_mtu(error.mtu)
        elif error.kind == "refused":
            self._refused += 1
            self._refused_at = error.replier

    def settle(self, overdue: float) -> None:
        """Count as lost the unanswered probes that left before `overdue`."""
        probes, settled = self._outstanding, []
        while probes and ((probe := probes[0]).answered or probe.left_at <= overdue):
            probes.popleft().given_up = not probe.answered
            if probe.purpose != "size":
                settled.append(probe)
        if not settled:
            return
        for (purpose, is_answered), run in groupby(settled, _purpose_and_fate):
            if purpose == "check":
                self._note_checks(list(run))
            elif is_answered:
                self._note_arrivals(list(run))
            else:
                self._note_losses(run)
        self._count([probe for probe in settled if probe.purpose == "count"])

    def take_fields(self, now: float) -> dict[str, Any]:
        """End the interval, and return what every `ProbeCount` has."""
        in_outage, gaps = self._outages.take()
        largest, black_hole = self.sizes.take()
        fates = self._fates if self._lost else ()
        fields = {
            "sent": self._sent,
            "lost": self._lost,
            "late": self._late,
            "refused": self._refused,
            "round_trip": take_quantiles(self._round_trips_ns),
            "in_outage": in_outage,
            "outages": reported(gaps, now),
            "fates": struct.pack(f"<{len(fates)}H", *fates) if self._flows else None,
            "reply_ttl": self._reply_ttl,
            "largest": largest,
            "black_hole": black_hole,
            "black_hole_confirmed": black_hole and self.sizes.is_confirmed,
            "second_opinion": self.opinions.opinion,
            "unreachable_at": self._unreachable_at,
            "expired_at": self._expired_at,
            "refused_at": self._refused_at,
            "first_lost_ago_ns": nanoseconds_ago(self._first_lost_at, now),
            "last_lost_ago_ns": nanoseconds_ago(self._last_lost_at, now),
            "loss_runs": self._loss_runs or None,
        }
        self._loss_runs = 0
        self._expired_at = None
        self._refused_at = None
        self._first_lost_at = None
        self._last_lost_at = None
        self._sent = self._lost = self._late = self._refused = self._reply_ttl = 0
        self._fates.clear()
        self.opinions.end_interval()
        return fields

    def _ordinary(self, now: float) -> Probe:
        return Probe("count", now, None, self._size)

    def _count(self, probes: list[Probe]) -> None:
        fates = [(2 * (one.flow or 0) + one.given_up) & 0xFFFF for one in probes if not one.kind]
        self._sent += len(fates)
        self._lost += sum([fate & 1 for fate in fates])
        self._fates.extend(fates)

    def _note_checks(self, checks: list[Probe]) -> None:
        self._is_refuted |= any(map(self.opinions.refutes, checks))
        self._is_confirmed |= any(map(self.opinions.confirms, checks))

    def _note_arrivals(self, probes: list[Probe]) -> None:
        if self._is_losing and not self._is_confirmed and self.opinions.can_confirm:
            self._outages.refute()
        self._outages.arrived(probes[0].left_at)
        self._outages.passed(probes[-1].left_at, len(probes) - 1, 0)
        self._is_refuted = self._is_confirmed = self._is_losing = False

    def _note_losses(self, probes: Iterable[Probe]) -> None:
        if not self._is_losing or not self._loss_runs:
            self._loss_runs += 1
        self._is_losing = True
        for probe in probes:
            if self._first_lost_at is None:
                self._first_lost_at = probe.left_at
            self._last_lost_at = probe.left_at
            self._is_confirmed |= bool(probe.kind)
            self._outages.lost(probe.left_at, self._is_confirmed)
            # A check that was answered between two lost probes shows that the path was up then.
            if self._is_refuted:
                self._outages.refute()
