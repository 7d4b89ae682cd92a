"""Puts what whichlink says into the scenario's names, since it may know things by others.

Discovery names routers by their addresses, and events give routers and agents new names. A
tunnel, or a stretch of silent hops, stands for the links that the routes between its ends take.
"""

import re

from whichlink.lab.addresses import tunnel_address
from whichlink.lab.events import faults
from whichlink.lab.scenarios.case import Case
from whichlink.lab.scenarios.grading import Data
from whichlink.planner.routing import routing_of

_ARROW = re.compile("->|--")
_STRETCH = re.compile(r"\[(.+?)\*(.+?)\]")


class TrueNames:
    def __init__(self, case: Case) -> None:
        self._plan = case.plan
        wiring = case.script.wiring
        self._routing = routing_of(wiring.network)
        self._nodes: dict[str, str] = {}
        if case.file.discover:
            self._nodes |= wiring.network.owners
            for number, ends in enumerate(wiring.all_tunnels):
                for end, node in enumerate(ends):
                    self._nodes[tunnel_address(number, end, is_inner=True)] = node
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
            for link in self._links(name):
                if links.get(link, status)["state"] == "unknown":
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
        links = (link for name in fault["links"] for link in self._links(name))
        return fault | {"links": list(dict.fromkeys(links))}

    def _links(self, name: str) -> list[str]:
        """One that the network lacks keeps its name."""
        if stretch := _STRETCH.search(name):
            return self._between(*stretch.groups()) or [name]
        base, mark, number = name.partition("#")
        for arrow in _ARROW.finditer(base):
            ends = base[: arrow.start()], base[arrow.end() :]
            true = arrow[0].join(self._nodes.get(end, end) for end in ends) + mark + number
            if true in self._plan.network.link_spellings:
                return [min(self._plan.links_named(true))]
            if links := self._between(*ends):
                return links
        return [name]

    def _between(self, first: str, second: str) -> list[str]:
        ends = [self._nodes.get(end, end) for end in (first, second)]
        if not all(end in self._plan.network.nodes for end in ends):
            return []
        return list(dict.fromkeys(hop.link for hop in self._routing.shares(*ends)))
