"""The inference stage compares readings with their baselines, and finds the faults behind them."""

import logging
from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from whichlink.collector.evidence.reading import Evidence
from whichlink.collector.inference.background_loss import BackgroundLoss
from whichlink.collector.inference.base import Findings
from whichlink.collector.inference.baselines import Baselines
from whichlink.collector.inference.black_holes import black_holes
from whichlink.collector.inference.clocks import AdmittedSteps, apparent_step, shift_ms
from whichlink.collector.inference.delay_limits import DelayLimits
from whichlink.collector.inference.feed_delays import FeedDelays
from whichlink.collector.inference.history import History
from whichlink.collector.inference.level_shifts import LevelShifts
from whichlink.collector.inference.locator import Locator
from whichlink.collector.inference.loss_window import LossWindow
from whichlink.collector.inference.outages import Outage, OutageLocator
from whichlink.collector.inference.table import Floats, Mask, Routes, Table
from whichlink.collector.profiles import Profile
from whichlink.collector.settings import Settings
from whichlink.model.plan import Measurement, Plan
from whichlink.model.verdict import AgentTrouble, Fault, Finding

log = logging.getLogger(__name__)


class Outlook(NamedTuple):
    """What was believed before the interval."""

    faults: Sequence[Fault] = ()  # the open incidents
    leads: Sequence[Finding] = ()  # findings that are neither confirmed nor ruled out
    suspects: Sequence[str] = ()  # links that are being probed more, since their loss may be new
    in_maintenance: Sequence[str] = ()  # links; the routes across them teach no baseline


class Assessment(NamedTuple):
    table: Table
    sums: tuple[Floats, Floats]  # the packets sent and lost, over as long as the loss has lasted
    findings: Findings
    alarmed: Mask  # the readings that show a fault of any kind
    outages: Sequence[Outage]  # short ones that are over
    level_shifts: Sequence[Fault]  # open incidents whose delay has just become the baseline
    clock_steps_ms: dict[str, float]
    baselines: Baselines
    history: History
    troubles: tuple[AgentTrouble, ...] = ()  # of taps' feeds
    caveats: tuple[str, ...] = ()
    may_be_over_limit: Collection[str] = ()  # links with a limit on their round trip


