"""Counts the changes of a target's route, and notices when it keeps going back and forth."""

from collections.abc import Iterable
from math import inf

from whichlink.collector.topology.discovery.explorer import Flow, FlowKey
from whichlink.collector.topology.discovery.ways import Seen

_REMEMBERED_FOR = 40  # intervals


class RouteHistory:
    """Holds the routes of one agent's flows to one target. Times are numbers of intervals."""

    def __init__(self) -> None:
        self.changes = 0
        self.variants: tuple[Seen, ...] = ()  # the routes that it flaps between, while it does
        self._last: dict[FlowKey, Seen] = {}
        self._moves: dict[tuple[Seen, Seen], int] = {}  # when a flow last went from one to another
        self._seen_at: dict[Seen, float] = {}  # on the steady clock

    def update(self, flows: Iterable[Flow], interval: int) -> None:
        for flow in flows:
            way = flow.ways[0]
            if way.route and way.route.end:
                self._take(flow.key, way.route, way.checked_at, interval)
        oldest = interval - _REMEMBERED_FOR
        self._moves = {move: at for move, at in self._moves.items() if at > oldest}
        moves = list(self._moves)
        is_back = any(a.fits(d) and b.fits(c) for a, b in moves for c, d in moves)
        routes = [route for move in moves for route in move] if is_back else []
        variants = _distinct((*routes, *self._last.values())) if routes else ()
        if set(variants) != set(self.variants):
            self.variants = variants
        kept = {*routes, *self._last.values()}
        self._seen_at = {route: at for route, at in self._seen_at.items() if route in kept}

    def _take(self, key: FlowKey, route: Seen, checked_at: float, interval: int) -> None:
        before = self._last.get(key, route)
        self._last[key] = route
        if not before.fits(route):
            # One change moves many flows. It is a new one if the old route was seen after it.
            is_known = (before, route) in self._moves
            is_again = self._seen_at.get(before, -inf) > self._seen_at.get(route, -inf)
            if not is_known or (is_again and (route, before) in self._moves):
                self.changes += 1
            self._moves[before, route] = interval
        self._seen_at[route] = max(checked_at, self._seen_at.get(route, -inf))


def _distinct(routes: Iterable[Seen]) -> tuple[Seen, ...]:
    """Of routes that differ only in their silent hops, keep the one with the fewest."""
    kept: list[Seen] = []
    for route in sorted(set(routes), key=lambda one: (one.hops.count(""), one.hops)):
        if not any(map(route.fits, kept)):
            kept.append(route)
    return tuple(kept)
