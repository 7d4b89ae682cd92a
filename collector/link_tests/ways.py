"""Lists the ways in which a plan's agents could get probes across a link, the best first.

- A station sends echoes to the link's address at its far end. Both addresses lie in one subnet, so
  they cross the link if the near end is the closer one, whether or not any route uses the link.
- A STAMP sender names the near router and then the far address in a loose source route.
- Where routers refuse source routes, it can still use a planned route that crosses the link.
"""

from collections.abc import Iterator
from enum import Enum, auto
from typing import NamedTuple

from whichlink.model.network_file import LAST_RESORT_WEIGHT
from whichlink.model.plan import Measurement, Plan
from whichlink.model.route import Hop
from whichlink.model.task import StampStream, TtlStream
from whichlink.planner.routing import Routing, routing_of

_TRIED_AT_ONCE = 3  # of each kind, for a direction
_ANY_ROUTE = 64
_DETOUR_HOPS = 6


class Steering(Enum):
    ADDRESS = auto()
    SOURCE_ROUTE = auto()
    PLANNED_ROUTE = auto()


class Way(NamedTuple):
    steering: Steering
    agent: str
    hop: Hop  # that the probes cross
    stream: TtlStream | StampStream  # without its name, rate and size
    other_links: frozenset[str]  # that they cross too, as far as the plan tells
    reflector: str | None = None
    # The measurement whose route has the link, and is taken by the replies too while it is in use.
    measurement: Measurement | None = None
    # Agents with streams that turn back at the link's ends, and so cross only the other links.
    controls: tuple[tuple[str, StampStream], ...] = ()

    @property
    def description(self) -> str:
        if self.steering is Steering.ADDRESS:
            return f"echoes from {self.agent} to {self.stream.address}"
        by = "a source route" if self.steering is Steering.SOURCE_ROUTE else "its usual route"
        return f"STAMP from {self.agent} to {self.reflector}, by {by}"


def ways_across(plan: Plan, link: str) -> list[Way]:
    routing = routing_of(plan.network)
    hops = plan.network.link_hops[link]
    if not plan.traits.sends_probes:
        return []
    if plan.traits.has_stations:
        return [way for hop in hops for way in _by_address(plan, routing, hop)]
    ways = [way for hop in hops for way in _by_source_route(plan, routing, hop)]
    ways.sort(key=lambda way: len(way.other_links))
    return ways[:_TRIED_AT_ONCE] + _by_planned_route(plan, link)[:_TRIED_AT_ONCE]


def what_would_reach(plan: Plan, hop: Hop) -> str:
    """Say what it would take to test a direction that no way has reached."""
    if not plan.traits.sends_probes:
        return "Taps send no probes. Give the collector a ttl or end-to-end plan too."
    if hop.tail in plan.network.lans or hop.head in plan.network.lans:
        return "It is a port of a LAN, so only a planned route that uses it can be tested."
    if not all(plan.network.interface_addresses(hop)):
        return "No route uses it. List the link's 'addresses' in the network file, and plan again."
    if plan.traits.has_stations:
        return (
            f"No agent's probes cross it that way. An agent that is nearer to {hop.tail} than "
            f"to {hop.head} would, if {hop.tail} sends 'time exceeded'; so would one at {hop.tail}."
        )
    return (
        "No route uses it, and no source-routed probe has come back. If the link is up, let "
        f"{hop.tail} and {hop.head} accept source routes, or add a ttl plan."
    )


