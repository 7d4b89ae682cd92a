"""Takes an interval's reports through the stages, and makes the evidence."""

from collections import defaultdict, deque
from collections.abc import Container, Iterator, Mapping, Sequence
from itertools import pairwise

from whichlink.collector.evidence.packed import Packed
from whichlink.collector.evidence.passive.causes.outliers import of_no_bundle
from whichlink.collector.evidence.passive.causes.queues import queues_among
from whichlink.collector.evidence.passive.counting.branches import BranchMeter
from whichlink.collector.evidence.passive.counting.segment import SegmentMeters, Span
from whichlink.collector.evidence.passive.feeds.gaps import TapGaps
from whichlink.collector.evidence.passive.feeds.health import MirrorHealth
from whichlink.collector.evidence.passive.feeds.silence import Mirrors
from whichlink.collector.evidence.passive.path import (
    PACKETS_TO_BREAK,
    Path,
    disturbed_among,
    reading_of,
)
from whichlink.collector.evidence.passive.routes.bypasses import Bypasses
from whichlink.collector.evidence.passive.routes.hop_counts import HopCount, RouteLengths
from whichlink.collector.evidence.passive.samples.seen import Seen, Shrinker
from whichlink.collector.evidence.passive.tasks.added_measurements import (
    clock_watches,
    with_added_measurements,
)
from whichlink.collector.evidence.passive.tasks.orders import Orders
from whichlink.collector.evidence.passive.tasks.spares import Spares
from whichlink.collector.evidence.reading import ClockBase, Evidence, PathOutage, Reading
from whichlink.collector.evidence.route_status import changed
from whichlink.collector.evidence.source import EvidenceSource
from whichlink.collector.intake.reports import Reports
from whichlink.collector.profiles import Profile
from whichlink.collector.settings import Settings
from whichlink.model.digests import Rewritten
from whichlink.model.plan import Measurement, Plan
from whichlink.model.reasons import Why
from whichlink.model.report import TapResult
from whichlink.model.task import Flow, TapTask
from whichlink.model.verdict import AgentTrouble, Fault, PathStatus, RouteChange, SelectiveDrop
from whichlink.planner.routing import routing_of

_QUANTILES = (0.5, 0.9, 0.99)
# A path takes a few milliseconds to examine, and a verdict must not wait for thousands of them.
_FEWEST_EXAMINED, _EXAMINED_A_SECOND = 128, 50
_ABSENT_FOR = 3  # intervals; a router asks for a host only every few seconds
_LEAST_STEP_NS = 100_000_000  # a packet is awaited for longer than a smaller one


