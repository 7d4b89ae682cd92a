"""Lists the causes that are neither a link of the map nor a whole router.

- A *responder* is a router that answers probes badly, but forwards well.
- A *stand-in* is something else that a reading has tested beside its links, and that no other
  probes have cleared: its router's own answers, an unknown way back, or a filter.
- A *hidden link* is one that several of the map's may be, though no trace shows it.
- A *flow fault* is a link that loses the probes to one target, and spares those to the routers.
- A *missing route* is a router's route to one node, which it lacks or which leads in a circle.

All but the responders are listed only where there are bad readings that they could explain.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from enum import Enum, auto
from itertools import starmap
from typing import NamedTuple

import numpy as np

from whichlink.collector.evidence.reading import own_answers_of
from whichlink.collector.inference import priors
from whichlink.collector.inference.table import Mask, Table
from whichlink.model.plan import Plan


class CauseIs(Enum):
    RESPONDER = auto()
    STAND_IN = auto()
    HIDDEN_LINK = auto()
    FLOW_FAULT = auto()
    MISSING_ROUTE = auto()


_PRIORS = {
    CauseIs.RESPONDER: priors.RESPONDER,
    CauseIs.STAND_IN: priors.STAND_IN,
    CauseIs.HIDDEN_LINK: priors.HIDDEN_LINK,
    CauseIs.FLOW_FAULT: priors.FLOW_FAULT,
    CauseIs.MISSING_ROUTE: priors.MISSING_ROUTE,
}


class OtherCause(NamedTuple):
    kind: CauseIs
    description: str
    rows: Sequence[int]  # of the readings that meet it
    responder: str | None = None  # the router, if it is one's own answers
    links: Sequence[int] = ()  # the columns of the map's links that stand for it
    shares: Sequence[float] = ()  # of each reading's packets that meet it, unless all do
    affects: str | None = None

    @property
    def prior(self) -> float:
        """This is a multiple of a link's."""
        return _PRIORS[self.kind]


def responders(table: Table) -> list[OtherCause]:
    rows = defaultdict[tuple[str, bool], list[int]](list)
    for row, router in table.responders.items():
        rows[router, table.readings[row].measurement.is_of_a_hop].append(row)
    return [
        OtherCause(CauseIs.RESPONDER, f"just the answers of {router}", own, router)
        for (router, _), own in rows.items()
    ]


def stand_ins(table: Table, is_bad: Mask) -> list[OtherCause]:
    """Nothing tells where another way back parts from the route, so each link is tried for that."""
    if not table.has_or_else:
        return []
    bad = [table.readings[row] for row in np.flatnonzero(is_bad).tolist()]
    routers = {own_answers_of(one.measurement): one.responder for one in bad if one.responder}
    places = dict.fromkeys(
        (text, link) for one in bad for text in one.or_else for link in one.links
    )

    def stand_in(text: str, link: str) -> OtherCause:
        across = table.rows_across(table.routes.columns[link])
        rows = tuple(row for row in across if text in table.readings[row].or_else)
        return OtherCause(CauseIs.STAND_IN, text, rows, routers.get(text))

    return list(dict.fromkeys(starmap(stand_in, places)))


def flow_faults(table: Table, is_bad: Mask) -> Iterator[OtherCause]:
    """Only traffic like that which suffers can clear a link of such a fault."""
    if not table.has_or_else:  # so no router answers any reading
        return
    bad = (table.readings[row] for row in np.flatnonzero(is_bad).tolist())
    places = {
        (link, own.target) for r in bad if (own := r.measurement.own_flow) for link in r.links
    }
    for link, target in sorted(places):
        column = table.routes.columns[link]
        across = {row: table.readings[row].measurement for row in table.rows_across(column)}
        own_rows = [r for r, m in across.items() if m.own_flow and m.destination == target]
        if len(own_rows) < len(across):
            yield OtherCause(
                CauseIs.FLOW_FAULT,
                f"{link}, for the traffic to {target} alone",
                own_rows,
                links=[column],
                shares=[(across[row].shares or {}).get(link, 1.0) for row in own_rows],
                affects=f"the traffic to {target}, but not the probes to the routers",
            )


class Stretches:
    """Traces that fall silent after one router get a stretch each, though they may go on alike.

    Those that come to one address from several get a link each, though that may be one router's.
    """

    def __init__(self, plan: Plan) -> None:
        nodes = plan.network.nodes
        self._links = defaultdict[str, list[str]](list)  # by what they have in common
        for address, links in plan.links_that_may_be_one.items():
            self._links[f"one link into {address}"] = links
        for name, link in plan.network.named_links.items() if plan.is_traced else ():
            known = [end for end in link.ends if nodes[end].address]
            if len(known) == 1:
                self._links[f"a hidden link at {known[0]}"].append(name)

    def hidden_links(self, table: Table, is_bad: Mask) -> Iterator[OtherCause]:
        """Of each group, those may be one link that all have bad readings."""
        if not self._links:
            return
        has_bad = table.sum_by_link(is_bad) > 0
        for description, links in self._links.items():
            columns = [own for own in map(table.routes.columns.__getitem__, links) if has_bad[own]]
            if len(columns) > 1:
                rows = sorted({row for column in columns for row in table.rows_across(column)})
                shares = np.minimum(1, table.by_link[:, columns].sum(axis=1)[rows]).tolist()
                yield OtherCause(
                    CauseIs.HIDDEN_LINK, description, rows, links=columns, shares=shares
                )
