"""Probing stations and the links that each one watches.

Bejerano and Rastogi, "Robust Monitoring of Link Delays and Faults in IP Networks", IV to VI.
"""

from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from whichlink.model.errors import InputError
from whichlink.model.plan import Objective, Plan
from whichlink.model.route import Hop, Route, nodes_of, retraces
from whichlink.planner.job import Job
from whichlink.planner.options import Options
from whichlink.planner.solving.cover import Sets, incidence, solve_cover
from whichlink.planner.solving.multicover import MultiCover, solve_multicover
from whichlink.planner.solving.search import objective
from whichlink.planner.splitting import round_trip_shares

_AT_THE_STATION = -1
_ROUTES_TRIED = 64

_Found = dict[int, tuple[int, int, str]]
"""For each link, this has the link before it, the hops to its far end, and that end."""


class Reach(NamedTuple):
    """The links that a station can watch; for each the link before it, and its far end.

    A LAN answers no probe, so the far end of a link that leads into one is a router beyond it.
    """

    links: NDArray[np.int32]
    parents: NDArray[np.int32]
    hops: NDArray[np.int32]
    far_ends: list[str]


def plan(job: Job) -> Plan:
    """Stations whose routing trees cover the links, even after failures, and a station per link."""
    nodes = job.network.nodes
    sites = job.network.routers_of(n for n, node in nodes.items() if node.station or node.installed)
    reaches = dict(reaches_of(job, list(sites)))
    reachable = {link for reach in reaches.values() for link in reach.links.tolist()}
    indirect = _indirect_routes(job, list(reaches), set(job.targets) - reachable)
    why_not = "no node that may hold a station has a route that ends with it"
    targets = job.reachable_targets(reachable.union(indirect), why_not)
    targets = [link for link in targets if link in reachable]
    needed = {route[0].tail for route in indirect.values()}
    names = list(reaches)
    costs = np.array([nodes[name].station_cost for name in names], np.float64)
    pinned = [
        number for number, name in enumerate(names) if nodes[name].installed or name in needed
    ]
    if job.options.survive:
        problem = _resilient(job, list(reaches.values()), targets)
        chosen, bound = solve_multicover(problem, costs, pinned, job.search, "stations")
    else:
        matrix = incidence([reach.links.tolist() for reach in reaches.values()], len(job.links))
        chosen, bound = solve_cover(Sets(matrix[:, targets], costs, pinned), job.search, "stations")

    name = "stations" if (costs == 1).all() else "station_cost"
    stations = {names[number]: reaches[names[number]] for number in sorted(chosen)}
    return _finish(job, stations, {name: objective(costs[chosen].sum(), bound)})


def reassign(before: Plan, failed: Collection[str]) -> Plan:
    """Section VI-D. Routes without a failed link stay as they were, so no new trees are needed."""
    job = Job(before.network, "ttl", Options(**before.options))
    stations = dict(reaches_of(job, [monitor.name for monitor in before.monitors]))
    return _finish(job, stations, before.objectives, failed)


def reaches_of(job: Job, stations: list[str]) -> Iterator[tuple[str, Reach]]:
    """The difference of two round trips is one link's only if both replies retrace their probes."""
    listed: defaultdict[str, set[str]] = defaultdict(set)
    for source, target in job.network.explicit_routes:
        listed[source].add(target)
        listed[target].add(source)
    link_of, routing, lans = job.index, job.routing, job.network.lans

    for station in stations:
        found: _Found = {}
        arrivals = {station: (_AT_THE_STATION, 0)}
        to_check = set(listed[station])
        for node, hop in routing.two_way_tree(station).items():
            parent, hops = arrivals[hop.tail]
            arrivals[node] = link_of[hop.link], hops + 1
            if hop.tail in listed[station]:
                to_check.add(node)
            elif node not in to_check:
                found[link_of[hop.link]] = parent, hops + 1, node
        for node in sorted(to_check):
            if (route := routing.route(station, node)) and all(
                retraces(routing.route(replier, station) or (), way_there)
                for replier, way_there in ((node, route), (route[-1].tail, route[:-1]))
            ):
                parent = link_of[route[-2].link] if route[1:] else _AT_THE_STATION
                found.setdefault(link_of[route[-1].link], (parent, len(route), node))
        for hop in _tied_links_at(job, station):
            found.setdefault(link_of[hop.link], (_AT_THE_STATION, 1, hop.head))
        found = _beyond_lans(found, lans) if lans else found
        columns = np.array([(link, *entry[:2]) for link, entry in found.items()], np.int32)
        links, parents, depths = columns.reshape(-1, 3).T
        yield station, Reach(links, parents, depths, [entry[2] for entry in found.values()])


def _beyond_lans(found: _Found, lans: Collection[str]) -> _Found:
    """Give each link into a LAN the far end of a link out of it, or drop it if there is none."""
    kept = {link: entry for link, entry in found.items() if entry[2] not in lans}
    for parent, hops, far_end in list(kept.values()):
        while parent in found and parent not in kept:
            kept[parent] = found[parent][0], hops, far_end
            parent = found[parent][0]
    return kept


def _tied_links_at(job: Job, station: str) -> list[Hop]:
    """Such as parallel ones. Probes between their interface addresses keep to them."""
    hops = job.routing.hops_from(station) if job.network.ecmp else ()
    return [hop for hop in hops if job.routing.uses(hop, station, hop.head)]


