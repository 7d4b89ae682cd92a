"""The one history of each measurement's recent counts and delays.

Loss sums, the background's estimate, short outages, incidents and `explain` all read it.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from whichlink.collector.evidence.link_evidence import LinkEvidence
from whichlink.collector.evidence.reading import Evidence
from whichlink.collector.inference.table import Floats, Measuring, Routes, Table
from whichlink.model.reasons import Why
from whichlink.model.verdict import Finding

INTERVALS_KEPT = 60
INTERVALS_IN_DETAIL = 10  # for so many, the delays and the notes are kept too

SENT = 0
LOST = 1
DELAY = 0
ADDED_DELAY = 1


class Notes(NamedTuple):
    """What an interval showed beside its numbers."""

    interval: int
    withheld: Mapping[str, Why]  # by measurement
    link_evidence: Sequence[LinkEvidence]
    findings: Sequence[Finding]


class Snapshot(NamedTuple):
    """The last intervals, in detail. It never changes, so other threads may read it."""

    rows: Mapping[str, int]
    firsts: Sequence[Measuring]
    counts: Floats
    delays_ms: Floats
    notes: Sequence[Notes]


class History:
    """Its arrays go by row, then by quantity, and then by age; the last interval has the age 0."""

    def __init__(self, routes: Routes) -> None:
        self.routes = routes
        self._counts = routes.per_row(0, (2, INTERVALS_KEPT), np.float32)
        self._delays_ms = routes.per_row(np.nan, (2, INTERVALS_IN_DETAIL))
        self._packets_per_sample = routes.per_row(1)
        self.snapshot = self._snapshot(())

    @property
    def counts(self) -> Floats:
        """The packets sent and lost. A measurement that gave no reading has sent none."""
        return self._counts.values

    def add(self, table: Table) -> None:
        self._counts.push(table.rows, np.column_stack([table.sent, table.lost]))
        self._delays_ms.values = self._delays_ms.values.copy()  # the snapshot keeps the old ones
        self._delays_ms.push(table.rows, np.column_stack([table.delay_ms, table.added_ms]))
        self._packets_per_sample.values[table.rows] = table.packets_per_sample

    def annotate(self, evidence: Evidence, findings: Sequence[Finding]) -> None:
        """Complete the interval that was added last."""
        withheld = {name: one.why for name, one in evidence.withheld.items()}
        notes = Notes(evidence.interval, withheld, evidence.link_evidence, findings)
        self.snapshot = self._snapshot((notes, *self.snapshot.notes[: INTERVALS_IN_DETAIL - 1]))

    def packets_across(self, links: Sequence[str]) -> tuple[Floats, Floats]:
        """Return by age the packets that were sent and lost across these links, each one once."""
        rows = np.flatnonzero(self.routes.crossing(links))
        packets = self.counts[rows] * self._packets_per_sample.values[rows, None, None]
        firsts: dict[object, int] = {}
        for place, row in enumerate(rows.tolist()):
            first = firsts.setdefault(self.routes.firsts[row].measurement.traffic, place)
            if first != place:
                packets[first] = _worse(packets[place], packets[first])
                packets[place] = 0
        sent, lost = packets.sum(axis=0)
        return sent, lost

    def _snapshot(self, notes: Sequence[Notes]) -> Snapshot:
        routes = self.routes
        counts = self.counts[:, :, :INTERVALS_IN_DETAIL].copy()
        return Snapshot(routes.rows, routes.firsts, counts, self._delays_ms.values, notes)


def _worse(one: Floats, other: Floats) -> Floats:
    """Take for each age the count that has lost more, or else the larger one."""
    is_larger = (one[LOST] == other[LOST]) & (one[SENT] > other[SENT])
    return np.where((one[LOST] > other[LOST]) | is_larger, one, other)
