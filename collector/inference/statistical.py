"""Names the links that most probably explain the readings.

docs/contributing/inference.md describes the model.
Loss, dead links and delay are judged one after another, each by the same search.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import cache, cached_property, partial
from math import exp, expm1, inf, log1p
from typing import Any, get_args

import numpy as np

from whichlink.collector.evidence.link_evidence import LinkEvidence
from whichlink.collector.evidence.route_matrix import rows_of
from whichlink.collector.inference import priors
from whichlink.collector.inference.background_loss import BackgroundLoss
from whichlink.collector.inference.base import LIKELY, MAX_CONFIDENCE, Findings, Sums
from whichlink.collector.inference.causes import Causes, Routers
from whichlink.collector.inference.count_likelihood import CountLikelihood
from whichlink.collector.inference.hidden_links import HiddenLinks
from whichlink.collector.inference.hypotheses import Estimate
from whichlink.collector.inference.likelihoods import Likelihood, SilenceLikelihood
from whichlink.collector.inference.loss_model import LossModel
from whichlink.collector.inference.missing_routes import missing_routes
from whichlink.collector.inference.noise import Background, delay_signal
from whichlink.collector.inference.other_causes import (
    CauseIs,
    OtherCause,
    directions,
    feeds,
    flow_faults,
    queues,
    stand_ins,
    view_faults,
)
from whichlink.collector.inference.posterior import Posterior
from whichlink.collector.inference.search import Revise, Search
from whichlink.collector.inference.table import Floats, Indexes, Mask, Table
from whichlink.collector.inference.turns import Turns
from whichlink.collector.settings import Thresholds
from whichlink.model.plan import Plan
from whichlink.model.verdict import Finding, Kind, RouteEvidence, Unexplained

_LEAST_CERTAINTY = 0.5
_LEAST_ON_THE_LINKS = 0.25  # of the certainty
_ERRORS_IN_A_RANGE = 1.96  # 95%
_EVIDENCE_KEPT = 20
_LARGEST_SHIFT = 20.0


class StatisticalLocalizer:
    def __init__(
        self,
        plan: Plan,
        routers: Routers,
        thresholds: Thresholds,
        learned: BackgroundLoss | None,
        search_s: float = inf,
    ) -> None:
        """Without the background that has been `learned`, each interval stands alone."""
        self._plan = plan
        self._routers = routers
        self._hidden = HiddenLinks(plan)
        self._thresholds = thresholds
        self._background = Background(thresholds.least_loss)
        self._learned = learned
        self._turns = {kind: Turns(search_s) for kind in get_args(Kind)}
        self._causes: tuple[object, Causes] | None = None  # kept while the table's matrix is

    def locate(
        self, table: Table, sums: Sums | None, link_evidence: Sequence[LinkEvidence]
    ) -> Findings:
        if not self._causes or self._causes[0] is not table.matrix:
            self._causes = table.matrix, Causes(table, self._routers)
        causes, thresholds = self._causes[1], self._thresholds
        case = _Case(table, sums, link_evidence, self._turns)
        loss_on_route = np.zeros(len(table.sent))
        is_lossy = case.lost > case.sent * causes.least_share * thresholds.least_loss / 2
        if is_lossy.any():
            counts = case.sent, case.lost, causes.hops
            if sums and self._learned:
                signal_of = self._learned.signal_of(table, *counts)
            else:
                signal_of = partial(self._background.signal, *counts)
            hidden = self._hidden.of_loss(table, case.sent, case.lost)
            others = *stand_ins(table, is_lossy), *flow_faults(table, is_lossy), *hidden
            full = queues(table, is_lossy * case.lost / np.maximum(case.sent, 1))
            suspects = self._causes_of(table, is_lossy, (*others, *full))
            loss = LossModel(table, case.lost, suspects, signal_of, thresholds.least_loss)
            search = case.conclude(
                "loss",
                loss.likelihood(),
                lambda link: -log1p(-thresholds.loss_on(link)),
                loss.revised,
            )
            for cause, estimate in search.best.items():
                rows, shares = suspects.readings_of(cause)
                loss_on_route[rows] += shares * estimate.size
        if table.broken.any():
            missing = missing_routes(table, self._planned)
            hidden = self._hidden.of(table, table.broken, ~table.broken)
            others = *stand_ins(table, table.broken), *missing, *hidden
            silence = SilenceLikelihood(
                self._causes_of(table, table.broken, others),
                table.sent,
                table.broken,
                -np.expm1(-loss_on_route),
            )
            case.conclude("down", silence, lambda link: 0)
            case.add_missing_routes(missing)
        least_ms = thresholds.least_delay_ms
        if (is_slow := table.added_ms > least_ms / 2).any():
            hidden = self._hidden.of(table, is_slow, table.added_ms <= least_ms / 2)
            late = () if self._plan.traits.sends_probes else feeds(table, is_slow, least_ms)
            suspects = self._causes_of(table, is_slow, (*hidden, *late))
            delay = CountLikelihood(suspects, delay_signal(table, least_ms), priors.DELAY, least_ms)
            case.conclude("delay", delay, thresholds.delay_ms_on)
        if sums and self._learned:
            alarmed = case.findings.alarmed.get("loss", table.broken) | table.broken
            self._learned.add(table, causes.hops, alarmed)
        return case.findings

    @cached_property
    def _planned(self) -> set[str]:
        return {measurement.id for measurement in self._plan.measurements}

    def _causes_of(self, table: Table, is_bad: Mask, others: Iterable[OtherCause]) -> Causes:
        assert self._causes
        suspected = [*others, *directions(self._plan, table, is_bad), *view_faults(table, is_bad)]
        return Causes(table, self._routers, suspected) if suspected else self._causes[1]


class _Case:
    """Holds one table, and the findings on it so far."""

    def __init__(
        self,
        table: Table,
        sums: Sums | None,
        link_evidence: Sequence[LinkEvidence],
        turns: Mapping[Kind, Turns],
    ) -> None:
        self._table = table
        self._turns = turns
        self._link_evidence = link_evidence
        self.sent, self.lost = (
            np.where(table.broken, 0, count) for count in sums or (table.sent, table.lost)
        )
        self._is_lasting = sums is not None
        self.findings = Findings()

    def conclude(
        self,
        kind: Kind,
        likelihood: Likelihood,
        threshold_of: Callable[[str], float],
        revise: Revise | None = None,
    ) -> Search:
        """Add the findings of one kind."""
        search = Search(likelihood, self._turns[kind], revise)
        likelihood = search.likelihood
        causes = likelihood.causes
        names = self._table.routes.links

        def limit(link: int) -> float:
            return threshold_of(names[link]) - likelihood.level

        alarmed = self.findings.alarmed[kind] = np.zeros(len(self.sent), bool)
        added = search.added
        self._unexplained(kind, likelihood.unexplained(added))
        for cause in search.unweighed:  # so that its readings clear no link
            alarmed[causes.readings_of(cause)[0]] = True
            self.findings.unweighed += 1
        posteriors = []
        shifts = self._shifts(kind)
        for cause in search.weighings:
            if causes.is_a(CauseIs.RESPONDER, cause):
                self._blame_no_link(kind, search, cause)
            elif not causes.is_a(CauseIs.MISSING_ROUTE, cause):
                posteriors.append(Posterior(search, cause, limit, shifts))

        groups = {}
        named = set[int]()
        for posterior in sorted(posteriors, key=lambda one: -one.lead):
            group = posterior.group(self._is_lasting, named)
            if not group or group.confidence < _LEAST_ON_THE_LINKS * group.certainty:
                self._blame_no_link(kind, search, posterior.cause)
            elif group.certainty >= _LEAST_CERTAINTY:
                groups[posterior] = group
                named |= group.links
        clearing = self._clearing_readings(kind, added[0] == 0)
        for posterior, group in groups.items():
            alarmed[rows := causes.readings_of(posterior.cause)[0]] = True
            accusing = _strongest(rows, search.room[rows])
            links = [names[link] for link in sorted(group.links)]
            leader = causes.other(group.leader)
            if leader and leader.view and _harms_others_too(search, posterior.cause, leader):
                leader = None
            fault = Finding(
                affects=leader.affects if leader else None,
                view=leader.view if leader else None,
                links=_in_order(links, self._table.readings[accusing[0]].links),
                kind=kind,
                confidence=round(min(group.confidence, MAX_CONFIDENCE), 3),
                node=causes.router(group.leader),
                or_else=", or ".join(group.or_else) or None,
                or_else_probability=round(sum(group.or_else.values()), 3) or None,
                accusing=self._evidence(kind, accusing),
                clearing=self._evidence(kind, self._clearing(accusing, clearing)),
                alternatives=posterior.alternatives(group, named, names),
                **_amounts(kind, likelihood, group.estimate),
            )
            self.findings.faults.append(fault)
        return search

    def add_missing_routes(self, missing: Sequence[OtherCause]) -> None:
        """List those whose readings no dead link is likely to explain."""
        likely = (f for f in self.findings.faults if f.kind == "down" and f.certainty >= LIKELY)
        is_explained = self._table.crossing([link for fault in likely for link in fault.links])
        for route in missing:
            rows = np.array(route.rows, np.intp)
            if self._table.broken[rows].all() and not is_explained[rows].any():
                self._unexplained("down", rows, cause=route.description)

    def _blame_no_link(self, kind: Kind, search: Search, cause: int) -> None:
        """List the readings of a router's own answers, or of another stand-in."""
        other = search.likelihood.causes.other(cause)
        if other and not other.links and search.best[cause].size > search.likelihood.least_bad:
            described = None if other.responder else f"it may be {other.description}"
            self._unexplained(kind, np.array(other.rows), other.responder, described)

    def _shifts(self, kind: Kind) -> Floats:
        columns = self._table.routes.columns
        shifts = np.zeros(len(columns))
        for item in self._link_evidence:
            if item.kind == kind and np.isfinite(item.log_likelihood_ratio):
                shifts[columns[item.link]] += item.log_likelihood_ratio
        return np.clip(shifts, -_LARGEST_SHIFT, _LARGEST_SHIFT)

    def _clearing_readings(self, kind: Kind, is_clear: Mask) -> Callable[[str], int | None]:
        """Return what finds a link's weightiest reading that meets no cause."""
        table = self._table
        packets = table.delay_samples if kind == "delay" else self.sent
        weights = packets * (is_clear & ~table.broken)

        @cache
        def weightiest(link: str) -> int | None:
            rows = rows_of(table.by_link, table.routes.columns[link])
            row = int(rows[weights[rows].argmax()])
            return row if weights[row] else None

        return weightiest

    def _clearing(self, accusing: list[int], clearing: Callable[[str], int | None]) -> list[int]:
        links = dict.fromkeys(link for row in accusing for link in self._table.readings[row].links)
        rows = dict.fromkeys(map(clearing, links))
        return [row for row in rows if row is not None][:_EVIDENCE_KEPT]

    def _evidence(self, kind: Kind, rows: list[int]) -> tuple[RouteEvidence, ...]:
        readings = self._table.readings
        if kind != "loss":
            return tuple(readings[row].as_evidence() for row in rows)
        return tuple(readings[r].as_evidence(int(self.sent[r]), int(self.lost[r])) for r in rows)

    def _unexplained(
        self, kind: Kind, rows: Indexes, responder: str | None = None, cause: str | None = None
    ) -> None:
        self.findings.alarmed[kind][rows] = True
        self.findings.unexplained += [
            Unexplained(kind=kind, evidence=evidence, responder=responder, cause=cause)
            for evidence in self._evidence(kind, rows.tolist())
        ]


