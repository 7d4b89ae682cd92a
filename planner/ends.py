"""Which of some nodes may send or receive packets across a hop.

The answers come from distances in floating point, for all the nodes at once. They leave out no
node whose shortest routes cross the hop, and `Routing.uses` has the last word on the others.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from whichlink.model.route import Hop
from whichlink.planner.routing import HopByHopRouting, Routing
from whichlink.planner.shortest_paths import Lengths


class Ends:
    def __init__(self, routing: Routing, names: Sequence[str]) -> None:
        self._routing, self._names = routing, np.array(names, object)

    def before(self, hop: Hop) -> list[str]:
        """Those whose way to the hop's head may end with it, the nearest first."""
        return self._nearest_first(*self._tight(hop, self._from_ends, hop.tail, hop.head))

    def after(self, hop: Hop) -> list[str]:
        """Those to which the way from the hop's tail may begin with it, the nearest first."""
        return self._nearest_first(*self._tight(hop, self._to_ends, hop.head, hop.tail))

    def fewest_hops_across(self, hop: Hop) -> list[tuple[int, int]]:
        """The numbers of those `before` it, each with the least hops of such a way."""
        ends, _ = self._tight(hop, self._from_ends, hop.tail, hop.head)
        hops = self._depths[self._routing.outward.number[hop.tail], ends] + 1
        return list(zip(ends.tolist(), hops.tolist(), strict=True))

    def _tight(
        self, hop: Hop, lengths: Lengths, near: str, far: str
    ) -> tuple[NDArray[np.intp], Lengths]:
        paths = self._routing.outward
        before, after = lengths[paths.number[near]], lengths[paths.number[far]]
        is_tight = paths.may_be_tight(before, self._weights[hop], after)
        ends = np.flatnonzero(is_tight | isinstance(self._routing, HopByHopRouting))
        return ends, after[ends]

    def _nearest_first(self, ends: NDArray[np.intp], lengths: Lengths) -> list[str]:
        return list(self._names[ends[np.argsort(lengths, kind="stable")]].tolist())

    @cached_property
    def _weights(self) -> dict[Hop, float]:
        return dict(zip(self._routing.outward.hops, self._routing.outward.weights, strict=True))

    # These have a row for each node, and a column for each end.

    @cached_property
    def _from_ends(self) -> Lengths:
        return self._by_node([self._routing.outward.lengths(end) for end in self._names])

    @cached_property
    def _to_ends(self) -> Lengths:
        return self._by_node([self._routing.inward.lengths(end) for end in self._names])

    @cached_property
    def _depths(self) -> NDArray[np.int64]:
        paths = self._routing.outward
        return self._by_node([paths.depths(paths.tree(end)) for end in self._names])

    def _by_node(self, columns: list[NDArray[Any]]) -> NDArray[Any]:
        return np.array(columns).reshape(-1, len(self._routing.outward.number)).T.copy()
