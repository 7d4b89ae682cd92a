"""Finds the links of a traced map that may be one link, or may all lie over one.

A traced link may be a tunnel or a stretch of silent hops, and those that meet at a router may share
a link that no trace shows. And where a router's addresses could not be joined, one real link is on
the map several times. So several links that suffer at once may well have a single cause.
"""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from whichlink.collector.inference.other_causes import CauseIs, OtherCause
from whichlink.collector.inference.table import Floats, Mask, Table
from whichlink.model.plan import Plan

_CLEAN_BELOW = 0.25  # of what the bad readings show
_LOSSES_TO_CLEAR = 4  # that a clean reading would have had
_MOST_LINKS = 256  # of one cause
_ANYWHERE = ""  # stands for the routers that are on the map in parts


class HiddenLinks:
    def __init__(self, plan: Plan) -> None:
        self._ends: list[tuple[str, ...]] = []  # by column
        self._links_at = defaultdict[str, set[int]](set)
        self._tunnels = set[int]()  # with the links of silent hops
        in_parts = set(plan.links_seen_one_way)
        tunnels = set(plan.possible_tunnels)
        for column, link in enumerate(plan.links if plan.is_traced else ()):
            ends = plan.network.named_links[link].ends
            self._ends.append((*ends, _ANYWHERE) if link in in_parts else ends)
            if link in tunnels or not all(plan.network.nodes[end].address for end in ends):
                self._tunnels.add(column)
            for end in ends:
                self._links_at[end].add(column)

    def of_loss(self, table: Table, sent: Floats, lost: Floats) -> Iterator[OtherCause]:
        """Bad readings weigh by their losses, so that the background hardly counts."""
        if self._ends:
            expected = sent * (lost @ (lost / np.maximum(sent, 1))) / lost.sum()
            is_low = lost <= _CLEAN_BELOW * expected
            yield from self.of(table, ~is_low, is_low & (expected >= _LOSSES_TO_CLEAR))

    def of(self, table: Table, is_bad: Mask, is_clean: Mask) -> Iterator[OtherCause]:
        if not self._ends:
            return
        is_cleared = (table.by_link >= 1).T @ is_clean
        suspects = np.flatnonzero((table.sum_by_link(is_bad) > 0) & ~is_cleared).tolist()
        parts = list(self._that_meet(suspects))
        if not self._tunnels.isdisjoint(suspects):
            parts.append(suspects)  # a tunnel may lie over any other link
        found: list[OtherCause] = []
        for columns in (one for one in parts if 1 < len(one) <= _MOST_LINKS):
            for widest in self._covers(table, columns, is_bad):
                if (cause := _cause(table, widest)) not in found:
                    found.append(cause)
        yield from found

    def _that_meet(self, columns: Sequence[int]) -> Iterator[list[int]]:
        """Yield the connected parts of these links."""
        at = defaultdict[str, list[int]](list)
        for column in columns:
            for end in self._ends[column]:
                at[end].append(column)
        while at:
            part = set[int]()
            ends = [next(iter(at))]
            while ends:
                part.update(own := at.pop(ends.pop(), ()))
                ends += (end for column in own for end in self._ends[column])
            yield sorted(part)

    def _covers(self, table: Table, columns: Sequence[int], is_bad: Mask) -> Iterator[list[int]]:
        """Yield the links without those whose bad readings are only some of another's.

        Two links can hide the same one only if they meet, or if one is a tunnel. Where those that
        are left do not, or one link has all bad readings, the links behind them are tried.
        """
        bad = {
            column: frozenset(row for row in table.rows_across(column) if is_bad[row])
            for column in columns
        }
        needs_a_tunnel = False
        uncleared: list[int] = []  # several of these might be bad in the hidden link's place
        while widest := _widest(bad):
            plain = [one for one in widest if one not in self._tunnels]
            is_one = len({bad[one] for one in widest}) == 1
            if not is_one and len(list(self._that_meet(plain))) <= 1:
                is_backed = len(plain) < len(widest) or not needs_a_tunnel
                if is_backed and not self._are_a_router(widest):
                    yield [*widest, *uncleared]
                return
            needs_a_tunnel |= is_one
            if needs_a_tunnel and self._tunnels.isdisjoint(bad):
                return
            uncleared += () if is_one else plain
            for one in widest if is_one else plain:
                del bad[one]

    def _are_a_router(self, columns: Sequence[int]) -> bool:
        return any(
            len(self._links_at[end]) > 2 and self._links_at[end] == set(columns)
            for end in self._ends[columns[0]]
        )


def _widest(bad: Mapping[int, frozenset[int]]) -> list[int]:
    return [one for one, rows in bad.items() if not any(rows < other for other in bad.values())]


def _cause(table: Table, columns: list[int]) -> OtherCause:
    rows = sorted({row for column in columns for row in table.rows_across(column)})
    shares = np.minimum(1, table.by_link[:, columns].sum(axis=1)[rows]).tolist()
    description = "one hidden link that several traced ones share"
    return OtherCause(CauseIs.HIDDEN_LINK, description, rows, links=columns, shares=shares)
