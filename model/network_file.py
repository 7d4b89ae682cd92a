"""The keys of a network file."""

import re
from ipaddress import IPv4Address, IPv4Network, IPv6Address, IPv6Network, ip_network
from operator import not_
from typing import Annotated, Any, Literal, Self

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    IPvAnyAddress,
    IPvAnyNetwork,
    field_serializer,
    field_validator,
    model_validator,
)

from whichlink.model.schema import PlacedError, TypedRecord, check_format
from whichlink.model.task import STAMP_PORT, Port
from whichlink.model.view import DEFAULT_VRF, View, VrfName

NETWORK_FORMAT = 1
LAST_RESORT_WEIGHT = 1e15
# Beside the weights, these keys decide on the routes.
NODE_ROUTING_KEYS = ("transit", "attached", "leaked", "announced")
LINK_ROUTING_KEYS = ("unused", "level", "level_2_weight")

Address = IPv4Address | IPv6Address
Prefix = IPv4Network | IPv6Network


def is_name(text: str) -> bool:
    return bool(text) and not re.search(r"[\x00-\x1f\x7f-\x9f\ud800-\udfff]", text)


def _check_name(name: str) -> str:
    if not is_name(name):
        raise ValueError(f"a name must not be empty or hold control characters, got {name!r}")
    return name


Name = Annotated[str, AfterValidator(_check_name)]
Ports = tuple[Name | None, Name | None]  # in the order of a link's ends; None where not known
Amount = Annotated[float, Field(ge=0, le=1e15)]
# The standard library's message says what is wrong with a prefix; pydantic's does not.
CheckedPrefix = Annotated[IPvAnyNetwork, BeforeValidator(lambda text: ip_network(str(text)))]
Addresses = Annotated[
    tuple[IPvAnyAddress, ...],
    Field(min_length=1, max_length=2),
    BeforeValidator(lambda given: given if isinstance(given, list | tuple) else [given]),
]


class Node(TypedRecord):
    id: Name | None = None  # by which a collector knows it, whatever else changes
    edge: bool = False
    lan: bool = False  # a switched segment, whose links are the routers' ports on it
    address: IPvAnyAddress | None = None
    ipv6_address: IPv6Address | None = None  # if `address` is IPv4, and the node has both
    vrfs: dict[VrfName, Addresses] = Field(default_factory=dict)  # where it has other addresses
    other_addresses: tuple[IPvAnyAddress, ...] = ()  # of interfaces, beyond those in `links`
    prefixes: tuple[CheckedPrefix, ...] = ()
    position: tuple[float, float] | None = None  # longitude and latitude, or any x and y
    station: bool = True  # may a ttl station stand here?
    station_cost: Amount = 1
    installed: bool = False  # a monitor stands here already
    mirror: str | None = None  # the interface on which this node's tap gets the traffic
    reflector: Literal["stateless", "stateful"] | None = None  # it answers STAMP without an agent
    stamp_port: Port = STAMP_PORT
    stamp_sender_port: Port | None = None  # if its reflector answers probes from no other
    transit: bool = True  # may routes between other nodes cross it?
    attached: bool = False  # its level-1 area may send it the traffic for other areas
    leaked: bool = False  # the other areas know a route to it, and need no default route
    # Who announces it in level 2: its area's exits, the same as part of a summary, or only itself.
    announced: Literal["by-exits", "in-summary", "by-itself"] = "by-exits"
    labels: dict[Name, str] = Field(default_factory=dict)

    def address_in(self, view: View) -> Address | None:
        own = self.vrfs.get(view.vrf or "", (self.address, self.ipv6_address))
        return next((one for one in own if one and view.family in (None, one.version)), None)

    @model_validator(mode="after")
    def _check_families(self) -> Self:
        if self.ipv6_address and self.address and self.address.version == 6:
            raise PlacedError(("ipv6_address",), "this goes with an 'address' that is IPv4")
        for name, own in self.vrfs.items():
            if name == DEFAULT_VRF:
                raise PlacedError(("vrfs", name), "give these as 'address' and 'ipv6_address'")
            if len({address.version for address in own}) < len(own):
                raise PlacedError(("vrfs", name), "expected at most one for each IP version")
        return self


