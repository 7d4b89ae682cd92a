"""What the methods that send probes share."""

from dataclasses import dataclass
from typing import Any

from whichlink.collector.evidence.reading import Reading
from whichlink.collector.evidence.source import EvidenceSource
from whichlink.collector.profiles import Profile
from whichlink.collector.settings import Settings
from whichlink.model.plan import Measurement, Plan
from whichlink.model.report import Delays, ProbeCount
from whichlink.model.task import AnyStream
from whichlink.model.verdict import PathStatus

_MAX_TIMEOUT_S = 2.0
_REFUSAL_HOLDS_S = 3.0  # routers send few such errors, so an interval may have none
_PROBES_TO_BREAK = 5
_HEAVIEST_LOSS, _DOUBT_TO_BREAK = 0.95, 1e-3


@dataclass(slots=True)
class PathState:
    """How a measurement has gone."""

    links: tuple[str, ...]
    # Until it has worked once, a filter or a wrong route would look like a failure.
    has_worked: bool = False
    silent_probes: int = 0
    silent_s: float = 0.0
    last_losses: tuple[float, float] = (0, 0)  # shares, in the last intervals with any answer
    refused_until: float = 0.0
    total_sent: int = 0
    total_lost: int = 0
    delays: Delays | None = None

    @property
    def may_be_just_lossy(self) -> bool:
        """Whether the loss that it had could explain the silence."""
        return min(*self.last_losses, _HEAVIEST_LOSS) ** self.silent_probes > _DOUBT_TO_BREAK

    def is_silent(self, for_s: float = 0) -> bool:
        is_long = self.silent_probes >= _PROBES_TO_BREAK and self.silent_s >= for_s
        return is_long and not self.may_be_just_lossy

    def forget_silence(self) -> None:
        self.silent_probes, self.silent_s = 0, 0.0


class ProbingSource(EvidenceSource):
    def __init__(self, plan: Plan, settings: Settings, profile: Profile) -> None:
        self.measurements = plan.measurements
        self._plan, self._profile, self._interval_s = plan, profile, settings.interval_s
        self._timeout_s = min(_MAX_TIMEOUT_S, settings.interval_s / 2)
        self._prefix = "" if profile.is_default else f"{profile.name}/"
        self._now_s = 0.0  # counted in intervals read
        self._paths: dict[str, PathState] = {}

    def paths(self) -> list[PathStatus]:
        return [
            path_status(self._prefix + m.id, m.route, c.total_sent, c.total_lost, c.delays)
            for m in self.measurements
            if (c := self._paths.get(m.id)) and c.total_sent
        ]

    def recall(self, measurement: Measurement, delay_ms: float) -> None:
        self._path(measurement).has_worked = True

    def _by_monitor(self) -> dict[str, list[Any]]:
        return {monitor.name: [] for monitor in self._plan.monitors}

    def _stream_of(
        self, kind: type[AnyStream], measurement: Measurement, **fields: Any
    ) -> AnyStream:
        profile, name = self._profile, self._prefix + measurement.id
        rate = profile.rate_at(self._interval_s)
        return kind(id=name, rate=rate, size=profile.size, dscp=profile.dscp, **fields)

    def _lacking_address(self, measurement: Measurement) -> str | None:
        nodes, (first, *_, last) = self._plan.network.nodes, measurement.route
        source, target = nodes[first].address, nodes[last].address
        if not target:
            return f"node {last!r} has no 'address' in the network file"
        if source and source.version != target.version:
            return f"the addresses of {first!r} and {last!r} are of different IP versions"
        return None

    def _path(self, measurement: Measurement) -> PathState:
        if not (path := self._paths.get(measurement.id)):
            path = self._paths[measurement.id] = PathState(self._plan.links_of(measurement))
        return path

    def _note(self, path: PathState, count: ProbeCount) -> bool:
        """Take in a count, and say whether it speaks of the route at all."""
        if count.refused:
            path.refused_until = self._now_s + self._interval_s + _REFUSAL_HOLDS_S
        if count.round_trip or self._now_s < path.refused_until:
            path.forget_silence()
        else:
            path.silent_probes += count.sent
            path.silent_s += self._interval_s
        if count.round_trip and count.sent:
            path.last_losses = path.last_losses[1], count.lost / count.sent
        path.delays = count.round_trip
        return self._now_s >= path.refused_until

    @staticmethod
    def _broken(measurement: Measurement, path: PathState, sent: int) -> Reading:
        sent = max(sent, _PROBES_TO_BREAK)
        return Reading(measurement, path.links, sent, sent, broken=True)

    @staticmethod
    def _answered(
        measurement: Measurement, path: PathState, count: ProbeCount, sent: int, lost: int
    ) -> Reading | None:
        """Probes that were sent before it first worked, or were only late, are no loss."""
        is_counted = path.has_worked and not count.late and 0 <= lost <= sent
        sent, lost = (sent, lost) if is_counted else (0, 0)
        path.has_worked |= count.round_trip is not None
        path.total_sent += sent
        path.total_lost += lost
        samples = count.round_trip.samples if count.round_trip else 0
        if not (samples or (sent and path.may_be_just_lossy)):
            return None
        return Reading(measurement, path.links, sent, lost, delay_samples=samples)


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
