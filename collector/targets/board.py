"""Follows each agent's targets from the first interval on, before any trace has reached them.

A target that is in no measurement yet gets a stream of its own, which begins fast so that its
state is soon known. One that ignores echoes is tried with TCP, which takes over if answered.
"""

from collections import defaultdict, deque
from collections.abc import Collection, Container, Iterator, Mapping, Sequence, Set
from math import inf

from whichlink.collector.intake.reports import Reports
from whichlink.collector.settings import Settings
from whichlink.collector.symptoms.spells import LASTING_S
from whichlink.collector.targets.figures import Figures
from whichlink.collector.targets.observed import EXPIRED, Hops, Observed
from whichlink.collector.targets.status import status_fields
from whichlink.collector.topology.discovery.explorer import Pair
from whichlink.collector.topology.discovery.star import Star
from whichlink.collector.topology.discovery.star_measurements import Branch, ToTarget
from whichlink.model.plan import Plan
from whichlink.model.report import StampResult, TtlResult
from whichlink.model.symptom import Symptom, SymptomGroup, SymptomKind
from whichlink.model.target import HopStatus, TargetStatus
from whichlink.model.task import ProbeProtocol, StampTask, Task, TtlStream, TtlTask
from whichlink.model.verdict import Fault, IncidentState, Verdict

_TCP_TRIAL_SHARE = 0.5  # these two are of the usual rate
_OPENING_SHARE = 4.0
_OPENING_PROBES = 100
_LOST_TO_TRY_TCP = 20  # in a row; fewer may be heavy loss at a lowered pace
_ANSWERS_TO_TURN = 2
_TIMEOUT_S = 2.0
_ROUTES_LISTED = 8
# These are in intervals.
_SILENT_TO_TRY_TCP = 3
_UNCOUNTED_TO_BE_UNKNOWN = 1
_STALLS_KEPT = 6
_LIMIT_REMEMBERED = 300
_UNUSED_TO_FORGET = 300
_SYMPTOM_KINDS: Mapping[str, SymptomKind] = {
    "loop": "loop",
    "unreachable": "unreachable",
    "lossy": "loss",
}


