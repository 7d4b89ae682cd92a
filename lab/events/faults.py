"""The things that can happen to links, mirrors, routers, hosts and whichlink's own processes."""

from typing import Literal

from pydantic import Field

from whichlink.lab.events.base import BitRate, Event, PacketBytes, Seconds, Selective, Share


class OnLink(Event):
    link: str  # a->b for one direction, a--b for both


class OnNode(Event):
    node: str


class Loss(OnLink, Selective):
    """The link drops a share of the packets that are selected."""

    share: Share = 1.0
    flows: Share = 1.0  # the share of connections that suffer, by a hash, as in a bundle


class Down(OnLink):
    """The link drops everything, while its interfaces and routes stay up."""

    # A firewall on the link goes on dropping the connections that it saw during the outage.
    stale_sessions: bool = False


class CarrierLoss(OnLink):
    """Both interfaces lose their carrier, and the routes through them are not used."""


class Delay(OnLink):
    by: Seconds = Field(gt=0, le=10)


class Duplication(OnLink):
    share: Share = 1.0


class Bottleneck(OnLink):
    """The sender's interface is shaped to a rate, and drops what its queue cannot hold."""

    rate: BitRate
    queue: Seconds = Field(default=0.02, gt=0, le=10)


class Mtu(OnLink):
    """The link has a smaller MTU. Its routers know it, so they fragment or send an error."""

    bytes: PacketBytes = Field(le=1500)


class InterfaceGone(OnLink):
    """The sender's interface is deleted. It is made anew when the event ends."""


class Nat(OnLink, Selective):
    """The sender gives the packets that it forwards onto the link its own address there."""


class MirrorLoss(Event):
    """A mirror misses frames that the wire delivers."""

    tap: str
    share: Share = 1.0
    # At an edge, "in" is from the hosts. On the link a--b, it is from a.
    direction: Literal["in", "out", "both"] = "both"


class Filter(OnNode, Selective):
    """An ACL drops packets that pass through the node, are sent to it, or are sent by it."""

    packets: Literal["through", "to", "from"] = "through"


class Policer(OnNode):
    """The node takes only so many packets, from all senders and at all its addresses."""

    rate: int = Field(ge=1, le=1_000_000)  # a second
    burst: int = Field(default=5, ge=1, le=10_000)
    protocol: Literal["echo", "any"] = "echo"

    def takes(self, protocol: str) -> bool:
        return self.protocol in ("any", protocol)


class MssClamp(OnNode):
    bytes: PacketBytes


class Blackhole(OnNode):
    """The node holds a blackhole route for the aggregate of all the lab's addresses."""


class HostOff(OnNode):
    """One of the two hosts behind an edge is off, and its gateway's ARP entry has expired."""

    host: int = Field(default=1, ge=1, le=2)


class Responder(OnNode):
    """Another vendor's stateless TWAMP-Light responder runs on the node."""

    bytes: int = Field(default=41, ge=38, le=1400)  # of a reply's UDP payload


class OnAgent(Event):
    agent: str


class AgentKilled(OnAgent):
    """The agent is killed. It is started again when the event ends."""


class AgentStalled(OnAgent):
    """The agent gets no time on the processor."""


class CollectorKilled(Event):
    """The collector is killed. It is started again when the event ends."""


class Partition(Event):
    """Nothing passes between the agents and the collector."""


class DiskFull(Event):
    """The disk that holds the collector's database and the agents' spools is full."""


FAULT_KINDS: dict[str, type[Event]] = {
    "loss": Loss,
    "down": Down,
    "carrier-loss": CarrierLoss,
    "delay": Delay,
    "duplication": Duplication,
    "bottleneck": Bottleneck,
    "mtu": Mtu,
    "interface-gone": InterfaceGone,
    "nat": Nat,
    "mirror-loss": MirrorLoss,
    "filter": Filter,
    "policer": Policer,
    "mss-clamp": MssClamp,
    "blackhole": Blackhole,
    "host-off": HostOff,
    "responder": Responder,
    "agent-killed": AgentKilled,
    "agent-stalled": AgentStalled,
    "collector-killed": CollectorKilled,
    "partition": Partition,
    "disk-full": DiskFull,
}
