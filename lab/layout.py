"""Which namespaces, interfaces and wires stand for a plan.

Every wire passes through the hub namespace, which mirrors and impairs it. Routers are thus plain
Linux hosts that know nothing of faults, and whose firewall is free for users.

Names that reach `ip` and `nft` are made from numbers, never from users' text; the one exception is
an interface named after a neighbour whose name is plain.
"""

import re
from dataclasses import dataclass
from functools import cached_property

from whichlink.lab.addresses import gateway_and_host, ip_version_of
from whichlink.lab.wiring import Wiring
from whichlink.model.plan import Plan

HOSTS_INTERFACE = "hosts"


@dataclass(frozen=True)
class Port:
    namespace: str
    interface: str
    address: str
    prefix_length: int
    mac: str
    hub_interface: str


@dataclass(frozen=True)
class Tap:
    namespace: str
    hub_interface: str


@dataclass(frozen=True)
class Strand:
    """One direction of a wire."""

    sender: Port
    receiver: Port
    tap: Tap | None


class Layout:
    def __init__(self, plan: Plan, wiring: Wiring | None = None) -> None:
        """Without a wiring, the network is just as the plan has it."""
        self.plan, self.wiring = plan, wiring or Wiring(network=plan.network)
        self.network = network = self.wiring.network
        self.ip_version = ip_version_of(network)
        self.ip_versions = (4, 6) if network.is_dual_stack else (self.ip_version,)
        self.routers = {name: f"router{index}" for index, name in enumerate(network.nodes)}
        self.taps = {
            monitor.name: Tap(f"tap{index}", f"mirror{index}")
            for index, monitor in enumerate(plan.monitors)
            if not plan.traits.sends_probes
        }
        self.strands: list[Strand] = []
        self.hop_strands: dict[str, Strand] = {}
        self.host_strands: dict[str, Strand] = {}  # from the host behind an edge node, to it

        for index, (name, hops) in enumerate(network.link_hops.items()):
            addresses = network.named_links[name].addresses
            assert addresses
            ends = [
                (self.routers[hop.tail], _interface(hop.head, hop.suffix, index), str(address))
                for hop, address in zip(hops, addresses, strict=True)
            ]
            strands = self._add_wire(ends, addresses[0].max_prefixlen - 1, name)
            self.hop_strands |= {
                hop.name: strand for hop, strand in zip(hops, strands, strict=True)
            }
        for index, name in enumerate(self.wiring.edges_with_hosts):
            gateway, host = gateway_and_host(network, name)
            ends = [(f"host{index}", "eth0", host), (self.routers[name], HOSTS_INTERFACE, gateway)]
            prefix_length = network.nodes[name].prefixes[0].prefixlen
            self.host_strands[name] = self._add_wire(ends, prefix_length, name)[0]

    @property
    def hosts(self) -> dict[str, str]:
        return {name: strand.sender.namespace for name, strand in self.host_strands.items()}

    @cached_property
    def in_guest(self) -> frozenset[str]:
        """These are the namespaces of the routers that run in the guest kernel."""
        core = self.wiring.core if self.wiring.features.needs_guest else ()
        return frozenset(self.routers[name] for name in core)

    @cached_property
    def families(self) -> tuple["Layout", ...]:
        """These have the same namespaces and wires, and each the addresses of one IP version."""
        return (self, Layout(self.plan, self.wiring.in_ipv6)) if self.ip_versions[1:] else (self,)

    def strands_named(self, link: str) -> list[Strand]:
        return [self.hop_strands[hop.name] for hop in self.network.hops_named(link)]

    def reverse_of(self, strand: Strand) -> Strand:
        return self.strands[self.strands.index(strand) ^ 1]

    def namespace_of(self, monitor: str) -> str:
        return self.taps[monitor].namespace if monitor in self.taps else self.routers[monitor]

    def _add_wire(
        self, ends: list[tuple[str, str, str]], prefix_length: int, site: str
    ) -> tuple[Strand, Strand]:
        first, second = (
            Port(*end, prefix_length, "02:00:" + number.to_bytes(4).hex(":"), f"wire{number}")
            for number, end in enumerate(ends, start=len(self.strands))
        )
        spellings = self.network.link_spellings
        # The plan may write a link's ends in the other order.
        names = [n for n in self.taps if n in spellings and spellings[n][0].link == site]
        tap = self.taps.get(names[0] if names else site)
        both = Strand(first, second, tap), Strand(second, first, tap)
        self.strands += both
        return both


def _interface(neighbour: str, suffix: str, link_index: int) -> str:
    name = f"to-{neighbour}{suffix.replace('#', '.')}"
    is_plain = re.fullmatch(r"[A-Za-z0-9_-]+", neighbour) and len(name) <= 15
    return name if is_plain else f"link{link_index}"
