"""Each measurement's normal delay."""

from collections import defaultdict, deque
from collections.abc import Iterable
from dataclasses import replace
from statistics import median

from whichlink.collector.reading import Reading

_INTERVALS_NEEDED = 2
_INTERVALS_KEPT = 60


class Baselines:
    def __init__(self) -> None:
        self._history: defaultdict[str, deque[float]] = defaultdict(
            lambda: deque(maxlen=_INTERVALS_KEPT)
        )

    def knows(self, measurement: str) -> bool:
        return len(self._history[measurement]) >= _INTERVALS_NEEDED

    def compare(self, reading: Reading) -> Reading:
        """The reading, with its added delay filled in where there is a baseline."""
        if reading.delay_ms is None or not self.knows(reading.measurement.id):
            return reading
        baseline = median(self._history[reading.measurement.id])
        return replace(reading, added_delay_ms=reading.delay_ms - baseline)

    def shift(self, measurement: str, change_ms: float) -> None:
        history = self._history[measurement]
        self._history[measurement] = deque((ms + change_ms for ms in history), history.maxlen)

    def learn(self, readings: Iterable[Reading], delayed_links: set[str]) -> None:
        """Learn from readings that stay clear of any link that may be delayed.

        A baseline that absorbed a fault would later clear the faulty link.
        """
        for reading in readings:
            if reading.delay_ms is not None and delayed_links.isdisjoint(reading.links):
                self._history[reading.measurement.id].append(reading.delay_ms)
