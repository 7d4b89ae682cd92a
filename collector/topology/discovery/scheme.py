"""A scheme says which flows are worth tracing, and how the traced ones are then measured."""

import hashlib
from abc import ABC, abstractmethod
from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

from whichlink.collector.topology.discovery.atlas import Atlas
from whichlink.collector.topology.discovery.explorer import Flow, FlowKey, Pair
from whichlink.collector.topology.discovery.spraying import Sprayers
from whichlink.collector.topology.discovery.ways import Way
from whichlink.model.network import Network
from whichlink.model.plan import Measurement
from whichlink.model.route import Route, nodes_of
from whichlink.model.task import STAMP_PORT, Task
from whichlink.model.trace import Hops, Host
from whichlink.model.verdict import Verdict

if TYPE_CHECKING:
    from whichlink.collector.topology.discovery.star import Star

Measured = dict[Measurement, tuple[Flow, ...]]
"""Each measurement comes with the flows whose traces vouch for its routes."""


class Scheme(ABC):
    method: str

    def __init__(self) -> None:
        self.hosts: dict[str, Host] = {}  # by agent
        self.file: Network | None = None
        self.sprayers = Sprayers()

    @property
    def star(self) -> "Star | None":
        """This is the part for targets that run no agent."""
        return None

    def take_file(self, file: Network | None) -> None:
        self.file = file

    @abstractmethod
    def ways(self, key: FlowKey) -> tuple[Way, ...]:
        """Return a new flow's directions."""

    def port(self, agent: str) -> int:
        node = self.file.nodes.get(agent) if self.file else None
        return node.stamp_port if node else STAMP_PORT

    def least_width(self, target: str) -> int:
        return 1

    @abstractmethod
    def pairs(
        self, agents: Collection[str], new: Collection[str], flows: Iterable[Flow]
    ) -> Iterable[Pair]:
        """Yield the sources and targets to trace, beside those that were yielded before."""

    def stale_pairs(self, flows: Iterable[Flow]) -> Collection[Pair]:
        """Return the pairs whose flows are to end."""
        return ()

    def note(self, flows: Iterable[Flow], verdict: Verdict) -> None:  # noqa: B027
        """Take the flows as they are after an interval."""

    def restless(self, flows: Iterable[Flow]) -> list[Flow]:
        """Return the flows that are to be traced again and again, since their routes are unsure."""
        return []

    def walks(self, flow: Flow) -> Sequence[Hops]:
        """Return what the flow adds to the map."""
        return [way.route.walk(way.start) for way in flow.ways if way.route and flow.is_whole]

    @abstractmethod
    def measure(self, flows: Iterable[Flow], atlas: Atlas, before: Iterable[FlowKey]) -> Measured:
        """Choose among the whole flows, and keep to those of `before` where they will do."""

    @abstractmethod
    def ends(self, agents: Collection[str]) -> Collection[str]:
        """Return the agents or targets that flows ought to reach."""

    @abstractmethod
    def task(self, agent: str, planned: Task | None) -> Task:
        """Complete the agent's task, which it needs even for tracing alone."""

    def note_agents(self) -> None:  # noqa: B027
        """`hosts` has changed."""

    def _routes(self, flows: Iterable[Flow], atlas: Atlas) -> Mapping[Flow, Sequence[Route]]:
        walks = ((flow, self.walks(flow)) for flow in flows if flow.is_whole)
        return {
            flow: [atlas.routes[one] for one in own]
            for flow, own in walks
            if own and all(one in atlas.routes for one in own)
        }


def measurement_of(name: str, hops: object, route: Route, **fields: Any) -> Measurement:
    """Its id changes with the hops, so that what was counted on an old route never counts anew."""
    return Measurement(
        id=f"{name}@{hashlib.blake2b(repr(hops).encode(), digest_size=2).hexdigest()}",
        route=nodes_of(route),
        links=tuple(hop.name for hop in route),
        roles=("detect", "diagnose"),
        **fields,
    )
