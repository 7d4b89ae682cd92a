"""Probes between hosts, along the routed paths, that determine each link that can be determined.

Zheng and Cao, "Minimizing Probing Cost and Achieving Identifiability in Network Link Monitoring".
"""

from whichlink.model.errors import InputError
from whichlink.model.plan import Plan
from whichlink.model.route import Route, retraces
from whichlink.planner.end_to_end.exchange import exchange
from whichlink.planner.end_to_end.linear import System
from whichlink.planner.end_to_end.selection import select_paths
from whichlink.planner.job import Job
from whichlink.planner.solving.cover import Sets, solve_cover
from whichlink.planner.solving.search import objective


def plan(job: Job) -> Plan:
    installed = [name for name, node in job.network.nodes.items() if node.installed]
    routes = probing_routes(job, installed)
    paths = [job.indexes(route) for route in routes]
    crossed = {link for path in paths for link in path}
    why_not = "no single, symmetric route between hosts crosses it"
    system = System(paths, len(job.links), job.reachable_targets(crossed, why_not))

    chosen = select_paths(system, job.options.alpha)
    if not system.is_solved_by(chosen):  # the selection rounds; this check does not
        chosen = system.basis
    # Each identifiable target takes a dimension of its own, and crossing the others takes more.
    others = Sets.of(system.matrix[:, system.others])
    bound = len(system.identifiable) + solve_cover(others, job.search, "covering paths", 0.2).bound
    if job.search.is_wanted and len(chosen) > bound:
        with job.search.step("probing paths") as step:
            step.progress(len(chosen), bound)
            chosen = exchange(system, chosen, bound, step)

    for route in (routes[number] for number in sorted(chosen)):
        ends = route[0].tail, route[-1].head
        job.measure(route, [end for end in ends if not job.network.nodes[end].reflector])
    return job.finish(
        {"paths": objective(len(chosen), bound)},
        crossed,
        job.look_alikes(paths[number] for number in chosen),
        [name for name in installed if not job.network.nodes[name].reflector],
        identifiable=tuple(job.links[link] for link in system.identifiable),
    )


def probing_routes(job: Job, installed: list[str]) -> list[Route]:
    """One for each pair of hosts whose replies retrace the probes, from an end with an agent."""
    routes, nodes = job.edge_routes(also=installed), job.network.nodes
    kept: dict[frozenset[str], Route] = {}
    for (source, target), route in routes.items():
        back = routes.get((target, source)) or job.routing.route(target, source)
        if frozenset((source, target)) not in kept and retraces(back or (), route):
            ways = [way for way in (route, back) if way and not nodes[way[0].tail].reflector]
            if ways:
                kept[frozenset((source, target))] = ways[0]
    if not kept:
        raise InputError("no host with an agent has a route to another whose way back retraces it")
    return list(kept.values())
