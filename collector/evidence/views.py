"""Takes each of a plan's measurements once in each view: over IPv4 and IPv6, and in VRFs.

Each view has a source of its own, which knows only that view's addresses. Their readings go to
one inference, so a fault is one finding however many views show it.
"""

from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Self

from whichlink.collector.evidence.packed import Packed
from whichlink.collector.evidence.reading import Evidence
from whichlink.collector.evidence.registry import SOURCES
from whichlink.collector.evidence.route_status import RouteStatuses
from whichlink.collector.evidence.router_limits import Pace, Responder
from whichlink.collector.evidence.source import EvidenceSource, Obstacles, PlanChange
from whichlink.collector.intake.reports import Reports
from whichlink.collector.profiles import Profile
from whichlink.collector.settings import Settings
from whichlink.model.plan import Measurement, Plan
from whichlink.model.task import StampTask, Task, joined
from whichlink.model.verdict import Fault, PathStatus
from whichlink.model.view import View, covers


class _Part:
    """One view's source. It knows its measurements by the names that the plan gives them."""

    def __init__(self, plan: Plan, settings: Settings, profile: Profile, view: View) -> None:
        self.view = view
        if view.prefix:
            name = view.prefix if profile.is_default else f"{profile.name}/{view.prefix}"
            profile = replace(profile, name=name.removesuffix("/"))
        own = plan.with_fields(network=plan.network.in_view(view))
        self.source = SOURCES[plan.method](own, settings, profile)
        self.source.routes = RouteStatuses()
        self._outer: dict[Measurement, Measurement] = {}
        self._inner: dict[Measurement, Measurement] = {}

    def outer(self, measurement: Measurement) -> Measurement:
        if measurement not in self._outer:
            update = {"id": self.view.prefix + measurement.id, "view": self.view}
            self._outer[measurement] = measurement.model_copy(update=update)
        return self._outer[measurement]

    def inner(self, measurement: Measurement) -> Measurement:
        if measurement not in self._inner:
            update = {"id": measurement.id.removeprefix(self.view.prefix), "view": None}
            self._inner[measurement] = measurement.model_copy(update=update)
        return self._inner[measurement]

    def own(self, measurements: Collection[Measurement]) -> list[Measurement]:
        return [self.inner(one) for one in measurements if one.view == self.view]

    def own_names(self, names: Collection[str]) -> Iterator[tuple[str, str]]:
        """Yield those that this view has, each with the name that its source knows."""
        for one in self.source.measurements:
            if (name := self.view.prefix + one.id) in names:
                yield name, one.id

    def read(self, watched: Sequence[Measurement], reports: Reports, whole: Evidence) -> None:
        """Add this view's evidence to that of the whole."""
        vrf = self.view.other_vrf
        found = self.source.read(self.own(watched), reports.in_vrf(vrf) if vrf else reports)
        for reading in found.readings:
            reading.measurement = self.outer(reading.measurement)
        for count in found.counts or ():
            count.measurement = self.outer(count.measurement)
        for withheld in found.withheld.values():
            outer = self.outer(withheld.measurement)
            whole.withheld[outer.id] = withheld._replace(measurement=outer)
        whole.readings += found.readings
        whole.counts = Packed([*(whole.counts or ()), *(found.counts or ())])
        whole.streams_counted |= found.streams_counted
        whole.outages += [o._replace(measurement=self.outer(o.measurement)) for o in found.outages]
        whole.full_size += [
            one._replace(measurement=self.outer(one.measurement)) for one in found.full_size
        ]
        whole.route_changes = [
            *whole.route_changes,
            *(
                one.with_fields(measurement=self.view.prefix + one.measurement)
                for one in found.route_changes
            ),
        ]
        limits = dict(whole.limits)
        for responder, news in found.limits.items():
            limits[responder] = limits[responder].plus(news) if responder in limits else news
        whole.limits = limits


