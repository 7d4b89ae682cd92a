"""Keeps one plan's state in the database: recalls it at the start, and saves it as it changes."""

import logging
import math
from collections import defaultdict
from functools import partial

from whichlink.collector.core import Collector
from whichlink.collector.counts.streams import KnownStreams
from whichlink.collector.discovering import DiscoveringCollector
from whichlink.collector.incidents.incident import LoggedIncident
from whichlink.collector.memory import Memory
from whichlink.collector.profiles import Profile
from whichlink.collector.settings import Settings
from whichlink.collector.storage.archive import Archive
from whichlink.collector.storage.backfill import Backfill, Basis, LateSpan, Limits
from whichlink.collector.storage.map_rows import RouteMap
from whichlink.collector.storage.plans import StoredPlan
from whichlink.collector.storage.store import Store
from whichlink.collector.storage.thinner import Thinner
from whichlink.model.plan import Plan

log = logging.getLogger(__name__)

_SAVE_EVERY = 30  # intervals, for baselines that have only drifted
_STILL_VALID_S = 3600  # closed incidents; and one-way baselines, since clocks drift
_NAMES_KEPT = 8


class Keeper:
    def __init__(
        self,
        id: str,
        name: str,
        stored: StoredPlan | None,
        store: Store,
        archive: Archive,
        backfill: Backfill | None,
    ) -> None:
        self.id = id
        self._store = store
        self._archive = archive
        self._backfill = backfill
        self.thinner = Thinner(id)
        stored = stored or StoredPlan(names=(name,), label=name)
        names = tuple(dict.fromkeys((name, *stored.names)))[:_NAMES_KEPT]
        self.record = stored.model_copy(update={"names": names})
        self._saved_record = stored
        self._saved_map: Plan | None = None
        self._routed_by: Plan | None = None  # whose map was last stored for `path`
        self._saved_streams: KnownStreams = {}
        self._unpublished: list[LateSpan] = []
        self._verdicts = 0
        self._learning = math.inf  # measurements without a baseline, in the last verdict

    def recall(
        self, plan: Plan, settings: Settings, now: float, relearn: bool
    ) -> dict[str, Memory]:
        """Return the baselines, and the open and the recent incidents, by profile."""
        saved_after = -math.inf if plan.traits.sends_probes else now - _STILL_VALID_S
        baselines = {} if relearn else self._store.baselines(self.id, saved_after)
        incidents = defaultdict[str, list[LoggedIncident]](list)
        start = now - _STILL_VALID_S
        for stored in self._store.logged_incidents(self.id, start, math.inf, settings.interval_s):
            incident = stored.recalled()
            if not (relearn and incident.subject.kind == "delay"):  # it is to be the baseline
                incidents[incident.status.latest.profile or Profile.name].append(incident)
        return {
            profile.name: Memory(baselines.get(profile.name, {}), incidents[profile.name])
            for profile in settings.profiles_for(plan)
        }

    def take_late(self, collector: Collector) -> None:
        """Hand the collector what late reports have shown. Its next verdict publishes that."""
        while self._backfill and self._backfill.results:
            span = self._backfill.results.popleft()
            for profile, (sightings, stored) in span.by_profile.items():
                try:
                    collector.evaluator.add_late(profile, sightings, stored)
                except Exception:  # or the same reports would end every further run too
                    log.exception("cannot add what late reports show to the incidents")
            self._unpublished.append(span)

    def save_verdict(self, collector: Collector, time: float) -> None:
        verdict = collector.verdict
        if whole := self.thinner.supplements(verdict.interval, collector.tasks):
            size = sum(len(one.data) for one in whole)
            self._archive.submit(partial(self._store.add_reports, whole, time), size)
        self._save_record(collector)
        self._save_route_map(collector)
        self._save_streams(collector.streams.known)
        if isinstance(collector, DiscoveringCollector):
            self._save_map(collector)
        revisions = collector.evaluator.take_revisions()
        point = self._store.note_verdict(self.id, verdict, revisions, collector.explainer.names)
        counts = [(n * verdict.interval_s, figures) for n, figures in collector.take_figures()]
        point = point._replace(counts=counts, symptoms=collector.evaluator.take_ended_symptoms())
        self._archive.add_point(point, verdict.interval_s, time)
        if self._backfill:
            self._look_back(collector, self._backfill, point.is_blank)
        self._verdicts += 1
        if verdict.learning < self._learning or not self._verdicts % _SAVE_EVERY:
            self.save_baselines(collector, time)
        self._learning = verdict.learning

    def save_baselines(self, collector: Collector, time: float) -> None:
        basis = _basis(collector)  # also without a database, for a fresh start after an error
        if self._store.keeps_reports:
            save = partial(self._store.save_baselines, self.id, basis.baselines_ms, time)
            self._archive.submit(save, basis.size)

    def _look_back(self, collector: Collector, backfill: Backfill, is_blank: bool) -> None:
        self._unpublished = [
            span
            for span in self._unpublished
            if not self._archive.submit(partial(backfill.finish, span))
        ]
        basis = _basis(collector) if backfill.is_waiting else None
        limits = None if is_blank else Limits.of(collector.verdict)
        look = partial(backfill.look, collector.verdict.interval, limits, basis)
        self._archive.submit(look, basis.size if basis else 0)

    def _save_record(self, collector: Collector) -> None:
        plan = collector.plan
        label = self.record.label if collector.verdict.faults else self.record.names[0]
        if self.record.identities is not collector.identities or self.record.label != label:
            self.record = StoredPlan(
                names=self.record.names,
                label=label,
                method=plan.method,
                fingerprint=plan.fingerprint,
                links=plan.links,
                identities=collector.identities,
            )
        record = self.record

        def save() -> None:
            if self._store.save_plan(self.id, record):
                self._saved_record = record

        if self._store.keeps_reports and record is not self._saved_record:
            self._archive.submit(save)

    def _save_route_map(self, collector: Collector) -> None:
        plan, names, verdict, _ = collector.explainer
        if plan is self._routed_by:
            return
        self._routed_by = plan
        traced = collector.traced_routes
        start = verdict.interval * verdict.interval_s

        def save() -> None:
            route_map = RouteMap.of(plan.network, names, traced)
            if not self._store.save_route_map(self.id, start, route_map):
                self._routed_by = None

        if not self._archive.submit(save):
            self._routed_by = None

    def _save_streams(self, streams: KnownStreams) -> None:
        def save() -> None:
            if self._store.save_streams(self.id, streams):
                self._saved_streams = streams

        if self._store.keeps_reports and streams and streams is not self._saved_streams:
            self._archive.submit(save)

    def _save_map(self, collector: DiscoveringCollector) -> None:
        plan = collector.plan
        if not self._store.keeps_reports or plan is self._saved_map:
            return
        text = collector.saved_map().model_dump_json()

        def save() -> None:
            if self._store.save_map(self.id, text):
                self._saved_map = plan

        self._archive.submit(save, len(text))


def _basis(collector: Collector) -> Basis:
    evaluator = collector.evaluator
    copies = {profile: dict(own.baselines_ms) for profile, own in evaluator.memories().items()}
    names = collector.identities.names
    return Basis(
        collector.plan, evaluator.settings, names, copies, collector.streams, collector.windows
    )
