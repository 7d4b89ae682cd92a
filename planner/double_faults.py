"""How well a plan tells two simultaneous faults apart, and what it would take to do better."""

import random
from collections import defaultdict
from itertools import combinations
from math import comb
from typing import NamedTuple

from whichlink.model.errors import InputError
from whichlink.model.plan import Plan
from whichlink.planner.methods import make_plan
from whichlink.planner.options import Options

_MOST_PAIRS = 1000
_MOST_EDGES, _MOST_LINKS = 175, 2000  # beyond these, a second plan would take over a few seconds


class Separation(NamedTuple):
    share: float
    pairs: int  # that were tried
    is_sample: bool


def separation(plan: Plan) -> Separation | None:
    """Return the share of pairs of links that no other one or two links look like.

    Two sets of links look alike if the same measurements cross them. This counts only which
    measurements go bad, as for dead links. Amounts of loss or delay often tell more. Where there
    are over 1,000 pairs, a seeded sample is taken.

    >>> import networkx as nx
    >>> separation(make_plan(nx.path_graph(4), "ttl", installed=["0"])).share
    0.0
    >>> separation(make_plan(nx.star_graph(3), "ttl", installed=["0"])).share
    1.0
    """
    routes = [plan.links_of(measurement) for measurement in plan.measurements]
    crossing: defaultdict[str, set[int]] = defaultdict(set)
    for number, route in enumerate(routes):
        for link in route:
            crossing[link].add(number)
    links = sorted(crossing)
    if is_sample := comb(len(links), 2) > _MOST_PAIRS:
        rng = random.Random(0)
        pairs = [tuple(rng.sample(links, 2)) for _ in range(_MOST_PAIRS)]
    else:
        pairs = list(combinations(links, 2))

    def is_unique(pair: tuple[str, ...]) -> bool:
        bad = crossing[pair[0]] | crossing[pair[1]]
        # Any look-alike has a link on the first bad route, and another on the first that is left.
        for first in routes[min(bad)]:
            if crossing[first] <= bad:
                if not (left := bad - crossing[first]):
                    return False
                for second in routes[min(left)]:
                    if left <= crossing[second] <= bad and {first, second} != set(pair):
                        return False
        return True

    return (
        Separation(sum(map(is_unique, pairs)) / len(pairs), len(pairs), is_sample)
        if pairs
        else None
    )


def takes_faults_option(plan: Plan) -> bool:
    """Whether the plan is for one fault, and its method can plan for two."""
    try:
        Options(faults=2).check(plan.method)
    except InputError:
        return False
    return "faults" not in plan.options


def plan_for_two(plan: Plan) -> Plan | None:
    """Return a greedy plan for two faults, unless the network is too large to make one quickly."""
    if len(plan.network.edge_nodes) > _MOST_EDGES or len(plan.links) > _MOST_LINKS:
        return None
    options = plan.options | {"faults": 2, "solver": "greedy"}
    return make_plan(plan.network, plan.method, **options)
