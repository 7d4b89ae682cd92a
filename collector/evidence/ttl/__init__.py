"""The ttl method asks each link's far end for echoes, and checks the routers before it.

- A reading is of the whole route from the station. The routes of a plan nest, so their differences
  are the links'; and what later hops do not share is the answering router's own doing.
- A measurement that falls silent is broken. One that other routers answer has changed its route,
  and the links of its planned route are then tested one by one.
"""

from collections.abc import Sequence

from whichlink.collector.evidence.probing import ProbingSource, why_silent
from whichlink.collector.evidence.reading import Evidence, Reading, Withheld, why_rerouted
from whichlink.collector.evidence.ttl import reasons
from whichlink.collector.evidence.ttl.limits import EchoLimits
from whichlink.collector.evidence.ttl.link_tests import LinkTests
from whichlink.collector.evidence.ttl.routes import RouteChecks
from whichlink.collector.evidence.ttl.shared_policers import SharedPolicers
from whichlink.collector.intake.reports import Reports
from whichlink.collector.profiles import Profile
from whichlink.collector.settings import Settings
from whichlink.model.plan import Measurement, Plan
from whichlink.model.reasons import Why
from whichlink.model.report import TtlCount, TtlResult
from whichlink.model.task import TtlStream, TtlTask
from whichlink.model.verdict import Fault
from whichlink.planner import reassign_probes

_NEAR, _MOVED = "-near", "moved:"
_SILENCE_S = 1.5  # longer than between the answers of a router that limits them

_Counts = list[tuple[Measurement, TtlCount]]


