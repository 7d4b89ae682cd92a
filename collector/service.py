"""This is the collector without its sockets: bytes and time go in, and bytes come out.

It hands each message that is admitted to its plan's collector, and gives a receipt for each report
once that is stored.
"""

import logging
import math
from collections import Counter, defaultdict
from collections.abc import Mapping
from typing import NamedTuple

from pydantic import ValidationError

from whichlink.collector.core import Collector
from whichlink.collector.discovering import DISCOVERED, DiscoveringCollector
from whichlink.collector.incidents.tracker import IncidentTracker
from whichlink.collector.intake.admission import Admission, Rejected, Rejection
from whichlink.collector.intake.agents import Outgoing
from whichlink.collector.intake.intervals import Fate
from whichlink.collector.memory import Memory
from whichlink.collector.settings import Settings
from whichlink.collector.storage.backfill import Backfill
from whichlink.collector.storage.store import Arrival, Store
from whichlink.collector.topology.discovery.discovery import Discovery
from whichlink.collector.topology.discovery.saved import SavedMap
from whichlink.model import wire
from whichlink.model.errors import InputError, unknown
from whichlink.model.network_file import is_name
from whichlink.model.plan import Plan
from whichlink.model.schema import describe, first_problem

log = logging.getLogger(__name__)

_LOG_EVERY_S = 60.0
_STORE_EVERY_S = 0.2
_FIRST_SAVES, _SAVE_EVERY = (5, 10), 30  # of the baselines, in intervals
_STILL_VALID_S = 3600  # open incidents; and one-way baselines, since clocks drift
_HINTS: dict[Fate, str] = {
    "early": "reports early; is its clock ahead?",
    "late": "reports late; was it cut off, is it overloaded, or is its clock behind?",
    "repeat": "reports twice on one interval; do two agents bear that name?",
}


class _Unstored(NamedTuple):
    peer: bytes
    arrival: Arrival
    fate: Fate


