"""Each link's state and numbers, from one interval's readings and the open faults."""

from collections.abc import Sequence

import numpy as np

from whichlink.collector.inference.link_sums import LinkSums
from whichlink.collector.inference.table import Floats, Mask, Table
from whichlink.model.verdict import Fault, LinkState, LinkStatus, LinkSum


class LinkStates:
    """A link is healthy only if a reading across it is within the thresholds, or the open faults
    account for all that is wrong with one and the link's own part can be solved for."""

    def __init__(self, is_round_trip: bool) -> None:
        self._systems = (LinkSums(), LinkSums()) if is_round_trip else None

    def update(
        self, table: Table, sums: tuple[Floats, Floats], alarmed: Mask, faults: Sequence[Fault]
    ) -> tuple[dict[str, LinkStatus], tuple[LinkSum, ...]]:
        names, is_good = table.routes.links, ~alarmed & ~table.broken
        alone = [fault for fault in faults if not fault.links[1:]]
        is_healthy = table.sum_by_link(is_good) > 0
        groups: tuple[LinkSum, ...] = ()
        if self._systems:
            loss, delay_ms, groups = self._solve(table, *sums)
            is_explained = table.crossing([fault.links[0] for fault in alone]) & ~table.broken
            is_healthy |= ~np.isnan(delay_ms) & (table.sum_by_link(is_explained) > 0)
        else:
            sent, lost = (table.sum_by_link(count * is_good) for count in sums)
            loss = lost / np.where(sent, sent, np.nan)
            # A reading spans other links too, so the least is the closest to this link's own.
            delay_ms = table.least_by_link(table.delay_ms)
        added_ms = np.maximum(0, table.least_by_link(np.where(is_good, table.added_ms, np.nan)))

        states: dict[str, LinkState] = {link: "suspect" for fault in faults for link in fault.links}
        for fault in alone:
            states[fault.links[0]], column = "faulty", table.routes.columns[fault.links[0]]
            if fault.kind == "delay":
                added_ms[column] = fault.delay_ms
            else:
                loss[column] = 1 if fault.kind == "down" else fault.loss
        links = {}
        figures = map(_optional, (loss, delay_ms, added_ms))
        for name, healthy, share, delay, added in zip(names, is_healthy, *figures, strict=True):
            state = states.get(name, "healthy" if healthy else "unknown")
            links[name] = (
                LinkStatus(state=state, loss=share, delay_ms=delay, added_delay_ms=added)
                if state in ("healthy", "faulty")
                else LinkStatus(state=state)
            )
        return links, groups

    def _solve(
        self, table: Table, sent: Floats, lost: Floats
    ) -> tuple[Floats, Floats, tuple[LinkSum, ...]]:
        assert self._systems
        is_counted = (lost < sent) & ~table.broken
        hazards = -np.log1p(
            -lost / np.where(is_counted, sent, np.nan)
        )  # these add up, as delays do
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


def _optional(values: Floats) -> list[float | None]:
    return [None if value != value else value for value in values.tolist()]
