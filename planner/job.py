"""One request to the planner, and the parts of a plan that every method fills in alike."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Sequence
from typing import Any

from whichlink.model.errors import InputError
from whichlink.model.methods import METHODS
from whichlink.model.network import Network
from whichlink.model.plan import Measurement, Monitor, Objective, Plan, Role
from whichlink.model.route import Route, nodes_of
from whichlink.planner.options import Options
from whichlink.planner.routing import routing_of
from whichlink.planner.solving.search import Search

TIES_NOTE = "Some routes have an equal-cost rival"
_TIES_ADVICE = (
    "One of each was assumed. Set 'ecmp: true' in the network file if routers split such "
    "traffic, or 'ecmp: false' and 'paths' if they do not."
)


class Job:
    def __init__(self, network: Network, method: str, options: Options) -> None:
        self.network, self.method, self.options = network, method, options
        self.traits = METHODS[method]
        self.routing = routing_of(network)
        self.search = Search(options.time_limit if options.solver == "best" else 0)
        self.notes: list[str] = []
        self._measurements: list[Measurement] = []

        directed = self.traits.is_directed
        self.nodes = list(network.nodes)
        self.links = list(network.hops if directed else network.link_hops)
        self.index = {name: number for number, name in enumerate(self.links)}
        self.hop_index = {
            h: self.index[h.name if directed else h.link] for h in network.hops.values()
        }
        try:
            named = [hop for name in options.targets or () for hop in network.hops_named(name)]
        except InputError as error:
            raise InputError(f"--targets: {error}") from None
        self.targets = sorted({self.hop_index[hop] for hop in named or self.hop_index})

    def indexes(self, route: Route) -> tuple[int, ...]:
        return tuple(map(self.hop_index.__getitem__, route))

    def reachable_targets(self, reachable: Collection[int], why_not: str) -> list[int]:
        """Return the targets that can be watched. One that was asked for by name must be."""
        if missed := [link for link in self.targets if link not in reachable]:
            if self.options.targets or len(missed) == len(self.targets):
                more = f" and {len(missed) - 1} more" if len(missed) > 1 else ""
                raise InputError(f"cannot watch {self.links[missed[0]]}{more}: {why_not}")
            self.notes.append(f"A link is uncovered if {why_not}.")
        return [link for link in self.targets if link in reachable]

    def measure(
        self,
        route: Route,
        monitors: Sequence[str],
        roles: Sequence[Role] = ("detect", "diagnose"),
        **more: Any,
    ) -> None:
        self._measurements.append(
            Measurement(
                id=f"m{len(self._measurements) + 1}",
                route=nodes_of(route),
                links=tuple(hop.name for hop in route),
                roles=tuple(roles),
                monitors=tuple(monitors),
                **more,
            )
        )

    def look_alikes(self, routes: Iterable[Iterable[int]]) -> list[list[int]]:
        """Groups of links that lie on the very same routes, where one of them is a target."""
        signatures: defaultdict[int, list[int]] = defaultdict(list)
        for number, route in enumerate(routes):
            for link in set(route):
                signatures[link].append(number)
        groups: defaultdict[tuple[int, ...], list[int]] = defaultdict(list)
        for link in sorted(signatures):
            groups[tuple(signatures[link])].append(link)
        targets = set(self.targets)
        return [group for group in groups.values() if group[1:] and targets.intersection(group)]

    def finish(
        self,
        objectives: dict[str, Objective],
        watched: Collection[int],
        ambiguous: Iterable[Iterable[int]] = (),
        spare_monitors: Iterable[str] = (),
        **more: Any,
    ) -> Plan:
        """`spare_monitors` are in the plan even if no measurement needs them."""
        network = self.network
        sites = {name for m in self._measurements for name in m.taps}.union(spare_monitors)
        monitors = [Monitor(name=name, node=name) for name in network.nodes if name in sites]
        monitors += [
            Monitor(name=name, link=link.ends)
            for name, link in network.named_links.items()
            if name in sites
        ]
        self._warn_of_ties()
        if self.search.ran_out:
            self.notes.append(
                "The search stopped at --time-limit; more time may give a better plan."
            )
        return Plan(
            method=self.method,
            monitors=tuple(monitors),
            measurements=tuple(self._measurements),
            uncovered=tuple(self.links[link] for link in self.targets if link not in watched),
            ambiguous=tuple(tuple(self.links[link] for link in group) for group in ambiguous),
            objectives=objectives,
            notes=tuple(self.notes),
            options={
                key: list(value)
                if isinstance(value, Collection) and not isinstance(value, str)
                else value
                for key, value in self.options.changed().items()
            },
            network=network,
            **more,
        )

    def _warn_of_ties(self) -> None:
        if self.network.ecmp is None and not self.traits.chooses_route:
            pairs = sorted({m.flow or (m.route[0], m.route[-1]) for m in self._measurements})
            if tied := next((pair for pair in pairs if self.routing.is_tied(*pair)), None):
                self.notes.append(f"{TIES_NOTE}, as from {tied[0]} to {tied[1]}. {_TIES_ADVICE}")