class SourceWithViews(EvidenceSource):
    def __init__(
        self, plan: Plan, settings: Settings, profile: Profile, views: Sequence[View]
    ) -> None:
        self._plan = plan
        self._gaps: list[str] = []
        self._parts = {view: _Part(plan, settings, profile, view) for view in views}
        self._obstacles: Obstacles | None = None
        self._offered: list[Sequence[Measurement]] = []
        self._list_measurements()

    @property
    def revision(self) -> object:
        return [part.source.revision for part in self._parts.values()]

    def tasks(self, watched: Sequence[Measurement]) -> Mapping[str, Task]:
        by_agent: defaultdict[str, dict[str | None, list[Task]]] = defaultdict(dict)
        for view, part in self._parts.items():
            for agent, task in part.source.tasks(part.own(watched)).items():
                by_agent[agent].setdefault(view.other_vrf, []).append(task)
        return {agent: _with_vrfs(own) for agent, own in by_agent.items()}

    def read(self, watched: Sequence[Measurement], reports: Reports) -> Evidence:
        evidence = Evidence(reports.interval, counts=Packed())
        news = self.routes.news
        for view, part in self._parts.items():
            source = part.source
            # Routes are traced only by the plan's own addresses.
            source.routes = RouteStatuses(news._replace(traces={}) if view.prefix else news)
            rates = self.extra_rates.items()
            source.extra_rates = {part.inner(one): r for one, r in rates if one.view == view}
            part.read(watched, reports, evidence)
            for measurement in part.own(watched):
                status = source.routes.of(measurement)
                actual = part.outer(status.actual) if status.actual else None
                self.routes.note(part.outer(measurement), status._replace(actual=actual))
        evidence.caveats = *self._gaps, *self._unreported(reports)
        return evidence

    def obstacle(self, measurement: Measurement) -> str | None:
        part = self._part_of(measurement)
        return part.source.obstacle(part.inner(measurement))

    def continue_from(self, old: Self, change: PlanChange) -> None:
        for view in self._parts.keys() & old._parts.keys():
            part = self._parts[view]
            kept = {
                name.removeprefix(view.prefix): part.inner(one)
                for name, one in change.measurements.items()
                if one.view == view
            }
            part.source.continue_from(old._parts[view].source, PlanChange(kept, change.names))

    def recall(self, measurement: Measurement, delay_ms: float) -> None:
        part = self._part_of(measurement)
        part.source.recall(part.inner(measurement), delay_ms)

    def follow_ups(self, alarmed: Collection[str]) -> Collection[str] | None:
        """Every view follows an alarm up, or nothing would tell whom the fault hits."""
        parts = self._parts.values()
        names = {inner for part in parts for _, inner in part.own_names(alarmed)}
        needed = set[str]()
        for part in parts:
            if (own := part.source.follow_ups(names)) is None:
                return None
            needed.update(part.view.prefix + name for name in own)
        return needed

    def go_around(self, obstacles: Obstacles) -> None:
        self._obstacles = obstacles  # `adapt` follows, and learns whom each hits

    def adapt(self, faults: Sequence[Fault]) -> None:
        for view, part in self._parts.items():
            own = [fault for fault in faults if covers(fault.view, view)]
            if self._obstacles is not None:
                part.source.go_around(self._obstacles & {frozenset(one.links) for one in own})
            part.source.adapt(own)
        self._list_measurements()

    def stream_names(self, measurement: Measurement) -> list[str]:
        part = self._part_of(measurement)
        return part.source.stream_names(part.inner(measurement))

    def streams(self, watched: Sequence[Measurement]) -> dict[str, Measurement]:
        return {
            name: part.outer(one)
            for part in self._parts.values()
            for name, one in part.source.streams(part.own(watched)).items()
        }

    def most_extra_rate(self, measurement: Measurement) -> float:
        part = self._part_of(measurement)
        return part.source.most_extra_rate(part.inner(measurement))

    def keep_to(self, paces: Mapping[Responder, Pace]) -> None:
        for part in self._parts.values():
            part.source.keep_to(paces)

    def paths(self) -> list[PathStatus]:
        return [path for part in self._parts.values() for path in part.source.paths()]

    def _part_of(self, measurement: Measurement) -> _Part:
        assert measurement.view
        return self._parts[measurement.view]

    def _list_measurements(self) -> None:
        """A node may lack a view's address. That is an obstacle only if it has no view's."""
        parts = list(self._parts.values())
        offered = [part.source.measurements for part in parts]
        if self._offered and all(a is b for a, b in zip(offered, self._offered, strict=True)):
            return
        self._offered = offered
        possible = [
            (part, one)
            for part in parts
            for one in part.source.measurements
            if not part.source.obstacle(one)
        ]
        taken = {one.id for _, one in possible}
        impossible = [(parts[0], one) for one in offered[0] if one.id not in taken]
        self.measurements = [part.outer(one) for part, one in (*possible, *impossible)]
        self._gaps = [text for part in parts if (text := self._gap_of(part))]

    def _gap_of(self, part: _Part) -> str | None:
        """Say which of the plan's links the view cannot measure."""
        source = part.source
        obstacles = {one: source.obstacle(one) for one in self._plan.measurements}
        taken = (one for one, obstacle in obstacles.items() if not obstacle)
        lacking = sorted(self._plan.measured_links.difference(*map(self._plan.links_of, taken)))
        if not lacking:
            return None
        more = f" and {len(lacking) - 1:,} more" if lacking[1:] else ""
        return (
            f"Nothing watches {part.view.description} on the link {lacking[0]}{more}, since "
            "some nodes have no such address in the network file."
        )

    def _unreported(self, reports: Reports) -> Iterator[str]:
        for vrf in dict.fromkeys(view.other_vrf for view in self._parts if view.other_vrf):
            if mute := sorted(reports.results.keys() - reports.in_vrf(vrf).results.keys()):
                more = f" and {len(mute) - 1:,} more" if mute[1:] else ""
                yield (
                    f"The VRF {vrf} is not watched by the agent {mute[0]}{more}. If that lasts, "
                    "upgrade the agents."
                )


def _with_vrfs(by_vrf: Mapping[str | None, Sequence[Task]]) -> Task:
    """An agent of an earlier release overlooks `vrfs`, and so never probes in the wrong one."""
    tasks = {vrf: joined(own) for vrf, own in by_vrf.items()}
    if not (usual := tasks.pop(None, None)):
        usual = next(iter(tasks.values())).with_fields(streams=())
        if isinstance(usual, StampTask):
            usual = usual.with_fields(peers=())
    return usual.with_fields(vrfs=tasks or None)