def _by_address(plan: Plan, routing: Routing, hop: Hop) -> Iterator[Way]:
    network = plan.network
    near, far = network.interface_addresses(hop)
    if not near or not far:
        return
    links = [
        one.with_fields(weight=LAST_RESORT_WEIGHT) if name == hop.link else one
        for name, one in network.named_links.items()
    ]
    detours = routing_of(network.with_fields(links=links))
    routes = {one.name: routing.shortest(one.name, hop.tail) for one in plan.monitors}
    routes[hop.tail] = ()
    stations = [one.name for one in plan.monitors if routes[one.name] is not None]
    stations.sort(key=lambda name: len(routes[name] or ()))
    for station in [name for name in stations if name != hop.head][:_TRIED_AT_ONCE]:
        route = routes[station] or ()
        own = (one for one in plan.measurements if one.route[0] == station and not one.shares)
        stream = TtlStream(
            id="",
            rate=1,
            address=far,
            source=near if station == hop.tail else network.nodes[station].address,
            hops=_ANY_ROUTE,
            near_ttls=tuple(range(1, len(route) + _DETOUR_HOPS + 1)) if route else (),
        )
        measurement = next((one for one in own if one.links[-1] == hop.name), None)
        way_back = detours.shortest(hop.head, station) or ()  # if the link is drained
        others = frozenset(one.link for one in (*route, *way_back)) - {hop.link}
        yield Way(Steering.ADDRESS, station, hop, stream, others, measurement=measurement)


def _by_source_route(plan: Plan, routing: Routing, hop: Hop) -> Iterator[Way]:
    """Only the plan's pairs will do, since a reflector answers no other sender."""
    network = plan.network
    near, far = network.interface_addresses(hop)
    tail, head = (network.nodes[end].address for end in (hop.tail, hop.head))
    if not (near and far and tail and head):
        return
    pairs = {(one.route[0], one.route[-1]) for one in plan.measurements if one.monitors[1:]}
    for sender, reflector in sorted(pairs):
        source, target = (network.nodes[name].address for name in (sender, reflector))
        there = () if sender == hop.tail else routing.shortest(sender, hop.tail)
        onward = () if reflector == hop.head else routing.shortest(hop.head, reflector)
        if there is None or onward is None or not source or not target or sender == reflector:
            continue
        others = frozenset(one.link for one in (*there, *onward))
        if (
            hop.link in others
            or len({one.version for one in (source, target, tail, head, far)}) > 1
        ):
            continue
        *via, address = [tail] * bool(there) + [far] + [target] * bool(onward)
        *back, source = [head] * bool(onward) + [near] + [source] * bool(there)
        stream = StampStream(
            id="",
            rate=1,
            address=address,
            source=source,
            port=network.nodes[reflector].stamp_port,
            via=tuple(via),
            return_via=tuple(back) if far.version == 6 else (),  # IPv4 records its own
        )
        ends = (sender, hop.tail), (reflector, hop.head)
        controls = tuple((one, _turning_back(plan, one, end)) for one, end in ends if one != end)
        yield Way(Steering.SOURCE_ROUTE, sender, hop, stream, others, reflector, None, controls)


def _turning_back(plan: Plan, agent: str, router: str) -> StampStream:
    host = plan.network.nodes[agent]
    via = plan.network.nodes[router].address
    assert host.address
    assert via
    return StampStream(
        id="",
        rate=1,
        plain=True,
        address=host.address,
        source=host.address,
        port=host.stamp_port,
        via=(via,),
        return_via=(via,) if via.version == 6 else (),
    )


def _by_planned_route(plan: Plan, link: str) -> list[Way]:
    ways = []
    for one in () if plan.traits.chooses_route else plan.measurements:
        first, last = (plan.network.nodes[one.route[end]] for end in (0, -1))
        route = plan.route_of(one)
        hop = next((hop for hop in route if hop.link == link), None)
        is_to_a_target = one.traced and one.traced.protocol != "stamp"
        if not hop or one.shares or not last.address or is_to_a_target:
            continue
        fields = {"address": last.address, "source": first.address, "port": last.stamp_port}
        fields["source_port"] = last.stamp_sender_port
        if one.traced:
            fields = one.traced.model_dump(exclude={"protocol"})
        stream = StampStream.model_validate({"id": "", "rate": 1, **fields})
        others = frozenset(other.link for other in route) - {link}
        ways.append(
            Way(Steering.PLANNED_ROUTE, one.route[0], hop, stream, others, one.route[-1], one)
        )
    return sorted(ways, key=lambda way: len(way.other_links))
