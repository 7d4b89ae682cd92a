"""The scheme of `collector --discover`: agents trace and measure STAMP flows between each other."""

import zlib
from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Iterator
from ipaddress import ip_address, ip_network
from typing import Any

from whichlink.collector.topology.discovery.atlas import Atlas
from whichlink.collector.topology.discovery.explorer import Flow, FlowKey, Pair
from whichlink.collector.topology.discovery.scheme import Measured, Scheme, measurement_of
from whichlink.collector.topology.discovery.ways import Way
from whichlink.model.network import Network
from whichlink.model.network_file import LAST_RESORT_WEIGHT, Prefix
from whichlink.model.route import Hop, Route, retraces
from whichlink.model.task import StampTask, Task
from whichlink.model.trace import FIRST_PORT, Hops, ProbeFlow
from whichlink.planner.routing import Routing
from whichlink.planner.splitting import round_trip_shares
from whichlink.planner.traced_flows import choose_flows

_MOST_PEER_PREFIXES = 32
_FLOWS_THAT_AGREE = 4  # or else a pair may have a further route that no trace has found


_Load = dict[Hop, float]
"""The share of a flow's packets on each hop, in one direction."""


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
        routes = self._routes(flows, atlas)
        by_key = {flow.key: flow for flow in routes}
        traced = Counter(flow.key.pair for flow in flows)
        of_pairs = defaultdict[Pair, set[tuple[Route, ...]]](set)
        for flow, own in routes.items():
            of_pairs[flow.key.pair].add(tuple(own))
        spread = Routing(_as_sprayed(atlas)) if self.sprayers else None
        loads = {
            flow.key: [self._load(*one, spread, atlas) for one in zip(flow.ways, own, strict=True)]
            for flow, own in routes.items()
        }
        trips = {key: (*there, *back) for key, (there, back) in loads.items()}
        chosen = sorted(choose_flows(trips, before))
        crossed = {hop.name for key in chosen for hop in trips[key]}
        measured: Measured = {}
        for key in chosen:
            flow = by_key[key]
            there, back = loads[key]
            shares = round_trip_shares(there, back)
            for hop, share in (*there.items(), *back.items()):
                if hop.reverse_name not in crossed:
                    shares[hop.link] = share
            fields: dict[str, Any] = {"monitors": key.pair, "traced": flow.ways[0].flow}
            is_whole = min(shares.values()) == 1 and retraces(tuple(back), tuple(there))
            if not is_whole:
                fields["shares"] = shares
                fields["directed_shares"] = {hop.name: n for hop, n in (there | back).items()}
            is_pinned = min((there | back).values()) == 1
            if traced[key.pair] >= _FLOWS_THAT_AGREE and len(of_pairs[key.pair]) == 1 and is_pinned:
                fields["is_only_route"] = True
            name = f"{key.source}>{key.target}:{key.number}"
            hops = [self._settled_hops(way) for way in flow.ways]
            measured[measurement_of(name, hops, routes[flow][0], **fields)] = (flow,)
        return measured

    def _load(self, way: Way, route: Route, spread: Routing | None, atlas: Atlas) -> _Load:
        """Behind a router that sprays, packets take all the ways on the map that are as short."""
        settled = self._settled_hops(way)
        if not spread or not way.route or settled == way.route.hops:
            return dict.fromkeys(route, 1.0)
        fork = min(len(settled), len(route) - 1)
        onward = spread.shares(route[fork].tail, route[-1].head)
        hops = atlas.network.hops
        return dict.fromkeys(route[:fork], 1.0) | {hops[h.name]: n for h, n in onward.items()}

    def _settled_hops(self, way: Way) -> Hops:
        assert way.route
        return way.route.hops[: len(way.settled(self.sprayers)) - 1]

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


def _as_sprayed(atlas: Atlas) -> Network:
    named = atlas.network.named_links.items()
    links = [
        one.with_fields(weight=LAST_RESORT_WEIGHT) if k in atlas.left_at else one
        for k, one in named
    ]
    return atlas.network.with_fields(links=links, ecmp=True)


def _way(agent: str, source: str, source_port: int, address: str, port: int) -> Way:
    fields = {"address": address, "source": source, "port": port, "source_port": source_port}
    return Way(agent, source, ProbeFlow.model_validate({"protocol": "stamp", **fields}))
