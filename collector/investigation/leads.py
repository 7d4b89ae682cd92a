"""Says which links are worth extra probes, and which must get none.

A lost packet on a healthy network is a lead too, so leads have a price: the odds at which a link
gets all the probes that it asks for. The price rises as the idle budget is spent, which keeps the
extra probes on a healthy network to a small share of the planned ones. What was spent on a lead
that proves true is given back, or one fault would slow the search for the next.
"""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from whichlink.collector.counts.table import CountTable
from whichlink.collector.incidents.checks import SURE
from whichlink.collector.inference.history import INTERVALS_KEPT
from whichlink.collector.inference.table import Mask
from whichlink.collector.investigation.choice import Lead
from whichlink.collector.investigation.suspicion import Suspicion
from whichlink.collector.rate_tests import HEAVY_LOSS
from whichlink.collector.settings import Thresholds
from whichlink.model.verdict import Fault, Finding

LIKELY = 0.5  # as an urgency

_LOSSES_TO_BE_SURE = 20
_LEAST_URGENCY = 0.01
_LEAST_ODDS = 5.0  # without any loss, only a threshold that is far below the usual one gives these
_MOST_LEADS = 48
_IDLE_SHARE = 0.15  # of the planned probes
_IDLE_INTERVALS = 30  # for which that share can be saved up
_LOWEST_PRICE = 30.0
_HIGHEST_PRICE = 3000.0
_PATIENCE = INTERVALS_KEPT  # intervals; the inference sums no more than these
_PATIENCE_REGAINED = 0.1  # in each interval


class Leads:
    def __init__(self, links: Sequence[str], thresholds: Thresholds) -> None:
        self._links = links
        self._columns = {link: column for column, link in enumerate(links)}
        self._suspicion = Suspicion(links, thresholds)
        self._savings = 0.5  # as a share of the most that can be saved
        self._at_stake = 0.0  # of the savings, on the leads that are being followed
        self._explained: set[str] = set()
        self._followed_for: dict[str, float] = {}  # intervals, less those regained
        self.current: list[Lead] = []
        self.heavy: set[str] = set()  # links that may be dead, slow or losing heavily

    def continue_from(self, old: "Leads", names: Mapping[str, str]) -> None:
        """`names` has the new name of each link that goes on."""
        self._suspicion.continue_from(old._suspicion, names)
        self._savings = old._savings
        self._at_stake = old._at_stake
        self._explained = {names.get(link, link) for link in old._explained}
        self._followed_for = {names.get(k, k): spent for k, spent in old._followed_for.items()}

    def update(
        self, counts: CountTable, findings: Sequence[Finding], faults: Sequence[Fault]
    ) -> None:
        """Take an interval's counts and findings, and the incidents that are open after it."""
        established = [one for one in findings if _is_established(one, faults)]
        dead = [one for one in (*findings, *faults) if one.kind == "down"]
        explained = {link for one in (*established, *dead) for link in one.links}
        if newly := explained - self._explained:
            self._suspicion.forget(counts.layout.crossings @ counts.crossing(list(newly)) > 0)
            self._savings += self._at_stake
            self._at_stake = 0.0
        self._explained = explained
        is_usable = ~counts.crossing(list(explained))
        likely = [lead.link for lead in self.current if lead.urgency >= LIKELY]
        self._suspicion.update(counts, is_usable, is_usable & ~counts.crossing(likely))
        self.heavy = {link for one in (*findings, *faults) if _is_heavy(one) for link in one.links}
        leads = {lead.link: lead for lead in (*self._suspected(), *_rivals_of(established))}
        self.current = [
            lead for lead in leads.values() if self._followed_for.get(lead.link, 0) < _PATIENCE
        ]

    def pay(self, extra_share: float, tested: Sequence[Lead]) -> None:
        """Take the extra probes of the next interval, as a share of the planned ones."""
        cost = extra_share / (_IDLE_SHARE * _IDLE_INTERVALS)
        if any(lead.is_in_an_incident for lead in tested):
            cost = 0.0
        cost = min(cost, 1 + self._savings + 1 / _IDLE_INTERVALS)
        self._savings = min(1.0, self._savings + 1 / _IDLE_INTERVALS - cost)
        self._at_stake = self._at_stake + cost if tested else 0.0
        spent = self._followed_for
        for lead in tested:
            spent[lead.link] = spent.get(lead.link, 0) + lead.urgency
        regained = ((link, intervals - _PATIENCE_REGAINED) for link, intervals in spent.items())
        self._followed_for = {link: intervals for link, intervals in regained if intervals > 0}

    def _suspected(self) -> Iterator[Lead]:
        by_size = self._suspicion.odds
        sizes = self._suspicion.sizes
        odds = by_size.sum(axis=0)
        price = _HIGHEST_PRICE * (_LOWEST_PRICE / _HIGHEST_PRICE) ** max(0, self._savings)
        is_slight: Mask = sizes < HEAVY_LOSS
        columns = np.flatnonzero(odds >= max(_LEAST_ODDS, _LEAST_URGENCY * price))
        for column in columns[np.argsort(-odds[columns], kind="stable")][:_MOST_LEADS].tolist():
            chances = by_size[:, column] / odds[column]
            probes = float(chances @ (is_slight * _LOSSES_TO_BE_SURE / sizes))
            yield Lead(self._links[column], min(1.0, float(odds[column]) / price), probes)


def _is_established(finding: Finding, faults: Sequence[Fault]) -> bool:
    is_sure = finding.kind == "loss" and finding.certainty >= SURE and not finding.largest_passing
    return is_sure and any(map(finding.overlaps, faults))


def _is_heavy(finding: Finding) -> bool:
    return finding.kind != "loss" or (
        (finding.loss or 0) >= HEAVY_LOSS and not finding.largest_passing
    )


def _rivals_of(established: Sequence[Finding]) -> Iterator[Lead]:
    """An incident's loss is certain. Which link has it may not be, nor whether a second has."""
    for finding in established[:_MOST_LEADS]:
        probes = _LOSSES_TO_BE_SURE / (finding.loss or 1)
        others = [
            Lead(link, 1.0, probes)
            for one in finding.alternatives
            if one.probability > 1 - SURE
            for link in one.links
            if link not in finding.links
        ]
        if others or (finding.links[1:] and not finding.node):
            yield from (Lead(link, 1.0, probes, is_in_an_incident=True) for link in finding.links)
        yield from others
