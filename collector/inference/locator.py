"""Runs the chosen localizer for a plan, and puts its findings as an operator needs them."""

from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from functools import cached_property
from itertools import pairwise
from math import inf

import numpy as np
from scipy import sparse

from whichlink.collector.evidence.link_evidence import LinkEvidence
from whichlink.collector.evidence.observed.readings import ReadingArray
from whichlink.collector.evidence.reading import Reading
from whichlink.collector.evidence.route_matrix import planned_matrix
from whichlink.collector.inference.background_loss import BackgroundLoss
from whichlink.collector.inference.base import LIKELY, MAX_CONFIDENCE, Findings, Localizer, Sums
from whichlink.collector.inference.boolean import BooleanLocalizer
from whichlink.collector.inference.causes import Routers
from whichlink.collector.inference.reach import with_reach
from whichlink.collector.inference.statistical import StatisticalLocalizer
from whichlink.collector.inference.table import Routes, Table
from whichlink.collector.settings import Thresholds
from whichlink.model.plan import Measurement, Plan
from whichlink.model.verdict import Finding


class Locator:
    def __init__(
        self,
        plan: Plan,
        thresholds: Thresholds,
        localizer: str = "statistical",
        routes: Routes | None = None,
        background: BackgroundLoss | None = None,
        search_s: float = inf,
    ) -> None:
        """Only the `routes` and the `background` remember anything, and they outlast the plan."""
        self.routes = routes or Routes(plan.links)
        self._plan = plan
        self._routers = Routers(plan.network, plan.links)
        self._localizer: Localizer = (
            BooleanLocalizer(plan, thresholds)
            if localizer == "boolean"
            else StatisticalLocalizer(plan, self._routers, thresholds, background, search_s)
        )

    def locate(
        self,
        table: Table,
        sums: Sums | None = None,
        link_evidence: Sequence[LinkEvidence] = (),
    ) -> Findings:
        """`sums` are the packets sent and lost, if earlier intervals are to count too."""
        findings = self._localizer.locate(table, sums, link_evidence)
        is_passive = not self._plan.traits.sends_probes
        findings.faults = [with_reach(fault, table, is_passive) for fault in findings.faults]
        dead = [e.link for e in link_evidence if e.kind == "down" and e.log_likelihood_ratio == inf]
        findings.faults = [fault for fault in findings.faults if set(dead).isdisjoint(fault.links)]
        findings.faults += [
            Finding(links=(link,), kind="down", confidence=MAX_CONFIDENCE, withdrawn=True)
            for link in dead
        ]
        findings.faults = [
            fault.with_fields(separate_by=self._separator(fault, table))
            if fault.links[1:] and not fault.node
            else fault
            for fault in self._merge_routers(findings.faults, table)
        ]
        return findings

    def locate_alone(self, readings: Sequence[Reading] | ReadingArray) -> Findings:
        """Judge one interval alone, and keep only the faults that are likely enough."""
        findings = self.locate(self.routes.table(readings))
        findings.faults = [
            fault.located_in(self._plan.network)
            for fault in findings.faults
            if fault.certainty >= LIKELY
        ]
        return findings

    def _merge_routers(self, faults: Sequence[Finding], table: Table) -> list[Finding]:
        """All links of one router failing is one fault, however unequally they fail.

        A dead router hides its far links, so it is enough that two are dead and none works.
        """
        merged = list(faults)
        ends = Counter(end for f in faults for end in {e for k in f.links for e in self._ends(k)})
        for node, columns in zip(self._routers.names, self._routers.links, strict=True):
            if ends[node] < 2:
                continue
            own = [self._plan.links[column] for column in columns]
            neighbours = {end for link in own for end in self._ends(link)} - {node}
            for kind in dict.fromkeys(fault.kind for fault in faults):
                parts = [f for f in merged if f.kind == kind and set(f.links) <= set(own)]
                alone = [part.links[0] for part in parts if not part.links[1:]]
                reached = {end for link in alone for end in self._ends(link)} - {node}
                is_dead = kind == "down" and bool(table.broken[table.crossing(own)].all())
                is_dead &= not any(
                    part.withdrawn for part in parts
                )  # then the others are only idle
                # Loss into a router and out of it look alike, so one direction of each will do.
                is_whole = len(alone) == len(own) or len(reached) == len(neighbours) > 2
                if any(part.node for part in parts) or (len(reached) > 1 and (is_dead or is_whole)):
                    links = tuple(dict.fromkeys(link for part in parts for link in part.links))
                    main = max(parts, key=lambda part: (bool(part.node), part.confidence))
                    merged = [fault for fault in merged if fault not in parts]
                    merged.append(main.with_fields(node=node, links=links))
        return merged

    def _ends(self, link: str) -> tuple[str, str]:
        hop = self._plan.network.link_spellings[link][0]
        return hop.tail, hop.head

    def _separator(self, fault: Finding, table: Table) -> str:
        """Name a planned measurement that crosses only some of the links, or else a new monitor."""
        measurement: Callable[[int], Measurement]
        if isinstance(table.readings, ReadingArray):
            matrix, measurement = table.readings.routes.matrix, table.readings.routes.measurement
        else:
            matrix, measurement = self._planned, self._plan.measurements.__getitem__
        columns = matrix[:, [self.routes.columns[link] for link in fault.links]].tocsc()
        crossed = np.bincount(rows := columns.indices)
        if partial := rows[crossed[rows] < len(fault.links)].tolist():
            silent = next((m for m in map(measurement, partial) if m.id not in table), None)
            chosen = silent or measurement(partial[0])
            what = "reports" if silent else "more packets"
            return f"{what} on {' > '.join(chosen.route)}"
        route = self._plan.route_of(measurement(int(rows[0]))) if len(rows) else ()
        hops = [hop for hop in route if {hop.name, hop.link} & set(fault.links)]
        if not self._plan.traits.sends_probes:
            return _listed("a tap on", (hop.link for hop, _ in pairwise(hops)))
        sites = self._plan.network.routers_of(hop.head for hop, _ in pairwise(hops))
        return _listed("an agent at", sites)

    @cached_property
    def _planned(self) -> sparse.csr_array:
        return planned_matrix(self._plan)


def _listed(monitor: str, places: Iterable[str]) -> str:
    match list(dict.fromkeys(places)):
        case [only]:
            return f"{monitor} {only}"
        case [*others, last]:
            return f"{monitor} each of {', '.join(others)} and {last}"
    return "another agent or tap"
