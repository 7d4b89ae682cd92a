"""The end-to-end method: STAMP between hosts, along the routed path.

Missing replies speak of the route only if the reflector was there to send them. Its agent vouches
for that, for this interval and the one before, when some of the probes may have been sent.
"""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from ipaddress import ip_network
from typing import Any

from whichlink.collector.evidence.probing import ProbingSource, path_status
from whichlink.collector.evidence.reading import Reading
from whichlink.collector.profiles import Profile
from whichlink.collector.settings import Settings
from whichlink.model.network_file import Prefix
from whichlink.model.plan import Measurement, Plan
from whichlink.model.report import Delays, Result, StampCount, StampResult
from whichlink.model.task import StampStream, StampTask
from whichlink.model.verdict import PathStatus, RouteChange

_FLOWS = 8
_COUNTERS = ("sent", "lost", "late", "refused", "lost_there", "lost_back")


@dataclass(slots=True)
class _Directions:
    lost_there: int = 0
    lost_back: int = 0
    there: Delays | None = None
    back: Delays | None = None


class StampSource(ProbingSource):
    def __init__(self, plan: Plan, settings: Settings, profile: Profile) -> None:
        super().__init__(plan, settings, profile)
        self._reflected_all: set[str] = set()
        self._directions: defaultdict[str, _Directions] = defaultdict(_Directions)
        self._arrival_ttls: dict[str, int] = {}
        self._changes: dict[str, RouteChange] = {}

    def obstacle(self, measurement: Measurement) -> str | None:
        if not self._own_prefixes[measurement.route[0]]:
            return f"node {measurement.route[0]!r} has no 'address' in the network file"
        return self._lacking_address(measurement)

    def tasks(self, watched: Sequence[Measurement]) -> dict[str, StampTask]:
        streams = self._by_monitor()
        for measurement in watched:
            stream, names = self._stream(measurement), self._stream_names(measurement)
            streams[measurement.route[0]] += (
                [stream.with_fields(id=name, rate=stream.rate / len(names)) for name in names]
                if measurement.shares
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

    def read(self, watched: Sequence[Measurement], results: Mapping[str, Result]) -> list[Reading]:
        self._now_s += self._interval_s
        hosts = {name: one for name, one in results.items() if isinstance(one, StampResult)}
        reflected_all = {name for name, host in hosts.items() if host.reflected_all}
        vouched, self._reflected_all = reflected_all & self._reflected_all, reflected_all
        readings = []
        for measurement in watched:
            host = hosts.get(measurement.route[0])
            count = self._count(measurement, host) if host else None
            is_vouched = len(measurement.monitors) == 1 or measurement.route[-1] in vouched
            if count and (reading := self._read(measurement, count, is_vouched)):
                readings.append(reading)
        return readings

    def paths(self) -> list[PathStatus]:
        """With each direction, unless the reflector is stateless and so cannot tell them apart."""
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

    def route_changes(self) -> list[RouteChange]:
        return list(self._changes.values())

    def _stream_names(self, measurement: Measurement) -> list[str]:
        """Each has a source port of its own, so that routers spread them over the branches."""
        name = self._prefix + measurement.id
        return [f"{name}#{flow}" for flow in range(_FLOWS)] if measurement.shares else [name]

    def _count(self, measurement: Measurement, host: StampResult) -> StampCount | None:
        if not measurement.shares:
            return host.streams.get(self._prefix + measurement.id)
        counts = [c for name in self._stream_names(measurement) if (c := host.streams.get(name))]
        # The slowest flow, since a slow link delays only those that cross it.
        slowest = max(
            counts, key=lambda c: c.round_trip.p50_ns if c.round_trip else -1, default=None
        )
        totals: dict[str, Any] = {
            key: sum(getattr(count, key) for count in counts) for key in _COUNTERS
        }
        return slowest and replace(slowest, **totals, arrival_ttl=None)

    def _has_left_its_route(self, measurement: Measurement, count: StampCount) -> bool:
        """As far as its length tells. The first length seen is taken to be the planned route's."""
        if count.arrival_ttl is not None:
            first = self._arrival_ttls.setdefault(measurement.id, count.arrival_ttl)
            if first == count.arrival_ttl:
                self._changes.pop(measurement.id, None)
            else:
                hops = len(measurement.links)
                self._changes[measurement.id] = RouteChange(
                    measurement=measurement.id,
                    route=measurement.route,
                    old=f"{hops} hops",
                    new=f"{hops + first - count.arrival_ttl} hops",
                )
        return measurement.id in self._changes

    def _stream(self, measurement: Measurement) -> StampStream:
        first, last = (self._plan.network.nodes[measurement.route[end]] for end in (0, -1))
        return self._stream_of(
            StampStream,
            measurement,
            address=last.address,
            port=last.stamp_port,
            source=first.address,
        )

    def _read(
        self, measurement: Measurement, count: StampCount, is_vouched: bool
    ) -> Reading | None:
        path = self._path(measurement)
        if not self._note(path, count) or self._has_left_its_route(measurement, count):
            return None
        if not (count.round_trip or (is_vouched and path.has_worked and count.sent)):
            return None
        if path.is_silent():
            path.total_sent += count.sent
            path.total_lost += count.lost
            reading: Reading | None = self._broken(measurement, path, count.sent)
        else:
            reading = self._answered(measurement, path, count, count.sent * is_vouched, count.lost)
        ways = self._directions[measurement.id]
        ways.there, ways.back = count.there, count.back
        if reading and reading.sent:
            ways.lost_there += count.lost_there
            ways.lost_back += count.lost_back
        if reading and count.round_trip:
            reading.delay_ms = count.round_trip.p50_ns / 1e6
        if reading and not measurement.monitors[1:]:
            reading.responder = measurement.route[-1]
        return reading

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
