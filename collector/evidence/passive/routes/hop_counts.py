"""Notices a changed route by the TTL, which falls by one for each router between two taps.

The plan may leave routers out, so the first number that is seen counts too. In a calm interval only
one packet is looked at. If that differs, the path is examined, and all its samples decide.
"""

from functools import cached_property

import networkx as nx
import numpy as np

from whichlink.collector.evidence.passive.samples.arrivals import MOST_ROUTERS
from whichlink.collector.evidence.passive.samples.tables import SAMPLE
from whichlink.model.digests import DETAIL_BYTES, DETAIL_FIELDS
from whichlink.model.network import Network
from whichlink.model.plan import Measurement
from whichlink.model.report import FlowCount
from whichlink.model.verdict import RouteChange

_TTL_AT = np.dtype(DETAIL_FIELDS[: DETAIL_FIELDS.index(("ttl", "u1"))]).itemsize
_DIGEST_BYTES = 8
_SHARE_OF_A_CHANGE = 0.1
_PACKETS_OF_A_CHANGE = 2


class RouteLengths:
    """Counts the routers between a measurement's two taps."""

    def __init__(self, network: Network) -> None:
        self._network = network

    def planned(self, measurement: Measurement) -> int:
        """An edge's tap sees the port to its hosts, and a link's tap what arrives over that."""
        nodes = list(measurement.route)
        if measurement.monitors[0] not in self._network.nodes:
            del nodes[0]
        if measurement.monitors[1] not in self._network.nodes:
            del nodes[-1:]
        return sum(name not in self._network.lans for name in nodes)

    def fewest(self, measurement: Measurement) -> int:
        """Return the least that any route of the map could have."""
        links = nx.shortest_path_length(self._graph, measurement.route[0], measurement.route[-1])
        return int(self.planned(measurement) - (len(measurement.links) - links))

    @cached_property
    def _graph(self) -> "nx.Graph[str]":
        return nx.Graph(link.ends for link in self._network.links)


class HopCount:
    __slots__ = ("_lengths", "_measurement", "_now", "_usual")

    def __init__(self, measurement: Measurement, lengths: RouteLengths) -> None:
        self._measurement = measurement
        self._lengths = lengths
        self._usual: int | None = None
        self._now: int | None = None

    def differs(self, up: FlowCount, down: FlowCount) -> bool:
        """Say whether the path must be examined. A tap lists its least digest first."""
        place, rest = divmod(
            up.packed_samples.find(down.packed_samples[:_DIGEST_BYTES]), SAMPLE.itemsize
        )
        if rest or not (up.packed_details and down.packed_details):
            return False
        routers = up.packed_details[place * DETAIL_BYTES + _TTL_AT] - down.packed_details[_TTL_AT]
        if not 0 <= routers <= MOST_ROUTERS:
            return False
        if self._usual is None:
            self._usual = self._now = routers
        return routers != self._now

    def update(self, hop_counts: np.ndarray) -> None:
        """Take the numbers of routers that an interval's packets have passed."""
        if not len(hop_counts) or self._usual is None:
            return
        planned = self._lengths.planned(self._measurement)
        others = hop_counts[(hop_counts != self._usual) & (hop_counts != planned)]
        if len(others) >= max(_PACKETS_OF_A_CHANGE, _SHARE_OF_A_CHANGE * len(hop_counts)):
            self._now = int(np.bincount(others).argmax())
            if self._now < min(self._usual, self._lengths.fewest(self._measurement)):
                self._usual = self._now  # no route is so short, so a tunnel hides some routers
            return
        if (hop_counts == planned).all():
            self._usual = planned
        self._now = self._usual

    def change(self) -> RouteChange | None:
        if self._now == self._usual:
            return None
        return RouteChange(
            measurement=self._measurement.id,
            route=self._measurement.route,
            old=_routers(self._usual),
            new=_routers(self._now),
        )


def _routers(count: int | None) -> str:
    return "1 router" if count == 1 else f"{count} routers"
