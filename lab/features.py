"""What a lab's routers do beyond plain IP, as a scenario's `routers` or `lab up` asks for it."""

from collections.abc import Collection
from typing import Annotated, Literal

from pydantic import Field

from whichlink.model.errors import unknown
from whichlink.model.network import Network
from whichlink.model.schema import PlacedError, TypedRecord

ALL = "all"

Mpls = Literal["hide-ttl", "propagate-ttl", "answer"]
"""Linux sends no error when a label's TTL runs out, so only simulated routers can `answer`."""
ErrorSource = Literal["inbound", "outbound", "loopback"]
"""A router's errors come from the interface that the probe came by, or they leave by, or none."""


class Features(TypedRecord):
    mpls: Mpls | None = None
    vpn_labels: bool = False
    bonds: dict[str, Annotated[int, Field(ge=2, le=8)]] = Field(default_factory=dict)  # members
    gre: tuple[tuple[str, str], ...] = ()
    vrf: bool = False  # the core routes in a VRF, over VLANs
    netem: bool = False
    linux_defaults: bool = False  # for how routers hash, and from which address they answer
    replies: dict[str, ErrorSource] = Field(default_factory=dict)  # by router, or for "all"
    spray: tuple[str, ...] = ()  # these routers choose a next hop for each packet
    drop_options: bool = False  # no packet with an IPv4 option gets through

    @property
    def needs_guest(self) -> bool:
        return bool(self.mpls or self.bonds or self.gre or self.vrf or self.netem)

    def error_source(self, router: str, ip_version: int = 4) -> ErrorSource:
        """Over IPv6, Linux answers from the inbound interface."""
        usual: ErrorSource = "outbound" if self.linux_defaults and ip_version == 4 else "inbound"
        return self.replies.get(router) or self.replies.get(ALL) or usual

    def check(self, network: Network, core: Collection[str], ip_version: int) -> None:
        """Raise a `PlacedError`. Only the routers of the `core` can run in the guest kernel."""
        if self.needs_guest and not core:
            raise PlacedError((), "these features need routers that are no edges and run no agent")
        if self.vpn_labels and not self.mpls:
            raise PlacedError(("vpn_labels",), "this needs 'mpls'")
        if sum(map(bool, (self.mpls, self.gre, self.vrf))) > 1:
            raise PlacedError((), "choose one of 'mpls', 'gre' and 'vrf'")
        if (self.mpls or self.gre or self.vrf) and (network.paths or network.lans):
            raise PlacedError((), "'mpls', 'gre' and 'vrf' need a network without paths and LANs")
        if ip_version == 6 and (self.gre or self.replies or self.drop_options):
            raise PlacedError((), "'gre', 'replies' and 'drop_options' need IPv4")
        for link in self.bonds:
            _check_name("bonds", "link", link, network.link_spellings)
            hop = network.hops_named(link)[0]
            if hop.tail not in core and hop.head not in core:
                raise PlacedError(("bonds", link), "one of its ends must be no edge and no agent")
        for end in (end for ends in self.gre for end in ends):
            _check_name("gre", "router that is no edge and no agent", end, core)
        if any(first == second for first, second in self.gre):
            raise PlacedError(("gre",), "a tunnel needs two routers")
        for router in self.replies.keys() - {ALL}:
            _check_name("replies", "router", router, network.nodes)
        for router in self.spray:
            _check_name("spray", "router", router, network.routers_of(network.nodes))
            if self.needs_guest and router in core:
                raise PlacedError(("spray",), "a router in the guest kernel cannot spray")


def _check_name(key: str, what: str, name: str, known: Collection[str]) -> None:
    if name not in known:
        raise PlacedError((key,), unknown(what, name, known))