class Assessor:
    """All that it remembers of a measurement is in that measurement's row of the `Routes`."""

    def __init__(self, plan: Plan, settings: Settings, profile: Profile) -> None:
        self._profile = profile
        self._routes = Routes(plan.links)
        self.history = History(self._routes)
        self.baselines = Baselines(self._routes, plan.traits.sends_probes, settings)
        self.clocks = AdmittedSteps(settings.delay_threshold_ms)
        self._feeds = FeedDelays(self._routes, settings.delay_threshold_ms)
        self._window = LossWindow(self.history)
        self._background = BackgroundLoss(self.history, settings.loss_threshold)
        self._outages = OutageLocator(self.history, settings.interval_s)
        self._levels = LevelShifts(self._routes, self.baselines, settings)
        self._clock_steps_ms: dict[str, float] = {}
        self._take_up(plan, settings)

    def follow(self, plan: Plan, settings: Settings, kept: Mapping[str, Measurement]) -> None:
        """Move to another plan. `kept` has the measurements that go on, by their old names."""
        self._routes.follow(plan, kept)
        self._outages.follow(plan, kept)
        self.baselines.recalled_ms = {}
        monitors = {monitor.name for monitor in plan.monitors}
        self._clock_steps_ms = {k: ms for k, ms in self._clock_steps_ms.items() if k in monitors}
        self._take_up(plan, settings)

    def recall(self, measurement: Measurement, delay_ms: float) -> None:
        self._recalled.append(measurement)
        self.baselines.recalled_ms[measurement.id] = delay_ms

    def assess(self, evidence: Evidence, outlook: Outlook) -> Assessment:
        if any(last.interval + 1 != evidence.interval for last in self.history.snapshot.notes[:1]):
            self._pass_a_gap(evidence.interval - 1)
        table = self._compared(evidence)
        self.history.add(table)
        suspects = (link for fault in (*outlook.leads, *outlook.faults) for link in fault.links)
        sums = self._window.sums(table, (*suspects, *outlook.suspects))
        findings = self._locator.locate(table, sums, evidence.link_evidence)
        findings.faults += black_holes(self._of_full_size, evidence.full_size)
        standing = self._limits.check(table, findings)
        findings.faults += standing.over
        may_be_over_limit = self._limits.limits_ms.keys() - standing.within
        may_not_shift = [*may_be_over_limit, *outlook.in_maintenance]
        alarmed = np.any([np.zeros(len(table.rows), bool), *findings.alarmed.values()], axis=0)
        self._learn(table, findings, outlook)
        self.history.annotate(evidence, findings.faults)
        return Assessment(
            table,
            sums,
            findings,
            alarmed,
            self._outages.update(evidence, self._locator),
            self._levels.accept(table, findings, outlook.faults, may_not_shift),
            self._clock_steps_ms,
            self.baselines,
            self.history,
            tuple(self._feeds.troubles()),
            tuple(self._limits.caveats()),
            may_be_over_limit,
        )

    def _take_up(self, plan: Plan, settings: Settings) -> None:
        self._plan = plan
        self._delay_threshold_ms = settings.delay_threshold_ms
        self._recalled: list[Measurement] = []
        thresholds = settings.thresholds(plan, self._profile)
        self._background.set_threshold(thresholds.least_loss)
        self._locator = Locator(
            plan, thresholds, settings.localizer, self._routes, self._background, settings.search_s
        )
        self._of_full_size = Locator(plan, thresholds)
        self._limits = DelayLimits(plan, thresholds.link_max_delay_ms)

    def _pass_a_gap(self, interval: int) -> None:
        """The intervals that a stalled collector has skipped count as one without readings."""
        blank = self._routes.table([])
        self.history.add(blank)
        self._locator.locate(blank, self._window.sums(blank))
        self.history.annotate(Evidence(interval), ())

    def _compared(self, evidence: Evidence) -> Table:
        """Compare them with the baselines, which move along with any clock that has stepped."""
        readings = evidence.readings
        table = self._routes.table(readings)
        self.baselines.compare(table)
        if self._plan.traits.sends_probes:  # round trips need no clock
            return table
        self._follow_steps(self.clocks.update(evidence.clock_bases), table)
        self._leave_out_delays(self.clocks.outdated(readings), table)
        link_taps = self._plan.network.link_hops
        may_step = self.clocks.may_step_unseen
        while steps_ms := apparent_step(readings, self._delay_threshold_ms, link_taps, may_step):
            if not any(map(self.clocks.may_have_missed, steps_ms)):
                break
            moved = (shift_ms(one.measurement.monitors, steps_ms) for one in readings)
            self._leave_out_delays([row for row, ms in enumerate(moved) if ms], table)
        of_feeds_ms = {tap: ms for tap, ms in steps_ms.items() if not may_step(tap)}
        if of_feeds_ms:
            self._shift_baselines(steps_ms, table)
        else:
            self._follow_steps(steps_ms, table)
        self._shift_baselines(self._feeds.update(table, of_feeds_ms), table)
        self._feeds.add_noise(table)
        return table

    def _leave_out_delays(self, rows: list[int], table: Table) -> None:
        if rows:
            table.delay_ms[rows] = np.nan
            table.added_ms[rows] = np.nan
            self.baselines.compare(table)

    def _follow_steps(self, steps_ms: Mapping[str, float], table: Table) -> None:
        for tap, step_ms in steps_ms.items():
            log.warning(
                "the clock of %s has stepped by %+.1f ms; no link is at fault", tap, step_ms
            )
            self._clock_steps_ms[tap] = round(step_ms, 3)
        self._shift_baselines(steps_ms, table)

    def _shift_baselines(self, steps_ms: Mapping[str, float], table: Table) -> None:
        if not steps_ms:
            return
        known = (*self._recalled, *(one.measurement for one in self._routes.firsts))
        for name, taps in {one.id: one.monitors for one in known}.items():
            if change_ms := shift_ms(taps, steps_ms):
                self.baselines.shift(name, change_ms)
        self.baselines.compare(table)

    def _learn(self, table: Table, findings: Findings, outlook: Outlook) -> None:
        """A baseline that absorbed a fault would later clear the faulty link."""
        incidents_ms = np.zeros(len(table.rows))
        for fault in (fault for fault in outlook.faults if fault.delay_ms):
            incidents_ms += self._routes.crossing(fault.links)[table.rows] * (fault.delay_ms or 0)
        may_be_delayed = (incidents_ms > 0) & ~self.baselines.repaired(table, incidents_ms)
        if (delayed := findings.alarmed.get("delay")) is not None:
            may_be_delayed |= table.matrix @ (table.sum_by_link(delayed) > 0) > 0
        self.baselines.learn(table, may_be_delayed | table.crossing(outlook.in_maintenance))
