"""Turns agents' traces into a map and a plan, and keeps both up as routes and agents change.

    heartbeats ─ explorer ─ believed routes ─ atlas ─ scheme ─ plan

A new plan follows at once when a measured flow has left its route, or an agent is gone for good.
Links that are merely new wait for a calm moment. If no plan can be made, the last one runs on.
"""

import logging
from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Mapping
from math import inf

from pydantic import ValidationError

from whichlink.collector.topology.discovery.aliases import Recorded
from whichlink.collector.topology.discovery.atlas import Atlas, Facts, draw
from whichlink.collector.topology.discovery.explorer import Explorer, Flow, FlowKey
from whichlink.collector.topology.discovery.inquiries import Inquiries
from whichlink.collector.topology.discovery.owners import shards_of
from whichlink.collector.topology.discovery.roster import Roster
from whichlink.collector.topology.discovery.saved import SavedFlow, SavedMap
from whichlink.collector.topology.discovery.scheme import Measured, Scheme
from whichlink.collector.topology.discovery.ways import Seen
from whichlink.collector.topology.state import TraceRequest
from whichlink.model import wire
from whichlink.model.network import Network
from whichlink.model.plan import Monitor, Plan
from whichlink.model.schema import first_problem
from whichlink.model.verdict import EndReason, Verdict

log = logging.getLogger(__name__)

# These are intervals between two plans.
_SOONEST = 4
_IF_NEVER_CALM = 30
_EVEN_IF_UNCHANGED = 360
# These are intervals between two traces of a measured flow.
_SHORTEST_GAP = 5
_LONGEST_GAP = 30
_DEAD_BRANCH = 0.25  # the least loss that is taken for one
_FLOWS_AT_ONCE = 4
_GROWTH = 1.25  # a map that has grown by this factor does not wait for the soonest of those


