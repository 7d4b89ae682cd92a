"""Decides when each probe of a trace goes out, and what the answers mean.

- A trace has one probe under way at a time, and all its probes are of one flow.
- A probe waits until each router that has answered at its place has room for it.
- A hop is silent after several tries. A miss counts for less while other probes are answered at
  that distance, since those may have used up the router's limit.

`now` is in monotonic seconds.
"""

from collections import defaultdict
from collections.abc import Callable, Container, Iterable
from dataclasses import dataclass, field
from ipaddress import ip_address

from whichlink.agent.probing.settings import ProbeSettings
from whichlink.agent.probing.sockets import IcmpError
from whichlink.agent.tracing.allowances import GAP_S, Allowances
from whichlink.model.network_file import Address
from whichlink.model.token_bucket import TokenBucket
from whichlink.model.trace import MOST_HOPS, MOST_ORDERS, SILENT, Hops, ProbeFlow, Trace, TraceOrder

TIMEOUT_S = 1.0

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
    recorded: tuple[str, ...] = ()
    misses: float = 0
    sent_at: float = 0.0
    place: _Place | None = None  # while a probe is under way

    @property
    def ttl(self) -> int:
        return _FAR_ENOUGH if self.order.only_the_end else len(self.hops) + 1


class Tracer:
    def __init__(self, settings: ProbeSettings, bucket: TokenBucket) -> None:
        """`bucket` is the cap that the probes share with the agent's others."""
        self._settings = settings
        self.bucket = bucket
        self.orders: list[TraceOrder] = []
        self.walks: dict[str, Walk] = {}
        self.finished: dict[str, Trace] = {}  # until the collector withdraws their orders
        self._places: defaultdict[tuple[int, str], _Place] = defaultdict(_Place)
        self.allowances = Allowances()
        self.timeout_s = TIMEOUT_S  # longer while other probes show a long round trip
        self._stalled: dict[str, Hops] = {}  # by the target's address
        self._answered_at: dict[int, float] = {}  # by TTL

    def take_up(self, orders: Iterable[TraceOrder]) -> None:
        self.orders = list(orders)[:MOST_ORDERS]
        wanted = {order.id for order in self.orders}
        for name in self.walks.keys() - wanted:
            self._end_probe(self.walks.pop(name))
        self.finished = {name: one for name, one in self.finished.items() if name in wanted}
        if not self.walks and len(self._places) > _PLACES_KEPT:
            self._places.clear()
        for order in self.orders:
            if order.id not in self.walks and order.id not in self.finished:
                walk = self.walks[order.id] = Walk(order)
                if not self._settings.allows(order.flow.address):
                    self.failed(walk, f"{order.flow.address} is outside its --allow setting")
                elif order.records_route and "record-route" not in self._settings.second_opinions:
                    self._finish(walk)

    def take_stalled(self, targets: Container[str]) -> dict[str, Hops]:
        """Return the furthest trace to each of these that has met silence since the last call."""
        stalled = self._stalled
        self._stalled = {}
        return {address: hops for address, hops in stalled.items() if address in targets}

    def ports_to(self, address: Address) -> set[int]:
        """Return the source ports of the traces that are under way to this address."""
        flows = (walk.order.flow for walk in self.walks.values())
        return {flow.source_port for flow in flows if flow.address == address}

    def due(
        self, now: float, is_busy: Callable[[ProbeFlow], bool] = lambda flow: False
    ) -> list[Walk]:
        """Return the traces whose next probe is to be sent now. A busy flow has another's."""
        overdue = now - self.timeout_s
        for walk in [one for one in self.walks.values() if one.place and one.sent_at <= overdue]:
            self._missed(walk, now)
        due, in_use = [], {walk.order.flow for walk in self.walks.values() if walk.place}
        for walk in self.walks.values():
            if walk.place or walk.order.flow in in_use or is_busy(walk.order.flow):
                continue
            place = self._places[walk.ttl, next(filter(None, walk.hops[::-1]), SILENT)]
            has_room = self.allowances.has_room_for_a_trace(place.repliers, place.awaited, now)
            if has_room and self.bucket.take(1, now):
                walk.place, walk.sent_at, place.awaited = place, now, place.awaited + 1
                self.allowances.note_trace(place.repliers, now)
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
            self._finish(walk, reached=error.is_answer_of(target))
            return
        place.repliers.add(replier)
        self.allowances.note_answer(replier, now)
        self._answered_at[walk.ttl] = now
        if not _names_a_router(replier):
            replier = SILENT
        elif interface and interface != replier and _names_a_router(interface):
            walk.aliases.append((replier, interface))
        self._go_on(walk, replier)

    def failed(self, walk: Walk, problem: str) -> None:
        self._finish(walk, problem=problem)

    def _missed(self, walk: Walk, now: float) -> None:
        place = walk.place
        assert place
        self._end_probe(walk)
        self._note_stalled(walk)
        place.misses += 1
        is_crowded = self._answered_at.get(walk.ttl, -1e9) > now - 2 * GAP_S and place.repliers
        walk.misses += _WHILE_OTHERS_ARE_ANSWERED if is_crowded else 1
        is_mute = not place.repliers and place.misses >= _MISSES_TO_BE_MUTE
        if walk.order.only_the_end:
            self._finish(walk)
        elif is_mute or round(walk.misses, 3) >= _TRIES:
            self._go_on(walk, SILENT)

    def _note_stalled(self, walk: Walk) -> None:
        hops = tuple(walk.hops)
        while hops and not hops[-1]:
            hops = hops[:-1]
        address = str(walk.order.flow.address)
        if not walk.order.only_the_end and len(self._stalled) < _PLACES_KEPT:
            self._stalled[address] = max(self._stalled.get(address, ()), hops, key=len)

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
            fields["recorded"] = walk.recorded
            self.finished[walk.order.id] = Trace.model_validate(fields | outcome)

    @staticmethod
    def _end_probe(walk: Walk) -> None:
        if walk.place:
            walk.place.awaited -= 1
            walk.place = None


def _names_a_router(address: str) -> bool:
    return address not in _NO_ADDRESS and not ip_address(address).is_link_local
