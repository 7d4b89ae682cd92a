"""Makes the measurements for targets that run no agent.

- A target's probes take turns on many flows, and so on all its routes. If some of those end
  early, only the flows of the others speak for links.
- Each link on the way gets the target's own probes, with a TTL that ends just behind it. Where
  routes split, these keep to the flows that were traced across that link.
- Each router also gets probes to its own address, as a second opinion. Behind a fork, these too
  keep to traced flows.
- While a route flaps, the routers that all its variants pass are measured. So are those just
  before the variants meet, which are often one router with an address on each.
- A route behind a router that sprays is one that flaps, but only the routers that all pass count.
"""

from collections import Counter, defaultdict
from collections.abc import Callable, Container, Mapping, Sequence
from typing import NamedTuple

from whichlink.collector.topology.discovery.explorer import Flow, Pair
from whichlink.collector.topology.discovery.scheme import Measured, measurement_of
from whichlink.collector.topology.discovery.ways import Seen
from whichlink.model.plan import OwnFlow
from whichlink.model.route import Route
from whichlink.model.trace import ProbeFlow


class Branch(NamedTuple):
    """One of a target's routes."""

    seen: Seen
    route: Route
    flows: tuple[Flow, ...]  # that take it

    @property
    def has_all_hops(self) -> bool:
        """Otherwise the map has a tunnel on it, and its places there are not its TTLs."""
        return len(self.route) == len(self.seen.hops) + bool(self.seen.end)


class ToTarget(NamedTuple):
    branches: tuple[Branch, ...]
    is_flapping: bool

    @property
    def may_be_sprayed(self) -> bool:
        """Where a router chooses anew for each packet, traces mix the hops of its branches."""
        return self.is_flapping and len(self.branches) > 3

    @property
    def first_flow(self) -> Flow:
        return self.branches[0].flows[0]

    @property
    def node(self) -> str:
        first = self.branches[0]
        return first.route[-1].head if first.seen.end else self.first_flow.key.target


