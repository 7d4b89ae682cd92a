"""A scenario's two networks: the real one, and the one that whichlink is told of."""

import random
from collections.abc import Collection
from itertools import count

import networkx as nx

from whichlink.lab.addresses import with_both_families, with_lab_addresses
from whichlink.lab.events import traffic
from whichlink.lab.scenarios.file import Growth, ScenarioFile
from whichlink.lab.wiring import Wiring
from whichlink.model.errors import unknown
from whichlink.model.methods import METHODS
from whichlink.model.network import Network
from whichlink.model.network_file import Link, Node
from whichlink.model.schema import Place, PlacedError
from whichlink.planner.routing import routing_of

_SECOND_LINK_CHANCE = 0.4


def networks_of(file: ScenarioFile, seed: int) -> tuple[Wiring, Network]:
    real = file.network or Network()
    told = file.told.network or real
    for name in told.nodes:
        _check_node(name, real.nodes, ("told", "network"))
    anchors = [
        n for n, node in told.nodes.items() if not node.edge and n not in (*file.lans, *real.lans)
    ]
    nodes, links = _additions(real, anchors or list(told.nodes), file.random, random.Random(seed))
    real, told = (
        network.with_fields(nodes=network.nodes | nodes, links=[*network.links, *links])
        for network in (real, told)
    )
    _check_wiring(file, real)
    numbered = with_lab_addresses(real, 6 if file.ipv6 else 4)
    wiring = Wiring(
        network=with_both_families(real) if file.dual_stack else numbered,
        features=file.routers,
        hidden_lans=file.lans,
        tunnels=file.tunnels,
        has_hosts=not METHODS[file.method].sends_probes,
        has_arp=True,
        has_offloads=file.offloads,
    )
    return wiring, _as_told(file, told, wiring.network)


def _additions(
    network: Network, anchors: list[str], growth: Growth, rng: random.Random
) -> tuple[dict[str, Node], list[Link]]:
    """New links outweigh all old ones together, so the routes between old nodes stay."""
    least = sum(max(link.weight) for link in network.links)
    names = (name for n in count(1) if (name := f"x{n}") not in network.nodes)
    nodes: dict[str, Node] = {}
    links = []
    routers = list(anchors)
    for is_edge in [False] * growth.routers + [True] * growth.edges:
        nodes[name := next(names)] = Node(edge=is_edge)
        degree = 1 if is_edge else 1 + (rng.random() < _SECOND_LINK_CHANCE)
        for neighbour in rng.sample(routers, min(degree, len(routers))):
            weight = least + rng.randint(100, 999)
            links.append(Link(ends=(neighbour, name), weight=(weight, weight)))
        if not is_edge:
            routers.append(name)
    return nodes, links


def _check_wiring(file: ScenarioFile, real: Network) -> None:
    if not real.links:
        raise PlacedError(("network",), "give a network with links, or 'random' routers and edges")
    graph: nx.Graph[str] = nx.Graph(link.ends for link in real.links)
    graph.add_nodes_from(real.nodes)
    if not nx.is_connected(graph):
        raise PlacedError(("network",), "some of its nodes have no way to the others")
    for index, lan in enumerate(file.lans):
        _check_node(lan, real.nodes, ("lans", index))
        if not set(graph[lan]).isdisjoint(file.lans):
            raise PlacedError(("lans", index), "two LANs that are linked are one; merge them")
    for index, ends in enumerate(file.tunnels):
        for end in ends:
            _check_node(end, real.nodes.keys() - set(file.lans), ("tunnels", index))
        if ends[0] == ends[1]:
            raise PlacedError(("tunnels", index), f"{ends[0]!r} is at both ends")
    if file.ipv6 and file.tunnels:
        raise PlacedError(("ipv6",), "this does not go with 'tunnels'")
    is_plain = all(
        isinstance(one, traffic.Udp | traffic.Tcp | traffic.ShortTcp) for one in file.traffic
    )
    if file.ipv6 and not (is_plain or METHODS[file.method].sends_probes):
        raise PlacedError(("ipv6",), "between taps, this goes only with udp, tcp and short-tcp")
    if file.dual_stack and (file.ipv6 or file.discover or not METHODS[file.method].sends_probes):
        raise PlacedError(("dual_stack",), "this goes with neither taps, 'discover' nor 'ipv6'")
    if real.paths and (file.lans or file.tunnels):
        raise PlacedError(("network",), "with LANs or tunnels, routes go by weight and not 'paths'")


def _as_told(file: ScenarioFile, told: Network, real: Network) -> Network:
    """The told network, with the real one's addresses."""
    routing, links = routing_of(real), []
    for link, (hop, _) in zip(told.links, told.link_hops.values(), strict=True):
        # A link that does not really exist stands for the route between its ends.
        route = real.link_spellings.get(hop.name) or routing.shortest(hop.tail, hop.head)
        assert route
        addresses = real.interface_addresses(route[0])[0], real.interface_addresses(route[-1])[1]
        mirror = real.named_links[route[0].link].mirror
        own = addresses if file.told.link_addresses else None
        links.append(link.with_fields(addresses=own, mirror=mirror))
    for index, station in enumerate(file.stations):
        _check_node(station, told.nodes, ("stations", index))
    nodes = {}
    for name, node in told.nodes.items():
        true = real.nodes[name]
        nodes[name] = node.with_fields(
            address=true.address,
            ipv6_address=true.ipv6_address,
            other_addresses=true.other_addresses,
            vrfs={},
            prefixes=true.prefixes,
            mirror=true.mirror,
        )
        if file.stations:
            is_station = name in file.stations
            nodes[name] = nodes[name].with_fields(station=is_station, installed=is_station)
    return told.with_fields(nodes=nodes, links=links)


def _check_node(name: str, known: Collection[str], place: Place) -> None:
    if name not in known:
        raise PlacedError(place, unknown("node", name, known))
