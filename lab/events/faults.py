"""The things that can happen to links, mirrors, routers, hosts and whichlink's own processes."""

import math
import re
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from whichlink.lab.events.base import BitRate, Event, PacketBytes, Seconds, Selective, Share
from whichlink.model.schema import PlacedError
from whichlink.model.task import Port

_WAVES = (0.45, 7.3), (0.35, 2.3), (0.2, 0.9)  # their shares of the height, and their seconds


def _check_plain(name: str) -> str:
    if not re.fullmatch(r"[A-Za-z][A-Za-z0-9_]{0,39}", name):
        raise ValueError("use up to 40 letters, digits and '_', with a letter first")
    return name


PlainName = Annotated[str, AfterValidator(_check_plain)]  # it becomes a part of files' names


class OnLink(Event):
    link: str  # a->b for one direction, a--b for both


class OnNode(Event):
    node: str


class Loss(OnLink, Selective):
    """The link drops a share of the packets that are selected."""

    share: Share = 1.0
    flows: Share = 1.0  # the share of connections that suffer, by a hash, as in a bundle


class MemberLoss(OnLink):
    """One member of a bond drops a share of its packets, and stays in the bond."""

    member: int = Field(default=1, ge=1)
    share: Share = 1.0


class Netem(OnLink):
    """The link is long or unruly. A later one on the same link takes this one's place."""

    delay: Seconds = Field(default=0.0, le=10)
    jitter: Seconds = Field(default=0.0, le=10)  # the most by which a packet's delay differs
    reorder: Share | None = None  # the share of the packets that skip the delay
    loss: Share | None = Field(default=None, le=0.5)
    burst: float = Field(default=1, ge=1, le=1000)  # lost packets in a row, on average

    @property
    def burst_chances(self) -> tuple[float, float]:
        """Return the chances that a burst starts and that it ends at a packet (Gilbert's model)."""
        loss = self.loss or 0
        return loss / (1 - loss) / self.burst, 1 / self.burst

    @model_validator(mode="after")
    def _check_delay(self) -> Self:
        if self.jitter > self.delay or (self.reorder and not self.delay):
            raise PlacedError(("delay",), "jitter and reordering need a delay, at least as long")
        return self


class Down(OnLink):
    """The link drops everything, while its interfaces and routes stay up."""

    # A firewall on the link goes on dropping the connections that it saw during the outage.
    stale_sessions: bool = False


class CarrierLoss(OnLink):
    """Both interfaces lose their carrier, and the routes through them are not used."""


class Drain(OnLink):
    """Routes avoid the link, both ways, wherever there is another way. Nobody tells whichlink."""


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


class OnFeed(Event):
    """Something happens to the frames on their way from the mirror to the tap."""

    tap: str
    # At an edge, "in" is from the hosts. On the link a--b, it is from a.
    direction: Literal["in", "out", "both"] = "both"


class MirrorLoss(OnFeed):
    """A mirror misses frames that the wire delivers."""

    share: Share = 1.0


class MirrorCopies(OnFeed):
    """The tap gets frames a second time, as from a packet broker with two feeds of them."""

    after: Seconds = Field(le=1)
    share: Share = 1.0


class MirrorQueue(OnFeed):
    """The mirror port's queue fills and drains. It keeps the frames' order, and drops none."""

    least: Seconds = Field(default=0.0, le=1)
    most: Seconds = Field(gt=0, le=1)

    def delay_at(self, time: float) -> float:
        """Waves of unrelated lengths make it change within an interval, and between intervals."""
        height = sum(share * math.sin(math.tau * time / length_s) for share, length_s in _WAVES)
        return self.least + (self.most - self.least) * (1 + height) / 2

    @model_validator(mode="after")
    def _check_order(self) -> Self:
        if self.least > self.most:
            raise PlacedError(("least",), "this must not exceed 'most'")
        return self


class MirrorCut(OnFeed):
    """The feed cuts frames short."""

    bytes: int = Field(ge=14, le=1514)  # with the Ethernet header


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


class StormControl(OnNode):
    """The router forwards only so many of the UDP packets from one edge's hosts."""

    sender: str
    but_port: Port | None = None  # a service that is exempt
    rate: int = Field(ge=1, le=1_000_000)  # a second
    burst: int = Field(default=5, ge=1, le=10_000)


class Firewall(OnNode):
    """The router tracks TCP connections. It forgets a half-closed one, and drops its late FINs."""

    forgets_after: int = Field(default=1, ge=1, le=600)  # seconds


class SequenceShift(OnNode):
    """The router adds to TCP's sequence numbers, as many firewalls do."""


class SynProxy(OnNode):
    """The router answers each SYN itself, and only then opens the connection to the server."""

    port: Port | None = None


class HiddenHop(OnNode):
    """The router forwards without counting the TTL down, as inside an MPLS tunnel."""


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


class AgentReplaced(OnAgent):
    """Under discovery, the agent is killed, and one of another name starts at its address."""

    by: PlainName


class AgentRevoked(OnAgent):
    """Under discovery, the agent is killed and its key is revoked."""


class AgentStarted(OnNode):
    """Under discovery, an agent starts on a router that had none."""


class ClockStep(Event):
    """The clock of an agent, or else of the collector, is ahead or behind."""

    by: Seconds = Field(gt=0)
    back: bool = False
    agent: str | None = None


class Rename(OnNode):
    """The router gets a new name in the plan, and the collector is told to reload that."""

    to: PlainName


class PlanRenamed(Event):
    """The plan's file has another name when the collector next starts."""

    to: PlainName


class CollectorKilled(Event):
    """The collector is killed. It is started again when the event ends."""


class Partition(Event):
    """Nothing passes between the agents and the collector."""


class DiskFull(Event):
    """The disk that holds the collector's database and the agents' spools is full."""


UNDER_DISCOVERY = AgentReplaced, AgentRevoked, AgentStarted
WITH_A_PLAN = Rename, PlanRenamed
ON_WHICHLINK = (
    *UNDER_DISCOVERY,
    *WITH_A_PLAN,
    *(AgentKilled, AgentStalled, ClockStep, CollectorKilled, Partition, DiskFull),
)

FAULT_KINDS: dict[str, type[Event]] = {
    "loss": Loss,
    "member-loss": MemberLoss,
    "netem": Netem,
    "down": Down,
    "carrier-loss": CarrierLoss,
    "drain": Drain,
    "delay": Delay,
    "duplication": Duplication,
    "bottleneck": Bottleneck,
    "mtu": Mtu,
    "interface-gone": InterfaceGone,
    "nat": Nat,
    "mirror-loss": MirrorLoss,
    "mirror-copies": MirrorCopies,
    "mirror-queue": MirrorQueue,
    "mirror-cut": MirrorCut,
    "storm-control": StormControl,
    "firewall": Firewall,
    "sequence-shift": SequenceShift,
    "syn-proxy": SynProxy,
    "filter": Filter,
    "policer": Policer,
    "hidden-hop": HiddenHop,
    "mss-clamp": MssClamp,
    "blackhole": Blackhole,
    "host-off": HostOff,
    "responder": Responder,
    "agent-killed": AgentKilled,
    "agent-stalled": AgentStalled,
    "agent-replaced": AgentReplaced,
    "agent-revoked": AgentRevoked,
    "agent-started": AgentStarted,
    "clock-step": ClockStep,
    "rename": Rename,
    "plan-renamed": PlanRenamed,
    "collector-killed": CollectorKilled,
    "partition": Partition,
    "disk-full": DiskFull,
}
