"""Gives each link its state and its figures, from one interval's readings and the open faults.

A link is healthy only if packets that a reading counted have arrived across it. That reading must
be within the thresholds. Or the open faults account for all that is wrong with it, and the link's
own part can be solved for. And inference must not suspect the link. Any other link is unknown,
with a reason. A healthy link comes with the loss that its packets rule out.

A link that is not blamed for loss has a figure for it only if a route without loss faults crosses
it. Behind a link that loses 15%, its own part would be the difference of two counts that vary by
chance, and would show as anything from 0% to 18%.
"""

from collections.abc import Sequence

import numpy as np

from whichlink.collector.counts.links import Bounds
from whichlink.collector.evidence.reading import Evidence
from whichlink.collector.incidents.unknown import UnknownLinks
from whichlink.collector.inference.assessor import Assessment
from whichlink.collector.inference.link_sums import LinkSums
from whichlink.collector.inference.table import Floats, Mask, Table
from whichlink.model.plan import Plan
from whichlink.model.verdict import Fault, Finding, LinkState, LinkStatus, LinkSum

_DOUBTED_FROM = 0.1  # the probability that a link is bad


class LinkStates:
    def __init__(self, plan: Plan) -> None:
        self._systems = (LinkSums(), LinkSums()) if plan.traits.sends_probes else None
        self._unknown = UnknownLinks(plan)
        self._no_delays = np.full(len(plan.links), np.nan)

    @property
    def delay_parts_ms(self) -> Floats:
        """These add up to the last round trips. One-way delays do not, since clocks differ."""
        return self._systems[1].parts if self._systems else self._no_delays

    def update(
        self, evidence: Evidence, assessment: Assessment, faults: Sequence[Fault], bounds: Bounds
    ) -> tuple[dict[str, LinkStatus], tuple[LinkSum, ...]]:
        table, sums = assessment.table, assessment.sums
        names, is_good = table.routes.links, ~assessment.alarmed & ~table.broken
        has_arrivals = (table.lost < table.sent) & ~table.broken
        alone = [fault for fault in faults if fault.names_one_link]
        is_healthy = table.sum_by_link(is_good & has_arrivals) > 0
        is_lossy = _lossy(assessment, faults)
        groups: tuple[LinkSum, ...] = ()
        if self._systems:
            loss, delay_ms, groups = self._solve(table, *sums)
            loss[table.sum_by_link(~is_lossy & has_arrivals) == 0] = np.nan
            is_explained = table.crossing([fault.links[0] for fault in alone]) & has_arrivals
            is_healthy |= ~np.isnan(delay_ms) & (table.sum_by_link(is_explained) > 0)
        else:
            sent, lost = (table.sum_by_link(count * (is_good & ~is_lossy)) for count in sums)
            loss = lost / np.where(sent, sent, np.nan)
            # A reading spans other links too, so the least is the closest to this link's own.
            delay_ms = table.least_by_link(table.delay_ms)
        added_ms = np.maximum(0, table.least_by_link(np.where(is_good, table.added_ms, np.nan)))

        states: dict[str, LinkState] = {link: "suspect" for fault in faults for link in fault.links}
        for fault in alone:
            states[fault.links[0]], column = "faulty", table.routes.columns[fault.links[0]]
            if fault.delay_ms is not None:
                added_ms[column] = fault.delay_ms
            if fault.kind != "delay" and not fault.largest_passing:
                loss[column] = 1 if fault.kind == "down" and not fault.flapping else fault.loss
        unproven = {names[column] for column in np.flatnonzero(~is_healthy).tolist()}
        doubted = _doubted(assessment.findings.faults) - set(states)
        reasons = self._unknown.reasons(
            (unproven - set(states)) | doubted, doubted, evidence, table, faults
        )
        links = {}
        figures = map(_optional, (loss, delay_ms, added_ms, _rounded_up(bounds.loss)))
        for name, seconds, *own in zip(names, bounds.seconds.tolist(), *figures, strict=True):
            share, delay, added, bound = own
            if why := reasons.get(name):
                links[name] = LinkStatus(state="unknown", reason=why.reason, detail=why.detail)
            elif (state := states.get(name, "healthy")) == "suspect":
                links[name] = LinkStatus(state=state)
            else:
                is_bounded = state == "healthy" and bound is not None
                links[name] = LinkStatus(
                    state=state,
                    loss=share,
                    delay_ms=delay,
                    added_delay_ms=added,
                    loss_below=bound if is_bounded else None,
                    loss_below_s=seconds if is_bounded else None,
                )
        return links, groups

    def _solve(
        self, table: Table, sent: Floats, lost: Floats
    ) -> tuple[Floats, Floats, tuple[LinkSum, ...]]:
        assert self._systems
        is_counted = (lost < sent) & ~table.broken
        # Unlike shares of loss, these add up along a route, as delays do.
        hazards = -np.log1p(-lost / np.where(is_counted, sent, np.nan))
        hazard, hazard_sums = self._systems[0].solve(table, hazards)
        delay_ms, delay_sums = self._systems[1].solve(table, table.delay_ms)
        groups = tuple(
            LinkSum(
                links=tuple(table.routes.links[link] for link in links),
                loss=-np.expm1(-hazard_sums[links]) if links in hazard_sums else None,
                delay_ms=delay_sums.get(links),
            )
            for links in delay_sums | hazard_sums
        )
        return -np.expm1(-hazard), delay_ms, groups


def _lossy(assessment: Assessment, faults: Sequence[Fault]) -> Mask:
    """Mark the readings that show loss, or that cross a link with an incident of lost packets."""
    losing = [k for f in faults if f.kind != "delay" and not f.largest_passing for k in f.links]
    crossing = assessment.table.crossing(losing)
    return crossing | assessment.findings.alarmed.get("loss", crossing)


def _doubted(findings: Sequence[Finding]) -> set[str]:
    """Return the links that a finding names, or that are a likely alternative to one."""
    likely = (a for one in findings for a in one.alternatives if a.probability >= _DOUBTED_FROM)
    return {link for one in findings for link in one.links}.union(*(a.links for a in likely))


def _rounded_up(shares: Floats) -> Floats:
    """Two digits say all that a bound knows."""
    scales = 10 ** (1 - np.floor(np.log10(shares)))
    return np.asarray(np.ceil(shares * scales) / scales)


def _optional(values: Floats) -> list[float | None]:
    return [None if value != value else value for value in values.tolist()]
