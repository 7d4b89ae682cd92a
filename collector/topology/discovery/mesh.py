"""The scheme of `collector --discover`: agents trace and measure STAMP flows between each other."""

import zlib
from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Iterator
from ipaddress import ip_address, ip_network
from typing import Any

from whichlink.collector.topology.discovery.atlas import Atlas
from whichlink.collector.topology.discovery.explorer import Flow, FlowKey
from whichlink.collector.topology.discovery.scheme import Measured, Scheme, measurement_of
from whichlink.collector.topology.discovery.ways import Way
from whichlink.model.network_file import Prefix
from whichlink.model.route import Route, retraces
from whichlink.model.task import StampTask, Task
from whichlink.model.trace import FIRST_PORT, ProbeFlow
from whichlink.planner.splitting import round_trip_shares
from whichlink.planner.traced_flows import choose_flows

_MOST_PEER_PREFIXES = 32
_FLOWS_THAT_AGREE = 4  # or else a pair may have a further route that no trace has found


class Mesh(Scheme):
    method = "end-to-end"

    def __init__(self) -> None:
        super().__init__()
        self._peers: tuple[Prefix, ...] = ()

    def ways(self, key: FlowKey) -> tuple[Way, ...]:
        here = key.source, self.hosts[key.source].address, FIRST_PORT + key.number
        there = key.target, self.hosts[key.target].address, self.port(key.target)
        return _way(*here, *there[1:]), _way(*there, *here[1:])

    def pairs(
        self, agents: Collection[str], new: Collection[str], flows: Iterable[Flow]
    ) -> Iterator[tuple[str, str]]:
        """A flow is traced both ways, so one of two agents sends. Their names decide which."""
        facts = {n: (zlib.crc32(n.encode()), self.hosts[n].address) for n in agents if new}
        for one in new:
            lot, address = facts[one]
            for other, (other_lot, other_address) in facts.items():
                can_probe = address != other_address and (":" in address) == (":" in other_address)
                if can_probe and (other not in new or one < other):
                    is_sender = (one < other) == bool((lot + other_lot) >> 7 & 1)
                    yield (one, other) if is_sender else (other, one)

    def measure(self, flows: Iterable[Flow], atlas: Atlas, before: Iterable[FlowKey]) -> Measured:
        flows = list(flows)
        routes = {
            flow.key: (flow, own[0], own[1]) for flow, own in self._routes(flows, atlas).items()
        }
        traced = Counter(flow.key[:2] for flow in flows)
        ways_of_pairs = defaultdict[object, set[Route]](set)
        for key, (_, there, back) in routes.items():
            ways_of_pairs[key[:2]].add(there + back)
        trips = {key: there + back for key, (_, there, back) in routes.items()}
        chosen = sorted(choose_flows(trips, before))
        crossed = {hop.name for key in chosen for hop in trips[key]}
        measured: Measured = {}
        for key in chosen:
            flow, there, back = routes[key]
            shares = round_trip_shares(dict.fromkeys(there, 1.0), dict.fromkeys(back, 1.0))
            shares |= {hop.link: 1.0 for hop in trips[key] if hop.reverse_name not in crossed}
            fields: dict[str, Any] = {"monitors": key.pair, "traced": flow.ways[0].flow}
            fields["shares"] = None if retraces(back, there) else shares
            if traced[key[:2]] >= _FLOWS_THAT_AGREE and len(ways_of_pairs[key[:2]]) == 1:
                fields["is_only_route"] = True
            name = f"{key.source}>{key.target}:{key.number}"
            hops = [way.route and way.route.hops for way in flow.ways]
            measured[measurement_of(name, hops, there, **fields)] = (flow,)
        return measured

    def ends(self, agents: Collection[str]) -> Collection[str]:
        return agents if len(agents) > 1 else ()

    def task(self, agent: str, planned: Task | None) -> Task:
        task = planned or StampTask(streams=(), timeout_s=1)
        return task.model_copy(update={"peers": self._peers, "port": self.port(agent)})

    def note_agents(self) -> None:
        """Each agent reflects for all others. A large fleet is given as a few prefixes."""
        addresses = {ip_address(host.address) for host in self.hosts.values()}
        for bits in range(129):
            prefixes = {
                ip_network((one, max(0, one.max_prefixlen - bits)), strict=False)
                for one in addresses
            }
            if len(prefixes) <= _MOST_PEER_PREFIXES:
                break
        self._peers = tuple(sorted(prefixes, key=str))


def _way(agent: str, source: str, source_port: int, address: str, port: int) -> Way:
    fields = {"address": address, "source": source, "port": port, "source_port": source_port}
    return Way(agent, source, ProbeFlow.model_validate({"protocol": "stamp", **fields}))
