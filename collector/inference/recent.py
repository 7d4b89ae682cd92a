"""Keeps the last few intervals in little memory, for explanations and for looking back."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from whichlink.collector.evidence.link_evidence import LinkEvidence
from whichlink.collector.evidence.reading import Evidence
from whichlink.collector.inference.base import Findings
from whichlink.collector.inference.table import Floats, Indexes, Routes, Table
from whichlink.model.reasons import Why
from whichlink.model.verdict import Fault

INTERVALS_KEPT = 10


class Snapshot(NamedTuple):
    """One interval. Its arrays have an entry for each reading, whose lasting row is in `rows`."""

    interval: int
    rows: Indexes
    sent: Floats
    lost: Floats
    packets_per_sample: Floats
    delay_ms: Floats
    added_ms: Floats
    withheld: Mapping[str, Why]
    link_evidence: Sequence[LinkEvidence]
    findings: Sequence[Fault]


class Recent:
    """`snapshots` has the newest last. It is replaced whole, so other threads may read it."""

    def __init__(self, routes: Routes) -> None:
        self.routes = routes
        self.snapshots: tuple[Snapshot, ...] = ()

    def add(self, evidence: Evidence, table: Table, findings: Findings) -> None:
        snapshot = Snapshot(
            evidence.interval,
            table.rows,
            table.sent,
            table.lost,
            table.packets_per_sample,
            table.delay_ms,
            table.added_ms,
            {name: one.why for name, one in evidence.withheld.items()},
            evidence.link_evidence,
            findings.faults,
        )
        self.snapshots = (*self.snapshots[1 - INTERVALS_KEPT :], snapshot)

    def packets(self, snapshot: Snapshot, links: Sequence[str]) -> tuple[int, int]:
        """Return the packets that were sent and lost across these links, each counted once."""
        is_across = self.routes.crossing(links)[snapshot.rows] > 0
        by_traffic: dict[object, tuple[float, float]] = {}
        for place in np.flatnonzero(is_across).tolist():
            key = self.routes.firsts[snapshot.rows[place]].measurement.traffic
            scale = snapshot.packets_per_sample[place]
            counts = snapshot.lost[place] * scale, snapshot.sent[place] * scale
            by_traffic[key] = max(by_traffic.get(key, counts), counts)
        lost, sent = np.sum([(0, 0), *by_traffic.values()], axis=0)
        return int(sent), int(lost)
