"""Counts the changes of a target's route, and notices when it keeps going back and forth.

Two traces in a row seldom agree on a route that flaps. So a route counts here once any two whole
traces have shown it. What flaps is a router's choice of its next hop, so one target's traces may
show it for all the targets whose flows have moved there.
"""

from collections import Counter
from collections.abc import Container, Iterable
from itertools import zip_longest

from whichlink.collector.topology.discovery.explorer import Flow, FlowKey
from whichlink.collector.topology.discovery.ways import Seen

_REMEMBERED_FOR = 40  # intervals
_MOST_ROUTES = 256

Switch = tuple[str, str, str]
"""A router, its former next hop, and its new one."""


class RouteHistory:
    """Holds the routes of one agent's flows to one target. Times are numbers of intervals."""

    def __init__(self) -> None:
        self.changes = 0
        self.variants: tuple[Seen, ...] = ()  # the routes that it flaps between, while it does
        self._traces: dict[FlowKey, Seen] = {}  # each flow's last, so that it counts only once
        self._sightings = Counter[Seen]()
        self._routes: dict[FlowKey, Seen] = {}
        self._moves: dict[tuple[Seen, Seen], int] = {}  # when a flow last went from one to another
        self._last_move: tuple[Seen, Seen] | None = None

    @property
    def switches(self) -> set[Switch]:
        return {_switch(*move) for move in self._moves}

    def update(self, flows: Iterable[Flow], interval: int, elsewhere: Container[Switch]) -> None:
        """`elsewhere` holds the switches that the agent has seen on the way to any target."""
        if len(self._sightings) > _MOST_ROUTES:
            self._sightings.clear()
        for flow in flows:
            trace = flow.ways[0].last
            if trace and trace.end and trace is not self._traces.get(flow.key):
                self._traces[flow.key] = trace
                self._sightings[trace] += 1
                if self._sightings[trace] > 1 or flow.ways[0].route:
                    self._take(flow.key, flow.ways[0].route or trace, interval)
        oldest = interval - _REMEMBERED_FOR
        self._moves = {move: at for move, at in self._moves.items() if at > oldest}
        moves = list(self._moves)
        own = self.switches
        is_back = any(a.fits(d) and b.fits(c) for a, b in moves for c, d in moves) or any(
            (router, new, old) in own or (router, new, old) in elsewhere for router, old, new in own
        )
        moved = (route for move in moves for route in move)
        variants = _distinct((*moved, *self._routes.values())) if is_back else ()
        is_same = len(variants) == len(self.variants) and all(
            map(Seen.fits, variants, self.variants)
        )
        if not is_same:
            self.variants = variants

    def _take(self, key: FlowKey, route: Seen, interval: int) -> None:
        before = self._routes.get(key, route)
        self._routes[key] = route
        if not before.fits(route):
            move = before, route
            if move not in self._moves or self._last_move == (route, before):
                self.changes += 1  # or else it is one more flow that the last change has moved
            self._moves[move] = interval
            self._last_move = move


def _switch(before: Seen, after: Seen) -> Switch:
    """Return where two routes that do not fit each other part."""
    router = ""
    for old, new in zip_longest(before.walk(""), after.walk(""), fillvalue=""):
        if old and new and old != new:
            return router, old, new
        router = old or new
    return router, str(len(before.hops)), str(len(after.hops))


def _distinct(routes: Iterable[Seen]) -> tuple[Seen, ...]:
    """Of routes that differ only in their silent hops, keep the one with the fewest."""
    kept: list[Seen] = []
    for route in sorted(set(routes), key=lambda one: (one.hops.count(""), one.hops)):
        if not any(map(route.fits, kept)):
            kept.append(route)
    return tuple(kept)
