"""The ttl method: a link's delay is the difference between two round trips.

Loss is not judged, because routers limit how many probes they answer. A link whose probes go
partly unanswered is unknown.
"""

from collections.abc import Mapping, Sequence
from ipaddress import IPv4Address

from whichlink.collector.isolate import Watch, isolate_failures
from whichlink.collector.localize import localize
from whichlink.collector.methods.base import Observer
from whichlink.collector.reading import Reading
from whichlink.collector.settings import Settings
from whichlink.collector.symptoms import Delay, Down
from whichlink.model.plan import Measurement, Plan
from whichlink.model.report import ProbePair, Result, TtlResult
from whichlink.model.task import TtlTarget, TtlTask
from whichlink.model.verdict import Fault

_PAIRS_PER_INTERVAL = 10
_MIN_PAIRS = 5
_MIN_INTACT_SHARE = 0.8
_MAX_TIMEOUT_S = 2.0


class TtlObserver(Observer):
    def __init__(self, plan: Plan, settings: Settings) -> None:
        self._down, self._delay = Down(), Delay(settings.delay_threshold_ms)
        self.symptoms = (self._down, self._delay)
        self.measurements = plan.measurements
        self._plan = plan
        self._timeout_s = min(_MAX_TIMEOUT_S, settings.interval_s / 2)
        self._owners = {str(address): node for address, node in plan.network.address_owners.items()}
        self._paths = {
            measurement.id: tuple(hop.link for hop in plan.route_of(measurement))
            for measurement in plan.measurements
        }
        # Until a measurement has worked once, a filter or a wrong route would look like a failure.
        self._has_worked: set[str] = set()

    def obstacle(self, measurement: Measurement) -> str | None:
        node = measurement.route[-1]
        return None if self._address_of(node) else f"node {node!r} has no IPv4 'address'"

    def tasks(self, watched: Sequence[Measurement]) -> dict[str, TtlTask]:
        targets: dict[str, list[TtlTarget]] = {monitor.name: [] for monitor in self._plan.monitors}
        for measurement in watched:
            address = self._address_of(measurement.route[-1])
            assert address
            targets[measurement.monitors[0]].append(
                TtlTarget(measurement=measurement.id, address=address, hops=len(measurement.links))
            )
        return {
            station: TtlTask(
                targets=tuple(targets[station]),
                pairs_per_interval=_PAIRS_PER_INTERVAL,
                timeout_s=self._timeout_s,
            )
            for station in targets
        }

    def read(self, watched: Sequence[Measurement], results: Mapping[str, Result]) -> list[Reading]:
        readings = []
        unanswered = set()
        for measurement in watched:
            result = results.get(measurement.monitors[0])
            pairs = result.pairs.get(measurement.id, ()) if isinstance(result, TtlResult) else ()
            if len(pairs) >= _MIN_PAIRS and (reading := self._read(measurement, pairs)):
                readings.append(reading)
                if not any(pair.far for pair in pairs):
                    unanswered.add(reading)
        # Silence on a path that carries other probes is a router that has stopped answering.
        carrying = {
            link for r in readings if not r.broken for link in self._paths[r.measurement.id]
        }
        return [
            reading
            for reading in readings
            if not (
                reading in unanswered and carrying.issuperset(self._paths[reading.measurement.id])
            )
        ]

    def locate(self, readings: Sequence[Reading]) -> list[Fault]:
        watches = [
            Watch(
                reading.measurement.monitors[0], self._paths[reading.measurement.id], reading.broken
            )
            for reading in readings
        ]
        faults = []
        for links in isolate_failures(watches):
            accusing = [
                reading
                for reading, watch in zip(readings, watches, strict=True)
                if watch.failed and set(links) <= set(watch.path)
            ]
            passed = {link for reading in accusing for link in self._paths[reading.measurement.id]}
            clearing = [r for r in readings if not r.broken and r.links[0] in passed]
            doubt = self._down.accusing_doubt(accusing)
            faults.append(self._down.fault(links, doubt, accusing, clearing))
        return faults + localize(readings, self._delay)

    def _read(self, measurement: Measurement, pairs: Sequence[ProbePair]) -> Reading | None:
        link = self._paths[measurement.id][-1:]
        intact = [pair for pair in pairs if self._is_intact(measurement, pair)]
        if not intact and measurement.id in self._has_worked:
            return Reading(measurement, link, sent=len(pairs), lost=len(pairs), broken=True)
        if len(intact) < _MIN_INTACT_SHARE * len(pairs):
            return None
        self._has_worked.add(measurement.id)
        round_trips = [
            (pair.near.rtt_ns if pair.near else 0, pair.far.rtt_ns)
            for pair in intact
            if pair.far and (pair.near or len(measurement.links) == 1)
        ]
        delay_ms = None
        if round_trips:
            # Low quantiles, because a router's processor only ever makes a reply later.
            near_ns, far_ns = (
                sorted(rtts)[len(rtts) // 4] for rtts in zip(*round_trips, strict=True)
            )
            delay_ms = max(0, far_ns - near_ns) / 1e6
        return Reading(
            measurement,
            link,
            sent=len(pairs),
            lost=len(pairs) - len(intact),
            delay_ms=delay_ms,
            delay_samples=len(round_trips),
        )

    def _is_intact(self, measurement: Measurement, pair: ProbePair) -> bool:
        """Whether the far probe arrived, and no other node than planned answered the near one."""
        if pair.far is None or pair.far.kind != "echo":
            return False
        if pair.near is None:
            return True
        planned = measurement.route[-2]
        return pair.near.kind == "expired" and self._owners.get(pair.near.replier) in (
            planned,
            None,
        )

    def _address_of(self, node: str) -> IPv4Address | None:
        address = self._plan.network.nodes[node].address
        return address if isinstance(address, IPv4Address) else None
