"""Names the links behind bad readings by the papers' boolean rules.

Agrawal, Naidu and Rastogi (section V): of the links on no good path, take the smallest set of up to
k that lies on the most bad paths. Bad paths that it misses are false positives. For k = 1 that is
their section I-C. Being under the threshold does not make a path good here, though: it must show
that it lacks the fault. A `ttl` plan's failed link is isolated as by Bejerano and Rastogi.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from itertools import combinations
from math import comb

import numpy as np

from whichlink.collector.evidence.link_evidence import LinkEvidence
from whichlink.collector.evidence.reading import Reading
from whichlink.collector.inference.base import Findings, Sums
from whichlink.collector.inference.isolate import Watch, isolate_failures
from whichlink.collector.inference.signs import MAX_P_VALUE, Delay, Down, Loss, Sign
from whichlink.collector.inference.table import Table
from whichlink.collector.settings import Thresholds
from whichlink.model.plan import Plan
from whichlink.model.verdict import Finding, Unexplained

_FAULTS_SOUGHT = 3  # among paths that share suspects; or as many as the plan is for
_MOST_SETS = 200_000


class BooleanLocalizer:
    def __init__(self, plan: Plan, thresholds: Thresholds) -> None:
        self._symptoms = Down(), Loss(thresholds), Delay(thresholds)
        self._has_stations = plan.traits.has_stations
        self._most_faults = max(_FAULTS_SOUGHT, plan.options.get("faults", 1))

    def locate(
        self, table: Table, sums: Sums | None, link_evidence: Sequence[LinkEvidence]
    ) -> Findings:
        """The rules know nothing of earlier intervals."""
        findings, readings = Findings(), list(table.readings)
        for sign in self._symptoms:
            alarmed = np.array([sign.accuses(reading) for reading in readings], bool)
            if self._has_stations and sign.kind == "down":
                faults = list(_isolated(readings, sign))
            else:
                faults = localize(readings, sign, self._most_faults)
            blamed = table.crossing([link for fault in faults for link in fault.links])
            findings.faults += faults
            findings.alarmed[sign.kind] = alarmed
            findings.unexplained += [
                Unexplained(kind=sign.kind, evidence=readings[row].as_evidence())
                for row in np.flatnonzero(alarmed & ~blamed).tolist()
            ]
        return findings


def localize(
    readings: Iterable[Reading], sign: Sign, most_faults: int = _FAULTS_SOUGHT
) -> list[Finding]:
    relevant = [reading for reading in readings if sign.applies(reading)]
    accusing = _by_link(reading for reading in relevant if sign.accuses(reading))
    others = _by_link(r for r in relevant if not sign.accuses(r) and not r.measurement.shares)
    p_values = {link: sign.clearing_p_value(accusing[link], others[link]) for link in accusing}
    suspects = {
        link: frozenset(accusing[link]) for link in accusing if p_values[link] >= MAX_P_VALUE
    }

    faults = []
    for links in (group for part in _parts(suspects) for group in _groups(part, most_faults)):
        p_value = min(
            sign.accusing_p_value(accusing[link] + others[link], [link]) for link in links
        )
        if p_value >= MAX_P_VALUE:
            continue  # the paths are bad, but no link by itself is over the threshold
        bad = accusing[links[0]]
        p_value += sum(p_values[link] for link in bad[0].links if p_values[link] < MAX_P_VALUE)
        cleared = (
            link for reading in bad for link in reading.links if p_values[link] < MAX_P_VALUE
        )
        clearing = dict.fromkeys(reading for link in cleared for reading in others[link])
        faults.append(sign.fault(links, p_value, bad, list(clearing), bad + others[links[0]]))
    return faults


def _parts(suspects: dict[str, frozenset[Reading]]) -> list[dict[str, frozenset[Reading]]]:
    """Suspects that share no bad path, even through others, are separate problems."""
    parts: list[frozenset[Reading]] = []
    for paths in suspects.values():
        joined = paths.union(*(part for part in parts if part & paths))
        parts = [*(part for part in parts if not part & paths), joined]
    return [{link: paths for link, paths in suspects.items() if paths & part} for part in parts]


def _groups(suspects: dict[str, frozenset[Reading]], most_faults: int) -> Iterator[list[str]]:
    """Yield each link of one best set, with those that other best sets have in its place."""
    kinds = list(dict.fromkeys(suspects.values()))  # links on the same bad paths count as one
    best: list[tuple[frozenset[Reading], ...]] = []
    most = 0
    for size in range(1, most_faults + 1):
        if most == len(frozenset().union(*kinds)) or (best and comb(len(kinds), size) > _MOST_SETS):
            break
        for chosen in combinations(kinds, size):
            if (covered := len(frozenset().union(*chosen))) > most:
                best, most = [], covered
            if covered == most and (not best or len(best[0]) == size):
                best.append(chosen)
    for paths in best[0]:
        own = paths.difference(*(other for other in best[0] if other != paths))
        stand_ins = {
            kind for chosen in best if paths not in chosen for kind in chosen if kind & own
        }
        yield [link for link in suspects if suspects[link] == paths] + [
            link for link in suspects if suspects[link] in stand_ins
        ]


def _isolated(readings: Sequence[Reading], down: Sign) -> Iterator[Finding]:
    watches = [Watch(r.measurement.monitors[0], r.links, r.broken) for r in readings]
    for links in isolate_failures(watches):
        accusing = [r for r in readings if r.broken and set(links) <= set(r.links)]
        passed = {link for reading in accusing for link in reading.links}
        clearing = [r for r in readings if not r.broken and r.links[-1] in passed]
        yield down.fault(links, down.accusing_p_value(accusing, links), accusing, clearing)


def _by_link(readings: Iterable[Reading]) -> defaultdict[str, list[Reading]]:
    crossing: defaultdict[str, list[Reading]] = defaultdict(list)
    for reading in readings:
        for link in dict.fromkeys(reading.links):
            crossing[link].append(reading)
    return crossing
