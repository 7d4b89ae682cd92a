"""A count is what a measurement sent and lost in an interval. Unlike a reading, it always stands.

Doubt about the cause of its loss only marks a count.
"""

from dataclasses import dataclass
from math import nan
from typing import Literal

from whichlink.collector.rate_tests import Tally
from whichlink.model.plan import Measurement
from whichlink.model.report import ProbeCount, TtlCount


@dataclass(eq=False, slots=True)
class PathCount:
    """A figure that is not known is NaN."""

    measurement: Measurement
    links: tuple[str, ...]  # none while it is not known which ones the packets cross
    sent: int
    lost: int
    min_ms: float = nan
    median_ms: float = nan
    p99_ms: float = nan
    jitter_ms: float = nan
    # Of the lost packets, those that are put down to the far end's own answers, to a filter on
    # some traffic, or to a mirror.
    excused: int = 0
    is_doubted: bool = False  # the others may prove to be such too
    tested: Tally | None = None  # the samples or probes that tell of the route, if only some do
    loss_runs: int | None = None  # in how many runs of successive probes they were lost
    first_lost_s: float = nan  # these two are from the end of the interval, and so negative
    last_lost_s: float = nan
    cut: Literal["unreachable", "loop"] | None = None
    at: str | None = None  # where it is cut
    has_left_route: bool = False
    retracts: bool = False  # its earlier losses have proved to be excused too

    @property
    def unexcused(self) -> Tally:
        return Tally(self.sent - self.excused, self.lost - self.excused)

    @property
    def evidence(self) -> Tally:
        """These are the packets to which a statistical test may be put."""
        return self.unexcused if self.tested is None else self.tested

    @property
    def pair(self) -> tuple[str, str]:
        return pair_of(self.measurement)

    def excuse(self) -> None:
        """Take it that the loss is not the route's. What arrived then says nothing either."""
        self.excused = self.lost
        self.is_doubted = False
        self.tested = Tally()
        self.cut = None

    def put_down_to_the_router(self) -> None:
        """Its limit on its own answers then accounts for the loss before this too."""
        self.excuse()
        self.retracts = True


def pair_of(measurement: Measurement) -> tuple[str, str]:
    """Return the ends of its route. If the probe returns to its sender, one is where it turns."""
    route = measurement.route
    return route[0], route[-1] if route[-1] != route[0] else route[len(route) // 2]


def count_of_probes(
    measurement: Measurement, links: tuple[str, ...], probes: ProbeCount
) -> PathCount:
    sent, lost = probes_in(probes)
    count = PathCount(measurement, links, sent, lost, *delays_in(probes))
    count.loss_runs = probes.loss_runs
    if lost and probes.first_lost_ago_ns is not None and probes.last_lost_ago_ns is not None:
        count.first_lost_s = -probes.first_lost_ago_ns / 1e9
        count.last_lost_s = -probes.last_lost_ago_ns / 1e9
    return count


def delays_in(probes: ProbeCount) -> tuple[float, float, float, float]:
    """Return the least round trip, the median, the 99th percentile and the jitter, in ms."""
    if not (delays := probes.round_trip):
        return nan, nan, nan, nan
    least_ns = delays.p25_ns if delays.min_ns is None else delays.min_ns
    return least_ns / 1e6, delays.p50_ns / 1e6, delays.p99_ns / 1e6, delays.jitter_ns / 1e6


def probes_in(probes: ProbeCount) -> tuple[int, int]:
    """Return how many were sent and lost, with the TCP probes that went in the place of echoes."""
    sent = probes.sent
    lost = probes.lost
    if isinstance(probes, TtlCount):
        sent += probes.tcp_sent
        lost += probes.tcp_lost
    return sent, min(sent, lost)
