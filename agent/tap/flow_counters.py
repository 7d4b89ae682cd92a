"""Running counts and consistent samples of the watched flows.

A flow's samples are the packets with its smallest digests in the interval. Two taps that see
nearly the same packets therefore pick nearly the same ones, without agreeing on a rate, and a
report has the same size at any load. A count's first packets and an interval's last are samples
too, so that loss is known right up to where a flow begins and ends.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from whichlink.agent.tap.classifier import Classifier
from whichlink.agent.tap.frames import Packets
from whichlink.agent.tap.intake import FrameCounts
from whichlink.model.report import EDGE_SAMPLES, FlowCount, TapResult
from whichlink.model.task import TapTask

_DIGEST, _TIME, _POSITION, _SLOT = range(4)  # the first three columns are a packed `Sample`
_PACKETS_PER_FLOW_IN_A_BATCH = 100
_ANY_DIGEST = np.iinfo(np.uint64).max
_FLOW = np.dtype(
    [
        ("since_ns", "i8"),
        ("packets", "i8"),
        ("bytes", "i8"),
        ("squared_bytes", "f8"),
        ("oversized", "i8"),
    ]
)

Samples = NDArray[np.uint64]


class FlowCounters:
    def __init__(self, task: TapTask, now_ns: int, mtu: int = 1500) -> None:
        self.mtu = mtu
        self._start_ns = now_ns
        self._samples: list[Samples]
        self._begin(task, now_ns)

    def assign(self, task: TapTask, now_ns: int) -> None:
        """Watch other flows. Those that stay keep their counts and samples."""
        self._count()
        old, flows, samples = self.task, self._flows, self._all_samples()
        self._begin(task, now_ns)
        if (old.digest_key, old.prefixes, old.shares) != (
            task.digest_key,
            task.prefixes,
            task.shares,
        ):
            return
        slots = {flow: slot for slot, flow in enumerate(task.flows)}
        moved = np.array([slots.get(flow, -1) for flow in old.flows], np.int64)
        self._flows[moved[moved >= 0]] = flows[moved >= 0]
        new_slots = moved[samples[:, _SLOT]]
        samples[:, _SLOT] = new_slots
        self._keep(samples := samples[new_slots >= 0])
        later = self._flows["packets"][samples[:, _SLOT]] - samples[:, _POSITION].astype(np.int64)
        self._keep_tails(samples[later < EDGE_SAMPLES])

    def add(self, packets: Packets) -> None:
        slots, count = self._classifier.classify(packets), len(self._flows)

        if self.task.shares:
            # The digest's low half, since its high half decides what is a sample.
            lots = packets.digests & 0xFFFF_FFFF
            slots[(lots < self._lots[0].take(slots)) | (lots >= self._lots[1].take(slots))] = count
            self._flows["bytes"] += _sums(slots, count, packets.lengths)
            self._flows["squared_bytes"] += _sums(slots, count, packets.lengths**2)
        if packets.lengths.max(initial=0) > self.mtu:
            self._flows["oversized"] += _sums(slots, count, packets.lengths > self.mtu)
        self._waiting.append((slots, packets.digests, packets.times_ns))
        self._waiting_count += len(slots)
        # Each count costs some work for every flow, which only a large batch makes up for.
        if self._waiting_count >= _PACKETS_PER_FLOW_IN_A_BATCH * count:
            self._count()

    def result(
        self, end_ns: int, counts: FrameCounts, dropped: int = 0, is_void: bool = False
    ) -> TapResult:
        """Close the interval. If frames were missed, no count is whole, and all start anew."""
        if dropped or is_void:
            self._begin(self.task, end_ns)
        self._count()
        samples = self._all_samples()
        bounds = np.searchsorted(
            samples[:, _SLOT], np.arange(len(self._flows) + 1, dtype=np.uint64)
        )
        packed, size = samples[:, :_SLOT].astype("<u8").tobytes(), 8 * _SLOT
        result = TapResult(
            start_ns=self._start_ns,
            end_ns=end_ns,
            frames=counts.frames,
            dropped=dropped,
            duplicates=counts.duplicates,
            skipped=counts.skipped,
            flows=tuple(
                FlowCount(
                    flow=flow,
                    since_ns=since_ns,
                    packets=packets,
                    packed_samples=packed[start * size : end * size],
                    bytes=byte_count,
                    squared_bytes=squared_bytes,
                    oversized=oversized,
                )
                for flow, (
                    since_ns,
                    packets,
                    byte_count,
                    squared_bytes,
                    oversized,
                ), start, end in zip(
                    self.task.flows, self._flows.tolist(), bounds, bounds[1:], strict=False
                )
            ),
        )
        self._start_ns = end_ns
        self._flows["oversized"] = 0
        self._forget_samples()
        return result

    def _begin(self, task: TapTask, now_ns: int) -> None:
        self.task = task
        self._classifier = Classifier(task.prefixes, task.flows)
        self._waiting: list[tuple[NDArray[Any], ...]] = []
        self._waiting_count = 0
        self._flows = np.zeros(len(task.flows), _FLOW)
        self._flows["since_ns"] = now_ns
        self._lots = np.round(np.array([*(task.shares or ()), (0, 0)]).T * 2**32).astype(np.uint64)
        self._forget_samples()

    def _forget_samples(self) -> None:
        self._samples, self._sample_count = [np.empty((0, 4), np.uint64)], 0
        self._tails = np.zeros((len(self._flows) * EDGE_SAMPLES, 4), np.uint64)
        self._digest_limits = np.full(len(self._flows) + 1, _ANY_DIGEST, np.uint64)
        self._digest_limits[-1] = 0

    def _count(self) -> None:
        if not self._waiting:
            return
        slots, digests, times_ns = map(np.concatenate, zip(*self._waiting, strict=True))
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

        def samples_at(places: NDArray[np.intp]) -> Samples:
            rows = by_flow.take(places)
            own_slots = wide_slots.take(rows)
            samples = np.empty((len(rows), 4), np.uint64)
            samples[:, _DIGEST], samples[:, _TIME] = digests.take(rows), times_ns.take(rows)
            samples[:, _POSITION], samples[:, _SLOT] = places + shifts.take(own_slots), own_slots
            return samples

        is_picked = (digests < self._digest_limits.take(wide_slots)).take(by_flow)
        if (heads := np.clip(EDGE_SAMPLES - before, 0, sizes)).any():
            is_picked[_runs(ends - sizes, heads)] = True
        self._keep(samples_at(np.flatnonzero(is_picked)))
        tails = np.minimum(sizes, EDGE_SAMPLES)
        self._keep_tails(samples_at(_runs(ends - tails, tails)))

    def _keep(self, samples: Samples) -> None:
        if len(samples):
            self._samples.append(samples)
            self._sample_count += len(samples)
        if self._sample_count > 3 * (self.task.samples_per_flow + EDGE_SAMPLES) * len(self._flows):
            self._thin_out()

    def _keep_tails(self, samples: Samples) -> None:
        self._tails.view("V32")[_tail_cells(samples), 0] = samples.view("V32")[:, 0]

    def _thin_out(self) -> None:
        """Keep each flow's smallest digests, and its first packets."""
        samples, wanted = np.concatenate(self._samples), self.task.samples_per_flow
        bits = len(self._flows).bit_length() + 1
        samples = samples.take(
            np.argsort(samples[:, _SLOT] << 64 - bits | samples[:, _DIGEST] >> bits), axis=0
        )
        slots = samples[:, _SLOT].astype(np.intp)
        sizes = np.bincount(slots, minlength=len(self._flows))
        ranks = np.arange(len(slots)) - (np.cumsum(sizes) - sizes)[slots]
        largest_kept = ranks == wanted - 1
        self._digest_limits[slots[largest_kept]] = samples[largest_kept, _DIGEST]
        self._samples = [
            samples.compress((ranks < wanted) | (samples[:, _POSITION] <= EDGE_SAMPLES), axis=0)
        ]
        self._sample_count = len(self._samples[0])

    def _all_samples(self) -> Samples:
        """In the order of their flows, each once."""
        self._thin_out()
        [kept], tails = self._samples, self._tails.compress(self._tails[:, _POSITION] > 0, axis=0)
        is_tail = self._tails[_tail_cells(kept), _POSITION] == kept[:, _POSITION]
        samples = np.concatenate((kept.compress(~is_tail, axis=0), tails))
        return samples.take(np.argsort(samples[:, _SLOT], kind="stable"), axis=0)


def _sums(slots: NDArray[Any], count: int, weights: NDArray[Any]) -> NDArray[np.int64]:
    return np.bincount(slots, weights, count + 1)[:count].astype(np.int64)


def _tail_cells(samples: Samples) -> NDArray[np.int64]:
    cells: Samples = samples[:, _SLOT] * EDGE_SAMPLES + samples[:, _POSITION] % EDGE_SAMPLES
    return cells.view(np.int64)


def _runs(starts: NDArray[np.int64], lengths: NDArray[np.int64]) -> NDArray[np.intp]:
    """The numbers from each start on, as many as its length."""
    ends = np.cumsum(lengths)
    runs: NDArray[np.intp] = np.arange(lengths.sum()) + np.repeat(
        starts - (ends - lengths), lengths
    )
    return runs
