"""The source-routed method sends STAMP along a chosen route, and back the same way.

A probe spans many links. To isolate one, follow-ups turn back at each node of its route, from
whichever terminal is nearer. They are never longer than the probe, so they fit any encoding that it
does; and with it they determine each of its links.
"""

from collections.abc import Collection, Iterator
from itertools import pairwise

from whichlink.collector.evidence.end_to_end import StampSource
from whichlink.collector.profiles import Profile
from whichlink.collector.settings import Settings
from whichlink.model.network_file import Address
from whichlink.model.plan import Measurement, Plan
from whichlink.model.route import Hop, Route, nodes_of
from whichlink.model.task import SOURCE_ROUTE_HOPS, StampStream
from whichlink.planner.routing import routing_of


class SourceRoutedSource(StampSource):
    def __init__(self, plan: Plan, settings: Settings, profile: Profile) -> None:
        super().__init__(plan, settings, profile)
        self._routing = routing_of(plan.network)
        follow_ups: dict[Route, Measurement] = {}
        self._follow_ups: dict[str, list[str]] = {}
        for probe in plan.measurements:
            for number, route in enumerate(self._turnarounds(plan.route_of(probe)), 1):
                follow_up = Measurement(
                    id=f"{probe.id}-{number}",
                    route=nodes_of(route),
                    links=tuple(hop.name for hop in route),
                    roles=("diagnose",),
                    monitors=(route[0].tail,) * 2,
                )
                own = self._follow_ups.setdefault(probe.id, [])
                own.append(follow_ups.setdefault(route, follow_up).id)
                self._follow_ups.setdefault(own[-1], own)
        self.measurements = (*plan.measurements, *follow_ups.values())

    def follow_ups(self, alarmed: Collection[str]) -> set[str]:
        return {name for one in alarmed for name in self._follow_ups.get(one, ())}

    def obstacle(self, measurement: Measurement) -> str | None:
        route = self._plan.route_of(measurement)
        versions = set()
        for hop, onward in pairwise(route):
            if hop.head in self._plan.network.lans and onward.head == hop.tail:
                return f"a probe turns back at the LAN {hop.head!r}, which is no router"
        for hop in self._to_routers((*route, *self._turned(route))):
            if not (address := self._address_across(hop)):
                return f"link {hop.link!r} has no 'addresses' in the network file"
            versions.add(address.version)
        if len(versions) > 1:
            return "a source route mixes IPv4 and IPv6 addresses"
        if len(self._to_routers(route)) > (most := SOURCE_ROUTE_HOPS[versions.pop()]):
            return f"a probe has over the {most} hops that a source route holds (plan again)"
        return None

    def _stream(self, measurement: Measurement) -> StampStream:
        route = self._plan.route_of(measurement)
        *via, address = map(self._address_across, self._to_routers(route))
        *return_via, source = map(self._address_across, self._to_routers(self._turned(route)))
        return self._stream_of(
            StampStream,
            measurement,
            address=address,
            port=self._plan.network.nodes[route[-1].head].stamp_port,
            source_port=self._plan.network.nodes[route[-1].head].stamp_sender_port,
            source=source,
            via=via,
            return_via=return_via if source and source.version == 6 else (),  # IPv4 records its own
        )

    def _address_across(self, hop: Hop) -> Address | None:
        """Return an address that a packet at the hop's tail can reach only by this link."""
        if address := self._plan.network.interface_addresses(hop)[1]:
            return address
        is_the_route = self._routing.route(hop.tail, hop.head) == (hop,)
        is_the_route &= hop.tail not in self._plan.network.lans
        return self._plan.network.nodes[hop.head].address if is_the_route else None

    def _turnarounds(self, route: Route) -> Iterator[Route]:
        for cut in range(1, len(route)):
            out = route[:cut] if 2 * cut <= len(route) else self._turned(route[cut:])
            if out[-1].head not in self._plan.network.lans:
                yield out + self._turned(out)

    def _to_routers(self, route: Route) -> Route:
        return tuple(hop for hop in route if hop.head not in self._plan.network.lans)

    def _turned(self, route: Route) -> Route:
        return tuple(self._plan.network.hops[hop.reverse_name] for hop in reversed(route))