class PassiveSource(EvidenceSource):
    def __init__(self, plan: Plan, settings: Settings, profile: Profile) -> None:
        routing = routing_of(plan.network)
        self._plan, self._threshold = plan, settings.thresholds(plan, profile).least_loss
        self.measurements = self._planned = with_added_measurements(plan, routing)
        self.clock_watches = clock_watches(self.measurements)
        self._spares = Spares(plan, routing)
        self._orders = Orders(plan, settings.interval_s, self._spares.groups)
        self._meters = SegmentMeters(keeps_delays=settings.path_figures)
        self._lengths = RouteLengths(plan.network)
        self._paths = {one.id: self._path(one) for one in self.measurements}
        self._splits = self._split_flows()
        self._watched: Sequence[Measurement] = ()
        self._watched_paths: list[Path] = []
        self._measured: list[Path] = []  # those between two taps that see the whole flow
        self._witnesses: dict[Flow | None, list[str]] = {}
        self._mixed: set[Flow | None] = set()  # these have branches that no tap tells apart
        self._most_examined = max(_FEWEST_EXAMINED, int(_EXAMINED_A_SECOND * settings.interval_s))
        self._bypasses = Bypasses()
        # A tap on a dead link gets no frames either, but there, paths that pass it are the check.
        self._mirrors = Mirrors([monitor.name for monitor in plan.monitors if monitor.node])
        self._health = MirrorHealth(self._threshold)
        self._absent: deque[dict[str, tuple[int, ...]]] = deque(maxlen=_ABSENT_FOR)
        self._results: Mapping[str, TapResult] = {}
        self._seen: Mapping[str, Seen] = {}
        self._shrinker = Shrinker()
        self._clock_bases: dict[str, ClockBase] = {}

    def obstacle(self, measurement: Measurement) -> str | None:
        return self._orders.taps.obstacle(measurement)

    def recall(self, measurement: Measurement, delay_ms: float) -> None:
        self._meters.recall(self._paths[measurement.id].row, int(delay_ms * 1e6))

    @property
    def revision(self) -> object:
        return self._orders.revision

    def tasks(self, watched: Sequence[Measurement]) -> dict[str, TapTask]:
        return self._orders.tasks(watched)

    def adapt(self, faults: Sequence[Fault]) -> None:
        if self._spares.update(self._results):
            self.measurements = (*self._planned, *self._spares.measurements.values())
            self._paths = {m.id: self._paths.get(m.id) or self._path(m) for m in self.measurements}
        # The interval has been judged, and its reports must not lie beside the next one's.
        self._shrinker.shrink(self._seen)
        self._results = {}

    def read(self, watched: Sequence[Measurement], reports: Reports) -> Evidence:
        evidence = Evidence(reports.interval)
        self._results = {
            tap: result for tap, result in reports.results.items() if isinstance(result, TapResult)
        }
        evidence.clock_bases = {
            tap: ClockBase(result.boot, result.clock_base_ns / 1e6)
            for tap, result in self._results.items()
            if result.boot is not None and result.clock_base_ns is not None
        }
        self._follow_clocks(evidence.clock_bases)
        seen = {tap: Seen(result) for tap, result in self._results.items()}
        gaps = TapGaps(reports, seen, self._mirrors.blind(self._results))
        self._seen = seen = {tap: own for tap, own in seen.items() if tap not in gaps.blind}
        self._watch(watched)
        examined = self._measure(self._measured, seen)
        for flow, (whole, meter) in self._splits.items():
            sieve = whole.sieve if whole.is_examined else None
            meter.update(seen, self._witnesses.get(flow, ()), sieve)

        readings = []
        evidence.counts = Packed()
        for path in self._watched_paths:
            outcome = self._outcome(path, gaps)
            if path.span:
                first = self._results.get(path.taps[0])
                most_missed = self._health.most_missed(path.taps[1])
                end_ns = first.end_ns if first else 0
                evidence.counts.append(path.count(outcome, end_ns, most_missed))
            if isinstance(outcome, Reading):
                outcome.retracts |= path.taps[0] in self._health.newly_duplicating
                readings.append(outcome)
                if path.span and path.span.outages:
                    evidence.outages += self._outages(path)
            else:
                evidence.add(path.measurement, path.links, outcome)
        rerouted = self._bypasses.update(readings)
        for reading in readings:
            evidence.add(reading.measurement, reading.links, reading)
            if status := rerouted.get(reading.measurement.flow):
                self.routes.note(reading.measurement, status)
        for count in evidence.counts if rerouted else ():
            edges = count.measurement.flow
            if edges and edges in rerouted and count.measurement.monitors[1] not in edges:
                count.excuse()  # they have only missed that tap
        evidence.route_changes = [*self._bypasses.changes(), *self._changed_lengths(rerouted)]
        evidence.troubles = tuple(
            AgentTrouble(agent=tap, reason=trouble.reason, detail=trouble.detail)
            for tap, trouble in self._health.troubles()
        )
        evidence.selective_drops, wanted_names = self._drops(examined)
        self._orders.update(self._results, {path.flow for path in examined}, wanted_names)
        return evidence

    def paths(self) -> list[PathStatus]:
        return [
            _status(path.measurement, *totals, self._meters.recent_delays_ns[path.row])
            for path in self._paths.values()
            if (totals := self._meters.totals(path.row))[0]
        ]

    def _path(self, measurement: Measurement) -> Path:
        row = self._meters.row(measurement.id)
        is_split = measurement.shares or measurement.witnesses
        hop_count = None if is_split else HopCount(measurement, self._lengths)
        return Path(measurement, self._plan.links_of(measurement), self._threshold, row, hop_count)

    def _follow_clocks(self, bases: Mapping[str, ClockBase]) -> None:
        """A path's transit time holds the offset of two clocks, so it moves when one steps."""
        for tap, base in bases.items():
            before = self._clock_bases.get(tap, base)
            self._clock_bases[tap] = base
            step_ns = round((base.ms - before.ms) * 1e6)
            if before.boot != base.boot or abs(step_ns) < _LEAST_STEP_NS:
                continue
            for path in (*self._paths.values(), *(whole for whole, _ in self._splits.values())):
                if tap in path.taps:
                    self._meters.shift(path.row, -step_ns if tap == path.taps[0] else step_ns)

    def _changed_lengths(self, known: Container[Flow | None]) -> Iterator[RouteChange]:
        for path in self._measured:
            change = path.hop_count and path.hop_count.change()
            if change:
                self.routes.note(path.measurement, changed(change))
                if path.flow not in known:
                    yield change

    def _watch(self, watched: Sequence[Measurement]) -> None:
        if watched is self._watched:
            return
        self._watched, self._watched_paths = watched, [self._paths[m.id] for m in watched]
        self._witnesses = {m.flow: list(m.witnesses) for m in watched if m.witnesses}
        self._mixed = {m.flow for m in watched if m.shares}
        paths = [path for path in self._watched_paths if not path.measurement.witnesses]
        paths += [whole for flow, (whole, _) in self._splits.items() if flow in self._witnesses]
        for path in set(self._measured).difference(paths):
            path.sieve.read()  # or it would hold whole reports for as long as it is off
        self._measured = paths

    def _split_flows(self) -> dict[Flow, tuple[Path, BranchMeter]]:
        """What goes missing from a flow with branches is sorted once, between its two edges."""
        branches: defaultdict[Flow, list[Measurement]] = defaultdict(list)
        for measurement in self.measurements:
            if measurement.flow and measurement.witnesses:
                branches[measurement.flow].append(measurement)
        splits = {}
        for flow, own in branches.items():
            whole = max(own, key=lambda one: len(one.links)).with_fields(monitors=flow)
            links = tuple({link for one in own for link in one.links})
            path = Path(whole, links, self._threshold, self._meters.row(flow))
            splits[flow] = path, BranchMeter(*flow)
        return splits

    def _measure(self, paths: Sequence[Path], seen: Mapping[str, Seen]) -> list[Path]:
        """Return those that were examined. What one shows of a mirror or a bundle holds for all."""
        self._absent.append({tap: own.result.absent_hosts for tap, own in seen.items()})
        disturbed = disturbed_among(paths, seen, self._meters)
        examined = sorted(disturbed, key=lambda path: -path.urgency)[: self._most_examined]
        self._orders.digests.begin_interval()
        for path in examined:
            absent = [host for one in self._absent for host in one.get(path.flow[1], ())]
            suspicion = path.examine(self._meters.transit_ns(path.row), absent)
            matcher = path.sieve.matcher
            self._health.note(path.taps, suspicion, (matcher.is_idle, matcher.is_dark))
            path.is_on_trial = self._tries_other_digests(path)
        in_order = []
        for path in paths:
            if path.is_examined:
                in_order.append(path)
            else:
                path.pass_over()
        self._health.close_interval(self._results)
        self._conclude(examined)
        return in_order

    def _tries_other_digests(self, path: Path) -> bool:
        rewriting = path.sieve.rewriting
        older = (one for one in self._results.values() if not one.omits_fields)
        if not rewriting or any(count.flow == path.flow for one in older for count in one.flows):
            return False
        if path.flow in self._splits:  # the addresses and ports are what tells its branches apart
            candidates = [one for one in rewriting.candidates if not one & Rewritten.ENDS]
            rewriting = rewriting._replace(candidates=candidates)
        return self._orders.digests.take(path.flow, path.sieve.rewritten, rewriting)

    def _conclude(self, examined: Sequence[Path]) -> None:
        """Loss is excused as an outlier's unless other paths show a queue or a bundle behind it."""
        outliers = {}
        for path in examined:
            whole, meter = self._splits.get(path.flow, (None, None))
            branches_of = meter.branches_of if meter and path is whole else None
            outliers[path] = path.sieve.outliers(
                bool(self._health.doubt(path.taps[1])), branches_of
            )
            if path.flow in self._mixed:  # a connection may be the only one on its branch
                outliers[path] = [one for one in outliers[path] if one.by != "connection"]
        found = queues_among([path.losses(outliers[path], self._results) for path in examined])
        queues = {examined[number]: queue for number, queue in found.items()}
        for path, queue in queues.items():
            outliers[path] = [
                one for one in outliers[path] if (one.by, one.value) not in queue.kinds
            ]
        for path, own in of_no_bundle(outliers, {path: path.links for path in examined}).items():
            path.conclude(own, queues.get(path))

    def _outcome(self, path: Path, gaps: TapGaps) -> Reading | Why:
        measurement, last = path.measurement, self._health.doubt(path.taps[1])
        outcome = self._branch_reading(path) if measurement.witnesses else path.reading(last)
        if isinstance(outcome, Reading) and not outcome.broken:
            return outcome
        for why in (last, self._health.doubt(path.taps[0])):
            if why and why.reason == "mirror_one_way":
                return why
            # The first tap's cut frames make no packet go missing, though they hide the traffic.
            if why and why.reason == "mirror_cuts_frames" and (why is last or not outcome):
                return why
        return outcome or gaps.why(measurement, self._meters.transit_ns(path.row) is not None)

    def _branch_reading(self, path: Path) -> Reading | None:
        path.span = None
        witnesses = path.measurement.witnesses or {}
        branch = frozenset(tap for tap, passes in witnesses.items() if passes)
        sent, delays_ns = self._splits[path.flow][1].span(branch, *path.taps)
        has_worked = self._meters.transit_ns(path.row) is not None
        if not (delays_ns or (has_worked and sent >= PACKETS_TO_BREAK)):
            return None
        self._meters.add(path.row, sent, lost := sent - len(delays_ns), delays_ns)
        path.span = Span(sent, lost, sorted(delays_ns), jitter_ns=round(_jitter_ns(delays_ns) or 0))
        return reading_of(path.measurement, path.links, path.span)

    def _outages(self, path: Path) -> list[PathOutage]:
        end_s = self._results[path.taps[0]].end_ns / 1e9
        outages = (
            PathOutage(
                path.measurement, path.links, gap.start - end_s, gap.end - gap.start, gap.lost
            )
            for gap in path.outages()
        )
        return [one for one in outages if not self._health.may_have_cut(path.taps[1], one)]

    def _drops(self, paths: Sequence[Path]) -> tuple[list[SelectiveDrop], dict[str, set[int]]]:
        """Show each on its shortest route. Also return the hashes that each tap could name."""
        drops: dict[object, SelectiveDrop] = {}
        wanted: defaultdict[str, set[int]] = defaultdict(set)
        for path in sorted(paths, key=lambda one: len(one.links)):
            names = dict(self._results[path.taps[0]].names or ())
            for drop, hashes in path.sieve.drops.shown(path.measurement, names):
                if drops.setdefault((path.flow, drop.by), drop) is drop:
                    wanted[path.taps[0]].update(hashes)
        return sorted(drops.values(), key=lambda drop: -drop.share), wanted


def _status(
    measurement: Measurement, sent: int, lost: int, recent_delays_ns: Sequence[int]
) -> PathStatus:
    delays_ns = sorted(recent_delays_ns)
    jitter_ns = _jitter_ns(recent_delays_ns)
    return PathStatus(
        measurement=measurement.id,
        route=measurement.route,
        sent=sent,
        lost=max(0, lost),
        delay_ms={
            str(q): delays_ns[int(q * len(delays_ns))] / 1e6 for q in _QUANTILES if delays_ns
        },
        jitter_ms=None if jitter_ns is None else jitter_ns / 1e6,
    )


def _jitter_ns(delays_ns: Sequence[int]) -> float | None:
    changes_ns = [abs(a - b) for a, b in pairwise(delays_ns)]
    return sum(changes_ns) / len(changes_ns) if changes_ns else None
