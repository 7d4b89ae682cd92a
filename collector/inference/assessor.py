"""The inference stage compares readings with their baselines, and finds the faults behind them."""

import logging
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from whichlink.collector.evidence.reading import Evidence
from whichlink.collector.inference.base import Findings
from whichlink.collector.inference.baselines import Baselines
from whichlink.collector.inference.black_holes import black_holes
from whichlink.collector.inference.clocks import AdmittedSteps, apparent_step, shift_ms
from whichlink.collector.inference.level_shifts import LevelShifts
from whichlink.collector.inference.locator import Locator
from whichlink.collector.inference.loss_window import LossWindow
from whichlink.collector.inference.outages import OutageLocator
from whichlink.collector.inference.recent import Recent
from whichlink.collector.inference.table import Floats, Mask, Table
from whichlink.collector.profiles import Profile
from whichlink.collector.settings import Settings
from whichlink.model.plan import Measurement, Plan
from whichlink.model.verdict import Fault

log = logging.getLogger(__name__)


class Outlook(NamedTuple):
    """What was believed before the interval."""

    faults: Sequence[Fault] = ()  # the open incidents
    leads: Sequence[Fault] = ()  # findings that are neither confirmed nor ruled out


class Assessment(NamedTuple):
    table: Table
    sums: tuple[Floats, Floats]  # the packets sent and lost, over as long as the loss has lasted
    findings: Findings
    alarmed: Mask  # the readings that show a fault of any kind
    outages: Sequence[Fault]  # short ones that are over
    level_shifts: Sequence[Fault]  # open incidents whose delay has just become the baseline
    clock_steps_ms: dict[str, float]
    baselines: Baselines
    recent: Recent


class Assessor:
    def __init__(self, plan: Plan, settings: Settings, profile: Profile) -> None:
        self._plan, self._settings = plan, settings
        self._locator = Locator(plan, settings.thresholds(plan, profile), settings.localizer)
        self._of_full_size = Locator(plan, settings.thresholds(plan, profile))
        self._window = LossWindow(self._locator.routes)
        self._clock_steps_ms: dict[str, float] = {}
        self._recalled: list[Measurement] = []
        self.clocks = AdmittedSteps(settings.delay_threshold_ms)
        self.baselines = Baselines(self._locator.routes, plan.traits.sends_probes, settings)
        self.recent = Recent(self._locator.routes)
        self._outages = OutageLocator(self._locator, self.recent, settings.interval_s)
        self._levels = LevelShifts(self.baselines, settings)

    def recall(self, measurement: Measurement, delay_ms: float) -> None:
        self._recalled.append(measurement)
        self.baselines.recall(measurement.id, delay_ms)

    def assess(self, evidence: Evidence, outlook: Outlook) -> Assessment:
        if any(last.interval + 1 != evidence.interval for last in self.recent.snapshots[-1:]):
            self._pass_a_gap()
        table = self._compared(evidence)
        suspects = (link for fault in (*outlook.leads, *outlook.faults) for link in fault.links)
        sums = self._window.add(table, suspects)
        findings = self._locator.locate(table, sums, evidence.link_evidence)
        findings.faults += black_holes(self._of_full_size, evidence.full_size)
        alarmed = np.any([np.zeros(len(table.rows), bool), *findings.alarmed.values()], axis=0)
        self._learn(table, findings, outlook.faults)
        self.recent.add(evidence, table, findings)
        return Assessment(
            table,
            sums,
            findings,
            alarmed,
            self._outages.update(evidence),
            self._levels.accept(table, findings, outlook.faults),
            self._clock_steps_ms,
            self.baselines,
            self.recent,
        )

    def _pass_a_gap(self) -> None:
        """The intervals that a stalled collector has skipped count as one without readings."""
        blank = self._locator.routes.table([])
        self._locator.locate(blank, self._window.add(blank))

    def _compared(self, evidence: Evidence) -> Table:
        """Compare them with the baselines, which move along with any clock that has stepped."""
        readings = evidence.readings
        table, plan = self._locator.routes.table(readings), self._plan
        self.baselines.compare(table)
        if plan.traits.sends_probes:  # round trips need no clock
            return table
        self._follow_steps(self.clocks.update(evidence.clock_bases), table)
        self._leave_out_delays(self.clocks.outdated(readings), table)
        threshold_ms, link_taps = self._settings.delay_threshold_ms, plan.network.link_hops
        while steps_ms := apparent_step(readings, threshold_ms, link_taps):
            if not any(map(self.clocks.may_have_missed, steps_ms)):
                break
            moved = (shift_ms(one.measurement.monitors, steps_ms) for one in readings)
            self._leave_out_delays([row for row, ms in enumerate(moved) if ms], table)
        self._follow_steps(steps_ms, table)
        return table

    def _leave_out_delays(self, rows: list[int], table: Table) -> None:
        if rows:
            table.delay_ms[rows] = table.added_ms[rows] = np.nan
            self.baselines.compare(table)

    def _follow_steps(self, steps_ms: Mapping[str, float], table: Table) -> None:
        if not steps_ms:
            return
        for tap, step_ms in steps_ms.items():
            log.warning(
                "the clock of %s has stepped by %+.1f ms; no link is at fault", tap, step_ms
            )
            self._clock_steps_ms[tap] = round(step_ms, 3)
        known = (*self._recalled, *(one.measurement for one in self.recent.routes.firsts))
        for name, taps in {one.id: one.monitors for one in known}.items():
            self.baselines.shift(name, shift_ms(taps, steps_ms))
        self.baselines.compare(table)

    def _learn(self, table: Table, findings: Findings, faults: Sequence[Fault]) -> None:
        """A baseline that absorbed a fault would later clear the faulty link."""
        may_be_delayed = table.crossing([k for f in faults if f.kind == "delay" for k in f.links])
        if (delayed := findings.alarmed.get("delay")) is not None:
            may_be_delayed |= table.matrix @ (table.sum_by_link(delayed) > 0) > 0
        self.baselines.learn(table, may_be_delayed)
