"""Evaluates the intervals whose reports came late, for the history alone."""

import logging

from whichlink.collector.core import Collector
from whichlink.collector.evaluator import Evaluator
from whichlink.collector.intake.reports import Reports
from whichlink.collector.memory import Memory
from whichlink.collector.settings import Settings
from whichlink.collector.storage.store import Store

log = logging.getLogger(__name__)

_LULL_S = 3.0  # in the late reports, after which the spools are taken to be empty
_FEWEST_INTERVALS = 3
_LEAD_IN = 2  # intervals, since the first gives no loss


class Backfill:
    def __init__(self, name: str, collector: Collector, settings: Settings, store: Store) -> None:
        self._name, self._collector, self._settings, self._store = name, collector, settings, store
        self._late: set[int] = set()
        self._last_late_at = self._began_at = self._rests_until = 0.0
        self._evaluator: Evaluator | None = None
        self._plan, self._first, self._next = "", 0, iter(range(0))

    def note(self, interval: int, now: float) -> None:
        self._late.add(interval)
        self._last_late_at = now

    def step(self, now: float) -> None:
        """Evaluate one interval, and then rest as long, so that the present goes first."""
        if self._began_at:
            self._rests_until, self._began_at = 2 * now - self._began_at, 0.0
        if not self._evaluator and self._late and now > self._last_late_at + _LULL_S:
            self._begin()
        if not self._evaluator or now < self._rests_until:
            return
        if (interval := next(self._next, None)) is None:
            self._evaluator = None
            return
        self._began_at, reports = now, self._store.reports(self._name, interval)
        results = {report.agent: report.result for report in reports if report.plan == self._plan}
        verdict = self._evaluator.evaluate(Reports(interval, results))
        if interval >= self._first and results:
            self._store.add_verdict(self._name, verdict, is_late=True)

    def _begin(self) -> None:
        late, self._late = self._late, set()
        if len(late) >= _FEWEST_INTERVALS and self._store.keeps_reports:
            log.info("judging %d past intervals, whose reports were spooled", len(late))
            plan, memories = self._collector.plan, self._collector.memories()
            baselines = {name: Memory(dict(own.baselines_ms)) for name, own in memories.items()}
            self._evaluator = Evaluator(plan, self._settings, baselines, watch_all=True)
            self._plan, self._first = plan.fingerprint, min(late)
            self._next = iter(sorted({one - back for one in late for back in range(_LEAD_IN + 1)}))