def _harms_others_too(search: Search, cause: int, limited: OtherCause) -> bool:
    """A link has one finding, so that must not say "only" if a second cause is on the link."""
    links_of = search.likelihood.causes.links
    others = (one for one in search.best if one != cause)
    return any(not set(limited.links).isdisjoint(links_of(one)) for one in others)


def _strongest(rows: Indexes, gains: Floats) -> list[int]:
    order = np.argsort(-gains, kind="stable")
    return list(rows[order[: np.clip(np.count_nonzero(gains), 1, _EVIDENCE_KEPT)]].tolist())


def _amounts(kind: Kind, likelihood: Likelihood, estimate: Estimate) -> dict[str, Any]:
    factor = exp(_ERRORS_IN_A_RANGE * estimate.error)
    measured = likelihood.measured_size(estimate.size, estimate.error)
    low, size, high = (measured * one + likelihood.level for one in (1 / factor, 1, factor))
    if kind == "delay":
        return {"delay_ms": round(size, 3), "delay_range_ms": (round(low, 3), round(high, 3))}
    low, loss, high = (round(-expm1(-hazard), 6) for hazard in (low, size, high))
    return {"loss": loss, "loss_range": (low, high)} if kind == "loss" else {}


def _in_order(links: list[str], route: tuple[str, ...]) -> tuple[str, ...]:
    return tuple(sorted(links, key=lambda link: route.index(link) if link in route else len(route)))
