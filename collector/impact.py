"""Works out whose traffic crosses some links, and who would be cut off without them."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator
from functools import cached_property
from itertools import permutations

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from whichlink.model.impact import Impact, Listing
from whichlink.model.network import Network
from whichlink.model.plan import Measurement, Plan
from whichlink.model.route import Hop
from whichlink.model.verdict import Fault
from whichlink.planner.routing import Routing, routing_of

Pair = tuple[str, str]

_MOST_EDGE_NODES = 300  # beyond which the routes of all pairs would hold up a verdict
_MOST_HOPS_ONE_BY_ONE = 40  # for more, it is quicker to follow each pair once
_MOST_LISTED = 100


class Impacts:
    """It is for one plan, and for one thread. Routes are worked out when they are first needed."""

    def __init__(self, plan: Plan) -> None:
        self._plan = plan
        self._network = plan.network
        self._has_plain_routes = plan.network.has_plain_routes
        self._knows_all_routes = (
            not plan.is_traced and len(plan.network.edge_nodes) <= _MOST_EDGE_NODES
        )

    def of(self, fault: Fault, labelled: Network) -> Impact:
        """`labelled` is the plan's network with its latest labels."""
        links = fault.links
        if fault.node:  # its fault names only the links that could be measured
            links = tuple(k for k, link in labelled.named_links.items() if fault.node in link.ends)
        pairs = self.pairs_across(links)
        ends = [labelled.nodes[node] for node in {node for pair in pairs for node in pair}]
        sites = sorted({_as_sites(pair, labelled) for pair in pairs})
        own = (labelled.named_links[labelled.hops_named(link)[0].link] for link in links)
        labels = [link.labels for link in own] + [node.labels for node in ends]
        customers = (one.get("customer", "") for one in labels)
        is_a_group = len(links) > 1 and not fault.node
        return Impact(
            link_ids=fault.link_ids or fault.links,
            pair_count=len(sites),
            pairs=tuple(sites[:_MOST_LISTED]),
            prefixes=_listing(str(prefix) for node in ends for prefix in node.prefixes),
            customers=_listing(name.strip() for names in customers for name in names.split(",")),
            cut_off=None if is_a_group else _listing(_as_places(self.cut_off(links), labelled)),
            is_of_measured_pairs=not self._knows_all_routes,
        )

    def pairs_across(self, links: Iterable[str]) -> set[Pair]:
        """Return each source and target of which some packets cross one of the links."""
        hops = {hop for link in links for hop in self._network.hops_named(link)}
        if not self._knows_all_routes:
            return set(self._measured_across(hops))
        if len(hops) > _MOST_HOPS_ONE_BY_ONE:
            routed = permutations(self._network.edge_nodes, 2)
            return {pair for pair in routed if not hops.isdisjoint(self._routing.shares(*pair))}
        listed = self._network.explicit_routes
        edges = set(self._network.edge_nodes)
        pairs = {pair for hop in hops for pair in self._routed_across(hop) if pair not in listed}
        by_list = (pair for pair, route in listed.items() if not hops.isdisjoint(route))
        return pairs.union(pair for pair in by_list if edges.issuperset(pair))

    def cut_off(self, links: Iterable[str]) -> list[str]:
        """Of two ends that lose their way, the one on the smaller side is cut off."""
        whole = {self._network.hops_named(link)[0].link for link in links}
        if self._has_plain_routes:
            return sorted(self._split_off(whole))
        drained = [
            link.with_fields(unused=True) if name in whole else link
            for name, link in self._network.named_links.items()
        ]
        routing = routing_of(self._network.with_fields(links=drained))
        severed = [pair for pair in self.pairs_across(whole) if routing.shortest(*pair) is None]
        partners = defaultdict[str, set[str]](set)
        for source, target in severed:
            partners[source].add(target)
            partners[target].add(source)
        # The nodes on one side have the same partners, so a tie goes the same way for all of them.
        ranks = {node: (len(own), min(own)) for node, own in partners.items()}
        return sorted({max(pair, key=ranks.__getitem__) for pair in severed})

    def _split_off(self, links: Collection[str]) -> Iterator[str]:
        """Where the weights alone decide, any way will do, and so no route need be known."""
        before = self._parts
        after = self._parts_without(links)
        if len(set(before.values())) == len(set(after.values())):
            return
        ends = set(self._network.edge_nodes)
        if self._plan.is_traced:
            ends = {end for pair in self.pairs_across(self._network.link_hops) for end in pair}
        parts = defaultdict[int, defaultdict[int, list[str]]](lambda: defaultdict(list))
        for node in sorted(ends):
            parts[before[node]][after[node]].append(node)
        for own in parts.values():
            for side in sorted(own.values(), key=lambda side: (len(side), side))[:-1]:
                yield from side

    def _parts_without(self, links: Collection[str]) -> dict[str, int]:
        """Number each node by the connected part of the network that it is then in."""
        nodes = self._network.nodes
        ends = self._ends[:, [name not in links for name in self._network.named_links]]
        graph = sparse.csr_array((np.ones(ends.shape[1]), tuple(ends)), (len(nodes), len(nodes)))
        _, parts = connected_components(graph, directed=False)
        return dict(zip(nodes, parts.tolist(), strict=True))

    @cached_property
    def _parts(self) -> dict[str, int]:
        return self._parts_without(())

    @cached_property
    def _ends(self) -> NDArray[np.int32]:
        """This has a column for each link, with the numbers of its two nodes."""
        numbers = {node: number for number, node in enumerate(self._network.nodes)}
        ends = [numbers[end] for link in self._network.named_links.values() for end in link.ends]
        return np.array(ends, np.int32).reshape(-1, 2).T

    @cached_property
    def _routing(self) -> Routing:
        return routing_of(self._network)

    def _routed_across(self, hop: Hop) -> Iterator[Pair]:
        routing = self._routing
        edges = self._network.edge_nodes
        # Across a LAN, the router before it has chosen.
        is_on_a_lan = hop.tail in self._network.lans
        sources = [source for source in edges if self._may_pass(source, hop)]
        for target in edges:
            if is_on_a_lan or hop in routing.next_hops(hop.tail, target):
                others = (one for one in sources if one != target)
                yield from ((one, target) for one in others if routing.uses(hop, one, target))

    def _may_pass(self, source: str, hop: Hop) -> bool:
        """Where the weights alone decide, each beginning of a route is a shortest way too."""
        if not self._has_plain_routes:
            return True
        distance = self._routing.distance
        through_the_tail = distance(source, hop.tail) + distance(hop.tail, hop.head)
        return through_the_tail == distance(source, hop.head)

    def _measured_across(self, hops: Collection[Hop]) -> Iterator[Pair]:
        plan = self._plan
        names = {hop.name if plan.traits.is_directed else hop.link for hop in hops}
        ends = {monitor.node for monitor in plan.monitors}
        if not plan.is_traced:
            ends.update(self._network.edge_nodes)

        def is_traffic(one: Measurement) -> bool:
            is_to_a_target = one.own_flow and not one.is_of_a_hop and one.traced
            return bool(one.flow or is_to_a_target or one.route[-1] in ends)

        for one in filter(is_traffic, plan.measurements_across(names)):
            yield one.flow or (one.route[0], one.route[-1])


def _site_of(node: str, network: Network) -> str:
    return network.nodes[node].labels.get("site") or node


def _as_sites(pair: Pair, network: Network) -> Pair:
    """Two nodes of one site go by their own names."""
    sites = [_site_of(node, network) for node in pair]
    first, second = sorted(pair if sites[0] == sites[1] else sites)
    return first, second


def _as_places(nodes: Collection[str], network: Network) -> Iterator[str]:
    """A site is named only if none of its edge nodes is left."""
    left = {_site_of(node, network) for node in network.edge_nodes if node not in nodes}
    for node in nodes:
        yield node if _site_of(node, network) in left else _site_of(node, network)


def _listing(names: Iterable[str]) -> Listing:
    distinct = sorted(set(filter(None, names)))
    return Listing(count=len(distinct), names=tuple(distinct[:_MOST_LISTED]))
