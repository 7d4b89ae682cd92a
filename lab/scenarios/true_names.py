"""Puts what whichlink says into the scenario's names, since it may know things by others.

Discovery names routers by their addresses, and events give routers and agents new names.
"""

import re

from whichlink.lab.events import faults
from whichlink.lab.scenarios.case import Case
from whichlink.lab.scenarios.grading import Data

_ARROW = re.compile("->|--")


class TrueNames:
    def __init__(self, case: Case) -> None:
        self._plan = case.plan
        self._nodes = dict(case.script.wiring.network.owners) if case.file.discover else {}
        for event in case.file.events:
            if isinstance(event, faults.Rename):
                self._nodes[event.to] = event.node
            elif isinstance(event, faults.AgentReplaced):
                self._nodes[event.by] = event.agent

    def verdict(self, verdict: Data) -> Data:
        """A link or an agent that discovery has not found counts as unknown or silent."""
        if not self._nodes:
            return verdict
        links: Data = {name: {"state": "unknown"} for name in self._plan.links}
        for name, status in verdict["links"].items():
            if links.get(link := self._link(name), status)["state"] == "unknown":
                links[link] = status
        up = {self._nodes.get(name, name) for name, is_up in verdict["agents"].items() if is_up}
        return verdict | {
            "links": links,
            "agents": {monitor.name: monitor.name in up for monitor in self._plan.monitors},
            "faults": [self._fault(fault) for fault in verdict["faults"]],
        }

    def incident(self, incident: Data) -> Data:
        return incident | {"fault": self._fault(incident["fault"])}

    def _fault(self, fault: Data) -> Data:
        return fault | {"links": list(dict.fromkeys(map(self._link, fault["links"])))}

    def _link(self, name: str) -> str:
        """One that the network lacks keeps its name."""
        base, mark, number = name.partition("#")
        for arrow in _ARROW.finditer(base):
            ends = base[: arrow.start()], base[arrow.end() :]
            true = arrow[0].join(self._nodes.get(end, end) for end in ends) + mark + number
            if true in self._plan.network.link_spellings:
                return min(self._plan.links_named(true))
        return name
