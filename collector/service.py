"""This is the collector without its sockets: bytes and time go in, and bytes come out.

It hands each message that is admitted to its plan's collector, and gives a receipt for each report
once that is stored. With `stores_on_a_thread`, nothing here waits on a disk after the start.
Each `now` is on the steady clock.
"""

import logging
import math
from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Mapping

from whichlink.collector.core import Collector
from whichlink.collector.counts.figures import Figures
from whichlink.collector.discovering import DISCOVERED, DiscoveringCollector
from whichlink.collector.intake.admission import Admission, Rejected, Rejection
from whichlink.collector.intake.agents import Outgoing
from whichlink.collector.intake.clocks import Clocks
from whichlink.collector.intake.intervals import Fate
from whichlink.collector.keeper import Keeper
from whichlink.collector.settings import Settings
from whichlink.collector.storage.archive import Archive
from whichlink.collector.storage.backfill import Backfill
from whichlink.collector.storage.plans import ids_of
from whichlink.collector.storage.store import Arrival, Store
from whichlink.collector.topology.discovery.discovery import Discovery
from whichlink.collector.topology.discovery.saved import SavedMap
from whichlink.model import wire
from whichlink.model.errors import unknown
from whichlink.model.network_file import is_name
from whichlink.model.plan import Plan

log = logging.getLogger(__name__)

