"""Decides when each probe goes out, and matches the replies.

- Far probes are echoed by the link's far end. They give loss and delay.
- Near probes expire one hop earlier. Routers answer few of those, so each router gets under one a
  second, and one that goes unanswered means nothing.
- Probes to one address are settled in the order sent, so that no interval gets the quick answers
  while the next gets the losses.

`now` is in monotonic seconds. Times in nanoseconds are on the kernel's timestamp clock.
"""

from collections import deque
from dataclasses import dataclass, field
from itertools import cycle

from whichlink.agent.probing.delays import delay_samples, reported, take_quantiles
from whichlink.agent.probing.schedule import Schedule
from whichlink.agent.ttl.backoff import RateBackoff
from whichlink.model.outages import OutageFinder
from whichlink.model.report import Reply, ReplyKind, TtlCount, TtlResult
from whichlink.model.task import TtlStream, TtlTask

_NEAR_GAP_S = 1.1  # Linux answers one a second by default
_LATE_WITHIN_S = 30.0
_SETTLE_EVERY_S = 1.0
_NEAR_REPLIES_KEPT = 16


@dataclass(slots=True)
class _Target:
    backoff: RateBackoff = field(default_factory=RateBackoff)
    probes: deque["OutstandingProbe"] = field(default_factory=deque)


@dataclass(slots=True)
class _NearRouter:
    waiting: deque["Prober"] = field(default_factory=deque)  # longest unchecked first
    next_due: float = 0.0


class Prober:
    """One stream, and its counts in the interval."""

    def __init__(self, stream: TtlStream, target: _Target) -> None:
        self.stream, self.target, self.address = stream, target, str(stream.address)
        self.near_router: _NearRouter | None = None
        self.gap_s = 1 / stream.rate
        self.near_ttls = cycle(stream.near_ttls)
        self.checked_at = -1.0
        self.round = target.backoff.round  # of the backoff that set the time of its next probe
        self.sent = self.lost = self.late = self.refused = self.maybe_limited = self.slowed = 0
        self.diverted: Reply | None = None
        self.near: deque[Reply] = deque(maxlen=_NEAR_REPLIES_KEPT)
        self.round_trips_ns, self.outages = delay_samples(), OutageFinder()

    def take_count(self, now: float) -> TtlCount:
        in_outage, gaps = self.outages.take()
        if gaps:
            self.target.backoff.forget_losses()
        count = TtlCount(
            in_outage=in_outage,
            outages=reported(gaps, now),
            sent=self.sent,
            lost=self.lost,
            late=self.late,
            refused=self.refused,
            maybe_limited=self.maybe_limited,
            slowed=self.slowed,
            round_trip=take_quantiles(self.round_trips_ns),
            flow=self.stream.flow,
            diverted=self.diverted,
            near=tuple(self.near),
        )
        self.sent = self.lost = self.late = self.refused = self.maybe_limited = self.slowed = 0
        self.diverted = None
        self.near.clear()
        return count


@dataclass(slots=True)
class OutstandingProbe:
    prober: Prober
    serial: int
    ttl: int
    is_near: bool
    left_at: float
    round: int
    sent_ns: int = 0
    kernel_stamped: bool = False
    echoed: bool = False
    given_up: bool = False


