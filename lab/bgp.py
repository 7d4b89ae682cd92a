"""Configures BGP as in a data centre: unnumbered links, an AS for each router, and ECMP."""

from collections.abc import Iterator

from whichlink.lab.layout import Layout
from whichlink.model.network import Network

_FIRST_PRIVATE_AS = 4_200_000_000
_HOLD_S = 6


def as_bgp_routes_it(network: Network) -> Network:
    """BGP counts hops, whatever the weights are."""
    links = [link.with_fields(weight=1) for link in network.links]
    return network.with_fields(ecmp=True, links=links)


def configuration(layout: Layout, node: str) -> Iterator[str]:
    network = layout.plan.network
    yield f"router bgp {_FIRST_PRIVATE_AS + list(network.nodes).index(node)}"
    yield from (f" bgp router-id {network.nodes[node].address}", " no bgp ebgp-requires-policy")
    yield from (" bgp bestpath as-path multipath-relax", f" timers bgp 1 {_HOLD_S}")
    for hop in (hop for hop in network.hops.values() if hop.tail == node):
        interface = layout.hop_strands[hop.name].sender.interface
        yield f" neighbor {interface} interface remote-as external"
        yield f" neighbor {interface} timers connect 1"
    yield from (" address-family ipv4 unicast", "  redistribute connected")
