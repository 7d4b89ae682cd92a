"""The ttl method asks each link's far end for echoes, and checks the routers before it.

- A reading is of the whole route from the station. The routes of a plan nest, so their differences
  are the links'; and what later hops do not share is the answering router's own doing.
- A measurement that falls silent is broken. One that other routers answer has changed its route,
  and the links of its planned route are then tested one by one.
- Loss counts only once `answers` has told it from the router's own doing.
"""

from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence, Set
from math import prod
from typing import Self

from whichlink.collector.evidence.counts import PathCount
from whichlink.collector.evidence.packed import Packed
from whichlink.collector.evidence.probing import (
    NEVER_REACHED,
    ProbingSource,
    why_only_these,
    why_silent,
)
from whichlink.collector.evidence.reading import SMALLEST_MTU, Evidence, Reading
from whichlink.collector.evidence.route_status import (
    ANOTHER_WAY_BACK,
    RouteStatus,
    changed,
    unverified,
)
from whichlink.collector.evidence.router_limits import (
    AS_PLANNED,
    NO_LIMIT_NEWS,
    Pace,
    Responder,
    responder_of,
)
from whichlink.collector.evidence.source import Obstacles, PlanChange
from whichlink.collector.evidence.ttl import reasons
from whichlink.collector.evidence.ttl.answers import Counted, LossIs, Pacing, RouterAnswers, untried
from whichlink.collector.evidence.ttl.assignment import NEAR, Assignment, is_moved, is_near
from whichlink.collector.evidence.ttl.link_tests import LinkTests
from whichlink.collector.evidence.ttl.neighbours import compare_with_neighbours
from whichlink.collector.evidence.ttl.routes import RouteChecks
from whichlink.collector.evidence.ttl.traced import TracedRoutes
from whichlink.collector.evidence.ways_back import hops_of
from whichlink.collector.intake.reports import Past, Reports
from whichlink.collector.profiles import Profile
from whichlink.collector.rate_tests import Tally
from whichlink.collector.settings import Settings
from whichlink.model.plan import Measurement, Plan
from whichlink.model.reasons import Why
from whichlink.model.report import TtlCount, TtlResult
from whichlink.model.task import TtlStream, TtlTask
from whichlink.model.verdict import Fault

_AS_PLANNED = Pacing()
_SILENCE_S = 1.5  # longer than between the answers of a router that limits them

_Counts = list[tuple[Measurement, TtlCount]]


