"""Decides when each probe of a trace goes out, and what the answers mean.

- A trace has one probe under way at a time, and all its probes are of one flow.
- Linux answers one such probe a second, after a burst of six. So a probe waits until each router
  that has answered at its place has room for it.
- A hop is silent after several tries. A miss counts for less while other probes are answered at
  that distance, since those may have used up the router's limit.

`now` is in monotonic seconds.
"""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field
from ipaddress import ip_address

from whichlink.agent.probing.settings import ProbeSettings
from whichlink.agent.probing.sockets import IcmpError
from whichlink.model.token_bucket import TokenBucket
from whichlink.model.trace import MOST_HOPS, MOST_ORDERS, SILENT, Trace, TraceOrder

TIMEOUT_S = 1.0

_GAP_S, _BURST = 1.05, 5
_TRIES, _WHILE_OTHERS_ARE_ANSWERED = 3, 1 / 3
_MISSES_TO_BE_MUTE = 6
_PLACES_KEPT = 4096
_FAR_ENOUGH = 64
_NO_ADDRESS = "0.0.0.0", "::", "192.0.0.8"  # the last is for routers without one (RFC 7600)


@dataclass(slots=True)
class _Place:
    """One distance behind one router."""

    repliers: set[str] = field(default_factory=set)
    misses: int = 0
    awaited: int = 0


@dataclass(slots=True, eq=False)
class Walk:
    """A trace that is under way."""

    order: TraceOrder
    hops: list[str] = field(default_factory=list)
    aliases: list[tuple[str, str]] = field(default_factory=list)
    misses: float = 0
    sent_at: float = 0.0
    place: _Place | None = None  # while a probe is under way

    @property
    def ttl(self) -> int:
        return _FAR_ENOUGH if self.order.only_the_end else len(self.hops) + 1


class Tracer:
    def __init__(self, settings: ProbeSettings, bucket: TokenBucket) -> None:
        """`bucket` is the cap that the probes share with the agent's others."""
        self._settings, self._bucket = settings, bucket
        self.orders: list[TraceOrder] = []
        self.walks: dict[str, Walk] = {}
        self.finished: dict[str, Trace] = {}  # until the collector withdraws their orders
        self._places: defaultdict[tuple[int, str], _Place] = defaultdict(_Place)
        self._busy_until: dict[str, float] = {}  # when each router will have all of its burst again
        self._answered_at: dict[int, float] = {}  # by TTL

    def take_up(self, orders: Iterable[TraceOrder]) -> None:
        self.orders = list(orders)[:MOST_ORDERS]
        wanted = {order.id for order in self.orders}
        for name in self.walks.keys() - wanted:
            self._end_probe(self.walks.pop(name))
        self.finished = {name: one for name, one in self.finished.items() if name in wanted}
        if not self.walks and len(self._places) > _PLACES_KEPT:
            self._places.clear()
            self._busy_until.clear()
        for order in self.orders:
            if order.id not in self.walks and order.id not in self.finished:
                walk = self.walks[order.id] = Walk(order)
                if not self._settings.allows(order.flow.address):
                    self.failed(walk, f"{order.flow.address} is outside its --allow setting")

    def due(self, now: float) -> list[Walk]:
        """Return the traces whose next probe is to be sent now."""
        for walk in [w for w in self.walks.values() if w.place and now >= w.sent_at + TIMEOUT_S]:
            self._missed(walk, now)
        due, in_use = [], {walk.order.flow for walk in self.walks.values() if walk.place}
        for walk in self.walks.values():
            if walk.place or walk.order.flow in in_use:
                continue
            place = self._places[walk.ttl, next(filter(None, walk.hops[::-1]), SILENT)]
            if self._has_room(place, now) and self._bucket.take(1, now):
                walk.place, walk.sent_at, place.awaited = place, now, place.awaited + 1
                in_use.add(walk.order.flow)
                due.append(walk)
        return due

    def arrived(self, walk: Walk, entered_by: str | None = None) -> None:
        self._finish(walk, reached=True, entered_by=entered_by)

    def bounced(self, walk: Walk, error: IcmpError, now: float, interface: str = "") -> None:
        """`interface` is the address of the one that the probe came in by, if the router tells."""
        if not (place := walk.place):
            return
        replier, target = error.replier.partition("%")[0], str(walk.order.flow.address)
        if error.is_port_closed and walk.order.only_the_end and replier != target:
            walk.aliases.append((target, replier))
        if error.kind != "expired" or walk.order.only_the_end:
            self._finish(walk, reached=error.is_answer_of(target, walk.order.flow.protocol))
            return
        place.repliers.add(replier)
        self._busy_until[replier] = max(now, self._busy_until.get(replier, now)) + _GAP_S
        self._answered_at[walk.ttl] = now
        if not _names_a_router(replier):
            replier = SILENT
        elif interface and interface != replier and _names_a_router(interface):
            walk.aliases.append((replier, interface))
        self._go_on(walk, replier)

    def failed(self, walk: Walk, problem: str) -> None:
        self._finish(walk, problem=problem)

    def _has_room(self, place: _Place, now: float) -> bool:
        busy_s = max((self._busy_until[replier] - now for replier in place.repliers), default=0)
        return max(0, busy_s) / _GAP_S + place.awaited <= _BURST - 1

    def _missed(self, walk: Walk, now: float) -> None:
        place = walk.place
        assert place
        self._end_probe(walk)
        place.misses += 1
        is_crowded = self._answered_at.get(walk.ttl, -1e9) > now - 2 * _GAP_S and place.repliers
        walk.misses += _WHILE_OTHERS_ARE_ANSWERED if is_crowded else 1
        is_mute = not place.repliers and place.misses >= _MISSES_TO_BE_MUTE
        if walk.order.only_the_end:
            self._finish(walk)
        elif is_mute or round(walk.misses, 3) >= _TRIES:
            self._go_on(walk, SILENT)

    def _go_on(self, walk: Walk, replier: str) -> None:
        self._end_probe(walk)
        walk.hops.append(replier)
        walk.misses, most_silent = 0, walk.order.most_silent
        is_lost = len(walk.hops) >= most_silent and not any(walk.hops[-most_silent:])
        if is_lost or len(walk.hops) >= MOST_HOPS:
            self._finish(walk)

    def _finish(self, walk: Walk, **outcome: object) -> None:
        if self.walks.pop(walk.order.id, None):
            self._end_probe(walk)
            fields = {"id": walk.order.id, "hops": walk.hops, "aliases": walk.aliases}
            self.finished[walk.order.id] = Trace.model_validate(fields | outcome)

    @staticmethod
    def _end_probe(walk: Walk) -> None:
        if walk.place:
            walk.place.awaited -= 1
            walk.place = None


def _names_a_router(address: str) -> bool:
    return address not in _NO_ADDRESS and not ip_address(address).is_link_local
