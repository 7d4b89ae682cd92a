"""Collects the recent counts and findings on one link, for `whichlink explain`."""

from collections.abc import Iterator, Sequence
from math import isfinite

import numpy as np

from whichlink.collector.inference.recent import Recent, Snapshot
from whichlink.collector.profiles import Profile
from whichlink.model.explanation import IntervalCount, MeasurementRecord, Workings
from whichlink.model.plan import Measurement, Plan

_INTERVALS_SHOWN = 5


def workings_on(
    link: str, plan: Plan, profile: Profile, measurements: Sequence[Measurement], recent: Recent
) -> Workings:
    snapshots = recent.snapshots[-_INTERVALS_SHOWN:]
    spellings = {link, *(hop.name for hop in plan.network.hops_named(link))}
    across = {m.id: m for m in measurements if not spellings.isdisjoint(m.shares or m.links)}
    # A method may also read something of its own, such as a test of one link.
    read = {row for snapshot in snapshots for row in snapshot.rows.tolist()}
    firsts = (recent.routes.firsts[row] for row in sorted(read))
    across |= {first.measurement.id: first.measurement for first in firsts if link in first.links}
    records = [
        MeasurementRecord(
            id=name,
            route=measurement.route,
            monitors=measurement.taps,
            profile=None if profile.is_default else profile.name,
            recent=tuple(_counts(name, recent.routes.rows.get(name, -1), snapshots)),
        )
        for name, measurement in across.items()
    ]
    return Workings(
        records,
        [finding for last in snapshots[-1:] for finding in last.findings if link in finding.links],
        [e.observation for last in snapshots[-1:] for e in last.link_evidence if e.link == link],
    )


def _counts(name: str, row: int, snapshots: Sequence[Snapshot]) -> Iterator[IntervalCount]:
    for snapshot in snapshots:
        fields: dict[str, object] = {}
        for place in np.flatnonzero(snapshot.rows == row):
            if snapshot.sent[place]:
                fields |= {"sent": int(snapshot.sent[place]), "lost": int(snapshot.lost[place])}
            delays = {"delay_ms": snapshot.delay_ms, "added_delay_ms": snapshot.added_ms}
            fields |= {k: round(ms[place], 3) for k, ms in delays.items() if isfinite(ms[place])}
        if why := snapshot.withheld.get(name):
            fields |= why._asdict()
        if fields:
            yield IntervalCount.model_validate({"interval": snapshot.interval} | fields)
