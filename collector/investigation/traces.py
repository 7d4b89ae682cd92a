"""Asks for fresh traces, since loss or delay may be a route that has changed.

A route is traced at once when it first shows something that no incident accounts for, and then
again and again while that lasts. The survey of a plan and discovery both take these requests.
"""

from collections.abc import Collection, Mapping

from whichlink.collector.topology.state import TraceRequest
from whichlink.model.plan import Plan
from whichlink.model.verdict import Verdict

_ALARM_LASTS = 3  # intervals


class TraceRequests:
    def __init__(self) -> None:
        self._alarmed_in: dict[str, int] = {}  # the last interval, by measurement
        self._were_odd: Collection[str] = ()

    def update(
        self, plan: Plan, verdict: Verdict, unverified: Mapping[str, bool]
    ) -> dict[str, TraceRequest]:
        """`unverified` are the measurements that wait for a trace, and whether each is dead."""
        # An incident waits for traces of its routes, so those start with the investigation.
        suspects = {link for one in verdict.investigations for link in one.suspects}
        alarmed = {*verdict.violations, *_crossing(plan, suspects)}
        odd = alarmed | {change.measurement for change in verdict.route_changes}
        out = {link for incident in verdict.ended for link in incident.fault.links}
        out |= {name for name, link in verdict.links.items() if link.reason == "outage"}
        oldest = verdict.interval - _ALARM_LASTS
        known = {name: last for name, last in self._alarmed_in.items() if last >= oldest}
        explained = _crossing(plan, {link for fault in verdict.faults for link in fault.links})

        requests = {
            name: TraceRequest.AGAIN if name in known or name in explained else TraceRequest.NEWS
            for name in odd.union(self._were_odd, _crossing(plan, out))
        }
        for name, is_dead in unverified.items():
            requests[name] = TraceRequest.AWAITED_AND_DEAD if is_dead else TraceRequest.AWAITED
        self._alarmed_in = known | dict.fromkeys(alarmed, verdict.interval)
        self._were_odd = odd
        return requests


def _crossing(plan: Plan, links: set[str]) -> set[str]:
    return {one.id for one in plan.measurements_across(links)}
