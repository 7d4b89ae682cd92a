"""Traces a plan's routes, slowly, to report where the network differs from its file.

The routes that the investigator asks for come first, and their traces settle their statuses.
A hop that is silent, or whose address the file lacks, is no difference.
"""

from collections import defaultdict, deque
from collections.abc import Mapping, Sequence
from math import inf

from whichlink.collector.topology.discovery.ways import Seen, Way
from whichlink.collector.topology.state import TracedRoute, TraceRequest
from whichlink.model import wire
from whichlink.model.plan import Measurement, Plan
from whichlink.model.trace import FIRST_PORT, ProbeFlow
from whichlink.model.verdict import RouteDifference

_GAP_S = 11.0  # between an agent's traces, so that they fit into what its checks leave of a limit
_ROUND_INTERVALS = 360
_SILENT_IF_DEAD = 2  # hops; each takes seconds, and a trace of a dead route can only end in them
_AGAIN_AFTER_S = 30.0  # for a route that has changed, since it may change again


class Survey:
    def __init__(self, plan: Plan, interval_s: float) -> None:
        self._plan = plan
        self._round_s = _ROUND_INTERVALS * interval_s
        self._routes: defaultdict[str, list[Measurement]] = defaultdict(list)
        if plan.traits.sends_probes and not plan.traits.chooses_route and not plan.is_traced:
            passed = {m.links[:-1] for m in plan.measurements if plan.traits.has_stations}
            for one in plan.measurements:
                # A station's neighbour is probed at its interface, whatever the routes are.
                is_pinned = plan.traits.has_stations and len(one.links) == 1
                has_an_address = plan.network.nodes[one.route[-1]].address
                if one.links not in passed and has_an_address and not is_pinned:
                    self._routes[one.route[0]].append(one)
        self._queues: defaultdict[str, deque[Measurement]] = defaultdict(deque)
        self._current: dict[str, tuple[Measurement, Way]] = {}
        self._next_trace_at: dict[str, float] = {}
        self._next_round_at: dict[str, float] = {}
        self.differences: dict[str, RouteDifference] = {}  # by measurement
        self._traces: dict[str, TracedRoute] = {}  # by measurement
        self._requests: dict[str, TraceRequest] = {}  # by measurement

    def traces(self, offset_s: float) -> dict[str, TracedRoute]:
        """Return the last traces that are of interest, with their times moved by the offset."""
        names = (*self._requests, *self.differences)
        last = ((name, self._traces[name]) for name in names if name in self._traces)
        return {name: one._replace(time=one.time + offset_s) for name, one in last}

    def take(self, requests: Mapping[str, TraceRequest]) -> None:
        if not self._plan.traits.has_stations:  # their own probes show which routers they pass
            self._requests = dict(requests)

    def hear(
        self, heartbeat: wire.Heartbeat, is_calm: bool, now: float
    ) -> wire.Acknowledgement | None:
        """Take the agent's traces, and return its orders if it has any."""
        if heartbeat.traces is None or (name := heartbeat.agent) not in self._routes:
            return None
        measurement, way = self._current.get(name) or self._begin(name, now) or (None, None)
        if not measurement or not way:
            return None
        first = self._first_requested(name, now)
        if first and self._gives_way(measurement, way, first):
            self._queues[name].appendleft(measurement)
            measurement, way = self._start(name, first)
        for trace in (one for one in heartbeat.traces if way.order and one.id == way.order.id):
            if trace.problem or not way.take(trace, (), now) or self._agrees(measurement, way.last):
                del self._current[name]
                self._conclude(measurement, way.route or way.last, bool(way.route), now)
                return None
        is_wanted = is_calm or measurement.id in self._requests
        is_due = is_wanted and now >= self._next_trace_at.setdefault(name, now + _GAP_S)
        if not way.order and (is_due or self._is_awaited(measurement)):
            self._next_trace_at[name] = now + _GAP_S
            way.new_order()
        is_dead = self._requests.get(measurement.id) is TraceRequest.AWAITED_AND_DEAD
        if way.order and is_dead and way.order.most_silent > _SILENT_IF_DEAD:
            way.order = way.new_order().with_fields(most_silent=_SILENT_IF_DEAD)
        # A trace would take the answers that a router's test or a second opinion needs.
        return wire.Acknowledgement(traces=(way.order,)) if way.order and is_wanted else None

    def _is_awaited(self, measurement: Measurement) -> bool:
        return self._requests.get(measurement.id, 0) >= TraceRequest.AWAITED

    def _gives_way(self, current: Measurement, way: Way, other: Measurement) -> bool:
        if self._is_awaited(other):
            return not self._is_awaited(current)
        return not way.order and current.id not in self._requests

    def _first_requested(self, name: str, now: float) -> Measurement | None:
        """Return the agent's requested route that is most in need of a trace, if any is."""

        def traced_at(one: Measurement) -> float:
            last = self._traces.get(one.id)
            return last.time if last and not self._is_awaited(one) else -inf

        if not self._requests:
            return None
        own = (one for one in self._routes[name] if one.id in self._requests)
        first = min(own, key=lambda one: (not self._is_awaited(one), traced_at(one)), default=None)
        return first if first and traced_at(first) < now - _AGAIN_AFTER_S else None

    def _begin(self, name: str, now: float) -> tuple[Measurement, Way] | None:
        queue = self._queues[name]
        if not queue and now >= self._next_round_at.get(name, -inf):
            self._next_round_at[name] = now + self._round_s
            queue.extend(self._routes[name])
        measurement = self._first_requested(name, now) or (queue.popleft() if queue else None)
        return self._start(name, measurement) if measurement else None

    def _start(self, name: str, measurement: Measurement) -> tuple[Measurement, Way]:
        nodes = self._plan.network.nodes
        target = nodes[measurement.route[-1]]
        assert target.address
        flow = ProbeFlow(
            protocol="icmp" if self._plan.traits.has_stations else "stamp",
            address=target.address,
            source=nodes[name].address,
            port=target.stamp_port,
            source_port=target.stamp_sender_port or FIRST_PORT,
        )
        self._current[name] = measurement, Way(name, name, flow)
        return self._current[name]

    def _conclude(
        self, measurement: Measurement, seen: Seen | None, is_sure: bool, now: float
    ) -> None:
        if measurement.id in self._requests:
            self._requests[measurement.id] = TraceRequest.AGAIN
        if seen:
            routers = tuple(map(self._plan.network.owners.get, seen.hops))
            self._traces[measurement.id] = TracedRoute(now, routers, is_whole=bool(seen.end))
        if self._agrees(measurement, seen):
            self.differences.pop(measurement.id, None)
        elif seen and is_sure:
            owners, (first, *_, last) = self._plan.network.owners, measurement.route
            hops = (owners.get(hop, hop or "*") for hop in seen.hops)
            traced = first, *hops, *[last] * bool(seen.end)
            self.differences[measurement.id] = RouteDifference(
                planned=measurement.route, traced=traced
            )

    def _agrees(self, measurement: Measurement, seen: Seen | None) -> bool:
        if not seen:
            return False
        network = self._plan.network
        planned: Sequence[str] = network.routers_of(measurement.route)[1:-1]
        named = [network.owners.get(hop) for hop in seen.hops]
        if measurement.shares:  # so the planned route is one of several
            allowed = {end for link in measurement.shares for end in network.named_links[link].ends}
            return allowed.issuperset(filter(None, named))
        is_as_long = len(named) == len(planned) if seen.end else len(named) <= len(planned)
        return is_as_long and all(a in (None, b) for a, b in zip(named, planned, strict=False))
