"""The one entry to all planning methods."""

from collections.abc import Callable

from whichlink.model.errors import InputError, unknown
from whichlink.model.network import Network
from whichlink.model.plan import Plan
from whichlink.planner.passive import plan_passive
from whichlink.planner.ttl import plan_ttl

PLANNERS: dict[str, Callable[[Network], Plan]] = {"passive": plan_passive, "ttl": plan_ttl}


def make_plan(network: Network, method: str) -> Plan:
    """Choose monitors and measurements. The same network always gives the same plan.

    >>> line = Network(nodes=["a", "b", "c"], links=[{"ends": ["a", "b"]}, {"ends": ["b", "c"]}])
    >>> [measurement.route for measurement in make_plan(line, "ttl").measurements]
    [('a', 'b'), ('a', 'b', 'c')]
    """
    if method not in PLANNERS:
        raise InputError(f"{unknown('method', method, PLANNERS)} (one of {', '.join(PLANNERS)})")
    if not network.links:
        raise InputError("the network has no links")
    return PLANNERS[method](network)
