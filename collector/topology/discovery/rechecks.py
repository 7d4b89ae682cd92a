"""Traces the measured flows again: now and then, and whenever their probes show something odd."""

from collections.abc import Collection

from whichlink.collector.topology.discovery.explorer import Explorer
from whichlink.collector.topology.discovery.scheme import Measured
from whichlink.model.plan import Plan
from whichlink.model.verdict import Verdict

# These are in intervals.
_LONGEST_GAP = 30  # between two traces of a flow
_SHORTEST_GAP = 5
_ALARM_LASTS = 3


class Rechecks:
    def __init__(self, explorer: Explorer, interval_s: float) -> None:
        self._explorer = explorer
        self._interval_s = interval_s
        self._alarmed_at: dict[str, float] = {}  # by measurement, when it last was
        self._were_odd: Collection[str] = ()

    def order(self, measured: Measured, plan: Plan, verdict: Verdict, now: float) -> set[str]:
        """Order the traces that are due, and return the agents whose orders cannot wait."""
        odd = {change.measurement for change in verdict.route_changes}
        out = {link for incident in verdict.ended for link in incident.fault.links}
        out |= {name for name, link in verdict.links.items() if link.reason == "outage"}
        # An incident waits for traces of its routes, so those start with the investigation.
        suspects = {link for one in verdict.investigations for link in one.suspects}
        crossing = (m for m in measured if suspects and not suspects.isdisjoint(plan.links_of(m)))
        alarmed = {*verdict.violations, *(measurement.id for measurement in crossing)}
        odd |= alarmed
        blamed = {link for fault in verdict.faults for link in fault.links}
        oldest = now - _ALARM_LASTS * self._interval_s
        were_alarmed = {name: at for name, at in self._alarmed_at.items() if at >= oldest}
        hurried: set[str] = set()
        for measurement, flows in measured.items():
            links = plan.links_of(measurement) if out or measurement.id in odd else ()
            is_odd = measurement.id in odd or measurement.id in self._were_odd
            is_odd |= not out.isdisjoint(links)
            is_news = is_odd and measurement.id not in were_alarmed and blamed.isdisjoint(links)
            gap_s = (_SHORTEST_GAP if is_odd else _LONGEST_GAP) * self._interval_s
            for flow in flows:
                if is_news or now > flow.checked_at + gap_s:
                    self._explorer.check(flow, is_urgent=is_odd)
                    hurried.update(way.agent for way in flow.ways if is_odd)
        # Checks take turns, so that a change which moves many flows is soon seen by one of them.
        idle = (flow for flows in measured.values() for flow in flows if not flow.is_being_traced)
        first = min(idle, key=lambda flow: flow.checked_at, default=None)
        if first and now > first.checked_at + _SHORTEST_GAP * self._interval_s:
            self._explorer.check(first)
        self._alarmed_at = were_alarmed | dict.fromkeys(alarmed, now)
        self._were_odd = odd
        return hurried
