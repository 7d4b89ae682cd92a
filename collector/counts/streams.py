"""Counts the probes that no verdict reads, as when they were sent for an earlier plan.

Nothing tells what their loss is due to, so it is kept as doubted.
"""

from collections.abc import Container, Iterable, Iterator, Mapping
from itertools import filterfalse

import numpy as np

from whichlink.collector.counts.figures import Figures, Series, blank
from whichlink.collector.counts.recorder import route_rows
from whichlink.collector.counts.table import CountArrays
from whichlink.collector.evidence.counts import delays_in, probes_in
from whichlink.model.report import ProbeCount, Result, StampResult, TapResult

_PLANS_REMEMBERED = 4
_FEWEST_REMEMBERED = 2000

KnownStreams = Mapping[tuple[str, str], Series]
"""What each stream is of, by the label of its task and its name. The oldest come first."""


class Streams:
    """Remembers the streams that the agents were lately asked for."""

    def __init__(self, interval_s: float) -> None:
        self.known: KnownStreams = {}  # replaced whole, so that any thread may ask for figures
        self._interval_s = interval_s
        self._most = _FEWEST_REMEMBERED

    def recall(self, earlier: KnownStreams) -> None:
        self.known = {**earlier, **self.known}

    def add(self, label: str, streams: Mapping[str, Series]) -> None:
        newest = {(label, name): series for name, series in streams.items()}
        if all(self.known.get(key) == series for key, series in newest.items()):
            return
        older = {key: series for key, series in self.known.items() if key not in newest}
        self._most = max(self._most, _PLANS_REMEMBERED * len(streams))
        self.known = dict(list((older | newest).items())[-self._most :])

    def figures(
        self, label: str, results: Iterable[Result], counted: Container[str] = ()
    ) -> Figures:
        """Return the figures of the results' streams, but for those that are `counted` already."""
        found = [
            (series, streams[name])
            for result in results
            for streams in _streams_in(result)
            for name in filterfalse(counted.__contains__, streams)
            if (series := self.known.get((label, name)))
        ]
        if not found:
            return Figures((), blank(0))
        unexcused_and_doubted = 0, True
        numbers = [(*probes_in(one), *unexcused_and_doubted, *delays_in(one)) for _, one in found]
        rows = route_rows(CountArrays(np.array(numbers, float)), self._interval_s)
        return Figures([series for series, _ in found], rows)


def _streams_in(result: Result) -> Iterator[Mapping[str, ProbeCount]]:
    if not isinstance(result, TapResult):
        yield result.streams
        for own in (result.vrfs or {}).values():
            yield own.streams
    if isinstance(result, StampResult) and result.echoes:
        yield result.echoes.streams
