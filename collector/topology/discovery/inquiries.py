"""Asks each router's address once from which address it answers, and collects what routers tell."""

from collections import defaultdict
from collections.abc import Iterable
from ipaddress import ip_address
from itertools import islice

from whichlink.collector.topology.discovery.aliases import Pair
from whichlink.collector.topology.discovery.ways import Way
from whichlink.model.task import CLOSED_PORT
from whichlink.model.trace import ProbeFlow, Trace, TraceOrder

_FIRST_PORT = 28556
_PORTS = 64
_AT_ONCE = 4
_MOST_ALIASES = 100_000


class Inquiries:
    def __init__(self) -> None:
        self.aliases: dict[Pair, None] = {}
        self._asked: set[str] = set()
        self._waiting: defaultdict[str, dict[str, TraceOrder]] = defaultdict(dict)  # by agent

    def ask_about(self, ways: Iterable[Way]) -> None:
        for way in ways:
            for hop in way.route.hops if way.route else ():
                if hop and hop not in self._asked:
                    self._asked.add(hop)
                    flow = ProbeFlow(
                        protocol="udp",
                        address=ip_address(hop),
                        source=way.flow.source,
                        port=CLOSED_PORT,
                        source_port=_FIRST_PORT + len(self._asked) % _PORTS,
                    )
                    self._waiting[way.agent][hop] = TraceOrder(id=hop, flow=flow, only_the_end=True)

    def take(self, agent: str, traces: Iterable[Trace]) -> None:
        for trace in traces:
            self._waiting[agent].pop(trace.id, None)
            if trace.aliases and len(self.aliases) < _MOST_ALIASES:
                self.aliases |= dict.fromkeys(trace.aliases)

    def forget(self, agent: str) -> None:
        """Leave its open questions to other agents."""
        self._asked.difference_update(self._waiting.pop(agent, ()))

    def orders(self, agent: str) -> list[TraceOrder]:
        return list(islice(self._waiting[agent].values(), _AT_ONCE))
