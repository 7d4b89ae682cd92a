"""Finds the nodes that a place stands for: a node's name, a site, or an address behind a node."""

from collections import defaultdict
from ipaddress import ip_address

from whichlink.collector.topology.names import Names
from whichlink.model.network import Network
from whichlink.model.network_file import Address
from whichlink.model.plan import Plan

_SITE = "site"


def nodes_at(place: str, plan: Plan, names: Names) -> list[str]:
    """Return none if the plan does not know the place. Of a site, the likeliest ends come first."""
    network = plan.network
    if (name := names.current(place)) in network.nodes:
        return [name]
    wanted = place.casefold()
    own = [
        name
        for name, node in network.nodes.items()
        if wanted in (name.casefold(), node.labels.get(_SITE, name).casefold())
    ]
    if own:
        ends = set(_ends(plan))
        return [name for name in own if name in ends] or own
    try:
        address = ip_address(place.strip("[]").partition("%")[0])
    except ValueError:
        return []
    owner = _owner(getattr(address, "ipv4_mapped", None) or address, network)
    return [owner] if owner else []


def sites_of(plan: Plan) -> dict[str, list[str]]:
    """Return the nodes at which traffic or probes end, by site. One without a site is its own."""
    sites = defaultdict[str, list[str]](list)
    for name in _ends(plan):
        sites[plan.network.nodes[name].labels.get(_SITE) or name].append(name)
    return dict(sites)


def _ends(plan: Plan) -> list[str]:
    monitors = (monitor.node for monitor in plan.monitors if monitor.node)
    return list(dict.fromkeys((*monitors, *plan.network.edge_nodes)))


def _owner(address: Address, network: Network) -> str | None:
    """A node's own address goes before any prefix, and a longer prefix before a shorter one."""
    if address in network.address_owners:
        return network.address_owners[address]
    fitting = [
        (prefix.prefixlen, name)
        for name, node in network.nodes.items()
        for prefix in node.prefixes
        if address in prefix
    ]
    return max(fitting)[1] if fitting else None
