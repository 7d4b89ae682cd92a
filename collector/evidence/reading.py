"""Evidence is what one interval's measurements showed, whatever the method, or why they did not."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from math import inf
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from whichlink.collector.evidence.counts import PathCount
from whichlink.collector.evidence.link_evidence import LinkEvidence
from whichlink.collector.evidence.packed import Packed
from whichlink.collector.evidence.router_limits import LimitNews, Responder
from whichlink.model.plan import Measurement
from whichlink.model.reasons import Why
from whichlink.model.verdict import AgentTrouble, RouteChange, RouteEvidence, SelectiveDrop

SampledPackets = NDArray[np.void]
"""These are single packets in the order of time, each with its `connection`, `size` and `lost`."""

SMALLEST_MTU = 576  # every link carries IPv4 packets of this size


class Bursts(NamedTuple):
    """A measurement's packets come in bursts that overflow a queue."""

    links: tuple[str, ...]  # one of which has the queue
    description: str


@dataclass(eq=False, slots=True)
class Reading:
    """This is what a measurement showed. Its `links` and `responder` must never change.

    A reading vouches for its links only if some of the packets that it counts have arrived.
    """

    measurement: Measurement
    links: tuple[str, ...]  # once for each time that the route crosses one
    sent: int  # 0 where the reading speaks only of delay
    lost: int
    broken: bool = False  # nothing gets through, though it did before
    delay_ms: float | None = None
    delay_samples: int = 0
    added_delay_ms: float | None = None  # above the baseline, once there is one
    delay_noise_ms: float = 0.0  # the usual deviation from the baseline
    delay_spread_ms: float = 0.0  # from the 25th to the 90th percentile of its packets' delays
    delay_least_ms: float | None = None  # of its packets, where those are known
    delay_high_ms: float | None = None  # their 90th percentile
    responder: str | None = None  # a router whose own processor answers the probes
    or_else: tuple[str, ...] = ()  # what could be behind its loss, until other probes agree
    stopped_at: str | None = None  # if it is broken: the router that has no route, or sends it back
    traced_to: str | None = None  # the last router that answers, where its own flow's trace ends
    # If its probes take turns on `LIVE_FLOWS` flows: how many are replaced in each interval.
    new_flows: int | None = None
    # This gives a few flows that have lost the most, as their 5-tuples.
    lossy_flows: Callable[[], tuple[str, ...]] = tuple
    bursts: Bursts | None = None
    loss_withheld: Why | None = None  # why `sent` is 0, though packets were sent
    packets_per_sample: float = 1.0  # above 1 where `sent` and `lost` count only a sample
    retracts: bool = False  # its measurement's earlier losses have proved to be no link's
    sampled: Callable[[], SampledPackets] | None = None  # gives the last intervals' packets

    def as_count(self) -> PathCount:
        """Return the count for a method that has nothing to say beyond its readings."""
        count = PathCount(self.measurement, self.links, self.sent, self.lost)
        if self.delay_ms is not None:
            count.median_ms = self.delay_ms
        if self.broken:
            count.cut = "unreachable"
        return count

    def as_evidence(self, sent: int | None = None, lost: int | None = None) -> RouteEvidence:
        """Put it as a verdict shows it; with other counts if those were summed over intervals."""
        return RouteEvidence(
            measurement=self.measurement.id,
            route=self.measurement.route,
            view=self.measurement.view,
            sent=self.sent if sent is None else sent,
            lost=self.lost if lost is None else lost,
            added_delay_ms=None if self.added_delay_ms is None else round(self.added_delay_ms, 3),
        )


class ClockBase(NamedTuple):
    """When a tap's host booted, by its clock. Within one boot, only a step changes that."""

    boot: int
    ms: float


class Withheld(NamedTuple):
    """A measurement that gave no reading, or none of its loss."""

    measurement: Measurement
    links: tuple[str, ...]
    why: Why


class PathOutage(NamedTuple):
    """A short time, now over, in which a measurement lost every packet."""

    measurement: Measurement
    links: tuple[str, ...]
    start: float  # in seconds from the end of the interval that reports it, so it is negative
    length_s: float
    lost: int
    or_else: tuple[str, ...] = ()


class FullSize(NamedTuple):
    """This is what became of a measurement's full-size probes."""

    measurement: Measurement
    links: tuple[str, ...]
    largest: int  # the size that came back, in bytes
    is_black_hole: bool  # all larger ones were lost
    or_else: tuple[str, ...]


@dataclass
class Evidence:
    """All that is known of one interval. Each watched measurement is read or withheld."""

    interval: int
    readings: Packed[Reading] = field(default_factory=Packed)
    withheld: dict[str, Withheld] = field(default_factory=dict)  # by the measurement's id
    counts: Packed[PathCount] | None = None  # None if the readings are all that was counted
    streams_counted: set[str] = field(default_factory=set)  # the probes that are in the counts
    outages: list[PathOutage] = field(default_factory=list)
    full_size: Packed[FullSize] = field(default_factory=Packed)
    link_evidence: list[LinkEvidence] = field(default_factory=list)
    route_changes: Sequence[RouteChange] = ()
    limits: Mapping[Responder, LimitNews] = field(default_factory=dict)  # where there is news
    selective_drops: Sequence[SelectiveDrop] = ()
    troubles: tuple[AgentTrouble, ...] = ()
    caveats: Sequence[str] = ()  # traffic that is unwatched, though its links have a state
    clock_bases: Mapping[str, ClockBase] = field(default_factory=dict)  # by tap
    routers_were_asked: bool = False  # so a link that is not withdrawn is advertised
    route_checked_at: Callable[[str], float] = lambda measurement: inf  # as in `RouteNews`

    def add(self, measurement: Measurement, links: tuple[str, ...], outcome: Reading | Why) -> None:
        if isinstance(outcome, Reading):
            self.readings.append(outcome)
        if why := outcome.loss_withheld if isinstance(outcome, Reading) else outcome:
            self.withheld[measurement.id] = Withheld(measurement, links, why)


def least_telling_size(packets: SampledPackets) -> int:
    """A link may drop only large packets. Smaller ones than those lost then do not clear it."""
    least = int(packets["size"][packets["lost"]].min(initial=0xFFFF))
    return least if least > SMALLEST_MTU else 0


def own_answers_of(measurement: Measurement) -> str:
    kind = 'own "time exceeded"' if measurement.is_of_a_hop else "own answers"
    return f"{measurement.route[-1]}'s {kind}"


def route_text(measurement: Measurement) -> str:
    return " > ".join(measurement.route)


def why_in_outage(measurement: Measurement) -> Why:
    return Why(
        "outage",
        f"The route {route_text(measurement)} has just lost every packet for a moment. If that was "
        "a short outage, it will be listed among the incidents.",
    )


def why_rerouted(change: RouteChange) -> Why:
    return Why(
        "route_changed",
        f"A route has changed: {change.description}. Correct the network file and plan again, or "
        "let the collector follow the routers.",
    )
