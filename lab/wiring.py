"""A network as it really is, which may differ from what whichlink is told of it."""

from functools import cached_property

from whichlink.lab.addresses import with_lab_addresses
from whichlink.lab.events.traffic import Ping, Scan, Traffic
from whichlink.lab.features import Features
from whichlink.model.network import Network
from whichlink.model.plan import Plan
from whichlink.model.route import Route
from whichlink.model.schema import Record

_GATEWAY, _UNUSED = 1, (4, 5, 6)  # places in an edge's prefix; the hosts are 2 and 3


class Wiring(Record):
    network: Network  # with the lab's addresses
    hidden_lans: tuple[str, ...] = ()  # nodes that are switches, beside those marked as LANs
    tunnels: tuple[tuple[str, str], ...] = ()  # the routers between the two ends are hidden
    has_hosts: bool = True  # behind each edge; otherwise the nodes send their own traffic
    has_arp: bool = False  # otherwise neighbours are permanent
    has_offloads: bool = True  # TSO and GSO
    features: Features = Features()
    with_agents: tuple[str, ...] = ()  # the nodes that run an agent at some time

    @cached_property
    def core(self) -> frozenset[str]:
        """These routers may run in the guest kernel. Under MPLS, they switch labels."""
        others = {*self.network.edge_nodes, *self.with_agents, *self.lans}
        return frozenset(self.network.nodes.keys() - others)

    @cached_property
    def all_tunnels(self) -> tuple[tuple[str, str], ...]:
        return *self.tunnels, *self.features.gre

    @cached_property
    def in_ipv6(self) -> "Wiring":
        """This is the IPv6 side of a network that has both. It has no tunnels, labels or hosts."""
        features = self.features.with_fields(mpls=None, vpn_labels=False, gre=(), replies={})
        network = with_lab_addresses(self.network, 6)
        return self.with_fields(network=network, features=features, tunnels=(), has_hosts=False)

    def members_of(self, link: str) -> int:
        """Return 0 for a link that is no bond."""
        named = self.network.hops_named
        bonds = {named(name)[0].link: members for name, members in self.features.bonds.items()}
        return bonds.get(named(link)[0].link, 0)

    def label_switched(self, route: Route) -> range:
        """Return the places of the hops that a packet takes with labels, if it has a first one.

        It gets its labels where it enters the core, if it is bound for the core's rim or beyond.
        """
        inside = [n for n, hop in enumerate(route) if self.core >= {hop.tail, hop.head}]
        if not self.features.mpls or not inside or not self.rim >= {route[inside[0]].tail}:
            return range(0)
        last = next((n for n in inside if n + 1 not in inside), inside[0])
        return range(inside[0], last + 1) if route[last].head in self.rim else range(0)

    @cached_property
    def rim(self) -> frozenset[str]:
        """These are the core's routers with a link out of it: under MPLS, the provider edges."""
        hops = self.network.hops.values()
        return frozenset(h.tail for h in hops if h.tail in self.core and h.head not in self.core)

    @cached_property
    def lans(self) -> frozenset[str]:
        return self.network.lans.union(self.hidden_lans)

    @property
    def edges_with_hosts(self) -> tuple[str, ...]:
        edges = self.network.edge_nodes if self.has_hosts else ()
        return tuple(name for name in edges if name not in self.lans)

    def host_address(self, node: str, host: int = 1) -> str:
        own = self.network.nodes[node]
        return str(own.prefixes[0][_GATEWAY + host] if self.has_hosts else own.address)

    def destinations(self, traffic: Traffic, target: str) -> list[str]:
        """The addresses that this traffic is sent to at the node."""
        node = self.network.nodes[target]
        if isinstance(traffic, Scan):
            return [str(node.prefixes[0][place]) for place in _UNUSED]
        if isinstance(traffic, Ping) and traffic.address != "host":
            is_gateway = traffic.address == "gateway" and self.has_hosts
            return [str(node.prefixes[0][_GATEWAY] if is_gateway else node.address)]
        return [self.host_address(target, traffic.host)]

    def ttls_to_reach(self, route: Route, hidden: frozenset[str] = frozenset()) -> list[int | None]:
        """For each hop, the TTL that runs out at its head; or None if no TTL does.

        The `hidden` routers forward a packet without counting its TTL down.
        """
        ttls: list[int | None] = []
        if self.features.mpls == "hide-ttl":
            hidden |= {route[place].head for place in self.label_switched(route)[:-1]}
        while rest := route[len(ttls) :]:
            length = (self.tunnel_at_start(rest) or (0, 1))[1]
            head = rest[length - 1].head
            is_passed = head in self.lans or (head in hidden and length < len(rest))
            ttl = None if is_passed else 1 + sum(map(bool, ttls))
            ttls += [*[None] * (length - 1), ttl]
        return ttls

    def tunnel_at_start(self, route: Route) -> tuple[int, int] | None:
        """The number of the tunnel that the route enters at once, and its length in hops."""
        for number, ends in enumerate(self.all_tunnels):
            for length, hop in enumerate(route, 1):
                if {route[0].tail, hop.head} == set(ends):
                    return number, length
        return None


def wiring_of(plan: Plan, features: Features) -> Wiring:
    """Return a network that is just as the plan has it."""
    return Wiring(network=plan.network, features=features, with_agents=nodes_with_agents(plan))


def nodes_with_agents(plan: Plan) -> tuple[str, ...]:
    return tuple(monitor.name for monitor in plan.monitors if plan.traits.sends_probes)