class StarMeasurements:
    def __init__(self, flow_to: Callable[[Pair], ProbeFlow]) -> None:
        """`flow_to` gives the probes for a router."""
        self.measured: Measured = {}
        self._flow_to = flow_to
        # These are by agent, and by the last hops of the measurements so far.
        self._answering: set[tuple[str, str]] = set()
        self._expiring: set[tuple[str, str, str]] = set()  # also by protocol

    def add_target(self, target: ToTarget) -> None:
        if whole := [one for one in target.branches if one.seen.end]:
            flows = () if target.is_flapping else [one.flows[0] for one in whole]
            routes = [one.route for one in whole]
            probes = target.first_flow.ways[0].flow
            ports = _ports_of(whole) if len(whole) < len(target.branches) else ()
            self._add(probes, routes, flows, OwnFlow(target=target.node, source_ports=ports))
            self._answering.update((route[0].tail, route[-1].name) for route in routes)
        if target.is_flapping:
            self._add_shared_routers(target)
        else:
            self._add_hops(target)
            self._add_last_links(target)

    def add_routers(self, routes: Mapping[Flow, Route], behind_forks: Container[Pair]) -> None:
        by_router = defaultdict[Pair, dict[Route, list[Flow]]](dict)
        for flow, route in routes.items():
            by_router[flow.key.pair].setdefault(route, []).append(flow)
        for pair, by_route in by_router.items():
            for route, flows in by_route.items():
                own = None
                if pair in behind_forks or len(by_route) > 1:
                    ports = tuple(flow.ways[0].flow.source_port for flow in flows)
                    own = OwnFlow(target=route[-1].head, source_ports=ports)
                self._add_router(flows[0].ways[0].flow, [route], flows[:1], own)

    def _add_router(
        self,
        probes: ProbeFlow,
        routes: list[Route],
        flows: Sequence[Flow],
        own: OwnFlow | None = None,
    ) -> None:
        last_hops = {(route[0].tail, route[-1].name) for route in routes}
        if not self._answering >= last_hops:
            self._answering |= last_hops
            self._add(probes, routes, flows, own)

    def _add_hops(self, target: ToTarget) -> None:
        for branch in (one for one in target.branches if one.has_all_hops):
            for ttl in range(1, len(branch.seen.hops) + 1):
                start = branch.seen.hops[:ttl]
                alike = [one for one in target.branches if one.seen.hops[:ttl] == start]
                ports = _ports_of(alike) if len(alike) < len(target.branches) else ()
                self._add_hop(target, [branch], ttl, ports)

    def _add_hop(
        self, target: ToTarget, branches: Sequence[Branch], ttl: int, ports: tuple[int, ...] = ()
    ) -> None:
        first = branches[0]
        probes = first.flows[0].ways[0].flow
        address = first.seen.hops[ttl - 1]
        last = first.route[ttl - 1]
        key = first.route[0].tail, last.name, probes.protocol
        if address and key not in self._expiring:
            self._expiring.add(key)
            own = OwnFlow(target=target.node, ttl=ttl, expires_at=address, source_ports=ports)
            flows = () if target.is_flapping else first.flows[:1]
            self._add(probes, [one.route[:ttl] for one in branches], flows, own)

    def _add_last_links(self, target: ToTarget) -> None:
        """No router answers behind these, so the target must, for each of them."""
        by_last = {one.route[-1]: one for one in reversed(target.branches) if one.seen.end}
        for branch in by_last.values() if len(by_last) > 1 else ():
            own = OwnFlow(target=target.node, source_ports=_ports_of([branch]))
            self._add(branch.flows[0].ways[0].flow, [branch.route], branch.flows[:1], own)

    def _add_shared_routers(self, target: ToTarget) -> None:
        branches = target.branches
        if not all(one.has_all_hops for one in branches):
            return
        agent = target.first_flow.key.source
        walks = [one.seen.walk(agent) for one in branches]
        for address in filter(None, walks[0][1:]):
            if not all(address in walk for walk in walks):
                continue
            ttls = [walk.index(address) for walk in walks]
            routes = [one.route[:ttl] for one, ttl in zip(branches, ttls, strict=True)]
            before = [walk[ttl - 1] for walk, ttl in zip(walks, ttls, strict=True)]
            if len(set(before)) > 1 and not target.may_be_sprayed:
                self._add_last_apart(agent, before, [route[:-1] for route in routes])
            if address == walks[0][-1]:
                break
            if len(set(ttls)) == 1:
                self._add_hop(target, branches, ttls[0])
            if len(set(routes)) > 1:  # those before the fork are traced to
                self._add_router(self._flow_to((agent, address)), routes, ())

    def _add_last_apart(self, agent: str, addresses: Sequence[str], routes: list[Route]) -> None:
        """Nothing tells by which variant an echo gets to each of these."""
        for address, route in dict(zip(addresses, routes, strict=True)).items():
            if address and all(routes):
                self._add(self._flow_to((agent, address)), [route, *routes], ())

    def _add(
        self,
        probes: ProbeFlow,
        routes: Sequence[Route],
        flows: Sequence[Flow],
        own: OwnFlow | None = None,
    ) -> None:
        """`flows` are those whose traces vouch for the routes."""
        routes = list(dict.fromkeys(routes))
        agent = routes[0][0].tail
        crossings = Counter(hop.link for route in routes for hop in route)
        shares = {link: count / len(routes) for link, count in crossings.items()}
        name = f"{agent}>{probes.address}"
        if own and own.ttl:
            name += f":{own.expires_at}"
        # Nodes may be renamed, so the id rests on the traced addresses where there are any.
        ttl = own.ttl if own else None
        hops = sorted(hop for flow in flows for hop in _hops_of(flow)[:ttl])
        places = hops if flows else sorted(crossings)
        measurement = measurement_of(
            name,
            (probes.protocol, probes.port, bool(own and own.source_ports), places),
            routes[0],
            traced=probes,
            monitors=(agent,),
            shares=shares if routes[1:] else None,
            own_flow=own,
        )
        self.measured[measurement] = tuple(flows)


def _hops_of(flow: Flow) -> list[tuple[int, str]]:
    route = flow.ways[0].route
    return list(enumerate(route.hops if route else ()))


def _ports_of(branches: Sequence[Branch]) -> tuple[int, ...]:
    return tuple(flow.ways[0].flow.source_port for one in branches for flow in one.flows)
