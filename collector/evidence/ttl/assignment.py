"""Keeps the measurements that the stations take now, which are the plan's until a link fails."""

from collections.abc import Sequence, Set

from whichlink.collector.evidence.reading import Withheld
from whichlink.collector.evidence.ttl import reasons
from whichlink.model.plan import Measurement, Plan
from whichlink.planner import reassign_probes

NEAR, _MOVED = "-near", "moved:"


class Assignment:
    def __init__(self, plan: Plan) -> None:
        self._plan = plan
        own = plan.measurements
        self.measurements = own if plan.is_traced else self._with_near_ends(own)
        self.failed: Set[str] = set()
        self.lossy: Set[str] = set()
        self.cut_off: dict[str, Withheld] = {}  # links that no station can reach any more

    def avoid(self, failed: Set[str], lossy: Set[str]) -> None:
        """Move the links behind a failed one to other stations, and back (the paper's VI-D).

        Those behind a `lossy` one keep their station, and get another beside it.
        """
        plan = self._plan
        self.failed = failed
        self.lossy = lossy
        own = self._moved_around(failed)
        if not lossy <= failed:
            known = {m.id for m in own}
            own += (m for m in self._moved_around(failed | lossy) if m.id not in known)
        watched = {link for m in own for link in self.own_links(m)}
        for measurement in plan.measurements:
            if not failed.isdisjoint(set(self.own_links(measurement)) - watched):
                own.append(measurement)  # or its healing would go unseen
                watched.update(self.own_links(measurement))
        self.measurements = self._with_near_ends(own)
        self.cut_off = {
            m.id: Withheld(
                m, plan.links_of(m), reasons.cut_off(failed & {*plan.links_of(m)} or failed)
            )
            for m in plan.measurements
            if not watched.issuperset(self.own_links(m))
        }

    def own_links(self, measurement: Measurement) -> list[str]:
        """Return the links of its last hop, which are several if that crosses a LAN."""
        network = self._plan.network
        start = measurement.route.index(network.routers_of(measurement.route)[-2])
        return [network.hops[name].link for name in measurement.links[start:]]

    def _moved_around(self, links: Set[str]) -> list[Measurement]:
        planned = {m.links: m for m in self._plan.measurements}
        found = reassign_probes(self._plan, links).measurements if links else planned.values()
        return [planned.get(m.links) or m.with_fields(id=_MOVED + ",".join(m.links)) for m in found]

    def _with_near_ends(self, measurements: Sequence[Measurement]) -> tuple[Measurement, ...]:
        """Where links on the way are watched by nobody, only the near probes can clear them."""
        watched, near = {link for m in measurements for link in self.own_links(m)}, []
        for m in measurements:
            if not m.shares and not watched.issuperset(self._plan.links_of(m)):
                end = -len(self.own_links(m))
                near.append(m.with_fields(id=m.id + NEAR, route=m.route[:end], links=m.links[:end]))
        return (*measurements, *near)


def is_near(measurement: Measurement) -> bool:
    return measurement.id.endswith(NEAR)


def is_moved(measurement: Measurement) -> bool:
    return measurement.id.startswith(_MOVED)
