import random
from itertools import permutations

import pytest

from tests.networks import random_network
from whichlink.planner.routing import Routing
from whichlink.planner.traced_flows import choose_flows


def suspects(routes):
    """For each direction, the links that all the flows across it have in common."""
    directions = {hop for route in routes for hop in route}
    return {
        hop: set.intersection(*({h.link for h in route} for route in routes if hop in route))
        for hop in directions
    }


@pytest.mark.parametrize("seed", range(30))
def test_the_chosen_flows_tell_as_much_as_all_and_none_can_be_left_out(seed):
    network, rng = random_network(seed).with_fields(ecmp=True), random.Random(seed)
    routing = Routing(network)
    routes = {
        (a, b, number): there + rng.choice(routing.routes(b, a, 4))
        for a, b in permutations(network.edge_nodes, 2)
        for number, there in enumerate(routing.routes(a, b, 4))
    }
    chosen = choose_flows(routes, rng.sample(list(routes), seed % 3))
    best = suspects(list(routes.values()))
    assert suspects([routes[key] for key in chosen]) == best
    for left_out in chosen:
        assert suspects([routes[key] for key in chosen if key != left_out]) != best
    assert set(choose_flows(routes, chosen)) == set(chosen)
