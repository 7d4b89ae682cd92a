"""Aims each measurement's probes along its planned route, and checks that they take it.

- Where routers split ties, one flow identifier after another is tried, until the routers that
  answer are those of the planned branch.
- A check comes round only so often. So once a route has changed, the measurements that share a
  link with it say nothing until their own routes have been checked again.
- A check sees only the last router but one. The others are those of shorter measurements.
- A far end that answers a near probe is closer than planned. The checks then move nearer. If they
  find a planned router, and no link could be a short cut from there, a tunnel hides the others.
"""

from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import networkx as nx

from whichlink.collector.evidence.probing import PathState
from whichlink.model.plan import Measurement, Plan
from whichlink.model.report import Reply, TtlCount
from whichlink.model.route import retraces
from whichlink.model.verdict import RouteChange
from whichlink.planner.routing import routing_of

_CHECK_PATIENCE_S = 60.0
_FLOWS = 1 << 16
_CHECKS_IF_SPLIT = 8  # right ones in a row, where flows seem to take different routes


@dataclass(slots=True)
class _Check:
    is_answered: bool = False  # ever; some routers never say that a probe expired
    wrong_reply: Reply | None = None  # to the last near probe
    right_replies: int = _CHECKS_IF_SPLIT  # in a row
    right_needed: int = 1
    hidden: int = 0  # how many hops nearer than planned the far end is
    tunnel_from: int | None = None  # the place in the route at which its last hop begins
    change: RouteChange | None = None
    awaited_until: float = 0.0
    flow: int = 0
    unconfirmed: set[int] = field(default_factory=set)  # the TTLs, while a branch is sought


