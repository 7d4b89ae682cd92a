"""The scheme for targets that run no agent: agents trace to them, and measure each router too.

Probes to a router need not take the way of those that pass it, so each router is traced to as well.
"""

import random
import zlib
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from ipaddress import ip_address

from whichlink.collector.topology.discovery.atlas import Atlas
from whichlink.collector.topology.discovery.explorer import Flow, FlowKey, Pair
from whichlink.collector.topology.discovery.flaps import RouteHistory, Switch
from whichlink.collector.topology.discovery.scheme import Measured, Scheme
from whichlink.collector.topology.discovery.star_measurements import (
    Branch,
    StarMeasurements,
    ToTarget,
)
from whichlink.collector.topology.discovery.ways import Adjacency, Seen, Way
from whichlink.model.target import Target
from whichlink.model.task import CLOSED_PORT, ProbeProtocol, Task, TtlTask
from whichlink.model.trace import MOST_HOPS, Hops, ProbeFlow
from whichlink.model.verdict import Verdict

# These ports are below those that kernels hand out.
_FIRST_PORT = 16384
_PORTS = 12000
_TRACES_TO_BELIEVE_A_GAP = 4
_MOST_PAIRS = 2000  # of an agent and a target, each of which brings a score of measurements

Aim = tuple[ProbeProtocol, int]
"""The protocol and port of some probes."""


