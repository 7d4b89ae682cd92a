"""Choosing tests that tell elements apart: set cover over pairs, without listing the pairs.

A candidate is a row that labels some elements; all others have label 0. It tells two elements
apart if their labels differ. Only pairs with a target in them count.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from whichlink.planner.solving import milp
from whichlink.planner.solving.cover import (
    Amounts,
    Indexes,
    Sets,
    exact_cover,
    greedy,
    greedy_cover,
    members,
)
from whichlink.planner.solving.search import Step

Needs = Callable[[Sequence[int]], list[NDArray[np.int32]]]
"""Finds what a choice still lacks: for each lack, candidates of which any answer must hold one."""


class Partition:
    """Groups of elements that nothing has told apart yet."""

    def __init__(self, is_target: NDArray[np.bool_]) -> None:
        self._is_target = is_target
        self._group_of = np.zeros(len(is_target), np.int64)

    def copy(self) -> "Partition":
        twin = Partition(self._is_target)
        twin._group_of = self._group_of
        return twin

    def refine(self, candidates: sparse.csr_array, rows: Iterable[int]) -> "Partition":
        group_of = self._group_of.copy()
        unused = int(group_of.max()) + 1
        for row in rows:
            span = slice(candidates.indptr[row], candidates.indptr[row + 1])
            elements = candidates.indices[span].tolist()
            new_groups: dict[tuple[int, float], int] = {}
            parts = zip(group_of[elements].tolist(), candidates.data[span].tolist(), strict=True)
            group_of[elements] = [new_groups.setdefault(p, unused + len(new_groups)) for p in parts]
            unused += len(new_groups)
        self._group_of = np.unique(group_of, return_inverse=True)[1]
        return self

    def groups(self) -> list[list[int]]:
        """The groups of two or more that hold a target."""
        sizes = np.bincount(self._group_of)
        counts = (sizes > 1) & (np.bincount(self._group_of, self._is_target) > 0)
        groups: dict[int, list[int]] = {}
        for element in np.flatnonzero(counts[self._group_of]).tolist():
            groups.setdefault(self._group_of[element], []).append(element)
        return list(groups.values())

    def pairs_split_by(self, candidates: sparse.csr_array) -> Amounts:
        """For each row, how many pairs that count and are still together it tells apart."""
        everything = np.ones(len(self._is_target), np.bool_)
        return self._split(candidates, everything) - self._split(candidates, ~self._is_target)

    def _split(self, candidates: sparse.csr_array, among: NDArray[np.bool_]) -> Amounts:
        count = candidates.shape[0]
        sizes = np.bincount(self._group_of[among], minlength=len(self._group_of))
        groups = self._group_of[candidates.indices]
        kept = among[candidates.indices] & (sizes[groups] > 1)
        rows = np.repeat(np.arange(count), np.diff(candidates.indptr))[kept]
        labels = candidates.data[kept].astype(np.int64)
        cells, label_count = rows * len(sizes) + groups[kept], int(labels.max(initial=0)) + 1
        # Pairs with a labelled element, less those whose two labels are the same.
        touched, labelled = np.unique(cells, return_counts=True)
        parts, alike = np.unique(cells * label_count + labels, return_counts=True)
        with_label = (
            labelled * (sizes[touched % len(sizes)] - labelled) + labelled * (labelled - 1) / 2
        )
        split = np.bincount(touched // len(sizes), with_label, count)
        split = split - np.bincount(
            parts // label_count // len(sizes), alike * (alike - 1) / 2, count
        )
        return split.astype(np.float64)


def greedy_separate(partition: Partition, sets: Sets, start: Sequence[int] = ()) -> list[int]:
    """Cheap candidates that tell apart every pair that any can.

    This is greedy set cover, so they cost at most ln(pairs) + 1 times the least.

    >>> from whichlink.planner.solving.cover import incidence
    >>> tests = Sets.of(incidence([{0}, {0, 1}, {0, 2}], 4))
    >>> greedy_separate(Partition(np.ones(4, bool)), tests)
    [1, 2]
    """
    chosen = list(dict.fromkeys((*sets.pinned, *start)))
    partition = partition.copy().refine(sets.matrix, chosen)

    def gains(rows: Indexes) -> Amounts:
        return sets.per_cost(partition.pairs_split_by(sets.matrix[rows]), rows)

    for row in greedy(len(sets.costs), gains):
        chosen.append(row)
        partition.refine(sets.matrix, [row])
    return chosen


def pair_needs(partition: Partition, sets: Sets, is_target: NDArray[np.bool_]) -> Needs:
    by_element = sets.matrix.tocsc()

    def labels(element: int) -> Amounts:
        column = np.zeros(len(sets.costs))
        span = slice(by_element.indptr[element], by_element.indptr[element + 1])
        column[members(by_element, element)] = by_element.data[span]
        return column

    def pairs(group: list[int]) -> Iterator[tuple[int, int]]:
        """Enough that all the group's elements are alike if these pairs are."""
        targets = [element for element in group if is_target[element]]
        yield from pairwise(targets)
        yield from ((targets[0], other) for other in group if not is_target[other])

    def needs(chosen: Sequence[int]) -> list[NDArray[np.int32]]:
        groups = partition.copy().refine(sets.matrix, chosen).groups()
        rows = (np.flatnonzero(labels(a) != labels(b)) for group in groups for a, b in pairs(group))
        return [row.astype(np.int32) for row in rows if len(row)]

    return needs


def needs_as_sets(sets: Sets, needs: Sequence[NDArray[np.int32]]) -> Sets:
    """The same candidates, as sets of the needs that they meet."""
    starts = np.cumsum([0, *map(len, needs)])
    rows = np.concatenate([np.empty(0, np.int32), *needs])
    matrix = sparse.csc_array((np.ones(len(rows)), rows, starts), (len(sets.costs), len(needs)))
    return Sets(matrix.tocsr(), sets.costs, sets.pinned)


def complete(
    sets: Sets, start: Sequence[int], needs: Needs, seen: list[NDArray[np.int32]]
) -> list[int]:
    """Add candidates greedily, round by round, until nothing is lacking. Lacks go into `seen`."""
    chosen = list(start)
    while lacking := needs(chosen):
        seen += lacking
        chosen = greedy_cover(replace(needs_as_sets(sets, lacking), pinned=chosen))
    return chosen


def search_by_needs(
    sets: Sets, start: list[int], needs: Needs, seen: list[NDArray[np.int32]], step: Step
) -> milp.Outcome:
    """Solve exactly for the needs seen so far; that is a bound. Complete it, and see more needs."""
    best, bound = start, 0.0
    seen += needs(sets.pinned)
    while sets.cost_of(best) > bound * (1 + 1e-9) and (seconds := step.seconds_left()):
        # One hard round must not take the time of the later ones, which know more.
        short = Step(step.name, step.deadline - seconds * 2 / 3 * (seconds > 1))
        relaxed = exact_cover(needs_as_sets(sets, seen), best, short)
        step.ran_out |= short.ran_out
        bound = max(bound, relaxed.bound)
        if relaxed.chosen is None:
            break
        best = min(best, complete(sets, relaxed.chosen, needs, seen), key=sets.cost_of)
        step.progress(sets.cost_of(best), bound)
    return milp.Outcome(best, bound)
