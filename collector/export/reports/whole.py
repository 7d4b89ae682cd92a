"""Settles a report's period, and puts the rows of its plans together."""

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import suppress
from datetime import UTC, datetime
from statistics import fmean

from whichlink.collector.export.paths.grid import natural_order
from whichlink.collector.export.reports.plan_rows import PlanRows
from whichlink.collector.link_names import links_meant
from whichlink.collector.service import Service
from whichlink.model.availability import ROW_KEYS, TIMES, AvailabilityReport, ReportedIncident, Row
from whichlink.model.errors import InputError, unknown
from whichlink.model.network import Network


def report_of(
    service: Service,
    plans: Sequence[str],
    month: str | None = None,
    seconds: float | None = None,
    by: str | None = None,
    only: str | None = None,
) -> AvailabilityReport:
    """It is of a month in UTC, or of the last so many seconds, or else of this month.

    `only` means some links.
    """
    start, end = _period(service, plans, month, seconds)
    rows: list[Row] = []
    incidents: list[ReportedIncident] = []
    for name in plans:
        collector = service.collectors[name]
        if collector.plan.traits.judges_links:
            own = PlanRows(service.store, service.keepers[name].id, collector, start, end)
            plan = name if len(service.collectors) > 1 else None
            rows += (row.model_copy(update={"plan": plan}) for row in own.rows())
            incidents += own.reported.values()
    if only:
        rows = _chosen(rows, only, [service.collectors[name].plan.network for name in plans])
    counted = {id for row in rows for id in row.incident_ids}
    incidents = [one for one in incidents if one.id in counted]
    if by:
        rows = list(_grouped(rows, by))
    rows.sort(key=lambda row: (not row.name, natural_order(row.name)))
    return AvailabilityReport(
        start=start,
        end=end,
        by=by,
        rows=tuple(rows),
        incidents=tuple(sorted(incidents, key=lambda one: one.began)),
        simulated=service.is_simulated,
    )


def _period(
    service: Service, plans: Sequence[str], month: str | None, seconds: float | None
) -> tuple[float, float]:
    verdicts = [service.collectors[name].verdict for name in plans]
    interval_s = verdicts[0].interval_s
    judged_until = min(verdict.interval + 1 for verdict in verdicts) * interval_s
    if seconds is not None:
        if month:
            raise InputError("give a month or a duration, and not both")
        counts = service.store.counts(service.keepers[plans[0]].id)
        start = max(0, judged_until - seconds)
        bucket_s = counts.bucket_s(start, judged_until, interval_s)
        return start // bucket_s * bucket_s, judged_until
    month = month or f"{datetime.fromtimestamp(judged_until, UTC):%Y-%m}"
    if not (parts := re.fullmatch(r"(19[7-9][0-9]|2[0-9]{3})-(0?[1-9]|1[0-2])", month)):
        raise InputError(f"expected a month such as 2026-11, got {month[:40]!r}")
    year, number = map(int, parts.groups())
    start = datetime(year, number, 1, tzinfo=UTC).timestamp()
    end = datetime(year + number // 12, number % 12 + 1, 1, tzinfo=UTC).timestamp()
    if start > judged_until:
        raise InputError(f"the month {month} has not begun")
    return start, min(end, judged_until)


def _chosen(rows: Sequence[Row], text: str, networks: Sequence[Network]) -> list[Row]:
    """The rows' own names and labels go first, since they are those of the period."""

    def names_of(row: Row) -> list[str]:
        return [row.name, *row.labels.values(), *map("=".join, row.labels.items())]

    if chosen := [row for row in rows if text.casefold() in map(str.casefold, names_of(row))]:
        return chosen
    meant: set[str] = set()
    for network in networks:
        with suppress(InputError):
            meant.update(network.hops_named(link)[0].link for link in links_meant(network, text))
    if meant:
        return [row for row in rows if row.name in meant]
    raise InputError(unknown("link or label", text[:200], (k for r in rows for k in names_of(r))))


def _grouped(rows: Sequence[Row], label: str) -> Iterator[Row]:
    if label in ROW_KEYS:
        raise InputError(f"cannot group by {label!r}, since a column of the report has that name")
    if label not in (known := {key for row in rows for key in row.labels}):
        raise InputError(f"no link has that label: {unknown('label', label[:200], sorted(known))}")
    groups = defaultdict[tuple[str, str | None], list[Row]](list)
    for row in rows:
        groups[row.labels.get(label, ""), row.plan].append(row)
    for (value, plan), own in groups.items():
        round_trips_ms = [row.round_trip_ms for row in own if row.round_trip_ms is not None]
        shared = own[0].labels.items()
        yield Row(
            name=value,
            plan=plan,
            links=tuple(row.name for row in own),
            labels={k: text for k, text in shared if all(r.labels.get(k) == text for r in own)},
            **{key: round(sum(getattr(row, key) for row in own), 1) for key in TIMES},
            sent=sum(row.sent for row in own),
            lost=sum(row.lost for row in own),
            round_trip_ms=round(fmean(round_trips_ms), 3) if round_trips_ms else None,
            incidents=sum(row.incidents for row in own),
            incident_ids=tuple(dict.fromkeys(id for row in own for id in row.incident_ids)),
        )
