"""The traffic that hosts can send. A rate is for each pair of a sender and a receiver."""

from itertools import product
from typing import Literal

from pydantic import Field

from whichlink.lab.events.base import Event, PacketBytes, Rate, Seconds
from whichlink.model.plan import Plan
from whichlink.model.task import Flow, Port

SEGMENT_BYTES = 1448  # fills an MTU of 1500, with TCP's timestamps
TRACEROUTE_PORT, TRACEROUTE_TRIES = 33434, 3
STORM_PORTS = 1024, 65536
SCANNED_PORTS = 22, 80, 443, 445, 3389


class Traffic(Event):
    source: str | None = Field(default=None, alias="from")  # None means every edge
    target: str | None = Field(default=None, alias="to")
    # Narrows the pairs to those that the plan watches while all is well, or to the others.
    pairs: Literal["all", "watched", "unwatched"] = "all"
    host: int = Field(default=1, ge=1, le=2)  # which of the receiving edge's hosts
    rate: Rate

    def flows_in(self, plan: Plan) -> list[Flow]:
        edges = plan.network.edge_nodes
        ends = ([end] if end else edges for end in (self.source, self.target))
        watched = {m.flow for m in plan.measurements if "detect" in m.roles}
        return [
            (source, target)
            for source, target in product(*ends)
            if source != target
            and self.pairs in ("all", "watched" if (source, target) in watched else "unwatched")
        ]


class Udp(Traffic):
    """Datagrams, which go on whatever becomes of them."""

    port: Port = 5001
    bytes: PacketBytes = 200
    connections: int = Field(default=8, ge=1, le=64)


class Tcp(Traffic):
    """Lasting connections that together offer `rate` full segments a second."""

    port: Port = 5201
    connections: int = Field(default=4, ge=1, le=64)
    burst: int = Field(default=1, ge=1, le=40)  # segments in one write


class ShortTcp(Traffic):
    """Connections that each send some bytes and close. `rate` of them open each second."""

    port: Port = 8080
    bytes: int = Field(default=4000, ge=1, le=60_000)
    linger: Seconds = Field(default=0.0, le=60)  # from the client's close to the server's


class Storm(Traffic):
    """Datagrams to random ports."""

    bytes: PacketBytes = 200


class Bursts(Traffic):
    """`rate` bursts a second, each of so many datagrams. All senders have them at the same time."""

    port: Port = 5002
    packets: int = Field(default=30, ge=2, le=1000)
    bytes: PacketBytes = 1400


class Ping(Traffic):
    address: Literal["host", "gateway", "router"] = "host"


class Traceroute(Traffic):
    """`rate` traceroutes a second, each with three UDP probes for every TTL up to `hops`."""

    hops: int = Field(default=6, ge=1, le=30)


class Scan(Traffic):
    """TCP SYNs to the addresses behind an edge that no host has."""


class Twamp(Traffic):
    """Another vendor's TWAMP-Light probes, to the STAMP port."""

    bytes: int = Field(default=41, ge=14, le=1400)  # of the UDP payload


TRAFFIC_KINDS: dict[str, type[Event]] = {
    "udp": Udp,
    "tcp": Tcp,
    "short-tcp": ShortTcp,
    "storm": Storm,
    "bursts": Bursts,
    "ping": Ping,
    "traceroute": Traceroute,
    "scan": Scan,
    "twamp": Twamp,
}
