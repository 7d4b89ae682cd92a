"""Names the fewest links that explain the readings, each weighed by its packets.

A fault's links are the cause that the search found, and as many of its rivals as it takes to be
all but sure. Its confidence is the chance that one of them is behind the readings, times the chance
that its loss or delay is over the threshold.
"""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from math import exp, expm1, log1p
from typing import Any

import numpy as np
from scipy.special import ndtr

from whichlink.collector.evidence.link_evidence import LinkEvidence
from whichlink.collector.inference import likelihoods
from whichlink.collector.inference.base import MAX_CONFIDENCE, Findings
from whichlink.collector.inference.causes import Causes, Routers
from whichlink.collector.inference.noise import Noise, estimate_noise
from whichlink.collector.inference.search import Explanation, Search
from whichlink.collector.inference.table import Floats, Indexes, Mask, Table
from whichlink.collector.settings import Thresholds
from whichlink.model.verdict import Alternative, Fault, Kind, RouteEvidence, Unexplained

_GROUP_HOLDS = 0.985  # of the chance that is spread over the links
_LEAST_CONFIDENCE = 0.5
_ERRORS_IN_A_RANGE = 1.96  # 95%
_EVIDENCE_KEPT, _ALTERNATIVES_KEPT = 20, 5
_LARGEST_SHIFT = 20.0
_PLAINLY = 40.0  # weaker causes may be bursts, and must not be taken out of their estimate
_NOTABLY = 1.5  # an estimate that moves by this factor calls for another search


class StatisticalLocalizer:
    def __init__(self, routers: Routers, thresholds: Thresholds) -> None:
        self._routers, self._thresholds = routers, thresholds
        self._causes: tuple[object, Causes] | None = None  # kept while the table's matrix is

    def locate(
        self, table: Table, sent: Floats, lost: Floats, link_evidence: Sequence[LinkEvidence]
    ) -> Findings:
        if not self._causes or self._causes[0] is not table.matrix:
            self._causes = table.matrix, Causes(table, self._routers)
        case = _Case(table, sent, lost, self._causes[1], link_evidence)
        loss_on_route = np.zeros(len(sent))
        if case.lost.any():
            solution, level = self._solve_loss(case)
            loss_on = self._thresholds.loss_on
            case.conclude("loss", solution, lambda link: -log1p(-loss_on(link)), level)
            loss_on_route = -np.expm1(-solution.added_by_links())
        if table.broken.any():
            down = likelihoods.DownLikelihood(table.sent, table.broken, loss_on_route)
            case.conclude("down", _Solution(case.causes, down, is_silence=True), None)
        if (table.added_ms > (least_ms := self._thresholds.least_delay_ms) / 2).any():
            delay = likelihoods.DelayLikelihood(
                table.added_ms, table.noise_ms, table.delay_samples, least_ms, table.is_split
            )
            case.conclude("delay", _Solution(case.causes, delay), self._thresholds.delay_ms_on)
        return case.findings

    def _solve_loss(self, case: "_Case") -> tuple["_Solution", float]:
        """The faults hide the background and the other way round, so each is found in turn."""
        sent, lost, threshold = case.sent, case.lost, self._thresholds.least_loss
        hops = np.asarray(case.table.matrix.sum(axis=1))

        def solve(noise: Noise) -> _Solution:
            likelihood = likelihoods.LossLikelihood(
                sent, lost, hops, noise, threshold, case.table.is_split
            )
            return _Solution(case.causes, likelihood)

        solution = solve(first := estimate_noise(sent, lost, hops, None, threshold))
        second = estimate_noise(sent, lost, hops, solution.added_by_links(_PLAINLY), threshold)
        if all(1 / _NOTABLY < new / old < _NOTABLY for new, old in zip(second, first, strict=True)):
            return solution, first.background
        return solve(second), second.background