class Star(Scheme):
    method = "ttl"

    def __init__(
        self,
        targets: Sequence[Target] | None,
        for_routers: ProbeProtocol = "icmp",
        seed: int | None = None,
        label: tuple[str, str] | None = None,
    ) -> None:
        """`targets` are None until their names have been looked up.

        With a `label`, only the agents that have it in the network file watch them.
        """
        super().__init__()
        self.targets = {one.address: one for one in targets or ()}
        self.is_resolved = targets is not None
        self.left_out = 0  # agents that would watch the targets, were they not too many
        self.revision = 0  # it rises when the same flows call for another plan, at once
        self.problems: Sequence[str] = ()  # why some targets are missing, or may be outdated
        self.histories = defaultdict[Pair, RouteHistory](RouteHistory)
        self.by_tcp: set[Pair] = set()  # the targets have ignored these agents' echoes
        self.searched: Collection[Pair] = ()  # no further routes are expected of these
        self._with_gaps: set[FlowKey] = set()
        self._for_routers = for_routers
        self._label = label
        self._paired: dict[Pair, Aim] = {}
        self._were_targets: set[Pair] = set()
        self._behind_a_fork: set[str] = set()
        self._suffering: dict[Pair, int] = {}  # the last interval in which each began to
        self._were_suffering: set[Pair] = set()
        self._watchers: dict[str, None] = {}
        self._offset = random.Random(seed).randrange(_PORTS)  # apart from another watch's ports

    @property
    def star(self) -> "Star":
        return self

    def take_targets(self, targets: Sequence[Target], problems: Sequence[str] = ()) -> None:
        self.problems = problems
        self.is_resolved = True
        if (new := {one.address: one for one in targets}) != self.targets:
            self.targets = new
            self.revision += 1

    def turn_to_tcp(self, pair: Pair) -> None:
        self.by_tcp.add(pair)
        self.revision += 1

    def watched(self, agents: Iterable[str]) -> list[Pair]:
        """Return the agents with the targets that each is to watch."""
        own = [agent for agent in agents if agent in self._watchers and agent in self.hosts]
        return [(a, target) for a in own for target in self.targets if self._can_reach(a, target)]

    def aim(self, pair: Pair) -> Aim:
        if not (target := self.targets.get(pair[1])):
            return self._for_routers, CLOSED_PORT
        return target.protocol or ("tcp" if pair in self.by_tcp else "icmp"), target.port

    def ways(self, key: FlowKey) -> tuple[Way, ...]:
        protocol, port = self.aim(key.pair)
        place = zlib.crc32(key.target.encode()) + key.number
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
        flows = list(flows)
        with_gaps = set(_with_doubtful_gaps(flows))
        self.revision += bool(self._with_gaps - with_gaps)
        self._with_gaps = with_gaps
        switches = defaultdict[str, set[Switch]](set)
        for (agent, _), history in self.histories.items():
            switches[agent] |= history.switches
        for pair, own in self._by_target(flows).items():
            history = self.histories[pair]
            before = history.variants
            history.update(own, verdict.interval, switches[pair[0]])
            self.revision += history.variants != before
        suffering = {(one.source, one.address) for one in verdict.targets if one.state == "lossy"}
        # The hops are measured with the flow of a target that suffers, unless they are already.
        if not self._were_suffering and suffering and len(self.targets) > 1:
            self._suffering |= dict.fromkeys(suffering, verdict.interval)
            self.revision += 1
        self._were_suffering = suffering

    def restless(self, flows: Iterable[Flow]) -> list[Flow]:
        flows = list(flows)
        by_target = self._by_target(flows).items()
        flapping = [own[0] for pair, own in by_target if self.histories[pair].variants]
        return [*flapping, *(flow for flow in flows if flow.key in self._with_gaps)]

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

    def are_all_traced(self, flows: Iterable[Flow]) -> bool:
        """Say whether the targets are all known, and each that is watched has had a trace."""
        traced = {flow.key.target for flow in flows if flow.is_kept}
        is_known = self.is_resolved and not self.problems
        return is_known and all(target in traced for _, target in self.watched(self._watchers))

    def stale_pairs(self, flows: Iterable[Flow]) -> Collection[Pair]:
        flows = list(flows)
        self._choose_watchers()
        targets = set(self.watched(self._watchers))
        stale = {pair for pair, aim in self._paired.items() if aim != self.aim(pair)}
        stale |= self._were_targets - targets
        own = [one for one in flows if one.key.pair in targets]
        if self.are_all_traced(own) and not any(_is_being_settled(flow) for flow in own):
            stale |= self._paired.keys() - targets - self._ways_to_routers(own).keys()
        for pair in stale:
            self._paired.pop(pair, None)
            self.histories.pop(pair, None)
        self._were_targets &= targets
        self.by_tcp &= targets
        self._suffering = {pair: at for pair, at in self._suffering.items() if pair in targets}
        return stale

    def walks(self, flow: Flow) -> Sequence[Hops]:
        """The way to a target that does not answer is drawn as far as it is known."""
        if flow.key.target not in self.targets:
            return () if flow.key in self._with_gaps else super().walks(flow)
        return [route.walk(flow.ways[0].start) for route in self._routes_of(flow)]

    def to_targets(self, flows: Iterable[Flow], atlas: Atlas) -> dict[Pair, ToTarget]:
        """Return each target's routes on the map: first those that reach it, then the others."""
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
            whole = [one for one in branches if one.seen.end]
            # A trace that ends on a route that others complete has only missed some answers.
            dead_ends = [
                one for one in branches if not any(one.seen.fits(other.seen) for other in whole)
            ]
            if branches := [*whole, *dead_ends]:
                is_flapping = bool(self.histories[pair].variants)
                found[pair] = ToTarget(tuple(branches), is_flapping)
        return found

    def measure(self, flows: Iterable[Flow], atlas: Atlas, before: Iterable[FlowKey]) -> Measured:
        flows = sorted(flows, key=lambda flow: flow.key)
        to_targets = self.to_targets(flows, atlas)
        places = {address: place for place, address in enumerate(self.targets)}
        measurements = StarMeasurements(lambda pair: self.ways(FlowKey(*pair, 0))[0].flow)
        for pair in sorted(to_targets, key=lambda p: (-self._suffering.get(p, 0), places[p[1]])):
            measurements.add_target(to_targets[pair])
        routers = self._routes((one for one in flows if one.key.target not in self.targets), atlas)
        routes = {flow: route for flow, (route,) in routers.items()}
        measurements.add_routers(routes, _behind_forks(to_targets))
        return measurements.measured

    def ends(self, agents: Collection[str]) -> Collection[str]:
        return self.targets

    def task(self, agent: str, planned: Task | None) -> Task:
        return planned or TtlTask(streams=(), timeout_s=1)

    def _choose_watchers(self) -> None:
        labelled = list(filter(self._has_the_label, self.hosts))
        self._watchers = dict.fromkeys(labelled[: _MOST_PAIRS // max(1, len(self.targets))])
        self.left_out = len(labelled) - len(self._watchers)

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
        return [route] if route and not flow.is_doubted and flow.key not in self._with_gaps else []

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


def _behind_forks(to_targets: Mapping[Pair, ToTarget]) -> set[Pair]:
    """Return the agents with the routers that their flows may reach in more than one way."""
    found = set()
    for (agent, _), target in to_targets.items():
        routes = [] if target.is_flapping else [one.seen.hops for one in target.branches]
        shared = len(_common_start(routes)) if routes[1:] else MOST_HOPS
        found |= {(agent, router) for hops in routes for router in hops[shared + 1 :]}
    return found


def _with_doubtful_gaps(flows: Sequence[Flow]) -> Iterator[FlowKey]:
    """Where other flows have a router between the same two, silence is most often its limit."""
    hops = {flow: list(_hops_with_neighbours(flow.ways[0])) for flow in flows}
    answered = {around for own in hops.values() for hop, around in own if hop and all(around)}
    for flow, own in hops.items():
        has_a_gap = any(not hop and around in answered for hop, around in own)
        if has_a_gap and flow.ways[0].confirmations < _TRACES_TO_BELIEVE_A_GAP:
            yield flow.key


def _hops_with_neighbours(way: Way) -> Iterator[tuple[str, Adjacency]]:
    walk = way.route.walk(way.start) if way.route else ()
    for before, hop, after in zip(walk, walk[1:], walk[2:], strict=False):
        yield hop, (before, after)


def _is_being_settled(flow: Flow) -> bool:
    return flow.is_kept and flow.is_being_traced and not flow.ways[0].route


def _common_start(routes: Sequence[Hops]) -> Hops:
    for place, hops in enumerate(zip(*routes, strict=False)):
        if len(set(hops)) > 1:
            return routes[0][:place]
    return min(routes, key=len)