def _indirect_routes(
    job: Job, stations: list[str], links: Collection[int], failed: Collection[str] = ()
) -> dict[int, Route]:
    """For links that stations reach only by one of several routes, or with another way back."""
    found, routing = {}, job.routing
    for link in sorted(links):
        ways = [
            route
            for hop in job.network.link_hops[job.links[link]]
            if routing.uses(hop, hop.tail, hop.head) and hop.head not in job.network.lans
            for station in stations
            if routing.uses(hop, station, hop.head)
            for route in routing.routes(station, hop.head, _ROUTES_TRIED)
            if route[-1] == hop and not any(other.link in failed for other in route[:-1])
        ]
        if ways:
            found[link] = min(ways, key=len)
    return found


def assign_probes(
    job: Job, stations: Mapping[str, Reach], failed: Collection[str] = ()
) -> dict[int, Route]:
    """Give each link to the station whose two probes cost least, and to the first on a tie.

    The paper's Lemma 2, and with it the isolation of a failed link, rests on this order. A link's
    probes serve no other link, so this is the cheapest assignment there is for these stations.
    """
    assigned: dict[int, tuple[int, str, str]] = {}
    targets = set(job.targets)
    for station, reach in stations.items():
        for link, hops, far_end in zip(
            reach.links.tolist(), reach.hops.tolist(), reach.far_ends, strict=True
        ):
            cost = _probe_cost(job, hops)
            if link not in targets or (link in assigned and assigned[link][0] <= cost):
                continue
            way = job.routing.route(station, far_end) if failed and hops > 1 else None
            if not any(hop.link in failed and job.index[hop.link] != link for hop in way or ()):
                assigned[link] = cost, station, far_end
    # Sorted by station, so that each one's tree is worked out once.
    by_station = sorted(assigned, key=lambda link: assigned[link][1])
    routes = {link: _route_to(job, link, *assigned[link][1:]) for link in by_station}
    return dict(sorted(routes.items()))


def _route_to(job: Job, link: int, station: str, far_end: str) -> Route:
    hops = job.network.link_hops[job.links[link]]
    direct = tuple(hop for hop in hops if (hop.tail, hop.head) == (station, far_end))
    return direct or job.routing.route(station, far_end) or ()


def _probe_cost(job: Job, hops: int) -> int:
    return 2 * hops - 1 if job.options.probe_cost == "hops" else min(hops, 2)


def _resilient(job: Job, reaches: list[Reach], targets: list[int]) -> MultiCover:
    """Lemma 3: a link needs a station at one end, or K that reach it over different links."""
    need = job.options.survive + 1
    is_target = np.isin(np.arange(len(job.links)), targets)
    ways = [
        (reach.links.astype(np.int64) * (len(job.links) + 1) + reach.parents + 1)[
            is_target[reach.links]
        ]
        for reach in reaches
    ]
    distinct, numbers = np.unique(np.concatenate(ways), return_inverse=True)
    links, parents = np.divmod(distinct, len(job.links) + 1)
    worth = np.where(parents - 1 == _AT_THE_STATION, need, 1)
    available = np.bincount(links, worth, len(job.links))
    for link in (link for link in targets if available[link] < need):
        raise InputError(
            f"--survive {need - 1}: no station may stand at an end of {job.links[link]}, and those "
            f"that may have only {available[link]:.0f} of the {need} separate ways to it"
        )
    rows = np.split(numbers, np.cumsum([len(way) for way in ways])[:-1])
    return MultiCover(incidence([row.tolist() for row in rows], len(distinct)), links, worth, need)


def _finish(
    job: Job,
    stations: Mapping[str, Reach],
    objectives: Mapping[str, Objective],
    failed: Collection[str] = (),
) -> Plan:
    routes = assign_probes(job, stations, failed)
    indirect = _indirect_routes(job, list(stations), set(job.targets) - routes.keys(), failed)
    shares = {
        link: round_trip_shares(
            dict.fromkeys(route, 1.0), job.routing.shares(route[-1].head, route[0].tail)
        )
        for link, route in indirect.items()
    }
    cleared, routes = set(routes), routes | indirect
    measured = {route: link for link, route in routes.items()}  # two ports of a LAN may share one
    for route, link in measured.items():
        job.measure(route, [route[0].tail], shares=shares.get(link))
    cost = sum(_probe_cost(job, len(job.network.routers_of(nodes_of(r))) - 1) for r in measured)
    probes = {"probe_hops" if job.options.probe_cost == "hops" else "probes": objective(cost, cost)}
    # With targets, links on the way may go unwatched, and a failure of one looks like the target's.
    crossed = {link: job.indexes(route) for link, route in routes.items()}
    crossed |= {link: tuple(map(job.index.__getitem__, own)) for link, own in shares.items()}
    unwatched = {
        link: [other for other in own if other != link and other not in cleared]
        for link, own in crossed.items()
    }
    ambiguous = [[*others, link] for link, others in unwatched.items() if others]
    if job.network.lans:
        ambiguous += [
            group
            for group in job.look_alikes(crossed.values())
            if not any(set(group) <= set(other) for other in ambiguous)
        ]
    return job.finish({**objectives, **probes}, routes, ambiguous, stations)
