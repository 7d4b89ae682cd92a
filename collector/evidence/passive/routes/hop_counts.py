"""Notices a changed route by the TTL, which falls by one for each router between two taps.

The plan may leave routers out, so the first number that is seen counts too. In a calm interval only
one packet is looked at. If that differs, the path is examined, and all its samples decide.
"""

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


class HopCount:
    __slots__ = ("_now", "_planned", "_usual")

    def __init__(self, measurement: Measurement, network: Network) -> None:
        """An edge's tap sees the port to its hosts, and a link's tap what arrives over that."""
        routers = (
            measurement.route[:-1]
            if measurement.monitors[0] in network.nodes
            else measurement.route[1:-1]
        )
        routers += measurement.route[-1:] if measurement.monitors[1] in network.nodes else ()
        self._planned = sum(name not in network.lans for name in routers)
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
        others = hop_counts[(hop_counts != self._usual) & (hop_counts != self._planned)]
        if len(others) >= max(_PACKETS_OF_A_CHANGE, _SHARE_OF_A_CHANGE * len(hop_counts)):
            self._now = int(np.bincount(others).argmax())
            return
        if (hop_counts == self._planned).all():
            self._usual = self._planned
        self._now = self._usual

    def change(self, measurement: Measurement) -> RouteChange | None:
        if self._now == self._usual:
            return None
        return RouteChange(
            measurement=measurement.id,
            route=measurement.route,
            old=_routers(self._usual),
            new=_routers(self._now),
        )


def _routers(count: int | None) -> str:
    return "1 router" if count == 1 else f"{count} routers"
