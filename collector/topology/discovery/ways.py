"""Decides what to believe of one flow's route, from the traces that have been made of it.

A single trace may mislead. A route that changes in its midst shows a link that does not exist, and
a router's limit on its answers looks like a silent hop. So a route is believed when two traces in
a row agree on it, or when it holds only links that are believed already. Behind a router
that sprays, no two traces need agree, and the last whole one stands for the route.
"""

import secrets
from collections.abc import Container, Iterator
from dataclasses import dataclass
from itertools import groupby, pairwise
from math import inf
from typing import NamedTuple

from whichlink.collector.topology.discovery.spraying import Sprayers
from whichlink.model.trace import SILENT, Hops, ProbeFlow, Trace, TraceOrder

Adjacency = tuple[str, str]

_MOST_ATTEMPTS = 4
_BLIND_TRACES = 5  # in a row, before a router that has fallen silent is taken to be off the route


class Seen(NamedTuple):
    hops: Hops
    end: str | None  # the address that stands for the target, if it has answered

    def fits(self, other: "Seen") -> bool:
        """Say whether the two may be one route, of which each has missed some answers."""
        for one, longer in ((self, other), (other, self)):
            if one.end and any(longer.hops[len(one.hops) :]):
                return False
        pairs = zip(self.hops, other.hops, strict=False)
        return all(a == b or not a or not b for a, b in pairs)

    def merged(self, other: "Seen") -> "Seen":
        lengths = [len(one.hops) for one in (self, other) if one.end]
        length = min(lengths, default=max(len(self.hops), len(other.hops)))
        padded = (one.hops + (SILENT,) * length for one in (self, other))
        hops = tuple(a or b for a, b in zip(*padded, strict=False))[:length]
        return Seen(_without_doubled_hops(hops), self.end or other.end)

    def walk(self, start: str) -> Hops:
        return (start, *self.hops, *filter(None, [self.end]))


@dataclass(slots=True, weakref_slot=True, eq=False)
class Way:
    """This is one direction of a flow."""

    agent: str
    start: str  # the agent's address
    flow: ProbeFlow
    route: Seen | None = None
    checked_at: float = -inf  # when a trace last agreed with the route
    order: TraceOrder | None = None
    is_urgent: bool = False
    last: Seen | None = None  # the last trace, believed or not
    confirmations: int = 0  # traces that have agreed with the route since it was believed
    is_in_a_test: bool = False  # of whether a router on it sprays
    _attempts: int = 0
    _blind: int = 0

    @property
    def stops_after(self) -> str | None:
        """Return the last router that the last trace got to, if it ended well short of the route.

        A router without a route may answer no trace, so the next one's silence shows nothing.
        """
        if not self.route or not self.last or self.last.end or not self.last.hops:
            return None
        return self.last.hops[-1] if any(self.route.hops[len(self.last.hops) + 1 :]) else None

    def adjacencies(self) -> Iterator[Adjacency]:
        return pairwise(self.route.walk(self.start) if self.route else ())

    def new_order(self) -> TraceOrder:
        """A check of a route, or of a trace that has ended early, skips the wait behind its end."""
        self.order = TraceOrder(id=secrets.token_hex(6), flow=self.flow)
        unfinished = self.last if self._attempts and self.last and not self.last.end else None
        if known := self.route or unfinished:
            gaps = (len(list(run)) for hop, run in groupby(known.hops) if not hop)
            self.order = self.order.with_fields(most_silent=1 + max(gaps, default=0))
        return self.order

    def settled(self, sprayers: Sprayers) -> Hops:
        """Return the part of the route that all of the flow's packets take."""
        return sprayers.settled(self.route.walk(self.start)) if self.route else ()

    def take(
        self,
        trace: Trace,
        believed: Container[Adjacency],
        now: float,
        sprayers: Sprayers | None = None,
    ) -> bool:
        """Return whether another trace is needed to settle the route."""
        self.order = None
        hops = _without_doubled_hops(trace.hops)
        while not trace.reached and hops and not hops[-1]:
            hops = hops[:-1]
        seen = Seen(hops, (trace.entered_by or str(self.flow.address)) if trace.reached else None)
        last = self.last
        self.last = seen
        if sprayers is not None and last and last.end and seen.end:
            walks = last.walk(self.start), seen.walk(self.start)
            self.is_in_a_test = sprayers.note(self, *walks, is_at_once=self.is_in_a_test)
        else:
            self.is_in_a_test = False
        if sprayers is not None and not self.is_in_a_test:
            sprayers.release(self)
        if sprayers and self._takes_as_sprayed(seen, sprayers, now):
            return False
        return self._take(seen, last if self._attempts else None, believed, now)

    def _takes_as_sprayed(self, seen: Seen, sprayers: Sprayers, now: float) -> bool:
        walk = seen.walk(self.start)
        settled = sprayers.settled(walk)
        is_whole = bool(seen.end) and all(seen.hops)
        if settled == walk or (settled != self.settled(sprayers) and (self.route or not is_whole)):
            return False
        self.route = seen if is_whole else self.route
        self.checked_at = now
        self._attempts = 0
        return True

    def _take(
        self, seen: Seen, doubted: Seen | None, believed: Container[Adjacency], now: float
    ) -> bool:
        if self.route and self._still_holds(seen, self.route):
            self.route, self.checked_at = self.route.merged(seen), now
            self.confirmations += 1
            return False
        self.route, self._blind = None, 0
        self.confirmations = 0
        if doubted and doubted.fits(seen):
            self.route = doubted.merged(seen)
        elif (
            seen.end
            and all(seen.hops)
            and all(one in believed for one in pairwise(seen.walk(self.start)))
        ):
            self.route = seen
        self._attempts += 1
        if not self.route and self._attempts < _MOST_ATTEMPTS:
            return True
        self._attempts, self.checked_at = 0, now
        return False

    def _still_holds(self, seen: Seen, route: Seen) -> bool:
        """A trace that ends early agrees with the route, since a dead link looks just so."""
        has_missed = any(
            known and not hop for known, hop in zip(route.hops, seen.hops, strict=False)
        )
        is_longer = len(seen.hops) > len(route.hops)
        self._blind = self._blind + 1 if has_missed or (is_longer and route.end) else 0
        is_cut_short = seen.end and len(seen.hops) < len(route.hops)
        is_extended = not route.end and (is_longer or seen.end)
        return (
            route.fits(seen) and self._blind < _BLIND_TRACES and not (is_cut_short or is_extended)
        )


def _without_doubled_hops(hops: Hops) -> Hops:
    """A tunnel's last router answers twice if the one before it lowers the TTL without a check.

    So the first answer stands for that hidden router. A first hop may be an anycast gateway.
    """
    return tuple(
        SILENT if place and hop in hops[place + 1 : place + 2] and hops.count(hop) == 2 else hop
        for place, hop in enumerate(hops)
    )
