"""The end-to-end method sends STAMP between hosts, along the routed path.

Missing replies speak of the route only if the reflector was there to send them. Its agent vouches
for that, for this interval and the one before, when some of the probes may have been sent.
"""

from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from functools import cache, cached_property, partial
from ipaddress import ip_address, ip_network
from statistics import median_low
from typing import Any, Self

from msgspec.structs import replace

from whichlink.collector.evidence.counts import PathCount
from whichlink.collector.evidence.end_to_end.detours import Detours
from whichlink.collector.evidence.end_to_end.lengths import RouteLengths, hops_there
from whichlink.collector.evidence.end_to_end.steady import Steady
from whichlink.collector.evidence.probing import (
    ProbingSource,
    path_status,
    why_only_these,
    why_silent,
)
from whichlink.collector.evidence.reading import Evidence, Reading
from whichlink.collector.evidence.route_status import CONFIRMED
from whichlink.collector.evidence.source import Obstacles, PlanChange
from whichlink.collector.evidence.ways_back import hops_of
from whichlink.collector.intake.reports import Reports, why_of
from whichlink.collector.profiles import Profile
from whichlink.collector.settings import Settings
from whichlink.model.network_file import Prefix
from whichlink.model.plan import Measurement, Plan
from whichlink.model.reasons import Why
from whichlink.model.report import Delays, StampCount, StampResult
from whichlink.model.task import StampStream, StampTask
from whichlink.model.trace import FIRST_PORT
from whichlink.model.verdict import PathStatus

_FLOWS = 8
_OF_THE_FIRST_STREAM = (
    "largest",
    "black_hole",
    "black_hole_confirmed",
    "second_opinion",
    "unreachable_at",
)
_UNHEARD = ("agent_silent", "no_report")
_COUNTERS = ("sent", "lost", "late", "refused", "lost_there", "lost_back")

_Doubts = dict[tuple[str | None, str], Why]
"""Says why a reflector may not have answered a sender, or any sender for None."""


@dataclass(slots=True)
class _Directions:
    lost_there: int = 0
    lost_back: int = 0
    there: Delays | None = None
    back: Delays | None = None

    def add(self, count: StampCount, outcome: Reading | Why) -> None:
        self.there = count.there
        self.back = count.back
        if isinstance(outcome, Reading) and outcome.sent:
            self.lost_there += count.lost_there
            self.lost_back += count.lost_back


