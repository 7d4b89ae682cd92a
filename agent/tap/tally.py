"""Running counts and consistent samples of the watched flows.

A flow's samples are the packets with its smallest digests in the interval. Two taps that see
nearly the same packets therefore pick nearly the same ones, without agreeing on a rate, and a
report has the same size at any load.
"""

import numpy as np
from numpy.typing import NDArray

from whichlink.agent.tap.classifier import UNWATCHED, Classifier
from whichlink.agent.tap.frames import Packets
from whichlink.model.report import FlowCount, TapResult
from whichlink.model.task import TapTask

# The first three fields are a packed `Sample`.
_SAMPLE = np.dtype([("digest", "<u8"), ("time_ns", "<i8"), ("position", "<u8"), ("slot", "<i8")])
_ANY_DIGEST = np.iinfo(np.uint64).max


class Tally:
    def __init__(self, task: TapTask, now_ns: int) -> None:
        self._start_ns = now_ns
        self._frames = 0
        self._samples: NDArray[np.void]
        self._begin(task, now_ns)

    def assign(self, task: TapTask, now_ns: int) -> None:
        """Watch other flows. Those that stay keep their counts and samples."""
        old, counts, since_ns, samples = self.task, self._counts, self._since_ns, self._samples
        self._begin(task, now_ns)
        if (old.digest_key, old.prefixes) != (task.digest_key, task.prefixes):
            return
        slots = {flow: slot for slot, flow in enumerate(task.flows)}
        moved = np.array([slots.get(flow, UNWATCHED) for flow in old.flows], np.int64)
        stays = moved != UNWATCHED
        self._counts[moved[stays]] = counts[stays]
        self._since_ns[moved[stays]] = since_ns[stays]
        samples["slot"] = moved[samples["slot"]]
        self._samples = samples[samples["slot"] != UNWATCHED]

    def add(self, packets: Packets, frames: int) -> None:
        """Count the packets found in a batch of `frames` frames."""
        self._frames += frames
        slots = self._classifier.classify(packets.sources, packets.destinations)
        watched = np.flatnonzero(slots != UNWATCHED)
        by_flow = watched[np.argsort(slots[watched], kind="stable")]
        slots = slots[by_flow]
        positions = self._counts[slots] + self._ranks(slots) + 1
        self._counts += np.bincount(slots, minlength=len(self._counts))

        picked = packets.digests[by_flow] <= self._digest_limits[slots]
        new = np.empty(np.count_nonzero(picked), _SAMPLE)
        new["digest"] = packets.digests[by_flow[picked]]
        new["time_ns"] = packets.times_ns[by_flow[picked]]
        new["position"] = positions[picked]
        new["slot"] = slots[picked]
        self._samples = np.concatenate((self._samples, new))
        if len(self._samples) > 2 * self.task.samples_per_flow * len(self._counts):
            self._keep_smallest()

    def result(self, end_ns: int, dropped: int = 0) -> TapResult:
        """Close the interval. If frames were dropped, no count is whole, and all start anew."""
        if dropped:
            self._begin(self.task, end_ns)
        self._keep_smallest()
        packed = self._samples.view("<u8").reshape(-1, 4)[:, :3]
        bounds = np.searchsorted(self._samples["slot"], np.arange(len(self._counts) + 1))
        result = TapResult(
            start_ns=self._start_ns,
            end_ns=end_ns,
            frames=self._frames,
            dropped=dropped,
            flows=tuple(
                FlowCount(
                    flow=flow,
                    since_ns=int(self._since_ns[slot]),
                    packets=int(self._counts[slot]),
                    packed_samples=packed[bounds[slot] : bounds[slot + 1]].tobytes(),
                )
                for slot, flow in enumerate(self.task.flows)
            ),
        )
        self._start_ns, self._frames = end_ns, 0
        self._forget_samples()
        return result

    def _begin(self, task: TapTask, now_ns: int) -> None:
        self.task = task
        self._classifier = Classifier(task.prefixes, task.flows)
        self._counts = np.zeros(len(task.flows), np.int64)
        self._since_ns = np.full(len(task.flows), now_ns, np.int64)
        self._forget_samples()

    def _forget_samples(self) -> None:
        self._samples = np.empty(0, _SAMPLE)
        self._digest_limits = np.full(len(self._counts), _ANY_DIGEST, np.uint64)

    def _keep_smallest(self) -> None:
        samples = self._samples[np.lexsort((self._samples["digest"], self._samples["slot"]))]
        ranks = self._ranks(samples["slot"])
        largest_kept = samples[ranks == self.task.samples_per_flow - 1]
        self._digest_limits[largest_kept["slot"]] = largest_kept["digest"]
        self._samples = samples[ranks < self.task.samples_per_flow]

    def _ranks(self, sorted_slots: NDArray[np.int64]) -> NDArray[np.int64]:
        """How many equal slots come before each."""
        sizes = np.bincount(sorted_slots, minlength=len(self._counts))
        ranks: NDArray[np.int64] = np.arange(len(sorted_slots))
        return ranks - (np.cumsum(sizes) - sizes)[sorted_slots]