_LOG_EVERY_S = 60.0
_STORE_EVERY_S = 0.2
_UNREAD: tuple[Fate, ...] = ("late", "missed", "other_plan")
_HINTS: dict[Fate, str] = {
    "early": "reports early; is its clock ahead?",
    "late": "reports late; was it cut off, is it overloaded, or is its clock behind?",
    "repeat": "reports twice on one interval; do two agents bear that name?",
}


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
        stores_on_a_thread: bool = False,
    ) -> None:
        """With `discovery` there are no `plans`."""
        if not discovery:
            settings.check_methods(*plans.values())
        self.store = store
        self.is_simulated = is_simulated
        self.rejected: Counter[Rejection] = Counter()
        self.token_expiry: float | None = None  # the Unix time at which the last token to join ends
        self.clocks = Clocks(settings.interval_s)
        self._discovery = discovery
        with store.recalling():
            stored = store.plans()
        ids = {DISCOVERED: DISCOVERED} if discovery else ids_of(plans, stored)
        # Discovery has none, since the routes of the past are unknown.
        backfills = {name: Backfill(ids[name], settings, store) for name in plans}
        self._archive = Archive(store, backfills, stores_on_a_thread)
        self.keepers = {
            name: Keeper(id, name, stored.get(id), store, self._archive, backfills.get(name))
            for name, id in ids.items()
        }
        self._names = {id: name for name, id in ids.items()}
        self.collectors: dict[str, Collector] = {}
        for name, plan in plans.items():
            keeper = self.keepers[name]
            with store.recalling():
                memories = keeper.recall(plan, settings, now, relearn)
                windows = store.windows(keeper.id)
            own = settings.without_links_of(
                [one for one in plans.values() if one is not plan], plan
            )
            identities = keeper.record.identities
            self.collectors[name] = Collector(
                plan, own, self.clocks, now, memories, identities, windows
            )
        if discovery:
            self.collectors[DISCOVERED] = self._discovering(discovery, settings, now, relearn)
        for name, collector in self.collectors.items():
            with store.recalling():
                collector.streams.recall(store.streams(ids[name]))
                if discovery:
                    self._count_unjudged(ids[name], collector)
        self._warn_of_windows_left_behind(stored.keys() - ids.values(), now)
        for caveat in {text for one in self.collectors.values() for text in one.verdict.caveats}:
            log.warning("%s", caveat)
        self._admission = Admission()
        self._unstored: list[Arrival] = []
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
            if collector.admits(message.agent) and self._may_be_for(message, name)
        ]
        if len(plans) != 1:
            return self.reject("unknown_agent", self._why_unknown(message, plans), now, peer)

        collector = self.collectors[plans[0]]
        if isinstance(message, wire.Heartbeat):
            return collector.hear(peer, message, now)
        keeper = self.keepers[plans[0]]
        fate = collector.take(message, now)
        if self.store.keeps_reports:
            data = keeper.thinner.to_store(message, data, fate, collector.plan)
        report = message.agent, message.spool, message.number, message.interval, data
        is_misplaced = message.clock_in_doubt or fate in ("other_plan", "repeat")
        is_misplaced |= fate == "judged" and collector.agents.intervals_ahead(message.agent) != 0
        may_be_judged = not (self._discovery or is_misplaced)
        counts = None
        if fate in _UNREAD and not (may_be_judged and self.store.keeps_reports):
            counts = self._counts_of(message, collector)
        self._unstored.append(Arrival(keeper.id, *report, fate, peer, may_be_judged, counts))
        return []

    def admits(self, agent: str) -> bool:
        return any(collector.admits(agent) for collector in self.collectors.values())

    def plan_named(self, name: str) -> str | None:
        """Return the name of the plan that goes by this one, or once did."""
        if name in self.collectors:
            return name
        for own, keeper in self.keepers.items():
            if name in (*keeper.record.names, self.label_of(own)):
                return own
        return None

    def label_of(self, name: str) -> str:
        """Return a plan's name in the metrics. Another's alerts may still hold that name."""
        label = self.keepers[name].record.label
        others = (keeper for own, keeper in self.keepers.items() if own != name)
        is_held = label == name and any(keeper.record.label == label for keeper in others)
        return f"{label}~" if is_held else label

    def keep_agents(self, enrolled: Collection[str], now: float) -> None:
        """Take the monitors whose keys are enrolled. All others have been revoked."""
        for collector in self.collectors.values():
            collector.keep_agents(enrolled, now)

    def tick(self, now: float, wall_time: float | None = None) -> list[Outgoing]:
        """Without `wall_time`, this host's wall clock has not stepped since it was last given."""
        if wall_time is not None:
            self.clocks.note_wall_clock(wall_time, now)
        self.clocks.settle(now)
        outgoing = []
        if abs(now - self._stored_at) >= _STORE_EVERY_S:
            self._store_reports(now)
        for name, collector in self.collectors.items():
            before = collector.verdict
            self.keepers[name].take_late(collector)
            outgoing += collector.tick(now)
            if collector.verdict is not before:
                self._store_reports(now)  # first, since the verdict marks them as judged
                self.keepers[name].save_verdict(collector, self.clocks.time_of_day(now))
        return outgoing + self._receipts(now)

    def resume(self, now: float, stalled_s: float) -> None:
        """Go on after the process has stood still for so long."""
        if stalled_s > wire.SILENCE_S / 2:
            self.warn("stall", f"this collector stood still for {stalled_s:.1f} s", now)
        for collector in self.collectors.values():
            collector.resume(now, stalled_s)

    def stop(self, now: float) -> list[Outgoing]:
        self._store_reports(now)
        for name, collector in self.collectors.items():
            self.keepers[name].save_baselines(collector, self.clocks.time_of_day(now))
        self._archive.close()
        return self._receipts(now)

    def reject(
        self, rejection: Rejection, reason: str, now: float, peer: bytes | None = None
    ) -> list[Outgoing]:
        """A peer is told the reason."""
        self.rejected[rejection] += 1
        self.warn(rejection, f"refused a message: {reason}", now)
        return [Outgoing(peer, wire.encode(wire.Refusal(reason=reason)))] if peer else []

    def _warn_of_windows_left_behind(self, unused_plans: Iterable[str], now: float) -> None:
        """Another method, or discovery, has a history and windows of its own."""
        time = self.clocks.time_of_day(now)
        for plan in sorted(unused_plans):
            with self.store.recalling():
                ahead = [window for window in self.store.windows(plan) if window.end > time]
            for window in ahead:
                log.warning(
                    "the window %s on %s is of the plan %s, which no longer runs; add it again",
                    window.id,
                    window.what,
                    plan,
                )

    def _counts_of(self, report: wire.Report, collector: Collector) -> tuple[float, Figures] | None:
        """A report that no verdict will read keeps its counts, unless they cannot be dated."""
        if report.clock_in_doubt:
            return None
        figures = collector.streams.figures(report.plan, [report.result])
        return report.interval * collector.verdict.interval_s, figures

    def _count_unjudged(self, plan: str, collector: Collector) -> None:
        """The last run has given receipts for these reports, and ended before their verdict."""
        for report in self.store.reports_after_the_last_verdict(plan, collector.verdict.interval_s):
            if counts := self._counts_of(report, collector):
                self.store.add_late_counts(plan, *counts)

    def _store_reports(self, now: float) -> None:
        if self._unstored:
            self._archive.add_reports(self._unstored, self.clocks.time_of_day(now))
            self._unstored = []
            self._stored_at = now

    def _receipts(self, now: float) -> list[Outgoing]:
        numbers: defaultdict[tuple[bytes, str], list[int]] = defaultdict(list)
        for arrivals, are_new in self._archive.work():
            if are_new is None:
                for collector in self.collectors.values():
                    collector.excuse(now)
                continue
            for one, is_new in zip(arrivals, are_new, strict=True):
                numbers[one.peer, one.spool].append(one.number)
                agents = self.collectors[self._names[one.plan]].agents
                agents.count_stored(one.agent, one.fate if is_new else "resent")
                if is_new and one.fate in _HINTS:
                    self.warn(one.fate, f"{one.agent} {_HINTS[one.fate]}", now)
        return [
            Outgoing(peer, wire.encode(wire.Receipt(spool=spool, numbers=tuple(own))))
            for (peer, spool), own in numbers.items()
        ]

    def _discovering(
        self, discovery: Discovery, settings: Settings, now: float, relearn: bool
    ) -> Collector:
        keeper = self.keepers[DISCOVERED]
        identities = keeper.record.identities
        with self.store.recalling():
            text = self.store.map(DISCOVERED)
            saved = SavedMap.model_validate_json(text) if text else None
            memories = keeper.recall(discovery.plan, settings, now, relearn)
            windows = self.store.windows(DISCOVERED)
        if saved:
            # An earlier release has stored no ids, and its incidents go by the names in its map.
            identities = identities.after(saved.network, {})
            incidents = (one for own in memories.values() for one in own.incidents if one.is_open)
            blamed = {identities.names.name_of(id) for one in incidents for id in one.subject.links}
            discovery.recall(saved, blamed, now)
        return DiscoveringCollector(
            discovery, settings, self.clocks, now, memories, identities, windows
        )

    def _may_be_for(self, message: wire.Heartbeat | wire.Report, name: str) -> bool:
        return message.plan_name is None or self.plan_named(message.plan_name) == name

    def _why_unknown(self, message: wire.Heartbeat | wire.Report, plans: list[str]) -> str:
        if plans:
            return f"the plans {' and '.join(plans)} each have that name; choose one with --plan"
        if message.plan_name is not None and not self.plan_named(message.plan_name):
            return unknown("plan", str(message.plan_name)[:200], self.collectors)
        monitors = [
            m.name for collector in self.collectors.values() for m in collector.plan.monitors
        ]
        return unknown("agent", message.agent[:200], monitors)

    def warn(self, topic: str, text: str, now: float) -> None:
        """Log it, but only once a minute for each topic."""
        if abs(now - self._last_logged.get(topic, -math.inf)) >= _LOG_EVERY_S:
            self._last_logged[topic] = now
            log.warning("%.300s", text)


def _why_not_for_discovery(message: wire.Heartbeat | wire.Report) -> str | None:
    if not is_name(message.agent):
        return f"{message.agent[:200]!r} cannot be the name of a node"
    if isinstance(message, wire.Heartbeat) and message.traces is None:
        return "this collector discovers the network, which takes a newer agent"
    return None