class TtlSource(ProbingSource):
    def __init__(self, plan: Plan, settings: Settings, profile: Profile) -> None:
        super().__init__(plan, settings, profile)
        self.measurements = self._with_near_ends(plan.measurements)
        self._routes = RouteChecks(plan)
        self._tests = LinkTests(plan, settings.interval_s, self._prefix)
        # Bejerano and Rastogi take any changed route for a failure.
        self._reroute_is_failure = settings.localizer == "boolean"
        self._has_answered: set[str] = set()  # routers
        self._limits = EchoLimits(settings.interval_s, profile.rate_at(settings.interval_s))
        self._policers = SharedPolicers()
        self._failed: set[str] = set()
        self._cut_off: dict[str, Withheld] = {}  # links that no station can reach any more

    @property
    def revision(self) -> object:
        return self._routes.revision, self._tests.under_test

    def obstacle(self, measurement: Measurement) -> str | None:
        if _is_near(measurement):
            return None
        return self._routes.obstacle(measurement) or self._lacking_address(measurement)

    def tasks(self, watched: Sequence[Measurement]) -> dict[str, TtlTask]:
        streams = self._by_monitor()
        for measurement in (m for m in watched if not _is_near(m)):
            stream = self._stream_of(TtlStream, measurement, **self._routes.aim(measurement))
            streams[measurement.route[0]].append(stream)
        for station, stream in self._tests.streams():
            streams[station].append(stream)
        return {
            name: TtlTask(streams=tuple(own), timeout_s=self._timeout_s)
            for name, own in streams.items()
        }

    def read(self, watched: Sequence[Measurement], reports: Reports) -> Evidence:
        self._now_s += self._interval_s
        evidence = Evidence(reports.interval, withheld=dict(self._cut_off))
        far, near = self._counts(watched, reports, evidence)
        unchecked = self._routes.update([(m, self._path(m), c) for m, c in far], self._now_s)
        answering = {m.route[-1] for m, count in far if count.round_trip}
        self._has_answered |= answering
        limiting = self._limits.update(far, self._now_s)
        self._policers.update(far)

        outcomes = [(m, count, self._read(m, count, answering)) for m, count in far]
        outcomes += [(m, count, self._read_near(m, count)) for m, count in near]
        working = [one for _, _, one in outcomes if isinstance(one, Reading) and not one.broken]
        carrying = {link for reading in working for link in reading.links}
        # Replies that return another way cross a link one way only, and may have left it unseen.
        used = {link for one in working if not one.measurement.shares for link in one.links}
        for measurement, count, outcome in outcomes:
            if isinstance(outcome, Reading):
                outcome.responder = router = measurement.route[-1]
                if outcome.broken and (used if router in answering else carrying) >= {
                    *outcome.links
                }:
                    outcome = reasons.mute(measurement)
                elif outcome.broken and not unchecked.isdisjoint(outcome.links):
                    outcome = reasons.unconfirmed(measurement)
            self._add(evidence, measurement, outcome, None if _is_near(measurement) else count)

        left = {k for m, _ in far if self._routes.has_changed(m) for k in self._path(m).links}
        evidence.readings += self._tests.read(reports, left - used, self._failed - used, limiting)
        evidence.route_changes = self._routes.changes()
        return evidence

    def adapt(self, faults: Sequence[Fault]) -> None:
        """Move the links behind a failed one to other stations, and back (the paper's VI-D)."""
        failed = {k for f in faults if f.kind == "down" and not f.flapping for k in f.links}
        if failed == self._failed:
            return
        self._failed, planned = failed, {m.links: m for m in self._plan.measurements}
        moved = reassign_probes(self._plan, failed).measurements if failed else planned.values()
        by_link = {
            self._own_link(m): planned.get(m.links) or m.with_fields(id=_MOVED + ",".join(m.links))
            for m in moved
        }
        for measurement in planned.values():
            if (link := self._own_link(measurement)) in failed:
                by_link.setdefault(link, measurement)  # or its healing would go unseen
        self.measurements = self._with_near_ends(list(by_link.values()))
        self._cut_off = {
            m.id: Withheld(
                m,
                self._plan.links_of(m),
                reasons.cut_off(failed & {*self._plan.links_of(m)} or failed),
            )
            for m in planned.values()
            if self._own_link(m) not in by_link
        }
        kept = {measurement.id for measurement in self.measurements}
        self._routes.keep(kept)
        for name in self._paths.keys() - kept:
            self._paths[name].forget_silence()

    def _counts(
        self, watched: Sequence[Measurement], reports: Reports, evidence: Evidence
    ) -> tuple[_Counts, _Counts]:
        """Return the far and the near measurements that have a count, and withhold the others."""
        far: _Counts = []
        near: _Counts = []
        for measurement in watched:
            name = self._prefix + measurement.id.removesuffix(_NEAR)
            found = self._count_of(measurement, reports.of(measurement.route[0], TtlResult), [name])
            if isinstance(found, Why):
                self._add(evidence, measurement, found)
            else:
                (near if _is_near(measurement) else far).append((measurement, found[0]))
        return far, near

    def _read(
        self, measurement: Measurement, count: TtlCount, answering: set[str]
    ) -> Reading | Why:
        path, has_changed = self._path(measurement), self._routes.has_changed(measurement)
        change = self._routes.change_on_the_way(measurement)
        if refusal := self._note(measurement, path, count):
            return refusal
        if change and not self._reroute_is_failure:
            return why_rerouted(change)
        if not count.round_trip and self._policers.explains_silence(measurement):
            path.forget_silence()
            return reasons.limited(measurement)
        if has_changed or path.is_silent(_SILENCE_S):
            # A link that has just been moved here may lead to a router that now answers nobody.
            router = measurement.route[-1]
            is_gone = router in self._has_answered and router not in answering
            if path.has_worked or (is_gone and measurement.id.startswith(_MOVED)):
                return self._broken(measurement, path, count.sent)
            return why_rerouted(change) if change else why_silent(measurement, path, count)
        if not self._routes.is_trusted(measurement, self._now_s):
            return reasons.unconfirmed(measurement)
        # Only probes that were slowed down can tell a link's loss from the router's limit.
        sent = count.slowed if count.maybe_limited else count.sent
        is_limited = (count.sent and not sent) or (
            count.slowed and self._policers.explains_loss(measurement)
        )
        packets = (
            reasons.limited(measurement) if is_limited else (sent, count.lost - count.maybe_limited)
        )
        reading = self._answered(measurement, path, count, packets)
        if isinstance(reading, Reading) and count.round_trip:
            reading.delay_ms = count.round_trip.p25_ns / 1e6  # a busy router only adds delay
        return reading

    def _read_near(self, measurement: Measurement, count: TtlCount) -> Reading | Why:
        if change := self._routes.change_on_the_way(measurement):
            return why_rerouted(change)
        # From inside an MPLS tunnel, the reply first travels on to the tunnel's end.
        round_trips_ns = [
            reply.rtt_ns
            for reply in count.near
            if self._routes.is_on(measurement, reply) and not reply.mpls_labels
        ]
        if not round_trips_ns:
            return reasons.unchecked(measurement)
        links, delay_ms = self._path(measurement).links, min(round_trips_ns) / 1e6
        return Reading(measurement, links, 0, 0, False, delay_ms, len(round_trips_ns))

    def _own_link(self, measurement: Measurement) -> str:
        return self._plan.network.hops[measurement.links[-1]].link

    def _with_near_ends(self, measurements: Sequence[Measurement]) -> tuple[Measurement, ...]:
        """Where links on the way are watched by nobody, only the near probes can clear them."""
        watched = set(map(self._own_link, measurements))
        near = [
            m.with_fields(id=m.id + _NEAR, route=m.route[:-1], links=m.links[:-1])
            for m in measurements
            if not m.shares and not watched.issuperset(self._plan.links_of(m))
        ]
        return (*measurements, *near)


def _is_near(measurement: Measurement) -> bool:
    return measurement.id.endswith(_NEAR)
