"""Makes a report's row for each link of one plan."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence, Set
from itertools import chain
from math import ceil, inf

import numpy as np

from whichlink.collector.core import Collector
from whichlink.collector.counts.figures import ACCOUNT, Column, blank, ratio
from whichlink.collector.counts.table import Floats
from whichlink.collector.export.reports.times import During, seconds_by_state, state_in, times_of
from whichlink.collector.storage.store import Store
from whichlink.model.availability import ReportedIncident, Row
from whichlink.model.verdict import Incident, Span

_MOST_INCIDENTS = 1_000_000
_MOST_MAPS = 6  # that are searched for the labels that links had


class PlanRows:
    """Links go by their ids here, with both directions together."""

    def __init__(
        self, store: Store, plan_id: str, collector: Collector, start: float, end: float
    ) -> None:
        self._store = store
        self._plan_id = plan_id
        self._plan, self._names, self._verdict, _ = collector.explainer
        self._start = start
        self._end = end
        self._judged_until = (self._verdict.interval + 1) * self._verdict.interval_s
        self._reader = store.counts(plan_id)
        self._kept_from = self._start_of_what_is_kept()
        self._whole = {id: known.ids[0] for known in collector.identities.links for id in known.ids}
        self._windows = defaultdict[str, list[Span]](list)
        for window in collector.windows:
            for link in window.links if window.overlaps(start, end) else ():
                self._windows[link].append(Span.whole(window.start, window.end))
        self._incidents = defaultdict[str, list[Incident]](list)
        for incident in store.incidents_between(plan_id, start, end, _MOST_INCIDENTS):
            ids = incident.fault.link_ids or incident.fault.links
            for link in {self._whole.get(id, id) for id in ids}:
                self._incidents[link].append(incident)
        self.reported: dict[str, ReportedIncident] = {}

    def rows(self) -> Iterator[Row]:
        counts = self._counts()
        network = self._plan.network
        present = {self._names.id_of(name): link for name, link in network.named_links.items()}
        judged = (network.hops_named(link)[0].link for link in self._verdict.links)
        gone = [link for link in counts if link not in present]
        is_past = self._end < self._judged_until
        then = self._last_labels(set(counts if is_past else gone))
        for link in dict.fromkeys(chain(map(self._names.id_of, judged), gone)):
            labels = {**(present[link].labels if link in present else {}), **then.get(link, {})}
            yield self._row(link, labels, counts.get(link, blank(1)))

    def _start_of_what_is_kept(self) -> float:
        """A time needs both its incidents and its counts, or it would seem all up or all down."""
        kept_s = min(self._store.retention.incidents_s, self._store.counts_kept_s)
        kept_from = max(self._judged_until - kept_s, self._reader.kept_from())
        if kept_from <= self._start:
            return self._start
        bucket_s = self._reader.bucket_s(kept_from, self._end, self._verdict.interval_s)
        return ceil(kept_from / bucket_s) * bucket_s

    def _counts(self) -> dict[str, Floats]:
        """Return for each link a row of figures for each profile."""
        reader = self._reader
        stored = reader.series_since(self._kept_from)
        series = {number: one for number, one in stored.items() if one.source.startswith(ACCOUNT)}
        totals = reader.totals(series, self._kept_from, self._end, self._verdict.interval_s)
        rows = defaultdict[str, list[Floats]](list)
        for one, total in zip(series.values(), totals, strict=True):
            if total[Column.SECONDS] or total[Column.SENT]:
                rows[one.source.removeprefix(ACCOUNT)].append(total)
        return {link: np.array(own) for link, own in rows.items()}

    def _last_labels(self, links: Set[str]) -> dict[str, Mapping[str, str]]:
        """Return the labels that the links last had within the period."""
        found: dict[str, Mapping[str, str]] = {}
        times = self._store.map_times(self._plan_id) if links else []
        within = (one for one in reversed(times) if one.start < self._end and one.end > self._start)
        for digest in list(dict.fromkeys(one.digest for one in within))[:_MOST_MAPS]:
            if len(found) < len(links) and (stored := self._store.route_map(digest)):
                for name, link in stored.network.named_links.items():
                    if (id := stored.ids.get(name, name)) in links:
                        found.setdefault(id, link.labels)
        return found

    def _row(self, link: str, labels: Mapping[str, str], counts: Floats) -> Row:
        spans = defaultdict[During, list[Span]](list, {During.MAINTENANCE: self._windows[link]})
        for incident in self._incidents[link]:
            spans[state_in(incident.fault)] += self._spans_of(incident)
        seconds = seconds_by_state(spans, self._start, self._end)
        measured_s = float(counts[:, Column.SECONDS].max())
        times = times_of(seconds, measured_s, self._end - self._start)
        sums = counts.sum(axis=0)
        round_trip_ms = ratio(sums[Column.MEDIANS_MS], sums[Column.TIMED]).item()
        has_round_trip = not np.isnan(round_trip_ms) and not self._plan.traits.is_directed
        name = self._names.name_of(link)
        counted = list(self._counted(link))
        return Row(
            name=name,
            links=(name,),
            labels=dict(labels),
            **{key: round(value, 1) for key, value in times._asdict().items()},
            sent=round(sums[Column.OWN_SENT]),
            lost=round(max(0, sums[Column.OWN_LOST])),
            round_trip_ms=round(max(0, round_trip_ms), 3) if has_round_trip else None,
            incidents=_events_among(counted),
            incident_ids=tuple(one.id for one in counted),
        )

    def _spans_of(self, incident: Incident) -> list[Span]:
        """An earlier release's incidents have none, and their time has no counts either."""
        kept = (one for one in incident.fault.spans or () if one.end > self._kept_from)
        starts = ((max(one.start, self._kept_from), one) for one in kept)
        return [Span(start, one.end, one.share * (one.end - start)) for start, one in starts]

    def _counted(self, link: str) -> Iterator[Incident]:
        """Yield the incidents that name the link, and that were not wholly planned."""
        for incident in sorted(self._incidents[link], key=lambda one: one.began):
            fault = incident.fault
            state = state_in(fault)
            spans = {During.MAINTENANCE: self._windows[link], state: self._spans_of(incident)}
            seconds = seconds_by_state(spans, self._start, self._end)[state]
            is_planned = fault.planned and not fault.severities
            if seconds and state is not During.SUSPECTED and not is_planned:
                self.reported[incident.id] = ReportedIncident(
                    id=incident.id,
                    link=fault.culprit,
                    kind=fault.kind,
                    began=incident.began,
                    ended=incident.ended,
                    seconds=round(seconds, 1),
                )
                yield incident


def _events_among(incidents: Sequence[Incident]) -> int:
    """Each direction and each profile has its own incident, which are one event to a carrier."""
    events = 0
    lasts_until = defaultdict[str, float](lambda: -inf)  # by kind
    for one in sorted(incidents, key=lambda one: one.began):
        kind = one.fault.kind
        events += one.began > lasts_until[kind]
        lasts_until[kind] = max(lasts_until[kind], one.ended or inf)
    return events
