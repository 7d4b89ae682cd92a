"""Keeps the running counts of the watched flows, and makes each interval's result."""

from collections import Counter
from collections.abc import Iterator
from itertools import islice
from typing import Any

import numpy as np
from numpy.typing import NDArray

from whichlink.agent.tap import samples
from whichlink.agent.tap.classifier import Classifier
from whichlink.agent.tap.details import details_of, host_hashes
from whichlink.agent.tap.frames import Packets, runs
from whichlink.agent.tap.intake import FrameCounts
from whichlink.agent.tap.names import Names
from whichlink.agent.tap.offloads import as_segments
from whichlink.agent.tap.samples import POSITION, SLOT, Samples
from whichlink.model.digests import DETAIL_BYTES
from whichlink.model.report import (
    EDGE_SAMPLES,
    MOST_ABSENT_HOSTS,
    MOST_BUSY_TARGETS,
    FlowCount,
    TapResult,
)
from whichlink.model.task import TapTask

_PACKETS_PER_FLOW_IN_A_BATCH = 100
_FLOW = np.dtype(
    [
        ("since_ns", "i8"),
        ("packets", "i8"),
        ("bytes", "i8"),
        ("squared_bytes", "f8"),
        ("oversized", "i8"),
        ("by_sequence", "?"),
    ]
)


