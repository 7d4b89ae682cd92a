"""Chooses the flows to trace, and keeps the routes of those that have shown something.

- A pair gets one flow, and five more for each parallel path that is seen. That finds a further
  equal path about 19 times in 20, as in the multipath detection algorithm of Paris traceroute.
- All pairs get their first flow before any gets its second.
- An agent whose new flows show nothing new slows down to one in an interval. It never stops, since
  links come and go.
"""

import random
from collections import Counter, defaultdict, deque
from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass, field
from itertools import pairwise
from math import inf
from typing import NamedTuple, Protocol

from whichlink.collector.topology.discovery.spraying import Sprayers
from whichlink.collector.topology.discovery.ways import Adjacency, Way
from whichlink.model.trace import MOST_ORDERS, Trace, TraceOrder

MOST_FLOWS = 64  # for a pair

_FLOWS_PER_PATH = 5
_AT_ONCE = 6  # new flows of one agent
_DULL_FLOWS_TO_SLOW_DOWN = 32
# So many flows that showed nothing new are kept for the planner: in all, or else for each agent.
_SPARE_FLOWS, _SPARE_FLOWS_EACH = 2048, 6
_SEARCH_AWAITED = 45  # intervals; two traces into a dead branch take about half of that
_REST_INTERVALS = 30  # between one round of all pairs and the next


Pair = tuple[str, str]
"""An agent, and the agent or address that it traces to."""


class FlowKey(NamedTuple):
    source: str  # an agent
    target: str  # an agent, or an address
    number: int

    @property
    def pair(self) -> Pair:
        return self.source, self.target


@dataclass(slots=True, eq=False)
class Flow:
    key: FlowKey
    ways: tuple[Way, ...]  # there; and back, if the target is an agent
    is_new: bool = True  # its first traces are under way
    is_kept: bool = False
    is_telling: bool = False  # it has shown a link that was not known
    is_measured: bool = False
    is_doubted: bool = False  # it may have moved with another, and is being checked

    @property
    def is_to_an_agent(self) -> bool:
        return len(self.ways) > 1

    @property
    def is_whole(self) -> bool:
        return not self.is_doubted and all(way.route and way.route.end for way in self.ways)

    @property
    def is_being_traced(self) -> bool:
        return any(way.order for way in self.ways)

    @property
    def checked_at(self) -> float:
        return min(way.checked_at for way in self.ways)


class Pairs(Protocol):
    sprayers: Sprayers

    def ways(self, key: FlowKey) -> tuple[Way, ...]:
        """Return a new flow's directions."""

    def least_width(self, target: str) -> int:
        """Return 0 if one flow is known to do for the target, and otherwise 1."""


@dataclass(slots=True)
class _Search:
    """This is one pair's, in the present round."""

    tried: int = 0
    has_reached: bool = False
    repliers: defaultdict[tuple[int, int], set[str]] = field(
        default_factory=lambda: defaultdict(set)
    )


@dataclass(slots=True)
class _Agent:
    targets: dict[str, None] = field(default_factory=dict)
    queue: deque[str] = field(default_factory=deque)
    searches: dict[str, _Search] = field(default_factory=dict)
    waiting: dict[str, tuple[Flow, Way]] = field(default_factory=dict)  # by the order's id
    unsearched: dict[str, float] = field(default_factory=dict)  # when their first flows began
    under_way: int = 0
    dull: int = 0  # new flows in a row that showed nothing new
    started_at: float = -inf  # its last new flow


