"""Draws the map from the believed routes, under names that stay as it grows.

- A node goes by its agent's name, by the network file's, or by the first address that it was
  known by.
- Each silent hop is a node such as ``[a*b]``, which lies between just these two. So a stretch is a
  row of links that are suspected together, and no link is invented across it.
- A link that routes have left stays for an hour, or for as long as it has an incident and agents
  that could measure it. It goes at once with those agents, if they are revoked or forgotten.
- What old routes showed of a router's addresses holds for a week.
"""

from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from ipaddress import ip_address
from itertools import pairwise
from math import inf

import networkx as nx

from whichlink.collector.topology.discovery.aliases import Pair, Recorded, routers_of
from whichlink.collector.topology.discovery.subnets import Subnets
from whichlink.model.link_info import LinkInfo
from whichlink.model.network import Network
from whichlink.model.network_file import Link, Node
from whichlink.model.route import Hop, Route, nodes_of
from whichlink.model.trace import SILENT, Hops, Host

LEFT_LINKS_KEPT_S = 3600.0
_LEFT_WALKS_KEPT_S = 7 * 86400.0
_MOST_LEFT_WALKS = 20_000

_Agents = tuple[str, ...]
"""The agents at the ends of a route."""


@dataclass(frozen=True)
class Atlas:
    network: Network = field(default_factory=Network)
    left_at: Mapping[str, float] = field(default_factory=dict)  # by link, if no route has it
    left_by: Mapping[str, tuple[_Agents, ...]] = field(default_factory=dict)  # its last routes
    routes: Mapping[Hops, Route] = field(default_factory=dict)  # by walk, unless that has a loop
    walks: Mapping[Hops, float] = field(default_factory=dict)  # when each was last in use
    renamed: Mapping[str, str] = field(default_factory=dict)  # the last map's nodes and links
    # For the links that no route between agents has crossed: the targets whose routes have.
    led_to: Mapping[str, Collection[str]] = field(default_factory=dict)
    node_of: Mapping[str, str] = field(default_factory=dict)  # by address

    def with_targets(self, before: "Atlas", walks: Iterable[tuple[Hops, str | None]]) -> "Atlas":
        """Each walk comes with its outside target, or with None if it is between agents."""
        led_to = defaultdict[str, set[str | None]](set)
        for link, targets in before.led_to.items():
            led_to[self.renamed.get(link, link)].update(targets)
        for walk, target in walks:
            for hop in self.routes.get(walk, ()):
                led_to[hop.link].add(target)
        outside = {
            link: sorted(filter(None, targets))
            for link, targets in led_to.items()
            if None not in targets and link in self.network.link_hops
        }
        return replace(self, led_to=outside)

    def links_seen_one_way(self) -> list[str]:
        """Return those that routes between agents cross, but all in one direction."""
        between = (
            route for route in self.routes.values() if self.network.nodes[route[-1].head].edge
        )
        hops = {hop.name: hop for route in between for hop in route}
        return sorted(hop.link for hop in hops.values() if hop.reverse_name not in hops)

    def possible_tunnels(self) -> list[str]:
        """Return the links that enter a router by the same port as another, as tunnels do.

        A link is none if its two routers have the two addresses of a point-to-point subnet. Nor
        is one that is seen one way only, which is rather the sign of a router in parts.
        """
        nodes = self.network.nodes
        between = {walk: own for walk, own in self.routes.items() if nodes[own[-1].head].edge}
        entering = defaultdict[str, set[Hop]](set)
        for walk, route in between.items():
            for address, hop in zip(walk[1:], route, strict=False):
                if self.node_of.get(address) == hop.head:
                    entering[address].add(hop)
        node_of = self.node_of
        of_agents = {a: node for a, node in node_of.items() if node in nodes and nodes[node].edge}
        subnets = Subnets(between, of_agents)
        mates = ((node, node_of.get(subnets.mate(one) or "")) for one, node in node_of.items())
        direct = set(map(frozenset, mates))
        shared = (own for one, own in entering.items() if len(own) > 1 and subnets.mate(one))
        hops = (hop for own in shared for hop in own)
        links = {hop.link for hop in hops if frozenset((hop.tail, hop.head)) not in direct}
        return sorted(links.difference(self.links_seen_one_way()))


