"""Gives the segments that the routers list the shape that they have in the plan.

OSPF and IS-IS may name a LAN by its designated router, which changes, and a LAN that is left with
two routers is read as a link. A plan may also have a link for each pair of a LAN's routers. None of
that is a change of the network, and no link may seem withdrawn for it.
"""

from collections import Counter
from ipaddress import ip_network
from itertools import combinations
from typing import NamedTuple

from whichlink.model.network import Network
from whichlink.model.network_file import Address, Link, Node, Prefix


class _Port(NamedTuple):
    router: str
    cost: float  # into the segment
    address: Address | None
    subnet: Prefix | None  # IS-IS often gives this in place of the address
    is_unused: bool
    level: int | None
    level_2_cost: float | None


_Segments = dict[str, list[_Port]]


def shaped_like(before: Network, read: Network) -> Network:
    if not before.lans and not read.lans:
        return read
    nodes = {name: node for name, node in read.nodes.items() if not node.lan}
    links: list[Link] = []
    segments = _segments(read)
    planned = _planned_lans(before, read, segments)
    for name, ports in segments.items():
        if lan := planned.get(name, name if name in read.lans else None):
            nodes[lan] = Node(lan=True)
            links += [
                Link(
                    ends=(port.router, lan),
                    weight=(port.cost, 0),
                    unused=(port.is_unused, False),
                    level=port.level,
                    level_2_weight=None if port.level_2_cost is None else (port.level_2_cost, 0),
                    addresses=(port.address,) if port.address else None,
                    labels=_labels(port),
                )
                for port in ports
            ]
        elif name in read.lans:
            links += [_between(*pair) for pair in combinations(ports, 2)]
        else:
            links.append(read.named_links[name])
    return read.with_fields(nodes=nodes, links=links)


def is_same_link(one: Link, other: Link) -> bool:
    """Tell parallel links apart by their addresses, or by the subnet that stands for those."""
    if one.addresses and other.addresses:
        return set(one.addresses) == set(other.addresses)
    if one.addresses or other.addresses:
        numbered, subnet = (one, _subnet(other)) if one.addresses else (other, _subnet(one))
        return bool(subnet and any(address in subnet for address in numbered.addresses or ()))
    return _subnet(one) == _subnet(other)


def _planned_lans(before: Network, read: Network, segments: _Segments) -> dict[str, str | None]:
    """For each segment that the plan knows, return its LAN there, or None if it is plain links.

    A segment is known by an address or its subnet, and failing that by its routers.
    """
    old = _segments(before)
    known = _known_by_marks(old, segments)
    planned = {name: match if match in before.lans else None for name, match in known.items()}
    left = {name: frozenset(p.router for p in old[name]) for name in old.keys() - known.values()}
    lans = {name: left.pop(name) for name in sorted(before.lans) if name in left}
    plain, rest = Counter(left.values()), {}
    for name in (name for name in segments if name not in known):
        routers = frozenset(_old_name(before, read, port.router) for port in segments[name])
        if plain[routers]:
            plain[routers] -= 1
        else:
            rest[name] = routers
    for name, routers in sorted(rest.items(), key=lambda item: -len(item[1])):
        alike = [
            lan
            for lan, members in lans.items()
            if len(routers & members) > 1 and not (_marks(segments[name]) and _marks(old[lan]))
        ]
        if alike:
            planned[name] = lan = min(alike, key=lambda lan: len(routers ^ lans[lan]))
            del lans[lan]
        elif any(plain[frozenset(pair)] for pair in combinations(routers, 2)):
            planned[name] = None
    return planned


def _known_by_marks(old: _Segments, new: _Segments) -> dict[str, str]:
    """Match segments that have the same address or subnet, or one an address in the other's."""
    ports = [port for segments in (old, new) for own in segments.values() for port in own]
    lengths = {port.subnet.prefixlen for port in ports if port.subnet}

    def around(own: list[_Port]) -> list[Prefix]:
        return [
            ip_network((port.address, length), strict=False)
            for port in own
            for length in lengths
            if port.address and length <= port.address.max_prefixlen
        ]

    marks = {mark: name for name, own in old.items() for mark in _marks(own)}
    wider = {subnet: name for name, own in old.items() for subnet in around(own)} | marks
    known = {name: marks[m] for name, own in new.items() for m in around(own) if m in marks}
    return known | {name: wider[m] for name, own in new.items() for m in _marks(own) if m in wider}


def _old_name(before: Network, read: Network, name: str) -> str:
    address = read.nodes[name].address
    return (
        before.address_owners.get(address, name) if address and name not in before.nodes else name
    )


def _marks(ports: list[_Port]) -> list[Address | Prefix]:
    return [mark for port in ports for mark in (port.subnet, port.address) if mark]


def _segments(network: Network) -> _Segments:
    """Return the ports of each LAN, and of each other link."""
    segments: _Segments = {}
    for hop in network.hops.values():
        if hop.tail not in network.lans:
            link = network.named_links[hop.link]
            side = link.ends.index(hop.tail)
            port = _Port(
                hop.tail,
                hop.weight,
                network.interface_addresses(hop)[0],
                _subnet(link),
                link.unused[side],
                link.level,
                link.level_2_weight[side] if link.level_2_weight else None,
            )
            segments.setdefault(hop.head if hop.head in network.lans else hop.link, []).append(port)
    return segments


def _between(one: _Port, other: _Port) -> Link:
    level_2_weight = one.level_2_cost or one.cost, other.level_2_cost or other.cost
    return Link(
        ends=(one.router, other.router),
        weight=(one.cost, other.cost),
        unused=(one.is_unused, other.is_unused),
        level=one.level or other.level,
        level_2_weight=None if level_2_weight == (one.cost, other.cost) else level_2_weight,
        addresses=(one.address, other.address) if one.address and other.address else None,
        labels=_labels(one),
    )


def _subnet(link: Link) -> Prefix | None:
    try:
        return ip_network(link.labels["subnet"])
    except (KeyError, ValueError):
        return None


def _labels(port: _Port) -> dict[str, str]:
    return {"subnet": str(port.subnet)} if port.subnet else {}
