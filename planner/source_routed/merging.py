"""The paper's algorithms: a cheapest probe for each link, and then merging (algorithms 1 to 4).

The cover is not the cheapest, whatever Theorem 2 says: the cheapest probes of single links
overlap where one longer probe would not. The factor of 2 claimed for merging is not relied on.
"""

from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Mapping
from heapq import heapify, heappop, heappush, nsmallest
from math import inf

from whichlink.planner.source_routed.terrain import Probe, Terrain, turned

_PARTNERS_TRIED = 8  # at one node


def links_of(probe: Probe) -> set[int]:
    return {arc // 2 for arc in probe}


def link_cover(terrain: Terrain, shortest: Mapping[int, Probe]) -> list[Probe]:
    """Algorithm 1: the cheapest probe of each link that is still uncovered, less the spare ones."""
    probes: list[Probe] = []
    covered: set[int] = set()
    for link, probe in shortest.items():
        if link not in covered:
            probes.append(probe)
            covered |= links_of(probe)
    return without_spares(terrain, probes, shortest)


def without_spares(
    terrain: Terrain, probes: Iterable[Probe], targets: Collection[int]
) -> list[Probe]:
    """Drop the probes whose targets others cover, the dearest first."""
    kept = dict.fromkeys(probes)
    coverers = Counter(link for probe in kept for link in links_of(probe))
    for probe in sorted(kept, key=terrain.cost, reverse=True):
        if all(coverers[link] > 1 for link in links_of(probe) if link in targets):
            coverers.subtract(links_of(probe))
            del kept[probe]
    return list(kept)


def merge_probes(
    terrain: Terrain, probes: Iterable[Probe], targets: Collection[int], down_to: int = 1
) -> list[Probe]:
    """Algorithms 2 to 4: merge until `down_to` probes are left, or no two fit the limits together.

    The paper compares all pairs of probes. Here the cheapest probe looks for its nearest partner.
    """
    # Each target is one probe's duty. A probe's arcs before and after its duties may be dropped.
    duties: dict[Probe, set[int]] = {}
    unassigned = set(targets)
    # By node: each probe's remainder from its first duty on, in both directions.
    tails: defaultdict[int, dict[tuple[Probe, Probe], float]] = defaultdict(dict)

    def remainders(probe: Probe) -> list[Probe]:
        return [
            way[next(at for at, arc in enumerate(way) if arc // 2 in duties[probe]) :]
            for way in (probe, turned(probe))
        ]

    def add(probe: Probe, links: set[int]) -> None:
        duties[probe] = links | remove(probe) if probe in duties else links
        for rest in remainders(probe):
            tails[terrain.tail(rest[0])][probe, rest] = terrain.cost(rest)

    def remove(probe: Probe) -> set[int]:
        for rest in remainders(probe):
            tails[terrain.tail(rest[0])].pop((probe, rest), None)
        return duties.pop(probe)

    def best_merge(probe: Probe) -> tuple[Probe, Probe] | None:
        best, least = None, inf
        for start in map(turned, remainders(probe)):
            spent = terrain.cost(start)
            for cost, way in terrain.onward(start):
                if spent + cost >= least:
                    break
                here = tails[terrain.head[(start + way)[-1]]]
                for partner, rest in nsmallest(_PARTNERS_TRIED, here, key=here.__getitem__):
                    total = spent + cost + here[partner, rest]
                    if partner != probe and total < least and terrain.allows(start + way + rest):
                        best, least = (partner, start + way + rest), total
        return best

    for probe in probes:
        if links := links_of(probe) & unassigned:
            add(probe, links)
            unassigned -= links
    queue = [(terrain.cost(probe), probe) for probe in duties]
    heapify(queue)
    while queue and len(duties) > down_to:
        _, probe = heappop(queue)
        if probe in duties and (found := best_merge(probe)):
            partner, merged = found
            add(merged, remove(probe) | remove(partner))
            heappush(queue, (terrain.cost(merged), merged))
    return list(duties)