class _Solution:
    def __init__(
        self, causes: Causes, likelihood: likelihoods.Likelihood, is_silence: bool = False
    ) -> None:
        self.causes, self.likelihood = causes, likelihood
        self._matrix, by_row = causes.matrices(likelihood.shown < likelihood.least, is_silence)
        costs = causes.costs_of_silence() if is_silence else causes.costs
        self.search = Search((self._matrix, by_row), costs, likelihood)
        has_rivals = np.arange(len(causes.costs)) < causes.first_excuse
        self.best, self.rivals = self.search.run(has_rivals, causes.routers)

    def added_by_links(self, margin: float = -np.inf) -> Floats:
        """By those that the readings need so much that leaving one out would cost `margin`."""
        sizes = np.zeros(len(self.causes.costs))
        for cause, rivals in self.rivals.items():
            if self.best.score - rivals[0].score > margin:
                sizes[cause] = self.best.sizes[cause]
        return np.asarray(self._matrix @ sizes)

    def weigh(self, cause: int, shifts: Floats) -> dict[frozenset[int], float]:
        """The probability of each set of links in this cause's place; the empty set is "no link".

        `shifts` moves probability between the links, and leaves that of "no link" as it is.
        """
        own = frozenset(self.causes.links(cause))
        odds: defaultdict[frozenset[int], float] = defaultdict(float, {own: 1.0})
        for rival in self.rivals[cause]:
            links = frozenset(self._stand_ins(rival))
            odds[own if links & own else links] += exp(min(0.0, rival.score - self.best.score))
        total = sum(odds.values())
        no_link = odds.pop(frozenset(), 0) / total
        shifted = {links: one * exp(shifts[list(links)].max()) for links, one in odds.items()}
        scale = (1 - no_link) / sum(shifted.values())
        return {links: one * scale for links, one in shifted.items()} | {frozenset(): no_link}

    def _stand_ins(self, rival: Explanation) -> set[int]:
        """The links of its largest new cause."""
        new = [c for c in rival.sizes if c not in self.best.sizes and c < self.causes.first_excuse]
        return set(self.causes.links(max(new, key=rival.sizes.__getitem__))) if new else set()


