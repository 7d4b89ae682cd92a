"""Picks few flows among many whose routes are known, so that they tell as much as all would."""

from collections import defaultdict
from collections.abc import Hashable, Iterable, Mapping
from heapq import heapify, heappop, heappush
from typing import TypeVar

from whichlink.model.route import Route

Key = TypeVar("Key", bound=Hashable)

_FIRST_COVER = 1000  # outweighs the links of any route


def choose_flows(routes: Mapping[Key, Route], preferred: Iterable[Key] = ()) -> list[Key]:
    """Return flows that cover each direction of each link, and tell it from every other link.

    Each route is a flow's whole round trip. A fault in one direction harms the flows that cross
    that direction, so its *companions*, the links that all of these cross, are suspected with it.
    The chosen flows leave each direction no more companions than all the flows do, and none of them
    could be left out. That is a set cover. It is solved greedily, beginning with the `preferred`.
    """
    links = {key: frozenset(hop.link for hop in route) for key, route in routes.items()}
    directions = {key: {hop.name for hop in route} for key, route in routes.items()}
    companions: dict[str, frozenset[str]] = {}
    crossing: defaultdict[str, list[Key]] = defaultdict(list)
    chosen: list[Key] = []

    def gain(key: Key) -> int:
        own = links[key]
        return sum(
            len(companions[one] - own) if one in companions else _FIRST_COVER - len(own)
            for one in directions[key]
        )

    def take(key: Key) -> None:
        chosen.append(key)
        for one in directions[key]:
            companions[one] = companions.get(one, links[key]) & links[key]
            crossing[one].append(key)

    def is_needed(key: Key) -> bool:
        others = ([links[o] for o in crossing[one] if o != key] for one in directions[key])
        return any(not own or not frozenset.intersection(*own) <= links[key] for own in others)

    for key in (key for key in preferred if key in routes and gain(key)):
        take(key)
    keys = list(routes)
    heapify(queue := [(-gain(key), number) for number, key in enumerate(keys)])
    while queue:  # gains only fall, so a stale one is an upper bound
        stale, number = heappop(queue)
        if (fresh := gain(keys[number])) == -stale and fresh:
            take(keys[number])
        elif fresh:
            heappush(queue, (-fresh, number))
    needless = set()
    for key in chosen:
        if not is_needed(key):
            needless.add(key)
            for one in directions[key]:
                crossing[one].remove(key)
    return [key for key in chosen if key not in needless]
