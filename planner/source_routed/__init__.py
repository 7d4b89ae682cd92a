"""Probes along chosen routes between terminals, which together cross every link.

Li and Thottan, "End-to-end Service Quality Measurement Using Source-routed Probes".
"""

from whichlink.model.plan import Plan
from whichlink.model.task import SOURCE_ROUTE_HOPS
from whichlink.planner.job import Job
from whichlink.planner.progress import counted
from whichlink.planner.solving.search import objective
from whichlink.planner.source_routed.goals import Goals
from whichlink.planner.source_routed.merging import links_of
from whichlink.planner.source_routed.shortest import ShortestProbes
from whichlink.planner.source_routed.terrain import Terrain


def plan(job: Job) -> Plan:
    options, network = job.options, job.network
    installed = [name for name, node in network.nodes.items() if node.installed]
    # Another maker's reflector need not answer along the reverse route.
    terminals = {n for n in (*network.edge_nodes, *installed) if not network.nodes[n].reflector}
    terrain = Terrain(network, terminals, _max_hops(job), options.allow_return)
    if options.max_cost is not None:
        terrain.max_cost = options.max_cost
    finder = ShortestProbes(terrain)
    targets = counted(job.targets, "probes across links")
    shortest = {link: probe for link in targets if (probe := finder.across(link))}
    job.reachable_targets(shortest, _why_unreachable(job))
    goals = Goals(terrain, shortest, job.search)

    if options.max_probes is not None:
        least = max(map(finder.least_cost, shortest))
        probes, bound = goals.shortest_longest(options.max_probes, least)
        objectives = {"longest_probe": objective(max(map(terrain.cost, probes)), bound)}
    elif options.max_cost is not None:
        probes, bound = goals.fewest()
        objectives = {"probes": objective(len(probes), bound)}
    else:
        probes, bound = goals.cheapest()
        objectives = {"total_cost": objective(sum(map(terrain.cost, probes)), bound)}

    hops = list(network.hops.values())
    for probe in sorted(probes):
        route = tuple(hops[arc] for arc in probe)
        job.measure(route, (route[0].tail, route[-1].head))
    crossed = [links_of(probe) for probe in probes]
    return job.finish(
        objectives,
        set().union(*crossed),
        job.look_alikes(crossed),
        terminals.intersection(installed),
    )


def _max_hops(job: Job) -> int | None:
    """Within what the encoding holds: the one asked for, or the one for the file's addresses."""
    versions = {address.version for address in job.network.address_owners}
    if job.options.source_route:
        versions = {4 if job.options.source_route == "ipv4" else 6}
    limits = [job.options.max_hops, *(SOURCE_ROUTE_HOPS[version] for version in versions)]
    return min(filter(None, limits), default=None)


def _why_unreachable(job: Job) -> str:
    options = job.options
    limits = [
        f"{flag} {limit:g}"
        for flag, limit in (("--max-hops", options.max_hops), ("--max-cost", options.max_cost))
        if limit is not None
    ]
    if (hops := _max_hops(job)) != options.max_hops:
        limits.append(f"the {hops} hops that a source route holds")
    within = f" within {' and '.join(limits)}" if limits else ""
    unless = "" if options.allow_return else " without coming back the way it went (--allow-return)"
    return f"no probe between agents can cross it{within}{unless}"
