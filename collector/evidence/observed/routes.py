"""Makes a plan of the routes that a table names, on top of the user's plan if there is one."""

import logging
import re
from collections.abc import Mapping
from functools import cached_property
from itertools import pairwise

from pydantic import ValidationError

from whichlink.model.errors import InputError, unknown
from whichlink.model.methods import MethodTraits
from whichlink.model.network import Network
from whichlink.model.plan import Measurement, Plan
from whichlink.model.route import Hop
from whichlink.model.schema import first_problem

log = logging.getLogger(__name__)

_ARROW = re.compile(r"\s*-?>\s*")


class _RoutesAlone(Plan):
    """Without a plan, the routes are the network, and links are directed."""

    @cached_property
    def traits(self) -> MethodTraits:
        return MethodTraits(monitor="monitor", task="none", is_directed=True)


def plan_for(
    names: Mapping[str, int], given: Plan | None, filename: str
) -> tuple[Plan, dict[str, Measurement]]:
    """Return a plan with every measurement, and the measurement that each name stands for.

    `names` has the line on which each first appears. One is an id of the plan, or a route.
    """
    planned = given.measurements if given else ()
    listed = {" > ".join(m.route): m for m in planned} | {m.id: m for m in planned}
    found: dict[str, Measurement] = {}
    routes: dict[str, tuple[str, ...]] = {}
    for name, line in names.items():
        route = tuple(_ARROW.split(name))
        if measurement := listed.get(name) or listed.get(" > ".join(route)):
            found[name] = measurement
        elif problem := _problem(name, route, listed):
            raise InputError(f"{filename}:{line}: {problem}")
        else:
            routes[name] = route
    if given and not routes:
        return given, found

    network = _network_with(routes, given.network if given else Network(), filename, bool(given))
    lightest: dict[tuple[str, str], Hop] = {}
    for hop in sorted(network.hops.values(), key=lambda hop: hop.weight):
        lightest.setdefault((hop.tail, hop.head), hop)
    added = {
        route: Measurement(
            id=" > ".join(route),
            route=route,
            links=tuple(lightest[pair].name for pair in pairwise(route)),
            roles=("detect", "diagnose"),
            monitors=(route[0], route[-1]),
        )
        for route in routes.values()
    }
    # Not validated, since these measurements have no agents.
    plan = (Plan if given else _RoutesAlone).model_construct(
        method=given.method if given else "none",
        monitors=given.monitors if given else (),
        measurements=(*planned, *added.values()),
        uncovered=(),
        ambiguous=(),
        objectives={},
        options=given.options if given else {},
        network=network,
    )
    return plan, found | {name: added[route] for name, route in routes.items()}


def _problem(name: str, route: tuple[str, ...], listed: Mapping[str, Measurement]) -> str | None:
    if len(route) < 2:
        stranger = unknown("measurement", name, listed) if listed else f"{name!r} is no route"
        return f"{stranger} (a route is written as 'a > b > c')"
    if not all(route) or not all(map(str.isprintable, route)):
        return f"the route {name!r} has a node without a name, or with a control character"
    for node, following in pairwise(route):
        if node == following:
            return f"the route {name!r} has {node!r} twice in a row"
    return None


def _network_with(
    routes: Mapping[str, tuple[str, ...]], known: Network, filename: str, is_planned: bool
) -> Network:
    joined = {frozenset(link.ends) for link in known.links}
    new: dict[frozenset[str], tuple[str, str]] = {}
    for pair in (pair for route in routes.values() for pair in pairwise(route)):
        if frozenset(pair) not in joined:
            new.setdefault(frozenset(pair), pair)
    if not new:
        return known
    if is_planned:
        shown = ", ".join("--".join(ends) for ends in list(new.values())[:5])
        log.warning(
            "%s: adding %d links that the plan lacks, such as %s", filename, len(new), shown
        )
    nodes = {end: known.nodes.get(end) for ends in new.values() for end in ends}
    try:
        return known.with_fields(
            nodes=known.nodes | nodes, links=[*known.links, *({"ends": e} for e in new.values())]
        )
    except ValidationError as error:
        raise InputError(f"{filename}: {first_problem(error)[1]}") from None