class RouteChecks:
    def __init__(self, plan: Plan) -> None:
        self._plan, self._network, self._routing = plan, plan.network, routing_of(plan.network)
        self._links_at = {
            str(address): name
            for name, link in plan.network.named_links.items()
            for address in link.addresses or ()
        }
        self._checks: defaultdict[str, _Check] = defaultdict(_Check)
        self._is_split: dict[str, bool] = {}
        self._left_routes: dict[tuple[str, ...], RouteChange] = {}
        self._in_tunnels: set[tuple[str, ...]] = set()  # the routes that end inside one
        self._hidden: dict[tuple[str, ...], int] = {}  # by route, where a tunnel is the cause
        self.revision = 0

    def continue_from(self, old: "RouteChecks", names: Mapping[str, str]) -> None:
        """`names` are those of the measurements that go on. A change is checked anew."""
        for name, check in old._checks.items():
            if name in names and not check.change:
                self._checks[names[name]] = check

    def obstacle(self, measurement: Measurement) -> str | None:
        link = self._network.hops[measurement.links[0]].link
        if self._needs_pinning(measurement) and not self._network.named_links[link].addresses:
            return (
                f"link {link!r} ties with another route and has no 'addresses' in the network file"
            )
        return None

    def aim(self, measurement: Measurement) -> dict[str, Any]:
        """Return the fields of the measurement's stream of probes."""
        nodes, hops = self._network.nodes, len(self._routers(measurement)) - 1
        last, flow = self._network.hops[measurement.links[-1]], self._checks[measurement.id].flow
        source, address = nodes[measurement.route[0]].address, self._network.far_address(last)
        near_end, far_end = self._network.interface_addresses(last)
        if self._needs_pinning(measurement):
            source, address = near_end, far_end
        elif self._splits(measurement) and far_end and flow % 2 == 0:
            address = far_end  # which settles the last link, however routers hash
        is_another = (
            far_end and address and far_end != address and far_end.version == address.version
        )
        return {
            "address": address,
            "source": source,
            "hops": hops,
            "flow": flow,
            "pinned": self._splits(measurement),
            "other_address": far_end if is_another else None,
            "near_ttls": self._near_ttls(measurement),
            "near_router": "" if self._splits(measurement) else self._routers(measurement)[-2],
        }

    def update(
        self, counts: Sequence[tuple[Measurement, PathState, TtlCount]], now: float
    ) -> set[str]:
        """Returns the links of the measurements whose check is awaited."""
        rerouted: set[str] = set()
        for measurement, path, count in counts:
            check = self._checks[measurement.id]
            if self._splits(measurement):
                self._seek_branch(measurement, check, path, count)
            elif self._note_change(measurement, check, count) and path.has_worked:
                rerouted.update(path.links)
        self._left_routes = {m.links: c for m, _, _ in counts if (c := self._checks[m.id].change)}
        checks = [(m, self._checks[m.id]) for m, _, _ in counts if self._checks[m.id].hidden]
        self._hidden = {m.route: check.hidden for m, check in checks if not check.change}
        self._in_tunnels = {
            m.links[:end]
            for m, check in checks
            if check.tunnel_from is not None and not check.change
            for end in range(check.tunnel_from + 1, len(m.links))
        }
        unchecked: set[str] = set()
        for measurement, path, count in counts:
            check = self._checks[measurement.id]
            if check.is_answered and not rerouted.isdisjoint(path.links):
                check.awaited_until = now + _CHECK_PATIENCE_S
            if count.round_trip and not check.change and now < check.awaited_until:
                unchecked.update(path.links)
        return unchecked

    def has_changed(self, measurement: Measurement) -> bool:
        return self._checks[measurement.id].change is not None

    def was_checked(self, measurement: Measurement) -> bool:
        """Say whether any of its near probes has been answered."""
        return self._checks[measurement.id].is_answered

    def ends_in_a_tunnel(self, measurement: Measurement) -> bool:
        return measurement.links in self._in_tunnels

    def hops(self, measurement: Measurement) -> int:
        """Return how many hops away the far end has been found to be."""
        return len(self._routers(measurement)) - 1 - self._checks[measurement.id].hidden

    def change_on_the_way(self, measurement: Measurement) -> RouteChange | None:
        """Return the change of its own route, or of one that its route carries on from."""
        if not self._left_routes:
            return None
        starts = (measurement.links[: end + 1] for end in range(len(measurement.links)))
        return next((self._left_routes[one] for one in starts if one in self._left_routes), None)

    def is_trusted(self, measurement: Measurement, now: float) -> bool:
        check = self._checks[measurement.id]
        is_sought = self._splits(measurement) and (check.unconfirmed or not check.is_answered)
        return now >= check.awaited_until and not is_sought

    def changes(self) -> list[RouteChange]:
        return [check.change for check in self._checks.values() if check.change]

    def keep(self, measurements: Collection[str]) -> None:
        for name in self._checks.keys() - measurements:
            del self._checks[name]

    def is_on(self, measurement: Measurement, reply: Reply) -> bool:
        """Say whether the reply is from the planned router, or at least from no other known one."""
        routers = self._routers(measurement)
        if reply.kind != "expired" or not 0 < reply.ttl < len(routers):
            return False
        return self._owner(reply) in (None, routers[reply.ttl])

    def _fits(self, measurement: Measurement, check: _Check, reply: Reply) -> bool | None:
        """Say whether a near probe's reply fits the planned route; or None if it does not tell."""
        hops, hidden = self.hops(measurement), check.hidden
        if reply.kind == "echo" and 0 < reply.ttl < hops:
            check.hidden += hops - reply.ttl
        elif reply.kind == "expired" and hidden and reply.ttl == hops:
            check.hidden -= 1
        self.revision += check.hidden != hidden
        if check.hidden and reply.kind == "echo" and reply.ttl == 1:
            return self._is_tunnel(measurement, check, measurement.route[0])
        if check.hidden != hidden:
            return False
        if not hidden:
            return self.is_on(measurement, reply)
        if reply.kind != "expired" or reply.ttl != hops - 1:
            return None
        # A tunnel's end may answer from an address that the file lacks.
        routers = self._routers(measurement)
        guess = routers[-2 if self._is_behind_a_tunnel(measurement, check) else reply.ttl]
        last = self._owner(reply) or guess
        return self._is_tunnel(measurement, check, last)

    def _is_tunnel(self, measurement: Measurement, check: _Check, last: str) -> bool:
        """`last` is the last router that probes show before the far end, which is too near."""
        station, *_, far_end = route = measurement.route
        if last not in route[:-1]:
            return False
        is_planned = last == self._routers(measurement)[-2]
        check.tunnel_from = None if is_planned else route.index(last)
        return (
            self._distance(last, far_end) > 1
            or self._distance(station, last) >= self.hops(measurement)
            or (is_planned and self._is_behind_a_tunnel(measurement, check))
        )

    def _is_behind_a_tunnel(self, measurement: Measurement, check: _Check) -> bool:
        """Say whether the last router but one has been found to be nearer by as many hops."""
        route, last = measurement.route, self._routers(measurement)[-2]
        return self._hidden.get(route[: route.index(last) + 1]) == check.hidden

    def _note_change(self, measurement: Measurement, check: _Check, count: TtlCount) -> bool:
        """Return whether the route has just been found to have changed."""
        for reply in (reply for reply in count.near if reply.kind != "unreachable"):
            check.is_answered, check.awaited_until = True, 0.0
            if fits := self._fits(measurement, check, reply):
                check.right_replies += 1
                if check.right_replies >= check.right_needed:
                    check.wrong_reply = None
            elif fits is not None:
                if check.right_replies:
                    is_split = check.right_replies < _CHECKS_IF_SPLIT // 2 or check.wrong_reply
                    check.right_needed = _CHECKS_IF_SPLIT if is_split else 1
                check.wrong_reply, check.right_replies = reply, 0
        fell_short = count.diverted if count.diverted and count.diverted.kind == "expired" else None
        before, routers = check.change, self._routers(measurement)
        if (odd := check.wrong_reply or fell_short) and 0 < odd.ttl < len(routers):
            check.change = RouteChange(
                measurement=measurement.id,
                route=measurement.route,
                hop=odd.ttl,
                old=routers[odd.ttl],
                new=self._owner(odd) or odd.replier,
            )
        elif count.is_answered:
            check.change = None
        return check.change is not None and before is None

    def _seek_branch(
        self, measurement: Measurement, check: _Check, path: PathState, count: TtlCount
    ) -> None:
        replies = [r for r in count.near if r.kind != "unreachable" and count.flow == check.flow]
        is_lost = count.flow == check.flow and not path.has_worked and path.is_silent()
        if is_lost or not all(self._is_on_branch(measurement, reply) for reply in replies):
            self._checks[measurement.id] = _Check(flow=(check.flow + 1) % _FLOWS)
            path.has_worked = False
            path.forget_silence()
            self.revision += 1
        elif replies:
            if not check.is_answered:
                check.is_answered, check.unconfirmed = True, set(self._near_ttls(measurement))
            check.unconfirmed.difference_update(reply.ttl for reply in replies)
            check.awaited_until = 0.0

    def _is_on_branch(self, measurement: Measurement, reply: Reply) -> bool:
        """Of parallel links, a router names the one that the probe came by."""
        if not self.is_on(measurement, reply):
            return False
        place = measurement.route.index(self._routers(measurement)[reply.ttl])
        hop = self._network.hops[measurement.links[place - 1]]
        named = self._network.link_hops[self._links_at.get(reply.replier, hop.link)][0]
        return named.link == hop.link or {named.tail, named.head} != {hop.tail, hop.head}

    def _near_ttls(self, measurement: Measurement) -> range:
        """Behind a tunnel, one of them must reach the far end, or else the tunnel is gone."""
        hops, is_hidden = self.hops(measurement), bool(self._checks[measurement.id].hidden)
        return range(1 if self._splits(measurement) else max(1, hops - 1), hops + is_hidden)

    def _routers(self, measurement: Measurement) -> tuple[str, ...]:
        return self._network.routers_of(measurement.route)

    def _owner(self, reply: Reply) -> str | None:
        return self._network.owners.get(reply.replier) or self._network.owners.get(reply.interface)

    @cached_property
    def _graph(self) -> "nx.Graph[str]":
        return nx.Graph(link.ends for link in self._network.links)

    def _distance(self, source: str, target: str) -> int:
        """Return the fewest hops that any route between two routers could have."""
        lans = self._network.lans
        return int(
            nx.dijkstra_path_length(self._graph, source, target, lambda _, to, __: to not in lans)
        )

    def _splits(self, measurement: Measurement) -> bool:
        if not measurement.shares or len(measurement.links) == 1:
            return False
        if measurement.id not in self._is_split:
            ends = measurement.route[0], measurement.route[-1]
            self._is_split[measurement.id] = self._routing.route(*ends) is None
        return self._is_split[measurement.id]

    def _needs_pinning(self, measurement: Measurement) -> bool:
        """Say whether probes to the neighbour's own address could leave this link."""
        if len(measurement.links) > 1 or measurement.shares:
            return False
        route, (station, neighbour) = self._plan.route_of(measurement), measurement.route
        there, back = (
            self._routing.route(station, neighbour),
            self._routing.route(neighbour, station),
        )
        return there != route or not retraces(back or (), route)
