"""Collects what tells which addresses are one router's, beside the traces themselves.

Each router's address is asked once from which address it answers. And for each two addresses that
follow each other between two agents, a packet with the record route option is sent that way.
Where that leaves a link seen one way only, such a packet's own flow is traced: each hop of the
trace and the address that is recorded there are one router's.
"""

from collections import defaultdict
from collections.abc import Iterable
from ipaddress import ip_address
from itertools import islice

from whichlink.collector.topology.discovery.aliases import Pair, Recorded
from whichlink.collector.topology.discovery.ways import Adjacency, Way
from whichlink.model.task import CLOSED_PORT
from whichlink.model.trace import ProbeFlow, Trace, TraceOrder

_FIRST_PORT = 28556
_PORTS = 64
_AT_ONCE = 4
_MOST_ALIASES = 100_000


class Inquiries:
    def __init__(self) -> None:
        self.aliases: dict[Pair, None] = {}
        self.recorded: dict[Recorded, None] = {}
        self._asked: set[str] = set()
        self._passed: set[Adjacency] = set()
        self._traced: set[Adjacency] = set()
        self._waiting: defaultdict[str, dict[str, TraceOrder]] = defaultdict(dict)  # by agent

    @property
    def revision(self) -> int:
        return len(self.aliases) + len(self.recorded)

    def ask_about(self, ways: Iterable[Way]) -> None:
        for way in ways:
            if _can_record(way):
                self._record(way)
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

    @property
    def may_look_closer(self) -> bool:
        return bool(self.recorded) and not any(self._waiting.values())

    def look_closer(self, way: Way, pairs: Iterable[Adjacency]) -> None:
        """Trace a recording packet along the way, unless that was done for all these pairs."""
        if _can_record(way) and (new := set(pairs) - self._traced):
            self._traced |= new
            self._order_a_record(way, f"trace {len(self._traced)}", only_the_end=False)

    def take(self, agent: str, traces: Iterable[Trace]) -> None:
        for trace in traces:
            order = self._waiting[agent].pop(trace.id, None)
            if order and trace.reached and trace.recorded and len(self.recorded) < _MOST_ALIASES:
                ends = str(order.flow.source), str(order.flow.address)
                self.recorded[Recorded(*ends, trace.recorded, trace.hops)] = None
            if trace.aliases and len(self.aliases) < _MOST_ALIASES:
                self.aliases |= dict.fromkeys(trace.aliases)

    def forget(self, agent: str) -> None:
        """Leave its open questions to other agents."""
        self._asked.difference_update(self._waiting.pop(agent, ()))

    def orders(self, agent: str) -> list[TraceOrder]:
        return list(islice(self._waiting[agent].values(), _AT_ONCE))

    def _record(self, way: Way) -> None:
        """Each packet has another port, and so may take another of the pair's routes."""
        for pair in way.adjacencies():
            if pair not in self._passed and all(pair):
                self._passed.add(pair)
                self._order_a_record(way, f"record {len(self._passed)}", only_the_end=True)

    def _order_a_record(self, way: Way, name: str, only_the_end: bool) -> None:
        source_port = _FIRST_PORT + (len(self._passed) + len(self._traced)) % _PORTS
        flow = way.flow.with_fields(protocol="udp", port=CLOSED_PORT, source_port=source_port)
        order = TraceOrder(id=name, flow=flow, only_the_end=only_the_end, records_route=True)
        self._waiting[way.agent][name] = order


def _can_record(way: Way) -> bool:
    return way.flow.protocol == "stamp" and way.flow.address.version == 4
