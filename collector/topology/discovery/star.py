"""The scheme of `watch`: one host traces to its targets, and measures each router on the way.

Probes to a router need not take the way of those that pass it, so each router is traced to as well.
"""

import random
from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Iterator, Sequence
from ipaddress import ip_address

from whichlink.collector.topology.discovery.atlas import Atlas
from whichlink.collector.topology.discovery.explorer import MOST_FLOWS, Flow, FlowKey
from whichlink.collector.topology.discovery.scheme import Measured, Scheme, measurement_of
from whichlink.collector.topology.discovery.ways import Way
from whichlink.model.route import Route
from whichlink.model.task import CLOSED_PORT, ProbeProtocol, Task, TtlTask
from whichlink.model.trace import Hops, ProbeFlow

_FIRST_PORT, _PORTS = 16384, 16384  # below those that kernels hand out


class Star(Scheme):
    method = "ttl"

    def __init__(
        self,
        targets: Sequence[str],
        protocol: ProbeProtocol = "icmp",
        port: int = CLOSED_PORT,
        for_routers: ProbeProtocol = "icmp",
        seed: int | None = None,
    ) -> None:
        """`targets` are addresses. `protocol` and `port` are for them."""
        super().__init__()
        self._targets, self._protocol, self._port = targets, protocol, port
        self._for_routers, self._routers = for_routers, set[str]()
        self._behind_a_fork: set[str] = set()
        self._numbers: dict[str, int] = {}
        self._offset = random.Random(seed).randrange(_PORTS)  # apart from another watch's ports

    def ways(self, key: FlowKey) -> tuple[Way, ...]:
        is_target = key.target in self._targets
        place = self._numbers.setdefault(key.target, len(self._numbers)) * MOST_FLOWS + key.number
        flow = ProbeFlow(
            protocol=self._protocol if is_target else self._for_routers,
            address=ip_address(key.target),
            port=self._port if is_target else CLOSED_PORT,
            source_port=_FIRST_PORT + (self._offset + place) % _PORTS,
        )
        return (Way(key.source, self.hosts[key.source].address, flow),)

    def least_width(self, target: str) -> int:
        return int(target in self._targets or target in self._behind_a_fork)

    def pairs(
        self, agents: Collection[str], new: Collection[str], flows: Iterable[Flow]
    ) -> Iterator[tuple[str, str]]:
        routes = [route for flow in flows for route in self._hops_to_a_target(flow)]
        ways: defaultdict[str, set[Hops]] = defaultdict(set)
        for hops in routes:
            for place, router in enumerate(hops):
                ways[router].add(hops[:place])
        self._behind_a_fork = {router for router, own in ways.items() if len(own) > 1}
        self._routers.update(filter(None, ways))
        for agent in agents:
            yield from ((agent, one) for one in (*self._targets, *filter(None, ways)))

    def stale_targets(self, flows: Iterable[Flow]) -> Collection[str]:
        own = [flow for flow in flows if flow.key.target in self._targets]
        if any(flow.is_kept and not flow.ways[0].route for flow in own):
            return ()  # its route is being settled
        on_the_way = {hop for flow in own for hops in self._hops_to_a_target(flow) for hop in hops}
        stale = self._routers.difference(on_the_way, self._targets)
        self._routers -= stale
        return stale

    def walks(self, flow: Flow) -> Sequence[Hops]:
        """The way to a target that does not answer is drawn as far as it is known."""
        way = flow.ways[0]
        if way.route and flow.key.target in self._targets and not flow.is_doubted:
            return [way.route.walk(way.start)]
        return super().walks(flow)

    def measure(self, flows: Iterable[Flow], atlas: Atlas, before: Iterable[FlowKey]) -> Measured:
        """A router gets one stream of probes for each link by which they can come to it."""
        by_address: defaultdict[str, dict[Route, Flow]] = defaultdict(dict)
        for flow, (route,) in sorted(
            self._routes(flows, atlas).items(), key=lambda one: one[0].key
        ):
            by_address[flow.key.target].setdefault(route, flow)
        measured: Measured = {}
        covered: set[tuple[str, str]] = set()
        for address in sorted(by_address, key=lambda one: one not in self._targets):
            first, *others = routes = list(by_address[address])
            last_links = {(route[-1].link, route[-1].head) for route in routes}
            if address in self._targets or not covered >= last_links:
                covered |= last_links
                crossings = Counter(hop.link for route in routes for hop in route)
                shares = {link: count / len(routes) for link, count in crossings.items()}
                own = tuple(by_address[address].values())
                fields = {"monitors": (first[0].tail,), "shares": shares if others else None}
                measured[measurement_of(address, own, first, **fields)] = own
        return measured

    def ends(self, agents: Collection[str]) -> Collection[str]:
        return self._targets

    def task(self, agent: str, planned: Task | None) -> Task:
        return planned or TtlTask(streams=(), timeout_s=1)

    def _hops_to_a_target(self, flow: Flow) -> list[Hops]:
        route = flow.ways[0].route
        return [route.hops] if route and flow.key.target in self._targets else []
