"""Sorts packets into flows by the longest prefixes that hold their addresses."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from whichlink.model.task import Flow, PrefixOwner

UNWATCHED = -1
_NOBODY = 0


class Classifier:
    def __init__(self, prefixes: Sequence[PrefixOwner], flows: Sequence[Flow]) -> None:
        numbers = {node: n for n, node in enumerate({end for flow in flows for end in flow}, 1)}
        self._node_count = len(numbers) + 1

        # Prefixes cut the address space into ranges that each have one owner.
        spans = [
            (
                int(owned.prefix[0]),
                int(owned.prefix[-1]) + 1,
                numbers.get(owned.node or "", _NOBODY),
            )
            for owned in sorted(prefixes, key=lambda owned: owned.prefix.prefixlen)
            if owned.prefix.version == 4
        ]
        bounds = {0, *(bound for start, end, _ in spans for bound in (start, end))}
        self._starts = np.array(sorted(bounds), np.int64)
        self._owners = np.full(len(self._starts), _NOBODY, np.int64)
        for start, end, owner in spans:
            first, last = np.searchsorted(self._starts, (start, end))
            self._owners[first:last] = owner

        # The pair of nobodies comes first, so that every search finds a pair at or below it.
        slots = {0: UNWATCHED} | {
            numbers[source] * self._node_count + numbers[target]: slot
            for slot, (source, target) in enumerate(flows)
        }
        self._pairs = np.array(sorted(slots), np.int64)
        self._slots = np.array([slots[pair] for pair in sorted(slots)], np.int64)

    def classify(
        self, sources: NDArray[np.uint32], destinations: NDArray[np.uint32]
    ) -> NDArray[np.int64]:
        """Each packet's index in `flows`, or `UNWATCHED`."""
        pairs = self._owner_of(sources) * self._node_count + self._owner_of(destinations)
        nearest = np.searchsorted(self._pairs, pairs, side="right") - 1
        return np.where(self._pairs[nearest] == pairs, self._slots[nearest], UNWATCHED)

    def _owner_of(self, addresses: NDArray[np.uint32]) -> NDArray[np.int64]:
        return self._owners[np.searchsorted(self._starts, addresses, side="right") - 1]
