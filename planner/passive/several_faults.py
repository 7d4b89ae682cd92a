"""Telling apart sets of up to K bad links (Theorem 5.1).

There are too many pairs of sets to list, so those that a choice confuses are searched for. If two
sets make the same segments bad, a link of one lies only on segments that the other also hits. So
it is enough to go through each link's *masks*: least sets of other links that hit all its segments.
"""

from collections import defaultdict
from collections.abc import Callable, Collection, Iterator, Sequence
from functools import partial, reduce
from itertools import islice
from operator import or_

import networkx as nx
import numpy as np
from numpy.typing import NDArray

from whichlink.planner.passive.segments import Links, Traffic, pieces
from whichlink.planner.solving.cover import Sets, members
from whichlink.planner.solving.separation import Needs

Confusion = tuple[Links, Links]

_CONFUSIONS_PER_ROUND = 3  # for each link; mending a few mends most of the others
_CONFUSIONS_REPORTED = 200


class _Segments:
    """Sets of segments are bit masks, with the shortest segment in the lowest bit."""

    def __init__(self, routes: Collection[Links]) -> None:
        self.routes = sorted(routes, key=len)
        numbers: defaultdict[int, list[int]] = defaultdict(list)
        for number, route in enumerate(self.routes):
            for link in route:
                numbers[link].append(number)
        self.numbers = numbers
        self.through: defaultdict[int, int] = defaultdict(int)
        for link, crossing in numbers.items():
            bits = np.packbits(np.bincount(crossing).astype(np.uint8), bitorder="little")
            self.through[link] = int.from_bytes(bits.tobytes(), "little")

    def hit_by(self, links: Collection[int]) -> int:
        return reduce(or_, (self.through[link] for link in links), 0)

    def avoids(self, link: int, others: Collection[int]) -> bool:
        """Whether a segment crosses the link and none of the others."""
        return bool(self.through[link] & ~self.hit_by(others))

    def hitting_sets(
        self, wanted: int, size: int, allowed: Callable[[int], bool]
    ) -> Iterator[Links]:
        """Every least set of up to `size` links that hits the wanted segments, and some larger."""
        if not wanted:
            yield ()
        elif size:
            for link in filter(allowed, self.routes[(wanted & -wanted).bit_length() - 1]):
                for rest in self.hitting_sets(wanted & ~self.through[link], size - 1, allowed):
                    yield link, *rest

    def confusions(
        self, link: int, faults: int, possible: "_Segments | None" = None
    ) -> Iterator[Confusion]:
        """Sets with and without the link that look alike, though `possible` tells them apart."""
        masks = set()
        for mask in self.hitting_sets(self.through[link], faults, lambda other: other != link):
            if frozenset(mask) in masks or (possible and not possible.avoids(link, mask)):
                continue
            masks.add(frozenset(mask))
            if len(mask) < faults:
                yield (link, *mask), mask
                continue
            bad = self.hit_by(mask)
            is_inside: Callable[[int], bool] = partial(self._is_inside, bad)
            for rest in islice(
                self.hitting_sets(bad & ~self.through[link], faults - 1, is_inside), 1
            ):
                yield (link, *rest), mask

    def _is_inside(self, segments: int, link: int) -> bool:
        return not self.through[link] & ~segments


def _mendable(
    chosen: _Segments, possible: _Segments, targets: Sequence[int], faults: int
) -> Iterator[Confusion]:
    for link in targets:
        yield from islice(chosen.confusions(link, faults, possible), _CONFUSIONS_PER_ROUND)


def segment_needs(sets: Sets, routes: list[Links], targets: Sequence[int], faults: int) -> Needs:
    possible, by_link = _Segments(routes), sets.matrix.tocsc()

    def hit_by(links: Links) -> NDArray[np.int32]:
        return np.concatenate([np.empty(0, np.int32), *(members(by_link, link) for link in links)])

    def needs(chosen: Sequence[int]) -> list[NDArray[np.int32]]:
        segments = _Segments([routes[number] for number in chosen])
        confusions = _mendable(segments, possible, targets, faults)
        return [np.setxor1d(hit_by(one), hit_by(other)) for one, other in confusions]

    return needs


def tap_needs(traffic: Traffic, eligible: Collection[int], faults: int) -> Needs:
    """Mending may take a tap on each side of a link, and then takes two rounds."""
    possible = _Segments(pieces(traffic.paths, eligible))

    def helpful(segments: _Segments, one: Links, other: Links) -> Iterator[int]:
        """Taps between a link of `one` and the nearest links of `other` on its segments."""
        for link in set(one) - set(other):
            for route in (segments.routes[number] for number in segments.numbers[link]):
                at = route.index(link)
                blockers = [position for position, hop in enumerate(route) if hop in other]
                start = max((position for position in blockers if position < at), default=at)
                end = min((position for position in blockers if position > at), default=at)
                yield from (hop // 2 for hop in route[start:end] if hop // 2 in eligible)

    def needs(chosen: Sequence[int]) -> list[NDArray[np.int32]]:
        segments = _Segments(pieces(traffic.paths, set(chosen)))
        return [
            np.array(sorted({*helpful(segments, a, b), *helpful(segments, b, a)}), np.int32)
            for a, b in _mendable(segments, possible, traffic.targets, faults)
        ]

    return needs


def ambiguous_groups(routes: list[Links], targets: Sequence[int], faults: int) -> list[list[int]]:
    """Links whose faults can hide or mimic each other's, joined into groups."""
    segments = _Segments(routes)
    graph: nx.Graph[int] = nx.Graph()
    for link in targets:
        for one, other in islice(segments.confusions(link, faults), _CONFUSIONS_REPORTED):
            # A mask with a link to spare would draw an innocent link into the group.
            if all(segments.avoids(link, set(other) - {spare}) for spare in other):
                nx.add_star(graph, (*one, *other))
    return sorted(map(sorted, nx.connected_components(graph)))
