"""Accepts a lasting step in delay as the new normal, once the new level has been steady.

A longer fibre route adds a constant. A standing queue fills and drains, so its delay varies, from
one interval to the next or from one packet to the next; and a queue that stays full drops packets.
"""

from collections import deque
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from whichlink.collector.inference.base import Findings
from whichlink.collector.inference.baselines import Baselines
from whichlink.collector.inference.table import Floats, Table
from whichlink.model.verdict import Fault

_FEWEST_INTERVALS = 3
_SHARE_OF_THE_STEP = 0.1  # how much a steady level may vary
_TIMES_THE_NOISE = 3.0  # or this much, on a route that was noisy before
_QUARTILES_APART = 1.349  # standard deviations


class _Level(NamedTuple):
    """One interval of the shortest route across a delayed link."""

    row: int
    delay_ms: float
    spread_ms: float  # among its packets, above what is usual
    noise_ms: float
    step_ms: float  # what the link is thought to add


class LevelShifts:
    def __init__(self, baselines: Baselines, accept_after_s: float, interval_s: float) -> None:
        self._baselines = baselines
        self._intervals = max(_FEWEST_INTERVALS, round(accept_after_s / interval_s))
        self._levels: dict[str, deque[_Level]] = {}  # by incident, or by unexplained measurement

    def accept(self, table: Table, findings: Findings, faults: Sequence[Fault]) -> list[Fault]:
        """Move the baselines, and return the open incidents that are level shifts."""
        lossy = {link for fault in faults if fault.kind != "delay" for link in fault.links}
        before, self._levels, accepted = self._levels, {}, []
        for fault in (f for f in faults if f.kind == "delay" and lossy.isdisjoint(f.links)):
            rows, name = np.flatnonzero(table.crossing(fault.links)), fault.incident or ""
            levels = self._levels[name] = before.get(name, deque(maxlen=self._intervals))
            if step_ms := self._steady_step(levels, table, rows, fault.delay_ms or 0):
                self._baselines.shift_across(fault.links, step_ms)
                accepted.append(fault.with_fields(delay_ms=round(step_ms, 3)))
        for item in (item.evidence for item in findings.unexplained if item.kind == "delay"):
            rows, name = (
                np.flatnonzero(table.rows == table.routes.rows[item.measurement]),
                item.measurement,
            )
            levels = self._levels[name] = before.get(name, deque(maxlen=self._intervals))
            if step_ms := self._steady_step(levels, table, rows, item.added_delay_ms or 0):
                self._baselines.shift(name, step_ms)
                levels.clear()
        return accepted

    def _steady_step(
        self, levels: deque[_Level], table: Table, places: np.ndarray, step_ms: float
    ) -> float | None:
        """Add this interval to the levels, and return the step if they have been steady."""
        places = places[~np.isnan(table.delay_ms[places])]
        if not len(places):
            return None
        followed = places[table.rows[places] == levels[-1].row] if levels else places[:0]
        place = (
            followed[0] if len(followed) else places[np.diff(table.matrix.indptr)[places].argmin()]
        )
        levels.append(
            _Level(
                table.rows[place],
                table.delay_ms[place],
                table.added_spread_ms[place],
                table.noise_ms[place],
                step_ms,
            )
        )
        if len(levels) < self._intervals:
            return None
        rows, delays_ms, spreads_ms, noises_ms, steps_ms = np.array(levels).T
        step_ms = float(np.median(steps_ms))
        allowed_ms = max(_SHARE_OF_THE_STEP * step_ms, _TIMES_THE_NOISE * noises_ms[-1])
        variation_ms = max(_deviation(delays_ms[rows == rows[-1]]), np.median(spreads_ms))
        return step_ms if variation_ms <= allowed_ms else None


def _deviation(values: Floats) -> float:
    low, high = np.quantile(values, (0.25, 0.75))
    return float(high - low) / _QUARTILES_APART
