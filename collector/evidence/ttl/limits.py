"""Notes which routers may be limiting their echoes.

A limit goes on giving intervals in which only some probes are answered. An outage or a reroute
gives a few too, so each interval without loss at the planned rate takes one back.
"""

from collections import defaultdict, deque
from collections.abc import Sequence

from whichlink.model.plan import Measurement
from whichlink.model.report import TtlCount

_SIGNS_TO_TELL = 3
_REMEMBERED = 60  # intervals
_NOT_SLOWED = 0.8  # of the planned probes


class EchoLimits:
    def __init__(self, interval_s: float, rate: float) -> None:
        self._interval_s, self._planned = interval_s, rate * interval_s
        self._signs: defaultdict[tuple[str, str], deque[float]] = defaultdict(
            lambda: deque(maxlen=_SIGNS_TO_TELL)
        )

    def update(self, counts: Sequence[tuple[Measurement, TtlCount]], now: float) -> set[str]:
        """Returns the routers that may be limiting."""
        for measurement, count in counts:
            signs = self._signs[measurement.route[-1], measurement.id]
            if count.round_trip and (count.maybe_limited or count.slowed):
                signs.append(now)
            elif signs and not count.lost and count.sent >= _NOT_SLOWED * self._planned:
                signs.popleft()
        since = now - _REMEMBERED * self._interval_s
        return {
            router
            for (router, _), signs in self._signs.items()
            if len(signs) == _SIGNS_TO_TELL and signs[0] > since
        }
