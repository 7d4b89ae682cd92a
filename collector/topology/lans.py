"""Gives the segments that the routers list the shape that they have in the plan.

OSPF names a LAN by its designated router, which changes, and a LAN that is left with two routers is
read as a link. A plan may also have a link for each pair of a LAN's routers. None of that is a
change of the network, and no link may seem withdrawn for it.
"""

from itertools import combinations

from whichlink.model.network import Network
from whichlink.model.network_file import Address, Link, Node

_Port = tuple[str, float, Address | None]  # a router, its cost into the segment, and its address


def shaped_like(before: Network, read: Network) -> Network:
    if not before.lans and not read.lans:
        return read
    planned = {  # each port's LAN; or None for an address on a plain link
        address: next(iter(before.lans.intersection(link.ends)), None)
        for link in before.links
        for address in link.addresses or ()
    }
    nodes = {name: node for name, node in read.nodes.items() if not node.lan}
    links: list[Link] = []
    for name, ports in _segments(read).items():
        known = [planned[address] for _, _, address in ports if address and address in planned]
        lan = known[0] if known else name if name in read.lans else None
        if lan:
            nodes[lan] = Node(lan=True)
            links += [
                Link(
                    ends=(router, lan), weight=(cost, 0), addresses=(address,) if address else None
                )
                for router, cost, address in ports
            ]
        elif name in read.lans:
            links += [_between(*pair) for pair in combinations(ports, 2)]
        else:
            links.append(read.named_links[name])
    return read.with_fields(nodes=nodes, links=links)


def _segments(network: Network) -> dict[str, list[_Port]]:
    """Return the ports of each LAN, and of each other link."""
    segments: dict[str, list[_Port]] = {}
    for hop in network.hops.values():
        if hop.tail not in network.lans:
            port = hop.tail, hop.weight, network.interface_addresses(hop)[0]
            segments.setdefault(hop.head if hop.head in network.lans else hop.link, []).append(port)
    return segments


def _between(one: _Port, other: _Port) -> Link:
    addresses = (one[2], other[2]) if one[2] and other[2] else None
    return Link(ends=(one[0], other[0]), weight=(one[1], other[1]), addresses=addresses)
