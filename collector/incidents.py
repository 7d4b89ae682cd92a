"""Holds findings back until they repeat, and holds faults until they stay away.

In the interval in which a fault begins or ends, some measurements have met it and others not,
which can point at the wrong link. The next interval cannot repeat that mistake.
"""

from collections.abc import Sequence

from whichlink.model.verdict import Fault

_QUIET_INTERVALS_TO_CLOSE = 2


class Incidents:
    def __init__(self) -> None:
        self._previous: Sequence[Fault] = ()
        self._quiet_for: dict[Fault, int] = {}

    @property
    def open(self) -> tuple[Fault, ...]:
        return tuple(sorted(self._quiet_for, key=lambda fault: (fault.links, fault.kind)))

    def update(self, findings: Sequence[Fault]) -> None:
        """Take one interval's findings."""
        confirmed = [
            self._confirm(finding, earlier)
            for finding in findings
            if (earlier := _overlapping(finding, self._previous))
        ]
        lingering = {
            fault: 0 if _overlapping(fault, findings) else quiet + 1
            for fault, quiet in self._quiet_for.items()
            if not _overlapping(fault, confirmed)
        }
        self._quiet_for = dict.fromkeys(confirmed, 0) | {
            fault: quiet for fault, quiet in lingering.items() if quiet < _QUIET_INTERVALS_TO_CLOSE
        }
        self._previous = findings

    def _confirm(self, finding: Fault, earlier: Sequence[Fault]) -> Fault:
        # A link leaves the group only when both intervals rule it out.
        links = tuple(dict.fromkeys(link for fault in (finding, *earlier) for link in fault.links))
        for fault in _overlapping(finding, self.open):
            if set(fault.links) <= set(finding.links):
                # Weaker evidence does not make suspects of links that were cleared.
                links = min(links, fault.links, key=len)
        return finding.with_fields(links=links)


def _overlapping(fault: Fault, others: Sequence[Fault]) -> list[Fault]:
    return [other for other in others if fault.overlaps(other)]
