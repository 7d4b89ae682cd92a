"""The lab's own addresses, all from the benchmarking range 198.18.0.0/15 (RFC 2544)."""

from ipaddress import IPv4Network

from whichlink.model.errors import InputError
from whichlink.model.network import Network

MIRROR_INTERFACE = "mirror"

_LINKS = IPv4Network("198.18.0.0/17")
_HOSTS = IPv4Network("198.18.128.0/17")
_ROUTERS = IPv4Network("198.19.0.0/16")
_HOST_PREFIX_LENGTH = 29


def with_lab_addresses(network: Network) -> Network:
    """The network with every address and prefix replaced, so that none is anyone's real one."""
    prefixes = list(_HOSTS.subnets(new_prefix=_HOST_PREFIX_LENGTH))
    max_links = _LINKS.num_addresses // 2
    if len(network.nodes) > len(prefixes) or len(network.links) > max_links:
        raise InputError(f"the lab has addresses for {len(prefixes)} nodes and {max_links} links")
    edges = set(network.edge_nodes)
    return network.with_fields(
        nodes={
            name: node.with_fields(
                address=_ROUTERS[index + 1],
                prefixes=[prefixes[index]] if name in edges else [],
                mirror=MIRROR_INTERFACE,
            )
            for index, (name, node) in enumerate(network.nodes.items())
        },
        links=[
            link.with_fields(
                addresses=(_LINKS[2 * index], _LINKS[2 * index + 1]), mirror=MIRROR_INTERFACE
            )
            for index, link in enumerate(network.links)
        ],
    )


def gateway_and_host(network: Network, node: str) -> tuple[str, str]:
    """The addresses of an edge node and of the host behind it, on the wire between them."""
    prefix = network.nodes[node].prefixes[0]
    return str(prefix[1]), str(prefix[2])
