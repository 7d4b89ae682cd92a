"""Measures loss and delay on each branch of a flow that routers split by ECMP.

A tap on one branch sees only part of the flow, so counts cannot be compared. Single packets can:

- All taps sample the packets with the smallest digests, so under the least of their cut-offs they
  agree on the sample. A sampled packet that is missing at a later tap was lost.
- A digest ends in a hash of the packet's addresses and ports, its *microflow*. Routers keep a
  microflow on one branch. The taps that saw its last packet to arrive tell which.
- A packet counts only if its branch was known before it came, so that losing it hides nothing.
"""

from collections import deque
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from whichlink.collector.evidence.passive.causes.sieve import Sieve
from whichlink.collector.evidence.passive.samples.matching import match
from whichlink.collector.evidence.passive.samples.seen import Seen
from whichlink.collector.evidence.passive.samples.tables import SAMPLE, is_thinned
from whichlink.model.digests import MICROFLOW_BITS
from whichlink.model.report import FlowCount

SAMPLES_PER_FLOW = 512

_REPORTS_KEPT = 3
_MAX_PATIENCE_NS = 500_000_000
_MICROFLOWS_KEPT = 8192
_EVERY_DIGEST = (1 << 64) - 1
_MICROFLOW_MASK = np.uint64((1 << MICROFLOW_BITS) - 1)
_NO_SAMPLES = np.zeros(0, SAMPLE)

Branch = frozenset[str]
"""The witnesses that it passes."""

_Samples = NDArray[np.void]


class _Report(NamedTuple):
    samples: _Samples
    cut_off: int


class _Passage(NamedTuple):
    """Each array has an entry for each of some packets."""

    is_seen: NDArray[np.bool_]  # by one tap
    times_ns: NDArray[np.int64]


