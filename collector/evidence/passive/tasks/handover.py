"""Moves a flow from its counts at one sampling rate to those at another, and loses no packet.

For an interval, the taps count at both rates. Since rates are nested, some packet is a sample of
both counts at every tap. The old counts end with that packet, and the new ones begin with it.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from msgspec.structs import replace
from numpy.typing import NDArray

from whichlink.collector.evidence.passive.samples.tables import SAMPLE
from whichlink.model.digests import DETAIL_BYTES
from whichlink.model.report import FlowCount
from whichlink.model.task import MOST_ONE_IN

_MOST_TRIED = 16


class Start(NamedTuple):
    """Where one tap's new count is taken to begin."""

    since_ns: int
    skipped: int  # packets before that
    samples: bytes = b""  # from its first packet to the interval's end, until they have been read
    details: bytes = b""

    def applied_to(self, count: FlowCount) -> FlowCount:
        samples = np.frombuffer(self.samples + count.packed_samples, SAMPLE).copy()
        samples["position"] -= self.skipped
        has_details = count.packed_details or not count.packed_samples  # a stored one may lack them
        return replace(
            count,
            since_ns=abs(count.since_ns - MOST_ONE_IN),  # these positions are not the tap's own
            packets=count.packets - self.skipped,
            packed_samples=samples.tobytes(),
            packed_details=self.details + count.packed_details if has_details else b"",
        )


def hand_over(
    old: Mapping[str, FlowCount], new: Mapping[str, FlowCount]
) -> tuple[dict[str, FlowCount], dict[str, Start]]:
    """Take one flow's counts by tap. Return the old ones cut short, and where the new ones start.

    Both are empty if no packet will do, as when the flow is idle or cut off.
    """
    olds, news = ({tap: _samples(c) for tap, c in own.items()} for own in (old, new))
    counts = *old.values(), *new.values()
    if not old or old.keys() != new.keys() or not all(one.packed_details for one in counts):
        return {}, {}
    # A digest that repeats, as a retransmission's does, names no one packet.
    shared = next(iter(olds.values()))
    for samples in (*olds.values(), *news.values()):
        digests, copies = np.unique(samples["digest"], return_counts=True)
        shared = shared[np.isin(shared["digest"], digests[copies == 1])]
    for digest in shared["digest"][np.argsort(-shared["position"])][:_MOST_TRIED]:
        ends = {tap: int(own["position"][own["digest"] == digest][0]) for tap, own in olds.items()}
        kept = {tap: own["position"] <= ends[tap] for tap, own in olds.items()}
        before = np.concatenate([own["digest"][kept[tap]] for tap, own in olds.items()])
        after = np.concatenate([own["digest"][~kept[tap]] for tap, own in olds.items()])
        if not np.isin(before, after).any():  # or else it has overtaken one, which would seem lost
            return (
                {tap: _cut(old[tap], kept[tap], ends[tap]) for tap in old},
                {tap: _start(new[tap], news[tap]["digest"] == digest) for tap in new},
            )
    return {}, {}


def _samples(count: FlowCount) -> NDArray[np.void]:
    return np.frombuffer(count.packed_samples, SAMPLE)


def _details(count: FlowCount, is_chosen: NDArray[np.bool_]) -> bytes:
    return np.frombuffer(count.packed_details, f"V{DETAIL_BYTES}")[is_chosen].tobytes()


def _cut(count: FlowCount, is_kept: NDArray[np.bool_], packets: int) -> FlowCount:
    samples, details = _samples(count)[is_kept].tobytes(), _details(count, is_kept)
    return replace(count, packets=packets, packed_samples=samples, packed_details=details)


def _start(count: FlowCount, is_first: NDArray[np.bool_]) -> Start:
    samples = _samples(count)
    skipped = int(samples["position"][is_first][0]) - 1
    is_kept = samples["position"] > skipped
    return Start(count.since_ns, skipped, samples[is_kept].tobytes(), _details(count, is_kept))
