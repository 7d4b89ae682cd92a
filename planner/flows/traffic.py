"""The flows, in each state of the network that the plan must consider."""

from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from math import prod
from random import Random
from typing import NamedTuple

import numpy as np
from scipy import sparse

from whichlink.model.errors import InputError
from whichlink.model.route import Route
from whichlink.model.task import Flow
from whichlink.planner.candidates import PRIME, edge_routes, note_sample
from whichlink.planner.job import Job
from whichlink.planner.progress import counted
from whichlink.planner.solving.cover import Amounts, incidence

_GRAVITY_MEAN_RATE = 1000.0


class _Case(NamedTuple):
    links: tuple[int, ...]
    rate: float
    probability: float


@dataclass(frozen=True)
class Traffic:
    """A *case* is a flow on one route. The first cases are the flows while no link has failed."""

    routes: dict[Flow, Route]
    seen_by: sparse.csr_array  # for each link that may be tapped, the cases that cross it
    rates: Amounts
    probabilities: Amounts

    @property
    def shares(self) -> Amounts:
        """Each case's share of all packets, in the long run."""
        packets = self.rates * self.probabilities
        return packets / float(packets.sum())

    @property
    def has_failures(self) -> bool:
        return bool((self.probabilities < 1).any())


def traffic_of(job: Job) -> Traffic:
    rates, routes = _demands(job) if job.network.demands else _gravity(job)
    paths = {flow: job.indexes(route) for flow, route in routes.items()}
    targets = set(job.reachable_targets(set().union(*paths.values()), "no flow crosses it"))
    routes = {flow: r for flow, r in routes.items() if not targets.isdisjoint(paths[flow])}

    # As in the paper's section 6, states with several failed links are left out.
    links, default = job.network.links, job.options.failure_probability or 0.0
    chances = [
        default if link.failure_probability is None else link.failure_probability for link in links
    ]
    total = prod(1 - chance for chance in chances) + sum(chances)
    chances = [chance / total for chance in chances]
    cases = [
        _Case(paths[flow], rates[flow], 1 - sum(map(chances.__getitem__, paths[flow])))
        for flow in routes
    ]
    if any(chances):
        cases += _rerouted(job, routes, rates, chances)

    may_tap = np.array([link.tap or link.installed for link in links], np.float64)
    seen_by = sparse.diags_array(may_tap) @ incidence([case.links for case in cases], len(links)).T
    seen_by = sparse.csr_array(seen_by)
    seen_by.eliminate_zeros()
    columns = np.array([(case.rate, case.probability) for case in cases])
    return Traffic(routes, seen_by, columns[:, 0], columns[:, 1])


def _demands(job: Job) -> tuple[dict[Flow, float], dict[Flow, Route]]:
    rates: defaultdict[Flow, float] = defaultdict(float)
    for demand in job.network.demands:
        if demand.rate and demand.source != demand.target:
            rates[demand.source, demand.target] += demand.rate
    routes = {flow: route for flow in sorted(rates) if (route := job.routing.route(*flow))}
    if not routes:
        raise InputError("no demand has both a rate above 0 and a single route")
    if unrouted := [flow for flow in rates if flow not in routes]:
        job.notes.append(
            f"{len(unrouted)} of the demands, such as {unrouted[0][0]} to {unrouted[0][1]}, "
            "have no single route and are left out."
        )
    return rates, routes


def _gravity(job: Job) -> tuple[dict[Flow, float], dict[Flow, Route]]:
    crossed: set[int] = set()

    def uncrossed(routes: list[tuple[int, ...]], rng: Random) -> list[int]:
        crossed.update(*routes)
        return [0 if link in crossed else rng.randrange(PRIME) for link in range(len(job.links))]

    found = edge_routes(job, uncrossed)
    note_sample(job, found, "Only those flows are counted; list the ones that matter as 'demands'.")
    routes = found.routes
    degrees = Counter(end for link in job.network.links for end in link.ends)
    pulls = {flow: degrees[flow[0]] * degrees[flow[1]] for flow in routes}
    scale = _GRAVITY_MEAN_RATE * len(pulls) / sum(pulls.values())
    job.notes.append(
        "The network has no demands, so a gravity model stands in: a flow's rate is in proportion "
        f"to the product of its ends' degrees, and {_GRAVITY_MEAN_RATE:g} packets/s on average."
    )
    return {flow: pull * scale for flow, pull in pulls.items()}, routes


def _rerouted(
    job: Job, routes: dict[Flow, Route], rates: dict[Flow, float], chances: list[float]
) -> Iterator[_Case]:
    """A flow that a failure cuts off carries nothing, and so has no case."""
    affected: defaultdict[tuple[str, int], list[Flow]] = defaultdict(list)
    for flow, route in routes.items():
        for link in job.indexes(route):
            if chances[link]:
                affected[flow[0], link].append(flow)
    detours: defaultdict[tuple[Flow, tuple[int, ...]], float] = defaultdict(float)
    for (source, link), flows in counted(sorted(affected.items()), "detours"):
        detour_to = job.routing.detours(source, job.links[link])
        for flow in flows:
            if detour := detour_to(flow[1]):
                detours[flow, job.indexes(detour)] += chances[link]
    return (_Case(links, rates[flow], chance) for (flow, links), chance in detours.items())
