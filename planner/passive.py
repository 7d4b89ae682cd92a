"""Taps and the paths that they watch, for meshes.

Agrawal, Naidu and Rastogi, "Diagnosing Link-level Anomalies Using Passive Probes", II-A to IV.
"""

from collections.abc import Collection, Iterable, Sequence
from itertools import pairwise, permutations
from math import ceil
from typing import NamedTuple

from whichlink.model.errors import InputError
from whichlink.model.network import Network
from whichlink.model.plan import Measurement, Monitor, Objective, Plan
from whichlink.model.route import Hop, Route, nodes_of
from whichlink.model.task import Flow
from whichlink.planner.cover import Partition, cover_bound, greedy_cover, greedy_separate
from whichlink.planner.routing import Routing


class Segment(NamedTuple):
    """The part of a flow's route between the tap where the flow enters and a later tap."""

    flow: Flow
    route: Route
    last_tap: str


def plan_passive(network: Network) -> Plan:
    """Taps and measurements that notice any one bad link and tell it from all others."""
    paths = traffic_paths(network)
    crossed = {hop for route in paths.values() for hop in route}
    covered = [hop for hop in network.hops.values() if hop in crossed]
    tappable = [name for name, link in network.named_links.items() if link.tap]
    link_taps, link_tap_bound = place_taps(list(paths.values()), tappable)

    whole = {Segment(flow, route, flow[1]): frozenset(route) for flow, route in paths.items()}
    detection = greedy_cover(whole)
    detection_bound = cover_bound(whole)

    partition = _partition(covered, (segment.route for segment in detection))
    candidates = [*whole, *_cut_at_taps(paths, set(link_taps))]
    segments = detection + greedy_separate(partition, {s: [s.route] for s in candidates})
    ambiguous = partition.groups()
    signatures = len(covered) - sum(len(group) - 1 for group in ambiguous)
    longest = max(map(len, paths.values()))

    monitors = _monitors(network, segments)
    return Plan(
        method="passive",
        monitors=monitors,
        measurements=tuple(
            Measurement(
                id=f"m{number}",
                route=nodes_of(segment.route),
                links=tuple(hop.name for hop in segment.route),
                roles=("detect", "diagnose") if number <= len(detection) else ("diagnose",),
                monitors=(segment.flow[0], segment.last_tap),
                flow=segment.flow,
            )
            for number, segment in enumerate(segments, start=1)
        ),
        uncovered=tuple(name for name, hop in network.hops.items() if hop not in crossed),
        ambiguous=tuple(tuple(hop.name for hop in group) for group in ambiguous),
        objectives={
            "link_taps": Objective(
                value=sum(monitor.link is not None for monitor in monitors), bound=link_tap_bound
            ),
            "detection_paths": Objective(value=len(detection), bound=detection_bound),
            "diagnosis_paths": Objective(
                value=len(segments),
                bound=max(detection_bound, _diagnosis_bound(signatures, longest)),
            ),
        },
        network=network,
    )


def traffic_paths(network: Network) -> dict[Flow, Route]:
    """The routes between edge nodes, the busiest first: they give the most evidence."""
    edges = set(network.edge_nodes)
    routing = Routing(network)
    flows: Iterable[Flow] = network.explicit_routes or permutations(network.edge_nodes, 2)
    paths = {
        flow: route for flow in flows if edges.issuperset(flow) and (route := routing.route(*flow))
    }
    if not paths:
        joined_by = "an entry in 'paths'" if network.paths else "a single route"
        raise InputError(
            f"the passive method needs two edge nodes that {joined_by} joins; "
            f"the edge nodes are {', '.join(map(repr, network.edge_nodes))}"
        )
    rates = {(demand.source, demand.target): demand.rate for demand in network.demands}
    return dict(sorted(paths.items(), key=lambda path: -rates.get(path[0], 0)))


def place_taps(routes: Sequence[Route], tappable: Sequence[str]) -> tuple[list[str], int]:
    """Links to tap so that hops that lie on the very same routes can be told apart.

    A tap cuts a route just after the tapped link, and so separates the hops up to there from
    those behind. Returns the links, and a lower bound on how many are needed.
    """
    partition = _partition(dict.fromkeys(hop for route in routes for hop in route), routes)
    groups = partition.groups()
    group_of = {hop: index for index, group in enumerate(groups) for hop in group}
    cuts: dict[str, set[frozenset[Hop]]] = {link: set() for link in tappable}
    for route in routes:
        passed: dict[int, frozenset[Hop]] = {}  # of each group that the route is in the midst of
        for hop in route:
            if (index := group_of.get(hop)) is not None:
                passed[index] = passed.get(index, frozenset()) | {hop}
                if len(passed[index]) == len(groups[index]):
                    del passed[index]
            if hop.link in cuts:
                cuts[hop.link].update(passed.values())
    taps = greedy_separate(partition, {link: list(sides) for link, sides in cuts.items()})
    # Any placement must split these pairs among others, so their bound holds for all pairs.
    neighbours_split = {
        link: {
            (first, second)
            for side in sides
            for first, second in pairwise(groups[group_of[next(iter(side))]])
            if (first in side) != (second in side)
        }
        for link, sides in cuts.items()
    }
    return taps, cover_bound(neighbours_split)


def _partition(hops: Iterable[Hop], routes: Iterable[Route]) -> Partition[Hop]:
    partition = Partition(hops)
    for route in routes:
        partition.refine([route])
    return partition


def _cut_at_taps(paths: dict[Flow, Route], link_taps: Collection[str]) -> list[Segment]:
    """Segments from where a flow enters to each tap on its way.

    The paper also allows segments that start at a link's tap. A dead link upstream starves those
    of traffic just when they are needed, and they tell no pair apart that these do not.
    """
    return [
        Segment(flow, route[:length], hop.link)
        for flow, route in paths.items()
        for length, hop in enumerate(route[:-1], start=1)
        if hop.link in link_taps
    ]


def _diagnosis_bound(signatures: int, longest: int) -> int:
    """Paths needed to give this many links, or groups of links, a different non-empty set each.

    n paths have 2**n - 1 such sets. Only n of them hold one path, so the paths' lengths add up
    to at least 2 * signatures - n.
    """
    return max(signatures.bit_length(), ceil(2 * signatures / (longest + 1)))


def _monitors(network: Network, segments: Iterable[Segment]) -> tuple[Monitor, ...]:
    used = {tap for segment in segments for tap in (segment.flow[0], segment.last_tap)}
    at_nodes = [Monitor(name=name, node=name) for name in network.nodes if name in used]
    on_links = [
        Monitor(name=name, link=link.ends)
        for name, link in network.named_links.items()
        if name in used
    ]
    return (*at_nodes, *on_links)