class Discovery:
    def __init__(self, scheme: Scheme, interval_s: float, shards: int | None = None) -> None:
        self.scheme = scheme
        self._interval_s = interval_s
        self._shards = shards
        self.roster = Roster(scheme.hosts, interval_s)
        self.explorer = Explorer(scheme, interval_s)
        self._inquiries = Inquiries()
        self._looked_at: Atlas | None = None
        self._at_work: dict[str, None] = {}  # the agents whose flows are traced
        self._gone: dict[str, EndReason] = {}  # agents that the next map is to be rid of
        self._planned_for = 0  # the scheme's revision
        self._measured: Measured = {}
        self._routes: dict[Flow, object] = {}  # of the measured flows, when the plan was made
        self._awaited: list[Flow] = []  # flows that left the plan when their routes changed
        self._blamed: Collection[str] = ()  # the links in open incidents
        self._searching: Collection[str] = ()  # the agents that have a target with unknown routes
        self._drawn: object = None
        self._paired_for: object = None
        self._noted_agents = 0  # the roster's revision
        self._planned_at = -inf
        self._file_revision = 0
        self._links_seen = 0
        self.atlas = Atlas()
        self.plan = self._plan(self.atlas, {}, {})
        self.problem: str | None = None
        self.unreached: tuple[str, ...] = ()
        self.why_removed = EndReason.NODE_FORGOTTEN  # if the last map has dropped a blamed link

    def hear(self, heartbeat: wire.Heartbeat, now: float) -> wire.Acknowledgement:
        name = heartbeat.agent
        self.roster.heard_at[name] = now
        self._gone.pop(name, None)
        if heartbeat.host and heartbeat.host != self.scheme.hosts.get(name):
            self._retire(self.roster.claim(name, heartbeat.host, now))
            if len(self.scheme.hosts) == 1:  # so that `watch` need not wait for an interval to end
                self._come_and_go(now)
        if name in self._at_work:
            self.explorer.take(name, heartbeat.traces or (), now)
            self._inquiries.take(name, heartbeat.traces or ())
        return self.orders(name, now)

    def revoke(self, names: Collection[str]) -> None:
        self._forget(names, EndReason.NODE_REVOKED)

    def orders(self, name: str, now: float) -> wire.Acknowledgement:
        if name not in self._at_work:
            return wire.Acknowledgement(wants_host=name not in self.scheme.hosts)
        orders = *self.explorer.orders(name, now), *self._inquiries.orders(name)
        return wire.Acknowledgement(traces=orders)

    def checked_at(self) -> Callable[[str], float]:
        """Return what tells when a measurement's flows were last traced.

        Those across a link with an incident are often traced too late, so they are not waited for.
        Probes on all flows wait until the search for a new target's routes is over.
        """
        measured = {one.id: (one, flows) for one, flows in self._measured.items()}

        def checked_at(name: str) -> float:
            if name not in measured:
                return inf
            measurement, flows = measured[name]
            if any(link in self._blamed for link in self.plan.links_of(measurement)):
                return inf
            is_on_all_flows = measurement.traced and not measurement.keeps_to_traced_flows
            if is_on_all_flows and measurement.route[0] in self._searching:
                return -inf
            return min((flow.checked_at for flow in flows), default=inf)

        return checked_at

    def moving(self) -> set[str]:
        """Return the measurements whose flows may have left their routes since the plan."""
        return {one.id for one, flows in self._measured.items() if any(map(self._has_moved, flows))}

    def trace_ends(self) -> dict[str, str]:
        """Return the last router that answered, for each measurement whose trace ended early."""
        owners = self.plan.network.owners
        traced = ((one, flows) for one, flows in self._measured.items() if flows)
        stops = ((one.id, flows[0].ways[0].stops_after) for one, flows in traced)
        return {name: owners[address] for name, address in stops if address and address in owners}

    def take_file(self, file: Network) -> None:
        ports = {name: self.scheme.port(name) for name in self._at_work}
        self.scheme.take_file(file)
        self._retire([name for name, port in ports.items() if port != self.scheme.port(name)])
        self._file_revision += 1

    def follow(
        self, verdict: Verdict, requests: Mapping[str, TraceRequest], now: float
    ) -> set[str]:
        """Act on an interval's verdict. Returns the agents whose orders cannot wait."""
        self.scheme.note(self.explorer.flows.values(), verdict)
        self._come_and_go(now)
        hurried = self._retrace(requests, now)
        self._search_on(verdict, now)
        self.explorer.review()
        age = (now - self._planned_at) / self._interval_s
        is_calm = not verdict.violations or bool(verdict.faults)
        is_settled = self._awaited and not any(flow.is_being_traced for flow in self._awaited)
        has_grown = is_calm and self.explorer.links_seen > _GROWTH * self._links_seen
        is_due = not self._measured or has_grown or age >= (_SOONEST if is_calm else _IF_NEVER_CALM)
        is_due |= self.scheme.star is self.scheme  # its plans are small, and only add measurements
        is_changed = self._revision != self._drawn or age >= _EVEN_IF_UNCHANGED
        self._blamed = {link for one in verdict.faults for link in one.links}
        must = self._gone or self.moving() or self._planned_for != self._scheme_revision
        must = must or not self._given_up().isdisjoint(self.atlas.left_at)
        if must or is_settled or (is_changed and is_due):
            self._replan([flow.key for flow in (*self._routes, *self._awaited)], now)
        self._look_closer()
        return hurried

    def saved(self, offset_s: float) -> SavedMap:
        """`offset_s` is how far the time of day is ahead of the steady clock."""
        flows = [
            SavedFlow(
                key=flow.key,
                routes=tuple(way.route for way in flow.ways if way.route),
                is_measured=flow.is_measured,
            )
            for flow in self.explorer.flows.values()
            if flow.is_kept and all(way.route and way.route.end for way in flow.ways)
        ]
        return SavedMap(
            hosts=self.scheme.hosts,
            flows=tuple(flows),
            aliases=tuple(self._inquiries.aliases),
            recorded=tuple(self._inquiries.recorded),
            network=self.atlas.network,
            left_at={link: at + offset_s for link, at in self.atlas.left_at.items()},
            left_by=dict(self.atlas.left_by),
            led_to={link: tuple(targets) for link, targets in self.atlas.led_to.items()},
            walks=tuple((walk, at + offset_s) for walk, at in self.atlas.walks.items()),
        )

    def recall(self, saved: SavedMap, blamed: Collection[str], now: float) -> None:
        for name, host in saved.hosts.items():
            self.roster.heard_at[name] = now + wire.SILENCE_S  # time to reconnect
            self.roster.claim(name, host, now)
        self._inquiries.aliases = dict.fromkeys(saved.aliases)
        self._inquiries.recorded = {Recorded(*one): None for one in saved.recorded}
        self._blamed = blamed
        # The clock may have been ahead when the map was saved.
        left_at = {link: min(at, now) for link, at in saved.left_at.items()}
        walks = {walk: min(at, now) for walk, at in saved.walks}
        self.atlas = Atlas(saved.network, left_at, saved.left_by, walks=walks, led_to=saved.led_to)
        self.plan = self._plan(self.atlas, {}, {})
        for one in saved.flows:
            key = FlowKey(*one.key)
            if key.source not in self.scheme.hosts or key.target not in self.scheme.hosts:
                continue
            flow = Flow(key, self.scheme.ways(key))
            for way, route in zip(flow.ways, one.routes, strict=True):
                way.route = Seen(*route)
            self.explorer.recall(flow)
        self._come_and_go(now)
        self._replan((FlowKey(*one.key) for one in saved.flows if one.is_measured), now)

    @property
    def _revision(self) -> object:
        aliases = self._inquiries.revision
        return self.explorer.revision, self.roster.revision, self._file_revision, aliases

    @property
    def _scheme_revision(self) -> int:
        return self.scheme.star.revision if self.scheme.star else 0

    def _search_on(self, verdict: Verdict, now: float) -> None:
        pairs = {(target.source, target.address) for target in verdict.targets}
        unsearched = {pair for pair in pairs if self.explorer.is_searching(pair, now)}
        self._searching = {agent for agent, _ in unsearched}
        if self.scheme.star:
            self.scheme.star.searched = pairs - unsearched
        changed = {change.measurement for change in verdict.route_changes}
        for measurement, flows in self._measured.items() if changed else ():
            if measurement.id in changed and measurement.is_of_a_hop and flows:
                self.explorer.search_on(*flows[0].key.pair)
        for target in verdict.targets:
            # Its first trace may be waiting on a dead branch of ECMP.
            is_reached = any(route[-1].link for route in target.routes)
            if target.state == "lossy" and (target.loss or 0) >= _DEAD_BRANCH and not is_reached:
                self.explorer.search_on(target.source, target.address, _FLOWS_AT_ONCE)

    def _look_closer(self) -> None:
        """A link that is crossed one way only may end at a router that is on the map twice."""
        is_new = self._looked_at is not self.atlas
        if not is_new or self.explorer.is_exploring or not self._inquiries.may_look_closer:
            return
        self._looked_at = self.atlas
        one_way = set(self.plan.links_seen_one_way)
        for way in (way for flow in self._routes for way in flow.ways if way.route and one_way):
            route = self.atlas.routes.get(way.route.walk(way.start) if way.route else (), ())
            crossed = zip(way.adjacencies(), route, strict=False)
            self._inquiries.look_closer(way, (pair for pair, hop in crossed if hop.link in one_way))

    def _has_moved(self, flow: Flow) -> bool:
        is_kept = self.explorer.flows.get(flow.key) is flow
        return not is_kept or self._routes[flow] != self._routes_of(flow)

    def _routes_of(self, flow: Flow) -> object:
        return flow.is_doubted or [way.settled(self.scheme.sprayers) for way in flow.ways]

    def _retrace(self, requests: Mapping[str, TraceRequest], now: float) -> set[str]:
        """Order the traces that are due, and return the agents whose orders cannot wait."""
        hurried: set[str] = set()
        for measurement, flows in self._measured.items():
            request = requests.get(measurement.id)
            gap_s = (_SHORTEST_GAP if request else _LONGEST_GAP) * self._interval_s
            for flow in flows:
                if (request and request > TraceRequest.AGAIN) or now > flow.checked_at + gap_s:
                    self.explorer.check(flow, is_urgent=bool(request))
                    hurried.update(way.agent for way in flow.ways if request)
        for flow in self.scheme.restless(self.explorer.flows.values()):
            self.explorer.check(flow)
        # Checks take turns, so that a change which moves many flows is soon seen by one of them.
        idle = (flow for flow in self._routes if not flow.is_being_traced)
        first = min(idle, key=lambda flow: flow.checked_at, default=None)
        if first and now > first.checked_at + _SHORTEST_GAP * self._interval_s:
            self.explorer.check(first)
        return hurried

    def _come_and_go(self, now: float) -> None:
        self._forget(self.roster.long_gone(now), EndReason.NODE_FORGOTTEN)
        live = self.roster.live(now)
        self._retire([name for name in self._at_work if name not in live])
        new = {name: None for name in live if name not in self._at_work}
        self._at_work |= new
        if self._noted_agents != self.roster.revision:
            self._noted_agents = self.roster.revision
            self.scheme.note_agents()
        if new or self._paired_for != (self.explorer.revision, self._scheme_revision):
            self._paired_for = self.explorer.revision, self._scheme_revision
            flows = self.explorer.flows.values()
            if stale := self.scheme.stale_pairs(flows):
                self.explorer.forget_pairs(stale)
            for source, target in self.scheme.pairs(self._at_work, new, flows):
                self.explorer.add_pair(source, target)

    def _given_up(self) -> set[str]:
        """Return the links that led only to targets which are no longer watched.

        A new target may lie behind them, so they wait until all have been traced.
        """
        star = self.scheme.star
        targets = set(star.targets if star else ())
        links = {link for link, own in self.atlas.led_to.items() if targets.isdisjoint(own)}
        is_settled = not star or not links or star.are_all_traced(self.explorer.flows.values())
        return links if is_settled else set()

    def _with_targets(self, atlas: Atlas, flows: Iterable[Flow]) -> Atlas:
        targets = self.scheme.star.targets if self.scheme.star else ()
        if not targets and not self.atlas.led_to:
            return atlas
        walks = (
            (walk, None if flow.is_to_an_agent else flow.key.target)
            for flow in flows
            if flow.is_to_an_agent or flow.key.target in targets
            for walk in self.scheme.walks(flow)
        )
        return atlas.with_targets(self.atlas, walks)

    def _forget(self, names: Collection[str], reason: EndReason) -> None:
        self._gone |= {name: reason for name in names if name in self.scheme.hosts}
        self._retire(names)
        self.roster.forget(names)

    def _retire(self, names: Collection[str]) -> None:
        if names:
            self.explorer.forget(set(names))
        for name in names:
            self._at_work.pop(name, None)
            self._inquiries.forget(name)

    def _replan(self, before: Iterable[FlowKey], now: float) -> None:
        scheme = self.scheme
        flows = list(self.explorer.flows.values())
        self._drawn = self._revision
        self._planned_for = self._scheme_revision
        self._planned_at = now
        self._links_seen = self.explorer.links_seen
        try:
            ways = (way for flow in flows if scheme.walks(flow) for way in flow.ways)
            self._inquiries.ask_about(ways)
            silent = scheme.hosts.keys() - self._at_work.keys()
            facts = Facts(
                dict(scheme.hosts),
                self._inquiries.aliases,
                scheme.file,
                silent,
                self._inquiries.recorded,
                bool(scheme.sprayers),
            )
            walks = (walk for flow in flows for walk in scheme.walks(flow))
            atlas = draw(walks, facts, self.atlas, self._blamed, self._gone, now, self._given_up())
            atlas = self._with_targets(atlas, flows)
            measured = scheme.measure(flows, atlas, before)
            plan = self._plan(atlas, measured, self._kept_owners(atlas))
        except Exception as error:  # the last plan must keep running, whatever went wrong
            self._fail(error)
            return
        self.atlas = atlas
        self.plan = plan
        self.problem = None
        is_revoked = EndReason.NODE_REVOKED in self._gone.values()
        self.why_removed = EndReason.NODE_REVOKED if is_revoked else EndReason.NODE_FORGOTTEN
        self._gone = {}
        self._note_measured(measured, flows)

    def _fail(self, error: Exception) -> None:
        cause = first_problem(error)[1] if isinstance(error, ValidationError) else repr(error)
        problem = f"no new plan can be made, since {cause}"
        if problem != self.problem:
            log.error("keeping the old plan: %s", problem)
        self.problem = problem

    def _note_measured(self, measured: Measured, flows: Collection[Flow]) -> None:
        was_measured = (*self._routes, *self._awaited)
        self._measured = measured
        self._routes = {flow: self._routes_of(flow) for own in measured.values() for flow in own}
        kept = self.explorer.flows
        self._awaited = [
            flow
            for flow in dict.fromkeys(was_measured)
            if flow.is_being_traced and not flow.is_whole and kept.get(flow.key) is flow
        ]
        for flow in flows:
            flow.is_measured = flow in self._routes
        reached = {end for flow in flows if flow.is_whole for end in flow.key[:2]}
        tried = {
            end for flow in flows if flow.is_kept and not flow.is_doubted for end in flow.key[:2]
        }
        ends = self.scheme.ends(self._at_work)
        self.unreached = tuple(sorted((tried - reached).intersection(ends)))

    def _kept_owners(self, atlas: Atlas) -> dict[str, int]:
        return {
            atlas.renamed.get(link, link): shard
            for shard, links in enumerate(self.plan.shards or ())
            for link in links
            if link in self._blamed or atlas.renamed.get(link, link) in atlas.left_at
        }

    def _plan(self, atlas: Atlas, measured: Measured, owners: Mapping[str, int]) -> Plan:
        network = atlas.network
        crossing = defaultdict[str, list[str]](list)
        for one in measured:
            for link in one.shares or (network.hops[name].link for name in one.links):
                crossing[link].append(one.id)
        alike = defaultdict[tuple[str, ...], list[str]](list)
        for link, names in crossing.items():
            alike[tuple(names)].append(link)
        options: dict[str, object] = {"traced": True, "one_way": atlas.links_seen_one_way()}
        options["tunnels"] = atlas.possible_tunnels()
        if self.scheme.star:
            options["outside"] = True
        agents = (name for name in self.scheme.hosts if name in network.nodes)
        return Plan(
            method=self.scheme.method,
            monitors=tuple(Monitor(name=name, node=name) for name in agents),
            measurements=tuple(measured),
            uncovered=tuple(link for link in network.link_hops if link not in crossing),
            ambiguous=tuple(tuple(links) for links in alike.values() if links[1:]),
            objectives={},
            options=options,
            shards=shards_of(atlas, self._shards, owners) if self._shards else None,
            network=network,
        )
