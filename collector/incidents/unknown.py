"""Chooses the reason why a link is unknown, from all that went wrong across it."""

from collections.abc import Collection, Iterator, Sequence

import numpy as np

from whichlink.collector.evidence.reading import Evidence, route_text
from whichlink.collector.inference.table import Table
from whichlink.model.plan import Plan
from whichlink.model.reasons import REASONS, Why
from whichlink.model.verdict import Fault

_RANKS = {reason: rank for rank, reason in enumerate(REASONS)}
_UNCOVERED = Why(
    "uncovered",
    "No measurement of the plan crosses it. Add an agent or a tap whose routes do, and plan again.",
)
_DOUBTED = Why(
    "inconclusive",
    "It may be losing or delaying packets, but the evidence is not sure enough for an incident. "
    "'whichlink explain' shows the counts, and what else could be behind them.",
)
_LEFT = Why(
    "route_changed",
    "No traced flow crosses it now. Routes have left it, as they do when a link is down, or the "
    "agents behind it are silent, or the router behind it answers no probes.",
)
_ON_STANDBY = Why(
    "uncovered",
    "It is measured only after an alarm. Add it to the plan's --targets to have it watched always.",
)


class UnknownLinks:
    def __init__(self, plan: Plan) -> None:
        self._plan = plan

    def reasons(
        self,
        unknown: Collection[str],
        doubted: Collection[str],
        evidence: Evidence,
        table: Table,
        faults: Sequence[Fault],
    ) -> dict[str, Why]:
        """Take for each link the reason that is first in `REASONS`, from the shortest route.

        The `doubted` ones have evidence, and it may be against them.
        """
        if not unknown:
            return {}
        best: dict[str, tuple[tuple[int, int], Why]] = {}
        for links, why in self._candidates(unknown, evidence, table, faults):
            rank = _RANKS[why.reason], len(links)
            for link in links:
                if link in unknown and (link not in best or rank < best[link][0]):
                    best[link] = rank, why
        found = {link: why for link, (_, why) in best.items()} | dict.fromkeys(doubted, _DOUBTED)
        return {link: found.get(link) or self._unwatched(link) for link in unknown}

    def _candidates(
        self, unknown: Collection[str], evidence: Evidence, table: Table, faults: Sequence[Fault]
    ) -> Iterator[tuple[tuple[str, ...], Why]]:
        masking = {link: _behind(fault) for fault in faults for link in fault.links}

        def masked(links: tuple[str, ...]) -> Why | None:
            return next((masking[k] for k in links if k in masking), None) if masking else None

        for _, links, why in evidence.withheld.values():
            yield links, why
            if behind := masked(links):
                yield links, behind
        for row in np.flatnonzero(table.crossing(list(unknown))).tolist():
            reading = table.readings[row]
            if reading.sent:  # so it is bad, or the link would be healthy
                yield reading.links, masked(reading.links) or _bad(route_text(reading.measurement))

    def _unwatched(self, link: str) -> Why:
        if not self._plan.traits.judges_links:
            return Why(
                "traffic_only",
                f"A {self._plan.method} plan estimates traffic, and gives no verdict on links. "
                "Plan with another --method for those.",
            )
        if self._plan.is_traced:
            return _LEFT
        return _ON_STANDBY if link in self._plan.measured_links else _UNCOVERED


def _behind(fault: Fault) -> Why:
    return Why(
        "behind_fault",
        f"The measurements across it also cross {fault.culprit}, whose fault accounts for what "
        "they show. Mend that first.",
    )


def _bad(route: str) -> Why:
    return Why(
        "inconclusive",
        f"The route {route} loses or delays packets, and no link has been named for it. That takes "
        "a few intervals; if it takes longer, 'whichlink explain' shows the counts.",
    )
