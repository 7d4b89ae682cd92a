"""Reads at once, as arrays, the many measurements on which nothing has happened.

A measurement is *settled* once it has given a reading on a confirmed route. It is *steady* in an
interval in which all its probes come back in time, with the same TTLs as before. Its reading is
then just its numbers. Its `PathState` falls behind, and is brought up to date when it is needed.
"""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from functools import partial
from itertools import chain, compress
from operator import attrgetter
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from whichlink.collector.evidence.counts import PathCount
from whichlink.collector.evidence.packed import Block, Floats, Packed, T
from whichlink.collector.evidence.probing import PathState
from whichlink.collector.evidence.reading import Evidence, FullSize, Reading, SampledPackets
from whichlink.model.plan import Measurement
from whichlink.model.report import Result, StampCount, StampResult
from whichlink.model.task import NEW_FLOWS

Mask = NDArray[np.bool_]

_signs_of_trouble = attrgetter(
    "lost", "late", "refused", "in_outage", "outages", "black_hole", "lossy_ports", "loss_runs"
)
_delays_of = attrgetter("samples", "min_ns", "p25_ns", "p50_ns", "p90_ns", "p99_ns", "jitter_ns")


class _Numbers(NamedTuple):
    """Each array has an entry for each measurement. One with any sign of trouble has sent 0."""

    sent: Floats
    ttls: Floats
    largest: Floats
    takes_turns: Floats  # on many flows
    samples: Floats
    min_ns: Floats
    p25_ns: Floats
    p50_ns: Floats
    p90_ns: Floats
    p99_ns: Floats
    jitter_ns: Floats


_UNSTEADY = (0,) * len(_Numbers._fields)


