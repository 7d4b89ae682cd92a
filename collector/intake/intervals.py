"""Gathers reports by their interval, and says when the open interval is complete.

Only reports in a small window around the open interval are kept. So memory is bounded, and an old
report never opens an incident.
"""

from collections.abc import Callable, Mapping
from typing import Literal

from whichlink.model.report import Result
from whichlink.model.wire import Report

Fate = Literal["judged", "late", "early", "other_plan", "repeat"]

_GRACE_SHARE = 0.8  # of an interval, for reports on the one before
_INTERVALS_AHEAD = 2


class Intervals:
    def __init__(self, interval_s: float, now: float) -> None:
        self._interval_s = interval_s
        self.open = int(now // interval_s)
        self._results: dict[int, dict[str, Result]] = {}

    def add(self, report: Report) -> Fate:
        if report.interval < self.open:
            return "late"
        if report.interval > self.open + _INTERVALS_AHEAD:
            return "early"
        if report.agent in self._results.setdefault(report.interval, {}):
            return "repeat"
        self._results[report.interval][report.agent] = report.result
        return "judged"

    def forget(self) -> None:
        self._results = {}

    def close_if_due(
        self, now: float, is_awaited: Callable[[Mapping[str, Result]], bool]
    ) -> tuple[int, dict[str, Result]] | None:
        """Return the open interval with its results, once it is over.

        It stays open until its deadline for as long as `is_awaited` expects more reports.
        """
        current = int(now // self._interval_s)
        if not self.open <= current <= self.open + _INTERVALS_AHEAD:
            self.open, self._results = current, {}  # the clock stepped, or the process stalled
        deadline = (self.open + 1 + _GRACE_SHARE) * self._interval_s
        if current == self.open or (
            now < deadline and is_awaited(self._results.get(self.open, {}))
        ):
            return None
        self.open += 1
        return self.open - 1, self._results.pop(self.open - 1, {})
