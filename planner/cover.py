"""Greedy set cover, for elements and for pairs of elements.

Of equally good candidates, the one that comes first in the mapping wins.
"""

import heapq
from collections import Counter, defaultdict
from collections.abc import Callable, Collection, Hashable, Iterable, Iterator, Mapping, Sequence
from collections.abc import Set as AbstractSet
from math import ceil, comb
from typing import Generic, TypeVar

Key = TypeVar("Key", bound=Hashable)
Element = TypeVar("Element", bound=Hashable)


def greedy_cover(sets: Mapping[Key, AbstractSet[Element]]) -> list[Key]:
    """Few sets whose union is the union of all, with none to spare.

    At most ln(largest set) + 1 times as many as the best cover (Chvátal, 1979).

    >>> greedy_cover({"middle": {2, 3, 4}, "low": {1, 2, 3}, "high": {4, 5}})
    ['low', 'high']
    """
    covered: set[Element] = set()
    chosen = []
    for key in _by_gain(sets, lambda key: len(sets[key] - covered)):
        chosen.append(key)
        covered.update(sets[key])
    coverers = Counter(element for key in chosen for element in sets[key])
    for key in chosen[::-1]:
        if all(coverers[element] > 1 for element in sets[key]):
            chosen.remove(key)
            coverers.subtract(sets[key])
    return chosen


def cover_bound(sets: Mapping[Key, AbstractSet[Element]]) -> int:
    """A lower bound on the size of any cover.

    Elements of which no two share a set need a set each, and no set covers more than its size.

    >>> cover_bound({"a": {1, 2}, "b": {2, 3}, "c": {3, 4}})
    2
    """
    holders: defaultdict[Element, set[Key]] = defaultdict(set)
    for key, elements in sets.items():
        for element in sorted(elements, key=repr):
            holders[element].add(key)
    if not holders:
        return 0
    used: set[Key] = set()
    independent = 0
    for keys in sorted(holders.values(), key=len):
        if used.isdisjoint(keys):
            used |= keys
            independent += 1
    return max(independent, ceil(len(holders) / max(map(len, sets.values()))))


class Partition(Generic[Element]):
    """Groups of elements that nothing has told apart yet.

    A test tells the elements in it from those outside. Refining groups stands in for listing
    all pairs, of which a large network has too many.
    """

    def __init__(self, elements: Iterable[Element]) -> None:
        self._group_of = dict.fromkeys(elements, 0)
        self._sizes = [len(self._group_of)]

    def pairs_split_by(self, tests: Sequence[Collection[Element]]) -> int:
        """How many pairs that are still in one group the tests would tell apart."""
        parts = Counter(self._parts(tests).values())
        touched: Counter[int] = Counter()
        for (group, *_), size in parts.items():
            touched[group] += size
        before = sum(comb(self._sizes[group], 2) for group in touched)
        untouched = sum(comb(self._sizes[group] - size, 2) for group, size in touched.items())
        return before - untouched - sum(comb(size, 2) for size in parts.values())

    def refine(self, tests: Sequence[Collection[Element]]) -> None:
        new_groups: dict[tuple[int, ...], int] = {}
        for element, part in self._parts(tests).items():
            if part not in new_groups:
                new_groups[part] = len(self._sizes)
                self._sizes.append(0)
            self._sizes[self._group_of[element]] -= 1
            self._group_of[element] = new_groups[part]
            self._sizes[new_groups[part]] += 1

    def groups(self) -> list[list[Element]]:
        """The groups of two or more, in the order in which the elements were given."""
        members: defaultdict[int, list[Element]] = defaultdict(list)
        for element, group in self._group_of.items():
            members[group].append(element)
        return [group for group in members.values() if len(group) > 1]

    def _parts(self, tests: Sequence[Collection[Element]]) -> dict[Element, tuple[int, ...]]:
        parts: dict[Element, tuple[int, ...]] = {}
        for index, test in enumerate(tests):
            for element in test:
                parts[element] = (*parts.get(element, (self._group_of[element],)), index)
        return parts


def greedy_separate(
    partition: Partition[Element], candidates: Mapping[Key, Sequence[Collection[Element]]]
) -> list[Key]:
    """Few candidates whose tests tell apart every pair that any can. Refines `partition`.

    This is greedy set cover over pairs, so it takes at most ln(pairs) + 1 times the fewest.

    >>> greedy_separate(Partition("abcd"), {"one": ["a"], "half": ["ab"], "odd": ["ac"]})
    ['half', 'odd']
    """
    chosen = []
    for key in _by_gain(candidates, lambda key: partition.pairs_split_by(candidates[key])):
        chosen.append(key)
        partition.refine(candidates[key])
    return chosen


def _by_gain(keys: Iterable[Key], gain: Callable[[Key], int]) -> Iterator[Key]:
    """Yield the key with the highest gain until none gains. Gains only fall, so few are redone."""
    heap = [(-gain(key), order, key) for order, key in enumerate(keys)]
    heapq.heapify(heap)
    while heap:
        stale, order, key = heapq.heappop(heap)
        current = -gain(key)
        if current == stale < 0:
            yield key
        elif current < 0:
            heapq.heappush(heap, (current, order, key))
