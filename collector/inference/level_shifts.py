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
from whichlink.collector.inference.table import Mask, Routes, Table
from whichlink.collector.settings import Settings
from whichlink.model.verdict import Fault

_FEWEST_INTERVALS = 3
_INTERVALS_TO_OPEN = 2  # in which the new level has shown before there is an incident
# A steady level varies by less than one of these.
_SHARE_OF_THE_STEP = 0.1
_SHARE_OF_THE_THRESHOLD = 1 / 3
_TIMES_THE_NOISE = 3.0
_QUARTILES_APART = 1.349  # standard deviations


class _Level(NamedTuple):
    """This is one interval of the shortest route across a delayed link."""

    serial: int  # of its measurement
    delay_ms: float
    spread_ms: float  # among its packets, above what is usual
    noise_ms: float
    step_ms: float  # what the link is thought to add


class LevelShifts:
    def __init__(self, routes: Routes, baselines: Baselines, settings: Settings) -> None:
        self._routes = routes
        self._baselines = baselines
        self._threshold_ms = settings.delay_threshold_ms
        intervals = round(settings.accept_delay_after_s / settings.interval_s)
        self._intervals = max(_FEWEST_INTERVALS, intervals - _INTERVALS_TO_OPEN)
        # By the id of an incident, or the serial number of an unexplained measurement.
        self._levels: dict[str | int, deque[_Level]] = {}

    def accept(
        self, table: Table, findings: Findings, faults: Sequence[Fault], fixed: Sequence[str]
    ) -> list[Fault]:
        """Move the baselines, and return the open incidents that are level shifts.

        The `fixed` links keep their usual delay.
        """
        kept = {link for fault in faults if fault.kind != "delay" for link in fault.links}
        kept.update(fixed)
        is_fixed = table.crossing(fixed)
        before = self._levels
        self._levels = {}
        accepted = []

        def steady_step(name: str | int, is_across: Mask, step_ms: float | None) -> float | None:
            levels = self._levels[name] = before.get(name, deque(maxlen=self._intervals))
            if not (level := _level_of(table, is_across, levels, step_ms or 0)):
                return None
            levels.append(level)
            return self._steady_step(levels) if len(levels) == self._intervals else None

        for fault in (f for f in faults if f.kind == "delay" and kept.isdisjoint(f.links)):
            is_across = table.crossing(fault.links)
            if step_ms := steady_step(fault.incident or "", is_across, fault.delay_ms):
                self._baselines.shift_across(fault.links, step_ms)
                accepted.append(fault.with_fields(delay_ms=round(step_ms, 3)))
        for item in (item.evidence for item in findings.unexplained if item.kind == "delay"):
            row = self._routes.rows[item.measurement]
            serial = int(self._routes.serials[row])
            if step_ms := steady_step(serial, (table.rows == row) & ~is_fixed, item.added_delay_ms):
                self._baselines.shift(item.measurement, step_ms)
                del self._levels[serial]
        return accepted

    def _steady_step(self, levels: Sequence[_Level]) -> float | None:
        serials, delays_ms, spreads_ms, noises_ms, steps_ms = np.array(levels).T
        step_ms = float(np.median(steps_ms))
        low_ms, high_ms = np.quantile(delays_ms[serials == serials[-1]], (0.25, 0.75))
        variation_ms = max((high_ms - low_ms) / _QUARTILES_APART, np.median(spreads_ms))
        allowed_ms = max(
            _SHARE_OF_THE_STEP * step_ms,
            _SHARE_OF_THE_THRESHOLD * self._threshold_ms,
            _TIMES_THE_NOISE * noises_ms[-1],
        )
        return step_ms if variation_ms <= allowed_ms else None


def _level_of(
    table: Table, is_across: Mask, before: Sequence[_Level], step_ms: float
) -> _Level | None:
    """Take the route that was followed so far, or else the shortest that has a delay."""
    if not len(places := np.flatnonzero(is_across & ~np.isnan(table.delay_ms))):
        return None
    serials = table.routes.serials[table.rows]
    followed = places[serials[places] == before[-1].serial] if before else places[:0]
    place = followed[0] if len(followed) else places[np.diff(table.matrix.indptr)[places].argmin()]
    figures = table.delay_ms, table.added_spread_ms, table.noise_ms
    delay_ms, spread_ms, noise_ms = (float(column[place]) for column in figures)
    return _Level(int(serials[place]), delay_ms, spread_ms, noise_ms, step_ms)
