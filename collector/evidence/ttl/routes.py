"""Aims each measurement's probes along its planned route, and checks that they take it.

- Where routers split ties, one flow identifier after another is tried, until the routers that
  answer are those of the planned branch.
- A check comes round only so often. So once a route has changed, the measurements that share a
  link with it say nothing until their own routes have been checked again.
- A check sees only the last router but one. The others are those of shorter measurements.
"""

from collections import defaultdict
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from typing import Any

from whichlink.collector.evidence.probing import PathState
from whichlink.model.plan import Measurement, Plan
from whichlink.model.report import Reply, TtlCount
from whichlink.model.route import retraces
from whichlink.model.verdict import RouteChange
from whichlink.planner.routing import Routing

_CHECK_PATIENCE_S = 60.0
_FLOWS = 1 << 16


@dataclass(slots=True)
class _Check:
    is_answered: bool = False  # ever; some routers never say that a probe expired
    wrong_reply: Reply | None = None  # to the last near probe
    change: RouteChange | None = None
    awaited_until: float = 0.0
    flow: int = 0
    unconfirmed: set[int] = field(default_factory=set)  # the TTLs, while a branch is sought


class RouteChecks:
    def __init__(self, plan: Plan) -> None:
        self._plan, self._network, self._routing = plan, plan.network, Routing(plan.network)
        self._owners = {str(address): node for address, node in plan.network.address_owners.items()}
        self._links_at = {
            str(address): name
            for name, link in plan.network.named_links.items()
            for address in link.addresses or ()
        }
        self._checks: defaultdict[str, _Check] = defaultdict(_Check)
        self._is_split: dict[str, bool] = {}
        self._left_routes: dict[tuple[str, ...], RouteChange] = {}
        self.revision = 0

    def obstacle(self, measurement: Measurement) -> str | None:
        link = self._network.hops[measurement.links[0]].link
        if self._needs_pinning(measurement) and not self._network.named_links[link].addresses:
            return (
                f"link {link!r} ties with another route and has no 'addresses' in the network file"
            )
        return None

    def aim(self, measurement: Measurement) -> dict[str, Any]:
        """Return the fields of the measurement's stream of probes."""
        nodes, hops = self._network.nodes, len(measurement.links)
        last, flow = self._network.hops[measurement.links[-1]], self._checks[measurement.id].flow
        source, address = nodes[measurement.route[0]].address, nodes[last.head].address
        near_end, far_end = self._network.interface_addresses(last)
        if self._needs_pinning(measurement):
            source, address = near_end, far_end
        elif self._splits(measurement) and far_end and flow % 2 == 0:
            address = far_end  # which settles the last link, however routers hash
        return {
            "address": address,
            "source": source,
            "hops": hops,
            "flow": flow,
            "near_ttls": self._near_ttls(measurement),
            "near_router": "" if self._splits(measurement) else last.tail,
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
        if reply.kind != "expired" or not 0 < reply.ttl < len(measurement.route):
            return False
        planned = measurement.route[reply.ttl]
        return self._owners.get(reply.replier, planned) == planned

    def _note_change(self, measurement: Measurement, check: _Check, count: TtlCount) -> bool:
        """Return whether the route has just been found to have changed."""
        for reply in count.near:
            if reply.kind != "unreachable":
                check.is_answered, check.awaited_until = True, 0.0
                check.wrong_reply = None if self.is_on(measurement, reply) else reply
        fell_short = count.diverted if count.diverted and count.diverted.kind == "expired" else None
        before = check.change
        if (odd := check.wrong_reply or fell_short) and 0 < odd.ttl < len(measurement.route):
            check.change = RouteChange(
                measurement=measurement.id,
                route=measurement.route,
                hop=odd.ttl,
                old=measurement.route[odd.ttl],
                new=self._owners.get(odd.replier, odd.replier),
            )
        elif count.round_trip:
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
        hop = self._network.hops[measurement.links[reply.ttl - 1]]
        named = self._network.link_hops[self._links_at.get(reply.replier, hop.link)][0]
        return named.link == hop.link or {named.tail, named.head} != {hop.tail, hop.head}

    def _near_ttls(self, measurement: Measurement) -> range:
        hops = len(measurement.links)
        return range(1 if self._splits(measurement) else max(1, hops - 1), hops)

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
