"""The ttl method: echoes from each link's far end, and a check of the router before it.

- A reading is of the whole route from the station. The routes of a plan nest, so their differences
  are the links'; and what later hops do not share is the answering router's own doing.
- A measurement is broken when it falls silent, or when other routers than planned answer.
- The check comes round only so often. So once a route has changed, the measurements that share a
  link with it say nothing until their own routes have been checked again.
"""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from whichlink.collector.methods.probing import ProbingObserver
from whichlink.collector.profiles import Profile
from whichlink.collector.reading import Reading
from whichlink.collector.settings import Settings
from whichlink.model.plan import Measurement, Plan
from whichlink.model.report import Reply, Result, TtlCount, TtlResult
from whichlink.model.task import TtlStream, TtlTask
from whichlink.model.verdict import Fault
from whichlink.planner import reassign_probes

_NEAR, _MOVED = "-near", "moved:"
_SILENCE_S = 1.5  # longer than between the answers of a router that limits them
_CHECK_PATIENCE_S = 60.0


@dataclass(slots=True)
class _RouteCheck:
    is_answered: bool = False  # ever; some routers never say that a probe expired
    wrong_router: bool = False  # answered the last near probe
    off_route: bool = False
    awaited_until: float = 0.0


class TtlObserver(ProbingObserver):
    def __init__(self, plan: Plan, settings: Settings, profile: Profile) -> None:
        super().__init__(plan, settings, profile)
        self.measurements = self._with_near_ends(plan.measurements)
        self._owners = {str(address): node for address, node in plan.network.address_owners.items()}
        self._checks: defaultdict[str, _RouteCheck] = defaultdict(_RouteCheck)
        self._has_answered: set[str] = set()  # routers
        self._failed: set[str] = set()

    def obstacle(self, measurement: Measurement) -> str | None:
        return None if measurement.id.endswith(_NEAR) else self._lacking_address(measurement)

    def tasks(self, watched: Sequence[Measurement]) -> dict[str, TtlTask]:
        streams, nodes = self._by_monitor(), self._plan.network.nodes
        for measurement in watched:
            if not measurement.id.endswith(_NEAR):
                route = measurement.route
                stream = self._stream_of(
                    TtlStream,
                    measurement,
                    address=nodes[route[-1]].address,
                    source=nodes[route[0]].address,
                    hops=len(route) - 1,
                    near_router=route[-2],
                )
                streams[route[0]].append(stream)
        return {
            name: TtlTask(streams=tuple(own), timeout_s=self._timeout_s)
            for name, own in streams.items()
        }

    def read(self, watched: Sequence[Measurement], results: Mapping[str, Result]) -> list[Reading]:
        self._now_s += self._interval_s
        counts = []
        for measurement in watched:
            result, name = results.get(measurement.route[0]), measurement.id.removesuffix(_NEAR)
            if isinstance(result, TtlResult) and (count := result.streams.get(self._prefix + name)):
                counts.append((measurement, count))
        far = [(m, count) for m, count in counts if not m.id.endswith(_NEAR)]
        unchecked = self._check_routes(far)
        answering = {m.route[-1] for m, count in far if count.round_trip}
        self._has_answered |= answering

        readings = [reading for m, count in far if (reading := self._read(m, count, answering))]
        readings += [
            r for m, count in counts if m.id.endswith(_NEAR) and (r := self._near(m, count))
        ]
        carrying = {link for reading in readings if not reading.broken for link in reading.links}
        for reading in readings:
            reading.responder = reading.measurement.route[-1]
        # Silence on a route that carries other probes is a router that has stopped answering.
        return [
            reading
            for reading in readings
            if not reading.broken
            or (unchecked.isdisjoint(reading.links) and not carrying.issuperset(reading.links))
        ]

    def adapt(self, faults: Sequence[Fault]) -> None:
        """Section VI-D: links behind a failed one move to other stations, and back afterwards."""
        failed = {link for fault in faults if fault.kind == "down" for link in fault.links}
        if failed == self._failed:
            return
        self._failed, planned = failed, {m.links: m for m in self._plan.measurements}
        moved = reassign_probes(self._plan, failed).measurements if failed else planned.values()
        by_link = {
            self._plan.links_of(m)[-1]: planned.get(m.links)
            or m.with_fields(id=_MOVED + ",".join(m.links))
            for m in moved
        }
        for measurement in planned.values():
            if (link := self._plan.links_of(measurement)[-1]) in failed:
                by_link.setdefault(link, measurement)  # or its healing would go unseen
        self.measurements = self._with_near_ends(list(by_link.values()))
        for name in self._checks.keys() - {measurement.id for measurement in self.measurements}:
            del self._checks[name]
            if course := self._courses.get(name):
                course.silent_probes, course.silent_s = 0, 0.0

    def _check_routes(self, counts: Sequence[tuple[Measurement, TtlCount]]) -> set[str]:
        """Returns the links of the measurements whose check is awaited."""
        rerouted: set[str] = set()
        for measurement, count in counts:
            check = self._checks[measurement.id]
            for reply in count.near:
                if reply.kind != "unreachable":
                    check.is_answered, check.awaited_until = True, 0.0
                    check.wrong_router = not self._is_from(reply, measurement.route[-2])
            fell_short = count.diverted is not None and count.diverted.kind == "expired"
            was_off_route = check.off_route
            check.off_route = (
                check.wrong_router or fell_short or (was_off_route and not count.round_trip)
            )
            if check.off_route and not was_off_route and self._course(measurement).has_worked:
                rerouted.update(self._course(measurement).links)
        unchecked: set[str] = set()
        for measurement, count in counts:
            check, links = self._checks[measurement.id], self._course(measurement).links
            if check.is_answered and not rerouted.isdisjoint(links):
                check.awaited_until = self._now_s + _CHECK_PATIENCE_S
            if count.round_trip and not check.off_route and self._now_s < check.awaited_until:
                unchecked.update(links)
        return unchecked

    def _read(
        self, measurement: Measurement, count: TtlCount, answering: set[str]
    ) -> Reading | None:
        course, check = self._course(measurement), self._checks[measurement.id]
        if not self._note(course, count):
            return None
        if check.off_route or course.is_silent(_SILENCE_S):
            # A link that has just been moved here leads to a router that now answers nobody.
            router = measurement.route[-1]
            is_gone = router in self._has_answered and router not in answering
            is_broken = course.has_worked or (is_gone and measurement.id.startswith(_MOVED))
            return self._broken(measurement, course, count.sent) if is_broken else None
        if self._now_s < check.awaited_until:
            return None
        sent = count.slowed if count.maybe_limited else count.sent
        reading = self._answered(measurement, course, count, sent, count.lost - count.maybe_limited)
        if reading and count.round_trip:
            reading.delay_ms = count.round_trip.p25_ns / 1e6  # a busy router only adds delay
        return reading

    def _near(self, measurement: Measurement, count: TtlCount) -> Reading | None:
        # From inside an MPLS tunnel, the reply first travels on to the tunnel's end.
        round_trips_ns = [
            reply.rtt_ns
            for reply in count.near
            if self._is_from(reply, measurement.route[-1]) and not reply.mpls_labels
        ]
        if not round_trips_ns:
            return None
        links, delay_ms = self._course(measurement).links, min(round_trips_ns) / 1e6
        return Reading(measurement, links, 0, 0, False, delay_ms, len(round_trips_ns))

    def _is_from(self, reply: Reply, router: str) -> bool:
        return reply.kind == "expired" and self._owners.get(reply.replier, router) == router

    def _with_near_ends(self, measurements: Sequence[Measurement]) -> tuple[Measurement, ...]:
        """Where links on the way are watched by nobody, only the near probes can clear them."""
        routes = [self._plan.links_of(measurement) for measurement in measurements]
        watched = {links[-1] for links in routes}
        near = [
            m.with_fields(id=m.id + _NEAR, route=m.route[:-1], links=m.links[:-1])
            for m, links in zip(measurements, routes, strict=True)
            if not watched.issuperset(links)
        ]
        return (*measurements, *near)
