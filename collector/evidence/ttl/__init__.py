"""The ttl method: echoes from each link's far end, and a check of the routers before it.

- A reading is of the whole route from the station. The routes of a plan nest, so their differences
  are the links'; and what later hops do not share is the answering router's own doing.
- A measurement that falls silent is broken. One that other routers answer has changed its route,
  and the links of its planned route are then tested one by one.
"""

from collections.abc import Mapping, Sequence

from whichlink.collector.evidence.probing import ProbingSource
from whichlink.collector.evidence.reading import Reading
from whichlink.collector.evidence.ttl.limits import EchoLimits
from whichlink.collector.evidence.ttl.link_tests import LinkTests
from whichlink.collector.evidence.ttl.routes import RouteChecks
from whichlink.collector.evidence.ttl.shared_policers import SharedPolicers
from whichlink.collector.profiles import Profile
from whichlink.collector.settings import Settings
from whichlink.model.plan import Measurement, Plan
from whichlink.model.report import Result, TtlCount, TtlResult
from whichlink.model.task import TtlStream, TtlTask
from whichlink.model.verdict import Fault, RouteChange
from whichlink.planner import reassign_probes

_NEAR, _MOVED = "-near", "moved:"
_SILENCE_S = 1.5  # longer than between the answers of a router that limits them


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

    @property
    def revision(self) -> object:
        return self._routes.revision, self._tests.under_test

    def obstacle(self, measurement: Measurement) -> str | None:
        if measurement.id.endswith(_NEAR):
            return None
        return self._routes.obstacle(measurement) or self._lacking_address(measurement)

    def tasks(self, watched: Sequence[Measurement]) -> dict[str, TtlTask]:
        streams = self._by_monitor()
        for measurement in (m for m in watched if not m.id.endswith(_NEAR)):
            stream = self._stream_of(TtlStream, measurement, **self._routes.aim(measurement))
            streams[measurement.route[0]].append(stream)
        for station, stream in self._tests.streams():
            streams[station].append(stream)
        return {
            name: TtlTask(streams=tuple(own), timeout_s=self._timeout_s)
            for name, own in streams.items()
        }

    def read(self, watched: Sequence[Measurement], results: Mapping[str, Result]) -> list[Reading]:
        self._now_s += self._interval_s
        stations = {name: one for name, one in results.items() if isinstance(one, TtlResult)}
        far: list[tuple[Measurement, TtlCount]] = []
        near: list[tuple[Measurement, TtlCount]] = []
        for measurement in watched:
            result, name = stations.get(measurement.route[0]), measurement.id.removesuffix(_NEAR)
            if result and (count := result.streams.get(self._prefix + name)):
                (far if name == measurement.id else near).append((measurement, count))
        unchecked = self._routes.update([(m, self._path(m), c) for m, c in far], self._now_s)
        answering = {m.route[-1] for m, count in far if count.round_trip}
        self._has_answered |= answering
        limiting = self._limits.update(far, self._now_s)
        self._policers.update(far)

        readings = [r for m, count in far if (r := self._read(m, count, answering))]
        readings += [r for m, count in near if (r := self._read_near(m, count))]
        carrying = {link for reading in readings if not reading.broken for link in reading.links}
        # Replies that return another way cross a link one way only, and may have left it unseen.
        used = {k for r in readings if not (r.broken or r.measurement.shares) for k in r.links}
        for reading in readings:
            reading.responder = reading.measurement.route[-1]

        def is_excused(silent: Reading) -> bool:
            """Silence on a route that carries other probes is a router that no longer answers."""
            working = used if silent.responder in answering else carrying
            return working.issuperset(silent.links) or not unchecked.isdisjoint(silent.links)

        readings = [r for r in readings if not (r.broken and is_excused(r))]
        left = {link for m, _ in far if self._routes.has_changed(m) for link in self._path(m).links}
        return readings + self._tests.read(stations, left - used, self._failed - used, limiting)

    def route_changes(self) -> list[RouteChange]:
        return self._routes.changes()

    def adapt(self, faults: Sequence[Fault]) -> None:
        """Section VI-D: links behind a failed one move to other stations, and back afterwards."""
        failed = {link for fault in faults if fault.kind == "down" for link in fault.links}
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
        kept = {measurement.id for measurement in self.measurements}
        self._routes.keep(kept)
        for name in self._paths.keys() - kept:
            self._paths[name].forget_silence()

    def _read(
        self, measurement: Measurement, count: TtlCount, answering: set[str]
    ) -> Reading | None:
        path, has_changed = self._path(measurement), self._routes.has_changed(measurement)
        is_astray = self._routes.has_changed_on_the_way(measurement)
        if not self._note(path, count) or (is_astray and not self._reroute_is_failure):
            return None
        if not count.round_trip and self._policers.explains_silence(measurement):
            path.forget_silence()
        if has_changed or path.is_silent(_SILENCE_S):
            # A link that has just been moved here may lead to a router that now answers nobody.
            router = measurement.route[-1]
            is_gone = router in self._has_answered and router not in answering
            is_broken = path.has_worked or (is_gone and measurement.id.startswith(_MOVED))
            return self._broken(measurement, path, count.sent) if is_broken else None
        if not self._routes.is_trusted(measurement, self._now_s):
            return None
        sent = count.slowed if count.maybe_limited else count.sent
        lost = count.lost - count.maybe_limited
        if count.slowed and self._policers.explains_loss(measurement):
            sent = lost = 0
        reading = self._answered(measurement, path, count, sent, lost)
        if reading and count.round_trip:
            reading.delay_ms = count.round_trip.p25_ns / 1e6  # a busy router only adds delay
        return reading

    def _read_near(self, measurement: Measurement, count: TtlCount) -> Reading | None:
        # From inside an MPLS tunnel, the reply first travels on to the tunnel's end.
        round_trips_ns = [
            reply.rtt_ns
            for reply in count.near
            if self._routes.is_on(measurement, reply) and not reply.mpls_labels
        ]
        if not round_trips_ns or self._routes.has_changed_on_the_way(measurement):
            return None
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
