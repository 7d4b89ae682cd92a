"""Decides when each of a station's probes goes out, and matches the replies.

- Far probes are echoed by the link's far end. They give loss and delay.
- Near probes expire one hop earlier. Routers answer few of those, so each router gets under one a
  second, and one that goes unanswered means nothing.
- A stream that measures a hop has far probes that expire there, as fast as that router allows.

`now` is in monotonic seconds. Times in nanoseconds are on the kernel's timestamp clock.
"""

from collections import deque
from dataclasses import dataclass, field

from whichlink.agent.probing.ledger import Flows
from whichlink.agent.probing.probe import Probe
from whichlink.agent.probing.schedule import Schedule
from whichlink.agent.probing.settings import ProbeSettings
from whichlink.agent.probing.sockets import IcmpError
from whichlink.agent.tracing.allowances import Allowances, Turn
from whichlink.agent.ttl.extensions import Extensions
from whichlink.agent.ttl.prober import Prober
from whichlink.model.report import Reply, TtlResult
from whichlink.model.task import TtlTask

_NEAR_GAP_S = 1.1  # Linux answers one a second by default
_LATE_WITHIN_S = 30.0
_SETTLE_EVERY_S = 1.0
_NO_EXTENSIONS = Extensions()


@dataclass(slots=True)
class _NearRouter:
    waiting: deque[Prober] = field(default_factory=deque)  # longest unchecked first
    next_due: float = 0.0


class TtlTracker:
    def __init__(self, settings: ProbeSettings, seed: int | None = None) -> None:
        self.schedule: Schedule[Prober] = Schedule(settings.max_rate, seed)
        self.flows, self.newest_serial = Flows(), 0
        self.allowances = Allowances()
        self.probers: dict[str, Prober] = {}
        self.timeout_s = self._settled_at = 0.0
        self._settings = settings
        self._near_routers: dict[str, _NearRouter] = {}
        self._unanswered: dict[int, tuple[Prober, Probe]] = {}

    @property
    def targets(self) -> dict[str, Prober]:
        return {one.address: one for one in self.probers.values() if one.stream.is_target}

    def assign(self, task: TtlTask, now: float) -> None:
        """Take up new streams. Those whose probes stay the same keep their counts."""
        self.timeout_s, before = task.timeout_s, self.probers
        self._near_routers = {
            name: _NearRouter(next_due=self._near_routers.get(name, _NearRouter()).next_due)
            for name in {stream.near_router for stream in task.streams if stream.near_ttls}
        }
        targets = self.targets
        self.probers = {}
        for stream in task.streams:
            if not (prober := before.get(stream.id)) or not prober.take_up(stream):
                prober = Prober(stream, self.flows, self._settings)
                if (target := targets.get(prober.address)) and stream.is_target:
                    prober.slowest_s = target.slowest_s
            self.probers[stream.id] = prober
            if stream.near_ttls:
                self._near_routers[stream.near_router].waiting.append(prober)
        for router in self._near_routers.values():
            router.waiting = deque(sorted(router.waiting, key=lambda prober: prober.checked_at))
        self.schedule.assign(self.probers, now, len(self._near_routers) / _NEAR_GAP_S)

    def due(self, now: float) -> list[tuple[Prober, Probe]]:
        """The probes to send now. Replies must have been passed in within `READ_EVERY_S`."""
        if now - self._settled_at >= _SETTLE_EVERY_S:
            self._settle(now)
        due = []
        for prober in self.schedule.due(now):
            near = None if prober.near_router is None else self._near_routers[prober.near_router]
            if near and now >= near.next_due and self.schedule.bucket.take(1, now):
                near.next_due = now + _NEAR_GAP_S
                due.append((near.waiting[0], near.waiting[0].next_near_probe(now)))
                near.waiting.rotate(-1)
            if probe := self._next_probe(prober, now):
                due.append((prober, probe))
        serial = self.newest_serial
        for sent in due:
            if not (probe := sent[1]).kind:
                probe.sequence = serial = (serial + 1) & 0xFFFFFFFF
                self._unanswered[serial] = sent
        self.newest_serial = serial
        return due

    def left(self, serial: int, time_ns: int) -> None:
        if found := self._unanswered.get(serial):
            found[1].stamp(time_ns)

    def echoed(self, serial: int, time_ns: int, ttl: int = 0, replier: str = "") -> None:
        """A router may answer from another address, but a target's reply must be its own."""
        if not (found := self._unanswered.pop(serial, None)):
            return
        prober, probe = found
        rtt_ns = time_ns - probe.sent_ns if time_ns > probe.sent_ns else 0
        if probe.purpose == "near":
            reply = Reply(kind="echo", replier=prober.address, rtt_ns=rtt_ns, ttl=probe.ttl)
            prober.near.append(reply)
        elif replier and replier != prober.address and prober.stream.is_target:
            prober.bounced(probe, IcmpError("refused", replier))
        else:
            prober.answered(probe, rtt_ns, ttl)
            if prober.expires_at:  # so the target has come nearer
                prober.note_replier(prober.address, ())

    def bounced(
        self,
        serial: int,
        destination: str,
        error: IcmpError,
        time_ns: int,
        extensions: Extensions = _NO_EXTENSIONS,
    ) -> None:
        if not (found := self._unanswered.get(serial)) or found[0].address != destination:
            return
        prober, probe = self._unanswered.pop(serial)
        if prober.expires_at and error.kind == "expired":
            rtt_ns = max(0, time_ns - probe.sent_ns)
            replier = error.replier.partition("%")[0]
            prober.answered(probe, rtt_ns, error.ttl)
            prober.note_replier(replier, extensions.mpls_labels)
            self.allowances.note_answer(replier, probe.left_at + rtt_ns / 1e9)
            return
        prober.bounced(probe, error)
        if error.kind == "refused":
            return
        reply = Reply(
            kind=error.kind,
            replier=error.replier,
            rtt_ns=max(0, time_ns - probe.sent_ns),
            ttl=probe.ttl or prober.stream.hops,
            **extensions._asdict(),
        )
        if probe.purpose == "near":
            prober.near.append(reply)
        else:
            prober.diverted = reply

    def result(self, now: float) -> TtlResult:
        self._settle(now)
        self.flows.renew()
        counts = {name: one.take_count(now) for name, one in self.probers.items()}
        return TtlResult(streams=counts, max_rate=self._settings.max_rate)

    def _next_probe(self, prober: Prober, now: float) -> Probe | None:
        if not prober.expires_at:
            return prober.next_probe(now)
        turn = self.allowances.turn(prober.expires_at, now)
        if turn is Turn.GIVE_WAY:
            return None
        prober.is_limited |= turn is not Turn.SEND
        if turn is Turn.TRY:
            return Probe("try", now, size=prober.stream.size, flow=prober.flow_in_turn())
        return None if turn is Turn.SKIP else prober.next_probe(now)

    def _settle(self, now: float) -> None:
        self._settled_at = now
        overdue = now - self.timeout_s
        for prober in self.probers.values():
            prober.settle(now - prober.patience_s(self.timeout_s))
        self._unanswered = {
            serial: found
            for serial, found in self._unanswered.items()
            if found[1].left_at > overdue - _LATE_WITHIN_S
        }
