"""The lab's own addresses, from the benchmarking range 198.18.0.0/15 (RFC 2544) or fd00::/8."""

from collections import defaultdict
from ipaddress import ip_network
from itertools import islice

from whichlink.model.errors import InputError
from whichlink.model.network import Network
from whichlink.model.network_file import Address

MIRROR_INTERFACE = "mirror"

# For links, hosts and routers.
_RANGES = {
    4: tuple(map(ip_network, ("198.18.0.0/17", "198.18.128.0/17", "198.19.0.0/16"))),
    6: tuple(map(ip_network, ("fd00:1::/64", "fd00:2::/48", "fd00::/64"))),
}
AGGREGATES = {4: "198.18.0.0/15", 6: "fd00::/8"}
_HOST_PREFIX_LENGTH = {4: 29, 6: 64}
_MAX_NODES, _MAX_LINKS = 4096, 16384


def with_lab_addresses(network: Network, ip_version: int = 4) -> Network:
    """The network with every address and prefix replaced, so that none is anyone's real one."""
    if len(network.nodes) > _MAX_NODES or len(network.links) > _MAX_LINKS:
        raise InputError(f"the lab has addresses for {_MAX_NODES} nodes and {_MAX_LINKS} links")
    for link in (link for link in network.links if network.lans.issuperset(link.ends)):
        raise InputError(f"the lab cannot link two LANs; merge {' and '.join(link.ends)}")
    if network.is_dual_stack and ip_version == 4:
        return with_both_families(network)
    return _in_one_family(network, ip_version)


def with_both_families(network: Network) -> Network:
    """The links' IPv6 addresses are among their nodes' `other_addresses`."""
    in_ipv4 = _in_one_family(network, 4)
    in_ipv6 = _in_one_family(network, 6)
    on_links = defaultdict[str, list[Address | None]](list)
    for hop in in_ipv6.hops.values():
        on_links[hop.tail].append(in_ipv6.interface_addresses(hop)[0])
    nodes = {
        name: node.with_fields(
            ipv6_address=in_ipv6.nodes[name].address, other_addresses=on_links[name]
        )
        for name, node in in_ipv4.nodes.items()
    }
    return in_ipv4.with_fields(nodes=nodes)


def _in_one_family(network: Network, ip_version: int) -> Network:
    links, hosts, routers = _RANGES[ip_version]
    subnets = hosts.subnets(new_prefix=_HOST_PREFIX_LENGTH[ip_version])
    prefixes, edges = list(islice(subnets, len(network.nodes))), set(network.edge_nodes)
    return network.with_fields(
        nodes={
            name: node.with_fields(
                address=routers[index + 1],
                ipv6_address=None,
                vrfs={},
                prefixes=[prefixes[index]] if name in edges else [],
                mirror=MIRROR_INTERFACE,
            )
            for index, (name, node) in enumerate(network.nodes.items())
        },
        links=[
            link.with_fields(
                addresses=(links[2 * index], links[2 * index + 1]), mirror=MIRROR_INTERFACE
            )
            for index, link in enumerate(network.links)
        ],
    )


def tunnel_address(tunnel: int, end: int, is_inner: bool) -> str:
    """An IPv4 address of one end of a tunnel, from the top of the routers' range."""
    return str(_RANGES[4][2][-2 - 4 * tunnel - 2 * is_inner - end])


def ip_version_of(network: Network) -> int:
    """Return 4 for a network that has both."""
    return 4 if network.is_dual_stack else next(iter(network.address_owners)).version


def gateway_and_host(network: Network, node: str) -> tuple[str, str]:
    """The addresses of an edge node and of the host behind it, on the wire between them."""
    prefix = network.nodes[node].prefixes[0]
    return str(prefix[1]), str(prefix[2])