class BranchMeter:
    def __init__(self, source: str, target: str) -> None:
        self._source = source
        self._target = target
        self._branches: dict[int, Branch] = {}  # by microflow, the least recent first
        self._transit_ns: int | None = None  # includes the offset between the taps' clocks
        self._reports: dict[str, deque[_Report]] = {}
        self._since_ns: dict[str, int] = {}
        self._waiting = _NO_SAMPLES  # departures that may still arrive
        self._passages: dict[str, _Passage] = {}  # of the last interval's packets, by tap
        self._rows: dict[Branch, list[int]] = {}  # of those packets

    def update(
        self, seen: Mapping[str, Seen], witnesses: Sequence[str], sieve: Sieve | None
    ) -> None:
        """Take the taps' reports, and what has sorted the flow's packets if some are missing."""
        self._rows = {}
        settled = self._take(self._counts(seen, witnesses))
        if not settled.issuperset((self._source, self._target, *witnesses)):
            self._waiting = _NO_SAMPLES
            return
        samples = {tap: _each_once([one.samples for one in self._reports[tap]]) for tap in settled}
        waiting = _each_once([self._waiting, self._reports[self._source][-1].samples])
        has_arrived, times_ns = _passage(waiting, samples[self._target])
        if has_arrived.any():
            self._transit_ns = int(np.median((times_ns - waiting["time_ns"])[has_arrived]))
        if self._transit_ns is None:
            self._waiting = _NO_SAMPLES
            return
        target = seen[self._target].result
        patience_ns = min(_MAX_PATIENCE_NS, (target.end_ns - target.start_ns) // 4)
        due_ns = target.end_ns - patience_ns - self._transit_ns
        if sieve:
            due_ns = min(due_ns, sieve.matcher.judged_until_ns)
            waiting = waiting[~np.isin(waiting["digest"], sieve.left_out)]
        is_due = waiting["time_ns"] <= due_ns
        self._waiting = waiting[~is_due]
        cut_off = min(one.cut_off for tap in settled for one in self._reports[tap])
        due = waiting[is_due & (waiting["digest"] <= np.uint64(cut_off))]
        self._passages = {tap: _passage(due, own) for tap, own in samples.items()}
        self._sort_by_branch(due, witnesses)

    def branches_of(self, digests: NDArray[np.uint64]) -> NDArray[np.intp]:
        """Give each packet a number for its branch. Those whose branch is not known share one."""
        microflows, rows = np.unique(digests & _MICROFLOW_MASK, return_inverse=True)
        numbers: dict[Branch | None, int] = {}
        branches = map(self._branches.get, microflows.tolist())
        return np.array([numbers.setdefault(one, len(numbers)) for one in branches], np.intp)[rows]

    def span(self, branch: Branch, first: str, last: str) -> tuple[int, list[int]]:
        """Return the last interval's packets sent between two taps, and each arrival's delay."""
        if branch not in self._rows or not self._passages.keys() >= {first, last}:
            return 0, []
        departure = self._passages[first]
        arrival = self._passages[last]
        rows = np.array(self._rows[branch])
        sent = rows[departure.is_seen[rows]]
        arrived = sent[arrival.is_seen[sent]]
        return len(sent), (arrival.times_ns[arrived] - departure.times_ns[arrived]).tolist()

    def _counts(self, seen: Mapping[str, Seen], witnesses: Sequence[str]) -> dict[str, FlowCount]:
        """Return the counts whose samples can be compared with the source's."""
        flow = self._source, self._target
        counts = {
            tap: count
            for tap in (*flow, *witnesses)
            if witnesses and tap in seen and (count := seen[tap].counts.get(flow))
            if not (seen[tap].has_details and is_thinned(count))
        }
        return counts if len({one.digest_without for one in counts.values()}) == 1 else {}

    def _take(self, counts: Mapping[str, FlowCount]) -> set[str]:
        """Returns the taps that have counted without a gap since the report before."""
        since_ns = {tap: count.since_ns for tap, count in counts.items() if not count.oversized}
        settled = {tap for tap, since in since_ns.items() if self._since_ns.get(tap) == since}
        self._since_ns = since_ns
        self._reports = {
            tap: self._reports[tap] if tap in settled else deque(maxlen=_REPORTS_KEPT)
            for tap in since_ns
        }
        for tap, reports in self._reports.items():
            samples = _each_once([np.frombuffer(counts[tap].packed_samples, SAMPLE)])
            is_full = len(samples) >= SAMPLES_PER_FLOW
            cut_off = int(samples["digest"][SAMPLES_PER_FLOW - 1]) if is_full else _EVERY_DIGEST
            reports.append(_Report(samples, cut_off))
        return settled

    def _sort_by_branch(self, due: _Samples, witnesses: Sequence[str]) -> None:
        microflows = (due["digest"] & _MICROFLOW_MASK).tolist()
        is_seen = {tap: own.is_seen.tolist() for tap, own in self._passages.items()}
        for row in due["time_ns"].argsort(kind="stable").tolist():
            known = branch = self._branches.pop(microflows[row], None)
            if is_seen[self._target][row]:
                branch = frozenset(tap for tap in witnesses if is_seen[tap][row])
            if branch is not None:
                self._branches[microflows[row]] = branch
                if known is not None:
                    self._rows.setdefault(branch, []).append(row)
            if len(self._branches) > _MICROFLOWS_KEPT:
                del self._branches[next(iter(self._branches))]


def _each_once(parts: Sequence[_Samples]) -> _Samples:
    """Return the last sample of each digest, in the order of the digests."""
    latest_first = np.concatenate(parts)[::-1]
    samples: _Samples = latest_first[np.unique(latest_first["digest"], return_index=True)[1]]
    return samples


def _passage(packets: _Samples, at_a_tap: _Samples) -> _Passage:
    rows = match(packets["digest"], at_a_tap["digest"]).rows
    return _Passage(rows >= 0, np.append(at_a_tap["time_ns"], 0)[rows])
