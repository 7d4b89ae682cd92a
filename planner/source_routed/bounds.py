"""What no set of probes can beat, and the exact answer where all probes can be listed."""

from collections.abc import Collection, Iterator
from math import ceil, inf
from typing import Any

import networkx as nx

from whichlink.planner.source_routed.merging import links_of
from whichlink.planner.source_routed.terrain import SLACK, Probe, Terrain

_MAX_STEPS = 30_000


def least_crossings(terrain: Terrain, targets: Collection[int]) -> tuple[float, float]:
    """Lower bounds on the probes' total cost and on their total hops.

    A probe that crosses a bridge with no terminal beyond must cross it again. Away from terminals
    probes leave each node as often as they enter, so an odd count there forces one more crossing.
    """
    graph: Any = nx.MultiGraph()
    for arc in range(0, len(terrain.head), 2):
        ends = [-1 if terrain.is_terminal[n] else n for n in (terrain.tail(arc), terrain.head[arc])]
        if ends[0] != ends[1]:
            graph.add_edge(ends[0], ends[1], arc // 2)
    cut: Any = nx.bridges(graph)
    bridges = {link for u, v in cut for link in graph[u][v]}
    crossings = {link: 2 if link in bridges else 1 for link in targets}
    odd = [
        arcs
        for arcs, is_terminal in zip(terrain.leaving, terrain.is_terminal, strict=True)
        if not is_terminal and sum(crossings.get(arc // 2, 0) for arc in arcs) % 2
    ]
    cost = sum(terrain.weight[2 * link] * count for link, count in crossings.items())
    cost += sum(min(terrain.weight[arc] for arc in arcs) for arcs in odd) / 2
    if all(weight.is_integer() for weight in terrain.weight):
        cost = ceil(cost)
    return cost, sum(crossings.values()) + ceil(len(odd) / 2)


def fewest_probes(terrain: Terrain, targets: Collection[int]) -> int:
    cost, hops = least_crossings(terrain, targets)
    by_cost = cost / (terrain.max_cost * SLACK) if cost else 0
    # An elementary probe takes at most two of a node's links.
    degree = max(sum(arc // 2 in targets for arc in arcs) for arcs in terrain.leaving)
    by_degree = 0 if terrain.may_return else degree / 2
    return ceil(max(1, by_cost, hops / terrain.max_hops, by_degree))


def all_probes(terrain: Terrain, targets: Collection[int]) -> list[Probe] | None:
    """The cheapest probe for each set of targets that one can cover; None if too many."""
    cheapest: dict[frozenset[int], Probe] = {}
    for steps, probe in enumerate(_walks(terrain)):
        if steps == _MAX_STEPS:
            return None
        covered = frozenset(link for link in links_of(probe) if link in targets)
        if covered and terrain.is_terminal[terrain.head[probe[-1]]]:
            cheapest[covered] = min(cheapest.get(covered, probe), probe, key=terrain.cost)
    return list(cheapest.values())


def _walks(terrain: Terrain) -> Iterator[Probe]:
    """Every beginning of a probe, but for walks that a cheaper one can stand in for."""
    least: dict[tuple[int, frozenset[int]], float] = {}
    level: list[Probe] = [
        (arc,)
        for node, arcs in enumerate(terrain.leaving)
        if terrain.is_terminal[node]
        for arc in arcs
    ]
    while level:
        longer = []
        for walk in filter(terrain.allows, level):
            state, cost = (terrain.head[walk[-1]], frozenset(links_of(walk))), terrain.cost(walk)
            if terrain.may_return and least.get(state, inf) <= cost:
                continue
            least[state] = cost
            yield walk
            longer += [(*walk, arc) for arc in terrain.leaving[state[0]]]
        level = longer