class Explorer:
    def __init__(self, pairs: Pairs, interval_s: float) -> None:
        self._pairs, self._interval_s, self._random = pairs, interval_s, random.Random(0)
        self._agents: defaultdict[str, _Agent] = defaultdict(_Agent)
        self._believed: set[Adjacency] = set()
        self._left: set[Adjacency] = set()  # by flows whose routes have changed
        self._changed_at = -inf  # when the last change of the network was first seen
        self._kept: Counter[str] = Counter()
        self.flows: dict[FlowKey, Flow] = {}
        self.problems: dict[str, str] = {}  # by agent
        self.revision = 0

    @property
    def is_exploring(self) -> bool:
        """Whether some agent is still finding links."""
        agents = self._agents.values()
        return any((a.queue or a.under_way) and a.dull < _DULL_FLOWS_TO_SLOW_DOWN for a in agents)

    @property
    def links_seen(self) -> int:
        """Each direction of a link counts, as far as traces tell them apart."""
        return len(self._believed)

    def is_searching(self, pair: Pair, now: float) -> bool:
        """Say whether a new pair has yet to show whether its routes fork."""
        agent = self._agents.get(pair[0], _Agent())
        return now < agent.unsearched.get(pair[1], -inf) + _SEARCH_AWAITED * self._interval_s

    def add_pair(self, source: str, target: str) -> None:
        if target not in (agent := self._agents[source]).targets:
            agent.targets[target], agent.dull = None, 0
            # After those that have had no flow yet, the queue holds those that have.
            fresh = max(0, len(agent.targets) - len(agent.searches) - 1)
            agent.queue.insert(self._random.randint(0, min(fresh, len(agent.queue))), target)

    def recall(self, flow: Flow) -> None:
        flow.is_new, flow.is_kept, self.flows[flow.key] = False, True, flow
        self._kept[flow.key.source] += 1
        self._believed.update(one for way in flow.ways for one in way.adjacencies())

    def forget(self, names: Collection[str]) -> None:
        """These agents or targets are gone."""
        for key in [key for key in self.flows if key.source in names or key.target in names]:
            self._drop(self.flows[key])
        for name in names:
            self._agents.pop(name, None)
            self._kept.pop(name, None)
            self.problems.pop(name, None)
        for agent in self._agents.values():
            if not agent.targets.keys().isdisjoint(names):
                agent.targets = {one: None for one in agent.targets if one not in names}
                agent.searches = {k: v for k, v in agent.searches.items() if k not in names}
                agent.queue = deque(one for one in agent.queue if one not in names)
        self.review(must=True)

    def forget_pairs(self, pairs: Collection[Pair]) -> None:
        for key in [key for key in self.flows if key.pair in pairs]:
            self._drop(self.flows[key])
        for source, target in pairs:
            if agent := self._agents.get(source):
                agent.targets.pop(target, None)
                agent.searches.pop(target, None)
                agent.unsearched.pop(target, None)
                agent.queue = deque(one for one in agent.queue if one != target)
        self.review(must=True)

    def search_on(self, source: str, target: str, at_once: int = 1) -> None:
        """Trace a further flow, since probes have taken a route that no trace has shown."""
        agent = self._agents[source]
        tried = agent.searches.get(target, _Search()).tried
        new = [f for f in self.flows.values() if f.is_new and f.key.pair == (source, target)]
        has_room = len(new) < at_once and tried < MOST_FLOWS
        if has_room and target in agent.targets and target not in agent.queue:
            agent.queue.append(target)

    def review(self, must: bool = False) -> None:
        """Check the flows that may have moved with another, and give up the links that none has."""
        left, self._left = self._left, set()
        for flow in self.flows.values() if left else ():
            unseen = (way for way in flow.ways if way.checked_at < self._changed_at)
            if any(not left.isdisjoint(way.adjacencies()) for way in unseen):
                flow.is_doubted, self.revision = True, self.revision + 1
                self.check(flow, is_urgent=flow.is_measured)
        if left or must:
            self._believed = {one for way in self.ways() for one in way.adjacencies()}

    def ways(self) -> Iterator[Way]:
        return (way for flow in self.flows.values() for way in flow.ways)

    def check(self, flow: Flow, is_urgent: bool = False) -> None:
        for way in flow.ways if self.flows.get(flow.key) is flow else ():
            way.is_urgent |= is_urgent
            if not way.order:
                self._order(flow, way)

    def orders(self, name: str, now: float) -> list[TraceOrder]:
        agent = self._agents[name]
        if not agent.queue and not agent.under_way:
            if now < agent.started_at + _REST_INTERVALS * self._interval_s:
                return self._waiting(agent)
            agent.queue, agent.searches = deque(agent.targets), {}
            agent.unsearched = {}
            agent.dull = _DULL_FLOWS_TO_SLOW_DOWN
        while agent.queue and agent.under_way < _AT_ONCE:
            if agent.dull >= _DULL_FLOWS_TO_SLOW_DOWN and now < agent.started_at + self._interval_s:
                break
            target = agent.queue.popleft()
            if FlowKey(name, target, 0) not in self.flows:
                agent.unsearched.setdefault(target, now)
            self._start(name, agent, target)
            agent.started_at = now
        return self._waiting(agent)

    def take(self, name: str, traces: Iterable[Trace], now: float) -> None:
        for trace in traces:
            if not (found := self._agents[name].waiting.pop(trace.id, None)):
                continue
            flow, way = found
            before, links_before, checked_at = way.route, set(way.adjacencies()), way.checked_at
            # One host's traces are too slow to tell spraying from flapping, and take both as that.
            sprayers = self._pairs.sprayers if flow.is_to_an_agent else Sprayers()
            settled = way.settled(sprayers)
            was_sprayed = before and sprayers.is_sure_of(before.walk(way.start))
            if trace.problem:
                self.problems[name], way.order, way.checked_at = trace.problem, None, now
            elif way.take(trace, self._believed, now, sprayers if flow.is_to_an_agent else None):
                self._order(flow, way)
            elif trace.reached:
                self.problems.pop(name, None)
            links, way.is_urgent = set(way.adjacencies()), way.is_urgent and bool(way.order)
            is_telling = not self._believed.issuperset(links)
            flow.is_telling |= is_telling
            self._believed |= links
            has_moved = before and not (way.route and way.route.fits(before))
            is_sprayed = way.route and way.settled(sprayers) != way.route.walk(way.start)
            if was_sprayed and not is_sprayed:
                self._check_all_through(settled[-1])
            if has_moved and not is_sprayed:
                self._agents[flow.key.source].dull = 0
                still_seen = pairwise(way.last.walk(way.start) if way.last else ())
                self._left |= links_before.difference(links, still_seen)
                # One change moves many flows. It is a new one only if this flow outlasted the last.
                if checked_at >= self._changed_at:
                    self._changed_at = now
            self.revision += flow.is_kept and (is_telling or way.settled(sprayers) != settled)
            if flow.is_doubted and not flow.is_being_traced:
                flow.is_doubted, self.revision = False, self.revision + 1
            if flow.is_new and not flow.is_being_traced:
                self._conclude(flow)
            if way.is_in_a_test and not way.order and self.flows.get(flow.key) is flow:
                self._order(flow, way)

    def _check_all_through(self, address: str) -> None:
        """A router has stopped spraying, so its flows may not be where they were last seen."""
        for flow in list(self.flows.values()):
            if any(way.route and address in way.route.walk(way.start) for way in flow.ways):
                self.check(flow)

    def _waiting(self, agent: _Agent) -> list[TraceOrder]:
        """Routers answer few probes, so the others stand back while some traces are urgent.

        The search for a target's routes goes on, since its loss may be on one that is not known.
        """
        ways = [way for _, way in agent.waiting.values()]
        urgent = [way for way in ways if way.is_urgent]
        if urgent:
            searches = (
                way for f, way in agent.waiting.values() if f.is_new and not f.is_to_an_agent
            )
            urgent += [way for way in searches if not way.is_urgent]
        orders = (way.order for way in urgent or ways if way.order)
        return [order for order, _ in zip(orders, range(MOST_ORDERS // 2), strict=False)]

    def _start(self, name: str, agent: _Agent, target: str) -> None:
        search = agent.searches.setdefault(target, _Search())
        key = FlowKey(name, target, search.tried)
        if not (flow := self.flows.get(key)):
            flow = self.flows[key] = Flow(key, self._pairs.ways(key))
            self._kept[name] += 1
        flow.is_new, search.tried = True, search.tried + 1
        agent.under_way += 1
        self.check(flow)

    def _conclude(self, flow: Flow) -> None:
        """Its first traces of this round are done."""
        agent, target = self._agents[flow.key.source], flow.key.target
        search = agent.searches[target]
        flow.is_new, agent.under_way = False, agent.under_way - 1
        for direction, way in enumerate(flow.ways):
            for distance, hop in enumerate(way.route.hops if way.route else ()):
                search.repliers[direction, distance].add(hop)
        width = max(map(len, search.repliers.values()), default=0)
        width = width if width > 1 else self._pairs.least_width(target)
        search.has_reached |= flow.is_whole  # a bundle's dead member takes only some flows
        is_useful = search.has_reached or search.tried < 2
        lacking = min(MOST_FLOWS, 1 + _FLOWS_PER_PATH * width) - search.tried
        if is_useful and lacking > agent.queue.count(target):
            # Incidents wait for a target's first flows, so those go before its routers' traces.
            is_awaited = search.tried == 1 and flow.is_whole and not flow.is_to_an_agent
            agent.queue.extend(
                [target] * (lacking if is_awaited and target in agent.unsearched else 1)
            )
        else:
            search.repliers.clear()
        if target in agent.unsearched and (
            target not in agent.queue or search.tried > _FLOWS_PER_PATH
        ):
            first = (FlowKey(*flow.key.pair, number) for number in range(1 + _FLOWS_PER_PATH))
            if not any(self.flows[key].is_new for key in first if key in self.flows):
                del agent.unsearched[target]
        agent.dull = 0 if flow.is_telling else agent.dull + 1
        is_spare = not flow.is_telling and not flow.is_kept
        room = max(_SPARE_FLOWS_EACH, _SPARE_FLOWS // len(self._agents))
        if is_spare and self._kept[flow.key.source] > room + agent.under_way:
            self._drop(flow)
        elif not flow.is_kept:
            flow.is_kept, self.revision = True, self.revision + 1
        flow.is_telling = False

    def _order(self, flow: Flow, way: Way) -> None:
        self._agents[way.agent].waiting[way.new_order().id] = flow, way

    def _drop(self, flow: Flow) -> None:
        del self.flows[flow.key]
        self._kept[flow.key.source] -= 1
        for way in (way for way in flow.ways if way.order):
            assert way.order
            self._agents[way.agent].waiting.pop(way.order.id, None)
        for way in flow.ways:
            self._pairs.sprayers.release(way)
        self._agents[flow.key.source].under_way -= flow.is_new
        self.revision += flow.is_kept
