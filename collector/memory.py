"""A pipeline hands its baselines and incidents on to the next plan's, or to the next run's."""

import hashlib
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field

from whichlink.collector.evidence.reading import ClockBase
from whichlink.collector.incidents.tracker import IncidentTracker
from whichlink.collector.profiles import Profile
from whichlink.model.plan import Measurement

_PLANS_REMEMBERED = 4
_CLOCK, _BOOT = "clock of ", "boot of "


@dataclass
class Memory:
    baselines_ms: dict[str, float] = field(default_factory=dict)  # by signature, the oldest first
    incidents: IncidentTracker = field(default_factory=IncidentTracker)
    _signatures: dict[str, str] = field(default_factory=dict)  # by id, for the plan in use

    def recall(
        self, measurements: Sequence[Measurement], profile: Profile
    ) -> Iterator[tuple[Measurement, float]]:
        """Begin a plan, and yield those of its measurements that have a baseline, with it."""
        self._signatures = {}
        for measurement in measurements if self.baselines_ms else ():
            if (delay_ms := self.baselines_ms.get(self._key(measurement, profile))) is not None:
                yield measurement, delay_ms

    def clock_bases(self) -> dict[str, ClockBase]:
        """A one-way baseline holds the offset of two clocks, so where those stood is kept too."""
        kept = self.baselines_ms
        taps = (key.removeprefix(_BOOT) for key in kept if key.startswith(_BOOT))
        return {tap: ClockBase(int(kept[_BOOT + tap]), kept[_CLOCK + tap]) for tap in taps}

    def keep(
        self,
        measurements: Sequence[Measurement],
        profile: Profile,
        known_ms: Mapping[str, float],
        clock_bases: Mapping[str, ClockBase],
    ) -> None:
        """Keep the baselines that are known by id. Other plans' stay, for when routes come back."""
        if any(clock_bases.get(tap, base) != base for tap, base in self.clock_bases().items()):
            self.baselines_ms.clear()  # only those that are known have moved with the clock
        for measurement in (m for m in measurements if m.id in known_ms):
            self.baselines_ms.pop(key := self._key(measurement, profile), None)
            self.baselines_ms[key] = known_ms[measurement.id]
        for tap, base in clock_bases.items():
            for key, value in ((_BOOT + tap, base.boot), (_CLOCK + tap, base.ms)):
                self.baselines_ms.pop(key, None)
                self.baselines_ms[key] = value
        kept = _PLANS_REMEMBERED * len(measurements) + 2 * len(clock_bases)
        for key in list(self.baselines_ms)[:-kept]:
            del self.baselines_ms[key]

    def _key(self, measurement: Measurement, profile: Profile) -> str:
        """The same measurement has the same signature, whatever a plan calls it."""
        if measurement.id not in self._signatures:
            facts = measurement.links, measurement.monitors, measurement.flow, measurement.shares
            text = repr((facts, profile.size, profile.dscp)).encode()
            self._signatures[measurement.id] = hashlib.blake2b(text, digest_size=10).hexdigest()
        return self._signatures[measurement.id]