class Service:
    def __init__(
        self,
        plans: Mapping[str, Plan],
        settings: Settings,
        store: Store,
        now: float,
        relearn: bool = False,
        is_simulated: bool = False,
        discovery: Discovery | None = None,
    ) -> None:
        """With `discovery` there are no `plans`."""
        if not discovery:
            settings.check(*plans.values())
        self.store, self.is_simulated = store, is_simulated
        self.rejected: Counter[Rejection] = Counter()
        self.collectors = {
            name: Collector(plan, settings, now, self._recall(name, plan, settings, now, relearn))
            for name, plan in plans.items()
        }
        self._discovery, self._saved_plan = discovery, ""
        if discovery:
            self._recall_map(discovery, now)
            memories = self._recall(DISCOVERED, discovery.plan, settings, now, relearn)
            self.collectors[DISCOVERED] = DiscoveringCollector(discovery, settings, now, memories)
        self._backfills = {n: Backfill(n, c, settings, store) for n, c in self.collectors.items()}
        self._evaluated: Counter[str] = Counter()
        self._admission = Admission()
        self._unstored: list[_Unstored] = []
        self._stored_at = -math.inf
        self._last_logged: dict[str, float] = {}

    def receive(
        self, peer: bytes, data: bytes, now: float, enrolled: str | None = None
    ) -> list[Outgoing]:
        """`enrolled` is the monitor that the peer's key is bound to, if keys are in use."""
        message = self._admission.admit(peer, data, now, enrolled)
        if isinstance(message, Rejected):
            return self.reject(
                message.rejection, message.reason, now, peer if message.is_final else None
            )
        if self._discovery and (reason := _why_not_for_discovery(message)):
            return self.reject("unknown_agent", reason, now, peer)
        plans = [
            name
            for name, collector in self.collectors.items()
            if collector.admits(message.agent) and message.plan_name in (None, name)
        ]
        if len(plans) != 1:
            return self.reject("unknown_agent", self._why_unknown(message, plans), now, peer)

        collector = self.collectors[plans[0]]
        if isinstance(message, wire.Heartbeat):
            return collector.hear(peer, message, now)
        arrival = Arrival(plans[0], message, data)
        self._unstored.append(_Unstored(peer, arrival, collector.take(message, now)))
        return []

    def admits(self, agent: str) -> bool:
        return any(collector.admits(agent) for collector in self.collectors.values())

    def tick(self, now: float) -> list[Outgoing]:
        outgoing = self._store_reports(now) if abs(now - self._stored_at) >= _STORE_EVERY_S else []
        for name, collector in self.collectors.items():
            before = collector.verdict
            outgoing += collector.tick(now)
            if collector.verdict is not before:
                self.store.add_verdict(name, collector.verdict)
                self.store.prune(now)
                self._save_map()
                self._evaluated[name] += 1
                if self._evaluated[name] in _FIRST_SAVES or not self._evaluated[name] % _SAVE_EVERY:
                    self._save_baselines(name, now)
            self._backfills[name].step(now)
        return outgoing

    def stop(self, now: float) -> list[Outgoing]:
        for name in self.collectors:
            self._save_baselines(name, now)
        return self._store_reports(now)

    def reject(
        self, rejection: Rejection, reason: str, now: float, peer: bytes | None = None
    ) -> list[Outgoing]:
        """A peer is told the reason, and then stops."""
        self.rejected[rejection] += 1
        self._warn(rejection, f"refused a message: {reason}", now)
        return [Outgoing(peer, wire.encode(wire.Refusal(reason=reason)))] if peer else []

    def _store_reports(self, now: float) -> list[Outgoing]:
        if not (unstored := self._unstored):
            return []
        self._unstored, self._stored_at = [], now
        if (are_new := self.store.add_reports([one.arrival for one in unstored], now)) is None:
            return []
        numbers: defaultdict[tuple[bytes, str], list[int]] = defaultdict(list)
        for (peer, (plan, report, _), fate), is_new in zip(unstored, are_new, strict=True):
            numbers[peer, report.spool].append(report.number)
            self.collectors[plan].agents.count_stored(report.agent, fate if is_new else "resent")
            if is_new and fate in _HINTS:
                self._warn(fate, f"{report.agent} {_HINTS[fate]}", now)
            if is_new and fate == "late" and not self._discovery:  # whose routes then are unknown
                self._backfills[plan].note(report.interval, now)
        return [
            Outgoing(peer, wire.encode(wire.Receipt(spool=spool, numbers=tuple(own))))
            for (peer, spool), own in numbers.items()
        ]

    def _recall(
        self, name: str, plan: Plan, settings: Settings, now: float, relearn: bool
    ) -> dict[str, Memory]:
        saved_after = -math.inf if plan.traits.sends_probes else now - _STILL_VALID_S
        baselines = {} if relearn else self.store.baselines(name, saved_after)
        faults = self.store.open_faults(name, now - _STILL_VALID_S)
        if relearn:  # the delay that they show is to be the baseline
            faults = [fault for fault in faults if fault.kind != "delay"]
        return {
            profile.name: Memory(
                baselines.get(profile.name, {}),
                IncidentTracker(f for f in faults if (f.profile or "default") == profile.name),
            )
            for profile in settings.profiles_for(plan)
        }

    def _recall_map(self, discovery: Discovery, now: float) -> None:
        if text := self.store.map(DISCOVERED):
            try:
                saved = SavedMap.model_validate_json(text)
            except ValidationError as error:
                problem = describe(*first_problem(error))
                raise InputError(f"--database: cannot read the map in it: {problem}") from None
            faults = self.store.open_faults(DISCOVERED, now - _STILL_VALID_S)
            discovery.recall(saved, {link for fault in faults for link in fault.links}, now)

    def _save_map(self) -> None:
        discovery, store = self._discovery, self.store
        if discovery and store.keeps_reports and discovery.plan.fingerprint != self._saved_plan:
            errors = store.errors
            store.save_map(DISCOVERED, discovery.saved().model_dump_json())
            self._saved_plan = discovery.plan.fingerprint if store.errors == errors else ""

    def _save_baselines(self, name: str, now: float) -> None:
        if self.store.keeps_reports:
            memories = self.collectors[name].memories()
            self.store.save_baselines(name, {p: m.baselines_ms for p, m in memories.items()}, now)

    def _why_unknown(self, message: wire.Heartbeat | wire.Report, plans: list[str]) -> str:
        if plans:
            return f"the plans {' and '.join(plans)} each have that monitor; choose one with --plan"
        if message.plan_name not in (None, *self.collectors):
            return unknown("plan", str(message.plan_name)[:200], self.collectors)
        monitors = [
            m.name for collector in self.collectors.values() for m in collector.plan.monitors
        ]
        return unknown("monitor", message.agent[:200], monitors)

    def _warn(self, topic: str, text: str, now: float) -> None:
        if abs(now - self._last_logged.get(topic, -math.inf)) >= _LOG_EVERY_S:
            self._last_logged[topic] = now
            log.warning("%.300s", text)


def _why_not_for_discovery(message: wire.Heartbeat | wire.Report) -> str | None:
    if not is_name(message.agent):
        return f"{message.agent[:200]!r} cannot be the name of a node"
    if isinstance(message, wire.Heartbeat) and message.traces is None:
        return "this collector discovers the network, which takes a newer agent"
    return None