class TargetBoard:
    def __init__(self, star: Star, settings: Settings) -> None:
        self._star = star
        self._settings = settings
        self._streams: dict[str, dict[str, TtlStream]] = {}  # by agent, as they were assigned
        self._figures = defaultdict[str, dict[tuple[str, str], Figures]](dict)  # by agent
        self._counted_in: dict[tuple[str, tuple[str, str]], int] = {}
        self._stalls = defaultdict[Pair, deque[Sequence[str]]](lambda: deque(maxlen=_STALLS_KEPT))
        self._limited_in: dict[str, int] = {}  # the last interval, by address
        self._were_mute: set[str] = set()  # agents whose last report lacked the targets
        self._routes: dict[Pair, list[Hops]] = {}
        self._unmeasured_since: dict[tuple[Pair, SymptomKind], float] = {}

    def reset(self) -> None:
        for own in self._figures.values():
            for figures in own.values():
                figures.reset()

    def completed(self, agent: str, task: Task) -> Task:
        """Return the agent's task with the streams that its targets lack."""
        assert isinstance(task, StampTask | TtlTask)
        timeout_s = min(_TIMEOUT_S, self._settings.interval_s / 2)
        echoes = task.echoes if isinstance(task, StampTask) else task
        streams = echoes.streams if echoes else ()
        measured = {(str(one.address), one.protocol) for one in streams if _is_of_all_flows(one)}
        lacking = [
            self._stream(pair, protocol, share)
            for pair in self._star.watched([agent])
            for protocol, share in self._protocols(pair)
            if share > 1 or (pair[1], protocol) not in measured
        ]
        streams = *lacking, *streams
        self._streams[agent] = {stream.id: stream for stream in streams}
        echoes = TtlTask(streams=streams, timeout_s=timeout_s)
        if isinstance(task, TtlTask):
            return echoes
        return task.model_copy(update={"echoes": echoes if streams else None})

    def update(
        self, reports: Reports, verdict: Verdict, plan: Plan, traced: Mapping[Pair, ToTarget]
    ) -> dict[str, object]:
        """Take an interval, and return the verdict's fields that change with the targets."""
        pairs = self._star.watched(verdict.agents)
        heard = set(self._count(reports, plan))
        self._note_limits(verdict, plan)
        for pair in pairs:
            if self._counted_in.get((pair[0], (pair[1], "tcp"))) == reports.interval:
                self._turn_to_tcp_if_answered(pair)
            if pair in traced:
                self._routes[pair] = [_hops_of(one, pair[1]) for one in traced[pair].branches]
        self._forget_all_but(set(pairs), verdict.interval)
        statuses = [self._status(pair, verdict, plan, pair[0] in heard) for pair in pairs]
        symptoms, groups = self._symptoms(statuses, verdict, plan)
        return {
            "targets": tuple(one for status in statuses for one in self._for_each_text(status)),
            "caveats": (*verdict.caveats, *self._caveats(pairs, reports)),
            "symptoms": (*symptoms, *verdict.symptoms),
            "symptom_groups": (*verdict.symptom_groups, *groups),
        }

    def _for_each_text(self, status: TargetStatus) -> list[TargetStatus]:
        texts = self._star.targets[status.address].other_texts
        return [status, *(status.model_copy(update={"target": text}) for text in texts)]

    def _caveats(self, pairs: Collection[Pair], reports: Reports) -> Iterator[str]:
        results = {agent: reports.results.get(agent) for agent, _ in pairs}
        mute = [a for a, own in results.items() if isinstance(own, StampResult) and not own.echoes]
        if lasting := sorted(self._were_mute.intersection(mute)):
            yield f"Upgrade the agents that do not report on targets, such as {lasting[0]}."
        self._were_mute = set(mute)
        if left_out := self._star.left_out:
            yield f"{left_out:,} agents are left out from watching the targets. Use --target-from."
        for problem in self._star.problems:
            yield f"The targets may be incomplete: {problem}."
        watched = {address for _, address in pairs}
        for address in sorted(self._star.targets.keys() - watched) if self._star.hosts else ():
            yield f"No agent watches {address}, for want of the label or of its IP version."

    def _protocols(self, pair: Pair) -> Iterator[tuple[ProbeProtocol, float]]:
        """Yield the protocols that the target is to get, with their shares of the usual rate."""
        protocol, _ = self._star.aim(pair)
        is_opening = self._figures_of(pair, protocol).probes_ever < _OPENING_PROBES
        yield protocol, _OPENING_SHARE if is_opening and protocol != "udp" else 1.0
        if protocol == "icmp" and not self._star.targets[pair[1]].protocol:
            echoes = self._figures_of(pair, "icmp")
            is_long = echoes.silence.intervals >= _SILENT_TO_TRY_TCP
            if not echoes.has_answered or (is_long and echoes.silence.probes >= _LOST_TO_TRY_TCP):
                yield "tcp", _TCP_TRIAL_SHARE

    def _stream(self, pair: Pair, protocol: ProbeProtocol, share: float) -> TtlStream:
        profile = self._settings.profiles[0]
        target = self._star.targets[pair[1]]
        return TtlStream.model_validate(
            {
                "id": f"target:{protocol}:{target.address}",
                "address": target.address,
                "protocol": protocol,
                "port": target.port,
                "rate": share * profile.rate_at(self._settings.interval_s),
                "size": profile.size,
                "dscp": profile.dscp,
                "hops": 64,
                "plain": True,
                "is_target": True,
            }
        )

    def _figures_of(self, pair: Pair, kind: str) -> Figures:
        return self._figures[pair[0]].setdefault((pair[1], kind), Figures())

    def _count(self, reports: Reports, plan: Plan) -> Iterator[str]:
        """Add the agents' counts to the figures, and yield the agents that have reported any."""
        of_hops = (one for one in plan.measurements if one.is_of_a_hop)
        links = {one.id: plan.network.hops[one.links[-1]].link for one in of_hops}
        for agent, streams in self._streams.items():
            result = reports.of(agent, TtlResult)
            if not isinstance(result, TtlResult):
                continue
            yield agent
            taken = set()
            for name, stream in streams.items():
                count = result.streams.get(name)
                for key in _keys_of(stream, links.get(name), self._star.targets):
                    if not count or key in taken or set(count.repliers) - {key[0]}:
                        continue
                    taken.add(key)
                    figures = self._figures_of((agent, key[0]), key[1])
                    figures.flow_of = str(stream.address)
                    figures.add(count)
                    self._counted_in[agent, key] = reports.interval
            for address, hops in result.stalled_traces.items():
                self._stalls[agent, address].append(hops)

    def _note_limits(self, verdict: Verdict, plan: Plan) -> None:
        for measurement in plan.measurements if verdict.policed else ():
            if measurement.route[-1] in verdict.policed and measurement.traced:
                own = measurement.own_flow
                address = (own and own.expires_at) or str(measurement.traced.address)
                self._limited_in[address] = verdict.interval

    def _turn_to_tcp_if_answered(self, pair: Pair) -> None:
        if ("tcp", _TCP_TRIAL_SHARE) not in self._protocols(pair):
            return
        is_answered = self._figures_of(pair, "tcp").answers_just_now >= _ANSWERS_TO_TURN
        if is_answered and not self._figures_of(pair, "icmp").answers_just_now:
            self._star.turn_to_tcp(pair)

    def _forget_all_but(self, pairs: Collection[Pair], interval: int) -> None:
        agents = {agent for agent, _ in pairs}
        self._streams = {agent: own for agent, own in self._streams.items() if agent in agents}
        self._counted_in = {
            key: last
            for key, last in self._counted_in.items()
            if key[0] in agents and abs(interval - last) <= _UNUSED_TO_FORGET
        }
        for agent, own in list(self._figures.items()):
            for key in [key for key in own if (agent, key) not in self._counted_in]:
                del own[key]
            if not own:
                del self._figures[agent]
        limited = self._limited_in.items()
        self._limited_in = {a: at for a, at in limited if abs(interval - at) < _LIMIT_REMEMBERED}
        self._routes = {pair: own for pair, own in self._routes.items() if pair in pairs}
        for pair in self._stalls.keys() - pairs:
            del self._stalls[pair]

    def _status(self, pair: Pair, verdict: Verdict, plan: Plan, is_heard: bool) -> TargetStatus:
        agent, address = pair
        target = self._star.targets[address]
        protocol, port = self._star.aim(pair)
        own = self._figures_of(pair, protocol)
        if not own.silence.intervals:
            self._stalls.pop(pair, None)
        stalled = max(self._stalls.get(pair, ()), key=len, default=())
        routes = self._routes.get(pair, [_unmapped(stalled, address)])[:_ROUTES_LISTED]
        links = {hop.link for route in routes for hop in route}
        faults = [fault for fault in verdict.faults if not links.isdisjoint(fault.links)]
        ends = agent, _node_of(address, plan)
        symptoms = [one for one in verdict.symptoms if (one.source, one.target) == ends]
        others = self._figures[agent]
        named_loss = max((one.loss or 0 for one in faults if _hits_all(one, links)), default=0)
        if named_loss:  # a run of luck may have made its loss seem a limit of its own
            self._limited_in.pop(address, None)
        if self._limited_in.get(address) == verdict.interval:
            own.excuse_recent_loss()
        limited = self._limited_in
        is_searched = pair in self._star.searched
        observed = Observed(
            agent, address, own, others, routes, stalled, limited, symptoms, is_searched, named_loss
        )
        fields = status_fields(observed, self._settings)
        counted_in = self._counted_in.get((agent, (address, protocol)), -inf)
        if not is_heard or abs(verdict.interval - counted_in) > _UNCOUNTED_TO_BE_UNKNOWN:
            fields = {key: fields[key] for key in ("sent", "lost", "routes")} | {"state": "unknown"}
        history = self._star.histories[pair]
        if fields["state"] == "ok":  # so a group's bad link is one that it does not cross
            faults = [fault for fault in faults if links.issuperset(fault.links)]
        return TargetStatus(
            target=target.text,
            address=address,
            source=agent,
            protocol=protocol,
            port=None if protocol == "icmp" else port,
            incidents=tuple(fault.incident or "" for fault in faults),
            ignores_pings=pair in self._star.by_tcp or None,
            former_address=target.former_address,
            route_changes=history.changes,
            is_flapping=bool(history.variants) or None,
            **fields,
        )

    def _symptoms(
        self, statuses: Sequence[TargetStatus], verdict: Verdict, plan: Plan
    ) -> tuple[list[Symptom], list[SymptomGroup]]:
        """A target that no trace reaches has no measurement, and so no symptom but these."""
        now = (verdict.interval + 1) * verdict.interval_s
        to_targets = (one for one in plan.measurements if one.own_flow and not one.is_of_a_hop)
        measured = {(one.route[0], one.route[-1]) for one in to_targets}
        before = self._unmeasured_since
        self._unmeasured_since = {}
        by_target = defaultdict[tuple[str, SymptomKind], list[Symptom]](list)
        for status in statuses:
            kind = _SYMPTOM_KINDS.get(status.state)
            if kind and (status.source, _node_of(status.address, plan)) not in measured:
                key = (status.source, status.address), kind
                since = self._unmeasured_since[key] = before.get(key, now)
                by_target[status.address, kind].append(_symptom_of(status, kind, since))
        groups = [_group_of(symptoms, now) for symptoms in by_target.values()]
        return [symptom for symptoms in by_target.values() for symptom in symptoms], groups


