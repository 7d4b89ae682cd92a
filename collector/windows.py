"""Says which links are in maintenance at a time, and whether some trouble is planned."""

from collections.abc import Iterable, Sequence

from whichlink.model.maintenance import Window
from whichlink.model.plan import Plan
from whichlink.model.verdict import Fault, Incident, IncidentState


class Calendar:
    """Its windows and its answers have the names of the present plan."""

    def __init__(self, windows: Iterable[Window], plan: Plan, interval_s: float) -> None:
        self._interval_s = interval_s
        self._covered = [(window, judged_links(window.links, plan)) for window in windows]

    def links_in(self, interval: int) -> list[str]:
        """Return the links that are in maintenance for any part of the interval."""
        start = interval * self._interval_s
        end = start + self._interval_s
        own = (links for window, links in self._covered if window.overlaps(start, end))
        return sorted(set[str]().union(*own))

    def covering(self, links: Sequence[str], time: float, needs_all: bool = False) -> str | None:
        """Return the id of a window on one of the links. Times are known to within an interval."""
        slack_s = self._interval_s
        windows = [
            (window, covered)
            for window, covered in self._covered
            if window.start - slack_s <= time <= window.end + slack_s
            and not covered.isdisjoint(links)
        ]
        is_whole = set[str]().union(*(covered for _, covered in windows)).issuperset(links)
        return windows[-1][0].id if windows and (is_whole or not needs_all) else None

    def with_window(self, fault: Fault, now: float) -> Fault:
        """An open incident is planned while it was last seen in a window.

        So one that is repaired in time raises no alert in the intervals that it takes to close.
        """
        may_last = fault.no_evidence_since is not None and fault.state is IncidentState.FIRING
        window = self._of_fault(fault, now if may_last else fault.last_seen or now)
        return fault.model_copy(update={"planned": window}) if window else fault

    def with_window_of(self, incident: Incident, now: float) -> Incident:
        """A closed incident was planned if it began and ended in windows, and raised no alert."""
        fault = incident.fault
        may_be_planned = not fault.severities and self._of_fault(fault, incident.began)
        if incident.closed is not None and not may_be_planned:
            return incident
        return incident.model_copy(update={"fault": self.with_window(fault, now)})

    def _of_fault(self, fault: Fault, time: float) -> str | None:
        """Work on one link of a group explains the group, but not a whole router's failure."""
        return self.covering(fault.links, time, needs_all=fault.node is not None)


def judged_links(links: Iterable[str], plan: Plan) -> set[str]:
    """Return the plan's names for those of the links that it still has."""
    known = (link for link in links if link in plan.network.link_spellings)
    return {name for link in known for name in plan.links_named(link)}