class Link(TypedRecord):
    ends: tuple[str, str]
    id: Name | None = None
    weight: tuple[Amount, Amount] = (1, 1)  # from the first end, and from the second
    # No route takes it, in the same two directions.
    unused: tuple[bool, bool] = Field(default=(False, False), exclude_if=lambda own: not any(own))
    level: int | None = Field(default=None, ge=1, le=2)  # of IS-IS, unless it is in both
    # If it is in both, with another weight.
    level_2_weight: tuple[Amount, Amount] | None = Field(default=None, exclude_if=not_)
    # In the order of the ends. A port on a LAN needs only the router's.
    addresses: Annotated[tuple[IPvAnyAddress, ...], Field(min_length=1, max_length=2)] | None = None
    tap: bool = True  # may a tap be put here?
    tap_cost: Amount = 1
    operating_cost: Amount = 1  # of a tap here, for each packet a second that it samples
    failure_probability: float | None = Field(default=None, ge=0, lt=1)
    installed: bool = False
    mirror: str | None = None
    interfaces: Ports | None = None
    members: tuple[Ports, ...] = ()  # the cables of a bundle, whose own names are in `interfaces`
    labels: dict[Name, str] = Field(default_factory=dict)

    def weights_in(self, level: int) -> tuple[float, float] | None:
        """Return None if it is not in this level. A last resort is one in both levels."""
        if self.level not in (None, level):
            return None
        if level == 1 or not self.level_2_weight or LAST_RESORT_WEIGHT in self.weight:
            return self.weight
        return self.level_2_weight

    @field_validator("weight", "level_2_weight", "unused", mode="before")
    @classmethod
    def _one_value_serves_both_directions(cls, value: Any) -> Any:
        return value if isinstance(value, list | tuple | None) else (value, value)

    @field_serializer("weight", "level_2_weight", "unused")
    def _write_equal_values_once(self, value: tuple[float, float] | None) -> Any:
        return value[0] if value and value[0] == value[1] else value


class Path(TypedRecord):
    """A route in use. Traffic returns along it unless it is one-way or the way back is listed."""

    route: tuple[str, ...] = Field(min_length=2)
    via: tuple[str, ...] = ()  # picks among parallel links; otherwise the lightest is meant
    one_way: bool = False

    @model_validator(mode="before")
    @classmethod
    def _a_list_is_the_route(cls, data: Any) -> Any:
        return {"route": data} if isinstance(data, list | tuple) else data


class Demand(TypedRecord):
    source: str = Field(alias="from")
    target: str = Field(alias="to")
    rate: Amount  # packets a second


class NetworkFile(TypedRecord):
    """What one file says. It may refer to nodes and links that another file declares."""

    format: int = NETWORK_FORMAT
    nodes: dict[Name, Node] = Field(default_factory=dict)
    links: tuple[Link, ...] = ()
    paths: tuple[Path, ...] = ()
    demands: tuple[Demand, ...] = ()
    ecmp: bool | None = None

    def as_data(self) -> dict[str, Any]:
        """Plain data in the network file's shape, without the defaults."""
        return {"format": self.format} | self.model_dump(mode="json", exclude_defaults=True)

    @model_validator(mode="before")
    @classmethod
    def _check_format(cls, data: Any) -> Any:
        check_format(data, NETWORK_FORMAT)
        return data

    @field_validator("nodes", mode="before")
    @classmethod
    def _nodes_need_only_names(cls, nodes: Any) -> Any:
        if isinstance(nodes, list) and all(isinstance(name, str) for name in nodes):
            return {name: {} for name in nodes}
        if isinstance(nodes, dict):
            return {name: {} if node is None else node for name, node in nodes.items()}
        return nodes