def _keys_of(
    stream: TtlStream, link: str | None, targets: Container[str]
) -> Iterator[tuple[str, str]]:
    """Yield the figures that its counts go to. A router has further ones for each branch."""
    if stream.expires_at:
        yield str(stream.expires_at), EXPIRED
        if stream.source_ports and link:
            yield str(stream.expires_at), link
    elif not stream.source_ports or str(stream.address) not in targets:
        yield str(stream.address), str(stream.protocol)


def _is_of_all_flows(stream: TtlStream) -> bool:
    return stream.is_target and not stream.source_ports


def _hits_all(fault: Fault, links: Set[str | None]) -> bool:
    """Say whether a fault is known to lose any kind of packet that crosses these links now."""
    is_general = not fault.affects and not fault.largest_passing and not fault.or_else
    return is_general and fault.state is IncidentState.FIRING and links >= set(fault.links)


def _node_of(address: str, plan: Plan) -> str:
    return plan.network.owners.get(address, address)


def _hops_of(branch: Branch, target: str) -> Hops:
    if not branch.has_all_hops:
        return _unmapped(branch.seen.hops, target)
    links = [*(hop.link for hop in branch.route), None]
    hops = _unmapped(branch.seen.hops, target)
    return [hop.model_copy(update={"link": link}) for hop, link in zip(hops, links, strict=False)]


def _unmapped(routers: Sequence[str], target: str) -> Hops:
    addresses = enumerate((*routers, target), 1)
    return [HopStatus(ttl=ttl, address=address or None) for ttl, address in addresses]


def _symptom_of(status: TargetStatus, kind: SymptomKind, since: float) -> Symptom:
    route = status.source, *(hop.address or "*" for hop in status.routes[0])
    fields = status.model_dump(include={"source", "sent", "lost", "at"})
    return Symptom.model_validate(
        fields | {"target": status.address, "kind": kind, "route": route, "since": since}
    )


def _group_of(symptoms: Sequence[Symptom], now: float) -> SymptomGroup:
    first = min(symptoms, key=lambda symptom: symptom.since)
    return SymptomGroup(
        name=f"to {first.target}",
        kind=first.kind,
        began=first.since,
        last_seen=now,
        pairs=tuple((one.source, one.target) for one in symptoms),
        pair_count=len(symptoms),
        worst=first,
        is_lasting=now - first.since >= LASTING_S,
    )