class _Case:
    """One table, and the findings on it so far."""

    def __init__(
        self,
        table: Table,
        sent: Floats,
        lost: Floats,
        causes: Causes,
        link_evidence: Sequence[LinkEvidence],
    ) -> None:
        self.table, self.causes, self._link_evidence = table, causes, link_evidence
        self.sent, self.lost = (np.where(table.broken, 0, count) for count in (sent, lost))
        self.findings = Findings()

    def conclude(
        self,
        kind: Kind,
        solution: _Solution,
        threshold_of: Callable[[str], float] | None,
        level: float = 0,
    ) -> None:
        alarmed = self.findings.alarmed[kind] = np.zeros(len(self.sent), bool)
        names, is_crossed = self.table.routes.links, np.diff(self.table.by_link.indptr) > 0
        for cause, size in solution.best.sizes.items():
            rows = solution.search.rows_of(cause)[0]
            if cause >= self.causes.first_excuse:
                if size > 3 * solution.likelihood.least:
                    alarmed[rows] = True
                    self.findings.unexplained += self._unexplained(kind, cause, rows)
                continue
            chances = solution.weigh(cause, self._shifts(kind))
            group, confidence = _group(chances)
            links = [names[link] for link in sorted(group) if is_crossed[link]]
            amounts = {}
            if threshold_of:
                limit = min(map(threshold_of, links)) - level
                error, excess = solution.search.uncertainty(solution.best, cause, limit)
                confidence *= float(ndtr(excess))
                amounts = _amounts(kind, size + level, error)
            if confidence >= _LEAST_CONFIDENCE:
                alarmed[rows] = True
                accusing = self._strongest(rows, solution)
                fault = Fault(
                    links=_in_order(links, self.table.readings[accusing[0]].links),
                    kind=kind,
                    confidence=round(min(confidence, MAX_CONFIDENCE), 3),
                    node=self.causes.router(cause),
                    accusing=self._evidence(kind, accusing),
                    clearing=self._evidence(kind, self._clearing(kind, accusing, solution)),
                    alternatives=_alternatives(chances, group, names),
                    **amounts,
                )
                self.findings.faults.append(fault)

    def _shifts(self, kind: Kind) -> Floats:
        columns = self.table.routes.columns
        shifts = np.zeros(len(columns))
        for item in self._link_evidence:
            if item.kind == kind and np.isfinite(item.log_likelihood_ratio):
                shifts[columns[item.link]] += item.log_likelihood_ratio
        return np.clip(shifts, -_LARGEST_SHIFT, _LARGEST_SHIFT)

    @staticmethod
    def _strongest(rows: Indexes, solution: _Solution) -> list[int]:
        likelihood, added = solution.likelihood, solution.best.added[rows]
        gains = likelihood.log(rows, added) - likelihood.log(rows, np.zeros(len(rows)))
        order = np.argsort(-gains, kind="stable")[: min(max(1, sum(gains > 0)), _EVIDENCE_KEPT)]
        return list(rows[order].tolist())

    def _clearing(self, kind: Kind, accusing: list[int], solution: _Solution) -> list[int]:
        """For each of the accusers' links that has one, the weightiest reading without a fault."""
        table, found = self.table, {}
        is_clear: Mask = (solution.best.added == 0) & ~table.broken
        weights = is_clear * (table.delay_samples if kind == "delay" else self.sent)
        for link in dict.fromkeys(table.matrix[accusing].indices.tolist()):
            rows = solution.search.rows_of(link)[0]
            if len(rows) and weights[row := int(rows[weights[rows].argmax()])]:
                found[row] = True
        return list(found)[:_EVIDENCE_KEPT]

    def _evidence(self, kind: Kind, rows: list[int]) -> tuple[RouteEvidence, ...]:
        readings = self.table.readings
        if kind != "loss":
            return tuple(readings[row].as_evidence() for row in rows)
        return tuple(readings[r].as_evidence(int(self.sent[r]), int(self.lost[r])) for r in rows)

    def _unexplained(self, kind: Kind, cause: int, rows: Indexes) -> Iterator[Unexplained]:
        for evidence in self._evidence(kind, rows.tolist()):
            yield Unexplained(kind=kind, evidence=evidence, responder=self.causes.responder(cause))


def _group(chances: dict[frozenset[int], float]) -> tuple[set[int], float]:
    """The fewest links of which one is all but surely the bad one, and the probability of that."""
    group: set[int] = set()
    held, on_links = 0.0, 1 - chances[frozenset()]
    for links, chance in sorted(chances.items(), key=lambda item: -item[1]):
        if held < _GROUP_HOLDS * on_links and not links & group:
            group |= links
        held += chance * bool(links & group)
    return group, held


def _alternatives(
    chances: dict[frozenset[int], float], group: set[int], names: Sequence[str]
) -> tuple[Alternative, ...]:
    others = sorted((one for one in chances if one and not one & group), key=lambda k: -chances[k])
    kept = sorted([*others[: _ALTERNATIVES_KEPT - 1], frozenset()], key=lambda k: -chances[k])
    return tuple(
        Alternative(
            links=(links := tuple(names[link] for link in sorted(one))),
            cause=" and ".join(links) or "no link is bad",
            probability=round(chances[one], 6),
        )
        for one in kept
    )


def _amounts(kind: Kind, size: float, error: float) -> dict[str, Any]:
    reach = _ERRORS_IN_A_RANGE * error
    if kind == "delay":
        ends_ms = round(max(0.0, size - reach), 3), round(size + reach, 3)
        return {"delay_ms": round(size, 3), "delay_range_ms": ends_ms}
    factor = exp(min(reach / size, 20))
    low, loss, high = (round(-expm1(-one), 6) for one in (size / factor, size, size * factor))
    return {"loss": loss, "loss_range": (low, high)}


def _in_order(links: list[str], route: tuple[str, ...]) -> tuple[str, ...]:
    return tuple(sorted(links, key=lambda link: route.index(link) if link in route else len(route)))
