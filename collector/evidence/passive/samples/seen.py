"""Holds one tap's report, and shrinks it once it is only the past of later ones.

The last few reports are kept in case packets go missing on a path. A large plan's would take
gigabytes, so theirs are cut down to the samples with the least digests. The flow's other taps do
the same, so it is as if they had all taken fewer.
"""

from collections.abc import Iterator, Mapping, Sequence
from operator import attrgetter

import numpy as np

from whichlink.collector.evidence.passive.samples.tables import SAMPLE
from whichlink.model.digests import DETAIL_BYTES
from whichlink.model.report import FlowCount, TapResult
from whichlink.model.task import Flow

MOST_SAMPLES_KEPT = 800_000  # of one interval, over all taps

_FEWEST_KEPT = 4  # of a flow
_RUNNING = ("since_ns", "cut_off")


class Seen:
    """One tap's result, with its counts by flow."""

    __slots__ = ("counts", "end_ns", "has_details", "result", "start_ns")

    def __init__(self, result: TapResult) -> None:
        self.result = result
        self.counts: Mapping[Flow, FlowCount] = {count.flow: count for count in result.flows}
        self.start_ns = result.start_ns
        self.end_ns = result.end_ns
        self.has_details = result.has_details


class Shrinker:
    def __init__(self) -> None:
        self._places: dict[str, dict[Flow, int]] = {}  # of each tap's flows, which seldom change

    def shrink(self, seen: Mapping[str, Seen]) -> None:
        """Take the reports of an interval that has been judged."""
        counts = [count for one in seen.values() for count in one.result.flows]
        if sum(len(count.packed_details) for count in counts) <= MOST_SAMPLES_KEPT * DETAIL_BYTES:
            return
        most = max(_FEWEST_KEPT, MOST_SAMPLES_KEPT // len(counts))
        for tap, one in seen.items():
            if list(self._places.get(tap, ())) != list(one.counts):
                self._places[tap] = {flow: place for place, flow in enumerate(one.counts)}
            one.counts = _FewSamples(self._places.get(tap, {}), list(one.counts.values()), most)
            one.result = one.result.model_copy(update={"flows": ()})


class _FewSamples(Mapping[Flow, FlowCount]):
    """A count has only what a `Sighting` reads."""

    def __init__(self, places: Mapping[Flow, int], counts: Sequence[FlowCount], most: int) -> None:
        """Each keeps about `most` samples."""
        self._places = places
        samples = (one.packed_samples if one.packed_details else b"" for one in counts)
        packed = [one.packed_details for one in counts]
        details = np.frombuffer(b"".join(packed), f"V{DETAIL_BYTES}")
        rows = np.frombuffer(b"".join(samples), SAMPLE)
        sizes = np.fromiter(map(len, packed), np.intp) // DETAIL_BYTES
        self._since_ns, cut_offs = (
            np.fromiter(map(attrgetter(name), counts), np.uint64) for name in _RUNNING
        )
        one_in = np.maximum(1, -(-sizes // most)).astype(np.uint64)
        self._cut_offs = cut_offs // one_in
        is_kept = rows["digest"] <= self._cut_offs.repeat(sizes)
        kept = np.flatnonzero(is_kept | (one_in == 1).repeat(sizes))
        self._samples = rows.take(kept)
        self._details = details.take(kept)
        self._starts = kept.searchsorted(np.append(0, sizes.cumsum()))

    def __getitem__(self, flow: Flow) -> FlowCount:
        place = self._places[flow]
        own = slice(*self._starts[place : place + 2])
        return FlowCount(
            flow=flow,
            since_ns=self._since_ns.item(place),
            packets=0,
            packed_samples=self._samples[own].tobytes(),
            packed_details=self._details[own].tobytes(),
            cut_off=self._cut_offs.item(place),
        )

    def __iter__(self) -> Iterator[Flow]:
        return iter(self._places)

    def __len__(self) -> int:
        return len(self._places)
