"""Gathers reports by their interval, and says when the open interval is complete.

Here, `now` is the time of day, by which intervals are numbered.

Only reports in a small window around the open interval are kept. So memory is bounded, and an old
report never opens an incident. A report cannot be about the future, so one from a clock that is
ahead is filed under the interval that has just ended. Otherwise its readings would lag the others'.

A report that comes after its interval's verdict is "late". It is "missed" instead if the fault is
the collector's, which was not running, or had stalled, or could not store it the first time.
"""

import math
from collections.abc import Callable, Mapping
from typing import Literal

from whichlink.model.report import Result
from whichlink.model.wire import HEARTBEAT_S, SILENCE_S, Report

Fate = Literal["judged", "late", "missed", "early", "other_plan", "repeat"]

_GRACE_SHARE = 0.8  # of an interval, for reports on the one before
_INTERVALS_AHEAD = 2
_CATCH_UP_S = 1.5 * HEARTBEAT_S  # in which every agent that is alive is heard again


class Intervals:
    def __init__(self, interval_s: float, now: float) -> None:
        self._interval_s = interval_s
        self.open = int(now // interval_s)
        self._results: dict[int, dict[str, Result]] = {}
        self._held = -math.inf, -math.inf  # from when to when no interval closes
        self.excuse(now)

    def excuse(self, now: float) -> None:
        """The collector has failed to take reports until now. Agents need a moment to notice."""
        self._missed_before = int((now + SILENCE_S) // self._interval_s)

    def resume(self, now: float, stalled_s: float) -> None:
        """After a stall, what is waiting to be read must not be taken for missing."""
        self._held = now, now + min(stalled_s, _CATCH_UP_S)
        self.excuse(now)

    def add(self, report: Report, ahead: int, now: float) -> Fate:
        """`ahead` is by how many intervals its agent's clock was ahead when it was last seen."""
        self._keep_up(now)
        number = report.interval - ahead
        if number > self.open + _INTERVALS_AHEAD:  # that clock may have been set right since
            number = min(number, report.interval)
        if number < self.open:
            return "missed" if number < self._missed_before else "late"
        if number > self.open + _INTERVALS_AHEAD:
            return "early"
        interval = max(self.open, min(number, round(now / self._interval_s) - 1))
        if report.agent in self._results.setdefault(interval, {}):
            return "repeat" if interval == number else "early"
        self._results[interval][report.agent] = report.result
        return "judged"

    def forget(self) -> Mapping[int, Mapping[str, Result]]:
        """Return the results that will now not be judged, by their interval."""
        results = self._results
        self._results = {}
        return results

    def close_if_due(
        self, now: float, is_awaited: Callable[[Mapping[str, Result]], bool]
    ) -> tuple[int, dict[str, Result]] | None:
        """Return the open interval with its results, once it is over.

        It stays open until its deadline for as long as `is_awaited` expects more reports.
        """
        current = self._keep_up(now)
        if self._held[0] <= now < self._held[1]:
            return None
        deadline = (self.open + 1 + _GRACE_SHARE) * self._interval_s
        if current == self.open or (
            now < deadline and is_awaited(self._results.get(self.open, {}))
        ):
            return None
        self.open += 1
        return self.open - 1, self._results.pop(self.open - 1, {})

    def _keep_up(self, now: float) -> int:
        """Return the present interval. After a stall or a step of the clock, skip to it."""
        current = int(now // self._interval_s)
        if not self.open <= current <= self.open + _INTERVALS_AHEAD:
            self.open = current
            self._results = {}
            self.excuse(now)
        return current
