"""Keeps the running counts of the watched flows, and makes each interval's result."""

from collections import Counter
from collections.abc import Iterator
from functools import partial
from itertools import islice
from threading import Lock
from typing import Any

import numpy as np
from numpy.typing import NDArray

from whichlink.agent.tap import samples
from whichlink.agent.tap.classifier import Classifier
from whichlink.agent.tap.cores import ONE_CORE, Cores
from whichlink.agent.tap.details import details_of, host_hashes
from whichlink.agent.tap.frames import Packets
from whichlink.agent.tap.intake import FrameCounts
from whichlink.agent.tap.names import Names
from whichlink.agent.tap.offloads import as_segments
from whichlink.agent.tap.rewritten import without_fields
from whichlink.agent.tap.samples import POSITION, SLOT, Samples
from whichlink.agent.tap.sampling import NOT_SAMPLED, last_lot, lots_of
from whichlink.agent.tap.slots import Slots, Sorted
from whichlink.agent.tap.stretch import Stretch
from whichlink.model.digests import DETAIL_BYTES
from whichlink.model.report import (
    EDGE_SAMPLES,
    MOST_ABSENT_HOSTS,
    MOST_BUSY_TARGETS,
    FlowCount,
    TapResult,
)
from whichlink.model.task import TapTask

_PACKETS_PER_FLOW_IN_A_BATCH, _MOST_WAITING = 250, 1 << 20
_FLOW = np.dtype(
    [
        ("since_ns", "i8"),
        ("packets", "i8"),
        ("bytes", "i8"),
        ("squared_bytes", "f8"),
        ("oversized", "i8"),
        ("by_sequence", "?"),
        ("digest_without", "u1"),
    ]
)


