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
from whichlink.planner.ends import Ends
from whichlink.planner.job import Job
from whichlink.planner.options import Options
from whichlink.planner.progress import counted
from whichlink.planner.shortest_paths import NO_HOP, Lengths
from whichlink.planner.solving.cover import Sets, incidence, solve_cover
from whichlink.planner.solving.multicover import MultiCover, solve_multicover
from whichlink.planner.solving.search import objective
from whichlink.planner.splitting import round_trip_shares

_AT_THE_STATION = -1
_ROUTES_TRIED = 64


class Reach(NamedTuple):
    """The links that a station can watch; for each the link before it, and its far end.

    A LAN answers no probe, so the far end of a link that leads into one is a router beyond it.
    """

    links: NDArray[np.int32]
    parents: NDArray[np.int32]
    hops: NDArray[np.int32]
    far_ends: NDArray[np.int32]  # by their numbers


def plan(job: Job) -> Plan:
    """Stations whose routing trees cover the links, even after failures, and a station per link."""
    nodes = job.network.nodes
    sites = job.network.routers_of(n for n, node in nodes.items() if node.station or node.installed)
    reaches = dict(reaches_of(job, list(sites)))
    matrix = incidence([reach.links for reach in reaches.values()], len(job.links))
    reachable = set(np.flatnonzero(np.bincount(matrix.indices)).tolist())
    indirect = _indirect_routes(job, list(reaches), set(job.targets) - reachable)
    why_not = "no node that may run an agent has a route that ends with it"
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
    link_of, routing, paths = job.index, job.routing, job.routing.outward
    is_lan = np.array([node.lan for node in job.network.nodes.values()])
    # Of hops from one node, the cheapest has the lowest rank.
    ranks = np.argsort(sorted(range(len(paths.costs)), key=paths.costs.__getitem__))

    for station in counted(stations, "routes from agents"):
        tree = routing.two_way_tree(station)
        is_listed = np.zeros(len(tree), np.bool_)
        is_listed[[paths.number[node] for node in listed[station]]] = True
        above = paths.parents(tree)
        to_check = is_listed | is_listed[above]
        ends = np.flatnonzero((tree != NO_HOP) & ~to_check)
        # For each link: the link before it, the hops to its far end or else 0, and that end.
        found = np.zeros((len(job.links), 3), np.int32)
        found[tree[ends] // 2] = np.c_[tree[above[ends]] // 2, paths.depths(tree)[ends], ends]

        more = [(hop,) for hop in _tied_links_at(job, station)]
        checked = sorted(job.nodes[node] for node in np.flatnonzero(to_check))
        for route in (*_retraced_routes(job, station, checked), *more):
            if not found[link := link_of[route[-1].link], 1]:
                parent = link_of[route[-2].link] if route[1:] else _AT_THE_STATION
                found[link] = parent, len(route), paths.number[route[-1].head]
        if job.network.lans:
            _look_beyond_lans(found, is_lan, paths.lengths(station), ranks[tree])
        links = np.flatnonzero(found[:, 1]).astype(np.int32)
        yield station, Reach(links, *found[links].T)


def _retraced_routes(job: Job, station: str, nodes: list[str]) -> Iterator[Route]:
    for node in nodes:
        if (route := job.routing.route(station, node)) and all(
            retraces(job.routing.route(replier, station) or (), way_there)
            for replier, way_there in ((node, route), (route[-1].tail, route[:-1]))
        ):
            yield route


def _look_beyond_lans(
    found: NDArray[np.int32], is_lan: NDArray[np.bool_], lengths: Lengths, ranks: NDArray[np.intp]
) -> None:
    """Give each link into a LAN the nearest far end beyond it, or drop it if there is none."""
    parents, hops, far_ends = found.T
    is_waiting = (hops > 0) & is_lan[far_ends]
    links = np.flatnonzero((hops > 0) & ~is_waiting)
    while len(links := links[(parents[links] != _AT_THE_STATION) & is_waiting[parents[links]]]):
        ends = far_ends[links]
        links = links[np.lexsort((ranks[ends], hops[links], lengths[ends]))]
        before, nearest = np.unique(parents[links], return_index=True)
        found[before, 1:], is_waiting[before] = found[links[nearest], 1:], False
        links = before
    hops[is_waiting] = 0


def _tied_links_at(job: Job, station: str) -> list[Hop]:
    """Return a station's own links that tie with another route, such as parallel ones."""
    hops = job.routing.hops_from(station) if job.network.ecmp else ()
    return [hop for hop in hops if job.routing.uses(hop, station, hop.head)]


def _indirect_routes(
    job: Job, stations: list[str], links: Collection[int], failed: Collection[str] = ()
) -> dict[int, Route]:
    """For links that stations reach only by one of several routes, or with another way back."""
    found, routing, ends = {}, job.routing, Ends(job.routing, stations)
    # Only a route that is not the shortest can have fewer hops than that one.
    has_detours = job.network.paths or not job.network.has_plain_routes
    for link in counted(sorted(links), "links without a single route"):
        choices = [
            (least, side, number, hop)
            for side, hop in enumerate(job.network.link_hops[job.links[link]])
            if routing.uses(hop, hop.tail, hop.head) and hop.head not in job.network.lans
            for number, least in ends.fewest_hops_across(hop)
        ]
        best: tuple[int, int, int, Route] | None = None
        for least, side, number, hop in sorted(choices):
            if best and best[:3] < (least, side, number) and not has_detours:
                break
            if not routing.uses(hop, stations[number], hop.head):
                continue
            for route in routing.routes(stations[number], hop.head, _ROUTES_TRIED):
                is_fit = route[-1] == hop and not any(one.link in failed for one in route[:-1])
                if is_fit and (not best or (len(route), side, number) < best[:3]):
                    best = len(route), side, number, route
        if best:
            found[link] = best[3]
    return found


def assign_probes(
    job: Job, stations: Mapping[str, Reach], failed: Collection[str] = ()
) -> dict[int, Route]:
    """Give each link to the station whose two probes cost least, and to the first on a tie.

    The paper's Lemma 2, and with it the isolation of a failed link, rests on this order. A link's
    probes serve no other link, so this is the cheapest assignment there is for these stations.
    """
    names, targets = list(stations), np.isin(np.arange(len(job.links)), job.targets)
    costs = np.where(targets, np.inf, -np.inf)
    owners, far_ends = np.zeros((2, len(job.links)), np.intp)
    for number, (station, reach) in enumerate(stations.items()):
        own = _probe_cost(job, reach.hops)
        is_better = own < costs[reach.links]
        if failed:
            is_better &= ~_meets_a_failure(job, station, reach, failed)
        links = reach.links[is_better]
        costs[links], owners[links] = own[is_better], number
        far_ends[links] = reach.far_ends[is_better]
    return {
        link: _route_to(job, link, names[owners[link]], job.nodes[far_ends[link]])
        for link in np.flatnonzero(np.isfinite(costs)).tolist()
    }


def _meets_a_failure(
    job: Job, station: str, reach: Reach, failed: Collection[str]
) -> NDArray[np.bool_]:
    """For each link, whether its probes cross a failed link other than itself."""
    paths, tree = job.routing.outward, job.routing.tree(station)
    is_down = np.isin(np.arange(len(job.links)), [job.index[link] for link in failed])
    failures = paths.sums(tree, is_down[tree // 2] & (tree != NO_HOP))
    for (source, target), route in job.network.explicit_routes.items():
        if source == station:
            failures[paths.number[target]] = sum(hop.link in failed for hop in route)
    return (failures[reach.far_ends] > is_down[reach.links]) & (reach.hops > 1)


def _route_to(job: Job, link: int, station: str, far_end: str) -> Route:
    hops = job.network.link_hops[job.links[link]]
    direct = tuple(hop for hop in hops if (hop.tail, hop.head) == (station, far_end))
    return direct or job.routing.route(station, far_end) or ()


def _probe_cost(job: Job, hops: NDArray[np.int32]) -> NDArray[np.int32]:
    return 2 * hops - 1 if job.options.probe_cost == "hops" else np.minimum(hops, 2)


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
            f"--survive {need - 1}: no agent may run at an end of {job.links[link]}, and those "
            f"that may have only {available[link]:.0f} of the {need} separate ways to it"
        )
    rows = np.split(numbers, np.cumsum([len(way) for way in ways])[:-1])
    return MultiCover(incidence(rows, len(distinct)), links, worth, need)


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
    hops = [len(job.network.routers_of(nodes_of(route))) - 1 for route in measured]
    cost = int(_probe_cost(job, np.array(hops, np.int32)).sum())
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