class TtlTracker:
    def __init__(self, max_rate: float, seed: int | None = None) -> None:
        self.schedule: Schedule[Prober] = Schedule(max_rate, seed)
        self.newest_serial = 0
        self._timeout_s = self._settled_at = 0.0
        self._probers: dict[str, Prober] = {}
        self._targets: dict[str, _Target] = {}
        self._near_routers: dict[str, _NearRouter] = {}
        self._unanswered: dict[int, OutstandingProbe] = {}

    def assign(self, task: TtlTask, now: float) -> None:
        """Streams that stay as they were keep their counts."""
        self._timeout_s, before = task.timeout_s, self._probers
        addresses = {str(stream.address) for stream in task.streams}
        self._targets = {address: self._targets.get(address, _Target()) for address in addresses}
        self._near_routers = {
            name: _NearRouter(next_due=self._near_routers.get(name, _NearRouter()).next_due)
            for name in {stream.near_router for stream in task.streams if stream.near_ttls}
        }
        self._probers = {}
        for stream in task.streams:
            if not (prober := before.get(stream.id)) or prober.stream != stream:
                prober = Prober(stream, self._targets[str(stream.address)])
            prober.gap_s = 1 / stream.rate
            self._probers[stream.id] = prober
            if stream.near_ttls:
                prober.near_router = self._near_routers[stream.near_router]
                prober.near_router.waiting.append(prober)
        for router in self._near_routers.values():
            router.waiting = deque(sorted(router.waiting, key=lambda prober: prober.checked_at))
        self.schedule.assign(self._probers, now, len(self._near_routers) / _NEAR_GAP_S)
        self._apply_backoff()

    def due(self, now: float) -> list[OutstandingProbe]:
        """The probes to send now. Replies that have arrived must have been passed in first."""
        if now - self._settled_at >= _SETTLE_EVERY_S:
            self._settle(now)
        probes = []
        for prober in self.schedule.due(now):
            near = prober.near_router
            if near and now >= near.next_due and self.schedule.bucket.take(1, now):
                near.next_due = now + _NEAR_GAP_S
                probes.append(self._launch(near.waiting[0], next(near.waiting[0].near_ttls), now))
                near.waiting[0].checked_at = now
                near.waiting.rotate(-1)
            probes.append(probe := self._launch(prober, prober.stream.hops, now))
            prober.target.probes.append(probe)
            prober.round = prober.target.backoff.round
        return probes

    def cancel(self, probe: OutstandingProbe) -> None:
        """This host could not send it, through no fault of the network."""
        del self._unanswered[probe.serial]
        if not probe.is_near:
            probe.prober.target.probes.remove(probe)

    def forget_unanswered(self) -> None:
        """This host has dropped replies, and those that are still awaited may be among them."""
        for target in self._targets.values():
            target.probes.clear()

    def left(self, serial: int, time_ns: int) -> None:
        """The kernel's first word on when a probe left replaces the sender's own."""
        if (probe := self._unanswered.get(serial)) and not probe.kernel_stamped:
            probe.sent_ns, probe.kernel_stamped = time_ns, True

    def echoed(self, serial: int, time_ns: int) -> None:
        """From any address, since a router may answer from another of its own."""
        if not (probe := self._unanswered.pop(serial, None)):
            return
        prober, rtt_ns = probe.prober, max(0, time_ns - probe.sent_ns)
        if probe.is_near:
            prober.near.append(
                Reply(kind="echo", replier=prober.address, rtt_ns=rtt_ns, ttl=probe.ttl)
            )
            return
        probe.echoed = True
        prober.late += probe.given_up
        prober.round_trips_ns.append(rtt_ns)

    def bounced(
        self,
        serial: int,
        destination: str,
        kind: ReplyKind,
        replier: str,
        time_ns: int,
        mpls_labels: tuple[int, ...] = (),
    ) -> None:
        probe = self._unanswered.get(serial)
        if not probe or probe.prober.address != destination:
            return
        del self._unanswered[serial]
        prober, rtt_ns = probe.prober, max(0, time_ns - probe.sent_ns)
        reply = Reply(
            kind=kind, replier=replier, rtt_ns=rtt_ns, ttl=probe.ttl, mpls_labels=mpls_labels
        )
        if kind == "refused":
            prober.refused += 1
        elif probe.is_near:
            prober.near.append(reply)
        else:
            prober.diverted = reply

    def result(self, now: float) -> TtlResult:
        self._settle(now)
        counts = {name: prober.take_count(now) for name, prober in self._probers.items()}
        for target in self._targets.values():
            target.backoff.end_interval()
        self._apply_backoff()
        return TtlResult(streams=counts)

    def _apply_backoff(self) -> None:
        for prober in self._probers.values():
            prober.gap_s = 1 / (prober.stream.rate * prober.target.backoff.share)

    def _launch(self, prober: Prober, ttl: int, now: float) -> OutstandingProbe:
        self.newest_serial = serial = (self.newest_serial + 1) & 0xFFFFFFFF
        probe = OutstandingProbe(prober, serial, ttl, ttl < prober.stream.hops, now, prober.round)
        self._unanswered[serial] = probe
        return probe

    def _settle(self, now: float) -> None:
        self._settled_at, overdue = now, now - self._timeout_s
        for target in self._targets.values():
            probes, backoff = target.probes, target.backoff
            while probes and (probes[0].echoed or probes[0].left_at <= overdue):
                probe = probes.popleft()
                probe.prober.sent += 1
                probe.prober.slowed += (is_slowed := backoff.is_testing(probe.round))
                if probe.echoed:
                    backoff.answered(probe.round)
                    probe.prober.outages.arrived(probe.left_at)
                else:
                    probe.given_up = True
                    probe.prober.lost += 1
                    probe.prober.maybe_limited += not is_slowed
                    backoff.lost(probe.round, probe.left_at)
                    probe.prober.outages.lost(probe.left_at)
        self._unanswered = {
            serial: probe
            for serial, probe in self._unanswered.items()
            if probe.left_at > overdue - _LATE_WITHIN_S
        }