class Steady:
    """It is for one list of measurements, and each of those has its place in it."""

    def __init__(
        self,
        watched: Sequence[Measurement],
        paths: Sequence[PathState],
        streams: Sequence[str],
    ) -> None:
        """`streams` has the name of each one's only stream. One without can never be steady."""
        self.watched = watched
        self._streams = streams
        self._paths = paths
        self._objects = {"measurement": watched, "links": [path.links for path in paths]}
        self._all_places = list(range(len(watched)))
        self._places = {one.id: place for place, one in zip(self._all_places, watched, strict=True)}
        senders = defaultdict[str, list[int]](list)
        far_ends = defaultdict[str, list[int]](list)
        for place in (place for place, stream in enumerate(streams) if stream):
            senders[watched[place].route[0]].append(place)
            far_ends[watched[place].route[-1]].append(place)
        self._by_far_end = {name: np.array(own) for name, own in far_ends.items()}
        self._by_sender = {
            name: (np.array(own), [streams[place] for place in own])
            for name, own in senders.items()
        }
        self._new_flows = np.array([0 if one.is_only_route else NEW_FLOWS for one in watched])
        self._ttls = np.full(len(watched), np.nan)  # NaN unless it is settled
        self._behind = np.zeros(len(watched), np.intp)  # the intervals that its state lacks
        self._last_sent = np.zeros((len(watched), 2), np.int64)  # in the last two of those
        self._numbers = _Numbers(*np.zeros((len(_UNSTEADY), 0)))
        self._is_steady: Mask = np.zeros(len(watched), bool)

    def take(self, results: Mapping[str, Result]) -> None:
        """Begin an interval, and find the measurements whose counts are steady."""
        numbers = np.zeros((len(self.watched), len(_UNSTEADY)))
        for agent, (places, streams) in self._by_sender.items():
            result = results.get(agent)
            if isinstance(result, StampResult) and not result.troubles:
                own = chain.from_iterable(map(_numbers_of, map(result.streams.get, streams)))
                numbers[places] = np.fromiter(own, float).reshape(len(places), -1)
        self._numbers = _Numbers(*numbers.T)
        self._is_steady = (self._numbers.sent > 0) & (self._numbers.ttls == self._ttls)

    def leave_out(self, measurements: Iterable[str], far_ends: Iterable[str] = ()) -> None:
        """Have these measurements read singly, and also all that end at one of these nodes."""
        places = [self._places[name] for name in measurements if name in self._places]
        self._is_steady[places] = False
        for name in self._by_far_end.keys() & far_ends:
            self._is_steady[self._by_far_end[name]] = False

    def unsteady(self) -> list[int]:
        """Return the places of the measurements to read singly, with their states up to date."""
        places: list[int] = np.flatnonzero(~self._is_steady).tolist()
        self._catch_up(places)
        return places

    def settle(self, place: int, count: StampCount | None) -> None:
        """Take the count that has settled an unsteady measurement, or None if none has."""
        self._ttls[place] = _ttls_of(count) if count else np.nan

    def evidence(self, interval: int) -> Evidence:
        """Return evidence to which `places_among` can add the steady measurements."""
        steady = np.flatnonzero(self._is_steady)
        self._behind[steady] += 1
        self._last_sent[steady, 0] = self._last_sent[steady, 1]
        self._last_sent[steady, 1] = self._numbers.sent[steady]
        if not len(steady):
            return Evidence(interval, counts=Packed())
        return Evidence(
            interval,
            readings=Packed((), self._readings()),
            counts=Packed((), self._counts()),
            streams_counted=set(compress(self._streams, self._is_steady.tolist())),
            full_size=Packed((), self._block({"largest": self._numbers.largest}, self._full_size)),
        )

    def places_among(self, evidence: Evidence, unsteady: Iterable[int]) -> Iterator[int]:
        """Add the steady ones, and yield each other place in its turn, so that the order holds."""
        assert evidence.counts is not None
        has_full_size = self._is_steady & (self._numbers.largest > 0)
        evidence.full_size.add_columns(np.flatnonzero(has_full_size).tolist())
        start = 0
        for place in (*unsteady, len(self.watched)):
            if place > start:
                evidence.readings.add_columns(self._all_places[start:place])
                evidence.counts.add_columns(self._all_places[start:place])
            if place < len(self.watched):
                yield place
            start = place + 1

    def catch_up_all(self) -> None:
        self._catch_up(self._all_places)

    def _catch_up(self, places: Sequence[int]) -> None:
        for place, intervals in zip(places, self._behind[places].tolist(), strict=True):
            if intervals:
                self._paths[place].add_steady(intervals, self._last_sent[place].tolist())
                self._behind[place] = 0

    def _readings(self) -> Block[Reading]:
        own = self._numbers
        numbers = {
            "sent": own.sent,
            "delay_samples": own.samples,
            "delay_ms": own.p50_ns / 1e6,
            "delay_spread_ms": (own.p90_ns - own.p25_ns) / 1e6,
            "delay_least_ms": own.min_ns / 1e6,
            "delay_high_ms": own.p90_ns / 1e6,
            "added_delay_ms": np.full(len(own.sent), np.nan),
            "new_flows": np.where(own.takes_turns, self._new_flows, np.nan),
        }
        return self._block(numbers, self._reading)

    def _counts(self) -> Block[PathCount]:
        own = self._numbers
        numbers = {  # in the order of a count's fields
            "sent": own.sent,
            "min_ms": own.min_ns / 1e6,
            "median_ms": own.p50_ns / 1e6,
            "p99_ms": own.p99_ns / 1e6,
            "jitter_ms": own.jitter_ns / 1e6,
        }
        return self._block(numbers, self._count)

    def _block(
        self, numbers: dict[str, Floats], make: Callable[[dict[str, Floats], int], T]
    ) -> Block[T]:
        return Block(numbers, self._objects, partial(make, numbers))

    def _reading(self, numbers: Mapping[str, Floats], place: int) -> Reading:
        path = self._paths[place]
        reading = Reading(self.watched[place], path.links, lost=0, **_fields(numbers, place))
        if reading.new_flows is not None:
            reading.sampled = partial(self._probes, place)
        return reading

    def _probes(self, place: int) -> SampledPackets:
        self._catch_up([place])
        return self._paths[place].flows.probes()

    def _count(self, numbers: Mapping[str, Floats], place: int) -> PathCount:
        sent, least, median, high, jitter = [own.item(place) for own in numbers.values()]
        links = self._paths[place].links
        return PathCount(self.watched[place], links, int(sent), 0, least, median, high, jitter)

    def _full_size(self, numbers: Mapping[str, Floats], place: int) -> FullSize:
        largest = int(numbers["largest"][place])
        return FullSize(self.watched[place], self._paths[place].links, largest, False, ())


def _numbers_of(count: StampCount | None) -> tuple[int, ...]:
    if not count or count.fates or any(_signs_of_trouble(count)):
        return _UNSTEADY
    if not (delays := count.round_trip) or delays.min_ns is None:
        return _UNSTEADY
    return count.sent, _ttls_of(count), count.largest, count.fates is not None, *_delays_of(delays)


def _ttls_of(count: StampCount) -> int:
    return (count.arrival_ttl or 0) * 256 + count.reply_ttl


def _fields(numbers: Mapping[str, Floats], place: int) -> dict[str, Any]:
    values = ((field, own.item(place)) for field, own in numbers.items())
    return {
        field: value if field.endswith("_ms") else int(value)
        for field, value in values
        if value == value
    }
