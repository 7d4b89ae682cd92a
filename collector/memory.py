"""What a pipeline keeps beyond the present plan, and hands on to the next run."""

import hashlib
from collections import defaultdict, deque
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field

from whichlink.collector.evidence.reading import ClockBase
from whichlink.collector.incidents.incident import LoggedIncident
from whichlink.collector.profiles import Profile
from whichlink.collector.topology.names import Names
from whichlink.model.plan import Measurement

_PLANS_REMEMBERED = 4
_FEWEST_REMEMBERED = 1000  # since a plan can shrink to nothing while routes are traced anew
_CLOCK = "clock of "
_BOOT = "boot of "


class MeasurementIds:
    """A measurement's id follows from those of its links and monitors, whatever a plan calls it."""

    def __init__(self, names: Names, profile: Profile) -> None:
        self.names = names
        self._profile = profile
        self._ids: dict[str, str] = {}  # by the measurement's name in the plan

    def of(self, measurement: Measurement) -> str:
        if measurement.id not in self._ids:
            id_of = self.names.id_of
            facts: tuple[object, ...] = (
                tuple(map(id_of, measurement.links)),
                tuple(map(id_of, measurement.monitors)),
                measurement.flow and tuple(map(id_of, measurement.flow)),
                measurement.shares and {id_of(k): n for k, n in measurement.shares.items()},
            )
            if measurement.is_of_a_hop:  # the router also answers echoes, on the same links
                facts += (measurement.destination,)
            if measurement.view and measurement.view.prefix:
                facts += (measurement.view.prefix,)
            self._ids[measurement.id] = self._digest(facts)
        return self._ids[measurement.id]

    def keys_of(self, measurement: Measurement) -> tuple[str, ...]:
        """A traced flow is first known by the addresses that it passes, which outlast any map."""
        if not (flow := measurement.traced):
            return (self.of(measurement),)
        hops = measurement.id.rpartition("@")[2]
        return self._digest((str(flow.source), str(flow.address), hops)), self.of(measurement)

    def _digest(self, facts: object) -> str:
        text = repr((facts, self._profile.size, self._profile.dscp)).encode()
        return hashlib.blake2b(text, digest_size=10).hexdigest()

    def kept(
        self, old: Sequence[Measurement], new_ids: "MeasurementIds", new: Sequence[Measurement]
    ) -> dict[str, Measurement]:
        """Return the measurements of a new plan that go on from this one's, by their old names."""
        # The name of a traced flow says which addresses it passes, however the map joins those.
        traced = {one.id: one for one in new if one.traced}
        kept = {one.id: traced[one.id] for one in old if one.id in traced}
        waiting = defaultdict[str, deque[Measurement]](deque)
        for one in (one for one in new if one.id not in kept):
            waiting[new_ids.of(one)].append(one)
        for one in (one for one in old if one.id not in kept):
            if alike := waiting.get(self.of(one)):
                kept[one.id] = alike.popleft()
        return kept


@dataclass
class Memory:
    baselines_ms: dict[str, float] = field(default_factory=dict)  # by id, the oldest first
    incidents: Sequence[LoggedIncident] = ()

    def recall(
        self, measurements: Sequence[Measurement], ids: MeasurementIds
    ) -> Iterator[tuple[Measurement, float]]:
        """Yield those of the measurements that have a baseline, with it."""
        for measurement in measurements if self.baselines_ms else ():
            keys = [key for key in ids.keys_of(measurement) if key in self.baselines_ms]
            if keys:
                yield measurement, self.baselines_ms[keys[0]]

    def clock_bases(self, names: Names) -> dict[str, ClockBase]:
        """A one-way baseline holds the offset of two clocks, so where those stood is kept too."""
        kept = self.baselines_ms
        taps = (key.removeprefix(_BOOT) for key in kept if key.startswith(_BOOT))
        return {
            names.name_of(tap): ClockBase(int(kept[_BOOT + tap]), kept[_CLOCK + tap])
            for tap in taps
        }

    def keep(
        self,
        measurements: Sequence[Measurement],
        ids: MeasurementIds,
        known_ms: Mapping[str, float],
        clock_bases: Mapping[str, ClockBase],
    ) -> None:
        """Keep the baselines that are known. Other plans' stay, for when routes come back."""
        before = self.clock_bases(ids.names)
        if any(clock_bases.get(tap, base) != base for tap, base in before.items()):
            self.baselines_ms.clear()  # only those that are known have moved with the clock
        known = (one for one in measurements if one.id in known_ms)
        newest = {key: known_ms[one.id] for one in known for key in ids.keys_of(one)}
        for tap, base in clock_bases.items():
            newest[_BOOT + ids.names.id_of(tap)] = base.boot
            newest[_CLOCK + ids.names.id_of(tap)] = base.ms
        older = {key: value for key, value in self.baselines_ms.items() if key not in newest}
        most = max(_FEWEST_REMEMBERED, _PLANS_REMEMBERED * max(len(measurements), len(newest)))
        self.baselines_ms = dict(list((older | newest).items())[-most:])
