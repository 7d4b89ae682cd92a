"""What a scenario's events do to simulated packets, one packet at a time."""

import math
import random
import zlib
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cache
from typing import NamedTuple, TypeVar

from whichlink.lab.addresses import ip_version_of
from whichlink.lab.events import faults
from whichlink.lab.events.base import Event, Selective
from whichlink.lab.events.traffic import Ping
from whichlink.lab.wiring import Wiring
from whichlink.model.plan import Plan
from whichlink.model.route import Hop, Route

Kind = TypeVar("Kind", bound=Event)

_ON_THE_WIRE = (
    *(faults.Loss, faults.Down, faults.CarrierLoss, faults.Delay),
    *(faults.MemberLoss, faults.Netem, faults.Bottleneck),
)


class Packet(NamedTuple):
    time: float
    protocol: str  # as events name it
    port: int
    size: int
    connection: str  # stands for all that routers and firewalls tell connections apart by
    is_early: bool = False  # it is simulated before its interval's other packets, as traces are
    is_second_family: bool = False  # it is IPv6, in a network that has both


class Crossing(NamedTuple):
    added_ns: int = 0
    lost_on: Hop | None = None
    is_unreachable: bool = False  # the router before that hop has no route, and says so


@dataclass
class RateLimit:
    """A router's token bucket."""

    rate: float
    burst: float
    spent: float = 0.0
    filled_at: float = 0.0
    booked: list[float] = field(default_factory=list)  # the times of early packets, in order

    def allows(self, now: float) -> bool:
        while self.booked and self.booked[0] <= now:
            self._take(self.booked.pop(0))
        return self._take(now)

    def allows_beside_the_booked(self, now: float) -> bool:
        """Refuse a packet whose token an early one has been promised."""
        if self.booked:
            trial = replace(self, booked=[])
            if not all(map(trial._take, sorted((*self.booked, now)))):
                return False
        return self.allows(now)

    def books(self, time: float) -> bool:
        """Decide on an early packet. Its token goes in its turn, or no refill would come before."""
        is_allowed = replace(self, booked=list(self.booked)).allows(time)
        if is_allowed:
            self.booked.append(time)
        return is_allowed

    def _take(self, now: float) -> bool:
        self.spent = max(0, self.spent - max(0, now - self.filled_at) * self.rate)
        self.filled_at = max(now, self.filled_at)
        self.spent += (is_allowed := self.spent + 1 <= self.burst)
        return is_allowed


