"""Holds links to an absolute limit on their round trip, for which no baseline plays a part."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from whichlink.collector.inference.base import MAX_CONFIDENCE, Findings
from whichlink.collector.inference.link_sums import LinkSums
from whichlink.collector.inference.table import Table
from whichlink.model.plan import Plan
from whichlink.model.verdict import Finding

_LINKS_NAMED = 3
_ROUTES_SHOWN = 4


class Standing(NamedTuple):
    """How the links that have a limit stand in one interval. The others of them are not known."""

    over: list[Finding]
    within: frozenset[str]


class DelayLimits:
    def __init__(self, plan: Plan, limits_ms: Mapping[str, float]) -> None:
        self.limits_ms = limits_ms
        self._sums = LinkSums()
        solvable = plan.links if plan.identifiable is None else plan.identifiable
        self._checked = set(limits_ms).intersection(solvable if plan.traits.sends_probes else ())

    def caveats(self) -> Iterator[str]:
        if unchecked := sorted(self.limits_ms.keys() - self._checked):
            more = " and others" if unchecked[_LINKS_NAMED:] else ""
            yield (
                f"The max-delay of {', '.join(unchecked[:_LINKS_NAMED])}{more} cannot be checked, "
                "since the plan does not measure that link's own round trip. A rise in its delay "
                "never becomes the usual one."
            )

    def check(self, table: Table, findings: Findings) -> Standing:
        if not self._checked:
            return Standing([], frozenset())
        totals_ms = table.delay_ms.copy()
        slow_answers = {e.evidence.measurement for e in findings.unexplained if e.kind == "delay"}
        totals_ms[[name in slow_answers for name in table.names]] = np.nan
        own_ms, _ = self._sums.solve(table, totals_ms)
        blamed = {link for one in findings.faults if one.kind == "delay" for link in one.links}
        over = []
        within = set()
        for link in sorted(self._checked):
            column = table.routes.columns[link]
            if own_ms[column] <= self.limits_ms[link]:
                within.add(link)
            elif not np.isnan(own_ms[column]) and link not in blamed:
                over.append(self._finding(table, link, float(own_ms[column])))
        return Standing(over, frozenset(within))

    def _finding(self, table: Table, link: str, own_ms: float) -> Finding:
        across = (table.readings[row] for row in table.rows_across(table.routes.columns[link]))
        timed = [one for one in across if one.delay_ms is not None]
        shortest = sorted(timed, key=lambda one: len(one.links))[:_ROUTES_SHOWN]
        return Finding(
            links=(link,),
            kind="delay",
            confidence=MAX_CONFIDENCE,
            delay_ms=round(own_ms - self.limits_ms[link], 3),
            delay_limit_ms=self.limits_ms[link],
            accusing=tuple(one.as_evidence() for one in shortest),
        )
