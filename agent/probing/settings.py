"""What is set where a prober runs. No collector can override it."""

from collections.abc import Iterable
from dataclasses import dataclass
from ipaddress import ip_network
from typing import Literal, get_args

from whichlink.agent.probing.troubles import some_of
from whichlink.model.network_file import Address, Prefix
from whichlink.model.report import Trouble
from whichlink.model.task import AnyStream

OtherKind = Literal["tcp", "udp", "echo", "record-route"]
"""These probes give a second opinion on what the method's own probes show."""
OTHER_KINDS: tuple[OtherKind, ...] = get_args(OtherKind)

PRIVATE_PREFIXES = tuple(
    map(
        ip_network,
        (
            *("10.0.0.0/8", "100.64.0.0/10", "127.0.0.0/8", "172.16.0.0/12", "192.168.0.0/16"),
            *("198.18.0.0/15", "::1/128", "fc00::/7"),
        ),
    )
)


@dataclass(frozen=True)
class ProbeSettings:
    allowed: tuple[Prefix, ...] = PRIVATE_PREFIXES  # to send anything to, replies included
    max_rate: float = 2000  # probes a second, and as many replies
    sources: tuple[Address, ...] = ()  # at most one for each IP version
    interface: str | None = None  # or a VRF
    peers: tuple[Prefix, ...] = ()  # to reflect for, besides the plan's senders
    second_opinions: tuple[OtherKind, ...] = OTHER_KINDS
    shares_ports: bool = False  # with the agent's own sockets in other VRFs

    def allows(self, address: Address) -> bool:
        is_one_host = not (address.is_multicast or address.is_unspecified)
        # An IPv6 socket would send to such an address by IPv4, past the IPv4 prefixes.
        is_mapped = getattr(address, "ipv4_mapped", None) is not None
        return is_one_host and not is_mapped and any(address in own for own in self.allowed)

    def source_for(self, version: int) -> Address | None:
        return next((source for source in self.sources if source.version == version), None)

    def allowed_streams(
        self, streams: Iterable[AnyStream]
    ) -> tuple[list[AnyStream], tuple[Trouble, ...]]:
        """Return the streams that may be sent, and the trouble with the others, if any."""
        kept, barred, addresses = [], [], set[str]()
        for stream in streams:
            if outside := [address for address in stream.addresses if not self.allows(address)]:
                barred.append(stream.id)
                addresses.update(map(str, outside))
            else:
                kept.append(stream)
        if not barred:
            return kept, ()
        detail = (
            f"It does not probe addresses outside its --allow setting: {some_of(addresses)}. "
            "Add them to --allow, and restart the agent."
        )
        return kept, (Trouble(reason="not_allowed", detail=detail, streams=tuple(barred)),)