class StampSource(ProbingSource):
    def __init__(self, plan: Plan, settings: Settings, profile: Profile) -> None:
        super().__init__(plan, settings, profile)
        self._doubts: _Doubts = {(None, m.name): _back_at_work(m.name) for m in plan.monitors}
        self._were_heard: Collection[str] = ()
        self._directions: defaultdict[str, _Directions] = defaultdict(_Directions)
        self._lengths = RouteLengths(plan, self._ways, settings.interval_s)
        self._detours = Detours(plan)
        self._obstacles: Obstacles = frozenset()
        self._steady = Steady((), (), ())

    def continue_from(self, old: Self, change: PlanChange) -> None:
        old._steady.catch_up_all()
        super().continue_from(old, change)
        kept = change.measurements
        self._lengths.continue_from(old._lengths, change)
        self._directions |= {kept[k].id: one for k, one in old._directions.items() if k in kept}
        self._were_heard = old._were_heard
        # An agent that was heard under its present name has been reflecting all along.
        new = {key: why for key, why in self._doubts.items() if key[1] not in old._were_heard}
        self._doubts = new | {key: why for key, why in old._doubts.items() if key[1] in self._peers}

    def go_around(self, obstacles: Obstacles) -> None:
        plan = self._plan
        if obstacles == self._obstacles or plan.traits.chooses_route or plan.is_traced:
            return
        self._obstacles = obstacles
        self.measurements = (*plan.measurements, *self._detours.around(obstacles))
        vars(self).pop("_peers", None)  # it is cached, and follows from the measurements
        for name in self._paths.keys() - {one.id for one in self.measurements}:
            self._lengths.forget(name)
            self._paths[name].forget_silence()
            self._paths[name].has_worked = False  # its reflector no longer takes its probes

    def obstacle(self, measurement: Measurement) -> str | None:
        if not self._own_prefixes[measurement.route[0]]:
            return f"node {measurement.route[0]!r} has no 'address' in the network file"
        return self._lacking_address(measurement)

    def tasks(self, watched: Sequence[Measurement]) -> dict[str, StampTask]:
        streams = self._by_monitor()
        for measurement in watched:
            stream, names = self._stream(measurement), self.stream_names(measurement)
            streams[measurement.route[0]] += (
                [
                    stream.with_fields(
                        id=name, rate=stream.rate / len(names), plain=name != names[0]
                    )
                    for name in names
                ]
                if _is_split(measurement)
                else [stream]
            )
        return {
            name: StampTask(
                streams=tuple(own),
                timeout_s=self._timeout_s,
                port=self._plan.network.nodes[name].stamp_port,
                peers=tuple(self._peers[name]),
            )
            for name, own in streams.items()
        }

    def read(self, watched: Sequence[Measurement], reports: Reports) -> Evidence:
        self._now_s += self._interval_s
        doubts = self._check_reflectors(reports)
        steady = self._steady_among(watched)
        steady.take(reports.results)
        news = self.routes.news
        far_ends = *(reflector for _, reflector in doubts), *news.strained_routers
        steady.leave_out((*news.moving, *news.traces, *news.ends), far_ends)
        counts = self._unsteady_counts(steady, reports)
        evidence = steady.evidence(reports.interval)
        for place in steady.places_among(evidence, counts):
            steady.settle(place, self._read_one(evidence, watched[place], counts[place], doubts))
        evidence.route_changes = self._lengths.changes
        return evidence

    def _steady_among(self, watched: Sequence[Measurement]) -> Steady:
        def only_stream(one: Measurement) -> str:
            is_plain = one.monitors[1:] and not _is_split(one)
            # Figures for each path are kept by its state, so that cannot fall behind.
            return self._prefix + one.id if is_plain and not self._keeps_path_figures else ""

        if watched != self._steady.watched:
            self._steady.catch_up_all()
            paths = list(map(self._path, watched))
            self._steady = Steady(watched, paths, list(map(only_stream, watched)))
        return self._steady

    def _unsteady_counts(self, steady: Steady, reports: Reports) -> dict[int, StampCount | Why]:
        """Return by place the counts to read singly.

        Those include the routes that share a link with one that has moved, and may have moved too.
        """
        watched = steady.watched
        result_of = cache(partial(reports.of, kind=StampResult))

        def count_at(place: int) -> StampCount | Why:
            return self._count(watched[place], result_of(watched[place].route[0]))

        def counted() -> list[tuple[Measurement, StampCount]]:
            return [(watched[n], own) for n, own in counts.items() if not isinstance(own, Why)]

        counts = {place: count_at(place) for place in steady.unsteady()}
        if links := self._lengths.note(counted()):
            steady.leave_out(m.id for m in watched if not links.isdisjoint(self._path(m).links))
            counts = {place: counts.get(place) or count_at(place) for place in steady.unsteady()}
            self._lengths.doubt((one for one, _ in counted()), links)
        return counts

    def _read_one(
        self, evidence: Evidence, measurement: Measurement, count: StampCount | Why, doubts: _Doubts
    ) -> StampCount | None:
        """Add it to the evidence, and return its count if that has settled it."""
        if isinstance(count, Why):
            self._add(evidence, measurement, count)
            return None
        doubt = None
        if doubts and measurement.monitors[1:]:  # otherwise it is the router's own reflector
            sender, reflector = measurement.route[0], measurement.route[-1]
            doubt = doubts.get((sender, reflector)) or doubts.get((None, reflector))
        self._check_route(measurement, count, (evidence.interval + 1) * self._interval_s)
        outcome = self._read(measurement, count, doubt)
        self._add(evidence, measurement, outcome, count)
        counted = self._counted(evidence, measurement, count)
        if counted.lost:
            self._weigh_loss(counted, count, doubt)
        is_settled = (
            isinstance(outcome, Reading)
            and count.round_trip
            and self.routes.of(measurement) is CONFIRMED
        )
        return count if is_settled else None

    def paths(self) -> list[PathStatus]:
        """Add each direction, unless the reflector is stateless and so cannot tell them apart."""
        paths = super().paths()
        for path in list(paths):
            if self._plan.network.nodes[path.route[-1]].reflector != "stateless":
                ways = self._directions[path.measurement.removeprefix(self._prefix)]
                name, reflected = path.measurement, path.sent - ways.lost_there
                paths += [
                    path_status(
                        f"{name}/there", path.route, path.sent, ways.lost_there, ways.there
                    ),
                    path_status(
                        f"{name}/back", path.route[::-1], reflected, ways.lost_back, ways.back
                    ),
                ]
        return paths

    def _weigh_loss(self, counted: PathCount, count: StampCount, doubt: Why | None) -> None:
        """Mark the loss that may be the reflector's, and no fault of the network."""
        measurement = counted.measurement
        if self._is_untried(measurement):
            counted.excuse()
        elif count.expired_at and not count.round_trip:  # probes set out with the highest TTL
            counted.cut = "loop"
            counted.at = self._router_at(measurement, count.expired_at)
        elif count.second_opinion == "silent" or count.unreachable_at is not None:
            counted.is_doubted = False  # nothing reaches its host, whatever the reflector does
        elif (doubt and doubt.reason not in _UNHEARD) or (
            (doubt or not measurement.monitors[1:]) and _answers_others(measurement, count)
        ):
            counted.excuse()
        elif doubt:
            # One that stops or starts spoils a single interval. Lasting loss may be what keeps its
            # reports away, since no other probe has shown that its host can be reached.
            path = self._path(measurement)
            both = path.before, path.latest
            is_lossy = all(0 < one.lost < one.sent for one in both)
            is_silent = all(0 < one.lost == one.sent for one in both)
            counted.is_doubted = not (is_lossy or is_silent)

    def _check_reflectors(self, reports: Reports) -> _Doubts:
        """A doubt lasts for a second interval, which settles probes that were sent in the first."""
        doubts: _Doubts = {}
        for name in self._peers:
            if isinstance(host := reports.of(name, StampResult), Why):
                doubts[None, name] = host
                continue
            # Our own probes can be read, so unreadable ones are another program's on that host.
            for trouble in (one for one in host.troubles if one.reason != "unreadable_probes"):
                for sender in set(map(self._owner, trouble.peers)) - {None}:
                    doubts[sender, name] = why_of(name, trouble)
            if not host.reflected_all:
                doubts[None, name] = self._why_not_reflecting(name)
        lasting = {key: _back_at_work(key[1]) for key in self._doubts}
        self._doubts, self._were_heard = doubts, set(reports.results)
        return lasting | doubts

    def _why_not_reflecting(self, name: str) -> Why:
        if name not in self._were_heard:  # it began to listen in the midst of the interval
            return _back_at_work(name)
        return Why(
            "agent_overloaded",
            f"The reflector on {name} did not keep up with the probes, so missing replies say "
            "nothing of the route. Give it more CPU, or raise its --max-rate.",
        )

    def _owner(self, peer: str) -> str | None:
        try:
            address = ip_address(peer)
        except ValueError:
            return None
        owners = self._own_prefixes.items()
        return next((name for name, own in owners if any(address in one for one in own)), None)

    def stream_names(self, measurement: Measurement) -> list[str]:
        """Under ECMP it takes several, since the first release gives a stream one source port."""
        name = self._prefix + measurement.id
        return [f"{name}#{flow}" for flow in range(_FLOWS)] if _is_split(measurement) else [name]

    def _count(self, measurement: Measurement, host: StampResult | Why) -> StampCount | Why:
        found = self._count_of(measurement, host, self.stream_names(measurement))
        if isinstance(found, Why):
            return found
        counts: list[StampCount] = found
        if not _is_split(measurement):
            return counts[0]
        # A slow link delays only the flows that cross it.
        slowest = max(counts, key=lambda c: c.round_trip.p50_ns if c.round_trip else -1)
        if slowest.round_trip and slowest.fates is not None:  # each stream then has all flows
            slow_ns = median_low(c.round_trip.p90_ns for c in counts if c.round_trip)
            slowest = replace(slowest, round_trip=replace(slowest.round_trip, p50_ns=slow_ns))
        totals: dict[str, Any] = {
            key: sum(getattr(count, key) for count in counts) for key in _COUNTERS
        }
        totals["loss_runs"] = max(count.loss_runs or 0 for count in counts) or None
        totals["in_outage"] = any(count.in_outage for count in counts)
        totals["outages"] = tuple(outage for count in counts for outage in count.outages)
        firsts = [one.first_lost_ago_ns for one in counts if one.first_lost_ago_ns is not None]
        lasts = [one.last_lost_ago_ns for one in counts if one.last_lost_ago_ns is not None]
        totals["first_lost_ago_ns"] = max(firsts, default=None)
        totals["last_lost_ago_ns"] = min(lasts, default=None)
        totals |= {key: getattr(counts[0], key) for key in _OF_THE_FIRST_STREAM}
        return replace(slowest, **totals, arrival_ttl=None, reply_ttl=0, fates=None)

    def _check_route(self, measurement: Measurement, count: StampCount, end: float) -> None:
        status = self._lengths.status(measurement, count, self.routes.news, end)
        self.routes.note(measurement, status)
        back = hops_of(count.reply_ttl)
        if back and not self._plan.traits.chooses_route and not measurement.traced:
            is_as_long = (
                status.why
                or back == hops_there(count)
                or back == len(self._plan.network.routers_of(measurement.route)) - 1
            )
            self._ways_back.note(measurement, 0 if is_as_long else back)

    def _stream(self, measurement: Measurement) -> StampStream:
        if flow := measurement.traced:
            fields = flow.model_dump(exclude={"protocol"})
            fields["first_source_port"] = FIRST_PORT if measurement.is_only_route else None
            return self._stream_of(StampStream, measurement, **fields)
        first, last = (self._plan.network.nodes[measurement.route[end]] for end in (0, -1))
        return self._stream_of(
            StampStream,
            measurement,
            address=last.address,
            port=last.stamp_port,
            source_port=last.stamp_sender_port,
            source=first.address,
        )

    def _read(
        self, measurement: Measurement, count: StampCount, doubt: Why | None
    ) -> Reading | Why:
        """`doubt` says why the reflector may not have answered all that reached it."""
        path = self._path(measurement)
        if refusal := self._note(measurement, path, count):
            return doubt if doubt and doubt.reason != "learning" else refusal
        reading: Reading | Why | None
        if not count.round_trip and (why := doubt or why_only_these(measurement, count)):
            return why
        if self._is_untried(measurement) and not count.round_trip:
            reading = None
        elif path.is_silent() and count.sent and not path.has_worked:
            reading = self._dead_from_the_start(measurement, path, count)
        elif path.is_silent() and count.sent:
            path.total_sent += count.sent
            path.total_lost += count.lost
            reading = self._broken(measurement, path, count)
        elif path.is_heard(count):
            reading = self._answered(measurement, path, count, doubt or (count.sent, count.lost))
        else:
            reading = None
        if not reading:
            return why_silent(measurement, path, count)
        if self._keeps_path_figures:
            self._directions[measurement.id].add(count, reading)
        if isinstance(reading, Why):
            return reading
        if count.round_trip:
            reading.delay_ms = count.round_trip.p50_ns / 1e6
        if count.lossy_ports:
            reading.lossy_flows = partial(self._flows_from, measurement, count.lossy_ports)
        if not measurement.monitors[1:]:
            reading.responder = measurement.route[-1]
        return reading

    def _flows_from(self, measurement: Measurement, ports: Sequence[int]) -> tuple[str, ...]:
        stream = self._stream(measurement)
        source = stream.source or measurement.route[0]
        target = f"{stream.address} port {stream.port}"
        return tuple(f"UDP from {source} port {port} to {target}" for port in ports)

    @cached_property
    def _own_prefixes(self) -> dict[str, list[Prefix]]:
        network = self._plan.network
        own = {name: list(node.prefixes) for name, node in network.nodes.items()}
        for address, name in network.address_owners.items():
            own[name].append(ip_network(address))
        return own

    @cached_property
    def _peers(self) -> Mapping[str, list[Prefix]]:
        peers = self._by_monitor()
        for first, last in dict.fromkeys((m.route[0], m.route[-1]) for m in self.measurements):
            peers.get(last, []).extend(self._own_prefixes[first])
        return peers


def _is_split(measurement: Measurement) -> bool:
    """Say whether its probes must take all of several routes, as nobody knows which takes which."""
    return bool(measurement.shares) and not measurement.traced


def _answers_others(measurement: Measurement, count: StampCount) -> bool:
    return bool(count.refused or (not count.round_trip and why_only_these(measurement, count)))


def _back_at_work(reflector: str) -> Why:
    return Why("learning", f"The reflector on {reflector} has only just begun to answer.")
