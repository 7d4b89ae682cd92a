"""Simulated agents that find a network by traces, and the truth to hold their map against."""

from collections import defaultdict

from whichlink.cli.watch import profile_for
from whichlink.collector.settings import Settings
from whichlink.collector.topology.discovery.mesh import Mesh
from whichlink.collector.topology.discovery.star import Star
from whichlink.lab.addresses import with_lab_addresses
from whichlink.lab.discovered import real_link
from whichlink.lab.simulated_events import SimulatedEvents
from whichlink.lab.simulator import Simulator
from whichlink.lab.wiring import Wiring
from whichlink.model import Plan
from whichlink.model.target import Target


class Discovering(Simulator):
    def __init__(self, network, agents=None, scheme=None, events=(), seed=0, settings=None, **rest):
        self.real = with_lab_addresses(network)
        scheme = scheme(self.real) if scheme else Mesh()
        plan = Plan(
            method=scheme.method,
            monitors=[{"name": name, "node": name} for name in agents or network.edge_nodes],
            network=self.real,
            measurements=(),
            uncovered=(),
            ambiguous=(),
            objectives={},
        )
        self.settings = settings or Settings()
        wiring = Wiring(network=self.real, features=rest.pop("features", None) or {})
        events = SimulatedEvents(wiring, plan, events, seed)
        super().__init__(plan, self.settings, seed, events=events, scheme=scheme, **rest)

    def begin_events(self):
        self._events.start = self.now()

    @property
    def atlas(self):
        return self.collector.discovery.atlas

    def found(self):
        """The links that routes use now, by their real names."""
        links = self.atlas.network.link_hops.keys() - self.atlas.left_at.keys()
        return {real_link(self.real, link) for link in links}

    def blamed(self, verdicts):
        faults = [
            fault for one in verdicts for fault in (*one.faults, *(i.fault for i in one.ended))
        ]
        return {frozenset(real_link(self.real, link) for link in one.links) for one in faults}

    def merged(self):
        """The nodes of the map that stand for more than one router."""
        routers = defaultdict(set)
        for walk, route in self.atlas.routes.items():
            nodes = route[0].tail, *(hop.head for hop in route)
            for address, node in zip(walk, nodes, strict=True):
                routers[node].add(self.real.owners.get(address))
        return {node: own for node, own in routers.items() if len(own) > 1}

    def drain(self, *links):
        named = self.real.named_links.items()
        weighed = [link.with_fields(weight=99 if name in links else 1) for name, link in named]
        self.links.set_weights(self.real.with_fields(links=weighed))


def targets_at(real, names, protocol=None):
    addresses = {name: str(real.nodes[name].address) for name in names}
    return [Target(text=k, address=a, protocol=protocol, port=443) for k, a in addresses.items()]


def watching(
    net, targets, events=(), seed=0, protocol=None, traces_per_s=None, interval_s=1.0, features=None
):
    """What `watch` does from the network's first node. Routers are Linux's, without a rate."""
    settings = Settings(interval_s, profiles=(profile_for(interval_s),))

    def star(real):
        return Star(targets_at(real, targets, protocol), seed=seed)

    simulator = Discovering(
        net, [next(iter(net.nodes))], star, events, seed, settings, features=features
    )
    if traces_per_s:
        simulator.agents.answers.error_rates = dict.fromkeys(net.nodes, traces_per_s)
    return simulator
