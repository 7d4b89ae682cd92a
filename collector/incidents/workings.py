"""Collects the recent counts and findings on one link, for `whichlink explain`."""

from collections.abc import Callable, Iterator, Sequence
from math import isfinite

import numpy as np

from whichlink.collector.inference.history import ADDED_DELAY, DELAY, LOST, SENT, Snapshot
from whichlink.collector.profiles import Profile
from whichlink.model.explanation import IntervalCount, MeasurementRecord, Workings
from whichlink.model.plan import Measurement, Plan

_INTERVALS_SHOWN = 5

WorkingsOn = Callable[[str], Workings]


def workings_on(
    plan: Plan, profile: Profile, measurements: Sequence[Measurement], history: Snapshot, link: str
) -> Workings:
    spellings = {link, *(hop.name for hop in plan.network.hops_named(link))}
    across = {m.id: m for m in measurements if not spellings.isdisjoint(m.shares or m.links)}
    # A method may also read something of its own, such as a test of one link.
    is_read = history.counts[:, SENT, :_INTERVALS_SHOWN].any(axis=1)
    is_read |= np.isfinite(history.delays_ms[:, DELAY, :_INTERVALS_SHOWN]).any(axis=1)
    firsts = (history.firsts[row] for row in np.flatnonzero(is_read).tolist())
    across |= {first.measurement.id: first.measurement for first in firsts if link in first.links}
    records = [
        MeasurementRecord(
            id=name,
            route=measurement.route,
            monitors=measurement.taps,
            profile=None if profile.is_default else profile.name,
            view=measurement.view,
            recent=tuple(_counts(name, history)),
        )
        for name, measurement in across.items()
    ]
    return Workings(
        records,
        [
            finding
            for last in history.notes[:1]
            for finding in last.findings
            if link in finding.links
        ],
        [e.observation for last in history.notes[:1] for e in last.link_evidence if e.link == link],
    )


def _counts(name: str, history: Snapshot) -> Iterator[IntervalCount]:
    row = history.rows.get(name)
    for age, notes in reversed(list(enumerate(history.notes[:_INTERVALS_SHOWN]))):
        fields: dict[str, object] = {}
        if row is not None:
            counts = history.counts[row, :, age]
            if counts[SENT]:
                fields |= {"sent": int(counts[SENT]), "lost": int(counts[LOST])}
            delays_ms = history.delays_ms[row, :, age]
            delays = {"delay_ms": delays_ms[DELAY], "added_delay_ms": delays_ms[ADDED_DELAY]}
            fields |= {key: round(ms, 3) for key, ms in delays.items() if isfinite(ms)}
        if why := notes.withheld.get(name):
            fields |= why._asdict()
        if fields:
            yield IntervalCount.model_validate({"interval": notes.interval} | fields)
