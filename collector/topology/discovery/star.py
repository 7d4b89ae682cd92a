"""The scheme for targets that run no agent: agents trace to them, and measure each router too.

Probes to a router need not take the way of those that pass it, so each router is traced to as well.
"""

import random
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from ipaddress import ip_address

from whichlink.collector.topology.discovery.atlas import Atlas
from whichlink.collector.topology.discovery.explorer import MOST_FLOWS, Flow, FlowKey, Pair
from whichlink.collector.topology.discovery.flaps import RouteHistory
from whichlink.collector.topology.discovery.scheme import Measured, Scheme
from whichlink.collector.topology.discovery.star_measurements import (
    Branch,
    StarMeasurements,
    ToTarget,
)
from whichlink.collector.topology.discovery.ways import Seen, Way
from whichlink.model.target import Target
from whichlink.model.task import CLOSED_PORT, ProbeProtocol, Task, TtlTask
from whichlink.model.trace import Hops, ProbeFlow
from whichlink.model.verdict import Verdict

# These ports are below those that kernels hand out.
_FIRST_PORT = 16384
_PORTS = 12000

Aim = tuple[ProbeProtocol, int]
"""The protocol and port of some probes."""


class Star(Scheme):
    method = "ttl"

    def __init__(
        self,
        targets: Sequence[Target],
        for_routers: ProbeProtocol = "icmp",
        seed: int | None = None,
        label: tuple[str, str] | None = None,
    ) -> None:
        """With a `label`, only the agents that have it in the network file watch the targets."""
        super().__init__()
        self.targets = {one.address: one for one in targets}
        self.revision = 0  # it rises when the same flows call for another plan, at once
        self.problems: Sequence[str] = ()  # why some targets are missing, or may be outdated
        self.histories = defaultdict[Pair, RouteHistory](RouteHistory)
        self.by_tcp: set[Pair] = set()  # the targets have ignored these agents' echoes
        self._for_routers = for_routers
        self._label = label
        self._paired: dict[Pair, Aim] = {}
        self._were_targets: set[Pair] = set()
        self._behind_a_fork: set[str] = set()
        self._suffering: dict[Pair, int] = {}  # the last interval in which each began to
        self._were_suffering: set[Pair] = set()
        self._numbers: dict[str, int] = {}
        self._offset = random.Random(seed).randrange(_PORTS)  # apart from another watch's ports

    @property
    def star(self) -> "Star":
        return self

    def take_targets(self, targets: Sequence[Target], problems: Sequence[str] = ()) -> None:
        self.problems = problems
        if (new := {one.address: one for one in targets}) != self.targets:
            self.targets = new
            self.revision += 1

    def turn_to_tcp(self, pair: Pair) -> None:
        self.by_tcp.add(pair)
        self.revision += 1

    def watched(self, agents: Iterable[str]) -> list[Pair]:
        """Return the agents with the targets that each is to watch."""
        own = [agent for agent in agents if agent in self.hosts and self._has_the_label(agent)]
        return [(a, target) for a in own for target in self.targets if self._can_reach(a, target)]

    def aim(self, pair: Pair) -> Aim:
        if not (target := self.targets.get(pair[1])):
            return self._for_routers, CLOSED_PORT
        return target.protocol or ("tcp" if pair in self.by_tcp else "icmp"), target.port

    def ways(self, key: FlowKey) -> tuple[Way, ...]:
        protocol, port = self.aim(key.pair)
        place = self._numbers.setdefault(key.target, len(self._numbers)) * MOST_FLOWS + key.number
        flow = ProbeFlow(
            protocol=protocol,
            address=ip_address(key.target),
            port=port,
            source_port=_FIRST_PORT + (self._offset + place) % _PORTS,
        )
        return (Way(key.source, self.hosts[key.source].address, flow),)

    def least_width(self, target: str) -> int:
        return int(target in self.targets or target in self._behind_a_fork)

    def note(self, flows: Iterable[Flow], verdict: Verdict) -> None:
        for pair, own in self._by_target(flows).items():
            history = self.histories[pair]
            before = history.variants
            history.update(own, verdict.interval)
            self.revision += history.variants != before
        suffering = {(one.source, one.address) for one in verdict.targets if one.state == "lossy"}
        # The hops are measured with the flow of a target that suffers, unless they are already.
        if not self._were_suffering and suffering and len(self.targets) > 1:
            self._suffering |= dict.fromkeys(suffering, verdict.interval)
            self.revision += 1
        self._were_suffering = suffering

    def restless(self, flows: Iterable[Flow]) -> list[Flow]:
        by_target = self._by_target(flows).items()
        return [own[0] for pair, own in by_target if self.histories[pair].variants]

    def pairs(
        self, agents: Collection[str], new: Collection[str], flows: Iterable[Flow]
    ) -> Iterator[Pair]:
        ways = self._ways_to_routers(flows)
        self._behind_a_fork = {router for (_, router), own in ways.items() if len(own) > 1}
        targets = self.watched(agents)
        self._were_targets.update(targets)
        for pair in (*targets, *(one for one in ways if one[0] in agents)):
            self._paired[pair] = self.aim(pair)
            yield pair

    def stale_pairs(self, flows: Iterable[Flow]) -> Mapping[Pair, bool]:
        flows = list(flows)
        targets = set(self.watched(self.hosts))
        removed = self._were_targets - targets
        stale = {pair for pair, aim in self._paired.items() if aim != self.aim(pair)} | removed
        own = [one for one in flows if one.key.pair in targets]
        is_settled = all(flow.ways[0].route for flow in own if flow.is_kept)
        if is_settled or removed:
            stale |= self._paired.keys() - targets - self._ways_to_routers(own).keys()
        for pair in stale:
            self._paired.pop(pair, None)
            self.histories.pop(pair, None)
        self._were_targets -= removed
        self.by_tcp -= removed
        return {pair: pair in removed for pair in stale}

    def walks(self, flow: Flow) -> Sequence[Hops]:
        """The way to a target that does not answer is drawn as far as it is known."""
        if flow.key.target not in self.targets:
            return super().walks(flow)
        return [route.walk(flow.ways[0].start) for route in self._routes_of(flow)]

    def to_targets(self, flows: Iterable[Flow], atlas: Atlas) -> dict[Pair, ToTarget]:
        """Return each target's routes on the map: those that reach it, or else the others."""
        found = {}
        for pair, own in self._by_target(flows).items():
            by_route = defaultdict[Seen, list[Flow]](list)
            for flow in own:
                for route in self._routes_of(flow):
                    by_route[route].append(flow)
            start = own[0].ways[0].start
            branches = [
                Branch(seen, atlas.routes[seen.walk(start)], tuple(taking))
                for seen, taking in by_route.items()
                if seen.walk(start) in atlas.routes
            ]
            if branches := [one for one in branches if one.seen.end] or branches:
                found[pair] = ToTarget(tuple(branches), bool(self.histories[pair].variants))
        return found

    def measure(self, flows: Iterable[Flow], atlas: Atlas, before: Iterable[FlowKey]) -> Measured:
        flows = sorted(flows, key=lambda flow: flow.key)
        to_targets = self.to_targets(flows, atlas)
        places = {address: place for place, address in enumerate(self.targets)}
        measurements = StarMeasurements(lambda pair: self.ways(FlowKey(*pair, 0))[0].flow)
        for pair in sorted(to_targets, key=lambda p: (-self._suffering.get(p, 0), places[p[1]])):
            measurements.add_target(to_targets[pair])
        routers = self._routes((one for one in flows if one.key.target not in self.targets), atlas)
        measurements.add_routers({flow: route for flow, (route,) in routers.items()})
        return measurements.measured

    def ends(self, agents: Collection[str]) -> Collection[str]:
        return self.targets

    def task(self, agent: str, planned: Task | None) -> Task:
        return planned or TtlTask(streams=(), timeout_s=1)

    def _has_the_label(self, agent: str) -> bool:
        if not self._label:
            return True
        node = self.file.nodes.get(agent) if self.file else None
        return bool(node and node.labels.get(self._label[0]) == self._label[1])

    def _can_reach(self, agent: str, address: str) -> bool:
        host = self.hosts[agent]
        own = {host.address, *(one.partition("/")[0] for one in host.interfaces)}
        return address not in own and any((":" in one) == (":" in address) for one in own)

    def _by_target(self, flows: Iterable[Flow]) -> dict[Pair, list[Flow]]:
        by_target = defaultdict[Pair, list[Flow]](list)
        for flow in flows:
            if flow.key.target in self.targets:
                by_target[flow.key.pair].append(flow)
        return by_target

    def _routes_of(self, flow: Flow) -> Sequence[Seen]:
        if variants := self.histories[flow.key.pair].variants:
            return variants
        route = flow.ways[0].route
        return [route] if route and not flow.is_doubted else []

    def _ways_to_routers(self, flows: Iterable[Flow]) -> dict[Pair, set[Hops]]:
        """No trace can keep up with a route that flaps, so none goes beyond where it forks."""
        ways = defaultdict[Pair, set[Hops]](set)
        for (agent, target), own in self._by_target(flows).items():
            routes = [route.hops for flow in own if (route := flow.ways[0].route)]
            if variants := self.histories[agent, target].variants:
                routes = [_common_start([route.hops for route in variants])]
            for hops in routes:
                for place, router in enumerate(hops):
                    if router:
                        ways[agent, router].add(hops[:place])
        return ways


def _common_start(routes: Sequence[Hops]) -> Hops:
    for place, hops in enumerate(zip(*routes, strict=False)):
        if len(set(hops)) > 1:
            return routes[0][:place]
    return min(routes, key=len)
