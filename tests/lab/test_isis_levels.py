"""The routes that are planned from FRR's database are those in FRR's own routing tables."""

import json
import sys
from ipaddress import ip_network

import pytest

from tests.commands import wait_for
from tests.lab import two_levels
from tests.lab.labs import running_lab
from whichlink.lab.isis import DATABASE_COMMAND
from whichlink.model import InputError
from whichlink.planner.formats import parse_network
from whichlink.planner.routing import routing_of

pytestmark = [pytest.mark.lab, pytest.mark.ospf]


def next_routers(routes, address):
    prefixes = {ip_network(one["dst"].replace("default", "0.0.0.0/0")): one for one in routes}
    matching = [prefix for prefix in prefixes if address in prefix]
    route = prefixes.get(max(matching, key=lambda one: one.prefixlen, default=None), {})
    return {
        way["dev"].removeprefix("to-") for way in route.get("nexthops", [route]) if "dev" in way
    }


@pytest.mark.parametrize(
    "seed", [0, *(pytest.param(n, marks=pytest.mark.slow) for n in range(1, 12))]
)
def test_every_next_hop_is_frrs(seed):
    true, _ = two_levels.drawn(seed)
    differences = {}

    def agrees():
        dumps = [(name, lab.run(name, *DATABASE_COMMAND)) for name in ("a0", "b0")]
        try:
            network = parse_network(dumps, is_quiet=True)
        except InputError:
            return False
        if len(network.links) < len(true.links) or not all(
            n.address for n in network.nodes.values()
        ):
            return False
        differences.clear()
        routing = routing_of(network)
        for node in true.nodes:
            routes = json.loads(lab.run(node, "ip", "-json", "route"))
            for target in true.nodes.keys() - {node}:
                ours = {hop.head for hop in routing.next_hops(node, target)}
                if ours != (theirs := next_routers(routes, network.nodes[target].address)):
                    differences[node, target] = ours, theirs
        return not differences and network.has_levels

    flat = true.with_fields(links=[link.with_fields(level=None) for link in true.links])
    with running_lab(flat, "--bare", "--method=ttl") as lab:
        lab.run("z0", sys.executable, two_levels.__file__, seed)
        try:
            wait_for(agrees, 70)
        finally:
            assert not differences
