"""The one entry to all planning methods."""

from collections.abc import Callable, Iterable
from typing import TYPE_CHECKING, Any

from whichlink.model.errors import InputError, unknown
from whichlink.model.network import Network
from whichlink.model.plan import Plan
from whichlink.model.registry import Registry
from whichlink.planner.formats.networkx_graph import from_networkx
from whichlink.planner.job import Job
from whichlink.planner.options import Options

if TYPE_CHECKING:
    import networkx as nx

# Each is imported when it is used, so that reading a network loads no solver.
PLANNERS: Registry[Callable[[Job], Plan]] = Registry(
    "method",
    {
        "passive": "whichlink.planner.passive:plan",
        "ttl": "whichlink.planner.ttl:plan",
        "end-to-end": "whichlink.planner.end_to_end:plan",
        "source-routed": "whichlink.planner.source_routed:plan",
        "flows": "whichlink.planner.flows:plan",
    },
)


def make_plan(network: "Network | nx.Graph[Any]", method: str, **options: Any) -> Plan:
    """Choose monitors and measurements for a network, or for a networkx graph.

    The options are the flags of `whichlink plan`, with underscores. A request that cannot be met
    raises an `InputError` that names the cause.

    >>> import networkx as nx
    >>> plan = make_plan(nx.cycle_graph(5), "ttl", survive=1)
    >>> len(plan.monitors), plan.objectives["stations"].bound
    (2, 2)
    """
    planner = PLANNERS[method]
    chosen = Options(**options)
    chosen.check(method)
    if not isinstance(network, Network):
        network = from_networkx(network)
    if not network.links:
        raise InputError("the network has no links")
    return planner(Job(_with_installed(network, chosen), method, chosen))


def reassign_probes(plan: Plan, failed: Iterable[str]) -> Plan:
    """A `ttl` plan's stations, with each link moved to one whose route avoids the failed links."""
    from whichlink.planner.ttl import reassign

    if not plan.traits.has_stations:
        raise InputError(f"only a ttl plan has probes to reassign, not a {plan.method} plan")
    return reassign(plan, {plan.network.hops_named(name)[0].link for name in failed})


def _with_installed(network: Network, options: Options) -> Network:
    if not options.installed:
        return network
    for name in sorted(network.lans.intersection(options.installed)):
        raise InputError(f"--installed: {name!r} is a LAN, where no agent can run")
    try:
        links = {network.hops_named(n)[0].link for n in options.installed if n not in network.nodes}
    except InputError:
        sites = [*network.nodes, *network.link_hops]
        stranger = next(name for name in options.installed if name not in sites)
        raise InputError(f"--installed: {unknown('node or link', stranger, sites)}") from None
    return network.with_fields(
        nodes={
            name: node.with_fields(installed=True) if name in options.installed else node
            for name, node in network.nodes.items()
        },
        links=[
            link.with_fields(installed=True) if name in links else link
            for name, link in network.named_links.items()
        ],
    )
