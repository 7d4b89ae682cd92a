"""The network: what the operator knows about routers, links and traffic."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator
from functools import cached_property
from itertools import pairwise
from typing import Self, TypeVar, get_args

from pydantic import (
    model_validator,
)

from whichlink.model.errors import InputError, unknown
from whichlink.model.network_file import Address, Link, NetworkFile, Path, Prefix
from whichlink.model.route import Hop, Route
from whichlink.model.schema import Place, PlacedError
from whichlink.model.view import Family, View

_Numbered = TypeVar("_Numbered", bound=Address | Prefix)


class Network(NetworkFile):
    """A whole network: every node and link that it refers to exists."""

    @cached_property
    def link_hops(self) -> dict[str, tuple[Hop, Hop]]:
        """Each link's name and its two directions, in the order of `links`."""
        return {forward.link: (forward, back) for forward, back in self._name_links()}

    @cached_property
    def named_links(self) -> dict[str, Link]:
        return dict(zip(self.link_hops, self.links, strict=True))

    @cached_property
    def hops(self) -> dict[str, Hop]:
        return {hop.name: hop for both in self.link_hops.values() for hop in both}

    @cached_property
    def edge_nodes(self) -> tuple[str, ...]:
        """Where traffic enters and leaves: the marked nodes, or all if none is marked."""
        marked = tuple(name for name, node in self.nodes.items() if node.edge)
        return marked or self.routers_of(self.nodes)

    @cached_property
    def explicit_routes(self) -> dict[tuple[str, str], Route]:
        """The routes that `paths` gives, by source and destination."""
        listed: dict[tuple[str, str], Route] = {}
        returning: dict[tuple[str, str], Route] = {}
        for index, path in enumerate(self.paths):
            route = self._route_of(path, ("paths", index))
            source, target = path.route[0], path.route[-1]
            if listed.setdefault((source, target), route) != route:
                raise PlacedError(
                    ("paths", index), f"another path already leads from {source!r} to {target!r}"
                )
            if not path.one_way:
                returning[target, source] = tuple(self.hops[h.reverse_name] for h in route[::-1])
        return listed | {pair: route for pair, route in returning.items() if pair not in listed}

    @cached_property
    def address_owners(self) -> dict[Address, str]:
        """The node behind every known address, its interfaces' included."""
        others = {own: name for name, node in self.nodes.items() for own in node.other_addresses}
        return others | {address: node for _, address, node in self._addresses()}

    @cached_property
    def owners(self) -> dict[str, str]:
        """`address_owners`, keyed by each address's text, as agents report it."""
        return {str(address): node for address, node in self.address_owners.items()}

    @cached_property
    def lans(self) -> frozenset[str]:
        return frozenset(name for name, node in self.nodes.items() if node.lan)

    @cached_property
    def is_dual_stack(self) -> bool:
        return any(node.ipv6_address for node in self.nodes.values())

    def families_in(self, vrf: str | None) -> tuple[Family, ...]:
        """Return the IP versions of which some node has an address there."""
        nodes = self.nodes.values()
        if any(vrf in node.vrfs for node in nodes):
            found = {one.version for node in nodes for one in node.vrfs.get(vrf or "", ())}
        else:
            found = {one.version for n in nodes for one in (n.address, n.ipv6_address) if one}
        return tuple(family for family in get_args(Family) if family in found)

    def in_view(self, view: View) -> Self:
        """Return the network as the traffic of a view has it: each node has just one address."""

        def kept(addresses: Iterable[_Numbered]) -> list[_Numbered]:
            return [one for one in addresses if view.family in (None, one.version)]

        # A VRF's own addresses may well be those of other nodes in the default one.
        is_apart = any(view.vrf in node.vrfs for node in self.nodes.values())
        nodes = {
            name: node.with_fields(
                address=node.address_in(view) if view.vrf in node.vrfs or not is_apart else None,
                ipv6_address=None,
                vrfs={},
                other_addresses=() if is_apart else kept(node.other_addresses),
                prefixes=() if is_apart else kept(node.prefixes),
            )
            for name, node in self.nodes.items()
        }
        links = [
            link
            if not is_apart and all(kept([address]) for address in link.addresses or ())
            else link.with_fields(addresses=None)
            for link in self.links
        ]
        return self.with_fields(nodes=nodes, links=links)

    @cached_property
    def has_levels(self) -> bool:
        return any(link.level or link.level_2_weight for link in self.links)

    @cached_property
    def has_plain_routes(self) -> bool:
        """Whether the weights alone decide on the routes."""
        is_open = all(node.transit for node in self.nodes.values())
        return is_open and not self.has_levels and not any(any(k.unused) for k in self.links)

    def weights_in(self, level: int) -> dict[Hop, float]:
        """Return the hops that routes of this IS-IS level may take, with their weights there."""
        found: dict[Hop, float] = {}
        for link, hops in zip(self.links, self.link_hops.values(), strict=True):
            if weights := link.weights_in(level):
                directions = zip(hops, weights, link.unused, strict=True)
                found |= {hop: weight for hop, weight, is_unused in directions if not is_unused}
        return found

    def routers_of(self, nodes: Iterable[str]) -> tuple[str, ...]:
        """Return the route's nodes without its LANs, which do not lower a TTL."""
        return tuple(name for name in nodes if name not in self.lans)

    def hops_named(self, name: str) -> tuple[Hop, ...]:
        """The one direction of ``a->b``, or the two of ``a--b`` or ``b--a``."""
        if name not in self.link_spellings:
            raise InputError(self.why_no_link(name))
        return self.link_spellings[name]

    def why_no_link(self, name: str) -> str:
        """If both ends are right, the nearest name would be that of another circuit."""
        ends = re.split("--|->", name)
        if len(ends) == 2 and ends[0] != ends[1] and all(end in self.nodes for end in ends):
            return f"unknown link {name!r}: no link joins {ends[0]} and {ends[1]}"
        return unknown("link", name[:200], self.link_spellings)

    def interface_addresses(self, hop: Hop) -> tuple[Address | None, Address | None]:
        """Return the addresses of a hop's two interfaces, the sender's first."""
        link = self.named_links[hop.link]
        first, second = self._addresses_of(link)
        return (first, second) if link.ends[0] == hop.tail else (second, first)

    def far_address(self, hop: Hop) -> Address | None:
        """Return the address to probe at a hop's far end: the node's, or else its interface's."""
        return self.nodes[hop.head].address or self.interface_addresses(hop)[1]

    def with_edges(self, names: Iterable[str]) -> Self:
        """The same network with just these nodes marked as edges."""
        edges = set(names) - self.lans
        for name in sorted(edges - self.nodes.keys()):
            raise InputError(unknown("node", name, self.nodes))
        return self.with_fields(
            nodes={name: node.with_fields(edge=name in edges) for name, node in self.nodes.items()}
        )

    @cached_property
    def link_spellings(self) -> dict[str, tuple[Hop, ...]]:
        """Every name that a link goes by, with the directions that it means."""
        names: dict[str, tuple[Hop, ...]] = {}
        for index, both in enumerate(self._name_links()):
            spellings: dict[str, tuple[Hop, ...]] = {hop.name: (hop,) for hop in both}
            spellings |= {f"{hop.tail}--{hop.head}{hop.suffix}": both for hop in both}
            for name in spellings:
                if name in names or name in self.nodes:
                    raise PlacedError(("links", index), f"{name!r} would name two different things")
            names |= spellings
        return names

    def _name_links(self) -> Iterator[tuple[Hop, Hop]]:
        seen: Counter[frozenset[str]] = Counter()
        for link in self.links:
            (first, second), pair = link.ends, frozenset(link.ends)
            seen[pair] += 1
            suffix = f"#{seen[pair]}" if seen[pair] > 1 else ""
            name = f"{first}--{second}{suffix}"
            yield (
                Hop(first, second, suffix, name, link.weight[0]),
                Hop(second, first, suffix, name, link.weight[1]),
            )

    @cached_property
    def _hops_between(self) -> dict[tuple[str, str], list[Hop]]:
        between: dict[tuple[str, str], list[Hop]] = {}
        for hop in self.hops.values():
            between.setdefault((hop.tail, hop.head), []).append(hop)
        return between

    def _route_of(self, path: Path, place: Place) -> Route:
        for node, visits in Counter(path.route).items():
            self._check_node(node, place)
            if visits > 1:
                raise PlacedError(place, f"the path passes {node!r} twice")
        wanted = {name: self.link_spellings.get(name, ()) for name in path.via}
        picked = {hop for hops in wanted.values() for hop in hops}
        route = []
        for tail, head in pairwise(path.route):
            if (tail, head) not in self._hops_between:
                raise PlacedError(place, f"no link joins {tail!r} and {head!r}")
            parallel = self._hops_between[tail, head]
            route.append(min(parallel, key=lambda hop: (hop not in picked, hop.weight)))
        for name, hops in wanted.items():
            if not set(hops) & set(route):
                raise PlacedError((*place, "via"), f"{name!r} is no link of this path")
        return tuple(route)

    def _addresses(self) -> Iterator[tuple[Place, Address, str]]:
        for name, node in self.nodes.items():
            if node.address:
                yield ("nodes", name, "address"), node.address, name
            if node.ipv6_address:
                yield ("nodes", name, "ipv6_address"), node.ipv6_address, name
        for index, link in enumerate(self.links):
            for address, end in zip(self._addresses_of(link), link.ends, strict=True):
                if address:
                    yield ("links", index, "addresses"), address, end

    def _addresses_of(self, link: Link) -> tuple[Address | None, Address | None]:
        if not link.addresses:
            return None, None
        if link.addresses[1:]:
            return link.addresses[0], link.addresses[1]
        return (None, link.addresses[0]) if link.ends[0] in self.lans else (link.addresses[0], None)

    def _prefixes(self) -> Iterator[tuple[Place, Prefix, str]]:
        for name, node in self.nodes.items():
            for prefix in node.prefixes:
                yield ("nodes", name, "prefixes"), prefix, name

    def _check_node(self, name: str, place: Place) -> None:
        if name not in self.nodes:
            raise PlacedError(place, unknown("node", name, self.nodes))

    @model_validator(mode="after")
    def _check_references(self) -> Self:
        for index, link in enumerate(self.links):
            for end in link.ends:
                self._check_node(end, ("links", index, "ends"))
            if link.ends[0] == link.ends[1]:
                raise PlacedError(("links", index, "ends"), f"{link.ends[0]!r} is at both ends")
            if len(link.addresses or ()) == 1 and len(self.routers_of(link.ends)) != 1:
                problem = "expected one for each end; only a port on a LAN has a single one"
                raise PlacedError(("links", index, "addresses"), problem)
        for name in sorted(self.lans):
            for key in ("edge", "installed", "reflector"):
                if getattr(self.nodes[name], key):
                    raise PlacedError(
                        ("nodes", name, key), "a LAN is no host, so this cannot be set"
                    )
        for index, demand in enumerate(self.demands):
            self._check_node(demand.source, ("demands", index, "from"))
            self._check_node(demand.target, ("demands", index, "to"))
        for key, parts in (("nodes", self.nodes.items()), ("links", enumerate(self.links))):
            ids = set()
            for place_in, part in parts:
                if part.id and part.id in ids:
                    raise PlacedError((key, place_in, "id"), f"the id {part.id!r} is used twice")
                ids.add(part.id)
        owners: dict[Address | Prefix, str] = {}
        for place, owned, node in (*self._addresses(), *self._prefixes()):
            if owners.setdefault(owned, node) != node:
                raise PlacedError(place, f"{owned} already belongs to {owners[owned]!r}")
        in_vrfs: dict[tuple[str, Address], str] = {}
        for name, own in self.nodes.items():
            for key_in in ((vrf, one) for vrf, listed in own.vrfs.items() for one in listed):
                if in_vrfs.setdefault(key_in, name) != name:
                    problem = f"{key_in[1]} already belongs to {in_vrfs[key_in]!r}"
                    raise PlacedError(("nodes", name, "vrfs", key_in[0]), problem)
        _ = self.link_spellings, self.explicit_routes  # building them checks them
        return self
