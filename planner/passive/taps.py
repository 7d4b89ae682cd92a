"""Where taps go inside the network (sections II and V-A)."""

from collections import defaultdict

import numpy as np
from scipy import sparse

from whichlink.model.plan import Objective
from whichlink.planner.job import Job
from whichlink.planner.passive import several_faults
from whichlink.planner.passive.segments import Traffic
from whichlink.planner.passive.trees import Tree
from whichlink.planner.solving.cover import Sets, Solution, cover_bound, improve
from whichlink.planner.solving.search import objective
from whichlink.planner.solving.separation import (
    Partition,
    complete,
    greedy_separate,
    needs_as_sets,
    pair_needs,
    search_by_needs,
)


def place_taps(
    job: Job, traffic: Traffic, tree: Tree | None, witnesses: set[int]
) -> tuple[set[int], dict[str, Objective]]:
    """Links to tap, so that links on the very same paths can be told apart."""
    links = job.network.links
    eligible = {number for number, link in enumerate(links) if link.tap or link.installed}
    partition = Partition(traffic.is_target).refine(traffic.matrix, range(len(traffic.paths)))
    groups = partition.groups()
    sets = Sets(
        _labels(traffic, groups, eligible),
        np.array([link.tap_cost for link in links], np.float64),
        [number for number, link in enumerate(links) if link.installed or number in witnesses],
    )
    chosen = greedy_separate(partition, sets)
    if tree and len(eligible) == len(links):
        chosen = min(chosen, sorted({*sets.pinned, *tree.lazy_taps(groups)}), key=sets.cost_of)

    needs = pair_needs(partition, sets, traffic.is_target)
    seen = needs([])
    if job.options.faults > 1:
        needs = several_faults.tap_needs(traffic, eligible, job.options.faults)
        chosen = complete(sets, chosen, needs, seen)
    chosen, bound = improve(
        sets,
        Solution(chosen, cover_bound(needs_as_sets(sets, seen))),
        lambda step: search_by_needs(sets, chosen, needs, seen, step),
        job.search,
        "link taps",
        share=0.4,
    )
    name = "link_taps" if (sets.costs == 1).all() else "link_tap_cost"
    return set(chosen), {name: objective(sets.cost_of(chosen), bound)}


def _labels(traffic: Traffic, groups: list[list[int]], eligible: set[int]) -> sparse.csr_array:
    """For each tap, labels that differ for links that it would put on different segments."""
    group_of = {link: number for number, group in enumerate(groups) for link in group}
    cuts: defaultdict[int, dict[frozenset[int], None]] = defaultdict(dict)
    for path in traffic.paths:
        passed: dict[int, frozenset[int]] = {}  # of each group that the path is in the midst of
        for link in path:
            if (number := group_of.get(link)) is not None:
                passed[number] = passed.get(number, frozenset()) | {link}
                if len(passed[number]) == len(groups[number]):
                    del passed[number]
            if passed and link // 2 in eligible:
                cuts[link // 2].update(dict.fromkeys(passed.values()))

    labels = sparse.lil_array((traffic.link_count // 2, traffic.link_count))
    for tap, sides in cuts.items():
        patterns: defaultdict[int, tuple[int, ...]] = defaultdict(tuple)
        for number, side in enumerate(sides):
            for link in side:
                patterns[link] += (number,)
        numbers = {pattern: n for n, pattern in enumerate(dict.fromkeys(patterns.values()), 1)}
        labels[tap, list(patterns)] = [numbers[pattern] for pattern in patterns.values()]
    return labels.tocsr()
