"""Finds the links of a traced map that may be one link, or may all lie over one.

A traced link may be a tunnel or a stretch of silent hops, and those that meet at a router may share
a link that no trace shows. And where a router's addresses could not be joined, one real link is on
the map several times. So several links that suffer at once may well have a single cause.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence

import networkx as nx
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
        in_parts = set(plan.links_seen_one_way)
        for column, link in enumerate(plan.links if plan.is_traced else ()):
            ends = plan.network.named_links[link].ends
            self._ends.append((*ends, _ANYWHERE) if link in in_parts else ends)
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
        graph: nx.Graph[int | str] = nx.Graph(
            (column, end) for column in suspects for end in self._ends[column]
        )
        for part in nx.connected_components(graph):
            columns = sorted(one for one in part if isinstance(one, int))
            if 1 < len(columns) <= _MOST_LINKS and (cause := self._cause(table, columns, is_bad)):
                yield cause

    def _cause(self, table: Table, columns: list[int], is_bad: Mask) -> OtherCause | None:
        """Leave out each link whose bad readings are only some of another's."""
        bad = {
            column: frozenset(row for row in table.rows_across(column) if is_bad[row])
            for column in columns
        }
        widest = [one for one in columns if not any(bad[one] < other for other in bad.values())]
        if len({bad[one] for one in widest}) < 2 or self._are_a_router(widest):
            return None
        rows = sorted({row for column in widest for row in table.rows_across(column)})
        shares = np.minimum(1, table.by_link[:, widest].sum(axis=1)[rows]).tolist()
        description = "one hidden link that several traced ones share"
        return OtherCause(CauseIs.HIDDEN_LINK, description, rows, links=widest, shares=shares)

    def _are_a_router(self, columns: Sequence[int]) -> bool:
        return any(
            len(self._links_at[end]) > 2 and self._links_at[end] == set(columns)
            for end in self._ends[columns[0]]
        )