class FlowCounters:
    def __init__(
        self,
        task: TapTask,
        now_ns: int,
        mtu: int = 1500,
        names_traffic: bool = False,
        cores: Cores = ONE_CORE,
    ) -> None:
        self._cores, self._lock, self._not_sampled = cores, Lock(), 0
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
        old_counts = self._slots.counts
        cut_offs = self._samples.cut_offs[:-1]
        self._sent += self._classifier.take_sent()
        self._begin(task, now_ns)
        if _rules(old) != _rules(task) or not task.flows:
            return
        slots = {count: slot for slot, count in enumerate(self._slots.counts)}
        moved = np.array([slots.get(count, -1) for count in old_counts], np.int64)
        for rule in ("by_sequence", "digest_without"):
            moved[self._flows[rule][moved] != flows[rule]] = -1
        self._flows[moved[moved >= 0]] = flows[moved >= 0]
        self._samples.cut_offs[moved[moved >= 0]] = cut_offs[moved >= 0]
        rows[:, SLOT] = new_slots = moved[rows[:, SLOT]]
        self._samples.keep(rows := rows[new_slots >= 0])
        later = self._flows["packets"][rows[:, SLOT]] - rows[:, POSITION].astype(np.int64)
        self._samples.keep_tails(rows[later < EDGE_SAMPLES])

    def add(self, *batches: Packets) -> None:
        """Take batches in the order of time. Each goes to a core."""
        for sorted_out in self._cores.map(self._sort, batches):
            self._waiting += sorted_out
            self._waiting_count += sum(len(slots) for slots, _ in sorted_out)
        # Each count costs some work for every flow, which only a large batch makes up for.
        if self._waiting_count >= min(
            _PACKETS_PER_FLOW_IN_A_BATCH * len(self._flows), _MOST_WAITING
        ):
            self._count()

    def result(
        self, end_ns: int, counts: FrameCounts, dropped: int = 0, is_void: bool = False
    ) -> TapResult:
        """Close the interval. If frames were missed, no count is whole, and all start anew."""
        sent, self._sent = self._sent + self._classifier.take_sent(), Counter()
        if dropped or is_void or counts.has_copies_left:
            self._begin(self.task, end_ns)
        self._count()
        absent = np.fromiter(islice(counts.neighbours.absent, MOST_ABSENT_HOSTS), np.uint64)
        result = TapResult(
            start_ns=self._start_ns,
            end_ns=end_ns,
            frames=counts.frames,
            dropped=dropped,
            duplicates=counts.duplicates,
            skipped=counts.skipped + Counter({NOT_SAMPLED: self._not_sampled}),
            flows=tuple(self._flow_counts()),
            counting=self.task.counting,
            busy_targets=dict(sent.most_common(MOST_BUSY_TARGETS)),
            absent_hosts=host_hashes(absent, self.task.digest_key).tolist(),
            names=tuple(self._names.found.items()) if self._names else None,
            omits_fields=True,
            copies_late_ns=counts.copies_late_ns,
        )
        self._start_ns, self._not_sampled = end_ns, 0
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
        for slot, values in enumerate(flows.tolist()):
            flow, one_in = self._slots.counts[slot]
            start, end = bounds[slot : slot + 2]
            running: dict[str, Any] = dict(zip(_FLOW.names or (), values, strict=True))
            yield FlowCount(
                flow=flow,
                one_in=one_in,
                packed_samples=packed[start * size : end * size],
                packed_details=details[start * DETAIL_BYTES : end * DETAIL_BYTES],
                cut_off=cut_offs[slot],
                **running,
            )

    def _begin(self, task: TapTask, now_ns: int) -> None:
        self.task = task
        self._classifier = Classifier(task.prefixes, task.flows, task.home)
        self._slots = Slots(task)
        self._waiting: list[Sorted] = []
        self._waiting_count = 0
        looks = {look.flow: look for look in task.closer_looks}
        own = [looks.get(flow) for flow, _ in self._slots.counts]
        wanted = [look.samples if look else task.samples_per_flow for look in own]
        self._wanted = np.array(wanted, np.int64)
        self._by_sequence = np.array([*(bool(look and look.by_sequence) for look in own), False])
        self._flows = np.zeros(len(own), _FLOW)
        self._flows["by_sequence"] = self._by_sequence[:-1]
        self._rewritten = np.array([*(look.digest_without if look else 0 for look in own), 0])
        self._flows["digest_without"] = self._rewritten[:-1]
        # A flow's counts must differ in this, even if they begin together.
        self._flows["since_ns"] = [abs(now_ns - one_in + 1) for _, one_in in self._slots.counts]
        self._lots = np.round(np.array([*(task.shares or ()), (0, 0)]).T * 2**32).astype(np.uint64)
        self._samples = Samples(self._wanted)
        if self._names:
            self._names.ask(task.wanted_names)

    def _sort(self, packets: Packets) -> list[Sorted]:
        """Find each packet's slot. Several threads may do this at once."""
        is_whole = self._slots.finest == 1
        if is_whole and self._slots.is_plain:
            return [self._weigh(self._classify(packets), packets)]
        lots = lots_of(packets, self.task.digest_key)
        if not is_whole and not (is_sampled := lots <= last_lot(self._slots.finest)).all():
            packets, lots = packets[is_sampled], lots[is_sampled]
            with self._lock:
                self._not_sampled += len(is_sampled) - len(lots)
        flows = self._classify(packets)
        if self._slots.is_plain:
            return [self._weigh(flows, packets)]
        return [self._weigh(*one) for one in self._slots.sort(packets, flows, lots)]

    def _classify(self, packets: Packets) -> NDArray[Any]:
        if self._names:
            with self._lock:
                self._names.look_at(packets, self.task.digest_key)
        return self._classifier.classify(packets)

    def _weigh(self, slots: NDArray[Any], packets: Packets) -> Sorted:
        """Add up what depends on the packets' sizes, and cut offloaded ones into segments."""
        count, sums = len(self._flows), {}
        if self.task.shares:
            # The digest's low half, since its high half decides what is a sample.
            lots = packets.digests & 0xFFFF_FFFF
            slots[(lots < self._lots[0].take(slots)) | (lots >= self._lots[1].take(slots))] = count
            sums["bytes"] = _sums(slots, count, packets.lengths)
            sums["squared_bytes"] = _sums(slots, count, packets.lengths**2)
        if self._rewritten.any():
            packets = without_fields(packets, self._rewritten.take(slots), self.task)
        if self._by_sequence.any() and (is_chosen := self._by_sequence.take(slots)).any():
            packets, rows, is_whole = as_segments(packets, is_chosen, self.task)
            slots = slots.take(rows)
            sums["oversized"] = _sums(slots, count, (packets.lengths > self.mtu) & is_whole)
        elif packets.lengths.max(initial=0) > self.mtu:
            sums["oversized"] = _sums(slots, count, packets.lengths > self.mtu)
        with self._lock:
            for name, more in sums.items():
                self._flows[name] += more
        return slots, packets

    def _count(self) -> None:
        """Each core takes a stretch of time. Only where its positions begin depends on others."""
        if not self._waiting:
            return
        step = -(-len(self._waiting) // self._cores.count)
        parts = [self._waiting[at : at + step] for at in range(0, len(self._waiting), step)]
        self._waiting, self._waiting_count = [], 0
        stretches = self._cores.map(partial(Stretch, slot_count=len(self._flows)), parts)
        totals = np.cumsum([self._flows["packets"], *(one.sizes for one in stretches)], axis=0)
        self._flows["packets"] = totals[-1]
        if self.task.samples_per_flow:
            candidates = partial(Stretch.candidates, kept=self._samples)
            self._samples.expect(self._cores.map(candidates, stretches))
            pick = partial(Stretch.pick, cut_offs=self._samples.cut_offs)
            for picked, tails in self._cores.map(pick, stretches, totals[:-1]):
                self._samples.keep(picked)
                self._samples.keep_tails(tails)


def _rules(task: TapTask) -> object:
    """Counts go on from one task to the next only while these stay the same."""
    return task.digest_key, task.prefixes, task.shares, task.counting


def _sums(slots: NDArray[Any], count: int, weights: NDArray[Any]) -> NDArray[np.int64]:
    return np.bincount(slots, weights, count + 1)[:count].astype(np.int64)