class TtlSource(ProbingSource):
    def __init__(self, plan: Plan, settings: Settings, profile: Profile) -> None:
        super().__init__(plan, settings, profile)
        self._assignment = Assignment(plan)
        self.measurements = self._assignment.measurements
        self._checks = TracedRoutes(plan) if plan.is_traced else RouteChecks(plan)
        self._tests = LinkTests(plan, settings.interval_s, self._prefix)
        # Bejerano and Rastogi take any changed route for a failure.
        self._reroute_is_failure = settings.localizer == "boolean"
        self._has_answered: set[str] = set()  # routers
        self._streams_to = Counter[Responder]()  # in the last interval
        self._paced: set[str] = set()  # the measurements that their agents keep within a limit
        self._asked_by_tcp: set[str] = set()  # measurements
        self._lossy: Sequence[Fault] = ()  # the open incidents of loss
        threshold = settings.thresholds(plan, profile).least_loss
        self._answers = defaultdict[Responder, RouterAnswers](
            lambda: RouterAnswers(threshold, settings.extra_probes)
        )

    @property
    def revision(self) -> object:
        paces = {
            m.id: pacing for m in self.measurements if (pacing := self._pacing(m)) != _AS_PLANNED
        }
        return self._checks.revision, self._tests.under_test, paces

    def continue_from(self, old: Self, change: PlanChange) -> None:
        super().continue_from(old, change)
        names = {name: kept.id for name, kept in change.measurements.items()}
        self._checks.continue_from(old._checks, names)
        self._has_answered = {change.names[one] for one in old._has_answered if one in change.names}
        for responder, answers in old._answers.items():
            if router := change.names.get(responder.router):
                answers.rename(names)
                self._answers[responder._replace(router=router)] = answers

    def obstacle(self, measurement: Measurement) -> str | None:
        if is_near(measurement):
            return None
        return self._checks.obstacle(measurement) or self._lacking_address(measurement)

    def tasks(self, watched: Sequence[Measurement]) -> dict[str, TtlTask]:
        streams = self._by_monitor()
        for measurement in (m for m in (*watched, *self._waiting()) if not is_near(m)):
            pace, trial, with_tcp = self._pacing(measurement)
            fields = self._checks.aim(measurement) | {"trial": trial}
            # A link may lose only large packets, so a SYN says nothing of a profile that has those.
            fields["with_tcp"] = with_tcp and self._profile.size <= SMALLEST_MTU
            stream = self._stream_of(TtlStream, measurement, pace, **fields)
            streams[measurement.route[0]].append(stream)
        for station, stream in self._tests.streams():
            streams[station].append(stream)
        return {
            name: TtlTask(streams=tuple(own), timeout_s=self._timeout_s)
            for name, own in streams.items()
        }

    def read(self, watched: Sequence[Measurement], reports: Reports) -> Evidence:
        self._now_s += self._interval_s
        evidence = Evidence(
            reports.interval, withheld=dict(self._assignment.cut_off), counts=Packed()
        )
        far, near = self._counts(watched, reports, evidence)
        unchecked = self._checks.update([(m, self._path(m), c) for m, c in far], self._now_s)
        answering = {m.route[-1] for m, c in far if c.is_answered}
        self._has_answered |= answering
        self._paced = {measurement.id for measurement, count in far if count.is_limited}
        outcomes = self._read_far(far, answering, reports.past)
        outcomes += [(m, count, self._read_near(m, count)) for m, count in near]
        working = [one for _, _, one in outcomes if isinstance(one, Reading) and not one.broken]
        carrying = {link for reading in working for link in reading.links}
        # Replies that return another way cross a link one way only, and may have left it unseen.
        used = {link for one in working if not one.measurement.shares for link in one.links}
        were_clean = set()
        for measurement, count, outcome in outcomes:
            if isinstance(outcome, Reading):
                outcome.responder = router = measurement.route[-1]
                if outcome.broken and (used if router in answering else carrying) >= {
                    *outcome.links
                }:
                    outcome = reasons.mute(measurement)
                elif outcome.broken and not unchecked.isdisjoint(outcome.links):
                    outcome = self._off_route(
                        measurement, unverified(reasons.unconfirmed(measurement))
                    )
            self._add(evidence, measurement, outcome, None if is_near(measurement) else count)
            if is_near(measurement):
                continue
            counted = self._counted(evidence, measurement, count)
            if count.is_limited:  # anyone's traceroute from this host may have taken its answers
                counted.excuse()
            elif counted.lost:
                self._weigh_loss(counted, count, outcome, reports.past)
                before = self._path(measurement).before
                if before.sent and not before.lost:
                    were_clean.add(measurement.id)
        self._count_the_cut_off(evidence, reports)
        in_outage = {measurement.id for measurement, count in far if count.in_outage}
        for counts in _alike(evidence.counts or ()):
            compare_with_neighbours(counts, were_clean, in_outage)

        left = {k for m, _ in far if self._checks.has_changed(m) for k in self._path(m).links}
        limiting = {one.router for one, answers in self._answers.items() if answers.is_slowed}
        failed = self._assignment.failed
        evidence.readings += self._tests.read(reports, left - used, failed - used, limiting)
        evidence.route_changes = self._checks.changes()
        news = ((responder, answers.take_news()) for responder, answers in self._answers.items())
        evidence.limits = {responder: own for responder, own in news if own is not NO_LIMIT_NEWS}
        return evidence

    def streams(self, watched: Sequence[Measurement]) -> dict[str, Measurement]:
        waiting = (one.measurement for one in self._assignment.cut_off.values())
        return super().streams([one for one in (*watched, *waiting) if not is_near(one)])

    def most_extra_rate(self, measurement: Measurement) -> float:
        if measurement.route[-1] in self.routes.news.strained_routers:
            return 0
        if is_near(measurement) or not super().most_extra_rate(measurement):
            return 0
        if measurement.id in self._paced:
            return 0
        pace = self._answers_to(measurement).pace
        streams = self._streams_to[responder_of(measurement)]
        return max(0, pace.most - pace.share) * self._profile.rate_at(self._interval_s) * streams

    def keep_to(self, paces: Mapping[Responder, Pace]) -> None:
        for responder, answers in self._answers.items():
            answers.keep_to(paces.get(responder, AS_PLANNED))

    def go_around(self, obstacles: Obstacles) -> None:
        self._avoid(self._assignment.failed, set[str]().union(*obstacles))

    def adapt(self, faults: Sequence[Fault]) -> None:
        failed = {k for f in faults if f.kind == "down" and not f.flapping for k in f.links}
        self._avoid(failed, self._assignment.lossy)
        self._lossy = [one for one in faults if one.kind == "loss" and not one.largest_passing]

    def _avoid(self, failed: Set[str], lossy: Set[str]) -> None:
        is_same = failed == self._assignment.failed and lossy == self._assignment.lossy
        if is_same or self._plan.is_traced:
            return
        self._assignment.avoid(failed, lossy)
        self.measurements = self._assignment.measurements
        kept = {measurement.id for measurement in self.measurements}
        self._checks.keep(kept)
        for name in self._paths.keys() - kept:
            self._paths[name].forget_silence()

    def _counts(
        self, watched: Sequence[Measurement], reports: Reports, evidence: Evidence
    ) -> tuple[_Counts, _Counts]:
        """Return the far and the near measurements that have a count, and withhold the others."""
        far: _Counts = []
        near: _Counts = []
        for measurement in watched:
            name = self._prefix + measurement.id.removesuffix(NEAR)
            found = self._count_of(measurement, reports.of(measurement.route[0], TtlResult), [name])
            if isinstance(found, Why):
                self._add(evidence, measurement, found)
            else:
                (near if is_near(measurement) else far).append((measurement, found[0]))
        return far, near

    def _waiting(self) -> list[Measurement]:
        """Probes go on across a dead link, in case it heals while the collector is out of reach."""
        cut_off = self._assignment.cut_off
        return [one.measurement for name, one in cut_off.items() if name in self._paths]

    def _count_the_cut_off(self, evidence: Evidence, reports: Reports) -> None:
        """They give no readings, but their pairs are unreachable while no probe is answered."""
        for measurement in self._waiting():
            result = reports.of(measurement.route[0], TtlResult)
            found = self._count_of(measurement, result, self.stream_names(measurement))
            if not isinstance(found, Why):
                counted = self._counted(evidence, measurement, found[0])
                if counted.lost == counted.sent > 0:
                    counted.cut = "unreachable"

    def _weigh_loss(
        self, counted: PathCount, count: TtlCount, outcome: Reading | Why, past: Past | None
    ) -> None:
        """Mark the loss that may be the answering router's own, or that of too short a TTL."""
        measurement = counted.measurement
        router = measurement.route[-1]
        answers = self._answers_to(measurement)
        loss_is = answers.loss_is(measurement.id)
        if past and router in past.policed:
            loss_is = LossIs.THE_ROUTERS
        # A plan's probes stand for other traffic, which a filter on them may well spare.
        is_refused = self._now_s < self._path(measurement).refused_until
        if is_refused and measurement.own_flow and not measurement.is_of_a_hop:
            if not count.is_answered:
                counted.cut = "unreachable"
                counted.at = self._path(measurement).refused_at
            return
        is_spared = count.refused or outcome == reasons.mute(measurement)
        if self._is_untried(measurement):
            counted.excuse()
        elif count.diverted and count.diverted.kind == "expired":
            self._weigh_expiry(counted, count.diverted.replier, count.is_answered)
        elif is_spared or (not count.is_answered and why_only_these(measurement, count)):
            counted.excuse()
        elif not count.is_answered:
            seeks_branch = bool(measurement.shares) and not self._path(measurement).has_worked
            may_starve = outcome == reasons.limited(measurement) or loss_is is not LossIs.THE_ROUTES
            counted.is_doubted |= seeks_branch or may_starve
        elif loss_is is LossIs.THE_ROUTERS:
            counted.put_down_to_the_router()
        else:
            # The router's own processor may have stalled, unless it has lost other probes too.
            may_have_stalled = count.in_outage and not any(one.confirmed for one in count.outages)
            counted.is_doubted |= loss_is is LossIs.ON_TRIAL or may_have_stalled
            if answers.limits_echoes(measurement.id):
                counted.excused = min(count.lost, counted.lost)
                counted.tested = Tally.of(count.tcp_sent, count.tcp_lost)

    def _weigh_expiry(self, counted: PathCount, address: str, is_answered: bool) -> None:
        """Probes that end at a router which they should have left behind have gone in a circle.

        Otherwise their route has become longer than their TTL, and nothing else was lost.
        """
        measurement = counted.measurement
        router = self._router_at(measurement, address)
        place = measurement.route.index(router) if router in measurement.route[:-1] else None
        is_circle = bool(measurement.traced)
        if place is not None:
            way_there = measurement.with_fields(links=measurement.links[: max(1, place)])
            is_circle |= not self._checks.change_on_the_way(way_there)
        if is_circle and not is_answered:
            counted.cut = "loop"
            counted.at = router
        else:
            counted.excuse()

    def _off_route(self, measurement: Measurement, status: RouteStatus) -> Why:
        """Its counts are left unread, since they would upset the trials of routers' limits."""
        assert status.why
        self.routes.note(measurement, status)
        return status.why

    def _answers_to(self, measurement: Measurement) -> RouterAnswers:
        return self._answers[responder_of(measurement)]

    def _pacing(self, measurement: Measurement) -> Pacing:
        pacing = self._answers_to(measurement).pacing(measurement.id)
        return pacing._replace(with_tcp=True) if measurement.id in self._asked_by_tcp else pacing

    def _speedups(self, far: _Counts) -> dict[Responder, float]:
        """Return for each responder with extra probes how many times its pace it has been sent."""
        self._streams_to = Counter(responder_of(measurement) for measurement, _ in far)
        extra = defaultdict[Responder, float](float)
        for measurement, rate in self.extra_rates.items():
            extra[responder_of(measurement)] += rate / self._profile.rate_at(self._interval_s)
        return {
            responder: 1 + extra[responder] / count / self._answers[responder].pace.share
            for responder, count in self._streams_to.items()
            if responder in extra
        }

    def _follow_tcp_loss(self, far: _Counts) -> None:
        """Echoes cannot clear a link of losing TCP, so the routers on such a route get TCP too."""
        routes = [
            one.links
            for one, _ in far
            if one.traced and one.traced.protocol == "tcp" and self._is_losing(one)
            if not one.is_of_a_hop
        ]
        self._asked_by_tcp = {
            one.id
            for one, _ in far
            if not (one.traced and one.traced.protocol == "tcp")  # or else it gets TCP already
            if not one.is_of_a_hop
            for links in routes
            if one.links == links[: len(one.links)] != links
        }

    def _is_losing(self, measurement: Measurement) -> bool:
        return self._answers_to(measurement).is_losing(measurement.id)

    def _read_far(
        self, far: _Counts, answering: set[str], past: Past | None
    ) -> list[tuple[Measurement, TtlCount, Reading | Why]]:
        crossing: defaultdict[str, _Counts] = defaultdict(list)
        for m, count in far if any(not self._path(m).has_worked for m, _ in far) else ():
            for link in self._path(m).links:
                crossing[link].append((m, count))
        outcomes = {m.id: self._read_silence(m, count, answering, crossing) for m, count in far}
        counts: dict[Responder, dict[str, TtlCount]] = {one: {} for one in self._answers}
        for m, count in far:
            is_uncounted = count.is_limited or self._why_uncounted(m, self._path(m), count)
            if not outcomes[m.id] and not is_uncounted:
                counts.setdefault(responder_of(m), {})[m.id] = count
        counted: dict[str, Counted] = {}
        speedups = self._speedups(far)
        explained = {m.id: loss for m, _ in far if (loss := self._loss_on_earlier_links(m))}
        for responder, own in counts.items():
            if past:
                counted |= untried(own, responder.router in past.policed)
            else:
                speedup = speedups.get(responder, 1)
                counted |= self._answers[responder].update(own, speedup, explained)
        self._follow_tcp_loss(far)
        return [
            (m, count, outcomes[m.id] or self._read_answers(m, count, counted.get(m.id)))
            for m, count in far
        ]

    def _loss_on_earlier_links(self, measurement: Measurement) -> float:
        if not self._lossy:
            return 0
        own = set(self._assignment.own_links(measurement))
        earlier = set(self._path(measurement).links) - own
        faults = (f for f in self._lossy if own.isdisjoint(f.links) and earlier & set(f.links))
        return 1 - prod(1 - (fault.loss or 0) for fault in faults)

    def _read_silence(
        self,
        measurement: Measurement,
        count: TtlCount,
        answering: set[str],
        crossing: Mapping[str, _Counts],
    ) -> Reading | Why | None:
        """Return None for a measurement that is answered, and along its planned route."""
        path, has_changed = self._path(measurement), self._checks.has_changed(measurement)
        change, router = self._checks.change_on_the_way(measurement), measurement.route[-1]
        is_answered = count.is_answered
        best = (count.tcp_sent, count.tcp_lost) if count.tcp_sent else None
        if refusal := self._note(measurement, path, count, best):
            return refusal
        if change and not self._reroute_is_failure:
            self._answers_to(measurement).forget(measurement.id)
            return self._off_route(measurement, changed(change))
        if self._checks.ends_in_a_tunnel(measurement):
            return self._off_route(measurement, unverified(reasons.in_a_tunnel(measurement)))
        if not is_answered and self._answers_to(measurement).may_starve(measurement.id):
            path.forget_silence()
            return reasons.limited(measurement)
        if has_changed or path.is_silent(_SILENCE_S):
            self._answers_to(measurement).forget(measurement.id)
            if not has_changed and (why := why_only_these(measurement, count)):
                self._answers_to(measurement).ask_by_tcp(measurement.id)
                return why
            # A link that has just been moved here may lead to a router that now answers nobody.
            is_gone = router in self._has_answered and router not in answering
            if path.has_worked or (is_gone and is_moved(measurement)):
                return self._broken(measurement, path, count)
            if change:
                return self._off_route(measurement, changed(change))
            across = crossing[self._assignment.own_links(measurement)[-1]]
            reading = self._never_answered(measurement, count, across)
            return reading or why_silent(measurement, path, count)
        if not self._checks.is_trusted(measurement, self._now_s):
            return self._off_route(measurement, unverified(reasons.unconfirmed(measurement)))
        if count.is_limited and not is_answered:
            return reasons.few_answers(measurement)
        return None if is_answered or path.is_heard(count) else why_silent(measurement, path, count)

    def _never_answered(
        self, measurement: Measurement, count: TtlCount, across: _Counts
    ) -> Reading | None:
        """A router's error shows that the link is dead. So may the silence of all beyond it."""
        path, beyond = self._path(measurement), [(m, c) for m, c in across if m is not measurement]
        if measurement.shares or measurement.route[-1] in self._has_answered:
            return None
        if not all(self._path(m).is_silent() and not why_only_these(m, c) for m, c in beyond):
            return None
        if (reading := self._dead_from_the_start(measurement, path, count)) or not beyond:
            return reading
        if any(self._checks.was_checked(m) for m, _ in beyond):
            return None
        reading = self._broken(measurement, path, count)
        reading.or_else = (NEVER_REACHED,)
        return reading

    def _read_answers(
        self, measurement: Measurement, count: TtlCount, counted: Counted | None
    ) -> Reading | Why:
        why = reasons.few_answers if count.is_limited else reasons.limited
        packets = counted.tally if counted else why(measurement)
        reading = self._answered(measurement, path := self._path(measurement), count, packets)
        path.has_worked |= count.is_answered
        if isinstance(reading, Why):
            return reading
        if counted and counted.is_tcp:
            reading.sampled = None
        if measurement.id in self._asked_by_tcp and not self._is_losing(measurement):
            reading.retracts = not (counted and counted.is_tcp)
        if not (counted and counted.is_confirmed):
            reading.or_else = self._own_answers(measurement)
        if count.round_trip:
            reading.delay_ms = count.round_trip.p25_ns / 1e6  # a busy router only adds delay
            hops, there = hops_of(count.reply_ttl), self._checks.hops(measurement)
            if not measurement.traced:
                self._ways_back.note(measurement, 0 if hops == there else hops, count.recorded)
            elif hops not in (0, there):  # one host cannot trace it, so it is not on the map
                reading.or_else += (ANOTHER_WAY_BACK,)
        return reading

    def _read_near(self, measurement: Measurement, count: TtlCount) -> Reading | Why:
        if change := self._checks.change_on_the_way(measurement):
            return self._off_route(measurement, changed(change))
        # From inside an MPLS tunnel, the reply first travels on to the tunnel's end.
        hops = self._checks.hops(measurement)
        round_trips_ns = [
            reply.rtt_ns
            for reply in count.near
            if self._checks.is_on(measurement, reply)
            and reply.ttl == hops
            and not reply.mpls_labels
        ]
        if not round_trips_ns:
            return reasons.unchecked(measurement)
        links, delay_ms = self._path(measurement).links, min(round_trips_ns) / 1e6
        return Reading(measurement, links, 0, 0, False, delay_ms, len(round_trips_ns))


def _alike(counts: Sequence[PathCount]) -> list[list[PathCount]]:
    """Return the counts that can be compared along a route, which are one kind for each router."""
    answered = [one for one in counts if not one.measurement.is_of_a_hop]
    own_flows = [one for one in counts if one.measurement.own_flow]
    return [answered, own_flows] if own_flows else [answered]
