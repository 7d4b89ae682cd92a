"""Probing stations and the links that each one watches.

Bejerano and Rastogi, "Robust Monitoring of Link Delays and Faults in IP Networks", IV and V.
"""

from collections.abc import Mapping

from whichlink.model.errors import InputError
from whichlink.model.network import Network
from whichlink.model.plan import Measurement, Monitor, Objective, Plan
from whichlink.model.route import Route, nodes_of, retraces
from whichlink.planner.cover import cover_bound, greedy_cover
from whichlink.planner.routing import Routing

Tree = dict[str, Route]
"""The links that a station can watch, each with the route that ends with it."""


def plan_ttl(network: Network) -> Plan:
    """Stations whose routing trees cover every link that any tree does, and a station per link."""
    routing = Routing(network)
    trees = {
        name: routing_tree(network, routing, name)
        for name, node in network.nodes.items()
        if node.station
    }
    if not any(trees.values()):
        raise InputError("no node that may hold a station has a symmetric route to another node")
    watchable = {name: frozenset(tree) for name, tree in trees.items()}
    chosen = set(greedy_cover(watchable))
    stations = {name: tree for name, tree in trees.items() if name in chosen}
    assigned = assign_probes(stations)
    routes = [assigned[link] for link in network.link_hops if link in assigned]
    return Plan(
        method="ttl",
        monitors=tuple(Monitor(name=name, node=name) for name in stations),
        measurements=tuple(
            Measurement(
                id=f"m{number}",
                route=nodes_of(route),
                links=tuple(hop.name for hop in route),
                roles=("detect", "diagnose"),
                monitors=(route[0].tail,),
            )
            for number, route in enumerate(routes, start=1)
        ),
        uncovered=tuple(link for link in network.link_hops if link not in assigned),
        ambiguous=(),
        objectives={
            "stations": Objective(value=len(stations), bound=cover_bound(watchable)),
            # A link's pair serves no other link, so the cheapest pair for each is the optimum.
            "probe_hops": Objective(
                value=(hops := sum(2 * len(route) - 1 for route in routes)), bound=hops
            ),
        },
        network=network,
    )


def routing_tree(network: Network, routing: Routing, station: str) -> Tree:
    """The links that `station` can watch.

    The difference of two round trips is one link's only if both replies retrace their probes.
    """
    tree: Tree = {}
    for target in network.nodes:
        route = routing.route(station, target)
        if route and all(
            retraces(routing.route(replier, station) or (), way_there)
            for replier, way_there in ((target, route), (route[-1].tail, route[:-1]))
        ):
            tree.setdefault(route[-1].link, route)
    return tree


def assign_probes(stations: Mapping[str, Tree]) -> dict[str, Route]:
    """Give each link to the station fewest hops away, and to the first of those on a tie.

    The paper's Lemma 2, and with it the isolation of a failed link, rests on this order.
    """
    assigned: dict[str, Route] = {}
    for tree in stations.values():
        for link, route in tree.items():
            if link not in assigned or len(route) < len(assigned[link]):
                assigned[link] = route
    return assigned