class SimulatedEvents:
    def __init__(self, wiring: Wiring, plan: Plan, events: Sequence[Event], seed: int) -> None:
        self.wiring, self._events = wiring, events
        self.start = math.inf  # the time from which the events' own times count
        self._random = random.Random(f"events {seed}")
        self._salt = self._random.getrandbits(32)
        has_addresses = bool(wiring.network.address_owners)
        self._ip_version = ip_version_of(wiring.network) if has_addresses else 4
        self._stale: set[tuple[Hop, str]] = set()
        self._in_burst: set[Hop] = set()
        self._idle_at: dict[Hop, float] = {}  # when a bottleneck will have sent all that waits
        # A queue goes by this time, since answers are simulated ahead of their own.
        self.sending_at = 0.0
        self._along = cache(self._events_along)
        self._at_node: defaultdict[str, list[faults.OnNode]] = defaultdict(list)
        for event in self.of_kind(faults.OnNode):
            self._at_node[event.node].append(event)
        self._limits = {p: RateLimit(p.rate, p.burst) for p in self.of_kind(faults.Policer)}
        self._others_pings: defaultdict[str, list[Ping]] = defaultdict(list)
        for ping in self.of_kind(Ping):
            for _, target in ping.flows_in(plan):
                self._others_pings[target].append(ping)
        self._next_ping: dict[str, float] = {}
        self._kills = self.of_kind(faults.AgentKilled)
        self.idle: set[str] = set()  # the sites whose agents answer no probe

    def of_kind(self, kind: type[Kind]) -> list[Kind]:
        return [event for event in self._events if isinstance(event, kind)]

    def holds(self, event: Event, now: float) -> bool:
        return event.holds_at(now - self.start)

    def is_killed(self, agent: str, now: float) -> bool:
        kills = (kill for kill in self._kills if kill.agent == agent)
        return agent in self.idle or any(self.holds(kill, now) for kill in kills)

    def is_off(self, node: str, host: int, now: float) -> bool:
        return any(
            isinstance(event, faults.HostOff) and event.host == host and self.holds(event, now)
            for event in self._at_node[node]
        )

    def cross(self, route: Route, packet: Packet) -> Crossing:
        """The packet meets the route's links, and the routers between its two ends."""
        added_s = 0.0
        for hop, event in self._along(route) if self._events else ():
            if (hop, packet.connection) in self._stale:
                return Crossing(lost_on=hop)
            if not self.holds(event, packet.time):
                continue
            if isinstance(event, faults.Delay):
                added_s += event.by
            elif isinstance(event, faults.Netem):
                if self._is_in_burst(event, hop):
                    return Crossing(lost_on=hop)
                if self._random.random() >= (event.reorder or 0):
                    added_s += event.delay + self._random.uniform(-event.jitter, event.jitter)
            elif isinstance(event, faults.Bottleneck):
                wait_s = max(0.0, self._idle_at.get(hop, 0) - self.sending_at)
                if wait_s > event.queue:
                    return Crossing(lost_on=hop)
                self._idle_at[hop] = self.sending_at + wait_s + 8 * packet.size / event.rate
                added_s += wait_s
            elif self._drops(event, hop, packet):
                return Crossing(lost_on=hop, is_unreachable=isinstance(event, faults.CarrierLoss))
        return Crossing(round(added_s * 1e9))

    def lets(self, node: str, packets: str, packet: Packet) -> bool:
        """Whether the node's ACLs and policers let it go "through", "to" or "from" the node."""
        for event in self._at_node[node]:
            if isinstance(event, faults.Filter):
                if event.packets == packets and self._selects(event, packet):
                    return False
            elif (
                isinstance(event, faults.Policer)
                and packets == "to"
                and event.takes(packet.protocol)
                and not self._passes(event, packet)
            ):
                return False
        return True

    def _passes(self, policer: faults.Policer, packet: Packet) -> bool:
        if packet.is_early:
            return not self.holds(policer, packet.time) or self._limits[policer].books(packet.time)
        self._take_others_pings(policer.node, packet.time)
        return self._police(policer, packet.time)

    def _drops(self, event: Event, hop: Hop, packet: Packet) -> bool:
        if isinstance(event, faults.Down) and event.stale_sessions:
            self._stale.add((hop, packet.connection))
        if isinstance(event, Selective) and not self._selects(event, packet):
            return False
        if not isinstance(event, faults.Loss | faults.MemberLoss):
            return True
        # A CRC is linear, so similar connections would fall together; the product mixes its bits.
        lot = zlib.crc32(packet.connection.encode(), self._salt) * 0x9E3779B1 % 2**32
        if isinstance(event, faults.MemberLoss):
            is_hit = 1 + lot * self.wiring.members_of(event.link) // 2**32 == event.member
        else:
            is_hit = lot < event.flows * 2**32
        return is_hit and self._random.random() < event.share

    def _is_in_burst(self, event: faults.Netem, hop: Hop) -> bool:
        start, end = event.burst_chances
        if event.loss and self._random.random() < (end if hop in self._in_burst else start):
            self._in_burst ^= {hop}
        return bool(event.loss) and hop in self._in_burst

    def _selects(self, event: Selective, packet: Packet) -> bool:
        is_selected = event.selects(packet.protocol, packet.port, packet.size)
        is_selected &= event.selects_family(6 if packet.is_second_family else self._ip_version)
        return is_selected and self.holds(event, packet.time)

    def _police(self, policer: faults.Policer, now: float) -> bool:
        return not self.holds(policer, now) or self._limits[policer].allows(now)

    def _take_others_pings(self, node: str, now: float) -> None:
        """Let the pings that others have sent since the last call spend the node's tokens."""
        if not (pings := self._others_pings[node]):
            return
        rates, due = [ping.rate for ping in pings], self._next_ping.get(node, now)
        while due <= now:
            if self.holds(self._random.choices(pings, rates)[0], due):
                for policer in (policer for policer in self._limits if policer.node == node):
                    self._police(policer, due)
            due += self._random.expovariate(sum(rates))
        self._next_ping[node] = due

    def _events_along(self, route: Route) -> list[tuple[Hop, Event]]:
        found: list[tuple[Hop, Event]] = []
        for hop in route:
            for event in self._events:
                if isinstance(event, _ON_THE_WIRE):
                    # By name, since the hops of a drained link have another weight.
                    if hop.name in (one.name for one in self.wiring.network.hops_named(event.link)):
                        found.append((hop, event))
                elif isinstance(event, faults.Filter) and hop is not route[0]:
                    found += [(hop, event)] * ((event.node, event.packets) == (hop.tail, "through"))
        return found
