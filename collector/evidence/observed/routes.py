"""Makes a plan of the routes that a table names, on top of the user's plan if there is one."""

import logging
from collections.abc import Callable, Collection, Sequence
from functools import cached_property
from itertools import compress, count, pairwise

import numpy as np
from pydantic import ValidationError
from scipy import sparse

from whichlink.collector.evidence.observed.route_texts import ARROW, Indexes, Pair, RouteTexts
from whichlink.collector.evidence.route_matrix import matrix_of, planned_matrix
from whichlink.model.errors import InputError, unknown
from whichlink.model.methods import MethodTraits
from whichlink.model.network import Network
from whichlink.model.plan import Measurement, Plan
from whichlink.model.route import Hop
from whichlink.model.schema import first_problem

log = logging.getLogger(__name__)


class _RoutesAlone(Plan):
    """Without a plan, the routes are the network, and links are directed."""

    @cached_property
    def traits(self) -> MethodTraits:
        return MethodTraits(monitor="agent", task="none", is_directed=True)


class RouteList:
    """Numbers the plan's measurements, and after them the table's other routes.

    Those are not in `plan`, which has only their links. They are rows of `matrix`, and one becomes
    a measurement when it is asked for, since a verdict quotes only a few.
    """

    def __init__(
        self, plan: Plan, added: list[str], pairs: Sequence[Pair], crossed: Indexes, starts: Indexes
    ) -> None:
        """`crossed` has the places in `pairs` of the added routes' hops, cut at `starts`."""
        self.plan, self.ids = plan, [one.id for one in plan.measurements] + added
        self.is_split = np.zeros(len(self.ids), bool)
        self.is_split[: len(plan.measurements)] = [bool(one.shares) for one in plan.measurements]
        self._made = dict(enumerate(plan.measurements))
        self._lightest: dict[Pair, Hop] = {}
        for hop in sorted(plan.network.hops.values(), key=lambda hop: hop.weight):
            self._lightest.setdefault((hop.tail, hop.head), hop)
        columns = dict(zip(plan.links, count()))
        hops = map(self._lightest.__getitem__, pairs)
        links = [columns[hop.name if plan.traits.is_directed else hop.link] for hop in hops]
        self.matrix = matrix_of(
            np.ones(len(crossed)), np.take(links, crossed), starts, len(columns)
        )
        if plan.measurements:
            self.matrix = sparse.vstack([planned_matrix(plan), self.matrix], format="csr")

    def measurement(self, number: int) -> Measurement:
        if number not in self._made:
            route = tuple(self.ids[number].split(ARROW))
            self._made[number] = Measurement(
                id=self.ids[number],
                route=route,
                links=tuple(self._lightest[pair].name for pair in pairwise(route)),
                roles=("detect", "diagnose"),
                monitors=(route[0], route[-1]),
            )
        return self._made[number]

    def whole_plan(self) -> Plan:
        measurements = tuple(map(self.measurement, range(len(self.ids))))
        fields = {name: getattr(self.plan, name) for name in Plan.model_fields}
        # A copy would keep what the plan has worked out from its own measurements.
        return self.plan.model_construct(None, **fields | {"measurements": measurements})


def list_routes(
    names: Sequence[str], given: Plan | None, filename: str, line_of: Callable[[str], int]
) -> tuple[RouteList, Indexes]:
    """Return the list, and the number in it of each name, which is an id of the plan or a route."""
    planned = given.measurements if given else ()
    listed = {ARROW.join(one.route): number for number, one in enumerate(planned)}
    listed |= {one.id: number for number, one in enumerate(planned)}
    texts, numbers = RouteTexts(names), np.full(len(names), -1)
    if listed:
        spellings = zip(names, texts.spelled, strict=True)
        numbers[:] = [listed.get(name, listed.get(spelled, -1)) for name, spelled in spellings]
    for place in np.flatnonzero((numbers < 0) & texts.malformed()).tolist():
        problem = _problem(name := names[place], texts.spelled[place].split(ARROW), listed)
        raise InputError(f"{filename}:{line_of(name)}: {problem}")

    # Of several spellings of a route, the first one is added.
    firsts = np.arange(len(names))
    if texts.spelled is not names:
        firsts[:] = list(map(dict[str, int]().setdefault, texts.spelled, count()))
    is_added = (numbers < 0) & (firsts == np.arange(len(names)))
    numbers = np.where(numbers < 0, len(planned) + is_added.cumsum()[firsts] - 1, numbers)
    pairs, crossed = texts.hops(is_added)
    plan = given
    if not plan or pairs:
        network = _network_with(pairs, given.network if given else Network(), filename, bool(given))
        plan = _plan_like(given, network)
    starts = np.append(0, (np.diff(texts.starts)[is_added] - 1).cumsum())
    added = list(compress(texts.spelled, is_added.tolist()))
    return RouteList(plan, added, pairs, crossed, starts), numbers


def _plan_like(given: Plan | None, network: Network) -> Plan:
    """It is not validated, since a table's measurements have no agents."""
    return (Plan if given else _RoutesAlone).model_construct(
        method=given.method if given else "none",
        monitors=given.monitors if given else (),
        measurements=given.measurements if given else (),
        uncovered=(),
        ambiguous=(),
        objectives={},
        options=given.options if given else {},
        network=network,
    )


def _problem(name: str, route: Sequence[str], listed: Collection[str]) -> str:
    if len(route) < 2:
        stranger = unknown("measurement", name, listed) if listed else f"{name!r} is no route"
        return f"{stranger} (a route is written as 'a > b > c')"
    if not all(route) or not all(map(str.isprintable, route)):
        return f"the route {name!r} has a node without a name, or with a control character"
    node = next(node for node, following in pairwise(route) if node == following)
    return f"the route {name!r} has {node!r} twice in a row"


def _network_with(
    pairs: Sequence[Pair], known: Network, filename: str, is_planned: bool
) -> Network:
    joined = {frozenset(link.ends) for link in known.links}
    new: dict[frozenset[str], Pair] = {}
    for pair in pairs:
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