@dataclass(frozen=True)
class Facts:
    """This is known beside the routes."""

    agents: Mapping[str, Host]
    aliases: Collection[Pair] = ()
    file: Network | None = None
    silent: Collection[str] = ()  # of the agents
    recorded: Collection[Recorded] = ()
    is_sprayed: bool = False  # some traces mix the hops of several routes

    @cached_property
    def owners(self) -> dict[str, str]:
        """An address that several live agents have, as on a container bridge, is nobody's."""
        claims = {
            (one.partition("/")[0], name): None
            for name, host in self.agents.items()
            for one in host.interfaces
        }
        of_the_live = {address for address, name in claims if name not in self.silent}
        valid = [(a, name) for a, name in claims if name not in self.silent or a not in of_the_live]
        counts = Counter(address for address, _ in valid)
        owners = {address: name for address, name in valid if counts[address] == 1}
        owners |= {host.address: name for name, host in reversed(list(self.agents.items()))}
        listed = self.file.owners if self.file else {}
        agent_of = {listed[address]: name for address, name in owners.items() if address in listed}
        return {address: agent_of.get(node, node) for address, node in listed.items()} | owners

    @cached_property
    def listed(self) -> dict[str, str]:
        """The file's name for each of its nodes that the map may have."""
        if not self.file:
            return {}
        named = {name: name for name in self.agents if name in self.file.nodes}
        return named | {self.owners[address]: node for address, node in self.file.owners.items()}

    @cached_property
    def _graph(self) -> "nx.Graph[str]":
        return nx.Graph(link.ends for link in (self.file.links if self.file else ()))

    def is_tunnel(self, tail: str, head: str) -> bool:
        """Say whether the file has routers between two that seem to be neighbours."""
        a, b, graph = self.listed.get(tail, ""), self.listed.get(head, ""), self._graph
        if not self.file or a not in graph or b not in graph or graph.has_edge(a, b):
            return False
        lans = self.file.lans
        return nx.has_path(graph, a, b) and lans.isdisjoint(nx.common_neighbors(graph, a, b))

    def node(self, name: str, address: str) -> Node:
        known = self.file.nodes[self.listed[name]] if self.file and name in self.listed else Node()
        is_agent = name in self.agents
        address = self.agents[name].address if is_agent else address
        return known.with_fields(address=address, edge=is_agent, prefixes=(), reflector=None)

    def link(self, tail: str, head: str) -> Link:
        """Parallel links are not told apart, so only a sole one gives its ports and labels."""
        ends = [self.listed.get(end, "") for end in (tail, head)]
        spellings = self.file.link_spellings if self.file else {}
        if not self.file or "--".join(ends) not in spellings or "--".join(ends) + "#2" in spellings:
            return Link(ends=(tail, head))
        known = LinkInfo.of(self.file, "--".join(ends))
        if known.ends[0] != ends[0]:  # its name and its ports are in the file's order
            tail, head = head, tail
        id = self.file.named_links[self.file.hops_named(known.link)[0].link].id
        ports = known.interfaces if any(known.interfaces) else None
        return Link(
            ends=(tail, head), id=id, interfaces=ports, members=known.members, labels=known.labels
        )


