"""The methods that send probes share this reading of a stream's counts."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from math import inf
from typing import Any, Self

from whichlink.collector.evidence.counts import PathCount, count_of_probes
from whichlink.collector.evidence.probe_flows import ProbeFlows
from whichlink.collector.evidence.reading import (
    Evidence,
    FullSize,
    PathOutage,
    Reading,
    own_answers_of,
    route_text,
    why_in_outage,
)
from whichlink.collector.evidence.route_status import RouteState, RouteStatuses
from whichlink.collector.evidence.source import EvidenceSource, PlanChange
from whichlink.collector.evidence.stray_loss import StrayLoss
from whichlink.collector.evidence.ways import Ways
from whichlink.collector.evidence.ways_back import WaysBack
from whichlink.collector.intake.reports import why_of
from whichlink.collector.profiles import Profile
from whichlink.collector.rate_tests import NOTHING_SENT, Tally
from whichlink.collector.settings import Settings
from whichlink.model.plan import Measurement, Plan
from whichlink.model.reasons import Why
from whichlink.model.report import (
    Delays,
    ProbeCount,
    StampResult,
    Trouble,
    TtlResult,
    as_plain_text,
)
from whichlink.model.task import NEW_FLOWS, AnyStream
from whichlink.model.verdict import PathStatus

_MAX_TIMEOUT_S = 2.0
_REFUSAL_HOLDS_S = 3.0  # routers send few such errors, so an interval may have none
_PROBES_TO_BREAK = 5
_AS_IN_AN_OUTAGE = ("outage", "no_reply", "no_traffic", "rate_limited")
NEVER_REACHED = "a wrong address or a filter beyond it"


@dataclass(slots=True)
class PathState:
    """This is remembered of one measurement from interval to interval."""

    links: tuple[str, ...]
    # Until it has worked once, a filter or a wrong route would look like a failure.
    has_worked: bool = False
    silent_probes: int = 0
    silent_s: float = 0.0
    stray: StrayLoss = field(default_factory=StrayLoss)
    refused_until: float = 0.0
    refused_at: str | None = None  # the router, if the agent has told
    doubted_at: float = 0.0  # when its evidence was last withheld, for another cause than an outage
    total_sent: int = 0
    total_lost: int = 0
    delays: Delays | None = None
    flows: ProbeFlows = field(default_factory=ProbeFlows)
    streams: Sequence[str] = ()  # their names, once they have been counted
    latest: Tally = NOTHING_SENT  # all probes of the last interval...
    before: Tally = NOTHING_SENT  # ...and of the one before it

    @property
    def may_be_just_lossy(self) -> bool:
        """Say whether the loss that the path had before could explain its silence."""
        return self.stray.may_lose_all(self.silent_probes)

    def is_heard(self, count: ProbeCount) -> bool:
        """Say whether the interval had replies, or could have had none by chance."""
        return bool(count.round_trip or (count.sent and self.may_be_just_lossy))

    def is_silent(self, for_s: float = 0) -> bool:
        is_long = self.silent_probes >= _PROBES_TO_BREAK and self.silent_s >= for_s
        return is_long and not self.may_be_just_lossy

    def note_count(self, count: PathCount) -> None:
        self.before = self.latest
        self.latest = Tally(count.sent, count.lost)

    def add_steady(self, intervals: int, last_sent: Sequence[int]) -> None:
        """Take intervals in which all probes came back. The last two had so many."""
        self.forget_silence()
        self.flows.add_clean(intervals, last_sent[-1])
        for sent in last_sent[-intervals:]:
            self.stray.note(sent, 0, 0)
            self.before = self.latest
            self.latest = Tally(sent, 0)

    def forget_silence(self) -> None:
        self.silent_probes, self.silent_s = 0, 0.0


class ProbingSource(EvidenceSource):
    def __init__(self, plan: Plan, settings: Settings, profile: Profile) -> None:
        self.measurements = plan.measurements
        self._plan, self._profile, self._interval_s = plan, profile, settings.interval_s
        self._timeout_s = min(_MAX_TIMEOUT_S, settings.interval_s / 2)
        self._prefix = "" if profile.is_default else f"{profile.name}/"
        self._keeps_path_figures = settings.path_figures
        self._now_s = 0.0  # counted in intervals read
        self._planned = {measurement.id for measurement in plan.measurements}
        self._paths: dict[str, PathState] = {}
        self.routes = RouteStatuses()
        self._ways = Ways(plan.network)
        self._ways_back = WaysBack(plan, self._ways)
        self._troubled: tuple[Trouble | None, frozenset[str]] = None, frozenset()

    def paths(self) -> list[PathStatus]:
        return [
            path_status(self._prefix + m.id, m.route, c.total_sent, c.total_lost, c.delays)
            for m in self.measurements
            if (c := self._paths.get(m.id)) and c.total_sent
        ]

    def streams(self, watched: Sequence[Measurement]) -> dict[str, Measurement]:
        return {name: one for one in watched for name in self.stream_names(one)}

    def most_extra_rate(self, measurement: Measurement) -> float:
        return inf if self._path(measurement).has_worked else 0

    def continue_from(self, old: Self, change: PlanChange) -> None:
        self._now_s = old._now_s
        for name, path in old._paths.items():
            if kept := change.measurements.get(name):
                path.links = self._plan.links_of(kept)
                path.streams = ()
                self._paths[kept.id] = path

    def recall(self, measurement: Measurement, delay_ms: float) -> None:
        self._path(measurement).has_worked = True

    def stream_names(self, measurement: Measurement) -> list[str]:
        return [self._prefix + measurement.id]

    def _by_monitor(self) -> dict[str, list[Any]]:
        return {monitor.name: [] for monitor in self._plan.monitors}

    def _stream_of(
        self, kind: type[AnyStream], measurement: Measurement, pace: float = 1, **fields: Any
    ) -> AnyStream:
        profile, name = self._profile, self._prefix + measurement.id
        rate = profile.rate_at(self._interval_s)
        return kind(id=name, rate=rate * pace, size=profile.size, dscp=profile.dscp, **fields)

    def _lacking_address(self, measurement: Measurement) -> str | None:
        nodes, (first, *_, last) = self._plan.network.nodes, measurement.route
        source, target = nodes[first].address, nodes[last].address
        if self._plan.traits.has_stations:
            target = self._plan.network.far_address(self._plan.network.hops[measurement.links[-1]])
        if not target:
            return f"node {last!r} has no 'address' in the network file"
        if source and source.version != target.version and not measurement.traced:
            return f"the addresses of {first!r} and {last!r} are of different IP versions"
        return None

    def _path(self, measurement: Measurement) -> PathState:
        if not (path := self._paths.get(measurement.id)):
            links, has_worked = self._plan.links_of(measurement), bool(measurement.traced)
            path = self._paths[measurement.id] = PathState(links, has_worked)
        return path

    def _is_untried(self, measurement: Measurement) -> bool:
        """Only the plan says whose probes may reach whom, so a filter on others is no symptom."""
        if self._plan.traits.chooses_route:  # its follow-ups keep to the plan's routes
            return False
        return measurement.id not in self._planned and not self._path(measurement).has_worked

    def _count_of(
        self, measurement: Measurement, result: TtlResult | StampResult | Why, names: Sequence[str]
    ) -> list[Any] | Why:
        """Return the counts of its streams, unless the sending agent had trouble with them."""
        agent = measurement.route[0]
        if isinstance(result, Why):
            return result
        for trouble in result.troubles:
            if not trouble.peers and (not trouble.streams or self._spoils(trouble, names)):
                self._path(measurement).forget_silence()
                return why_of(agent, trouble)
        counts = [count for name in names if (count := result.streams.get(name))]
        return counts or Why("learning", f"The agent {agent} is taking up its task.")

    def _spoils(self, trouble: Trouble, names: Sequence[str]) -> bool:
        if self._troubled[0] is not trouble:  # a set, since a trouble may name thousands
            self._troubled = trouble, frozenset(trouble.streams)
        return not self._troubled[1].isdisjoint(names)

    def _note(
        self,
        measurement: Measurement,
        path: PathState,
        count: ProbeCount,
        instead: tuple[int, int] | None = None,
    ) -> Why | None:
        """Take in a count. Returns why it says nothing of the route, if it does not.

        `instead` are the probes sent and lost of a kind that stands in for the measurement's own.
        """
        sent, lost = instead or (count.sent, count.lost)
        is_answered = bool(count.round_trip or (instead and lost < sent))
        if count.refused:
            path.refused_until = self._now_s + self._interval_s + _REFUSAL_HOLDS_S
        if is_answered or self._now_s < path.refused_until:
            path.forget_silence()
        else:
            path.silent_probes += sent
            path.silent_s += self._interval_s
        if is_answered and sent and (count.outages or not count.in_outage):
            path.stray.note(sent, lost, sum(one.lost for one in count.outages))
        if self._keeps_path_figures:
            path.delays = count.round_trip
        path.flows.add(count)
        if self._now_s >= path.refused_until:
            return None
        path.refused_at = self._router_at(measurement, count.refused_at) or path.refused_at
        where = f" at {path.refused_at}" if path.refused_at else ""
        return Why(
            "probes_refused",
            f"The probes on {route_text(measurement)} are refused{where} with an ICMP error. Look "
            "for a filter, for an MTU below their size, or for a reflector that does not listen.",
        )

    def _counted(
        self, evidence: Evidence, measurement: Measurement, count: ProbeCount
    ) -> PathCount:
        """Add the probes to the evidence's counts, with what any method knows of their loss."""
        path = self._path(measurement)
        counted = count_of_probes(measurement, path.links, count)
        path.note_count(counted)
        assert evidence.counts is not None
        evidence.counts.append(counted)
        path.streams = path.streams or self.stream_names(measurement)
        evidence.streams_counted.update(path.streams)
        if not counted.lost:
            return counted
        withheld = evidence.withheld.get(measurement.id)
        counted.is_doubted = bool(withheld and withheld.why.reason == "learning")
        if count.late:  # they were slow, and not lost
            counted.excused = min(counted.lost, count.late)
            # The rest may yet come, in the next interval.
            counted.is_doubted |= counted.unexcused.lost < count.late
        if counted.lost == counted.sent and (path.is_silent() or count.refused):
            counted.cut = "unreachable"
            counted.at = self._router_at(measurement, count.refused_at or count.unreachable_at)
        return counted

    def _router_at(self, measurement: Measurement, address: str | None) -> str | None:
        """Name the router that has this address. An empty one stands for the agent's own host."""
        if address is None:
            return None
        if not address:
            return measurement.route[0]
        return self._plan.network.owners.get(address) or as_plain_text(address)

    def _own_answers(self, measurement: Measurement) -> tuple[str, ...]:
        """Name the far end's own answers as a cause of loss, unless an agent vouches for them."""
        return () if measurement.monitors[1:] else (own_answers_of(measurement),)

    def _broken(self, measurement: Measurement, path: PathState, count: ProbeCount) -> Reading:
        sent = max(count.sent, _PROBES_TO_BREAK)
        reading = Reading(measurement, path.links, sent, sent, broken=True)
        if count.second_opinion != "silent" and count.unreachable_at is None:
            reading.or_else = self._own_answers(measurement)
        reading.stopped_at = self._router_at(measurement, count.unreachable_at or count.expired_at)
        return reading

    def _dead_from_the_start(
        self, measurement: Measurement, path: PathState, count: ProbeCount
    ) -> Reading | None:
        """Read a route that has never worked, if a router on it says that it leads nowhere."""
        routers = self._plan.network.routers_of(measurement.route)
        owners, address = self._plan.network.owners, count.unreachable_at
        refuser = routers[0] if address == "" else owners.get(address or "")
        if refuser not in routers[:-1]:
            return None
        reading = self._broken(measurement, path, count)
        reading.or_else = () if refuser == routers[-2] else (NEVER_REACHED,)
        return reading

    @staticmethod
    def _why_uncounted(measurement: Measurement, path: PathState, count: ProbeCount) -> Why | None:
        """Say why the probes that were lost in the interval are no measure of the route's loss."""
        if count.in_outage:
            return why_in_outage(measurement)
        if not path.has_worked:  # probes from before it first worked are no loss
            return Why("learning", "The first replies have just come.")
        if count.late:
            return Why(
                "replies_late",
                f"Replies on {route_text(measurement)} come after their probes were given up on, "
                "so loss cannot be counted. Look for a long queue, or raise --interval.",
            )
        return None

    def _answered(
        self,
        measurement: Measurement,
        path: PathState,
        count: ProbeCount,
        packets: tuple[int, int] | Why,
    ) -> Reading | Why:
        """`packets` are those sent and lost that the method trusts, or why it trusts none."""
        packets = self._why_uncounted(measurement, path, count) or packets
        if not isinstance(packets, Why) and not 0 <= packets[1] <= packets[0] > 0:
            packets = why_silent(measurement, path, count)
        path.has_worked |= count.round_trip is not None
        reading = Reading(measurement, path.links, 0, 0)
        if delays := count.round_trip:
            reading.delay_samples = delays.samples
            reading.delay_spread_ms = (delays.p90_ns - delays.p25_ns) / 1e6
            if delays.min_ns is not None:
                reading.delay_least_ms = delays.min_ns / 1e6
                reading.delay_high_ms = delays.p90_ns / 1e6
        if isinstance(packets, Why):
            reading.loss_withheld = packets
            return reading if delays else packets
        reading.sent, reading.lost = packets
        if count.fates is not None:
            reading.sampled = path.flows.probes
            reading.new_flows = 0 if measurement.is_only_route else NEW_FLOWS
        path.total_sent += reading.sent
        path.total_lost += reading.lost
        return reading

    def _add(
        self,
        evidence: Evidence,
        measurement: Measurement,
        outcome: Reading | Why,
        count: ProbeCount | None = None,
    ) -> None:
        """Add the outcome, and what else the count shows while nothing was amiss with it."""
        path = self._path(measurement)
        links = path.links
        evidence.add(measurement, links, outcome)
        self.routes.note(measurement, self._ways_back.status(measurement))
        status = self.routes.of(measurement)
        is_off_its_route = status.state is not RouteState.CONFIRMED and not status.actual
        why = outcome.loss_withheld if isinstance(outcome, Reading) else outcome
        if is_off_its_route or (why and why.reason not in _AS_IN_AN_OUTAGE):
            path.doubted_at = self._now_s
        if not count:
            return
        if count.largest:
            is_unconfirmed = count.black_hole and not count.black_hole_confirmed
            or_else = self._own_answers(measurement) if is_unconfirmed else ()
            sizes = count.largest, count.black_hole
            evidence.full_size.append(FullSize(measurement, links, *sizes, or_else))
        for outage in count.outages:
            is_trusted = self._now_s - (ago_s := outage.ago_ns / 1e9) >= path.doubted_at
            if is_trusted and not path.stray.may_lose_in_a_row(outage.lost, count.sent):
                or_else = () if outage.confirmed else self._own_answers(measurement)
                figures = -ago_s, outage.length_ns / 1e9, outage.lost
                evidence.outages.append(PathOutage(measurement, links, *figures, or_else))


