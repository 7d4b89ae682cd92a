"""Evaluates the intervals whose reports no verdict has seen in full, for the history alone.

The database says which those are, so it is all the same whether an agent was cut off, or the
collector stalled, or it was killed with the work half done. What the intervals show goes to the
collector as late sightings.
"""

import logging
import math
import sqlite3
from collections import defaultdict, deque
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextvars import ContextVar
from dataclasses import replace
from datetime import datetime
from itertools import islice
from typing import NamedTuple, Self

from whichlink.collector.counts.figures import Figures
from whichlink.collector.counts.streams import Streams
from whichlink.collector.evaluator import Evaluator
from whichlink.collector.incidents.incident import LoggedIncident
from whichlink.collector.incidents.records import Revision
from whichlink.collector.incidents.sighting import Shows, Sighting
from whichlink.collector.intake.reports import Past, Reports
from whichlink.collector.memory import Memory
from whichlink.collector.profiles import Profile
from whichlink.collector.settings import Settings
from whichlink.collector.storage.link_history import Point
from whichlink.collector.storage.store import Store, problem_of
from whichlink.collector.topology.names import Names
from whichlink.model.maintenance import Window
from whichlink.model.plan import Plan
from whichlink.model.verdict import Incident, Verdict
from whichlink.model.wire import Report

log = logging.getLogger(__name__)

_MARGIN = 5  # intervals on either side, so that a fault across the edge is seen whole
_LULL_S = 3.0, 60.0  # the least and the most, after which the spools are taken to be empty
_LONGEST_WAIT = 60  # intervals, for a lull
_LONGEST_WAIT_S = 600.0
_AROUND = 360  # intervals on either side, in which an incident may be of the same fault
_MOST_CLEARINGS = 60
_LIMIT_STANDS_AFTER = 10  # verdicts; one that only seemed to be there is refuted sooner
_BYTES_A_WRITE = 1 << 20
_BYTES_A_BASELINE = 100
_STAGES = tuple(f"whichlink.collector.{name}" for name in ("evidence", "inference", "incidents"))

_in_the_past = ContextVar("in_the_past", default=False)


class Basis(NamedTuple):
    """A copy of what the collector judges by, for another thread."""

    plan: Plan
    settings: Settings
    names: Names
    baselines_ms: Mapping[str, Mapping[str, float]]  # by profile
    streams: Streams
    windows: Sequence[Window] = ()

    @property
    def size(self) -> int:
        return _BYTES_A_BASELINE * sum(map(len, self.baselines_ms.values()))


class Limits(NamedTuple):
    """What a verdict says of routers' limits on their answers, which would excuse past loss."""

    policed: tuple[str, ...]
    is_on_trial: bool

    @classmethod
    def of(cls, verdict: Verdict) -> Self:
        return cls(verdict.policed, any(k.reason == "rate_limited" for k in verdict.links.values()))


class LateSpan(NamedTuple):
    """What some past intervals have shown."""

    # The sightings, and the stored incidents around them.
    by_profile: Mapping[str, tuple[Sequence[Sighting], Sequence[LoggedIncident]]]
    judged: Mapping[int, int]  # the part of the store's `pending` that they are