def draw(
    walks: Iterable[Hops],
    facts: Facts,
    before: Atlas,
    in_incidents: Collection[str],
    gone: Collection[str],
    now: float,
    given_up: Collection[str] = (),
) -> Atlas:
    """`gone` are the agents that have been revoked or forgotten since the last map.

    The links that are `given_up` led only to targets that are no longer watched.
    """
    in_use = dict.fromkeys(walks, now)
    oldest = now - _LEFT_WALKS_KEPT_S
    left = [walk for walk, at in before.walks.items() if walk not in in_use and at > oldest]
    known = in_use | {walk: before.walks[walk] for walk in left[:_MOST_LEFT_WALKS]}
    plain = _without_shared_addresses(known)
    interfaces = [one for host in facts.agents.values() for one in host.interfaces]
    routers = routers_of(
        dict.fromkeys(plain.values()),
        facts.owners,
        facts.aliases,
        interfaces,
        facts.recorded,
        facts.is_sprayed,
    )
    names, addresses = _names(routers, before.network, facts)
    paths = {walk: tuple(_path([names.get(one) for one in plain[walk]], facts)) for walk in in_use}
    paths = {walk: path for walk, path in paths.items() if len(set(path)) == len(path) > 1}

    renamed = {
        name: names.get(str(node.address), name) for name, node in before.network.nodes.items()
    }
    for walk, route in before.routes.items():  # a silent hop has only its place to be known by
        if SILENT in walk and len(path := paths.get(walk, ())) == len(route) + 1:
            places = zip(nodes_of(route), path, strict=True)
            renamed |= {old: new for old, new in places if not before.network.nodes[old].address}
    found = {frozenset(ends): ends for path in paths.values() for ends in pairwise(path)}
    links: dict[frozenset[str], tuple[str, ...]] = {}
    left_at: dict[frozenset[str], float] = {}
    left_by: dict[frozenset[str], tuple[_Agents, ...]] = {}
    last_routes = _last_routes(before)
    for name, link in before.network.named_links.items():
        ends = tuple(renamed[end] for end in link.ends)
        key = frozenset(ends)
        if key in found:
            links.setdefault(key, ends)
            continue
        if name in given_up:
            continue
        since = before.left_at.get(name, now)
        agents = tuple(end for end in link.ends if before.network.nodes[end].edge)
        routes = [
            own
            for own in last_routes.get(name) or [agents]
            if not any(agent in gone for agent in (*own, *agents))
        ]
        is_stretch = any(not before.network.nodes[end].address for end in link.ends)
        is_recent = not is_stretch and now < since + LEFT_LINKS_KEPT_S
        is_measurable = any(all(agent in facts.agents for agent in own) for own in routes)
        if len(key) == 2 and routes and (is_recent or (name in in_incidents and is_measurable)):
            links.setdefault(key, ends)
            left_at[key] = since
            left_by[key] = tuple(routes)
    links |= {key: ends for key, ends in found.items() if key not in links}

    old_nodes = {renamed[name]: node for name, node in before.network.nodes.items()}
    nodes = {
        name: facts.node(name, addresses[name])
        if name in addresses
        else old_nodes.get(name, Node(station=False))
        for name in dict.fromkeys(
            (*facts.agents, *(end for ends in links.values() for end in ends))
        )
    }
    network = Network(nodes=nodes, links=tuple(facts.link(*ends) for ends in links.values()))
    link_names = dict(zip(links, network.link_hops, strict=True))
    for name, link in before.network.named_links.items():
        renamed[name] = link_names.get(frozenset(renamed[end] for end in link.ends), name)
    hops = {(hop.tail, hop.head): hop for hop in network.hops.values()}
    return Atlas(
        network,
        {link_names[key]: since for key, since in left_at.items()},
        {link_names[key]: routes for key, routes in left_by.items()},
        {walk: tuple(hops[ends] for ends in pairwise(path)) for walk, path in paths.items()},
        known,
        {old: new for old, new in renamed.items() if old != new},
        node_of=names,
    )


def _last_routes(atlas: Atlas) -> Mapping[str, Collection[_Agents]]:
    """Return for each link the agents of the routes that cross it, or that last did."""
    crossing = defaultdict[str, dict[_Agents, None]](dict)
    for route in atlas.routes.values():
        ends = sorted((route[0].tail, route[-1].head))
        agents = tuple(end for end in ends if atlas.network.nodes[end].edge)
        for hop in route:
            crossing[hop.link][agents] = None
    return {**atlas.left_by, **crossing}


def _without_shared_addresses(walks: Collection[Hops]) -> dict[Hops, Hops]:
    """An address that one trace has twice, as an anycast gateway's, stands for no one router."""
    shared = {
        one
        for walk in walks
        if len(set(walk)) < len(walk)
        for one in walk[1:-1]
        if walk[1:-1].count(one) > 1
    }
    return {
        walk: (walk[0], *(SILENT if one in shared else one for one in walk[1:-1]), walk[-1])
        for walk in walks
    }


def _names(
    routers: Iterable[tuple[str | None, list[str]]], before: Network, facts: Facts
) -> tuple[dict[str, str], dict[str, str]]:
    """Return the node of each address, and the address that each node goes by."""
    ranks = {str(node.address): rank for rank, node in enumerate(before.nodes.values())}
    taken, names, addresses = set(facts.owners.values()), dict[str, str](), {}
    for name, own in routers:
        first = min(own, key=lambda one: (ranks.get(one, inf), ip_address(one).packed))
        name = name or (f"{first}'" if first in taken else first)
        names |= dict.fromkeys(own, name)
        addresses[name] = first
    return names, addresses


def _path(nodes: list[str | None], facts: Facts) -> Iterator[str]:
    """Name the silent hops alike in both directions."""
    known = [(place, name) for place, name in enumerate(nodes) if name]
    yield known[0][1]
    for (start, tail), (end, head) in pairwise(known):
        length = end - start - 1 or facts.is_tunnel(tail, head)
        name = f"[{min(tail, head)}*{max(tail, head)}]"
        hidden = [
            f"{name}{number + 1}/{length}" if length > 1 else name for number in range(length)
        ]
        yield from hidden if tail < head else hidden[::-1]
        yield head