def why_only_these(measurement: Measurement, count: ProbeCount) -> Why | None:
    """Say so if the far end answers other probes, while the measurement's own are lost."""
    if count.second_opinion != "answered" and not count.black_hole:
        return None
    return Why(
        "no_reply",
        f"{measurement.route[-1]} does not answer the probes on {route_text(measurement)}, but it "
        "answers others, so the route is up. Look for a filter, a policer, a reflector that has "
        "stopped, or an MTU below the probes' size.",
    )


def why_silent(measurement: Measurement, path: PathState, count: ProbeCount) -> Why:
    route, (sender, *_, target) = route_text(measurement), measurement.route
    if count.round_trip or not count.sent:
        return Why(
            "no_traffic",
            f"No probe on {route} was answered or given up on in the interval. If that lasts, "
            "raise the profile's rate or the agent's --max-rate.",
        )
    if count.in_outage:
        return why_in_outage(measurement)
    if path.has_worked:
        return Why("no_reply", f"{target} has stopped answering the probes on {route}. Check it.")
    return Why(
        "no_reply",
        f"{target} has never answered the probes on {route}. Check from {sender} that its address "
        "is right, that no filter drops the probes, and that the links on the way are up.",
    )


def path_status(
    name: str, route: tuple[str, ...], sent: int, lost: int, delays: Delays | None
) -> PathStatus:
    quantiles = (
        {"0.5": delays.p50_ns, "0.9": delays.p90_ns, "0.99": delays.p99_ns} if delays else {}
    )
    return PathStatus(
        measurement=name,
        route=route,
        sent=sent,
        lost=lost,
        delay_ms={share: ns / 1e6 for share, ns in quantiles.items()},
        jitter_ms=delays.jitter_ns / 1e6 if delays else None,
    )
