"""Notes where measurements may be starving each other at one router's limit on echoes.

A station believes what it still loses after slowing down. But a limit is often one for all senders,
and another's probes can use it up.

- While one measurement loses echoes without having slowed down, the others' losses do not count.
- A router is taken to have a shared policer once several have lost echoes there, and one's loss
  has come back with its rate. None of its losses count until that is long over.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from math import inf

from whichlink.model.plan import Measurement
from whichlink.model.report import TtlCount

# In intervals. Stations do not give a probe up in quite the same one.
_JUST_NOW, _LATELY, _REMEMBERED = 1, 4, 60
_STRAY_SHARE = 0.05  # a single loss may be the background, up to this share of the probes


@dataclass(slots=True)
class _Router:
    """Each field has the last interval in which a measurement did so. Outages are left out."""

    lost: dict[str, int] = field(default_factory=dict)
    lost_unslowed: dict[str, int] = field(default_factory=dict)
    lost_much_unslowed: dict[str, int] = field(default_factory=dict)
    slowed: dict[str, int] = field(default_factory=dict)
    shared_until: int = 0


class SharedPolicers:
    def __init__(self) -> None:
        self._interval = 0
        self._routers: defaultdict[str, _Router] = defaultdict(_Router)

    def update(self, counts: Sequence[tuple[Measurement, TtlCount]]) -> None:
        self._interval += 1
        for measurement, count in counts:
            if count.slowed or (count.lost and count.round_trip):
                self._note(self._routers[measurement.route[-1]], measurement.id, count)

    def explains_loss(self, measurement: Measurement) -> bool:
        router = self._routers[measurement.route[-1]]
        is_pushed = self._by_another(router.lost_unslowed, measurement.id, _JUST_NOW)
        return is_pushed or self._interval < router.shared_until

    def explains_silence(self, measurement: Measurement) -> bool:
        lost = self._routers[measurement.route[-1]].lost
        return self.explains_loss(measurement) and self._by_another(lost, measurement.id, _LATELY)

    def _note(self, router: _Router, name: str, count: TtlCount) -> None:
        is_much = count.maybe_limited > min(1, _STRAY_SHARE * count.sent)
        was_slowed = self._interval - router.slowed.get(name, -inf) <= _REMEMBERED
        has_come_back = is_much and was_slowed and not count.slowed
        if self._interval < router.shared_until:
            is_shared = count.lost > 0 and self._by_another(router.lost, name, _LATELY)
            is_policed = has_come_back or is_shared
        else:
            is_shared = self._by_another(router.lost_much_unslowed, name, _REMEMBERED)
            is_policed = has_come_back and is_shared
        if is_policed:
            router.shared_until = self._interval + _REMEMBERED
        for intervals, did in (
            (router.lost, count.lost),
            (router.lost_unslowed, count.maybe_limited),
            (router.lost_much_unslowed, is_much),
            (router.slowed, count.slowed),
        ):
            if did:
                intervals[name] = self._interval

    def _by_another(self, intervals: dict[str, int], name: str, within: int) -> bool:
        since = self._interval - within
        return any(other != name and last >= since for other, last in intervals.items())