class FlowCounters:
    def __init__(
        self, task: TapTask, now_ns: int, mtu: int = 1500, names_traffic: bool = False
    ) -> None:
        self.mtu = mtu
        self.is_merging = False  # the tap's own card merges TCP packets, also under the MTU
        self._start_ns = now_ns
        self._names = Names() if names_traffic else None
        self._sent: Counter[str] = Counter()
        self._begin(task, now_ns)

    def assign(self, task: TapTask, now_ns: int) -> None:
        """Watch other flows. Those that stay keep their counts and samples."""
        self._count()
        old, flows, rows = self.task, self._flows, self._samples.all()
        cut_offs = self._samples.cut_offs[:-1]
        self._sent += self._classifier.take_sent()
        self._begin(task, now_ns)
        if _rules(old) != _rules(task) or not task.flows:
            return
        slots = {flow: slot for slot, flow in enumerate(task.flows)}
        moved = np.array([slots.get(flow, -1) for flow in old.flows], np.int64)
        moved[self._flows["by_sequence"][moved] != flows["by_sequence"]] = -1
        self._flows[moved[moved >= 0]] = flows[moved >= 0]
        self._samples.cut_offs[moved[moved >= 0]] = cut_offs[moved >= 0]
        rows[:, SLOT] = new_slots = moved[rows[:, SLOT]]
        self._samples.keep(rows := rows[new_slots >= 0])
        later = self._flows["packets"][rows[:, SLOT]] - rows[:, POSITION].astype(np.int64)
        self._samples.keep_tails(rows[later < EDGE_SAMPLES])

    def add(self, packets: Packets) -> None:
        slots, count = self._classifier.classify(packets), len(self._flows)
        if self._names:
            self._names.look_at(packets, self.task.digest_key)
        if self.task.shares:
            # The digest's low half, since its high half decides what is a sample.
            lots = packets.digests & 0xFFFF_FFFF
            slots[(lots < self._lots[0].take(slots)) | (lots >= self._lots[1].take(slots))] = count
            self._flows["bytes"] += _sums(slots, count, packets.lengths)
            self._flows["squared_bytes"] += _sums(slots, count, packets.lengths**2)
        if self._by_sequence.any() and (is_chosen := self._by_sequence.take(slots)).any():
            packets, rows, is_whole = as_segments(packets, is_chosen, self.task)
            slots = slots.take(rows)
            self._flows["oversized"] += _sums(slots, count, (packets.lengths > self.mtu) & is_whole)
        elif packets.lengths.max(initial=0) > self.mtu:
            self._flows["oversized"] += _sums(slots, count, packets.lengths > self.mtu)
        self._waiting.append((slots, packets))
        self._waiting_count += len(slots)
        # Each count costs some work for every flow, which only a large batch makes up for.
        if self._waiting_count >= _PACKETS_PER_FLOW_IN_A_BATCH * count:
            self._count()

    def result(
        self, end_ns: int, counts: FrameCounts, dropped: int = 0, is_void: bool = False
    ) -> TapResult:
        """Close the interval. If frames were missed, no count is whole, and all start anew."""
        sent, self._sent = self._sent + self._classifier.take_sent(), Counter()
        if dropped or is_void:
            self._begin(self.task, end_ns)
        self._count()
        absent = np.fromiter(islice(counts.neighbours.absent, MOST_ABSENT_HOSTS), np.uint64)
        result = TapResult(
            start_ns=self._start_ns,
            end_ns=end_ns,
            frames=counts.frames,
            dropped=dropped,
            duplicates=counts.duplicates,
            skipped=counts.skipped,
            flows=tuple(self._flow_counts()),
            counting=self.task.counting,
            busy_targets=dict(sent.most_common(MOST_BUSY_TARGETS)),
            absent_hosts=host_hashes(absent, self.task.digest_key).tolist(),
            names=tuple(self._names.found.items()) if self._names else None,
        )
        self._start_ns = end_ns
        self._flows["oversized"] = 0
        self._samples = Samples(self._wanted)
        return result

    def _flow_counts(self) -> Iterator[FlowCount]:
        rows, flows, details = self._samples.all(), self._flows, b""
        bounds = np.searchsorted(rows[:, SLOT], np.arange(len(flows) + 1, dtype=np.uint64)).tolist()
        packed, size = rows[:, :SLOT].astype("<u8").tobytes(), 8 * SLOT
        if self.task.counting > 1:
            headers, lengths = rows[:, samples.HEADERS :].T, rows[:, samples.LENGTH].view(np.int64)
            details = details_of(headers.copy(), lengths, self.task.digest_key).tobytes()
        if self.is_merging:
            flows["oversized"] += ~flows["by_sequence"]
        cut_offs = self._samples.cut_offs.tolist()
        for slot, (flow, values) in enumerate(zip(self.task.flows, flows.tolist(), strict=True)):
            start, end = bounds[slot : slot + 2]
            running: dict[str, Any] = dict(zip(_FLOW.names or (), values, strict=True))
            yield FlowCount(
                flow=flow,
                packed_samples=packed[start * size : end * size],
                packed_details=details[start * DETAIL_BYTES : end * DETAIL_BYTES],
                cut_off=cut_offs[slot],
                **running,
            )

    def _begin(self, task: TapTask, now_ns: int) -> None:
        self.task = task
        self._classifier = Classifier(task.prefixes, task.flows, task.home)
        self._waiting: list[tuple[NDArray[Any], Packets]] = []
        self._waiting_count = 0
        looks = {look.flow: look for look in task.closer_looks}
        own = [looks.get(flow) for flow in task.flows]
        wanted = [look.samples if look else task.samples_per_flow for look in own]
        self._wanted = np.array(wanted, np.int64)
        self._by_sequence = np.array([*(bool(look and look.by_sequence) for look in own), False])
        self._flows = np.zeros(len(task.flows), _FLOW)
        self._flows["since_ns"], self._flows["by_sequence"] = now_ns, self._by_sequence[:-1]
        self._lots = np.round(np.array([*(task.shares or ()), (0, 0)]).T * 2**32).astype(np.uint64)
        self._samples = Samples(self._wanted)
        if self._names:
            self._names.ask(task.wanted_names)

    def _count(self) -> None:
        if not self._waiting:
            return
        parts = [(own, p.digests, p.times_ns, p.lengths, p.headers.T) for own, p in self._waiting]
        slots, digests, times_ns, lengths, headers = (
            np.concatenate(column, axis=-1) for column in zip(*parts, strict=True)
        )
        self._waiting, self._waiting_count = [], 0
        by_flow = np.argsort(slots, kind="stable")
        wide_slots = slots.astype(np.intp)
        sizes = np.bincount(wide_slots, minlength=len(self._flows) + 1)[:-1]
        before, ends = self._flows["packets"].copy(), np.cumsum(sizes)
        self._flows["packets"] += sizes
        if not self.task.samples_per_flow:
            return
        # For a packet at some place in `by_flow`, its position is that place plus its flow's shift.
        shifts = before + 1 - (ends - sizes)

        def rows_at(places: NDArray[np.intp]) -> samples.Rows:
            chosen = by_flow.take(places)
            own_slots = wide_slots.take(chosen)
            rows = np.empty((len(chosen), samples.COLUMNS), np.uint64)
            rows[:, POSITION], rows[:, SLOT] = places + shifts.take(own_slots), own_slots
            rows[:, samples.DIGEST] = digests.take(chosen)
            rows[:, samples.TIME] = times_ns.take(chosen)
            rows[:, samples.LENGTH] = lengths.take(chosen)
            rows[:, samples.HEADERS :] = headers.take(chosen, axis=1).T
            return rows

        is_picked = (digests <= self._samples.cut_offs.take(wide_slots)).take(by_flow)
        if (heads := np.clip(EDGE_SAMPLES - before, 0, sizes)).any():
            is_picked[runs(ends - sizes, heads)] = True
        self._samples.keep(rows_at(np.flatnonzero(is_picked[: sizes.sum()])))
        tails = np.minimum(sizes, EDGE_SAMPLES)
        self._samples.keep_tails(rows_at(runs(ends - tails, tails)))


def _rules(task: TapTask) -> object:
    """Counts go on from one task to the next only while these stay the same."""
    return task.digest_key, task.prefixes, task.shares, task.counting


def _sums(slots: NDArray[Any], count: int, weights: NDArray[Any]) -> NDArray[np.int64]:
    return np.bincount(slots, weights, count + 1)[:count].astype(np.int64)
