"""Traces the measured flows again: now and then, and whenever their probes show something odd.

An incident may open only when the flows that raise the alarm have been traced since they began to.
"""

from collections.abc import Collection
from math import inf

from whichlink.collector.topology.discovery.explorer import Explorer, Flow
from whichlink.collector.topology.discovery.scheme import Measured
from whichlink.model.plan import Plan
from whichlink.model.verdict import Verdict

_LONGEST_GAP, _SHORTEST_GAP = 30, 5  # intervals between two traces of a flow
_ALARM_LASTS = 3  # intervals
_PATIENCE_S = 60.0  # for a trace; were an agent to make none, that would hold back every incident


class Rechecks:
    def __init__(self, explorer: Explorer, interval_s: float) -> None:
        self._explorer, self._interval_s = explorer, interval_s
        self._alarms: dict[Flow, tuple[float, float]] = {}  # when each began, and was last raised
        self._were_odd: Collection[str] = ()

    def seen_at(self, now: float) -> float:
        """Return the present if the routes of all the alarms have been seen, and else no time."""
        is_awaited = any(
            flow.checked_at < began_at > now - _PATIENCE_S
            for flow, (began_at, _) in self._alarms.items()
        )
        return -inf if is_awaited or not self._alarms else now

    def order(self, measured: Measured, plan: Plan, verdict: Verdict, now: float) -> set[str]:
        """Order the traces that are due, and return the agents whose orders cannot wait."""
        alarmed = set(verdict.violations)
        odd = alarmed.union(change.measurement for change in verdict.route_changes)
        out = {link for incident in verdict.ended for link in incident.fault.links}
        out |= {name for name, link in verdict.links.items() if link.reason == "outage"}
        blamed = {link for fault in verdict.faults for link in fault.links}
        oldest, hurried = now - _ALARM_LASTS * self._interval_s, set[str]()
        self._alarms = {flow: times for flow, times in self._alarms.items() if times[1] >= oldest}
        for measurement, flows in measured.items():
            links = plan.links_of(measurement) if out or measurement.id in odd else ()
            is_odd = measurement.id in odd or measurement.id in self._were_odd
            is_odd |= not out.isdisjoint(links)
            for flow in flows:
                is_new = is_odd and flow not in self._alarms
                if measurement.id in alarmed:
                    self._alarms[flow] = self._alarms.get(flow, (now,))[0], now
                is_explained = not blamed.isdisjoint(links)
                gap = _SHORTEST_GAP if is_odd else _LONGEST_GAP
                if (is_new and not is_explained) or now > flow.checked_at + gap * self._interval_s:
                    self._explorer.check(flow, is_urgent=is_odd)
                    hurried.update(way.agent for way in flow.ways if is_odd)
                if is_explained and flow in self._alarms:
                    self._alarms[flow] = -inf, now
        # Checks take turns, so that a change which moves many flows is soon seen by one of them.
        idle = (flow for flows in measured.values() for flow in flows if not flow.is_being_traced)
        first = min(idle, key=lambda flow: flow.checked_at, default=None)
        if first and now > first.checked_at + _SHORTEST_GAP * self._interval_s:
            self._explorer.check(first)
        self._were_odd = odd
        return hurried