class Backfill:
    def __init__(self, name: str, settings: Settings, store: Store) -> None:
        self._name = name
        self._store = store
        self._interval_s = interval_s = settings.interval_s
        self.results: deque[LateSpan] = deque()  # for the collector's own thread
        self._unfinished = 0  # results that the database does not have yet
        self._lull = math.ceil(min(max(_MARGIN * interval_s, _LULL_S[0]), _LULL_S[1]) / interval_s)
        self._longest_wait = min(_LONGEST_WAIT, _LONGEST_WAIT_S / interval_s)
        self._pending: dict[int, int] = {}
        self._judging: dict[int, int] = {}
        self._waited = 0  # intervals
        self._unchanged_for = 0
        self._policed: dict[str, int] = {}  # routers, and in how many verdicts in a row
        self._steps: Iterator[bool] | None = None
        for stage in [one for one in logging.root.manager.loggerDict if one.startswith(_STAGES)]:
            logging.getLogger(stage).addFilter(_is_of_the_present)

    @property
    def is_waiting(self) -> bool:
        return bool(self._pending)

    def look(self, interval: int, limits: Limits | None, basis: Basis | None) -> None:
        """Call this after each verdict, and with a basis while `is_waiting`."""
        if limits:  # or else the verdict had no evidence
            self._policed = {name: self._policed.get(name, 0) + 1 for name in limits.policed}
        if self._steps or self._unfinished:
            return
        before = self._pending
        self._pending = self._store.pending(self._name, interval)
        self._waited = self._waited + 1 if self._pending else 0
        self._unchanged_for = self._unchanged_for + 1 if self._pending == before else 0
        is_unsure = any(verdicts < _LIMIT_STANDS_AFTER for verdicts in self._policed.values())
        is_unsure |= bool(limits and limits.is_on_trial)
        is_due = self._unchanged_for >= self._lull and not is_unsure
        is_due |= self._waited >= self._longest_wait
        if basis and self._pending and is_due:
            self._steps = self._evaluate(self._pending, interval, basis)
            self._judging = self._pending
            self._pending = {}
            self._waited = 0

    def finish(self, span: LateSpan) -> None:
        """Call this once a verdict has published the span's incidents."""
        self._unfinished -= 1
        self._store.mark_judged(self._name, span.judged)

    def step(self) -> bool:
        """Evaluate one interval, and say whether there was one."""
        token = _in_the_past.set(True)
        try:
            if self._steps and not next(self._steps, False):
                self._steps = None
        except sqlite3.DatabaseError as error:
            self._steps = None
            self._store.fail(problem_of(error))
        except Exception:
            # They would be pending at the next start too, and end the collector again and again.
            log.exception("cannot judge past intervals, so they are left out of the history")
            self._steps = None
            self._store.mark_judged(self._name, self._judging)
        finally:
            _in_the_past.reset(token)
        return self._steps is not None

    def _evaluate(self, pending: Mapping[int, int], last: int, basis: Basis) -> Iterator[bool]:
        log.info("judging %d past intervals, for the history", len(pending))
        past = Past(frozenset(self._policed))
        for span in _spans(pending, last):
            memories = {name: Memory(dict(own)) for name, own in basis.baselines_ms.items()}
            evaluator = Evaluator(basis.plan, basis.settings, memories, basis.names, watch_all=True)
            evaluator.describe(basis.plan.network, basis.windows)
            points: list[Point] = []
            errors = self._store.errors
            for interval in span:
                stored = self._store.reports(self._name, interval)
                reports = [report for report in stored if not report.clock_in_doubt]
                label = basis.plan.fingerprint
                results = {one.agent: one.result for one in reports if one.plan == label}
                verdict = evaluator.evaluate(Reports(interval, results, past=past))
                if reports and interval in pending:
                    points.append(self._point(verdict, evaluator, basis, reports))
                if sum(point.size for point in points) > _BYTES_A_WRITE:
                    self._store.add_late_points(points)
                    points = []
                yield True
            self._store.add_late_points(points)
            if self._store.errors != errors:  # they stay pending
                return
            judged = {interval: pending[interval] for interval in span if interval in pending}
            self.results.append(self._result(evaluator.take_revisions(), span, judged))
            self._unfinished += 1

    def _point(
        self, verdict: Verdict, evaluator: Evaluator, basis: Basis, reports: Sequence[Report]
    ) -> Point:
        """The reports for an earlier plan cannot be judged, but their counts are kept too."""
        label = basis.plan.fingerprint
        own = [one.result for one in reports if one.plan == label]
        others = [one for one in reports if one.plan != label]
        parts = [basis.streams.figures(one.plan, [one.result]) for one in others]
        figures = Figures.joined([evaluator.figures(basis.streams, label, own), *parts])
        counts = [(verdict.interval * self._interval_s, figures)]
        return Point.of(self._name, verdict, basis.names)._replace(counts=counts)

    def _result(
        self, revisions: Sequence[Revision], span: range, judged: Mapping[int, int]
    ) -> LateSpan:
        sightings = defaultdict[str, list[Sighting]](list)
        for record, logged in revisions:
            if logged:
                own = (*logged.log, *self._clearings(logged, span.stop))
                profile = record.fault.profile or Profile.name
                sightings[profile] += (replace(one, is_late=True) for one in own)
                _log(record)
        stored = defaultdict[str, list[LoggedIncident]](list)
        start = (span.start - _AROUND) * self._interval_s
        end = (span.stop + _AROUND) * self._interval_s
        if sightings:
            for one in self._store.logged_incidents(self._name, start, end, self._interval_s):
                if not one.is_open:  # the collector has the open ones
                    stored[one.status.latest.profile or Profile.name].append(one)
        return LateSpan({name: (own, stored[name]) for name, own in sightings.items()}, judged)

    def _clearings(self, incident: LoggedIncident, interval: int) -> Iterator[Sighting]:
        """The verdicts from this interval on did not look for the fault, but may rule it out."""
        start = interval * self._interval_s
        end = start + _AROUND * self._interval_s
        times = self._store.healthy_times(self._name, incident.subject.links, start, end)
        for time in islice(times, _MOST_CLEARINGS if incident.is_open else 0):
            yield Sighting(Shows.CLEAR, incident.subject, time - self._interval_s, time)


def _is_of_the_present(record: logging.LogRecord) -> bool:
    """What the stages log of a past interval would read as if it were happening now."""
    return not _in_the_past.get()


def _spans(intervals: Iterable[int], last: int) -> list[range]:
    spans: list[range] = []
    for interval in sorted(intervals):
        start = interval - _MARGIN
        if spans and start <= spans[-1].stop:
            start = spans.pop().start
        spans.append(range(start, min(interval + _MARGIN, last) + 1))
    return spans


def _log(incident: Incident) -> None:
    fault = incident.fault
    seen = fault.last_seen or incident.opened
    times = (f"{datetime.fromtimestamp(time):%F %X}" for time in (incident.opened, seen))
    fields = {"event": "late", "opened": incident.opened, "seen": seen}
    fields |= fault.model_dump(include={"links", "kind"})
    text = "for the history, from past reports: %s on %s from %s to %s"
    log.info(text, fault.kind, fault.culprit, *times, extra={"fields": fields})
